"""What a chain must remember of its servers: a label, and the ways in which that changes."""

from typing import Any

from symq.inputs.numbers import to_exact
from symq.laws.calls.arrivals import ArrivalProcess
from symq.models.classical.system import System
from symq.models.shared.parts import Arrivals, Choices, Clock, certainly, rate, times, total
from symq.rules.functions.reader import plain_number

__all__ = ["OneServer", "Pool", "Servers", "servers_of"]


class Servers:
    """Exponential servers, of which there is nothing to remember: their label is None."""

    idle: Any = None

    def __init__(self, service_rate: Any) -> None:
        self._rate = rate(service_rate, "service")

    def moves(self, label: Any) -> Choices:
        """The changes that end no service, with their rates."""
        return ()

    def ends(self, label: Any, busy: Any, queued: bool) -> Choices:
        """Those that end one, when so many servers are busy. If ``queued``, the next one begins."""
        return [(label, self.ending_rate(label, busy))]

    def ending_rate(self, label: Any, busy: Any) -> Any:
        return times(self._rate, busy)

    def begins(self, label: Any) -> Choices:
        """The labels after a free server takes a customer, with their probabilities."""
        return certainly(label)

    def alone(self, label: Any) -> Choices:
        """The same, leaving out the other servers."""
        return self.begins(label)


class OneServer(Servers):
    """The label is the phase of service. It rests while the server is idle, so for a phase-type
    law it is then the phase in which the next service will start."""

    def __init__(self, service: Any) -> None:
        self.renews = not isinstance(service, ArrivalProcess)
        if not self.renews:
            stream = Arrivals(service, "service")
            self.idle, self.moves_from, self.ends_from = (
                stream.first,
                stream.silent,
                stream.arriving,
            )
            self._rates = stream.rates
        else:
            clock = Clock(service, "service")
            self.idle, self.moves_from, self._rates = clock.start[0][0], clock.moves, clock.exits
            start, exits = [(k, to_exact(p)) for k, p in clock.start], map(to_exact, clock.exits)
            self.ends_from = [[(k, plain_number(x * p)) for k, p in start if x != 0] for x in exits]
        self.order = len(self.moves_from)

    def moves(self, label: int) -> Choices:
        return self.moves_from[label]

    def ends(self, label: int, busy: Any, queued: bool) -> Choices:
        return self.ends_from[label]

    def ending_rate(self, label: int, busy: Any) -> Any:
        return self._rates[label] if busy else 0


class Pool(Servers):
    """The label counts the busy servers in each phase; it does not say which servers they are."""

    def __init__(self, service: Any) -> None:
        self._clock = Clock(service, "service")
        self.idle = (0,) * self._clock.order

    def moves(self, label: Any) -> Choices:
        return [
            (_changed(_changed(label, j, -1), k, 1), times(x, count))
            for j, count in enumerate(label)
            for k, x in (self._clock.moves[j] if count else ())
        ]

    def ends(self, label: Any, busy: Any, queued: bool) -> Choices:
        return [
            (after, times(x, count, p))
            for j, (x, count) in enumerate(zip(self._clock.exits, label, strict=True))
            if count and x != 0
            for after, p in (self.begins if queued else certainly)(_changed(label, j, -1))
        ]

    def ending_rate(self, label: Any, busy: Any) -> Any:
        return total(map(times, self._clock.exits, label))

    def begins(self, label: Any) -> Choices:
        return [(_changed(label, j, 1), p) for j, p in self._clock.start]

    def alone(self, label: Any) -> Choices:
        return self.begins(self.idle)


def servers_of(system: System) -> Servers:
    if system.service_rate is not None:
        return Servers(system.service_rate)
    return (OneServer if system.usable_servers == 1 else Pool)(system.service)


def _changed(counts: tuple[int, ...], phase: int, by: int) -> tuple[int, ...]:
    return (*counts[:phase], counts[phase] + by, *counts[phase + 1 :])
