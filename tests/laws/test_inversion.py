"""Probabilities from transforms, against series that are summed with many digits."""

import math
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import symq as sq
from symq import s, z
from symq.algebra.derivation.steps import implicit_transform
from symq.inputs.numbers import to_exact
from symq.laws.basics.accuracy import Accuracy
from symq.laws.calls.coercion import as_law
from symq.laws.calls.transforms import law_from_transform
from symq.laws.transforms.inversion import Inverter
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


def waiting(service, rate, mode=DOUBLE):
    service, rate = as_law(service, "service"), to_exact(rate)
    idle = 1 - rate * mean_of(service)
    return law_from_transform(idle * s / (s - rate + rate * service.lst()), s, mode)


def mean_of(service):
    return law_from_transform(service.lst(), s, EXACT).mean()


def size(service, rate, mode=DOUBLE):
    lst = waiting(service, rate).lst() * as_law(service, "service").lst()
    return law_from_transform(lst.subs(s, to_exact(rate) * (1 - z)), z, mode)


def busy(service, rate):
    x, rate = sympy.Dummy(), to_exact(rate)
    return law_from_transform(
        implicit_transform(service.lst(s + rate - rate * x), x, "G"), s, DOUBLE
    )


def erlang_sum(rate, t):
    """P(W <= t) in M/D/1 with service time 1."""
    rate, t = mpmath.mpf(str(rate)), mpmath.mpf(str(t))
    terms = (
        (rate * (k - t)) ** k / mpmath.factorial(k) * mpmath.exp(rate * (t - k))
        for k in range(int(t) + 1)
    )
    return (1 - rate) * mpmath.fsum(terms)


def test_m_d_1():
    law = waiting(sq.Deterministic(1), 0.9)
    assert law.cdf(30) == pytest.approx(0.99813299920147, abs=1e-14)
    assert law.cdf(50) == pytest.approx(0.999970359000761, abs=1e-15)
    times = [0, 1e-9, 0.5, 0.999999, 1, 1.000001, 2, 3, 7.5, 12, 13, 14, 100, 400]
    with mpmath.workdps(400):
        assert law.sf(times) == close([float(1 - erlang_sum(0.9, t)) for t in times])
        assert float(erlang_sum(0.9, law.ppf(0.99))) == pytest.approx(0.99, abs=1e-13)
        # The density is the rate times P(t - 1 < W <= t), and jumps at 1.
        steps = [
            erlang_sum(0.9, t) - (erlang_sum(0.9, t - 1) if t >= 1 else 0) for t in (0, 0.5, 1, 20)
        ]
    assert law.pdf([0, 0.5, 1, 20]) == close([0.9 * float(step) for step in steps])
    assert law.ppf(0.05) == 0


@settings(max_examples=8)
@given(st.integers(5, 99), st.integers(1, 100))
def test_m_d_1_at_any_load_and_time(percent, quarters):
    with mpmath.workdps(150):
        expected = float(1 - erlang_sum(percent / 100, quarters / 4))
    assert waiting(sq.Deterministic(1), percent / 100).sf(quarters / 4) == close(expected)


def test_m_d_1_to_many_digits_and_as_a_node():
    law = waiting(sq.Deterministic(1), 0.9, Mode(digits=50))
    node = waiting(sq.Deterministic(1), sq.rates("lambda"), EXACT).cdf(sq.rates("t"))
    with mpmath.workdps(120):
        for t in (3, 20):
            assert abs(law.cdf(t) / erlang_sum(0.9, t) - 1) < 1e-49
        value = sq.evaluate(node, {"lambda": 0.9, "t": 2}, digits=30)
        assert abs(value / erlang_sum(0.9, 2) - 1) < 1e-29
    assert "where" in sq.latex(node)


def test_busy_periods():
    t = np.array([0.1, 3, 60])
    bessel = np.exp(-3 * t) * special.iv(1, 2 * math.sqrt(2) * t) * math.sqrt(2) / t
    assert busy(sq.Exponential(2), 1).pdf(t) == close(bessel)
    borel = np.cumsum([stats.poisson.pmf(n - 1, 0.8 * n) / n for n in range(1, 201)])
    steps = busy(sq.Deterministic(1), 0.8)
    assert steps.cdf([0.5, 1, 2.5, 200]) == close([0, borel[0], borel[1], borel[199]])
    assert steps.ppf(0.6) == 1 + np.searchsorted(borel, 0.6)


