"""The probabilities of a phase-type law in doubles, as sums of terms that are not negative."""

import math

import numpy as np

from symq.laws.phases import Phases

__all__ = ["Uniformized"]

# Rounding errors grow with the number of steps, and must stay below 1e-10.
_MOST_STEPS = 50_000
_STEPS_PER_PHASE = 500  # with few phases a closed form soon wins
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
        return x * self._rate <= min(_MOST_STEPS, _STEPS_PER_PHASE * len(self._state))

    def values(self, name: str, x: np.ndarray) -> np.ndarray:
        """The "cdf", "sf", "pmf" or "pdf"."""
        if self._discrete:
            return self._by_step(name, int(x.max()) + 1)[x]
        means = self._rate * x
        k = np.arange(math.ceil(means.max() + 40 * math.sqrt(means.max()) + 180))
        terms = self._by_step(name, len(k))
        chunks = np.array_split(means[:, None], 1 + len(x) * len(k) // _CHUNK)
        values = np.concatenate([_poisson(chunk, k) @ terms for chunk in chunks])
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


def _poisson(means: np.ndarray, k: np.ndarray) -> np.ndarray:
    """A row of probabilities for each mean, by products of ratios from the mode outwards."""
    weights = np.ones((len(means), len(k)))
    weights[:, 1:] = np.minimum(means / k[1:], 1).cumprod(axis=1)
    weights[:, -2::-1] *= (k[:0:-1] / np.maximum(means, k[:0:-1])).cumprod(axis=1)
    return weights / weights.sum(axis=1, keepdims=True)
