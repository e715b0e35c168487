"""The catalogue of queues. Every model takes keyword arguments only."""

from symq.models.classical.queue import Queue
from symq.models.buffered_retrial import BufferedRetrial
from symq.models.discrete_vacation import DiscreteWorkingVacation
from symq.models.multi_server_vacation import MultiServerVacation
from symq.models.unreliable import UnreliableService, UnreliableVacation
from symq.models.working_vacation import WorkingVacation

__all__ = [
    "BufferedRetrial",
    "DiscreteWorkingVacation",
    "MultiServerVacation",
    "Queue",
    "UnreliableService",
    "UnreliableVacation",
    "WorkingVacation",
]
