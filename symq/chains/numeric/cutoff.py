"""Level-dependent chains in numbers: where to cut them off, and the law of what is left."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from symq.errors import LimitError
from symq.numerics.floating.arithmetic import (
    DOUBLES,
    Arithmetic,
    Array,
    Multiprecision,
    escalate_arithmetic,
)
from symq.numerics.floating.refiner import TooLow
from symq.numerics.floating.sparse import Rates, Sparse, dense
from symq.rules.exploration.search import MAX_STATES
from symq.rules.exploration.unrolling import cut_off
from symq.rules.structure import CutOff, Structure
from symq.runtime.cautions import warn
from symq.solvers.numeric.drift import free_classes, mean_speeds
from symq.solvers.numeric.stationary import Stationary, finite_stationary
from symq.solvers.weights import LEVEL, depends_on_level

__all__ = [
    "CutStationary",
    "clear_of_top",
    "cutoffs_for",
    "ladder",
    "last_rising_level",
    "reflected",
    "refuse_lengthening_jumps",
    "solve_cut_off",
    "warn_of_cutoff",
]

MAX_ADDED_STATES = 2**17
"""How many states the search for a cut-off may add to those that it starts with."""
MAX_ADDED_FILL = 2**20
"""A limit on states times phases. Where the rule can be followed, it may allow more states."""
MAX_START_STATES = 500_000
FAR = 10**12
_EDGE_MASS = 1e-6
_LEAST_RUNGS = 4
_MAX_FILLED = 5000  # states
_STEADY_STATES = 16_000
_STEADY_CHANGE = 2e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class CutStationary(Stationary):
    """The stationary law of a cut-off."""

    structure: Structure
    clear: Array
    """Which states are well below the cut-off. All are, if the user chose it or it cuts no jump."""


def ladder(base: int, width: int) -> tuple[int, ...]:
    """Cut-offs above a level, at doubling distances, for ``width`` states in a level."""
    step = max(32, abs(base) // 4)
    rungs = max(_LEAST_RUNGS, (MAX_ADDED_STATES // (step * max(1, width))).bit_length())
    return tuple(base + step * 2**rung for rung in range(rungs))


def cutoffs_for(structure: Structure, least: int = 0, past_rise: bool = True) -> tuple[int, ...]:
    """Cut-offs past every threshold, and past the last level at which the chain drifts up."""
    base, width = max(least, structure.threshold), structure.blocks.phase_count
    if structure.kind == "opaque":
        width = int(np.unique(structure.blocks.levels, return_counts=True)[1].max())
    elif past_rise:
        base = max(base, last_rising_level(structure))
    if base * width > MAX_START_STATES and base > structure.threshold:
        raise LimitError(
            f"The chain must be followed past level {base:,}, since it still drifts upwards there "
            f"or the function changes there, and that takes over {MAX_START_STATES:,} states. It "
            "may be unstable. If not, choose a cut-off with chain.solve(max_level=...), or for a "
            f"passage give the rule a capacity. Either may hold {MAX_STATES:,} states."
        )
    cutoffs = ladder(base, width)
    return cutoffs if structure.kind == "opaque" else _extended(cutoffs, base, max(1, width))


def _extended(cutoffs: tuple[int, ...], base: int, width: int) -> tuple[int, ...]:
    """The ladder continued as far as the limits allow, in shorter steps, as each now costs much."""
    reach = min(MAX_ADDED_FILL // width**2, MAX_START_STATES // width - base)
    last = cutoffs[-1] - base
    heights = [last * k * 2**rung // 4 for rung in range(5) for k in (3, 4)]
    return (*cutoffs[:-1], *(base + height for height in heights if height <= max(last, reach)))


def last_rising_level(structure: Structure) -> int:
    """About the highest level, up to ``FAR``, at which the rates of that level drift upwards.

    A chain may settle around one level, and yet spend most of its time around a far higher one.
    """
    blocks = structure.blocks
    classes = free_classes(blocks)

    def rises(level: int, ar: Arithmetic) -> bool | None:
        moves = {d: dense(ar, _at(rates, level)) for d, rates in blocks.moves.items()}
        speeds = [mean_speeds(ar, moves, phases) for phases in classes]
        if any(up >= down for up, down in speeds):
            return True
        return False if all(up < down and ar.finite(down) for up, down in speeds) else None

    heights = np.unique(np.geomspace(1, FAR, 97).astype(int))[::-1]
    for level in (max(blocks.first_level, 0) + heights).tolist() if classes else ():
        if escalate_arithmetic(partial(rises, level), (DOUBLES.bits, 128)):
            return level
    return blocks.first_level


def _at(rates: Rates, level: int) -> Rates:
    if rates.weights.dtype != object:
        return rates
    fine = Multiprecision(64)
    known = {
        w: fine.tabulate(w, LEVEL, [level])[0] for w in set(rates.weights) if depends_on_level(w)
    }
    return replace(rates, weights=np.array([known.get(w, w) for w in rates.weights], dtype=object))


def clear_of_top(structure: Structure, cut: CutOff) -> Array:
    """Which states of a cut-off are well below its top."""
    margin = max(1, (cut.top - min(structure.threshold, cut.top // 2)) // 4)
    levels = cut.structure.blocks.levels
    return levels <= max(cut.top - margin, levels.min())


def reflected(ar: Arithmetic, structure: Structure, cut: CutOff) -> tuple[Sparse, Array]:
    """A cut-off's rates, less the jumps to states that the cut-off has left with no way down.

    Also the mask of the states that remain.
    """
    rates = Sparse.read(ar, cut.structure.blocks.boundary)
    leaking = np.bincount(cut.overflow.rows, minlength=rates.size) > 0
    kept = rates.leading_to(clear_of_top(structure, cut) | ~rates.leading_to(leaking))
    inside = kept[rates.columns]
    return Sparse(rates.size, rates.rows[inside], rates.columns[inside], rates.values[inside]), kept


def solve_cut_off(structure: Structure, trusted: bool, ar: Arithmetic, top: int) -> CutStationary:
    """The stationary law without the jumps past ``top``, if it keeps clear of that level."""
    cut = cut_off(structure, top, doubles=ar is DOUBLES)
    if not trusted:
        refuse_lengthening_jumps(ar, structure, cut)
    rates, kept = reflected(ar, structure, cut)
    inner = rates.among(np.flatnonzero(kept))
    if not trusted and len(cut.overflow) and len(inner.closed_classes()) > 1:
        raise TooLow("the chain still falls into several closed classes")
    masses = ar.zeros(rates.size)
    masses[kept], loss = finite_stationary(ar, inner)
    clear = clear_of_top(structure, cut) | (trusted or not len(cut.overflow))
    edge = ~clear | ~kept
    edge[cut.overflow.rows] = True
    inner_rates = cut.structure.blocks.boundary
    edge[inner_rates.rows[~kept[inner_rates.columns]]] = True
    if not trusted and masses[edge].sum() > _EDGE_MASS:
        if structure.kind == "opaque" and masses[edge].sum() > 0.9:
            _refuse_steady_rise(ar, structure, cut, rates)
        raise TooLow("much of the probability still lies near the top")
    blocks = cut.structure.blocks
    return CutStationary(ar, blocks, masses, loss * ar.eps, structure=cut.structure, clear=clear)


def refuse_lengthening_jumps(ar: Arithmetic, structure: Structure, cut: CutOff) -> None:
    """Jumps such as n to 2n fill the matrix in, so each further cut-off takes 8 times as long."""
    levels, jumps = cut.structure.blocks.levels, cut.structure.blocks.boundary
    added = np.count_nonzero(levels > structure.threshold)
    if structure.kind != "opaque" or added <= (_MAX_FILLED if ar is DOUBLES else _MAX_FILLED // 4):
        return
    sources, height = levels[jumps.rows], cut.top - structure.threshold
    rises = levels[jumps.columns] - sources
    low = rises[sources <= structure.threshold + height // 16].max(initial=0)
    if rises.max(initial=0) > max(4 * low, height // 64):
        raise LimitError(
            f"The result has not settled below level {cut.top:,}, and the jumps upwards grow "
            "longer with the level, which makes a higher cut-off too slow. The chain may be "
            "unstable, or its tail too heavy. Give it a capacity, or choose a cut-off with "
            "solve(max_level=...)."
        )


def _refuse_steady_rise(ar: Arithmetic, structure: Structure, cut: CutOff, rates: Sparse) -> None:
    """Give up on a chain whose mass is at a high cut-off, and whose rates have stopped changing.

    Going on would call the rule for ten times as many states.
    """
    levels, base = cut.structure.blocks.levels, structure.threshold
    if np.count_nonzero(levels > base) < _STEADY_STATES:
        return
    thirds = 3 * (levels[rates.rows] - base) // (cut.top + 1 - base)
    steps = levels[rates.columns] - levels[rates.rows]
    for way in (steps > 0, steps == 0, steps < 0):
        low, high = (ar.zeros(1)[0] + rates.values[way & (thirds == k)].sum() for k in (0, 2))
        if abs(high - low) > _STEADY_CHANGE * high:
            return
    raise LimitError(
        f"The chain looks unstable: from level {base:,} to level {cut.top:,} it drifts upwards, "
        f"at rates that don't change. The rule can't be followed to high levels "
        f"({structure.obstacle}), so that is no proof. If it turns round higher up, choose a "
        "cut-off above that with solve(max_level=...)."
    )


def warn_of_cutoff(
    structure: Structure,
    level: int | None,
    by: str = "solve(max_level=...) or a capacity in the rule",
) -> None:
    warn(
        f"The rule can't be followed to high levels ({structure.obstacle}), so nothing is known of "
        f"those not visited. The result had settled with a cut-off at level {level}, which rises "
        f"if a later result needs it. Choose the cut-off yourself with {by}, or "
        "write the rule with jumps of fixed lengths, and only arithmetic and comparisons on the "
        "level."
    )
