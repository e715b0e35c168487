"""Shorter forms of a function of named roots, by the equations that the roots satisfy."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

from symq.algebra.nodes.names import Named, NamedPart, NamedRoot
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import rough_length
from symq.errors import LimitError
from symq.inputs.symbols import UNKNOWN, TransformVariable

__all__ = ["equivalents", "shortest", "shrunk"]

Relation = tuple[Named, RationalFunction]
"""A root, and a polynomial in it (and in earlier roots) that vanishes."""

_MAX_TERMS = 400
_MAX_INVERTED_DEGREE = 4
_MAX_ELIMINATIONS = 24
_MAX_SHRUNK_DEGREE = 8
_SHORT = 25


def shortest(value: RationalFunction, region: Region) -> RationalFunction:
    return equivalents(value, region)[0]


def shrunk(value: RationalFunction) -> RationalFunction:
    """A cheap step against swelling, for a function of one root: the form with fewest terms."""
    relations = _relations(value)
    if len(relations) != 1 or value.size > 4 * _MAX_TERMS:
        return value
    if value.degrees()[relations[0][0]] > _MAX_SHRUNK_DEGREE:  # lowering it would only swell
        return value
    try:
        top, bottom = value.as_fraction()
        # A reduced product no longer shows its factors, from which a transform's poles are read.
        if not any(isinstance(generator, TransformVariable) for generator in bottom.degrees()):
            bottom = _reduced(bottom, relations)
        reduced = _reduced(top, relations) / bottom
        return min(value, reduced, *_eliminations(value, relations), key=lambda form: form.size)
    except (LimitError, ZeroDivisionError):
        return value


def equivalents(value: RationalFunction, region: Region) -> list[RationalFunction]:
    """Forms of the same value, roughly the shortest first."""
    relations = _relations(value)
    if not relations:
        return [value]
    if value.size > _MAX_TERMS:
        return [_collapsed(value, relations, region)]
    numbers = not any(generator.free_symbols for generator in value.degrees())
    forms = [value]
    with suppress(LimitError, ZeroDivisionError):
        if numbers and all(polynomial.degrees()[root] <= 2 for root, polynomial in relations):
            forms = [_polynomial_in_roots(value, relations), value]
            return [form for form in forms if _is_equal(form, value, region)]
        forms += itertools.islice(_eliminations(value, relations), _MAX_ELIMINATIONS)
        forms += _reductions(value, relations)
    # A long formula in several roots of one polynomial stays as it is, and so symmetric in them.
    siblings = any(root.definition.index for root, _ in relations) and len(relations) > 1
    lengths = {id(form): rough_length(form) for form in forms}
    forms = [x for x in forms if x is value or not siblings or lengths[id(x)] <= _SHORT]
    ranked = sorted(forms, key=lambda form: lengths[id(form)])[:4]
    return [x for x in ranked if x is value or _is_equal(x, value, region)] or [value]


def _collapsed(
    value: RationalFunction, relations: Sequence[Relation], region: Region
) -> RationalFunction:
    """A long transform whose roots depend on its variable, as a busy period's do, may become short
    once each root's equation has eliminated a parameter."""
    moving = (any(isinstance(x, TransformVariable) for x in p.degrees()) for _, p in relations)
    if len(relations) > 2 or value.size > 3 * _MAX_TERMS or not all(moving):
        return value
    with suppress(LimitError, ZeroDivisionError):
        for form in itertools.islice(_eliminations(value, relations), _MAX_ELIMINATIONS):
            if form.size <= _MAX_TERMS // 10 and _is_equal(form, value, region):
                return shortest(form, region)
    return value


def _is_equal(form: RationalFunction, value: RationalFunction, region: Region) -> bool:
    """Whether a form has the value. It may read 0/0, if roots of two polynomials are related."""
    return not region.is_zero(form.as_fraction()[1]) and region.is_zero(form - value)


