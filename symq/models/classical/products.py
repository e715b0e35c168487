"""The measures of exponential servers, from the weights of the number of customers."""

import sys
from abc import ABC, abstractmethod
from functools import partial

import sympy

from symq.algebra.forms.cases import in_cases
from symq.errors import PrecisionError
from symq.inputs.numbers import Value
from symq.laws.basics.values import present
from symq.laws.calls.transforms import law_from_transform
from symq.laws.lazy import Lazy, Mean
from symq.laws.public import Law, law_of
from symq.models.classical.product_laws import MeasureLaw, QueueSizeLaw, SizeLaw, Sizes
from symq.models.classical.system import System, SystemMeasures
from symq.models.classical.waiting_laws import ErlangAWaitLaw, WaitLaw
from symq.models.shared.base import Model, ModelOrigin, own_measure
from symq.models.shared.measures import measure
from symq.numerics.evaluation.mode import DOUBLE, Mode, Result
from symq.runtime.working import cached_property
from symq.solvers.level_dependent.stretches import Stretch
from symq.solvers.weights import LEVEL

__all__ = ["BirthDeathMeasures", "ProductMeasures"]


class ProductMeasures(SystemMeasures, ABC):
    """A subclass weighs the number of customers over time, and as arrivals find it."""

    _busy_period_remedy: str

    def __init__(self, model: Model, system: System, mode: Mode) -> None:
        super().__init__(model, system, mode)
        self._servers = system.usable_servers
        self._rate: sympy.Expr = system.service_rate

    @property
    @abstractmethod
    def _present(self) -> Sizes: ...

    @property
    @abstractmethod
    def _found(self) -> Sizes: ...

    @property
    @abstractmethod
    def _offered(self) -> sympy.Expr:
        """The rate of arrivals, with those that are turned away."""

    @measure
    def system_size(self) -> Law:
        """The number of customers, with those in service."""
        return self._size("system_size", self._present)

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait."""
        return self._finished(QueueSizeLaw(self._model, self._system, "queue_size", self._present))

    @measure
    def size_at_arrival(self) -> Law:
        """The number of customers that an arrival finds, whether it gets in or not."""
        return self._size("size_at_arrival", self._found)

    @measure
    def waiting_time(self) -> Law:
        """From arrival to the start of service, for a customer who is served."""
        return self._customer_time("waiting_time", with_service=False)

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure, for a customer who is served."""
        return self._customer_time("sojourn_time", with_service=True)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again: its mean only."""
        model, mean = self._model, self._mean_busy_period
        rest = f"Only the mean of this busy_period is known. {self._busy_period_remedy}"
        known = Mean(partial(_in_range, mean, self._mode))
        valid = partial(getattr, model, "stability")
        law = Lazy(self._mode, model.parameters, known, rest, valid=valid, support=(0, sympy.oo))
        law.origin = ModelOrigin(model, partial(own_measure, "busy_period"))
        return law_of(law)

    @measure
    def utilization(self) -> Result:
        """The share of time that a server is busy."""
        return self._value(self._busy_servers / self._system.servers)

    @measure
    def throughput(self) -> Result:
        """The rate at which services end."""
        return self._value(self._busy_servers * self._rate)

    @measure
    def loss_probability(self) -> Result:
        """The share of arrivals that find the room full."""
        if self._system.top == self._system.population:
            return self._value(0)
        return self._value(self._found.busy.term(self._system.top) / self._found.total())

    @measure
    def wait_probability(self) -> Result:
        """The share of admitted customers who find every server busy."""
        return self._value(self._admitted.busy_total() / self._admitted.total())

    @measure
    def abandon_probability(self) -> Result:
        """The share of all arrivals that give up waiting."""
        waiting = self._present.busy_total(LEVEL - self._servers) / self._present.total()
        return self._value(self._system.impatience * waiting / self._offered)

    @property
    def _mean_busy_period(self) -> sympy.Expr:
        """The share of time that the system is not empty, over the rate of busy periods."""
        sizes, found = self._present, self._found
        starts = self._offered * found.free[0].first / found.total()
        return self._short((1 - sizes.free[0].first / sizes.total()) / starts)

    @property
    def _admitted(self) -> Sizes:
        free, busy = self._found
        return Sizes(free, busy.between(busy.low, self._system.top))

    @property
    def _busy_servers(self) -> sympy.Expr:
        sizes = self._present
        if self._system.top is sympy.oo and self._system.impatience == 0:
            return self._offered / self._rate  # everyone is served
        if not self._system.has_waiting_room:
            return sizes.total(LEVEL) / sizes.total()
        return (sizes.free_total(LEVEL) + self._servers * sizes.busy_total()) / sizes.total()

    def _short(self, expr: Value) -> sympy.Expr:
        region = self._system.region(self._model.stability)
        return in_cases(sympy.S(expr), region, self._system.ordering)

    def _value(self, expr: Value) -> Result:
        return present(self._mode, self._short(expr))

    def _size(self, name: str, sizes: Sizes) -> Law:
        return self._finished(SizeLaw(self._model, self._system, name, sizes.joined()))

    def _customer_time(self, name: str, with_service: bool) -> Law:
        system = self._system
        endless = system.top is sympy.oo and system.has_waiting_room
        kind = ErlangAWaitLaw if endless and system.impatience != 0 else WaitLaw
        return self._finished(kind(self._model, system, name, self._admitted, with_service))

    def _finished(self, law: MeasureLaw) -> Law:
        """In numbers the weights are fractions, and so the transform is rational."""
        if self._mode.exact:
            return law_of(law)
        return law_from_transform(law.long_transform(), law.variable, self._mode, law.raw_moment)


def _in_range(mean: sympy.Expr, mode: Mode) -> sympy.Expr:
    if mode == DOUBLE and mean > sys.float_info.max:
        raise PrecisionError("The result is too large for a float. Solve with digits=15.")
    return mean


class BirthDeathMeasures(ProductMeasures):
    """M/M/c/K and its kin, with symbols for the number of servers, places or sources.

    The flows across each cut balance: π(n) birth(n) = π(n + 1) death(n + 1).
    """

    _busy_period_remedy = "Give numbers for servers, capacity and population with subs({...})."

    def _birth(self, n: sympy.Expr) -> sympy.Expr:
        rate: sympy.Expr = self._system.arrival_rate
        return rate * (1 if self._system.population is sympy.oo else self._system.population - n)

    def _weights(self, birth: sympy.Expr) -> Sizes:
        system, servers, n = self._system, self._servers, LEVEL + 1
        free = Stretch(0, servers, sympy.S.One, birth / (n * self._rate))
        death = servers * self._rate + (n - servers) * system.impatience
        return Sizes([free], Stretch(servers, system.top + 1, free.term(servers), birth / death))

    @cached_property
    def _present(self) -> Sizes:
        return self._weights(self._birth(LEVEL))

    @cached_property
    def _found(self) -> Sizes:
        """Arrivals weigh π(n) by birth(n), which moves the births in the ratio up by one."""
        return self._weights(self._birth(LEVEL + 1))

    @cached_property
    def _offered(self) -> sympy.Expr:
        birth, sizes = self._birth(LEVEL), self._present
        if not birth.has(LEVEL):
            return birth
        return sizes.total(birth) / sizes.total()

    @property
    def _mean_busy_period(self) -> sympy.Expr:
        """Busy periods begin at the rate birth(0), in the state whose weight is 1."""
        return self._short((self._present.total() - 1) / self._birth(sympy.S.Zero))
