"""A measure on the integers in one arithmetic: finitely many atoms and a matrix-geometric tail."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from symq.numerics.floating.arithmetic import Arithmetic, Array, Entry, Real
from symq.numerics.floating.geometric_tail import GeometricTail
from symq.numerics.floating.refiner import Bounded, TooLow
from symq.runtime.working import cached_property

__all__ = ["Masses", "Progressions"]

_CELLS = 2**20  # points are taken in batches, to hold no more numbers than this at once


@dataclass(frozen=True, eq=False)
class Progressions:
    """Row ``first + j`` of a tail, times column g, is the mass at ``offsets[g] + slopes[g]·j``."""

    tail: GeometricTail
    first: int
    columns: Array
    offsets: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Masses:
    """Masses at rising ``values``, each right to a relative ``error``, and perhaps a tail.

    Its measures are those of the law that it is proportional to.
    """

    ar: Arithmetic
    values: Array
    masses: Array
    error: Real
    rest: Progressions | None = None
    reach: int | None = None
    """If the measure was cut off: the greatest value that is well clear of the cut-off."""

    @cached_property
    def total(self) -> Bounded:
        total, error = self.masses.sum(), self.error
        if (rest := self.rest) is not None:
            total += self.ar.dot(rest.tail.binomial_sums(rest.first, 0)[0], rest.columns).sum()
            error += rest.tail.sum_error + rest.first * rest.tail.step_error
        return Bounded(total, total * error + self.ar.tiny)

    def support(self) -> tuple[int, int | None]:
        """The least and the greatest value with any mass; None if there is no greatest."""
        taken = self.values[self.masses > 0].tolist()
        if self.rest is not None:
            return min([*taken[:1], int(self.rest.offsets.min())]), None
        return taken[0], taken[-1] if self.reach is None else None

    def expect(self, polynomial: Callable[[Array], Array], degree: int) -> Bounded:
        """The mean of a polynomial, which maps an array of Python's integers exactly."""
        if self.reach is not None and self.reach < degree:
            raise TooLow("the polynomial may still be at its zeros")
        return self._sum(polynomial, degree) / self.total

    def variance(self) -> Bounded:
        # About a whole number near the mean, hardly anything cancels.
        center = round(float(self.expect(lambda values: values, 1).value))
        shift = self.expect(lambda values: values - center, 1)
        return self.expect(lambda values: (values - center) ** 2, 2) - shift * shift

    def probabilities(self, kind: str, points: Array, floats: bool) -> Bounded:
        """The "pmf", "cdf" or "sf" at whole numbers; with ``floats``, down to 1e-300 only."""
        if kind != "cdf" and self.reach is not None and points.max() > self.reach:
            beyond = self._above[np.searchsorted(self.values, self.reach)]
            if not (floats and beyond / self.total.value < 1e-305):
                raise TooLow(f"the value {points.max():,} is not yet reached")
        ar, zero = self.ar, self.ar.zeros(1)
        count = np.searchsorted(self.values, points, side="right")
        if kind == "pmf":
            value = np.concatenate([zero, self.masses])[count]
            value[count == np.searchsorted(self.values, points)] = zero
        elif kind == "cdf":
            value = self._below[count]
        else:
            value = self._above[count]
        error = value * self.error + ar.tiny
        if self.rest is not None:
            batch = max(1, _CELLS // len(self.rest.columns))
            for start in range(0, len(points), batch):
                part = _tail_probabilities(self.rest, kind, points[start : start + batch])
                value[start : start + batch] += part.value
                error[start : start + batch] += part.error + part.value * self.error
        return Bounded(value, error) / self.total

    def generating(self, points: Array, is_complex: bool) -> Bounded:
        """The PGF. Past its radius of convergence it is the same rational function."""
        ar = self.ar.with_complex() if is_complex else self.ar
        values, errors = ar.zeros(len(points)), self.ar.zeros(len(points))
        taken = self.masses > 0
        exponents, masses = self.values[taken], self.masses[taken]
        relative = self.error + 4 * ar.eps * abs(exponents)
        for at, z in enumerate(ar.read(points)):
            powers = z**exponents if ar.tiny else z ** exponents.astype(object)
            terms = masses * powers
            total = Bounded(terms.sum(), (abs(terms) * relative + ar.tiny * abs(powers)).sum())
            if self.rest is not None:
                total += _tail_generating(ar, self.rest, z, self.error)
            values[at], errors[at] = total.value, total.error
        return Bounded(values, errors) / self.total

    @cached_property
    def _below(self) -> Array:
        return np.concatenate([self.ar.zeros(1), np.cumsum(self.masses)])

    @cached_property
    def _above(self) -> Array:
        return np.concatenate([np.cumsum(self.masses[::-1])[::-1], self.ar.zeros(1)])

    def _sum(self, polynomial: Callable[[Array], Array], degree: int) -> Bounded:
        ar, rest = self.ar, self.rest
        weights = ar.read(polynomial(self.values.astype(object)))
        sizes = abs(weights)
        error = self.error * ar.dot(self.masses, sizes) + ar.tiny * sizes.max(initial=0)
        total = Bounded(ar.dot(self.masses, weights), error)
        if rest is None:
            return total
        values = rest.offsets + rest.slopes * np.arange(degree + 1)[:, None]
        table = polynomial(values.astype(object))
        return total + rest.tail.polynomial_sum(table, rest.first, self.error, rest.columns)


def _tail_probabilities(rest: Progressions, kind: str, points: Array) -> Bounded:
    tail, ar = rest.tail, rest.tail.ar
    gaps = points[:, None] - rest.offsets
    steps = gaps // rest.slopes
    if kind == "pmf":
        counted = (gaps >= 0) & (gaps == steps * rest.slopes)
    else:
        counted = (gaps >= 0) | (kind == "sf")
        steps = np.maximum(steps + 1, 0)
    at, groups = np.nonzero(counted)
    distinct, places = np.unique(steps[at, groups], return_inverse=True)
    if kind == "cdf":
        rows = ar.dot(tail.rows(distinct, cumulative=True), tail.power(rest.first))
    else:
        rows = tail.rows(distinct + rest.first)
    table = ar.dot(rows, ar.dot(tail.sums, rest.columns) if kind == "sf" else rest.columns)
    terms = table[places, groups]
    # A row's error grows with its index, but in a sum of rows it can't pass that of all of them.
    relative = (ar.read(distinct) + rest.first) * tail.step_error
    if kind == "cdf":
        relative = np.minimum(relative, tail.sum_error + rest.first * tail.step_error)
    errors = terms * (relative[places] + (kind == "sf") * tail.sum_error)
    return Bounded(ar.collect(at, terms, len(points)), ar.collect(at, errors, len(points)))


def _tail_generating(ar: Arithmetic, rest: Progressions, z: Entry, error: Real) -> Bounded:
    total = Bounded(0, 0)
    for slope in np.unique(rest.slopes).tolist():
        chosen = rest.slopes == slope
        offsets = rest.offsets[chosen]
        powers = np.array([z**offset for offset in offsets.tolist()])
        relative = error + 4 * ar.eps * (slope + int(abs(offsets).max()))
        columns = rest.columns[:, chosen]
        sizes = rest.tail.ar.dot(columns, abs(powers))
        weights = Bounded(ar.dot(columns, powers), sizes * relative)
        total += rest.tail.generating(ar, rest.first, z**slope, weights)
    return total
