"""A law as a sum of independent parts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Factor, Quotient, product_of
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial, multiplied, value_of
from symq.algebra.rational.shape import tidy
from symq.errors import ModelError, NoClosedForm
from symq.inputs.symbols import sorted_parameters, z
from symq.laws.base import Law
from symq.laws.combine import joint_mode
from symq.laws.families.scipy_laws import from_scipy, is_scipy
from symq.laws.families.stages import Exponential, Geometric
from symq.laws.rational.base import RationalLaw
from symq.laws.rational.recognition import closed_form, law_of
from symq.laws.rational.signs import kind_of
from symq.laws.rational.transform import RationalTransform
from symq.laws.transforms.monotonicity import shows_negative_mass
from symq.laws.transforms.transform_law import law_from_transform
from symq.printing.latex import Line, notebook_latex
from symq.runtime.working import Exclusive

__all__ = ["Decomposition", "decompose"]

_MAX_DEGREE = 24


class Decomposition(Exclusive):
    """Independent parts whose sum has a given law: their transforms multiply to its transform.

    A part with ``signed`` true has total mass 1 but some negative mass, for some values of the
    parameters. It makes the product right, and stands for no random variable.
    """

    def __init__(self, parts: Sequence[Law]) -> None:
        self._parts = tuple(parts)

    @property
    def parts(self) -> tuple[Law, ...]:
        return self._parts

    def __iter__(self) -> Iterator[Law]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))

    def _latex_lines(self) -> list[Line]:
        names = [f"X_{{{number}}}" for number in range(1, len(self) + 1)]
        lines: list[Line] = [rf"X = {' + '.join(names)} \quad \text{{(independent)}}"]
        for name, part in zip(names, self._parts, strict=True):
            left = (
                rf"\mathrm{{E}}[z^{{{name}}}]"
                if part._discrete
                else rf"\mathrm{{E}}[e^{{-s{name}}}]"
            )
            left = r"\text{signed: } " * part.signed + left
            transform = part._transform()
            lines.append(left if transform is None else (left, transform))
        return lines

    def _repr_latex_(self) -> str:
        return notebook_latex(self)


def decompose(law: Law, over: Law | None) -> Decomposition:
    if over is not None:
        return Decomposition([over, _extra_part(law, over)._under(law._conditions)])
    closed = closed_form(law)
    if closed is None or closed._rational.defect:
        raise NoClosedForm(
            "Only a rational transform of total mass 1 splits into parts by itself. "
            "Name the part that you expect, with decompose(over=base)."
        )
    closed = _in_lowest_terms(closed)
    parts = _discrete_parts(closed) if law._discrete else _continuous_parts(closed)
    return Decomposition([x._in_mode(law._mode)._under(law._conditions) for x in parts] or [law])


def _in_lowest_terms(law: RationalLaw) -> RationalLaw:
    """Without the poles at which the numerator vanishes, as only a root's equation may show."""
    whole, field = law._rational.whole, law._rational.field.fresh()
    names = {x for c in whole.numerator for x in c.degrees() if not x.is_Symbol}
    if not names or field.staged:
        return law
    numerator, factors = whole.numerator, Counter[Factor]()
    for factor in Counter(whole.factors).elements():
        rest = factor.coefficients
        for pole in factor.poles(law._variable, field) if factor.degree <= _MAX_DEGREE else ():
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
    return law_of(RationalTransform(terms, law._variable, field), law._mode, law._valid)


def _deflated(polynomial: Polynomial, root: RationalFunction, field: Field) -> Polynomial:
    """The polynomial over x − root, by Horner's rule."""
    return [value_of(polynomial[k:], root, field) for k in range(1, len(polynomial))]


