"""PH/M/c with working vacations that each server takes alone, and impatience.

From Goswami's thesis on working vacation queues, chapter 4.
"""

import operator

from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value, to_exact
from symq.laws.basics.values import Raw
from symq.laws.public import Law, distribution_of
from symq.models.shared.measures import measure
from symq.models.shared.parts import Arrivals, Transitions, count, option, rate, times, total
from symq.models.shared.queue_measures import QueueMeasures, QueueModel, is_empty, level_of
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.structure import Weight
from symq.rules.tagged import LOST

__all__ = ["MultiServerMeasures", "MultiServerVacation"]

_TAKEN_OVER = (
    'with returns="all" normal servers take over slow services, and the model leaves open whose'
)


class MultiServerVacation(QueueModel):
    """Servers that each start a working vacation on finishing with nobody waiting.

    While all are on vacation, each waiting customer leaves at ``impatience_rate``. With
    ``returns="serving"``, a server on vacation comes back at ``vacation_rate`` only while it has a
    customer. With "all", every one does while any slow service runs; and a normal server that
    finishes with nobody waiting takes over a slow server's customer, if there is one.

    The states are (n, k, a): the number of customers, the number of servers at normal speed, and
    the phase of the arrivals.

    >>> import symq as sq
    >>> model = sq.models.MultiServerVacation(
    ...     arrivals=sq.Erlang(2, 3), servers=3, service_rate=1, slow_rate=0.2, vacation_rate=0.1,
    ...     impatience_rate=0.1,
    ... )
    >>> round(model.solve().system_size.mean(), 8)
    5.90311793
    """

    def __init__(
        self,
        *,
        arrivals: object,
        servers: int,
        service_rate: Value,
        slow_rate: Value,
        vacation_rate: Value,
        impatience_rate: Value = 0,
        returns: str = "serving",
    ) -> None:
        arguments = keywords(locals())
        self._arrivals = Arrivals(self._nominal(arrivals))
        self._servers = count(servers, "servers")
        self._service = rate(service_rate, "service_rate")
        self._slow = rate(slow_rate, "slow_rate", zero=True)
        self._vacation = rate(vacation_rate, "vacation_rate", zero=True)
        self._impatience = rate(impatience_rate, "impatience_rate", zero=True)
        self._patient = self._impatience == 0
        self._all_return = option(returns, "returns", "serving", "all") == "all"
        self._start = (0, 0, self._arrivals.first)
        super().__init__(**arguments)

    def _rule(self, n: int, k: int, a: int) -> Transitions:
        c, slow = self._servers, self._slow_servers(n, k)
        for b, weight in self._arrivals.silent[a]:
            yield (n, k, b), weight
        for b, weight in self._arrivals.arriving[a]:
            yield (n + 1, k, b), weight
        finds_work = n > c or (self._all_return and slow > 0)
        yield (n - 1, k if finds_work else k - 1, a), times(k, self._service)
        yield (n - 1, k, a), times(slow, self._slow)
        yield (n - 1, k, a), self._abandoning(n, k)
        if slow > 0:
            yield (n, k + 1, a), times(c - k if self._all_return else slow, self._vacation)

    def _joins(self, n: int, k: int, a: int) -> Transitions:
        """A free server is on vacation."""
        c = self._servers
        yield (1, 0) if n < c else (n - c + 2, k), self._arrivals.rates[a]

    def _advance(self, place: int, k: int) -> Transitions:
        """In place 1 the customer is served, and k counts only that server. Place 2 is the head of
        the queue. No server starts a vacation while somebody waits."""
        slow = (1 if place == 1 else self._servers) - k
        yield (place - 1, 1 if place == 2 else k), times(k, self._service)
        yield (place - 1, 0 if place == 2 else k), times(slow, self._slow)
        yield (place, k + 1), times(slow, self._vacation)
        if place > 1 and k == 0:
            yield (place - 1, k), times(place - 2, self._impatience)
            yield LOST, self._impatience

    def _offered(self, n: int, k: int, a: int) -> Weight:
        return self._arrivals.rates[a]

    def _departing(self, n: int, k: int, a: int) -> Weight:
        return total([times(k, self._service), times(self._slow_servers(n, k), self._slow)])

    def _abandoning(self, n: int, k: int, *_: int) -> Weight:
        return times(self._waiting(n), self._impatience) if k == 0 else 0

    def _waiting(self, n: int, *_: int) -> int:
        return max(n - self._servers, 0)

    def _busy_servers(self, n: int, *_: int) -> int:
        return self._servers if n >= self._servers else n

    def _slow_servers(self, n: int, k: int, *_: int) -> int:
        return self._busy_servers(n) - k

    def _busy_share(self, n: int, *_: int) -> Weight:
        return to_exact(self._busy_servers(n)) / self._servers

    def _solve(self, mode: Mode) -> "MultiServerMeasures":
        return MultiServerMeasures(self, mode)


class MultiServerMeasures(QueueMeasures):
    """The solution of a `MultiServerVacation`."""

    _model: MultiServerVacation
    _summarised = (*QueueMeasures._summarised, "wait_probability", "abandon_probability")

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure, for the customers who are served."""
        model = self._model
        if model._all_return and model._servers > 1 and model._slow != model._service:
            return self._mean_only(self._mean_sojourn, _TAKEN_OVER)
        return self._time(model._joins, model._advance, is_empty, mean=self._mean_sojourn)

    @measure
    def normal_servers(self) -> Law:
        """The number of servers that are busy at normal speed."""
        return self._law_of(_normal_servers)

    @measure
    def slow_servers(self) -> Law:
        """The number of servers that are busy on vacation."""
        return self._law_of(self._model._slow_servers)

    @measure
    def vacation_probability(self) -> Result:
        """The share of time that a server is on vacation, idle or not."""
        servers = self._model._servers
        return self._combine(lambda away: away / servers, lambda n, k, a: servers - k)

    @measure
    def all_busy_probability(self) -> Result:
        """The share of time with at least as many customers as servers."""
        return self.probability(lambda n, k, a: n >= self._model._servers)

    @measure
    def wait_probability(self) -> Result:
        """The share of arrivals that find all servers busy."""
        model = self._model

        def delayed(n: int, k: int, a: int) -> Weight:
            return model._offered(n, k, a) if n >= model._servers else 0

        return self._combine(operator.truediv, delayed, model._offered)

    @measure
    def abandon_probability(self) -> Result:
        """The share of arrivals that leave unserved."""
        return self._combine(operator.truediv, self._model._abandoning, self._model._offered)

    def _mean_sojourn(self) -> Raw:
        """The wait, and Little's law for the servers, which nobody leaves unserved."""
        model = self._model
        if model._patient:
            return self._by_little(level_of)
        service = self._combined(operator.truediv, model._busy_servers, model._departing)
        return distribution_of(self.waiting_time).raw_moment(1) + service


def _normal_servers(n: int, k: int, a: int) -> int:
    return k
