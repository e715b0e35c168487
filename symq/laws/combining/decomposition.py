"""A law as a sum of independent parts."""

from collections import Counter

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Factor, Quotient, product_of
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial, multiplied, value_of
from symq.algebra.rational.shape import tidy
from symq.errors import ModelError, NoClosedForm
from symq.inputs.symbols import sorted_parameters, z
from symq.laws.combining.composite import joint_mode
from symq.laws.dispatch import Distribution
from symq.laws.parametric.scipy_laws import from_scipy, is_scipy
from symq.laws.parametric.stages import exponential, geometric
from symq.laws.rational.base import RationalLaw
from symq.laws.rational.recognition import closed_form, rational_law
from symq.laws.rational.signs import kind_of
from symq.laws.rational.transform import RationalTransform
from symq.laws.transforms.monotonicity import shows_negative_mass
from symq.laws.transforms.transform_law import by_transform

__all__ = ["extra_part", "parts_of"]

_MAX_DEGREE = 24


def parts_of(law: Distribution) -> list[Distribution]:
    """Those that its derivation gave, or those of its rational transform. A constant has none."""
    if law.summands:
        return list(law.summands)
    closed = closed_form(law)
    if closed is None or closed.rational.defect:
        raise NoClosedForm(
            "Only a rational transform of total mass 1 splits into parts by itself. "
            "Name the part that you expect, with decompose(over=base)."
        )
    closed = _in_lowest_terms(closed)
    parts = _discrete_parts(closed) if law.discrete else _continuous_parts(closed)
    return [part.in_mode(law.mode).under(law.conditions) for part in parts]


def extra_part(law: Distribution, base: object) -> Distribution:
    """What must be added to the base to give the law."""
    return _extra_part(law, base).under(law.conditions)


def _in_lowest_terms(law: RationalLaw) -> RationalLaw:
    """Without the poles at which the numerator vanishes, as only a root's equation may show."""
    whole, field = law.rational.whole, law.rational.field.fresh()
    names = {x for c in whole.numerator for x in c.degrees() if not x.is_Symbol}
    if not names or field.staged:
        return law
    numerator, factors = whole.numerator, Counter[Factor]()
    for factor in Counter(whole.factors).elements():
        rest = factor.coefficients
        for pole in factor.poles(law.variable, field) if factor.degree <= _MAX_DEGREE else ():
            # Under the name that the numerator has for it, the formulas stay short.
            root = next((x for x in map(field.of, names) if field.region.is_zero(x - pole)), pole)
            if len(numerator) > 1 and not value_of(numerator, root, field):
                numerator, rest = _deflated(numerator, root, field), _deflated(rest, root, field)
        if len(rest) > factor.degree:
            factors[factor] += 1
        elif len(rest) > 1:
            factors[Factor([field.keep(c / rest[0]) for c in rest])] += 1
    if numerator is whole.numerator:
        return law
    terms = [Quotient(numerator, dict(factors), whole.shift)]
    return rational_law(RationalTransform(terms, law.variable, field), law.mode, law.valid)


def _deflated(polynomial: Polynomial, root: RationalFunction, field: Field) -> Polynomial:
    """The polynomial over x − root, by Horner's rule."""
    return [value_of(polynomial[k:], root, field) for k in range(1, len(polynomial))]


def _discrete_parts(law: RationalLaw) -> list[Distribution]:
    """A geometric law for each positive pole, and what is left above the bar."""
    whole, field = law.rational.whole, law.rational.field.fresh()
    parts: list[Distribution] = []
    for factor in reversed(list(Counter(whole.factors).elements())):
        poles = factor.poles(z, field)
        if all(field.region.sign(pole) > 0 for pole in poles):
            parts += [geometric(1 - field.export(1 / pole), start=0) for pole in poles]
        else:
            parts.append(_part(law, Quotient([field.of(1)], {factor: 1})))
    if len(whole.numerator) == 1 and not whole.shift:
        return parts
    finite = _part(law, Quotient(whole.numerator, {}, whole.shift))
    if (product := finite.rational.product) is not None and len(whole.numerator) <= _MAX_DEGREE:
        factors = [factor**power for factor, power in product.factor()[1] if z in factor.degrees()]
        pieces = [_part(law, Quotient.of(factor, z)) for factor in factors]
        if len(pieces) > 1 and not any(piece.signed for piece in pieces):
            return parts + list(pieces)
    return [*parts, finite]


