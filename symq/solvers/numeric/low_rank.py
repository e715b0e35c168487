"""A stable QBD whose down block has low rank, as when a service ends and the next one starts.

With down = P·Q of rank r, the matrix G is X·Q, and the iteration G ← (−local − up·G)⁻¹·down needs
only products with r columns and an inverse of order r. Nothing is subtracted. The iterates are
stochastic, so they converge as fast as a first passage over many levels forgets its starting phase,
whatever the load. Source of the iteration: Latouche and Ramaswami, "Introduction to Matrix Analytic
Methods in Stochastic Modeling" (1999).
"""

import math

import numpy as np

from symq.numerics.floating.arithmetic import Arithmetic, Array
from symq.numerics.floating.mmatrix import occupation

__all__ = ["low_rank_first_passage"]

_AGREEMENT = 8  # roundings within which rows count as proportional, and iterates as equal
_TRIAL = 8  # steps over which the speed of convergence is judged


def low_rank_first_passage(
    ar: Arithmetic, down: Array, local: Array, up: Array
) -> tuple[Array, Array] | None:
    """(−U)⁻¹ and R; or None where cyclic reduction is the quicker way."""
    size = len(down)
    factors = _factored(ar, down) if size >= 3 * ar.chunk else None
    if factors is None:
        return None
    ends, starts = factors
    times = occupation(ar, local, ar.row_sums(down) + ar.row_sums(up))
    direct, restarted = ar.dot(times, ends), ar.dot(starts, times)
    chances = ar.row_sums(direct)
    if not (chances > 0).all():
        return None
    climbs, falls = ar.dot(up, times), ar.dot(restarted, ends)
    slack = ar.row_sums(falls)
    returns = ar.dot(up, direct / chances[:, None])  # up·X
    budget, changes = 20 * size // len(starts), [0.0]
    while len(changes) < budget:
        repeats = occupation(ar, ar.dot(restarted, returns), slack)
        previous, returns = returns, ar.dot(climbs, ends + ar.dot(returns, ar.dot(repeats, falls)))
        held = returns > 0
        if not held.any():
            return None
        change = (abs(returns - previous)[held] / returns[held]).max() / (_AGREEMENT * ar.eps)
        if change <= 1:
            # Woodbury's identity puts the returns from above into the inverse.
            onward = ar.dot(occupation(ar, ar.dot(restarted, returns), slack), restarted)
            times += ar.dot(ar.dot(times, returns), onward)
            climbs += ar.dot(ar.dot(climbs, returns), onward)
            return times, climbs
        changes.append(math.log(change) if ar.tiny else float(change.log()))
        if len(changes) > _TRIAL + 1:
            speed = (changes[-1 - _TRIAL] - changes[-1]) / _TRIAL
            if not changes[-1] < speed * (budget - len(changes)) or speed < 0.2:
                break
    return None


def _factored(ar: Arithmetic, down: Array) -> tuple[Array, Array] | None:
    """P ≥ 0 and a stochastic Q with down = P·Q, from zero columns or from proportional rows."""
    size = len(down)
    columns = np.flatnonzero(ar.dot(ar.ones(size), down) > 0)
    best = None
    if 0 < 4 * len(columns) <= size:
        starts = ar.zeros((len(columns), size))
        starts[np.arange(len(columns)), columns] = ar.number(1)
        best = down[:, columns], starts
    if not ar.tiny:  # rows that were proportional before rounding to doubles no longer are
        return best
    totals = ar.row_sums(down)
    rows = np.flatnonzero(totals)
    keys = (down @ np.sqrt(np.arange(1.0, size + 1)))[rows] / totals[rows]
    order = np.argsort(keys)
    rows, opens = rows[order], np.diff(keys[order], prepend=-1) > 1e-12
    if not 0 < 4 * opens.sum() <= size or opens.sum() >= len(columns):
        return best
    groups, shapes = opens.cumsum() - 1, down[rows] / totals[rows, None]
    starts = shapes[opens]
    if not (abs(shapes - starts[groups]) <= _AGREEMENT * ar.eps * shapes).all():
        return best
    ends = np.zeros((size, len(starts)))
    ends[rows, groups] = totals[rows]
    return ends, starts
