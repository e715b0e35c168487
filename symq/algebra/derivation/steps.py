"""The steps of a derivation with transforms: roots, implicit transforms, unknown constants."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import shaped
from symq.algebra.series.expansion import laurent
from symq.algebra.series.identities import vanishes
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import shortened, taylor
from symq.errors import ModelError
from symq.inputs.symbols import TransformVariable, canonical_name

__all__ = [
    "free_label",
    "implicit_transform",
    "named_root",
    "no_pole",
    "root_cancelled",
    "solve_constants",
    "total_mass",
]


def named_root(image: sympy.Expr, x: sympy.Symbol, label: str) -> sympy.Expr:
    """The root of x = image in the unit disc that is least in modulus, as a node with this name.

    ``image`` has a power series in x with no negative coefficient. If it is rational and only
    one root other than 1 remains, that root is returned as a formula.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> named_root(sq.Exponential(lam).lst(mu - mu * sq.z), sq.z, "sigma")
    lambda/mu
    >>> named_root(sq.General("A").lst(mu - mu * sq.z), sq.z, "sigma")
    sigma
    """
    equation = RationalFunction.of(image - x).as_fraction()[0]
    if all(generator == x or not generator.has(x) for generator in equation.degrees()):
        if equation.degrees().get(x, 0) > 1 and not equation.substitute(x, 1):
            equation = equation / RationalFunction.of(x - 1)
        if equation.degrees().get(x) == 1:
            constant, slope = equation.coefficients(x)
            return shortened(-constant / slope)
    return FixedPoint.of(image, x, free_label(label, image.free_symbols - {x}), proper=False)


def free_label(label: str, symbols: Iterable[sympy.Symbol]) -> str:
    """The label, with a number after it if one of these symbols has that name."""
    taken = {canonical_name(symbol.name).replace("_", "") for symbol in symbols}
    labels = itertools.chain([label], (f"{label}_{k}" for k in itertools.count()))
    return next(x for x in labels if x.replace("_", "") not in taken)


def implicit_transform(image: sympy.Expr, x: sympy.Symbol, label: str) -> sympy.Expr:
    """The transform x, in ``sq.s`` or ``sq.z``, of a proper law for which x = image.

    It is 1 at s = 0 or z = 1, so the model must be stable. Substitute for the variable to take
    it at another point.

    >>> import sympy, symq as sq
    >>> from symq.algebra.series.taylor import moments
    >>> lam, x = sq.rates("lambda"), sympy.Dummy()
    >>> busy = implicit_transform(sq.General("B").lst(sq.s + lam - lam * x), x, "G")
    >>> busy, (moments(busy, sq.s, 1)[1] * (1 - lam * sq.General("B").mean())).cancel()
    (G(s), b_1)
    """
    if not any(isinstance(symbol, TransformVariable) for symbol in image.free_symbols - {x}):
        return sympy.S.One
    return FixedPoint.of(image, x, label, proper=True) if image.has(x) else image


def total_mass(transform: sympy.Expr, variable: sympy.Symbol, valid: Boolean = sympy.true) -> Any:
    """The limit at z = 1 or s = 0."""
    return taylor(transform, variable, int(variable.name == "z"), 1, valid)[0]


def no_pole(
    expr: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr, valid: Boolean = sympy.true
) -> list[sympy.Expr]:
    """What must be zero for a formula to stay finite at a root of its denominator."""
    ring = ExactRing(valid)
    line = [RationalFunction.of(point), RationalFunction.of(1)]
    series = laurent(expr, {variable: line}, ring, 0)
    principal = series.terms[: max(0, -series.start)]
    return [shortened(term, valid) for term in principal if not ring.is_zero(term)]


def root_cancelled(expr: sympy.Expr, variable: sympy.Symbol, root: sympy.Expr) -> sympy.Expr:
    """A quotient that reads 0/0 at a named root, without that factor if the quotient is rational.

    The name hides the common factor, which partial fractions would take for a pole.
    """
    function = RationalFunction.of(expr)
    if any(g != variable and g.has(variable) for g in function.degrees()):
        return expr
    if not isinstance(root, FixedPoint):
        return shaped(function)
    x, point = RationalFunction.of(variable), RationalFunction.of(root)
    top, bottom = (
        (p - p.substitute(variable, point)) / (x - point) for p in function.as_fraction()
    )
    return shaped(top / bottom)


def solve_constants(
    conditions: Sequence[sympy.Expr], unknowns: Sequence[sympy.Symbol], valid: Boolean = sympy.true
) -> dict[sympy.Symbol, sympy.Expr]:
    """The unknowns at which every condition, linear in them, is zero. Spare ones must agree.

    >>> import symq as sq
    >>> lam, empty = sq.rates("lambda p_0")
    >>> served = sq.Deterministic(1).lst(lam - lam * sq.z)
    >>> size = empty * (1 - sq.z) * served / (served - sq.z)
    >>> solve_constants([total_mass(size, sq.z) - 1], [empty])
    {p_0: 1 - lambda}
    """
    rows = [_row(condition, unknowns) for condition in conditions]
    solved: list[list[RationalFunction]] = []
    for column, unknown in enumerate(unknowns):
        rows.sort(key=lambda row: sum(entry.size for entry in row))
        place = next((i for i, row in enumerate(rows) if not vanishes(row[column], valid)), None)
        if place is None:
            raise ModelError(f"The conditions leave {unknown} open. The model has no one answer.")
        pivot = rows.pop(place)
        pivot = [entry / pivot[column] for entry in pivot]
        for row in (*rows, *solved):
            row[:] = [entry - row[column] * other for entry, other in zip(row, pivot, strict=True)]
        solved.append(pivot)
    if not all(vanishes(row[-1], valid) for row in rows):
        raise ModelError("The conditions contradict each other. Check the model's equations.")
    return {
        unknown: shortened(-row[-1], valid) for unknown, row in zip(unknowns, solved, strict=True)
    }


def _row(condition: sympy.Expr, unknowns: Sequence[sympy.Symbol]) -> list[RationalFunction]:
    """The coefficient of each unknown, and the constant term."""
    rest = RationalFunction.of(condition).as_fraction()[0]
    row = []
    for unknown in unknowns:
        row.append(rest.derivative(unknown))
        rest = rest.substitute(unknown, 0)
    if any(generator.has(*unknowns) for entry in (*row, rest) for generator in entry.degrees()):
        raise ModelError(f"The condition {condition} = 0 is not linear in the unknown constants.")
    return [*row, rest]
