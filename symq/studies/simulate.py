"""Long-run averages from one sample path of a chain."""

import math
import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, SupportsFloat

import numpy as np

from symq.chains.chain import core_of
from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.rules.structure import shown
from symq.runtime.cautions import warn
from symq.runtime.working import Exclusive, exclusive
from symq.studies.path import Path
from symq.studies.subject import Solvable, chain_of, given_values, named_functions

__all__ = ["Estimate", "simulate"]

_BATCHES = 20
_SLICES = 160  # eight to a batch: the slices show whether the batches are long enough
_WARM_UP_SLICES = 16
_MOST_CORRELATION = 0.55  # of neighbouring slices; beyond it, intervals are a tenth too narrow
_FEWEST_EVENTFUL_SLICES = 20


@dataclass(frozen=True)
class Estimate(Exclusive):
    """A long-run average, its standard error, and a confidence interval from low to high."""

    mean: float
    low: float
    high: float
    standard_error: float
    confidence: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high

    def __contains__(self, value: SupportsFloat) -> bool:
        return self.low <= float(value) <= self.high

    def __float__(self) -> float:
        return self.mean

    def __repr__(self) -> str:
        half = (self.high - self.low) / 2
        digits = 15
        if half > 0 and self.mean:
            digits = 2 + math.floor(math.log10(abs(self.mean))) - math.floor(math.log10(half))
        form = f".{min(max(digits, 4), 15)}g"
        mean, low, high = (format(x, form) for x in (self.mean, self.low, self.high))
        return f"{mean} ({100 * self.confidence:g}%: {low} to {high})"


@exclusive
def simulate(
    chain: Solvable,
    measures: Mapping[Any, Callable[..., object]],
    horizon: Value,
    seed: int | np.random.Generator | None = None,
    *,
    confidence: float = 0.95,
) -> dict[Hashable, Estimate]:
    """The time average of each function of the state, over ``horizon`` units of time.

    The path starts at the chain's start, and first warms up for a tenth of the horizon. The
    confidence intervals are Student's, from the means of 20 batches, and widened for skewness.
    A run that looks unstable, or too short for its intervals to hold, draws a warning. Any number
    of the state's entries may be unbounded. ``seed`` is an integer or a NumPy generator.

    >>> import symq as sq
    >>> def tandem(first, second):
    ...     yield (first + 1, second), 1
    ...     if first > 0:
    ...         yield (first - 1, second + 1), 2
    ...     if second > 0:
    ...         yield (first, second - 1), 3
    >>> queues = sq.Chain(tandem, start=(0, 0))
    >>> total = sq.simulate(queues, {"L": lambda a, b: a + b}, horizon=20_000, seed=1)["L"]
    >>> 1 + 1 / 2 in total
    True
    """
    from scipy import special

    if (markov := chain_of(chain)) is None:
        raise ModelError(
            f"simulate needs a Chain, or a model that has a .chain, not {chain!r}. Write its "
            "transitions as a Chain, with phase-type laws in the place of general ones."
        )
    functions = named_functions(measures, "lambda n, phase: n")
    length = _positive(horizon, "horizon", math.inf)
    confidence = _positive(confidence, "confidence", 1)
    try:
        generator = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(
            f"seed must be an integer from 0 up or a NumPy generator, not {seed!r}."
        ) from None
    path = Path(core_of(markov), functions, given_values(chain), generator)
    slices = path.averages(length / _SLICES, _WARM_UP_SLICES + _SLICES)[_WARM_UP_SLICES:]
    measured, counts = slices[:, : len(functions)].T, slices[:, len(functions) :].T
    if doubt := _doubt(path, dict(zip(functions, measured, strict=True)), counts):
        warn(doubt)
    factor = float(special.stdtrit(_BATCHES - 1, (1 + confidence) / 2))
    estimates = {}
    for name, series in zip(functions, measured, strict=True):
        batches = series.reshape(_BATCHES, -1).mean(axis=1)
        mean, error = float(batches.mean()), float(batches.std(ddof=1)) / math.sqrt(_BATCHES)
        if _is_constant(series):
            mean, error = float(f"{mean:.12g}"), 0.0
        # A run that missed the rare long queues has both a low mean and a small error. The first
        # Cornish-Fisher term of Student's statistic allows for that, on the side of the long tail.
        skewness = float(np.mean(((batches - mean) / batches.std()) ** 3)) if error else 0.0
        extra = skewness * (2 * factor**2 + 1) / (6 * math.sqrt(_BATCHES))
        low, high = mean + error * (min(extra, 0) - factor), mean + error * (max(extra, 0) + factor)
        estimates[name] = Estimate(mean, low, high, error, confidence)
    return estimates


def _positive(value: Value, name: str, bound: float) -> float:
    is_number = isinstance(value, numbers.Number) or getattr(value, "is_number", False)
    if isinstance(value, bool | complex) or not is_number or not 0 < float(value) < bound:
        limit = "finite" if bound == math.inf else f"below {bound}"
        raise ModelError(f"{name} must be a number that is positive and {limit}, not {value!r}.")
    return float(value)


def _doubt(path: Path, measured: dict[Hashable, np.ndarray], counts: np.ndarray) -> str:
    """Why the intervals can't be trusted, if there is a sign of that."""
    longer = "so the confidence intervals can't be trusted. Raise the horizon."
    if any(map(_keeps_growing, counts)):
        return (
            "The chain looks unstable: its state keeps growing, and so the averages mean nothing. "
            "Check chain.stability; if the load is below 1, raise the horizon."
        )
    if (trap := path.trap()) is not None:
        return (
            f"The path was absorbed in the class of state {shown(trap)!r}, and another path might "
            "end elsewhere. Start the chain in that class, or use chain.hitting_probability."
        )
    if path.is_at_rest() and all(map(_is_constant, measured.values())):
        return ""
    if path.jumps < _SLICES or any(map(_is_autocorrelated, [*measured.values(), *counts])):
        return f"The run is too short beside the chain's memory, or the chain is unstable, {longer}"
    for name, series in measured.items():
        usual = np.isclose(series, np.median(series), rtol=1e-12, atol=0)
        # A predicate that never changed may yet do so in a state that wasn't reached.
        unseen = usual.all() and round(series[0], 12) in (0, 1) and not path.saw_every_state()
        if unseen or 0 < np.sum(~usual) < _FEWEST_EVENTFUL_SLICES:
            return f"The run is too short: the measure {name!r} seldom or never changed, {longer}"
    return ""


def _is_constant(series: np.ndarray) -> bool:
    return bool(np.ptp(series) <= 1e-12 * np.abs(series).max())


def _is_autocorrelated(series: np.ndarray) -> bool:
    if _is_constant(series):
        return False
    centred = (series - series.mean()) / np.ptp(series)
    return bool(centred[1:] @ centred[:-1] > _MOST_CORRELATION * (centred @ centred))


def _keeps_growing(series: np.ndarray) -> bool:
    quarters = series.reshape(4, -1).mean(axis=1)
    rising = np.all(np.diff(quarters) > 0) and quarters[-1] > 2 * quarters[0]
    return bool(rising and _is_autocorrelated(series))
