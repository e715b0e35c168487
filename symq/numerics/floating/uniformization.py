"""Where a finite absorbing chain is at a given time, from sums of positive terms.

The chain is watched at the ticks of a Poisson clock that is faster than any of its states. A
near time mixes the laws after each tick. A far one squares the matrix of a short step.
"""

import math
from typing import Any

import numpy as np
from flint import arb

from symq.errors import LimitError
from symq.numerics.floating.arithmetic import Arithmetic, Array
from symq.numerics.floating.refiner import Bounded, TooLow
from symq.numerics.floating.sparse import Sparse
from symq.runtime.working import cached_property

__all__ = ["Uniformization"]

MAX_SECONDS = 60.0
"""The limit on the work for one time. It goes by rough costs, and not by a clock."""
_SHORT_STEP = 16  # so many short steps make a tick
_MAX_SQUARED = 1100
_MANY_RATES = 2000  # from here on SciPy's product is the quicker
_COLUMNS = {"cdf": 0, "sf": 1, "pdf": 2, "pmf": 2, "overflow": 3}


class Uniformization:
    """The law of the time to reach ``target``, for the chain of ``rates`` from the law ``start``.

    ``stay`` holds the chances of staying put in discrete time, and is None in continuous time.
    ``overflow``, if given, is the absorbing state that stands for all beyond a cut-off.
    ``inversion_seconds`` is about what it would cost to invert the transform at one time.
    """

    def __init__(
        self,
        ar: Arithmetic,
        rates: Sparse,
        start: Array,
        target: int,
        stay: Array | None = None,
        overflow: int | None = None,
        inversion_seconds: float = MAX_SECONDS,
    ) -> None:
        self._ar, self._start, self._discrete = ar, start, stay is not None
        self._inversion_seconds = inversion_seconds
        states = np.arange(rates.size)
        self._rate = ar.number(1)
        if stay is None:
            leaving = ar.collect(rates.rows, rates.values, rates.size)
            self._rate = ar.number(1.125 * float(leaving.max()) or 1)
            stay = 1 - leaving / self._rate
        self._tick = Sparse(
            rates.size,
            np.concatenate([rates.rows, states]),
            np.concatenate([rates.columns, states]),
            np.concatenate([rates.values / self._rate, stay]),
        )
        self._target, self._overflow = target, overflow
        self._last = rates.rows[rates.columns == target], rates.values[rates.columns == target]
        self._law, self._history = start, np.array([self._readings(start)])
        self._squares: list[Array] = []

    @property
    def tick(self) -> float:
        """The mean time between two ticks."""
        return float(1 / self._rate)

    def probabilities(self, kind: str, times: Array, patient: bool) -> Bounded:
        """The "cdf", "sf", "pdf" or "pmf" at times from 0 on; the pmf only from 1 on.

        Unless ``patient``, it raises `LimitError` as soon as inversion would be quicker.
        """
        ar = self._ar
        seconds = MAX_SECONDS if patient else min(MAX_SECONDS, self._inversion_seconds * len(times))
        points = [int(t) - (kind == "pmf") for t in times] if self._discrete else ar.read(times)
        values, errors, unknown = ar.zeros((3, len(times)))
        for at, time in enumerate(points):
            readings, loss = self._read(time, _COLUMNS[kind], seconds)
            values[at] += readings[_COLUMNS[kind]]  # an empty sum is the int 0
            errors[at] = values[at] * loss * ar.eps + ar.tiny * max(1, self._rate)
            unknown[at] = readings[_COLUMNS["overflow"]] * (self._rate if kind == "pdf" else 1)
        if np.all((unknown <= errors) | (values + unknown < 1e10 * ar.tiny)):
            return Bounded(values, errors + unknown, final=True)
        if kind in ("pdf", "pmf"):  # two cut-offs could agree, and both miss the paths that count
            raise TooLow("paths that pass it may still matter")
        return Bounded(values, errors)

    def _read(self, time: Any, column: int, seconds: float) -> tuple[Array, float]:
        """The four readings at a time, and their relative error in roundings."""
        ar, size = self._ar, self._tick.size
        ticks = min(float(time * self._rate), 1e300)
        # Seconds for one operation on a number, in a vector and in a product of matrices.
        in_vector, in_matrix = (
            (4e-9, 5e-11) if ar.tiny else (4e-7 + 1e-9 * ar.bits, 1e-10 * ar.bits)
        )
        each_tick = 1e-5 + in_vector * len(self._tick.rows)
        stepping = max(0, ticks - len(self._history)) * each_tick + ticks * in_vector * 8
        products = max(0, math.log2(ticks + 1) + 16 - len(self._squares))
        squaring = (products * in_matrix * size + 100 * in_vector) * size**2 + 2e-4
        if size > _MAX_SQUARED or (ticks < 2 * size and not self._discrete):
            squaring = math.inf
        elif ticks * ar.eps > 1e-11:
            stepping = math.inf  # its roundings would pile up
        if min(stepping, squaring) > seconds:
            raise LimitError(
                f"The time {float(time):.6g} is {ticks:.3g} transitions away, in a chain of "
                f"{size:,} states, which is past the limit on work. Use the moments or the "
                "transform, or ask for fewer digits."
            )
        if squaring < stepping:
            readings = self._readings(self._by_squaring(time))
            decay = -float(arb(readings[column]).log()) if readings[column] > 0 else 0
            return readings, 16 * (len(self._squares) + size + abs(decay))
        if self._discrete:
            return self._after_ticks(time + 1)[time], 2 * ticks + 16
        return self._mixed(time * self._rate, column)

    def _readings(self, law: Array) -> Array:
        """The chances of having ended and of not, the rate of ending, the chance of overflow."""
        sources, rates = self._last
        # If the target can't be entered at all, it does not matter what lies beyond.
        beyond = law[self._overflow] if self._overflow and len(sources) else 0 * law[0]
        ending = self._ar.dot(law[sources], rates)
        running = law[: self._target].sum() + law[self._target + 1 :].sum() + 0 * law[0]
        return np.array([law[self._target], running, ending, beyond])

    def _step(self, law: Array) -> Array:
        tick = self._tick
        if self._ar.tiny and len(tick.rows) > _MANY_RATES:
            return self._forwards @ law
        return self._ar.collect(tick.columns, law[tick.rows] * tick.values, tick.size)

    @cached_property
    def _forwards(self) -> Any:
        from scipy.sparse import csr_array

        tick = self._tick
        return csr_array((tick.values, (tick.columns, tick.rows)), shape=(tick.size, tick.size))

    def _after_ticks(self, count: int) -> Array:
        """The readings after each of the first ``count`` ticks."""
        if len(self._history) < count:
            law, readings = self._law, []
            for _ in range(len(self._history), max(count, len(self._history) * 9 // 8)):
                law = self._step(law)
                readings.append(self._readings(law))
            # Both at once, so that an interrupt leaves them in step.
            self._law, self._history = law, np.concatenate([self._history, readings])
        return self._history[:count]

    def _mixed(self, mean: Any, column: int) -> tuple[Array, float]:
        """The readings, mixed over a Poisson number of ticks."""
        ar, mode = self._ar, int(float(mean))
        extra = 32 + int(math.sqrt(2 * ar.bits * mode))
        while True:
            count = mode + extra
            rising = np.cumprod(mean / np.arange(mode + 1, count).astype(self._history.dtype))
            falling = np.cumprod(np.arange(mode, 0, -1).astype(self._history.dtype) / mean)
            weights = np.concatenate([falling[::-1], ar.ones(1), rising])
            readings = ar.dot(weights, self._after_ticks(count)) / weights.sum()
            # No reading is above 1 or the clock's rate, and the later weights fall geometrically.
            omitted = weights[-1] * count * max(1, self._rate)
            never = extra > self._tick.size and readings[column] == 0
            if never or omitted <= ar.eps * readings[column] + ar.tiny:
                return readings, 2 * count + 16
            extra *= 2

    def _by_squaring(self, time: Any) -> Array:
        ar, law, steps = self._ar, self._start, time
        if not self._discrete:
            exact = arb(time * self._rate * _SHORT_STEP).mid()
            steps = int(exact.floor().unique_fmpz())
            law = self._short_step(law, ar.number(exact - steps) / _SHORT_STEP, self._step)
        for bit in range(steps.bit_length()):
            if bit == len(self._squares):
                self._squares.append(self._next_square())
            if steps >> bit & 1:
                law = ar.dot(law, self._squares[bit])
        return law

    def _next_square(self) -> Array:
        ar, tick = self._ar, self._tick
        if self._squares:
            matrix = ar.dot(self._squares[-1], self._squares[-1])
        else:
            matrix = one = tick.dense(ar)
            if not self._discrete:
                mean = ar.number(1) / _SHORT_STEP
                matrix = self._short_step(ar.eye(tick.size), mean, lambda rows: ar.dot(rows, one))
        # Without this, a rounding in a row's sum would double at each squaring.
        return matrix / ar.row_sums(matrix)[:, None]

    def _short_step(self, term: Array, mean: Any, tick: Any) -> Array:
        """A law, or rows of them, after a Poisson number of ticks with a small mean."""
        ar = self._ar
        total, weight, weights, count = term, ar.number(1), ar.number(1), 0
        while weight > ar.eps / 256:
            count += 1
            term, weight = tick(term), weight * mean / count
            total, weights = total + term * weight, weights + weight
        return total / weights
