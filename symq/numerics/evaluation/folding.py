"""The value of an expression in some arithmetic, each shared part computed once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import sympy
from sympy.concrete.expr_with_limits import ExprWithLimits

from symq.numerics.traversal import post_order
from symq.runtime.effort import spend

__all__ = ["Fold", "SparseTerm"]

SparseTerm = tuple[int, tuple[tuple[int, int], ...]]
"""An integer coefficient, and the (generator's position, exponent) pairs of its monomial."""

_BINDS_A_VARIABLE = (ExprWithLimits, sympy.Subs, sympy.Derivative, sympy.Lambda, sympy.CRootOf)


class Fold(ABC):
    """Computes expressions from the leaves up, and remembers the value of every node.

    A named root or part takes its value from its definition: it lists its ``_inputs`` and
    combines their values in ``_fold``.
    """

    cost: float = 2
    """The steps that one operation takes."""

    def __init__(self) -> None:
        self.known: dict[Any, Any] = {}

    def __call__(self, expr: Any) -> Any:
        known = self.known
        if expr not in known:
            for node in post_order([expr], self.children, known):
                spend(self.cost * (4 + len(node.args)))
                known[node] = self._combine(node, [known[child] for child in self.children(node)])
        return known[expr]

    @staticmethod
    def children(node: Any) -> Sequence[Any]:
        if isinstance(node, _BINDS_A_VARIABLE):
            return ()
        return getattr(node, "_inputs", node.args)

    def polynomial(self, terms: Sequence[SparseTerm], values: Sequence[Any]) -> Any:
        spend(self.cost * (1 + sum(2 + len(monomial) for _, monomial in terms)))
        powers: dict[tuple[int, int], Any] = {}
        summands = []
        for coefficient, monomial in terms:
            for position, exponent in monomial:
                if (position, exponent) not in powers:
                    powers[position, exponent] = self.whole_power(values[position], exponent)
            factors = [powers[factor] for factor in monomial]
            summands.append(self.product([self.rational(coefficient, 1), *factors]))
        return self.sum(summands or [self.rational(0, 1)])

    def quotient(self, top: Any, bottom: Any) -> Any:
        return self.product([top, self.whole_power(bottom, -1)])

    @abstractmethod
    def rational(self, numerator: int, denominator: int) -> Any: ...

    @abstractmethod
    def sum(self, terms: Sequence[Any]) -> Any: ...

    @abstractmethod
    def product(self, factors: Sequence[Any]) -> Any: ...

    @abstractmethod
    def whole_power(self, base: Any, exponent: int) -> Any: ...

    @abstractmethod
    def root(self, coefficients: Sequence[Any], index: int) -> Any:
        """A polynomial's root, counted from the least in modulus. Coefficients start at x^0."""

    @abstractmethod
    def other(self, node: Any, values: Sequence[Any]) -> Any:
        """The value of a symbol, constant, function or condition, given those of its children."""

    def real_part(self, value: Any) -> Any:
        """A value that is real wherever the symbols are, freed of its imaginary noise."""
        return value

    def _combine(self, node: Any, values: Sequence[Any]) -> Any:
        if node.is_Rational:
            return self.rational(node.p, node.q)
        if node.is_Add:
            return self.sum(values)
        if node.is_Mul:
            return self.product(values)
        if node.is_Pow and node.exp.is_Integer:
            return self.whole_power(values[0], int(node.exp))
        if hasattr(node, "_fold"):
            return node._fold(self, values)
        return self.other(node, values)
