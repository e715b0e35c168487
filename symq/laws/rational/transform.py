"""A rational transform as a sum of quotients: its printed form, its moments and its poles."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import sympy
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.derivation.field import MAX_STEPS, Field, Swollen
from symq.algebra.derivation.partial_fractions import PrincipalPart, principal_parts
from symq.algebra.derivation.quotients import Factor, Quotient, combined, polynomial_in
from symq.algebra.derivation.substitution import Singular, is_singular
from symq.algebra.forms.shortening import shortest
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial, stripped
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length, rough_length
from symq.errors import LimitError
from symq.inputs.symbols import sorted_parameters, z
from symq.inputs.values import Substitution
from symq.runtime.effort import Budget
from symq.runtime.working import cached_property

__all__ = ["RationalTransform"]

_OfMoments = Callable[[Polynomial, Field], RationalFunction]
"""A value computed from the first moments: factorial ones for a PGF, and raw ones for an LST."""

_MAX_FLAT_LENGTH = 400  # past this, a staged formula is the shorter one
_MAX_FACTORED_DEGREE = 24


class RationalTransform:
    """The sum of ``terms`` over ``total``, which by default makes the whole mass 1."""

    def __init__(
        self,
        terms: Sequence[Quotient],
        variable: sympy.Symbol,
        field: Field,
        total: RationalFunction | None = None,
    ) -> None:
        self.terms = terms
        self.variable = variable
        self.field = field
        self.origin = field.of(int(variable == z))
        self.mass = field.derive(lambda work: self._taylor(terms, 1, work)[0])
        self.total = self.mass if total is None else total

    @cached_property
    def defect(self) -> RationalFunction:
        """The mass at infinity."""
        field = self.field
        return field.sum([field.of(1), -self.mass / self.total]) if self._may_lack else field.of(0)

    @cached_property
    def whole(self) -> Quotient:
        """The sum of the terms, in lowest terms; not yet divided by the total."""
        return self.field.derive(lambda work: combined(self.terms, work).cancelled(work))

    @cached_property
    def product(self) -> RationalFunction | None:
        """The transform as one short rational function, if it has such a form."""
        if self.field.staged or self.whole.size > 4 * _MAX_FLAT_LENGTH + 4 * self._highest:
            return None
        region, variable = self.field.region, self.field.of(self.variable)
        forms = [shortest(self.whole.function(variable) / self.total, region)]
        if self.whole.numerator and self.field.has_roots(forms[0]):
            forms.append(self._by_coefficients(variable))
            if not self.field.parameters:
                return forms[1]
        return min(forms, key=rough_length)

    @cached_property
    def formula(self) -> sympy.Expr:
        field = self.field.fresh()
        if self.product is not None:
            return field.export(self.product)
        variable = field.of(self.variable)
        terms = self.terms if self.variable == z else [self.whole]
        field.plan([self.total, *(term.function(variable) for term in terms)])
        top = sympy.Add(*(field.export(term.function(variable)) for term in terms))
        return top / field.export(self.total)

    def factorial_or_raw_moment(self, order: int) -> sympy.Expr:
        """The factorial moment of a PGF, or the raw moment of an LST."""
        return self._statistic(lambda moments, _: moments[order], order, additive=order == 1)

    def raw_moment(self, order: int) -> sympy.Expr:
        if self.variable != z or order == 1:
            return self.factorial_or_raw_moment(order)

        def from_factorial(moments: Polynomial, work: Field) -> RationalFunction:
            return work.sum(int(stirling(order, j)) * x for j, x in enumerate(moments))

        return self._statistic(from_factorial, order, additive=False)

    def variance(self) -> sympy.Expr:
        def variance(moments: Polynomial, work: Field) -> RationalFunction:
            return work.sum([moments[2], -(moments[1] ** 2), moments[1] * int(self.variable == z)])

        return self._statistic(variance, 2, additive=True)

    def principal_parts(self, field: Field, extra: Factor | None = None) -> list[PrincipalPart]:
        """The principal part at each pole, divided by the total."""
        terms = self.terms if field.staged else [self.whole]
        return [
            PrincipalPart(pole, [weight / self.total for weight in weights])
            for pole, weights in principal_parts(terms, self.variable, field, extra)
        ]

    def substituted(self, values: Substitution, region: Region) -> "RationalTransform":
        """The same transform at some values of its parameters."""
        symbols = (values.get(symbol, symbol).free_symbols for symbol in self.field.parameters)
        field = Field(region, sorted_parameters(set().union(*symbols)), self.field.staged)
        if is_singular(self._hidden_divisions(), values):
            raise Singular

        def moved(value: RationalFunction) -> RationalFunction:
            top, bottom = (part.to_sympy().xreplace(values) for part in value.as_fraction())
            if top.has(sympy.nan, sympy.zoo) or bottom.has(sympy.nan, sympy.zoo):
                raise Singular
            field.labels.reserve(top * bottom)
            if region.is_zero(below := field.of(bottom)):
                raise Singular
            return field.of(0) if region.is_zero(above := field.of(top)) else above / below

        factors = {
            f: Factor(stripped(map(moved, f.coefficients))) for t in self.terms for f in t.factors
        }
        terms = [
            Quotient(
                stripped(map(moved, term.numerator)),
                {factors[f]: power for f, power in term.factors.items() if factors[f].degree},
                term.shift,
            )
            for term in self.terms
        ]
        if not (total := moved(self.total)):
            raise Singular
        return RationalTransform(terms, self.variable, field, total if self._may_lack else None)

    def _hidden_divisions(self) -> sympy.Tuple:
        """The names in the coefficients, and the reciprocal of each name that is divided by."""
        below = (c for term in self.terms for f in term.factors for c in f.coefficients)
        values = [*below, *(c for term in self.terms for c in term.numerator), self.total]
        if self.total:
            values.append(1 / self.total)
        names = {g for value in values for g in value.degrees() if not g.is_Symbol}
        bottoms = (value.as_fraction()[1] for value in values if names)
        monomials = (bottom for bottom in bottoms if len(bottom.numerator) == 1)
        divisors = {g for monomial in monomials for g in monomial.degrees()} & names
        return sympy.Tuple(*names, *(1 / name for name in divisors))

    @property
    def _may_lack(self) -> bool:
        return self.total is not self.mass

    @property
    def _highest(self) -> int:
        return max((len(term.numerator) for term in self.terms), default=0)

    def _by_coefficients(self, variable: RationalFunction) -> RationalFunction:
        region, whole = self.field.region, self.whole
        lowest = whole.numerator[0]
        value = shortest(lowest / self.total, region) * variable**whole.shift
        value *= polynomial_in(variable, [shortest(c / lowest, region) for c in whole.numerator])
        for factor, power in whole.factors.items():
            coefficients = [shortest(c, region) for c in factor.coefficients]
            value /= polynomial_in(variable, coefficients) ** power
        return value

    def _taylor(self, terms: Sequence[Quotient], count: int, work: Field) -> Polynomial:
        series = [term.taylor(self.origin, count, work) for term in terms]
        return [work.keep(work.sum(x[n] for x in series)) for n in range(count)]

    def _moments(self, terms: Sequence[Quotient], order: int, work: Field) -> Polynomial:
        series = self._taylor(terms, order + 1, work)
        sign = 1 if self.variable == z else -1
        return [sign**n * math.factorial(n) * x / series[0] for n, x in enumerate(series)]

    def _statistic(self, statistic: _OfMoments, order: int, additive: bool) -> sympy.Expr:
        """One fraction; or a sum over the transform's factors, as for independent summands; or,
        where both are long, a staged formula."""
        if self.defect:
            return sympy.oo
        with Budget(MAX_STEPS).in_force():
            return self._shortest_statistic(statistic, order, additive)

    def _shortest_statistic(self, statistic: _OfMoments, order: int, additive: bool) -> sympy.Expr:
        flat, forms = self.field.fresh(), []
        if not flat.staged:
            splits = additive and flat.parameters
            if splits and (summands := self._summands(statistic, order, flat)):
                forms.append(sympy.Add(*map(flat.export, summands)))
            with suppress(Swollen, LimitError):
                moments = self._moments(self.terms, order, flat)
                value = shortest(statistic(moments, flat), flat.region)
                limit = 3 * length(forms[0]) if forms else _MAX_FLAT_LENGTH
                linear = not forms and value.size <= 4 * self._highest
                if not flat.parameters or linear or rough_length(value) <= limit:
                    forms.append(flat.export(value))
        if forms:
            # One fraction is easier to work with, so it may be somewhat longer.
            return min(reversed(forms), key=lambda x: length(x) * (1.15 if x.is_Add else 1))
        staged = self.field.fresh(staged=True)
        return staged.export(statistic(self._moments(self.terms, order, staged), staged))

    def _summands(self, statistic: _OfMoments, order: int, work: Field) -> list[RationalFunction]:
        if self._highest > _MAX_FACTORED_DEGREE or self.product is None:
            return []
        factors = [(f, k) for f, k in self.product.factor()[1] if self.variable in f.degrees()]
        summands = []
        try:
            for factor, power in factors:
                term = Quotient(factor.coefficients(self.variable), {})
                summands.append(power * statistic(self._moments([term], order, work), work))
        except (Swollen, LimitError):
            return []
        long = sum(map(rough_length, summands)) > 2 * _MAX_FLAT_LENGTH
        return [] if long or len(summands) < 2 else summands
