"""The arguments of a classical queue, checked one by one and against each other."""

from dataclasses import dataclass

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.region import Region
from symq.errors import ModelError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import to_exact
from symq.laws.basics.arguments import not_negative, whole
from symq.laws.calls.arrivals import ArrivalProcess, as_arrivals, stream_of
from symq.laws.calls.coercion import as_law
from symq.laws.public import Exponential, Law, distribution_of
from symq.models.shared.base import Model
from symq.models.shared.durations import is_markovian, upper_end
from symq.models.shared.measures import Measures
from symq.models.shared.parts import is_unlimited
from symq.numerics.evaluation.mode import Mode

__all__ = ["System", "SystemMeasures"]


@dataclass(frozen=True)
class System:
    """Arrivals and service are laws or MAPs. A count without a limit is ``sympy.oo``."""

    arrivals: Law | ArrivalProcess
    service: Law | ArrivalProcess
    servers: sympy.Expr
    capacity: sympy.Expr
    impatience: sympy.Expr
    population: sympy.Expr

    @classmethod
    def read(
        cls,
        *,
        arrivals: object,
        service: object,
        servers: object,
        capacity: object,
        impatience_rate: object,
        population: object,
    ) -> "System":
        if servers is None:
            raise ModelError("servers is None, but must be a whole number from 1, or math.inf.")
        system = cls(
            _law_or_map(arrivals, "arrivals"),
            _law_or_map(service, "service"),
            _count(servers, "servers"),
            _count(capacity, "capacity"),
            not_negative(impatience_rate, "impatience_rate"),
            _count(population, "population"),
        )
        system._check()
        return system

    def _check(self) -> None:
        if self.servers is not sympy.oo and _is_below(self.capacity, self.servers):
            raise ModelError(
                f"capacity is {self.capacity}, but it counts those in service, so it must be at "
                f"least servers ({self.servers}), or None for unlimited room."
            )
        if self.population is not sympy.oo and not self.is_poisson:
            raise ModelError(
                f"arrivals is {self.arrivals!r}, but with a population it must be a rate: that at "
                "which each source outside the system sends its customer."
            )
        correlated = isinstance(self.service, ArrivalProcess) and self.service_rate is None
        if correlated and self.servers != 1:
            raise ModelError(
                f"servers is {self.servers}, but must be 1 when service is a MAP. For several "
                "servers give a law, such as service.interarrival."
            )
        for name in ("arrivals", "service"):
            law = getattr(self, name)
            if not isinstance(law, ArrivalProcess) and upper_end(law) == 0:
                raise ModelError(f"{name} is {law!r}, but must be a time with a positive mean.")

    @property
    def arrival_rate(self) -> sympy.Expr | None:
        """That of a Poisson stream, or of one source; else None."""
        return _exponential_rate(self.arrivals)

    @property
    def service_rate(self) -> sympy.Expr | None:
        """That of exponential service; else None."""
        return _exponential_rate(self.service)

    @property
    def is_poisson(self) -> bool:
        return self.arrival_rate is not None

    @property
    def is_birth_death(self) -> bool:
        return self.is_poisson and self.service_rate is not None

    @property
    def top(self) -> sympy.Expr:
        """The most customers that there can be. If that is open, the room is taken to decide."""
        return self.population if _is_below(self.population, self.capacity) else self.capacity

    @property
    def usable_servers(self) -> sympy.Expr:
        """The most servers that can be busy."""
        return self.top if _is_below(self.top, self.servers) else self.servers

    @property
    def has_waiting_room(self) -> bool:
        return bool(self.usable_servers != self.top)

    @property
    def has_symbolic_counts(self) -> bool:
        return bool(sympy.Tuple(self.servers, self.capacity, self.population).free_symbols)

    @property
    def ordering(self) -> Boolean:
        """What formulas take for granted about counts that are symbols."""
        pairs = [(self.usable_servers, self.top), (self.top, self.population)]
        return sympy.And(*(a <= b for a, b in pairs if b is not sympy.oo and a != b))

    def region(self, stability: Boolean) -> Region:
        """Where factors are to be positive. Textbooks write M/M/c/K, too, for a load below 1."""
        finite = self.is_birth_death and self.capacity is not sympy.oo
        if finite and self.servers is not sympy.oo and self.population is sympy.oo:
            return Region.where(self.arrival_rate < self.servers * self.service_rate)
        return Region.where(stability)


class SystemMeasures(Measures):
    """The measures of a classical queue, found from its arguments without a chain."""

    _summarised = (*Measures._summarised, "wait_probability", "abandon_probability")

    def __init__(self, model: Model, system: System, mode: Mode) -> None:
        super().__init__(model, mode)
        self._system = system


def _law_or_map(value: object, name: str) -> Law | ArrivalProcess:
    return as_arrivals(value, name) if isinstance(value, ArrivalProcess) else as_law(value, name)


def _exponential_rate(times: Law | ArrivalProcess) -> sympy.Expr | None:
    if isinstance(times, Exponential):
        return 1 / distribution_of(times).raw_moment(1)
    if isinstance(times, ArrivalProcess):
        stream = stream_of(times)
        return to_exact(stream.arriving[0, 0]) if stream.order == 1 else None
    phases = distribution_of(times).phases() if is_markovian(times) else None
    return to_exact(phases.exits[0]) if phases and phases.order == 1 else None


def _count(value: object, name: str) -> sympy.Expr:
    if is_unlimited(value):
        return sympy.oo
    if isinstance(value, bool):
        raise ModelError(f"{name} is {value}, but must be a whole number, 1 or more.")
    return whole(value, name)


def _is_below(first: sympy.Expr, second: sympy.Expr) -> bool:
    """Whether one count is surely less than another."""
    if sympy.oo in (first, second):
        return first is not sympy.oo
    return sign_of(second - first) == 1
