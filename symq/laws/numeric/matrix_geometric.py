"""A law on the integers that a numerical solver found."""

import math

import numpy as np
import sympy

from symq.errors import ModelError
from symq.laws.basics.crossing import Spread
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution, can_pickle
from symq.laws.interface import Support
from symq.laws.numeric.masses import Masses
from symq.numerics.floating.arithmetic import Array
from symq.numerics.floating.refiner import Refiner

__all__ = ["MatrixGeometric"]


class MatrixGeometric(Distribution):
    """Finitely many masses, and then y·R^j·c. Each value is redone until its digits are sure."""

    discrete = True

    def __init__(self, masses: Refiner[Masses]) -> None:
        super().__init__(masses.mode)
        self._masses = masses
        self._bounds = masses.first(Masses.support)

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        if not can_pickle(self.derive_exactly):
            del state["derive_exactly"]  # it holds a lambda, which the numbers do without
        return state

    def support(self) -> Support:
        low, high = self._bounds
        return low, sympy.oo if high is None else high

    def _moment(self, order: int) -> Raw:
        return self._masses.value(lambda masses: masses.expect(lambda k: k**order, order))

    def _factorial_moment(self, order: int) -> Raw:
        def falling(values: Array) -> Array:
            return np.asarray(math.prod(values - step for step in range(order)))

        return self._masses.value(lambda masses: masses.expect(falling, order))

    def _variance(self) -> Raw:
        return self._masses.value(Masses.variance)

    def _spread(self) -> Spread:
        def spread(masses: Masses) -> Spread:  # a higher cut-off would be wasted
            mean = float(masses.expect(lambda k: k, 1).value)
            return Spread(mean, float(masses.variance().value) / (mean * mean or 1))

        return self._masses.first(spread)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        values = self._probabilities(kind, x)
        return values if kind == "pmf" else np.minimum(values, 1)

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if point.free_symbols:
            raise self.no_formula("PGF")
        return self._generating(np.array([point], dtype=object), not point.is_real).tolist()[0]

    def _transform_array(self, points: np.ndarray) -> np.ndarray:
        return self._generating(points, points.dtype.kind == "c")

    def _generating(self, points: Array, is_complex: bool) -> Array:
        if self._bounds[0] < 0 and (points == 0).any():
            raise ModelError("The law takes negative values, so its PGF has a pole at 0.")
        return self._masses.values(lambda masses, z: masses.generating(z, is_complex), points)

    def _at(self, kind: Kind, k: sympy.Expr) -> Raw:
        if k.free_symbols:
            raise self.no_formula(kind)
        points = np.array([int(k)], dtype=np.int64 if abs(k) < 2**62 else object)
        return self._probabilities(kind, points).tolist()[0]

    def _probabilities(self, kind: str, points: Array) -> Array:
        floats = not self.mode.digits
        return self._masses.values(lambda masses, k: masses.probabilities(kind, k, floats), points)
