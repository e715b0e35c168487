"""The measures of the priority queue: of each class, and of all customers together."""

from collections.abc import Callable, Iterable
from functools import partial

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.placeholders import Placeholders
from symq.inputs.numbers import Value
from symq.inputs.symbols import s, z
from symq.laws.basics.values import Raw
from symq.laws.interface import Statistic
from symq.laws.public import Law, distribution_of
from symq.models.priority_vacation.derivation import Customers, Priorities
from symq.models.shared.derived import DerivedMeasures, DerivedModel, staged_statistics
from symq.models.shared.measures import Summary, measure, same_as, zero
from symq.models.shared.slow_start import SlowStart, at
from symq.numerics.evaluation.mode import Mode, Result
from symq.runtime.working import cached_property

__all__ = ["ClassMeasures", "PriorityMeasures"]


class PriorityMeasures(DerivedMeasures):
    """The measures of all customers together. ``classes[i]`` has those of class i."""

    def __init__(
        self, model: DerivedModel, mode: Mode, streams: Iterable[tuple[sympy.Expr, SlowStart]]
    ) -> None:
        super().__init__(model, mode)
        classes = [Customers(number, *pair, self._style) for number, pair in enumerate(streams, 1)]
        self._queue = Priorities(classes, self._style)

    @measure
    def classes(self) -> tuple["ClassMeasures", ...]:
        """The measures of each class, from the highest down."""
        return tuple(ClassMeasures(self, k) for k in range(len(self._queue.classes)))

    @measure
    def system_size(self) -> Law:
        """The number of customers of all classes, with the one in service."""
        return self._total("system_size", z)

    @measure
    def queue_size(self) -> Law:
        """The number of customers of all classes who wait."""
        return self._total("queue_size", 1)

    size_at_arrival = same_as("system_size", "The number of customers that an arrival finds.")

    @measure
    def waiting_time(self) -> Law:
        """From arrival to the start of service, for a customer of any class."""
        return self._any_class("waiting_time")

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure, for a customer of any class."""
        return self._any_class("sojourn_time", self._shortest)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        parts, busy, _ = self._queue.periods()
        return self._staged_law("busy_period", parts, busy, sympy.true, least=self._shortest)

    @measure
    def busy_cycle(self) -> Law:
        """An idle period and the busy period after it."""
        parts, _, cycle = self._queue.periods()
        return self._staged_law("busy_cycle", parts, cycle, sympy.true, least=self._shortest)

    @measure
    def empty_probability(self) -> Result:
        """The share of time that the system is empty."""
        return self._result(self._queue.empty)

    @measure
    def utilization(self) -> Result:
        """The share of time that the server is at work, at either speed."""
        return self._result(1 - self._queue.empty)

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in vacation mode: idle, or in the slow part of a first service."""
        slow = (customers.rate * customers.service.slow_time(0) for customers in self._queue.active)
        return self._result(self._queue.empty * (1 + sympy.Add(*slow)))

    @measure
    def throughput(self) -> Result:
        """The rate of departures, which is that of arrivals."""
        return self._result(self._queue.rate)

    loss_probability = zero("The share of arrivals that are turned away: none.")

    def summary(self) -> Summary:
        """The chief measures by name, and then the mean wait of each class."""
        summary = super().summary()
        for k, measures in enumerate(self.classes):
            summary[f"mean_waiting_time_{k}"] = measures.waiting_time.mean()
        return summary

    @property
    def _shortest(self) -> Value:
        return min(customers.service.shortest for customers in self._queue.active)

    def _shares(self, name: str) -> list[tuple[sympy.Expr, Law]]:
        """A law of each class that has arrivals, with its rate."""
        return [(c.rate, getattr(self.classes[c.number - 1], name)) for c in self._queue.active]

    def _total(self, name: str, in_service: sympy.Expr) -> Law:
        if len(laws := self._shares(name)) == 1:
            only = laws[0][1]
            return self._law(name, z, distribution_of(only).transform, staged_statistics(only))
        transform = partial(self._queue.total_size, in_service)
        return self._law(name, z, transform, partial(self._total_mean, name))

    def _total_mean(self, name: str, kind: Statistic, order: int) -> Raw | None:
        if order > 1:
            return None
        means = [staged_statistics(law)(kind, 1) for _, law in self._shares(name)]
        return sympy.oo if sympy.oo in means else sympy.Add(*means)

    def _any_class(self, name: str, least: Value = 0) -> Law:
        transform, known = partial(self._mixed_transform, name), partial(self._mixed_moment, name)
        return self._law(name, s, transform, known, least)

    def _mixed(self, name: str, value: Callable[[Law], sympy.Expr]) -> sympy.Expr:
        terms = [(rate, value(law)) for rate, law in self._shares(name)]
        if any(term is sympy.oo for _, term in terms):
            return sympy.oo
        return sympy.Add(*(rate * term for rate, term in terms)) / self._queue.rate

    def _mixed_transform(self, name: str) -> sympy.Expr:
        return self._mixed(name, lambda law: distribution_of(law).transform())

    def _mixed_moment(self, name: str, kind: Statistic, order: int) -> sympy.Expr:
        moment = self._mixed(name, lambda law: staged_statistics(law)("moment", order))
        if kind == "variance" and moment is not sympy.oo:
            return moment - self._mixed_moment(name, "moment", 1) ** 2
        return moment


