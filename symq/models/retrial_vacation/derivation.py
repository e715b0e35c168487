"""The transforms of the retrial queue, from the rates at which services and idle times begin.

Each rate is a generating function of the orbit's size, in units of λP_0, the rate at which busy
periods begin. Those who join the orbit during a service have the PGF

    A(z) if it begins at normal speed;
    F(z) if it begins in a vacation, of which C(z) is the part where it also ends in it.

An idle time with customers in orbit ends in a retrial with probability r = R*(λ), and else in an
arrival. It multiplies a PGF by K(z) = 1 − r + r/z, and by K_v(z) if the vacation has to outlast it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import sympy

from symq.algebra.derivation.placeholders import (
    Placeholders,
    Style,
    generic_statistic,
    transform_moment,
)
from symq.algebra.derivation.steps import implicit_transform, root_cancelled, solve_constants
from symq.algebra.nodes.fixed_point import named_root
from symq.algebra.rational.shape import tidy
from symq.errors import NoClosedForm
from symq.inputs.numbers import to_exact
from symq.inputs.spelling import free_label
from symq.inputs.symbols import s, z
from symq.laws.public import Exponential, Law, distribution_of
from symq.laws.transforms.aged_service import aged_transform
from symq.models.shared.durations import mean_time, transform_of
from symq.models.shared.slow_start import SlowStart, at
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.runtime.working import cached_property

__all__ = ["Orbit", "RetrialSystem"]


class RetrialSystem(NamedTuple):
    """The model's arguments, checked. With ``ages``, a switched service keeps its age."""

    rate: sympy.Expr
    vacation_rate: sympy.Expr
    join: sympy.Expr
    retrial: Law
    service: SlowStart
    ages: bool


