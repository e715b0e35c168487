"""The law of a time in a vacation cycle, from the values of its transform."""

import hashlib
import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import sympy
from flint import acb, arb

from symq.algebra.atoms import Family
from symq.algebra.nodes.transform import Transform
from symq.errors import LimitError, NoClosedForm, PrecisionError
from symq.inputs.symbols import s
from symq.laws.basics.accuracy import ROUNDED_LAW_ERROR, Accuracy, rounded_law_error
from symq.laws.basics.phases import STAND_IN
from symq.laws.basics.values import Kind, Raw
from symq.laws.lazy import Lazy, Mean
from symq.laws.public import Law, distribution_of, law_of
from symq.laws.transforms.matrix_argument import bits_of
from symq.laws.transforms.transform_law import LstLaw
from symq.models.dependent_vacation.numbers import CycleNumbers
from symq.models.dependent_vacation.sizes import FOR_A_FORMULA
from symq.numerics.evaluation.balls import ball_of, fuzzy_disc, to_float
from symq.numerics.floating.arithmetic import Breakdown
from symq.runtime.working import cached_property, precision, working_bits
from symq.solvers.numeric.vacation_cycle import Cycle
from symq.solvers.numeric.vacation_times import busy_transform, tagged_transform

__all__ = ["time_law"]

_MAX_ORDER = 8
_MAX_SAMPLES = 4_000
_GUARD_BITS = 24
_REMEDY = f"Replace the vacation with {STAND_IN}."
_TRANSFORMS: dict[str, Callable[[Cycle, acb], acb]] = {
    "waiting": partial(tagged_transform, own_step=False),
    "sojourn": partial(tagged_transform, own_step=True),
    "busy": busy_transform,
}
_Expectation = Callable[[Cycle], acb]


def time_law(
    numbers: CycleNumbers, kind: str, mean: _Expectation, count: _Expectation, size: Law | None
) -> Law:
    """``count`` is how many such times begin in a cycle. The moments of ``size`` bound theirs."""
    law = partial(_TimeLaw, _CycleTime(numbers, kind, mean, count), size)
    return law_of(Lazy(numbers.mode, (), Mean(partial(numbers.value, mean)), law))


class _CycleTime(Family):
    numbers = property(lambda self: self.data[0])
    label = property(lambda self: self.data[1])
    rounded = property(lambda self: self.numbers.is_rounded)
    samples_left = math.inf

    def _key(self) -> Hashable:
        numbers = self.numbers
        text = repr((numbers.environment, sympy.srepr(numbers.transform)))
        return self.label, hashlib.blake2b(text.encode(), digest_size=16).hexdigest()

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> sympy.Expr:
        """Only roughly: inversion asks, to learn whether the law has a sharp peak."""
        with precision(16):
            return to_float(self.difference(order, self.numbers.cycle).real, 4)

    def difference(self, order: int, cycle: Cycle) -> acb:
        return _difference(partial(self.value, cycle), order, self.scale, self.guard)

    def uncertainty(self, point: acb, order: int) -> arb:
        return arb(ROUNDED_LAW_ERROR)

    def value(self, cycle: Cycle, point: acb) -> acb:
        return _TRANSFORMS[self.label](cycle, point) / self.data[3](cycle)

    @cached_property
    def scale(self) -> arb:
        """A time that is typical of this one. Its mean may be infinite."""
        cycle = self.numbers.cycle
        with precision(128 + self.numbers.spread_bits):
            resting, serving = cycle.series(0)
            return abs(sum(resting[0].entries() + serving[0].entries(), acb(0))).mid()

    @cached_property
    def guard(self) -> int:
        """The bits that the model's conditioning costs, as two precisions show at one point."""
        bits, values = 128 + 2 * self.numbers.spread_bits + bits_of(self.scale), []
        for tried in (bits, 2 * bits):
            with precision(tried):
                values.append(self.value(self.numbers.cycle, acb(1 / self.scale).mid()))
        lost = bits_of(abs(values[0].mid() - values[1].mid()) * arb((1, bits)))
        return lost + self.numbers.spread_bits + _GUARD_BITS

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        if count > 1 or point.real < 0:
            raise NoClosedForm(
                "With this vacation law the transform of a time is known only by its values, "
                f"where Re s ≥ 0. {_REMEDY}"
            )
        self.samples_left -= 1
        if self.samples_left < 0:
            raise PrecisionError(
                f"The {self.label} time needs over {_MAX_SAMPLES:,} values of its transform here, "
                f"as at a kink or far in the tail. Move the point. Or: {_REMEDY}"
            )
        try:
            return [self._enclosed(point)]
        except Breakdown as error:
            raise PrecisionError(f"The transform can't be found at {point}. {_REMEDY}") from error

    def _enclosed(self, point: acb) -> acb:
        bits, size = working_bits(), abs(point.mid()) * self.scale
        if size > arb((1, 2 * bits + self.guard)):
            return fuzzy_disc(acb(0), arb((1, -bits)))  # these times are never 0
        working = bits + self.guard + bits_of(size) + bits_of(1 / size)
        with precision(32 * math.ceil(working / 32)):
            value = self.value(self.numbers.cycle, point.mid()).mid()
        value = acb(value.real) if point.imag == 0 else value
        # A transform changes by no more than |ds| / Re s, and on the axis about |ds| · scale.
        slope = 1 / point.real.abs_lower() if point.real > 0 else self.scale * arb((1, self.guard))
        return fuzzy_disc(value, arb((1, -bits)) + point.rad() * slope)


