"""A test for negative mass that needs nothing but a transform's values."""

import itertools

import sympy
from flint import acb
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.region import Region
from symq.algebra.walks import abstract_laws
from symq.inputs.symbols import z
from symq.laws.dispatch import Distribution
from symq.numerics.evaluation.balls import BallFold
from symq.runtime.working import precision

__all__ = ["shows_negative_mass"]

_ORDER = 24
_BITS = 400


def shows_negative_mass(law: Distribution, valid: Boolean) -> bool:
    """Whether some difference of the transform has the wrong sign at a sample point.

    By Bernstein's theorem, the differences of an LST alternate in sign, and those of a PGF on
    [0, 1] are positive. Nothing can be told of a transform that holds an abstract law.
    """
    transform = law.transform()
    if transform is None or abstract_laws(transform):
        return False
    discrete = law.variable == z
    steps = [sympy.Rational(1, 41 * 64), sympy.Rational(1, 41)]
    steps += [] if discrete else [sympy.Rational(21, 41), sympy.Rational(700, 41)]
    for point in Region.where(valid).points[: 3 if law.parameters else 1]:
        values = point.values_for(law.parameters)
        for step in steps:
            with precision(_BITS):
                folds = (
                    BallFold({**values, law.variable: step * (i + 1)}) for i in range(_ORDER + 1)
                )
                row = [acb(fold(transform)).real for fold in folds]
                row = row[::-1] if discrete else row
                while row:
                    if any(value < 0 for value in row):
                        return True
                    row = [a - b for a, b in itertools.pairwise(row)]
    return False
