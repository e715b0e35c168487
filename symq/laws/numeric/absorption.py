"""The law of a passage time that a numerical solver found. The time may be infinite."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Protocol

import numpy as np
import sympy
from sympy.functions.combinatorial.numbers import stirling

from symq.errors import LimitError, PrecisionError
from symq.inputs.numbers import Value
from symq.laws import quantiles
from symq.laws.basics.crossing import Spread
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution
from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown, Entry, Real
from symq.numerics.floating.euler_inversion import best_tilt, invert
from symq.numerics.floating.refiner import Bounded, Refiner

__all__ = ["AbsorptionTime", "DiscreteAbsorptionTime"]

_MAX_INVERSION_BITS = 600
_ROUGH = 1e-8
_FAR_STEPS = 10**5
_UNDERFLOW = 720.0  # exp(−720) is below the floats that are vouched for


class Transforms(Protocol):
    """A passage in one arithmetic. A discrete one takes an exponential time for each step."""

    @property
    def ar(self) -> Arithmetic: ...

    def atom(self) -> Bounded: ...

    def transform(self, ar: Arithmetic, s: Entry) -> Bounded: ...

    def exponential_moment(self, rate: Real) -> Real | None: ...


class Moments(Protocol):
    """The moments of such a passage, in one arithmetic."""

    @property
    def ar(self) -> Arithmetic: ...

    def is_certain(self) -> bool: ...

    def moment(self, order: int) -> Bounded: ...


class Probabilities(Protocol):
    """Its transient law, in its own kind of time. ``tick`` is the mean time of one step."""

    @property
    def tick(self) -> float: ...

    def probabilities(self, kind: str, times: Array, patient: bool) -> Bounded: ...


class _Absorbed(Distribution):
    """What the two kinds of time share. ``moments`` is None if they are known to be infinite.

    ``bounded()`` tells whether the passages that end do so within a fixed number of steps.
    """

    def __init__(
        self,
        transforms: Refiner[Transforms],
        moments: Refiner[Moments] | None,
        transient: Refiner[Probabilities],
        bounded: Callable[[], bool] = bool,
    ) -> None:
        super().__init__(transforms.mode)
        self._transforms, self._moments, self._transient = transforms, moments, transient
        self._bounded = bounded

    def _moment(self, order: int) -> Raw:
        return self._of_moments(lambda moments: self._power_mean(moments, order))

    def _variance(self) -> Raw:
        def variance(moments: Moments) -> Bounded:
            mean = self._power_mean(moments, 1)
            return self._power_mean(moments, 2) - mean * mean

        return self._of_moments(variance)

    def _power_mean(self, moments: Moments, order: int) -> Bounded:
        return moments.moment(order)

    def _has_moments(self) -> bool:
        return self._moments is not None and self._moments.first(lambda m: m.is_certain())

    def _of_moments(self, measure: Callable[[Moments], Bounded]) -> Raw:
        return self._moments.value(measure) if self._moments and self._has_moments() else sympy.oo

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        values = self._probabilities(kind, x)
        return values if kind == "pdf" else np.minimum(values, 1)

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        if x.free_symbols:
            raise self.no_formula(kind)
        return self._probabilities(kind, np.array([x], dtype=object)).tolist()[0]

    def _probabilities(
        self, kind: str, points: Array, patient: bool = True, beside: float | None = None
    ) -> Array:
        """With ``beside``, a value far from that one need not be right to its last digits."""

        def measure(transient: Probabilities, times: Array) -> Bounded:
            found = transient.probabilities(kind, times, patient)
            if beside is None or (self._transient.cutoffs and not found.final):
                return found  # its error is needed to compare two cut-offs
            far = found.error < _ROUGH * abs(found.value - beside)
            return Bounded(found.value, 0 * found.error, found.final) if all(far) else found

        return self._transient.values(measure, points)

    def at_infinity(self, kind: Kind) -> Raw:
        def measure(passage: Transforms) -> Bounded:
            ending = passage.transform(passage.ar, 0)
            return ending if kind == "cdf" else Bounded(1, passage.ar.eps) - ending

        if self._has_moments():
            return super().at_infinity(kind)
        return min(self._transforms.value(measure), 1)

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        def value(kind: Kind, x: Fraction) -> float:
            point = np.array([int(x) if self.discrete else float(x)])
            return float(self._probabilities(kind, point, beside=float(min(q, 1 - q)))[0])

        return quantiles.search(self, q, value if self.in_doubles() else None)

    def _spread(self) -> Spread:
        def spread(moments: Moments) -> Spread:
            mean, second = (self._power_mean(moments, order).value for order in (1, 2))
            return Spread(float(mean), float(second / mean / mean) - 1 if mean else 0)

        if self._moments and self._has_moments():
            return self._moments.first(spread)
        return Spread(unit=self._transient.first(lambda transient: transient.tick))

    def is_bounded(self) -> bool:
        return self._bounded()

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if point.free_symbols:
            raise self.no_formula("transform")
        return self._transform_array(np.array([point], dtype=object)).tolist()[0]

    def _transform_array(self, points: np.ndarray) -> np.ndarray:
        def measure(passage: Transforms, points: Array) -> Bounded:
            estimates = [self._transformed(passage, point) for point in points]
            values, errors = [e.value for e in estimates], [e.error for e in estimates]
            return Bounded(np.array(values), np.array(errors))

        # Outside the unit disc or the right half-plane, no sum of positive terms bounds the error.
        outside = any(abs(point) > 1 if self.discrete else sympy.re(point) < 0 for point in points)
        return self._transforms.values(measure, points, confirm=outside)

    def _transformed(self, passage: Transforms, given: Value | complex) -> Bounded:
        real = passage.ar
        if self.discrete and given == 0:
            return passage.atom()
        # Real arithmetic takes a negative rate of killing for a sign that the series diverges.
        plain = complex(given).imag == 0 and not (self.discrete and complex(given).real < 0)
        ar = real if plain else real.with_complex()
        point = ar.number(given.real if ar is real and isinstance(given, complex) else given)
        s, bound = (1 / point - 1, 1 / abs(point) - 1) if self.discrete else (point, point.real)
        if given == int(self.discrete):
            s = bound = 0
        estimate = passage.transform(ar, s)
        if bound >= 0 and not plain:
            estimate = Bounded(estimate.value, passage.transform(real, bound).error)
        if self.discrete and given != 1:  # 1/z − 1 cancels near 1
            nearness = abs(1 - estimate.value) / (abs(s) + ar.eps)
            estimate += Bounded(0, 4 * ar.eps * abs(estimate.value) * nearness)
        return estimate


class AbsorptionTime(_Absorbed):
    """The time until a chain is absorbed. Each value is redone until its digits are sure."""

    def _probabilities(
        self, kind: str, points: Array, patient: bool = False, beside: float | None = None
    ) -> Array:
        """Step through time; or invert the transform, if that is quicker and the value not tiny."""
        try:
            return super()._probabilities(kind, points, patient, beside)
        except LimitError:
            if len(points) > 1:
                halves = np.array_split(points, 2)
                return np.concatenate([self._probabilities(kind, half) for half in halves])
        try:
            inverted = functools.partial(self._inverted, kind, points[0])
            return np.array([self._transforms.value(inverted)])
        except (LimitError, PrecisionError):
            return super()._probabilities(kind, points, beside=beside)

    def _inverted(self, kind: str, given: Value | complex, passage: Transforms) -> Bounded:
        ar, atom = passage.ar, passage.atom()
        if ar.tiny:
            raise Breakdown
        if ar.bits > _MAX_INVERSION_BITS + 8 * (self.mode.digits or 0):
            raise PrecisionError("The value is too small for inversion.")
        time, tilt, bound = ar.number(given), 0, 1
        # A cut-off chain has a lighter tail than the whole, so its best tilt would mislead.
        whole = not self._transforms.cutoffs
        if whole and (kind == "pdf" or (kind == "sf" and self._has_moments())):
            enough = math.inf if self.mode.digits else _UNDERFLOW + abs(float(time.log()))
            tilt, bound = best_tilt(passage.exponential_moment, time, enough)
        if kind == "pdf":
            bound *= 1000 * (tilt + 1 / time)  # by then the density has spread out
        if not self.mode.digits and (chernoff := bound * ar.exp(-tilt * time)) < 1e-301:
            return Bounded(0 * chernoff, chernoff)
        # The transform is largest on the real axis, and the bound on its error there serves all.
        on_axis = functools.cache(lambda s: passage.transform(ar, s).error)

        def sample(s: Entry) -> Bounded:
            value, error = passage.transform(ar.with_complex(), s).value, on_axis(s.real)
            if kind == "pdf":
                return Bounded(value - atom.value, error)
            return Bounded((value if kind == "cdf" else 1 - value) / s, (error + ar.eps) / abs(s))

        return invert(ar, sample, time, tilt, bound)


class DiscreteAbsorptionTime(_Absorbed):
    """The number of steps until a chain is absorbed."""

    discrete = True

    def _probabilities(
        self, kind: str, points: Array, patient: bool = True, beside: float | None = None
    ) -> Array:
        far = (points > _FAR_STEPS) & (kind != "cdf" and self.in_doubles())
        vanished = far.copy()
        vanished[far] = [self._vanishes_at(k) for k in points[far]]
        if not vanished.any():
            return super()._probabilities(kind, points, beside=beside)
        values = np.zeros(len(points))
        if not vanished.all():
            values[~vanished] = super()._probabilities(kind, points[~vanished])
        return values

    def _vanishes_at(self, steps: int) -> bool:
        """Whether P(N ≥ steps) ≤ E[z^N] / z^steps puts the tail below the range of floats."""
        exponent = 1.1 * _UNDERFLOW / float(steps)

        def proved(passage: Transforms) -> bool:
            moment = passage.exponential_moment(passage.ar.number(-math.expm1(-exponent)))
            return moment is not None and moment < math.exp(0.1 * _UNDERFLOW)

        whole = not self._transforms.cutoffs and self._has_moments()
        return whole and self._transforms.first(proved)

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        return super()._at("cdf" if kind == "pmf" and x == 0 else kind, x)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        if kind != "pmf":
            return super()._on_array(kind, x)
        values = np.zeros(len(x))
        for asked, chosen in (("cdf", x == 0), ("pmf", x > 0)):
            if chosen.any():
                values[chosen] = self._probabilities(asked, x[chosen])
        return values

    def _power_mean(self, moments: Moments, order: int) -> Bounded:
        weights = [(-1) ** (order - j) * stirling(order, j) for j in range(1, order + 1)]
        return _from_rising(moments, weights)

    def _factorial_moment(self, order: int) -> Raw:
        weights = [
            (-1) ** (order - j) * math.comb(order - 1, j - 1) * math.perm(order, order - j)
            for j in range(1, order + 1)
        ]
        return self._of_moments(lambda moments: _from_rising(moments, weights))


def _from_rising(moments: Moments, weights: Sequence[int]) -> Bounded:
    """Σ weight·E[N (N + 1) ⋯ (N + j − 1)], which is the j-th moment of N exponential times."""
    total = Bounded(0, 0)
    for order, weight in enumerate(moments.ar.read(weights), start=1):
        total += moments.moment(order) * Bounded(weight, 0)
    return total
