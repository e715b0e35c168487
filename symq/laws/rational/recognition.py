"""Laws with a rational transform, in closed form."""

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Quotient
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.walks import abstract_laws
from symq.inputs.symbols import sorted_parameters, z
from symq.laws.dispatch import Distribution
from symq.laws.rational.base import RationalLaw
from symq.laws.rational.continuous import RationalContinuousLaw
from symq.laws.rational.discrete import RationalDiscreteLaw
from symq.laws.rational.transform import RationalTransform
from symq.numerics.evaluation.mode import Mode

__all__ = ["closed_form", "from_function", "from_transform", "rational_law"]


def from_transform(
    transform: sympy.Expr, variable: sympy.Symbol, mode: Mode, valid: Boolean = sympy.true
) -> RationalLaw | None:
    """The law with this transform in ``sq.z`` or ``sq.s``; None unless it is rational in that."""
    parameters = sorted_parameters(transform.free_symbols - {variable})
    field = Field(Region.where(valid), parameters)
    field.labels.reserve(transform)
    return from_function(field.of(transform), variable, field, mode, valid)


def from_function(
    transform: RationalFunction, variable: sympy.Symbol, field: Field, mode: Mode, valid: Boolean
) -> RationalLaw | None:
    """`from_transform` for a transform that was derived in this field."""
    if any(g != variable and variable in g.free_symbols for g in transform.degrees()):
        return None
    terms = [Quotient.of(transform, variable)]
    return rational_law(RationalTransform(terms, variable, field, field.of(1)), mode, valid)


def rational_law(transform: RationalTransform, mode: Mode, valid: Boolean) -> RationalLaw:
    kind = RationalDiscreteLaw if transform.variable == z else RationalContinuousLaw
    return kind(transform, mode, valid)


def closed_form(law: Distribution) -> RationalLaw | None:
    """The same law with its rational transform at hand, if it has one."""
    law = law.whole  # a lazy law is needed in full
    if isinstance(law, RationalLaw):
        return law
    transform = law.transform()
    if transform is None:
        exact = law.exact_twin()
        return None if exact is None else closed_form(exact.in_mode(law.mode))
    if abstract_laws(transform):
        return None
    return from_transform(transform, law.variable, law.mode, law.valid)
