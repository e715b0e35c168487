"""MAP/PH/c and MAP/MAP/1 as a rule, with any room, impatience and population."""

import operator
from collections.abc import Hashable
from fractions import Fraction
from functools import partial

import sympy

from symq.laws.lazy import Lazy
from symq.laws.public import Deterministic, Law, distribution_of, law_of
from symq.models.classical.products import BirthDeathMeasures
from symq.models.classical.servers import servers_of
from symq.models.classical.system import System, SystemMeasures
from symq.models.shared.measures import measure
from symq.models.shared.parts import Arrivals, Transitions, certainly, rate, times
from symq.models.shared.queue_measures import QueueMeasures, QueueModel, is_empty
from symq.numerics.evaluation.mode import DOUBLE, Result
from symq.rules.structure import Weight
from symq.rules.tagged import LOST

__all__ = ["ChainMeasures", "QueueRule"]


def _limit(count: sympy.Expr) -> int | None:
    return None if count is sympy.oo else int(count)


class QueueRule(QueueModel):
    """The states are (n, a, label): the number of customers, the phase of the arrivals, and the
    label of the servers. A count without a limit is None."""

    _system: System

    def _set_up(self, system: System) -> None:
        self._arrivals, self._servers = Arrivals(system.arrivals), servers_of(system)
        self._impatience = rate(system.impatience, "impatience_rate", zero=True)
        self._patient = system.impatience == 0
        counts = (system.usable_servers, system.servers, system.top, system.population)
        self._usable, self._hired, self._top, self._population = map(_limit, counts)
        self._start = (0, self._arrivals.first, self._servers.idle)

    def _rule(self, n: int, a: int, label: Hashable) -> Transitions:
        servers, waiting = self._servers, self._waiting(n)
        for b, x in self._arrivals.silent[a]:
            yield (n, b, label), x
        for b, x in self._arrivals.arriving[a]:
            if not self._has_room(n):
                yield (n, b, label), x
                continue
            for new, p in certainly(label) if self._all_busy(n) else servers.begins(label):
                yield (n + 1, b, new), times(x, p, self._sources(n))
        if n > 0:
            for new, x in servers.moves(label):
                yield (n, a, new), x
            for new, x in servers.ends(label, self._busy(n), waiting > 0):
                yield (n - 1, a, new), x
        if not self._patient and waiting > 0:
            yield (n - 1, a, label), times(self._impatience, waiting)

    def _joins(self, n: int, a: int, label: Hashable) -> Transitions:
        """A tagged customer's level is 1 in service, and 1 + j in place j of the line."""
        if not self._has_room(n):
            return
        if self._all_busy(n):
            yield (n - self._busy(n) + 2, label), self._offered(n, a)
        else:
            for own, p in self._servers.alone(label):
                yield (1, own), times(self._offered(n, a), p)

    def _advance(self, level: int, label: Hashable) -> Transitions:
        servers = self._servers
        for new, x in servers.moves(label):
            yield (level, new), x
        if level == 1:
            yield (0, None), servers.ending_rate(label, 1)
            return
        assert self._usable is not None  # since somebody waits
        for new, x in servers.ends(label, self._usable, level > 2):
            for own, p in certainly(new) if level > 2 else servers.alone(new):
                yield (level - 1, own), times(x, p)
        if not self._patient:
            yield LOST, self._impatience
            if level > 2:
                yield (level - 1, label), times(self._impatience, level - 2)

    def _all_busy(self, n: int, *_: Hashable) -> bool:
        return self._usable is not None and n >= self._usable

    def _sources(self, n: int) -> int:
        return 1 if self._population is None else self._population - n

    def _busy(self, n: int) -> int:
        return self._usable if self._usable is not None and n >= self._usable else n

    def _waiting(self, n: int, *_: Hashable) -> int:
        return n - self._busy(n) if self._all_busy(n) else 0

    def _busy_share(self, n: int, *_: Hashable) -> Weight:
        return 0 if self._hired is None else Fraction(self._busy(n), self._hired)

    def _offered(self, n: int, a: int, *_: Hashable) -> Weight:
        return times(self._arrivals.rates[a], self._sources(n))

    def _delayed(self, n: int, a: int, *_: Hashable) -> Weight:
        return self._admitted(n, a) if self._all_busy(n) else 0

    def _abandoning(self, n: int, *_: Hashable) -> Weight:
        return 0 if self._patient else times(self._impatience, self._waiting(n))

    def _departing(self, n: int, a: int, label: Hashable) -> Weight:
        return self._servers.ending_rate(label, self._busy(n))


class ChainMeasures(QueueMeasures):
    """The measures of a classical queue that is a Markov chain."""

    _model: QueueRule
    _summarised = SystemMeasures._summarised

    @measure
    def wait_probability(self) -> Result:
        """The share of admitted customers who find every server busy."""
        model = self._model
        if model._system.is_poisson and model._top is None:  # arrivals see time averages
            return self.probability(model._all_busy)
        return self._combine(operator.truediv, model._delayed, model._admitted)

    @measure
    def abandon_probability(self) -> Result:
        """The share of all arrivals that give up waiting."""
        return self._combine(operator.truediv, self._model._abandoning, self._model._offered)

    @measure
    def waiting_time(self) -> Law:
        """From arrival to the start of service, for the customers who are served."""
        return self._known_time("waiting_time", Deterministic(0))

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure, for the customers who are served."""
        return self._known_time("sojourn_time", self._model._system.service)

    def _known_time(self, name: str, without_line: object) -> Law:
        """A tagged customer's time, by a shorter way where there is one."""
        model, system = self._model, self._model._system
        if not system.has_waiting_room and isinstance(without_line, Law):
            law = partial(distribution_of(without_line).in_mode, self._mode)
            return law_of(Lazy(self._mode, model.parameters, None, law))
        if self._mode.exact and self._structure.kind == "level-dependent" and system.is_birth_death:
            return getattr(BirthDeathMeasures(model, system, self._mode), name)
        if name == "sojourn_time" and self._mode == DOUBLE and model._patient and not model._top:
            return self._time(model._joins, model._advance, is_empty, mean=self._mean_by_little)
        return getattr(QueueMeasures, name).func(self)

    def _mean_by_little(self) -> float:
        """Everyone is served, so the flow is that of the arrivals, and needs no sum over states."""
        return float(self.system_size.mean() / self._model._arrivals.stream.rounded_flow()[0])
