"""The stationary law in numbers: boundary probabilities, and a matrix-geometric tail.

πQ = 0 has the solution π(n + 1) = π(n)·R in the repeating levels, where R = up·(−U)⁻¹ and U is the
generator of one level until the first passage below it. The boundary is solved as a finite chain,
in which each excursion above it is one jump. Source: Neuts, "Matrix-Geometric Solutions in
Stochastic Models" (1981).
"""

from dataclasses import dataclass

from symq.errors import ModelError
from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown, Real
from symq.numerics.floating.geometric_tail import GeometricTail
from symq.numerics.floating.mmatrix import STATIONARY_ROUNDINGS, dense_stationary
from symq.numerics.floating.sparse import Sparse, dense
from symq.solvers.blocks import Blocks
from symq.solvers.numeric.cyclic_reduction import first_passage
from symq.solvers.numeric.frontal import sparse_stationary
from symq.solvers.numeric.full_blocks import full_first_passage
from symq.solvers.numeric.low_rank import low_rank_first_passage
from symq.solvers.numeric.regrouping import Grouped, group

__all__ = ["Stationary", "finite_stationary", "stationary"]

_SMALL = 32


@dataclass(frozen=True, eq=False)
class Stationary:
    """The probabilities of the states of ``blocks``, each right to a relative ``error``."""

    ar: Arithmetic
    blocks: Blocks
    """The chain. Its boundary may have been widened by whole levels."""
    boundary: Array
    error: Real
    tail: GeometricTail | None = None
    """Row j is the probabilities in the j-th group of repeating levels."""
    grouped: Grouped | None = None
    times: Array | None = None
    """(−U)⁻¹ for a group of levels."""


def stationary(ar: Arithmetic, blocks: Blocks) -> Stationary:
    """Solve a chain with one closed class. An unstable one ends in `Breakdown`, or a huge error."""
    if not blocks.phase_count:
        masses, loss = finite_stationary(ar, Sparse.read(ar, blocks.boundary))
        return Stationary(ar, blocks, masses, loss * ar.eps)
    grouped = group(ar, blocks)
    qbd, found = (grouped.down, grouped.local, grouped.up), None
    if not len(grouped.reset_targets):
        found = low_rank_first_passage(ar, *qbd) or full_first_passage(ar, *qbd)
    if found is None:
        passage = first_passage(ar, *qbd, grouped.resets, stable=True)
        found = passage.times, ar.dot(grouped.up, passage.times)
    times, ratio = found
    entered = ratio if grouped.entries is grouped.up else ar.dot(grouped.entries, times)
    returns = [(grouped.targets, ar.dot(entered, grouped.exits))]
    if len(grouped.reset_targets):
        returns.append((grouped.reset_targets, ar.dot(entered, passage.killing)))
    masses, loss = _censored_boundary(ar, grouped, returns)
    start = ar.dot(masses[grouped.sources], entered)
    tail = GeometricTail(ar, start, ratio)
    total = masses.sum() + ar.dot(start, tail.mass_ahead)
    if not (ar.finite(total) and total * ar.tiny < 1e-280):
        raise Breakdown
    tail.start = start / total
    error = loss * ar.eps + tail.sum_error
    masses = _kept_positive(ar, masses / total, masses > 0)
    return Stationary(ar, grouped.blocks, masses, error, tail, grouped, times)


def finite_stationary(ar: Arithmetic, rates: Sparse) -> tuple[Array, float]:
    """The stationary law, and its entries' relative error in roundings."""
    classes = rates.closed_classes()
    if len(classes) > 1:
        if ar.tiny:
            raise Breakdown  # underflow may have cut a link
        raise ModelError(
            f"The chain has {len(classes)} closed classes of states, so its stationary law is not "
            "unique. Start it inside one of them, or add transitions between them."
        )
    masses = ar.zeros(rates.size)
    masses[classes[0]], loss = sparse_stationary(ar, rates.among(classes[0]))
    return _kept_positive(ar, masses, classes[0]), loss


def _kept_positive(ar: Arithmetic, masses: Array, recurrent: Array) -> Array:
    """Keep recurrent states above 0 despite underflow, since a mass of 0 means transient."""
    masses[recurrent] += ar.tiny / 1000
    return masses


def _censored_boundary(
    ar: Arithmetic, grouped: Grouped, returns: list[tuple[Array, Array]]
) -> tuple[Array, float]:
    """The law of the chain watched on the boundary only, up to a factor."""
    blocks, sources = grouped.blocks, grouped.sources
    size = blocks.boundary_size
    if size <= _SMALL or size**2 <= 4 * sum(block.size for _, block in returns):
        matrix = dense(ar, blocks.boundary)
        for targets, block in returns:
            whole = block.shape == matrix.shape
            matrix[... if whole else (sources[:, None], targets)] += block
        try:
            masses = dense_stationary(ar, matrix)
        except Breakdown:  # some states are transient
            pass
        else:
            if masses.min() > 1e160 * ar.tiny * (peak := masses.max()):
                return masses / peak, STATIONARY_ROUNDINGS
    rates = Sparse.read(ar, blocks.boundary)
    for targets, block in returns:
        if not ar.finite(block).all():
            raise Breakdown
        rates = rates.plus_block(sources, targets, block)
    return finite_stationary(ar, rates)
