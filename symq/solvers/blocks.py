"""The input of every solver: a finite boundary, and levels that repeat above it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

__all__ = ["Blocks", "Rates"]


@dataclass(frozen=True, eq=False)
class Rates:
    """A sparse matrix of positive weights. Entries at the same place add up.

    The weights are as the user gave them, so that each arithmetic can read them in its own way:
    an array of doubles (each meaning its shortest decimal text), or of objects.
    """

    shape: tuple[int, int]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    weights: NDArray[Any]

    @classmethod
    def from_entries(
        cls, shape: tuple[int, int], entries: Iterable[tuple[int, int, Any]] = ()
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

    def __iter__(self) -> Iterator[tuple[int, int, Any]]:
        return zip(self.rows.tolist(), self.columns.tolist(), self.weights.tolist(), strict=True)

    def __len__(self) -> int:
        return len(self.weights)


@dataclass(frozen=True, eq=False)
class Blocks:
    """A generator without its diagonal, which is always minus the sum of the rest of the row.

    A discrete chain stands here as the generator P - I, which has the same stationary law. So
    no block holds a jump from a state to itself.

    There are B boundary states, in order of level and all below ``first_level``; from there on
    every level has the same m phases. A finite chain is all boundary, with m = 0.
    """

    levels: NDArray[np.intp]
    """The level of each boundary state."""
    first_level: int
    boundary: Rates
    """B by B: within the boundary."""
    entries: Mapping[int, Rates]
    """k to B by m: from the boundary to level ``first_level + k``."""
    moves: Mapping[int, Rates]
    """d to m by m: from any repeating level to the one d higher, if that is repeating too."""
    exits: Mapping[int, Rates]
    """k to m by B: where the moves with d < -k land from level ``first_level + k``."""
    resets: Rates
    """m by B: from every repeating level to a fixed state."""

    @property
    def phase_count(self) -> int:
        return self.resets.shape[0]

    @property
    def boundary_size(self) -> int:
        return self.boundary.shape[0]
