"""Finite sparse chains, by elimination without subtraction.

It solves πQ = 0, or −T·x = b for a transient generator T. States are censored a chunk at a time,
from the last, and then found by back substitution. Only the *front*, the states still left that
touch a censored one, is held as a dense matrix. In a chain of levels that is about one level and
the targets of any catastrophes, so time and memory are linear in the levels. Sources: Irons, "A
frontal solution program for finite element analysis" (1970); Grassmann, Taksar and Heyman,
"Regenerative analysis and steady state distributions for Markov chains" (1985).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from symq.errors import LimitError
from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown
from symq.numerics.floating.mmatrix import occupation
from symq.numerics.floating.sparse import Sparse

__all__ = ["TransientStates", "sparse_stationary"]

MAX_FILL = 300_000_000
_NARROW = 16  # a front this small is not worth a search for a better order
_RUN = 1000  # a product of so many factors between 1/2 and 2 is a normal double
_FAINT = 1e-150  # underflow may have touched a probability this far below its neighbours
_DOUBT = 1e-200  # stands for an error of 1e-320, which a double would not hold well


@dataclass(frozen=True)
class _Step:
    chunk: slice
    front: Array
    times: Array
    """The expected time in each state of the chunk before the front is entered."""
    into: Array
    """The expected time in each state of the chunk, per unit of time in a state of the front."""
    back: Array
    """The rates from the chunk to the front."""


class TransientStates:
    """Solves with −T, for the generator T of states that are all left in the end.

    ``slack`` is each state's rate of leaving them. ``loss`` bounds the relative error, in
    roundings, of each entry of a solution whose right side is not negative.
    """

    def __init__(self, ar: Arithmetic, rates: Sparse, slack: Array) -> None:
        self._ar = ar
        self._order, widths = _ordering(rates)
        self.loss = _loss(widths)
        self._steps = list(_censor(ar, rates.among(self._order), slack[self._order], keep=0))

    def solve(self, column: Array) -> Array:
        """(−T)⁻¹ times a vector."""
        dot, work = self._ar.dot, column[self._order]
        for step in self._steps:
            work[step.front] += dot(step.into, work[step.chunk])
        for step in reversed(self._steps):
            work[step.chunk] = dot(step.times, work[step.chunk] + dot(step.back, work[step.front]))
        return work[np.argsort(self._order)]


def sparse_stationary(ar: Arithmetic, rates: Sparse) -> tuple[Array, float]:
    """The stationary law of an irreducible chain, and its entries' relative error in roundings."""
    order, widths = _ordering(rates)
    masses = _weights(ar, rates.among(order))
    if ar.tiny:
        # Roundings made among states that underflow to 0 are a common factor, which cancels.
        first, last = np.flatnonzero(masses)[[0, -1]]
        widths = widths[first : last + 1]
    return (masses / masses.sum())[np.argsort(order)], _loss(widths)


def _weights(ar: Arithmetic, rates: Sparse) -> Array:
    if (abs(rates.rows - rates.columns) <= 1).all():
        return _along_a_line(ar, rates)
    censored = _censor(ar, rates, ar.zeros(rates.size), keep=1)
    steps = [(step.chunk, step.front, step.into) for step in censored][::-1]
    if ar.tiny:
        return _scaled_substitution(rates.size, steps)
    masses = ar.ones(rates.size)
    for chunk, front, into in steps:
        masses[chunk] = ar.dot(masses[front], into)
    return masses


def _along_a_line(ar: Arithmetic, rates: Sparse) -> Array:
    """A birth-death chain needs no elimination: each weight is the last one times a ratio."""
    rising, falling = rates.rows < rates.columns, rates.rows > rates.columns
    births = ar.collect(rates.columns[rising], rates.values[rising], rates.size)
    deaths = ar.collect(rates.rows[falling], rates.values[falling], rates.size)
    births[0] = deaths[0] = ar.number(1)
    if not ar.tiny:
        return np.cumprod(births / deaths)
    both = np.concatenate([births, deaths])
    if not 1e-300 < both.min() <= both.max() < math.inf:
        raise Breakdown
    (tops, up), (bottoms, down) = np.frexp(births), np.frexp(deaths)
    masses, exponents = tops / bottoms, np.cumsum(up - down, dtype=np.int64)
    carried, scale = 1.0, 0
    for start in range(0, rates.size, _RUN):
        run = slice(start, start + _RUN)
        masses[run], shifts = np.frexp(carried * np.cumprod(masses[run]))
        exponents[run] += scale + shifts.astype(np.int64)
        carried, scale = masses[run][-1], scale + int(shifts[-1])
    return np.ldexp(masses, exponents - exponents.max())


