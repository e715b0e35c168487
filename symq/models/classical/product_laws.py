"""The laws of a queue whose sizes have product form, as formulas."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import sympy

from symq.algebra.forms.cases import in_cases
from symq.algebra.nodes.index import Index
from symq.errors import NoClosedForm
from symq.inputs.numbers import Value
from symq.inputs.symbols import z
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.models.classical.system import System
from symq.models.shared.base import Model, ModelOrigin, own_measure
from symq.numerics.evaluation.mode import EXACT
from symq.solvers.level_dependent.stretches import Stretch
from symq.solvers.weights import LEVEL

__all__ = ["MeasureLaw", "QueueSizeLaw", "SizeLaw", "Sizes"]


class Sizes(NamedTuple):
    """Weights of the number of customers: while a server is free, and from there on."""

    free: Sequence[Stretch]
    busy: Stretch

    def free_total(self, weight: Value = 1) -> sympy.Expr:
        return sympy.Add(*(stretch.total(weight) for stretch in self.free))

    def busy_total(self, weight: Value = 1) -> sympy.Expr:
        """In terms of the same sums as `total`, so that they cancel."""
        if self.busy.low == 1 and len(self.joined()) == 1:
            return self.total(weight) - self.free_total(weight)
        return self.busy.total(weight)

    def total(self, weight: Value = 1) -> sympy.Expr:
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


class MeasureLaw(Distribution):
    """A measure of a model. Values go into the model, whose own method then takes over."""

    def __init__(self, model: Model, system: System, name: str) -> None:
        self._model, self._system, self._name, self.mode = model, system, name, EXACT
        self.valid, self.origin = model.stability, ModelOrigin(model, partial(own_measure, name))

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._model.parameters

    def _short(self, expr: Value) -> sympy.Expr:
        region = self.once("region", lambda: self._system.region(self._model.stability))
        return in_cases(sympy.S(expr), region, self._system.ordering)

    def _power_mean(self, order: int) -> sympy.Expr:
        """A moment, before it is shortened."""
        raise self.no_formula("moments")

    def long_transform(self) -> sympy.Expr:
        """The transform, before it is shortened."""
        raise self.no_formula("transform")

    def transform(self) -> sympy.Expr | None:
        return self.once("transform", lambda: self._short(self.long_transform()))

    def _moment(self, order: int) -> sympy.Expr:
        return self._short(self._power_mean(order))

    def _variance(self) -> sympy.Expr:
        return self._short(self._power_mean(2) - self._power_mean(1) ** 2)

    def no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(
            f"There is no formula for the {what} of this queue's {self._name}. For numbers, give "
            "each parameter a value and call solve(exact=False) or solve(digits=n). An abstract "
            "law needs sq.specialize first."
        )


class SizeLaw(MeasureLaw):
    """The law with the weights of some stretches, which follow one another from 0."""

    discrete = True

    def __init__(
        self, model: Model, system: System, name: str, stretches: Sequence[Stretch]
    ) -> None:
        super().__init__(model, system, name)
        self._stretches = stretches

    def _total(self) -> sympy.Expr:
        return self.once("total", lambda: sympy.Add(*(part.total() for part in self._stretches)))

    def _mean_of(self, weight: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(part.total(weight) for part in self._stretches)) / self._total()

    def _power_mean(self, order: int) -> sympy.Expr:
        return self._mean_of(LEVEL**order)

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return self._short(self._mean_of(sympy.prod(LEVEL - j for j in range(order))))

    def long_transform(self) -> sympy.Expr:
        marked = (part.times(z**part.low, z).total() for part in self._stretches)
        return sympy.Add(*marked) / self._total()

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        return self._at("pmf", point) if point == 0 else None

    def support(self) -> Support:
        return 0, self._stretches[-1].stop - 1

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr:
        def weight(at: int) -> sympy.Expr:
            earlier, (part, *later) = self._stretches[:at], self._stretches[at:]
            if kind == "pmf":
                return part.term(x)
            if kind == "cdf":
                return sum(other.total() for other in [*earlier, part.between(part.low, x + 1)])
            return sum(other.total() for other in [part.between(x + 1, part.stop), *later])

        return self._by_stretch(x, weight, int(kind == "cdf"))

    def _by_stretch(
        self, k: sympy.Expr, weight: Callable[[int], sympy.Expr], outside: int
    ) -> sympy.Expr:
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


class QueueSizeLaw(SizeLaw):
    """The number who wait. Its moments are written with the sums of the number present."""

    def __init__(self, model: Model, system: System, name: str, present: Sizes) -> None:
        busy = present.busy
        nobody = Stretch.point(0, present.free_total() + busy.first)
        waiting = busy.between(busy.low + 1, busy.stop).moved(-busy.low)
        super().__init__(model, system, name, [nobody, waiting])
        self._present = present

    def _total(self) -> sympy.Expr:
        return self.once("total", self._present.total)

    def _mean_of(self, weight: sympy.Expr) -> sympy.Expr:
        present, weight = self._present, sympy.S(weight)
        busy = present.busy_total(weight.xreplace({LEVEL: LEVEL - present.busy.low}))
        return (weight.subs(LEVEL, 0) * present.free_total() + busy) / self._total()

    def long_transform(self) -> sympy.Expr:
        marked = self._present.free_total() + self._present.busy.times(1, z).total()
        return marked / self._total()
