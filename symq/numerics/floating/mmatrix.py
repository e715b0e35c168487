"""Dense M-matrices, inverted so that every entry keeps its relative accuracy.

A diagonal that is found by subtraction can lose every digit. So a matrix is given by its
off-diagonal rates and its row sums, and each pivot is a sum. The library's fast inverse is kept if
it passes a check; otherwise the matrix is inverted by halves, through a Schur complement. Source:
Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
chains" (1985).
"""

import numpy as np

from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown, Entry, everywhere

__all__ = ["STATIONARY_ROUNDINGS", "dense_stationary", "geometric_sum", "occupation"]

STATIONARY_ROUNDINGS = 1024
"""A bound on the relative error of each entry of `dense_stationary`."""
_AT_ONCE = 64


def occupation(ar: Arithmetic, rates: Array, slack: Array, roundings: int = 24) -> Array:
    """The expected time in each state before leaving: (diag(slack + rates·1) − rates)⁻¹.

    ``slack`` is each state's rate of leaving. The diagonal of ``rates`` is ignored. The fast
    inverse is kept if it is right to about so many ``roundings``.
    """
    size = len(slack)
    if size == 1:
        return _reciprocal(ar, slack[0])
    matrix = np.negative(rates, order="C")
    diagonal = matrix.ravel()[:: size + 1]
    diagonal[:] = 0
    diagonal[:] = slack - ar.row_sums(matrix)
    times = ar.inverse(matrix, in_order=True)
    if times is not None:
        # Leaving is certain, and the chance of it shows any digits that the pivots have lost.
        misses = abs(ar.dot(times, slack) - 1)
        if everywhere(misses <= (roundings + size // 16) * ar.eps):
            return times
    low, high = slice(size // 2), slice(size // 2, None)
    last = occupation(ar, rates[high, high], slack[high] + ar.row_sums(rates[high, low]))
    into = ar.dot(rates[low, high], last)
    censored = rates[low, low] + ar.dot(into, rates[high, low])
    first = occupation(ar, censored, slack[low] + ar.dot(into, slack[high]))
    return _joined(ar, first, last, into, rates[high, low])


def geometric_sum(ar: Arithmetic, ratio: Array) -> Array:
    """I + R + R² + ..., for a matrix R ≥ 0. Only the pivots are found by subtraction."""
    size = len(ratio)
    if size == 1:
        if not ratio[0, 0] < 1:
            raise Breakdown
        return _reciprocal(ar, 1 - ratio[0, 0])
    matrix = -ratio
    matrix.flat[:: size + 1] += 1
    total = ar.inverse(matrix, in_order=True)
    if total is not None:
        if not everywhere(total >= 0):
            raise Breakdown
        return total
    low, high = slice(size // 2), slice(size // 2, None)
    last = geometric_sum(ar, ratio[high, high])
    into = ar.dot(ratio[low, high], last)
    first = geometric_sum(ar, ratio[low, low] + ar.dot(into, ratio[high, low]))
    return _joined(ar, first, last, into, ratio[high, low])


def dense_stationary(ar: Arithmetic, rates: Array) -> Array:
    """The stationary vector of an irreducible chain, scaled so that its first entry is 1."""
    size = len(rates)
    if size == 1:
        return ar.ones(1)
    if size <= _AT_ONCE:
        times = occupation(ar, rates[1:, 1:], rates[1:, 0], STATIONARY_ROUNDINGS // 4)
        return np.concatenate([ar.ones(1), ar.dot(rates[0, 1:], times)])
    low, high = slice(size // 2), slice(size // 2, None)
    back = rates[high, low]
    into = ar.dot(rates[low, high], occupation(ar, rates[high, high], ar.row_sums(back)))
    first = dense_stationary(ar, rates[low, low] + ar.dot(into, back))
    return np.concatenate([first, ar.dot(first, into)])


def _reciprocal(ar: Arithmetic, pivot: Entry) -> Array:
    if not abs(pivot) > 1e30 * ar.tiny:
        raise Breakdown
    return np.array([[1 / pivot]])


def _joined(ar: Arithmetic, first: Array, last: Array, into: Array, back: Array) -> Array:
    """An inverse, from those of its last block and of that block's Schur complement."""
    half = len(first)
    whole = ar.zeros((half + len(last),) * 2)
    whole[:half, :half] = first
    whole[:half, half:] = ar.dot(first, into)
    whole[half:] = ar.dot(ar.dot(last, back), whole[:half])
    whole[half:, half:] += last
    return whole
