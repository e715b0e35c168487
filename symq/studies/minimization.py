"""The least value in a box of a function that is infinite in parts of it."""

import itertools
import math

import numpy as np

from symq.runtime.effort import spent
from symq.studies.objective import Objective

__all__ = ["least_in_box"]

_SAMPLES = 24  # for each parameter, when a sample costs a solution
_SAMPLES_BY_FORMULA = 1024
_SAMPLING_STEPS = 2_000_000
_DECADES = 6  # that are sampled below an upper bound, when the lower one is 0
_MOST_CORNERS = 64
_STARTS = 4
_BESIDE = 1e-5
_FLAT = 1e-6  # a gradient this small, relative to the point and the cost, is that of a minimum


def least_in_box(cost: Objective, box: np.ndarray) -> tuple[float, np.ndarray]:
    """The least value that is found, and its place. ``box`` has a row (low, high) a parameter."""
    count = _SAMPLES * len(box)
    if cost.formulas is not None:  # time it first: a formula that cancels is as slow as the solver
        start = spent()
        cost.values(_samples(box, _SAMPLES)[-_SAMPLES:])
        if (spent() - start) * _SAMPLES_BY_FORMULA < _SAMPLING_STEPS * _SAMPLES:
            count = _SAMPLES_BY_FORMULA
    for more in (1, 8):
        points = _samples(box, more * count)
        values = cost.values(points)
        if values.min() < math.inf:
            break
    if not math.isfinite(values.min()):
        return float(values.min()), points[values.argmin()]
    ends = [_quasi_newton(cost, points[at], box) for at in _starts(points, values, box)]
    best = _quasi_newton(cost, min(ends, key=cost), box)
    if not _is_stationary(cost, best, box):
        best = _nelder_mead(cost, best, box)
    return cost(best), best


def _samples(box: np.ndarray, count: int) -> np.ndarray:
    """The corners, and points that are evenly spread on a linear and on a logarithmic scale."""
    low, high = box.T
    generator = np.random.default_rng(0)
    half = count // 2
    even = [(generator.permutation(half) + generator.random(half)) / half for _ in box]
    unit = np.transpose(even)
    width = high - low
    floor = np.where(low > 0, low, width * 10.0**-_DECADES)
    logarithmic = low + floor * np.expm1(unit * np.log1p(width / floor))
    corners = list(itertools.islice(itertools.product(*box), _MOST_CORNERS))
    return np.clip(np.vstack([corners, low + width * unit, logarithmic]), low, high)


def _starts(points: np.ndarray, values: np.ndarray, box: np.ndarray) -> list[int]:
    """The best points that have no better one among their neighbours: one for each valley."""
    ranks = points.argsort(axis=0).argsort(axis=0)
    starts = []
    for at in np.argsort(values)[: np.isfinite(values).sum()]:
        distances = np.abs(ranks - ranks[at]).sum(axis=1)
        if values[np.argsort(distances)[: 2 * len(box) + 1]].min() >= values[at]:
            starts.append(int(at))
        if len(starts) == _STARTS:
            break
    return starts


def _scales(x: np.ndarray, box: np.ndarray) -> np.ndarray:
    width = np.ptp(box, axis=1)
    return np.minimum(np.where(x != 0, abs(x), 1e-3 * width), width)


def _quasi_newton(cost: Objective, start: np.ndarray, box: np.ndarray) -> np.ndarray:
    """L-BFGS-B, to which the unstable region looks like a high plateau."""
    from scipy import optimize

    scale, first = _scales(start, box) / 4, cost(start)
    size = np.abs(cost.gradient(start, box) * scale).max() or 1.0
    least, best = first, start

    def scaled(y: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal least, best
        x = _placed(y, start, scale, box)
        value = cost(x)
        if not math.isfinite(value):
            return 1.0, np.zeros(len(x))
        if value < least:
            least, best = value, x
        return (value - first) / size, cost.gradient(x, box) * scale / size

    bounds = (box - start[:, None]) / scale[:, None]
    options = {"ftol": 1e-15, "gtol": 1e-9, "maxfun": 60 * (len(box) + 1), "maxls": 12}
    if size > 1e-9 * abs(first):
        optimize.minimize(
            scaled, 0 * start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return best


def _nelder_mead(cost: Objective, start: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Nelder-Mead, which needs no gradient, and so copes with kinks, steps and walls."""
    from scipy import optimize

    scale = _scales(start, box) / 20
    inward = np.where(start + scale <= box[:, 1], 1.0, -1.0)
    options = {
        "initial_simplex": np.vstack([0 * start, np.diag(inward)]),
        "xatol": 1e-9,
        "fatol": math.inf,
        "maxfev": 250 * len(box),
    }
    with np.errstate(invalid="ignore"):
        found = optimize.minimize(
            lambda y: cost(_placed(y, start, scale, box)),
            0 * start,
            method="Nelder-Mead",
            options=options,
        )
    return min(start, _placed(found.x, start, scale, box), key=cost)


def _placed(y: np.ndarray, start: np.ndarray, scale: np.ndarray, box: np.ndarray) -> np.ndarray:
    """A point from its scaled offset. One that misses a bound by rounding is put on it."""
    x = np.clip(start + scale * y, *box.T)
    for bound in box.T:
        x = np.where(abs(x - bound) < 1e-13 * scale, bound, x)
    return x


def _is_stationary(cost: Objective, x: np.ndarray, box: np.ndarray) -> bool:
    slopes = cost.gradient(x, box)
    blocked = np.where(slopes > 0, x <= box[:, 0], x >= box[:, 1])
    free = np.abs(slopes * _scales(x, box))[~blocked]
    if not (slopes.any() and np.all(free <= _FLAT * abs(cost(x)))):
        return False
    # Across a kink a difference may vanish too, but the cost rises steeply on both sides.
    moves = np.diag(_BESIDE * _scales(x, box))[~blocked]
    rises = cost.values(np.clip(np.vstack([x + moves, x - moves, x]), *box.T)) - cost(x)
    return bool(np.all(rises <= 0.01 * _BESIDE * abs(cost(x))))
