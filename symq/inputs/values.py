"""Values for symbols, matched by name."""

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import sympy

from symq.errors import ModelError
from symq.inputs.frames import as_dict
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import ProbabilitySymbol, TransformVariable, canonical_name

__all__ = [
    "Given",
    "Substitution",
    "Values",
    "checked_value",
    "match_symbols",
    "match_values",
    "then",
]

Values: TypeAlias = Mapping[sympy.Symbol | str, Value]
"""A user's values for some symbols. A key is a symbol or its name."""

Given: TypeAlias = Mapping[sympy.Symbol, Value]
"""The same by the symbols that the keys name. The values' types still decide the mode."""

Substitution: TypeAlias = Mapping[sympy.Symbol, sympy.Expr]
"""The same with exact values."""


def match_symbols(key: object, symbols: Iterable[sympy.Symbol]) -> list[sympy.Symbol]:
    """The symbols that a key (a symbol or its name) stands for; empty if there are none."""
    if not isinstance(key, str | sympy.Symbol):
        raise ModelError(f"The key {key!r} must be a symbol or the name of one.")
    name = canonical_name(key if isinstance(key, str) else key.name)
    named = [symbol for symbol in symbols if canonical_name(symbol.name) == name]
    variables = [symbol for symbol in named if isinstance(symbol, TransformVariable)]
    parameters = [symbol for symbol in named if symbol not in variables]
    return variables if isinstance(key, TransformVariable) else parameters or variables


def match_values(
    values: Values,
    symbols: Iterable[sympy.Symbol],
    *,
    spare: bool = False,
    optional: Iterable[sympy.Symbol] = (),
) -> dict[sympy.Symbol, Value]:
    """The values, unconverted, keyed by the symbols that their keys name.

    An unknown key is an error. But a formula need not hold every parameter of its model: with
    ``spare``, further symbols (not strings) pass as long as every parameter has its value.
    The ``optional`` symbols take a value too, but need none.
    """
    if not isinstance(values := as_dict(values), Mapping):
        raise ModelError(f'Give values as a dict, such as {{"mu": 2}}, not {values!r}.')
    needed = list(symbols)
    symbols = [*needed, *set(optional).difference(needed)]
    matched: dict[sympy.Symbol, Value] = {}
    unknown = []
    for key, value in values.items():
        found = match_symbols(key, symbols)
        if not found:
            unknown.append(key)
        for symbol in found:
            if symbol in matched:
                raise ModelError(f"Two values are given for {symbol}. Keep one of them.")
            matched[symbol] = value
    if spare and all(x in matched or isinstance(x, TransformVariable) for x in needed):
        unknown = [key for key in unknown if isinstance(key, str)]
    if unknown:
        known = ", ".join(sorted({symbol.name for symbol in symbols})) or "none"
        hint = " A parameter that has cancelled from a formula may be given by its symbol." * spare
        raise ModelError(
            f"There is no parameter {str(unknown[0])!r}. The parameters are: {known}.{hint}"
        )
    return matched


def then(first: Substitution, second: Substitution) -> dict[sympy.Symbol, sympy.Expr]:
    """One substitution that does what these two do, one after the other."""
    return {**second, **{x: value.xreplace(second) for x, value in first.items()}}


def checked_value(symbol: sympy.Symbol, value: object, number: bool = False) -> sympy.Expr:
    """An exact value in the symbol's range or on its edge; with ``number``, free of symbols."""
    exact = to_exact(value, f"The value of {symbol}")
    if number and exact.free_symbols:
        raise ModelError(f"The value of {symbol} must be a number, not {exact}. Try sq.subs.")
    if symbol.is_positive and exact.is_negative:
        raise ModelError(f"{symbol} can't be negative, but is given {value}. Check its value.")
    if isinstance(symbol, ProbabilitySymbol) and (exact - 1).is_positive:
        raise ModelError(f"{symbol} is a probability, but is given {value}. Keep it within 1.")
    if symbol.is_integer and exact.is_integer is False:
        raise ModelError(f"{symbol} is an integer, but is given {value}. Give a whole number.")
    return exact
