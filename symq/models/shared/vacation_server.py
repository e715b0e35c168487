"""What the working-vacation queues in continuous time and in slots share."""

from abc import abstractmethod
from collections.abc import Hashable

from symq.errors import ModelError
from symq.laws.public import Law
from symq.models.shared.measures import measure
from symq.models.shared.parts import (
    Arrivals,
    Choices,
    Phase,
    PhaseClock,
    Transitions,
    certainly,
    option,
)
from symq.models.shared.queue_measures import QueueMeasures, QueueModel
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.structure import Weight

__all__ = ["NORMAL", "VACATION", "VacationMeasures", "VacationServer"]

NORMAL, VACATION = "normal", "vacation"


class VacationServer(QueueModel):
    """One server with phase-type normal services, slow services and vacations.

    The states are (n, mode, a, j, v): the number of customers, "vacation" or "normal", and the
    phases of the arrivals, the service (None if idle) and the vacation (None in normal mode).
    """

    def __init__(self, **arguments: object) -> None:
        discrete = self._time == "discrete"
        self._arrivals = Arrivals(self._nominal(arguments["arrivals"]), discrete=discrete)
        normal = PhaseClock(arguments["service"], "service", discrete=discrete)
        slow = PhaseClock(arguments["slow_service"], "slow_service", discrete=discrete, zero=True)
        self._services = {NORMAL: normal, VACATION: slow}
        self._vacation = PhaseClock(arguments["vacation"], "vacation", discrete=discrete)
        switch = option(arguments["switch"], "switch", "restart", "resume", "equilibrium")
        switch = switch if any(slow.exits.values()) else "restart"
        if switch != "restart" and slow.order != normal.order:
            raise ModelError(
                f'switch="{switch}" needs service and slow_service of the same order, but they '
                f'have {normal.order} and {slow.order} phases. Use switch="restart", or such laws.'
            )
        self._switched = slow.switched_to(normal, switch)
        self._start = (0, VACATION, self._arrivals.first, None, self._vacation.start[0][0])
        super().__init__(**arguments)

    def _fresh(self, n: int, mode: str) -> Choices[Phase]:
        """The first phases of the next service, if there is a customer for it."""
        return self._services[mode].start if n > 0 else certainly(None)

    @abstractmethod
    def _admissions(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Transitions:
        """The jumps with an arrival that is let in."""

    def _joins(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Transitions:
        for (place, new_mode, _, k, w), weight in self._admissions(n, mode, a, j, v):
            yield (place, new_mode, k, w), weight

    def _offered(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Weight:
        return self._arrivals.rates[a]

    def _departing(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Weight:
        return 0 if j is None else self._services[mode].exits[j]

    def _solve(self, mode: Mode) -> "VacationMeasures":
        return VacationMeasures(self, mode)


class VacationMeasures(QueueMeasures):
    """The solution of a `WorkingVacation` or a `DiscreteWorkingVacation`."""

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in vacation mode, idle or not."""
        return self.probability(_on_vacation)

    @measure
    def vacation_size(self) -> Law:
        """The number of customers, given vacation mode."""
        return self.given(_on_vacation)

    @measure
    def normal_size(self) -> Law:
        """The number of customers, given normal mode."""
        return self.given(_at_normal_speed)

    @measure
    def regular_busy_period(self) -> Law:
        """An unbroken stretch of service at normal speed."""
        if self._no_arrivals and self._structure.discrete:
            # Only some would begin with an arrival, which is all that the empty chain can tell.
            raise ModelError("In the long run no such time begins and ends, so it has no law.")
        return self._period(_serves_normally)

    @measure
    def vacation_period(self) -> Law:
        """An unbroken stretch in vacation mode, which may be several vacations."""
        return self._period(_on_vacation)

    @measure
    def busy_cycle(self) -> Law:
        """From the end of one regular busy period to the end of the next."""
        return self._cycle(_on_vacation)


def _on_vacation(n: int, mode: str, *_: Hashable) -> bool:
    return mode == VACATION


def _at_normal_speed(n: int, mode: str, *_: Hashable) -> bool:
    return mode == NORMAL


def _serves_normally(n: int, mode: str, *_: Hashable) -> bool:
    return mode == NORMAL and n > 0
