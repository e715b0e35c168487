"""The value of an expression in some arithmetic, each shared part computed once."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from operator import eq, ge, gt, le, lt, ne
from typing import Generic, TypeVar

import sympy
from sympy.concrete.expr_with_limits import ExprWithLimits

from symq.numerics.scalars import Ball
from symq.numerics.traversal import post_order
from symq.runtime.effort import spend

__all__ = ["RELATIONS", "BallInputs", "Fold", "Foldable", "Folded", "SparseTerm", "is_name"]

SparseTerm = tuple[int, tuple[tuple[int, int], ...]]
"""An integer coefficient, and the (generator's position, exponent) pairs of its monomial."""

BallInputs = Sequence[Ball | sympy.Basic]
"""The values of a node's inputs in ball arithmetic. The atom that defines it stands for itself."""

RELATIONS = {"==": eq, "!=": ne, "<": lt, "<=": le, ">": gt, ">=": ge}
"""The comparison for each ``rel_op`` of SymPy's."""

_BINDS_A_VARIABLE = (ExprWithLimits, sympy.Subs, sympy.Derivative, sympy.Lambda, sympy.CRootOf)

Folded = TypeVar("Folded")


class Foldable(sympy.Expr):
    """A SymPy object of symq's own, which says how it is evaluated. See `algebra.nodes.base`."""

    __slots__ = ()
    #: Whether it prints as one symbol, whatever its arguments are.
    is_name = False
    #: Whether it is a root of an equation.
    is_root = False

    @property
    def inputs(self) -> Sequence[sympy.Basic]:
        """What its value is computed from."""
        return self.args

    @property
    def jumps_in(self) -> Sequence[sympy.Expr]:
        """The arguments in which it may be discontinuous, as a cdf is in its time."""
        return ()

    def ball(self, values: BallInputs, trusting: bool) -> Ball | None:
        """Its value at the working precision, given those of its inputs; None if SymPy knows it.

        With ``trusting``, the error of a law that is known only in doubles is ignored.
        """
        return None

    def folded(self, fold: "Fold[Folded]", values: Sequence[Folded]) -> Folded:
        """Its value in any arithmetic. Without this, it is computed in balls only."""
        return fold.other(self, values)


def is_name(node: sympy.Basic) -> bool:
    return isinstance(node, Foldable) and node.is_name


class Fold(ABC, Generic[Folded]):
    """Computes expressions from the leaves up, and remembers the value of every node."""

    cost: float = 2
    """The work of one operation, in the steps of `runtime.effort`."""

    def __init__(self) -> None:
        self.known: dict[sympy.Basic, Folded] = {}

    def __call__(self, expr: sympy.Basic) -> Folded:
        known = self.known
        if expr not in known:
            for node in post_order([expr], self.children, known):
                spend(self.cost * (4 + len(node.args)))
                known[node] = self._combine(node, [known[child] for child in self.children(node)])
        return known[expr]

    @staticmethod
    def children(node: sympy.Basic) -> Sequence[sympy.Basic]:
        if isinstance(node, _BINDS_A_VARIABLE):
            return ()
        return node.inputs if isinstance(node, Foldable) else node.args

    def polynomial(self, terms: Sequence[SparseTerm], values: Sequence[Folded]) -> Folded:
        spend(self.cost * (1 + sum(2 + len(monomial) for _, monomial in terms)))
        powers: dict[tuple[int, int], Folded] = {}
        summands = []
        for coefficient, monomial in terms:
            for position, exponent in monomial:
                if (position, exponent) not in powers:
                    powers[position, exponent] = self.whole_power(values[position], exponent)
            factors = [powers[factor] for factor in monomial]
            summands.append(self.product([self.rational(coefficient, 1), *factors]))
        return self.sum(summands or [self.rational(0, 1)])

    def quotient(self, top: Folded, bottom: Folded) -> Folded:
        return self.product([top, self.whole_power(bottom, -1)])

    @abstractmethod
    def rational(self, numerator: int, denominator: int) -> Folded: ...

    @abstractmethod
    def sum(self, terms: Sequence[Folded]) -> Folded: ...

    @abstractmethod
    def product(self, factors: Sequence[Folded]) -> Folded: ...

    @abstractmethod
    def whole_power(self, base: Folded, exponent: int) -> Folded: ...

    def root(self, coefficients: Sequence[Folded], index: int) -> Folded:
        """A polynomial's root, counted from the least in modulus. Coefficients start at x^0."""
        raise NotImplementedError

    @abstractmethod
    def other(self, node: sympy.Basic, values: Sequence[Folded]) -> Folded:
        """The value of a symbol, constant, function or condition, given those of its children."""

    def real_part(self, value: Folded) -> Folded:
        """A value that is real wherever the symbols are, freed of its imaginary noise."""
        return value

    def _combine(self, node: sympy.Basic, values: Sequence[Folded]) -> Folded:
        if node.is_Rational:
            return self.rational(node.p, node.q)
        if node.is_Add:
            return self.sum(values)
        if node.is_Mul:
            return self.product(values)
        if node.is_Pow and node.exp.is_Integer:
            return self.whole_power(values[0], int(node.exp))
        if isinstance(node, Foldable):
            return node.folded(self, values)
        return self.other(node, values)
