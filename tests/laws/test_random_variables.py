"""The random variables of sympy.stats serve as laws."""

import pytest
import scipy.stats
import sympy
from pytest import approx
from sympy import stats

import symq as sq


def as_law(variable):
    return sq.mixture([1], [variable])


@pytest.mark.parametrize(
    "variable",
    [
        stats.Exponential("X", 2.5),
        stats.Gamma("X", 2.5, 3),
        stats.Erlang("X", 2, 3),
        stats.ChiSquared("X", 3),
        stats.Uniform("X", 1, 3),
        stats.Weibull("X", 2, 3),
        stats.Rayleigh("X", 2),
        stats.LogNormal("X", 0.5, 2),
        stats.Wald("X", 2, 3),
    ],
)
def test_the_density_is_sympys(variable):
    assert float(as_law(variable).pdf(2)) == approx(float(stats.density(variable)(2)), rel=1e-10)


@pytest.mark.parametrize(
    "variable",
    [stats.Geometric("X", 0.3), stats.NegativeBinomial("X", 3, 0.25), stats.Poisson("X", 2)],
)
def test_the_masses_are_sympys(variable):
    assert float(as_law(variable).pmf(2)) == approx(float(stats.density(variable)(2)), rel=1e-10)


def test_power_tails():
    assert as_law(stats.Lomax("X", 3, 4)).mean() == 2  # scale / (shape − 1)
    assert as_law(stats.Pareto("X", 1.5, 3)).mean() == 2.25  # shape · least / (shape − 1)


def test_a_rate_is_not_random():
    with pytest.raises(sq.ModelError, match="random variable X"):
        sq.Exponential(stats.Uniform("X", 1, 3))


def test_finitely_many_values():
    assert as_law(stats.Die("X", 6)).var() == sympy.Rational(35, 12)
    assert as_law(stats.FiniteRV("X", {1: 0.5, 2.5: 0.5})).mean() == 1.75
    assert as_law(stats.Binomial("X", 9, 0.3)).cdf(2) == approx(scipy.stats.binom(9, 0.3).cdf(2))


def test_in_models_and_sums():
    b = sq.rates("b")
    queue = sq.models.Queue(arrivals=0.25, service=stats.Uniform("X", 1, 1 + b))
    assert queue.parameters == (b,)
    assert queue.subs({b: 2}).solve().waiting_time.mean() == approx(13 / 12)  # Pollaczek–Khinchine
    floats = sq.models.Queue(arrivals=1, service=stats.Exponential("X", 2.0))
    assert floats.solve().system_size.mean() == approx(1)
    assert (stats.Exponential("X", b) + sq.Exponential(b)).var() == 2 / b**2
    assert as_law(stats.Poisson("X", b)).var() == b


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        (2 * stats.Exponential("X", 1), "function of random variables"),
        (stats.Exponential("X", stats.Uniform("Y", 1, 2)), "Compound"),
        (stats.Normal("X", 1, 1), "scipy.stats"),
        (stats.Uniform("X", -1, 1), "negative"),
        (stats.Rademacher("X"), "negative"),
    ],
)
def test_refusals(variable, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.models.Queue(arrivals=0.25, service=variable)
