"""Blocks with jumps of any length, as a QBD whose levels are groups of levels.

If no jump is longer than d levels, a jump from a group of d levels ends in that group or in a
neighbour. So the groups form a QBD with d times as many phases. Source: Neuts, "Matrix-Geometric
Solutions in Stochastic Models" (1981).
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from symq.errors import LimitError
from symq.numerics.floating.arithmetic import Arithmetic, Array
from symq.numerics.floating.sparse import Rates, dense
from symq.solvers.blocks import Blocks

__all__ = ["Grouped", "group", "unrolled"]

MAX_GROUP_PHASES = 4000


@dataclass(frozen=True, eq=False)
class Grouped:
    """A QBD above a boundary. Phase j of the i-th level of a group has the index i·m + j."""

    blocks: Blocks
    """The chain, with a boundary so wide that it leads into the first group only."""
    span: int
    down: Array
    local: Array
    up: Array
    sources: Array
    """The boundary states that lead into the first group, at the rates in ``entries``."""
    entries: Array
    targets: Array
    """The boundary states that the first group leads down to, at the rates in ``exits``."""
    exits: Array
    reset_targets: Array
    """The boundary states that every group leads to, at the rates in ``resets``."""
    resets: Array

    @property
    def ends(self) -> Array:
        """The boundary states in which an excursion above the boundary can end."""
        return np.concatenate([self.targets, self.reset_targets])


def group(ar: Arithmetic, blocks: Blocks) -> Grouped:
    m = blocks.phase_count
    span = max([1, *(abs(jump) for jump, rates in blocks.moves.items() if len(rates))])
    if span * m > MAX_GROUP_PHASES:
        raise LimitError(
            f"Jumps over {span:,} levels of {m:,} phases make blocks of order {span * m:,}, past "
            f"the limit of {MAX_GROUP_PHASES:,}. Shorten the jumps, or give the chain a capacity."
        )
    blocks = unrolled(blocks, max(blocks.entries, default=0) + 1 - span)
    moves = {jump: dense(ar, rates) for jump, rates in blocks.moves.items() if len(rates)}

    def between(groups: int) -> Array:
        if span == 1 and groups in moves:
            return moves[groups]
        matrix = ar.zeros((span, m, span, m))
        for jump, block in moves.items():
            shift = jump - groups * span
            levels = np.arange(max(0, -shift), min(span, span - shift))
            matrix[levels, :, levels + shift, :] = block
        return matrix.reshape(span * m, span * m)

    down, local, up = map(between, (-1, 0, 1))
    if span == 1 and _same(blocks.entries.get(0), blocks.moves.get(1)):
        sources, entries = np.arange(m), up
    else:
        flipped = {k: _transposed(rates) for k, rates in blocks.entries.items()}
        sources, entries = _stacked(ar, flipped, span, blocks)
        entries = entries.T
    if span == 1 and _same(blocks.exits.get(0), blocks.moves.get(-1)):
        targets, exits = np.arange(m), down
    else:
        targets, exits = _stacked(ar, blocks.exits, span, blocks)
    resets = _stacked(ar, dict.fromkeys(range(span), blocks.resets), span, blocks)
    return Grouped(blocks, span, down, local, up, sources, entries, targets, exits, *resets)


def _same(first: Rates | None, second: Rates | None) -> bool:
    """Whether two blocks were made from one matrix, so that a product with it serves twice."""
    if first is None or second is None or first.shape != second.shape:
        return False
    return all(getattr(first, x) is getattr(second, x) for x in ("rows", "columns", "weights"))


def unrolled(blocks: Blocks, count: int) -> Blocks:
    """The same chain, with its first ``count`` repeating levels made part of the boundary."""
    if count <= 0:
        return blocks
    m, old = blocks.phase_count, blocks.boundary_size
    size = old + count * m
    levels = np.arange(count)
    boundary = [_placed(blocks.boundary, 0, 0), _placed(blocks.resets, old + levels * m, 0)]
    entries, exits = defaultdict(list), defaultdict(list)
    for k, rates in blocks.entries.items():
        if k < count:
            boundary.append(_placed(rates, 0, old + k * m))
        else:
            entries[k - count].append(_placed(rates, 0, 0))
    for k, rates in blocks.exits.items():
        if k < count:
            boundary.append(_placed(rates, old + k * m, 0))
        else:
            exits[k - count].append(_placed(rates, 0, 0))
    for jump, rates in blocks.moves.items():
        inside = levels[(levels + jump >= 0) & (levels + jump < count)]
        boundary.append(_placed(rates, old + inside * m, old + (inside + jump) * m))
        for k in range(max(0, count - jump), count):
            entries[k + jump - count].append(_placed(rates, old + k * m, 0))
        for k in range(max(count, -jump), count - jump):
            exits[k - count].append(_placed(rates, 0, old + (k + jump) * m))
    return Blocks(
        np.concatenate([blocks.levels, np.repeat(blocks.first_level + levels, m)]),
        blocks.first_level + count,
        _merged((size, size), boundary),
        {k: _merged((size, m), parts) for k, parts in entries.items()},
        blocks.moves,
        {k: _merged((m, size), parts) for k, parts in exits.items()},
        _merged((m, size), [_placed(blocks.resets, 0, 0)]),
    )


def _transposed(rates: Rates) -> Rates:
    return Rates(rates.shape[::-1], rates.columns, rates.rows, rates.weights)


def _stacked(
    ar: Arithmetic, by_level: Mapping[int, Rates], span: int, blocks: Blocks
) -> tuple[Array, Array]:
    """The boundary states that some m by B blocks touch, and the blocks on those, stacked."""
    m = blocks.phase_count
    parts = {k: rates for k, rates in by_level.items() if len(rates)}
    if not parts:
        return np.zeros(0, dtype=np.intp), ar.zeros((span * m, 0))
    touched = np.zeros(blocks.boundary_size, dtype=bool)
    for rates in parts.values():
        touched[rates.columns] = True
    states = np.flatnonzero(touched)
    matrix = ar.zeros((span * m, len(states)))
    for k, rates in parts.items():
        columns = (touched.cumsum() - 1)[rates.columns]
        narrow = Rates((m, len(states)), rates.rows, columns, rates.weights)
        matrix[k * m : (k + 1) * m] = dense(ar, narrow)
    return states, matrix


def _placed(
    rates: Rates, row_shifts: Array | int, column_shifts: Array | int
) -> tuple[Array, Array, Array]:
    """Copies of the entries, one for each pair of shifts."""
    down, across = np.broadcast_arrays(np.atleast_1d(row_shifts), np.atleast_1d(column_shifts))
    rows, columns = np.add.outer(down, rates.rows), np.add.outer(across, rates.columns)
    return rows.ravel(), columns.ravel(), np.tile(rates.weights, len(down))


def _merged(shape: tuple[int, int], parts: list[tuple[Array, Array, Array]]) -> Rates:
    rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    return Rates(shape, rows, columns, weights)
