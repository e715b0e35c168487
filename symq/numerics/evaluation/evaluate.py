"""The value of a formula, with every digit right."""

import math
import numbers
import random
from typing import Any

import sympy
from flint import acb, arb, fmpq
from sympy.logic.boolalg import Boolean

from symq.errors import LimitError, ModelError, PrecisionError, UnstableError
from symq.inputs.numbers import to_exact
from symq.inputs.provisos import Proviso, split
from symq.inputs.values import Substitution, Values, checked_value, match_values
from symq.numerics.escalation import escalate, rising
from symq.numerics.evaluation.balls import BallFold, binary_exponent, to_float
from symq.numerics.evaluation.steps import with_steps_held
from symq.runtime.working import exclusive, precision

__all__ = [
    "PoleError",
    "as_condition",
    "check_digits",
    "evaluate",
    "holds",
    "is_infinite",
    "value_at",
]

MAX_DIGITS = 100_000
_GUARD_BITS = 16
_ZERO_BITS = 4096  # a value that cancels this far below all of its ingredients is zero
_MAX_CANCELLED_BITS = 2**19
_LIMIT_ROUNDS = 5


class PoleError(ModelError):
    """A formula has neither a value nor a limit at a point."""


@exclusive
def evaluate(expr: Any, values: Any = None, digits: int = 15, valid: Boolean = None) -> Any:
    """The value of a formula or matrix, with ``digits`` right digits whatever cancels.

    The work is done in ball arithmetic, at a precision that rises until the ball is narrow
    enough. At a removable singularity, or where a value is ``sympy.oo``, the result is the
    limit. A formula means nothing at an unstable point: where the condition ``valid`` fails,
    `UnstableError` is raised. The moments of a passage time carry their own condition, and are
    infinite where it fails.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> sq.evaluate(lam / (mu - lam), {lam: 1, mu: 4}, digits=30, valid=lam < mu)
    0.333333333333333333333333333333
    >>> sq.evaluate((mu**3 - lam**3) / (mu - lam), {"lambda": 0.1, "mu": 0.1})
    0.0300000000000000
    """
    digits = check_digits(digits)
    entries = list(expr) if isinstance(expr, sympy.MatrixBase) else [expr]
    provisos = [split(entry)[1] for entry in entries]
    if not isinstance(expr, sympy.MatrixBase | Boolean):
        expr = expr if expr in (sympy.oo, -sympy.oo) else to_exact(expr, "The formula")
    condition = as_condition(valid)
    spare = set().union(*(proviso.symbols for proviso in provisos))
    point = _point(
        {} if values is None else values, expr.free_symbols | condition.free_symbols, spare
    )
    if not holds(condition, point):
        raise _unstable(condition, point)

    def value(entry: sympy.Expr, proviso: Proviso) -> sympy.Expr:
        return sympy.oo if is_infinite(proviso, point) else value_at(entry, point, digits)

    if isinstance(expr, sympy.MatrixBase):
        return sympy.Matrix(*expr.shape, list(map(value, map(to_exact, entries), provisos)))
    return value(expr, provisos[0]) if isinstance(expr, sympy.Expr) else holds(expr, point)


def is_infinite(proviso: Proviso, point: Substitution) -> bool:
    """Whether a proviso makes its formula infinite at a point. If meaningless, `UnstableError`."""
    if proviso.condition is sympy.true:
        return False
    condition, infinite = proviso.within(point)
    if holds(condition, point):
        return False
    if holds(infinite, point):
        return True
    raise _unstable(condition, point)


def check_digits(digits: object) -> int:
    if isinstance(digits, bool) or not isinstance(digits, numbers.Integral) or int(digits) < 1:
        raise ModelError(f"digits must be a whole number from 1 up, not {digits!r}.")
    if int(digits) > MAX_DIGITS:
        raise LimitError(f"At most {MAX_DIGITS:,} digits are given, not {digits:,}. Ask for fewer.")
    return int(digits)


