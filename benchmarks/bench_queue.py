"""MAP/PH/1 with `Queue`, from matrices to the mean size and sojourn time, beside BuTools."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from harness import Result, cpu_seconds, report  # isort: skip

import numpy as np

import symq as sq

LOAD = 0.9


def _inputs(order: int, seed: int) -> tuple[Any, Any, Any, Any]:
    """D0, D1, alpha and T, all of them dense, and so the hardest for a rule."""
    generator = np.random.default_rng(seed)
    silent, arriving, moves = generator.random((3, order, order))
    alpha, exits = generator.dirichlet(np.ones(order)), generator.random(order) * order
    silent -= np.diag(silent.sum(axis=1) + arriving.sum(axis=1))
    moves -= np.diag(moves.sum(axis=1) + exits)
    scale = LOAD / sq.MAP(silent, arriving).rate / sq.PhaseType(alpha, moves).mean()
    return silent * scale, arriving * scale, alpha, moves


def _ours(silent: Any, arriving: Any, alpha: Any, moves: Any) -> list[float]:
    model = sq.models.Queue(arrivals=sq.MAP(silent, arriving), service=sq.PhaseType(alpha, moves))
    solution = model.solve()
    return [solution.system_size.mean(), solution.sojourn_time.mean()]


def _theirs(silent: Any, arriving: Any, alpha: Any, moves: Any) -> list[float]:
    from line_solver.lib.thirdparty.butools.queues import MAPMAP1

    matrices = map(np.matrix, (silent, arriving, moves, np.outer(-moves.sum(axis=1), alpha)))
    return [float(np.ravel(x)[0]) for x in MAPMAP1(*matrices, "ncMoms", 1, "stMoms", 1)]


def measure() -> Iterator[Result]:
    for order, runs in ((10, 21), (20, 5)):
        first, *others = (_inputs(order, seed) for seed in range(runs + 1))
        assert np.allclose(_ours(*first), _theirs(*first), rtol=1e-9, atol=0)
        # Each run has rates of its own, so that nothing is remembered from the one before.
        times = np.array(
            [[cpu_seconds(partial(solve, *x), 1) for solve in (_ours, _theirs)] for x in others]
        )
        ours, theirs = np.median(times, axis=0) * 1e3
        name = f"MAP/PH/1, {order} by {order} phases: times faster than BuTools"
        ratio = float(np.median(times[:, 1] / times[:, 0]))
        yield Result(name, ratio, 1, f"{ours:.3g} ms against {theirs:.3g} ms")


if __name__ == "__main__":
    raise SystemExit(not report(measure()))
