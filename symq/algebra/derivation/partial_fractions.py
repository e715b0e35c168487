"""The poles of a sum of quotients, and the principal part at each."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Factor, Quotient
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial, divided, recentred, stripped

__all__ = ["PrincipalPart", "principal_parts"]


class PrincipalPart(NamedTuple):
    """The sum over j ≥ 1 of weights[j - 1] / (1 - x/pole)^j."""

    pole: RationalFunction
    weights: Polynomial


def principal_parts(
    terms: Sequence[Quotient], variable: sympy.Symbol, field: Field, extra: Factor | None = None
) -> list[PrincipalPart]:
    """One part for each distinct pole. All is divided by ``extra``, whose own poles don't count."""
    factors = dict.fromkeys(factor for term in terms for factor in term.factors)
    own = {factor: factor.poles(variable, field) for factor in factors}
    poles: list[RationalFunction] = []
    for pole in (pole for group in own.values() for pole in group):
        if not any(field.region.is_zero(pole - other) for other in poles):
            poles.append(pole)
    parts = []
    for pole in poles:
        local = [_local(term, pole, own, extra, field) for term in terms]
        weights = stripped(
            field.keep(field.sum(x[j] for x in local if j < len(x)))
            for j in range(max(map(len, local)))
        )
        if weights:
            parts.append(PrincipalPart(pole, weights))
    return parts


def _local(
    term: Quotient,
    pole: RationalFunction,
    own: dict[Factor, list[RationalFunction]],
    extra: Factor | None,
    field: Field,
) -> Polynomial:
    """One term's weights, from its series in u = 1 - x/pole."""
    pieces = [] if extra is None else [(extra.coefficients, 0)]
    for factor, power in term.factors.items():
        zeros = [field.region.is_zero(pole - other) for other in own[factor]]
        if factor.degree == 2 and any(zeros):  # gives the familiar difference of the two roots
            pairs = zip(own[factor], zeros, strict=True)
            pieces += [([field.of(1), -1 / root], int(zero)) for root, zero in pairs] * power
        else:
            pieces += [(factor.coefficients, sum(zeros))] * power
    order = sum(zeros for _, zeros in pieces)
    series = recentred(term.numerator, pole, -pole, order, field, term.shift)
    for polynomial, vanishing in pieces if order else ():
        bottom = recentred(polynomial, pole, -pole, order + vanishing, field)[vanishing:]
        series = divided(series, bottom, order, field)
    return series[::-1]