class ClassMeasures(DerivedMeasures):
    """The measures of one class. With no arrivals, its times are those that one would meet."""

    def __init__(self, whole: PriorityMeasures, index: int) -> None:
        self._model, self._mode, self._style = whole._model, whole._mode, whole._style
        self._queue, self._index = whole._queue, index
        self._own = whole._queue.classes[index]

    def __repr__(self) -> str:
        return f"<classes[{self._index}] of the s{super().__repr__()[2:]}"

    @measure
    def waiting_time(self) -> Law:
        """From arrival to the start of service."""
        parts, wait, _, *rest = self._times
        return self._staged_law("waiting_time", parts, wait, *rest)

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure."""
        parts, _, sojourn, valid, spare = self._times
        least = self._own.service.shortest
        return self._staged_law("sojourn_time", parts, sojourn, valid, spare, least)

    @measure
    def queue_size(self) -> Law:
        """The number of this class who wait: as many as arrive during a wait."""
        return self._arrivals_during("queue_size", self._times[1])

    @measure
    def system_size(self) -> Law:
        """The number of this class, with one in service: as many as arrive during a sojourn."""
        return self._arrivals_during("system_size", self._times[2])

    size_at_arrival = same_as("system_size", "The number of this class that an arrival finds.")

    @measure
    def utilization(self) -> Result:
        """The share of time that the server works for this class."""
        own, empty = self._own, self._queue.empty
        if own.rate == 0:
            return self._result(0)
        work = empty * own.moment("first", 1) + (1 - empty) * own.moment("normal", 1)
        return self._result(own.rate * work)

    @measure
    def throughput(self) -> Result:
        """The rate at which this class departs, which is that of its arrivals."""
        return self._result(self._own.rate)

    @cached_property
    def _times(self) -> tuple[Placeholders, sympy.Expr, sympy.Expr, Boolean, sympy.Symbol]:
        return self._queue.times(self._index)

    def _find(self, name: str) -> Callable[[PriorityMeasures], Law]:
        return partial(_class_measure, self._index, name)

    def _arrivals_during(self, name: str, time: sympy.Expr) -> Law:
        if self._own.rate == 0:
            return self._law(name, z, partial(sympy.Integer, 1), _no_customers)
        parts, _, _, *rest = self._times
        rate = parts.constant("rate", self._own.rate)
        return self._staged_law(name, parts, at(time, rate * (1 - z)), *rest)


def _class_measure(index: int, name: str, solution: PriorityMeasures) -> Law:
    return getattr(solution.classes[index], name)


def _no_customers(kind: Statistic, order: int) -> sympy.Expr:
    return sympy.S.Zero
