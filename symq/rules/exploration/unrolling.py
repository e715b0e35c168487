"""The repeating levels written out up to a top level, as a finite chain."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import sympy
from numpy.typing import NDArray

from symq.errors import LimitError, ModelError
from symq.numerics.floating.sparse import Rates
from symq.rules.exploration.reachability import FirstPassageSets, bits
from symq.rules.exploration.search import MAX_STATES
from symq.rules.structure import CutOff, Structure, Weight, finite_blocks, state_level
from symq.solvers.weights import LEVEL, at_level, depends_on_level

__all__ = ["cut_off", "in_doubles", "reachable"]


def in_doubles(rates: Rates) -> Rates:
    """The same matrix with its weights rounded to doubles."""
    try:
        return replace(rates, weights=rates.weights.astype(float))
    except TypeError:
        symbolic = next(x for x in rates.weights if getattr(x, "free_symbols", None))
        raise ModelError(f"The rate {symbolic} is not a number. Give values with subs.") from None


def reachable(structure: Structure, heights: range) -> NDArray[np.bool_]:
    """Which phases can be reached at these heights above the first repeating level."""
    table = np.ones((len(heights), len(structure.phases)), dtype=bool)
    if structure.starts:
        first = structure.blocks.first_level
        starts = [
            (state_level(start) - first, structure.phases.index(start[1:]))
            for start in structure.starts
            if state_level(start) >= first
        ]
        occupancy = FirstPassageSets.of(structure.blocks).occupancy_of(structure.blocks, starts)
        full = (1 << len(structure.phases)) - 1
        for row, height in enumerate(heights):
            if missing := full & ~occupancy.at(height):
                table[row, list(bits(missing))] = False
    return table


def cut_off(structure: Structure, top: int, *, doubles: bool = False) -> CutOff:
    """An infinite chain on its reachable states up to level ``top``.

    If the levels repeat, ``top`` is raised to hold the whole boundary. This takes linear time, and
    asks the rule about no state twice. With ``doubles``, the weights are rounded to doubles.
    """
    if structure.cutter:
        return structure.cutter(top, doubles)
    blocks = structure.blocks
    size, first = blocks.boundary_size, blocks.first_level
    top = max(top, first - 1)
    kept = top - first + 1
    if size + kept * blocks.phase_count > MAX_STATES:
        raise LimitError(
            f"Up to level {top:,} the chain has more than {MAX_STATES:,} states. Use a lower "
            "level if you chose it. If not, the probability lies that high: lower the load."
        )
    span = max([kept + max([0, *blocks.moves]), *(height + 1 for height in blocks.entries)])
    present = reachable(structure, range(span))
    number = size - 1 + present.cumsum().reshape(present.shape)
    heights, phases = present.nonzero()
    count = size + int(present[:kept].sum())
    states = structure.states + tuple(
        (first + height, *structure.phases[phase])
        for height, phase in zip(heights.tolist(), phases.tolist(), strict=True)
    )
    convert = in_doubles if doubles else lambda rates: rates

    boundary = convert(blocks.boundary)
    parts = [(boundary.rows, boundary.columns, boundary.weights)]
    for height, rates in blocks.entries.items():
        parts.append((rates.rows, number[height, rates.columns], convert(rates).weights))
    for height, rates in blocks.exits.items():
        if height < kept:
            real = present[height, rates.rows]
            part = (number[height, rates.rows], rates.columns, convert(rates).weights)
            parts.append((part[0][real], part[1][real], part[2][real]))
    for step, rates in [*blocks.moves.items(), (None, blocks.resets)]:
        low = min(max(0, -(step or 0)), kept)
        at, entry = present[low:kept, rates.rows].nonzero()
        weights = _by_level(rates, range(first + low, first + kept), doubles)[at, entry]
        columns = rates.columns[entry]
        targets = columns if step is None else number[low + at + step, columns]
        parts.append((number[low + at, rates.rows[entry]], targets, weights))
    rows, columns, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    inside = columns < count
    levels = np.concatenate([blocks.levels, first + heights[: count - size]])
    finite = finite_blocks(
        levels, Rates((count, count), rows[inside], columns[inside], weights[inside])
    )
    targets, lost = np.unique(columns[~inside], return_inverse=True)
    return CutOff(
        replace(
            structure, kind="finite", blocks=finite, states=states[:count], phases=(), loops={}
        ),
        Rates((count, len(targets)), rows[~inside], lost, weights[~inside]),
        tuple(states[target] for target in targets),
        top,
    )


def _by_level(rates: Rates, levels: range, doubles: bool) -> np.ndarray:
    """The weights (columns) at each level (rows)."""
    if rates.weights.dtype != object:
        return np.broadcast_to(rates.weights, (len(levels), len(rates)))
    table = np.empty((len(levels), len(rates)), dtype=float if doubles else object)
    columns: dict[sympy.Expr, np.ndarray] = {}
    for at, weight in enumerate(rates.weights):
        if depends_on_level(weight) and weight not in columns:
            columns[weight] = np.array(_values(weight, levels, doubles), dtype=table.dtype)
        table[:, at] = columns[weight] if depends_on_level(weight) else weight
    return table


def _values(weight: sympy.Expr, levels: range, doubles: bool) -> list[Weight]:
    if weight.free_symbols == {LEVEL} and weight.is_rational_function(LEVEL):
        top, bottom = (sympy.Poly(part, LEVEL) for part in sympy.cancel(weight).as_numer_denom())
        if top.domain.is_ZZ and bottom.domain.is_ZZ:
            points = np.array(levels, dtype=object)
            parts = (np.array([*map(int, x.all_coeffs())], dtype=object) for x in (top, bottom))
            tops, bottoms = (np.polyval(part, points) for part in parts)
            return list(tops / bottoms) if doubles else list(map(Fraction, tops, bottoms))
    values = [at_level(weight if not doubles else weight.evalf(30), level) for level in levels]
    return [float(value) for value in values] if doubles else values
