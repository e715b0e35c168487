"""The laws of a queue whose sizes have product form, as formulas."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from symq.algebra.forms.cases import in_cases
from symq.algebra.nodes.index import Index
from symq.algebra.rational.region import Region
from symq.errors import NoClosedForm, PrecisionError
from symq.inputs.symbols import z
from symq.inputs.values import Given
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.numerics.evaluation.mode import DOUBLE, EXACT
from symq.solvers.level_dependent.stretches import Stretch
from symq.solvers.weights import LEVEL

__all__ = ["LineLaw", "MeanOnlyLaw", "MeasureLaw", "SizeLaw", "Sizes", "short"]


class Sizes(NamedTuple):
    """Weights of the number of customers: while a server is free, and from there on."""

    free: Sequence[Stretch]
    busy: Stretch

    def free_total(self, weight: Any = 1) -> sympy.Expr:
        return sympy.Add(*(stretch.total(weight) for stretch in self.free))

    def busy_total(self, weight: Any = 1) -> sympy.Expr:
        """In terms of the same sums as `total`, so that they cancel."""
        if self.busy.low == 1 and len(self.joined()) == 1:
            return self.total(weight) - self.free_total(weight)
        return self.busy.total(weight)

    def total(self, weight: Any = 1) -> sympy.Expr:
        return sympy.Add(*(stretch.total(weight) for stretch in self.joined()))

    def joined(self) -> list[Stretch]:
        """All of them; as one, where the first or the last weight follows the others' pattern."""
        first, busy = self.free[0], self.busy
        for single, other in ((first, busy), (busy, first)):
            if len(self.free) == 1 and single.stop - single.low == 1:
                whole = Stretch(first.low, busy.stop, first.first, other.ratio)
                if whole.term(busy.low) == busy.first:
                    return [whole]
        return [*self.free, busy]


def short(model: Any, expr: Any, region: Region | None = None) -> sympy.Expr:
    """A measure of this model as users get it."""
    return in_cases(sympy.S(expr), region or _region_of(model), model._system.ordering)


def _region_of(model: Any) -> Region:
    """Where factors are to be positive. Textbooks write M/M/c/K, too, for a load below 1."""
    system = model._system
    finite = system.is_birth_death and system.capacity is not sympy.oo
    if finite and system.servers is not sympy.oo and system.population is sympy.oo:
        return Region.where(system.arrival_rate < system.servers * system.service_rate)
    return Region.where(model.stability)


class MeasureLaw(Law):
    """A measure of a model. Values go into the model, whose own method then takes over."""

    def __init__(self, model: Any, name: str) -> None:
        self._model, self._name, self._mode = model, name, EXACT
        self._valid = model.stability

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._model.parameters

    def _substitute(self, values: Given) -> Law:
        return getattr(self._model.subs(values).solve(), self._name)

    def _specialize(self, laws: Mapping[Any, Any]) -> Law:
        return getattr(self._model._specialized(laws).solve(exact=True), self._name)

    def _short(self, expr: Any) -> sympy.Expr:
        return short(self._model, expr, self._once("region", lambda: _region_of(self._model)))

    def _power_mean(self, order: int) -> sympy.Expr:
        """A moment, before it is shortened."""
        raise self._no_formula("moments")

    def _long_transform(self) -> sympy.Expr:
        """The transform, before it is shortened."""
        raise self._no_formula("transform")

    def _transform(self) -> sympy.Expr | None:
        return self._once("transform", lambda: self._short(self._long_transform()))

    def _moment(self, order: int) -> sympy.Expr:
        return self._short(self._power_mean(order))

    def _variance(self) -> sympy.Expr:
        return self._short(self._power_mean(2) - self._power_mean(1) ** 2)

    def _no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(
            f"There is no formula for the {what} of this queue's {self._name}. For numbers, give "
            "each parameter a value and call solve(exact=False) or solve(digits=n). An abstract "
            "law needs sq.specialize first."
        )


