"""Derivations with abstract laws, against the formulas of textbooks."""

import pickle
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
from scipy import linalg

import symq as sq
from symq import s, z
from symq.algebra.derivation.steps import implicit_transform, no_pole, solve_constants, total_mass
from symq.algebra.nodes.fixed_point import named_root
from symq.algebra.nodes.names import Definition
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.series.taylor import moments, taylor
from symq.inputs.symbols import UNKNOWN
from symq.laws.calls.transforms import law_from_transform
from symq.laws.public import distribution_of
from symq.numerics.evaluation.mode import DOUBLE, EXACT

lam, mu, theta, d = sq.rates("lambda mu theta d")
x = sympy.Dummy("x")
B = sq.General("B")
b1, b2, b3 = B.moment([1, 2, 3])


def same(first, second):
    return sympy.cancel(first - second) == 0


def waiting(service, rate=lam):
    return (
        (1 - rate * distribution_of(service).raw_moment(1)) * s / (s - rate + rate * service.lst())
    )


def busy(service, rate=lam):
    return implicit_transform(service.lst(s + rate - rate * x), x, "G")


def test_pollaczek_khinchine_and_takacs():
    law = law_from_transform(waiting(B), s, EXACT, valid=lam * b1 < 1)
    assert str(law.mean()) == "b_2*lambda/(2*(-b_1*lambda + 1))"
    assert same(law.var(), law.mean() ** 2 + lam * b3 / (3 * (1 - lam * b1)))
    concrete = sq.specialize(law, {B: sq.Exponential(mu)})
    assert same(concrete.mean(), lam / (mu * (mu - lam)))
    assert concrete.subs({lam: 1, mu: 2}).sf(3) == pytest.approx(0.5 * np.exp(-3), rel=1e-10)
    with pytest.raises(sq.UnstableError):
        concrete.subs({lam: 2, mu: 1})


@pytest.mark.parametrize("service", [B, sq.Deterministic(d), sq.Uniform(0, d), sq.Gamma(d, mu)])
def test_busy_period_moments(service):
    m1, m2, m3 = service.moment([1, 2, 3])
    idle = 1 - lam * m1
    expected = [1, m1 / idle, m2 / idle**3, m3 / idle**4 + 3 * lam * m2**2 / idle**5]
    assert all(map(same, moments(busy(service), s, 3), expected))


def test_implicit_transform_is_a_proper_node():
    node = sq.specialize(busy(B), {"B": sq.Exponential(mu)})
    radical = (lam + mu + s - sympy.sqrt((lam + mu + s) ** 2 - 4 * lam * mu)) / (2 * lam)
    for point in (sympy.Rational(1, 3), 2 + 5 * sympy.I):
        values = {lam: 1, mu: 2, s: point}
        for form in (lambda f: f, lambda f: f.diff(s), lambda f: f.diff(lam)):
            gap = form(node).subs(values).evalf(40) - form(radical).subs(values).evalf(40)
            assert abs(gap) < 1e-38
    assert node.subs(s, 0) == 1
    assert pickle.loads(pickle.dumps(node)) == node
    assert node.free_symbols == {lam, mu, s}
    assert sq.lambdify([lam, mu, s], node)(1, 2, [1.0])[0] == pytest.approx(2 - 2**0.5)
    assert sympy.limit(node.subs({lam: 1, mu: 2}), s, 1).evalf() == pytest.approx(2 - 2**0.5)
    assert "where" in sq.latex(busy(B))
    assert sympy.pretty(busy(B)) == "G(s)"


def test_number_served_in_a_busy_period_is_borel():
    served = implicit_transform(z * sq.Deterministic(1).lst(lam - lam * x), x, "N")
    law = law_from_transform(served, z, EXACT)
    assert same(law.var(), lam / (1 - lam) ** 3)
    assert sympy.expand(law.pmf(3) / sympy.exp(-3 * lam)) == 3 * lam**2 / 2
    with mpmath.workdps(30):
        borel = mpmath.exp(-150) * mpmath.mpf(150) ** 299 / mpmath.factorial(300)
    assert law.subs({lam: 0.5}).pmf(300) == pytest.approx(float(borel), rel=1e-12)


