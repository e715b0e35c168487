"""The transform and the moments of the time until a chain is absorbed at one state.

Each excursion into the repeating levels is folded into one jump of the boundary, which leaves a
finite chain with generator Q. Then h = E[exp(−sT)] solves (s − Q)·h = 0, with h = 1 at the target.
The moments are the coefficients of E[exp(θT)], found order by order from sums of positive terms.
Source: Latouche and Ramaswami, "Introduction to Matrix Analytic Methods in Stochastic Modeling"
(1999).
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown, Entry, Real
from symq.numerics.floating.geometric_tail import GeometricTail
from symq.numerics.floating.refiner import Bounded
from symq.numerics.floating.sparse import Sparse
from symq.runtime.working import cached_property
from symq.solvers.blocks import Blocks
from symq.solvers.numeric.cyclic_reduction import (
    FirstPassage,
    first_passage,
    first_passage_with_growth,
)
from symq.solvers.numeric.frontal import TransientStates
from symq.solvers.numeric.regrouping import Grouped, group

__all__ = ["Absorption"]

_FOLD_ROUNDINGS = 8


@dataclass(frozen=True)
class _Folded:
    """The boundary states between the start and the target, with all excursions above folded in."""

    states: Array
    solver: TransientStates
    chances: Array
    """E[exp(−sT); T < ∞] from every boundary state."""
    error: Real
    certain: bool
    """Whether every state that the start leads to leads on to the target."""
    passage: FirstPassage | None


class Absorption:
    """The passage from the law ``start`` on the boundary to the absorbing state ``target``.

    ``grouped`` holds any repeating levels, and ``recurrent`` promises that they do not drift
    upwards. ``leak`` is each boundary state's rate of being lost to a cut-off.
    """

    def __init__(
        self,
        ar: Arithmetic,
        rates: Sparse,
        start: Array,
        target: int,
        grouped: Grouped | None = None,
        recurrent: bool = True,
        leak: Array | None = None,
    ) -> None:
        self.ar, self._rates, self._target = ar, rates, target
        self._grouped, self._recurrent = grouped, recurrent
        self._start, self._leak = ar.zeros(rates.size), ar.zeros(rates.size)
        self._start[: len(start)] = start
        if leak is not None:
            self._leak[: len(leak)] = leak
        self._series: list[Array] = []

    @classmethod
    def of(
        cls, ar: Arithmetic, blocks: Blocks, start: Array, target: int, recurrent: bool
    ) -> "Absorption":
        grouped = group(ar, blocks) if blocks.phase_count else None
        rates = Sparse.read(ar, (grouped.blocks if grouped else blocks).boundary)
        return cls(ar, rates, start, target, grouped, recurrent)

    def atom(self) -> Bounded:
        """P(T = 0)."""
        return Bounded(self._start[self._target], self._start[self._target] * self.ar.eps)

    def is_certain(self) -> bool:
        """Whether no state that can be reached is cut off from the target."""
        if not self._unkilled.certain and self._grouped and self.ar.tiny:
            raise Breakdown  # underflow may have cut a link
        return self._unkilled.certain

    def transform(self, ar: Arithmetic, s: Entry) -> Bounded:
        """E[exp(−sT); T < ∞], in an arithmetic that holds s. The bound is for s ≥ 0."""
        folded = self._unkilled if s == 0 else self._fold(ar, s)
        value = ar.dot(self._start, folded.chances)
        return Bounded(value, abs(value) * folded.error + ar.tiny)

    def exponential_moment(self, rate: Real) -> Real | None:
        """E[exp(rate·T); T < ∞], or None if that may be infinite.

        It is the least solution ≥ 0 of its equations. So finding any solution ≥ 0 proves it finite.
        """
        try:
            folded = self._fold(self.ar, -rate)
        except Breakdown:
            return None
        proved = (folded.chances[folded.states] > 0).all()
        if folded.passage:
            proved &= (folded.passage.times >= 0).all() & (folded.passage.killing >= 0).all()
        return self.ar.dot(self._start, folded.chances) if proved else None

    def moment(self, order: int) -> Bounded:
        """E[T^order], where absorption is certain and the repeating levels drift down."""
        ar, folded, grouped = self.ar, self._unkilled, self._grouped
        series = self._series = self._series or [folded.chances]
        while len(series) <= order:
            column, k = series[-1].copy(), len(series)
            if grouped and self._excursions:
                terms = [self._excursions.term(j) for j in range(1, k + 1)]
                later = _convolved(ar, terms, [term[grouped.ends] for term in series])
                column[grouped.sources] += ar.dot(grouped.entries, later)
            term = ar.zeros(len(column))
            term[folded.states] = folded.solver.solve(column[folded.states])
            series.append(term)
        coefficient = ar.dot(self._start, series[order])
        relative = order * (folded.error + (2 * self._excursions.error if self._excursions else 0))
        factorial = ar.number(math.factorial(order))
        return Bounded(coefficient * factorial, (coefficient * relative + ar.tiny) * factorial)

    @cached_property
    def _unkilled(self) -> _Folded:
        return self._fold(self.ar, 0)

    @cached_property
    def _excursions(self) -> "_Excursions | None":
        grouped, passage = self._grouped, self._unkilled.passage
        return _Excursions(self.ar, grouped, passage) if grouped and passage else None

    def _fold(self, ar: Arithmetic, s: Entry) -> _Folded:
        rates, grouped, passage = self._rates, self._grouped, None
        slack, depth = ar.zeros(rates.size) + self._leak + s, 0
        if grouped:
            count = len(grouped.reset_targets)
            moves, kill = (grouped.down, grouped.local, grouped.up), grouped.resets
            if s == 0:
                passage = first_passage(ar, *moves, kill, stable=self._recurrent)
            elif s.real < 0:
                passage = first_passage_with_growth(ar, *moves, kill, s)
            else:
                kill = np.hstack([kill, ar.zeros((len(kill), 1)) + s])
                passage = first_passage(ar, *moves, kill, stable=False)
            entered = ar.dot(grouped.entries, passage.times)
            returns = ar.dot(entered, np.hstack([grouped.exits, passage.killing[:, :count]]))
            if not ar.finite(returns).all():
                raise Breakdown
            rates = rates.plus_block(grouped.sources, grouped.ends, returns)
            lost = ar.row_sums(passage.killing[:, count:]) + passage.escape
            slack[grouped.sources] += ar.dot(entered, lost)
            # At a drift of 0 excursions of every height matter, and half the digits are lost.
            depth = 2 ** min(passage.steps, ar.bits // 2)
        is_target = np.arange(rates.size) == self._target
        reached, viable = rates.reached_from(self._start > 0), rates.leading_to(is_target)
        states = np.flatnonzero(reached & viable & ~is_target)
        absorbing = rates.rates_into(ar, is_target)
        slack = slack + absorbing + rates.rates_into(ar, ~viable)
        solver = TransientStates(ar, rates.among(states), slack[states])
        chances = ar.zeros(rates.size)
        chances[states], chances[self._target] = solver.solve(absorbing[states]), 1
        error = (solver.loss + _FOLD_ROUNDINGS * depth) * ar.eps
        return _Folded(states, solver, chances, error, bool(viable[reached].all()), passage)


class _Excursions:
    """The power series in θ of E[exp(θτ); where it ends], for the time τ to leave the levels.

    With W = (−U)⁻¹·up, each order of G solves X = B + W·X·G, and so is a sum of positive terms.
    """

    def __init__(self, ar: Arithmetic, grouped: Grouped, passage: FirstPassage) -> None:
        self._ar, self._times, self._exits = ar, passage.times, len(grouped.targets)
        self._powers = GeometricTail(
            ar, ar.zeros(len(grouped.up)), ar.dot(passage.times, grouped.up)
        )
        self.error = self._powers.sum_error
        self._down = [ar.dot(passage.times, grouped.down)]
        self._down_squares = self._down[:]
        self._ends = [ar.dot(passage.times, np.hstack([grouped.exits, passage.killing]))]

    def term(self, order: int) -> Array:
        """The coefficient of θ^order, from the first group to each exit and then each reset."""
        dot, powers = self._ar.dot, self._powers
        down, ends = self._down, self._ends
        while (k := len(ends)) <= order:
            known = dot(self._times, down[-1])
            if k > 1:
                known += dot(powers.ratio, _convolved(self._ar, down[1:], down[1:]))
            down.append(self._two_sided_sum(known))
            term = dot(self._times, ends[-1]) + dot(
                powers.ratio, _convolved(self._ar, down[1:], ends)
            )
            term[:, self._exits :] = dot(powers.sums, term[:, self._exits :])
            ends.append(term)
        return ends[order]

    def _two_sided_sum(self, total: Array) -> Array:
        """Σ W^j·total·G^j, by doubling the number of terms."""
        ar, squares = self._ar, self._down_squares
        for bit in range(2 * ar.bits):
            if bit == len(squares):
                squares.append(ar.dot(squares[-1], squares[-1]))
            more = ar.dot(ar.dot(self._powers.square(bit), total), squares[bit])
            total = total + more
            if (more <= ar.eps * total).all():
                return total
        raise Breakdown


def _convolved(ar: Arithmetic, left: list[Array], right: list[Array]) -> Array:
    return functools.reduce(np.add, map(ar.dot, left, reversed(right)))
