"""From users' arguments to a law's hooks, and from the hooks' values to results."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import mpmath
import numpy as np
import sympy

from symq.algebra.rational.shape import tidy
from symq.algebra.series.taylor import value_or_limit
from symq.algebra.walks import holds_rounded_law
from symq.errors import LimitError, ModelError, PrecisionError
from symq.inputs.numbers import to_exact
from symq.laws.transforms.accuracy import rounded_value
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode

if TYPE_CHECKING:
    from symq.laws.base import Law

__all__ = [
    "broadcast",
    "check_order",
    "combination",
    "difference",
    "exactly_near",
    "formula_at",
    "is_inexact",
    "on_the_line",
    "one_by_one",
    "present",
    "raw_value",
    "tidied",
    "transform",
]

MAX_ORDER = 1000
# Moments in doubles are good to about 1e-14, and results must be good to 1e-10.
_DOUBLE_LOSS = 10**4
_BELOW = {"cdf": 0, "sf": 1, "pmf": 0, "pdf": 0}
_ABOVE = {"cdf": 1, "sf": 0, "pmf": 0, "pdf": 0}


def is_inexact(value: Any) -> bool:
    """Whether a hook's value is a rounded number."""
    if isinstance(value, sympy.Expr):
        return bool(value.is_number and value.has(sympy.Float))
    return isinstance(value, float | complex | np.inexact | mpmath.mpf | mpmath.mpc)


def present(mode: Mode, value: Any) -> Any:
    """A hook's value as a result of this mode."""
    if not is_inexact(value):
        value = value if isinstance(value, sympy.Expr) else to_exact(value)
        if not mode.exact and value.args and value.is_number and holds_rounded_law(value):
            return rounded_value(value, mode)
        return mode.present(value)
    if mode == DOUBLE:
        number = complex(value)
        return number if number.imag else number.real
    return sympy.N(value, mode.digits or 15)


def broadcast(function: Callable[[Any], Any], argument: Any) -> Any:
    """``function`` of a scalar, or the array of its values on a list or an array."""
    points = np.asarray(argument, dtype=object)
    if points.ndim == 0:
        return function(points[()])
    values = [function(point) for point in points.flat]
    plain = all(isinstance(value, int | float | complex) for value in values)
    return np.array(values, dtype=None if plain else object).reshape(points.shape)


def one_by_one(hook: Callable[[sympy.Expr], Any], points: np.ndarray) -> np.ndarray:
    """A scalar hook on an array, in doubles."""
    return np.array([present(DOUBLE, hook(to_exact(point))) for point in points])


