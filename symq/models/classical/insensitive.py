"""M/G/∞ and M/G/c/c, with or without a population: Poisson arrivals that never wait."""

from typing import Any

import sympy

from symq.inputs.keywords import rebuilt
from symq.laws.basics.phases import STAND_IN
from symq.laws.calls.coercion import as_law, in_mode
from symq.laws.lazy import Lazy, Mean, only_the_mean
from symq.laws.public import Deterministic, Law, law_of
from symq.models.classical.system import SystemMeasures
from symq.models.shared.durations import mean_time
from symq.models.shared.measures import measure, same_as
from symq.runtime.working import cached_property

__all__ = ["InsensitiveMeasures"]


def _as_if_exponential(name: str, meaning: str) -> measure:
    return same_as(f"_exponential.{name}", meaning)


class InsensitiveMeasures(SystemMeasures):
    """The number of customers depends on the law of service through its mean alone (Sevastyanov).

    So it is that of the same queue with exponential service.
    """

    @cached_property
    def _exponential(self) -> Any:
        """The solution of that queue."""
        model = rebuilt(self._model, service=1 / mean_time(self._system.service))
        return model.solve(exact=self._mode.exact, digits=self._mode.digits)

    system_size = _as_if_exponential("system_size", "The number of customers.")
    queue_size = _as_if_exponential("queue_size", "The number who wait: none.")
    size_at_arrival = _as_if_exponential("size_at_arrival", "The number that an arrival finds.")
    utilization = _as_if_exponential("utilization", "The share of time that a server is busy.")
    throughput = _as_if_exponential("throughput", "The rate at which services end.")
    loss_probability = _as_if_exponential("loss_probability", "The share that is turned away.")
    wait_probability = _as_if_exponential("wait_probability", "The share that waits: none.")
    abandon_probability = _as_if_exponential("abandon_probability", "The share that gives up.")

    @measure
    def waiting_time(self) -> Law:
        """Nobody waits."""
        return in_mode(Deterministic(0), self._mode)

    @measure
    def sojourn_time(self) -> Law:
        """The service time."""
        return in_mode(as_law(self._system.service, "service"), self._mode)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again: its mean only."""
        if self._system.top == sympy.S.One:
            return self.sojourn_time
        twin = self._exponential.busy_period
        reason = (
            "the rest depends on the whole law of service (for that, give a number for servers "
            f"and replace service with {STAND_IN})"
        )
        return law_of(Lazy(self._mode, twin.parameters, Mean(twin.mean), only_the_mean(reason)))
