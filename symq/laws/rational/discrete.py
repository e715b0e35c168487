"""A law on the integers with a rational PGF: a sum of geometric terms beyond its first values."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.partial_fractions import PrincipalPart
from symq.algebra.derivation.quotients import Factor
from symq.algebra.nodes.index import POINT, Index
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import length
from symq.errors import LimitError
from symq.laws.basics.values import Kind
from symq.laws.interface import Support
from symq.laws.rational.base import RationalLaw, with_common_factor

__all__ = ["RationalDiscreteLaw"]

_MAX_EXACT_ARGUMENT = 100_000
_MAX_CASES = 500
_MAX_REPEATED_TERMS = 5
_SERIES_TERMS = 8  # beyond the first values; further out, the closed form is the shorter
_SERIES_TERMS_IN_RATIONALS = 2_000
_Case = tuple[sympy.Expr, Boolean]


class RationalDiscreteLaw(RationalLaw):
    discrete = True

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return self.rational.factorial_or_raw_moment(order)

    def support(self) -> Support:
        terms = self.rational.terms
        lowest = min([0, *(term.shift for term in terms)])
        bounded = not any(term.factors for term in terms) and not self.rational.defect
        return lowest, self._last_irregular if bounded else sympy.oo

    @property
    def _last_irregular(self) -> int:
        """Beyond this value, the poles alone give the probabilities."""
        terms = self.rational.terms
        return max([-1, *(term.degree for term in terms)])

    def _at(self, kind: Kind, k: sympy.Expr) -> sympy.Expr:
        field = self.rational.field
        if k.is_Integer:
            rationals = all(x.is_constant for x in self._coefficients())
            reach = _SERIES_TERMS_IN_RATIONALS if rationals and self.mode.exact else _SERIES_TERMS
            if k <= self._last_irregular + reach:
                return field.derive(lambda work: work.export(self._value(kind, int(k), work)))
            if k > _MAX_EXACT_ARGUMENT and self.mode.exact:
                raise LimitError(
                    f"Exact probabilities are given up to {_MAX_EXACT_ARGUMENT:,}, not at {k}. "
                    f"Ask for {kind}(k) at a symbol k, and give that to sq.evaluate."
                )
        return self._from_formula(kind if not k.is_Integer else f"{kind} far", k)

    def _on_array(self, kind: Kind, k: np.ndarray) -> np.ndarray:
        values = np.empty(len(k))
        far = k > self._last_irregular + _SERIES_TERMS
        values[~far] = [self.mode.present(self._at(kind, sympy.Integer(x))) for x in k[~far]]
        if far.any():
            values[far] = self._from_formula_array(f"{kind} far", k[far])
        return values

    def _coefficients(self) -> list[RationalFunction]:
        terms = self.rational.terms
        below = (c for term in terms for factor in term.factors for c in factor.coefficients)
        return [self.rational.total, *below, *(c for term in terms for c in term.numerator[:50])]

    def _value(self, kind: str, k: int, work: Field) -> RationalFunction:
        """The pmf, cdf or sf at one value, from the power series."""
        masses = []
        for position, term in enumerate(self.rational.terms):
            count = k - term.shift + 1
            if count > 0:
                series: list[RationalFunction] = self.once(("series", position, work.staged), list)
                if not term.factors:
                    series = list(term.numerator)
                elif len(series) < count:
                    ahead = count if work.parameters else max(count, 2 * len(series))
                    series[:] = term.series(ahead, work)
                masses += series[count - 1 if kind == "pmf" else 0 : count]
        value = work.sum(masses) / self.rational.total
        return 1 - value if kind == "sf" else value

    def _formula(self, kind: str, work: Field) -> sympy.Expr:
        """The formula for far values, or with cases for all values."""
        kind, only_far, _ = kind.partition(" far")
        # The tail sums have the generating function (1 - P(z))/(1 - z).
        extra = Factor([work.of(1), work.of(-1)]) if kind == "sf" else None
        parts = self.rational.principal_parts(work, extra)
        if kind == "sf":
            parts = [PrincipalPart(pole, [-x for x in weights]) for pole, weights in parts]
        constant = self.rational.defect if kind == "sf" else work.of(0)
        if only_far:
            return _geometric_sum(parts, work) + work.export(constant)
        lowest, last = self.support()[0], max(-1, self.rational.whole.degree - (kind == "sf"))
        values = [self._value(kind, k, work) for k in range(lowest, last + 1)]
        unit, scale = work.of(1), sympy.S.One
        if kind == "pmf" and values and _is_worth_a_name(values[0], work):
            unit, scale = values[0], work.alias("C", values[0])
            parts = [PrincipalPart(pole, [x / unit for x in weights]) for pole, weights in parts]
        far = scale * _geometric_sum(parts, work) + work.export(constant)
        cases = [(scale * x, at) for x, at in _cases([x / unit for x in values], lowest, work)]
        return sympy.Piecewise(*cases, (far, True), evaluate=False) if cases else far


def _is_worth_a_name(first: RationalFunction, work: Field) -> bool:
    """Papers give each probability as a multiple of the first, if that has a long denominator."""
    flat = not work.staged and all(generator.is_Symbol for generator in first.degrees())
    return flat and len(first.denominator) > _MAX_REPEATED_TERMS


def _geometric_sum(parts: Sequence[PrincipalPart], work: Field) -> sympy.Expr:
    k = work.of(POINT)
    terms = []
    for pole, weights in parts:
        polynomial, binomial = work.of(0), work.of(1)
        for j, weight in enumerate(weights):
            polynomial += weight * binomial
            binomial *= (k + j + 1) / (j + 1)
        terms.append((polynomial, 1 / pole))
    work.plan([value for term in terms for value in term])
    return with_common_factor([_geometric(*term, work) for term in terms])


def _geometric(
    coefficient: RationalFunction, ratio: RationalFunction, work: Field
) -> tuple[sympy.Expr, sympy.Expr]:
    """coefficient * ratio^k, with the exponent k - 1 or k + 1 where that is shorter."""
    base = work.export(ratio)
    forms = [(work.export(coefficient), base**POINT)]
    if not work.staged and base.free_symbols and coefficient.size <= 60:
        forms += [(work.export(coefficient * ratio**i), base ** (POINT - i)) for i in (1, -1)]
    return min(forms, key=lambda form: length(form[0]) + length(form[1]) / 2)


def _cases(values: Sequence[RationalFunction], lowest: int, work: Field) -> list[_Case]:
    """A case for each value, but one for a whole run of values in geometric progression."""
    cases, start = [], 0
    while start < len(values):
        end, first = start + 1, values[start]
        ratio = values[end] / first if first and end < len(values) else first * 0 + 1
        while end < len(values) and work.region.is_zero(values[end] - ratio * values[end - 1]):
            end += 1
        if end - start >= 3 and ratio:
            value = sympy.Mul(*_geometric(first / ratio ** (lowest + start), ratio, work))
            cases.append((value, sympy.LessThan(POINT, lowest + end - 1, evaluate=False)))
        else:
            end = start + 1
            cases.append((work.export(first), sympy.Eq(Index(POINT), lowest + start)))
        if len(cases) > _MAX_CASES:
            raise LimitError(
                f"A formula for all values would have over {_MAX_CASES} cases. "
                "Give whole numbers as the argument."
            )
        start = end
    return cases
