"""Values for symbols, matched by name."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy

from symq.algebra.numbers import to_exact
from symq.algebra.symbols import TransformVariable, canonical_name
from symq.errors import ModelError

__all__ = ["match_symbols", "match_values", "subs"]


def match_symbols(key: Any, symbols: Iterable[sympy.Symbol]) -> list[sympy.Symbol]:
    """The symbols that a key (a symbol or its name) stands for; empty if there are none."""
    if not isinstance(key, str | sympy.Symbol):
        raise ModelError(f"The key {key!r} must be a symbol or the name of one.")
    name = canonical_name(key if isinstance(key, str) else key.name)
    named = [symbol for symbol in symbols if canonical_name(symbol.name) == name]
    variables = [symbol for symbol in named if isinstance(symbol, TransformVariable)]
    parameters = [symbol for symbol in named if symbol not in variables]
    return variables if isinstance(key, TransformVariable) else parameters or variables


def match_values(
    values: Mapping[Any, Any], symbols: Iterable[sympy.Symbol], *, spare: bool = False
) -> dict[sympy.Symbol, Any]:
    """The values, unconverted, keyed by the symbols that their keys name.

    An unknown key is an error, except that with ``spare`` a declared symbol may be absent: a
    formula need not hold every parameter of its model.
    """
    if not isinstance(values, Mapping):
        raise ModelError(f'Give values as a dict, such as {{"mu": 2}}, not {values!r}.')
    symbols = list(symbols)
    matched: dict[sympy.Symbol, Any] = {}
    for key, value in values.items():
        found = match_symbols(key, symbols)
        if not found and not (spare and isinstance(key, sympy.Symbol)):
            known = ", ".join(sorted({symbol.name for symbol in symbols})) or "none"
            raise ModelError(f"There is no parameter {str(key)!r}. The parameters are: {known}.")
        for symbol in found:
            if symbol in matched:
                raise ModelError(f"Two values are given for {symbol}. Keep one of them.")
            matched[symbol] = value
    return matched


def subs(expr: Any, values: Mapping[Any, Any]) -> Any:
    """Substitute values for symbols, all at once and by name. A float means its decimal text.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> sq.subs(lam / (mu - lam), {"lambda": 0.1})
    1/(10*(mu - 1/10))
    """
    if not isinstance(expr, sympy.Basic | sympy.MatrixBase):
        if hasattr(expr, "subs"):
            return expr.subs(values)
        expr = to_exact(expr, "The expression")
    matched = match_values(values, expr.free_symbols)
    return expr.xreplace({x: to_exact(v, f"The value of {x}") for x, v in matched.items()})