def as_condition(valid: Boolean) -> Boolean:
    """The argument ``valid`` as a SymPy condition."""
    if valid is None or isinstance(valid, bool):
        return sympy.false if valid is False else sympy.true
    if not isinstance(valid, Boolean) or valid.is_Symbol:
        raise ModelError(f"valid must be a condition, such as chain.stability, not {valid!r}.")
    return valid


def holds(condition: Boolean, point: Substitution) -> bool:
    """Whether a condition holds at exact values. Sides that agree to 4096 bits are equal."""
    if any(value.is_infinite for value in point.values()):
        point = _beside(point, 4 * _height(point) + 256, seed=0, way=0)

    def verdict(bits: int) -> bool | None:
        return BallFold(point, ties=bits > _ZERO_BITS)(condition)

    return bool(escalate(verdict, (128, 1024, _ZERO_BITS + 4 * _height(point))))


def value_at(expr: sympy.Expr, point: Substitution, digits: int) -> sympy.Expr:
    """``evaluate`` for an exact expression, and exact values keyed by its own symbols."""
    bits = math.ceil(digits * math.log2(10)) + _GUARD_BITS
    at_infinity = any(value.is_infinite for value in point.values())
    ball = None if at_infinity else _enclose(expr, point, bits)
    if ball is None:
        ball = _limit(expr, point, bits)
    if not ball.is_finite():
        return sympy.oo if ball.real > 0 else -sympy.oo
    if ball == 0:
        return sympy.S.Zero
    if ball.imag.contains(0):
        return to_float(ball.real, digits)
    real = 0 if ball.real.contains(0) else to_float(ball.real, digits)
    return real + sympy.I * to_float(ball.imag, digits)


def _point(values: Values, symbols: set[sympy.Symbol], optional: set[sympy.Symbol]) -> Substitution:
    matched = match_values(values, symbols, spare=True, optional=optional)
    if missing := sorted(symbol.name for symbol in symbols - matched.keys()):
        raise ModelError(
            f"There is no value for {', '.join(missing)}. Give one for every symbol of the "
            "formula, or keep some of them as symbols with sq.subs."
        )
    return {
        symbol: sympy.oo if value in (sympy.oo, math.inf) else checked_value(symbol, value, True)
        for symbol, value in matched.items()
    }


def _unstable(condition: Boolean, point: Substitution) -> UnstableError:
    if condition is sympy.false:
        return UnstableError(
            "The formula means nothing here, since the model is not stable. Lower the load."
        )
    failed = next(part for part in sympy.And.make_args(condition) if not holds(part, point))
    sides = ""
    if failed.is_Relational and not any(value.is_infinite for value in point.values()):
        left, right = (value_at(side, point, 15) for side in failed.args)
        sides = f": its left side is {float(left):.15g} and its right side is {float(right):.15g}"
    return UnstableError(
        f"The formula means nothing at these values, since the condition {failed} fails{sides}. "
        "Choose values at which it holds."
    )


def _enclose(expr: sympy.Expr, point: Substitution, bits: int) -> acb | None:
    """A ball with so many right bits, or None where the expression is undefined."""

    def attempt(tried: int) -> acb | None:
        extra = tried - bits
        fold = BallFold(point, ties=extra >= _ZERO_BITS)
        ball = acb(fold(expr))
        if _is_accurate(ball, bits):
            return ball
        is_final = extra >= _ZERO_BITS + 4 * (_span(fold) + _height(point))
        if not ball.is_finite():
            return acb("nan") if is_final or _divides_by_zero(fold) else None
        return acb(0) if is_final and ball.contains(0) else None

    ladder = (bits + extra for extra in rising(48, _MAX_CANCELLED_BITS, 4))
    if (ball := escalate(attempt, ladder)) is not None:
        return None if ball.real.is_nan() else ball
    raise PrecisionError(
        f"More than {_MAX_CANCELLED_BITS:,} bits cancel in this formula, so no digit can be "
        "vouched for. Use a form that cancels less, such as sf(x) in place of 1 - cdf(x)."
    )


