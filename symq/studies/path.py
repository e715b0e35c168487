"""One sample path of a chain, and the time averages along it."""

import itertools
import math
from bisect import bisect
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress

import numpy as np

from symq.chains.core import ChainCore
from symq.errors import LimitError, ModelError
from symq.inputs.numbers import Value
from symq.inputs.values import Values
from symq.rules.functions.reader import checked_state
from symq.rules.state_functions import StateFunction, at_once
from symq.rules.structure import State, shown

__all__ = ["Path"]

MAX_JUMPS = 2_000_000_000
_MOST_KEPT = 100_000  # states; past this they are forgotten, and read anew when next met
_NEAR = 200  # states
_FIRST_BLOCK, _BLOCK = 2**12, 2**16  # jumps


class _Node:
    """A state, the measures' ``values`` in it, and the ``time`` spent there in this stretch.

    A uniform number picks a target by its place among the ``cuts``. ``next`` caches their nodes.
    """

    __slots__ = ("cuts", "mean_holding", "next", "state", "targets", "time", "values")

    def __init__(self, state: State, row: list[tuple[State, float]], values: list[float]) -> None:
        self.state = state
        self.values = values
        self.targets = [target for target, _ in row]
        self.next: list[_Node | None] = [None] * len(row)
        sums = list(itertools.accumulate(weight for _, weight in row))
        self.cuts = [part / sums[-1] for part in sums[:-1]]
        self.mean_holding = 1 / sums[-1] if row else math.inf
        self.time = 0.0


class Path:
    """A path that records some functions of the state, and then the size of each entry in it."""

    def __init__(
        self,
        chain: ChainCore,
        functions: Mapping[Hashable, Callable[..., object]],
        values: Values,
        generator: np.random.Generator,
    ) -> None:
        self._chain = chain
        self._functions = {
            name: StateFunction(f, values, [chain.rule.labels]) for name, f in functions.items()
        }
        self._generator = generator
        self._nodes: dict[State, _Node] = {}
        self.jumps = 0
        with at_once(*self._functions.values()):
            self._here = self._node(chain.start)
            self._look_around()

    def _look_around(self) -> None:
        """Try the functions on the states near the start, where a test on a symbol would show."""
        near = list(self._here.targets)
        with suppress(ModelError):  # the path may never get there
            for state in itertools.islice(near, _NEAR):
                near += [x for x in self._node(state).targets if x not in self._nodes]
        self._nodes = {self._here.state: self._here}

    def averages(self, length: float, count: int) -> np.ndarray:
        """A row of time averages for each of so many stretches of time, one after the other."""
        here, visited = self._here, list[_Node]()
        totals = np.zeros((count, len(here.values)))
        at, left, size = 0, length, _FIRST_BLOCK
        while True:
            to_go = (count - at - 1) * length + left
            for jump, (duration, choice) in enumerate(self._draws(size)):
                holding = here.mean_holding * duration
                while holding >= left:
                    here.time += left
                    totals[at] += _take_integral([*visited, here])
                    at, holding, left, visited = at + 1, holding - left, length, []
                    if at == count:
                        self._here, self.jumps = here, self.jumps + jump
                        return totals / length
                if not here.time:
                    visited.append(here)
                here.time += holding
                left -= holding
                way = bisect(here.cuts, choice)
                if (there := here.next[way]) is None:
                    there = here.next[way] = self._node(here.targets[way])
                here = there
            self.jumps += size
            still = (count - at - 1) * length + left
            expected = self.jumps + size * still / max(to_go - still, 1e-300)
            if size == _BLOCK and expected > MAX_JUMPS:
                raise LimitError(
                    f"At its pace near state {shown(here.state)!r}, the path would take more than "
                    f"{MAX_JUMPS:,} jumps. Lower the horizon, and check that the chain is stable."
                )
            if len(self._nodes) > _MOST_KEPT:
                totals[at] += _take_integral([*visited, here])
                for node in self._nodes.values():
                    node.next.clear()
                self._nodes, visited = {}, []
                here = self._node(here.state)
            size = min(2 * size, _BLOCK)

    def saw_every_state(self) -> bool:
        return all(x in self._nodes for node in self._nodes.values() for x in node.targets)

    def is_at_rest(self) -> bool:
        """Whether the last state has no way out."""
        return not self._here.targets

    def trap(self) -> State | None:
        """The last state, if it lies in a closed class and some reachable state was never seen."""
        inside = [self._here.state]
        seen = set(inside)
        for state in inside:
            if state not in self._nodes:
                return None
            inside += (fresh := set(self._nodes[state].targets) - seen)
            seen |= fresh
        return None if self.saw_every_state() else self._here.state

    def _draws(self, size: int) -> Iterator[tuple[float, float]]:
        """For each jump, a holding time of mean 1 and a uniform number."""
        discrete = self._chain.discrete
        times = np.ones(size) if discrete else self._generator.standard_exponential(size)
        return zip(times.tolist(), self._generator.random(size).tolist(), strict=True)

    def _node(self, state: State) -> _Node:
        if (node := self._nodes.get(checked_state(state))) is not None:
            return node
        row = [(x, _number(w, "A rate", state)) for x, w in self._chain.transitions(state)]
        moves = [(target, weight) for target, weight in row if target != state]
        values = [
            _number(function(state), f"The measure {name!r}", state)
            for name, function in self._functions.items()
        ]
        width = len(self._chain.start)
        sizes = [*map(_size, state), *[0.0] * width][:width]
        node = _Node(state, row if moves and self._chain.discrete else moves, values + sizes)
        self._nodes[state] = node
        return node


def _take_integral(nodes: list[_Node]) -> np.ndarray:
    """The integral of the values over the time spent at these nodes. Their times are reset."""
    times = []
    for node in nodes:
        times.append(node.time)
        node.time = 0.0
    return np.array(times) @ np.array([node.values for node in nodes])


def _size(entry: object) -> float:
    if isinstance(entry, int | np.integer):
        return float(min(abs(int(entry)), 10**100))
    return float(len(entry)) if isinstance(entry, tuple) else 0.0


def _number(value: Value, what: str, state: State) -> float:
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
