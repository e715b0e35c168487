"""Transforms in special functions, atoms at 0, mixtures of constants, and clashes of names."""

import math
from fractions import Fraction

import flint
import pytest
import sympy
from flint import acb

import symq as sq
from symq.algebra.nodes.fixed_point import FixedPoint
from symq.numerics.evaluation.balls import ball_of

s, z, oo = sq.s, sq.z, sympy.oo
A = sympy.Rational(5, 3)
Queue = sq.models.Queue


@pytest.mark.parametrize(
    ("transform", "moments"),
    [
        (A * s**A * sympy.uppergamma(-A, s), [Fraction(5, 2), oo]),  # Pareto
        (A * sympy.expint(A + 1, s), [Fraction(5, 2), oo]),
        (1 - s**A * sympy.exp(s) * sympy.uppergamma(1 - A, s), [Fraction(3, 2), oo]),  # Lomax
        (3 * sympy.exp(s) * sympy.expint(4, s), [Fraction(1, 2), 1]),
        (  # inverse gamma
            2 * s ** (A / 2) * sympy.besselk(A, 2 * sympy.sqrt(s)) / sympy.gamma(A),
            [Fraction(3, 2), oo],
        ),
        (sympy.hyper([1], [3], -s), [Fraction(1, 3), Fraction(1, 6)]),  # beta
        (sympy.tanh(sympy.sqrt(s)) / sympy.sqrt(s), [Fraction(1, 3), Fraction(4, 15)]),
    ],
)
def test_moments_of_special_functions(transform, moments):
    assert list(sq.from_lst(transform).moment([1, 2])) == moments


@pytest.mark.parametrize(
    ("transform", "mean"),
    [
        (sympy.polylog(A + 1, z) / sympy.zeta(A + 1), sympy.zeta(A) / sympy.zeta(A + 1)),
        (3 * sympy.hyper([1, 1], [sympy.Rational(7, 2)], z) / 5, 2),
    ],
)
def test_a_divergent_moment_is_not_continued_to_a_finite_one(transform, mean):
    law = sq.from_pgf(transform)
    assert law.mean() == mean
    with pytest.raises(sq.NoClosedForm, match="infinite"):
        law.var()


def test_the_borel_law():
    law = sq.from_pgf(-2 * sympy.LambertW(-z * sympy.exp(-sympy.S.Half) / 2))
    assert float(law.pmf(5)) == pytest.approx(math.exp(-2.5) * 2.5**4 / 120, rel=1e-12)


@pytest.mark.parametrize(
    ("transform", "time", "cdf"),
    [
        (sympy.exp(-s) * sympy.besseli(0, s), 0.5, 1 / 3),  # arcsine, on [0, 2]
        (1 - s * sympy.exp(s) * sympy.E1(s), 1, 1 / 2),  # the tail 1/(1 + x)
        (2 * sympy.beta(1 + s, 2), 1, (1 - math.exp(-1)) ** 2),
    ],
)
def test_an_exponential_factor_beside_a_special_function_is_no_delay(transform, time, cdf):
    assert sq.from_lst(1.0 * transform).cdf(time) == pytest.approx(cdf, rel=1e-10)


@pytest.mark.parametrize(
    "function",
    [
        *(sympy.tan, sympy.tanh, sympy.coth, sympy.sech, sympy.csch, sympy.asin, sympy.acos),
        *(sympy.atan, sympy.asinh, sympy.erfi, sympy.LambertW, sympy.E1, sympy.Si, sympy.airyai),
        lambda x: sympy.polygamma(1, x),
        lambda x: sympy.polylog(3, x),
    ],
)
def test_functions_of_balls_have_sympys_values(function):
    x = sympy.Symbol("x")
    for real, imaginary in ((5, 0), (-5, 0), (1, 7)):
        with flint.ctx.workprec(80):
            ball = ball_of([function(x)], {x: acb(real, imaginary) / 3})[0]
        expected = complex(function((real + imaginary * sympy.I) / sympy.S(3)).evalf(20))
        assert complex(ball) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("formula", [z / 2 + 1 / (2 * z), sympy.sqrt(z)])
def test_a_pgf_must_have_a_series(formula):
    with pytest.raises(sq.ModelError, match="no power series at z = 0"):
        sq.from_pgf(formula)


def test_the_atom_at_zero_is_a_formula():
    lam, b, p = *sq.rates("lambda b"), sq.probabilities("p")
    general = sq.kendall("M/G/1").solve()
    assert general.waiting_time.cdf(0) == 1 - lam * sq.General("B").mean()
    assert sq.kendall("M/D/1").solve().busy_period.cdf(0) == 0
    # An abstract service may take no time, so this one stays open.
    stay = sq.specialize(general.sojourn_time.cdf(0), {"B": sq.mixture([p, 1 - p], [0, b])})
    assert sympy.expand(stay - p * (1 - lam * b * (1 - p))) == 0


def test_a_mixture_of_whole_numbers_has_a_pmf():
    law = sq.mixture([0.25, 0.75], [1, 3])
    assert list(law.pmf([1, 2, 3])) == [0.25, 0, 0.75]
    assert (law + 1).pgf(0.5) == 0.25 / 4 + 0.75 / 16
    assert (law + sq.Geometric(0.5)).pmf(4) == pytest.approx(0.25 / 8 + 0.75 / 2)
    with pytest.raises(sq.ModelError, match="no whole number"):
        (law + 0.5).pmf(1)


