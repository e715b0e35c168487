"""`DependentVacation` with any vacation, in numbers. `vacation_cycle` has the equations."""

from functools import partial

import sympy
from flint import acb, acb_mat

from symq.laws.basics.values import Raw, present
from symq.laws.public import Law, law_of
from symq.models.dependent_vacation.measures import DependentMeasures, DependentModel
from symq.models.dependent_vacation.numbers import CycleNumbers
from symq.models.dependent_vacation.sizes import Counted, CycleSize, check_in_disc, generating
from symq.models.dependent_vacation.times import time_law
from symq.models.shared.measures import measure, zero
from symq.numerics.evaluation.mode import Mode, Result
from symq.solvers.numeric.vacation_cycle import Cycle, ones

__all__ = ["GeneralVacationMeasures"]

_ALWAYS = Counted("time", "time")
_RESTING = Counted("time", None)
_SERVING = Counted(None, "time")
_WAITING = Counted("time", "time", served=1)
_ARRIVING = Counted("arrivals", "arrivals")


class GeneralVacationMeasures(DependentMeasures):
    """Each measure is a ratio of two expectations over a cycle."""

    def __init__(self, model: DependentModel, mode: Mode) -> None:
        super().__init__(model, mode)
        self._numbers = CycleNumbers(self._environment, self._vacation_law, mode)

    @measure
    def system_size(self) -> Law:
        """The number of customers, with the one in service."""
        return law_of(CycleSize(self._numbers, _ALWAYS))

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait."""
        return law_of(CycleSize(self._numbers, _WAITING))

    @measure
    def size_at_arrival(self) -> Law:
        """The number of customers that an arrival finds."""
        return law_of(CycleSize(self._numbers, _ARRIVING))

    @measure
    def vacation_size(self) -> Law:
        """The number of customers, given a vacation."""
        return law_of(CycleSize(self._numbers, _RESTING))

    @measure
    def service_size(self) -> Law:
        """The number of customers, given a service period."""
        return law_of(CycleSize(self._numbers, _SERVING))

    @measure
    def waiting_time(self) -> Law:
        """From a customer's arrival to the start of their service."""
        mean = partial(_by_little, _WAITING)
        return time_law(self._numbers, "waiting", mean, _arrivals, self.queue_size)

    @measure
    def sojourn_time(self) -> Law:
        """From a customer's arrival to their departure."""
        mean = partial(_by_little, _ALWAYS)
        return time_law(self._numbers, "sojourn", mean, _arrivals, self.system_size)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        return time_law(self._numbers, "busy", _mean_busy_period, _busy_periods, None)

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in a vacation."""
        return self._per_time(_RESTING)

    @measure
    def utilization(self) -> Result:
        """The share of time that the server is at work."""
        return self._per_time(_SERVING)

    @measure
    def throughput(self) -> Result:
        """The rate of departures, which is that of arrivals."""
        return self._per_time(_ARRIVING)

    loss_probability = zero("The share of arrivals that are turned away: none.")

    def _per_time(self, weights: Counted) -> Result:
        share = self._numbers.value(lambda cycle: weights.total(cycle) / _ALWAYS.total(cycle))
        return present(self._mode, share)

    def _by_phase(self, point: sympy.Expr) -> list[Raw]:
        def entries(cycle: Cycle) -> list[acb]:
            rows = generating(cycle, point)
            return [x / _ALWAYS.total(cycle) for row in rows for x in row.entries()]

        check_in_disc(point, self._mode)
        environment = self._environment
        resting, serving = environment.recurrent_phases()
        places = [*resting, *(len(environment.to_service) + j for j in serving)]
        values = dict(zip(places, self._numbers.row(entries, bool(point.is_real)), strict=True))
        size = len(environment.to_service) + len(environment.to_vacation)
        return [values.get(place, 0) for place in range(size)]


def _arrivals(cycle: Cycle) -> acb:
    return _ARRIVING.total(cycle)


def _by_little(present: Counted, cycle: Cycle) -> acb:
    return present.series(cycle, 1)[1] / _arrivals(cycle)


def _empty_time(cycle: Cycle) -> acb_mat:
    return cycle.vacation_times(acb(0))


def _busy_periods(cycle: Cycle) -> acb:
    return (_empty_time(cycle) * cycle.qbd.rising * ones(cycle.qbd.local.nrows()))[0, 0]


def _mean_busy_period(cycle: Cycle) -> acb:
    return (_ALWAYS.total(cycle) - sum(_empty_time(cycle).entries())) / _busy_periods(cycle)
