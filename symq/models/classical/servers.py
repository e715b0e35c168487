"""What a chain must remember of its servers: a label, and the ways in which that changes."""

from typing import Any, Generic, TypeVar

from symq.inputs.numbers import Value, to_exact
from symq.laws.calls.arrivals import ArrivalProcess
from symq.laws.public import Law
from symq.models.classical.system import System
from symq.models.shared.parts import Arrivals, Choices, PhaseClock, certainly, rate, times, total
from symq.rules.functions.reader import plain_number
from symq.rules.structure import Weight

__all__ = ["OneServer", "Pool", "Servers", "servers_of"]

_Label = TypeVar("_Label")
_Counts = tuple[int, ...]


class Servers(Generic[_Label]):
    """Exponential servers, of which there is nothing to remember: their label is None."""

    def __init__(self, service_rate: Value, idle: _Label) -> None:
        self._rate, self.idle = rate(service_rate, "service"), idle

    def moves(self, label: _Label) -> Choices[_Label]:
        """The changes that end no service, with their rates."""
        return ()

    def ends(self, label: _Label, busy: int, queued: bool) -> Choices[_Label]:
        """Those that end one, when so many servers are busy. If ``queued``, the next one begins."""
        return [(label, self.ending_rate(label, busy))]

    def ending_rate(self, label: _Label, busy: int) -> Weight:
        return times(self._rate, busy)

    def begins(self, label: _Label) -> Choices[_Label]:
        """The labels after a free server takes a customer, with their probabilities."""
        return certainly(label)

    def alone(self, label: _Label) -> Choices[_Label]:
        """The same, leaving out the other servers."""
        return self.begins(label)


class OneServer(Servers[int]):
    """The label is the phase of service. It rests while the server is idle, so for a phase-type
    law it is then the phase in which the next service will start."""

    def __init__(self, service: Law | ArrivalProcess) -> None:
        self.renews = not isinstance(service, ArrivalProcess)
        if not self.renews:
            stream = Arrivals(service, "service")
            self.idle, self._rates = stream.first, stream.rates
            self.moves_from, self.ends_from = stream.silent, stream.arriving
        else:
            clock = PhaseClock(service, "service")
            self.idle, self._rates = clock.start[0][0], list(clock.exits.values())
            self.moves_from = list(clock.moves.values())
            start, exits = [(k, to_exact(p)) for k, p in clock.start], map(to_exact, self._rates)
            self.ends_from = [[(k, plain_number(x * p)) for k, p in start if x != 0] for x in exits]
        self.order = len(self.moves_from)

    def moves(self, label: int) -> Choices[int]:
        return self.moves_from[label]

    def ends(self, label: int, busy: int, queued: bool) -> Choices[int]:
        return self.ends_from[label]

    def ending_rate(self, label: int, busy: int) -> Weight:
        return self._rates[label] if busy else 0


class Pool(Servers[_Counts]):
    """The label counts the busy servers in each phase; it does not say which servers they are."""

    def __init__(self, service: Law | ArrivalProcess) -> None:
        self._clock = PhaseClock(service, "service")
        self.idle = (0,) * self._clock.order

    def moves(self, label: _Counts) -> Choices[_Counts]:
        return [
            (_changed(_changed(label, j, -1), k, 1), times(x, count))
            for j, count in enumerate(label)
            for k, x in (self._clock.moves[j] if count else ())
        ]

    def ends(self, label: _Counts, busy: int, queued: bool) -> Choices[_Counts]:
        return [
            (after, times(x, count, p))
            for j, (x, count) in enumerate(zip(self._clock.exits.values(), label, strict=True))
            if count and x != 0
            for after, p in (self.begins if queued else certainly)(_changed(label, j, -1))
        ]

    def ending_rate(self, label: _Counts, busy: int) -> Weight:
        return total(map(times, self._clock.exits.values(), label))

    def begins(self, label: _Counts) -> Choices[_Counts]:
        return [(_changed(label, j, 1), p) for j, p in self._clock.start]

    def alone(self, label: _Counts) -> Choices[_Counts]:
        return self.begins(self.idle)


def servers_of(system: System) -> Servers[Any]:
    if system.service_rate is not None:
        return Servers(system.service_rate, None)
    return (OneServer if system.usable_servers == 1 else Pool)(system.service)


def _changed(counts: _Counts, phase: int, by: int) -> _Counts:
    return (*counts[:phase], counts[phase] + by, *counts[phase + 1 :])
