"""Functions of the state, summed over a numerical stationary law.

A function that is a polynomial at high levels is summed over all of them in closed form. Any
other is summed up to a cut-off, which the caller raises until the sum has settled.
"""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from symq.chains.numeric.cutoff import MAX_START_STATES, CutStationary, cutoffs_for, ladder
from symq.errors import LimitError, ModelError
from symq.inputs.numbers import Value, to_exact
from symq.laws.numeric.masses import Masses, Progressions
from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown
from symq.numerics.floating.geometric_tail import GeometricTail
from symq.numerics.floating.refiner import Bounded, Refiner, TooLow
from symq.rules.state_functions import StateWeights
from symq.rules.structure import Structure, state_level
from symq.solvers.numeric.stationary import Stationary
from symq.solvers.weights import LEVEL, Weights, at_level, depends_on_level

__all__ = ["Parts", "mass_at", "weighted_masses", "weighted_sum"]

_UNSEEN_MASS = 1e-20  # the most probability that an opaque function's sum may leave out


@dataclass(frozen=True, eq=False)
class Parts:
    """A stationary law, the functions to be summed over it, and the cut-offs that they need."""

    structure: Structure
    solved: Refiner[Stationary]
    size: Weights | None
    weights: Weights | None
    cutoffs: tuple[int, ...]
    tail_level: int

    @classmethod
    def of(
        cls,
        structure: Structure,
        solved: Refiner[Stationary],
        size: Weights | None,
        weights: Weights | None,
        for_law: bool,
    ) -> "Parts":
        blocks, cutoffs = structure.blocks, solved.cutoffs
        functions = [f for f in (size, weights) if f is not None]
        level = max([blocks.first_level, *(f.tail_level for f in functions)])
        if structure.kind == "repeating":
            if (level - blocks.first_level) * blocks.phase_count > MAX_START_STATES:
                raise LimitError(
                    f"The function changes at level {level:,}, and listing the states below it "
                    f"takes over {MAX_START_STATES:,}. Use the level's law, as in .level.sf(k)."
                )
            if not _sums_in_closed_form(size, weights, for_law):
                cutoffs = ladder(level, blocks.phase_count)
            size, weights = (
                f if f is None or f.tail is None else _tabulated(f, blocks.first_level)
                for f in (size, weights)
            )
        elif structure.kind == "finite":
            size, weights = (f and _tabulated(f, f.tail_level) for f in (size, weights))
        elif len(cutoffs) > 1:
            # A polynomial can be 0 at as many levels as its degree, and seem to have settled.
            level += max([0, *(_degree(x) or 0 for f in functions for x in f.tail or ())])
            beyond = tuple(top for top in cutoffs if top >= level + 16)
            cutoffs = beyond if len(beyond) > 3 else cutoffs_for(structure, level)
        return cls(structure, solved, size, weights, cutoffs, level)


