"""Measures of a vacation cycle, redone with more bits until two precisions agree."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import sympy
from flint import acb, acb_mat, arb

from symq.algebra.walks import holds_rounded_law
from symq.errors import LimitError, PrecisionError
from symq.inputs.numbers import to_exact
from symq.laws.basics.accuracy import ROUNDED_LAW_ERROR, Accuracy, rounded_law_error
from symq.laws.basics.phases import STAND_IN
from symq.laws.calls.coercion import in_mode
from symq.laws.public import Law, distribution_of
from symq.laws.transforms.matrix_argument import bits_of
from symq.models.dependent_vacation.environment import Environment
from symq.models.shared.durations import transform_of
from symq.numerics.escalation import escalate
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.numerics.floating.arithmetic import Breakdown
from symq.runtime.working import cached_property, working_bits
from symq.solvers.numeric.vacation_cycle import Cycle, InfiniteMoment
from symq.solvers.numeric.vacation_levels import level_times

__all__ = ["MAX_PHASES", "CycleNumbers"]

MAX_PHASES = 50
_MAX_WORK = 160_000
_EXTRA_BITS = (16, 48, 112, 208, 336, 528, 784, 1040, 1168, 1680)
_UNDERFLOW_BITS = 1_050
_MAX_IRRATIONAL_DIGITS = 300
_Measure = Callable[[Cycle], Sequence[acb]]


class CycleNumbers:
    """What is returned has a few digits more than the mode asks for."""

    def __init__(self, environment: Environment, vacation: Law, mode: Mode) -> None:
        self.environment, self.vacation, self.mode = environment, in_mode(vacation, EXACT), mode
        self.transform = transform_of(vacation)
        self.is_rounded = holds_rounded_law(self.transform)
        if self.is_rounded and mode.digits:
            raise rounded_law_error()
        resting, serving = map(len, environment.recurrent_phases())
        if max(resting, serving) > MAX_PHASES or serving * resting**3 > _MAX_WORK:
            raise LimitError(
                f"{resting} phases of vacation and {serving} of service are too many for a law "
                f"that is not of phase type: the limit is {MAX_PHASES} each, and {_MAX_WORK:,} for "
                f"the second times the cube of the first. Replace the vacation with {STAND_IN}."
            )
        rates = (to_exact(x) for rows in environment for row in rows for _, x in row)
        if (mode.digits or 0) > _MAX_IRRATIONAL_DIGITS and not all(x.is_Rational for x in rates):
            raise LimitError(
                f"With irrational rates, at most {_MAX_IRRATIONAL_DIGITS} digits are given. Ask "
                "for fewer, or give fractions."
            )

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("cycle", "_levels")}

    @cached_property
    def cycle(self) -> Cycle:
        return Cycle(
            self.environment.in_fractions(),
            self.transform,
            distribution_of(self.vacation).raw_moment,
        )

    @cached_property
    def spread_bits(self) -> int:
        """The bits between the fastest and the slowest rate. With fewer, one could go unseen."""
        qbd = self.cycle.qbd
        rates = [abs(arb(x)).mid() for block in qbd[:5] for x in block.entries() if x]
        rates.append((1 / self.cycle.moment(1).real).mid())
        least = min(x for block in qbd[5:] for x in block.entries() if x)
        return 16 * (bits_of(max(rates) / min(rates) / least) // 16)

    def levels(self, cycle: Cycle, count: int) -> tuple[list[acb_mat], list[acb_mat]]:
        """`level_times`, for at least so many levels."""
        known, key = vars(self).setdefault("_levels", {}), (cycle is self.cycle, working_bits())
        found = len(known[key][0]) if key in known else 0
        if found < count:
            known[key] = level_times(cycle, max(count, 3 * found // 2, 16))
        return known[key]

    def value(self, measure: Callable[[Cycle], acb], real: bool = True) -> sympy.Expr:
        """One value that is not 0; it may be infinite."""
        try:
            return self.row(lambda cycle: [measure(cycle)], real)[0]
        except InfiniteMoment:
            return sympy.oo

    def row(self, measure: _Measure, real: bool) -> list[sympy.Expr]:
        """Values, of which any that vanishes beside the largest is 0."""
        return self._settled(measure, real, probabilities=False)

    def probabilities(self, measure: _Measure) -> list[sympy.Expr]:
        """Values whose errors are absolute, so that a small one needs more bits."""
        values = self._settled(measure, True, probabilities=True)
        if self.is_rounded and min(values) < 1e10 * ROUNDED_LAW_ERROR:
            raise rounded_law_error()
        return values

    def _settled(self, measure: _Measure, real: bool, probabilities: bool) -> list[sympy.Expr]:
        accuracy, found = replace(Accuracy.of(self.mode), floor=0), []

        def attempt(bits: int) -> list[sympy.Expr] | None:
            try:
                fine = [acb(x).mid() for x in measure(self.cycle)]
            except Breakdown:
                return None
            if not all(x.is_finite() for x in fine):
                return None
            found.append(fine)
            if len(found) == 1:
                return None
            scale = 1 if probabilities else max(abs(x).mid() for x in fine)
            noise = scale * arb((1, self.spread_bits - bits))
            balls = [
                x
                if x == y == 0 and not probabilities
                else x + arb(0, (abs(x - y) + noise).abs_upper())
                for x, y in zip(fine, found[-2], strict=True)
            ]
            may_underflow = not (probabilities and self.mode.digits)
            deep = may_underflow and bits > _UNDERFLOW_BITS + accuracy.bits
            zero = scale * arb((1, -_UNDERFLOW_BITS)) if deep else -1
            if all(accuracy.accepts(x) or abs(x) < zero for x in balls):
                self._check_rounding(measure, fine)
                return [_number(accuracy, x, real) for x in balls]
            if self.is_rounded and probabilities and min(abs(x).mid() for x in fine) < 1e-5:
                raise rounded_law_error()
            return None

        values = escalate(attempt, (accuracy.bits + self.spread_bits + x for x in _EXTRA_BITS))
        if values is None:
            raise PrecisionError(
                "This result can't be vouched for: it is zero or too near it, it is nearly "
                "infinite, or the stationary law is not unique. Replace the vacation with "
                f"{STAND_IN}."
            )
        return values

    def _check_rounding(self, measure: _Measure, values: Sequence[acb]) -> None:
        """The moments of a law that is known in doubles don't quite fit its transform."""
        if self.is_rounded:
            other = self.cycle.with_moments(partial(_disturbed, self.vacation))
            pairs = zip(values, measure(other), strict=True)
            if any(abs(x - y).mid() > 5e-11 * abs(x).mid() + 1e-300 for x, y in pairs):
                raise rounded_law_error()


def _disturbed(law: Law, order: int) -> sympy.Expr:
    return distribution_of(law).raw_moment(order) * (
        1 + to_exact(ROUNDED_LAW_ERROR) * min(order, 1)
    )


def _number(accuracy: Accuracy, ball: acb, real: bool) -> sympy.Expr:
    value = accuracy.number(ball.real)
    return value if real else value + sympy.I * accuracy.number(ball.imag)
