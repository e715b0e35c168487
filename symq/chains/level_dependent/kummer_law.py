"""Laws whose PGF is rational but for Kummer functions, and the shape of their formulas."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import sympy
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.interface import Change
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length, rough_length, shaped
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.symbols import sorted_parameters, z
from symq.laws.basics.values import Kind, Raw
from symq.laws.transforms.transform_law import PgfLaw
from symq.numerics.evaluation.mode import Mode
from symq.solvers.level_dependent.kummer_series import (
    coefficient,
    expansion,
    functions_in,
    in_moments,
)

__all__ = ["KummerLaw", "coefficient_of", "shortest", "value_at_point", "written"]

_TERM_BY_TERM = 6
_MOST_TERMS = 40
_FLAT_ORDERS = 4
_MAX_COMPARED = 150  # terms
_NAME_COST = 2
_COMPLEMENT_COST = 8


class KummerLaw(PgfLaw):
    """The law whose PGF is a multiple of ``function``, as in `kummer_series`."""

    def __init__(
        self, function: RationalFunction, field: Field, valid: Boolean, mode: Mode
    ) -> None:
        self._function, self._field = function, field
        work = field.fresh()
        poles, (total,) = expansion(function, sympy.S.One, 1, work)
        if work.region.is_zero(total) or not all(map(work.region.is_zero, poles)):
            raise ModelError("The condition has probability 0, so it gives no law. Widen it.")
        total = value_at_point(function, sympy.S.One, work, True)
        formula = written(in_moments(function) / total, z, work)
        super().__init__(formula, mode, None, valid)

    def _changed(self, change: Change, mode: Mode, moment: object) -> "KummerLaw":
        valid = change(self.valid)
        law = _law_of(change(self._function.to_sympy()), valid, mode)
        law.signed = self.signed
        return law

    def _combination(self, weights: list[int], work: Field, staged: bool) -> RationalFunction:
        """The weighted sum of the factorial moments of orders 0, 1, ..."""
        if not staged and len(weights) > _FLAT_ORDERS + 1 and work.parameters:
            raise LimitError
        series = expansion(self._function, sympy.S.One, len(weights), work, staged).series
        terms = (w * math.factorial(k) * series[k] for k, w in enumerate(weights))
        value = sum(terms, work.of(0)) / series[0]
        return in_moments(value) if staged else value

    def _moment(self, order: int) -> sympy.Expr:
        weights = [int(stirling(order, k)) for k in range(order + 1)]
        return shortest(partial(self._combination, weights), self._field)

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return shortest(partial(self._combination, [0] * order + [1]), self._field)

    def _variance(self) -> sympy.Expr:
        def value(work: Field, staged: bool) -> RationalFunction:
            mean = self._combination([0, 1], work, staged)
            return self._combination([0, 1, 1], work, staged) - mean**2

        plain, whole = self.raw_moment(2) - self.raw_moment(1) ** 2, shortest(value, self._field)
        return whole if whole.is_number else min(whole, plain, key=length)

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        if not functions_in(self._function):
            return super()._at(kind, x)
        if x.is_Integer and not self.mode.exact:
            return self._number(kind, int(x))
        function, work = self._function, self._field.fresh()
        total, rest = value_at_point(function, sympy.S.One, work, False), 1 - work.of(z)
        series = {"pmf": function, "cdf": function / rest, "sf": (total - function) / rest}[kind]
        return coefficient_of(series, function, x, self._field)

    def _is_polynomial(self) -> bool:
        return not functions_in(self._function) and super()._is_polynomial()

    def divided_by(self, base: sympy.Expr, valid: Boolean, mode: Mode) -> "KummerLaw | None":
        """The extra part over a law with a rational PGF."""
        if not base.is_rational_function(z):
            return None
        extra = _law_of(self._function.to_sympy() / base, valid, mode)
        extra.signed = extra._ends_negative()
        return extra

    def _ends_negative(self) -> bool:
        """Whether the far coefficients are negative at a sample point.

        The terms f(k) fall ever faster. So with no pole, the highest power before F(z) decides.
        """
        function = self._function
        nodes, (top, bottom) = functions_in(function), function.as_fraction()
        if len(nodes) != 1 or nodes[0].rates[-1] == 0:
            return False
        factors = (factor.coefficients(z) for factor, _ in bottom.factor()[1])
        if any(len(c) > 2 or (len(c) == 2 and c[0] and c[0] + c[1]) for c in factors):
            return False
        leading = top.derivative(nodes[0]).coefficients(z)[-1] / bottom.coefficients(z)[-1]
        leading /= value_at_point(self._function, sympy.S.One, self._field.fresh(), False)
        return any(point.sign(leading) < 0 for point in self._field.region.points)


def _law_of(function: sympy.Expr, valid: Boolean, mode: Mode) -> KummerLaw:
    field = Field(Region.where(valid), sorted_parameters(function.free_symbols - {z}))
    field.labels.reserve(function)
    return KummerLaw(field.of(function), field, valid, mode)


def value_at_point(
    function: RationalFunction, point: sympy.Expr, work: Field, staged: bool
) -> RationalFunction:
    value = function if point == z else expansion(function, point, 1, work, staged).series[0]
    return in_moments(value) if staged else value


def shortest(value: Callable[[Field, bool], RationalFunction], field: Field) -> sympy.Expr:
    """``value(work, staged)`` in the shorter of its two forms."""

    def derivation(work: Field) -> sympy.Expr:
        def exported(x: RationalFunction) -> sympy.Expr:
            return sympy.S.Zero if work.region.is_zero(x) else work.export(x.trimmed())

        if not work.parameters:
            return exported(value(work, False))
        best = value(work, True)
        if best.size > _MAX_COMPARED:
            return exported(best)
        with suppress(LimitError):
            if rough_length(flat := value(work, False)) <= rough_length(best) + _NAME_COST:
                best = flat
        if rough_length(1 - best) + _COMPLEMENT_COST < rough_length(best):
            return 1 - exported(1 - best)
        return exported(best)

    return field.derive(derivation)


def coefficient_of(
    function: RationalFunction, whole: RationalFunction, k: sympy.Expr, field: Field
) -> sympy.Expr:
    """The coefficient of z^k, at a whole number or a symbol, over the value of ``whole`` at 1."""

    def listed(k: int, work: Field, staged: bool) -> RationalFunction:
        given = in_moments(function) if staged else function
        value = expansion(given, sympy.S.Zero, k + 1, work, True).series[-1]
        return value / value_at_point(whole, sympy.S.One, work, staged)

    plain = not any(node.orders[0] for node in functions_in(function))
    factors = function.as_fraction()[1].factor()[1]
    rootless = all(factor.degrees().get(z, 0) < 2 for factor, _ in factors)
    if k.is_Integer and k < (_TERM_BY_TERM if plain and rootless else _MOST_TERMS):
        return shortest(partial(listed, int(k)), field)
    if not plain:
        raise NoClosedForm(
            "With a weight that grows with the level, probabilities have formulas only below "
            f"{_MOST_TERMS}. Give each parameter a value and call solve(exact=False)."
        )
    work, staged = field.fresh(), bool(field.parameters)
    scale = work.export(1 / value_at_point(whole, sympy.S.One, work, staged))
    given = in_moments(function) if staged else function
    formula, first = field.derive(partial(coefficient, given, k))
    if k.is_Integer:
        return scale * formula if k >= first else shortest(partial(listed, int(k)), field)
    low = expansion(function, sympy.S.Zero, first, work).series
    while low and work.region.is_zero(low[-1] - work.of(formula.xreplace({k: len(low) - 1}))):
        low = low[:-1]
    cases = ((shortest(partial(listed, j), field), sympy.Eq(k, j)) for j in range(len(low)))
    return sympy.Piecewise(*cases, (scale * formula, True))


def written(function: RationalFunction, variable: sympy.Symbol, field: Field) -> sympy.Expr:
    """A constant times a fraction, in which each Kummer function of the variable stands once."""
    constant, factors = function.factor()
    scale, varying = field.of(constant), field.of(1)
    for factor, power in factors:
        if any(generator.has(variable) for generator in factor.degrees()):
            varying *= factor**power
        else:
            scale *= factor**power
    top, bottom = varying.as_fraction()
    sign, flip = field.region.sign(bottom) or 1, field.region.sign(scale) or 1
    top, terms = sign * flip * top, []
    for node in functions_in(top, variable):
        if top.degrees().get(node) == 1:
            terms.append(shaped(top.derivative(node), field.region) * node)
            top = top.substitute(node, 0)
    above = sympy.Add(*terms, shaped(top, field.region))
    return field.export((flip * scale).trimmed()) * above / shaped(sign * bottom, field.region)
