"""The measures of `SlottedVacation`, from the numbers present when services start.

Counts are per busy period. Throughout, u marks a customer, and w a slot with its arrival: for
sizes u = z and w = 1 − λ + λz. A customer leaves behind those who came during their sojourn, so
the same formulas give times, with w = z and u = 1 − (1 − z)/λ.
"""

from functools import partial

import sympy

from symq.algebra.derivation.steps import implicit_transform
from symq.algebra.nodes.fixed_point import named_root
from symq.algebra.rational.shape import tidy
from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.inputs.spelling import free_label
from symq.inputs.symbols import z
from symq.laws.basics.values import present
from symq.laws.public import Decomposition, Law
from symq.models.shared.base import Model
from symq.models.shared.counts import CountMeasures, Product, total
from symq.models.shared.durations import lower_end, transform_of
from symq.models.shared.measures import measure, same_as, zero
from symq.numerics.evaluation.mode import Mode, Result
from symq.runtime.working import cached_property

__all__ = ["SlottedMeasures"]


class SlottedMeasures(CountMeasures):
    """Sizes are those during a slot, before its arrival. Arrivals and departures see the same."""

    def __init__(
        self,
        model: Model,
        mode: Mode,
        rate: sympy.Expr,
        ending: sympy.Expr,
        service: Law,
        slow: Law | None,
    ) -> None:
        super().__init__(model, mode)
        self._rate, self._ending = rate, ending
        self._normal = transform_of(service)
        self._slow = sympy.S.Zero if slow is None else transform_of(slow)
        self._shortest_normal = lower_end(service)
        self._shortest = sympy.Min(*(lower_end(law) for law in (service, slow) if law is not None))
        self._sizes = z, self._slot(z)
        self._times = (z + self._rate - 1) / self._rate, z

    # The derivation.

    def _slot(self, u: sympy.Expr) -> sympy.Expr:
        return 1 - self._rate * (1 - u)

    def _served(self, w: sympy.Expr) -> sympy.Expr:
        """B(w): a normal service."""
        return self._normal.xreplace({z: w})

    def _completed(self, w: sympy.Expr) -> sympy.Expr:
        """S((1 − θ) w): a slow service, in each slot of which the vacation goes on."""
        return self._slow.xreplace({z: (1 - self._ending) * w})

    def _cut_short(self, w: sympy.Expr) -> sympy.Expr:
        """The slots of a slow service that the vacation's end cuts short."""
        return self._ending * (1 - self._completed(w)) / (1 - (1 - self._ending) * w)

    def _root(self, clock: sympy.Expr) -> sympy.Expr:
        """γ = S((1 − θ)(1 − λ + λγ)), where ``clock`` marks each slot too."""
        root = sympy.Dummy("gamma")
        return named_root(
            self._completed(clock * self._slot(root)),
            root,
            free_label("gamma", self._model.parameters),
        )

    @cached_property
    def _gamma(self) -> sympy.Expr:
        return self._root(1)

    def _slow_starts(
        self, u: sympy.Expr, w: sympy.Expr, emptied: sympy.Expr | None = None
    ) -> sympy.Expr:
        """Y, the number present when a slow service starts: Y = u + Y S/u − emptied.

        Y has no pole where u = S, so the chance of emptying at slow speed is that root, γ.
        """
        return u * (u - (self._gamma if emptied is None else emptied)) / (u - self._completed(w))

    def _switches(
        self, u: sympy.Expr, w: sympy.Expr, emptied: sympy.Expr | None = None
    ) -> sympy.Expr:
        """The number present when the vacation ends."""
        return self._slow_starts(u, w, emptied) * self._cut_short(w)

    def _normal_starts(self, u: sympy.Expr, w: sympy.Expr, emptied: sympy.Expr) -> sympy.Expr:
        """X, the number present when a normal service starts: X = switches + X B/u − emptied."""
        return u * (emptied - self._switches(u, w)) / (self._served(w) - u)

    @cached_property
    def _regular_periods(self) -> sympy.Expr:
        """The chance that a busy period ends at normal speed: X has no pole at 1."""
        return self._constant(partial(self._normal_starts, *self._sizes))

    def _plain_line(self, u: sympy.Expr, w: sympy.Expr) -> sympy.Expr:
        """X/u is a product. One factor is the line of Geo/G/1 without vacations, unscaled."""
        return self._short((1 - u) / (self._served(w) - u))

    def _backlog(self, u: sympy.Expr, w: sympy.Expr) -> sympy.Expr:
        """The other is the equilibrium law of the number at a switch, unscaled."""
        return (self._regular_periods - self._short(self._switches(u, w))) / tidy(1 - u)

    def _slow_departures(self, u: sympy.Expr, w: sympy.Expr) -> Product:
        return [self._short(self._slow_starts(u, w) / u * self._completed(w))]

    def _normal_departures(self, u: sympy.Expr, w: sympy.Expr) -> Product:
        return [self._short(self._plain_line(u, w) * self._served(w)), self._backlog(u, w)]

    def _departures(self, u: sympy.Expr, w: sympy.Expr) -> list[Product]:
        """The numbers left behind. One departure of each busy period leaves nobody."""
        return [self._slow_departures(u, w), self._normal_departures(u, w)]

    def _first_starts(self, u: sympy.Expr, w: sympy.Expr) -> list[Product]:
        """The numbers left waiting by those who enter service, which a restart is not."""
        slow = self._short(self._slow_starts(u, w) / u * (1 - self._cut_short(w)))
        return [[slow], [self._plain_line(u, w), self._backlog(u, w)]]

    @cached_property
    def _empty(self) -> sympy.Expr:
        return 1 / self._mass(total(self._departures(*self._sizes)))

    @cached_property
    def _clearing(self) -> sympy.Expr:
        """D = B(z (1 − λ + λD)): the slots that it takes at normal speed to have one less."""
        busy = sympy.Dummy("D")
        return implicit_transform(
            self._served(z * self._slot(busy)), busy, free_label("D", self._model.parameters)
        )

    @cached_property
    def _slow_clearing(self) -> sympy.Expr:
        """γ(z): the same at slow speed, if the vacation lasts that long."""
        return self._root(z)

    def _until_switch(self, u: sympy.Expr) -> sympy.Expr:
        """The slots (z) of a busy period up to the vacation's end, and the number (u) by then."""
        return self._switches(u, z * self._slot(u), self._slow_clearing)

    def _vacation(self, u: sympy.Expr) -> sympy.Expr:
        """The same from the start of a vacation: idle and slow busy periods, until one is cut."""
        idle = self._rate * z / (1 - (1 - self._rate) * z)
        return idle * self._until_switch(u) / (1 - idle * self._slow_clearing)

    # Sizes.

    @measure
    def gamma(self) -> Result:
        """The least root of γ = S((1 − θ)(1 − λ + λγ)): the share of wholly slow busy periods."""
        return present(self._mode, self._gamma)

    @measure
    def system_size(self) -> Law:
        """The number of customers, with the one in service."""
        return self._mixture(self._departures(*self._sizes), "P_v")

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait."""
        return self._mixture(self._first_starts(*self._sizes), "P_v")

    size_at_arrival = same_as("system_size", "The number of customers that an arrival finds.")

    @measure
    def vacation_size(self) -> Law:
        """The number of customers, given vacation mode."""
        return self._law(self._vacation_slots)

    @measure
    def normal_size(self) -> Law:
        """The number of customers, given normal mode."""
        u, w = self._sizes
        elapsed = (1 - self._served(w)) / (1 - w)
        return self._sum(
            [self._short(u * self._plain_line(u, w) * elapsed), self._backlog(u, w)], 1
        )

    @measure
    def size_at_switch(self) -> Law:
        """The number of customers with which a regular busy period starts."""
        return self._law(self._switches(*self._sizes), 1)

    @measure
    def size_after_slow_service(self) -> Law:
        """The number that a customer who ends at slow speed leaves behind."""
        if self._completed(1) == 0:
            raise ModelError(
                "No slow service is ever completed, so nothing can be said of those that are. "
                "Give a slow_service, and a vacation_end_probability below 1."
            )
        return self._law(*self._slow_departures(*self._sizes))

    @measure
    def size_after_normal_service(self) -> Law:
        """The number that a customer who ends at normal speed leaves behind."""
        return self._sum(self._normal_departures(*self._sizes))

    @measure
    def size_decomposition(self) -> Decomposition:
        """`size_after_normal_service` as the size of Geo/G/1, plus an independent extra number."""
        return self.size_after_normal_service.decompose()

    # Times, in slots.

    @measure
    def waiting_time(self) -> Law:
        """The slots between that of a customer's arrival and the first of their service."""
        return self._mixture(self._first_starts(*self._times), "P_v")

    @measure
    def sojourn_time(self) -> Law:
        """The slots after that of a customer's arrival, up to that of their departure."""
        return self._mixture(self._departures(*self._times), "P_v", self._shortest)

    @measure
    def normal_waiting_time(self) -> Law:
        """For a customer who ends at normal speed, the slots before the service that counts."""
        return self._sum(self._first_starts(*self._times)[1])

    @measure
    def waiting_decomposition(self) -> Decomposition:
        """`normal_waiting_time` as the wait in Geo/G/1, plus an independent extra delay."""
        return self.normal_waiting_time.decompose()

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        whole = self._slow_clearing + self._until_switch(self._clearing)
        return self._period(whole, self._shortest, (1 / self._empty - 1) / self._rate)

    @measure
    def regular_busy_period(self) -> Law:
        """An unbroken stretch of slots at normal speed."""
        switches = self._switches(self._clearing, self._slot(self._clearing))
        slots = 1 / (self._rate * self._empty) - self._vacation_slots
        periods = self._regular_periods
        return self._period(switches / periods, self._shortest_normal, slots / periods)

    @measure
    def vacation_period(self) -> Law:
        """An unbroken stretch of slots in vacation mode."""
        return self._period(
            self._vacation(sympy.S.One), 1, self._vacation_slots / self._regular_periods
        )

    @measure
    def busy_cycle(self) -> Law:
        """From the end of one regular busy period to the end of the next."""
        least = 1 + self._shortest_normal
        mean = 1 / (self._rate * self._empty * self._regular_periods)
        return self._period(self._vacation(self._clearing), least, mean)

    # Values.

    @measure
    def utilization(self) -> Result:
        """The share of slots in which the server is at work."""
        return self._value(1 - self._empty)

    @measure
    def vacation_probability(self) -> Result:
        """The share of slots in vacation mode, idle or not. That of the switch is a normal one."""
        return self._value(self._rate * self._empty * self._mass(self._vacation_slots))

    @measure
    def slow_share(self) -> Result:
        """The share of customers who end at slow speed."""
        return self._value(self._empty * self._mass(*self._slow_departures(*self._sizes)))

    @measure
    def throughput(self) -> Result:
        """The departures per slot, which are as many as the arrivals."""
        return present(self._mode, self._rate)

    loss_probability = zero("The share of arrivals that are turned away: none.")

    @property
    def _vacation_slots(self) -> sympy.Expr:
        """Idle slots, and slow ones: for each that the vacation ends in, it lasts (1 − θ)/θ."""
        return 1 / self._rate + self._switches(*self._sizes) * (1 - self._ending) / self._ending

    def _period(self, transform: sympy.Expr, least: Value, mean: sympy.Expr) -> Law:
        """Its mean is from the balance of flows. In its other moments γ(1) is plain γ."""
        names = {self._slow_clearing.xreplace({z: 1}): self._gamma}
        return self._with_mean(transform, least, mean, names)
