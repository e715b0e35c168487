"""Users' numbers, read exactly."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

import mpmath
import numpy as np
import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.provisos import split

__all__ = ["Symbolic", "Value", "asks_for_exact", "to_exact"]

Value: TypeAlias = int | float | Fraction | Decimal | np.number | sympy.Expr
"""A number or a formula, as a user may give it. Those of mpmath are read too."""
Symbolic: TypeAlias = sympy.Basic | sympy.MatrixBase
"""Any object of SymPy's: an expression, a condition or a matrix."""

# 1e999999999 is short to type, and takes hours to write out as an integer.
_MAX_DECIMAL_EXPONENT = 100_000
_CONSTANT_BITS = 1024  # of mpmath's pi and e
_Binary = tuple[int, int, int, int]
"""A number as mpmath stores it: sign, mantissa, exponent, and the mantissa's length in bits."""


def asks_for_exact(value: object) -> bool:
    """Whether a value's type calls for exact results: a Fraction, or SymPy other than a Float."""
    if isinstance(value, sympy.Basic):
        return not isinstance(value, sympy.Float)
    return isinstance(value, Fraction)


def to_exact(value: object, what: str = "A value") -> sympy.Expr:
    """A finite number or expression as SymPy without Floats; 0.1 becomes 1/10.

    ``what`` opens the error message, so it names the argument, entry or state.
    """
    if type(value) is sympy.Rational:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, int | np.integer | np.bool_):
        return sympy.Integer(int(value))
    if isinstance(value, Fraction):
        return sympy.Rational(value.numerator, value.denominator)
    if isinstance(value, float | np.floating | Decimal):
        return _from_decimal(Decimal(str(value)), what)
    if isinstance(value, sympy.Float):
        return _from_binary(value._mpf_, value._prec, what)
    if isinstance(value, mpmath.mpf):
        return _from_mpf(value._mpf_, what)
    if isinstance(value, complex | np.complexfloating | mpmath.mpc):
        return to_exact(value.real, what) + sympy.I * to_exact(value.imag, what)
    if isinstance(value, sympy.Expr) and not value.is_Matrix:
        expr: sympy.Expr = split(value)[0]
        if expr.is_Rational or expr.is_Symbol:
            return expr
        if expr.has(sympy.Indexed):
            raise ModelError(f'{what} is {expr}, which is indexed. Use sq.rates("a_0 a_1").')
        infinite = expr.has(sympy.oo, -sympy.oo) and expr.is_infinite
        if infinite or expr.has(sympy.nan, sympy.zoo):
            raise _not_finite(expr, what)
        return expr.xreplace({x: to_exact(x, what) for x in expr.atoms(sympy.Float)})
    if isinstance(value, type(mpmath.pi)):
        return _from_binary(value.func(_CONSTANT_BITS, "n"), _CONSTANT_BITS, what)
    if hasattr(value, "_mpf_"):  # of another context of mpmath
        return _from_mpf(value._mpf_, what)
    hint = " Strings are never evaluated: declare symbols with sq.rates." * isinstance(value, str)
    raise ModelError(f"{what} must be a number or a SymPy expression, not {value!r}.{hint}")


def _from_decimal(value: Decimal, what: str) -> sympy.Rational:
    if not value.is_finite():
        raise _not_finite(value, what)
    if abs(value.adjusted()) > _MAX_DECIMAL_EXPONENT:
        raise _too_extreme(what)
    return sympy.Rational(*value.as_integer_ratio())


def _from_binary(raw: _Binary, bits: int, what: str) -> sympy.Rational:
    """The shortest decimal that rounds to this binary number at its own precision."""
    library = mpmath.libmp
    if raw in (library.fnan, library.finf, library.fninf):
        raise _not_finite(library.to_str(raw, 1), what)
    if abs(raw[2] + raw[3]) * math.log10(2) > _MAX_DECIMAL_EXPONENT:
        raise _too_extreme(what)
    safe_digits = library.prec_to_dps(bits)
    for digits in range(safe_digits, safe_digits + 5):
        text = library.to_str(raw, digits)
        if library.from_str(text, bits, "n") == raw:
            break
    return _from_decimal(Decimal(text), what)


def _from_mpf(raw: _Binary, what: str) -> sympy.Rational:
    """An mpf doesn't know its precision: it means a short decimal that rounds to it, or itself."""
    library, bits = mpmath.libmp, max(raw[3], 53)
    decimal = _from_binary(raw, bits, what)
    if bits == 53 and raw[3] > 44:  # a double, as Python would print it
        return decimal
    short = library.to_str(raw, 15)
    if library.from_str(short, bits, "n") == raw:
        return _from_decimal(Decimal(short), what)
    return sympy.Rational(*library.to_rational(raw))


def _not_finite(value: object, what: str) -> ModelError:
    return ModelError(f"{what} is {value}, but must be finite. Give a finite number.")


def _too_extreme(what: str) -> LimitError:
    return LimitError(
        f"{what} has a decimal exponent beyond ±{_MAX_DECIMAL_EXPONENT}. Rescale the unit of time."
    )