def _scaled_substitution(size: int, steps: list[tuple[slice, Array, Array]]) -> Array:
    """Back substitution in doubles, with a power of 2 taken out of each chunk.

    A second row follows what underflow may have lost, in case later levels magnify it.
    """
    rows, exponents = np.zeros((2, size)), np.zeros(size, dtype=np.int64)
    rows[0, 0] = 1
    for chunk, front, into in steps:
        scales = exponents[front]
        scale = scales.max()
        found = np.ldexp(rows[:, front], scales - scale) @ into
        peak = found.max()
        if not peak < math.inf:
            raise Breakdown
        unit = max(peak, 1.0)
        found[1, found[0] < _FAINT * unit] += _DOUBT * unit
        shift = math.frexp(max(peak, _DOUBT))[1]
        rows[:, chunk], exponents[chunk] = np.ldexp(found, -shift), scale + shift
    masses, doubts = np.ldexp(rows, exponents - exponents.max())
    if not doubts.max() < 1e9 * _DOUBT * masses.max():
        raise Breakdown
    return masses


def _censor(ar: Arithmetic, rates: Sparse, slack: Array, keep: int) -> Iterator[_Step]:
    """Censor all but the first ``keep`` states. ``slack`` is overwritten."""
    later = np.maximum(rates.rows, rates.columns)
    by_later = np.argsort(later, kind="stable")
    rows, columns, values = rates.rows[by_later], rates.columns[by_later], rates.values[by_later]
    firsts = np.searchsorted(later[by_later], np.arange(rates.size + 1))
    earlier = np.minimum(rows, columns)
    leaks = bool((abs(slack) > 0).any())
    place = np.zeros(rates.size, dtype=np.intp)
    front, fill, stop = np.zeros(0, dtype=np.intp), ar.zeros((0, 0)), rates.size
    while stop > keep:
        start = max(keep, stop - max(ar.chunk, len(front) // 2))
        chunk, new = slice(start, stop), slice(firsts[start], firsts[stop])
        touched = np.concatenate([front, earlier[new]])
        left = np.unique(touched[touched < start])
        count, width = len(left), len(left) + stop - start
        place[left], place[chunk] = np.arange(count), np.arange(count, width)
        work = ar.collect(place[rows[new]] * width + place[columns[new]], values[new], width**2)
        work = work.reshape(width, width)
        old = place[front]
        work[old[:, None], old] += fill
        back = work[count:, :count].copy()
        times = occupation(ar, work[count:, count:], slack[chunk] + ar.row_sums(back))
        into = ar.dot(work[:count, count:], times)
        if leaks:
            slack[left] += ar.dot(into, slack[chunk])
        front, fill, stop = left, work[:count, :count] + ar.dot(into, back), start
        yield _Step(chunk, front, times, into, back)


def _ordering(rates: Sparse) -> tuple[Array, Array]:
    """An order of the states that keeps the front small, and the front's size at each."""
    order = np.arange(rates.size)
    widths = _front_widths(rates, order)
    if widths.sum() > _NARROW * rates.size:
        other = _banded_order(rates)
        other_widths = _front_widths(rates, other)
        if (other_widths**2).sum() < (widths**2).sum():
            order, widths = other, other_widths
    if widths.sum() > MAX_FILL:
        raise LimitError(
            f"Eliminating these {rates.size:,} states would fill in {widths.sum():,.0f} entries, "
            f"past the limit of {MAX_FILL:,}. Merge states that behave alike, or simulate."
        )
    return order, widths


def _loss(widths: Array) -> float:
    """Roundings add up along a path through the chain, which crosses a whole front in one step."""
    return 64 + 4 * float((1 / np.maximum(widths, 1)).sum())


def _front_widths(rates: Sparse, order: Array) -> Array:
    place = np.argsort(order)
    rows, columns = place[rates.rows], place[rates.columns]
    last = np.arange(rates.size)
    np.maximum.at(last, np.minimum(rows, columns), np.maximum(rows, columns))
    return np.cumsum(1.0 - np.bincount(last, minlength=rates.size))


def _banded_order(rates: Sparse) -> Array:
    """Hubs, which would spoil any band, then the rest in reverse Cuthill-McKee order."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    degrees = np.bincount(np.concatenate([rates.rows, rates.columns]), minlength=rates.size)
    is_hub = degrees > 10 * np.median(degrees) + 10
    others = np.flatnonzero(~is_hub)
    banded = reverse_cuthill_mckee(rates.among(others).pattern())
    return np.concatenate([np.flatnonzero(is_hub), others[banded]])
