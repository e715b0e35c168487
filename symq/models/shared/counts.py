"""Laws on the integers from unscaled generating functions, with moments as short as can be had."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import sympy

from symq.algebra.derivation.steps import solve_constants
from symq.algebra.forms.naming import named
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length, tidy
from symq.algebra.series.taylor import moments
from symq.inputs.numbers import Value
from symq.inputs.spelling import free_label
from symq.inputs.symbols import z
from symq.inputs.values import Substitution
from symq.laws.basics.values import Raw, difference, present
from symq.laws.dispatch import Distribution
from symq.laws.public import Law, distribution_of, law_of
from symq.laws.transforms.transform_law import PgfLaw
from symq.models.shared.base import Model
from symq.models.shared.measures import Measures
from symq.numerics.evaluation.mode import Mode, Result

__all__ = ["CountMeasures", "Product", "total"]

_MAX_CLOSED_POWER = 12

_Moment = Callable[[int], Raw]
Product = list[sympy.Expr]
"""The generating functions of independent summands."""


class CountMeasures(Measures):
    """Measures that are derived as generating functions in ``sq.z``, up to a constant factor."""

    def __init__(self, model: Model, mode: Mode) -> None:
        super().__init__(model, mode)
        self._valid = model.stability

    def _mass(self, counts: sympy.Expr, variable: sympy.Symbol = z) -> sympy.Expr:
        """The limit at z = 1, or s = 0. That is a branch point if a law has a heavy tail."""
        return moments(counts, variable, 0, self._valid)[0]

    def _constant(self, counts: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
        """The value of an unknown constant at which the counts have no pole at 1."""
        unknown = sympy.Dummy("constant")
        residue = self._mass(counts(unknown) * (1 - z))
        return solve_constants([residue], [unknown], self._valid)[unknown]

    def _value(self, value: sympy.Expr) -> Result:
        return present(self._mode, self._mass(value))

    def _short(self, counts: sympy.Expr) -> sympy.Expr:
        return tidy(counts) if self._mode.exact else counts

    def _law(self, counts: sympy.Expr, least: Value = 0, moment: _Moment | None = None) -> Law:
        """The law that these counts are in proportion to. No value is below ``least``."""
        return self._given(counts / self._mass(counts), least, moment)

    def _sum(self, product: Product, least: Value = 0) -> Law:
        """The same for an independent sum, whose moments come from those of its parts."""
        parts = [self._law(counts) for counts in product]
        law = self._law(sympy.Mul(*product), least, partial(_of_sum, parts))
        distribution_of(law).summands = [*map(distribution_of, parts)]
        return law

    def _mixture(self, products: list[Product], label: str, least: Value = 0) -> Law:
        """The same for a mixture of two sums. The weight of the first has this name in formulas."""
        whole, first = self._law(total(products), least), self._mass(sympy.Mul(*products[0]))
        if first == 0 or not whole.parameters:
            return whole
        share = RationalFunction.of(first / self._mass(total(products)))
        weight = named(share, Region.where(self._valid), free_label(label, self._model.parameters))
        moment = partial(_of_mixture, whole, weight, [*map(self._sum, products)])
        return self._law(total(products), least, moment)

    def _with_mean(
        self, pgf: sympy.Expr, least: Value, mean: sympy.Expr, names: Substitution
    ) -> Law:
        """The law with this PGF and mean. In its other moments, some values get other names."""
        moment = partial(_with_names, self._given(pgf), self._mass(mean), names)
        return self._given(pgf, least, moment)

    def _given(self, transform: sympy.Expr, least: Value = 0, moment: _Moment | None = None) -> Law:
        return law_of(_Counts(transform, self._mode, moment, self._valid, (least, sympy.oo)))


class _Counts(PgfLaw):
    def _closed(self) -> Distribution | None:
        """The closed form, unless a high degree makes partial fractions slower than the series."""
        powers = (x.exp for x in self._formula.atoms(sympy.Pow) if x.base.has(z))
        too_long = any(x.is_Integer and abs(x) > _MAX_CLOSED_POWER for x in powers)
        return None if too_long else super()._closed()

    def _variance(self) -> Raw:
        if (second := self.raw_moment(2)) is sympy.oo:
            return second
        variance = difference(self.mode, second, self.raw_moment(1) ** 2)
        # With numbers for all parameters, it is a rational function of a root or two.
        is_short = self.mode.exact and not self.parameters
        return tidy(variance) if is_short else variance


def total(products: list[Product]) -> sympy.Expr:
    return sympy.Add(*(sympy.Mul(*product) for product in products))


def _of_sum(parts: Sequence[Law], order: int) -> sympy.Expr:
    first, *rest = parts
    if any(distribution_of(part).raw_moment(order) is sympy.oo for part in parts):
        return sympy.oo
    if not rest:
        return distribution_of(first).raw_moment(order)
    terms = (
        math.comb(order, j) * distribution_of(first).raw_moment(j) * _of_sum(rest, order - j)
        for j in range(order + 1)
    )
    return sympy.Add(*terms)


def _of_mixture(whole: Law, weight: sympy.Expr, parts: Sequence[Law], order: int) -> sympy.Expr:
    flat = distribution_of(whole).raw_moment(order)
    if flat is sympy.oo:
        return flat
    first, second = (distribution_of(part).raw_moment(order) for part in parts)
    mixed = weight * first + (1 - weight) * second
    return min(flat, mixed, key=length)


def _with_names(law: Law, mean: sympy.Expr, names: Substitution, order: int) -> sympy.Expr:
    if order == 1:
        return mean
    return tidy(sympy.S(distribution_of(law).raw_moment(order)).xreplace(names))