def test_named_root_of_d_m_1():
    sigma = named_root(sq.General("A").lst(mu - mu * x), x, "sigma")
    concrete = sq.specialize(sigma, {"A": sq.Deterministic(d)})
    lambert = -sympy.LambertW(-2 * sympy.exp(-2)) / 2
    assert abs(sq.evaluate(concrete, {mu: 2, d: 1}, digits=60) - lambert.evalf(70)) < 1e-59
    near = sq.evaluate(1 - concrete, {mu: 1 + Fraction(1, 10**30), d: 1})
    assert near == pytest.approx(2e-30, rel=1e-14)
    assert sq.specialize(sigma, {"A": sq.Exponential(lam)}) == lam / mu
    with pytest.raises(sq.ModelError, match="specialize"):
        sq.evaluate(sigma, {mu: 1})


@pytest.mark.parametrize("service", [B, sq.Erlang(2, mu), sq.Deterministic(d)])
def test_constants_from_a_root_and_from_normalisation(service):
    """The workload of M/G/1 with catastrophes at rate theta."""
    empty, inflow = sympy.symbols("empty inflow")
    transform = (inflow - s * empty) / (theta + lam - s - lam * service.lst())
    root = named_root(service.lst(theta + lam - lam * x), x, "gamma")
    conditions = no_pole(transform, s, theta + lam - lam * root)
    assert len(conditions) == 1
    found = solve_constants([*conditions, total_mass(transform, s) - 1], [empty, inflow])
    assert found[inflow] == theta
    assert same(found[empty], theta / (theta + lam - lam * root))


def test_contradictions_and_open_constants_are_errors():
    with pytest.raises(sq.ModelError, match="contradict"):
        solve_constants([x - 1, x - 2], [x])
    with pytest.raises(sq.ModelError, match="open"):
        solve_constants([x + d - 1], [x, d])
    with pytest.raises(sq.ModelError, match="infinite"):
        taylor(1 / (1 - B.lst()), s, 0, 1)


def test_abstract_laws_print_pickle_and_specialize():
    count = sq.DiscreteGeneral("S_b")
    assert sympy.latex(B.lst(theta).diff(theta)) == r"{B^{*\prime}\left(\theta\right)}"
    assert str(count.pgf().diff(z).subs(z, 1)) == "s_b_1"
    formula = B.lst(theta).diff(theta) * b2 + count.pmf(2)
    assert pickle.loads(pickle.dumps(formula)) == formula
    concrete = sq.specialize(formula, {B: sq.Deterministic(d), count: sq.Geometric(0.5)})
    assert concrete == -(d**3) * sympy.exp(-d * theta) + sympy.Rational(1, 4)
    assert sq.specialize(lam * b1 < 1, {B: mu}) == (lam / mu < 1)
    assert same((B + sq.General("V")).var(), B.var() + sq.General("V").var())
    with pytest.raises(sq.ModelError, match="no abstract law 'C'"):
        sq.specialize(b1, {"C": mu})
    with pytest.raises(sq.ModelError, match="integers"):
        sq.specialize(b1, {B: sq.Geometric(0.5)})


def test_infinite_moments_are_never_finite():
    assert sq.from_lst(sympy.exp(-sympy.sqrt(s))).mean() == sympy.oo
    assert sq.from_pgf(1 - sympy.sqrt(1 - z)).var() == sympy.oo
    tail = sq.from_lst(1 / (1 + s / (1 + sympy.sqrt(s))))
    assert list(tail.moment([1, 2])) == [1, sympy.oo]
    with pytest.raises(sq.NoClosedForm, match="infinite"):
        sq.from_lst(1 / (1 + s * sympy.log(1 + 1 / s))).mean()


@pytest.mark.parametrize(
    "call",
    [
        lambda: sq.from_lst(2 / (1 + s)),
        lambda: sq.from_lst(mu / (lam + s)),
        lambda: sq.from_lst((1 + 2 * s) / (1 + s)),
        lambda: sq.from_pgf(2 * z - z**2),
        lambda: sq.from_pgf(1 / (1 + s)),
        lambda: sq.from_lst("1/(1+s)"),
        lambda: sq.from_lst(waiting(sq.Deterministic(1))).subs({lam: 2}),
    ],
)
def test_formulas_that_are_no_transforms_are_refused(call):
    with pytest.raises(sq.ModelError):
        call()