class Orbit:
    """The derivation. Its PGFs are in placeholders, which ``parts`` fills in."""

    def __init__(
        self, system: RetrialSystem, parameters: Sequence[sympy.Symbol], mode: Mode, style: Style
    ) -> None:
        self._rate, self._theta, self._join, self._retrial_law, self._service, _ = system
        self._retrial, self._style = transform_of(system.retrial), style
        self._parameters = parameters
        self._aged = self._aged_transform(mode) if system.ages else None
        self.parts = Placeholders()
        self._derive_sizes()

    # The ingredients. ``clock`` discounts for the time that passes.

    def _idle(self, clock: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """An idle time's transform if it ends in a retrial, and if it ends in an arrival."""
        retried = at(self._retrial, clock + self._rate)
        overtaken = self._rate * (1 - retried) / (clock + self._rate)
        is_short = isinstance(self._retrial_law, Exponential)
        return retried, tidy(overtaken) if is_short else overtaken

    def _points(self, x: sympy.Expr, clock: sympy.Expr = 0) -> tuple[sympy.Expr, sympy.Expr]:
        """Where slow and normal times are transformed, to mark each customer who joins by x."""
        return clock + self._join * self._rate * (1 - x), clock + self._rate * (1 - x)

    def _joined_slow(self) -> sympy.Expr:
        """F(z)."""
        u, w = self._points(z)
        return self._service.whole(u, w) if self._aged is None else self._joined_by_age(u, w)

    def _joined_normal(self) -> sympy.Expr:
        """A(z). If no vacation ends it drops out, and must not bring in a load that isn't there."""
        if self._theta == 0:
            return self._joined_slow()
        return at(self._service.normal_transform, self._points(z)[1])

    def _slow_time(self) -> sympy.Expr:
        """T(z): the time that a service runs slowly, marked by those who have joined so far."""
        return self._service.slow_time(self._points(z)[0])

    def _root(self, clock: sympy.Expr, label: str) -> sympy.Expr:
        """The root of C K_v = 1 in the disc: the orbit shrinks by one within the vacation."""
        x = sympy.Dummy("x")
        retried, overtaken = self._idle(clock + self._theta)
        image = self._service.finished(self._points(x, clock)[0]) * (retried + overtaken * x)
        if self._theta == 0:
            return implicit_transform(image, x, label)
        return named_root(image, x, label)

    def _slow_starts(self, root: sympy.Expr, clock: sympy.Expr = 0) -> sympy.Expr:
        """S(z), the services that begin in a vacation: the first, and one after each idle time.

        A slow service leads to an idle time unless it leaves the orbit empty, which happens at an
        unknown rate e. So S = 1 + (S C − e) K_v, and S must be finite at the root.
        """
        emptied, x, retried, overtaken = sympy.symbols("e x r q", cls=sympy.Dummy)
        idle = retried + overtaken * z
        top = emptied * idle - z
        top = tidy(top.xreplace(solve_constants([top.xreplace({z: x})], [emptied])))
        bottom = self._service.finished(self._points(z, clock)[0]) * idle - z
        values = dict(zip((retried, overtaken), self._idle(clock + self._theta), strict=True))
        return (top / bottom).xreplace({x: root, **values})

    @cached_property
    def _gamma(self) -> sympy.Expr:
        return self._root(0, free_label("gamma", self._parameters))

    @cached_property
    def _starts(self) -> sympy.Expr:
        return self._slow_starts(self._gamma)

    @cached_property
    def _starts_in_lowest_terms(self) -> sympy.Expr:
        return root_cancelled(self._starts, z, self._gamma)

    # The sizes.

    def _derive_sizes(self) -> None:
        parts, rate, join = self.parts, self._rate, self._join
        retried = parts.constant("r", self._style.named("r", self._idle(0)[0]), chance=True)
        normal = parts.function("A", z, self._joined_normal, self._normal_moment)
        slow = parts.function("F", z, self._joined_slow, self._moments("F", self._joined_slow))
        lowest = partial(getattr, self, "_starts_in_lowest_terms")
        moments = self._moments("S", partial(getattr, self, "_starts"))
        starts = parts.function("S", z, lowest, moments, proper=False)
        time = parts.function(
            "T", z, self._slow_time, self._moments("T", self._slow_time), proper=False
        )
        self.valid = normal.family.moment(1) < retried

        # The idle times with customers in orbit are z I(z). Each service but the last of a busy
        # period is followed by one, and each but the first follows one:
        #     1 + z I = S F + (1 + z I K − S) A.
        step = retried + (1 - retried) * z
        idle = (1 - normal + starts * (normal - slow)) / (step * normal - z)
        # The orbit shrinks as often as it grows, and each arrival at a busy server joins or balks.
        balks = parts.constant("balks", (1 - join) * rate) * starts * time
        busy = retried * idle + balks
        free = 1 + (1 - retried) * z * idle
        self.empty = self._style.named("P_0", self._style.shortest(1 / self.mass(free + busy)))
        empty = parts.constant("empty", self.empty, chance=True)
        self.orbit = empty * (1 + step * idle + balks)  # free + busy
        self.system = empty * (1 + z * (idle + balks))  # free + z busy
        self.free, self.busy, self.balks = empty * free, empty * busy, empty * balks

        # By S = 1 + (idle times in a vacation) K_v.
        sooner, overtaken = map(parts.constant, ("r_v", "q_v"), self._idle(self._theta))
        self.slow_free = empty * (1 + overtaken * z * (starts - 1) / (sooner + overtaken * z))
        self.slow_busy = empty * parts.constant("rate", rate) * starts * time
        self._normal_starts = 1 + idle * step - starts

    def _moments(
        self, label: str, formula: Callable[[], sympy.Expr]
    ) -> Callable[[int], sympy.Expr]:
        return partial(self._named_moment, label, formula)

    def _named_moment(
        self, label: str, formula: Callable[[], sympy.Expr], order: int
    ) -> sympy.Expr:
        value = transform_moment(formula(), z, self._style.valid, order)
        return self._style.named(f"{label}_{order}", value)

    def _normal_moment(self, order: int) -> sympy.Expr:
        if self._theta == 0:
            return self._named_moment("F", self._joined_slow, order)
        moment = distribution_of(self._service.normal).in_mode(EXACT).raw_moment(order)
        if moment == sympy.oo:
            return sympy.oo
        return self._style.named(f"A_{order}", self._rate**order * to_exact(moment))

    def _aged_transform(self, mode: Mode) -> sympy.Expr:
        normal, slow = self._service.normal, self._service.slow
        spans = [mean_time(normal), self._service.slow_mean, 1 / self._theta, 1 / self._rate]
        scale = to_exact(float(f"{min(map(float, spans)) / 4:.1e}"))
        return aged_transform(
            distribution_of(normal),
            slow and distribution_of(slow),
            self._theta,
            self._join,
            scale,
            mode,
        )

    def _joined_by_age(self, u: sympy.Expr, w: sympy.Expr) -> sympy.Expr:
        """Each time X has the transform 1 − u E[∫₀^X exp(−ut) dt]; the node is the normal part."""
        return at(self._aged, w) - u * self._service.slow_time(u)

    # The times.

    def busy_period(self) -> sympy.Expr:
        """The same flows with a clock, from one arrival to an empty system.

        G is the time in which the orbit shrinks by one at normal speed. Marking each customer in
        orbit by G stands for all that follows a vacation, and makes A K = 1.
        """
        self._require_transforms()
        slow_root = self._root(s, "H")
        if self._theta == 0:
            return self._service.finished(self._points(slow_root, s)[0])
        x = sympy.Dummy("x")
        retried, overtaken = self._idle(s)
        image = at(self._service.normal_transform, self._points(x, s)[1]) * (
            retried + overtaken * x
        )
        passage = implicit_transform(image, x, "G")
        u, w = self._points(passage, s)
        normal = at(self._service.normal_transform, w)
        starts = self._slow_starts(slow_root, s).xreplace({z: passage})
        return normal + starts * (self._service.whole(u, w) - normal)

    def customer_time(self, with_service: bool) -> sympy.Expr:
        """The wait or the sojourn, as a measure whose mass is the share of arrivals admitted.

        One who joins the orbit sits out the service under way, then a turn for each one ahead, and
        then their own. A turn runs from an idle server until the head of the orbit has been
        served. Each time is a triple: it keeps within the vacation, sees its end, or comes after.
        """
        self._require_transforms()
        service, written = self._service, self.parts.written
        serving = (service.finished(s), service.switched(s, s), service.normal_transform)
        retried, overtaken = (
            (within, after - within, after)
            for within, after in zip(self._idle(s + self._theta), self._idle(s), strict=True)
        )
        wait = _then(_repeated(_then(overtaken, serving)), retried)
        turn = _then(wait, serving)
        own, prompt = (turn, serving) if with_service else (wait, (1, 0, 1))

        # The service under way, by the mode at its end: z marks those ahead, and s what is left.
        (u, w), starts = self._points(z), self._starts_in_lowest_terms
        in_vacation = self._join * starts * (serving[0] - service.finished(u)) / (u - s)
        slow_free = self.mass(self.slow_free)
        total = slow_free * (prompt[0] + prompt[1])
        joined = in_vacation.xreplace({z: turn[0]}) * (own[0] + own[1])
        if self._theta != 0:
            rest = service.switched(u, s)
            after = self._join * starts * (serving[1] - rest) / (u - s)
            after += starts * (rest - service.switched(u, w)) / (w - s)
            after += written(self._normal_starts) * (serving[2] - at(serving[2], w)) / (w - s)
            # Σ_n p_n turn^n has this middle entry, as for any function of a triangular matrix.
            rise = in_vacation.xreplace({z: turn[2]}) - in_vacation.xreplace({z: turn[0]})
            joined += (after.xreplace({z: turn[2]}) + turn[1] * rise / (turn[2] - turn[0])) * own[2]
            total += (self.mass(self.free) - slow_free) * prompt[2]
        return total + self._rate * self.empty * joined

    def mass(self, pgf: sympy.Expr) -> sympy.Expr:
        """The value at z = 1 of a generating function in placeholders."""
        return self.parts.filled(generic_statistic(pgf, "moment", 0, self.valid))

    def _require_transforms(self) -> None:
        if self._aged is not None:
            raise NoClosedForm(
                'With switch="age" only the mean of this time is known. Use mean(), or another '
                "switch."
            )


_Triple = tuple[sympy.Expr, sympy.Expr, sympy.Expr]


def _then(first: _Triple, second: _Triple) -> _Triple:
    """One time after another."""
    return first[0] * second[0], first[0] * second[1] + first[1] * second[2], first[2] * second[2]


def _repeated(time: _Triple) -> _Triple:
    """Any number of such times in a row."""
    within, after = 1 / (1 - time[0]), 1 / (1 - time[2])
    return within, within * time[1] * after, after
