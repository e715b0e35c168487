"""What every law promises, on one law of each kind."""

import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy import integrate, stats

import symq as sq

MM1 = sq.models.Queue(arrivals=1.5, service=2.5)
WALK = sq.Chain(lambda n: [(n + 1, 1.5), (max(n - 1, 0), 2.5)], 0)
DEATHS = sq.Chain(lambda n: [(max(n - 1, 0), 2.0)], 3)
POISSON = sq.from_pgf(sympy.exp(1.5 * (sq.z - 1)))
TIMES = {
    "exponential": (sq.Exponential(2.5), stats.expon(scale=0.4)),
    "erlang": (sq.Erlang(3, 2), stats.gamma(3, scale=0.5)),
    "gamma": (sq.Gamma(0.6, 2), stats.gamma(0.6, scale=0.5)),
    "uniform": (sq.Uniform(0.5, 2), stats.uniform(0.5, 1.5)),
    "weibull": (sq.Weibull(1.7, 2), stats.weibull_min(1.7, scale=2)),
    "lognormal": (sq.Lognormal(-0.3, 0.8), stats.lognorm(0.8, scale=math.exp(-0.3))),
    "matrix": (sq.PhaseType([1, 0], [[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
    "shift": (sq.Exponential(1) + 0.75, stats.expon(0.75)),
    "gamma sum": (sq.Gamma(0.7, 2) + sq.Gamma(1.6, 2), stats.gamma(2.3, scale=0.5)),
    "uniform sum": (sq.Uniform(0, 1) + sq.Uniform(0, 1), stats.triang(0.5, scale=2)),
    "transform": (sq.from_lst((1 + 0.5 * sq.s) ** -1.5), stats.gamma(1.5, scale=0.5)),
    "mixture": (
        sq.mixture([0.75, 0.25], [sq.Uniform(0, 3), sq.Uniform(3, 4)]),
        stats.uniform(0, 4),
    ),
    "passage": (DEATHS.passage_time(3, lambda n: n == 0), stats.gamma(3, scale=0.5)),
    "sojourn": (MM1.solve().sojourn_time, stats.expon()),
}
COUNTS = {
    "geometric": (sq.Geometric(0.3), stats.geom(0.3)),
    "from zero": (sq.Geometric(0.3, start=0), stats.geom(0.3, loc=-1)),
    "stages": (sq.NegativeBinomial(3, 0.4), stats.nbinom(3, 0.4, loc=3)),
    "matrix": (sq.Geometric(0.4) + sq.Geometric(0.4), stats.nbinom(2, 0.4, loc=2)),
    "shift": (sq.Geometric(0.3) + 4, stats.geom(0.3, loc=4)),
    "transform": (sq.from_pgf(sympy.exp(3.5 * (sq.z - 1))), stats.poisson(3.5)),
    "sum": (sq.Geometric(0.4, start=0) + sq.Geometric(0.4, start=0), stats.nbinom(2, 0.4)),
    "convolution": (POISSON + POISSON, stats.poisson(3)),
    "level": (WALK.solve().level, stats.geom(0.4, loc=-1)),
}
ALL = {**TIMES, **{f"discrete {name}": pair for name, pair in COUNTS.items()}}


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ALL)
def test_agrees_with_scipy(name):
    law, peer = ALL[name]
    x = np.array([[-1, 0.001, 0.5], [1, 1.25, 2], [7, 40, math.inf]])
    assert law.cdf(x) == close(peer.cdf(x))
    assert law.sf(x) == close(peer.sf(x))
    density = "pdf" if name in TIMES else "pmf"
    finite = x.ravel()[:-1]
    assert getattr(law, density)(finite) == close(getattr(peer, density)(finite))
    assert [law.mean(), law.var(), law.std()] == close([peer.mean(), peer.var(), peer.std()])
    assert law.moment(3) == close(peer.moment(3))
    assert law.ppf([1e-9, 0.3, 0.99]) == close(peer.ppf([1e-9, 0.3, 0.99]))
    assert {type(law.mean()), type(law.cdf(1)), type(law.sf(Fraction(4, 3)))} == {float}


@pytest.mark.parametrize("name", TIMES)
def test_lst_is_the_integral(name):
    law, peer = TIMES[name]
    low, high = peer.support()
    for point in (0.7, 0.5 + 2j):
        expected = integrate.quad(
            lambda x, point=point: np.exp(-point * x) * peer.pdf(x),
            low,
            min(high, 80),
            points=[1],
            complex_func=True,
            epsabs=1e-12,
            limit=200,
        )[0]
        assert law.lst(point) == pytest.approx(expected, rel=1e-8)
    assert law.lst(0) == 1


@pytest.mark.parametrize("name", COUNTS)
def test_pgf_and_factorial_moments_are_the_sums(name):
    law, peer = COUNTS[name]
    k = np.arange(400)
    assert law.pgf([0.5, -0.25]) == close([peer.pmf(k) @ x**k for x in (0.5, -0.25)])
    assert law.factorial_moment(3) == close(peer.pmf(k) @ (k * (k - 1) * (k - 2)))
    assert list(law.ppf(law.cdf([5, 6, 9]))) == [5, 6, 9]


@pytest.mark.parametrize("name", ALL)
def test_draws_pickles_and_prints(name):
    law, peer = ALL[name]
    draws = law.rvs((20, 50), random_state=1)
    assert draws.shape == (20, 50)
    assert abs(draws.mean() - peer.mean()) < 4 * peer.std() / math.sqrt(1000)
    assert draws.std() == pytest.approx(peer.std(), rel=0.2)
    assert pickle.loads(pickle.dumps(law)).sf(1.5) == law.sf(1.5)
    assert " at 0x" not in repr(law)
    assert law._repr_latex_().startswith("$")


def test_the_type_decides_the_result():
    assert sq.Exponential(Fraction(1, 2)).sf(0.2) == sympy.exp(-sympy.Rational(1, 10))
    assert sq.Exponential(0.5).lst() == 1 / (1 + 2 * sq.s)
    mu, t = sq.rates("mu t")
    law = sq.Erlang(2, mu)
    assert law.parameters == (mu,)
    assert law.sf(t) == (1 + mu * t) * sympy.exp(-mu * t)
    assert type(law.subs({"mu": 4}).mean()) is float
    assert law.subs({mu: Fraction(4)}).mean() == sympy.S.Half
    assert (sq.Exponential(2) + Fraction(1, 3)).mean() == sympy.Rational(5, 6)
    assert (mu + sq.Exponential(2)).mean() == mu + sympy.S.Half


def test_quantiles_in_both_tails_and_at_atoms():
    law = sq.Hypoexponential([1, 2])  # its cdf is (1 - exp(-t))^2
    assert law.ppf(1e-200) == close(1e-100)
    assert law.ppf(0.999999999999) == close(-math.log(0.5e-12))
    steps = sq.mixture([0.25, 0.25, 0.5], [0, 0.3, sq.Uniform(1, 2)])
    assert list(steps.ppf([0.1, 0.25, 0.4, 0.5, 0.75, 1])) == [0, 0, 0.3, 0.3, 1.5, 2]


def test_a_float_near_an_edge_means_its_decimal_text():
    assert sq.Uniform(0, 0.3).sf(0.299999999997) == close(1e-11)
    assert (sq.Exponential(1) + 0.1).cdf(0.100000000001) == close(1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.Exponential(0), "rate is 0"),
        (lambda: sq.Exponential("mu"), "never evaluated"),
        (lambda: sq.Erlang(2.5, 1), "whole number"),
        (lambda: sq.Uniform(2, 1), "high − low"),
        (lambda: sq.Geometric(1.5), "above 1"),
        (lambda: sq.Deterministic(0.5).pgf(), "no whole number"),
        (lambda: sq.Exponential(1).moment(-1), "whole number"),
        (lambda: sq.Exponential(1).ppf(1.5), "from 0 to 1"),
        (lambda: sq.Exponential(1).cdf(math.nan), "NaN"),
        (lambda: sq.Exponential(1) + -1, "negative"),
        (lambda: sq.Exponential(sq.rates("mu")).rvs(3), "values for mu"),
        (lambda: sq.Exponential(sq.rates("mu")).subs({"nu": 1}), "no parameter 'nu'"),
        (lambda: sq.Exponential(sq.s), "transform variable"),
        (lambda: sq.Uniform(sq.rates("a"), sympy.Symbol("a") + 1), "both called"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_plots_are_labelled(monkeypatch):
    from matplotlib import pyplot

    assert sq.Geometric(0.3).plot().get_ylabel() == "$P(X = k)$"
    ax = pyplot.subplots()[1]
    assert sq.Erlang(2, 1).plot(ax) is ax
    t, density = ax.lines[0].get_data()
    assert density == close(t * np.exp(-t))
    assert "leq" in sq.Deterministic(2).plot().get_ylabel()
    pyplot.close("all")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(sq.SymqError, match=r"symq\[plot\]"):
        sq.Erlang(2, 1).plot()


def test_building_laws_loads_neither_scipy_nor_matplotlib():
    code = (
        "import sys, symq as sq; (sq.Erlang(2, 1) + sq.Uniform(0, 1)).var();"
        "assert not {'scipy', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_exact_sum_of_counts_is_their_convolution():
    a, b = sq.rates("a b")
    total = sq.from_pgf(sympy.exp(a * (sq.z - 1))) + sq.from_pgf(sympy.exp(b * (sq.z - 1)))
    for kind in ("pmf", "cdf", "sf"):
        found = sq.evaluate(getattr(total, kind)(3), {a: 1.5, b: 1})
        assert float(found) == close(getattr(stats.poisson(2.5), kind)(3))


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        (sq.Erlang, lambda x: (2, x)),
        (sq.Deterministic, lambda x: (x,)),
        (sq.Geometric, lambda x: (x,)),
        (sq.PhaseType, lambda x: ([1], [[-x]])),
    ],
)
def test_a_users_subclass_stays_one_at_values(family, arguments):
    class Service(family):
        def __init__(self, *given):
            super().__init__(*given)
            self.cost = 3 * self.mean()

    x = sq.probabilities("x")
    law, plain = Service(*arguments(x)).subs({x: 0.25}), family(*arguments(0.25))
    assert type(law) is Service and repr(law) == repr(plain).replace(family.__name__, "Service")
    assert float(law.cost) == 3 * plain.mean() and type(law.mean()) is float


class Repair(sq.Exponential):
    def __init__(self, rate, crew):
        super().__init__(rate)
        self.crew = crew


def test_a_users_subclass_comes_back_from_specialize():
    B, own = sq.General("B"), Repair(2, "night")
    for law in (sq.specialize(B, {B: own}), sq.specialize(own, {B: 1}), own + 0):
        for same in (law, pickle.loads(pickle.dumps(law))):
            assert (type(same), same.crew, float(same.mean())) == (Repair, "night", 0.5)
    assert repr(own + sq.Uniform(0, 1)) == "Repair(2) + Uniform(0, 1)"
    assert "Repair(2)" in repr(sq.specialize(sq.models.Queue(arrivals=1, service=B), {B: own}))
