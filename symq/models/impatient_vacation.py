"""M/M/1 with working vacations, in which those who wait are impatient.

From Goswami's thesis on working vacation queues, chapter 7.
"""

import operator
from collections.abc import Iterator
from typing import Any

from symq.models.shared.base import MarkovModel
from symq.models.shared.kummer_measures import KummerMeasures
from symq.models.shared.measures import measure
from symq.models.shared.parts import option, rate, times
from symq.models.shared.queue_measures import is_empty
from symq.models.shared.vacation_server import NORMAL, VACATION, VacationMeasures
from symq.numerics.evaluation.mode import Mode
from symq.rules.tagged import LOST

__all__ = ["ImpatientVacation"]


class ImpatientVacation(MarkovModel):
    """One server, which starts a vacation when the system empties, and serves slowly in it.

    In a vacation each waiting customer, but not the one in service, leaves at ``impatience_rate``.
    If a vacation ends on an empty system, another follows; with ``policy="single"`` the server
    waits at normal speed. The states are (n, mode), the mode being "vacation" or "normal".

    Formulas are rational in r = π(1, vacation) / π(0, vacation), a quotient of Kummer functions
    that ``sq.latex`` and ``sq.expand_names`` write out. Times are those of served customers.

    >>> import symq as sq
    >>> model = sq.models.ImpatientVacation(
    ...     arrival_rate=0.7, service_rate=1, slow_rate=0.5, vacation_rate=1.7, impatience_rate=0.2
    ... )
    >>> round(model.solve().system_size.mean(), 8)
    2.47879298
    """

    _start = (0, VACATION)

    def __init__(
        self,
        *,
        arrival_rate: Any,
        service_rate: Any,
        slow_rate: Any,
        vacation_rate: Any,
        impatience_rate: Any,
        policy: str = "multiple",
    ) -> None:
        self._arrival = rate(self._nominal(arrival_rate), "arrival_rate")
        self._speeds = {
            NORMAL: rate(service_rate, "service_rate"),
            VACATION: rate(slow_rate, "slow_rate", zero=True),
        }
        self._vacation = rate(vacation_rate, "vacation_rate")
        self._impatience = rate(impatience_rate, "impatience_rate", zero=True)
        self._patient = self._impatience == 0
        self._single = option(policy, "policy", "multiple", "single") == "single"
        super().__init__(
            arrival_rate=arrival_rate,
            service_rate=service_rate,
            slow_rate=slow_rate,
            vacation_rate=vacation_rate,
            impatience_rate=impatience_rate,
            policy=policy,
        )

    def _rule(self, n: int, mode: str) -> Iterator[Any]:
        yield (n + 1, mode), self._arrival
        if n > 0:
            yield (n - 1, VACATION if n == 1 else mode), self._speeds[mode]
            yield (n - 1, mode), self._abandoning(n, mode)
        if mode == VACATION and (n > 0 or self._single):
            yield (n, NORMAL), self._vacation

    def _joins(self, n: int, mode: str) -> Iterator[Any]:
        yield (n + 1, mode), self._arrival

    def _advance(self, place: int, mode: str) -> Iterator[Any]:
        """A customer is served in place 1, and in any other place is one of the impatient."""
        yield (place - 1, mode), self._speeds[mode]
        if mode == VACATION:
            yield (place, NORMAL), self._vacation
            if place > 1:
                yield (place - 1, mode), self._abandoning(place - 1, mode)
                yield LOST, self._impatience

    def _is_served(self, place: int, mode: str) -> bool:
        return place <= 1

    def _offered(self, n: int, mode: str) -> Any:
        return self._arrival

    _admitted = _offered

    def _departing(self, n: int, mode: str) -> Any:
        return self._speeds[mode] if n > 0 else 0

    def _abandoning(self, n: int, mode: str) -> Any:
        return times(n - 1, self._impatience) if mode == VACATION and n > 1 else 0

    def _waiting(self, n: int, mode: str) -> int:
        return max(n - 1, 0)

    def _busy_share(self, n: int, mode: str) -> bool:
        return n > 0

    def _is_crowded(self) -> bool:
        """Whether so many levels matter that formulas are quicker: heavy load, long vacations."""
        excess = self._arrival - self._speeds[VACATION]
        heavy = 10 * self._arrival > 9 * self._speeds[NORMAL]
        return bool(heavy or (excess > max(500 * self._vacation, 25_000 * self._impatience)))

    def _solve(self, mode: Mode) -> "ImpatientMeasures":
        return ImpatientMeasures(self, mode)


class ImpatientMeasures(KummerMeasures, VacationMeasures):
    _summarised = (*VacationMeasures._summarised, "abandon_probability")

    @measure
    def served_probability(self) -> Any:
        """The share of arrivals that are served."""
        if self._model._deserted:
            return self.probability(is_empty)
        return self._combine(operator.truediv, self._model._departing, self._model._offered)

    @measure
    def abandon_probability(self) -> Any:
        """The share of arrivals that leave unserved."""
        return self._combine(operator.truediv, self._model._abandoning, self._model._offered)
