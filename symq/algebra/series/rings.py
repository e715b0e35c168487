"""The two arithmetics of series coefficients: rational functions, and balls."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import reduce

import sympy
from flint import acb, acb_poly, acb_series
from sympy.logic.boolalg import Boolean

from symq.algebra.interface import Expandable
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import divided, multiplied
from symq.algebra.rational.shape import shaped
from symq.algebra.series.expansion import BranchPoint
from symq.algebra.series.identities import vanishes
from symq.algebra.series.special import special_values
from symq.errors import NoClosedForm
from symq.numerics.evaluation.balls import ball_of
from symq.runtime.working import series_length

__all__ = ["BallRing", "ExactRing", "spelled"]

_Terms = list[RationalFunction]


class ExactRing:
    """Rational functions of symbols and nodes. Each infinite moment is a generator of its own.

    ``valid`` is a condition on the symbols, under which hidden identities are looked for.
    ``name`` may give long coefficients a name, but only if all moments are finite.
    """

    def __init__(
        self,
        valid: Boolean = sympy.true,
        name: Callable[[RationalFunction], RationalFunction] | None = None,
    ) -> None:
        self.valid, self._name = valid, name
        self.zero = RationalFunction.of(0)
        self.infinite: dict[Hashable, sympy.Dummy] = {}

    def value(
        self, expr: sympy.Expr, known: Mapping[sympy.Symbol, RationalFunction]
    ) -> RationalFunction:
        point = {x: spelled(c) for x, c in known.items()}
        for slope in expr.atoms(sympy.Derivative):
            if not all(point.get(x, x).is_Symbol for x in slope.variables):
                raise NoClosedForm(
                    f"SymPy has no derivative of {slope.expr.func}, so no series is known. Write "
                    "the formula with simpler functions."
                )
        value = special_values(expr, point).xreplace(point)
        spellings = ((node, node.respelled()) for node in value.atoms(Expandable))
        value = value.xreplace({node: x for node, x in spellings if x is not None})
        if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise BranchPoint("The formula has a singularity here that no series describes.")
        return RationalFunction.of(value)

    def is_zero(self, coefficient: RationalFunction) -> bool:
        return vanishes(coefficient, self.valid)

    def of(self, value: int) -> RationalFunction:
        return self.zero + value

    def keep(self, value: RationalFunction) -> RationalFunction:
        return value

    def sum(self, terms: Iterable[RationalFunction]) -> RationalFunction:
        return sum(terms, self.zero)

    def dot(self, pairs: Iterable[tuple[RationalFunction, RationalFunction]]) -> RationalFunction:
        products = [x * y for x, y in pairs if x and y]
        return reduce(lambda total, term: term + total, products) if products else self.zero

    def times(self, a: _Terms, b: _Terms, count: int) -> _Terms:
        return self._named(multiplied([self._named(a), self._named(b)], self, count))

    def inverse(self, a: _Terms, count: int) -> _Terms:
        return self._named(divided([self.of(1)], self._named(a), count if a[1:] else 1, self))

    def _named(self, terms: Iterable[RationalFunction]) -> _Terms:
        return list(map(self._name, terms) if self._name else terms)

    def compose(self, outer: _Terms, inner: _Terms, count: int) -> _Terms:
        result, power = [outer[0]] + [self.zero] * (count - 1), inner
        for coefficient in outer[1:count]:
            for k, term in enumerate(power):
                if term:
                    result[k] = coefficient * term + result[k]
            power = self.times(power, inner, count)
        return result

    def exp(self, inner: _Terms, count: int) -> _Terms:
        result = [self.of(1)]
        for k in range(1, count):
            terms = [j * inner[j] * result[k - j] for j in range(1, min(k + 1, len(inner)))]
            result.append(self.sum(terms) / k)
        return result


def spelled(function: RationalFunction) -> sympy.Expr:
    """A canonical form, so that equal arguments give equal nodes."""
    return shaped(function.trimmed(sympy.default_sort_key))


class BallRing:
    """Complex balls at FLINT's current precision.

    A leading coefficient whose ball holds 0 counts as 0, so the precision must be well above the
    size of the rational numbers in the expression.
    """

    def __init__(self) -> None:
        self.zero = acb(0)
        self._constants: dict[sympy.Expr, acb] = {}

    def value(self, expr: sympy.Expr, known: Mapping[sympy.Symbol, acb]) -> acb:
        if known:
            return ball_of([expr], dict(known))[0]
        if expr not in self._constants:
            self._constants[expr] = ball_of([expr], {})[0]
        return self._constants[expr]

    def is_zero(self, coefficient: acb) -> bool:
        return bool(coefficient.is_finite() and coefficient.contains(0))

    def times(self, a: list[acb], b: list[acb], count: int) -> list[acb]:
        if len(a) == 1:
            return [a[0] * term for term in b[:count]]
        return (acb_poly(a[:count]) * acb_poly(b[:count])).truncate(count).coeffs() or [self.zero]

    def inverse(self, a: list[acb], count: int) -> list[acb]:
        if len(a) == 1 or not a[0].is_finite():
            return [1 / a[0]] * (1 if len(a) == 1 else count)
        with series_length(count):
            return acb_series(a[:count], prec=count).inv().coeffs()

    def compose(self, outer: list[acb], inner: list[acb], count: int) -> list[acb]:
        if len(inner) == 1:
            return outer[:1]
        if len(inner) == 2:
            return [term * inner[1] ** k for k, term in enumerate(outer)]
        with series_length(count):
            series = acb_series(outer, prec=count)(acb_series(inner, prec=count))
            return series.coeffs() or [self.zero]

    def exp(self, inner: list[acb], count: int) -> list[acb]:
        with series_length(count):
            return acb_series(inner[:count], prec=count).exp().coeffs()
