"""A chain's transitions, gathered into families that hold over a range of levels."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import sympy

from symq.algebra.rational.shape import length
from symq.chains.chain import Chain, core_of
from symq.chains.display import level_symbol
from symq.errors import LimitError
from symq.inputs.numbers import to_exact
from symq.publish.notation import PhaseNames
from symq.rules.exploration.unrolling import cut_off
from symq.rules.functions.tracing import same_value
from symq.rules.structure import Row, State, state_level
from symq.runtime.working import cached_property
from symq.solvers.weights import at_level

__all__ = ["JumpFamily", "Jumps", "Move"]

MAX_STATES = 20_000
"""The most states that are read below the levels that repeat."""
_OPAQUE_LEVELS = 6
_NEAR = 3  # the longest jump that is shown in whole among the repeating levels
_LEAST_LINEAR = 4  # levels in a row, for their rates to be given as a formula


@dataclass(frozen=True)
class Move:
    """A jump from ``phase`` at level n to ``to_phase`` at level n + ``step``.

    If it is ``fixed``, as a catastrophe is, it ends at level ``step`` whatever n is.
    """

    phase: State
    fixed: bool
    step: int
    to_phase: State

    def target(self, level: int | sympy.Expr) -> State:
        return (self.step if self.fixed else level + self.step, *self.to_phase)


@dataclass(frozen=True)
class JumpFamily:
    """A move at each level from ``low`` to ``high``, which is None if there is no end."""

    move: Move
    rate: sympy.Expr
    low: int
    high: int | None


class Jumps:
    """The ``rows`` of all states up to some levels that repeat: their targets, with the rates."""

    def __init__(self, chain: Chain) -> None:
        core = core_of(chain)
        self.structure = structure = core.structure
        self.rule, self.exact = core.rule.function, core.mode().exact
        self.level = level_symbol(structure)
        self.finite = structure.kind == "finite"
        blocks = structure.blocks
        states = structure.states
        if not self.finite and len(states) <= MAX_STATES:
            span = max([1, *map(abs, blocks.moves)])
            lowest = int(blocks.levels[0])
            self.last_shown = max(lowest + 3, blocks.first_level + min(span, _NEAR))
            if structure.kind == "opaque":
                self.last_shown = lowest + _OPAQUE_LEVELS - 1
            top = self.last_shown + span
            states = tuple(
                s for s in cut_off(structure, top).structure.states if state_level(s) <= top
            )
        if len(states) > MAX_STATES:
            raise LimitError(
                f"The chain has {len(states):,} states before its levels end or repeat, and the "
                f"limit for printing is {MAX_STATES:,}. Take a smaller chain of the same kind."
            )
        rows = {state: self._totals(state, core.transitions(state)) for state in states}
        known = [*states, *(target for row in rows.values() for target in row)]
        known += [(-1, *phase) for phase in structure.phases]  # as if at one far level
        self.phases = PhaseNames(list(dict.fromkeys(known)), structure.has_levels)
        plain = self.phases.plain
        self.rows = {plain(s): {plain(to): x for to, x in row.items()} for s, row in rows.items()}
        self.repeating = [plain((0, *phase))[1:] for phase in structure.phases]

    @cached_property
    def general(self) -> dict[Move, sympy.Expr]:
        """The moves at every high level, with their rates in terms of ``level``."""
        structure, blocks = self.structure, self.structure.blocks
        phases, found = self.repeating, []
        for step, rates in blocks.moves.items():
            found += [(Move(phases[i], False, step, phases[j]), x) for i, j, x in rates]
        for i, j, x in blocks.resets:
            target = self.phases.plain(structure.states[j])
            found.append((Move(phases[i], True, state_level(target), target[1:]), x))
        general: dict[Move, sympy.Expr | int] = defaultdict(int)
        for move, weight in found:
            general[move] += to_exact(at_level(weight, self.level))
        for at, phase in enumerate(phases if structure.discrete else ()):
            loops = structure.loops.get(blocks.boundary_size + at, ())
            loop = sum(to_exact(at_level(weight, self.level)) for weight in loops)
            if not structure.starts:
                loop = 1 - sum(rate for move, rate in general.items() if move.phase == phase)
            general[Move(phase, False, 0, phase)] = loop
        return {move: rate for move, rate in general.items() if rate != 0}

    @cached_property
    def families(self) -> list[JumpFamily]:
        """Every transition, once. Where two families have the same target, their rates add up."""
        left = {state: dict(row) for state, row in self.rows.items()}
        families = [self._lowered(move, rate, left) for move, rate in self.general.items()]
        jumps = [(state, to, rate) for state, row in left.items() for to, rate in row.items()]
        counts = Counter(move for state, to, _ in jumps for move in _possible_moves(state, to))
        rates: dict[Move, dict[int, sympy.Expr]] = defaultdict(dict)
        for state, target, rate in jumps:
            move = max(_possible_moves(state, target), key=counts.__getitem__)
            rates[move][state_level(state)] = rate
        for move, by_level in rates.items():
            families += self._runs(move, by_level)
        return sorted(families, key=self._place)

    def _totals(self, state: State, row: Row) -> dict[State, sympy.Expr]:
        totals: dict[State, sympy.Expr | int] = defaultdict(int)
        for target, weight in row:
            if self.structure.discrete or target != state:
                totals[target] += to_exact(weight)
        return dict(totals)

    def _lowered(
        self, move: Move, rate: sympy.Expr, left: dict[State, dict[State, sympy.Expr]]
    ) -> JumpFamily:
        """A general move from the lowest level that has it. Its jumps are taken from ``left``."""
        first = self.structure.blocks.first_level
        low = level = state_level(next(reversed(left)))
        while level >= first or (level, *move.phase) in left:
            if (state := (level, *move.phase)) in left:
                row, target = left[state], move.target(level)
                value = rate.xreplace({self.level: sympy.Integer(level)})
                if target == state and not self.structure.discrete:
                    break
                if self._same(row.get(target, sympy.S.Zero), value):
                    row.pop(target, None)
                elif target in row and self._is_shared(move, level, row[target]):
                    row[target] -= value
                else:
                    break
            low, level = level, level - 1
        return JumpFamily(move, rate, low, None)

    def _is_shared(self, move: Move, level: int, total: sympy.Expr) -> bool:
        """Whether a jump is the sum of a general step and a catastrophe with the same target."""
        moves = _possible_moves((level, *move.phase), move.target(level))
        if not all(x in self.general for x in moves):
            return False
        both = self.general[moves[0]] + self.general[moves[1]]
        return self._same(total, both.xreplace({self.level: sympy.Integer(level)}))

    def _runs(self, move: Move, rates: dict[int, sympy.Expr]) -> Iterator[JumpFamily]:
        """The longest ranges of levels with a constant rate, or with a linear one."""
        end = -1
        for low in sorted(rates):
            if low <= end:
                continue
            family = self._extended(JumpFamily(move, rates[low], low, low), rates)
            if family.high == low and all(low + k in rates for k in range(_LEAST_LINEAR)):
                slope = sympy.expand(rates[low + 1] - rates[low])
                line = rates[low] + (self.level - low) * slope
                if self._same(rates[low], low * slope):
                    line = self.level * slope
                line = min(sympy.factor(line), sympy.expand(line), key=length)
                linear = self._extended(JumpFamily(move, line, low, low), rates)
                if (linear.high or 0) - low + 1 >= _LEAST_LINEAR:
                    family = linear
            end = family.high or 0
            yield family

    def _extended(self, family: JumpFamily, rates: dict[int, sympy.Expr]) -> JumpFamily:
        high = family.low
        while high + 1 in rates and self._same(
            rates[high + 1], family.rate.xreplace({self.level: sympy.Integer(high + 1)})
        ):
            high += 1
        return replace(family, high=high)

    def _same(self, first: sympy.Expr, second: sympy.Expr) -> bool:
        if self.exact:
            return bool(first == second or sympy.expand(first - second) == 0)
        return same_value(first, second, noisy=True)

    def _place(self, family: JumpFamily) -> tuple[int, ...]:
        move = family.move
        rows = (self.phases.row((0, *phase)) for phase in (move.phase, move.to_phase))
        return next(rows), move.fixed, -move.step, next(rows), family.low


def _possible_moves(state: State, target: State) -> tuple[Move, Move]:
    """The two moves that a jump can belong to: a relative step, or one to a fixed level."""
    step = Move(state[1:], False, state_level(target) - state_level(state), target[1:])
    return step, Move(state[1:], True, state_level(target), target[1:])
