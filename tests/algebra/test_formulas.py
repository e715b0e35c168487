"""Named roots and parts as SymPy nodes; evaluate, lambdify and latex."""

import copy
import pickle
from decimal import Decimal
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
import textbook_queues as queues
from hypothesis import given
from hypothesis import strategies as st
from textbook_queues import lam, mu, mu_b, mu_v, theta

import symq as sq
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import tidy
from symq.algebra.walks import names_in
from symq.inputs.numbers import to_exact

K = sq.integers("K")
POINT = {lam: 1, mu_b: 3, mu_v: 2, theta: Fraction(1, 2)}
LOAD = lam / mu
FINITE_MEAN = LOAD / (1 - LOAD) - (K + 1) * LOAD ** (K + 1) / (1 - LOAD ** (K + 1))


@pytest.fixture(scope="module", params=[None, 12], ids=["root", "parts"])
def mean(request):
    expr = queues.working_vacations(request.param).solve().level.mean()
    assert names_in(expr)
    return expr


def test_names_evaluate_as_their_definition(mean):
    assert mean.free_symbols == set(POINT)
    plain = sq.expand_names(mean)
    assert not names_in(plain)
    expected = sympy.N(plain.subs(POINT), 60)
    for found in (
        mean.subs(POINT).evalf(45),
        mean.evalf(45, subs=POINT),
        sq.evaluate(mean, POINT, 45),
    ):
        assert abs(found - expected) < 1e-40
    assert float(mean.subs({x: float(v) for x, v in POINT.items()})) == pytest.approx(
        float(expected)
    )
    assert sympy.lambdify(list(POINT), mean)(1, 3, 2, 0.5) == pytest.approx(float(expected))


def test_names_differentiate(mean):
    step = Fraction(1, 10**12)
    values = [sq.evaluate(mean, {**POINT, lam: 1 + i * step}, 60) for i in (-1, 0, 1)]
    slope = (values[2] - values[0]) / (2 * step)
    curvature = (values[2] - 2 * values[1] + values[0]) / step**2
    assert abs(sq.evaluate(mean.diff(lam), POINT, 30) - slope) < 1e-20
    assert abs(sq.evaluate(mean.diff(lam, 2), POINT, 30) - curvature) < 1e-20
    inner = mean.subs(lam, mu**2).diff(mu)
    assert abs(sq.evaluate(inner, {**POINT, mu: 1}, 30) - 2 * slope) < 1e-20


def test_names_have_limits_at_regular_points(mean):
    limit = sympy.limit(mean.subs({mu_b: 3, mu_v: 2, lam: 1}), theta, sympy.Rational(1, 2))
    assert sq.evaluate(limit, {}, 30) == sq.evaluate(mean, POINT, 30)


def test_names_survive_pickling_and_are_equal_across_solutions(mean):
    assert pickle.loads(pickle.dumps(mean)) == copy.deepcopy(mean) == mean
    assert queues.working_vacations(12).solve().level.mean() == (
        queues.working_vacations(12).solve().level.mean()
    )


def test_each_name_has_its_where_line(mean):
    text = sq.latex(mean)
    assert all(f"{sympy.latex(name)} = " in text for name in names_in(mean))


def test_two_roots_with_one_name_are_told_apart():
    first = queues.batch_service(2).solve().level.mean()
    second = queues.batch_service(3).solve().level.mean()
    assert "r'" in sq.latex(first + second)


def test_lambdify_agrees_with_evaluate(mean):
    loads = np.array([[0.01], [1.0], [2.999999999999]])
    found = sq.lambdify(list(POINT), mean)(loads, 3, [2.0, 3.0], 0.5)
    expected = [
        [float(sq.evaluate(mean, {**POINT, lam: x, mu_v: y})) for y in (2, 3)] for (x,) in loads
    ]
    assert found == pytest.approx(np.array(expected), rel=1e-11)


def test_lambdify_finds_the_roots_of_a_cubic():
    mean = queues.batch_service(3).solve().level.mean()
    loads = [1e-9, 1.0, 2.9, 3 - 1e-11]
    expected = [float(sq.evaluate(mean, {lam: x, mu: 1})) for x in loads]
    assert sq.lambdify([lam, mu], mean)(loads, 1) == pytest.approx(expected, rel=1e-11)


def test_lambdify_is_right_where_doubles_are_not():
    loads = [1, 1 + 1e-12, 1 - 1e-7, 0.5, 1e-40, 1e40]
    exact = [Fraction(str(x)) for x in loads]
    expected = [
        float(sum(n * x**n for n in range(11)) / sum(x**n for n in range(11))) for x in exact
    ]
    found = sq.lambdify([lam, mu, K], FINITE_MEAN)(loads, 1, 10)
    assert found == pytest.approx(expected, rel=1e-11, abs=0)


def test_lambdify_gives_nan_where_there_is_no_value():
    found = sq.lambdify(["lambda", "mu"], lam / (mu - lam), valid=lam < mu)([1, 2, 3, np.nan], 2)
    assert found[0] == 1
    assert np.isnan(found[1:]).all()
    assert np.isnan(sq.lambdify([lam, mu], lam / (mu - lam))(2, 2))


