"""The exact engine against SymPy's own solvers, from the rule to the formula."""

import multiprocessing
import resource
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from harness import Result, cpu_seconds, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import sympy
import textbook_queues as queues
from sympy.core.cache import clear_cache
from sympy.polys.matrices import DomainMatrix

import symq as sq

PATIENCE = 120  # seconds of processor time, after which sympy.solve is stopped
ROWS_ON_TWO_PAGES = 48  # of fractions, in an article at 10 points with 1 inch margins


def unreliable_vacation() -> sq.Chain:
    names = "arrival_rate service_rate slow_rate vacation_rate success_rate failure_rate"
    symbols = sq.rates("lambda mu_b mu_v theta beta_1 beta_2")
    return sq.models.UnreliableVacation(**dict(zip(names.split(), symbols, strict=True))).chain


def chief_results() -> None:
    chain = unreliable_vacation()
    level = chain.solve().level
    _ = chain.stability, level.pgf(), level.mean(), level.var()


def solve_for_r() -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE))
    blocks = unreliable_vacation().blocks
    rate = sympy.Matrix(4, 4, lambda i, j: sympy.Symbol(f"r{i}{j}"))
    sympy.solve(list(blocks.up + rate * blocks.local + rate**2 * blocks.down), list(rate))


def mean_by_nullspace(room: int) -> Callable[[], object]:
    generator = queues.working_vacations(room).generator()

    def work() -> object:
        matrix = DomainMatrix.from_Matrix(sympy.Matrix(generator).T).to_field()
        weights, field = matrix.nullspace().to_list()[0], matrix.domain
        levels = (field.convert(state[0]) for state in generator.states)
        top = sum((n * x for n, x in zip(levels, weights, strict=True)), field.zero)
        return field.to_sympy(top / sum(weights, field.zero))

    return work


def cold(work: Callable[[], object], repeats: int = 3) -> float:
    """Seconds with SymPy's cache empty, so that no run profits from the one before."""
    times = []
    for _ in range(repeats):
        clear_cache()
        times.append(cpu_seconds(work, 1))
    return min(times)


def in_a_child(work: Callable[[], object]) -> tuple[float, float]:
    """The processor seconds and peak gigabytes of a process that does the work, or is stopped."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join()
    if child.exitcode not in (0, -signal.SIGKILL, -signal.SIGXCPU):
        raise RuntimeError(f"{work.__name__} failed with exit code {child.exitcode}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return seconds, after.ru_maxrss / 2**20


def explode() -> None:
    """Forty states, with a symbol for every rate between them."""
    chain = sq.Chain(lambda i: [(j, sq.rates(f"a{i}_{j}")) for j in range(40)], 0)
    try:
        chain.solve().level.mean()
    except sq.LimitError:
        return
    raise AssertionError("the derivation was expected to be refused")


def measure() -> Iterator[Result]:
    seconds, gigabytes = in_a_child(explode)
    yield Result("an exploding derivation: seconds until LimitError", seconds, 30, at_most=True)
    yield Result("an exploding derivation: gigabytes", gigabytes, 2, at_most=True)

    peer = cold(mean_by_nullspace(10), 1)
    for name, build, target in (
        ("M/M/1/10 with vacations", lambda: queues.working_vacations(10), 20),
        ("M/M/1/40 with vacations", lambda: queues.working_vacations(40), 1),
        ("M/M/4 with setup", lambda: queues.with_setup(4), 1),
        ("MMPP(2)/M/1 with vacations", queues.modulated_working_vacations, 1),
    ):
        ours = cold(lambda build=build: build().solve().level.mean())
        detail = f"{ours:.3f} s against {peer:.2f} s"
        yield Result(f"mean of {name}, against nullspace at K = 10", peer / ours, target, detail)
        if "/1/" not in name:
            text = sq.latex(build().solve().level.mean())
            rows, detail = text.count("\\\\") + 1, f"{len(text):,} characters"
            yield Result(f"mean of {name}: rows of LaTeX", rows, ROWS_ON_TWO_PAGES, detail, True)

    ours, (peer, _) = cold(chief_results), in_a_child(solve_for_r)
    detail = f"{ours:.3f} s against {peer:.0f} s" + " (stopped)" * (peer > 0.9 * PATIENCE)
    yield Result("UnreliableVacation, against sympy.solve for R", peer / ours, 200, detail)


if __name__ == "__main__":
    report(measure())