def test_specialize_takes_models_and_laws_with_only_a_mean():
    B, lam = sq.General("B"), sq.rates("lambda")
    model = sq.specialize(Queue(arrivals=0.5, service=B), {B: sq.Deterministic(1)})
    assert model.solve().waiting_time.mean() == 0.5
    busy = sq.kendall("M/G/2/2").solve().busy_period
    assert sq.specialize(busy, {B: sq.Deterministic(1)}).mean() == 1 + lam / 2


def test_specialize_takes_the_limit_where_a_formula_reads_zero_over_zero():
    wait = Queue(arrivals=sq.General("A"), service=1, servers=2).solve().waiting_time
    assert sq.specialize(wait.mean(), {"A": 1}) == sympy.Rational(1, 3)
    B, S = sq.DiscreteGeneral("B"), sq.DiscreteGeneral("S")
    model = sq.models.SlottedVacation(
        arrival_probability=0.2, service=B, slow_service=S, vacation_end_probability=0.5
    )
    laws = {B: sq.Deterministic(1), S: sq.Deterministic(3)}
    formula = sq.specialize(model.solve().busy_cycle.sf(2), laws)
    number = sq.specialize(model, laws).solve().busy_cycle.sf(2)
    assert float(formula) == pytest.approx(number, rel=1e-12)


def test_a_moment_keeps_its_name_to_itself():
    B = sq.General("B")
    with pytest.raises(sq.ModelError, match="b_1 is the name of a parameter"):
        Queue(arrivals=sq.rates("b_1"), service=B)
    with pytest.raises(sq.ModelError, match="both have moments called b_1"):
        Queue(arrivals=sq.General("b"), service=B)
    load = sq.probabilities("rho")
    assert Queue(arrivals=load / B.mean(), service=B).solve().utilization == load


def test_a_root_avoids_the_names_of_parameters():
    sigma, gamma = sq.rates("sigma gamma")
    wait = sq.kendall("G/M/1").solve().waiting_time.mean()
    wait = sq.specialize(wait, {"A": sq.Lognormal(0, sigma)})
    assert str(wait) == "sigma_0/(mu*(1 - sigma_0))"
    retrial = sq.models.RetrialVacation(
        arrival_rate=1, service=gamma, slow_service=sq.General("V"), retrial=9, vacation_rate=1
    )
    empty = sq.expand_names(retrial.solve().empty_probability)
    assert {str(root) for root in empty.atoms(FixedPoint)} == {"gamma_0"}


def test_a_heavy_tail_from_a_formula_serves_in_a_model():
    pareto = sq.from_lst(sympy.Rational(7, 3) * sympy.expint(sympy.Rational(10, 3), s))
    wait = Queue(arrivals=Fraction(1, 7), service=pareto).solve().waiting_time
    assert (wait.mean(), wait.var()) == (Fraction(2, 3), oo)  # b_1 = 7/4 and b_2 = 7


def test_a_transform_must_be_one_closed_formula():
    k = sq.integers("k")
    assert sq.from_pgf(sympy.Sum(z**k / 3, (k, 1, 3))).mean() == 2
    with pytest.raises(sq.ModelError, match="one closed formula"):
        sq.from_lst(sympy.Piecewise((1 / (1 + s), s > -1), (0, True)))


def test_specialize_with_scipy_laws():
    from scipy import stats

    solution = Queue(arrivals=0.5, service=sq.General("B")).solve()
    wait = sq.specialize(solution.waiting_time, {"B": stats.triang(0.5)})
    assert isinstance(wait.mean(), float)
    assert wait.mean() == pytest.approx(7 / 72, rel=1e-10)
    assert sq.specialize(solution.summary(), {"B": stats.expon()})["mean_system_size"] == 1
    general = sq.kendall("M/G/1").solve().waiting_time
    assert sq.specialize(general, {"B": stats.pareto(1.5)}).mean() == oo
    with pytest.raises(sq.ModelError, match="infinite"):
        sq.specialize(general.mean(), {"B": stats.pareto(1.5)})


def test_a_mixture_of_whole_numbers_serves_in_slots():
    law = sq.mixture([0.5, 0.5], [1, 3])
    slotted = sq.models.SlottedVacation(
        arrival_probability=0.2, service=law, slow_service=law, vacation_end_probability=1
    )
    # Geo/G/1, as no vacation lasts: λ b_1 + λ² (b_2 − b_1) / (2 (1 − λ b_1)).
    assert slotted.solve().system_size.mean() == pytest.approx(0.4 + 0.04 * 3 / 1.2, rel=1e-12)
    assert slotted.chain.solve().level.mean() == pytest.approx(0.5, rel=1e-10)


@pytest.mark.parametrize(
    "build",
    [
        lambda B, a: B + sq.Exponential(a),
        lambda B, a: B + sq.Uniform(0, a) + 1,
        lambda B, a: sq.mixture([sympy.S.Half] * 2, [B, sq.Exponential(a)]),
        lambda B, a: sq.from_lst(B.lst() * a / (a + sq.s)) + sq.Gamma(a, 1),
    ],
)
def test_a_float_beside_an_abstract_law_still_gives_formulas(build):
    B, a, concrete = sq.General("B"), sq.rates("a"), sq.Erlang(2, 3)
    formula = build(B, a).subs({a: 1.5}).cdf(2)
    expected = build(concrete, a).subs({a: 1.5}).cdf(2)
    value = sq.evaluate(sq.specialize(formula, {B: concrete}), {})
    assert float(value) == pytest.approx(expected, rel=1e-10)
