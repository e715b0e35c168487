"""A rule's transitions out of one phase at every high level, from one call at a large level."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from symq.errors import ModelError, SymqError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import to_exact
from symq.rules.functions.large import Large, Trail, Watched
from symq.rules.functions.reader import Reader
from symq.rules.functions.recording import FunctionChanged
from symq.rules.structure import Row, State, Weight
from symq.solvers.weights import LEVEL, at_level, depends_on_level

__all__ = [
    "Trace",
    "real_levels",
    "same_value",
    "trace",
]

# Floats in a rule round at each level, and the exact arithmetic of a trace does not.
_FLOAT_NOISE = 1e-13
_FAR = 10_007
_BAND = 32  # levels past the last threshold, all of which are checked


class TracedJump(NamedTuple):
    """A jump from every high level: by ``step`` levels if ``relative``, else to level ``step``."""

    relative: bool
    step: int
    phase: State
    weight: Weight


@dataclass(eq=False)
class Trace:
    """The row of one phase at all levels from ``threshold`` on, unless there is an obstacle."""

    phase: State
    trail: Trail
    jumps: list[TracedJump] = field(default_factory=list)
    obstacle: str = ""
    threshold: int = 0
    confirmed: bool = False
    watched: bool = False

    def row_at(self, level: int) -> Row:
        row = [
            ((level + step if relative else step, *phase), weight)
            for relative, step, phase, weight in self.jumps
        ]
        return [(to, at_level(x, level)) for to, x in row] if self.varying_weights() else row

    def varying_weights(self) -> list[sympy.Expr]:
        """The weights that depend on the level."""
        return [x for _, _, _, x in self.jumps if type(x) is not float and depends_on_level(x)]

    def next_phases(self) -> list[State]:
        """The phases that it leads to at high levels."""
        return [jump.phase for jump in self.jumps if jump.relative]

    def matches(self, row: Row, level: int) -> bool:
        """Whether the rule's own row at a level is this one, self loops aside."""
        traced = self.row_at(level)
        if traced == row:
            return True
        noisy = self.trail.computed
        if len(traced) == len(row) and all(
            a[0] == b[0] and same_value(a[1], b[1], noisy) for a, b in zip(traced, row, strict=True)
        ):
            return True
        source = (level, *self.phase)
        if {to for to, _ in traced} | {source} != {to for to, _ in row} | {source}:
            return False
        ours, theirs = _totals(traced, source), _totals(row, source)
        return all(same_value(ours[to], theirs[to], noisy) for to in ours)

    def watch(self, reader: Reader, level: int) -> None:
        """Add the thresholds that an obstacle hides, from one call at a real level."""
        if self.obstacle and not self.watched:
            self.watched = True
            self.trail.thresholds |= _watched(self._caller(reader), level).thresholds
            self.threshold = max(self.trail.thresholds)

    def confirm(self, reader: Reader, phases: int) -> None:
        """Compare with real calls, which shows up rules that test types or draw random numbers."""
        if self.confirmed:
            return
        self.confirmed = True
        call, weights = self._caller(reader), self.varying_weights()
        levels, seen = real_levels(call, self.threshold, weights, phases, reader.is_users)
        try:
            level = next((n for n in levels if not self.matches(call(n), n)), None)
        except FunctionChanged:
            raise
        except (SymqError, TypeError) as error:
            self.obstacle = f"fails at a high level ({error})"
            return
        if level is not None or seen.obstacle:
            self.trail.obstacle = self.obstacle = (
                f"gives at level {level} what it does not give at a large level (does it test the "
                "level's type, or draw random numbers?)"
                if level is not None
                else f"tests the level's type, and then {seen.obstacle}"
            )
            self.trail.thresholds |= seen.thresholds
            self.threshold = max(self.trail.thresholds)

    def _caller(self, reader: Reader) -> Callable[[int], Row]:
        return lambda level: reader.row((level, *self.phase))


def real_levels(
    call: Callable[[int], object], start: int, forms: list[sympy.Expr], phases: int, wary: bool
) -> tuple[list[int], Trail]:
    """The levels at which to compare traced ``forms``, said to hold from ``start``, with ``call``.

    Two levels do for symq's own functions. If ``wary``, they are a band, some far ones, and those
    around each threshold that only a call at a real level meets. The band is narrower if there are
    many ``phases``. The trail of one such call is returned too.
    """
    rational = all(form.is_rational_function(LEVEL) for form in forms)
    far = start + (_FAR if rational else 7)
    if not wary:
        return [start, far], Trail()
    seen = _watched(call, far)
    band = max(2, (_BAND // 4 if forms else _BAND) // max(1, phases // 8))
    hidden = sorted(x for x in seen.thresholds if start < x and (rational or x < start + _FAR))
    around = [level for x in hidden[:_BAND] for level in range(max(start, x - 3), x + 1)]
    return sorted({*range(start, start + band), *around, start + 38, start + 101, far}), seen


def _watched(call: Callable[[int], object], level: int) -> Trail:
    trail = Trail()
    try:
        call(Watched(level, trail, Large(trail)))
    except FunctionChanged:
        raise
    except SymqError:  # what it has met by then still counts
        pass
    return trail


def trace(reader: Reader, phase: State) -> Trace:
    """Call the rule at a large level. Nothing is raised, as the phase may never get there."""
    trail = Trail()
    result = Trace(phase, trail)
    try:
        for target, weight in reader.row((Large(trail), *phase)):
            level, labels = target[0], target[1:]
            hash(labels)
            if type(level) is Large and level.offset is not None:
                result.jumps.append(TracedJump(True, level.offset, labels, weight))
                trail.thresholds.add(-level.offset)
            elif isinstance(level, int) and level >= 0:
                result.jumps.append(TracedJump(False, level, labels, weight))
                trail.thresholds.add(level + 1)
            else:
                trail.refuse(f"jumps from level n to level {level!r}")
    except FunctionChanged:
        raise
    except (SymqError, TypeError, IndexError) as error:
        cause = error.__cause__ if isinstance(error, ModelError) else None
        result.obstacle = f"fails at a large level ({cause or error})"
        if cause is not None:
            trail.obstacle = trail.obstacle or result.obstacle
    result.obstacle = trail.obstacle or result.obstacle
    result.threshold = max(trail.thresholds)
    return result


def same_value(first: Weight, second: Weight, noisy: bool) -> bool:
    """Whether two weights are equal; if ``noisy``, up to the rounding of floats."""
    if first == second:
        return True
    if isinstance(first, sympy.Basic) and first.has(sympy.nan, sympy.zoo):
        return False
    one, other = to_exact(first), to_exact(second)
    if not noisy:
        return sign_of(one - other) == 0
    if not (one.is_Rational and other.is_Rational):
        symbols = sorted(one.free_symbols | other.free_symbols, key=str)
        point = {x: sympy.Rational(617, sympy.prime(k + 200)) for k, x in enumerate(symbols)}
        one, other = (value.xreplace(point).evalf(30) for value in (one, other))
    return bool(abs(one - other) <= _FLOAT_NOISE * abs(one))


def _totals(row: Row, source: State) -> dict[State, sympy.Expr]:
    totals: dict[State, sympy.Expr] = defaultdict(int)
    for target, weight in row:
        if target != source:
            totals[target] += weight if isinstance(weight, sympy.Basic) else to_exact(weight)
    return totals
