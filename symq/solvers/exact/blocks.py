"""Blocks with their weights as rational functions."""

from collections.abc import Collection, Iterator, Mapping

from symq.algebra.derivation.field import Field
from symq.algebra.rational.functions import RationalFunction
from symq.inputs.numbers import Value, to_exact
from symq.numerics.floating.sparse import Rates
from symq.numerics.traversal import communicating_classes
from symq.solvers.blocks import Blocks

__all__ = ["ExactBlocks"]

_Block = dict[tuple[int, int], RationalFunction]


class ExactBlocks:
    """The matrices of `Blocks` as dicts, with the total rate out of each state and phase."""

    def __init__(self, blocks: Blocks, field: Field) -> None:
        self._field = field
        self._read: dict[tuple[type, Value], RationalFunction] = {}
        self.boundary_size = blocks.boundary_size
        self.phase_count = blocks.phase_count
        self.boundary = self._sparse(blocks.boundary)
        self.entries = self._family(blocks.entries)
        self.moves = self._family(blocks.moves)
        self.exits = self._family(blocks.exits)
        self.resets = self._sparse(blocks.resets)
        self.boundary_out = self._totals(self.boundary_size, self.boundary, *self.entries.values())
        self.phase_out = self._totals(self.phase_count, self.resets, *self.moves.values())
        edges = ((i, j) for _, i, j, _ in self.jumps())
        self.classes = communicating_classes(self.phase_count, edges)

    def jumps(self) -> Iterator[tuple[int, int, int, RationalFunction]]:
        """Each move of the repeating part: its span, its two phases and its rate."""
        for span, block in self.moves.items():
            for (source, target), rate in block.items():
                yield span, source, target, rate

    def is_closed(self, phases: list[int]) -> bool:
        """Whether, at high levels, the phase never leaves this class."""
        inside = set(phases)
        leaves = any(i in inside and j not in inside for _, i, j, _ in self.jumps())
        return not leaves and not any(i in inside for i, _ in self.resets)

    def boundary_balance(
        self, killing: RationalFunction, absorbing: Collection[int]
    ) -> Iterator[tuple[int, int, RationalFunction]]:
        """The entries of Q - killing within the boundary. An absorbing state has only -1."""
        for state, out in enumerate(self.boundary_out):
            yield state, state, self._field.of(-1) if state in absorbing else -(out + killing)
        yield from ((i, j, rate) for (i, j), rate in self.boundary.items() if i not in absorbing)

    def _family(self, blocks: Mapping[int, Rates]) -> dict[int, _Block]:
        return {key: self._sparse(block) for key, block in blocks.items() if len(block)}

    def _sparse(self, rates: Rates) -> _Block:
        matrix: _Block = {}
        for row, column, weight in rates:
            key = type(weight), weight
            if key not in self._read:
                self._read[key] = self._field.of(to_exact(weight))
            known = matrix.get((row, column))
            matrix[row, column] = self._read[key] if known is None else known + self._read[key]
        return matrix

    def _totals(self, size: int, *matrices: _Block) -> list[RationalFunction]:
        totals = [self._field.of(0)] * size
        for matrix in matrices:
            for (row, _), rate in matrix.items():
                totals[row] += rate
        return totals
