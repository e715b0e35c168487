"""A stand-in for "any large level", which records from where on its answers hold."""

import math
import operator
from collections.abc import Callable, Hashable
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import to_exact
from symq.rules.functions.snapshot import is_symbolic
from symq.rules.functions.witness import mapped
from symq.runtime.callers import calling_package
from symq.solvers.weights import LEVEL

__all__ = ["SYMBOLIC_THRESHOLD", "Large", "Trail", "Watched", "eventual_sign", "on_trail"]

SYMBOLIC_THRESHOLD = (
    "Symbols can stand for rates, but not for a level at which the behaviour changes. Use a "
    "number there. To vary it, give sq.sweep or sq.optimize a function that builds the chain."
)
# A loop such as `while n > 0: n -= 1` never ends at a large level.
_MAX_COMPARISONS = 50_000
_MAX_POWER = 1000

_Outcome: TypeAlias = "Large | int | sympy.Expr"
"""Of arithmetic on a large level, which may cancel the level."""
_Nested = TypeVar("_Nested")


class Trail:
    """The record of one call at a large level: its thresholds, and what could not be followed."""

    def __init__(self) -> None:
        self.thresholds: set[int] = {0}
        """For each answer given, a level from which it holds."""
        self.obstacle = ""
        """The first use that could not be followed. It stays if the caller swallows the error."""
        self.error: ModelError | None = None
        self.computed = False
        """Whether exact arithmetic stood in for what floats would round."""
        self.comparisons = 0

    def follow(self, other: "Trail") -> None:
        """Add the record of another call."""
        self.thresholds |= other.thresholds
        self.obstacle, self.error = self.obstacle or other.obstacle, self.error or other.error
        self.computed |= other.computed

    def refuse(self, use: str) -> NoReturn:
        self.obstacle = self.obstacle or use
        raise TypeError(f"a large level can't follow this: it {use}")


def _arithmetic(
    apply: Callable[[sympy.Expr, sympy.Expr], sympy.Expr],
) -> Callable[["Large", object], _Outcome]:
    def method(self: "Large", other: object) -> _Outcome:
        operand = _operand(other)
        if operand is None:
            return NotImplemented
        self.trail.computed = True
        return self.holding(apply(self.expr, operand))

    return method


def _comparison(holds: Callable[[int, int], bool]) -> Callable[["Large", object], bool]:
    def method(self: "Large", other: object) -> bool:
        sign = self.compare(other)
        return NotImplemented if sign is None else holds(sign, 0)

    return method


def _refusal(use: str) -> Callable[..., NoReturn]:
    def method(self: "Large", *_: object) -> NoReturn:
        self.trail.refuse(use)

    return method


