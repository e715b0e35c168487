"""How long a counted step takes, over kinds of work. The limits in steps suppose a microsecond."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from harness import Result, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import textbook_queues as queues

import symq as sq
from symq.runtime.effort import spent

lam, mu, nu = sq.rates("lambda mu nu")


def dense(size: int, rate: Callable[[int, int], object]) -> Callable[[], object]:
    def rule(i: int) -> list[tuple[int, object]]:
        return [(j, rate(i, j)) for j in range(size)]

    return lambda: sq.Chain(rule, 0).solve().level.var()


def grid(size: int, rates: tuple[object, object, object]) -> sq.Chain:
    def tandem(a: int, b: int) -> Iterator[tuple[tuple[int, int], object]]:
        yield (min(a + 1, size), b), rates[0]
        if a > 0 and b < size:
            yield (a - 1, b + 1), rates[1]
        yield (a, max(b - 1, 0)), rates[2]

    return sq.Chain(tandem, (0, 0))


def mean(solution: sq.Chain) -> object:
    return solution.level.mean()


def retrials(n: int, busy: int) -> list[tuple[tuple[int, int], object]]:
    return [((n + busy, 1), lam), ((n, 0), mu) if busy else ((n - 1, 1), n * nu)]


WORK: dict[str, Callable[[], object]] = {
    "40 states, a symbol for each rate": dense(40, lambda i, j: sq.rates(f"a{i}_{j}")),
    "60 states, 3 symbols": dense(60, lambda i, j: (lam, mu, nu)[i * j % 3] + (i + 2 * j) % 5),
    "200 states, fractions": dense(200, lambda i, j: Fraction(1 + i * j % 97, 1 + (i + j) % 89)),
    "a grid in 3 symbols": lambda: mean(grid(25, (lam, mu, nu)).solve()),
    "a grid in fractions": lambda: mean(grid(40, (Fraction(7, 9), Fraction(11, 10), 1)).solve()),
    "M/M/12 with setup": lambda: queues.with_setup(12).solve().level.var(),
    "M/E_12/1, a passage": lambda: queues.erlang_service(12).passage_time((3, 0), is_empty).var(),
    "a high moment": lambda: queues.modulated_working_vacations().solve().level.moment(12),
    "a grid in 40 digits": lambda: mean(grid(30, (1, 2, 3)).solve(digits=40)),
    "a grid in doubles": lambda: mean(grid(150, (1, 2, 3)).solve()),
    "a check by formula": lambda: sq.check(lam, queues.with_setup(4), mean),
    "a check in numbers": lambda: sq.check(
        lam * (lam + nu) / (nu * (mu - lam)) * lam / mu, sq.Chain(retrials, (0, 0)), mean
    ),
}


def is_empty(n: int, *_: object) -> bool:
    return n == 0


def measure() -> Iterator[Result]:
    for name, work in WORK.items():
        start, steps = time.process_time(), spent()
        with suppress(sq.LimitError):
            work()
        seconds, steps = time.process_time() - start, spent() - steps
        detail = f"{steps:,.0f} steps in {seconds:.1f} s"
        yield Result(f"{name}: microseconds a step", 1e6 * seconds / steps, 2, detail, True)


if __name__ == "__main__":
    report(measure())
