"""MAP/PH/1 with a finite buffer, an orbit that retries at a constant rate, and working vacations.

From Sreenivasan and Krishnamoorthy's paper on the MAP/PH/1 retrial queue with a finite buffer.
"""

from collections.abc import Hashable
from functools import partial

from symq.errors import UnstableError
from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value, to_exact
from symq.laws.public import Law
from symq.models.shared.measures import measure
from symq.models.shared.parts import (
    Arrivals,
    Phase,
    PhaseClock,
    Transitions,
    certainly,
    count,
    rate,
    times,
)
from symq.models.shared.queue_measures import QueueMeasures, QueueModel, is_empty
from symq.models.shared.vacation_server import NORMAL, VACATION
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.structure import Weight, state_level
from symq.rules.tagged import LOST

__all__ = ["BufferedRetrial", "BufferedRetrialMeasures"]

_OVERTAKING = "new arrivals overtake the customers in the orbit"


class BufferedRetrial(QueueModel):
    """One server with room for ``buffer`` to wait. The overflow joins an orbit.

    The orbit as a whole retries at ``retrial_rate``, and gets in whenever there is room. A vacation
    starts when server and buffer are empty. It multiplies all service rates by ``slowdown``, and
    ends at ``vacation_rate`` while a service runs.

    The states are (orbit, m, mode, a, j): the numbers in the orbit and in server and buffer,
    "vacation" or "normal", and the phases of the arrivals and the service (None if idle).

    >>> import symq as sq
    >>> model = sq.models.BufferedRetrial(
    ...     arrivals=0.9, service=sq.Erlang(2, 2), slowdown=0.6, vacation_rate=0.5, retrial_rate=1,
    ...     buffer=3,
    ... )
    >>> round(model.solve().vacation_before_overflow, 8)
    0.73949591
    """

    def __init__(
        self,
        *,
        arrivals: object,
        service: object,
        slowdown: Value,
        vacation_rate: Value,
        retrial_rate: Value,
        buffer: int,
    ) -> None:
        arguments = keywords(locals())
        self._arrivals = Arrivals(self._nominal(arrivals))
        normal = PhaseClock(service, "service")
        slow = normal.scaled(rate(slowdown, "slowdown", zero=True))
        self._services = {NORMAL: normal, VACATION: slow}
        self._vacation = rate(vacation_rate, "vacation_rate", zero=True)
        self._retrial = rate(retrial_rate, "retrial_rate")
        self._buffer = count(buffer, "buffer", least=0)
        self._start = (0, 0, VACATION, self._arrivals.first, None)
        super().__init__(**arguments)

    def _rule(self, orbit: int, m: int, mode: str, a: int, j: Phase) -> Transitions:
        service, has_room = self._services[mode], m <= self._buffer
        on_entry = service.start if m == 0 else certainly(j)
        for b, weight in self._arrivals.silent[a]:
            yield (orbit, m, mode, b, j), weight
        for b, weight in self._arrivals.arriving[a]:
            for k, p in on_entry:
                place = (orbit, m + 1) if has_room else (orbit + 1, m)
                yield (*place, mode, b, k), times(weight, p)
        if orbit > 0 and has_room:
            for k, p in on_entry:
                yield (orbit - 1, m + 1, mode, a, k), times(self._retrial, p)
        if m > 0:
            for k, weight in service.moves[j]:
                yield (orbit, m, mode, a, k), weight
            for k, p in service.start if m > 1 else certainly(None):
                yield (orbit, m - 1, mode if m > 1 else VACATION, a, k), times(service.exits[j], p)
            if mode == VACATION:
                yield (orbit, m, NORMAL, a, j), self._vacation

    def _offered(self, orbit: int, m: int, mode: str, a: int, j: Phase) -> Weight:
        return self._arrivals.rates[a]

    def _departing(self, orbit: int, m: int, mode: str, a: int, j: Phase) -> Weight:
        return self._services[mode].exits[j] if m > 0 else 0

    def _waiting(self, orbit: int, m: int, *_: Hashable) -> int:
        return orbit + max(m - 1, 0)

    def _busy_share(self, orbit: int, m: int, *_: Hashable) -> bool:
        return m > 0

    def _solve(self, mode: Mode) -> "BufferedRetrialMeasures":
        try:
            return BufferedRetrialMeasures(self, mode)
        except UnstableError as error:
            raise UnstableError(f"{error} {self._without_stability()}") from None

    def _without_stability(self) -> str:
        """The ways to the two measures that are chances of a passage from the empty system."""
        arrivals, slow = self._arrivals, self._services[VACATION]
        a = max(range(arrivals.order), key=lambda a: (arrivals.rates[a] != 0, a == arrivals.first))
        start = {
            (0, 1, VACATION, b, j): to_exact(times(weight, p)) / to_exact(arrivals.rates[a])
            for b, weight in arrivals.arriving[a]
            for j, p in slow.start
        }
        return (
            "Two measures need no stability. vacation_before_overflow is "
            f"model.chain.hitting_probability({start}, lambda orbit, m, *_: m == 0, "
            "before=lambda orbit, *_: orbit > 0), from the states (orbit, m, mode, a, j) in which "
            "a busy period begins; with correlated arrivals it depends on their phase a. "
            "slow_completion_probability is lst(vacation_rate / slowdown) of the service's law."
        )


