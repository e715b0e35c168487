"""Laws with a rational transform, in closed form."""

from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Quotient
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.walks import abstract_laws
from symq.inputs.symbols import sorted_parameters, z
from symq.laws.base import Law
from symq.laws.rational.base import RationalLaw
from symq.laws.rational.continuous import RationalContinuousLaw
from symq.laws.rational.discrete import RationalDiscreteLaw
from symq.laws.rational.transform import RationalTransform
from symq.numerics.evaluation.mode import Mode

__all__ = ["closed_form", "from_function", "from_transform", "law_of"]


def from_transform(
    transform: sympy.Expr, variable: sympy.Symbol, mode: Mode, valid: Boolean = sympy.true
) -> Any:
    """The law with this transform in ``sq.z`` or ``sq.s``; None unless it is rational in that."""
    parameters = sorted_parameters(transform.free_symbols - {variable})
    field = Field(Region.where(valid), parameters)
    field.labels.reserve(transform)
    return from_function(field.of(transform), variable, field, mode, valid)


def from_function(
    transform: RationalFunction, variable: sympy.Symbol, field: Field, mode: Mode, valid: Boolean
) -> Any:
    """The same, for a transform that was derived in this field."""
    if any(g != variable and variable in g.free_symbols for g in transform.degrees()):
        return None
    terms = [Quotient.of(transform, variable)]
    return law_of(RationalTransform(terms, variable, field, field.of(1)), mode, valid)


def law_of(transform: RationalTransform, mode: Mode, valid: Boolean) -> RationalLaw:
    kind = RationalDiscreteLaw if transform.variable == z else RationalContinuousLaw
    return kind(transform, mode, valid)


def closed_form(law: Law) -> RationalLaw | None:
    """The same law with its rational transform at hand, if it has one."""
    law = getattr(law, "_whole", law)  # a deferred law is needed in full
    if isinstance(law, RationalLaw):
        return law
    transform = law._transform()
    if transform is None:
        exact = law._exact_twin()
        return None if exact is None else closed_form(exact._in_mode(law._mode))
    if abstract_laws(transform):
        return None
    return from_transform(transform, law._variable, law._mode, getattr(law, "_valid", sympy.true))
