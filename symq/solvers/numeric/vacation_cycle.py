"""A QBD that rests for a time V of any law whenever it reaches level 0, while its level rises.

All is counted per cycle: one vacation, and then the first passage to level 0. With L and F the
vacation's rates without and with a rise, and β the phase in which it starts, the time at each level
has the generating function T(z) = β E ∫₀^V exp((L + zF)t) dt, and the level at its end E(z) = β E
exp((L + zF)V). With B', L' and F' the blocks of the QBD, the time in the first passage obeys

    Y(z) (B' + zL' + z²F') = z (t − E(z) Π),

where Π takes the phase across, and t = Σ E_m Π G^m is the phase at the cycle's end.

Numbers are midpoints at FLINT's current precision. The caller compares two precisions.

For the method, see Lucantoni, Meier-Hellstern and Neuts, "A single-server queue with server
vacations and a class of non-renewal arrival processes" (1990).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy
from flint import acb, acb_mat, arb, fmpq_mat, fmpq_poly

from symq.algebra.series.expansion import expand
from symq.algebra.series.rings import BallRing
from symq.inputs.symbols import s
from symq.laws.transforms.matrix_argument import bits_of, diagonalised, largest, series_function
from symq.numerics.escalation import escalate
from symq.numerics.evaluation.balls import ball_of
from symq.numerics.floating.arithmetic import Breakdown, Multiprecision
from symq.runtime.working import cached_property, precision, working_bits
from symq.solvers.numeric.cyclic_reduction import first_passage, first_passage_with_growth

__all__ = ["Cycle", "InfiniteMoment", "RestingQbd", "ones"]

_NOISE_BITS = 12
_STEP_BITS = 32


class RestingQbd(NamedTuple):
    """Matrices of fractions. The two local ones have their diagonals."""

    local: fmpq_mat
    rising: fmpq_mat
    down: fmpq_mat
    within: fmpq_mat
    up: fmpq_mat
    to_passage: fmpq_mat
    to_vacation: fmpq_mat


class InfiniteMoment(ArithmeticError):
    """The result needs a moment of the vacation that is infinite."""


class _Start(NamedTuple):
    phase: acb_mat  # β
    end: acb_mat  # t
    times: acb_mat  # the time at a level before the QBD goes below it
    G: acb_mat


class Cycle:
    """``transform`` is the vacation's, in ``sq.s``, and ``moment(k)`` its exact moments."""

    def __init__(
        self, qbd: RestingQbd, transform: sympy.Expr, moment: Callable[[int], sympy.Expr]
    ) -> None:
        self.qbd, self.transform, self._moment = qbd, transform, moment
        self._starts: dict[int, _Start] = {}
        self._series: dict[tuple[int, int], tuple[list[acb_mat], list[acb_mat]]] = {}

    def with_moments(self, moment: Callable[[int], sympy.Expr]) -> "Cycle":
        """The cycle with other moments, on which its start does not depend."""
        other = Cycle(self.qbd, self.transform, moment)
        other._starts = self._starts
        return other

    def start(self) -> _Start:
        """The stationary phases at which cycles start and end."""
        bits = _STEP_BITS * math.ceil(working_bits() / _STEP_BITS)
        if bits not in self._starts:
            with precision(bits):
                self._starts[bits] = self._solved()
        return self._starts[bits]

    def _solved(self) -> _Start:
        qbd, order = self.qbd, self.qbd.local.nrows()
        times = self.level_times(None)
        passage = (times * qbd.down).mid()
        ends = acb_mat(*_shape(qbd.to_passage))
        with diagonalised(passage) as parts:
            for value, projector in parts:
                ends += self.at_end(self.counting(value)) * qbd.to_passage * projector
        balance = acb_mat(order, order, 1) - ends * qbd.to_vacation
        phase = _divided(ones(order).transpose(), balance + ones(order) * ones(order).transpose())
        return _Start(phase, (phase * ends).mid(), times, passage)

    def level_times(self, discount: acb | None) -> acb_mat:
        """The time at a level of the QBD until it goes below, with G = times · B'."""
        qbd, ar = self.qbd, Multiprecision(working_bits() + _STEP_BITS, discount is not None)
        with ar.working():
            down, within, up = (
                np.array([[arb(x).mid() for x in row] for row in block.tolist()], dtype=object)
                for block in (qbd.down, qbd.within, qbd.up)
            )
            np.fill_diagonal(within, arb(0))
            none = ar.zeros((len(up), 0))
            if discount is None:
                passage = first_passage(ar, down, within, up, none, True)
            else:
                passage = first_passage_with_growth(ar, down, within, up, none, discount)
            return acb_mat(passage.times.tolist())

    def counting(self, z: acb) -> acb_mat:
        """L + zF."""
        return acb_mat(self.qbd.local) + acb_mat(self.qbd.rising) * z

    def at_end(self, rates: acb_mat) -> acb_mat:
        """E exp(rates · V)."""
        return self._function(self.transform, acb(1), rates)

    def _function(self, formula: sympy.Expr, at_zero: acb, rates: acb_mat) -> acb_mat:
        noise = (largest(rates) + largest(acb_mat(self.qbd.local))) * arb(
            (1, _NOISE_BITS - working_bits())
        )
        total = acb_mat(*_shape(rates))
        with diagonalised(-rates) as parts:
            for value, projector in parts:
                # No true eigenvalue lies to the left, where the transform may diverge.
                point = acb(value.real.max(arb(0)), value.imag).mid()
                near_zero = abs(point) <= noise
                total += projector * (at_zero if near_zero else _value(formula, point, at_zero))
        return total.mid()

    def vacation_times(self, z: acb) -> acb_mat:
        """T(z)."""
        lasting = (1 - self.transform) / s
        return self.start().phase * self._function(lasting, self.moment(1), self.counting(z))

    def passage_times(self, z: acb) -> acb_mat:
        """Y(z). At and near an eigenvalue of G it reads 0/0, which more bits make up for."""
        qbd, bits = self.qbd, working_bits()
        if abs(z) < arb((1, -bits)):
            return acb_mat(1, qbd.up.nrows())

        def kernel(x: acb) -> acb_mat:
            return (acb_mat(qbd.up) * x + qbd.within) * x + qbd.down

        with precision(bits * (qbd.up.nrows() + 2)):
            z = (z * (1 - arb((1, -bits)))).mid()
            inverse = _divided(acb_mat(*_shape(qbd.up), 1), kernel(z)) * z
            lost = bits_of(largest(inverse) * largest(acb_mat(qbd.within)))
        with precision(bits + lost):
            start = self.start()
            entering = start.phase * self.at_end(self.counting(z)) * qbd.to_passage
            return ((start.end - entering) * inverse).mid()

    def moment(self, order: int) -> acb:
        value = self._moment(order)
        if value is sympy.oo:
            raise InfiniteMoment
        return ball_of([value], {})[0]

    def series(self, order: int) -> tuple[list[acb_mat], list[acb_mat]]:
        """The Taylor coefficients of T and of Y at z = 1, up to this order."""
        key = order, working_bits()
        if key not in self._series:
            resting = self._vacation_series(self._lasting_terms, order + 1)
            self._series[key] = resting, self._passage_series(order + 1)
        return self._series[key]

    def _passage_series(self, count: int) -> list[acb_mat]:
        """The kernel at 1 is singular. The next order, on its null vectors, makes up for that."""
        qbd, zero = self.qbd, acb_mat(1, self.qbd.up.nrows())
        gaps = [-x * qbd.to_passage for x in self._vacation_series(self._terms, count + 1)]
        gaps[0] += self.start().end
        right = [gap + before for gap, before in zip(gaps, [zero, *gaps], strict=False)]
        constant, slope = qbd.down + qbd.within + qbd.up, qbd.within + 2 * qbd.up
        null = _null_vectors(constant)
        null *= null.transpose()
        null /= max(abs(x) for x in null.entries())
        try:
            inverse = (constant + slope * null).inv()
        except ZeroDivisionError as error:
            raise Breakdown from error
        terms = [zero, zero]
        for k in range(count):
            now = right[k] - terms[-1] * slope - terms[-2] * qbd.up
            following = right[k + 1] - terms[-1] * qbd.up
            terms.append(((now + following * null) * inverse).mid())
        return terms[2:]

    def _vacation_series(self, terms: Callable[[acb, int], list[acb]], count: int) -> list[acb_mat]:
        """A function of a block Toeplitz matrix has the Taylor coefficients in its first row."""
        order, qbd = self.qbd.local.nrows(), self.qbd
        blocks = np.kron(np.eye(count, dtype=object), _array(qbd.local + qbd.rising))
        blocks += np.kron(np.eye(count, k=1, dtype=object), _array(qbd.rising))
        first = acb_mat([self.start().phase.entries() + [0] * (order * (count - 1))])
        # If arrivals die out in a long vacation, the eigenvalue 0 stays simple.
        factors = [
            (factor, power * count if factor[0] or self._arrivals_last else 1)
            for factor, power in self._factors
        ]
        row = series_function(terms, -fmpq_mat(blocks.tolist()), first, factors).mid().entries()
        return [acb_mat([row[k * order : (k + 1) * order]]) for k in range(count)]

    @cached_property
    def _factors(self) -> list[tuple[fmpq_poly, int]]:
        return (-self.qbd.local - self.qbd.rising).minpoly().factor()[1]

    @cached_property
    def _arrivals_last(self) -> bool:
        stationary = _null_vectors((self.qbd.local + self.qbd.rising).transpose()).transpose()
        return any((stationary * self.qbd.rising).entries())

    def _terms(self, point: acb, count: int) -> list[acb]:
        """The Taylor coefficients of the vacation's transform. At 0 it need not be analytic."""
        if point == 0:
            return [self.moment(k) * (-1) ** k / math.factorial(k) for k in range(count)]
        return expand(self.transform, {s: [point, acb(1)]}, BallRing(), count)

    def _lasting_terms(self, point: acb, count: int) -> list[acb]:
        """The Taylor coefficients of (1 − transform)/s."""
        if point == 0:
            return [-term for term in self._terms(point, count + 1)[1:]]
        terms = [acb(-1)]
        for term in self._terms(point, count):
            terms.append(-(term + terms[-1]) / point)
        return terms[1:]


