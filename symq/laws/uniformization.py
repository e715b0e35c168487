"""The probabilities of a phase-type law in doubles, as sums of terms that are not negative."""

import math

import numpy as np

from symq.laws.phases import Phases

__all__ = ["Uniformized"]

# Rounding errors grow with the number of steps, and must stay below 1e-10.
_MOST_JUMPS = 5_000
_MOST_SLOTS = 50_000
_CHUNK = 2**20


class Uniformized:
    """The phases in steps: slots, or the jumps of a Poisson clock as fast as the fastest phase."""

    def __init__(self, phases: Phases) -> None:
        order, start, moves, exits, self._discrete = phases
        self._state, self._exits = (
            np.array([float(table.get(i, 0)) for i in range(order)]) for table in (start, exits)
        )
        self._rows, self._columns = np.array(list(moves), dtype=int).reshape(-1, 2).T
        self._moves = np.array(list(moves.values()), dtype=float)
        leaving = self._exits + np.bincount(self._rows, self._moves, order)
        self._rate = 1.0 if self._discrete else leaving.max()
        self._staying = np.zeros(order) if self._discrete else 1 - leaving / self._rate
        self._tails: list[float] = []
        self._endings: list[float] = []

    def reaches(self, x: np.ndarray) -> np.ndarray:
        """Which points are near enough for this method."""
        return x * self._rate <= (_MOST_SLOTS if self._discrete else _MOST_JUMPS)

    def values(self, name: str, x: np.ndarray) -> np.ndarray:
        """The "cdf", "sf", "pmf" or "pdf"."""
        if self._discrete:
            return self._by_step(name, int(x.max()) + 1)[x]
        from scipy.special import gammaln, xlogy

        means = self._rate * x
        k = np.arange(math.ceil(means.max() + 40 * math.sqrt(means.max()) + 180))
        terms, factorials = self._by_step(name, len(k)), gammaln(k + 1)
        chunks = np.array_split(means[:, None], 1 + len(x) * len(k) // _CHUNK)
        values = np.concatenate([np.exp(xlogy(k, m) - m - factorials) @ terms for m in chunks])
        return values if name == "pdf" else np.minimum(values, 1)

    def _by_step(self, name: str, count: int) -> np.ndarray:
        moves, state = self._moves / self._rate, self._state
        while len(self._tails) < count:
            self._tails.append(state.sum())
            self._endings.append(state @ self._exits)
            arriving = np.bincount(self._columns, state[self._rows] * moves, len(state))
            self._state = state = arriving + state * self._staying
        if name in ("sf", "pdf"):
            return np.array((self._tails if name == "sf" else self._endings)[:count])
        masses = np.array([0, *self._endings[: count - 1]]) / self._rate
        return masses if name == "pmf" else np.minimum(masses.cumsum(), 1)
