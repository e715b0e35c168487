"""The stationary vector of a sparse chain, by elimination without a subtraction.

This is the method of Grassmann, Taksar and Heyman, on scalars of any kind. In formulas it puts no
difference into a denominator, so they have no removable singularities.
"""

import functools
import heapq
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

__all__ = ["stationary_weights"]


def stationary_weights(
    rates: Mapping[int, Mapping[int, Any]],
    one: Any,
    keep: Callable[[Any], Any] = lambda value: value,
) -> dict[int, Any]:
    """Weights in proportion to the stationary law of an irreducible chain.

    ``rates[i][j]`` is the rate from i to another state j. ``keep`` sees every value that is used
    again, and may return something equal that is cheaper to hold.
    """
    outgoing = {state: dict(row) for state, row in rates.items()}
    incoming: dict[int, set[int]] = {state: set() for state in outgoing}
    for state, row in outgoing.items():
        for target in row:
            incoming[target].add(state)

    def priority(state: int) -> tuple[int, int]:
        # Least fill first, and of equals the highest, so that the first state is the unit.
        return len(incoming[state]) * len(outgoing[state]), -state

    queue = [priority(state) for state in outgoing]
    heapq.heapify(queue)
    eliminated = []
    while len(outgoing) > 1:
        entry = heapq.heappop(queue)
        state = -entry[1]
        if state not in outgoing or entry != priority(state):
            continue
        row = outgoing.pop(state)
        sources = sorted(incoming.pop(state))
        if len(sources) > 1:
            row = {target: keep(rate) for target, rate in row.items()}
        total = keep(_sum(list(row.values())))
        shares = {source: keep(outgoing[source].pop(state) / total) for source in sources}
        for target, rate in row.items():
            incoming[target].discard(state)
            for source, share in shares.items():
                if source != target:
                    known = outgoing[source].get(target)
                    detour = share * rate
                    outgoing[source][target] = detour if known is None else keep(known) + detour
                    incoming[target].add(source)
        for neighbour in {*sources, *row}:
            heapq.heappush(queue, priority(neighbour))
        eliminated.append((state, shares))
    weights = dict.fromkeys(outgoing, one)
    for state, shares in reversed(eliminated):
        weights[state] = keep(_sum([weights[source] * share for source, share in shares.items()]))
    return weights


def _sum(terms: Sequence[Any]) -> Any:
    return functools.reduce(operator.add, terms)
