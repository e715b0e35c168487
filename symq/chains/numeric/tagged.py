"""A tagged passage in numbers, as the time to absorption in a finite chain.

Where the main chain's tail is y·R^k and the passage's level falls one at a time, no cut-off is
needed. The number of levels left is then drawn during the passage, by the time reversal of R
(Ozawa, "Sojourn time distributions in the queue defined by a general QBD process").
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from flint import arb

from symq.chains.numeric.cutoff import CutStationary, ladder
from symq.chains.numeric.passage import passage_time, staying
from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.laws.dispatch import Distribution
from symq.laws.numeric.absorption import AbsorptionTime, DiscreteAbsorptionTime
from symq.numerics.evaluation.mode import Result
from symq.numerics.floating.arithmetic import DOUBLES, Arithmetic, Array, Breakdown, Entry, Real
from symq.numerics.floating.refiner import Bounded, Refiner, TooLow
from symq.numerics.floating.sparse import Rates, Sparse, dense
from symq.numerics.floating.uniformization import Uniformization
from symq.rules.exploration.unrolling import cut_off
from symq.rules.structure import Passage, state_level
from symq.rules.tagged import ENDED, TaggedPassage
from symq.runtime.working import cached_property
from symq.solvers.numeric.absorption import Absorption
from symq.solvers.numeric.frontal import TransientStates
from symq.solvers.numeric.stationary import Stationary

__all__ = ["tagged_chance", "tagged_time"]

_FEW_PAIRS = 256  # of a main phase and one of the passage's
_MOST_PAIRS = 3000
_LEFT_OUT = 1e-14


def tagged_time(passage: TaggedPassage, solved: Refiner[Stationary]) -> Distribution:
    if passage.rises and not (passage.moves or len(passage.fixed) or passage.may_be_lost):
        return _from_few_starts(passage, solved)
    kind = DiscreteAbsorptionTime if passage.main.discrete else AbsorptionTime
    finite = _absorbing(passage, solved)
    return kind(finite, finite, finite)


def tagged_chance(passage: TaggedPassage, solved: Refiner[Stationary]) -> Result:
    """The share of the passages that are not lost."""
    return _absorbing(passage, solved).value(lambda x: Bounded(x.share, 2 * x.error * x.share))


def _absorbing(passage: TaggedPassage, solved: Refiner[Stationary]) -> Refiner["_Absorbing"]:
    if passage.main.kind == "finite" or _reverses(passage, solved):
        return Refiner(solved.mode, partial(_whole, passage, solved))
    least = max(passage.first, passage.structure.blocks.first_level) + 16
    cutoffs = tuple(top for top in solved.cutoffs if top >= least)
    if len(cutoffs) < 4:
        cutoffs = ladder(max([least, *solved.cutoffs[:1]]), len(passage.structure.phases))
    return Refiner(solved.mode, partial(_cut_off, passage, solved), cutoffs)


@dataclass(frozen=True, eq=False)
class _Absorbing:
    """A finite chain that is sure to end. Its start and rates are right to a relative ``error``."""

    ar: Arithmetic
    rates: Sparse
    start: Array
    staying: Array | None
    """The chances of staying put; None in continuous time."""
    error: Real
    share: Real
    """The share of all passages that this chain stands for. The others are lost."""
    left_out: Real = 0
    """The main chain's probability near and past a cut-off, if a float could show it."""

    def atom(self) -> Bounded:
        return self._widened(self._absorption.atom(), 2)

    @property
    def tick(self) -> float:
        return self._transient.tick

    def is_certain(self) -> bool:
        return True

    def moment(self, order: int) -> Bounded:
        return self._widened(self._absorption.moment(order), order + 1)

    def transform(self, ar: Arithmetic, s: Entry) -> Bounded:
        return self._widened(self._absorption.transform(ar, s), 3)

    def exponential_moment(self, rate: Real) -> Real:
        return self._absorption.exponential_moment(rate)

    def probabilities(self, kind: str, times: Array, patient: bool) -> Bounded:
        if self.left_out and kind != "cdf":
            # Two cut-offs can agree on a tail that is far too small, as when both underflow.
            reached = np.array([max(time - int(kind == "pmf"), 0) for time in times.tolist()])
            tails = self._transient.probabilities("sf", reached, patient).value
            if (tails < 1e3 * self.left_out).any() and self.start[ENDED] < 1:
                raise TooLow("passages that begin higher up may still matter")
        estimate = self._transient.probabilities(kind, times, patient)
        decays = [abs(float(arb(x).log())) if x > 0 else 0 for x in estimate.value]
        return self._widened(estimate, 2 + self.ar.read(np.array(decays)) / 2)

    def _widened(self, estimate: Bounded, factor: Real | Array) -> Bounded:
        return estimate + Bounded(0, abs(estimate.value) * self.error * factor)

    @cached_property
    def _absorption(self) -> Absorption:
        return Absorption(self.ar, self.rates, self.start, ENDED)

    @cached_property
    def _transient(self) -> Uniformization:
        return Uniformization(self.ar, self.rates, self.start, ENDED, self.staying)


