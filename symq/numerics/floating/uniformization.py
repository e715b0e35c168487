"""The transient law of a finite absorbing chain, by uniformization (Jensen, 1953).

With a rate q above that of every state, P = I + Q/q is stochastic, and the law at time t is
Σ Poisson(k; qt)·start·P^k, a sum of positive terms. Near times share one pass over the ticks k.
A far time squares the matrix of a short step instead.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb

from symq.errors import LimitError
from symq.numerics.floating.arithmetic import Arithmetic, Array, Real
from symq.numerics.floating.refiner import Bounded, TooLow
from symq.numerics.floating.sparse import Sparse
from symq.runtime.working import cached_property

__all__ = ["Uniformization"]

MAX_SECONDS = 60.0
"""The limit on the work for one time. It goes by rough costs, and not by a clock."""
_SHORT_STEP = 16  # so many short steps make a tick
_MAX_SQUARED = 1100
_MANY_RATES = 2000  # from here on SciPy's product is the quicker
_CELLS = 2**18  # so many weights or probabilities are held at once
_COLUMNS = {"cdf": 0, "sf": 1, "pdf": 2, "pmf": 2, "overflow": 3}


class Uniformization:
    """The law of the time to reach ``target``, for the chain of ``rates`` from the law ``start``.

    ``staying`` holds the chances of staying put in discrete time, and is None in continuous time.
    ``overflow``, if given, is the absorbing state that stands for all beyond a cut-off.
    ``inversion_seconds`` is about what it would cost to invert the transform at one time.
    """

    def __init__(
        self,
        ar: Arithmetic,
        rates: Sparse,
        start: Array,
        target: int,
        staying: Array | None = None,
        overflow: int | None = None,
        inversion_seconds: float = MAX_SECONDS,
    ) -> None:
        self._ar, self._start, self._discrete = ar, start, staying is not None
        self._inversion_seconds = inversion_seconds
        states = np.arange(rates.size)
        self._rate = ar.number(1)
        if staying is None:
            leaving = ar.collect(rates.rows, rates.values, rates.size)
            self._rate = ar.number(1.125 * float(leaving.max()) or 1)
            staying = 1 - leaving / self._rate
        self._tick = Sparse(
            rates.size,
            np.concatenate([rates.rows, states]),
            np.concatenate([rates.columns, states]),
            np.concatenate([rates.values / self._rate, staying]),
        )
        ending = rates.rates_into(ar, states == target)
        # If the target can't be entered at all, it does not matter what lies beyond.
        beyond = (states == overflow) & (target in rates.columns)
        ended, running, beyond = (
            ar.zeros(rates.size) + x.astype(int)
            for x in (states == target, states != target, beyond)
        )
        self._readout = np.stack([ended, running, ending, beyond], axis=1)
        self._law, self._history = start, self._readings(start[None])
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
        column = _COLUMNS[kind]
        if self._discrete:
            points = np.array([int(t) - (kind == "pmf") for t in times], dtype=object)
        else:
            points = ar.read(times)
        readings, losses = ar.zeros((len(times), 4)), np.zeros(len(times))
        squared = self._are_sooner_by_squaring(points, seconds)
        for at in np.flatnonzero(squared):
            readings[at] += self._readings(self._by_squaring(points[at])[None])[0]
            decay = float(arb(readings[at, column]).log()) if readings[at, column] > 0 else 0
            losses[at] = 16 * (len(self._squares) + self._tick.size + abs(decay))
        near = np.flatnonzero(~squared)
        if self._discrete and near.size:
            steps = points[near].astype(int)
            readings[near], losses[near] = self._after_ticks(steps.max() + 1)[steps], 2 * steps + 16
        elif near.size:
            # Times of a size share their weights. With more bits, the spare ones cost too much.
            near = near[np.argsort(points[near].astype(float))]
            longest = float(points[near[-1]] * self._rate) + 1000
            batch = max(1, int(_CELLS / longest)) if ar.tiny else 1
            for chosen in (near[at : at + batch] for at in range(0, len(near), batch)):
                readings[chosen], losses[chosen] = self._mixed(points[chosen] * self._rate, column)
        values = readings[:, column]
        errors = values * losses * ar.eps + ar.tiny * max(1, self._rate)
        unknown = readings[:, _COLUMNS["overflow"]] * (self._rate if kind == "pdf" else 1)
        if np.all((unknown <= errors) | (values + unknown < 1e10 * ar.tiny)):
            return Bounded(values, errors + unknown, final=True)
        if kind in ("pdf", "pmf"):  # two cut-offs could agree, and both miss the paths that count
            raise TooLow("paths that pass it may still matter")
        return Bounded(values, errors)

    def _are_sooner_by_squaring(self, times: Array, seconds: float) -> Array:
        """For each time, whether squaring beats stepping. It raises if both would take too long."""
        ar, size = self._ar, self._tick.size
        ticks = np.array([min(float(time * self._rate), 1e300) for time in times.tolist()])
        # Seconds for one operation on a number, in a vector and in a product of matrices.
        in_vector, in_matrix = (
            (4e-9, 5e-11) if ar.tiny else (4e-7 + 1e-9 * ar.bits, 1e-10 * ar.bits)
        )
        new_ticks = np.maximum(ticks - len(self._history), 0)
        each_tick = 1e-5 + in_vector * len(self._tick.rows)
        stepping = new_ticks * each_tick + ticks * in_vector * 8
        products = np.maximum(np.log2(ticks + 1) + 16 - len(self._squares), 0)
        squaring = (products * in_matrix * size + 100 * in_vector) * size**2 + 2e-4
        squaring[(ticks < 2 * size * (not self._discrete)) | (size > _MAX_SQUARED)] = math.inf
        stepping[(squaring < math.inf) & (ticks * float(ar.eps) > 1e-11)] = math.inf  # roundings
        if (hopeless := np.minimum(stepping, squaring) > seconds).any():
            at = hopeless.argmax()
            raise LimitError(
                f"The time {float(times[at]):.6g} is {ticks[at]:.3g} transitions away, in a chain "
                f"of {size:,} states, which is past the limit on work. Use the moments or the "
                "transform, or ask for fewer digits."
            )
        # The ticks and the squares are made once, so many times share their cost.
        shared = 1 - 1 / len(times)
        squaring -= shared * products * in_matrix * size**3
        return squaring < stepping - shared * new_ticks * each_tick

    def _readings(self, laws: Array) -> Array:
        """For each law: the chances of having ended and not, the rate of ending, the overflow."""
        return self._ar.dot(laws, self._readout)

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
        goal = max(count, len(self._history) * 9 // 8) if len(self._history) < count else 0
        law, readings = self._law, [self._history]
        for first in range(len(self._history), goal, batch := max(1, _CELLS // len(law))):
            laws = [law := self._step(law) for _ in range(min(batch, goal - first))]
            readings.append(self._readings(np.array(laws)))
        if goal:  # both at once, so that an interrupt leaves them in step
            self._law, self._history = law, np.concatenate(readings)
        return self._history[:count]

    def _mixed(self, means: Array, column: int) -> tuple[Array, float]:
        """The readings, mixed over a Poisson number of ticks, for each of some rising means."""
        ar, modes, means = self._ar, means.astype(float).astype(int)[:, None], means[:, None]
        low, high = int(modes[0, 0]), int(modes[-1, 0])
        extra = 32 + int(math.sqrt(2 * ar.bits * high))
        while True:
            # Each weight is a product of ratios, from that at the mode outwards.
            weights = ar.ones(len(means) * (count := high + extra)).reshape(len(means), count)
            up, down = np.arange(low + 1, count), np.arange(high, 0, -1)
            weights[:, low + 1 :] = np.where(up > modes, means / up, 1).cumprod(axis=1)
            weights[:, :high] *= np.where(down <= modes, down / means, 1).cumprod(axis=1)[:, ::-1]
            readings = ar.dot(weights, self._after_ticks(count)) / ar.row_sums(weights)[:, None]
            # No reading is above 1 or the clock's rate, and the later weights fall geometrically.
            omitted, found = weights[:, -1] * count * max(1, self._rate), readings[:, column]
            never = (found == 0) & (extra > self._tick.size)
            if np.all(never | (omitted <= ar.eps * found + ar.tiny)):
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

    def _short_step(self, term: Array, mean: Real, tick: Callable[[Array], Array]) -> Array:
        """A law, or rows of them, after a Poisson number of ticks with a small mean."""
        ar = self._ar
        total, weight, weights, count = term, ar.number(1), ar.number(1), 0
        while weight > ar.eps / 256:
            count += 1
            term, weight = tick(term), weight * mean / count
            total, weights = total + term * weight, weights + weight
        return total / weights