class Large:
    """A function of a level n that is larger than whatever it is compared with.

    It has no ``__float__``, which SymPy would call before trying the reflected operator.

    >>> n = Large(Trail())
    >>> min(n, 3), n * n > 50, max(n.trail.thresholds)
    (3, True, 8)
    """

    __slots__ = ("_expr", "offset", "trail")

    def __init__(
        self, trail: Trail, offset: int | None = 0, expr: sympy.Expr | None = None
    ) -> None:
        self.trail = trail
        self.offset = offset
        """d if this is n + d, the common case, which needs no SymPy; else None."""
        self._expr = expr

    @property
    def expr(self) -> sympy.Expr:
        return self._expr if self.offset is None else LEVEL + self.offset

    def key(self) -> Hashable:
        """What it stands for, in a form that can be hashed."""
        return self._expr if self.offset is None else self.offset

    def holding(self, expr: sympy.Expr) -> _Outcome:
        """The value of an expression in ``LEVEL`` on the same trail."""
        if expr.has(sympy.nan, sympy.zoo):
            self.trail.refuse("divides by zero")
        if not expr.has(LEVEL):
            return int(expr) if expr.is_Integer else expr
        constant, rest = expr.as_coeff_Add()
        if rest == LEVEL and constant.is_Integer:
            return Large(self.trail, int(constant))
        return Large(self.trail, None, expr)

    def compare(self, other: object) -> int | None:
        """The sign of ``self - other`` at high levels; None if the other is no number."""
        trail = self.trail
        trail.comparisons += 1
        if trail.comparisons > _MAX_COMPARISONS:
            trail.thresholds = {0}  # those of a loop mark no change of behaviour
            trail.refuse("loops over the level")
        if type(other) is int and self.offset is not None:
            trail.thresholds.add(other - self.offset + 1)
            return 1
        if isinstance(other, float | np.floating | sympy.Number) and abs(other) == math.inf:
            return -1 if other > 0 else 1
        operand = _operand(other)
        if operand is None:
            return None
        difference = self.expr - operand
        sign, threshold, sure = eventual_sign(difference)
        if not sure:
            if difference.free_symbols - {LEVEL}:
                trail.error = ModelError(
                    f"The level is compared with a symbol ({self!r} with {other!r}). "
                    + SYMBOLIC_THRESHOLD
                )
            trail.refuse(f"compares {self!r} with {other!r}")
        trail.thresholds.add(threshold)
        return sign

    def __add__(self, other: object) -> _Outcome:
        if isinstance(other, int) and self.offset is not None:
            return Large(self.trail, self.offset + other)
        return self._sum(other)

    def __sub__(self, other: object) -> _Outcome:
        if isinstance(other, int) and self.offset is not None:
            return Large(self.trail, self.offset - other)
        return self._difference(other)

    def __pow__(self, other: object) -> _Outcome:
        if isinstance(other, int) and abs(other) > _MAX_POWER:
            self.trail.refuse("raises the level to a huge power")
        return self._power(other)

    def __rpow__(self, base: object) -> _Outcome:
        if type(base) is float and math.isfinite(base):
            # Fraction.__pow__ hands its base over as a float.
            simple = Fraction(base).limit_denominator(10**6)
            base = simple if float(simple) == base else base
        return self._exponential(base)

    def __neg__(self) -> _Outcome:
        return self.holding(-self.expr)

    def __pos__(self) -> "Large":
        return self

    def __abs__(self) -> _Outcome:
        return -self if self.compare(0) == -1 else self

    def __bool__(self) -> bool:
        return self.compare(0) != 0

    def __repr__(self) -> str:
        return str(self.expr.xreplace({LEVEL: sympy.Symbol("n")}))

    _sum = _arithmetic(operator.add)
    _difference = _arithmetic(operator.sub)
    _power = _arithmetic(operator.pow)
    _exponential = _arithmetic(lambda a, b: b**a)
    __radd__ = __add__
    __rsub__ = _arithmetic(lambda a, b: b - a)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __truediv__ = _arithmetic(operator.truediv)
    __rtruediv__ = _arithmetic(lambda a, b: b / a)
    __lt__ = _comparison(operator.lt)
    __le__ = _comparison(operator.le)
    __gt__ = _comparison(operator.gt)
    __ge__ = _comparison(operator.ge)
    __eq__ = _comparison(operator.eq)
    __ne__ = _comparison(operator.ne)
    __mod__ = __rmod__ = __divmod__ = __rdivmod__ = _refusal("takes a remainder (%) of the level")
    __floordiv__ = __rfloordiv__ = __round__ = _refusal("rounds a function of the level")
    __and__ = __rand__ = __or__ = __ror__ = _refusal("reads the bits of the level")
    __xor__ = __rxor__ = __rshift__ = __rlshift__ = __and__
    __index__ = _refusal("needs the level as a plain number (an index, a range, a math function)")
    __hash__ = _refusal("looks the level up in a set or dict, or puts it in a label")
    __str__ = __format__ = _refusal("turns the level into text")


def _followed(name: str) -> Callable[..., int]:
    def method(self: "Watched", *others: object) -> int:
        result = getattr(int, name)(self, *others)
        if type(result) is not int:
            return result
        shadow = None
        if self.shadow is not None and all(type(other) is int for other in others):
            if name.strip("_r") in ("add", "sub", "mul", "neg"):
                shadow = getattr(self.shadow, name)(*others)
            elif _is_users_call():
                with suppress(TypeError):
                    getattr(self.shadow, name)(*others)  # which notes the obstacle
        return Watched(result, self.trail, shadow if type(shadow) is Large else None)

    return method


def _watched(compare: Callable[[int, Any], bool]) -> Callable[["Watched", object], bool]:
    def method(self: "Watched", other: object) -> bool:
        other = other._sympy_() if hasattr(other, "_sympy_") else other
        if is_symbolic(other):
            if compare in (operator.eq, operator.ne):
                self.trail.error = ModelError(
                    f"An entry of the state is compared with {other}. {SYMBOLIC_THRESHOLD}"
                )
        elif self.shadow is not None and not isinstance(other, Watched):
            with suppress(TypeError):
                self.shadow.compare(other)
        return compare(int(self), other)

    return method


