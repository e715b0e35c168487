"""Taylor coefficients, limits and moments of transforms, exactly."""

import functools
import math

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.interface import Expandable
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import shaped
from symq.algebra.series.expansion import BranchPoint, expand
from symq.algebra.series.rings import ExactRing
from symq.errors import ModelError, NoClosedForm
from symq.inputs.symbols import s, z

__all__ = ["moments", "region_where", "shortened", "taylor", "value_or_limit"]

_MAX_ROOT_DEGREE = 100


def taylor(
    expr: sympy.Expr,
    variable: sympy.Symbol,
    point: sympy.Expr | int,
    count: int,
    valid: Boolean = sympy.true,
) -> list[sympy.Expr]:
    """The first Taylor coefficients at a point, where the formula may read 0/0.

    >>> import sympy, symq as sq
    >>> taylor((1 - sympy.exp(-sq.s)) / sq.s, sq.s, 0, 3)
    [1, -1/2, 1/6]
    """
    ring = ExactRing(valid)
    line = [RationalFunction.of(sympy.sympify(point, strict=True)), RationalFunction.of(1)]
    try:
        terms = expand(expr, {variable: line}, ring, count)
    except BranchPoint:
        if count > 1 or variable not in (s, z) or point != int(variable == z):
            raise
        return moments(expr, variable, 0, valid)  # a heavy tail leaves the total mass defined
    return [sympy.oo if _is_infinite(term, ring) else shortened(term, valid) for term in terms]


def value_or_limit(
    expr: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr, valid: Boolean = sympy.true
) -> sympy.Expr:
    """The formula at a point, or its limit where it reads 0/0 there."""
    value = expr.xreplace({variable: point})
    if not value.has(sympy.nan, sympy.zoo):
        return value
    return taylor(expr, variable, point, 1, valid)[0]


def moments(
    transform: sympy.Expr,
    variable: sympy.Symbol,
    order: int,
    valid: Boolean = sympy.true,
    ring: ExactRing | None = None,
) -> list[sympy.Expr]:
    """The moments 0, ..., order of an LST in ``sq.s``; the factorial ones of a PGF in ``sq.z``.

    Those that are infinite are ``sympy.oo``. Moment 0 is the total mass.

    >>> import symq as sq
    >>> moments(sq.General("B").lst() ** 2, sq.s, 2)
    [1, 2*b_1, 2*b_1**2 + 2*b_2]
    """
    ring, degree = ring or ExactRing(valid), 1
    point, direction = (1, -1) if variable == z else (0, 1)
    while True:
        # With s = u^degree or z = 1 - u^degree, a branch point of that degree has a series in u.
        line = [RationalFunction.of(c) for c in [point, *[0] * (degree - 1), direction]]
        try:
            terms = expand(transform, {variable: line}, ring, order * degree + 1)
            break
        except BranchPoint as branch:
            degree *= branch.degree
            if not 0 < degree <= _MAX_ROOT_DEGREE:
                raise NoClosedForm(
                    f"The transform is singular at {variable} = {point}, so some of its moments "
                    "are infinite, and its series can't tell which. Use cdf, sf or ppf instead."
                ) from branch
    found: list[sympy.Expr] = []
    for k in range(order + 1):
        between = terms[max(0, (k - 1) * degree + 1) : k * degree]
        term = terms[k * degree]
        if sympy.oo in found or not all(map(ring.is_zero, between)) or _is_infinite(term, ring):
            found.append(sympy.oo)
        else:
            found.append(shortened(term * ((-1) ** k * math.factorial(k)), valid))
    return found


def shortened(function: RationalFunction, valid: Boolean = sympy.true) -> sympy.Expr:
    """A result as a paper would print it. The equation of each root removes one transform."""
    nodes = {node for generator in function.degrees() for node in generator.atoms(Expandable)}
    roots = (node for node in nodes if node.is_root and not node.is_name)
    for root in sorted(roots, key=sympy.default_sort_key):
        function = root.reduced(function)
    if not any(generator.free_symbols for generator in function.degrees()):
        return function.to_sympy()
    return shaped(function, region_where(valid))


@functools.lru_cache(maxsize=32)
def region_where(valid: Boolean) -> Region:
    """Where a condition holds, so that each factor is written with its true sign."""
    return Region.where(valid)


def _is_infinite(term: RationalFunction, ring: ExactRing) -> bool:
    """Whether a coefficient holds an infinite moment."""
    held = [generator for generator in ring.infinite.values() if generator in term.degrees()]
    if any(generator in term.as_fraction()[1].degrees() for generator in held):
        raise ModelError("The formula divides by an infinite moment. Use a law with a finite mean.")
    return bool(held)
