"""Roots that can be written out: in radicals, or as special values make them rational."""

from collections.abc import Sequence

import sympy

from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length, shaped
from symq.algebra.rational.signs import proven_sign
from symq.inputs.symbols import UNKNOWN, TransformVariable

__all__ = ["radicals", "rational_root"]

_MAX_DEGREE = 8


def rational_root(polynomial: RationalFunction, index: int) -> sympy.Expr | None:
    """The root of this rank in modulus, if it is proved to be the same rational function of the
    symbols for all their positive values."""
    polynomial = polynomial.as_fraction()[0]
    degree = polynomial.degrees().get(UNKNOWN, 0)
    if index >= degree:
        return None
    if not any(polynomial.coefficients(UNKNOWN)[: index + 1]):
        return sympy.S.Zero  # under a name, SymPy would cancel it from a 0/0
    if degree > 1 and any(isinstance(x, TransformVariable) for x in polynomial.degrees()):
        return None
    for factor, power in polynomial.factor()[1]:
        if factor.degrees().get(UNKNOWN) == 1:
            constant, slope = factor.coefficients(UNKNOWN)
            root = -constant / slope
            smaller = _roots_within((polynomial / factor**power).coefficients(UNKNOWN), root)
            if smaller is not None and smaller <= index < smaller + power:
                return root.to_sympy()
    return None


def _roots_within(coefficients: Sequence[RationalFunction], radius: RationalFunction) -> int | None:
    """The number of roots within a radius, by Schur and Cohn; None if a sign can't be proved."""
    if len(coefficients) == 1 or not radius:
        return 0
    if len(coefficients) > _MAX_DEGREE + 1:
        return None
    terms = [c * radius**power for power, c in enumerate(coefficients)]
    first, last = terms[0], terms[-1]
    sign = proven_sign(first - last) * proven_sign(first + last)
    if not sign:
        return None
    pairs = zip(terms[:-1], terms[:0:-1], strict=True)
    lower = [(first * a - last * b) / (first**2 - last**2) for a, b in pairs]
    within = _roots_within(lower, radius**0)
    return within if within is None or sign > 0 else len(terms) - 1 - within


def radicals(
    region: Region, c: RationalFunction, b: RationalFunction, a: RationalFunction
) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
    """x, y and d such that a quadratic's first root is x (y - √d), and its second x (y + √d)."""
    if not b:
        return sympy.S.One, sympy.S.Zero, shaped(-c / a, region)
    sign = -region.sign(b)
    if not sign:  # the familiar formula would swap the roots where b changes its sign
        return shaped(-b / (2 * a), region), sympy.S.One, 1 - shaped(4 * a * c / (b * b), region)
    # A factor whose square divides the discriminant stands before the radical.
    common = b.numerator.gcd((a * c).numerator)
    scale = a.polynomial(common.gcd((a * c).numerator / common))
    scale = scale * proven_sign(scale) if proven_sign(scale) else a * 0 + 1
    middle, product = -sign * b / scale, a * c / (scale * scale)
    discriminant = min(
        shaped(middle, region) ** 2 - shaped(4 * product, region),
        shaped(middle * middle - 4 * product, region),
        key=lambda form: length(form) * (1 if form.is_Mul else 1.2),
    )
    return shaped(scale / (2 * sign * a), region), shaped(middle, region), discriminant
