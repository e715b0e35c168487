"""Sparse matrices of rates, as given and in some arithmetic, and the graphs that they define."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symq.inputs.numbers import Value
from symq.numerics.floating.arithmetic import Arithmetic, Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

__all__ = ["Rates", "Sparse", "dense", "row_totals"]


@dataclass(frozen=True, eq=False)
class Rates:
    """A sparse matrix of positive weights. Entries at the same place add up.

    The weights are as the user gave them, so that each arithmetic can read them in its own way:
    an array of doubles (each meaning its shortest decimal text), or of objects.
    """

    shape: tuple[int, int]
    rows: Array
    columns: Array
    weights: Array

    @classmethod
    def from_entries(
        cls, shape: tuple[int, int], entries: Iterable[tuple[int, int, Value]] = ()
    ) -> "Rates":
        """The matrix with these (row, column, weight) entries."""
        rows, columns, weights = list(zip(*entries, strict=True)) or ((), (), ())
        doubles = all(
            isinstance(weight, float) or (type(weight) is int and weight < 2**53)
            for weight in weights
        )
        return cls(
            shape,
            np.array(rows, dtype=np.intp),
            np.array(columns, dtype=np.intp),
            np.array(weights, dtype=float if doubles else object),
        )

    def __iter__(self) -> Iterator[tuple[int, int, Value]]:
        return zip(self.rows.tolist(), self.columns.tolist(), self.weights.tolist(), strict=True)

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class Sparse:
    """The rates between ``size`` states. Entries at the same place add up."""

    size: int
    rows: Array
    columns: Array
    values: Array

    @classmethod
    def read(cls, ar: Arithmetic, rates: Rates) -> "Sparse":
        return cls(rates.shape[0], rates.rows, rates.columns, ar.read(rates.weights))

    def plus_block(self, rows: Array, columns: Array, block: Array) -> "Sparse":
        """With a dense block added at these rows and columns."""
        down, across = np.nonzero(abs(block) > 0)
        return Sparse(
            self.size,
            np.concatenate([self.rows, rows[down]]),
            np.concatenate([self.columns, columns[across]]),
            np.concatenate([self.values, block[down, across]]),
        )

    def among(self, states: Array) -> "Sparse":
        """The rates between these states, numbered in the order given."""
        place = np.full(self.size, -1)
        place[states] = np.arange(len(states))
        rows, columns = place[self.rows], place[self.columns]
        kept = (rows >= 0) & (columns >= 0)
        return Sparse(len(states), rows[kept], columns[kept], self.values[kept])

    def rates_into(self, ar: Arithmetic, chosen: Array) -> Array:
        """Each state's total rate into the states that a mask picks."""
        kept = chosen[self.columns]
        return ar.collect(self.rows[kept], self.values[kept], self.size)

    def dense(self, ar: Arithmetic) -> Array:
        places = self.rows * self.size + self.columns
        return ar.collect(places, self.values, self.size**2).reshape(self.size, self.size)

    def pattern(self) -> "csr_array":
        return _pattern(self.size, self.rows, self.columns)

    def closed_classes(self) -> list[Array]:
        """The sets of states that communicate and can't be left."""
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self.pattern(), connection="strong")
        sources = labels[self.rows]
        closed = np.ones(count, dtype=bool)
        closed[sources[sources != labels[self.columns]]] = False
        return [np.flatnonzero(labels == label) for label in np.flatnonzero(closed)]

    def reached_from(self, chosen: Array) -> Array:
        """The mask of the states that those of a mask lead to, themselves included."""
        from scipy.sparse.csgraph import breadth_first_order

        starts = np.flatnonzero(chosen)
        rows = np.concatenate([self.rows, np.full(len(starts), self.size)])
        rooted = _pattern(self.size + 1, rows, np.concatenate([self.columns, starts]))
        reached = np.zeros(self.size + 1, dtype=bool)
        reached[breadth_first_order(rooted, self.size, return_predecessors=False)] = True
        return reached[:-1]

    def leading_to(self, chosen: Array) -> Array:
        """The mask of the states that lead to those of a mask, themselves included."""
        return Sparse(self.size, self.columns, self.rows, self.values).reached_from(chosen)


def dense(ar: Arithmetic, rates: Rates) -> Array:
    height, width = rates.shape
    places = rates.rows * width + rates.columns
    return ar.collect(places, ar.read(rates.weights), height * width).reshape(height, width)


def row_totals(ar: Arithmetic, rates: Rates) -> Array:
    return ar.collect(rates.rows, ar.read(rates.weights), rates.shape[0])


def _pattern(size: int, rows: Array, columns: Array) -> "csr_array":
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
