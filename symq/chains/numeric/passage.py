"""Passage times and hitting probabilities in numbers."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cache, partial

import numpy as np

from symq.chains.numeric.cutoff import (
    FAR,
    cutoffs_for,
    last_rising_level,
    reflected,
    refuse_lengthening_jumps,
    warn_of_cutoff,
)
from symq.inputs.numbers import to_exact
from symq.laws.basics.values import present
from symq.laws.dispatch import Distribution
from symq.laws.numeric.absorption import AbsorptionTime, DiscreteAbsorptionTime
from symq.numerics.evaluation.mode import Mode, Result
from symq.numerics.floating.arithmetic import DOUBLES, Arithmetic, Array
from symq.numerics.floating.refiner import Refiner, TooLow
from symq.numerics.floating.sparse import Rates, Sparse, row_totals
from symq.numerics.floating.uniformization import Uniformization
from symq.numerics.traversal import post_order
from symq.rules.exploration.unrolling import cut_off
from symq.rules.structure import CutOff, Passage, Weight
from symq.solvers.blocks import Blocks
from symq.solvers.numeric.absorption import Absorption
from symq.solvers.numeric.drift import amplitude, drifts
from symq.solvers.numeric.regrouping import unrolled

__all__ = ["hitting_probability", "passage_time", "staying"]

_ESCAPE = 1e-6
_ROUNDED_SUM = 1e-15  # doubles that miss a sum of 1 by less than this mean to reach it


def hitting_probability(passage: Passage, mode: Mode) -> Result:
    """The chance that the target is reached, and before the states to be avoided."""
    return present(mode, _chance(passage, _transforms(passage, mode)))


def passage_time(passage: Passage, mode: Mode) -> Distribution:
    """The law of the time to reach the target. If it may never, the moments are infinite."""
    structure = passage.structure
    transforms = _transforms(passage, mode)
    moments: Refiner[Absorption] | None = transforms
    if structure.kind == "repeating":
        moments = transforms if all(d.sign < 0 for d in drifts(structure.blocks)) else None
    elif structure.kind == "level-dependent" and last_rising_level(structure) >= FAR:
        moments = None
    elif structure.kind != "finite":
        moments = Refiner(mode, partial(_for_moments, passage), cutoffs_for(structure))
    if structure.kind == "opaque":
        _chance(passage, transforms)
    cutoffs = () if structure.kind == "finite" else cutoffs_for(structure, past_rise=False)
    transient = Refiner(mode, partial(_transient, passage), cutoffs)
    return (DiscreteAbsorptionTime if structure.discrete else AbsorptionTime)(
        transforms, moments, transient, partial(_is_bounded, passage)
    )


def _is_bounded(passage: Passage) -> bool:
    """Whether no path to the target has a cycle, or comes from high levels."""
    structure, high = passage.structure, math.inf
    if structure.kind != "finite":
        top = cutoffs_for(structure, past_rise=False)[0]
        structure, high = cut_off(structure, top).structure, (structure.threshold + top) / 2
    rates, sources = structure.blocks.boundary, defaultdict(list)
    for source, target, _ in rates:
        sources[target].append(source)
    order = post_order([passage.target], sources.__getitem__)  # sources first, if there is no cycle
    place, stays = {state: at for at, state in enumerate(order)}, staying(rates)
    return structure.discrete and all(
        place[source] < place[state]
        and not stays[source]
        and structure.blocks.levels[source] < high
        for state in order
        for source in sources[state]
    )


def _chance(passage: Passage, transforms: Refiner[Absorption]) -> Result:
    value = transforms.value(lambda absorption: absorption.transform(absorption.ar, 0))
    if passage.structure.kind == "opaque":
        warn_of_cutoff(passage.structure, transforms.highest, by="a capacity in the rule")
    return min(value, 1.0) if isinstance(value, float) else value


def _transforms(passage: Passage, mode: Mode) -> Refiner[Absorption]:
    structure = passage.structure
    if structure.kind in ("finite", "repeating"):
        found = drifts(structure.blocks)
        blocks = _untied(structure.blocks, [drift.phases for drift in found if drift.sign == 0])
        recurrent = all(drift.sign <= 0 for drift in found)
        return Refiner(mode, partial(_whole, passage, blocks, recurrent))
    # Paths that pass a stretch of upward drift may yet come back.
    returns = structure.kind == "level-dependent" and last_rising_level(structure) < FAR
    return Refiner(mode, partial(_leaking, passage), cutoffs_for(structure, past_rise=returns))


def _untied(blocks: Blocks, classes: list[Array]) -> Blocks:
    """Give a way down to the classes that stay near one level for ever, which have no U.

    It leads to a state of the same class that is too high to reach anything else.
    """
    for phases in classes:
        if (height := amplitude(blocks, phases)) is not None:
            blocks = unrolled(blocks, height + 1)
            top = blocks.boundary_size - blocks.phase_count
            resets = [*blocks.resets, *((phase, top + phase, 1) for phase in phases.tolist())]
            blocks = replace(blocks, resets=Rates.from_entries(blocks.resets.shape, resets))
    return blocks


def _whole(
    passage: Passage, blocks: Blocks, recurrent: bool, ar: Arithmetic, _: None
) -> Absorption:
    return Absorption.of(ar, blocks, _start(ar, passage), passage.target, recurrent)


def _leaking(passage: Passage, ar: Arithmetic, top: int) -> Absorption:
    """The passage up to a cut-off, beyond which it counts as never ending."""
    cut, inner = _cut(passage, ar, top)
    rates = Sparse.read(ar, cut.structure.blocks.boundary)
    leak = row_totals(ar, cut.overflow)
    return Absorption(ar, rates, _start(ar, inner), passage.target, leak=leak)


def _for_moments(passage: Passage, ar: Arithmetic, top: int) -> Absorption:
    """The passage without the jumps past a cut-off, if they are rarely wanted."""
    cut, inner = _cut(passage, ar, top)
    start = _start(ar, inner)
    absorption = Absorption(ar, reflected(ar, passage.structure, cut)[0], start, passage.target)
    lost = absorption.transform(ar, 0).value - _leaking(passage, ar, top).transform(ar, 0).value
    if lost > _ESCAPE:
        raise TooLow("many paths still pass it")
    return absorption


def _transient(passage: Passage, ar: Arithmetic, top: int | None) -> Uniformization:
    """The passage in time, with one more absorbing state for all that lies beyond a cut-off."""
    rates, overflow, discrete = passage.structure.blocks.boundary, None, passage.structure.discrete
    blocks, repeats = passage.structure.blocks, passage.structure.kind == "repeating"
    phases = blocks.phase_count * max(map(abs, blocks.moves), default=1) * repeats
    if top is not None:
        cut, passage = _cut(passage, ar, top)
        rates, lost = cut.structure.blocks.boundary, cut.overflow
        overflow = rates.shape[0]
        rates = Rates(
            (overflow + 1, overflow + 1),
            np.concatenate([rates.rows, lost.rows]),
            np.concatenate([rates.columns, np.full(len(lost), overflow)]),
            np.concatenate([rates.weights, lost.weights]),
        )
    start = np.concatenate([_start(ar, passage), ar.zeros(int(top is not None))])
    stay = ar.read(staying(rates)) if discrete else None
    seconds = 0.5 + (phases**2 / 20 if phases else rates.shape[0] / 200) * ar.bits / 53
    return Uniformization(
        ar, Sparse.read(ar, rates), start, passage.target, stay, overflow, seconds
    )


def _cut(passage: Passage, ar: Arithmetic, top: int) -> tuple[CutOff, Passage]:
    structure = passage.structure
    # In discrete time the chance of staying put is a difference, which needs exact weights.
    cut = cut_off(structure, top, doubles=ar is DOUBLES and not structure.discrete)
    refuse_lengthening_jumps(ar, structure, cut)
    return cut, passage.on(cut.structure)


def _start(ar: Arithmetic, passage: Passage) -> Array:
    states, weights = zip(*passage.start, strict=True)
    return ar.collect(np.array(states), ar.read(weights), passage.structure.blocks.boundary_size)


def staying(rates: Rates) -> list[Weight]:
    """One less the sum of each row, exactly."""
    rows = defaultdict(list)
    for row, _, weight in rates:
        rows[row].append(weight)

    @cache
    def rest(*weights: Weight) -> Weight:
        exact = 1 - sum(map(to_exact, weights))
        rounded = any(isinstance(weight, float) for weight in weights)
        return exact if exact > _ROUNDED_SUM * rounded else 0

    return [rest(*rows[row]) for row in range(rates.shape[0])]