class BufferedRetrialMeasures(QueueMeasures):
    """The solution of a `BufferedRetrial`. Its ``level`` is the orbit's size, and ``queue_size``
    counts all who wait, in the buffer or the orbit."""

    _model: BufferedRetrial
    _summarised = (*QueueMeasures._summarised, "buffer_size", "vacation_before_overflow")

    @measure
    def system_size(self) -> Law:
        """The number of customers in the orbit, the buffer and the server."""
        return self._law_of(_customers)

    @measure
    def orbit_size(self) -> Law:
        """The number of customers in the orbit."""
        return self.level

    @measure
    def buffer_size(self) -> Law:
        """The number of customers who wait in the buffer."""
        return self._law_of(_buffered)

    @measure
    def size_at_arrival(self) -> Law:
        """The ``system_size`` that a new arrival finds."""
        return self._law_of(_customers, self._model._offered)

    @measure
    def waiting_time(self) -> Law:
        """From arrival to the start of service, through the orbit or not. Only its mean."""
        return self._mean_only(partial(self._by_little, self._model._waiting), _OVERTAKING)

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure. Only its mean."""
        return self._mean_only(partial(self._by_little, _customers), _OVERTAKING)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to a wholly empty system until it is wholly empty again."""
        return self._period(_has_customers)

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in vacation mode, idle or not."""
        return self.probability(lambda orbit, m, mode, a, j: mode == VACATION)

    @measure
    def empty_orbit_probability(self) -> Result:
        """The share of time with nobody in the orbit."""
        return self.probability(lambda orbit, *_: orbit == 0)

    @measure
    def empty_buffer_probability(self) -> Result:
        """The share of time with nobody waiting in the buffer."""
        return self.probability(lambda orbit, m, *_: m <= 1)

    @measure
    def idle_probability(self) -> Result:
        """The share of time with no service running: the paper's "server on vacation"."""
        return self.probability(lambda orbit, m, *_: m == 0)

    @measure
    def slow_busy_probability(self) -> Result:
        """The share of time spent serving in vacation mode."""
        return self.probability(lambda orbit, m, mode, a, j: m > 0 and mode == VACATION)

    @measure
    def normal_busy_probability(self) -> Result:
        """The share of time spent serving in normal mode."""
        return self.probability(lambda orbit, m, mode, a, j: mode == NORMAL)

    @measure
    def slow_completion_probability(self) -> Result:
        """The chance that a service begun in a vacation ends before the vacation does."""
        slow, vacation = self._model._services[VACATION], self._model._vacation

        def begins(orbit: int, m: int, *_: Hashable) -> Transitions:
            return [((1, j), p) for j, p in slow.start if orbit + m == 0]

        def goes_on(_: int, j: int) -> Transitions:
            moves = [((1, k), weight) for k, weight in slow.moves[j]]
            return [*moves, ((0, j), slow.exits[j]), (LOST, vacation)]

        return self._chance(begins, goes_on, is_empty)

    @measure
    def successful_retrial_probability(self) -> Result:
        """The paper's β/(β + λ) P(somebody is in the orbit, and there is room), where β is the
        rate of retrials and λ that of arrivals."""
        model, retrial = self._model, to_exact(self._model._retrial)
        return self._combine(
            lambda share, arrival: retrial * share / (retrial + arrival),
            lambda orbit, m, *_: orbit > 0 and m <= model._buffer,
            model._offered,
        )

    @measure
    def vacation_before_overflow(self) -> Result:
        """The chance that a busy period, begun by an arrival to a wholly empty system, ends before
        anyone overflows."""

        def goes_on(*state: Hashable) -> Transitions:
            return [(LOST if state_level(to) > 0 else to, x) for to, x in self._rule(*state)]

        return self._chance(self._entries(_has_customers), goes_on, lambda orbit, m, *_: m == 0)


def _customers(orbit: int, m: int, *_: Hashable) -> int:
    return orbit + m


def _has_customers(orbit: int, m: int, *_: Hashable) -> bool:
    return orbit + m > 0


def _buffered(orbit: int, m: int, *_: Hashable) -> int:
    return max(m - 1, 0)
