"""Quantiles are right, and cost few values of the cdf."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from pytest import approx
from scipy import stats

import symq as sq
from symq.laws import quantiles
from symq.laws.public import distribution_of

Queue = sq.models.Queue
LEVELS = [1e-12, 0.01, 0.3, 0.6, 0.95, 0.999999]
HALF = Fraction(1, 2)


@pytest.fixture
def asked(monkeypatch):
    """The points at which searches take a value of the cdf or of the tail."""
    points, probability = [], quantiles._Quantile._probability

    def counted(self, name, x):
        points.append(x)
        return probability(self, name, x)

    monkeypatch.setattr(quantiles._Quantile, "_probability", counted)
    return points


@pytest.fixture
def ppf(asked):
    def within_budget(law, q):
        asked.clear()
        x = law.ppf(q)
        assert len(asked) <= 20
        return x

    return within_budget


def mm1(arrivals, service):
    return sq.Chain(lambda n: [(n + 1, arrivals), (max(n - 1, 0), service)], 0)


def births(count, **mode):
    return sq.Chain(lambda n: [(min(n + 1, count), 2)], 0).passage_time(
        0, lambda n: n == count, **mode
    )


KNOWN = {
    "gamma": (lambda: sq.Gamma(0.1, 1e6), stats.gamma(0.1, scale=1e-6)),
    "narrow gamma": (lambda: sq.Gamma(900.5, 1.0), stats.gamma(900.5)),
    "exact gamma": (lambda: sq.Gamma(5 * HALF, 3), stats.gamma(2.5, scale=1 / 3)),
    "lognormal": (lambda: sq.Lognormal(0, 10.0), stats.lognorm(10)),
    "bounded": (lambda: sq.mixture([1.0], [stats.beta(2, 3)]), stats.beta(2, 3)),
    "sum": (lambda: sq.Uniform(0, 1.0) + sq.Uniform(1, 2.0), stats.triang(0.5, 1, 2)),
    "passage": (lambda: births(30), stats.gamma(30, scale=0.5)),
    "no mean": (lambda: sq.from_lst(sympy.exp(-sympy.sqrt(2 * sq.s))), stats.levy()),
    "level": (lambda: mm1(0.999, 1).solve().level, stats.geom(0.001, loc=-1)),
    "exact level": (lambda: mm1(HALF, 1).solve().level, stats.geom(0.5, loc=-1)),
    "count": (lambda: sq.NegativeBinomial(5, 0.01), stats.nbinom(5, 0.01, loc=5)),
    "poisson": (lambda: sq.mixture([1.0], [stats.poisson(1000)]), stats.poisson(1000)),
}


@pytest.mark.parametrize("name", KNOWN)
def test_against_scipy(name, ppf):
    build, peer = KNOWN[name]
    law = build()
    wanted = [*peer.ppf(LEVELS[:-1]), peer.isf(1e-6)]
    assert [float(ppf(law, q)) for q in LEVELS] == approx(wanted, rel=1e-10, abs=0)
    assert np.array(law.ppf([LEVELS]), dtype=float) == approx(np.array([wanted]), rel=1e-10, abs=0)


@pytest.mark.parametrize("digits", [20, 100])
@pytest.mark.parametrize("q", [Fraction(1, 10**40), HALF, 1 - Fraction(1, 10**40)])
def test_every_digit(q, digits, ppf):
    found = ppf(births(3, digits=digits), q)
    with mpmath.workdps(digits + 60):
        x, margin = mpmath.mpf(found), mpmath.mpf(10) ** -digits
        less, more = (mpmath.gammainc(3, 0, 2 * x * (1 + d)) / 2 for d in (-margin, margin))
        assert less < mpmath.mpf(q.numerator) / q.denominator < more


def test_a_level_that_the_plot_cannot_resolve(ppf):
    stay = Queue(arrivals=1, service=2, capacity=5).solve(exact=True).sojourn_time
    # Of those let in, 16/31 find the server free, and leave at rate 2.
    assert float(ppf(stay, 1e-30)) == approx(31 / 32 * 1e-30, rel=1e-14, abs=0)


def test_far_tail_of_a_count(ppf):
    assert ppf(mm1(0.999, 1).solve().level, 1 - Fraction(1, 10**15)) == math.floor(
        math.log(1e-15) / math.log(0.999)
    )


def test_counts_come_back_from_their_cdf(ppf):
    law = sq.NegativeBinomial(3, 0.3)
    assert [ppf(law, law.cdf(k)) for k in range(3, 80)] == list(range(3, 80))


def test_a_tie_with_the_top_of_a_jump_gives_its_atom(ppf):
    atoms = [k * k / 7 for k in range(1, 21)]
    law = sq.mixture([0.05] * 20, atoms)
    assert [ppf(law, k / 20) for k in range(1, 20)] == atoms[:-1]
    assert [ppf(law, k / 20 + 1e-9) for k in range(1, 20)] == atoms[1:]


@pytest.mark.parametrize("share", [0.9, Fraction(1, 3)])
def test_a_flat_stretch_gives_its_left_end(share, ppf):
    rest = 0.1 if share == 0.9 else 1 - share
    law = sq.mixture([share, rest], [sq.Uniform(0, 1), sq.Uniform(5, 6)])
    assert float(ppf(law, share)) == 1
    assert float(ppf(law, share + rest / 1000)) == approx(5.001, rel=1e-12)


def test_a_plateau_between_two_scales(ppf):
    x = float(ppf(sq.Hyperexponential([HALF, HALF], [1, 10**6]), HALF))
    assert math.exp(-1e6 * x) == approx(-math.expm1(-x), rel=1e-12, abs=0)


def test_atoms_and_kinks_of_a_transform(ppf):
    queue = Queue(arrivals=0.5, service=sq.Deterministic(1)).solve()
    assert ppf(queue.waiting_time, 0.5) == 0
    # Erlang's formula: below one service time the cdf is (1 − ρ) exp(λx).
    assert ppf(queue.waiting_time, 0.7) == approx(2 * math.log(1.4), rel=1e-12)
    borel = np.cumsum([stats.poisson.pmf(k - 1, k / 2) / k for k in range(1, 100)])
    for q in LEVELS:
        assert ppf(queue.busy_period, q) == 1 + np.searchsorted(borel, q)


@pytest.mark.parametrize("seed", range(30))
def test_random_mixtures(seed, ppf):
    random = np.random.default_rng(seed)
    atom, left, width, shape, scale = 10 ** random.uniform(-1, 2, 5)
    parts = [atom, sq.Uniform(left, left + width), sq.Gamma(shape, shape / scale)]
    law = sq.mixture([0.2, 0.3, 0.5], parts)

    def cdf(x):
        smooth = 0.5 * stats.gamma.cdf(x, shape, scale=scale / shape)
        return 0.2 * (x >= atom) + 0.3 * stats.uniform.cdf(x, left, width) + smooth

    for q in [1e-4, *random.random(3), 0.99]:
        x = ppf(law, q)
        assert cdf(x * (1 - 1e-10)) < q <= cdf(x * (1 + 1e-10))


def test_a_large_call_centre_is_not_asked_about_long_waits(ppf, asked):
    servers, arrivals, impatience = 1000, 1050, 0.5
    queue = Queue(arrivals=arrivals, service=1, servers=servers, impatience_rate=impatience)
    x = ppf(queue.solve().waiting_time, 0.95)
    assert 0 < max(asked) < 2 * x

    # The offered wait has the density exp(λ(1 − exp(−θt))/θ − ct), up to a factor.
    def served(t):
        return mpmath.exp(
            -arrivals * mpmath.expm1(-impatience * t) / impatience - (servers + impatience) * t
        )

    at_once = stats.poisson.cdf(servers - 1, arrivals) / stats.poisson.pmf(servers - 1, arrivals)
    early, late = (
        arrivals * mpmath.quad(served, np.linspace(*ends, 9)) for ends in ((0, x), (x, 1))
    )
    assert float(late / (at_once + early + late)) == approx(0.05, rel=1e-9)


def test_a_level_just_below_the_chance_of_ending(ppf):
    steps = [(1, Fraction(2, 3)), (-1, Fraction(1, 3))]
    walk = sq.Chain(lambda n: [(max(n + d, 0), p) for d, p in steps], 0, time="discrete")
    law = walk.passage_time(1, lambda n: n == 0, exact=True)
    catalan = np.cumsum([math.comb(2 * k, k) / (k + 1) * (2 / 9) ** k / 3 for k in range(200)])
    for q in (0.4, 0.49999, 0.499999999):
        assert ppf(law, q) == 2 * np.searchsorted(catalan, q) + 1


def test_a_step_past_the_limit_on_work_is_taken_back():
    def cdf(name, k):
        if k > 100:
            raise sq.LimitError("Too far.")
        return stats.poisson.cdf(int(k), 50)

    misleading = distribution_of(sq.Geometric(1e-6))
    assert quantiles.search(misleading, sympy.Rational(2, 5), cdf) == stats.poisson.ppf(0.4, 50)


@pytest.mark.parametrize("part", [sq.Exponential(1), sq.Geometric(0.5)])
def test_a_level_on_a_plateau_warns_and_its_neighbours_enclose_it(part):
    law = sq.mixture([0.5, 0.5], [part, part + 100])
    with pytest.warns(sq.SymqWarning, match="within rounding"):
        law.ppf(0.5)
    assert law.ppf(0.5 - 1e-6) < 100 < law.ppf(0.5 + 1e-6)
