"""The one policy on which parts of a formula get a name, as in a paper's "where K = ...".

A name keeps a value from swelling in later steps, but hides what could cancel. So the length from
which a value is named depends on its role. A number that is only wanted in digits is `sealed`.
"""

from collections.abc import Callable, Hashable
from typing import Literal

import sympy

from symq.algebra.atoms import Opaque
from symq.algebra.nodes.base import Node, Write
from symq.algebra.nodes.names import Definition, Named
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.numerics.evaluation.folding import BallInputs
from symq.numerics.scalars import Ball
from symq.runtime.working import precision

__all__ = ["MAX_FACTOR_TERMS", "deserves_name", "is_provisional", "is_real", "named", "sealed"]

Role = Literal["step", "coefficient", "ingredient", "factor"]
"""A value in a staged elimination, a coefficient of a series, a constant that a derivation gives a
label of its own, or a factor of a finished result."""

MAX_FACTOR_TERMS = 40  # a longer factor gets a line of its own
_MAX_COEFFICIENT_TERMS = 24
_MAX_INGREDIENT_TERMS = 6
_PROVISIONAL = "?"


def deserves_name(value: RationalFunction, role: Role) -> bool:
    if role in ("factor", "coefficient"):
        return value.size > (MAX_FACTOR_TERMS // 4 if role == "factor" else _MAX_COEFFICIENT_TERMS)
    if len(value.denominator) > 1:
        return True
    if role == "step":
        return len(value.numerator) > 2 or len(value.generators) > 3
    is_plain = all(generator.is_Symbol for generator in value.degrees())
    return len(value.numerator) > (_MAX_INGREDIENT_TERMS if is_plain else 1)


def named(value: RationalFunction, region: Region, label: str | None = None) -> sympy.Expr:
    """A name with this label for a real value.

    Without a label it is provisional: ± a positive name, which is numbered if a result shows it.
    """
    if label is not None:
        return Definition(label, value, None, True, region).generic
    sign = region.points[0].sign(value) or 1
    definition = Definition(_PROVISIONAL, sign * value, None, is_real(value, region), region)
    return sign * definition.generic


def is_provisional(generator: sympy.Expr) -> bool:
    return isinstance(generator, Named) and generator.definition.label == _PROVISIONAL


def is_real(body: RationalFunction, region: Region, check: bool = False) -> bool:
    names = (g for g in body.degrees() if isinstance(g, Named))
    if not check and all(generator.definition.real for generator in names):
        return True
    with precision(192):
        return all(point.ball(body).imag.contains(0) for point in region.points)


def sealed(number: sympy.Expr) -> sympy.Expr:
    """A finite number as one node. SymPy is slow to find the signs of all its parts."""
    return number if number.is_Atom or isinstance(number, _Sealed) else _Sealed(Opaque(), number)


class _Sealed(Node):
    is_finite = True
    is_number = True
    is_extended_real = True

    def ball(self, arguments: BallInputs, trusting: bool) -> Ball:
        return arguments[1]

    def text(self, write: Write) -> str:
        return f"({write(self.args[1])})"

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        return rf"\left({write(self.args[1])}\right)"
