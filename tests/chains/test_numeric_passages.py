"""Passage times and hitting probabilities in numbers."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy
from small_queues import close, infinite_servers, me21, mm1
from sympy import Rational

import symq as sq


def empty(n, *_):
    return n == 0


def busy_density(arrival, t):
    """The density of the M/M/1 busy period, at a service rate of 1."""
    root = mpmath.sqrt(arrival)
    return mpmath.besseli(1, 2 * root * t) * mpmath.exp(-(1 + arrival) * t) / (root * t)


def test_the_busy_period_is_a_whole_law():
    law = mm1(0.5).passage_time(1, empty)
    assert (law.mean(), law.var(), law.moment(3)) == pytest.approx((2, 12, 288), rel=1e-12)
    s = np.array([0, 0.3, 40, 1 + 5j, -0.05])
    assert law.lst(s) == pytest.approx(1.5 + s - np.sqrt((1.5 + s) ** 2 - 2), rel=1e-11)
    with mpmath.workdps(45):
        half = mpmath.mpf(0.5)
        for t in (1e-9, 0.7, 30, 3000):
            assert close(law.pdf(t), busy_density(half, mpmath.mpf(t)))
        early = mpmath.quad(lambda t: busy_density(half, t), [0, 2])
        far = mpmath.quad(lambda t: 1e20 * busy_density(half, t), [500, 600, 800, 1500]) / 1e20
        assert close(law.cdf(2), early) and close(law.sf(500), far)
        precise = mm1(0.5).passage_time(1, empty, digits=35)
        assert close(precise.cdf(2), early, 1e-34)
    assert law.ppf(float(early)) == pytest.approx(2, rel=1e-10)
    assert close(precise.lst(1), (5 - sympy.sqrt(17)) / 2, 1e-34)
    assert pickle.loads(pickle.dumps(law)).sf(2) == law.sf(2)


@pytest.mark.parametrize("load", [0.8, 0.999999999999])
def test_busy_period_moments_in_heavy_traffic(load):
    law, idle = me21(load).passage_time((1, 0), empty), 1 - Rational(str(load))
    assert close(law.mean(), 1 / idle)
    assert close(law.moment(2), Rational(3, 2) / idle**3)
    assert close(law.moment(3), 3 / idle**4 + 3 * (1 - idle) * Rational(9, 4) / idle**5)


def test_far_times_in_heavy_traffic():
    law = mm1(0.9999).passage_time(1, empty)
    with mpmath.workdps(30):
        assert close(law.pdf(1e9), busy_density(mpmath.mpf("0.9999"), 10**9))
        law = mm1(0.9).passage_time(1, empty)
        assert close(law.pdf(2e5), busy_density(mpmath.mpf("0.9"), 2 * 10**5))  # about 1e-237
        assert law.sf(1e9) == law.pdf(1e9) == 0
        precise = mm1(0.5).passage_time(1, empty, digits=15)
        assert abs(precise.pdf(10**7) / busy_density(mpmath.mpf(0.5), 10**7) - 1) < 1e-14


def test_a_phase_in_which_the_level_is_stuck():
    def rule(n, phase):
        if phase == "working":
            return [((n + 1, phase), 1), ((max(n - 1, 0), phase), 2), ((n + 1, "high"), 0.5)]
        return [((n - 1, "low") if phase == "high" else (n + 1, "high"), 1)]

    chance = sq.Chain(rule, (0, "working")).hitting_probability((1, "working"), empty)
    assert close(chance, (7 - sympy.sqrt(17)) / 4)


def test_infinite_means_and_defective_laws():
    critical, overloaded = (mm1(load).passage_time(1, empty) for load in (1, 2))
    assert critical.mean() == critical.var() == overloaded.moment(2) == math.inf
    assert close(critical.sf(3), sympy.exp(-6) * (sympy.besseli(0, 6) + sympy.besseli(1, 6)))
    assert (overloaded.cdf(1e4), overloaded.sf(1e4)) == pytest.approx((0.5, 0.5), rel=1e-10)
    assert overloaded.lst(0) == pytest.approx(0.5, rel=1e-12)
    assert close(mm1(2).passage_time(1, empty, digits=20).lst(0), Rational(1, 2), 1e-19)
    assert overloaded.ppf(0.6) == math.inf > overloaded.ppf(0.4)
    with pytest.raises(sq.ModelError, match="never end"):
        overloaded.rvs(3)


@pytest.mark.parametrize("digits", [None, 30])
def test_hitting_probabilities(digits):
    tolerance = 1e-29 if digits else 1e-10
    for load, start, expected in (
        (0.5, 3, 1),
        (1, 3, 1),
        (1.000000000001, 3, Rational(10**12, 10**12 + 1) ** 3),
        (10, 200, Rational(1, 10**200)),
    ):
        assert close(
            mm1(load).hitting_probability(start, empty, digits=digits), expected, tolerance
        )
    ruin = mm1(0.1).hitting_probability(1, lambda n: n == 250, before=empty, digits=digits)
    assert close(ruin, Rational(9, 10**250 - 1), tolerance)


def test_a_stiff_finite_passage_with_an_atom():
    chain = sq.Chain.from_matrix([[-1e6, 1e6, 0], [1e6, -1000000.000001, 1e-6], [0, 0, 0]])
    law = chain.passage_time({0: 0.75, 2: 0.25}, lambda n: n == 2)
    with mpmath.workdps(60):
        slow = mpmath.mpf("1e-6")
        generator = mpmath.matrix([[-(10**6), 10**6], [10**6, -(10**6) - slow]])
        for t in (1e-7, 1, 1e6, 1e9):
            alive = mpmath.expm(generator * t)
            assert close(law.sf(t), 0.75 * (alive[0, 0] + alive[0, 1]))
            assert close(law.pdf(t), 0.75 * alive[0, 1] * slow)
    assert (law.cdf(0), law.ppf(0.2)) == (0.25, 0)
    assert law.mean() == pytest.approx(0.75 * (2e6 + 1e-6), rel=1e-13)


def test_a_long_passage_keeps_its_early_tail():
    law = sq.Chain(lambda n: [(n + 1, 1)], 0).passage_time(0, lambda n: n == 100)
    with mpmath.workdps(30):
        for t in (0.5, 100, 900):
            assert close(law.cdf(t), mpmath.gammainc(100, 0, t, regularized=True))
            assert close(law.sf(t), mpmath.gammainc(100, t, regularized=True))
    assert law.var() == pytest.approx(100, rel=1e-11)


@pytest.mark.parametrize("digits", [None, 20])
def test_discrete_time(digits):
    walk = sq.Chain(lambda n: [(n + 1, 0.3), (max(n - 1, 0), 0.7)], 0, time="discrete")
    law = walk.passage_time(1, empty, digits=digits)
    p, q = Rational(3, 10), Rational(7, 10)
    for k in (0, 1, 60):
        assert close(law.pmf(2 * k + 1), sympy.catalan(k) * p**k * q ** (k + 1))
        assert law.pmf(2 * k) == 0
    assert close(law.sf(2), p) and close(law.mean(), 1 / (q - p))
    variance = 4 * p * q / (q - p) ** 3
    assert close(law.var(), variance)
    assert close(law.factorial_moment(2), variance + Rational(25, 4) - Rational(5, 2))
    for z in (Rational(1, 2), -1, Rational(21, 20)):
        assert close(law.pgf(z), (1 - sympy.sqrt(1 - 4 * p * q * z * z)) / (2 * p * z))
    assert (law.pgf(0), law.ppf(0.75)) == (0, 3)
    assert digits or law.sf([10**9, 1]).tolist() == [0, pytest.approx(0.3)]


def test_a_target_that_every_level_leads_to():
    def rule(n, alive):
        yield (n + 1, alive), 5
        yield (max(n - 1, 0), alive), 1
        yield (n, False), 0.25

    law = sq.Chain(rule, (0, True)).passage_time((2, True), lambda n, alive: not alive)
    assert law.moment([1, 2, 5]) == pytest.approx([4, 32, 120 * 4**5], rel=1e-11)
    assert (law.sf(3), law.lst(1)) == pytest.approx((math.exp(-0.75), 0.2), rel=1e-11)


def test_level_dependent_passages():
    law = infinite_servers(3).passage_time(1, empty)
    assert law.mean() == pytest.approx(math.expm1(3) / 3, rel=1e-11)
    assert law.cdf(1e-8) == pytest.approx(1e-8, rel=1e-7)
    yule = sq.Chain(lambda n: [(n + 1, 2 * n), (n - 1, n)] if n else [], start=1)
    assert yule.hitting_probability(3, empty) == pytest.approx(1 / 8, rel=1e-11)
    extinction = yule.passage_time(1, empty)
    assert extinction.mean() == math.inf
    assert extinction.cdf(1) == pytest.approx((math.e - 1) / (2 * math.e - 1), rel=1e-10)
