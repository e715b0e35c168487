"""Right digits or an error: a measure is redone with more bits or levels until it is accurate.

A measure gives each value with a bound on its error. Where the bound is too wide, the problem is
built again from its exact input in a finer arithmetic, and only those values are redone.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from flint import acb, arb

from symq.errors import LimitError, PrecisionError
from symq.numerics.evaluation.balls import to_float
from symq.numerics.evaluation.mode import Mode, Result
from symq.numerics.floating.arithmetic import (
    DOUBLES,
    Arithmetic,
    Array,
    Breakdown,
    escalate_arithmetic,
)

__all__ = ["Bounded", "Refiner", "TooLow"]

Problem = TypeVar("Problem", covariant=True)
Answer = TypeVar("Answer")

_DOUBLE_TOLERANCE = 5e-11
_SMALLEST_DOUBLE = 1e-300
_GUARD_DIGITS = 3
_EXTRA_BITS = (0, 128, 384, 1152, 4096)
_ZERO = arb((1, -3000))  # at the last precision, what cancels to less than this is zero


class TooLow(Exception):
    """The cut-off is too low to say anything. The message says what a higher one must reach."""


@dataclass(frozen=True)
class Bounded:
    """A number or an array, and bounds on its absolute errors. Operands broadcast as NumPy's."""

    value: Any
    error: Any
    final: bool = False
    """Whether the errors include that of the cut-off, so that no higher one need agree."""

    def __add__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value + other.value, self.error + other.error)

    def __sub__(self, other: "Bounded") -> "Bounded":
        return Bounded(self.value - other.value, self.error + other.error)

    def __mul__(self, other: "Bounded") -> "Bounded":
        error = abs(self.value) * other.error + self.error * (abs(other.value) + other.error)
        return Bounded(self.value * other.value, error)

    def __truediv__(self, other: "Bounded") -> "Bounded":
        size = abs(other.value)
        if not 2 * other.error < size:
            raise Breakdown
        ratio = self.value / other.value
        return Bounded(ratio, (self.error + abs(ratio) * other.error) / (size - other.error))


