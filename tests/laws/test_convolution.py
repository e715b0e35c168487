"""Sums with a chain's law in doubles, against the integrals of a known density."""

import math

import pytest
from scipy import special

import symq as sq

CHAIN = sq.Chain(lambda n: [(1, 1.0)] * (n == 0), 0)
# Exponential with rate 1, but known in numbers only.
WAIT = CHAIN.passage_time(0, lambda n: n == 1)


def gamma_density(shape, t):
    return t ** (shape - 1) * math.exp(-t) / special.gamma(shape)


@pytest.mark.parametrize("shape", [0.01, 0.1, 0.5, 2.5])
def test_a_density_that_may_be_infinite_at_its_start(shape):
    assert (WAIT + sq.Gamma(shape, 1)).pdf(1.0) == pytest.approx(gamma_density(shape + 1, 1), 1e-10)


def test_the_atoms_of_a_mixture_count():
    law = WAIT + sq.mixture([0.5, 0.5], [sq.Gamma(2.5, 1), sq.Deterministic(0.5)])
    assert law.pdf(1.0) == pytest.approx((gamma_density(3.5, 1) + math.exp(-0.5)) / 2, 1e-10)
    law = sq.mixture([0.5, 0.5], [WAIT, sq.Deterministic(0.5)]) + sq.Gamma(2.5, 1)
    expected = (special.gammainc(3.5, 1) + special.gammainc(2.5, 0.5)) / 2
    assert law.cdf(1.0) == pytest.approx(expected, 1e-10)


def test_other_atoms_are_refused_and_the_remedy_counts_them():
    busy = sq.models.Queue(arrivals=0.5, service=sq.Deterministic(1)).solve(exact=True).busy_period
    with pytest.raises(sq.PrecisionError, match="with exact=True"):
        (WAIT + busy).pdf(2.5)
    exact = CHAIN.passage_time(0, lambda n: n == 1, exact=True) + busy
    # Borel's law has the masses exp(−1/2) at 1 and exp(−1) / 2 at 2.
    expected = math.exp(-0.5 - 1.5) + math.exp(-1 - 0.5) / 2
    assert float(sq.evaluate(exact.pdf(2.5), {})) == pytest.approx(expected, 1e-10)
