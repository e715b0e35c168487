"""The root of an equation. Its kinds differ only in how they tell it from the other roots."""

import sympy

from symq.algebra.nodes.base import Node

__all__ = ["Root"]


class Root(Node):
    """A node x at which ``equation(x)`` vanishes. That gives its derivatives and its series."""

    is_root = True

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x = sympy.Dummy("x")
        equation = self.equation(x)
        return (equation.diff(symbol) / -equation.diff(x)).xreplace({x: self})
