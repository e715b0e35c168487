"""Closed forms against the textbooks: the same value, and no longer."""

from fractions import Fraction

import brute_force
import pytest
import sympy
import textbook_queues as queues
from textbook_queues import alpha, gamma, lam, mu, mu_b, mu_v, p, q, theta

import symq as sq
from symq.algebra.walks import names_in
from symq.chains.chain import core_of

z, k, t = sq.z, sq.integers("k"), sq.rates("t")
rho = lam / mu
POINT = {lam: Fraction(3, 7), mu: 2, theta: Fraction(5, 3), alpha: Fraction(2, 9), gamma: 3}
POINT |= {mu_b: Fraction(9, 4), mu_v: Fraction(2, 3), p: Fraction(2, 7), q: Fraction(3, 5)}
POINT |= {queues.lam1: 1, queues.lam2: Fraction(1, 5), queues.sigma1: 2, queues.sigma2: 3}


def same(a, b):
    return sympy.cancel(a - b) == 0


def symbols_in_print(expr):
    return sum(node.is_Symbol or hasattr(node, "definition") for node in leaves(expr))


def leaves(expr):
    if expr.is_Atom or hasattr(expr, "definition"):
        return [expr]
    return [leaf for part in expr.args for leaf in leaves(part)]


def sums_in(expr):
    """The bracketed factors of each term."""
    factors = (f for term in sympy.Add.make_args(expr) for f in sympy.Mul.make_args(term))
    return [factor.as_base_exp()[0] for factor in factors if factor.as_base_exp()[0].is_Add]


ERLANG = (mu / (mu + lam * (1 - z))) ** 2
RETRIAL = rho * (lam + theta) / theta
TEXTBOOK = {
    "M/M/1": (queues.mmc(), lam < mu, lam / (mu - lam), (1 - rho) / (1 - rho * z)),
    "M/M/2": (
        queues.mmc(2),
        lam < 2 * mu,
        4 * lam * mu / ((2 * mu - lam) * (2 * mu + lam)),
        (2 - rho) * (2 + rho * z) / ((2 + rho) * (2 - rho * z)),
    ),
    "M/M/1/3": (
        queues.mmc(room=3),
        sympy.true,
        rho / (1 - rho) - 4 * rho**4 / (1 - rho**4),
        (1 - rho) * (1 - (rho * z) ** 4) / ((1 - rho**4) * (1 - rho * z)),
    ),
    "M/E2/1": (
        queues.erlang_service(2),
        2 * lam < mu,
        2 * rho + 3 * rho**2 / (1 - 2 * rho),
        (1 - 2 * rho) * (1 - z) * ERLANG / (ERLANG - z),
    ),
    "Geo/Geo/1": (
        queues.geo_geo(),
        p < q,
        p * (1 - p) / (q - p),
        (q - p) * (1 - p + p * z) / (q * (1 - p) - p * (1 - q) * z),
    ),
    "setup": (
        queues.with_setup(),
        lam < mu,
        lam / (mu - lam) + lam / alpha,
        (mu - lam) / (mu - lam * z) * alpha / (alpha + lam * (1 - z)),
    ),
    "N-policy": (
        queues.n_policy(3),
        lam < mu,
        lam / (mu - lam) + 1,
        (mu - lam) / (mu - lam * z) * (1 + z + z**2) / 3,
    ),
    "retrials": (
        queues.constant_retrials(),
        lam * (lam + theta) < mu * theta,
        lam**2 * (lam + mu + theta) / (mu * (mu * theta - lam * (lam + theta))),
        (1 - RETRIAL) * (1 - rho * z) / (1 - RETRIAL * z) + rho * (1 - RETRIAL) / (1 - RETRIAL * z),
    ),
    "batch arrivals": (
        queues.batch_arrivals(),
        lam * (2 - p) < mu,
        lam * (3 - 2 * p) / (mu - lam * (2 - p)),
        (mu - lam * (2 - p)) * (1 - z) / (mu * (1 - z) - lam * z * (1 - p * z - (1 - p) * z**2)),
    ),
}


@pytest.mark.parametrize("name", TEXTBOOK)
def test_textbook_formulas_come_out_no_longer(name):
    chain, stability, mean, pgf = TEXTBOOK[name]
    assert chain.stability == stability
    level = chain.solve().level
    for found, printed in ((level.mean(), mean), (level.pgf(), pgf)):
        assert same(found, printed)
        assert symbols_in_print(found) <= symbols_in_print(printed)
    curvature = sympy.cancel(pgf).diff(z, 2).subs(z, 1)
    assert same(level.var(), curvature + mean - mean**2)


