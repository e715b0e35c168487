"""The values of a model's parameters at which a cost is least."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from symq.algebra.numbers import to_exact
from symq.algebra.values import checked_value
from symq.errors import ModelError, SymqError, SymqWarning, UnstableError
from symq.studies.descent import least_in_box
from symq.studies.objective import Objective, Tally
from symq.studies.subject import ByName, per_parameter, written

__all__ = ["Optimum", "optimize"]

_MOST_TRIED = 1000  # combinations of integers
_MOST_TRIED_WITH_RATES = 64  # as each needs a search of its own
_INTEGER_STARTS = 3


@dataclass(frozen=True)
class Optimum:
    """The best ``values`` of the parameters, by name, and the ``cost`` there."""

    values: ByName
    cost: float

    def __getitem__(self, parameter: Any) -> Any:
        return self.values[parameter]

    def __repr__(self) -> str:
        rounded = {name: f"{value:.7g}" for name, value in self.values.items()}
        return f"<Optimum: cost {self.cost:.10g} at {written(rounded)}>"


def optimize(model: Any, cost: Any, over: Any) -> Optimum:
    """The least of ``cost(solution)`` over the stable points within bounds.

    ``over`` maps each parameter to a pair (low, high), both ends included. A symbol from
    ``sq.integers`` takes whole values, and so does one that is given a ``range``. The cost may
    hold the parameters' symbols. The box is sampled, and the best few points are refined by
    SciPy, with exact gradients where the cost has a formula.

    >>> import symq as sq
    >>> mu = sq.rates("mu")
    >>> queue = sq.Chain(lambda n: [(n + 1, 4), (max(n - 1, 0), mu)], start=0)
    >>> sq.optimize(queue, lambda sol: 9 * sol.level.mean() + mu, {mu: (0, 50)})
    <Optimum: cost 16 at mu = 10>
    """
    bounds = {x: _bounds(x, given) for x, given in per_parameter(model, over, "over").items()}
    if not callable(cost):
        raise ModelError(
            "cost must be a function of the solution, such as `lambda sol: sol.level.mean() + mu`, "
            f"not {cost!r}."
        )
    whole = {x: given for x, given in bounds.items() if isinstance(given, range)}
    box = {x: given for x, given in bounds.items() if x not in whole and given[0] < given[1]}
    pinned = {x: given[0] for x, given in bounds.items() if x not in whole and x not in box}
    tally = Tally()
    found: dict[tuple[int, ...], tuple[float, np.ndarray, Objective]] = {}

    def least(places: tuple[int, ...]) -> float:
        if places not in found:
            fixed = pinned | {x: whole[x][at] for x, at in zip(whole, places, strict=True)}
            objective = Objective(model, cost, fixed, list(box), tally)
            found[places] = (*_least(objective, np.array([*box.values()])), objective)
        return found[places][0]

    most = _MOST_TRIED_WITH_RATES if box else _MOST_TRIED
    _search_integers(least, [len(choices) for choices in whole.values()], most)
    value, x, objective = found[min(found, key=lambda places: (least(places), places))]
    if value == math.inf:
        raise _nothing_found(model, bounds, tally)
    point = objective.point(x)
    doubts = tally.doubts()
    if objective.is_on_the_brink(x):
        doubts.append(
            "The cost keeps falling towards the edge of the stable region, so it has no least "
            "value, and the result is barely stable. Add a cost of waiting, or narrow the bounds."
        )
    if doubts:
        warnings.warn(" ".join(doubts), SymqWarning, stacklevel=2)
    return Optimum(ByName((symbol.name, point[symbol]) for symbol in bounds), value)


def _bounds(symbol: sympy.Symbol, given: Any) -> Any:
    """A range of integers, or a pair of floats."""
    if not isinstance(given, range):
        is_pair = isinstance(given, Sequence | np.ndarray) and len(given) == 2
        if not is_pair or any(end is None or end in (math.inf, sympy.oo) for end in given):
            raise ModelError(
                f"The bounds of {symbol} must be a pair (low, high) of finite numbers, not "
                f"{given!r}. To try a list of values, use sq.sweep."
            )
        low, high = (to_exact(end, f"A bound of {symbol}") for end in given)
        if symbol.is_integer and low.is_number and high.is_number:
            low, high = sympy.ceiling(low), sympy.floor(high)
        low, high = (checked_value(symbol, end, number=True) for end in (low, high))
        if low <= high and not symbol.is_integer:
            return float(low), float(high)
    choices = given if isinstance(given, range) else range(int(low), int(high) + 1)
    if not choices or not (isinstance(given, range) or low <= high):
        raise ModelError(f"No value of {symbol} lies within {given!r}. Put the lower bound first.")
    return choices


def _least(objective: Objective, box: np.ndarray) -> tuple[float, np.ndarray]:
    if not len(box):
        return objective.solved(box), box
    objective.derive()
    value, x = least_in_box(objective, box)
    if not objective.confirms(x, value):
        value, x = least_in_box(objective, box)
    return value, x


def _search_integers(cost: Callable[[Any], float], lengths: Sequence[int], most: int) -> None:
    """Try all combinations if they are few; else a lattice, and then ever closer neighbours."""
    counts = list(lengths)
    while math.prod(counts) > most and max(counts) > 2:
        longest = counts.index(max(counts))
        counts[longest] = min(counts[longest] - 1, most)
    lattice = sorted(itertools.product(*map(_spread, lengths, counts)), key=cost)
    for best in lattice[:_INTEGER_STARTS] if counts != lengths else ():
        step = max(length // count for length, count in zip(lengths, counts, strict=True)) + 1
        while step and cost(best) < math.inf:
            near = (
                {at, max(at - step, 0), min(at + step, length - 1)}
                for at, length in zip(best, lengths, strict=True)
            )
            better = min(itertools.product(*near), key=cost)
            best, step = (better, step) if cost(better) < cost(best) else (best, step // 2)


def _spread(length: int, count: int) -> list[int]:
    """So many places below ``length``, with both ends, and closer together near the start."""
    stretch = (length - count + 1) ** np.linspace(0, 1, count)
    return [min(at + round(extra) - 1, length - 1) for at, extra in enumerate(stretch)]


def _nothing_found(model: Any, bounds: Mapping[Any, Any], tally: Tally) -> Exception:
    if tally.errors and (tally.stable or not tally.unstable):
        return ModelError(f"The cost has no value within the bounds. {tally.errors[0]}")
    if tally.stable:
        return ModelError("The cost is infinite or NaN at every point tried. Widen the bounds.")
    try:
        condition = f" The condition is {model.stability}."
    except SymqError:
        condition = ""
    return UnstableError(
        f"No stable point was found within the bounds {written(bounds)}.{condition} Widen them."
    )
