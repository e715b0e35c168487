"""A law's probabilities at one time, from values of its Laplace transform right of the axis.

This is the Euler algorithm of Abate and Whitt ("Numerical inversion of Laplace transforms of
probability distributions"): an alternating Fourier series, whose partial sums are averaged. It
suits a law with no kinks, and a transform that is dear to compute.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import acb, arb

from symq.algebra.arithmetic import Arithmetic, Breakdown
from symq.algebra.precision import Estimate

__all__ = ["invert"]


def invert(ar: Arithmetic, transform: Callable[[Any], Estimate], kind: str, time: Any) -> Estimate:
    """The "cdf", "sf" or "pdf" at a time above 0. About half of the bits end up right."""
    if ar.tiny:
        raise Breakdown
    damping, count = arb(0.55 * ar.bits * math.log(2)), ar.bits // 3
    t = ar.number(time)
    terms, rounding = [], arb(0)
    for k in range(2 * count + count // 4 + 1):
        s = (acb(damping / 2, k * arb.pi()) / t).mid()
        sample, divisor = transform(s), 1 if kind == "pdf" else s
        terms.append(((sample.value / divisor).real * (-1) ** k / (1 if k else 2)).mid())
        rounding += sample.error / abs(divisor)
    scale = (damping / 2).exp() / t
    sums = np.cumsum(terms) * scale
    weights = ar.read([math.comb(count, k) for k in range(count + 1)]) / 2**count
    shorter, value = (
        ar.dot(weights, part[: count + 1]) for part in (sums[count:], sums[-count - 1 :])
    )
    # What aliases is the function at 3t, 5t, ...: a probability, or a density that has spread out.
    aliasing = (-damping).exp() * (1000 / t if kind == "pdf" else 2)
    error = 4 * abs(value - shorter) + rounding * scale + aliasing
    return Estimate(1 - value if kind == "sf" else value, error)
