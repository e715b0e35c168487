"""Where a chain can go among its repeating levels: first passages, as sets of states.

A set of phases is a bit mask of width m. A *window* is a row of such sets, one for each level, in
one integer. Its lowest bits hold the nearest level: a downward window starts at its top level, and
an upward one at its bottom level.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from symq.errors import LimitError
from symq.numerics.floating.sparse import Rates
from symq.runtime.working import cached_property
from symq.solvers.blocks import Blocks

__all__ = ["FirstPassageSets", "Occupancy", "bits", "union"]

_MAX_PATTERN = 200_000


def bits(mask: int) -> Iterator[int]:
    """The members of a set."""
    digits = bin(mask)[:1:-1]
    at = digits.find("1")
    while at >= 0:
        yield at
        at = digits.find("1", at + 1)


def union(masks: Iterable[int]) -> int:
    return reduce(or_, masks, 0)


@dataclass(frozen=True)
class Occupancy:
    """The phases that can be reached at each repeating level: a lead-in, then a cycle."""

    lead: Sequence[int]
    cycle: Sequence[int]

    def at(self, height: int) -> int:
        if height < len(self.lead):
            return self.lead[height]
        return self.cycle[(height - len(self.lead)) % len(self.cycle)]


class FirstPassageSets:
    """Which states a phase can first reach below its level: the pattern of Neuts's matrix G.

    It is the least solution of the equation for G, over the booleans.
    ``steps[d][p]`` holds the phases that p can jump to, d levels up. ``resets[p]`` holds the
    fixed states that it can jump to.
    """

    def __init__(self, steps: Mapping[int, Sequence[int]], resets: Sequence[int]) -> None:
        self.size = size = len(resets)
        self.full = (1 << size) - 1
        self._resets = resets
        self._local = steps.get(0, [0] * size)
        self._ups = [
            {d - 1: masks[p] for d, masks in steps.items() if d > 0 and masks[p]}
            for p in range(size)
        ]
        self.falls = [
            union(masks[p] << (-d - 1) * size for d, masks in steps.items() if d < 0)
            for p in range(size)
        ]
        """For each phase, the downward window of the states first reached below its level."""
        self._ceiling = shifted = union(self.falls)
        while shifted:
            shifted >>= size
            self._ceiling |= shifted
        self._images: dict[int, int] = {}
        self._settle()

    @classmethod
    def of(cls, blocks: Blocks) -> "FirstPassageSets":
        """The fixed states are numbered as in the boundary."""
        return cls({d: _masks(rates) for d, rates in blocks.moves.items()}, _masks(blocks.resets))

    def _settle(self) -> None:
        order, changed = list(range(self.size)), True
        while changed:
            changed = False
            order.reverse()  # sweeping both ways carries news along a path of phases at once
            for p in order:
                if self.falls[p] != self._ceiling:
                    back = self.sink(self._ups[p])[1]
                    fall = self.falls[p] | self.descend(back | self._local[p])
                    if fall != self.falls[p]:
                        self.falls[p], changed = fall, True
                        self._images.clear()

    def descend(self, window: int) -> int:
        """A downward window, one level lower: the states of its top level have fallen."""
        top = window & self.full
        image = self._images.get(top)
        if image is None:
            image = 0
            for p in bits(top):
                image |= self.falls[p]
                if image == self._ceiling:
                    break
            self._images[top] = image
        return window >> self.size | image

    def sink(self, heights: Mapping[int, int]) -> tuple[int, int]:
        """Fall from these sets of phases, each at its height, to below height 0.

        Gives the upward window of the record lows on the way, and the downward one of landings.
        """
        passed = window = 0
        for height in range(max(heights, default=-1), -1, -1):
            window |= heights.get(height, 0)
            passed = passed << self.size | window & self.full
            window = self.descend(window)
        return passed, window

    @cached_property
    def rises(self) -> list[int]:
        """For each phase, an upward window from its own level.

        It holds the targets of its jumps that don't go down, and the record lows on the way back.
        """
        sunk = [self.sink(ups) for ups in self._ups]
        return [
            passed << self.size | back & self.full | local
            for (passed, back), local in zip(sunk, self._local, strict=True)
        ]

    @cached_property
    def hits(self) -> list[int]:
        """For each phase, the fixed states that it can reach before it falls below its level."""
        hits = list(self._resets)
        changed = everything = union(hits)
        order = list(range(self.size))
        while changed:
            changed = 0
            order.reverse()
            for p in order:
                if hits[p] != everything:
                    found = union(hits[q] for q in bits(self.phases_in(self.rises[p])))
                    changed |= found & ~hits[p]
                    hits[p] |= found
        return hits

    def phases_in(self, window: int) -> int:
        """The phases that a window holds at any level."""
        levels = -(-window.bit_length() // self.size)
        while levels > 1:
            levels = (levels + 1) // 2
            width = levels * self.size
            window = window >> width | window & (1 << width) - 1
        return window

    def occupancy(self, heights: Mapping[int, int]) -> Occupancy:
        """What can be reached from these sets of phases without going below height 0."""
        window = self.sink(heights)[0]
        seen: dict[int, int] = {}
        masks: list[int] = []
        closures: dict[int, int] = {}
        while window not in seen:
            if len(masks) > _MAX_PATTERN:
                raise LimitError(
                    f"The pattern of reachable states takes over {_MAX_PATTERN:,} levels to "
                    "repeat. Use smaller jumps, or start at a lower level."
                )
            seen[window] = len(masks)
            entered = window & self.full
            if entered not in closures:
                closures[entered] = self._closure(entered)
            window |= closures[entered]
            masks.append(window & self.full)
            window >>= self.size
        return Occupancy(masks[: seen[window]], masks[seen[window] :])

    def occupancy_of(self, blocks: Blocks, starts: Iterable[tuple[int, int]]) -> Occupancy:
        """What can be reached from the boundary, and from these pairs of height and phase."""
        heights = {k: union(_masks(rates)) for k, rates in blocks.entries.items()}
        for height, phase in starts:
            heights[height] = heights.get(height, 0) | 1 << phase
        return self.occupancy(heights)

    def equivalent_height(self, phase: int, height: int) -> int:
        """A low height from which a phase falls to the same states as from this one."""
        seen: dict[int, int] = {}
        window = 1 << phase
        while window not in seen:
            if len(seen) > min(height, _MAX_PATTERN):
                return height
            seen[window] = len(seen)
            window = self.descend(window)
        return min(height, len(seen) + (height - len(seen)) % (len(seen) - seen[window]))

    def _closure(self, phases: int) -> int:
        window = new = phases
        while new:
            risen = union(self.rises[p] for p in bits(new))
            new = risen & self.full & ~window
            window |= risen
        return window


def _masks(rates: Rates) -> list[int]:
    """The set of columns in each row."""
    height, width = rates.shape
    if len(rates) * 200 > height * width + 10_000:
        dense = np.zeros(rates.shape, dtype=bool)
        dense[rates.rows, rates.columns] = True
        return [int.from_bytes(row, "little") for row in np.packbits(dense, 1, bitorder="little")]
    masks = [0] * height
    for row, column in zip(rates.rows.tolist(), rates.columns.tolist(), strict=True):
        masks[row] |= 1 << column
    return masks
