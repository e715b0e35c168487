"""Exact linear systems: sparse elimination over any scalars.

`eliminate` takes any system, and picks pivots by Markowitz's rule for little fill. `StateReduction`
takes the rates of a chain, and subtracts nothing (Grassmann, Taksar and Heyman, "Regenerative
analysis and steady state distributions for Markov chains", 1985). So it puts no difference into a
denominator, and its formulas have no removable singularities.
"""

import heapq
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from itertools import islice
from typing import Generic, NamedTuple, Protocol

from symq.numerics.scalars import Number

__all__ = [
    "CONSTANT",
    "Pivot",
    "Scalars",
    "StateReduction",
    "back_substitute",
    "eliminate",
    "stationary_weights",
]

CONSTANT = -1
"""The column of the constant term. A row stands for: the sum of entry times unknown is zero."""

_ROWS_SEARCHED = 150


class Scalars(Protocol[Number]):
    def keep(self, value: Number) -> Number:
        """An equal value that is cheap to use again."""

    def minus(self, value: Number, other: Number) -> Number | None:
        """The difference, or None if it is zero."""

    def dot(self, pairs: Iterable[tuple[Number, Number]]) -> Number | None:
        """The sum of the products, or None if it is zero."""

    def cost(self, value: Number) -> float:
        """How bad a pivot the value makes."""


class Pivot(NamedTuple, Generic[Number]):
    row: int
    column: int
    value: Number
    rest: dict[int, Number]


def eliminate(
    equations: Sequence[Mapping[int, Number]], scalars: Scalars[Number]
) -> list[Pivot[Number]]:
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
    pivots: Sequence[Pivot[Number]], given: Mapping[int, Number], scalars: Scalars[Number]
) -> dict[int, Number]:
    """The unknowns that aren't zero. Columns without a pivot are as given, or else zero."""
    values = dict(given)
    for pivot in reversed(pivots):
        total = scalars.dot((x, values[j]) for j, x in pivot.rest.items() if j in values)
        if total is not None:
            values[pivot.column] = scalars.keep(-total / pivot.value)
    values.pop(CONSTANT, None)
    return values


class StateReduction(Generic[Number]):
    """A chain whose states are censored one by one.

    ``rates[i][j]`` is the rate from i to another state j, or to an exit if j is negative.
    ``keep`` sees every value that is used again, and may return an equal one that is cheaper.
    """

    def __init__(
        self,
        rates: Mapping[int, Mapping[int, Number]],
        keep: Callable[[Number], Number] = lambda value: value,
    ) -> None:
        self._keep = keep
        self._steps: list[tuple[Pivot[Number], dict[int, Number]]] = []
        self._left = outgoing = {state: dict(row) for state, row in rates.items()}
        incoming: dict[int, set[int]] = defaultdict(set)
        for state, row in outgoing.items():
            for target in row:
                incoming[target].add(state)

        def priority(state: int) -> tuple[int, int]:
            # Least fill first, and of equals the highest, so that the first state is the unit.
            return len(incoming[state]) * len(outgoing[state]), -state

        queue = sorted(map(priority, outgoing))
        while queue:
            entry = heapq.heappop(queue)
            if not outgoing.get(state := -entry[1]) or entry != priority(state):
                continue
            row, sources = outgoing.pop(state), sorted(incoming.pop(state))
            if len(sources) > 1:
                row = {target: keep(rate) for target, rate in row.items()}
            total = keep(reduce(operator.add, row.values()))
            shares = {source: keep(outgoing[source].pop(state) / total) for source in sources}
            for target, rate in row.items():
                incoming[target].discard(state)
                for source, share in shares.items():
                    if source != target:
                        known, detour = outgoing[source].get(target), share * rate
                        outgoing[source][target] = detour if known is None else keep(known) + detour
                        incoming[target].add(source)
            for neighbour in {*sources, *row} & outgoing.keys():
                heapq.heappush(queue, priority(neighbour))
            self._steps.append((Pivot(state, state, total, row), shares))

    def stationary(self, one: Number) -> dict[int, Number]:
        """Weights in proportion to the stationary law, if the chain is irreducible."""
        weights = dict.fromkeys(self._left, one)
        for pivot, shares in reversed(self._steps):
            flows = (weights[source] * share for source, share in shares.items())
            weights[pivot.row] = self._keep(reduce(operator.add, flows))
        return weights

    def accumulated(self, rewards: Sequence[Number]) -> list[Number]:
        """From each of the states 0, 1, ..., the reward earned at these rates before an exit."""
        x = list(rewards)
        for pivot, shares in self._steps:
            for source, share in shares.items():
                x[source] += share * x[pivot.row]
        for (state, _, total, row), _ in reversed(self._steps):
            x[state] = sum((rate * x[j] for j, rate in row.items() if j >= 0), x[state]) / total
        return x


def stationary_weights(
    states: Iterable[int],
    jumps: Iterable[tuple[int, int, Number]],
    one: Number,
    keep: Callable[[Number], Number] = lambda value: value,
) -> dict[int, Number]:
    """Weights in proportion to the stationary law of a closed class of states.

    A jump is a source, a target and a rate. Loops, and jumps from other states, are ignored.
    """
    rates: dict[int, dict[int, Number]] = {state: {} for state in states}
    for source, target, rate in jumps:
        if (row := rates.get(source)) is not None and source != target:
            row[target] = row[target] + rate if target in row else rate
    return StateReduction(rates, keep).stationary(one)