def test_busy_period_of_uniform_service_by_the_ballot_theorem():
    def density(t):
        sums = [stats.irwinhall.pdf(t - n, n) if n <= t <= 2 * n else 0 for n in range(1, 5)]
        return sum(stats.poisson.pmf(n, 0.4 * t) / (n + 1) * f for n, f in enumerate(sums))

    assert busy(sq.Uniform(1, 2), 0.4).pdf([1.5, 3, 3.5]) == close(
        [density(t) for t in (1.5, 3, 3.5)]
    )


def test_sharp_peaks_far_out_are_not_smoothed_over():
    """A geometric number of nearly constant times: the cdf is a staircase for long."""
    stage = sq.Gamma(400.5, 400.5).lst()
    law = law_from_transform(stage / (50 - 49 * stage), s, DOUBLE)
    n = np.arange(1, 200)
    assert law.cdf(80.3) == close(
        stats.geom.pmf(n, 0.02) @ special.gammainc(400.5 * n, 400.5 * 80.3)
    )


def test_sums_with_delays_that_share_no_step():
    law = sq.Uniform(0.123456789, 1) + sq.Gamma(0.5, 1) + math.pi

    def tail(t):
        inside = integrate.quad(
            lambda u: special.gammaincc(0.5, max(t - u, 0)),
            0.123456789,
            1,
            points=[min(t, 1)],
            epsrel=1e-13,
        )
        return inside[0] / (1 - 0.123456789)

    assert law.sf(math.pi + np.array([0.5, 1, 9])) == close([tail(t) for t in (0.5, 1, 9)])
    mixed = sq.Geometric(0.5) + sq.Exponential(1)
    assert mixed.cdf(2.5) == close(0.5 * -math.expm1(-1.5) + 0.25 * -math.expm1(-0.5))


def test_far_tails_keep_their_digits():
    law = sq.from_lst((1 + 1.0 * s) ** -2.5)
    assert law.sf(470) == close(special.gammaincc(2.5, 470))
    assert law.cdf(1e-40) == close(special.gammainc(2.5, 1e-40))
    assert [law.cdf(0), law.pdf(0), law.sf(2000)] == [0, 0, 0]
    levy = sq.from_lst(sympy.exp(-1.0 * sympy.sqrt(s)))
    assert levy.sf([0.01, 1e12]) == close(special.erf(0.5 / np.sqrt([0.01, 1e12])))


def test_pmf_has_relative_accuracy():
    law = size(sq.Deterministic(1), 0.8)
    pmf = law.pmf(range(1000))
    # Level crossings give a recursion in which nothing is subtracted.
    expected, tails = [0.2], stats.poisson.sf(np.arange(1001), 0.8)
    for k in range(1, 1000):
        crossings = expected[0] * tails[k - 1] + np.dot(expected[1:], tails[k - 1 : 0 : -1])
        expected.append(crossings * math.exp(0.8))
    assert pmf == close(expected)
    assert pmf[-1] < 1e-180
    assert law.sf(500) == close(sum(expected[501:]))
    exact = size(sq.Deterministic(1), 0.8, EXACT).pmf(5)
    digits = size(sq.Deterministic(1), 0.8, Mode(digits=40)).pmf(5)
    assert abs(sq.evaluate(exact, {}, digits=45) / digits - 1) < 1e-39


def test_quadrature_has_any_precision():
    with mpmath.workdps(80):
        for point in (mpmath.mpf("1e-6"), mpmath.mpf(3), mpmath.mpc(0.5, 40)):
            root = 1 / (2 * mpmath.sqrt(point))
            expected = mpmath.sqrt(mpmath.pi) * root * mpmath.exp(root**2) * mpmath.erfc(root)
            value = sq.evaluate(sq.Weibull(Fraction(1, 2), 1).lst(point), {}, digits=70)
            assert abs(mpmath.mpmathify(value) / expected - 1) < 1e-68
    with mpmath.workdps(30):
        expected = mpmath.quad(
            lambda y: mpmath.npdf(y, 0, 2) * mpmath.exp(-mpmath.exp(y)), range(-30, 8, 2)
        )
        assert abs(sq.Lognormal(0, Fraction(2)).lst(1).evalf(28) / expected - 1) < 1e-26


@pytest.mark.parametrize(
    ("law", "peer"),
    [(sq.Weibull(3, 1), stats.weibull_min(3)), (sq.Lognormal(0, 0.5), stats.lognorm(0.5))],
)
def test_quadrature_inverts_to_the_law(law, peer):
    assert law_from_transform(law.lst(), s, DOUBLE).cdf([0, 1.1]) == close(peer.cdf([0, 1.1]))
    arrivals = law_from_transform(law.lst(2 - 2 * z), z, DOUBLE)
    mixed = integrate.quad(
        lambda t: stats.poisson.pmf(30, 2 * t) * peer.pdf(t), 0, 60, epsabs=0, points=[2, 5, 15]
    )
    assert arrivals.pmf(30) == pytest.approx(mixed[0], rel=1e-8)


