"""The M/G/1 retrial queue with working vacations."""

from symq.models.retrial_vacation.model import RetrialVacation

__all__ = ["RetrialVacation"]
