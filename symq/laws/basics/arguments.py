"""The arguments of laws and arrival processes: their ranges, and what becomes of them in subs."""

import sys
from collections.abc import Iterable

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.frames import Axis
from symq.inputs.matrices import ROUNDING, Entries, check_signs, read_vector, sign_of
from symq.inputs.numbers import to_exact
from symq.inputs.stochastic import unrounded
from symq.inputs.values import Given, checked_value
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode

__all__ = [
    "distribution",
    "exact_values",
    "is_random",
    "mode_after",
    "not_negative",
    "positive",
    "probability",
    "real",
    "shown",
    "values_of",
    "whole",
]


def is_random(value: object) -> bool:
    """Whether this is an expression with a random variable in it. It doesn't load sympy.stats."""
    stats = sys.modules.get("sympy.stats.rv")
    return stats is not None and isinstance(value, sympy.Expr) and value.has(stats.RandomSymbol)


def real(value: object, what: str) -> sympy.Expr:
    if is_random(value):
        raise ModelError(
            f"{what} is the random variable {value}, but must be a number or a symbol."
        )
    exact = to_exact(value, what)
    if exact.has(sympy.I) or exact.is_extended_real is False:
        raise ModelError(f"{what} is {value}, but must be real.")
    return exact


def not_negative(value: object, what: str) -> sympy.Expr:
    exact = real(value, what)
    if sign_of(exact) == -1:
        raise ModelError(f"{what} is {value}, but can't be negative.")
    return exact


def positive(value: object, what: str) -> sympy.Expr:
    exact = real(value, what)
    if sign_of(exact) in (-1, 0):
        raise ModelError(f"{what} is {value}, but must be positive.")
    return exact


def probability(value: object, what: str, *, zero: bool = True) -> sympy.Expr:
    exact = not_negative(value, what) if zero else positive(value, what)
    if sign_of(1 - exact) == -1:
        raise ModelError(f"{what} is {value}, but a probability can't be above 1.")
    return exact


def whole(value: object, what: str, least: int = 1) -> sympy.Expr:
    """A whole number, or a symbol that may stand for one."""
    exact = real(value, what)
    if exact.is_integer is False or sign_of(exact - least) == -1:
        raise ModelError(f"{what} is {value}, but must be a whole number, {least} or more.")
    return exact


def values_of(
    vector: object, name: str, size: int | None = None, axis: Axis | None = None
) -> tuple[list[sympy.Expr], bool]:
    """The exact entries of a vector, and whether their types ask for exact results."""
    entries = read_vector(vector, name, size, axis)
    return list(entries.to_sympy()), entries.exact


def distribution(
    vector: object, name: str, size: int | None = None, axis: Axis | None = None
) -> Entries:
    """Weights that sum to 1; floats may miss by rounding."""
    entries = read_vector(vector, name, size, axis)
    check_signs(entries)
    entries = unrounded([entries])[0]
    total = sympy.cancel(sympy.Add(*map(to_exact, entries.values)))
    if total.free_symbols or abs(total - 1) > ROUNDING:
        hint = " Write the last one as 1 minus the others." * bool(total.free_symbols)
        found = total if entries.exact else float(total)
        raise ModelError(f"The probabilities in {name} sum to {found}, but must sum to 1.{hint}")
    return entries


def exact_values(values: Given) -> dict[sympy.Symbol, sympy.Expr]:
    return {symbol: checked_value(symbol, value) for symbol, value in values.items()}


def mode_after(values: Given, symbols: Iterable[sympy.Symbol]) -> Mode:
    """The mode of something with these symbols, once some of them have these values."""
    return EXACT if set(symbols) - values.keys() else Mode.of(values.values())


def shown(value: object, mode: Mode) -> str:
    """An exact number, or a list of them, as a user of this mode would type it."""
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(shown(entry, mode) for entry in value)}]"
    exact = to_exact(value)
    decimal = mode == DOUBLE and exact.is_Rational and exact.q > 1
    return repr(float(exact)) if decimal else str(exact)
