"""The stability of a chain whose rates are rational functions of the level.

A birth-death chain is settled by the ratio test and Gauss's test. Any other is settled only where a
Lyapunov function proves it, and is otherwise undecided. That function is the level plus an offset
for each phase, which solves Poisson's equation with the rates frozen at one level. Source of the
criterion: Foster, "On the stochastic matrices associated with certain queuing processes" (1953).
"""

from collections.abc import Collection
from dataclasses import dataclass

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.rational.elimination import StateReduction
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.chains.undecided import Undecided
from symq.errors import LimitError, UnstableError
from symq.inputs.numbers import Value, to_exact
from symq.numerics.traversal import post_order
from symq.rules.exploration.classes import phase_classes
from symq.rules.structure import Structure
from symq.solvers.exact.drift import positivity
from symq.solvers.level_dependent.birth_death import Hypergeometric
from symq.solvers.weights import LEVEL, at_level

__all__ = ["birth_and_death", "require_stable", "stability"]

MAX_PHASES = 120
"""Of a class whose drift is worked out as a function of the level."""
_NEVER = float("-inf")


@dataclass(frozen=True)
class _Jump:
    source: int
    target: int | None
    """None for a reset."""
    step: int
    rate: RationalFunction
    order: float
    """The rate goes like n to this power."""


def stability(structure: Structure) -> Boolean:
    return _verdict(structure)[0]


def require_stable(structure: Structure) -> Boolean:
    """The stability condition, unless it is false."""
    condition, reason = _verdict(structure)
    if condition is sympy.false:
        raise UnstableError(
            f"The chain has no stationary law: at high levels n, {reason}. Lower the arrival "
            "rate, or add capacity."
        )
    return condition


def birth_and_death(structure: Structure) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The two rates, if the repeating levels are a birth-death chain with rational rates."""
    blocks = structure.blocks
    if blocks.phase_count != 1 or set(blocks.moves) != {-1, 1} or len(blocks.resets):
        return None
    birth, death = (sympy.Add(*map(to_exact, blocks.moves[d].weights)) for d in (1, -1))
    rational = birth.is_rational_function(LEVEL) and death.is_rational_function(LEVEL)
    return (birth, death) if rational else None


def _verdict(structure: Structure) -> tuple[Boolean, str]:
    """The condition, and if it is false, what fails."""
    blocks = structure.blocks
    entries: list[tuple[int, int | None, int, Value]] = [
        (i, j, d, w) for d, rates in blocks.moves.items() for i, j, w in rates
    ]
    entries += [(i, None, 0, w) for i, _, w in blocks.resets]
    formulas = {weight: to_exact(weight) for *_, weight in entries}
    if not all(formula.is_rational_function(LEVEL) for formula in formulas.values()):
        return Undecided("some rates are not rational functions of the level"), ""
    generators = (LEVEL, *structure.parameters)
    read = {weight: RationalFunction.of(x, generators) for weight, x in formulas.items()}
    orders = {weight: _order(rate) for weight, rate in read.items()}
    jumps = [_Jump(i, j, d, read[w], orders[w]) for i, j, d, w in entries]
    signs = _Signs(structure)
    if rates := birth_and_death(structure):
        return _birth_death_verdict(*rates, signs)

    resetting = set(blocks.resets.rows.tolist())
    classes = [set(phases) for phases in phase_classes(blocks) if resetting.isdisjoint(phases)]
    verdicts = [_class_verdict([j for j in jumps if j.source in c], c, signs) for c in classes]
    for verdict in verdicts:
        if verdict[0] is sympy.false:
            return verdict
    settled = set[int]().union(*classes)
    passing = [jump for jump in jumps if jump.source not in settled]
    # Before a reset the level need only stay finite, so it may rise at a linear rate. Before a
    # closed class its mean rise must be bounded, and so must that rate.
    tame = all(jump.order <= (0 if classes else 1) for jump in passing if jump.step > 0)
    if not (tame and _soon_reach(jumps, blocks.phase_count, settled)):
        return Undecided("some phases may be left too slowly, or raise the level too fast"), ""
    for condition, _ in verdicts:
        if isinstance(condition, Undecided):
            return condition, ""
    return sympy.And(*(condition for condition, _ in verdicts)), ""


class _Signs:
    """Signs in the region where the chain's rates are positive."""

    def __init__(self, structure: Structure) -> None:
        self._positive = [_leading(RationalFunction.of(weight)) for weight in structure.positive]
        region = Region.where_positive(structure.parameters, self._positive) or Region()
        self._field = Field(region, structure.parameters)

    def positive(self, value: RationalFunction | sympy.Expr) -> Boolean:
        """The condition that a value is positive at high levels."""
        if not isinstance(value, RationalFunction):
            value = RationalFunction.of(value)
        if not value:
            return sympy.false
        margin = self._field.of(_leading(value).to_sympy())
        return positivity(margin, self._positive, self._field)


def _birth_death_verdict(
    birth: sympy.Expr, death: sympy.Expr, signs: _Signs
) -> tuple[Boolean, str]:
    limit, power = Hypergeometric(0, birth / at_level(death, LEVEL + 1)).decay()
    reason = f"the rate up, {_text(birth)}, must fall short of the rate down, {_text(death)}"
    if limit in (0, sympy.oo):
        return sympy.true if limit == 0 else sympy.false, reason
    # With a ratio that tends to 1, the terms go like n^-power. They must be summable, and the
    # chain must not explode, which it does if the sum of 1 / (birth(n) π(n)) is finite.
    order = _order(RationalFunction.of(birth))
    critical = signs.positive(power - 1) if order <= 2 else ~signs.positive(order - 1 - power)
    if limit == 1:
        return critical, f"{reason}, and by enough (Gauss's test)"
    condition = signs.positive(1 - limit)
    if limit.free_symbols and condition.is_Relational and critical is not sympy.false:
        if critical is sympy.true:
            return condition.lts <= condition.gts, ""
        return condition | sympy.Eq(*condition.args) & critical, ""
    return condition, reason


