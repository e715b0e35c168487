"""A function of the state, in the form that solvers can sum over infinitely many levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy

from symq.inputs.numbers import Value

__all__ = ["LEVEL", "Weights"]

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
