"""A law's probabilities at one time, from values of its Laplace transform.

The trapezoidal rule on Bromwich's integral gives f(t) ≈ exp(A/2)/t · Σ' (−1)^k Re F((A + 2kπi)/2t),
with the first term halved, and Euler summation averages the partial sums. It suits a law with no
kinks, and a transform F that is costly. In a far tail f is first multiplied by exp(θt), so that its
value there is no longer small. Source: Abate and Whitt, "Numerical inversion of Laplace transforms
of probability distributions" (1995).
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from flint import acb, arb

from symq.numerics.floating.arithmetic import Arithmetic, Real
from symq.numerics.floating.refiner import Bounded

__all__ = ["best_tilt", "invert"]

_GOLDEN = 0.382


def invert(
    ar: Arithmetic, transform: Callable[[acb], Bounded], time: arb, tilt: Real, bound: Real
) -> Bounded:
    """f(time) from the transform of f, where f(t)·exp(tilt·t) ≤ bound at all later times.

    The error is about 2^(−bits/2) of bound·exp(−tilt·time). ``ar`` is a multiprecision one.
    """
    damping, count = arb(0.55 * ar.bits * math.log(2)), ar.bits // 3
    terms, rounding = [], arb(0)
    for k in range(2 * count + count // 4 + 1):
        sample = transform((acb(damping / 2, k * arb.pi()) / time - tilt).mid())
        terms.append((sample.value.real * (-1) ** k / (1 if k else 2)).mid())
        rounding += sample.error
    scale = (damping / 2).exp() / time
    sums = np.cumsum(terms) * scale
    weights = ar.read([math.comb(count, k) for k in range(count + 1)]) / 2**count
    shorter, value = (
        ar.dot(weights, sums[at : at + count + 1]) for at in (count, count + count // 4)
    )
    error = 4 * abs(value - shorter) + rounding * scale + 2 * (-damping).exp() * bound
    undone = (-tilt * time).exp()
    return Bounded(value * undone, (error + abs(value) * tilt * time * ar.eps) * undone)


def best_tilt(
    moment: Callable[[arb], arb | None], time: arb, enough: float = math.inf
) -> tuple[arb, arb]:
    """About the θ ≥ 0 that minimises Chernoff's bound moment(θ)·exp(−θ·time), and that moment.

    ``moment`` gives None where it is infinite. The search ends if the bound is below exp(−enough).
    """

    @functools.cache
    def at(exponent: float) -> arb | None:
        return moment((arb(exponent) / time).mid())

    def cost(exponent: float) -> float:
        value = at(exponent)
        return math.inf if value is None else float(arb(value).log()) - exponent

    low, best, high = 0.0, 0.0, 8.0
    while -enough < cost(best) > cost(high):
        low, best, high = best, high, 4 * high
    while cost(best) > -enough and high - low > max(8, 1e-14 * high):
        trial = best + _GOLDEN * (high - best if high - best > best - low else low - best)
        if cost(trial) < cost(best):
            low, best, high = (best, trial, high) if trial > best else (low, trial, best)
        else:
            low, high = (low, trial) if trial > best else (trial, high)
    return (arb(best) / time).mid(), at(best)