def _relations(value: RationalFunction) -> list[Relation]:
    generators = value.degrees()
    roots = [g for g in generators if isinstance(g, NamedRoot) and not g.bindings]
    if len(roots) > 4 or any(isinstance(generator, NamedPart) for generator in generators):
        return []
    relations: list[Relation] = []
    for root in sorted(roots, key=lambda root: root.definition.label):
        body = root.definition.body
        if any(isinstance(generator, Named) for generator in body.generators):
            return []
        unknown = RationalFunction.of(UNKNOWN)
        for earlier, _ in relations:
            if not earlier.definition.body - root.definition.body:  # take out the known root
                known = RationalFunction.of(earlier)
                body = (body - body.substitute(UNKNOWN, known)) / (unknown - known)
        relations.append((root, body.substitute(UNKNOWN, RationalFunction.of(root))))
    return relations


def _eliminations(
    value: RationalFunction, relations: Sequence[Relation]
) -> Iterator[RationalFunction]:
    """Forms in which a root's equation has eliminated a parameter in which it is linear."""
    if not relations:
        return
    (_, polynomial), *later = relations
    for parameter, degree in polynomial.degrees().items():
        if degree != 1 or not parameter.is_Symbol or isinstance(parameter, TransformVariable):
            continue
        constant, slope = polynomial.coefficients(parameter)
        solved = -constant / slope
        if not solved:
            continue
        form = value.substitute(parameter, solved)
        if form.size <= 4 * _MAX_TERMS:
            yield form
            rest = [(r, p.substitute(parameter, solved).as_fraction()[0]) for r, p in later]
            yield from _eliminations(form, rest)
    yield from _eliminations(value, later)


def _reductions(value: RationalFunction, relations: Sequence[Relation]) -> list[RationalFunction]:
    """The value as a polynomial of low degree in the roots, times or over r^i (1 - r)^j."""
    top, bottom = (_reduced(part, relations) for part in value.as_fraction())
    forms = [top / bottom]
    degree = math.prod(polynomial.degrees()[root] for root, polynomial in relations)
    variables = [g for g in value.degrees() if isinstance(g, TransformVariable)]
    if degree > _MAX_INVERTED_DEGREE or variables or forms[0].size > 60:
        return forms
    first = RationalFunction.of(relations[0][0])
    for power in (1, -1):
        base = _polynomial_in_roots(forms[0] ** power, relations)
        forms.append(base**power)
        if len(relations) == 1 and base.size <= 60:
            for i, j in itertools.product((-1, 0, 1), (-1, 0, 1, 2)):
                pulled = first**i * (1 - first) ** j
                forms.append((_polynomial_in_roots(base * pulled, relations) / pulled) ** power)
    return forms


def _reduced(polynomial: RationalFunction, relations: Sequence[Relation]) -> RationalFunction:
    for root, modulus in reversed(relations):
        polynomial = _divided(polynomial, modulus, root)[1]
    return polynomial


def _polynomial_in_roots(
    value: RationalFunction, relations: Sequence[Relation]
) -> RationalFunction:
    """The normal form: a polynomial in the roots, reduced modulo their equations."""
    for root, modulus in reversed(relations):
        top, bottom = (_divided(part, modulus, root)[1] for part in value.as_fraction())
        value = _divided(top * _inverse(bottom, modulus, root), modulus, root)[1]
    return _reduced(value, relations)


def _inverse(value: RationalFunction, modulus: RationalFunction, root: Named) -> RationalFunction:
    """The inverse modulo a polynomial in the root, by the extended Euclidean algorithm."""
    previous, current = modulus, value
    previous_factor, factor = value * 0, value * 0 + 1
    while root in current.degrees():
        quotient, remainder = _divided(previous, current, root)
        previous, current = current, remainder
        previous_factor, factor = factor, previous_factor - quotient * factor
    return factor / current


def _divided(
    polynomial: RationalFunction, divisor: RationalFunction, root: Named
) -> tuple[RationalFunction, RationalFunction]:
    """Quotient and remainder, as polynomials in a root over the field of all the rest."""
    *lower, leading = divisor.coefficients(root)
    variable = RationalFunction.of(root)
    quotient = polynomial * 0
    while len(coefficients := polynomial.coefficients(root)) > len(lower):
        term = coefficients[-1] / leading * variable ** (len(coefficients) - 1 - len(lower))
        quotient, polynomial = quotient + term, polynomial - term * divisor
    return quotient, polynomial
