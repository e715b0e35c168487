"""How accurate a ball must be to stand as a result, and the result that it then gives."""

import math
from dataclasses import dataclass

import sympy
from flint import acb, arb

from symq.errors import PrecisionError
from symq.numerics.evaluation.balls import ball_of, to_float
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import precision

__all__ = ["ROUNDED_LAW_ERROR", "Accuracy", "rounded_law_error", "rounded_value"]

_GUARD_DIGITS = 4
_LEAST_DOUBLE_BITS = 35  # 1e-10, with a little to spare
ROUNDED_LAW_ERROR = 1e-14


@dataclass(frozen=True)
class Accuracy:
    """The right bits to aim for, the fewest that will do, and an absolute error that will do."""

    bits: int
    least: int
    floor: arb | int = 0

    @classmethod
    def of(cls, mode: Mode) -> "Accuracy":
        if mode.digits is None:
            return cls(48, _LEAST_DOUBLE_BITS, arb(2) ** -1040)
        bits = math.ceil((mode.digits + _GUARD_DIGITS) * math.log2(10))
        return cls(bits, bits - 8)

    def accepts(self, ball: arb | acb, settle: bool = False) -> bool:
        if not ball.is_finite():
            return bool(ball.is_exact() and not ball.real.is_nan())
        right = ball.rel_accuracy_bits() >= (self.least if settle else self.bits)
        return bool(right or ball.rad() <= self.floor)

    def next_bits(self, ball: arb | acb, bits: int) -> int:
        """The precision to try after ``bits`` gave this ball."""
        if ball.contains(0) or not ball.is_finite():
            if not (self.floor and ball.is_finite()):
                return 2 * bits
            return min(2 * bits, bits + 16 + int(float((ball.rad() / self.floor).log()) * 1.45))
        return bits + self.bits - ball.rel_accuracy_bits() + 8

    def number(self, ball: arb) -> sympy.Expr:
        """An accepted ball as a Float with guard digits; zero, if it can't be told from that."""
        if not ball.is_finite():
            return sympy.oo
        digits = math.ceil(self.bits * 0.302) + 2
        return sympy.S.Zero if ball.contains(0) else to_float(ball, digits)


def rounded_value(expr: sympy.Expr, mode: Mode) -> float | complex:
    """A formula that holds a SciPy law, in doubles, if that law's own error leaves enough of it."""
    with precision(256):
        ball = ball_of([expr], {}, trusting=False)[0]
    if ball.rel_accuracy_bits() < (Accuracy.of(mode).least if mode.digits else 33):
        raise rounded_law_error()
    return float(ball.real) if ball.imag.contains(0) else complex(ball)


def rounded_law_error() -> PrecisionError:
    return PrecisionError(
        "SciPy gives this law only in doubles, which is too little for this result: "
        f"probabilities are off by up to {ROUNDED_LAW_ERROR:g}. Use one of symq's own laws, "
        "sq.from_lst or sq.fit_phase_type."
    )
