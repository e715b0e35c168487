"""A constant, and a law moved by a constant."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.symbols import s, z
from symq.inputs.values import Given
from symq.laws.arguments import exact_values, mode_after, not_negative, shown
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.laws.by_name import ByName
from symq.laws.families.parametric import Parametric
from symq.laws.phases import Phases, in_series, stages_in_series
from symq.laws.pointwise import combination, exactly_near, is_inexact, raw_value
from symq.numerics.evaluation.mode import Mode

__all__ = ["Deterministic", "FixedCount", "MaybeWhole", "Shifted", "shifted"]


class _Constant(Parametric):
    def __init__(self, value: Any) -> None:
        self._value = not_negative(value, "value")
        self._settle(Mode.of([value]), self._value)

    def _support(self) -> tuple[Any, Any]:
        return self._value, self._value

    def _moment(self, order: int) -> sympy.Expr:
        return self._value**order

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        return sympy.Piecewise((1, x < self._value), (0, True))

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        return sympy.Piecewise((0, x < self._value), (1, True))

    def _ppf(self, q: sympy.Expr) -> sympy.Expr:
        return self._value

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return np.full(count, float(self._value))


class FixedCount(_Constant, DiscreteLaw):
    """A whole number, as a law on the integers."""

    def _transform(self) -> sympy.Expr:
        return z**self._value

    def _pmf(self, k: sympy.Expr) -> sympy.Expr:
        return sympy.Piecewise((1, sympy.Eq(k, self._value)), (0, True))

    def _phases(self) -> Phases | None:
        return None if self._value == 0 else stages_in_series(self._value, sympy.S.One, True)

    def __repr__(self) -> str:
        return f"Deterministic({self._value})"


class MaybeWhole(ContinuousLaw):
    """A law made of constants. If they are whole, it is also a law on the integers."""

    def pmf(self, k: Any) -> Any:
        """P(X = k)."""
        return self._as_count().pmf(k)

    def pgf(self, z: Any = z, *, matrix: bool = False) -> Any:
        """E[z^X]."""
        return self._as_count().pgf(z, matrix=matrix)

    def factorial_moment(self, k: Any) -> Any:
        """E[X (X − 1) ⋯ (X − k + 1)]."""
        return self._as_count().factorial_moment(k)

    @abstractmethod
    def _is_whole(self) -> bool | None:
        """Whether all its values are whole; None if a symbol leaves that open."""

    @abstractmethod
    def _counted(self) -> Any: ...

    def _as_count(self) -> Any:
        if self._is_whole() is False:
            raise ModelError(f"{self!r} is no whole number, so it is no law on the integers.")
        return self._counted()


class Deterministic(_Constant, MaybeWhole):
    """A constant. A whole number also serves in discrete time, and has a pmf and a PGF.

    >>> import symq as sq
    >>> sq.Deterministic(2).lst(), sq.Deterministic(2).pgf()
    (exp(-2*s), z**2)
    """

    def _is_whole(self) -> bool | None:
        return self._value.is_integer

    def _counted(self) -> Any:
        return FixedCount(self._value)._in_mode(self._mode)

    def _transform(self) -> sympy.Expr:
        return sympy.exp(-self._value * s)

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        return sympy.S.Zero


class Shifted(ByName):
    """A law plus a constant."""

    def __init__(self, law: Law, shift: sympy.Expr) -> None:
        self._law, self._shift, self._mode = law, shift, law._mode
        self.signed, self._any_mode = law.signed, law._any_mode

    def _in_mode(self, mode: Mode) -> Law:
        return type(self)(self._law._in_mode(mode), self._shift)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return {*self._law.parameters, *self._shift.free_symbols}

    def _substitute(self, values: Given) -> Law:
        law = self._law.subs({x: values[x] for x in self._law.parameters if x in values})
        shift = self._shift.xreplace(exact_values(values))
        return (law + shift)._in_mode(mode_after(values, self.parameters))

    def _specialize(self, laws: Mapping[Any, Any]) -> Law:
        return type(self)(self._law._specialize(laws), self._shift)

    def _support(self) -> tuple[Any, Any]:
        low, high = self._law._support()
        return low + self._shift, high + self._shift

    def _at_infinity(self, name: str) -> Any:
        return self._law._at_infinity(name)

    def _is_bounded(self) -> bool:
        return self._law._is_bounded()

    def _moment(self, order: int) -> Any:
        weights = [math.comb(order, j) * self._shift ** (order - j) for j in range(order + 1)]
        return combination(weights, [self._law._raw_moment(j) for j in range(order + 1)])

    def _variance(self) -> Any:
        return self._law._raw_variance()

    def _factor(self, point: sympy.Expr) -> sympy.Expr:
        return point**self._shift if self._discrete else sympy.exp(-self._shift * point)

    def _transform(self) -> sympy.Expr | None:
        inner = self._law._transform()
        return None if inner is None else self._factor(self._variable) * inner

    def _transform_at(self, point: sympy.Expr) -> Any:
        if self._any_mode or point.free_symbols:
            return super()._transform_at(point)
        return self._factor(point) * self._law._transform_at(point)

    def _at(self, name: str, x: sympy.Expr) -> Any:
        value = raw_value(self._law, name, x - self._shift)
        if (x - self._shift).is_number or (self._discrete and not x.is_number):
            return value
        return sympy.Piecewise((int(name == "sf"), x < self._shift), (value, True))

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        shift = int(self._shift) if self._discrete else float(self._shift)
        values = getattr(self._law, name)(x - shift)
        edges = [float(edge) for edge in self._support()]
        return (
            values if self._discrete else exactly_near(edges, getattr(self, f"_{name}"), x, values)
        )

    def _ppf(self, q: sympy.Expr) -> Any:
        value = self._law._ppf(q)
        return value + (
            float(self._shift) if is_inexact(value) and self._in_doubles() else self._shift
        )

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self._law._rvs(count, generator) + float(self._shift)

    def __repr__(self) -> str:
        return f"{self._law!r} + {shown(self._shift, self._mode)}"


class _ShiftedCount(Shifted, DiscreteLaw):
    def _factorial_moment(self, order: int) -> Any:
        weights = [math.comb(order, j) * sympy.ff(self._shift, order - j) for j in range(order + 1)]
        inner: Any = self._law
        return combination(weights, [inner._raw_factorial_moment(j) for j in range(order + 1)])

    def _phases(self) -> Phases | None:
        wait = FixedCount(self._shift)._phases() if self._shift.is_positive else None
        inner = self._law._phases()
        return in_series(wait, inner) if wait and inner else None


class _ShiftedTime(Shifted, ContinuousLaw):
    """A shifted law on the half-line."""


def shifted(law: Law, shift: sympy.Expr) -> Law:
    """The law plus a constant, which is whole if the law is on the integers."""
    if isinstance(law, Shifted):
        return shifted(law._law, law._shift + shift)
    if isinstance(law, _Constant) and not (law._value + shift).is_negative:
        return type(law)(law._value + shift)._in_mode(law._mode)
    if shift == 0:
        return law
    if not law._discrete and (law._support()[0] + shift).is_negative:
        raise ModelError(f"Adding {shift} would make {law!r} negative. Laws of times start at 0.")
    return (_ShiftedCount if law._discrete else _ShiftedTime)(law, shift)