def test_breakdowns_follow_pollaczek_khinchine_for_the_completion_time():
    chain = queues.with_breakdowns()
    assert chain.stability == (lam * (alpha + gamma) < gamma * mu)
    first = (1 + alpha / gamma) / mu
    second = 2 * first**2 + 2 * alpha / (mu * gamma**2)
    mean = lam * first + lam**2 * second / (2 * (1 - lam * first))
    assert same(chain.solve().level.mean(), mean)
    assert symbols_in_print(chain.solve().level.mean()) <= 11


@pytest.mark.parametrize("size", [2, 3, 12])
def test_batch_service_is_geometric_in_one_root(size):
    level = queues.batch_service(size).solve().level
    (r,) = names_in(level.pgf())
    assert (level.pgf(), level.mean()) == ((1 - r) / (1 - r * z), r / (1 - r))
    assert sq.evaluate(mu * r ** (size + 1) - (lam + mu) * r + lam, POINT) == 0
    assert 0 < sq.evaluate(r, POINT) < 1


def test_erlang_arrivals_have_the_mean_of_gi_m_1():
    mean = queues.erlang_arrivals(2).solve().level.mean()
    (r,) = names_in(mean)
    assert mean == lam / (2 * mu * (1 - r))
    assert sq.evaluate(r - (lam / (lam + mu * (1 - r))) ** 2, POINT) == 0


def test_working_vacations_are_a_product_of_linear_factors_in_one_root():
    pgf = queues.working_vacations().solve().level.pgf()
    (r,) = names_in(pgf)
    plain = (mu_b - lam) / (mu_b - lam * z)
    assert pgf == plain * (1 - r) / (1 - r * z) * (mu_b - mu_v * r * z) / (mu_b - mu_v * r)
    total = lam + mu_v + theta
    assert sq.expand_names(r) == (total - sympy.sqrt(total**2 - 4 * lam * mu_v)) / (2 * mu_v)


@pytest.mark.parametrize(
    "chain",
    [
        *(case[0] for case in TEXTBOOK.values()),
        queues.with_breakdowns(),
        queues.working_vacations(),
    ],
)
def test_each_factor_is_positive_when_the_queue_is_stable(chain):
    level = chain.solve().level
    for expr in (level.pgf(), level.mean(), level.pmf(0)):
        assert all(sq.evaluate(factor, {**POINT, z: 0.5}) > 0 for factor in sums_in(expr))


def test_erlang_service_at_a_fraction():
    level = queues.erlang_service(2).subs({lam: Fraction(4, 15), mu: 1}).solve().level
    assert level.mean() == sympy.Rational(104, 105)
    ratio = sympy.Rational
    assert level.pmf(k) == ratio(35, 48) * ratio(4, 9) ** k - ratio(21, 80) * ratio(4, 25) ** k


def test_a_repeated_root_gives_a_polynomial_factor():
    chain = queues.with_setup().subs({alpha: mu - lam})
    assert same(chain.solve().level.pmf(k) / rho**k, (k + 1) * (1 - rho) ** 2)


def test_roots_that_meet_at_special_values_give_the_limit():
    pmf = queues.with_setup().solve().level.pmf(k)
    assert sq.evaluate(pmf, {lam: 1, mu: 2, alpha: 1, k: 4}) == sympy.Float(5 / 64)


def test_the_formula_at_a_positive_symbol_keeps_the_case_of_zero():
    pmf = queues.mmc(2).solve().level.pmf(k)
    assert pmf.subs(lam, 1).subs(mu, 1).subs(k, 0) == sympy.Rational(1, 3)
    assert sq.subs(pmf, {lam: 1, mu: 1, k: 2}) == sympy.Rational(1, 6)


@pytest.mark.parametrize(
    ("chain", "most_rows"),
    [(queues.with_setup(4), 45), (queues.modulated_working_vacations(), 45)],
)
def test_large_results_are_staged_and_right(chain, most_rows):
    level = chain.solve().level
    values = {x: POINT[x] for x in chain.parameters}
    law = brute_force.stationary(core_of(chain).rule.function, core_of(chain).start, 120, values)
    for found, function in (
        (level.mean(), lambda n, *_: n),
        (level.moment(2), lambda n, *_: n * n),
        (level.pmf(k).subs(k, 6), lambda n, *_: n == 6),
        (level.pgf(Fraction(1, 2)), lambda n, *_: 0.5**n),
    ):
        assert float(sq.evaluate(found, values)) == pytest.approx(brute_force.expect(law, function))
    assert "where" in sq.latex(level.mean())
    assert sq.latex(level.mean()).count("\\\\") <= most_rows


def test_a_long_finite_chain_gives_the_same_rational_by_either_route():
    chain = queues.working_vacations(room=25)
    values = {x: POINT[x] for x in chain.parameters}
    mean = sq.subs(chain.solve().level.mean(), values)
    assert mean.is_Rational
    assert mean == chain.subs(values).solve().level.mean()
    law = brute_force.stationary(core_of(chain).rule.function, core_of(chain).start, None, values)
    assert float(mean) == pytest.approx(brute_force.expect(law, lambda n, _: n), rel=1e-12)


