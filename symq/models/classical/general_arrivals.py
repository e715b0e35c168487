"""G/M/c: exponential servers, and times between arrivals that have any law.

Let x(n) weigh the arrivals that find n customers, and P(n, u) be the transform, at u, of the time
to the next arrival while n are present. With m(n) = min(n, c) μ, and time discounted at rate s,

    (s + m(n) − u) P(n, u) = m(n + 1) P(n + 1, u) + x(n − 1) A*(u) − x(n).

At s = 0 this is the stationary law; at any s, one busy period.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy
from flint import arb
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.nodes.fixed_point import named_root
from symq.algebra.rational.region import Region
from symq.algebra.series.taylor import moments
from symq.algebra.walks import holds_rounded_law
from symq.errors import LimitError, ModelError, PrecisionError
from symq.inputs.symbols import s
from symq.inputs.values import Substitution
from symq.laws.basics.accuracy import Accuracy, rounded_law_error
from symq.laws.basics.phases import STAND_IN
from symq.laws.basics.values import Raw
from symq.laws.calls.coercion import as_law
from symq.laws.calls.transforms import law_from_transform
from symq.laws.public import Law
from symq.models.classical.product_laws import Sizes
from symq.models.classical.products import ProductMeasures
from symq.models.classical.system import System
from symq.models.shared.base import Model
from symq.models.shared.durations import mean_time, transform_of
from symq.models.shared.measures import measure
from symq.numerics.escalation import escalate, rising
from symq.numerics.evaluation.balls import ball_of
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import cached_property, precision
from symq.solvers.level_dependent.stretches import Stretch

__all__ = ["GeneralArrivalMeasures"]

MAX_SERVERS = 1000
MAX_EXACT_SERVERS = 20
MAX_BUSY_PERIOD_SERVERS = 4
_MAX_BITS = 2**16
_GUARD_BITS = 64


def _as_is(value: Any) -> Any:
    return value


class GeneralArrivalMeasures(ProductMeasures):
    """The measures of G/M/c."""

    _busy_period_remedy = (
        f"The whole law is derived for up to {MAX_BUSY_PERIOD_SERVERS} servers. For more, replace "
        f"arrivals with {STAND_IN}."
    )

    def __init__(self, model: Model, system: System, mode: Mode) -> None:
        super().__init__(model, system, mode)
        _check_servers(int(self._servers), mode.exact)
        if self._offered == 0:
            raise ModelError(
                "arrivals has an infinite mean, so in the long run nothing arrives. Give a law "
                "with a finite mean."
            )

    def _root(self, discount: sympy.Expr) -> sympy.Expr:
        """While all servers are busy x(n + 1) = σ x(n), where σ = A*(s + cμ − cμσ)."""
        root = sympy.Dummy("sigma")
        pace = self._servers * self._rate
        return named_root(self._gap_at(discount + pace * (1 - root)), root, "sigma")

    def _ingredients(self, discount: sympy.Expr) -> list[sympy.Expr]:
        """σ; then (A*(u) − σ) / (s + cμ − cμσ − u) and A*(u), at each u = s + rμ for 0 < r < c."""
        root, rate, servers = self._root(discount), self._rate, self._servers
        values = [root]
        for r in range(1, servers):
            gap, spare = self._gap_at(discount + r * rate), rate * (servers * (1 - root) - r)
            if spare == 0:
                values += [-self._gap.diff(s).subs(s, r * rate), gap]
            else:
                values += [(gap - root) / spare, gap]
        return values

    def _below(
        self, ingredients: Sequence[Any], rate: Any, keep: Callable[[Any], Any] = _as_is
    ) -> list[Any]:
        """x(0), ..., x(c − 1), where the last is 1, as formulas or in ball arithmetic.

        Sum the equations for n < c with the weights C(n, r). At u = s + rμ the left side vanishes,
        which ties the binomial moment U(r) = Σ C(n, r) x(n) to U(r − 1).
        """
        servers = int(self._servers)
        sums = [ingredients[0] ** 0]
        for r in range(servers - 1, 0, -1):
            top, gap = ingredients[2 * r - 1 : 2 * r + 1]  # P(c, u) and A*(u)
            inflow = math.comb(servers - 1, r) * servers * rate * top
            sums.append(keep((sums[-1] * (1 - gap) - inflow) / gap + math.comb(servers, r)))
        # The moments are the Taylor coefficients of Σ x(n) zⁿ at 1. Move to 0.
        for end in range(servers, 1, -1):
            for i in range(1, end):
                sums[i] -= sums[i - 1]
        return [keep(weight) for weight in reversed(sums)]

    def _stationary(self, given: Sequence[Any], keep: Callable[[Any], Any] = _as_is) -> list[Any]:
        """1 − σ, σ; the weights of arrivals below c; and those of time up to c."""
        *ingredients, rate, load = given
        root, found = ingredients[0], self._below(ingredients, rate, keep)
        # Each level is crossed as often upwards as downwards: λ x(n − 1) = m(n) p(n).
        present = [load * weight / n for n, weight in enumerate(found, 1)]
        tail = root / (1 - root)
        empty = sum(found) + tail - sum(present) - present[-1] * tail
        return [1 - root, root, *found, keep(empty), *present]

    @cached_property
    def _weights(self) -> tuple[Sizes, Sizes]:
        servers, rate = int(self._servers), self._rate
        given = [*self._ingredients(0), rate, self._offered / rate]
        if self._mode.exact:
            _, root, *weights = (self._staged if servers > 2 else self._stationary)(given)
        else:
            rest, root, *weights = self._fractions(given)
            root = root if root < rest else 1 - rest
        found, present = [*weights[:servers], root], weights[servers:]
        return _sizes(present, root), _sizes(found, root)

    @property
    def _present(self) -> Sizes:
        return self._weights[0]

    @property
    def _found(self) -> Sizes:
        return self._weights[1]

    @cached_property
    def _offered(self) -> sympy.Expr:
        return 1 / mean_time(self._system.arrivals)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until it is empty again."""
        servers, rate = int(self._servers), self._rate
        if servers > MAX_BUSY_PERIOD_SERVERS:
            return ProductMeasures.busy_period.func(self)
        ingredients = self._ingredients(s)
        root, found = ingredients[0], self._below(ingredients, rate)
        # The equations at u = 0 give the discounted time at each level, from c down to 1.
        time = (1 - root) / (s + servers * rate * (1 - root))
        for n in range(servers - 1, 0, -1):
            time = ((n + 1) * rate * time + found[n - 1] - found[n]) / (s + n * rate)
        transform, valid = rate * time / found[0], self._model.stability
        names = {root.xreplace({s: 0}): self._root(0)}
        moment = partial(_moment, self._mean_busy_period, transform, valid, names)
        return law_from_transform(transform, s, self._mode, moment, valid=valid)

    def _gap_at(self, point: sympy.Expr) -> sympy.Expr:
        return self._gap.xreplace({s: point})

    @cached_property
    def _gap(self) -> sympy.Expr:
        return transform_of(as_law(self._system.arrivals, "arrivals"))

    def _staged(self, given: list[sympy.Expr]) -> list[sympy.Expr]:
        """Formulas in which the steps of the recursion have names."""
        field = Field(Region.where(self._model.stability), self._model.parameters, staged=True)
        values = self._stationary([field.keep(field.of(x)) for x in given], field.keep)
        field.plan(values)
        return [field.export(value) for value in values]

    def _fractions(self, given: list[sympy.Expr]) -> list[sympy.Expr]:
        """Values with digits to spare. The recursion cancels, so the precision has to be found."""
        accuracy, rounded = Accuracy.of(self._mode), holds_rounded_law(self._gap)
        wanted = accuracy.least if rounded else accuracy.bits + _GUARD_BITS

        def attempt(_: int) -> list[arb] | None:
            balls = [ball.real for ball in self._stationary(ball_of(given, {}, trusting=False))]
            if all(ball.is_finite() and ball.rel_accuracy_bits() >= wanted for ball in balls):
                return balls
            if rounded:
                raise rounded_law_error()
            return None

        balls = escalate(attempt, rising(wanted + _GUARD_BITS + 2 * len(given), _MAX_BITS))
        if balls is None:
            raise PrecisionError(
                f"More than {_MAX_BITS:,} bits cancel in this queue. Use fewer servers, or replace "
                f"arrivals with {STAND_IN}."
            )
        with precision(wanted + _GUARD_BITS):
            pairs = [(+ball).mid().man_exp() for ball in balls]
        return [int(top) * sympy.Integer(2) ** int(power) for top, power in pairs]


def _moment(
    mean: sympy.Expr, transform: sympy.Expr, valid: Boolean, names: Substitution, order: int
) -> Raw:
    """A moment in which σ(0) goes by the name that it has in the other measures."""
    return mean if order == 1 else moments(transform, s, order, valid)[order].xreplace(names)


def _sizes(weights: Sequence[sympy.Expr], root: sympy.Expr) -> Sizes:
    *free, first = weights
    points = [Stretch.point(n, weight) for n, weight in enumerate(free)]
    return Sizes(points, Stretch(len(free), sympy.oo, first, root))


def _check_servers(servers: int, exact: bool) -> None:
    if servers > (MAX_EXACT_SERVERS if exact else MAX_SERVERS):
        verb = "Replace" if servers > MAX_SERVERS else "Use solve(digits=n) or floats, or replace"
        raise LimitError(
            f"G/M/c is solved for up to {MAX_SERVERS:,} servers in numbers, and "
            f"{MAX_EXACT_SERVERS} in formulas, not {servers:,}. "
            f"{verb} arrivals with {STAND_IN}."
        )
