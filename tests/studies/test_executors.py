"""Sweeps on threads, on processes, and on a Dask cluster that lives on the loopback interface."""

import math
import os
import subprocess
import sys
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import symq as sq

lam = sq.rates("lambda")
LOADS = [0.5, 1, 3, -1]

# As in a notebook: a new process can import nothing of this.
NOTEBOOK = """
import multiprocessing, os
from concurrent.futures import ProcessPoolExecutor
import symq as sq

lam, speed = sq.rates("lambda"), 2
def rule(n):
    return [(n + 1, lam), (n - 1, service(n))]
def service(n):
    return speed * min(n, 1)
queue = sq.Chain(rule, start=0)
speed = 100
measures = {"L": lambda sol: sol.level.mean(), "process": lambda sol: os.getpid()}
with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    table = sq.sweep(queue, {lam: [1, 1.5]}, measures, pool)
print(*table["L"].round(9), os.getpid() in table["process"])
"""


def sweep_a_local_rule(executor):
    """The processes that did the work, once the results are seen to be right."""
    speed = 2

    def rule(n):
        return [(n + 1, lam), (n - 1, speed * min(n, 1))]

    queue = sq.Chain(rule, start=0)
    speed = 100  # the chain keeps the value that it was built with
    measures = {"L": lambda sol: sol.level.mean(), "process": lambda sol: os.getpid()}
    with pytest.warns(sq.SymqWarning, match="1 of 4 .* unstable.* 1 of 4 .* negative") as caught:
        table = sq.sweep(queue, {lam: LOADS}, measures, executor)
    assert sum(warning.category is sq.SymqWarning for warning in caught) == 1
    assert table["L"] == pytest.approx([1 / 3, 1, math.nan, math.nan], rel=1e-10, nan_ok=True)
    return set(table["process"][:2])


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        assert sweep_a_local_rule(pool) == {os.getpid()}


def test_a_process_pool():
    with ProcessPoolExecutor(2) as pool:
        assert os.getpid() not in sweep_a_local_rule(pool)
        grid = {"arrivals": [0.5], "service": [sq.Erlang(2, 2), sq.Deterministic(1)]}
        table = sq.sweep(sq.models.Queue, grid, {"L": lambda sol: sol.system_size.mean()}, pool)
    assert table["L"] == pytest.approx([0.875, 0.75], rel=1e-10)


def test_a_rule_from_a_notebook():
    run = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True)
    assert run.stdout.split() == ["1.0", "3.0", "False"], run.stderr


def test_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            host="127.0.0.1",
            protocol="tcp",
            dashboard_address=None,
            n_workers=1,
            threads_per_worker=2,
            local_directory=str(tmp_path),
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        for executor in (client.get_executor(), client):
            assert os.getpid() not in sweep_a_local_rule(executor)


def test_a_pool_that_breaks_keeps_what_was_done():
    class Breaking:
        tasks = 0

        def submit(self, work, *arguments):
            self.tasks += 1
            if self.tasks > 1:
                raise RuntimeError("a worker died")
            future = Future()
            future.set_result(work(*arguments))
            return future

    model = sq.models.Queue(arrivals=lam, service=2)
    with pytest.warns(sq.SymqWarning, match="2 of 3 points failed.*a worker died"):
        table = sq.sweep(model, {lam: [1, 1, 1]}, {"L": lambda s: s.system_size.mean()}, Breaking())
    assert table["L"] == pytest.approx([1, math.nan, math.nan], nan_ok=True)


def test_what_cannot_be_sent_is_named():
    lock = threading.Lock()
    model = sq.models.Queue(arrivals=lam, service=2)
    with ProcessPoolExecutor(1) as pool, pytest.raises(sq.ModelError, match=r"sent.*lock"):
        sq.sweep(model, {lam: [1]}, {"L": lambda sol: lock.locked()}, pool)
