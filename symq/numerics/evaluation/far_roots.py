"""A polynomial's roots where their sizes are too extreme for FLINT's own search."""

import itertools
import math
from collections.abc import Sequence

from flint import acb, acb_poly, arb

from symq.runtime.working import working_bits

__all__ = ["far_apart_roots"]

_MAX_DEGREE = 24
_MODEST_BITS = 32
_MAX_STEPS = 4000


def far_apart_roots(coefficients: Sequence[acb]) -> list[acb]:
    """Disjoint balls with one root each, or none at all if the roots can't be told apart.

    Weierstrass's iteration starts on the circles that the Newton polygon gives. Its last
    corrections, times the degree, are the radii of discs that hold the roots.
    """
    degree, polynomial = len(coefficients) - 1, acb_poly(list(coefficients))
    if degree > _MAX_DEGREE or coefficients[0].contains(0):
        return []
    sizes = _root_sizes(coefficients)
    if max(map(abs, sizes)) < _MODEST_BITS:
        return []
    roots = [(acb(size * math.log(2), 0.7 + 2.4 * k).exp()).mid() for k, size in enumerate(sizes)]

    def correction(k: int) -> acb:
        gaps = (roots[k] - other for j, other in enumerate(roots) if j != k)
        return polynomial(roots[k]) / math.prod(gaps, start=coefficients[-1])

    # Roots that crowd together gain about a bit a step, until they are apart.
    for _ in range(min(2 * working_bits(), _MAX_STEPS)):
        moved = False
        for k in range(degree):
            step = correction(k)
            if step.is_finite() and not step.contains(0):
                moved = moved or abs(step) > abs(roots[k]) * arb(2) ** (4 - working_bits())
                roots[k] = (roots[k] - step).mid()
        if not moved:
            break
    radii = (arb(0, (degree * abs(correction(k))).upper()) for k in range(degree))
    balls = [root + acb(radius, radius) for root, radius in zip(roots, radii, strict=True)]
    return [] if any(a.overlaps(b) for a, b in itertools.combinations(balls, 2)) else balls


def _root_sizes(coefficients: Sequence[acb]) -> list[float]:
    """About log₂ of each root's modulus: the slopes of the Newton polygon."""
    heights = {
        power: float(abs(c).mid().log()) / math.log(2)
        for power, c in enumerate(coefficients)
        if not c.contains(0)
    }
    sizes: list[float] = []
    while (low := len(sizes)) < len(coefficients) - 1:
        size, high = min(((heights[low] - h) / (k - low), k) for k, h in heights.items() if k > low)
        sizes += [size] * (high - low)
    return sizes
