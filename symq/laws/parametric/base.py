"""What the laws that are built from a few arguments have in common."""

from collections.abc import Callable, Iterable
from typing import Self

import sympy

from symq.inputs.values import Given, Substitution
from symq.laws.basics.arguments import shown
from symq.laws.dispatch import Distribution
from symq.numerics.evaluation.mode import Mode

__all__ = ["Parametric"]


class Parametric(Distribution):
    """A law that a function builds from its ``arguments``, and builds again at values."""

    any_mode = True
    arguments: tuple[sympy.Expr | list[sympy.Expr], ...] = ()
    """Exact values, or lists of them."""

    def built_by(self, build: Callable[..., Distribution], mode: Mode, *arguments: object) -> Self:
        """The function's name is that of the public class, as ``erlang`` is ``Erlang``'s."""
        self._build, self.mode, self.arguments = build, mode, arguments
        self.family = build.__name__.title().replace("_", "")
        self.parameters  # noqa: B018 (two symbols with one name are refused here)
        return self

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return sympy.Tuple(*sympy.flatten(self.arguments)).free_symbols

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        def replaced(x: sympy.Expr | list[sympy.Expr]) -> sympy.Expr | list[sympy.Expr]:
            return [*map(replaced, x)] if isinstance(x, list) else x.xreplace(exact)

        return self._build(*map(replaced, self.arguments)).in_mode(mode)

    def __repr__(self) -> str:
        return f"{self.class_name}({', '.join(shown(x, self.mode) for x in self.arguments)})"
