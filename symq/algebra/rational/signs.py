"""Signs that a rational function's coefficients prove."""

import sympy

from symq.algebra.rational.functions import RationalFunction
from symq.errors import LimitError
from symq.inputs.symbols import UNKNOWN, ProbabilitySymbol, z

__all__ = ["proven_sign"]


def proven_sign(function: RationalFunction) -> int:
    """1 or -1 where the coefficients prove it, for positive symbols and probabilities; else 0."""
    sign = 1
    for part in function.as_fraction():
        generators = part.degrees()
        if not part or not all(_is_positive(generator) for generator in generators):
            return 0
        try:
            for generator in generators:
                if isinstance(generator, ProbabilitySymbol) and not _common_sign(part):
                    odds = RationalFunction.of(generator, part.generators)
                    part = part.substitute(generator, odds / (1 + odds)).as_fraction()[0]
        except LimitError:
            return 0
        sign *= _common_sign(part)
    return sign


def _common_sign(polynomial: RationalFunction) -> int:
    positive = {coefficient > 0 for coefficient in polynomial.numerator.coeffs()}
    return 0 if len(positive) > 1 else 1 if True in positive else -1


def _is_positive(generator: sympy.Expr) -> bool:
    if generator.is_Symbol:
        return generator != z and generator != UNKNOWN and generator.is_nonpositive is not True
    return bool(generator.is_positive)
