"""A claim and a measure's result, read as lists of exact entries in the same symbols."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
import sympy
from sympy.concrete.expr_with_limits import ExprWithLimits
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Moment
from symq.algebra.walks import abstract_laws
from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import TransformVariable, canonical_name
from symq.inputs.values import match_symbols

__all__ = ["Shaped", "entries_of", "is_condition", "is_long_float", "renamed", "variables_of"]

_MOST_MOMENTS = 12
_TYPED_DIGITS = 12  # a float with more is the result of arithmetic
# Functions whose arguments are whole numbers.
_ON_COUNTS = (
    sympy.factorial,
    sympy.binomial,
    sympy.RisingFactorial,
    sympy.FallingFactorial,
    sympy.KroneckerDelta,
    sympy.Eq,
)

Shaped = tuple[tuple[int, ...], list[sympy.Basic]]
"""The shape of a value, and its entries: formulas or conditions."""


def is_condition(value: object) -> bool:
    return isinstance(value, Boolean | bool | np.bool_) and not isinstance(value, sympy.Expr)


def is_long_float(number: sympy.Float) -> bool:
    exact = to_exact(number)
    return (
        len(str(abs(exact.p) * 10 ** exact.q.bit_length() // exact.q).rstrip("0")) > _TYPED_DIGITS
    )


def entries_of(
    value: object, what: str, read: Callable[[object], object] = lambda entry: entry
) -> Shaped:
    """The shape and the exact entries of a value or a matrix. A law stands for its transform."""
    for transform in ("pgf", "lst"):
        if hasattr(value, transform):
            value = getattr(value, transform)()
            break
    if isinstance(value, sympy.MatrixBase):
        value = value.tolist()
    array = np.array(value, dtype=object)
    entries = []
    for entry in map(read, array.flat):
        if is_condition(entry):
            entry = entry if isinstance(entry, Boolean) else sympy.S(bool(entry))
            entries.append(entry.xreplace({x: to_exact(x) for x in entry.atoms(sympy.Float)}))
        elif isinstance(entry, float | sympy.Expr) and entry in (math.inf, sympy.oo):
            entries.append(sympy.oo)
        else:
            entries.append(to_exact(entry, what))
    # A row, a column and a list are the same vector.
    return tuple(length for length in array.shape if length != 1), entries


def renamed(
    entries: Sequence[sympy.Basic], symbols: Iterable[sympy.Symbol], context: sympy.Basic
) -> list[sympy.Basic]:
    """The entries in these symbols, and in the moments of the context's abstract laws, by name."""
    families = abstract_laws(context)
    moments = [law.moment(order) for law in families for order in range(1, _MOST_MOMENTS + 1)]
    symbols = [x for x in symbols if not isinstance(x, Moment)]
    meant = {}
    for symbol in sympy.Tuple(*entries).free_symbols - {*symbols, *moments}:
        if found := match_symbols(symbol, symbols) or match_symbols(symbol, moments):
            meant[symbol] = found[0]
    return [entry.xreplace(meant) for entry in entries]


def variables_of(
    claim: Sequence[sympy.Basic], truth: Sequence[sympy.Basic], parameters: Sequence[sympy.Symbol]
) -> dict[sympy.Symbol, bool]:
    """The symbols beside the parameters, such as z, k or t, and whether each is a count."""
    results = sympy.Tuple(*truth)
    own = {x for x in results.free_symbols - set(parameters) if not isinstance(x, Moment)}
    known = {*own, *parameters}
    families = abstract_laws(results)
    for symbol in sorted(sympy.Tuple(*claim).free_symbols - known, key=str):
        if isinstance(symbol, Moment) and symbol.family in families:
            continue
        if not isinstance(symbol, TransformVariable):
            names = ", ".join(sorted(canonical_name(x.name) for x in known)) or "none"
            raise ModelError(
                f"The claim holds {symbol}, which is in neither the model nor the measure. Their "
                f"symbols are: {names}. Write {symbol} in terms of those, with sq.subs."
            )
        own.add(symbol)
    places = [node.exp for node in results.atoms(sympy.Pow)]
    places += [x for x in results.atoms(sympy.Function) if getattr(x, "takes_counts", False)]
    places += [*results.atoms(*_ON_COUNTS), *(x.args[1] for x in results.atoms(ExprWithLimits))]
    counted = sympy.Tuple(*places).free_symbols
    return {
        x: bool(x.is_integer or (x in counted and not isinstance(x, TransformVariable)))
        for x in sorted(own, key=str)
    }
