"""Signs that are proved, not sampled, over a region given by inequalities."""

from collections.abc import Iterator

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.signs import proven_sign

__all__ = ["Signs", "margin_of"]


def margin_of(condition: Boolean) -> RationalFunction | None:
    """The function that is positive just where a strict inequality holds."""
    if isinstance(condition, sympy.StrictLessThan | sympy.StrictGreaterThan):
        return RationalFunction.of(condition.gts - condition.lts)
    return None


class Signs:
    """The region in which the symbols are positive, and a conjunction holds."""

    def __init__(self, condition: Boolean) -> None:
        self._margins = list(filter(None, map(margin_of, sympy.And.make_args(condition))))
        self._substitutions = [pair for margin in self._margins for pair in _substitutions(margin)]

    def __call__(self, function: RationalFunction) -> int:
        """1 or -1 if that is the sign throughout the region; 0 if there is no proof."""
        if not function:
            return 0
        if sign := self._direct(function):
            return sign
        constant, factors = function.factor()
        sign = 1 if constant > 0 else -1
        for factor, power in factors:
            sign *= (self._direct(factor) or _definite(factor)) ** abs(power)
        return sign

    def _direct(self, function: RationalFunction) -> int:
        forms = (
            (function,),
            (function / margin for margin in self._margins),
            (function.substitute(symbol, value) for symbol, value in self._substitutions),
        )
        return next(filter(None, (proven_sign(form) for kind in forms for form in kind)), 0)


def _substitutions(margin: RationalFunction) -> Iterator[tuple[sympy.Symbol, RationalFunction]]:
    """Substitutions that build the inequality in: λ < μ is λ = μ / (1 + u), for any positive u."""
    top, bottom = margin.as_fraction()
    top *= proven_sign(bottom)
    stretch = 1 + RationalFunction.of(sympy.Dummy("u", positive=True))
    for symbol, degree in top.degrees().items() if top else ():
        if degree == 1 and symbol.is_Symbol:
            constant, slope = top.coefficients(symbol)
            if constant and proven_sign(constant) * proven_sign(slope) == -1:
                yield symbol, -constant / slope * stretch ** proven_sign(slope)


def _definite(polynomial: RationalFunction) -> int:
    """The sign of a quadratic in one of the symbols that has no real root."""
    for symbol, degree in polynomial.degrees().items():
        if degree == 2 and symbol.is_Symbol:
            c, b, a = polynomial.coefficients(symbol)
            if (gap := 4 * a * c - b * b) and proven_sign(gap) == 1:
                return proven_sign(a)
    return 0
