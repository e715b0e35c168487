"""The blocks of MAP/MAP/1 as Kronecker products, with no call of the rule for each state."""

from collections.abc import Sequence

import numpy as np

from symq.models.classical.servers import OneServer
from symq.models.shared.parts import Arrivals, Choices
from symq.numerics.floating.sparse import Rates
from symq.rules.structure import Structure
from symq.solvers.blocks import Blocks

__all__ = ["single_server_structure"]


def single_server_structure(arrivals: Arrivals, server: OneServer) -> Structure:
    """The chain with unlimited room, for rates that are numbers."""
    outer, inner = arrivals.order, server.order
    silent, up = (_lifted(x, inner, inner, 1) for x in (arrivals.silent, arrivals.arriving))
    moves, down = (_lifted(x, outer, 1, inner) for x in (server.moves_from, server.ends_from))
    count = outer * inner
    parts = ((x.rows, x.columns, x.weights) for x in (silent, moves))
    local = Rates((count, count), *map(np.concatenate, zip(*parts, strict=True)))
    repeating = {step: x for step, x in ((-1, down), (0, local), (1, up)) if len(x)}
    levels, nothing = np.zeros(count, dtype=np.intp), Rates.from_entries((count, count))
    blocks = Blocks(levels, 1, silent, {0: up}, repeating, {0: down}, nothing)
    phases = tuple((a, j) for a in range(outer) for j in range(inner))
    states = tuple((0, *phase) for phase in phases)
    # Two MAPs that change phase only at their events can keep in step, in several ways.
    return Structure(
        "repeating", blocks, states, phases, discrete=False, threshold=1, one_class=server.renews
    )


def _lifted(table: Sequence[Choices[int]], copies: int, stride: int, shift: int) -> Rates:
    """One component's jumps, for each value of the other: phase i of copy k has the index
    stride · i + shift · k."""
    entries = [(i, j, x) for i, row in enumerate(table) for j, x in row]
    small, size = Rates.from_entries((len(table),) * 2, entries), len(table) * copies
    offsets = shift * np.arange(copies)[:, None]
    rows, columns = ((stride * x + offsets).ravel() for x in (small.rows, small.columns))
    return Rates((size, size), rows, columns, np.tile(small.weights, copies))
