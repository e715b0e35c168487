"""From Horváth, Saffer and Telek, "Exhaustive vacation queue with dependent arrival and service
processes"."""

from symq.models.dependent_vacation.model import DependentVacation

__all__ = ["DependentVacation"]
