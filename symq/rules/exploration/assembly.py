"""Numbering the states that a search has found, and sorting their transitions into blocks."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import sympy
from numpy.typing import NDArray

from symq.errors import LimitError
from symq.inputs.symbols import sorted_parameters
from symq.numerics.floating.sparse import Rates
from symq.rules.exploration.search import Search
from symq.rules.functions.tracing import Trace
from symq.rules.structure import State, Structure, Weight, finite_blocks, state_level
from symq.solvers.blocks import Blocks
from symq.solvers.weights import LEVEL, at_level, depends_on_level

__all__ = ["assemble", "in_order", "symbols_in"]

_Entries = list[tuple[int, int, Weight]]


def in_order(labels: Iterable[State]) -> list[State]:
    """The labels as they were found, except that those made of integers come last, sorted."""
    numeric: list[State] = []
    others: list[State] = []
    for label in labels:
        (numeric if all(isinstance(x, int | np.integer) for x in label) else others).append(label)
    return others + sorted(numeric)


def symbols_in(
    weights: Iterable[Weight],
) -> tuple[tuple[sympy.Expr, ...], tuple[sympy.Symbol, ...]]:
    """The distinct weights that hold parameters, and those parameters."""
    formulas = dict.fromkeys(
        weight for weight in weights if type(weight) is not float and isinstance(weight, sympy.Expr)
    )
    symbolic = tuple(weight for weight in formulas if weight.free_symbols - {LEVEL})
    return symbolic, sorted_parameters({x for w in symbolic for x in w.free_symbols} - {LEVEL})


def assemble(
    search: Search,
    repeating: Sequence[Trace] = (),
    first_level: int | None = None,
    *,
    has_levels: bool = True,
) -> Structure:
    """The structure of the visited states; jumps to other states that don't repeat are left out."""
    if has_levels:
        rank = {phase: at for at, phase in enumerate(in_order(search.phases))}
        states = [
            state
            for state in search.rows
            if first_level is None or state_level(state) < first_level
        ]
        states.sort(key=lambda state: (state_level(state), rank[state[1:]]))
    else:
        states = in_order(search.rows)
    levels = _level_array(
        [state_level(state) for state in states] if has_levels else range(len(states))
    )
    index = {state: at for at, state in enumerate(states)}
    phases = {one.phase: at for at, one in enumerate(repeating)}
    size, count = len(states), len(phases)

    inner: _Entries = []
    entries: dict[int, _Entries] = defaultdict(list)
    loops: dict[int, list[Weight]] = defaultdict(list)
    for source, state in enumerate(states):
        for target, weight in search.rows[state]:
            column = index.get(target)
            if column == source:
                loops[source].append(weight)
            elif column is not None:
                inner.append((source, column, weight))
            elif repeating and first_level is not None:
                entries[state_level(target) - first_level].append(
                    (source, phases[target[1:]], weight)
                )
    boundary = Rates.from_entries((size, size), inner)
    if first_level is None:
        blocks = finite_blocks(levels, boundary)
    else:
        moves, exits, resets = _repeating_part(repeating, phases, index, first_level, loops)
        blocks = Blocks(
            levels,
            first_level,
            boundary,
            _as_rates(entries, (size, count)),
            _as_rates(moves, (count, count)),
            _as_rates(exits, (count, size)),
            Rates.from_entries((count, size), resets),
        )
    varies = any(
        depends_on_level(weight)
        for rates in (*blocks.moves.values(), blocks.resets)
        if rates.weights.dtype == object
        for weight in rates.weights
    )
    positive, parameters = symbols_in(
        [weight for state in states for _, weight in search.rows[state]]
        + [jump.weight for one in repeating for jump in one.jumps]
    )
    return Structure(
        "level-dependent" if varies else "repeating" if repeating else "finite",
        blocks,
        tuple(states),
        tuple(phases),
        search.reader.discrete,
        positive=positive if varies else tuple(w for w in positive if not depends_on_level(w)),
        parameters=parameters,
        exact=search.reader.exact,
        has_levels=has_levels,
        threshold=blocks.first_level,
        starts=tuple(search.starts),
        loops=dict(loops) if search.reader.discrete else {},
    )


def _repeating_part(
    repeating: Sequence[Trace],
    phases: Mapping[State, int],
    index: Mapping[State, int],
    first_level: int,
    loops: dict[int, list[Weight]],
) -> tuple[dict[int, _Entries], dict[int, _Entries], _Entries]:
    moves: dict[int, _Entries] = defaultdict(list)
    exits: dict[int, _Entries] = defaultdict(list)
    resets: _Entries = []
    for source, one in enumerate(repeating):
        for relative, step, phase, weight in one.jumps:
            if not relative:
                resets.append((source, index[(step, *phase)], weight))
            elif step == 0 and phase == one.phase:
                loops[len(index) + source].append(weight)
            else:
                moves[step].append((source, phases[phase], weight))
                for height in range(-step):
                    # Only a state that can't be reached leads to one that is not in the index.
                    landing = index.get((first_level + height + step, *phase), 0)
                    rate = at_level(weight, first_level + height)
                    exits[height].append((source, landing, rate))
    return moves, exits, resets


def _as_rates(entries: Mapping[int, _Entries], shape: tuple[int, int]) -> dict[int, Rates]:
    return {key: Rates.from_entries(shape, entries[key]) for key in sorted(entries)}


def _level_array(levels: Sequence[int]) -> NDArray[np.intp]:
    if levels and levels[-1] >= 2**62:
        raise LimitError(f"Level {levels[-1]:,} is beyond 2^62. Count the level in larger units.")
    return np.array(levels, dtype=np.intp)
