"""Unreliable service, with and without working vacations.

From Patterson, "Modeling an M/M/1 Queue with Unreliable Service and a Working Vacation".
"""

from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value
from symq.laws.basics.arguments import not_negative, positive
from symq.laws.calls.little import little
from symq.laws.public import Law
from symq.models.shared.markov import MarkovMeasures, MarkovModel
from symq.models.shared.measures import measure, zero
from symq.models.shared.parts import Transitions
from symq.models.shared.queue_measures import all_but_one, is_busy
from symq.numerics.evaluation.mode import Mode, Result

__all__ = ["UnreliableService", "UnreliableVacation"]


class UnreliableService(MarkovModel):
    """One server whose every service is checked, and done again if it failed.

    Arrivals are Poisson. A service ends at ``service_rate``. The check then ends in success at
    ``success_rate``, and the customer leaves; or in failure at ``failure_rate``. The states are
    (n, phase), where the phase is "serving" or "checking".

    >>> import symq as sq
    >>> lam, mu, b1, b2 = sq.rates("lambda mu beta_1 beta_2")
    >>> model = sq.models.UnreliableService(
    ...     arrival_rate=lam, service_rate=mu, success_rate=b1, failure_rate=b2
    ... )
    >>> model.stability
    lambda*(beta_1 + beta_2 + mu) < beta_1*mu
    >>> model.solve().sojourn_time.decompose()
    Exponential(eta_1) + Exponential(eta_2)
    """

    _start = (0, "serving")

    def __init__(
        self, *, arrival_rate: Value, service_rate: Value, success_rate: Value, failure_rate: Value
    ) -> None:
        arguments = keywords(locals())
        self._arrival = positive(self._nominal(arrival_rate), "arrival_rate")
        self._service = positive(service_rate, "service_rate")
        self._success = positive(success_rate, "success_rate")
        self._failure = not_negative(failure_rate, "failure_rate")
        super().__init__(**arguments)

    def _rule(self, n: int, phase: str) -> Transitions:
        yield (n + 1, phase), self._arrival
        if n > 0 and phase == "serving":
            yield (n, "checking"), self._service
        if phase == "checking":
            yield (n - 1, "serving"), self._success
            yield (n, "serving"), self._failure

    def _solve(self, mode: Mode) -> "UnreliableMeasures":
        return UnreliableMeasures(self, mode)


class UnreliableVacation(MarkovModel):
    """`UnreliableService` with working vacations, in which services end at ``slow_rate``.

    A vacation starts when the system empties. It ends at ``vacation_rate`` while a slow service
    runs (not during a check), and with any success that leaves others waiting. The states are
    (n, mode, phase), where the mode is "vacation" or "normal".

    >>> import symq as sq
    >>> model = sq.models.UnreliableVacation(
    ...     arrival_rate=10, service_rate=15, slow_rate=10, vacation_rate=5,
    ...     success_rate=100, failure_rate=5,
    ... )
    >>> model.solve(exact=True).system_size.pmf(0)
    61/375
    """

    _start = (0, "vacation", "serving")

    def __init__(
        self,
        *,
        arrival_rate: Value,
        service_rate: Value,
        slow_rate: Value,
        vacation_rate: Value,
        success_rate: Value,
        failure_rate: Value,
    ) -> None:
        arguments = keywords(locals())
        self._arrival = positive(self._nominal(arrival_rate), "arrival_rate")
        self._service = positive(service_rate, "service_rate")
        self._slow = not_negative(slow_rate, "slow_rate")
        self._vacation = not_negative(vacation_rate, "vacation_rate")
        self._success = positive(success_rate, "success_rate")
        self._failure = not_negative(failure_rate, "failure_rate")
        super().__init__(**arguments)

    def _rule(self, n: int, mode: str, phase: str) -> Transitions:
        yield (n + 1, mode, phase), self._arrival
        if n > 0 and phase == "serving":
            yield (n, mode, "checking"), self._slow if mode == "vacation" else self._service
            if mode == "vacation":
                yield (n, "normal", "serving"), self._vacation
        if phase == "checking":
            yield (n - 1, "normal" if n > 1 else "vacation", "serving"), self._success
            yield (n, mode, "serving"), self._failure

    def _solve(self, mode: Mode) -> "UnreliableVacationMeasures":
        return UnreliableVacationMeasures(self, mode)


class UnreliableMeasures(MarkovMeasures):
    """Arrivals are Poisson, nobody overtakes, and later arrivals delay nobody. So arrivals
    see time averages, and Little's distributional law gives the times."""

    _model: UnreliableService | UnreliableVacation

    @measure
    def system_size(self) -> Law:
        """The number of customers, with the one being served or checked."""
        return self.level

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait for their first service."""
        return self._law_of(all_but_one)

    @measure
    def size_at_arrival(self) -> Law:
        """The number of customers that an arrival finds."""
        return self.level

    @measure
    def waiting_time(self) -> Law:
        """From a customer's arrival to the start of their first service."""
        return little(self.queue_size, self._model._arrival)

    @measure
    def sojourn_time(self) -> Law:
        """From a customer's arrival to their successful check."""
        return little(self.system_size, self._model._arrival)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        return self._period(is_busy)

    @measure
    def utilization(self) -> Result:
        """The share of time spent serving or checking."""
        return self.probability(is_busy)

    @measure
    def throughput(self) -> Result:
        """The rate of successful checks."""
        return self.expect(lambda *state: self._model._success if state[-1] == "checking" else 0)

    loss_probability = zero("The share of arrivals that are turned away: none.")


class UnreliableVacationMeasures(UnreliableMeasures):
    @measure
    def vacation_probability(self) -> Result:
        """The share of time in vacation mode, idle or not."""
        return self.probability(lambda n, mode, phase: mode == "vacation")
