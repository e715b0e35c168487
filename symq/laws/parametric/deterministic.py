"""A constant, and a law moved by a constant."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import sympy

from symq.algebra.atoms import Abstract, Concrete
from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.inputs.symbols import s, z
from symq.inputs.values import Given, Substitution
from symq.laws.basics.arguments import not_negative, shown
from symq.laws.basics.phases import Phases, in_series, stages_in_series
from symq.laws.basics.values import Kind, Raw, combination, exactly_near, is_inexact
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.laws.parametric.base import Parametric
from symq.numerics.evaluation.mode import Mode

__all__ = ["Constant", "Shifted", "deterministic", "fixed_count", "shifted"]


def deterministic(value: Value) -> "Constant":
    exact = not_negative(value, "value")
    return Constant(exact).built_by(deterministic, Mode.of([value]), exact)


def fixed_count(value: Value) -> "Constant":
    """A whole number, as a law on the integers."""
    exact = not_negative(value, "value")
    law = Constant(exact).built_by(fixed_count, Mode.of([value]), exact)
    law.discrete, law.family = True, ""
    return law


class Constant(Parametric):
    def __init__(self, value: sympy.Expr) -> None:
        self.value = value

    def support(self) -> Support:
        return self.value, self.value

    def _moment(self, order: int) -> sympy.Expr:
        return self.value**order

    def transform(self) -> sympy.Expr:
        return z**self.value if self.discrete else sympy.exp(-self.value * s)

    def phases(self) -> Phases | None:
        has_phases = self.discrete and self.value != 0
        return stages_in_series(self.value, sympy.S.One, True) if has_phases else None

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr:
        if kind in ("cdf", "sf"):
            return sympy.Piecewise((int(kind == "sf"), x < self.value), (int(kind == "cdf"), True))
        return sympy.Piecewise((int(self.discrete), sympy.Eq(x, self.value)), (0, True))

    def _quantile(self, q: sympy.Expr) -> sympy.Expr:
        return self.value

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return np.full(count, float(self.value))

    def __repr__(self) -> str:
        return f"Deterministic({self.value})" if self.discrete else super().__repr__()


class Shifted(Distribution):
    """A law plus a constant."""

    def __init__(self, law: Distribution, shift: sympy.Expr) -> None:
        self.law, self.shift, self.mode = law, shift, law.mode
        self.signed, self.any_mode, self.discrete = law.signed, law.any_mode, law.discrete

    def in_mode(self, mode: Mode) -> Distribution:
        return type(self)(self.law.in_mode(mode), self.shift)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return {*self.law.parameters, *self.shift.free_symbols}

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        law = self.law.subs(values)
        return shifted(law, self.shift.xreplace(exact)).made_from(law).in_mode(mode)

    def _specialize(self, laws: Mapping[Abstract, Concrete]) -> Distribution:
        return type(self)(self.law.specialized(laws), self.shift)

    def support(self) -> Support:
        low, high = self.law.support()
        return low + self.shift, high + self.shift

    def at_infinity(self, kind: Kind) -> Raw:
        return self.law.at_infinity(kind)

    def is_bounded(self) -> bool:
        return self.law.is_bounded()

    def _moment(self, order: int) -> Raw:
        weights = [math.comb(order, j) * self.shift ** (order - j) for j in range(order + 1)]
        return combination(weights, [self.law.raw_moment(j) for j in range(order + 1)])

    def _factorial_moment(self, order: int) -> Raw:
        weights = [math.comb(order, j) * sympy.ff(self.shift, order - j) for j in range(order + 1)]
        return combination(weights, [self.law.raw_factorial_moment(j) for j in range(order + 1)])

    def phases(self) -> Phases | None:
        wait = (
            fixed_count(self.shift).phases() if self.discrete and self.shift.is_positive else None
        )
        inner = wait and self.law.phases()
        return in_series(wait, inner) if wait and inner else None

    def _variance(self) -> Raw:
        return self.law.raw_variance()

    def _factor(self, point: sympy.Expr) -> sympy.Expr:
        return point**self.shift if self.discrete else sympy.exp(-self.shift * point)

    def transform(self) -> sympy.Expr | None:
        inner = self.law.transform()
        return None if inner is None else self._factor(self.variable) * inner

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if self.any_mode or point.free_symbols:
            return None
        return self._factor(point) * self.law.raw_transform(point)

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        value = self.law.raw_value(kind, x - self.shift)
        if (x - self.shift).is_number or (self.discrete and not x.is_number):
            return value
        return sympy.Piecewise((int(kind == "sf"), x < self.shift), (value, True))

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        shift = int(self.shift) if self.discrete else float(self.shift)
        values = self.law.probability(kind, x - shift)
        edges = [float(edge) for edge in self.support()]
        return values if self.discrete else exactly_near(edges, partial(self._at, kind), x, values)

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        value = self.law.raw_quantile(q)
        rounded = is_inexact(value) and self.in_doubles()
        return value + (float(self.shift) if rounded else self.shift)

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self.law.raw_draws(count, generator) + float(self.shift)

    def __repr__(self) -> str:
        return f"{self.law!r} + {shown(self.shift, self.mode)}"


def shifted(law: Distribution, shift: sympy.Expr) -> Distribution:
    """The law plus a constant, which is whole if the law is on the integers."""
    if isinstance(law, Shifted):
        return shifted(law.law, law.shift + shift)
    if isinstance(law, Constant) and not (law.value + shift).is_negative:
        return (fixed_count if law.discrete else deterministic)(law.value + shift).in_mode(law.mode)
    if shift == 0:
        return law
    if not law.discrete and (law.support()[0] + shift).is_negative:
        raise ModelError(f"Adding {shift} would make {law!r} negative. Laws of times start at 0.")
    return Shifted(law, shift)
