"""A formula in several stationary means, to be worked out in a solution's own arithmetic."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence

import sympy

from symq.errors import ModelError
from symq.numerics.scalars import Number
from symq.solvers.weights import Weights

__all__ = ["Combination"]


class Combination:
    """``formula`` of the means of some weights. It may use + - * /, whole powers and constants.

    In ``expr``, each mean stands as its key in ``weights``. An exact mean that equals one of the
    ``short`` formulas, though named parts may hide that, is replaced by it.
    """

    def __init__(
        self,
        formula: Callable[..., sympy.Expr],
        weights: Sequence[Weights],
        short: Sequence[sympy.Expr] = (),
    ) -> None:
        self.weights = {sympy.Dummy(): x for x in weights}
        self.expr = sympy.sympify(formula(*self.weights), strict=True)
        self.short = short

    def value(
        self,
        means: Mapping[sympy.Expr, Number],
        constant: Callable[[sympy.Expr], Number],
        is_zero: Callable[[Number], bool],
    ) -> Number:
        def folded(expr: sympy.Expr) -> Number:
            if expr in means:
                return means[expr]
            if not expr.has(*means):
                return constant(expr)
            if not expr.is_Pow:
                join = operator.add if expr.is_Add else operator.mul
                return functools.reduce(join, map(folded, expr.args))
            power = functools.reduce(operator.mul, [folded(expr.base)] * abs(int(expr.exp)))
            if expr.exp < 0 and is_zero(power):
                raise ModelError(
                    "This measure is a mean over events that never happen in the model."
                )
            return power if expr.exp > 0 else constant(sympy.S.One) / power

        return folded(self.expr)