def _class_verdict(jumps: list[_Jump], phases: set[int], signs: _Signs) -> tuple[Boolean, str]:
    """The verdict on a closed class of phases without resets."""
    if not any(jump.step < 0 for jump in jumps):
        return sympy.false, "some phases have no way down"
    if all(jump.order <= 0 for jump in jumps if jump.step > 0):
        # The level rises at a bounded rate. In a phase that is left at a bounded rate, and has an
        # unbounded rate down, the mean fall in one visit is unbounded and outweighs any rise.
        brief = {jump.source for jump in jumps if jump.target != jump.source and jump.order > 0}
        draining = {jump.source for jump in jumps if jump.step < 0 and jump.order > 0} - brief
        if draining and _soon_reach(jumps, len(phases), draining):
            return sympy.true, ""
    undecided = Undecided("the drift at high levels does not settle it"), ""
    if len(phases) > MAX_PHASES:
        return Undecided(f"more than {MAX_PHASES} phases have rates that depend on the level"), ""
    try:
        drift, offsets = _poisson_equation(jumps, phases)
    except LimitError:
        return undecided
    if any(_order(offset) > 0 for offset in offsets.values()):
        return undecided

    # The Lyapunov function is the level plus the offset. ``moves`` is its drift in each phase.
    variable = RationalFunction.of(LEVEL, drift.generators)
    moves = dict.fromkeys(phases, drift * 0)
    spread = pace = _NEVER
    for jump in jumps:
        assert jump.target is not None
        landing = offsets[jump.target].substitute(LEVEL, variable + jump.step)
        change = landing - offsets[jump.source] + jump.step
        moves[jump.source] += jump.rate * change
        pace = max(pace, jump.order + _order(change))
        spread = max(spread, jump.order + 2 * _order(change))
    mean = _leading(drift).to_sympy() * LEVEL ** (_order(drift) if drift else 0)
    reason = f"the mean drift of the level must be below 0, but it goes like {_text(mean)}"
    if drift and all(_order(move - drift) < _order(drift) for move in moves.values()):
        condition = signs.positive(-drift)
        if spread - 1 < _order(drift) or (condition is sympy.true and _order(drift) >= 0):
            return condition, reason
    # With no downward drift and bounded rates, the mean first passage time downwards is infinite.
    if pace <= 0 and all(not move or signs.positive(move) is sympy.true for move in moves.values()):
        return sympy.false, reason
    return undecided


def _soon_reach(jumps: list[_Jump], count: int, goals: Collection[int]) -> bool:
    """Whether all phases reach a goal or a reset in a mean time that is bounded at high levels."""
    leaving = [jump for jump in jumps if jump.target != jump.source]
    fastest: dict[int, float] = {}
    for jump in leaving:
        fastest[jump.source] = max(fastest.get(jump.source, 0), jump.order)
    sources: dict[int | None, set[int]] = {}
    for jump in leaving:
        if jump.order == fastest[jump.source]:
            sources.setdefault(jump.target, set()).add(jump.source)
    return len(post_order([None, *goals], lambda phase: sources.get(phase, ()))) > count


def _poisson_equation(
    jumps: list[_Jump], phases: set[int]
) -> tuple[RationalFunction, dict[int, RationalFunction]]:
    """With the rates frozen at level n: the mean drift, and each phase's offset (its bias)."""
    zero = jumps[0].rate * 0
    rates: dict[int, dict[int, RationalFunction]] = {phase: {} for phase in phases}
    gains, times = [zero] * (max(phases) + 1), [zero + 1] * (max(phases) + 1)
    for jump in jumps:
        gains[jump.source] += jump.rate * jump.step
        if jump.target is not None and jump.target != jump.source:
            row = rates[jump.source]
            row[jump.target] = row.get(jump.target, zero) + jump.rate
    # The drift is the mean gain over the mean time of a cycle from the slowest phase back to it.
    slowest = min(phases, key=lambda p: max(map(_order, rates[p].values()), default=0))
    leaving = rates.pop(slowest)
    until_return = StateReduction(
        {i: {-1 if j == slowest else j: x for j, x in row.items()} for i, row in rates.items()}
    )
    gain, time = (
        sum((rate * earned[j] for j, rate in leaving.items()), earned[slowest])
        for earned in map(until_return.accumulated, (gains, times))
    )
    drift = gain / time
    offsets = until_return.accumulated([x - drift for x in gains])
    return drift, {phase: zero if phase == slowest else offsets[phase] for phase in phases}


def _order(function: RationalFunction) -> float:
    """The power of n that a function goes like."""
    if not function:
        return _NEVER
    top, bottom = (part.degrees().get(LEVEL, 0) for part in function.as_fraction())
    return top - bottom


def _leading(function: RationalFunction) -> RationalFunction:
    if not function:
        return function
    top, bottom = (part.coefficients(LEVEL)[-1] for part in function.as_fraction())
    return top / bottom


def _text(rate: sympy.Expr) -> str:
    return str(rate.xreplace({LEVEL: sympy.Symbol("n")}))
