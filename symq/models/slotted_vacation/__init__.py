"""Geo/G/1 with working vacations."""

from symq.models.slotted_vacation.model import SlottedVacation

__all__ = ["SlottedVacation"]
