"""A large stable QBD whose up and down blocks have no zeros, and so mix the phases quickly.

The iteration U ← local + up·(−U)⁻¹·down costs under half a step of cyclic reduction. Its error Z
shrinks to R·Z·G. With the part along R's leading eigenvector taken out, what is left shrinks by the
product of the second eigenvalues of R and G, whatever the load.

Source of the plain iteration: Latouche and Ramaswami, "Introduction to Matrix Analytic Methods in
Stochastic Modeling" (1999).
"""

import math

import numpy as np

from symq.numerics.floating.arithmetic import Arithmetic, Array
from symq.numerics.floating.mmatrix import occupation

__all__ = ["full_first_passage"]

_LEAST_SIZE = 64
_AGREEMENT = 32  # roundings within which the equation for U must hold, entry by entry
_LEAST_GAIN = 100  # in each step; any less, and cyclic reduction is quicker
_ROW_STEPS = 3


def full_first_passage(
    ar: Arithmetic, down: Array, local: Array, up: Array
) -> tuple[Array, Array] | None:
    """(−U)⁻¹ and R; or None where cyclic reduction is the quicker way."""
    if not (ar.tiny and len(down) >= _LEAST_SIZE and down.min() > 0 and up.min() > 0):
        return None
    leaving, landing = ar.row_sums(down), down.sum(axis=0)
    returns = np.outer(ar.row_sums(up), landing / landing.sum())
    last = math.inf
    while returns.min() > 0:
        times = occupation(ar, local + returns, leaving)
        G = times @ down
        better = up @ G
        change = better - returns
        miss = (abs(change) / better).max()
        if miss <= _AGREEMENT * ar.eps:
            return times, up @ times
        if not miss * _LEAST_GAIN < last:
            break
        # R is close to column·row. Only this guess subtracts, and the next step checks it.
        column, row = up @ ar.row_sums(times), up.sum(axis=0) @ times
        row /= row.sum()
        seen = ahead = row @ change
        for _ in range(_ROW_STEPS):
            ahead = seen + (row @ column) * (ahead @ G)
        ahead = ahead @ G
        returns = better + np.outer(column, ahead - ahead.sum() * landing / landing.sum())
        last = miss
    return None