class SizeLaw(MeasureLaw, DiscreteLaw):
    """The law with the weights of some stretches, which follow one another from 0."""

    def __init__(self, model: Any, name: str, stretches: Sequence[Stretch]) -> None:
        super().__init__(model, name)
        self._stretches = stretches

    def _total(self) -> sympy.Expr:
        return self._once("total", lambda: sympy.Add(*(part.total() for part in self._stretches)))

    def _mean_of(self, weight: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(part.total(weight) for part in self._stretches)) / self._total()

    def _power_mean(self, order: int) -> sympy.Expr:
        return self._mean_of(LEVEL**order)

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return self._short(self._mean_of(sympy.prod(LEVEL - j for j in range(order))))

    def _long_transform(self) -> sympy.Expr:
        marked = (part.times(z**part.low, z).total() for part in self._stretches)
        return sympy.Add(*marked) / self._total()

    def _transform_at(self, point: sympy.Expr) -> Any:
        return self._pmf(point) if point == 0 else super()._transform_at(point)

    def _support(self) -> tuple[Any, Any]:
        return 0, self._stretches[-1].stop - 1

    def _pmf(self, k: sympy.Expr) -> sympy.Expr:
        return self._by_stretch(k, lambda at: self._stretches[at].term(k), 0)

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        def up_to(at: int) -> sympy.Expr:
            *earlier, part = self._stretches[: at + 1]
            return sum(other.total() for other in [*earlier, part.between(part.low, x + 1)])

        return self._by_stretch(x, up_to, 1)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        def beyond(at: int) -> sympy.Expr:
            part, *later = self._stretches[at:]
            return sum(other.total() for other in [part.between(x + 1, part.stop), *later])

        return self._by_stretch(x, beyond, 0)

    def _by_stretch(self, k: sympy.Expr, weight: Any, outside: int) -> sympy.Expr:
        """``weight(i)`` over the total, where i is the stretch that holds k."""
        pieces = []
        for at, part in enumerate(self._stretches):
            last = part.stop - 1
            within = sympy.true if last is sympy.oo else (Index(k) if last == 0 else k) <= last
            if within is not sympy.false:
                pieces.append((self._short(weight(at) / self._total()), within))
            if within is sympy.true:
                break
        return sympy.Piecewise(*pieces, (self._short(outside), True))


class LineLaw(SizeLaw):
    """The number who wait. Its moments are written with the sums of the number present."""

    def __init__(self, model: Any, name: str, present: Sizes) -> None:
        busy = present.busy
        nobody = Stretch.point(0, present.free_total() + busy.first)
        waiting = busy.between(busy.low + 1, busy.stop).moved(-busy.low)
        super().__init__(model, name, [nobody, waiting])
        self._present = present

    def _total(self) -> sympy.Expr:
        return self._once("total", self._present.total)

    def _mean_of(self, weight: sympy.Expr) -> sympy.Expr:
        present, weight = self._present, sympy.S(weight)
        busy = present.busy_total(weight.xreplace({LEVEL: LEVEL - present.busy.low}))
        return (weight.subs(LEVEL, 0) * present.free_total() + busy) / self._total()

    def _long_transform(self) -> sympy.Expr:
        marked = self._present.free_total() + self._present.busy.times(1, z).total()
        return marked / self._total()


class MeanOnlyLaw(MeasureLaw, ContinuousLaw):
    """A time of which only the mean is known, until the model has values that allow more."""

    def __init__(self, model: Any, name: str, mean: sympy.Expr, remedy: str) -> None:
        super().__init__(model, name)
        self._mean, self._remedy = mean, remedy

    def _no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(f"Only the mean of this {self._name} is known. {self._remedy}")

    def _moment(self, order: int) -> Any:
        if order == 1 and self._mode == DOUBLE and self._mean > sys.float_info.max:
            raise PrecisionError("The result is too large for a float. Solve with digits=15.")
        return self._mean if order == 1 else self._power_mean(order)

    def _transform(self) -> None:
        return None

    def _sf(self, x: sympy.Expr) -> Any:
        raise self._no_formula("tail")

    _pdf = _sf

    def _latex_lines(self) -> list[Any]:
        return [(r"\mathrm{E}[X]", sympy.sympify(self.mean(), strict=True))]
