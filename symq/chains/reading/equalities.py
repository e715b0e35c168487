"""Tests such as ``phase == K``, which Python decides on the symbol: false, and with no error."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy

from symq.algebra.binding import bound, formulas_in
from symq.algebra.exact.region import Point
from symq.chains.reading.large import SYMBOLIC_THRESHOLD
from symq.chains.structure import State, Structure
from symq.errors import ModelError

__all__ = ["refuse_equalities", "summed"]

_STATES = 100
_VALUES = 4
_ROUNDING = 1e-9


def refuse_equalities(
    function: Callable[..., Any],
    structure: Structure,
    reading: Callable[[Any], Any],
    plain: bool = False,
) -> None:
    """Raise if a number for an integer (or ``plain``) symbol acts other than by substitution.

    ``reading`` turns a result into a dict of its values.
    """
    symbols = {x for formula in formulas_in(function) for x in formula.free_symbols}
    counts = [x for x in symbols if x.is_integer or (plain and x.is_positive is None)]
    level = structure.blocks.first_level
    states = [*structure.states[:_STATES], *((level, *x) for x in structure.phases[:_STATES])]
    entries = {x for state in states for x in state if type(x) is int and x > 0}
    for symbol in sorted(counts, key=str):
        for value in sorted(entries)[:_VALUES]:
            at_value = partial(_substituted, symbol=symbol, value=value)
            changed = bound(function, at_value)
            for state in (state for state in states if value in state):
                if _differ(function, changed, state, reading, at_value):
                    raise ModelError(
                        f"An entry of the state is compared with {symbol}. {SYMBOLIC_THRESHOLD}"
                    )


def summed(row: Any) -> dict[Any, Any]:
    """A rule's result as the total weight to each target."""
    totals: dict[Any, Any] = {}
    for target, weight in row.items() if isinstance(row, Mapping) else row:
        totals[target] = totals.get(target, 0) + weight
    return totals


def _differ(function: Any, changed: Any, state: State, reading: Any, at_value: Any) -> bool:
    try:
        before, after = (reading(f(*state)) for f in (function, changed))
        gaps = [at_value(before.get(key, 0) - after.get(key, 0)) for key in before | after]
        point = Point({}).values_for(sympy.Tuple(*gaps).free_symbols)
        return any(abs(gap.xreplace(point)) > _ROUNDING for gap in gaps)
    except Exception:  # the value may make no sense there
        return False


def _substituted(formula: Any, symbol: sympy.Symbol, value: int) -> Any:
    return sympy.sympify(formula, strict=True).xreplace({symbol: sympy.Integer(value)})
