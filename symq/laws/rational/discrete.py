"""A law on the integers with a rational PGF: a sum of geometric terms beyond its first values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.partial_fractions import PrincipalPart
from symq.algebra.derivation.quotients import Factor
from symq.algebra.nodes.index import POINT, Index
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import length
from symq.errors import LimitError
from symq.laws.base import DiscreteLaw
from symq.laws.rational.base import RationalLaw, with_common_factor

__all__ = ["RationalDiscreteLaw"]

_MAX_EXACT_ARGUMENT = 100_000
_MAX_CASES = 500
_MAX_REPEATED_TERMS = 5
_SERIES_TERMS = 8  # beyond the first values; further out, the closed form is the shorter
_SERIES_TERMS_IN_RATIONALS = 2_000


class RationalDiscreteLaw(RationalLaw, DiscreteLaw):
    def _factorial_moment(self, order: int) -> sympy.Expr:
        return self._rational.factorial_or_raw_moment(order)

    def _support(self) -> tuple[Any, Any]:
        terms = self._rational.terms
        lowest = min([0, *(term.shift for term in terms)])
        bounded = not any(term.factors for term in terms) and not self._rational.defect
        return lowest, self._last_irregular if bounded else sympy.oo

    def _pmf(self, k: sympy.Expr) -> sympy.Expr:
        return self._at("pmf", k)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._at("sf", x)

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._at("cdf", x)

    def _pmf_array(self, k: np.ndarray) -> np.ndarray:
        return self._array("pmf", k)

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        return self._array("sf", x)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        return self._array("cdf", x)

    @property
    def _last_irregular(self) -> int:
        """Beyond this value, the poles alone give the probabilities."""
        terms = self._rational.terms
        return max([-1, *(term.degree for term in terms)])

    def _at(self, name: str, k: sympy.Expr) -> sympy.Expr:
        field = self._rational.field
        if k.is_Integer:
            rationals = all(x.is_constant for x in self._coefficients())
            reach = _SERIES_TERMS_IN_RATIONALS if rationals and self._mode.exact else _SERIES_TERMS
            if k <= self._last_irregular + reach:
                return field.derive(lambda work: work.export(self._value(name, int(k), work)))
            if k > _MAX_EXACT_ARGUMENT and self._mode.exact:
                raise LimitError(
                    f"Exact probabilities are given up to {_MAX_EXACT_ARGUMENT:,}, not at {k}. "
                    f"Ask for {name}(k) at a symbol k, and give that to sq.evaluate."
                )
        return self._from_formula(name if not k.is_Integer else f"{name} far", k)

    def _array(self, name: str, k: np.ndarray) -> np.ndarray:
        values = np.empty(len(k))
        far = k > self._last_irregular + _SERIES_TERMS
        values[~far] = [self._mode.present(self._at(name, sympy.Integer(x))) for x in k[~far]]
        if far.any():
            values[far] = self._from_formula_array(f"{name} far", k[far])
        return values

    def _coefficients(self) -> list[RationalFunction]:
        terms = self._rational.terms
        below = (c for term in terms for factor in term.factors for c in factor.coefficients)
        return [self._rational.total, *below, *(c for term in terms for c in term.numerator[:50])]

    def _value(self, name: str, k: int, work: Field) -> RationalFunction:
        """The pmf, cdf or sf at one value, from the power series."""
        masses = []
        for position, term in enumerate(self._rational.terms):
            count = k - term.shift + 1
            if count > 0:
                series = self._once(("series", position, work.staged), list)
                if not term.factors:
                    series = term.numerator
                elif len(series) < count:
                    ahead = count if work.parameters else max(count, 2 * len(series))
                    series[:] = term.series(ahead, work)
                masses += series[count - 1 if name == "pmf" else 0 : count]
        value = work.sum(masses) / self._rational.total
        return 1 - value if name == "sf" else value

    def _formula(self, name: str, work: Field) -> sympy.Expr:
        """The formula for far values, or with cases for all values."""
        name, only_far, _ = name.partition(" far")
        # The tail sums have the generating function (1 - P(z))/(1 - z).
        extra = Factor([work.of(1), work.of(-1)]) if name == "sf" else None
        parts = self._rational.principal_parts(work, extra)
        if name == "sf":
            parts = [PrincipalPart(pole, [-x for x in weights]) for pole, weights in parts]
        constant = self._rational.defect if name == "sf" else work.of(0)
        if only_far:
            return _geometric_sum(parts, work) + work.export(constant)
        lowest, last = self._support()[0], max(-1, self._rational.whole.degree - (name == "sf"))
        values = [self._value(name, k, work) for k in range(lowest, last + 1)]
        unit, scale = work.of(1), sympy.S.One
        if name == "pmf" and values and _is_worth_a_name(values[0], work):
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


def _cases(values: Sequence[RationalFunction], lowest: int, work: Field) -> list[tuple[Any, Any]]:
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