def _discrete_parts(law: RationalLaw) -> list[Law]:
    """A geometric law for each positive pole, and what is left above the bar."""
    whole, field = law._rational.whole, law._rational.field.fresh()
    parts: list[Law] = []
    for factor in reversed(list(Counter(whole.factors).elements())):
        poles = factor.poles(z, field)
        if all(field.region.sign(pole) > 0 for pole in poles):
            parts += [Geometric(1 - field.export(1 / pole), start=0) for pole in poles]
        else:
            parts.append(_part(law, Quotient([field.of(1)], {factor: 1})))
    if len(whole.numerator) == 1 and not whole.shift:
        return parts
    finite = _part(law, Quotient(whole.numerator, {}, whole.shift))
    if (product := finite._rational.product) is not None and len(whole.numerator) <= _MAX_DEGREE:
        factors = [factor**power for factor, power in product.factor()[1] if z in factor.degrees()]
        pieces = [_part(law, Quotient.of(factor, z)) for factor in factors]
        if len(pieces) > 1 and not any(piece.signed for piece in pieces):
            return parts + list(pieces)
    return [*parts, finite]


def _continuous_parts(law: RationalLaw) -> list[Law]:
    """An exponential law for each real pole, as long as what is left stays bounded."""
    whole, field = law._rational.whole, law._rational.field.fresh()
    parts: list[Law] = []
    rest, spare = Counter(whole.factors), -whole.degree
    for factor in reversed(list(rest.elements())):
        poles = factor.poles(law._variable, field) if factor.degree <= spare else []
        if poles and all(field.region.sign(pole) < 0 for pole in poles):
            parts += [Exponential(field.export(-pole)) for pole in poles]
            rest[factor] -= 1
            spare -= factor.degree
    return [*parts, _part(law, Quotient(whole.numerator, dict(+rest)))] if +rest else parts


def _part(law: RationalLaw, quotient: Quotient, field: Field | None = None) -> RationalLaw:
    transform = RationalTransform([quotient], law._variable, field or law._rational.field)
    kind = kind_of(transform)
    if kind == "neither":
        raise ModelError(
            "The law is not the base plus an independent part: the quotient of their transforms "
            "belongs to no measure, not even a signed one. Check the base and its parameters."
        )
    part = law_of(transform, law._mode, law._valid)
    part.signed = kind == "signed"
    return part


def _extra_part(law: Law, base: Any) -> Law:
    base = from_scipy(base) if is_scipy(base) else base
    if not isinstance(base, Law) or base._discrete != law._discrete:
        kind = "on the integers" if law._discrete else "on the half-line"
        raise ModelError(f"over must be a law {kind}, like the one to be split, not {base!r}.")
    mode = joint_mode([law, base])
    top, bottom = closed_form(law), closed_form(base)
    if top is not None and bottom is not None:
        return _rational_quotient(_in_lowest_terms(top), bottom)._in_mode(mode)
    transforms = [_formula(closed or given) for closed, given in ((top, law), (bottom, base))]
    if transforms[0] is None or transforms[1] is None:
        raise NoClosedForm(
            "A decomposition needs both transforms as formulas. Solve the models with "
            "exact=True, and if that is refused, with phase-type laws in them."
        )
    valid = sympy.And(*(getattr(given, "_valid", sympy.true) for given in (law, base)))
    divided = getattr(_exact(law), "_divided_by", None)  # some laws keep their kind
    extra = (divided and divided(transforms[1], valid, mode)) or law_from_transform(
        tidy(transforms[0] / transforms[1]), law._variable, mode, valid=valid
    )
    extra.signed = extra.signed or shows_negative_mass(extra, valid)
    return extra


def _exact(law: Law) -> Law:
    """The law itself, or if a numerical solver found it, the same law from the exact one."""
    law = getattr(law, "_whole", law)
    return (law._exact_twin() or law) if law._transform() is None else law


def _formula(law: Law) -> sympy.Expr | None:
    return _exact(law)._transform()


def _rational_quotient(law: RationalLaw, base: RationalLaw) -> RationalLaw:
    own = law._rational.field
    parameters = sorted_parameters({*own.parameters, *base._rational.field.parameters})
    field = Field(own.region, parameters, own.staged)
    field.labels = own.labels
    top, bottom = law._rational.whole, base._rational.whole

    def derivation(work: Field) -> Quotient:
        lowest: RationalFunction = bottom.numerator[0]
        factors = Counter(top.factors)
        if len(bottom.numerator) > 1:
            factors[Factor([work.keep(c / lowest) for c in bottom.numerator])] += 1
        numerator = multiplied([top.numerator, product_of(bottom.factors, work)], work)
        return Quotient(numerator, dict(factors), top.shift - bottom.shift).cancelled(work)

    return _part(law, field.derive(derivation), field)