@pytest.mark.parametrize(
    "matrix", [[[2, -1], [0, 2]], [[1, -1], [-2, 2]], [[3, -3, 0], [0, 3, -3], [-1, 0, 2]]]
)
def test_transforms_at_matrices(matrix):
    array, eye = np.array(matrix, dtype=float), np.eye(len(matrix))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    expected = {
        sq.Deterministic(0.7): linalg.expm(-0.7 * array),
        sq.Erlang(2, 3): np.linalg.matrix_power(np.linalg.inv(eye + array / 3), 2),
        sq.Uniform(0, 2): sum(
            w / 2 * linalg.expm(-(1 + u) * array) for u, w in zip(nodes, weights, strict=True)
        ),
        sq.Weibull(2, 0.3): sum(
            2
            * w
            * 3
            * (1 + u)
            * 3
            * np.exp(-9 * (1 + u) ** 2)
            * linalg.expm(-0.9 * (1 + u) * array)
            for u, w in zip(nodes, weights, strict=True)
        ),
    }
    for law, value in expected.items():
        assert law.lst(array, matrix=True) == pytest.approx(value, rel=1e-10, abs=1e-14)
    if len(matrix) == 2:
        exact = sq.Uniform(0, Fraction(2)).lst(sympy.Matrix(matrix))
        assert np.array(exact, dtype=float) == pytest.approx(list(expected.values())[2], abs=1e-13)


def test_abstract_transform_at_a_jordan_block():
    block = B.lst(sympy.Matrix([[mu, 1], [0, mu]]))
    assert block == sympy.Matrix([[B.lst(mu), B.lst(mu).diff(mu)], [0, B.lst(mu)]])


def test_precisions_are_left_as_found():
    before = (mpmath.mp.prec, flint.ctx.prec, flint.ctx.cap)
    law_from_transform(waiting(sq.Deterministic(1), sympy.S.Half), s, DOUBLE).cdf(2)
    with pytest.raises(sq.ModelError):
        sq.Lognormal(0, 1).lst(-1)
    assert (mpmath.mp.prec, flint.ctx.prec, flint.ctx.cap) == before


def test_nested_implicit_transforms():
    """A busy period with two classes is that of the mixed class, however it is put together."""
    high = busy(sq.Uniform(0, 1), sympy.Rational(1, 2))
    delay = s + (1 - high) / 2  # a time, stretched by the arrivals of the first class
    stretched = sq.Gamma(1.5, 3).lst(delay)
    low = implicit_transform(stretched.subs(s, s + (1 - x) / 2), x, "H")
    whole = (low + high.subs(s, s + (1 - low) / 2)) / 2
    mixed = busy(sq.mixture([0.5, 0.5], [sq.Uniform(0, 1), sq.Gamma(1.5, 3)]), sympy.S.One)
    assert moments(whole, s, 3) == moments(mixed, s, 3)
    assert abs(sq.evaluate(whole / mixed, {s: 1 + 2j}, digits=30) - 1) < 1e-29


def test_series_through_a_named_root_of_a_polynomial():
    polynomial = RationalFunction.of(UNKNOWN**2 - 3 * UNKNOWN + 2 * z)
    served = Definition("r", polynomial, 0, False, Region()).generic  # in a busy period of M/M/1
    law = law_from_transform(served, z, DOUBLE)
    catalan = sympy.catalan(39) * sympy.Rational(2**40, 3**79)
    assert [law.mean(), law.var(), law.pmf(40)] == pytest.approx([2, 6, catalan], rel=1e-12)


def test_supplied_moments_are_used_and_follow_subs():
    law = law_from_transform(mu / (mu + s), s, EXACT, lambda k: sympy.factorial(k) / mu**k)
    assert law.subs({mu: 2}).var() == 0.25
    assert pickle.loads(pickle.dumps(law)).mean() == 1 / mu
    marked = law_from_transform(mu / (mu + s), s, EXACT, lambda k: theta)
    assert marked.mean() == theta
