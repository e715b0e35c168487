"""Sparse Gaussian elimination over any scalars, with pivots chosen for little fill."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol

__all__ = ["CONSTANT", "Pivot", "Scalars", "back_substitute", "eliminate"]

CONSTANT = -1
"""The column of the constant term. A row stands for: the sum of entry times unknown is zero."""

_ROWS_SEARCHED = 150


class Scalars(Protocol):
    def keep(self, value: Any) -> Any:
        """An equal value that is cheap to use again."""

    def minus(self, value: Any, other: Any) -> Any:
        """The difference, or None if it is zero."""

    def dot(self, pairs: Iterable[tuple[Any, Any]]) -> Any:
        """The sum of the products."""

    def cost(self, value: Any) -> float:
        """How bad a pivot the value makes."""


class Pivot(NamedTuple):
    row: int
    column: int
    value: Any
    rest: dict[int, Any]


def eliminate(equations: Sequence[Mapping[int, Any]], scalars: Scalars) -> list[Pivot]:
    """The pivots, in order. Rows that depend on the others get none."""
    rows = {i: dict(row) for i, row in enumerate(equations) if row.keys() - {CONSTANT}}
    columns: dict[int, set[int]] = {}
    for i, row in rows.items():
        for column in row:
            columns.setdefault(column, set()).add(i)
    pivots = []
    while rows:
        _, _, _, chosen, column = min(
            ((len(rows[i]) - 1) * (len(columns[j]) - 1), scalars.cost(value), -j, i, j)
            for i in islice(reversed(rows), _ROWS_SEARCHED)
            for j, value in rows[i].items()
            if j != CONSTANT
        )
        rest = rows.pop(chosen)
        for j in rest:
            columns[j].discard(chosen)
        value = rest.pop(column)
        others = sorted(columns.pop(column))
        if others:
            value, rest = scalars.keep(value), {j: scalars.keep(x) for j, x in rest.items()}
        for i in others:
            row = rows[i]
            ratio = scalars.keep(row.pop(column) / value)
            for j, entry in rest.items():
                updated = scalars.minus(row.pop(j), ratio * entry) if j in row else -ratio * entry
                if updated is None:
                    columns[j].discard(i)
                else:
                    row[j] = updated
                    columns[j].add(i)
            if not row.keys() - {CONSTANT}:
                del rows[i]
        pivots.append(Pivot(chosen, column, value, rest))
    return pivots


def back_substitute(
    pivots: Sequence[Pivot], given: Mapping[int, Any], scalars: Scalars
) -> dict[int, Any]:
    """The unknowns that aren't zero. Columns without a pivot are as given, or else zero."""
    values = dict(given)
    for pivot in reversed(pivots):
        total = scalars.dot((x, values[j]) for j, x in pivot.rest.items() if j in values)
        if total is not None:
            values[pivot.column] = scalars.keep(-total / pivot.value)
    values.pop(CONSTANT, None)
    return values
