"""A function of the state, in the form that solvers can sum over infinitely many levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import sympy

from symq.inputs.numbers import Value

__all__ = ["LEVEL", "Weights", "at_level", "depends_on_level"]

_Given = TypeVar("_Given", bound=Value)

LEVEL = sympy.Dummy("n", integer=True, nonnegative=True, dummy_index=0)
"""The level, in rates and weights that depend on it. Its fixed index survives pickling."""


@dataclass(frozen=True, eq=False)
class Weights:
    """A function's values on the states of some ``Blocks``. A predicate gives 0 and 1."""

    boundary: Sequence[Value]
    """The value at each boundary state."""
    at_level: Callable[[int], Sequence[Value]]
    """The values at the phases of one repeating level."""
    tail: Sequence[sympy.Expr] | None
    """Each phase's value as an expression in ``LEVEL``; None if the function has no such form."""
    tail_level: int
    """The level from which ``tail`` holds; not below the first repeating level."""


def depends_on_level(weight: object) -> bool:
    return isinstance(weight, sympy.Basic) and _holds_level(weight)


@lru_cache(maxsize=4096)
def _holds_level(weight: sympy.Basic) -> bool:
    return bool(weight.has(LEVEL))


def at_level(weight: _Given, level: int | sympy.Expr) -> _Given | sympy.Expr:
    """A rate or a weight at a level, which may be a symbol."""
    return _substituted(weight, level) if depends_on_level(weight) else weight


@lru_cache(maxsize=4096)
def _substituted(weight: sympy.Expr, level: int | sympy.Expr) -> sympy.Expr:
    return weight.xreplace({LEVEL: sympy.S(level)})
