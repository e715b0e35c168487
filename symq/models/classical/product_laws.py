"""The laws of a queue whose sizes have product form, as formulas."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from symq.algebra.cases import in_cases
from symq.algebra.finite_sum import finite_sum
from symq.algebra.mode import DOUBLE, EXACT
from symq.algebra.region import Region
from symq.algebra.symbols import s, z
from symq.algebra.transform_nodes import Node
from symq.errors import NoClosedForm, PrecisionError
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.solvers.stretches import Stretch
from symq.solvers.weights import LEVEL

__all__ = ["SizeLaw", "Sizes", "StayLaw", "short"]


class Sizes(NamedTuple):
    """Weights of the number of customers: while a server is free, and from there on."""

    free: Sequence[Stretch]
    busy: Stretch

    def free_total(self, weight: Any = 1) -> sympy.Expr:
        return sympy.Add(*(stretch.total(weight) for stretch in self.free))

    def total(self) -> sympy.Expr:
        return self.free_total() + self.busy.total()


def short(model: Any, expr: Any, region: Region | None = None) -> sympy.Expr:
    """A measure of this model as users get it."""
    region = region or Region.where(model.stability)
    return in_cases(sympy.S(expr), region, model._system.ordering)


class _MeasureLaw(Law):
    """A measure of a model. Values go into the model, whose own method then takes over."""

    def __init__(self, model: Any, name: str) -> None:
        self._model, self._name, self._mode = model, name, EXACT
        self._valid = model.stability

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._model.parameters

    def _substitute(self, values: dict[sympy.Symbol, Any]) -> Law:
        return getattr(self._model.subs(values).solve(), self._name)

    def _specialize(self, laws: Mapping[Any, Any]) -> Law:
        return getattr(self._model._specialized(laws).solve(exact=True), self._name)

    def _short(self, expr: Any) -> sympy.Expr:
        return short(self._model, expr, self._once("region", lambda: Region.where(self._valid)))

    def _power_mean(self, order: int) -> sympy.Expr:
        """A moment, before it is shortened."""
        raise self._no_formula("moments")

    def _long_transform(self) -> sympy.Expr:
        """The transform, before it is shortened."""
        raise self._no_formula("transform")

    def _transform(self) -> sympy.Expr | None:
        return self._once("transform", lambda: self._short(self._long_transform()))

    def _moment(self, order: int) -> sympy.Expr:
        return self._short(self._power_mean(order))

    def _variance(self) -> sympy.Expr:
        return self._short(self._power_mean(2) - self._power_mean(1) ** 2)

    def _no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(
            f"There is no formula for the {what} of this queue's {self._name}. For numbers, give "
            "each parameter a value and call solve(exact=False) or solve(digits=n). An abstract "
            "law needs sq.specialize first."
        )


class SizeLaw(_MeasureLaw, DiscreteLaw):
    """The law with the weights of some stretches, which follow one another from 0."""

    def __init__(self, model: Any, name: str, stretches: Sequence[Stretch]) -> None:
        super().__init__(model, name)
        self._stretches = stretches

    def _total(self) -> sympy.Expr:
        return self._once("total", lambda: sympy.Add(*(part.total() for part in self._stretches)))

    def _mean_of(self, weight: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(part.total(weight) for part in self._stretches)) / self._total()

    def _power_mean(self, order: int) -> sympy.Expr:
        return self._mean_of(LEVEL**order)

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return self._short(self._mean_of(sympy.prod(LEVEL - j for j in range(order))))

    def _long_transform(self) -> sympy.Expr:
        marked = (part.times(z**part.low, z).total() for part in self._stretches)
        return sympy.Add(*marked) / self._total()

    def _transform_at(self, point: sympy.Expr) -> Any:
        return self._pmf(point) if point == 0 else super()._transform_at(point)

    def _support(self) -> tuple[Any, Any]:
        return 0, self._stretches[-1].stop - 1

    def _pmf(self, k: sympy.Expr) -> sympy.Expr:
        return self._by_stretch(k, lambda at: self._stretches[at].term(k), 0)

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        def up_to(at: int) -> sympy.Expr:
            *earlier, part = self._stretches[: at + 1]
            return sum(other.total() for other in [*earlier, part.between(part.low, x + 1)])

        return self._by_stretch(x, up_to, 1)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        def beyond(at: int) -> sympy.Expr:
            part, *later = self._stretches[at:]
            return sum(other.total() for other in [part.between(x + 1, part.stop), *later])

        return self._by_stretch(x, beyond, 0)

    def _by_stretch(self, k: sympy.Expr, weight: Any, outside: int) -> sympy.Expr:
        """``weight(i)`` over the total, where i is the stretch that holds k."""
        pieces = []
        for at, part in enumerate(self._stretches):
            within = sympy.true if part.stop is sympy.oo else k <= part.stop - 1
            if within is not sympy.false:
                pieces.append((self._short(weight(at) / self._total()), within))
            if within is sympy.true:
                break
        return sympy.Piecewise(*pieces, (self._short(outside), True))


class StayLaw(_MeasureLaw, ContinuousLaw):
    """The wait of a customer who is served, by exponential servers; or that and the service.

    ``admitted`` weighs the numbers that such an arrival may find. One who finds n ≥ c waits for
    n − c + 1 moves of the line. In place j that takes a time of rate cμ + jθ, and ends in a move
    forward at the rate cμ + (j − 1)θ.
    """

    def __init__(self, model: Any, name: str, admitted: Sizes, with_service: bool) -> None:
        super().__init__(model, name)
        system = model._system
        self._service, self._impatience = system.service_rate, system.impatience
        self._pace = system.usable_servers * self._service
        self._at_once = admitted.free_total()
        self._places = admitted.busy.moved(1 - admitted.busy.low)
        self._with_service = with_service

    def _served(self, point: Any) -> sympy.Expr:
        """The weight of the customers who are served, each discounted for the wait."""
        forward = self._pace + LEVEL * self._impatience
        step = forward / (forward + self._impatience + point)
        return self._at_once + self._places.times(step.xreplace({LEVEL: 0}), step).total()

    def _long_transform(self) -> sympy.Expr:
        service = self._service / (self._service + s) if self._with_service else 1
        return service * self._served(s) / self._served(0)

    def _power_mean(self, order: int) -> sympy.Expr:
        self._require_patience("moments")
        if order == 0:
            return sympy.S.One
        stages = sympy.prod(LEVEL + j for j in range(order))
        wait = self._places.total(stages) / self._pace**order / self._served(0)
        # With an exponential service, E[T^k] = E[W^k] + k E[T^(k-1)] / μ.
        rest = order * self._power_mean(order - 1) / self._service if self._with_service else 0
        return wait + rest

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        tail = self._waiting(x) + (self._in_service(x) if self._with_service else 0)
        return self._short(tail / self._served(0))

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        if self._with_service:
            return self._short(self._service * self._in_service(x) / self._served(0))
        # The chance of having made just n moves at time x, and of being first in line then.
        pace, impatience = self._pace, self._impatience
        elapsed = x if impatience == 0 else (1 - sympy.exp(-impatience * x)) / impatience
        moves = (pace + (LEVEL + 1) * impatience) * elapsed / (LEVEL + 1)
        first_in_line = self._places.moved(-1).times(sympy.exp(-(pace + impatience) * x), moves)
        density = sympy.powsimp(pace * first_in_line.total(), combine="exp")
        return self._short(density / self._served(0))

    def _ppf(self, q: sympy.Expr) -> Any:
        if self._with_service or self._impatience != 0 or self._places.stop is not sympy.oo:
            return super()._ppf(q)
        excess = sympy.log(self._sf(sympy.S.Zero) / (1 - q))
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
        if self._pace != self._service and not decay.has(Node):
            tie = sympy.Eq(*sympy.cancel(decay / self._service).as_numer_denom())
            delayed = sympy.Piecewise((time * lasting, tie), (delayed, True))
        return self._at_once * lasting + self._places.total() * decay * delayed

    def _over_places(self, value: Any) -> sympy.Expr:
        places = self._places
        return finite_sum(lambda j: places.term(j) * value(j), 1, places.stop - 1)

    def _require_patience(self, what: str) -> None:
        if self._impatience != 0:
            raise self._no_formula(what)


def _kummer(bottom: sympy.Expr, argument: sympy.Expr) -> sympy.Expr:
    return sympy.S.One if argument == 0 else sympy.hyper([1], [bottom], argument)


class MeanOnlyLaw(_MeasureLaw, ContinuousLaw):
    """A time of which only the mean is known, until the model has values that allow more."""

    def __init__(self, model: Any, name: str, mean: sympy.Expr, remedy: str) -> None:
        super().__init__(model, name)
        self._mean, self._remedy = mean, remedy

    def _no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(f"Only the mean of this {self._name} is known. {self._remedy}")

    def _moment(self, order: int) -> Any:
        if order == 1 and self._mode == DOUBLE and self._mean > sys.float_info.max:
            raise PrecisionError("The result is too large for a float. Solve with digits=15.")
        return self._mean if order == 1 else self._power_mean(order)

    def _transform(self) -> None:
        return None

    def _sf(self, x: sympy.Expr) -> Any:
        raise self._no_formula("tail")

    _pdf = _sf

    def _latex_lines(self) -> list[Any]:
        return [(r"\mathrm{E}[X]", sympy.sympify(self.mean(), strict=True))]
