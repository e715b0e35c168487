"""What a quantile costs, in values of its cdf. Each time runs from the model to the number."""

from collections.abc import Callable, Iterator
from typing import Any

from harness import Result, cpu_seconds, report
from scipy.optimize import brentq

import symq as sq

Queue = sq.models.Queue


def call_centre() -> Any:
    return Queue(arrivals=1050, service=1, servers=1000, impatience_rate=0.5).solve()


SOLUTIONS: dict[str, Callable[[], Any]] = {
    "Erlang A, 1,000 servers": call_centre,
    "M/E_100/1": lambda: Queue(arrivals=0.9, service=sq.Erlang(100, 100)).solve(),
    "M/M/1/3000": lambda: Queue(arrivals=1, service=1, capacity=3000).solve(),
    "M/D/1": lambda: Queue(arrivals=0.9, service=sq.Deterministic(1)).solve(),
    "M/Gamma/1, 50 digits": lambda: Queue(arrivals=0.9, service=sq.Gamma(0.5, 0.5)).solve(
        digits=50
    ),
}


def in_values(name: str, solve: Callable[[], Any]) -> Result:
    x = solve().waiting_time.ppf(0.95)
    quantile = cpu_seconds(lambda: solve().waiting_time.ppf(0.95))
    value = cpu_seconds(lambda: solve().waiting_time.cdf(x))
    title = f"{name}: the wait's 95% quantile over its cdf there"
    return Result(title, quantile / value, 20, f"{quantile:.3f} s", at_most=True)


def against_brent() -> Result:
    def by_brent() -> float:
        wait = call_centre().waiting_time
        return brentq(lambda x: wait.sf(x) - 0.05, 0, 1)

    own = cpu_seconds(lambda: call_centre().waiting_time.ppf(0.95))
    peer = cpu_seconds(by_brent, repeats=1)
    title = "Erlang A: brentq on the tail from 0 to 1, over the quantile"
    return Result(title, peer / own, 20, f"{peer:.1f} s and {own:.3f} s")


def measure() -> Iterator[Result]:
    for name, solve in SOLUTIONS.items():
        yield in_values(name, solve)
    yield against_brent()


if __name__ == "__main__":
    report(measure())
