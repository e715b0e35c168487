"""Enclosures of a polynomial's roots, in order of modulus."""

from collections.abc import Sequence
from typing import Any

from flint import acb, acb_poly, arb, fmpq, fmpq_poly

from symq.errors import LimitError
from symq.numerics.evaluation.far_roots import far_apart_roots
from symq.runtime.working import working_bits

__all__ = ["roots_by_modulus"]

MAX_DEGREE = 200


def roots_by_modulus(coefficients: Sequence[Any]) -> list[Any]:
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


def _quadratic_roots(c: Any, b: Any, a: Any) -> list[Any]:
    if b == 0:
        half_gap = _square_root(-c / a)
        return [-half_gap, half_gap]
    # The principal root has no negative real part, so this sum neither cancels nor vanishes.
    widened = -b * (1 + _square_root(1 - 4 * a * c / (b * b))) / 2
    return [c / widened, widened / a]


def _square_root(value: Any) -> Any:
    if isinstance(value, fmpq) and value >= 0 and value.p.is_square() and value.q.is_square():
        return fmpq(value.p.isqrt(), value.q.isqrt())
    return acb(value).sqrt()


def _exact_roots(coefficients: Sequence[Any]) -> list[Any]:
    roots = []
    for factor, multiplicity in fmpq_poly(list(coefficients)).factor()[1]:
        if factor.degree() == 1:
            roots += [-fmpq(factor[0]) / factor[1]] * multiplicity
        else:
            roots += [root for root, _ in factor.complex_roots()] * multiplicity
    return roots


def _ball_roots(coefficients: Sequence[Any]) -> list[Any]:
    balls = [acb(coefficient) for coefficient in coefficients]
    if not all(ball.is_finite() for ball in balls) or balls[-1].contains(0):
        return []
    bits = working_bits()
    try:
        return list(acb_poly(balls).roots(tol=arb(2) ** -(bits * 3 // 4), maxprec=4 * bits))
    except ValueError:
        return far_apart_roots(balls)


def _ordered(roots: list[Any]) -> list[Any]:
    groups: list[list[Any]] = []
    for root in sorted(roots, key=lambda root: abs(acb(root)).mid()):
        if groups and abs(acb(groups[-1][-1])).overlaps(abs(acb(root))):
            groups[-1].append(root)
        else:
            groups.append([root])

    def place(root: Any) -> tuple[Any, Any]:
        ball = acb(root)
        return arb(0) if ball.imag.contains(0) else ball.imag.mid(), ball.real.mid()

    return [root for group in groups for root in sorted(group, key=place)]
