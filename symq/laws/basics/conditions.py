"""Conditions on a law's parameters, which are checked when those get values."""

from dataclasses import dataclass
from typing import Protocol

import sympy

from symq.errors import ModelError
from symq.inputs.values import Given, checked_value

__all__ = ["Arguments", "Condition"]

_NUDGE = sympy.Rational(1, 10**30)


class Condition(Protocol):
    """What the chain or model behind a law asks of its parameters, to be one at all."""

    def at(self, values: Given) -> "Condition":
        """What is left of it at these values; `ModelError` if they break it."""


class _Source(Protocol):
    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]: ...

    def subs(self, values: Given) -> "_Source": ...


@dataclass(frozen=True, eq=False)
class Arguments:
    """The condition that a model or a law takes its arguments, or values just beside them.

    On the edge, as at a rate of 0, a law that is made from it may still have a limit.
    """

    source: _Source

    def at(self, values: Given) -> "Arguments":
        own = {x: checked_value(x, values[x]) for x in self.source.parameters if x in values}
        try:
            return Arguments(self.source.subs(own))
        except ModelError as error:
            inside = {x: value if x.is_integer else _inside(value) for x, value in own.items()}
            try:
                return Arguments(self.source.subs(inside))
            except ModelError:
                raise error from None


def _inside(value: sympy.Expr) -> sympy.Expr:
    return _NUDGE if value == 0 else value * (1 - _NUDGE)
