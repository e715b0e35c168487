"""Non-preemptive priorities at one server, whose working vacation lasts one service at most."""

from symq.models.priority_vacation.model import PriorityVacation

__all__ = ["PriorityVacation"]