def _continuous_parts(law: RationalLaw) -> list[Distribution]:
    """An exponential law for each real pole, as long as what is left stays bounded."""
    whole, field = law.rational.whole, law.rational.field.fresh()
    parts: list[Distribution] = []
    rest, spare = Counter(whole.factors), -whole.degree
    for factor in reversed(list(rest.elements())):
        poles = factor.poles(law.variable, field) if factor.degree <= spare else []
        if poles and all(field.region.sign(pole) < 0 for pole in poles):
            parts += [exponential(field.export(-pole)) for pole in poles]
            rest[factor] -= 1
            spare -= factor.degree
    return [*parts, _part(law, Quotient(whole.numerator, dict(+rest)))] if +rest else parts


def _part(law: RationalLaw, quotient: Quotient, field: Field | None = None) -> RationalLaw:
    transform = RationalTransform([quotient], law.variable, field or law.rational.field)
    kind = kind_of(transform)
    if kind == "neither":
        raise ModelError(
            "The law is not the base plus an independent part: the quotient of their transforms "
            "belongs to no measure, not even a signed one. Check the base and its parameters."
        )
    part = rational_law(transform, law.mode, law.valid)
    part.signed = kind == "signed"
    return part


def _extra_part(law: Distribution, base: object) -> Distribution:
    base = from_scipy(base) if is_scipy(base) else base
    if not isinstance(base, Distribution) or base.discrete != law.discrete:
        kind = "on the integers" if law.discrete else "on the half-line"
        raise ModelError(f"over must be a law {kind}, like the one to be split, not {base!r}.")
    mode = joint_mode([law, base])
    top, bottom = closed_form(law), closed_form(base)
    if top is not None and bottom is not None:
        return _rational_quotient(_in_lowest_terms(top), bottom).in_mode(mode)
    transforms = [_formula(closed or given) for closed, given in ((top, law), (bottom, base))]
    if transforms[0] is None or transforms[1] is None:
        raise NoClosedForm(
            "A decomposition needs both transforms as formulas. Solve the models with "
            "exact=True, and if that is refused, with phase-type laws in them."
        )
    valid = sympy.And(*(given.valid for given in (law, base)))
    extra = _exact(law).divided_by(transforms[1], valid, mode) or by_transform(
        tidy(transforms[0] / transforms[1]), law.variable, mode, valid=valid
    )
    extra.signed = extra.signed or shows_negative_mass(extra, valid)
    return extra


def _exact(law: Distribution) -> Distribution:
    """The law itself, or if a numerical solver found it, the same law from the exact one."""
    law = law.whole
    return (law.exact_twin() or law) if law.transform() is None else law


def _formula(law: Distribution) -> sympy.Expr | None:
    return _exact(law).transform()


def _rational_quotient(law: RationalLaw, base: RationalLaw) -> RationalLaw:
    own = law.rational.field
    parameters = sorted_parameters({*own.parameters, *base.rational.field.parameters})
    field = Field(own.region, parameters, own.staged)
    field.labels = own.labels
    top, bottom = law.rational.whole, base.rational.whole

    def derivation(work: Field) -> Quotient:
        lowest: RationalFunction = bottom.numerator[0]
        factors = Counter(top.factors)
        if len(bottom.numerator) > 1:
            factors[Factor([work.keep(c / lowest) for c in bottom.numerator])] += 1
        numerator = multiplied([top.numerator, product_of(bottom.factors, work)], work)
        return Quotient(numerator, dict(factors), top.shift - bottom.shift).cancelled(work)

    return _part(law, field.derive(derivation), field)
