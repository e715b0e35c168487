"""What it costs to import the package, and to be refused."""

import compileall
import resource
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from harness import Result, cpu_seconds, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import oversized

import symq as sq

RUNS = 9


def seconds_to_run(code: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", code], check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def doubling() -> None:
    chain = sq.Chain(lambda n: [(n + 1, 1), (max(n - 1, 0), 2), (2 * n, 0.01)], 0)
    with suppress(sq.LimitError):
        chain.solve().level.mean()


def missing_quantile() -> None:
    """The walk comes back with chance 1/3, so its time has no finite median."""
    walk = sq.Chain(lambda n: [(n + 1, 0.75), (max(n - 1, 0), 0.25)], 0, time="discrete")
    walk.passage_time(1, lambda n: n == 0, exact=True).ppf(0.5)


def measure() -> Iterator[Result]:
    compileall.compile_dir(Path(sq.__file__).parent, quiet=1)  # as pip does
    codes = ["import sympy, numpy", "import symq", "from symq import Chain, latex, rates"]
    codes.append("from symq import *")
    rounds = [[seconds_to_run(code) for code in codes] for _ in range(RUNS)]
    peer, bare, engine, everything = map(min, zip(*rounds, strict=True))
    detail = f"with Chain loaded {engine / peer:.2f}; with every name {everything / peer:.2f}"
    yield Result("import symq, over import sympy, numpy", bare / peer, 1.3, detail, at_most=True)

    times = {name: cpu_seconds(partial(oversized.refuse, name), 1) for name in oversized.CASES}
    slowest = max(times, key=times.__getitem__)
    name = f"seconds to refuse the slowest of {len(times)} oversized inputs"
    yield Result(name, times[slowest], 5, slowest, at_most=True)
    for name, work in (
        ("a rule that jumps to 2n", doubling),
        ("a quantile that doesn't exist", missing_quantile),
    ):
        yield Result(f"seconds to answer or refuse {name}", cpu_seconds(work, 1), 5, at_most=True)


if __name__ == "__main__":
    report(measure())