def _from_few_starts(passage: TaggedPassage, solved: Refiner[Stationary]) -> Distribution:
    """An ordinary passage, whose start is known to more digits than its results have."""

    def shares(stationary: Stationary, places: Array) -> Bounded:
        flow = _boundary_flow(passage, stationary)
        values = flow[places] / _total(stationary.ar, flow)
        return Bounded(values, 2 * stationary.error * values + stationary.ar.tiny)

    places = np.unique(passage.listed.columns)
    weights = [1] if len(places) == 1 else solved.values(shares, places).tolist()
    exact = [to_exact(weight) for weight in weights]
    start = tuple((at, x / sum(exact)) for at, x in zip(places.tolist(), exact, strict=True) if x)
    states = tuple(passage.structure.states[at] for at, _ in start)
    return passage_time(Passage(passage.structure, start, ENDED, None, states), solved.mode)


def _reverses(passage: TaggedPassage, solved: Refiner[Stationary]) -> bool:
    """Whether the chain of pairs of phases is there, and is less work than a cut-off."""
    main, own = passage.main.blocks, passage.structure.blocks
    if passage.main.kind != "repeating" or passage.structure.kind == "level-dependent":
        return False
    if not ({*main.moves} <= {-1, 0, 1} and {*main.entries} <= {0} and {*own.moves} <= {-1, 0}):
        return False
    pairs = main.phase_count * own.phase_count
    depth = solved.first(lambda x: float(x.tail.sum_error / x.tail.step_error) if x.tail else 0)
    return pairs <= _FEW_PAIRS or (pairs <= _MOST_PAIRS and main.phase_count**2 < 200 * depth)


def _whole(
    passage: TaggedPassage, solved: Refiner[Stationary], ar: Arithmetic, _: None
) -> _Absorbing:
    stationary, blocks = solved.at(ar), passage.structure.blocks
    rates, start = Sparse.read(ar, blocks.boundary), _boundary_flow(passage, stationary)
    tail, size, width = stationary.tail, blocks.boundary_size, blocks.phase_count
    lowest = cut_off(passage.structure, blocks.first_level) if width else passage
    still = ar.read(staying(lowest.structure.blocks.boundary)) if passage.main.discrete else None
    if tail is None or not passage.moves:
        return _conditioned(ar, rates, start, still, stationary.error)

    highest = max(passage.moves)
    height = blocks.first_level - highest - stationary.blocks.first_level
    row = tail.rows(np.array([height]))[0]
    entries = [ar.dot(tail.power(highest - d), dense(ar, x)) for d, x in passage.moves.items()]
    ahead = ar.dot(row, tail.sums)
    kept = np.flatnonzero(ahead > 0)
    if ar.tiny and ahead[kept].min(initial=1) < 1e-150:
        raise Breakdown
    row, ahead, count = row[kept], ahead[kept], len(kept)
    back = (ahead[:, None] * tail.ratio[np.ix_(kept, kept)] / ahead).T
    bases, sure = size + width * np.arange(count), ar.ones(count)
    sources, targets = np.nonzero(back > 0)
    parts = [
        (rates.rows, rates.columns, rates.values),
        _copies(ar, blocks.moves.get(0), bases, bases, sure),
        _copies(ar, blocks.moves.get(-1), bases[sources], bases[targets], back[sources, targets]),
        _copies(ar, blocks.exits.get(0), bases, 0 * bases, row / ahead),
        _copies(ar, blocks.resets, bases, 0 * bases, sure),
    ]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    start = np.concatenate([start, (ahead[:, None] * np.sum(entries, axis=0)[kept]).ravel()])
    moved = rows != columns
    if still is not None:
        still = np.concatenate([still[:size], np.tile(still[size:], count)])
        still += ar.collect(rows[~moved], values[~moved], len(start))
    rates = Sparse(len(start), rows[moved], columns[moved], values[moved])
    return _conditioned(ar, rates, start, still, stationary.error + height * tail.step_error)


def _copies(
    ar: Arithmetic, block: Rates | None, rows: Array, columns: Array, factors: Array
) -> tuple[Array, Array, Array]:
    """The entries of a block at each of these corners, times that corner's factor."""
    block = Rates.from_entries((0, 0)) if block is None else block
    return (
        np.add.outer(rows, block.rows).ravel(),
        np.add.outer(columns, block.columns).ravel(),
        np.multiply.outer(factors, ar.read(block.weights)).ravel(),
    )


