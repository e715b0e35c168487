"""A formula in several stationary means, to be worked out in a solution's own arithmetic."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import sympy

from symq.algebra.rational.functions import RationalFunction
from symq.errors import ModelError
from symq.numerics.floating.refiner import Bounded
from symq.solvers.weights import Weights

__all__ = ["Combination"]

_Mean = TypeVar("_Mean", RationalFunction, Bounded)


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
        means: Mapping[sympy.Expr, _Mean],
        constant: Callable[[sympy.Expr], _Mean],
        is_zero: Callable[[_Mean], bool],
    ) -> _Mean:
        def folded(expr: sympy.Expr) -> _Mean:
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
