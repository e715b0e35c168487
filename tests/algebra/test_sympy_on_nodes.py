"""SymPy's calculus on each kind of node is right, stays unevaluated, or raises."""

import contextlib

import pytest
import scipy.integrate
import scipy.stats
import sympy
import textbook_queues as queues
from node_cases import NAMES, case, kinds_of_node, x
from textbook_queues import gamma, lam, mu

import symq as sq
from symq.algebra.nodes.guard import Guarded
from symq.algebra.walks import all_nodes
from symq.chains.undecided import Undecided

STEP = sympy.Rational(1, 10**10)
INVERTED = ("cdf", "cdf in a rate")
s = sq.s

each_kind = pytest.mark.parametrize("name", NAMES)


def at(formula, point, digits=8):
    return float(sq.evaluate(formula, {x: point}, digits))


def step_for(name):
    """Inversion is too slow for many digits, and beside a jump."""
    return sympy.Rational(1, 1000) if name in INVERTED else STEP


def assert_tends_to(limit, formula, point):
    if limit.is_infinite:
        assert at(formula * sympy.sign(limit), point) > 1000
    else:
        assert float(limit) == pytest.approx(at(formula, point), abs=1e-4)


def test_every_kind_of_node_has_a_case():
    covered = {type(node) for name in NAMES for node in all_nodes(case(name).formula)}
    # An atom is a symbol or a constant, and an undecided condition holds only its reason.
    kinds = {kind for kind in kinds_of_node() if not kind.is_Atom} - {Undecided, *Guarded.mro()[1:]}
    assert all(issubclass(kind, Guarded) for kind in kinds)
    assert {kind.__name__ for kind in kinds - covered} == {
        "Guarded",
        "Named",
        "Node",
        "Root",
        "KummerNode",
    }


@each_kind
def test_values_and_derivatives(name):
    formula, point, _ = case(name)
    for same in (formula, sympy.simplify(formula), formula.doit()):
        assert float(same.subs(x, point)) == pytest.approx(at(formula, point))
    step = step_for(name)
    quotient = (formula.subs(x, x + step) - formula.subs(x, x - step)) / (2 * step)
    assert at(formula.diff(x), point) == pytest.approx(at(quotient, point, 7), rel=1e-5)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in INVERTED])
def test_limits_and_series_where_it_is_smooth(name):
    formula, point, _ = case(name)
    for function in (formula, (formula - formula.subs(x, point)) / (x - point)):
        assert_tends_to(sympy.limit(function, x, point), function, point + STEP)
    rest = formula - sympy.series(formula, x, point, 4).removeO()
    assert abs(at(1 + rest / STEP**4, point + STEP)) < 100


@each_kind
def test_limits_and_series_where_it_may_not_be(name):
    formula, _, points = case(name)
    for point, side, sign in ((p, *way) for p in points for way in [("+", 1), ("-", -1)][: p + 1]):
        near = point + sign * step_for(name)
        slope = (formula - formula.subs(x, point)) / (x - point)
        for function in (formula, sympy.atan(formula), slope):
            with contextlib.suppress(sq.NoClosedForm):
                assert_tends_to(sympy.limit(function, x, point, side), function, near)
        with contextlib.suppress(sq.NoClosedForm):
            rest = formula - sympy.series(formula, x, point, 2, side).removeO()
            assert abs(at(1 + rest / step_for(name) ** 2, near)) < 100


@each_kind
def test_solvers_lose_no_root(name):
    formula, point, _ = case(name)
    gap = formula - formula.subs(x, point)
    with contextlib.suppress(NotImplementedError):
        assert point in sympy.solve(gap, x)
    with contextlib.suppress(NotImplementedError):
        assert sympy.solve(gap >= 0, x).subs(x, point)
    roots = sympy.solveset(gap, x, sympy.Reals)
    assert roots.has(sympy.ConditionSet) or point in roots
    with contextlib.suppress(NotImplementedError, sq.NoClosedForm):
        level = at(formula, point, 15)
        assert float(sympy.nsolve(formula - level, x, point * 1.01)) == pytest.approx(float(point))


