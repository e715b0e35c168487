"""Sums and mixtures of laws that are not all of phase type."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.core.logic import fuzzy_and

from symq.errors import LimitError
from symq.inputs.numbers import to_exact
from symq.inputs.values import Given
from symq.laws.arguments import exact_values, mode_after, shown
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.laws.by_name import ByName
from symq.laws.convolution import convolved
from symq.laws.families.deterministic import MaybeWhole
from symq.laws.phases import Phases, one_of
from symq.laws.pointwise import combination, raw_value
from symq.laws.quantiles import Spread, edges_near, spread_of
from symq.laws.transforms.transform_law import law_from_transform
from symq.numerics.evaluation.mode import Mode

__all__ = ["ConstantMixture", "CountMixture", "CountSum", "TimeMixture", "TimeSum"]

_MAX_CONVOLVED = 1_000_000


def _weighted(weights: Sequence[Any], values: Sequence[Any]) -> Any:
    """A sum of terms that are not negative, so that any infinite one decides."""
    terms = [(w, value) for w, value in zip(weights, values, strict=True) if w != 0]
    if any(x in (math.inf, sympy.oo) for term in terms for x in term):
        return sympy.oo
    return combination(*zip(*terms, strict=True)) if terms else sympy.S.Zero


class _Composite(ByName):
    def __init__(self, laws: Sequence[Law], weights: Sequence[sympy.Expr], mode: Mode) -> None:
        self._laws = [law._in_mode(mode) for law in laws]
        self._weights, self._mode = list(weights), mode
        self._any_mode = all(law._any_mode for law in laws)
        self.signed = any(law.signed for law in laws)
        self.parameters  # noqa: B018 (two symbols with one name are refused here)

    def _in_mode(self, mode: Mode) -> Law:
        return type(self)(self._laws, self._weights, mode) if self._any_mode else self

    def _symbols(self) -> Iterable[sympy.Symbol]:
        inner = [symbol for law in self._laws for symbol in law.parameters]
        return [*inner, *sympy.Tuple(*self._weights).free_symbols]

    def _substitute(self, values: Given) -> Law:
        from symq.laws.combine import add, mixture

        laws = [
            law.subs({x: values[x] for x in law.parameters if x in values}) for law in self._laws
        ]
        weights = [weight.xreplace(exact_values(values)) for weight in self._weights]
        law = mixture(weights, laws) if weights else add(*laws)
        return law._in_mode(mode_after(values, self.parameters))

    def _specialize(self, laws: Mapping[Any, Any]) -> Law:
        return type(self)([law._specialize(laws) for law in self._laws], self._weights, self._mode)

    def _is_bounded(self) -> bool:
        return all(law._is_bounded() for law in self._laws)

    def _transforms(self) -> list[sympy.Expr] | None:
        transforms = [law._transform() for law in self._laws]
        return None if any(transform is None for transform in transforms) else transforms


class _Sum(_Composite):
    """The sum of two independent laws."""

    def _support(self) -> tuple[Any, Any]:
        (a, b), (c, d) = (law._support() for law in self._laws)
        return a + c, b + d

    def _at_infinity(self, name: str) -> Any:
        first, second = self._laws
        rest = first._at_infinity("cdf") * second._at_infinity(name)
        return rest if name == "cdf" else rest + first._at_infinity("sf")

    def _convolved(self, order: int, kind: str) -> Any:
        first, second = (getattr(law, kind) for law in self._laws)
        weights = [math.comb(order, j) * first(j) for j in range(order + 1)]
        return _weighted(weights, [second(order - j) for j in range(order + 1)])

    def _moment(self, order: int) -> Any:
        return self._convolved(order, "_raw_moment")

    def _variance(self) -> Any:
        return _weighted([1, 1], [law._raw_variance() for law in self._laws])

    def _transform(self) -> sympy.Expr | None:
        transforms = self._transforms()
        return None if transforms is None else sympy.Mul(*transforms)

    def _transform_at(self, point: sympy.Expr) -> Any:
        return math.prod(law._transform_at(point) for law in self._laws)

    def _joint(self, name: str) -> Any:
        """The same law, by its transform."""
        if (transform := self._transform()) is None:
            raise self._no_formula(name)
        options: Any = {"support": self._support(), "signed": self.signed}
        return self._once(
            "joint", lambda: law_from_transform(transform, self._variable, self._mode, **options)
        )

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self._laws[0]._rvs(count, generator) + self._laws[1]._rvs(count, generator)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._laws))


class CountSum(_Sum, DiscreteLaw):
    """Its probabilities are convolutions, in which nothing is subtracted."""

    def _factorial_moment(self, order: int) -> Any:
        return self._convolved(order, "_raw_factorial_moment")

    def _at(self, name: str, x: sympy.Expr) -> Any:
        first, second = self._laws
        last = x - second._support()[0]
        low = first._support()[0]
        if not (last - low).is_Integer:
            return getattr(self._joint(name), f"_{name}")(x)
        _check_length(last - low)
        values = [low + j for j in range(last - low + 1)]
        weights = [raw_value(first, "pmf", j) for j in values]
        rest = [raw_value(second, name, x - j) for j in values]
        return _weighted([*weights, int(name == "sf")], [*rest, raw_value(first, "sf", last)])

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        laws: list[Any] = self._laws
        lows = [int(law._support()[0]) for law in laws]
        steps = x - sum(lows)
        _check_length(steps.max())
        span = np.arange(steps.max() + 1)
        masses, rest = laws[0].pmf(lows[0] + span), getattr(laws[1], name)(lows[1] + span)
        values = np.array([masses[: n + 1] @ rest[n::-1] for n in steps])
        return values + (laws[0].sf(lows[0] + steps) if name == "sf" else 0)


def _check_length(length: int) -> None:
    if length > _MAX_CONVOLVED:
        raise LimitError(
            f"A sum is convolved over {_MAX_CONVOLVED:,} values at most. Ask for less."
        )


class TimeSum(_Sum, ContinuousLaw):
    """Its probabilities come from the product of the transforms; without one, by quadrature."""

    def _needs_quadrature(self) -> bool:
        return self._in_doubles() and self._transform() is None

    def _at(self, name: str, x: sympy.Expr) -> Any:
        if x.is_number and self._needs_quadrature():
            return self._by_quadrature(name, float(x))
        return getattr(self._joint(name), f"_{name}")(x)

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        if self._needs_quadrature():
            return np.array([self._by_quadrature(name, point) for point in x])
        return getattr(self._joint(name), f"_{name}_array")(x)

    def _ppf(self, q: sympy.Expr) -> Any:
        return super()._ppf(q) if self._transform() is None else self._joint("quantiles")._ppf(q)

    def _by_quadrature(self, name: str, t: float) -> float:
        first, second = sorted(self._laws, key=lambda law: law._any_mode)
        for mixed, other in ((first, second), (second, first)):
            if isinstance(mixed, TimeMixture):  # part by part, as each may start with an atom
                values = [getattr(part + other, name)(t) for part in mixed._laws]
                return float(np.array(mixed._weights, dtype=float) @ np.array(values, dtype=float))
        return convolved(first, second, name, t, plain=not isinstance(first, _Composite))


class _Mixture(_Composite):
    def _support(self) -> tuple[Any, Any]:
        lows, highs = zip(*(law._support() for law in self._laws), strict=True)
        return sympy.Min(*lows), sympy.Max(*highs)

    def _at_infinity(self, name: str) -> Any:
        if all(law._at_infinity("sf") == 0 for law in self._laws):
            return super()._at_infinity(name)
        return self._mixed(law._at_infinity(name) for law in self._laws)

    def _mixed(self, values: Iterable[Any]) -> Any:
        return _weighted(self._weights, list(values))

    def _moment(self, order: int) -> Any:
        return self._mixed(law._raw_moment(order) for law in self._laws)

    def _variance(self) -> Any:
        if (mean := self._raw_moment(1)) in (math.inf, sympy.oo):
            return mean
        return self._mixed(x._raw_variance() + (x._raw_moment(1) - mean) ** 2 for x in self._laws)

    def _transform(self) -> sympy.Expr | None:
        transforms = self._transforms()
        if transforms is None:
            return None
        return sympy.Add(*(w * part for w, part in zip(self._weights, transforms, strict=True)))

    def _transform_at(self, point: sympy.Expr) -> Any:
        values = (law._transform_at(point) for law in self._laws)
        return sympy.Add(*(w * part for w, part in zip(self._weights, values, strict=True)))

    def _at(self, name: str, x: sympy.Expr) -> Any:
        pairs = zip(self._weights, self._laws, strict=True)
        return sympy.Add(*(weight * self._within(law, name, x) for weight, law in pairs))

    def _edges(self, x: Fraction) -> list[Fraction]:
        return [edge for law in self._laws for edge in edges_near(law, x)]

    def _spread(self) -> Spread:
        weights = np.array(self._weights, dtype=float)
        means, scvs, units = np.array([spread_of(law) for law in self._laws]).T
        if not 0 < (mean := weights @ means) < math.inf:
            sizes = np.where((means > 0) & (means < math.inf), means, units)
            return Spread(mean, unit=math.exp(weights @ np.log(sizes)))
        taken = means != 0
        return Spread(mean, weights[taken] @ ((1 + scvs[taken]) * (means[taken] / mean) ** 2) - 1)

    def _within(self, law: Law, name: str, x: sympy.Expr) -> Any:
        """A part's value. Its formula may hold only from its own least value on."""
        value, low = raw_value(law, name, x), law._support()[0]
        if x.is_number or not self._discrete or low == self._support()[0]:
            return value
        return sympy.Piecewise((int(name == "sf"), x < low), (value, True))

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        values = np.array([getattr(law, name)(x) for law in self._laws])
        return np.array(self._weights, dtype=float) @ values

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        chosen = generator.choice(len(self._laws), count, p=np.array(self._weights, dtype=float))
        draws = np.empty(count)
        for index, law in enumerate(self._laws):
            draws[chosen == index] = law.rvs(int((chosen == index).sum()), generator)
        return draws

    def __repr__(self) -> str:
        return f"mixture({shown([to_exact(w) for w in self._weights], self._mode)}, {self._laws})"


class CountMixture(_Mixture, DiscreteLaw):
    def _factorial_moment(self, order: int) -> Any:
        laws: list[Any] = self._laws
        return self._mixed(law._raw_factorial_moment(order) for law in laws)

    def _phases(self) -> Phases | None:
        phases: list[Any] = [law._phases() for law in self._laws]
        return one_of(self._weights, phases) if all(phases) else None


class TimeMixture(_Mixture, ContinuousLaw):
    """A mixture on the half-line."""


class ConstantMixture(TimeMixture, MaybeWhole):
    """A mixture of constants, or of such mixtures."""

    _laws: list[Any]

    def _is_whole(self) -> bool | None:
        return fuzzy_and(law._is_whole() for law in self._laws)

    def _counted(self) -> CountMixture:
        return CountMixture([law._counted() for law in self._laws], self._weights, self._mode)
