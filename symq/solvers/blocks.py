"""The input of every solver: a finite boundary, and levels that repeat above it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from symq.numerics.floating.arithmetic import Array
from symq.numerics.floating.sparse import Rates

__all__ = ["Blocks"]


@dataclass(frozen=True, eq=False)
class Blocks:
    """A generator without its diagonal, which is always minus the sum of the rest of the row.

    A discrete chain stands here as the generator P - I, which has the same stationary law. So
    no block holds a jump from a state to itself.

    There are B boundary states, in order of level and all below ``first_level``; from there on
    every level has the same m phases. A finite chain is all boundary, with m = 0.
    """

    levels: Array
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

    def phase_heights(self, roots: Iterable[int]) -> Iterator[dict[int, int] | None]:
        """From each root, the height at which each phase is reached; None if some has two.

        A closed class has heights only if each of its cycles returns to the level where it began.
        """
        jumps: list[list[tuple[int, int]]] = [[] for _ in range(self.phase_count)]
        for step, rates in self.moves.items():
            for source, target, _ in rates:
                jumps[source].append((step, target))
        for root in roots:
            heights, queue, unique = {root: 0}, [root], True
            for source in queue:
                for step, target in jumps[source]:
                    queue += [target] * (target not in heights)
                    height = heights[source] + step
                    unique &= heights.setdefault(target, height) == height
            yield heights if unique else None