class _TimeLaw(LstLaw):
    any_mode = False

    def __init__(self, family: _CycleTime, size: Law | None) -> None:
        mode = family.numbers.mode
        super().__init__(Transform(family, 0, s), mode)
        self._family, self._size = family, size

    def _balls(self, kind: Kind, points: Sequence[Any], accuracy: Accuracy) -> list[arb]:
        bands = {bits_of(arb(x) * arb((1, 200))) for x in points}
        family = self._formula.family
        family.samples_left = _MAX_SAMPLES * len(bands)
        try:
            return super()._balls(kind, points, accuracy)
        finally:
            family.samples_left = math.inf

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if point.free_symbols:
            raise NoClosedForm(
                f"With this vacation law the transform has no formula. {FOR_A_FORMULA}"
            )
        return None

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        if x.free_symbols:
            raise NoClosedForm(f"With this vacation law the {kind} has no formula. {FOR_A_FORMULA}")
        return super()._at(kind, x)

    def _moment(self, order: int) -> Raw:
        if order > _MAX_ORDER:
            raise LimitError(
                f"With this vacation law, the moments of a time are given up to order "
                f"{_MAX_ORDER}, not {order}. {_REMEDY}"
            )
        return self._if_finite(order, partial(self._family.difference, order))

    def _variance(self) -> Raw:
        moment = self._family.difference
        return self._if_finite(2, lambda cycle: moment(2, cycle) - moment(1, cycle) ** 2)

    def _if_finite(self, order: int, measure: _Expectation) -> Raw:
        numbers, size = self._family.numbers, self._size
        bounds = [distribution_of(x).raw_moment(order) for x in (numbers.vacation, size) if x]
        if sympy.oo in bounds:
            return sympy.oo
        if numbers.is_rounded:
            _check_fit(numbers, order + (size is not None))
        return numbers.value(measure)


def _difference(transform: Callable[[acb], acb], order: int, scale: arb, guard: int) -> acb:
    """A moment as a difference of the transform, to the right of 0, where it surely exists."""
    bits = working_bits()
    step = (arb((1, -bits)) / scale).mid()
    with precision((order + 2) * bits + guard):
        values = (transform(acb(step * (k + 1))) for k in range(order + 1))
        return sum((-1) ** k * math.comb(order, k) * x for k, x in enumerate(values)) / step**order


def _check_fit(numbers: CycleNumbers, order: int) -> None:
    """The transform of a law known in doubles is that of a fit, which may lack the far tail."""
    with precision(96):
        cycle = numbers.cycle
        fitted = _difference(
            lambda x: ball_of([numbers.transform], {s: x})[0], order, cycle.moment(1).real, 0
        )
        if not abs(fitted.mid() / cycle.moment(order) - 1) < 1e-11:
            raise rounded_law_error()
