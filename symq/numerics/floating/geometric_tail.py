"""The rows y, yR, yR², ... of a matrix-geometric tail, and their sums.

Powers of R come from squaring, and sums from Σ C(j, k)·R^j = R^k·(I − R)^(−k−1). Source: Neuts,
"Matrix-Geometric Solutions in Stochastic Models" (1981).
"""

import functools

import numpy as np

from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown, Entry, Real
from symq.numerics.floating.mmatrix import geometric_sum
from symq.numerics.floating.refiner import Bounded

__all__ = ["GeometricTail"]

_RATIO_ROUNDINGS = 48


class GeometricTail:
    """Rows y·R^j for j = 0, 1, ..., where y and R are not negative and R^j tends to 0.

    Nothing here subtracts but I − R. So the relative error of an entry is at most ``step_error``
    for each factor R in it, and ``sum_error`` for each factor (I − R)⁻¹.
    """

    def __init__(self, ar: Arithmetic, start: Array, ratio: Array) -> None:
        self.ar, self.start, self.ratio = ar, start, ratio
        self.sums = geometric_sum(ar, ratio)
        self.mass_ahead = ar.row_sums(self.sums)
        # The mean number of factors R in the terms of (I − R)⁻¹, from the worst phase.
        depth = (ar.dot(self.sums, self.mass_ahead) / self.mass_ahead).max()
        self.step_error = (_RATIO_ROUNDINGS + len(ratio) // 16) * ar.eps
        self.sum_error = self.step_error * depth
        if not self.sum_error < 1e-3:
            raise Breakdown
        self._squares = [ratio]

    def square(self, bit: int) -> Array:
        """R to the power 2**bit."""
        while len(self._squares) <= bit:
            self._squares.append(self.ar.dot(self._squares[-1], self._squares[-1]))
        return self._squares[bit]

    def power(self, exponent: int) -> Array:
        bits = [bit for bit in range(exponent.bit_length()) if exponent >> bit & 1]
        return functools.reduce(self.ar.dot, map(self.square, bits), self.ar.eye(len(self.ratio)))

    def rows(self, indices: Array, cumulative: bool = False) -> Array:
        """y·R^j at some rising j; with ``cumulative``, the sum of the rows before it."""
        ar = self.ar
        rows, before = self.start[None, :], ar.zeros((1, len(self.start)))
        known = np.zeros(1, dtype=indices.dtype)
        for bit in reversed(range(int(indices.max(initial=0)).bit_length())):
            wanted = indices >> bit
            wanted = wanted[np.diff(wanted, prepend=-1) > 0]
            halves, odd = np.searchsorted(known, wanted >> 1), (wanted & 1).astype(bool)
            if cumulative:
                before = (before + ar.dot(before, self.square(bit)))[halves]
                before[odd] += rows[halves[odd]]
            rows, known = rows[halves], wanted
            rows[odd] = ar.dot(rows[odd], self.square(bit))
        return (before if cumulative else rows)[np.searchsorted(known, indices)]

    def binomial_sums(self, first: int, degree: int) -> Array:
        """Row k is Σ C(j, k)·y·R^(first + j) = y·R^(first + k)·(I − R)^(−k−1)."""
        dot = self.ar.dot
        sums = [dot(self.rows(np.array([first]))[0] if first else self.start, self.sums)]
        for _ in range(degree):
            sums.append(dot(dot(sums[-1], self.ratio), self.sums))
        return np.array(sums)

    def polynomial_sum(
        self, table: Array, first: int, start_error: Real, columns: Array | None = None
    ) -> Bounded:
        """Σ y·R^(first + j)·columns·p(j), for polynomials with the exact values ``table[j]``.

        ``start_error`` is the relative error of y.
        """
        degree = len(table) - 1
        differences = table.copy()
        for k in range(degree):
            differences[k + 1 :] = differences[k + 1 :] - differences[k:-1]
        sums = self.binomial_sums(first, degree)
        weights = self.ar.read(differences)
        terms = weights * (sums if columns is None else self.ar.dot(sums, columns))
        relative = start_error + (degree + 1) * self.sum_error + first * self.step_error
        error = relative * abs(terms).sum() + self.ar.tiny * abs(weights).sum()
        return Bounded(terms.sum(), error)

    def generating(self, ar: Arithmetic, first: int, point: Entry, column: Bounded) -> Bounded:
        """y·R^first·(I − point·R)⁻¹·column, in an arithmetic that holds the point."""
        start = self.rows(np.array([first]))[0]
        inverse = ar.inverse(ar.eye(len(start)) - self.ratio * point)
        if inverse is None:
            raise Breakdown
        row = ar.dot(start, inverse)
        # To first order the error is the residual, and R's own error, seen through the inverse.
        residual = start - row + ar.dot(row, self.ratio) * point
        terms = abs(row) + self.ar.dot(abs(row), self.ratio) * abs(point)
        doubt = abs(residual) + self.step_error * (terms + first * start)
        error = self.ar.dot(self.ar.dot(doubt, abs(inverse)), abs(column.value))
        return Bounded(ar.dot(row, column.value), error + self.ar.dot(abs(row), column.error))
