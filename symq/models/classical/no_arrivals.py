"""A classical queue at which nobody arrives: the limit of light traffic."""

from symq.laws.calls.coercion import in_mode
from symq.laws.parametric.deterministic import fixed_count
from symq.laws.public import Deterministic, Law, law_of
from symq.models.classical.system import SystemMeasures
from symq.models.shared.measures import measure, measure_of, same_as, zero

__all__ = ["NoArrivalMeasures"]


def _nobody(meaning: str) -> measure:
    return measure_of(lambda solution: law_of(fixed_count(0).in_mode(solution._mode)), meaning)


class NoArrivalMeasures(SystemMeasures):
    """The system is empty, and the times are those of a customer who has it alone."""

    system_size = _nobody("The number of customers.")
    queue_size = _nobody("The number who wait.")
    size_at_arrival = _nobody("The number that an arrival would find.")
    utilization = zero("The share of time that a server is busy.")
    throughput = zero("The rate at which services end.")
    loss_probability = zero("The chance that an arrival would be turned away.")
    wait_probability = zero("The chance that an arrival would wait.")
    abandon_probability = zero("The chance that an arrival would give up.")

    @measure
    def waiting_time(self) -> Law:
        """Nobody waits."""
        return in_mode(Deterministic(0), self._mode)

    @measure
    def sojourn_time(self) -> Law:
        """One service; of a MAP, one in its stationary sequence."""
        service = self._system.service
        return in_mode(service if isinstance(service, Law) else service.interarrival, self._mode)

    busy_period = same_as("sojourn_time", "One service.")