@pytest.mark.parametrize(
    "peer",
    [
        stats.gamma(2.5, loc=1, scale=2),
        stats.lognorm(s=0.7, scale=2),
        stats.pareto(4.5, scale=2),
        stats.invgauss(0.5, scale=3),
        stats.rayleigh(scale=2),
        stats.halfnorm(),
        stats.triang(0.3, loc=1, scale=2),
        stats.fisk(4.5),
    ],
    ids=lambda peer: peer.dist.name,
)
def test_scipy_distributions(peer):
    law = as_law(peer, "service")
    assert [law.mean(), law.var(), law.sf(2.5)] == close([peer.mean(), peer.var(), peer.sf(2.5)])
    expected = integrate.quad(
        lambda t: math.exp(-t) * peer.pdf(t),
        peer.support()[0],
        50,
        points=[1.6, 3],
        epsabs=1e-14,
        epsrel=1e-13,
    )
    assert law.lst(1) == close(expected[0])
    rate = round(0.5 / peer.mean(), 2)
    assert waiting(peer, rate).mean() == close(rate * peer.moment(2) / (2 - 2 * rate * peer.mean()))


@pytest.mark.parametrize(
    "peer",
    [
        stats.poisson(3),
        stats.binom(9, 0.3),
        stats.nbinom(2, 0.4),
        stats.randint(2, 7),
        stats.logser(0.6),
    ],
    ids=lambda peer: peer.dist.name,
)
def test_discrete_scipy_distributions(peer):
    law, k = as_law(peer, "service", discrete=True), np.arange(200)
    assert [law.mean(), law.var()] == close([peer.mean(), peer.var()])
    assert law.pmf(k[:12]) == close(peer.pmf(k[:12]))
    assert law.pgf(0.5) == close(peer.pmf(k) @ 0.5**k)


def test_heavy_tails_have_infinite_moments():
    for peer in (stats.pareto(1.5), stats.fisk(2)):
        assert as_law(peer, "service").moment([1, 2]) == close([peer.mean(), math.inf])
        assert waiting(peer, 0.1).mean() == math.inf
    with pytest.raises(sq.ModelError, match="0 or above"):
        as_law(stats.norm(), "service")


def test_a_law_known_in_doubles_gives_no_false_digits():
    law = waiting(stats.truncexpon(50), 0.5)  # exponential, as far as doubles can tell
    assert law.sf(2) == close(0.5 * math.exp(-1))
    with pytest.raises(sq.PrecisionError):
        law.sf(60)
    with pytest.raises(sq.PrecisionError):
        waiting(stats.halfnorm(), 0.5, Mode(digits=30)).mean()


@pytest.mark.parametrize(
    "service",
    [
        sq.Uniform(0.5, 1.5),
        sq.Gamma(7.5, 20) + 0.5,
        sq.mixture([0.5, 0.25, 0.25], [sq.Exponential(3), 0.5, 1.5]),
    ],
    ids=["uniform", "delayed", "mixed"],
)
def test_waiting_at_a_kink_solves_its_integral_equation(service):
    """P(W <= t) = 1 - load + rate * the integral of P(W <= t - u) P(B > u) du."""
    law, (nodes, weights) = waiting(service, 0.7), np.polynomial.legendre.leggauss(12)
    u = (np.arange(3)[:, None] + (1 + nodes) / 2) / 2
    integral = (law.cdf(1.5 - u) * service.sf(u) * weights).sum() / 4
    assert law.cdf(1.5) == close(1 - 0.7 * service.mean() + 0.7 * integral)


def test_limits_at_zero_survive_cancellation():
    law = sq.from_lst((3.0 + s - sympy.sqrt((3 + s) ** 2 - 8)) / 2)  # a busy period of M/M/1
    assert [law.cdf(0), law.pdf(0)] == close([0, 2])
    assert sq.from_lst((1 + 1.0 * s) ** -0.1).pdf(0) == math.inf


def test_scipy_laws_that_are_hard_to_integrate():
    law = as_law(stats.beta(0.5, 0.5, loc=1), "service")
    assert [law.mean(), law.var()] == close([1.5, 0.125])
    zeta = special.zeta(1.5) / special.zeta(2.5)
    assert as_law(stats.zipf(2.5), "batch", discrete=True).moment([1, 2]) == close([zeta, math.inf])


