"""Polynomials and truncated series over a field, as lists of coefficients from x^0 up."""

import math
from collections.abc import Iterable, Sequence
from typing import Protocol

from symq.algebra.rational.functions import RationalFunction

__all__ = ["Polynomial", "added", "divided", "multiplied", "recentred", "stripped", "value_of"]

Polynomial = Sequence[RationalFunction]


class Workspace(Protocol):
    """Where coefficients are added up. A derivation's `Field` also names the long ones."""

    def of(self, value: int, /) -> RationalFunction: ...
    def sum(self, terms: Iterable[RationalFunction], /) -> RationalFunction: ...
    def keep(self, value: RationalFunction, /) -> RationalFunction: ...
    def dot(
        self, pairs: Iterable[tuple[RationalFunction, RationalFunction]], /
    ) -> RationalFunction: ...


def stripped(coefficients: Iterable[RationalFunction]) -> Polynomial:
    """Without zeros at the top."""
    kept = list(coefficients)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def added(polynomials: Sequence[Polynomial], field: Workspace) -> Polynomial:
    if len(polynomials) == 1:
        return polynomials[0]
    powers = range(max(map(len, polynomials), default=0))
    return stripped(
        field.keep(field.sum(p[power] for p in polynomials if power < len(p))) for power in powers
    )


def multiplied(
    polynomials: Iterable[Polynomial], field: Workspace, terms: int | None = None
) -> Polynomial:
    """The product, or its first so many terms."""
    a: Polynomial | None = None
    for b in polynomials:
        if a is None:
            a = b[:terms]
            continue
        a = [
            field.dot((a[i], b[n - i]) for i in range(max(0, n - len(b) + 1), min(len(a), n + 1)))
            for n in range(len(a) + len(b) - 1 if a and b else 0)[:terms]
        ]
    return [field.of(1)] if a is None else a


def divided(top: Polynomial, bottom: Polynomial, terms: int, field: Workspace) -> Polynomial:
    """The first terms of the power series of a quotient."""
    series: list[RationalFunction] = []
    for n in range(terms):
        known = [-b * series[n - i] for i, b in enumerate(bottom[1 : n + 1], 1) if b]
        series.append(field.keep(field.sum([*top[n : n + 1], *known]) / bottom[0]))
    return series


def value_of(polynomial: Polynomial, point: RationalFunction, field: Workspace) -> RationalFunction:
    return field.dot((c, point**power) for power, c in enumerate(polynomial) if c)


def recentred(
    polynomial: Polynomial,
    centre: RationalFunction,
    step: RationalFunction,
    terms: int,
    field: Workspace,
    shift: int = 0,
) -> Polynomial:
    """The first terms in u of x^shift p(x), where x = centre + step u."""
    powers = [(shift + power, c) for power, c in enumerate(polynomial) if c]
    return [
        field.dot(
            (c, _binomial(power, n) * centre ** (power - n) * step**n)
            for power, c in powers
            if not 0 <= power < n
        )
        for n in range(terms)
    ]


def _binomial(n: int, k: int) -> int:
    return math.comb(n, k) if n >= 0 else (-1) ** k * math.comb(k - n - 1, k)