def _is_accurate(ball: acb, bits: int) -> bool:
    if not ball.is_finite():
        return bool(ball.real.is_exact() and not ball.real.is_nan() and ball.imag == 0)
    return bool(ball.rel_accuracy_bits() >= bits)


def _divides_by_zero(fold: BallFold) -> bool:
    """Whether an exact zero is divided by, which more precision can't mend."""
    known = fold.known
    if any(isinstance(node, sympy.Piecewise) for node in known):
        return False  # the division may be in a branch that isn't taken
    return any(node.is_Pow and node.exp.is_negative and known[node.base] == 0 for node in known)


def _span(fold: BallFold) -> int:
    """How many bits lie between the largest and the smallest value that was met."""
    exponents = [0]
    for value in fold.known.values():
        size = abs(acb(value)) if isinstance(value, fmpq | acb) else arb(0)
        if size.is_finite() and size > 0:
            exponents.append(binary_exponent(size))
    return max(exponents) - min(exponents)


def _height(point: Substitution) -> int:
    """The most bits in a numerator or denominator of the values."""
    rationals = [number for value in point.values() for number in value.atoms(sympy.Rational)]
    return max((max(x.p.bit_length(), x.q.bit_length()) for x in rationals), default=1)


def _limit(expr: sympy.Expr, point: Substitution, bits: int) -> acb:
    """The limit, from values in two random directions at ever smaller distances."""
    closeness = 2 * (bits + _height(point))
    finite = {x: value for x, value in point.items() if value.is_finite}
    with precision(closeness + 256):
        fold = BallFold(_beside(point, closeness, seed=0, way=0))
        held, twins = with_steps_held(expr, finite, fold.has_value)
    still = {twin: point[x] for x, twin in twins.items()}

    def near(seed: int, closeness: int) -> acb | None:
        """At load 1, the formula may have no value on the unstable side. So both are tried."""
        sides = ({**_beside(point, closeness, seed, way), **still} for way in (1, -1))
        balls = (_enclose(held, side, bits + 4) for side in sides)
        return next((ball for ball in balls if ball is not None), None)

    shrinking, growing = [], []
    for _ in range(_LIMIT_ROUNDS):
        if (first := near(1, closeness)) is None or (second := near(2, 2 * closeness)) is None:
            break
        with precision(bits + 48):
            if abs(first - second) <= abs(second) * arb(2) ** -bits:
                return second
            shrinking.append(abs(second) < abs(first) * arb(2) ** -(closeness // 16))
            growing.append(abs(first) < abs(second) * arb(2) ** -(closeness // 2))
        if growing[-2:] == [True, True] and closeness > 4 * _height({sympy.Dummy(): expr}):
            break
        closeness *= 2
    else:
        if all(shrinking[-3:]):
            return acb(0)
    where = ", ".join(f"{symbol} = {value}" for symbol, value in point.items()) or "its values"
    raise PoleError(
        f"The formula has no finite value or limit at {where}: it has a pole there, or the limit "
        "depends on the direction. Check that the model is stable at these values."
    )


def _beside(point: Substitution, closeness: int, seed: int, way: int) -> Substitution:
    """A point at a distance of about 2**-closeness, in a random direction.

    Finite values move towards 0 if ``way`` is 1, away if it is -1, and not at all if it is 0.
    """
    generator = random.Random(seed)
    moved = dict(point)
    for symbol in sorted(point, key=str):
        value = point[symbol]
        step = sympy.Rational(generator.randrange(2**20, 2**21), 2 ** (closeness + 20))
        if value.is_infinite:
            moved[symbol] = sympy.floor(1 / step)
        elif way and not symbol.is_integer:
            # Inwards first, so that a probability of 1 and the edge of the unit disc stay in range.
            moved[symbol] = value * (1 - way * step) if value != 0 else step
    return moved