def ones(order: int) -> acb_mat:
    """A column of ones."""
    return acb_mat(order, 1, [1] * order)


def _shape(matrix: fmpq_mat | acb_mat) -> tuple[int, int]:
    return matrix.nrows(), matrix.ncols()


def _null_vectors(matrix: fmpq_mat) -> fmpq_mat:
    """A square matrix whose columns span the null space."""
    return fmpq_mat(matrix.numer_denom()[0].nullspace()[0])


def _array(matrix: fmpq_mat) -> np.ndarray:
    return np.array(matrix.tolist(), dtype=object)


def _divided(rows: acb_mat, matrix: acb_mat) -> acb_mat:
    """rows · matrix⁻¹."""
    try:
        return matrix.transpose().solve(rows.transpose(), algorithm="approx").transpose()
    except ZeroDivisionError as error:
        raise Breakdown from error


def _value(formula: sympy.Expr, point: acb, scale: acb) -> acb:
    """A formula that may cancel, right to the current precision beside the scale."""
    bits = working_bits()
    allowed = abs(scale) * arb((1, -bits))

    def attempt(_: int) -> acb | None:
        value = ball_of([formula], {s: point})[0]
        return value if value.is_finite() and value.rad() < allowed else None

    ladder = (bits + extra for extra in (16, bits + 32, 4 * bits, 16 * bits))
    if (value := escalate(attempt, ladder)) is None:
        raise Breakdown
    return value.mid()
