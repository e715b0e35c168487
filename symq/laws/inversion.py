"""The cdf, tail and density of a law from its Laplace transform.

On the line Re s = a, the Bromwich integral by the trapezoid rule is a Fourier series of period 2T:

    f(t) ≈ (e^{at}/T) Re Σ' F(a + ikπ/T) e^{ikπt/T}.

Weights that fall like erfc make it converge exponentially wherever f is smooth, and one set of
samples serves all t from T/2 to 1.4 T. The error has three parts: aliasing, which is bounded;
rounding, which balls carry; and truncation, taken as the gap between two sets of weights.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import flint
import numpy as np
import sympy
from flint import acb, acb_poly, arb, fmpq

from symq.algebra.identities import safe_bits
from symq.algebra.symbols import z
from symq.errors import PrecisionError
from symq.laws.accuracy import Accuracy
from symq.laws.coefficients import Coefficients
from symq.laws.delays import Lattice, Listed, split

__all__ = ["Inverter"]

MAX_SAMPLES = 40_000
_MAX_BITS = 8_000
_BAND = fmpq(14, 5)
_LONGER = 1.25  # the second set of weights, beside the first
_ROUGH_DELAYS = 12  # after so many of its longest delay, a law is mostly smooth enough
_MAX_PIECES = 1_000
_MAX_PIECE_SAMPLES = 3_000_000
_COVERED_HARMONIC = 3_000


class _Estimate(NamedTuple):
    value: arb  # its radius holds aliasing and rounding
    truncation: arb


class _TooManySamples(Exception):
    pass


class Inverter:
    """Inverts one transform in ``sq.s`` that holds no other symbol, and keeps its samples."""

    def __init__(self, transform: sympy.Expr) -> None:
        self._whole = Listed({fmpq(0): transform}, 0.0)
        self._pieces, self._longest = split(transform)
        self._safe_bits = safe_bits(transform)
        self._lines: dict[Any, _Line] = {}
        self._atoms: tuple[Coefficients, fmpq] | None = None
        pieces = self._pieces
        if isinstance(pieces, Lattice) and pieces.formula.free_symbols == {pieces.w}:
            self._atoms = Coefficients(pieces.formula.xreplace({pieces.w: z})), pieces.step

    def values(self, name: str, times: Sequence[fmpq], accuracy: Accuracy) -> list[arb]:
        """The "cdf", "sf" or "pdf" at times t ≥ 0. At a jump it is the limit from the right."""
        if self._atoms and name == "pdf":
            return [arb(0)] * len(times)
        if self._atoms:
            counts, step = self._atoms
            return counts.values(name, [int((t / step).floor()) for t in times], accuracy)
        results: dict[fmpq, arb] = {}
        pieces, pending = self._pieces, sorted(set(times))
        splittable = [t for t in pending if pieces and t > 0 and pieces.count(t) <= _MAX_PIECES]
        rough = [t for t in splittable if t <= _ROUGH_DELAYS * self._longest]
        rough = [t for t in rough if pieces and pieces.count(t) <= 8 * _ROUGH_DELAYS]
        # Each way gets the times that those before it have left, and a limit on its effort.
        for source, chosen, widest in (
            (pieces, rough, math.inf),
            (self._whole, splittable, 16),
            (pieces, splittable, math.inf),
            (self._whole, pending, math.inf),
        ):
            if left := [t for t in chosen if t not in results]:
                self._refine(source, name, left, accuracy, widest, results)
        if failed := [t for t in pending if t not in results]:
            raise PrecisionError(
                f"The {name} at {float(failed[0]):.15g} can't be found to the digits asked: the "
                "law has a kink or a sharp peak there, or the value is too small. Ask for fewer "
                "digits, or move the point a little."
            )
        return [results[t] for t in times]

    def _refine(
        self,
        source: Any,
        name: str,
        times: list[fmpq],
        accuracy: Accuracy,
        widest: float,
        results: dict[fmpq, arb],
    ) -> None:
        """Lower the tolerance, or lengthen the series, for each time until it is accurate."""
        queue = {(_rounded_up(accuracy.bits + 12), 1): times}
        while queue:
            bits, width = key = min(queue)
            times = queue.pop(key)
            if bits > _MAX_BITS or width > widest:
                continue
            with flint.ctx.workprec(2 * bits + 64):
                estimates = self._estimates(source, name == "pdf", times, bits, width)
                for time, (value, truncation) in estimates.items():
                    value = 1 - value if name == "sf" else value
                    ball = value + arb(0, 4 * truncation)
                    if accuracy.accepts(ball, settle=width >= 4):
                        results[time] = ball
                    elif truncation > 16 * value.rad():
                        queue.setdefault((bits, 2 * width), []).append(time)
                    else:
                        more = _rounded_up(accuracy.next_bits(ball, bits))
                        queue.setdefault((more, width), []).append(time)

    def _estimates(
        self, source: Any, density: bool, times: list[fmpq], bits: int, width: int
    ) -> dict[fmpq, _Estimate]:
        """The sum of the pieces at each time. A time that needs too many samples is left out."""
        totals = {time: _Estimate(arb(0), arb(0)) for time in times}
        bands: dict[int | None, list[tuple[fmpq, int, fmpq]]] = defaultdict(list)
        for time in times:
            for index in range(source.count(time)):
                since = time - source.delay(index)
                bands[_band(since) if since else None].append((time, index, since))
        for band, jobs in bands.items():
            count = 1 + max(index for _, index, _ in jobs)
            try:
                if band is None:
                    limits = self._at_start(source, density, count, bits)
                    parts = [limits[index] for _, index, _ in jobs]
                else:
                    parts = self._line(source, band, bits, width, count).values(density, jobs)
            except _TooManySamples:
                totals = {t: totals[t] for t in totals.keys() - {time for time, _, _ in jobs}}
                continue
            for (time, _, _), part in zip(jobs, parts, strict=True):
                if time in totals:
                    value, truncation = totals[time]
                    totals[time] = _Estimate(value + part.value, truncation + part.truncation)
        return totals

    def _line(self, source: Any, band: int, bits: int, width: int, count: int) -> "_Line":
        key = (source is self._whole, band, bits, width)
        if key not in self._lines or self._lines[key].count < count:
            if len(self._lines) > 64:
                self._lines.clear()
            self._lines[key] = _Line(source, _BAND**band, bits, width, count)
        return self._lines[key]

    def _at_start(self, source: Any, density: bool, count: int, bits: int) -> list[_Estimate]:
        """Each piece at 0+: the limit of F(s) as s grows, or for a density of 2s(F(s) − F(2s))."""
        exponent = (2 if density else 64) * bits
        with flint.ctx.workprec(2 * bits + self._safe_bits + 2 * exponent * density):
            near, far = acb(2) ** exponent, acb(2) ** (2 * exponent)
            points = [near, far, 2 * near, 2 * far] if density else [near, far]
            limits = []
            for row in source.sample(points, count):
                if density:
                    row = [2 * near * (row[0] - row[2]), 2 * far * (row[1] - row[3])]
                first, second = row[0].real, row[1].real
                vanished = second.contains(0) and second.rad() < arb(2) ** -bits
                if vanished or abs(second) < abs(first) / 2:
                    limits.append(_Estimate(arb(0), arb(0)))
                elif second > 2 * abs(first):
                    limits.append(_Estimate(arb.pos_inf(), arb(0)))
                else:
                    limits.append(_Estimate(second + arb(0, abs(first - second).upper()), arb(0)))
            return limits


class _Line:
    """The samples on one vertical line, weighted and ready to be summed."""

    def __init__(self, source: Any, half_period: fmpq, bits: int, width: int, count: int) -> None:
        self.count, self._source, self._half_period = count, source, half_period
        span = arb(half_period)
        self._growth = (source.abscissa + arb(0.9137) / span).mid()
        self._abscissa = (self._growth + (bits * math.log(2) + 4) / (2 * span)).mid()
        # What must be suppressed is the tolerance, times e^{at} at the end of the band.
        nats = bits * math.log(2) + 1.4 * float(self._abscissa * span)
        centre = 2 * nats / (0.6 * math.pi)
        # Two sums that both miss a frequency would agree. So each period's is covered, or probed.
        harmonics = [2 * float(span) / length for length in source.periods]
        centre = width * max([centre, *(1.5 * k for k in harmonics if k < _COVERED_HARMONIC)])
        size = math.ceil(2 * _LONGER * centre)
        if size > MAX_SAMPLES or size * count > _MAX_PIECE_SAMPLES:
            raise _TooManySamples
        self._precision = math.ceil(nats / math.log(2)) + math.isqrt(size) + 24
        with flint.ctx.workprec(self._precision):
            self._step = arb.pi() / arb(half_period)
            self._weights = [_falling(c, nats, size) for c in (_LONGER * centre, centre)]
            self._points = self._heights(range(size))
            *samples, bounds = np.array(
                source.sample([*self._points, acb(self._growth)], count), dtype=object
            ).T
            self._samples, self._bounds = np.array(samples).T, bounds
            self._probes = [self._probe(int(k), nats) for k in harmonics if k > centre]
        self._sums: dict[tuple[bool, int], tuple[list[acb_poly], arb]] = {}

    def _heights(self, indices: range) -> np.ndarray:
        return np.array([acb(self._abscissa, k * self._step) for k in indices], dtype=object)

    def _probe(self, harmonic: int, nats: float) -> tuple[np.ndarray, np.ndarray]:
        """The points around a far harmonic, and their samples under a bell-shaped window."""
        reach = 4 * math.ceil(nats)
        offsets = range(-reach, reach + 1)
        bell = [(arb(k * k) * -nats / reach**2).exp() for k in offsets]
        points = self._heights(range(harmonic - reach, harmonic + reach + 1))
        return points, np.array(self._source.sample(points, self.count), dtype=object) * bell

    def _polynomials(self, density: bool, index: int) -> tuple[list[acb_poly], arb]:
        """The longer sum and those taken for its error; and a bound on their rounding."""
        if (density, index) not in self._sums:
            terms = self._samples[index] if density else self._samples[index] / self._points
            longer, shorter = self._weights
            sums = [terms * longer, terms * (longer - shorter)]
            sums += [rows[index] if density else rows[index] / at for at, rows in self._probes]
            polynomials = [acb_poly(list(terms)) for terms in sums]
            # Powers of a complex box swell, so only the sums' midpoints are used, with this radius.
            rounding = arb(0, (4 * len(terms) * polynomials[0](acb(1)).rad()).upper())
            self._sums[density, index] = polynomials, rounding
        return self._sums[density, index]

    def values(self, density: bool, jobs: list[tuple[fmpq, int, fmpq]]) -> list[_Estimate]:
        span, results = self._half_period, []
        with flint.ctx.workprec(self._precision):
            # A piece is at most about F(σ) e^{σt}, and its copy one period later is what aliases.
            decay = ((self._growth - self._abscissa) * 2 * span + self._growth * 1.4 * span).exp()
            decay *= 64 * self._growth if density else 1
            aliasing = [arb(0, (decay * abs(bound)).upper()) for bound in self._bounds]
            for _, index, time in jobs:
                (total, gap, *probes), rounding = self._polynomials(density, index)
                point = acb(time / span).exp_pi_i()
                scale = (self._abscissa * time).exp() / span
                error = abs(gap(point).real.mid()) + sum(abs(p(point).mid()) for p in probes)
                value = (total(point).real.mid() + rounding) * scale + aliasing[index]
                results.append(_Estimate(value, (error * scale).mid()))
        return results


def _falling(centre: float, nats: float, size: int) -> np.ndarray:
    """Weights that fall from 1 to e^{-nats} around the centre. The first term counts half."""
    slope = arb(math.sqrt(nats) / centre)
    middle = round(centre)
    tail = [(k * slope).erfc() / 2 for k in range(middle + 1)]
    weights = [1 - w for w in tail[:0:-1]] + tail + [arb(0)] * size
    weights[0] = arb(0.5)
    return np.array(weights[:size], dtype=object)


def _band(time: fmpq) -> int:
    """The n with T/2 ≤ time ≤ 1.4 T for T = 2.8^n."""
    logarithm = math.log(int(time.p)) - math.log(int(time.q))
    return math.floor((logarithm + math.log(2)) / math.log(2.8))


def _rounded_up(bits: int) -> int:
    """A few precisions only, so that samples are used again."""
    step = 2 ** max(4, bits.bit_length() - 2)
    return -(-bits // step) * step