def _is_users_call() -> bool:
    return calling_package(2) not in ("symq", "sympy", "numpy", "fractions")


class Watched(int):
    """A real entry of the state, which notices if it is compared with a symbol.

    A level has a ``shadow``, a `Large` that goes through the same steps. That finds the thresholds
    which a rule comes to only after a test of the level's type, or a use that can't be followed.
    """

    trail: Trail
    shadow: Large | None

    def __new__(cls, value: int, trail: Trail, shadow: Large | None = None) -> "Watched":
        self = super().__new__(cls, value)
        self.trail, self.shadow = trail, shadow
        return self

    def key(self) -> Hashable:
        return int(self), None if self.shadow is None else self.shadow.key()

    def __hash__(self) -> int:
        if self.shadow is not None and _is_users_call():
            with suppress(TypeError):
                hash(self.shadow)
        return int.__hash__(self)

    __add__, __radd__ = _followed("__add__"), _followed("__radd__")
    __sub__, __rsub__ = _followed("__sub__"), _followed("__rsub__")
    __mul__, __rmul__ = _followed("__mul__"), _followed("__rmul__")
    __mod__, __floordiv__ = _followed("__mod__"), _followed("__floordiv__")
    __neg__, __and__ = _followed("__neg__"), _followed("__and__")
    __lt__, __le__ = _watched(operator.lt), _watched(operator.le)
    __gt__, __ge__ = _watched(operator.gt), _watched(operator.ge)
    __eq__, __ne__ = _watched(operator.eq), _watched(operator.ne)


def on_trail(value: _Nested, trail: Trail, watched: bool = True) -> _Nested:
    """A state or a result whose stand-ins for the level report to another trail.

    With ``watched=False``, only those that are `Large` do.
    """

    def moved(entry: object) -> Any:
        if type(entry) is Large:
            return Large(trail, entry.offset, entry._expr)
        if watched and type(entry) is Watched:
            return Watched(int(entry), trail, moved(entry.shadow))
        return entry

    return mapped(moved, value)


def _operand(value: object) -> sympy.Expr | None:
    if isinstance(value, Large):
        return value.expr
    value = value._sympy_() if hasattr(value, "_sympy_") else value
    try:
        return to_exact(value) if not isinstance(value, list | tuple | str | dict) else None
    except ModelError:
        return None


@lru_cache(maxsize=4096)
def eventual_sign(expr: sympy.Expr) -> tuple[int | None, int, bool]:
    """The sign of an expression at high levels, a level from which it holds, and if that is sure.

    Where it depends on the parameters, the sign is unsure, and factors of unknown sign count as
    positive. It is None for a function of the level that is beyond this analysis.
    """
    sign = sign_of(expr)
    if sign is not None:
        return sign, 1, True
    if not expr.is_rational_function(LEVEL):
        return None, 1, False
    sign, threshold, sure = 1, 1, True
    for part in sympy.together(expr).as_numer_denom():
        for power in sympy.Mul.make_args(sympy.factor(part)):
            base, exponent = power.as_base_exp() if power.has(LEVEL) else (power, 1)
            polynomial = sympy.Poly(base, LEVEL)
            signs = [sign_of(coefficient) for coefficient in polynomial.coeffs()]
            sign *= (signs[0] or 1) ** int(exponent)
            if base.free_symbols == {LEVEL}:
                threshold = max(threshold, _above_roots(polynomial))
            elif len(set(signs)) > 1 or signs[0] is None:
                sure = False
    return sign, threshold, sure


def _above_roots(polynomial: sympy.Poly) -> int:
    leading, *rest = polynomial.all_coeffs()
    if len(rest) == 1:
        return int(sympy.floor(-rest[0] / leading)) + 1
    if polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
        intervals = polynomial.intervals(eps=sympy.Rational(1, 8), fast=True)
        return max((int(sympy.floor(high)) + 1 for (_, high), _ in intervals), default=0)
    return int(max(abs(coefficient / leading) for coefficient in rest)) + 2  # Cauchy's bound