class Refiner(Generic[Problem]):
    """A problem that can be built in any arithmetic, and the measures of it in one mode.

    ``build(arithmetic, cutoff)`` gives the problem, or raises `Breakdown` or `TooLow`. The
    cut-off is None unless there are ``cutoffs``, which rise; a value is then given once two in a
    row agree on it. A single cut-off is not checked. ``build`` should pickle.
    """

    def __init__(
        self, mode: Mode, build: Callable[[Arithmetic, Any], Problem], cutoffs: Sequence[int] = ()
    ) -> None:
        self.mode = mode
        self.cutoffs = tuple(cutoffs)
        self.highest: int | None = None
        """The highest cut-off that a value has needed."""
        self._build = build
        self._built: dict[tuple[int, int | None], Problem | Breakdown | TooLow] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_built": {}}

    def at(self, ar: Arithmetic, cutoff: int | None = None) -> Problem:
        """The problem in this arithmetic, built once."""
        key = (ar.bits, cutoff)
        if key not in self._built:
            try:
                self._built[key] = self._build(ar, cutoff)
            except (Breakdown, TooLow) as failure:
                self._built[key] = failure.with_traceback(None)
        if isinstance(problem := self._built[key], Exception):
            raise problem
        if cutoff is not None:
            self.highest = max(cutoff, self.highest or cutoff)
        return problem

    def first(self, question: Callable[[Problem], Answer]) -> Answer:
        """The answer to a question that rounding can't affect, from the first problem to build."""
        if not (self.mode.digits or self.cutoffs):  # the usual case, without the cost of the loop
            with DOUBLES.working(), contextlib.suppress(Breakdown):
                return question(self.at(DOUBLES))

        def attempt(ar: Arithmetic) -> tuple[Answer]:  # the answer itself may be None
            for cutoff in self.cutoffs or (None,):
                try:
                    return (question(self.at(ar, cutoff)),)
                except TooLow as failure:
                    reason = str(failure)
            raise _unsettled(cutoff, reason)

        return self._escalated(attempt)[0]

    def value(self, measure: Callable[[Problem], Bounded]) -> Result:
        """One value: a float, or a ``sympy.Float`` with a few digits more than the mode's."""
        if not (self.mode.digits or self.cutoffs):  # the usual case, without the cost of arrays
            with DOUBLES.working(), contextlib.suppress(Breakdown):
                estimate = measure(self.at(DOUBLES))
                if estimate.error < _DOUBLE_TOLERANCE * abs(estimate.value) < math.inf:
                    return float(estimate.value)
        return self.values(lambda problem, _: measure(problem), np.zeros(1)).tolist()[0]

    def values(
        self, measure: Callable[[Problem, Array], Bounded], points: Array, confirm: bool = False
    ) -> Array:
        """``measure(problem, points)`` at a vector of points.

        With ``confirm`` its bounds are not enough, and two precisions must agree as well.
        """
        results = np.zeros(len(points), dtype=object if self.mode.digits else float)
        pending = np.arange(len(points))
        coarse = np.full(len(points), math.nan, dtype=object) if confirm else points

        def attempt(ar: Arithmetic) -> Array | None:
            nonlocal results, pending
            value, error = self._settled(ar, measure, points[pending])
            if confirm:
                if ar is not DOUBLES:
                    error = error + abs(value - coarse[pending])
                coarse[pending] = [acb(x) for x in value.tolist()]
                if ar is DOUBLES:
                    return None
            sure = self._within_tolerance(ar, value, error)
            if ar.bits == _precisions(self.mode.digits)[-1]:
                sure |= (abs(value) <= error) & (error <= _ZERO)
            numbers = self._presented(ar, value[sure], error[sure])
            results = results.astype(np.result_type(results, numbers), copy=False)
            results[pending[sure]] = numbers
            pending = pending[~sure]
            return None if pending.size else results

        return self._escalated(attempt)

    def _escalated(self, attempt: Callable[[Arithmetic], Answer | None]) -> Answer:
        ladder = _precisions(self.mode.digits)
        if (answer := escalate_arithmetic(attempt, ladder)) is None:
            raise PrecisionError(
                f"The result can't be vouched for, even with {ladder[-1]:,} bits: the "
                "problem is singular, or nearly so. Check that the result exists at this "
                "argument, or solve with exact=True."
            )
        return answer

    def _within_tolerance(self, ar: Arithmetic, value: Array, error: Array) -> Array:
        size = abs(value)
        if self.mode.digits:
            sure = error <= size * arb(10) ** -(self.mode.digits + _GUARD_DIGITS)
        else:
            sure = (error <= size * _DOUBLE_TOLERANCE) | (size + error < _SMALLEST_DOUBLE)
        return sure & ar.finite(value)

    def _settled(
        self, ar: Arithmetic, measure: Callable[[Problem, Array], Bounded], points: Array
    ) -> tuple[Array, Array]:
        """Values and errors, at a cut-off that a higher one would not improve on."""
        previous, reason = None, "the result is still changing"
        for cutoff in self.cutoffs or (None,):
            try:
                estimate = measure(self.at(ar, cutoff), points)
            except TooLow as failure:
                previous, reason = None, str(failure)
                continue
            value, error = np.atleast_1d(estimate.value), np.atleast_1d(estimate.error)
            if estimate.final or len(self.cutoffs) < 2:
                return value, error
            if previous is not None:
                gap = abs(value - previous)
                close = self._within_tolerance(ar, value, 4 * gap) | (gap <= 2 * error)
                if (close | ~ar.finite(value)).all():
                    return value, error + gap
                reason = "the result is still changing"
            previous = value
        raise _unsettled(cutoff, reason)

    def _presented(self, ar: Arithmetic, value: Array, error: Array) -> Array:
        value = np.where(abs(value) <= error, ar.zeros(1), value)
        if self.mode.digits:
            digits = self.mode.digits + _GUARD_DIGITS + 2
            return np.array([to_float(x, digits) for x in value], dtype=object)
        if ar is DOUBLES:
            return value
        numbers = np.array([complex(x) for x in value], dtype=complex)
        if not np.isfinite(numbers).all():
            raise PrecisionError("The result is too large for a float. Solve with digits=15.")
        return numbers if numbers.imag.any() else numbers.real


@functools.lru_cache(maxsize=64)
def _precisions(digits: int | None) -> tuple[int, ...]:
    if not digits:
        return DOUBLES.bits, *(128 + extra for extra in _EXTRA_BITS)
    wanted = (digits + _GUARD_DIGITS) * math.log2(10) + 14
    return tuple(64 * math.ceil(wanted / 64) + extra for extra in _EXTRA_BITS)


def _unsettled(cutoff: int | None, reason: str) -> LimitError:
    return LimitError(
        f"At level {cutoff:,}, the highest cut-off, {reason}. The result may be infinite, or the "
        "chain unstable. If not, give the chain a capacity above that level; where its rates keep "
        "changing with the level, chain.solve(max_level=...) does that. Constant rates need no "
        "cut-off if the rule has only arithmetic and comparisons on the level, and the function is "
        "a polynomial in it."
    )
