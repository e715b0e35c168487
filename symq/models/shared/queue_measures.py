"""The measures that every queue has, from a few functions of its model's state."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import sympy

from symq.algebra.rational.shape import length
from symq.inputs.numbers import to_exact
from symq.laws.public import Law
from symq.models.shared.measures import MarkovMeasures, measure

__all__ = ["QueueMeasures", "is_busy", "is_empty", "level_of"]

_Function = Callable[..., Any]


class QueueMeasures(MarkovMeasures):
    """The usual measures of a model whose level is the number of customers.

    The model gives these functions of the state:

    - ``_offered``, ``_admitted``: the rate of all arrivals, and of those that are let in;
    - ``_departing``: the rate at which services are completed;
    - ``_waiting``: the number who wait; ``_busy_share``: the share of the servers at work.

    The times follow a tagged customer, whose level is their place in the line, and 0 once they
    have left. ``_joins(*state)`` yields their first states, with the rates of admitted arrivals.
    ``_advance`` is their rule, and ``_is_served`` says that their service has begun. If they may
    leave unserved, the rule yields `symq.rules.tagged.LOST`, and ``_patient`` is false.
    """

    @measure
    def system_size(self) -> Law:
        """The number of customers, with those in service."""
        return self.level

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait."""
        return self._law_of(self._model._waiting)

    @measure
    def size_at_arrival(self) -> Law:
        """The number of customers that an arrival finds, whether or not it is let in."""
        return self._law_of(None, self._model._offered)

    @measure
    def waiting_time(self) -> Law:
        """From arrival to the start of service, for the customers who are served."""
        return self._customer_time(self._model._is_served, self._model._waiting)

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure, for the customers who are served."""
        return self._customer_time(is_empty, level_of)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        return self._period(is_busy)

    @measure
    def utilization(self) -> Any:
        """The share of time that a server is at work."""
        return self.expect(self._model._busy_share)

    @measure
    def throughput(self) -> Any:
        """The rate at which services are completed."""
        return self._combine(operator.pos, self._model._departing)

    @measure
    def loss_probability(self) -> Any:
        """The share of arrivals that are turned away."""
        return self._combine(operator.truediv, self._turned_away, self._model._offered)

    def _turned_away(self, *state: Any) -> Any:
        offered, admitted = self._model._offered(*state), self._model._admitted(*state)
        return 0 if offered == admitted else to_exact(offered) - to_exact(admitted)

    def _customer_time(self, until: _Function, present: _Function) -> Law:
        model = self._model
        mean = partial(self._by_little, present) if getattr(model, "_patient", True) else None
        return self._time(model._joins, model._advance, until, mean=mean)

    def _by_little(self, present: _Function) -> Any:
        """The mean time for which a customer is among those whom ``present`` counts."""
        admitted = self._model._admitted
        mean = self._combined(operator.truediv, present, admitted)
        if not (self._mode.exact and mean.free_symbols):
            return mean
        flow = self._combined(operator.pos, admitted)
        if flow not in self._short_values:
            return mean
        # The size's mean may be a short sum, with a term for each of its independent parts.
        terms = sympy.Add.make_args(self._law_of(present).mean())
        return min(mean, sympy.Add(*(term / flow for term in terms)), key=length)


def level_of(level: Any, *_: Any) -> Any:
    return level


def is_empty(level: Any, *_: Any) -> Any:
    return level == 0


def is_busy(level: Any, *_: Any) -> Any:
    return level > 0
