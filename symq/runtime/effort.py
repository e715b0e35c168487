"""A count of the work that is done, which sets symq's limits in the place of a clock.

So a script gives the same formula, or the same refusal, on every machine. The operations on
polynomials, balls and matrices each add an estimate of their cost, in *steps*. A step takes about
a microsecond on a laptop; ``benchmarks/bench_effort.py`` measures that.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager

__all__ = ["Budget", "spend", "spent"]


class _Meter(threading.local):
    steps = 0.0
    limit = math.inf
    """Where the budgets that are in force end."""


_meter = _Meter()


def spend(steps: float) -> None:
    _meter.steps += int(steps)


def spent() -> float:
    """The steps of this thread so far."""
    return _meter.steps


class Budget:
    """So many steps from now on."""

    def __init__(self, steps: float) -> None:
        self._end = _meter.steps + steps

    @property
    def is_used_up(self) -> bool:
        """Whether this budget is, or one that is in force."""
        return _meter.steps > min(self._end, _meter.limit)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Make it a limit on all the budgets inside, too."""
        outer = _meter.limit
        try:
            _meter.limit = min(outer, self._end)
            yield
        finally:
            _meter.limit = outer