class _Listing:
    """The states up to some level one by one, and the group from which the tail takes over."""

    def __init__(self, parts: Parts, ar: Arithmetic, cutoff: int | None) -> None:
        self._ar, self._first = ar, parts.structure.blocks.first_level
        self._phases = parts.structure.phases
        self.solved = solved = parts.solved.at(ar, cutoff if parts.solved.cutoffs else None)
        self.masses, self.levels, self.error = solved.boundary, solved.blocks.levels, solved.error
        self.clear = solved.clear if isinstance(solved, CutStationary) else None
        self.tail, self.groups = solved.tail, 0
        if solved.tail is None or solved.grouped is None:
            return
        first, span, m = solved.blocks.first_level, solved.grouped.span, solved.blocks.phase_count
        self.groups = max(0, -((first - (parts.tail_level if cutoff is None else cutoff)) // span))
        self.span, self.stop = span, first + self.groups * span
        if self.groups:
            rows = solved.tail.rows(np.arange(self.groups + 1))
            self.masses = np.concatenate([self.masses, rows[:-1].ravel()])
            self.levels = np.concatenate([self.levels, np.repeat(np.arange(first, self.stop), m)])
            self.error = self.error + self.groups * solved.tail.step_error
        if cutoff is not None:
            opaque = any(f is not None and f.tail is None for f in (parts.size, parts.weights))
            left_out = ar.dot(rows[-1], solved.tail.mass_ahead) if self.groups else 1
            if (opaque or parts.size is not None) and left_out > _UNSEEN_MASS:
                raise TooLow("some of the probability still lies higher up")
            self.tail, self.clear = None, self.levels <= cutoff - (cutoff - parts.tail_level) // 4

    def values(self, function: Weights) -> list[Value]:
        """A function's exact values on the listed states."""
        if isinstance(self.solved, CutStationary):
            assert isinstance(function, StateWeights)
            return list(function.on(self.solved.structure).boundary)
        stop = self._first if self.solved.tail is None else self.stop
        rows = (function.at_level(level) for level in range(self._first, stop))
        return [*function.boundary, *(value for row in rows for value in row)]

    def numbers(self, function: Weights) -> Array:
        """`values` in the arithmetic, without building the huge exact values of, say, 2**n."""
        ar = self._ar
        if isinstance(self.solved, CutStationary) and function.tail is not None and not ar.tiny:
            # A float such as 1 / (n + 1) is only the rounding of what the formula gives.
            formulas = dict(zip(self._phases, function.tail, strict=True))
            values = self.values(function)
            for at, state in enumerate(self.solved.structure.states):
                level = state_level(state)
                if type(values[at]) is float and level >= function.tail_level:
                    values[at] = ar.tabulate(formulas[state[1:]], LEVEL, [level])[0]
            return ar.read(values)
        if self.solved.tail is None or function.tail is None or self.stop <= function.tail_level:
            return ar.read(self.values(function))
        rows = [function.at_level(level) for level in range(self._first, function.tail_level)]
        levels = range(function.tail_level, self.stop)
        columns = {x: ar.tabulate(to_exact(x), LEVEL, levels) for x in set(function.tail)}
        head = ar.read([*function.boundary, *(value for row in rows for value in row)])
        return np.concatenate([head, np.array([columns[x] for x in function.tail]).T.ravel()])

    def table(self, function: Weights, count: int) -> Array:
        """A function's exact values on the first so many groups of the tail, one in each row."""
        levels = range(self.stop, self.stop + count * self.span)
        values = [at_level(to_exact(x), level) for level in levels for x in function.tail or ()]
        return np.array(values, dtype=object).reshape(count, -1)


def weighted_sum(parts: Parts, ar: Arithmetic, cutoff: int | None) -> Bounded:
    """The mean of ``parts.weights``."""
    listing = _Listing(parts, ar, cutoff)
    assert parts.weights is not None
    numbers = listing.numbers(parts.weights)
    taken = listing.masses > 0
    error = listing.error * ar.dot(listing.masses, abs(numbers))
    total = Bounded(ar.dot(listing.masses, numbers), error + ar.tiny * abs(numbers[taken]).sum())
    if listing.tail is None:
        return total
    degree = max(_degree(x) or 0 for x in parts.weights.tail or ())
    table = listing.table(parts.weights, degree + 1)
    return total + listing.tail.polynomial_sum(table, listing.groups, listing.error)


def weighted_masses(parts: Parts, ar: Arithmetic, cutoff: int | None) -> Masses:
    """The measure that ``parts.weights`` times the stationary law gives to ``parts.size``."""
    listing = _Listing(parts, ar, cutoff)
    sizes = listing.levels if parts.size is None else _integers(listing.values(parts.size))
    masses, error, rest, reach = listing.masses, listing.error, None, None
    if parts.weights is not None:
        masses = masses * _not_negative(listing.numbers(parts.weights))
    if listing.clear is not None and not listing.clear.all():
        reach = int(sizes[listing.clear].max())
        reach = reach if sizes[~listing.clear & (masses > 0)].max(initial=reach) > reach else None
    if listing.tail is not None:
        rest, fixed_sizes, fixed_masses = _tail_masses(parts, listing, listing.tail)
        if len(fixed_sizes):
            sizes, error = np.concatenate([sizes, fixed_sizes]), error + listing.tail.sum_error
            masses = np.concatenate([masses, fixed_masses])
    result = Masses(ar, *_by_size(ar, sizes, masses), error, rest, reach)
    if not result.total.value > 1e20 * ar.tiny:
        if ar.tiny:
            raise Breakdown
        where = "" if cutoff is None else f" up to level {cutoff:,}"
        raise ModelError(f"The condition has probability 0{where}, so there is no law given it.")
    return result


def _by_size(ar: Arithmetic, sizes: Array, masses: Array) -> tuple[Array, Array]:
    """The distinct sizes, rising, and the mass of each."""
    if len(sizes) and not np.count_nonzero(sizes != sizes[0]):
        return sizes[:1], np.array([masses.sum()])
    values, places = np.unique(sizes, return_inverse=True)
    return values, ar.collect(places, masses, len(values))


def _tail_masses(
    parts: Parts, listing: _Listing, tail: GeometricTail
) -> tuple[Progressions | None, Array, Array]:
    """The masses of the tail's phases whose size rises; then the other phases' sizes and masses."""
    ar, count, span = tail.ar, len(tail.ratio), listing.span
    weights = ar.ones(count)
    if parts.weights is not None:
        weights = _not_negative(ar.read(listing.table(parts.weights, 1)[0]))
    elif parts.size is None:
        columns = ar.eye(span).repeat(count // span, axis=0)
        offsets, slopes = listing.stop + np.arange(span), np.full(span, span)
        return Progressions(tail, listing.groups, columns, offsets, slopes), slopes[:0], weights[:0]
    if parts.size is None:
        offsets, slopes = listing.stop + np.arange(count) // (count // span), np.full(count, span)
    else:
        offsets, later = (_integers(row) for row in listing.table(parts.size, 2))
        slopes = later - offsets
    rest, fixed = None, slopes == 0
    if (rising := np.flatnonzero(~fixed & (weights > 0))).size:
        pairs, places = np.unique([offsets[rising], slopes[rising]], axis=1, return_inverse=True)
        columns = ar.zeros((count, pairs.shape[1]))
        columns[rising, places.ravel()] = weights[rising]
        rest = Progressions(tail, listing.groups, columns, *pairs)
    return rest, offsets[fixed], (tail.binomial_sums(listing.groups, 0)[0] * weights)[fixed]


def mass_at(solved: Stationary, level: int, weights: Weights, floats: bool) -> Bounded:
    """The sum of probability times weight over one level."""
    ar, blocks, error = solved.ar, solved.blocks, solved.error
    values: Sequence[Value]
    if isinstance(solved, CutStationary):
        unknown = not solved.clear.all() and level > blocks.levels[solved.clear].max()
        if unknown and not (floats and solved.boundary[~solved.clear].sum() < 1e-305):
            raise TooLow(f"level {level:,} is not yet reached")
        states = np.flatnonzero(blocks.levels == level)
        masses = solved.boundary[states]
        assert isinstance(weights, StateWeights)
        values = [weights.function(solved.structure.states[at]) for at in states]
    elif level < blocks.first_level:
        states = np.flatnonzero(blocks.levels == level)
        masses = solved.boundary[states]
        listed = not states.size or states[0] < len(weights.boundary)
        values = (
            [weights.boundary[at] for at in states.tolist()] if listed else weights.at_level(level)
        )
    elif solved.tail is None or solved.grouped is None:
        masses, values = ar.zeros(0), []
    else:
        group, height = divmod(level - blocks.first_level, solved.grouped.span)
        row = solved.tail.rows(np.array([group], dtype=object))[0]
        masses, values = row.reshape(solved.grouped.span, -1)[height], weights.at_level(level)
        error = error + group * solved.tail.step_error
    numbers = ar.read(values)
    return Bounded(ar.dot(masses, numbers), ar.dot(masses * error + ar.tiny, abs(numbers)))


def _sums_in_closed_form(size: Weights | None, weights: Weights | None, for_law: bool) -> bool:
    """Whether the weights are polynomials; for a law, constants, with a size that is linear."""
    if any(f is not None and f.tail is None for f in (size, weights)):
        return False
    if size is not None and not all(_rises_evenly(x) for x in size.tail or ()):
        return False
    degrees = {_degree(x) for x in weights.tail or ()} if weights else set()
    return degrees <= {0} if for_law else None not in degrees


def _rises_evenly(size: sympy.Expr) -> bool:
    return _degree(size) in (0, 1) and bool(at_level(size, 1) >= at_level(size, 0))


@functools.lru_cache(maxsize=1024)
def _degree(expr: sympy.Expr) -> int | None:
    """The degree in the level; None for what is no polynomial."""
    if not depends_on_level(expr):
        return 0
    return max(0, int(sympy.degree(expr, LEVEL))) if expr.is_polynomial(LEVEL) else None


@dataclass(frozen=True)
class _Rows:
    """``Weights.at_level`` without the user's function, which might not pickle."""

    first: int
    rows: list[Sequence[Value]]
    tail: Sequence[sympy.Expr]

    def __call__(self, level: int) -> Sequence[Value]:
        if level - self.first < len(self.rows):
            return self.rows[level - self.first]
        return [at_level(x, level) for x in self.tail]


def _tabulated(function: Weights, first: int) -> Weights:
    rows = [function.at_level(level) for level in range(first, function.tail_level)]
    table = _Rows(first, rows, function.tail or ())
    return Weights(list(function.boundary), table, function.tail, function.tail_level)


def _integers(values: Iterable[Value]) -> Array:
    exact = [x if type(x) is int else to_exact(x) for x in values]
    for value in exact:
        if not isinstance(value, int | sympy.Integer) or abs(value) >= 2**62:
            raise ModelError(f"A size must be a whole number below 2**62, not {value}.")
    return np.array([int(value) for value in exact], dtype=np.int64)


def _not_negative(weights: Array) -> Array:
    if (weights < 0).any():
        raise ModelError("A law can't be reweighted by a function that takes negative values.")
    return weights