def exactly_near(
    edges: Sequence[float], hook: Callable[[sympy.Expr], Any], x: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """``values``, redone from the decimal text of each x whose distance to an edge cancels."""
    near = np.any([np.abs(x - edge) < 1e-3 * abs(edge) for edge in edges], axis=0)
    values[near] = one_by_one(hook, x[near])
    return values


def check_order(order: Any, what: str = "The order of a moment") -> int:
    """A whole number from 0 up to the limit."""
    if type(order) is int and 0 <= order <= MAX_ORDER:
        return order
    exact = to_exact(order, what)
    if not exact.is_Integer or exact < 0:
        raise ModelError(f"{what} must be a whole number, 0 or more, not {order!r}.")
    if exact > MAX_ORDER:
        raise LimitError(f"{what} is {exact}, past the limit of {MAX_ORDER}. Ask for less.")
    return int(exact)


def combination(weights: Sequence[Any], moments: Sequence[Any]) -> Any:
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


def difference(mode: Mode, first: Any, second: Any) -> Any:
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


def formula_at(formula: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr, mode: Mode) -> Any:
    """A formula's value at a point, or its limit where it reads 0/0 there."""
    if point == variable:
        return formula
    value = formula.xreplace({variable: point})
    if not value.has(sympy.nan, sympy.zoo):
        return value
    if not mode.exact and formula.free_symbols <= {variable}:
        return evaluate(formula, {variable: point}, digits=mode.digits or 17)
    return value_or_limit(formula, variable, point)


def on_the_line(law: "Law", name: str, argument: Any) -> Any:
    """The cdf, sf, pmf or pdf at a number, a symbol, or an array of them."""
    points = _plain_numbers(law, argument, "iuf")
    if points is None:
        return broadcast(lambda point: _at_point(law, name, point), argument)
    flat = points.astype(float).ravel()
    if np.isnan(flat).any():
        raise ModelError(f"The argument of {name} is NaN. Give a number.")
    low, high = (float(bound) for bound in law._support())
    whole = np.floor(flat) if law._discrete else flat
    above = (whole > high if name in ("pmf", "pdf") else whole >= high) | (flat == math.inf)
    inside = (whole >= low) & ~above & np.isfinite(flat)
    if name == "pmf":
        inside &= whole == flat
    values = np.where(above, _ABOVE[name], _BELOW[name]).astype(float)
    if name in ("cdf", "sf") and math.inf in flat:
        values[flat == math.inf] = law._in_the_end(name)
    if inside.any():
        chosen = whole[inside]
        if law._discrete:
            if np.abs(chosen).max() >= 2.0**63:
                raise LimitError(f"The argument of {name} is past 2**63. Use a symbol for it.")
            chosen = chosen.astype(np.int64)
        values[inside] = getattr(law, f"_{name}_array")(chosen)
    return values.reshape(points.shape) if points.ndim else float(values[0])


def transform(law: "Law", argument: Any) -> Any:
    """The PGF or the LST at a number, a symbol, or an array of them."""
    points = _plain_numbers(law, argument, "iufc")
    if points is None:
        return broadcast(lambda point: _transform_at(law, point), argument)
    if not np.isfinite(points).all():
        raise ModelError("The argument of a transform must be finite.")
    flat = points.astype(complex if points.dtype.kind == "c" else float).ravel()
    others = flat != int(law._discrete)
    values = np.full(len(flat), 0 if others.all() else law._in_the_end("cdf"), dtype=complex)
    if others.any():
        values[others] = law._transform_array(flat[others])
    if flat.dtype.kind == "f":
        values = values.real
    return values.reshape(points.shape) if points.ndim else values[0].item()


def _transform_at(law: "Law", given: Any) -> Any:
    point = to_exact(given, "The argument of a transform")
    if point == int(law._discrete):
        return law._in_the_end("cdf")
    if point.is_number and law._in_doubles():
        return transform(law, DOUBLE.present(point))
    law = _able(law, point)
    return law._once(("transform", point), lambda: _answer(law, point, law._transform_at(point)))


def _able(law: "Law", argument: sympy.Expr) -> "Law":
    """A numerical solver's law has no formulas, so a symbol has the chain solved exactly."""
    return (law._exact_twin() or law) if argument.free_symbols else law


def _answer(law: "Law", argument: sympy.Expr, value: Any) -> Any:
    """A symbol asks for a formula, even where that is a constant."""
    return present(EXACT if argument.free_symbols else law._mode, value)


def _plain_numbers(law: "Law", argument: Any, kinds: str) -> np.ndarray | None:
    """The argument as a numeric array, if the array hooks are to serve it."""
    try:
        points = np.asarray(argument)
    except ValueError as error:
        raise ModelError("The argument is a ragged list. Give rows of equal length.") from error
    if points.dtype.kind == "f" and points.dtype.itemsize < 8:
        points = points.astype(str).astype(float)  # a float means its decimal text
    return points if points.dtype.kind in kinds and law._in_doubles() else None


def _at_point(law: "Law", name: str, given: Any) -> Any:
    if isinstance(given, float | sympy.Expr) and given in (math.inf, -math.inf):
        if given > 0 and name in ("cdf", "sf"):
            return law._in_the_end(name)
        return present(law._mode, (_ABOVE if given > 0 else _BELOW)[name])
    x = to_exact(given, f"The argument of {name}")
    if x.is_number and x.is_extended_real is False:
        raise ModelError(f"The argument of {name} must be real, not {given!r}.")
    law = _able(law, x)
    return law._once((name, x), lambda: _answer(law, x, raw_value(law, name, x)))


def raw_value(law: "Law", name: str, x: sympy.Expr) -> Any:
    """The cdf, sf, pmf or pdf at any exact point, before it is presented."""
    if x.is_number:
        if law._discrete:
            if name == "pmf" and not x.is_integer:
                return sympy.S.Zero
            x = sympy.floor(x)
        low, high = law._support()
        if (x - low).is_negative:
            return sympy.Integer(_BELOW[name])
        if (x - high).is_extended_positive or (x == high and name in ("cdf", "sf")):
            return sympy.Integer(_ABOVE[name])
        if law._in_doubles() and to_exact(float(x)) == x:
            return on_the_line(law, name, float(x))
    elif law._discrete and name in ("cdf", "sf"):
        x = sympy.floor(x)  # which leaves an integer symbol as it is
    return getattr(law, f"_{name}")(x)
