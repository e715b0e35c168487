"""A law on the half-line with a rational transform: exponential terms, and perhaps an atom at 0."""

import math

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.nodes.index import POINT
from symq.laws.basics.values import Kind
from symq.laws.rational.base import RationalLaw, with_common_factor

__all__ = ["RationalContinuousLaw"]


class RationalContinuousLaw(RationalLaw):
    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr:
        return self._at_zero(kind) if x == 0 and kind != "pdf" else self._from_formula(kind, x)

    def _at_zero(self, kind: Kind) -> sympy.Expr:
        """The atom at 0 is the transform's value at infinity."""
        whole, field = self.rational.whole, self.rational.field.fresh()
        atom = field.of(0)
        if whole.numerator and whole.degree == 0:
            atom = whole.numerator[-1] / self.rational.total
            for factor, power in whole.factors.items():
                atom /= factor.coefficients[-1] ** power
        return field.export(atom if kind == "cdf" else 1 - atom)

    def _formula(self, kind: str, work: Field) -> sympy.Expr:
        """The j-th power of 1/(1 + s/rate) is the transform of Erlang's law with j stages."""
        t = work.of(POINT)
        terms = []
        for pole, weights in self.rational.principal_parts(work):
            rate, polynomial = -pole, work.of(0)
            for i, weight in enumerate(weights):
                height = weight * rate if kind == "pdf" else work.sum(weights[i:])
                polynomial += height * (rate * t) ** i / math.factorial(i)
            terms.append((polynomial, rate))
        work.plan([value for term in terms for value in term])
        formula = with_common_factor(
            [(work.export(c), sympy.exp(-POINT * work.export(rate))) for c, rate in terms]
        )
        return formula + work.export(self.rational.defect) if kind == "sf" else formula