@each_kind
def test_integrals(name):
    formula, point, rough = case(name)
    low, high = (sympy.S(3) / 4, 5 * sympy.S.One / 4) if 1 in rough else (point / 2, point)
    # By parts, the second would count a jump that the derivative doesn't hold.
    for integrand in (formula, formula + x * formula.diff(x))[: 1 + ("busy" not in name)]:
        integral = sympy.integrate(integrand, (x, low, high))
        if not integral.has(sympy.Integral):
            want = scipy.integrate.fixed_quad(
                sq.lambdify([x], integrand), float(low), float(high), n=30
            )
            assert float(integral) == pytest.approx(want[0])


def test_a_constant_node_does_not_stop_an_integral():
    wait = sq.kendall("D/M/1").solve().waiting_time.subs({lam: 1, mu: 2})
    mean = sympy.integrate(wait.sf(x), (x, 0, sympy.oo))
    assert not mean.has(sympy.Integral) and float(mean) == pytest.approx(float(wait.mean()))


def test_heavy_traffic_at_an_implicit_root_is_kingmans():
    wait = sq.kendall("D/M/1").solve().waiting_time.mean()
    assert sympy.limit((mu - lam) * wait, lam, mu, "-") == sympy.S.Half


@each_kind
def test_a_power_prints(name):
    for node in case(name).formula.atoms(Guarded):
        alone, power = sympy.latex(node), sympy.latex(node**7)
        assert alone in power and power.endswith("^{7}")


def test_terms_that_cancel_by_a_hidden_identity_are_refused():
    r = case("cubic root").formula
    busy = sq.kendall("M/M/1").solve().busy_period.lst()
    cleared = queues.catastrophes().solve().level.mean()
    for call in [
        lambda: sympy.limit((x - 1) / (r**3 + r**2 + r - 1), x, 1),  # 1, not 0
        lambda: sympy.series(1 / (r**3 + r**2 + r - 1), x, 1, 2),
        lambda: sympy.limit((1 - busy - s / (mu - lam)) / s**2, s, 0),  # finite
        lambda: sympy.limit(gamma * cleared, gamma, 0),  # 0 only if lambda < mu
        lambda: sympy.limit(gamma * cleared.subs(mu, 1000), gamma, 0),
    ]:
        with pytest.raises(sq.NoClosedForm, match="cancel"):
            call()


@pytest.mark.parametrize("queue", ["M/M/1", "M/D/1"])
def test_the_mean_of_a_busy_period_as_a_limit(queue):
    mean = sympy.limit((1 - sq.kendall(queue).solve().busy_period.lst()) / s, s, 0)
    assert float(sq.evaluate(mean, {lam: 2, mu: 7})) == pytest.approx(1 / 5)


def test_the_mean_of_a_heavy_tail_as_a_limit():
    assert sympy.limit((1 - case("heavy tail").formula) / x, x, 0) == 2


def test_light_traffic_with_any_number_of_servers():
    assert sympy.limit(sq.kendall("M/M/c").solve().system_size.mean() / lam, lam, 0) == 1 / mu


@pytest.mark.parametrize(
    "law", [sq.Weibull(2, 1), sq.Lognormal(0, 1), sq.mixture([1], [scipy.stats.halfnorm()])]
)
def test_the_series_of_a_transform_holds_the_moments(law):
    series = sympy.series(law.lst(), s, 0, 3).removeO()
    assert float(2 * series.coeff(s, 2)) == pytest.approx(float(law.moment(2)))


def test_the_series_of_an_abstract_transform():
    law = sq.General("B")
    assert sympy.series(law.lst(), s, 0, 2).removeO() == 1 - law.mean() * s


@pytest.mark.parametrize("name", ["part", "fixed point"])
def test_a_series_of_the_usual_length_is_given_and_a_long_one_refused(name):
    formula, point, _ = case(name)
    rest = formula - sympy.series(formula, x, point).removeO()
    assert abs(at(1 + rest / STEP**6, point + STEP)) < 100
    with pytest.raises(sq.NoClosedForm):
        sympy.series(formula, x, point, 40)
