"""The catalogue of queues. Every model takes keyword arguments only."""

from symq.models.discrete_vacation import DiscreteWorkingVacation
from symq.models.unreliable import UnreliableService, UnreliableVacation
from symq.models.working_vacation import WorkingVacation

__all__ = [
    "DiscreteWorkingVacation",
    "UnreliableService",
    "UnreliableVacation",
    "WorkingVacation",
]
