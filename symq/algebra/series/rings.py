"""The two arithmetics of series coefficients: rational functions, and balls."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy
from flint import acb, acb_poly, acb_series, arb
from sympy.logic.boolalg import Boolean

from symq.algebra.nodes.transform import Transform, ball_of
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import shaped
from symq.algebra.series.expansion import BranchPoint, Polynomial
from symq.algebra.series.identities import vanishes
from symq.algebra.series.special import special_values
from symq.errors import NoClosedForm
from symq.runtime.working import series_length

__all__ = ["BallRing", "ExactRing", "NamingRing", "respelled", "spelled"]


class ExactRing:
    """Rational functions of symbols and nodes. Each infinite moment is a generator of its own.

    ``valid`` is a condition on the symbols, under which hidden identities are looked for.
    """

    def __init__(self, valid: Boolean = sympy.true) -> None:
        self.valid = valid
        self.zero = RationalFunction.of(0)
        self.infinite: dict[Any, sympy.Dummy] = {}

    def value(self, expr: sympy.Expr, known: Mapping[Any, Any]) -> RationalFunction:
        point = {x: spelled(c) for x, c in known.items()}
        for slope in expr.atoms(sympy.Derivative):
            if not all(point.get(x, x).is_Symbol for x in slope.variables):
                raise NoClosedForm(
                    f"SymPy has no derivative of {slope.expr.func}, so no series is known. Write "
                    "the formula with simpler functions."
                )
        value = special_values(expr, point).xreplace(point)
        value = value.xreplace({node: respelled(node) for node in value.atoms(Transform)})
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise BranchPoint("The formula has a singularity here that no series describes.")
        return RationalFunction.of(value)

    def is_zero(self, coefficient: RationalFunction) -> bool:
        return vanishes(coefficient, self.valid)

    def times(self, a: Polynomial, b: Polynomial, count: int) -> Polynomial:
        product = [self.zero] * min(count, len(a) + len(b) - 1)
        for i, x in enumerate(a[:count]):
            for j, y in enumerate(b[: count - i] if x else ()):
                if y:
                    product[i + j] = x * y + product[i + j] if product[i + j] else x * y
        return product

    def inverse(self, a: Polynomial, count: int) -> Polynomial:
        result = [1 / a[0]]
        for k in range(1, count if len(a) > 1 else 1):
            products = [a[j] * result[k - j] for j in range(1, min(k + 1, len(a))) if a[j]]
            result.append(-sum(products, self.zero) * result[0])
        return result

    def compose(self, outer: Polynomial, inner: Polynomial, count: int) -> Polynomial:
        result, power = [outer[0]] + [self.zero] * (count - 1), inner
        for coefficient in outer[1:count]:
            for k, term in enumerate(power):
                if term:
                    result[k] = coefficient * term + result[k]
            power = self.times(power, inner, count)
        return result

    def exp(self, inner: Polynomial, count: int) -> Polynomial:
        result = [self.zero + 1]
        for k in range(1, count):
            terms = [j * inner[j] * result[k - j] for j in range(1, min(k + 1, len(inner)))]
            result.append(sum(terms, self.zero) / k)
        return result

    def transform(self, node: Transform, point: RationalFunction, count: int) -> Polynomial:
        family, order, _, *parameters = node.args
        neutral = int(family.discrete)
        where = neutral if self.is_zero(point - neutral) else spelled(point)
        terms = []
        for k in range(count):
            value = Transform(family, order + k, where, *parameters)
            if value.is_infinite:
                value = self.infinite.setdefault((family, order + k, *parameters), sympy.Dummy())
            terms.append(RationalFunction.of(value / sympy.factorial(k)))
        return terms


class NamingRing(ExactRing):
    """The same, with ``name(value)`` in the place of each long coefficient, so that none swells.

    A name would hide an infinite moment, so there must be none.
    """

    _MAX_TERMS = 24

    def __init__(self, valid: Boolean, name: Callable[[RationalFunction], sympy.Expr]) -> None:
        super().__init__(valid)
        self._name = name

    def times(self, a: Polynomial, b: Polynomial, count: int) -> Polynomial:
        return self._kept(super().times(self._kept(a), self._kept(b), count))

    def inverse(self, a: Polynomial, count: int) -> Polynomial:
        return self._kept(super().inverse(self._kept(a), count))

    def _kept(self, terms: Polynomial) -> Polynomial:
        return [
            RationalFunction.of(self._name(x)) if x.size > self._MAX_TERMS else x.trimmed()
            for x in terms
        ]


def spelled(function: RationalFunction) -> sympy.Expr:
    """One spelling for each value, so that equal arguments give equal nodes."""
    return shaped(function.over(tuple(sorted(function.degrees(), key=sympy.default_sort_key))))


def respelled(node: Transform) -> sympy.Expr:
    """A transform with its argument in that spelling."""
    return Transform(*node.args[:2], spelled(RationalFunction.of(node.point)), *node.args[3:])


class BallRing:
    """Complex balls at FLINT's current precision.

    A leading coefficient whose ball holds 0 counts as 0, so the precision must be well above the
    size of the rational numbers in the expression.
    """

    def __init__(self) -> None:
        self.zero = acb(0)
        self._constants: dict[sympy.Expr, acb] = {}

    def value(self, expr: sympy.Expr, known: Mapping[Any, Any]) -> acb:
        if known:
            return ball_of([expr], dict(known))[0]
        if expr not in self._constants:
            self._constants[expr] = ball_of([expr], {})[0]
        return self._constants[expr]

    def is_zero(self, coefficient: acb) -> bool:
        return bool(coefficient.is_finite() and coefficient.contains(0))

    def times(self, a: Polynomial, b: Polynomial, count: int) -> Polynomial:
        if len(a) == 1:
            return [a[0] * term for term in b[:count]]
        return (acb_poly(a[:count]) * acb_poly(b[:count])).truncate(count).coeffs() or [self.zero]

    def inverse(self, a: Polynomial, count: int) -> Polynomial:
        if len(a) == 1 or not a[0].is_finite():
            return [1 / a[0]] * (1 if len(a) == 1 else count)
        with series_length(count):
            return acb_series(a[:count], prec=count).inv().coeffs()

    def compose(self, outer: Polynomial, inner: Polynomial, count: int) -> Polynomial:
        if len(inner) == 1:
            return outer[:1]
        if len(inner) == 2:
            return [term * inner[1] ** k for k, term in enumerate(outer)]
        with series_length(count):
            series = acb_series(outer, prec=count)(acb_series(inner, prec=count))
            return series.coeffs() or [self.zero]

    def exp(self, inner: Polynomial, count: int) -> Polynomial:
        with series_length(count):
            return acb_series(inner[:count], prec=count).exp().coeffs()

    def transform(self, node: Transform, point: acb, count: int) -> Polynomial:
        family, order = node.family, int(node.args[1])
        terms = family.taylor(point, [self.value(x, {}) for x in node.args[3:]], order + count)
        return [term * arb(k + 1).rising(order) for k, term in enumerate(terms[order:])]