def test_lambdify_broadcasts_a_constant_and_names_a_missing_argument():
    assert sq.lambdify([lam], 3)(np.ones((2, 2))).tolist() == [[3, 3], [3, 3]]
    with pytest.raises(sq.ModelError, match="mu"):
        sq.lambdify([lam], LOAD)


def test_evaluate_keeps_every_digit_through_cancellation():
    tiny = sympy.Rational(1, 10**300)
    value = sq.evaluate(sympy.sqrt(1 + lam) - 1 - lam / 2, {lam: tiny}, digits=40)
    assert value == sympy.Float(-(tiny**2) / 8, 40)


def test_evaluate_takes_limits():
    assert sq.evaluate(FINITE_MEAN, {lam: 2, mu: 2, K: 10}, digits=50) == sympy.Float(5, 50)
    assert sq.evaluate((lam * theta + 1) / theta, {lam: 3, theta: sympy.oo}) == sympy.Float(3)
    assert sq.evaluate((sympy.exp(lam) - 1 - lam) / lam, {lam: 0}) == 0


@pytest.mark.parametrize("expr", [1 / (mu - lam), (lam - 1) / (lam + mu - 2)])
def test_evaluate_refuses_a_pole_and_a_limit_that_depends_on_the_direction(expr):
    with pytest.raises(sq.ModelError, match="no finite value"):
        sq.evaluate(expr, {lam: 1, mu: 1})


def test_evaluate_never_takes_a_tiny_value_for_zero():
    tail = (sympy.sqrt(2) - 1) ** K
    expr = sympy.Add(1, -sympy.sqrt(1 - tail))
    assert sq.evaluate(expr, {K: 20_000}) == sq.evaluate(tail / 2, {K: 20_000})
    with pytest.raises(sq.PrecisionError):
        sq.evaluate(expr, {K: 10**8})


def test_evaluate_refuses_an_unstable_point_and_shows_both_sides():
    with pytest.raises(sq.UnstableError, match=r"lambda < mu.* 3\b.* 2\b"):
        sq.evaluate(lam / (mu - lam), {lam: 3, mu: 2}, valid=lam < mu)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"lamda": 1, "mu": 2}, "lambda, mu"),
        ({lam: 1, mu: 2, "nu": 3}, "lambda, mu"),
        ({lam: 1}, "no value for mu"),
        ({lam: "1", mu: 2}, "never evaluated"),
        ({lam: -1, mu: 2}, "negative"),
        ({lam: float("nan"), mu: 2}, "finite"),
        ({lam: 1, "λ": 1, mu: 2}, "Two values"),
    ],
)
def test_bad_values_are_explained(values, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.evaluate(LOAD, values)


def test_the_libraries_keep_their_precision():
    before = mpmath.mp.prec, flint.ctx.prec
    sq.evaluate(sympy.sqrt(lam), {lam: 2}, digits=500)
    with pytest.raises(sq.ModelError):
        sq.evaluate(1 / (lam - 2), {lam: 2}, digits=500)
    assert (mpmath.mp.prec, flint.ctx.prec) == before


@pytest.mark.parametrize(
    "tenth",
    [0.1, np.float32(0.1), Decimal("0.1"), Fraction(1, 10), sympy.Float(0.1), mpmath.mpf(0.1)],
)
def test_a_float_means_its_decimal_text(tenth):
    assert to_exact(tenth) == sympy.Rational(1, 10)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("lambda", r"\lambda"),
        ("λ", r"\lambda"),
        ("mu_b", r"\mu_{b}"),
        ("β₁", r"\beta_{1}"),
        ("critical", r"\mathit{critical}"),
        ("arrival_rate", r"\textit{arrival\_rate}"),
    ],
)
def test_names_print_as_mathematics(name, printed):
    assert sq.latex(sq.rates(name)) == printed


def test_a_symbols_text_stays_text():
    assert sq.latex(sympy.Symbol(r"\input{x}%")) == r"\textit{\textbackslash{}input\{x\}\%}"


def test_positive_terms_print_first():
    assert sq.latex(lam / (mu - lam)) == r"\frac{\lambda}{\mu - \lambda}"


def test_a_notebook_gets_a_capped_display():
    solution = queues.working_vacations(35).solve()
    assert len(solution._repr_latex_()) < 7000 < len(sq.latex(solution))


def test_factors_with_long_coefficients():
    product = RationalFunction.of((3 * lam + 10**30 * mu) * (3 * lam + 10**31 * mu))
    assert len(product.factor()[1]) == 2


terms = st.tuples(st.integers(-3, 3), *[st.integers(0, 2)] * 3)
polynomials = st.lists(terms, min_size=1, max_size=7).map(
    lambda found: sum(c * lam**i * mu**j * queues.p**n for c, i, j, n in found) + sympy.S.Zero
)


@given(polynomials, polynomials, polynomials)
def test_tidy_keeps_the_value(a, b, c):
    expr = sympy.expand(a * b) / (c or 1)
    assert sympy.cancel(tidy(expr) - expr) == 0
