"""What the laws that users build from a few arguments have in common."""

from collections.abc import Iterable
from typing import Any

import sympy

from symq.inputs.values import Given
from symq.laws.arguments import exact_values, mode_after, shown
from symq.laws.base import Law
from symq.numerics.evaluation.mode import Mode

__all__ = ["Parametric"]


class Parametric(Law):
    """A law that its constructor rebuilds from ``_arguments``: exact values, or lists of them."""

    _any_mode = True
    _arguments: tuple[Any, ...]

    def _settle(self, mode: Mode, *arguments: Any) -> None:
        self._mode, self._arguments = mode, arguments
        self.parameters  # noqa: B018 (two symbols with one name are refused here)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return sympy.Tuple(*sympy.flatten(self._arguments)).free_symbols

    def _substitute(self, values: Given) -> Law:
        exact = exact_values(values)

        def replaced(argument: Any) -> Any:
            if isinstance(argument, list):
                return [replaced(entry) for entry in argument]
            return argument.xreplace(exact)

        law = type(self)(*map(replaced, self._arguments))
        return law._in_mode(mode_after(values, self.parameters))

    def __repr__(self) -> str:
        arguments = ", ".join(shown(argument, self._mode) for argument in self._arguments)
        return f"{type(self).__name__}({arguments})"