def _cut_off(
    passage: TaggedPassage, solved: Refiner[Stationary], ar: Arithmetic, top: int
) -> _Absorbing:
    stationary = solved.at(ar, top if solved.cutoffs else None)
    main, own, error = passage.main.blocks, passage.structure, stationary.error
    masses = _masses(passage, stationary, top + 1)[main.boundary_size :].reshape(
        -1, main.phase_count
    )
    left_out = masses[-len(masses) // 8 :].sum()
    if left_out > _LEFT_OUT:
        raise TooLow("some of the probability still lies higher up")
    if stationary.tail is not None:
        error = error + len(masses) * stationary.tail.step_error
    start = [_boundary_flow(passage, stationary)]
    if own.phases:
        first = own.blocks.first_level
        table = ar.zeros((top + 1 - first, len(own.phases)))
        for step, block in passage.moves.items():
            sources = masses[first - step - main.first_level :][: len(table)]
            table[: len(sources)] += ar.dot(sources, dense(ar, block))
        start.append(table.ravel())
        own = cut_off(own, top, doubles=ar is DOUBLES and not own.discrete).structure
    rates = own.blocks.boundary
    still = ar.read(staying(rates)) if own.discrete else None
    finite = _conditioned(ar, Sparse.read(ar, rates), np.concatenate(start), still, error)
    unseen = not solved.mode.digits and left_out < 1e-305
    return replace(finite, left_out=0 if unseen else left_out)


def _masses(passage: TaggedPassage, stationary: Stationary, stop: int) -> Array:
    """The probabilities of the main boundary, and then of each phase at each level below stop."""
    main, ar = passage.main, stationary.ar
    size, first, width = len(main.states), main.blocks.first_level, len(main.phases)
    count = size + max(0, stop - first) * width
    if isinstance(stationary, CutStationary):
        column = {phase: at for at, phase in enumerate(main.phases)}
        high = stationary.structure.states[size:]
        above = (size + (state_level(x) - first) * width + column[x[1:]] for x in high)
        places = [*range(size), *above]
        return ar.collect(np.array(places), stationary.boundary, max(count, places[-1] + 1))[:count]
    if stationary.tail is None or count <= len(stationary.boundary):
        return stationary.boundary[:count]
    groups = (count - len(stationary.boundary)) // len(stationary.tail.start) + 1
    rows = stationary.tail.rows(np.arange(groups))
    return np.concatenate([stationary.boundary, rows.ravel()])[:count]


def _boundary_flow(passage: TaggedPassage, stationary: Stationary) -> Array:
    """The rate at which passages begin in each state of their boundary."""
    ar, listed, main = stationary.ar, passage.listed, passage.main.blocks
    width, tail = main.phase_count, stationary.tail
    stop = main.first_level + (listed.shape[0] - main.boundary_size) // max(1, width) + 1
    flows = _masses(passage, stationary, stop)[listed.rows] * ar.read(listed.weights)
    flow = ar.collect(listed.columns, flows, listed.shape[1])
    if not len(passage.fixed):
        return flow
    stop, rest = stationary.blocks.first_level, ar.zeros(0)
    if tail is not None:
        span = len(tail.start) // width
        groups = max(0, -((stop - passage.first) // span))
        stop, rest = stop + groups * span, tail.binomial_sums(groups, 0)[0]
    low = main.boundary_size + (passage.first - main.first_level) * width
    high = np.concatenate([_masses(passage, stationary, stop)[low:], rest, ar.zeros(width)])
    return flow + ar.dot(high.reshape(-1, width).sum(axis=0), dense(ar, passage.fixed))


def _conditioned(
    ar: Arithmetic, rates: Sparse, start: Array, still: Array | None, error: Real
) -> _Absorbing:
    """The chain of the passages that are not lost, by Doob's transform."""
    ended, begun = np.arange(rates.size) == ENDED, start.sum()
    reached, hopeful = rates.reached_from(start > 0) | ended, rates.leading_to(ended)
    kept = np.flatnonzero(reached & hopeful)
    if not hopeful[reached].all():
        ending = rates.rates_into(ar, ended)[kept[1:]]
        solver = TransientStates(
            ar, rates.among(kept[1:]), ending + rates.rates_into(ar, ~hopeful)[kept[1:]]
        )
        chances = ar.zeros(rates.size)
        chances[ENDED], chances[kept[1:]] = ar.number(1), solver.solve(ending)
        if ar.tiny and chances[kept].min() < 1e-250:
            raise Breakdown
        rates, chances = rates.among(kept), chances[kept]
        rates = replace(rates, values=rates.values * chances[rates.columns] / chances[rates.rows])
        start, error = start[kept] * chances, error + solver.loss * ar.eps
    else:
        rates, start = rates.among(kept), start[kept]
    still = None if still is None else still[kept]
    total = _total(ar, start)
    return _Absorbing(ar, rates, start / total, still, error, total / begun)


def _total(ar: Arithmetic, flow: Array) -> Real:
    if not (total := flow.sum()) > 1e200 * ar.tiny:
        if ar.tiny:
            raise Breakdown
        raise ModelError("In the long run no such time begins and ends, so it has no law.")
    return total
