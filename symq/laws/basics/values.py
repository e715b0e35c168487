"""The values that a law's methods give, and how they become results."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import mpmath
import numpy as np
import sympy

from symq.algebra.rational.shape import tidy
from symq.algebra.series.taylor import value_or_limit
from symq.algebra.walks import holds_rounded_law
from symq.errors import LimitError, ModelError, PrecisionError
from symq.inputs.numbers import Value, to_exact
from symq.laws.basics.accuracy import rounded_value
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import DOUBLE, Mode, Result

__all__ = [
    "Argument",
    "Kind",
    "Raw",
    "Results",
    "broadcast",
    "check_moment_order",
    "combination",
    "difference",
    "exactly_near",
    "formula_at",
    "is_inexact",
    "one_by_one",
    "present",
    "tidied",
]

Kind = Literal["cdf", "sf", "pmf", "pdf"]

Raw: TypeAlias = sympy.Expr | float
"""An exact expression, a float, or a ``sympy.Float`` with at least the digits of its mode."""

Argument: TypeAlias = Value | complex | Sequence["Argument"] | np.ndarray
"""What a user gives to a method of a law."""

Results: TypeAlias = Result | np.ndarray
"""What that gives: one result, or an array of them in the shape of the argument."""

MAX_ORDER = 1000
# Moments in doubles are good to about 1e-14, and results must be good to 1e-10.
_DOUBLE_LOSS = 10**4


def is_inexact(value: object) -> bool:
    """Whether a raw value is a rounded number."""
    if isinstance(value, sympy.Expr):
        return bool(value.is_number and value.has(sympy.Float))
    return isinstance(value, float | complex | np.inexact | mpmath.mpf | mpmath.mpc)


def present(mode: Mode, value: Raw) -> Result:
    """A raw value as a result of this mode."""
    if not is_inexact(value):
        value = value if isinstance(value, sympy.Expr) else to_exact(value)
        if not mode.exact and value.args and value.is_number and holds_rounded_law(value):
            return rounded_value(value, mode)
        return mode.present(value)
    if mode == DOUBLE:
        number = complex(value)
        return number if number.imag else number.real
    return sympy.N(value, mode.digits or 15)


def broadcast(function: Callable[[Value], Results], argument: Argument) -> Results:
    """``function`` of a scalar, or the array of its values on a list or an array."""
    points = np.asarray(argument, dtype=object)
    if points.ndim == 0:
        return function(points[()])
    values = [function(point) for point in points.flat]
    plain = all(isinstance(value, int | float | complex) for value in values)
    return np.array(values, dtype=None if plain else object).reshape(points.shape)


def one_by_one(hook: Callable[[sympy.Expr], Raw], points: np.ndarray) -> np.ndarray:
    """A function of one exact number, on an array, in doubles."""
    return np.array([present(DOUBLE, hook(to_exact(point))) for point in points])


def exactly_near(
    edges: Sequence[float], hook: Callable[[sympy.Expr], Raw], x: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """``values``, redone from the decimal text of each x whose distance to an edge cancels."""
    near = np.any([np.abs(x - edge) < 1e-3 * abs(edge) for edge in edges], axis=0)
    values[near] = one_by_one(hook, x[near])
    return values


def check_moment_order(order: object, what: str = "The order of a moment") -> int:
    """A whole number from 0 up to the limit."""
    if type(order) is int and 0 <= order <= MAX_ORDER:
        return order
    exact = to_exact(order, what)
    if not exact.is_Integer or exact < 0:
        raise ModelError(f"{what} must be a whole number, 0 or more, not {order!r}.")
    if exact > MAX_ORDER:
        raise LimitError(f"{what} is {exact}, past the limit of {MAX_ORDER}. Ask for less.")
    return int(exact)


def combination(weights: Sequence[Raw], moments: Sequence[Raw]) -> Raw:
    """Σ weight · moment. The moments rise in order, so an infinite last one decides."""
    if moments[-1] in (math.inf, sympy.oo):
        return moments[-1]
    if any(isinstance(moment, float) for moment in moments):
        return math.fsum(float(w) * float(m) for w, m in zip(weights, moments, strict=True))
    total = sympy.Add(*(w * m for w, m in zip(weights, moments, strict=True)))
    return total if len(moments) == 1 else tidied(total)


def tidied(expr: sympy.Expr) -> sympy.Expr:
    """A formula in its short form; a number as it is."""
    return tidy(expr) if expr.free_symbols else expr


def difference(mode: Mode, first: Raw, second: Raw) -> Raw:
    """``first − second``, refused when they are rounded and too many digits cancel."""
    result = first - second
    if not is_inexact(result) and not is_inexact(first):
        return tidied(result) if isinstance(result, sympy.Expr) else result
    allowed = _DOUBLE_LOSS
    if mode.digits and isinstance(first, sympy.Float):
        allowed = 10 ** (mpmath.libmp.prec_to_dps(first._prec) - mode.digits)
    if abs(first) > allowed * abs(result):
        raise PrecisionError(
            "The variance is too small beside the squared mean for its digits to be vouched for. "
            "Solve with more digits, and subtract the squared mean from moment(2)."
        )
    return result


def formula_at(formula: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr, mode: Mode) -> Raw:
    """A formula's value at a point, or its limit where it reads 0/0 there."""
    if point == variable:
        return formula
    value = formula.xreplace({variable: point})
    if not value.has(sympy.nan, sympy.zoo):
        return value
    if not mode.exact and formula.free_symbols <= {variable}:
        return evaluate(formula, {variable: point}, digits=mode.digits or 17)
    return value_or_limit(formula, variable, point)
