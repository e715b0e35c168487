"""The values of a model's parameters at which a cost is least."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy

from symq.errors import ModelError, SymqError, UnstableError
from symq.inputs.numbers import to_exact
from symq.inputs.values import checked_value
from symq.runtime.cautions import warn
from symq.runtime.working import Exclusive, exclusive
from symq.studies.minimization import least_in_box
from symq.studies.objective import Objective, Tally
from symq.studies.points import MeasureFunction
from symq.studies.subject import ByName, Solvable, StudyPoint, Subject, varied, written

__all__ = ["Optimum", "optimize"]

_MOST_TRIED = 256  # combinations of integers
_MOST_TRIED_WITH_RATES = 64  # as each needs a search of its own
_INTEGER_STARTS = 3
# What stands in for an infinite bound, at each stage of the search.
_WHOLE_REACH = (64, 1024, 16_384)
_REAL_REACH = (1e2, 1e6, 1e10)

_Bounds = range | tuple[float, float]


@dataclass(frozen=True)
class Optimum(Exclusive):
    """The best ``values`` of the parameters, by symbol or name, and the ``cost`` there."""

    values: ByName
    cost: float

    @property
    def x(self) -> np.ndarray:
        """The values in the order in which their bounds were given, as SciPy has them."""
        return np.array([*self.values.values()])

    @property
    def fun(self) -> float:
        """SciPy's name for the cost."""
        return self.cost

    def __getitem__(self, parameter: sympy.Symbol | str) -> Any:
        return self.values[parameter]

    def __repr__(self) -> str:
        rounded = {name: f"{value:.7g}" for name, value in self.values.items()}
        return f"<Optimum: cost {self.cost:.10g} at {written(rounded)}>"


@exclusive
def optimize(
    model: Subject | Callable[..., Solvable], cost: MeasureFunction, over: object
) -> Optimum:
    """The least of ``cost(solution)`` over the stable points within bounds.

    ``over`` maps each parameter to a pair (low, high), both ends included; high may be infinite.
    A symbol from ``sq.integers`` takes whole values, and so does one that is given a ``range``.
    The cost may hold the parameters' symbols. The box is sampled, and the best few points are
    refined by SciPy, with exact gradients where the cost has a formula. As in `sweep`, a function
    that builds the model may stand in its place.

    >>> import symq as sq
    >>> mu = sq.rates("mu")
    >>> queue = sq.Chain(lambda n: [(n + 1, 4), (max(n - 1, 0), mu)], start=0)
    >>> sq.optimize(queue, lambda sol: 9 * sol.level.mean() + mu, {mu: (0, 50)})
    <Optimum: cost 16 at mu = 10>
    """
    subject, given = varied(model, over, "over")
    limits = {x: _bounds(x, ends) for x, ends in given.items()}
    if not callable(cost):
        raise ModelError(
            "cost must be a function of the solution, such as `lambda sol: sol.level.mean() + mu`, "
            f"not {cost!r}."
        )
    tally, best = Tally(), _Found(math.inf, {}, False)
    endless = {x: ends for x, ends in limits.items() if isinstance(ends, _Endless)}
    bounds = {x: e.cut_off(0) if isinstance(e, _Endless) else e for x, e in limits.items()}
    outgrown = list(endless)
    for stage in range(len(_REAL_REACH)):
        bounds |= {x: endless[x].cut_off(stage) for x in outgrown}
        best = min(best, _search(subject, cost, bounds, tally), key=lambda found: found.cost)
        outgrown = [x for x in endless if best.point.get(x, math.inf) > bounds[x][-1] / 2]
        if not outgrown:
            break
    if best.cost == math.inf:
        raise _nothing_found(subject, bounds, tally)
    doubts = tally.doubts()
    if outgrown:
        doubts.append(
            f"The cost keeps falling as {outgrown[0]} grows, and the search stopped at "
            f"{bounds[outgrown[0]][-1]:g}. Give {outgrown[0]} a cost, or a finite upper bound."
        )
    if best.barely_stable:
        doubts.append(
            "The cost keeps falling towards the edge of the stable region, so it has no least "
            "value, and the result is barely stable. Add a cost of waiting, or narrow the bounds."
        )
    if doubts:
        warn(" ".join(doubts))
    return Optimum(ByName((symbol, best.point[symbol]) for symbol in bounds), best.cost)


