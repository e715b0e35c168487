"""Rational transforms, with their denominators kept in factors."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy
from flint import acb, acb_poly

from symq.algebra.derivation.field import Field
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import (
    Polynomial,
    added,
    divided,
    multiplied,
    recentred,
    stripped,
    value_of,
)
from symq.algebra.rational.region import Point
from symq.algebra.series.rings import BallRing
from symq.inputs.symbols import UNKNOWN, z

__all__ = ["Factor", "Quotient", "combined", "grouped", "polynomial_in", "product_of"]


@dataclass(frozen=True, eq=False)
class Factor:
    """A factor of denominators, with constant term 1.

    If it is only a part of an irreducible polynomial, ``whole`` is that polynomial, and the
    factor holds those of its roots that are largest in modulus.
    """

    coefficients: Polynomial
    whole: Polynomial | None = None

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def poles(self, variable: sympy.Symbol, field: Field) -> list[RationalFunction]:
        """The roots: reciprocals of named ratios for a PGF, and minus named rates for an LST."""
        if self.degree == 1:
            return [-1 / self.coefficients[1]]
        coefficients = self.whole or self.coefficients
        unknown = field.of(UNKNOWN)
        if variable == z:
            equation = polynomial_in(unknown, coefficients[::-1])
            stem = "r_" if self.whole else "rho_"
            return [1 / field.root(stem, equation, i) for i in range(self.degree)]
        equation = polynomial_in(-unknown, coefficients)
        return [-field.root("eta_", equation, i) for i in range(self.degree)]


@dataclass(frozen=True, eq=False)
class Quotient:
    """x^shift · numerator(x) / Π factor(x)^power."""

    numerator: Polynomial
    factors: Mapping[Factor, int]
    shift: int = 0

    @classmethod
    def of(cls, function: RationalFunction, variable: sympy.Symbol) -> "Quotient":
        top, bottom = function.as_fraction()
        factors, shift = {}, 0
        constant, irreducibles = bottom.factor()
        top /= RationalFunction.of(constant)
        for irreducible, power in irreducibles:
            coefficients = irreducible.coefficients(variable)
            if not coefficients[0]:
                shift = -power
                continue
            top /= coefficients[0] ** power
            if len(coefficients) > 1:
                factors[Factor([c / coefficients[0] for c in coefficients])] = power
        return cls(top.coefficients(variable), factors, shift)

    @property
    def degree(self) -> int:
        """The growth at infinity: the numerator's degree less the denominator's."""
        below = sum(factor.degree * power for factor, power in self.factors.items())
        return self.shift + len(self.numerator) - 1 - below

    @property
    def size(self) -> int:
        below = (c for factor in self.factors for c in factor.coefficients)
        return sum(coefficient.size for coefficient in (*self.numerator, *below))

    def function(self, variable: RationalFunction) -> RationalFunction:
        value = polynomial_in(variable, self.numerator) * variable**self.shift
        for factor, power in self.factors.items():
            value /= polynomial_in(variable, factor.coefficients) ** power
        return value

    def scaled(self, weight: RationalFunction) -> "Quotient":
        return replace(self, numerator=stripped(c * weight for c in self.numerator))

    def series(self, terms: int, field: Field) -> Polynomial:
        """The coefficients of x^shift and the following powers."""
        return divided(self.numerator, product_of(self.factors, field), terms, field)

    def series_at(self, point: Point, terms: int) -> tuple[list[acb], acb]:
        """The first coefficients as balls at a sample point, and the sum of the whole series."""
        top = acb_poly([point.ball(c) for c in self.numerator])
        bottom = acb_poly([1])
        for factor, power in self.factors.items():
            bottom *= acb_poly([point.ball(c) for c in factor.coefficients]) ** power
        series = (top * acb_poly(BallRing().inverse(bottom.coeffs(), terms))).truncate(terms)
        return [series[n] for n in range(terms)], top(1) / bottom(1)

    def split(self, terms: int, field: Field) -> tuple[Polynomial, "Quotient"]:
        """The first coefficients, and the rest of the series."""
        if not terms:
            return [], self
        head = self.series(terms, field)
        bottom = product_of(self.factors, field)
        rest = (
            field.keep(
                field.sum(self.numerator[n : n + 1])
                - field.sum(head[i] * bottom[n - i] for i in range(terms) if n - i < len(bottom))
            )
            for n in range(terms, max(len(self.numerator), terms + len(bottom) - 1))
        )
        return head, Quotient(stripped(rest), self.factors, self.shift + terms)

    def taylor(self, centre: RationalFunction, terms: int, field: Field) -> Polynomial:
        """The first Taylor coefficients at a point that is no pole."""
        one = field.of(1)
        series = recentred(self.numerator, centre, one, terms, field, self.shift)
        for factor, power in self.factors.items():
            bottom = recentred(factor.coefficients, centre, one, terms, field)
            for _ in range(power):
                series = divided(series, bottom, terms, field)
        return series

    def value(self, point: RationalFunction, field: Field) -> RationalFunction:
        value = value_of(self.numerator, point, field) * point**self.shift
        for factor, power in self.factors.items():
            value /= value_of(factor.coefficients, point, field) ** power
        return field.keep(value)

    def times_exponent(self, field: Field) -> "Quotient":
        """x d/dx: the coefficient of x^n is multiplied by n."""
        distinct = [factor.coefficients for factor in self.factors]
        slope = [c * (self.shift + n) for n, c in enumerate(self.numerator)]
        terms = [multiplied([slope, *distinct], field)]
        for i, power in enumerate(self.factors.values()):
            slope = [-power * n * c for n, c in enumerate(distinct[i])]
            others = distinct[:i] + distinct[i + 1 :]
            terms.append(multiplied([self.numerator, slope, *others], field))
        raised = {factor: power + 1 for factor, power in self.factors.items()}
        return Quotient(stripped(added(terms, field)), raised, self.shift)

    def cancelled(self, field: Field) -> "Quotient":
        """In lowest terms, as far as whole factors go."""
        numerator, factors = stripped(self.numerator), Counter(self.factors)
        if not numerator:
            return Quotient([], {})
        zeros = next(n for n, coefficient in enumerate(numerator) if coefficient)
        numerator = numerator[zeros:]
        for factor in self.factors:
            while factors[factor] and len(numerator) > factor.degree:
                series = divided(numerator, factor.coefficients, len(numerator), field)
                if any(series[-factor.degree :]):
                    break
                numerator = series[: -factor.degree]
                factors[factor] -= 1
        return Quotient(numerator, dict(+factors), self.shift + zeros)


def polynomial_in(variable: RationalFunction, coefficients: Polynomial) -> RationalFunction:
    if len(coefficients) <= 1:
        return coefficients[0] if coefficients else variable * 0
    half = len(coefficients) // 2
    low, high = coefficients[:half], coefficients[half:]
    return polynomial_in(variable, low) + variable**half * polynomial_in(variable, high)


def product_of(factors: Mapping[Factor, int], field: Field) -> Polynomial:
    return multiplied((factor.coefficients for factor in Counter(factors).elements()), field)


def combined(terms: Sequence[Quotient], field: Field) -> Quotient:
    """The sum, over the least common denominator."""
    common: Counter[Factor] = Counter()
    for term in terms:
        common |= Counter(term.factors)
    shift = min((term.shift for term in terms), default=0)
    numerators = []
    for term in terms:
        missing = [factor.coefficients for factor in (common - Counter(term.factors)).elements()]
        padding = [field.of(0)] * (term.shift - shift)
        numerators.append([*padding, *multiplied([term.numerator, *missing], field)])
    return Quotient(added(numerators, field), dict(common), shift)


def grouped(terms: Iterable[Quotient], field: Field) -> list[Quotient]:
    """The same sum, with one term for each denominator."""
    groups: dict[frozenset[tuple[Factor, int]], list[Quotient]] = {}
    for term in terms:
        if any(term.numerator):
            groups.setdefault(frozenset(term.factors.items()), []).append(term)
    return [combined(group, field) for group in groups.values()]
