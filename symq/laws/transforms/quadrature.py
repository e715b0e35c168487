"""Transforms by quadrature, at any precision, for densities that are analytic in log x.

With y = log x, the integral of exp(−s e^y) over the law of y is taken along a line off the real
axis, on which it hardly oscillates. There the trapezoid rule converges exponentially.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from flint import acb, acb_mat, arb

from symq.algebra.atoms import Family
from symq.errors import ModelError, PrecisionError
from symq.numerics.evaluation.balls import ball_of, fuzzy_disc
from symq.runtime.working import precision, working_bits

__all__ = ["LognormalFamily", "LomaxFamily", "WeibullFamily", "power_sums"]

MAX_BITS = 3_600
_MAX_NODES = 200_000
_ROUGH_BITS = 64


class _SmoothInLog(Family):
    """Laws of scale 1 with one parameter of shape."""

    def log_density(self, y: acb, shape: acb) -> acb:
        """The logarithm of the density of log X."""
        raise NotImplementedError

    def strip(self, shape: float) -> float:
        """How far y may leave the real axis before that density grows."""
        raise NotImplementedError

    def is_entire(self, shape: float) -> bool:
        """Whether the transform converges for all s."""
        return False

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        (shape,) = parameters
        if not (point.is_finite() and shape.real > 0):
            return [acb(arb.nan(), arb.nan())] * count
        if point.contains(0):
            return self._near_zero(point, shape, count)
        if working_bits() > MAX_BITS:
            raise PrecisionError(
                f"The transform of a {self.label} law is integrated to {MAX_BITS} bits at most, "
                "and this result needs more. Ask for fewer digits, or for a less extreme value."
            )
        angle, strip = float(point.mid().arg()), self.strip(float(shape.real))
        low, high = max(angle - math.pi / 2, -strip), min(angle + math.pi / 2, strip)
        if point.real < 0 and not self.is_entire(float(shape.real)):
            raise ModelError(f"The transform of this {self.label} law diverges where Re s < 0.")
        turn = (low + high) / 2 if low < high and not point.real < 0 else 0.0
        with precision(working_bits() + 24):
            integrals = _integrals(lambda y: self.log_density(y, shape), point, turn, count)
            return [value * (-1) ** k / arb.fac_ui(k) for k, value in enumerate(integrals)]

    def _near_zero(self, point: acb, shape: acb, count: int) -> list[acb]:
        x = sympy.Dummy(positive=True)
        formulas = [self.moment(k, [x]) for k in range(count + 1)]
        moments = ball_of(formulas, {x: shape})
        terms = [m * (-1) ** k / arb.fac_ui(k) for k, m in enumerate(moments[:count])]
        if point == 0:
            return terms
        return [fuzzy_disc(t, abs(point * m)) for t, m in zip(terms, moments[1:], strict=True)]


class WeibullFamily(_SmoothInLog):
    label = "Weibull"

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.gamma(1 + order / parameters[0])

    def log_density(self, y: acb, shape: acb) -> acb:
        exponent = shape * y
        return shape.log() + exponent - exponent.exp()

    def strip(self, shape: float) -> float:
        return math.pi / (2 * shape)

    def is_entire(self, shape: float) -> bool:
        return shape > 1

    def describe(self, parameters: Sequence[str]) -> str:
        return rf"\text{{Weibull with shape }} {parameters[0]} \text{{ and scale }} 1"


class LognormalFamily(_SmoothInLog):
    label = "Lognormal"

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.exp((order * parameters[0]) ** 2 / 2)

    def log_density(self, y: acb, shape: acb) -> acb:
        return -((y / shape) ** 2) / 2 - (shape * (2 * arb.pi()).sqrt()).log()

    def strip(self, shape: float) -> float:
        return min(math.pi / 2, 4 * shape)

    def describe(self, parameters: Sequence[str]) -> str:
        return rf"\exp N(0, ({parameters[0]})^2)"


class LomaxFamily(_SmoothInLog):
    """P(X > x) = (1 + x)^−shape: a Pareto law moved to start at 0."""

    label = "Lomax"

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> sympy.Expr:
        (shape,) = parameters
        finite = sympy.factorial(order) / sympy.ff(shape - 1, order)
        return sympy.Piecewise((finite, shape > order), (sympy.oo, True))

    def log_density(self, y: acb, shape: acb) -> acb:
        return shape.log() + y - (shape + 1) * y.exp().log1p()

    def strip(self, shape: float) -> float:
        return math.pi / 2

    def describe(self, parameters: Sequence[str]) -> str:
        return rf"\text{{Lomax with shape }} {parameters[0]} \text{{ and scale }} 1"


def _integrals(log_density: Callable[[acb], acb], point: acb, turn: float, count: int) -> list[acb]:
    """E[X^k exp(−point X)] for k below ``count``."""
    bits = working_bits() - 24

    def height(y: float) -> arb:
        where = acb(y, -turn)
        return (log_density(where) - point * where.exp()).real.mid()

    with precision(_ROUGH_BITS):
        peak, width = _peak(height)
    start, depth = arb(peak - 2 * width), (bits + 16) * math.log(2)

    def node(u: float) -> tuple[acb, acb, float, float]:
        # Left of the peak y runs off doubly exponentially, which cuts that tail short.
        squeeze = arb(-u).exp()
        y = acb(start + width * (u - squeeze), -turn)
        x = y.exp()
        exponent = log_density(y) - point * x
        return x, exponent.exp() * width * (1 + squeeze), float(exponent.real), float(y.real)

    step, nodes, ends = 0.5, [node(0.0)], []
    for direction in (-1, 1):
        u, highest = 0.0, [-math.inf, -math.inf]
        while len(nodes) < _MAX_NODES:
            u += direction * step
            nodes.append(node(u))
            level, y = nodes[-1][2:]
            levels = [level, level + (count - 1) * y]
            highest = list(map(max, highest, levels))
            if all(now <= top - depth for now, top in zip(levels, highest, strict=True)):
                break
        ends.append(u)
    sums, total = power_sums(nodes, count), len(nodes)
    while total < _MAX_NODES:
        nodes = [node(u) for u in np.arange(ends[0] + step / 2, ends[1], step).tolist()]
        middles, total, step = power_sums(nodes, count), total + len(nodes), step / 2
        gaps, sums = sums - middles, sums + middles
        # Each halving of the step about squares the error.
        settled = arb(2) ** -(2 * bits // 3 + 8)
        pairs = zip(gaps, sums, strict=True)
        if all(abs(gap.mid()) < settled * abs(both.mid()) + both.rad() for gap, both in pairs):
            return [fuzzy_disc(value, abs(value) * arb(2) ** -bits) for value in sums * step]
    raise PrecisionError("The transform's integral did not converge. Ask for fewer digits.")


def _peak(height: Callable[[float], arb]) -> tuple[float, float]:
    """Near where a concave function is highest, and a distance over which it falls by 1 at most."""
    middle, top, reach = 0.0, height(0.0), 1.0
    while True:
        sides = [(height(middle + step), middle + step) for step in (-reach, reach)]
        best, place = sides[0] if sides[0][0] > sides[1][0] else sides[1]
        if best > top:
            middle, top, reach = place, best, 2 * reach
        elif all(value > top - 2 for value, _ in sides) or reach < 1e-12:
            return middle, min(reach, 1.0)
        else:
            reach /= 2


def power_sums(nodes: Sequence[tuple[acb | float, ...]], count: int) -> np.ndarray:
    """Σ weight · x^k for each k, as one product of matrices of about √count rows."""
    x, weights = (np.array([node[i] for node in nodes], dtype=object) for i in (0, 1))
    if count <= 2:
        return np.array([weights.sum(), *([weights @ x] if count == 2 else [])], dtype=object)
    side = math.isqrt(count - 1) + 1
    small, stride, large = [x**k for k in range(side)], x**side, [weights]
    while len(large) * side < count:
        large.append(large[-1] * stride)
    product = acb_mat(np.array(large).tolist()) * acb_mat(np.array(small).T.tolist())
    return np.array(product.entries()[:count], dtype=object)
