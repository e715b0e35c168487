"""Blocks turned back into a rule, so that their chain can be explored from another start."""

from collections.abc import Hashable

import sympy

from symq.inputs.matrices import ROUNDING
from symq.inputs.numbers import to_exact
from symq.numerics.floating.sparse import Rates
from symq.rules.functions.large import Large
from symq.rules.structure import Row, State, Structure, Weight, state_level
from symq.runtime.working import cached_property

__all__ = ["BlockRule"]


class BlockRule:
    """The rule of a finite or repeating structure."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._phases = {phase: at for at, phase in enumerate(structure.phases)}
        self._rows: dict[Rates, list[list[tuple[int, Weight]]]] = {}

    def __call__(self, *state: Hashable) -> Row:
        structure, blocks = self._structure, self._structure.blocks
        last = blocks.first_level - 1
        if state[1:] in self._phases and (level := state_level(state)) > last:
            source = self._phases[state[1:]]
            row = self._into_boundary(blocks.resets, source)
            for step, rates in blocks.moves.items():
                if level + step > last:
                    row += self._into_level(level + step, rates, source)
            for height, rates in blocks.exits.items():
                if level == blocks.first_level + height:
                    row += self._into_boundary(rates, source)
        else:
            source = self._boundary_index(state)
            row = self._into_boundary(blocks.boundary, source)
            for height, rates in blocks.entries.items():
                row += self._into_level(blocks.first_level + height, rates, source)
        if structure.discrete:
            loop = sympy.expand(1 - sum(to_exact(weight) for _, weight in row))
            real = loop.free_symbols or loop > (0 if structure.exact else ROUNDING)
            row.append((state, loop if real else 0.0))  # a float, as the sum may be rounded
        return row

    def _boundary_index(self, state: State) -> int:
        # The comparison tells a passage's search how high it has to look.
        too_high = state and isinstance(state[0], Large) and state[0] > self._top
        if too_high or state not in self._index:
            raise ValueError("the chain has no such state")
        return self._index[state]

    @cached_property
    def _index(self) -> dict[State, int]:
        return {state: at for at, state in enumerate(self._structure.states)}

    @cached_property
    def _top(self) -> int:
        return max((x[0] for x in self._index if x and isinstance(x[0], int)), default=0)

    def _into_boundary(self, rates: Rates, source: int) -> Row:
        return [(self._structure.states[to], x) for to, x in self._row(rates, source)]

    def _into_level(self, level: int, rates: Rates, source: int) -> Row:
        return [((level, *self._structure.phases[to]), x) for to, x in self._row(rates, source)]

    def _row(self, rates: Rates, source: int) -> list[tuple[int, Weight]]:
        if rates not in self._rows:
            rows: list[list[tuple[int, Weight]]] = [[] for _ in range(rates.shape[0])]
            for row, column, weight in rates:
                rows[row].append((column, weight))
            self._rows[rates] = rows
        return self._rows[rates][source]
