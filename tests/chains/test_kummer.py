"""Users' own rules with a linear rate down, in Kummer functions."""

import brute_force
import mpmath
import pytest
import sympy
from linear_rules import LinearRule

import symq as sq
from symq.algebra.nodes.kummer.functions import Generating, Ratio, Term

lam, mu, gamma, xi, theta = sq.rates("lambda mu gamma xi theta")
VALUES = {lam: 0.7, mu: 1.3, gamma: 0.6, xi: 0.35, theta: 0.45}
k = sq.integers("k")


def impatient(servers=1):
    def rule(n, away):
        yield (n + 1, away), lam
        if away:
            yield (n - 1, True), n * xi
            yield (n, n == 0), gamma
        else:
            yield (n - 1, n == 1), min(n, servers) * mu

    return rule


def catastrophes(n):
    yield n + 1, lam
    yield n - 1, n * mu
    yield 0, gamma


def disasters(n, broken):
    yield (n + 1, broken), lam
    if broken:
        yield (n - 1, True), n * xi
        yield (n, False), gamma
    else:
        yield (max(n - 1, 0), False), mu
        yield (0, True), theta


def two_stages(n, stage):
    yield (n + 1, stage), lam
    if stage == 0:
        yield (n - 1, 0), n * xi
        yield (n, int(n > 0)), gamma
    else:
        yield ((n, 2) if stage == 1 else (n - 1, int(n > 1))), 2 * mu


def opening_batch(n):
    yield (n + 1 if n else 3), lam
    yield n - 1, n * mu


def agrees(rule, start, values, symbolic_level):
    chain = sq.Chain(rule, start)
    size, law = chain.solve().level, brute_force.stationary(rule, start, 80, values)
    values = {x: values[x] for x in chain.parameters}
    for formula, function in [
        (size.moment(2), lambda n, *_: n * n),
        (size.pmf(1), lambda n, *_: n == 1),
        (size.sf(k).subs(k, 7) if symbolic_level else size.sf(7), lambda n, *_: n > 7),
        (size.pgf(0.5), lambda n, *_: 0.5**n),
    ]:
        expected = brute_force.expect(law, function)
        assert complex(sq.evaluate(formula, values)) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("rule", "start"),
    [
        (impatient(), (0, True)),
        (impatient(3), (0, True)),
        (catastrophes, 0),
        (disasters, (0, True)),
        (two_stages, (0, 0)),
        (opening_batch, 0),
    ],
)
def test_against_brute_force(rule, start):
    agrees(rule, start, VALUES, symbolic_level=True)


@pytest.mark.parametrize("seed", [1, 4, 6, 19, 21, 23, 24, 25])
def test_random_rules(seed):
    agrees(LinearRule(seed), LinearRule.start, {}, symbolic_level=False)


def test_what_is_rational_comes_out_so():
    solution = sq.Chain(catastrophes, 0).solve()
    assert solution.level.mean() == lam / (gamma + mu)
    # Given the age t of the last catastrophe, the size is Poisson with mean (1 - exp(-t)) λ/μ.
    expected = mpmath.quad(lambda t: 2 * mpmath.exp(-2 * t - 3 * (1 - mpmath.exp(-t))), [0, 5, 40])
    empty = sq.expand_names(solution.pmf(0)).subs({lam: 3, mu: 1, gamma: 2})
    assert float(empty) == pytest.approx(float(expected), rel=1e-12)


def test_powers_of_the_level():
    solution = sq.Chain(impatient(), (0, True)).solve()
    law = brute_force.stationary(impatient(), (0, True), 25, VALUES | {mu: 1000})
    values = {x: VALUES[x] for x in (lam, gamma, xi)} | {mu: 1000}
    found = sq.evaluate(solution.expect(lambda n, away: n * 2**n * int(away)), values)
    assert float(found) == pytest.approx(brute_force.expect(law, lambda n, a: n * 2**n * a), 1e-6)
    with pytest.raises(sq.NoClosedForm, match="diverge"):
        solution.expect(lambda n, away: 2**n)
    with pytest.raises(sq.NoClosedForm, match="polynomial"):
        solution.expect(lambda n, away: 1 / (n + 1))
    with pytest.raises(sq.LimitError, match="sf"):
        solution.probability(lambda n, away: n > 500)
    with pytest.raises(sq.ModelError, match="probability 0"):
        solution.given(lambda n, away: n == 0 and not away)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        (lambda n, away: [((n, True), theta)] * (not away), "entered at all levels"),
        (lambda n, away: [((n - 1, True), n * n)] * away, "not linear"),
        (lambda n, away: [((n + 2, True), theta)] * away, "several levels"),
    ],
)
def test_other_forms_are_refused(extra, reason):
    chain = sq.Chain(lambda *state: [*impatient()(*state), *extra(*state)], (0, True))
    with pytest.raises(sq.NoClosedForm, match=reason):
        chain.solve()


@pytest.mark.parametrize("rates", [(7, 5, 17, 2), (90, 0, 1, 3), (1, 40, 2, 900), (50, 2, 0, 1)])
def test_the_continued_fraction_is_kummers_function(rates):
    for node in (Ratio.of("", *rates), Term.of("", 30, *rates)):
        assert abs(sq.evaluate(node, digits=50) / node.rewrite(sympy.hyper).evalf(50) - 1) < 1e-48
    up, down, leave, slope = map(sympy.Integer, rates)
    a, c, x = leave / slope, (down + leave) / slope, up / slope
    total = (sympy.hyper([a + 1], [c], x) / sympy.hyper([a], [c], x)).evalf(50)
    beside = Generating.of("", 1 - sympy.Rational(1, 10**60), *rates)
    for node in (beside, beside.at(1)):
        assert abs(sq.evaluate(node, digits=50) / total - 1) < 1e-48
