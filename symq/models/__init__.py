"""The catalogue of queues. Every model takes keyword arguments only."""

from symq.models.unreliable import UnreliableService, UnreliableVacation

__all__ = [
    "UnreliableService",
    "UnreliableVacation",
]
