"""The catalogue of queues. Every model takes keyword arguments only."""

from symq.models.buffered_retrial import BufferedRetrial
from symq.models.classical.queue import Queue
from symq.models.dependent_vacation import DependentVacation
from symq.models.discrete_vacation import DiscreteWorkingVacation
from symq.models.impatient_vacation import ImpatientVacation
from symq.models.multi_server_vacation import MultiServerVacation
from symq.models.priority_vacation import PriorityVacation
from symq.models.retrial_vacation import RetrialVacation
from symq.models.slotted_vacation import SlottedVacation
from symq.models.unreliable import UnreliableService, UnreliableVacation
from symq.models.working_vacation import WorkingVacation

__all__ = [
    "BufferedRetrial",
    "DependentVacation",
    "DiscreteWorkingVacation",
    "ImpatientVacation",
    "MultiServerVacation",
    "PriorityVacation",
    "Queue",
    "RetrialVacation",
    "SlottedVacation",
    "UnreliableService",
    "UnreliableVacation",
    "WorkingVacation",
]
