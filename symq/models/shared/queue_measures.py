"""The measures that every queue has, from a few functions of its model's state."""

import operator
from collections.abc import Hashable
from functools import partial

import sympy

from symq.algebra.rational.shape import length
from symq.inputs.numbers import to_exact
from symq.laws.basics.values import Raw
from symq.laws.public import Law
from symq.models.shared.markov import MarkovMeasures, MarkovModel
from symq.models.shared.measures import measure
from symq.models.shared.parts import ModelRule, OfState
from symq.numerics.evaluation.mode import Result
from symq.rules.structure import Predicate, Weight

__all__ = ["QueueMeasures", "QueueModel", "all_but_one", "is_busy", "is_empty", "level_of"]


def level_of(level: int, *_: Hashable) -> int:
    return level


def is_empty(level: int, *_: Hashable) -> bool:
    return level == 0


def is_busy(level: int, *_: Hashable) -> bool:
    return level > 0


def all_but_one(level: int, *_: Hashable) -> int:
    return max(level - 1, 0)


def _is_first(place: int, *_: Hashable) -> bool:
    return place <= 1


class QueueModel(MarkovModel):
    """A model whose level is the number of customers. The defaults are those of one server.

    Times follow a tagged customer, whose level is their place in the line, and 0 once they have
    left. If they may leave unserved, ``_advance`` yields `symq.rules.tagged.LOST`.
    """

    _top: int | None = None
    """The most customers that there can be."""
    _patient = True
    """Whether nobody leaves unserved."""
    _offered: OfState
    """The rate of all arrivals."""
    _departing: OfState
    """The rate at which services are completed."""
    _waiting: OfState = staticmethod(all_but_one)
    """The number who wait."""
    _busy_share: OfState = staticmethod(is_busy)
    """The share of the servers at work."""
    _joins: ModelRule
    """A tagged customer's first states, with the rates of the arrivals that are let in."""
    _advance: ModelRule
    """A tagged customer's rule."""
    _is_served: Predicate = staticmethod(_is_first)
    """Whether a tagged customer's service has begun."""

    def _has_room(self, n: int) -> bool:
        return self._top is None or n < self._top

    def _admitted(self, n: int, *phase: Hashable) -> Weight:
        return self._offered(n, *phase) if self._has_room(n) else 0


class QueueMeasures(MarkovMeasures):
    """The usual measures of a `QueueModel`."""

    _model: QueueModel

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
    def utilization(self) -> Result:
        """The share of time that a server is at work."""
        return self.expect(self._model._busy_share)

    @measure
    def throughput(self) -> Result:
        """The rate at which services are completed."""
        return self._combine(operator.pos, self._model._departing)

    @measure
    def loss_probability(self) -> Result:
        """The share of arrivals that are turned away."""
        return self._combine(operator.truediv, self._turned_away, self._model._offered)

    def _turned_away(self, n: int, *phase: Hashable) -> Weight:
        offered, admitted = self._model._offered(n, *phase), self._model._admitted(n, *phase)
        return 0 if offered == admitted else to_exact(offered) - to_exact(admitted)

    def _customer_time(self, until: Predicate, present: OfState) -> Law:
        model = self._model
        mean = partial(self._by_little, present) if model._patient else None
        return self._time(model._joins, model._advance, until, mean=mean)

    def _by_little(self, present: OfState) -> Raw:
        """The mean time for which a customer is among those whom ``present`` counts."""
        admitted = self._model._admitted
        mean = self._combined(operator.truediv, present, admitted)
        if not (self._mode.exact and sympy.S(mean).free_symbols):
            return mean
        flow = self._combined(operator.pos, admitted)
        if flow not in self._short_values:
            return mean
        # The size's mean may be a short sum, with a term for each of its independent parts.
        terms = sympy.Add.make_args(self._law_of(present).mean())
        return min(mean, sympy.Add(*(term / flow for term in terms)), key=length)
