"""What the benchmarks share: timing, and a ratio printed beside its target."""

import os

# Before NumPy loads: every comparison is made on one thread.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

__all__ = ["Result", "cpu_seconds", "report"]


@dataclass(frozen=True)
class Result:
    """One measured figure, and the least (or with ``at_most`` the most) that it should be."""

    name: str
    value: float
    target: float
    detail: str = ""
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.at_most else self.value >= self.target


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time that ``work`` takes in so many runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def report(results: Iterable[Result]) -> bool:
    """Print each result as it arrives; tell whether all met their targets."""
    all_met = True
    for result in results:
        target = f"{'<=' if result.at_most else '>='} {result.target:g}"
        verdict = "met" if result.met else "MISSED"
        print(
            f"{result.name:<66} {result.value:>9.4g}  {target:<9} {verdict:<7} {result.detail}",
            flush=True,
        )
        all_met &= result.met
    return all_met
