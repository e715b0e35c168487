"""A classical queue at which nobody arrives: the limit of light traffic."""

from typing import Any

from symq.laws.basics.values import present
from symq.laws.calls.coercion import in_mode
from symq.laws.parametric.deterministic import fixed_count
from symq.laws.public import Deterministic, Law, law_of
from symq.models.classical.system import SUMMARISED
from symq.models.shared.measures import Measures, measure

__all__ = ["DesertedMeasures"]


def _nobody(meaning: str) -> Any:
    def size(self: "DesertedMeasures") -> Law:
        return law_of(fixed_count(0).in_mode(self._mode))

    size.__doc__ = meaning
    return measure(size)


def _zero(meaning: str) -> Any:
    def value(self: "DesertedMeasures") -> Any:
        return present(self._mode, 0)

    value.__doc__ = meaning
    return measure(value)


class DesertedMeasures(Measures):
    """The system is empty, and the times are those of a customer who has it alone."""

    _summarised = SUMMARISED

    system_size = _nobody("The number of customers.")
    queue_size = _nobody("The number who wait.")
    size_at_arrival = _nobody("The number that an arrival would find.")
    utilization = _zero("The share of time that a server is busy.")
    throughput = _zero("The rate at which services end.")
    loss_probability = _zero("The chance that an arrival would be turned away.")
    wait_probability = _zero("The chance that an arrival would wait.")
    abandon_probability = _zero("The chance that an arrival would give up.")

    @measure
    def waiting_time(self) -> Law:
        """Nobody waits."""
        return in_mode(Deterministic(0), self._mode)

    @measure
    def sojourn_time(self) -> Law:
        """One service; of a MAP, one in its stationary sequence."""
        service = self._model._system.service
        return in_mode((service if isinstance(service, Law) else service.interarrival), self._mode)

    @measure
    def busy_period(self) -> Law:
        """One service."""
        return self.sojourn_time