class _Found(NamedTuple):
    cost: float
    point: Mapping[sympy.Symbol, Any]
    barely_stable: bool


class _Endless(NamedTuple):
    """Bounds with no upper end. The search cuts them off, further out at each stage."""

    low: sympy.Expr
    whole: bool

    def cut_off(self, stage: int) -> _Bounds:
        if self.whole:
            return range(int(self.low), 2 * int(self.low) + _WHOLE_REACH[stage])
        return float(self.low), max(float(self.low), 1) * _REAL_REACH[stage]


def _bounds(symbol: sympy.Symbol, given: object) -> _Bounds | _Endless:
    if isinstance(given, range):
        bounds: _Bounds = given
    else:
        pair = () if isinstance(given, str) else given
        if not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
            raise ModelError(
                f"The bounds of {symbol} must be a pair (low, high) or a range, not {given!r}. "
                "To try a list of values, use sq.sweep."
            )
        low = _end(symbol, pair[0], sympy.ceiling)
        if pair[1] is None or pair[1] in (math.inf, sympy.oo):
            return _Endless(low, bool(symbol.is_integer))
        high = _end(symbol, pair[1], sympy.floor)
        bounds = range(low, high + 1) if symbol.is_integer else (float(low), float(high))
    if not bounds or bounds[0] > bounds[-1]:
        raise ModelError(f"No value of {symbol} lies within {given!r}. Put the lower bound first.")
    return bounds


def _end(
    symbol: sympy.Symbol, given: object, inwards: Callable[[sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    end = to_exact(given, f"A bound of {symbol}")
    return checked_value(symbol, inwards(end) if symbol.is_integer else end, number=True)


def _search(
    model: Subject, cost: MeasureFunction, bounds: Mapping[sympy.Symbol, _Bounds], tally: Tally
) -> _Found:
    """The best combination of the integers, each with its best values of the other parameters."""
    whole = {x: ends for x, ends in bounds.items() if isinstance(ends, range)}
    free = [x for x, ends in bounds.items() if x not in whole and ends[0] < ends[1]]
    pinned = {x: ends[0] for x, ends in bounds.items() if x not in whole and x not in free}
    box = np.array([bounds[x] for x in free])
    found: dict[tuple[int, ...], tuple[float, np.ndarray, Objective]] = {}

    def least(places: tuple[int, ...]) -> float:
        if places not in found:
            fixed = pinned | {x: whole[x][at] for x, at in zip(whole, places, strict=True)}
            objective = Objective(model, cost, fixed, free, tally)
            found[places] = (*_least(objective, box), objective)
        return found[places][0]

    most = _MOST_TRIED_WITH_RATES if free else _MOST_TRIED
    _search_integers(least, [len(choices) for choices in whole.values()], most)
    value, x, objective = found[min(found, key=lambda places: (least(places), places))]
    if value == math.inf:
        return _Found(value, {}, False)
    return _Found(value, objective.point(x), objective.is_barely_stable(x, box))


def _least(objective: Objective, box: np.ndarray) -> tuple[float, np.ndarray]:
    if not len(box):
        return objective.solved(box), box
    objective.derive()
    value, x = least_in_box(objective, box)
    if not objective.confirms(x, value):
        value, x = least_in_box(objective, box)
    return value, x


def _search_integers(
    cost: Callable[[tuple[int, ...]], float], lengths: Sequence[int], most: int
) -> None:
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


def _nothing_found(model: Subject, bounds: StudyPoint, tally: Tally) -> Exception:
    if tally.errors and (tally.stable or not tally.unstable):
        return ModelError(f"The cost has no value within the bounds. {tally.errors[0]}")
    if tally.stable:
        return ModelError("The cost is infinite or NaN at every point tried. Widen the bounds.")
    condition = ""
    with suppress(SymqError):
        if hasattr(model, "stability"):  # a family of models has no one condition
            condition = f" The condition is {model.stability}."
    return UnstableError(
        f"No stable point was found within the bounds {written(bounds)}.{condition} Widen them."
    )
