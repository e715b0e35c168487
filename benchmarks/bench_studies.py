"""`lambdify` beside SymPy's, and a sweep by formula beside one that solves at each point."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from harness import Result, cpu_seconds, report  # isort: skip

import numpy as np
import sympy

import symq as sq

RANGES = {
    "arrival_rate": (0.1, 1),
    "service_rate": (5, 8),
    "slow_rate": (1, 3),
    "vacation_rate": (0.5, 2),
    "success_rate": (6, 9),
    "failure_rate": (1, 3),
}
SYMBOLS = sq.rates("lambda mu omega theta beta_1 beta_2")
SOLVED_POINTS = 200  # of the 10,000, to time the solver by


def _model() -> Any:
    return sq.models.UnreliableVacation(**dict(zip(RANGES, SYMBOLS, strict=True)))


def _mean(solution: Any) -> Any:
    return solution.system_size.mean()


def _lambdify() -> Iterator[Result]:
    mean = _mean(_model().solve())
    ours = sq.lambdify(SYMBOLS, mean)
    theirs = sympy.lambdify(SYMBOLS, sq.expand_names(mean), cse=True)
    generator = np.random.default_rng(0)
    every = [generator.uniform(*ends, 10**6) for ends in RANGES.values()]
    for name, points in (("six rates", every), ("one rate", [every[0], 6.0, 2.0, 1.0, 7.0, 2.0])):
        assert np.allclose(ours(*points), theirs(*points), rtol=1e-9, atol=0)
        own, peer = (cpu_seconds(lambda f=f, x=points: f(*x), 7) for f in (ours, theirs))
        title = f"lambdify, a million values of {name}: time over SymPy's"
        yield Result(title, own / peer, 3, f"{own * 1e3:.0f} ms", at_most=True)


def _beside_load_one() -> Result:
    lam, room = sq.rates("lambda"), sq.integers("K")
    mean = _mean(sq.models.Queue(arrivals=lam, service=1, capacity=room).solve())
    loads = np.concatenate([[1], *(1 + side * np.logspace(-15, -1, 29) for side in (1, -1))])
    weights = [[Fraction(str(load)) ** n for n in range(11)] for load in loads]
    right = np.array([float(sum(n * x for n, x in enumerate(row)) / sum(row)) for row in weights])
    with np.errstate(all="ignore"):
        own, peer = (
            np.max(abs(function(loads, 10) / right - 1))
            for function in (
                sq.lambdify([lam, room], mean),
                sympy.lambdify([lam, room], sq.expand_names(mean), cse=True),
            )
        )
    title = "lambdify, M/M/1/K beside load 1: worst relative error"
    return Result(title, own, 1e-11, f"SymPy's is {peer:.2g}", at_most=True)


def _sweep() -> Result:
    lam, mu, omega, theta, success, failure = SYMBOLS
    model = _model().subs({mu: 6, omega: 2, success: 7, failure: 2})
    grid = {lam: np.linspace(0.1, 2, 100), theta: np.linspace(0.5, 2, 100)}
    table = sq.sweep(model, grid, {"L": _mean})
    rows = np.random.default_rng(0).choice(10_000, SOLVED_POINTS, replace=False)
    points = [{x: table[x][row] for x in grid} for row in rows]

    def solved() -> list[float]:
        return [_mean(model.subs(point).solve()) for point in points]

    def swept() -> None:
        sympy.core.cache.clear_cache()  # so that the derivation is paid for in full
        sq.sweep(model, grid, {"L": _mean})

    assert np.allclose(table["L"][rows], solved(), rtol=1e-9, atol=0)
    own, peer = cpu_seconds(swept), cpu_seconds(solved, 1) * 10_000 / SOLVED_POINTS
    title = "sweep of 10,000 points: times faster than point by point"
    return Result(title, peer / own, 100, f"{own:.2f} s against {peer:.0f} s")


def measure() -> Iterator[Result]:
    yield from _lambdify()
    yield _beside_load_one()
    yield _sweep()


if __name__ == "__main__":
    raise SystemExit(not report(measure()))
