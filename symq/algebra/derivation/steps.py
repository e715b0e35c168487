"""The steps of a derivation with transforms: roots, implicit transforms, unknown constants."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.linear import Equation
from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.rational.elimination import CONSTANT, back_substitute, eliminate
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import shaped
from symq.algebra.series.expansion import laurent
from symq.algebra.series.identities import vanishes
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import shortened, taylor
from symq.errors import ModelError
from symq.inputs.symbols import TransformVariable

__all__ = ["implicit_transform", "no_pole", "root_cancelled", "solve_constants", "total_mass"]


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


def total_mass(
    transform: sympy.Expr, variable: sympy.Symbol, valid: Boolean = sympy.true
) -> sympy.Expr:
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
    rows, scalars = [_row(x, unknowns, valid) for x in conditions], _Identities(valid)
    pivots = eliminate(rows, scalars)
    if free := set(range(len(unknowns))) - {pivot.column for pivot in pivots}:
        raise ModelError(
            f"The conditions leave {unknowns[min(free)]} open. The model has no one answer."
        )
    one = {CONSTANT: RationalFunction.of(1)}
    values, used = one | back_substitute(pivots, one, scalars), {pivot.row for pivot in pivots}
    for row in (row for at, row in enumerate(rows) if at not in used):
        if scalars.dot((x, values[j]) for j, x in row.items() if j in values) is not None:
            raise ModelError("The conditions contradict each other. Check the model's equations.")
    return {
        x: shortened(values[j], valid) if j in values else sympy.S.Zero
        for j, x in enumerate(unknowns)
    }


def _row(condition: sympy.Expr, unknowns: Sequence[sympy.Symbol], valid: Boolean) -> Equation:
    """The coefficient of each unknown, and the constant term."""
    rest, row = RationalFunction.of(condition).as_fraction()[0], {}
    for column, unknown in enumerate(unknowns):
        row[column], rest = rest.derivative(unknown), rest.substitute(unknown, 0)
    if any(g.has(*unknowns) for entry in (*row.values(), rest) for g in entry.degrees()):
        raise ModelError(f"The condition {condition} = 0 is not linear in the unknown constants.")
    return {j: x for j, x in row.items() if not vanishes(x, valid)} | {CONSTANT: rest}


class _Identities(NamedTuple):
    """Scalars for elimination, in which transforms may hide a zero wherever ``valid`` holds."""

    valid: Boolean

    def keep(self, value: RationalFunction) -> RationalFunction:
        return value

    def minus(self, value: RationalFunction, other: RationalFunction) -> RationalFunction | None:
        return None if vanishes(difference := value - other, self.valid) else difference

    def dot(
        self, pairs: Iterable[tuple[RationalFunction, RationalFunction]]
    ) -> RationalFunction | None:
        return self.minus(sum((a * b for a, b in pairs), zero := RationalFunction.of(0)), zero)

    def cost(self, value: RationalFunction) -> float:
        return value.size
