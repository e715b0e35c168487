"""Enclosures of a polynomial's roots, in order of modulus."""

import itertools
import math
from collections.abc import Sequence

from flint import acb, acb_poly, arb, fmpq, fmpq_poly

from symq.errors import LimitError
from symq.numerics.scalars import Ball
from symq.runtime.working import working_bits

__all__ = ["roots_by_modulus"]

MAX_DEGREE = 200
_MAX_FAR_DEGREE = 24
_MAX_FAR_STEPS = 4000
_MODEST_BITS = 32  # FLINT finds roots whose moduli are within so many bits of 1


def roots_by_modulus(coefficients: Sequence[Ball]) -> list[Ball]:
    """All roots with their multiplicity, as fmpq where they are rational, and else as balls.

    The coefficients (fmpq or acb) start at the constant term. Roots of equal modulus go by their
    imaginary and then real parts; those of a quadratic go as in the formula, minus sign first.
    The list is empty if the working precision can't tell the roots apart.
    """
    coefficients = list(coefficients)
    while coefficients and coefficients[-1] == 0:
        coefficients.pop()
    if len(coefficients) < 2:
        return []
    if len(coefficients) == 2:
        return [-coefficients[0] / coefficients[1]]
    if len(coefficients) == 3:
        return _quadratic_roots(*coefficients)
    if len(coefficients) - 1 > MAX_DEGREE:
        raise LimitError(
            f"A formula needs the roots of a polynomial of degree {len(coefficients) - 1:,}, and "
            f"the limit is {MAX_DEGREE}. Solve in numbers, with solve(exact=False) or digits=n."
        )
    if all(isinstance(coefficient, fmpq) for coefficient in coefficients):
        return _ordered(_exact_roots(coefficients))
    return _ordered(_ball_roots(coefficients))


def _quadratic_roots(c: Ball, b: Ball, a: Ball) -> list[Ball]:
    if b == 0:
        half_gap = _square_root(-c / a)
        return [-half_gap, half_gap]
    # The principal root has no negative real part, so this sum neither cancels nor vanishes.
    widened = -b * (1 + _square_root(1 - 4 * a * c / (b * b))) / 2
    return [c / widened, widened / a]


def _square_root(value: Ball) -> Ball:
    if isinstance(value, fmpq) and value >= 0 and value.p.is_square() and value.q.is_square():
        return fmpq(value.p.isqrt(), value.q.isqrt())
    return acb(value).sqrt()


def _exact_roots(coefficients: Sequence[fmpq]) -> list[Ball]:
    roots = []
    for factor, multiplicity in fmpq_poly(list(coefficients)).factor()[1]:
        if factor.degree() == 1:
            roots += [-fmpq(factor[0]) / factor[1]] * multiplicity
        else:
            roots += [root for root, _ in factor.complex_roots()] * multiplicity
    return roots


def _ball_roots(coefficients: Sequence[Ball]) -> list[acb]:
    balls = [acb(coefficient) for coefficient in coefficients]
    if not all(ball.is_finite() for ball in balls) or balls[-1].contains(0):
        return []
    bits = working_bits()
    try:
        return list(acb_poly(balls).roots(tol=arb(2) ** -(bits * 3 // 4), maxprec=4 * bits))
    except ValueError:
        return _far_apart_roots(balls)


def _far_apart_roots(coefficients: Sequence[acb]) -> list[acb]:
    """Roots whose sizes are too extreme for FLINT's own search; none if they can't be separated.

    Weierstrass's iteration starts on the circles that the Newton polygon gives. Its last
    corrections, times the degree, are the radii of discs that hold the roots.
    """
    degree, polynomial = len(coefficients) - 1, acb_poly(list(coefficients))
    if degree > _MAX_FAR_DEGREE or coefficients[0].contains(0):
        return []
    sizes = _root_sizes(coefficients)
    if max(map(abs, sizes)) < _MODEST_BITS:
        return []
    roots = [(acb(size * math.log(2), 0.7 + 2.4 * k).exp()).mid() for k, size in enumerate(sizes)]

    def correction(k: int) -> acb:
        gaps = (roots[k] - other for j, other in enumerate(roots) if j != k)
        return polynomial(roots[k]) / math.prod(gaps, start=coefficients[-1])

    # Roots that crowd together gain about a bit a step, until they are apart.
    for _ in range(min(2 * working_bits(), _MAX_FAR_STEPS)):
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


def _ordered(roots: list[Ball]) -> list[Ball]:
    groups: list[list[Ball]] = []
    for root in sorted(roots, key=lambda root: abs(acb(root)).mid()):
        if groups and abs(acb(groups[-1][-1])).overlaps(abs(acb(root))):
            groups[-1].append(root)
        else:
            groups.append([root])

    def place(root: Ball) -> tuple[arb, arb]:
        ball = acb(root)
        return arb(0) if ball.imag.contains(0) else ball.imag.mid(), ball.real.mid()

    return [root for group in groups for root in sorted(group, key=place)]
