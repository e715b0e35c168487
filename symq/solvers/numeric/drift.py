"""Whether the repeating levels drift down, decided exactly when it is close.

With α stationary for the sum of the blocks A_d on a closed class of phases, the drift is
Σ d·α·A_d·1. Stability needs it to be negative. Source: Neuts, "Matrix-Geometric Solutions in
Stochastic Models" (1981).
"""

from dataclasses import dataclass

import numpy as np
import sympy
from flint import fmpq, fmpq_mat

from symq.inputs.numbers import to_exact
from symq.numerics.floating.arithmetic import (
    DOUBLES,
    Arithmetic,
    Array,
    Breakdown,
    Real,
    escalate_arithmetic,
)
from symq.numerics.floating.mmatrix import dense_stationary
from symq.numerics.floating.sparse import Sparse, dense
from symq.solvers.blocks import Blocks

__all__ = ["Drift", "amplitude", "drifts", "free_classes", "mean_speeds"]

_ROUNDINGS = 10**5
_TIE_BITS = 4096  # irrational speeds that agree this far are equal


@dataclass(frozen=True)
class Drift:
    """The mean speeds of the level, up and down, in one closed class of phases."""

    phases: Array
    up: float
    down: float
    sign: int
    """The exact sign of up − down."""


def drifts(blocks: Blocks) -> list[Drift]:
    """The drift of each closed class of phases that has no catastrophe."""
    return [_decided(blocks, phases) for phases in free_classes(blocks)]


def free_classes(blocks: Blocks) -> list[Array]:
    """The closed classes of phases that no catastrophe strikes."""
    if not blocks.phase_count:
        return []
    none = np.zeros(0, dtype=np.intp)
    rows = np.concatenate([none, *(rates.rows for rates in blocks.moves.values())])
    columns = np.concatenate([none, *(rates.columns for rates in blocks.moves.values())])
    classes = Sparse(blocks.phase_count, rows, columns, np.ones(len(rows))).closed_classes()
    return [phases for phases in classes if not np.isin(phases, blocks.resets.rows).any()]


def mean_speeds(ar: Arithmetic, moves: dict[int, Array], phases: Array) -> tuple[Real, Real]:
    """How fast the level goes up and down, averaged over a closed class of phases."""
    size = len(phases)
    rates, up, down = ar.zeros((size, size)), ar.zeros(size), ar.zeros(size)
    for jump, block in moves.items():
        inside = block[np.ix_(phases, phases)]
        totals = ar.row_sums(inside)
        rates, up, down = rates + inside, up + max(jump, 0) * totals, down + max(-jump, 0) * totals
    shares = dense_stationary(ar, rates)
    shares = shares / shares.sum()
    return ar.dot(shares, up), ar.dot(shares, down)


def _decided(blocks: Blocks, phases: Array) -> Drift:
    def attempt(ar: Arithmetic) -> Drift | None:
        moves = {jump: dense(ar, rates) for jump, rates in blocks.moves.items()}
        up, down = mean_speeds(ar, moves, phases)
        sign = None
        if abs(up - down) > _ROUNDINGS * ar.eps * (up + down) + 1e150 * ar.tiny:
            sign = 1 if up > down else -1
        elif ar is not DOUBLES:
            sign = _rational_sign(blocks, phases)
        if sign is None and ar.bits < _TIE_BITS:
            return None
        return Drift(phases, float(up), float(down), sign or 0)

    if (drift := escalate_arithmetic(attempt, (DOUBLES.bits, 128, _TIE_BITS))) is None:
        raise Breakdown
    return drift


def _rational_sign(blocks: Blocks, phases: Array) -> int | None:
    """The sign of the drift in exact arithmetic; None if some rate is irrational."""
    place = {phase: at for at, phase in enumerate(phases.tolist())}
    size = len(place)
    balance, speeds = fmpq_mat(size, size), fmpq_mat(1, size)
    for jump, rates in blocks.moves.items():
        for row, column, weight in rates:
            if row in place:
                exact = to_exact(weight)
                if not isinstance(exact, sympy.Rational):
                    return None
                rate = fmpq(exact.p, exact.q)
                balance[place[column], place[row]] += rate
                balance[place[row], place[row]] -= rate
                speeds[0, place[row]] += jump * rate
    for column in range(size):
        balance[0, column] = 1
    drift = (speeds * balance.solve(fmpq_mat(size, 1, [1] + [0] * (size - 1))))[0, 0]
    return (drift > 0) - (drift < 0)


def amplitude(blocks: Blocks, phases: Array) -> int | None:
    """The range of the level in a closed class whose cycles all have net jump 0; else None."""
    [heights] = blocks.phase_heights([int(phases[0])])
    return max(heights.values()) - min(heights.values()) if heights else None