def test_pieces_with_poles_right_of_the_axis():
    """What is left of a time 1 after an exponential clock rings: its transform reads 0/0 at 3."""
    rest = 3 * (sympy.exp(-s) - sympy.exp(-3)) / ((3 - s) * (1 - sympy.exp(-3)))
    t = np.array([0.25, 0.999, 1, 6])
    density = np.where(t < 1, 3 * np.exp(-3 * (1 - t)) / -math.expm1(-3), 0)
    assert law_from_transform(rest, s, DOUBLE).pdf(t[:2]) == close(density[:2])
    later = law_from_transform(rest * sq.Gamma(2.5, 1).lst(), s, DOUBLE)

    def tail(time):
        def integrand(u):
            return 3 * math.exp(3 * u - 3) / -math.expm1(-3) * special.gammaincc(2.5, time - u)

        return integrate.quad(integrand, 0, 1, epsrel=1e-13)[0]

    assert later.sf([1, 6, 40]) == close([tail(time) for time in (1, 6, 40)])


@pytest.mark.parametrize("kind", ["atoms", "uniform"])
def test_waiting_with_delays_that_share_no_step(kind):
    short, long = 1 / 3, math.sqrt(0.6)
    service = sq.mixture([0.5, 0.5], [short, long]) if kind == "atoms" else sq.Uniform(short, long)
    t = 2 * short + long
    kinks = [t - i * short - j * long for i in range(5) for j in range(2)]
    knots = np.unique(np.clip([0, short, long, *kinks], 0, long).round(14))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(knots)[:, None] / 2
    u, law = knots[:-1, None] + halves * (1 + nodes), waiting(service, 1.5)
    integral = (law.cdf(t - u) * service.sf(u) * weights * halves).sum()
    assert law.cdf(t) == close(1 - 1.5 * service.mean() + 1.5 * integral)


def test_busy_period_whose_first_piece_has_a_branch_point():
    n = np.arange(1, 40)
    density = stats.poisson.pmf(n - 1, 0.5 * 3) / n @ stats.irwinhall.pdf(3 / 2, n) / 2
    assert busy(sq.Uniform(0, 2), 0.5).pdf(3) == close(density)


def test_a_staircase_too_long_to_follow_is_refused_not_smoothed():
    with pytest.raises(sq.PrecisionError):
        (sq.Geometric(0.001) + sq.Exponential(3)).cdf(5000.5)


def test_derivatives_of_an_inverse_transform():
    a, t = sq.rates("a t")
    node = law_from_transform(sq.Gamma(1.5, a).lst(), s, EXACT).sf(t)
    for symbols in ([a], [t], [t, t], [t, a]):
        formula = sympy.uppergamma(sympy.Rational(3, 2), a * t) / sympy.gamma(sympy.Rational(3, 2))
        expected = float(formula.diff(*symbols).subs({a: 2, t: 3}))
        assert float(sq.evaluate(node.diff(*symbols), {a: 2, t: 3})) == close(expected)


def test_implicit_pgf_with_gaps():
    x, n = sympy.Dummy(), np.arange(1, 9)
    fives = implicit_transform(z**5 * sympy.exp((x - 1) / 2), x, "N")
    borel = stats.poisson.pmf(n - 1, n / 2) / n
    assert law_from_transform(fives, z, DOUBLE).pmf(5 * n) == close(borel)


def test_low_priority_wait_before_its_first_kinks():
    """Splitting off the delays agrees with the plain series, where that converges too."""
    x, high, low = sympy.Dummy(), sympy.Rational(3, 10), sympy.Rational(2, 5)
    ahead = implicit_transform(sq.Uniform(0.5, 1.5).lst(s + high - high * x), x, "G")
    delay = s + high - high * ahead
    transform = delay * 21 / (50 * (s - low + low * sq.Deterministic(0.7).lst(delay)))
    plain, times = Inverter(transform), {0: flint.fmpq(17, 20)}
    expected = plain._refined(plain._whole, "cdf", times, Accuracy.of(DOUBLE), math.inf)[0]
    assert law_from_transform(transform, s, DOUBLE).cdf(0.85) == close(float(expected))


def test_a_probability_out_of_range_is_an_error():
    with pytest.raises(sq.ModelError, match="no law"):
        law_from_transform(2 * sympy.exp(-s) - sympy.exp(-2 * s), s, DOUBLE).cdf(1.5)
