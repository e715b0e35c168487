"""The numerical engine, from blocks to the mean: beside BuTools, mpmath and its smaller runs."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from harness import Result, cpu_seconds, report  # isort: skip (it must precede NumPy)

import mpmath
import numpy as np

import symq as sq

QBD = tuple[np.ndarray, np.ndarray, np.ndarray]
LOAD = 0.9


def measure() -> Iterator[Result]:
    for phases, target in ((20, 1.0), (100, 1.3), (400, 1.3)):
        yield _race(f"dense QBD, {phases} phases", _dense(phases), target)
    for order, stages in ((15, 20), (20, 20)):
        yield _race(f"MAP/PH/1, {order * stages} phases, rank {order}", _map_ph(order, stages), 5)
    yield _many_digits()
    for kind in ("finite", "level-dependent"):
        yield from _scaling(kind)


def _with_load(down: np.ndarray, local: np.ndarray, up: np.ndarray) -> QBD:
    """Scale ``up`` to the load, and fill in the diagonal."""
    for _ in range(20):
        rates = down + local + up
        system = (rates - np.diag(rates.sum(axis=1))).T
        system[0] = 1
        shares = np.linalg.solve(system, np.eye(len(up))[0])
        up = up * LOAD * (shares @ down).sum() / (shares @ up).sum()
    return down, local - np.diag((down + local + up).sum(axis=1)), up


def _dense(phases: int) -> QBD:
    return _with_load(*np.random.default_rng(phases).random((3, phases, phases)))


def _map_ph(order: int, stages: int) -> QBD:
    random = np.random.default_rng(order)
    hidden, arrivals = random.random((2, order, order))
    moves, ends, starts = random.random((stages, stages)), *random.random((2, stages))
    restart = np.outer(ends * stages, starts / starts.sum())
    local = np.kron(hidden, np.eye(stages)) + np.kron(np.eye(order), moves)
    return _with_load(np.kron(np.eye(order), restart), local, np.kron(arrivals, np.eye(stages)))


def _our_mean(blocks: QBD, digits: int | None = None) -> Any:
    down, local, up = blocks
    return sq.Chain.qbd(down=down, local=local, up=up).solve(digits=digits).level.mean()


def _butools_mean(blocks: QBD) -> float:
    from line_solver.lib.thirdparty.butools.mam import QBDSolve

    down, local, up = map(np.asmatrix, blocks)
    start, ratio = QBDSolve(down, local, up, local + down)
    rest = np.eye(len(ratio)) - np.asarray(ratio)
    ahead = np.linalg.solve(rest, np.linalg.solve(rest, np.ones(len(rest))))
    return float(np.ravel(start @ ratio) @ ahead)


def _by_turns(
    ours: Callable[[], Any], theirs: Callable[[], Any], turns: int, batch: int = 1
) -> tuple[Any, str]:
    """How many times faster ours is: the median over runs in turn, which share the same noise.

    Ours is averaged over a ``batch`` of runs, so that both are timed over a like stretch.
    """

    def mean_time() -> float:
        return cpu_seconds(lambda: [ours() for _ in range(batch)], 2) / batch

    times = np.array([(mean_time(), cpu_seconds(theirs, 2)) for _ in range(turns)])
    mine, peer = np.median(times, axis=0) * 1e3
    return np.median(times[:, 1] / times[:, 0]), f"{mine:.3g} ms against {peer:.3g} ms"


def _race(name: str, blocks: QBD, target: float) -> Result:
    ours, theirs = partial(_our_mean, blocks), partial(_butools_mean, blocks)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)  # the peer uses np.matrix
        assert abs(ours() / theirs() - 1) < 1e-9
        ratio, detail = _by_turns(ours, theirs, max(4, 4000 // len(blocks[0]) - 10))
    return Result(f"{name}: times faster than BuTools", ratio, target, detail)


def _mpmath_mean(blocks: QBD, digits: int) -> Any:
    """The engine's cyclic reduction, with its early stop, on ``mpmath.matrix``."""
    with mpmath.workdps(digits + 5):
        down, local, up = (mpmath.matrix(block.astype(str).tolist()) for block in blocks)
        size = down.rows
        ones = mpmath.ones(size, 1)

        def occupation(rates: Any, slack: Any) -> Any:
            return (mpmath.diag(slack + rates * ones) - rates) ** -1

        falls, stays, rises, within = down, local, up, local
        while True:
            times = occupation(stays, falls * ones + rises * ones)
            to_down = times * falls
            returns = rises * to_down
            within += returns
            first, last = (to_down[i, :] / sum(to_down[i, :]) for i in (0, size - 1))
            if mpmath.norm(first - last, 1) ** 2 < 32 * mpmath.eps:
                break
            to_up = times * rises
            falls, stays, rises = falls * to_down, stays + returns + falls * to_up, rises * to_up
        shared = first * to_down * to_down
        within += rises * (times * (rises * ones)) * shared / sum(shared)
        ratio = up * occupation(within, down * ones)
        censored = local + down + ratio * down
        system = (censored - mpmath.diag(censored * ones)).T
        system[0, :] = ones.T
        start = mpmath.lu_solve(system, mpmath.eye(size)[:, 0]).T
        sums = (mpmath.eye(size) - ratio) ** -1
        return (start * ratio * sums * sums * ones)[0] / (start * sums * ones)[0]


def _many_digits() -> Result:
    blocks, means = _dense(20), []
    ratio, detail = _by_turns(
        lambda: means.append(_our_mean(blocks, 50)),
        lambda: means.append(_mpmath_mean(blocks, 50)),
        turns=5,
        batch=25,
    )
    with mpmath.workdps(60):
        assert abs(mpmath.mpf(means[0]) / means[-1] - 1) < 1e-48
    return Result("50 digits, 20 phases: times faster than mpmath.matrix", ratio, 25, detail)


def _levels(kind: str, levels: int) -> Callable[[], Any]:
    """From the blocks to the mean, for 10 phases on about so many levels."""

    def rule(n: int, phase: int) -> Iterator[Any]:
        yield (n, (phase + 1) % 10), 1 + phase
        if kind == "level-dependent" or n < levels - 1:
            yield (n + 1, phase), 0.5 + phase / 10
        if n > 0:
            yield (n - 1, phase), 1 if kind == "finite" else 2 * n / levels

    top = None if kind == "finite" else levels - 1
    chain = sq.Chain(rule, start=(0, 0))
    chain.generator(levels=1)  # the rule is read once, here
    return lambda: chain.solve(max_level=top).level.mean()


def _peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _scaling(kind: str) -> Iterator[Result]:
    runs = _levels(kind, 1000), _levels(kind, 10_000)
    name = f"{kind}, 10 phases: 10,000 levels over 1,000, in"
    short, long = (cpu_seconds(run, 2) for run in runs)
    yield Result(f"{name} time", long / short, 13, f"{long:.3g} s, {short:.3g} s", at_most=True)
    small, large = (_peak_bytes(run) / 1e6 for run in runs)
    yield Result(f"{name} memory", large / small, 13, f"{large:.3g} MB, {small:.3g} MB", True)


if __name__ == "__main__":
    raise SystemExit(not report(measure()))
