"""Which phases of a chain have a first-order differential equation in Kummer's form."""

from collections import defaultdict
from dataclasses import dataclass, replace

from symq.algebra.derivation.field import Field
from symq.algebra.rational.functions import RationalFunction
from symq.errors import NoClosedForm
from symq.solvers.blocks import Blocks
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.level_dependent.birth_death import USE_NUMBERS
from symq.solvers.weights import LEVEL

__all__ = ["LinearPhase", "linear_phases", "out_of_reach"]


@dataclass(frozen=True)
class LinearPhase:
    """The level n rises at ``up`` and falls at ``base`` + n ``slope``; ``leave`` ends the phase."""

    up: RationalFunction
    base: RationalFunction
    slope: RationalFunction
    leave: RationalFunction
    anchor: int
    """The balance equations have this form above this level, which may lie in the boundary."""

    def down(self, level: int) -> RationalFunction:
        return self.base + level * self.slope


def linear_phases(exact: ExactBlocks, blocks: Blocks, field: Field) -> dict[int, LinearPhase]:
    """The phases with a rate that depends on the level. `NoClosedForm` if one has another form."""
    jumps: dict[int, dict[tuple[int | None, int], RationalFunction]] = defaultdict(dict)
    for span, i, j, rate in exact.jumps():
        jumps[i][span, j] = rate
    for (i, target), rate in exact.resets.items():
        jumps[i][None, target] = rate
    found = {}
    for phase, rates in jumps.items():
        if not (varying := [jump for jump, rate in rates.items() if _varies(rate)]):
            continue
        if varying != [(-1, phase)]:
            raise out_of_reach("a rate other than that of one step down depends on the level")
        down, up = rates.pop((-1, phase)), rates.pop((1, phase), field.of(0))
        slope = down.derivative(LEVEL)
        base = down - slope * field.of(LEVEL)
        if _varies(slope) or _varies(base):
            raise out_of_reach("the rate down is not linear in the level")
        if any(span is not None and j == phase for span, j in rates):
            raise out_of_reach("a phase with a linear rate has jumps of several levels")
        entered = any(j == phase != i for _, i, j, _ in exact.jumps())
        if entered and (up or [phase] not in exact.classes):
            raise out_of_reach("a phase with a linear rate is entered at all levels")
        leave = sum(rates.values(), field.of(0))
        pattern = LinearPhase(up, base, slope, leave, blocks.first_level)
        found[phase] = replace(pattern, anchor=_anchor(pattern, phase, exact, blocks))
    return found


def out_of_reach(reason: str) -> NoClosedForm:
    return NoClosedForm(
        f"There is no closed form, as rates depend on the level without end and {reason}. "
        + USE_NUMBERS
    )


def _varies(rate: RationalFunction) -> bool:
    return any(generator.has(LEVEL) for generator in rate.degrees())


def _anchor(pattern: LinearPhase, phase: int, exact: ExactBlocks, blocks: Blocks) -> int:
    """Follow the phase down into the boundary. The lower its anchor, the shorter the formulas."""
    level, levels = blocks.first_level, blocks.levels.tolist()
    inflow = {i: x for (i, j), x in exact.entries.get(0, {}).items() if j == phase}
    back = {j: x for (i, j), x in exact.exits.get(0, {}).items() if i == phase}
    while len(inflow) == 1:
        [(state, rate)] = inflow.items()
        falling = back.get(state, rate * 0).substitute(LEVEL, level)
        if levels[state] != level - 1 or rate - pattern.up or falling - pattern.down(level):
            break
        level -= 1
        if exact.boundary_out[state] - pattern.up - pattern.leave - pattern.down(level):
            break
        inflow = {i: x for (i, j), x in exact.boundary.items() if j == state and levels[i] <= level}
        back = {j: x for (i, j), x in exact.boundary.items() if i == state}
    return level
