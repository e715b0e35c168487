"""`DependentVacation` with one phase on each side: formulas in the vacation's transform V*."""

from functools import partial

import sympy

from symq.algebra.derivation.steps import implicit_transform
from symq.algebra.rational.shape import tidy
from symq.algebra.series.taylor import value_or_limit
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.laws.basics.values import Raw
from symq.laws.calls.transforms import law_from_transform
from symq.laws.public import Law
from symq.models.dependent_vacation.measures import DependentMeasures, DependentModel
from symq.models.shared.counts import CountMeasures
from symq.models.shared.durations import transform_of
from symq.models.shared.measures import measure, zero
from symq.numerics.evaluation.mode import Mode, Result
from symq.runtime.working import cached_property

__all__ = ["OnePhaseMeasures"]


class OnePhaseMeasures(DependentMeasures, CountMeasures):
    """All is counted per cycle: one vacation, and the service period after it."""

    def __init__(self, model: DependentModel, mode: Mode) -> None:
        super().__init__(model, mode)
        moves = self._environment
        rows = moves.vacation_arrivals[0], moves.service_arrivals[0], moves.service_departures[0]
        self._resting_rate, self._serving_rate, self._service_rate = (
            to_exact(dict(row).get(0, 0)) for row in rows
        )
        self._transform = transform_of(self._vacation_law)

    def _vacation(self, point: sympy.Expr) -> sympy.Expr:
        return self._transform.xreplace({s: tidy(point)})

    def _resting(self, u: sympy.Expr) -> sympy.Expr:
        """T(u), the time in the vacation with each number of customers."""
        rate = self._resting_rate * (1 - u)
        return (1 - self._vacation(rate)) / rate

    def _serving(self, u: sympy.Expr, ended: sympy.Expr) -> sympy.Expr:
        """Y(u), the same in service, from the balance of the levels above 0."""
        kernel = (1 - u) * (self._service_rate - self._serving_rate * u)
        return u * (ended - self._vacation(self._resting_rate * (1 - u))) / kernel

    @cached_property
    def _per_rest(self) -> sympy.Expr:
        """Y/T, which is rational. Y has no pole at 1."""
        return self._serving(z, self._constant(partial(self._serving, z))) / self._resting(z)

    def _across_an_arrival(self, before: sympy.Expr, after: sympy.Expr) -> sympy.Expr:
        """The arrivals in a vacation, with the time before and after each discounted."""
        rise = self._vacation(before) - self._vacation(after)
        return self._resting_rate * rise / tidy(after - before)

    @property
    def _service(self) -> sympy.Expr:
        return self._service_rate / (self._service_rate + s)

    @cached_property
    def _wait(self) -> sympy.Expr:
        """The rest of any vacation, and then a service for each customer found."""
        ahead = self._service
        resting = self._across_an_arrival(self._resting_rate * (1 - ahead), s)
        serving = self._serving_rate * self._resting(ahead) * self._per_rest.xreplace({z: ahead})
        return tidy(resting + serving)

    @measure
    def system_size(self) -> Law:
        """The number of customers, with the one in service."""
        return self._size(1 + self._per_rest)

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait."""
        return self._size(1 + self._per_rest / z)

    @measure
    def size_at_arrival(self) -> Law:
        """The number of customers that an arrival finds."""
        return self._size(self._resting_rate + self._serving_rate * self._per_rest)

    @measure
    def vacation_size(self) -> Law:
        """The number of customers, given a vacation."""
        return self._law(self._resting(z))

    @measure
    def service_size(self) -> Law:
        """The number of customers, given a service period."""
        return self._size(self._per_rest, 1)

    @measure
    def waiting_time(self) -> Law:
        """From a customer's arrival to the start of their service."""
        return self._time(self._wait)

    @measure
    def sojourn_time(self) -> Law:
        """From a customer's arrival to their departure."""
        return self._time(self._wait * self._service)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        clearing, rate = sympy.Dummy("G"), self._resting_rate
        image = self._service.xreplace({s: s + self._serving_rate * (1 - clearing)})
        step = implicit_transform(image, clearing, "G")
        return self._time(step * self._across_an_arrival(rate, s + rate * (1 - step)))

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in a vacation."""
        return self._value(1 / (1 + self._per_rest))

    @measure
    def utilization(self) -> Result:
        """The share of time that the server is at work."""
        return self._value(self._per_rest / (1 + self._per_rest))

    @measure
    def throughput(self) -> Result:
        """The rate of departures."""
        return self._value(self._service_rate * self._per_rest / (1 + self._per_rest))

    loss_probability = zero("The share of arrivals that are turned away: none.")

    def _by_phase(self, point: sympy.Expr) -> list[Raw]:
        share = self._resting(z) / self._mass(self._resting(z) * (1 + self._per_rest))
        return [value_or_limit(x, z, point, self._valid) for x in (share, share * self._per_rest)]

    def _size(self, factor: sympy.Expr, least: int = 0) -> Law:
        return self._sum([sympy.factor(factor), self._resting(z)], least)

    def _time(self, weighted: sympy.Expr) -> Law:
        transform = tidy(weighted / self._mass(weighted, s))
        return law_from_transform(transform, s, self._mode, valid=self._valid)
