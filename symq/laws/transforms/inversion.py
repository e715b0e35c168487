"""The cdf, tail and density of a law from its Laplace transform.

On the line Re s = a, the Bromwich integral by the trapezoid rule is a Fourier series of period 2T:

    f(t) ≈ (e^{at}/T) Re Σ' F(a + ikπ/T) e^{ikπt/T}.

Weights that fall like erfc make it converge exponentially wherever f is smooth, and one set of
samples serves all t from T/2 to 1.4 T. The error has three parts: aliasing, which is bounded;
rounding, which balls carry; and truncation, taken as the gap between two sets of weights.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy
from flint import acb, acb_poly, arb, fmpq

from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.nodes.names import NamedRoot
from symq.algebra.series.identities import safe_bits
from symq.errors import PrecisionError
from symq.inputs.symbols import s, z
from symq.laws.basics.accuracy import Accuracy
from symq.laws.transforms.coefficients import Coefficients
from symq.laws.transforms.delays import Delays, Lattice, Listed, Pieces
from symq.numerics.escalation import escalate
from symq.runtime.working import precision

__all__ = ["Inverter"]

MAX_SAMPLES = 40_000
_MAX_EXTRA_BITS = 2_600
_BAND = fmpq(14, 5)
_LONGER = 1.2  # the second set of weights, beside the first
_ROUGH_DELAYS = 12  # after so many of its longest delay, a law is mostly smooth enough
_CHEAP_PIECES = 96
_MAX_PIECE_SAMPLES = 3_000_000
_MAX_SAMPLE_BITS = 10**8
_MOST_DIGITS = 1_000  # that limit leaves room for so many, where the law is smooth
_COVERED_HARMONIC = 3_000


class _Estimate(NamedTuple):
    value: arb  # its radius holds aliasing and rounding
    truncation: arb


class _Job(NamedTuple):
    place: int  # of the time that was asked for
    piece: int
    time: fmpq  # since that piece began


class _TooManySamples(Exception):
    pass


class Inverter:
    """Inverts one transform in ``sq.s`` that holds no other symbol, and keeps its samples."""

    def __init__(self, transform: sympy.Expr) -> None:
        self._whole = Listed({fmpq(0): transform}, 0.0)
        self._is_undefined = transform.has(sympy.nan, sympy.zoo)
        self._delays = Delays(transform)
        self._cheap = _CHEAP_PIECES // (4 if transform.has(FixedPoint) else 1)
        self._safe_bits = safe_bits(transform)
        # An algebraic function soon nears its limit, and its roots crowd together farther out.
        self._reach = 2 if any(root.has(s) for root in transform.atoms(NamedRoot)) else 64
        self._lines: dict[tuple[Pieces, int, int, int], _Line] = {}
        self._atoms: tuple[Coefficients, fmpq] | None = None
        pieces = self._delays.all_pieces
        if isinstance(pieces, Lattice) and pieces.formula.free_symbols == {pieces.w}:
            self._atoms = Coefficients(pieces.formula.xreplace({pieces.w: z})), pieces.step

    def values(self, name: str, times: Sequence[fmpq], accuracy: Accuracy) -> list[arb]:
        """The "cdf", "sf" or "pdf" at times t ≥ 0. At a jump it is the limit from the right."""
        if self._is_undefined:  # as at a 0/0, whose limit `evaluate` takes from nearby values
            return [arb.nan()] * len(times)
        if self._atoms and name == "pdf":
            return [arb(0)] * len(times)
        if self._atoms:
            steps, step = self._atoms
            return steps.values(name, [int((t / step).floor()) for t in times], accuracy)
        results: dict[int, arb] = {}
        delays, places = self._delays, range(len(times))
        early = [i for i in places if 0 < times[i] <= _ROUGH_DELAYS * delays.longest]
        sources = ((i, delays.pieces(times[i])) for i in early)
        rough = [i for i, pieces in sources if pieces and pieces.count(times[i]) <= self._cheap]
        # Each way gets the times that those before it have left, and a limit on its effort.
        for split, chosen, widest in (
            (True, rough, math.inf),
            (False, places, 16),
            (True, places, math.inf),
            (False, places, math.inf),
        ):
            batches: dict[Pieces, dict[int, fmpq]] = defaultdict(dict)
            for i in (i for i in chosen if i not in results):
                source = delays.pieces(times[i]) if split else self._whole
                if source:
                    batches[source][i] = times[i]
            for source, batch in batches.items():
                results |= self._refined(source, name, batch, accuracy, widest)
        if failed := [times[i] for i in places if i not in results]:
            cause = "the law has a kink or a sharp peak there"
            remedy = "Ask for fewer digits, or move the point."
            if accuracy.bits > (_MOST_DIGITS + 10) * math.log2(10):
                cause = "it comes from the transform, whose inversion would take too many samples"
                remedy = f"Ask for {_MOST_DIGITS:,} digits at most."
            raise PrecisionError(
                f"The {name} at {float(failed[0]):.15g} can't be found to the digits asked: "
                f"{cause}. {remedy}"
            )
        return [results[i] for i in places]

    def edges(self, time: fmpq) -> list[fmpq]:
        """The delays on either side of a time, where they may put an atom or a kink."""
        pieces: Pieces | None = self._delays.all_pieces
        if not self._atoms and not isinstance(pieces, Listed):
            rough = time <= _ROUGH_DELAYS * self._delays.longest
            pieces = self._delays.pieces(time) if rough else None
        if pieces is None:
            return []
        count, found = pieces.count(time), []
        with suppress(IndexError):  # after the last of finitely many
            for index in range(max(count - 1, 0), count + 1):
                found.append(pieces.delay(index))
        return found

    def _refined(
        self, source: Pieces, name: str, times: dict[int, fmpq], accuracy: Accuracy, widest: float
    ) -> dict[int, arb]:
        """Lower the tolerance, or lengthen the series, for each time until it is accurate."""
        first = _rounded_up(accuracy.bits + 8)
        results, queue = {}, {(first, 1): times}
        while queue:
            bits, width = key = min(queue)
            batch = queue.pop(key)
            if bits > max(first, accuracy.bits + _MAX_EXTRA_BITS):
                raise PrecisionError(
                    f"The {name} at {float(min(batch.values())):.15g} is zero, or too near it for "
                    "its digits to be vouched for. In doubles it is 0."
                )
            if width > widest:
                continue
            with precision(2 * bits + 64):
                estimates = self._estimates(source, name == "pdf", batch, bits, width)
                for place, (value, truncation) in estimates.items():
                    value = 1 - value if name == "sf" else value
                    ball = value + arb(0, 4 * truncation)
                    if accuracy.accepts(ball, settle=width >= 4):
                        results[place] = ball
                    elif truncation > 16 * value.rad():
                        queue.setdefault((bits, 2 * width), {})[place] = times[place]
                    else:
                        more = _rounded_up(accuracy.next_bits(ball, bits))
                        queue.setdefault((more, width), {})[place] = times[place]
        return results

    def _estimates(
        self, source: Pieces, density: bool, times: dict[int, fmpq], bits: int, width: int
    ) -> dict[int, _Estimate]:
        """The sum of the pieces at each time. A time that needs too many samples is left out."""
        totals = dict.fromkeys(times, _Estimate(arb(0), arb(0)))
        bands: dict[int | None, list[_Job]] = defaultdict(list)
        for place, time in times.items():
            for piece in range(source.count(time)):
                since = time - source.delay(piece)
                bands[_band(since) if since else None].append(_Job(place, piece, since))
        for band, jobs in bands.items():
            count = 1 + max(job.piece for job in jobs)
            try:
                if band is None:
                    limits = self._at_start(source, density, count, bits)
                    parts = [limits[job.piece] for job in jobs]
                else:
                    parts = self._line(source, band, bits, width, count).values(density, jobs)
            except _TooManySamples:
                totals = {i: totals[i] for i in totals.keys() - {job.place for job in jobs}}
                continue
            for job, part in zip(jobs, parts, strict=True):
                if job.place in totals:
                    value, truncation = totals[job.place]
                    totals[job.place] = _Estimate(value + part.value, truncation + part.truncation)
        return totals

    def _line(self, source: Pieces, band: int, bits: int, width: int, count: int) -> "_Line":
        key = (source, band, bits, width)
        if key not in self._lines or self._lines[key].count < count:
            if len(self._lines) > 64:
                self._lines.clear()
            self._lines[key] = _Line(source, _BAND**band, bits, width, count)
        return self._lines[key]

    def _at_start(self, source: Pieces, density: bool, count: int, bits: int) -> list[_Estimate]:
        """Each piece at 0+: the limit of F(s) as s grows, or for a density of 2s(F(s) − F(2s))."""
        exponent = (2 if density else self._reach) * bits
        near, far = acb(arb((1, exponent))), acb(arb((1, 2 * exponent)))
        points = [near, far, 2 * near, 2 * far] if density else [near, far]
        rows: list[Sequence[acb]] = []

        def attempt(_: int) -> bool | None:
            rows[:] = source.sample(points, count)
            if density:
                rows[:] = [[2 * near * (a - c), 2 * far * (b - d)] for a, b, c, d in rows]
            allowed = arb(2) ** -bits
            return all(x.rad() < (1 + abs(x.mid())) * allowed for row in rows for x in row) or None

        cancelled = 2 * density, 6  # as in s − sqrt(s² + 1), in units of the exponent
        escalate(attempt, (2 * bits + self._safe_bits + k * exponent for k in cancelled))
        return [_Estimate(_limit(first.real, second.real, bits), arb(0)) for first, second in rows]


def _limit(first: arb, second: arb, bits: int) -> arb:
    """The limit of a sequence that converges like a power, from a far term and a farther one."""
    if (second.contains(0) and second.rad() < arb(2) ** -bits) or abs(second) < abs(first) / 2:
        return arb(0)
    if second > 2 * abs(first):
        return arb.pos_inf()
    return second + arb(0, abs(first - second).upper())


class _Line:
    """The samples on one vertical line, weighted and ready to be summed."""

    def __init__(
        self, source: Pieces, half_period: fmpq, bits: int, width: int, count: int
    ) -> None:
        self.count, self._source, self._half_period = count, source, half_period
        span = arb(half_period)
        self._growth = (source.abscissa + arb(0.9137) / span).mid()
        self._abscissa = (1.7 * self._growth + (bits * math.log(2) + 4) / (2 * span)).mid()
        # What must be suppressed is the tolerance, times e^{at} at the end of the band.
        nats = bits * math.log(2) + 1.4 * float(self._abscissa * span)
        centre = 2 * nats / (0.6 * math.pi)
        # Two sums that both miss a frequency would agree, so each period's is covered or probed.
        harmonics = [2 * float(span) / length for length in source.periods]
        centre = width * max([centre, *(1.5 * k for k in harmonics if k < _COVERED_HARMONIC)])
        size = math.ceil(2 * _LONGER * centre)
        if (
            size > MAX_SAMPLES
            or size * bits > _MAX_SAMPLE_BITS
            or size * count > _MAX_PIECE_SAMPLES
        ):
            raise _TooManySamples
        self._precision = math.ceil(nats / math.log(2)) + math.isqrt(size) // 2 + 16
        with precision(self._precision):
            self._step = arb.pi() / arb(half_period)
            self._weights = [_falling(c, nats, size) for c in (_LONGER * centre, centre)]
            self._points = self._heights(range(size))
            table = np.array(source.sample([*self._points, acb(self._growth)], count), dtype=object)
            self._samples, self._bounds = table[:, :-1], table[:, -1]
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

    def values(self, density: bool, jobs: list[_Job]) -> list[_Estimate]:
        span, results = self._half_period, []
        with precision(self._precision):
            # A piece is at most about F(σ) e^{σt}, and its copy one period later is what aliases.
            decay = ((self._growth - self._abscissa) * 2 * span + self._growth * 1.4 * span).exp()
            decay *= 64 * self._growth if density else 1
            aliasing = [arb(0, (decay * abs(bound)).upper()) for bound in self._bounds]
            for _, index, time in jobs:
                (total, gap, *probes), rounding = self._polynomials(density, index)
                point = acb(time / span).exp_pi_i()
                scale = (self._abscissa * time).exp() / span
                error = abs(gap(point).real.mid())
                for probe in probes:
                    error += abs(probe(point).mid())
                value = (total(point).real.mid() + rounding) * scale + aliasing[index]
                results.append(_Estimate(value, (error * scale).mid()))
        return results


def _falling(centre: float, nats: float, size: int) -> np.ndarray:
    """Weights that fall from 1 to e^{-nats} around the centre. The first term counts half."""
    decay, middle = arb(-nats / centre**2), round(centre)
    half = [(decay * (k * k)).exp() for k in range(middle + 1)]
    sums = list(itertools.accumulate(half[:0:-1] + half))  # erfc, as a sum: that is quicker
    scale = 1 / sums[-1]
    weights = [total * scale for total in reversed(sums)] + [arb(0)] * size
    weights[0] = arb(0.5)
    return np.array(weights[:size], dtype=object)


def _band(time: fmpq) -> int:
    """The n with T/2 ≤ time ≤ 1.4 T for T = 2.8^n."""
    logarithm = math.log(int(time.p)) - math.log(int(time.q))
    return math.floor((logarithm + math.log(2)) / math.log(2.8))


def _rounded_up(bits: int) -> int:
    """A few precisions only, so that samples are used again."""
    step = 2 ** max(3, bits.bit_length() - 3)
    return -(-bits // step) * step
