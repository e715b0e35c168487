"""No outcome depends on the speed of the machine."""

import itertools
import re
import time
from pathlib import Path

import pytest
import textbook_queues as queues

import symq as sq
from symq.runtime.effort import Budget, spend, spent

lam, mu = sq.rates("lambda mu")


def outcomes():
    model = sq.models.Queue(arrivals=lam, service=mu)
    mean = lambda solution: solution.system_size.mean()  # noqa: E731
    return (
        queues.with_setup(3).solve().level.var(),
        sq.check(lam / (mu - lam), model, mean).holds,
        str(sq.check(lam / mu, model, mean)),
        str(sq.sweep(model, {lam: [x / 40 for x in range(1, 30)], mu: 1}, {"mean": mean})),
    )


def test_a_machine_that_seems_very_slow_gives_the_same(monkeypatch):
    usual, hours = outcomes(), itertools.count(step=3600.0)
    for clock in ("process_time", "perf_counter", "monotonic", "thread_time"):
        monkeypatch.setattr(time, clock, lambda: next(hours))
    assert outcomes() == usual


def test_only_progress_and_reports_read_a_clock():
    root = Path(sq.__file__).parent
    reads = re.compile(r"^\s*(import|from) (time|timeit|datetime|signal)\b", re.MULTILINE)
    found = {
        x.relative_to(root).as_posix() for x in root.rglob("*.py") if reads.search(x.read_text())
    }
    assert found <= {"studies/workers.py", "publish/document.py"}


def test_a_derivation_stops_at_its_budget():
    start = spent()
    queues.with_setup(4).solve().level.var()
    needed = spent() - start
    with Budget(needed / 20).in_force(), pytest.raises(sq.LimitError, match="steps"):
        queues.with_setup(4).solve().level.var()


def test_an_outer_budget_limits_the_inner_ones():
    with Budget(10).in_force():
        inner = Budget(1000)
        spend(11)
        assert inner.is_used_up
    assert not inner.is_used_up
