"""Waiting and sojourn times at exponential servers, as formulas."""

from collections.abc import Callable

import sympy

from symq.algebra.nodes.base import Node
from symq.algebra.nodes.finite_sum import finite_sum
from symq.algebra.walks import is_special_function
from symq.inputs.symbols import s
from symq.laws.basics.values import Kind, Raw
from symq.models.classical.product_laws import MeasureLaw, Sizes
from symq.models.classical.system import System
from symq.models.shared.base import Model
from symq.solvers.weights import LEVEL

__all__ = ["ErlangAWaitLaw", "WaitLaw"]


class WaitLaw(MeasureLaw):
    """The wait of a customer who is served, by exponential servers; or that and the service.

    ``admitted`` weighs the numbers that such an arrival may find. One who finds n ≥ c waits for
    n − c + 1 moves of the line. In place j that takes a time of rate cμ + jθ, and ends in a move
    forward at the rate cμ + (j − 1)θ.
    """

    def __init__(
        self, model: Model, system: System, name: str, admitted: Sizes, with_service: bool
    ) -> None:
        super().__init__(model, system, name)
        self._service: sympy.Expr = system.service_rate
        self._impatience = system.impatience
        self._pace = system.usable_servers * self._service  # cμ
        self._at_once = admitted.free_total()
        self._places = admitted.busy.moved(1 - admitted.busy.low)
        self._with_service = with_service

    def _served(self, point: sympy.Expr) -> sympy.Expr:
        """The weight of the customers who are served, each discounted for the wait."""
        forward = self._pace + LEVEL * self._impatience
        step = forward / (forward + self._impatience + point)
        return self._at_once + self._places.times(step.xreplace({LEVEL: 0}), step).total()

    def long_transform(self) -> sympy.Expr:
        service = self._service / (self._service + s) if self._with_service else 1
        return service * self._served(s) / self._served(0)

    def _power_mean(self, order: int) -> sympy.Expr:
        if order == 0:
            return sympy.S.One
        # With an exponential service, E[T^k] = E[W^k] + k E[T^(k-1)] / μ.
        rest = order * self._power_mean(order - 1) / self._service if self._with_service else 0
        return self._wait_moment(order) / self._served(0) + rest

    def _wait_moment(self, order: int) -> sympy.Expr:
        """The weight of the customers who are served, each times that power of the wait."""
        self._require_patience("moments")
        return self._places.total(sympy.prod(LEVEL + j for j in range(order))) / self._pace**order

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr | None:
        if kind == "pdf":
            return self._density(x)
        return self._tail(x) if kind == "sf" else None

    def _tail(self, x: sympy.Expr) -> sympy.Expr:
        tail = self._waiting(x) + (self._in_service(x) if self._with_service else 0)
        return self._short(tail / self._served(0))

    def _density(self, x: sympy.Expr) -> sympy.Expr:
        if self._with_service:
            return self._short(self._service * self._in_service(x) / self._served(0))
        # The chance of having made just n moves at time x, and of being first in line then.
        pace, impatience = self._pace, self._impatience
        elapsed = x if impatience == 0 else (1 - sympy.exp(-impatience * x)) / impatience
        moves = (pace + (LEVEL + 1) * impatience) * elapsed / (LEVEL + 1)
        first_in_line = self._places.moved(-1).times(sympy.exp(-(pace + impatience) * x), moves)
        density = sympy.powsimp(pace * first_in_line.total(), combine="exp")
        return self._short(density / self._served(0))

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        if self._with_service or self._impatience != 0 or self._places.stop is not sympy.oo:
            return None
        excess = sympy.log(self._tail(sympy.S.Zero) / (1 - q))
        return sympy.Piecewise((0, excess <= 0), (excess / self._short(self._decay), True))

    @property
    def _decay(self) -> sympy.Expr:
        """A geometric number of exponential times is exponential, with this rate."""
        return sympy.factor(self._pace * (1 - self._places.ratio))

    def _waiting(self, time: sympy.Expr) -> sympy.Expr:
        """The weight of those who still wait at a time after their arrival."""
        self._require_patience("tail")
        if self._places.stop is sympy.oo:
            return self._places.total() * sympy.exp(-self._decay * time)
        if time == 0:
            return self._places.total()
        moves = self._pace * time
        return self._over_places(lambda j: sympy.uppergamma(j, moves) / sympy.factorial(j - 1))

    def _in_service(self, time: sympy.Expr) -> sympy.Expr:
        """The weight of those who are in service then."""
        self._require_patience("density")
        lasting = sympy.exp(-self._service * time)
        if self._places.stop is not sympy.oo:
            moves, others = self._pace * time, (self._pace - self._service) * time
            # Kummer's function convolves j moves with a service, and needs no case for c = 1.
            return self._at_once * lasting + sympy.exp(-moves) * self._over_places(
                lambda j: moves**j / sympy.factorial(j) * _kummer(j + 1, others)
            )
        decay = self._decay
        delayed = (sympy.exp(-decay * time) - lasting) / (self._service - decay)
        if self._pace != self._service and not any(map(is_special_function, decay.atoms(Node))):
            tie = sympy.Eq(*sympy.cancel(decay / self._service).as_numer_denom())
            delayed = sympy.Piecewise((time * lasting, tie), (delayed, True))
        return self._at_once * lasting + self._places.total() * decay * delayed

    def _over_places(self, value: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
        places = self._places
        return finite_sum(lambda j: places.term(j) * value(j), 1, places.stop - 1)

    def _require_patience(self, what: str) -> None:
        if self._impatience != 0 and self._places.stop != 1:
            raise self.no_formula(what)


class ErlangAWaitLaw(WaitLaw):
    """The same with impatience and unlimited room.

    With x = λ/θ, the waits that end in service have a density in proportion to
    exp(−(cμ + θ)t + x(1 − exp(−θt))). Its integrals are hypergeometric.
    """

    def __init__(
        self, model: Model, system: System, name: str, admitted: Sizes, with_service: bool
    ) -> None:
        super().__init__(model, system, name, admitted, with_service)
        self._load = system.arrival_rate / self._impatience
        self._leaving = self._pace + self._impatience
        self._scale = self._places.first * self._pace

    def _wait_moment(self, order: int) -> sympy.Expr:
        shape, count = sympy.expand(self._leaving / self._impatience), order + 1
        series = sympy.hyper([shape] * count, [shape + 1] * count, -self._load)
        size = sympy.factorial(order) * sympy.exp(self._load) / self._leaving**count
        return self._scale * size * series

    def _waiting(self, time: sympy.Expr) -> sympy.Expr:
        return self._scale * self._beyond(self._leaving, time)

    def _in_service(self, time: sympy.Expr) -> sympy.Expr:
        rate = self._leaving - self._service
        begun = self._scale * (self._beyond(rate, sympy.S.Zero) - self._beyond(rate, time))
        return (self._at_once + begun) * sympy.exp(-self._service * time)

    def _beyond(self, rate: sympy.Expr, time: sympy.Expr) -> sympy.Expr:
        """The integral of exp(−rate·u + x(1 − exp(−θu))) over u > time."""
        left = self._load * sympy.exp(-self._impatience * time)
        bottom = sympy.expand(rate / self._impatience + 1)
        return sympy.exp(self._load - left - rate * time) * _kummer(bottom, left) / rate


def _kummer(bottom: sympy.Expr, argument: sympy.Expr) -> sympy.Expr:
    return sympy.S.One if argument == 0 else sympy.hyper([1], [bottom], argument)
