"""One sample path of a chain, and the time averages along it."""

import itertools
import math
from bisect import bisect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from symq.chains.chain import Chain
from symq.errors import LimitError, ModelError
from symq.inputs.values import Values
from symq.rules.functions.reader import checked_state
from symq.rules.state_functions import StateFunction, at_once
from symq.rules.structure import State, shown

__all__ = ["Path"]

MAX_JUMPS = 2_000_000_000
_MOST_KEPT = 100_000  # states; past this they are forgotten, and read anew when next met
_NEAR = 200  # states
_FIRST_BLOCK, _BLOCK = 2**12, 2**16  # jumps


class _Stop:
    """A state, with all that a visit needs."""

    __slots__ = ("cuts", "mean_stay", "next", "state", "targets", "time", "values")

    def __init__(self, state: State, row: list[tuple[State, float]], values: list[float]) -> None:
        self.state = state
        self.values = values
        self.targets = [target for target, _ in row]
        self.next: list[Any] = [None] * len(row)
        sums = list(itertools.accumulate(weight for _, weight in row))
        self.cuts = [part / sums[-1] for part in sums[:-1]]
        self.mean_stay = 1 / sums[-1] if row else math.inf
        self.time = 0.0


class Path:
    """A path that records some functions of the state, and then the size of each entry in it."""

    def __init__(
        self,
        chain: Chain,
        functions: Mapping[Any, Callable[..., Any]],
        values: Values,
        generator: np.random.Generator,
    ) -> None:
        self._chain = chain
        self._functions = {
            name: StateFunction(f, values, [chain._rule.labels]) for name, f in functions.items()
        }
        self._generator = generator
        self._stops: dict[State, _Stop] = {}
        self.jumps = 0
        with at_once(*self._functions.values()):
            self._here = self._stop(chain._start)
            self._look_around()

    def _look_around(self) -> None:
        """Try the functions on the states near the start, where a test on a symbol would show."""
        near = list(self._here.targets)
        with suppress(ModelError):  # the path may never get there
            for state in itertools.islice(near, _NEAR):
                near += [x for x in self._stop(state).targets if x not in self._stops]
        self._stops = {self._here.state: self._here}

    def averages(self, length: float, count: int) -> np.ndarray:
        """A row of time averages for each of so many stretches of time, one after the other."""
        here, visited = self._here, list[_Stop]()
        totals = np.zeros((count, len(here.values)))
        at, left, size = 0, length, _FIRST_BLOCK
        while True:
            to_go = (count - at - 1) * length + left
            for jump, (duration, choice) in enumerate(self._draws(size)):
                stay = here.mean_stay * duration
                while stay >= left:
                    here.time += left
                    totals[at] += _emptied([*visited, here])
                    at, stay, left, visited = at + 1, stay - left, length, []
                    if at == count:
                        self._here, self.jumps = here, self.jumps + jump
                        return totals / length
                if not here.time:
                    visited.append(here)
                here.time += stay
                left -= stay
                way = bisect(here.cuts, choice)
                if (there := here.next[way]) is None:
                    there = here.next[way] = self._stop(here.targets[way])
                here = there
            self.jumps += size
            still = (count - at - 1) * length + left
            if (
                size == _BLOCK
                and self.jumps + size * still / max(to_go - still, 1e-300) > MAX_JUMPS
            ):
                raise LimitError(
                    f"At its pace near state {shown(here.state)!r}, the path would take more than "
                    f"{MAX_JUMPS:,} jumps. Lower the horizon, and check that the chain is stable."
                )
            if len(self._stops) > _MOST_KEPT:
                totals[at] += _emptied([*visited, here])
                for stop in self._stops.values():
                    stop.next.clear()
                self._stops, visited = {}, []
                here = self._stop(here.state)
            size = min(2 * size, _BLOCK)

    def saw_every_state(self) -> bool:
        return all(x in self._stops for stop in self._stops.values() for x in stop.targets)

    def is_at_rest(self) -> bool:
        """Whether the last state has no way out."""
        return not self._here.targets

    def trap(self) -> State | None:
        """The last state, if the path is shut in with it, away from states it might have met."""
        inside = [self._here.state]
        seen = set(inside)
        for state in inside:
            if state not in self._stops:
                return None
            inside += (fresh := set(self._stops[state].targets) - seen)
            seen |= fresh
        return None if self.saw_every_state() else self._here.state

    def _draws(self, size: int) -> Any:
        """For each jump, a stay of mean 1 and a uniform number."""
        discrete = self._chain._discrete
        stays = np.ones(size) if discrete else self._generator.standard_exponential(size)
        return zip(stays.tolist(), self._generator.random(size).tolist(), strict=True)

    def _stop(self, state: State) -> _Stop:
        if (stop := self._stops.get(checked_state(state))) is not None:
            return stop
        row = [(x, _number(w, "A rate", state)) for x, w in self._chain._transitions(state)]
        moves = [(target, weight) for target, weight in row if target != state]
        values = [
            _number(function(state), f"The measure {name!r}", state)
            for name, function in self._functions.items()
        ]
        width = len(self._chain._start)
        sizes = [*map(_size, state), *[0.0] * width][:width]
        stop = _Stop(state, row if moves and self._chain._discrete else moves, values + sizes)
        self._stops[state] = stop
        return stop


def _emptied(stops: list[_Stop]) -> np.ndarray:
    """The integral over the time spent at these stops, which starts again from zero."""
    times = []
    for stop in stops:
        times.append(stop.time)
        stop.time = 0.0
    return np.array(times) @ np.array([stop.values for stop in stops])


def _size(entry: Any) -> float:
    if isinstance(entry, int | np.integer):
        return float(min(abs(int(entry)), 10**100))
    return float(len(entry)) if isinstance(entry, tuple) else 0.0


def _number(value: Any, what: str, state: State) -> float:
    if symbols := getattr(value, "free_symbols", None):
        raise ModelError(
            f"{what} at state {shown(state)!r} is {value}, but a simulation needs numbers. Give "
            f"values for {', '.join(sorted(map(str, symbols)))} with subs({{...}}) first."
        )
    try:
        return float(value)
    except (OverflowError, TypeError):
        raise ModelError(
            f"{what} at state {shown(state)!r} is no real number in the range of doubles. "
            "Check it there, and that the chain is stable."
        ) from None