def test_two_closed_classes_of_phases_give_a_conjunction():
    def rule(n, server):
        if n == 0:
            return [((1, "a"), lam * p), ((1, "b"), lam * (1 - p))]
        return [((n + 1, server), lam), ((n - 1, server if n > 1 else "a"), rates[server])]

    rates = {"a": mu, "b": theta}
    chain = sq.Chain(rule, (0, "a"))
    assert chain.stability == sympy.And(lam < mu, lam < theta)
    idle = 1 / (1 + lam * p / (mu - lam) + lam * (1 - p) / (theta - lam))
    assert same(chain.solve().level.pmf(0), idle)


def test_catastrophes_make_any_load_stable():
    assert queues.catastrophes().stability is sympy.true
    level = queues.catastrophes().subs({lam: Fraction(5), mu: 1, gamma: 1}).solve().level
    assert sympy.expand(level.pmf(0)) == (sympy.sqrt(29) - 5) / 2


@pytest.mark.parametrize("rate", [1, Fraction(11, 10)])
def test_an_unstable_chain_shows_both_sides(rate):
    chain = queues.mmc().subs({lam: Fraction(rate), mu: 1})
    assert chain.stability is sympy.false
    with pytest.raises(sq.UnstableError, match=f"{rate} < 1"):
        chain.solve()


def test_a_law_refuses_unstable_values_and_takes_stable_ones():
    level = queues.working_vacations().solve().level
    with pytest.raises(sq.UnstableError):
        level.subs({lam: 3, mu_b: 2})
    numbers = level.subs({lam: 0.7, mu_b: 1, mu_v: 0.5, theta: 1.7})
    assert numbers.mean() == pytest.approx(2.5264744967, rel=1e-9)
    assert numbers.pmf([0, 2]) == pytest.approx([0.25667995558, 0.15661802562], rel=1e-9)


def test_irrational_rates_are_taken_as_they_are():
    values = {lam: sympy.sqrt(2), mu_b: sympy.pi, mu_v: sympy.sqrt(2) / 2, theta: sympy.exp(-1)}
    chain = queues.working_vacations()
    direct = chain.subs(values).solve().level.mean()
    assert sq.evaluate(direct, {}, 30) == sq.evaluate(chain.solve().level.mean(), values, 30)


def test_functions_of_the_state_sum_in_closed_form():
    solution = queues.mmc(2).solve()
    assert same(solution.probability(lambda n: n >= 2), rho**2 / (2 + rho))
    assert same(solution.expect(lambda n: max(n - 2, 0)), rho**3 / (4 - rho**2))
    assert same(solution.expect(lambda n: z**n), solution.level.pgf())
    assert same(solution.given(lambda n: n >= 2).mean(), 2 + rho / (2 - rho))
    with pytest.raises(sq.NoClosedForm, match="subs"):
        solution.expect(lambda n: 1 / (n + 1))
    with pytest.raises(sq.NoClosedForm, match="infinite"):
        solution.expect(lambda n: 50**n)
    with pytest.raises(sq.ModelError, match="probability 0"):
        solution.given(lambda n: n < 0)


def test_a_derivation_that_explodes_names_the_parameters_to_fix():
    def rule(n, i):
        steps = [(step, j) for step in (-1, 0, 1) for j in range(6) if n + step >= 0]
        return [((n + step, j), sq.rates(f"a{i}{j}{step + 1}")) for step, j in steps]

    with pytest.raises(sq.LimitError, match=r"Give numbers .* a\d\d\d, "):
        sq.Chain(rule, (0, 0)).solve()


def test_parameters_may_bear_the_names_of_roots_and_variables():
    r, s = sq.rates("r s")
    named_z = sympy.Symbol("z")
    chain = queues.working_vacations().subs({lam: r, mu_v: s, theta: named_z})
    pgf = chain.solve().level.pgf()
    assert pgf.free_symbols == {r, s, named_z, mu_b, z}
    assert [str(name) for name in names_in(pgf)] == ["r_1"]
    assert "z'" in sq.latex(pgf)
    assert sq.evaluate(pgf, {r: 1, s: 2, "z": 3, mu_b: 4, z: 1}) == sympy.Float(1)


def test_a_long_normalising_constant_is_named_once():
    k = sq.integers("k")
    pmf = queues.mmc(room=7).solve().level.pmf(k)
    assert str(pmf) == "Piecewise((C*(lambda/mu)**k, k <= 7), (0, True))"
    assert sq.subs(pmf, {lam: 1, mu: 1, k: 3}) == sympy.Rational(1, 8)
    assert sq.subs(pmf, {lam: 1, mu: 2, k: 0}) == sympy.Rational(128, 255)
