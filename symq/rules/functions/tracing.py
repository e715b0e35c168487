"""A rule's transitions out of one phase at every high level, from one call at a large level."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import sympy

from symq.errors import ModelError, SymqError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import to_exact
from symq.rules.functions.large import Large, Trail, Watched
from symq.rules.functions.reader import Reader
from symq.rules.functions.recording import Changed
from symq.rules.structure import Row, State
from symq.solvers.weights import LEVEL

__all__ = ["Trace", "depends_on_level", "real_levels", "same_value", "trace", "value_at"]

# Floats in a rule round at each level, and the exact arithmetic of a trace does not.
_FLOAT_NOISE = 1e-13
_FAR = 10_007
_BAND = 32  # levels past the last threshold, all of which are checked


@dataclass(eq=False)
class Trace:
    """The row of one phase at all levels from ``threshold`` on, unless there is an obstacle."""

    phase: State
    trail: Trail
    jumps: list[tuple[bool, int, State, Any]] = field(default_factory=list)
    """Whether the jump is relative; its span, or else its level; its phase; its weight."""
    obstacle: str = ""
    threshold: int = 0
    confirmed: bool = False
    watched: bool = False

    def row_at(self, level: int) -> Row:
        row = [
            ((level + step if relative else step, *phase), weight)
            for relative, step, phase, weight in self.jumps
        ]
        return [(to, value_at(weight, level)) for to, weight in row] if self.varies() else row

    def varies(self) -> bool:
        return any(type(jump[3]) is not float and depends_on_level(jump[3]) for jump in self.jumps)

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
        weights = (
            [jump[3] for jump in self.jumps if depends_on_level(jump[3])] if self.varies() else []
        )
        call = self._caller(reader)
        levels, seen = real_levels(call, self.threshold, weights, phases, reader.is_users)
        try:
            level = next((n for n in levels if not self.matches(call(n), n)), None)
        except Changed:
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
    """The levels at which to check ``forms`` that are to hold from ``start``, in one of ``phases``.

    If ``wary``, they are a band, some far ones, and those around each threshold that only a real
    level meets. The trail is that of a real level.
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
    except Changed:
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
                result.jumps.append((True, level.offset, labels, weight))
                trail.thresholds.add(-level.offset)
            elif isinstance(level, int) and level >= 0:
                result.jumps.append((False, level, labels, weight))
                trail.thresholds.add(level + 1)
            else:
                trail.refuse(f"jumps from level n to level {level!r}")
    except Changed:
        raise
    except (SymqError, TypeError, IndexError) as error:
        cause = error.__cause__ if isinstance(error, ModelError) else None
        result.obstacle = f"fails at a large level ({cause or error})"
        if cause is not None:
            trail.obstacle = trail.obstacle or result.obstacle
    result.obstacle = trail.obstacle or result.obstacle
    result.threshold = max(trail.thresholds)
    return result


def depends_on_level(weight: Any) -> bool:
    """Whether a weight depends on the level."""
    return isinstance(weight, sympy.Basic) and _holds_level(weight)


@lru_cache(maxsize=4096)
def _holds_level(weight: sympy.Basic) -> bool:
    return bool(weight.has(LEVEL))


def value_at(weight: Any, level: Any) -> Any:
    """A weight's value at a level."""
    return _substituted(weight, level) if depends_on_level(weight) else weight


@lru_cache(maxsize=4096)
def _substituted(weight: sympy.Expr, level: Any) -> sympy.Expr:
    return weight.xreplace({LEVEL: sympy.Integer(level) if isinstance(level, int) else level})


def same_value(first: Any, second: Any, noisy: bool) -> bool:
    """Whether two weights are equal; if ``noisy``, up to the rounding of floats."""
    if first == second:
        return True
    if isinstance(first, sympy.Basic) and first.has(sympy.nan, sympy.zoo):
        return False
    first, second = to_exact(first), to_exact(second)
    if not noisy:
        return sign_of(first - second) == 0
    if not (first.is_Rational and second.is_Rational):
        symbols = sorted(first.free_symbols | second.free_symbols, key=str)
        point = {x: sympy.Rational(617, sympy.prime(k + 200)) for k, x in enumerate(symbols)}
        first, second = (value.xreplace(point).evalf(30) for value in (first, second))
    return bool(abs(first - second) <= _FLOAT_NOISE * abs(first))


def _totals(row: Row, source: State) -> dict[State, sympy.Expr]:
    totals: dict[State, sympy.Expr] = defaultdict(int)
    for target, weight in row:
        if target != source:
            totals[target] += weight if isinstance(weight, sympy.Basic) else to_exact(weight)
    return totals
