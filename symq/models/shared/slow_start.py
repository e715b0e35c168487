"""A service that begins in a working vacation, which ends at a constant rate θ.

It spends a time X at slow speed and, if the vacation ends first, a time Y at normal speed. Models
need E[exp(−uX − wY)], since arrivals may count differently in the two.
"""

import numbers

import sympy

from symq.algebra.rational.shape import tidy
from symq.algebra.series.taylor import value_or_limit
from symq.errors import ModelError
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import s
from symq.laws.basics.phase_algebra import PhaseTimes
from symq.laws.basics.phases import STAND_IN, Phases
from symq.laws.calls.coercion import as_law
from symq.laws.public import Law, distribution_of
from symq.models.shared.durations import is_markovian, lower_end, mean_time, transform_of
from symq.models.shared.parts import Choices, Phase, PhaseClock
from symq.runtime.working import cached_property

__all__ = ["SlowStart", "at"]


def at(transform: sympy.Expr, point: sympy.Expr) -> sympy.Expr:
    """A formula in ``sq.s`` at a point."""
    return value_or_limit(transform, s, sympy.S(point))


class SlowStart:
    """The laws ``normal`` and ``slow`` (None for the rate 0), and the switch between them."""

    def __init__(
        self, normal: object, slow: object, rate: sympy.Expr, switch: str, names: tuple[str, str]
    ) -> None:
        self.rate, self._names = rate, names
        self.normal = as_law(normal, names[0])
        halted = isinstance(slow, numbers.Number | sympy.Expr) and to_exact(slow, names[1]) == 0
        self.slow = None if halted else as_law(slow, names[1])
        self.switch = "restart" if halted and switch != "age" else switch
        if self.switch in ("resume", "equilibrium"):
            self._check_phases()

    def _check_phases(self) -> None:
        needs = f'switch="{self.switch}" needs {" and ".join(self._names)}'
        for name, law in zip(self._names, (self.normal, self.slow), strict=True):
            if law is None or not is_markovian(law):
                raise ModelError(
                    f'{needs} of phase type, but {name} is {law!r}. Use switch="restart", or '
                    f"give both the same number of phases, replacing it with {STAND_IN}."
                )
        normal, slow = self.clocks
        if normal.order != slow.order:
            raise ModelError(
                f"{needs} of the same order, but they have {normal.order} and {slow.order} "
                'phases. Use switch="restart", or such laws.'
            )

    @cached_property
    def normal_transform(self) -> sympy.Expr:
        return transform_of(self.normal)

    @cached_property
    def slow_transform(self) -> sympy.Expr:
        return sympy.S.Zero if self.slow is None else transform_of(self.slow)

    @property
    def slow_mean(self) -> sympy.Expr:
        return sympy.oo if self.slow is None else mean_time(self.slow)

    @property
    def shortest(self) -> Value:
        """A bound below every service time."""
        lows = [lower_end(law) for law in (self.normal, self.slow) if law is not None]
        return min(lows) if all(low.is_Rational for low in lows) else 0

    def finished(self, u: sympy.Expr) -> sympy.Expr:
        """E[exp(−uX); it ends in the vacation]."""
        return at(self.slow_transform, u + self.rate)

    def slow_time(self, u: sympy.Expr) -> sympy.Expr:
        """E[∫₀^X exp(−ut) dt]."""
        return at(self._slow_tail, u + self.rate)

    def switched(self, u: sympy.Expr, w: sympy.Expr) -> sympy.Expr:
        """E[exp(−uX − wY); the vacation ends first]."""
        if self.rate == 0:
            return sympy.S.Zero
        terms = (at(times, u + self.rate) * at(rest, w) for times, rest in self._handovers)
        return self.rate * sympy.Add(*terms)

    def whole(self, u: sympy.Expr, w: sympy.Expr) -> sympy.Expr:
        """E[exp(−uX − wY)]."""
        return self.finished(u) + self.switched(u, w)

    @cached_property
    def clocks(self) -> tuple[PhaseClock, PhaseClock]:
        """The normal and the slow phases."""
        slow = PhaseClock(0 if self.slow is None else self.slow, self._names[1], zero=True)
        return PhaseClock(self.normal, self._names[0]), slow

    @cached_property
    def next_phases(self) -> dict[Phase, Choices[Phase]]:
        """For each slow phase, the normal ones that follow it at a switch."""
        normal, slow = self.clocks
        return slow.switched_to(normal, self.switch)

    @cached_property
    def _slow_tail(self) -> sympy.Expr:
        tail = (1 - self.slow_transform) / s
        return tidy(tail) if tail.is_rational_function(s) and tail.count_ops() < 40 else tail

    @cached_property
    def _handovers(self) -> list[tuple[sympy.Expr, sympy.Expr]]:
        """Pairs of transforms: of the chance to be in some slow phases, and of the rest."""
        if self.switch not in ("resume", "equilibrium"):
            return [(self._slow_tail, self.normal_transform)]
        phases = _phases_of(self.normal)
        normal = PhaseTimes(phases, s)
        read, write, every = normal.field.read, normal.field.write, range(phases.order)
        rests = normal([read(phases.exits.get(k, sympy.S.Zero)) for k in every])
        if self.switch == "equilibrium":
            terms = (read(to_exact(p)) * rests[k] for k, p in self.next_phases[0])
            return [(self._slow_tail, write(sum(terms, normal.field.zero)))]
        slow = PhaseTimes(_phases_of(self.slow), s)
        spent = (slow.from_start(slow([read(sympy.S(int(j == k))) for j in every])) for k in every)
        return [(write(times), write(rest)) for times, rest in zip(spent, rests, strict=True)]


def _phases_of(law: Law | None) -> Phases:
    phases = law and distribution_of(law).phases()
    assert phases  # these switches are refused for any other law
    return phases.exact()
