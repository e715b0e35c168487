"""Many points, one after the other or on an executor, with a progress bar."""

import math
import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from symq.errors import ModelError
from symq.runtime.working import released
from symq.studies.points import MeasureFunction, Outcome, outcome_at
from symq.studies.subject import StudyPoint, Subject

__all__ = ["Progress", "as_executor", "outcomes"]

QUIET_SECONDS = 2.0
_TASKS = 256
_LARGEST_TASK = 200  # points
_MOST_PENDING = 2048  # tasks

_Job = tuple[Subject, Sequence[MeasureFunction]] | bytes
"""A model and its measures: as they are for threads, and pickled for other workers."""
_Done = list[Outcome] | bytes


class Progress:
    """A bar on the standard error, which appears only once a run has proved long."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._done = 0
        self._start = time.monotonic()
        self._bar: Any = None

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._done < self._total and time.monotonic() - self._start >= QUIET_SECONDS:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, desc="sweep", unit="point")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def as_executor(executor: Any) -> Executor | None:
    """An executor, also from a Dask client."""
    if hasattr(executor, "get_executor") and not isinstance(executor, type):
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ModelError(
            f"executor must be a concurrent.futures executor, not {executor!r}. "
            "Try `with ProcessPoolExecutor() as executor:`."
        )
    return executor


def outcomes(
    model: Subject,
    measures: Sequence[MeasureFunction],
    points: Sequence[StudyPoint],
    executor: Executor | None,
) -> Iterator[tuple[int, Outcome]]:
    """The place and the outcome of each point, in the order in which they are done."""
    if executor is None or not points:
        yield from enumerate(outcome_at(model, measures, point) for point in points)
        return
    job: _Job = (
        (model, measures) if isinstance(executor, ThreadPoolExecutor) else _packed(model, measures)
    )
    size = min(math.ceil(len(points) / _TASKS), _LARGEST_TASK)
    waiting = [range(len(points))[at : at + size] for at in range(0, len(points), size)][::-1]
    pending: dict[Future[_Done], range] = {}
    started = False
    try:
        while waiting or pending:
            while waiting and len(pending) < _MOST_PENDING:
                places = waiting.pop()
                try:
                    with released():  # a bounded pool waits here for its workers
                        future = executor.submit(_work, job, [points[at] for at in places])
                except RuntimeError as error:  # the pool is broken or shut down
                    if not started:
                        raise
                    future = Future()
                    future.set_exception(error)
                pending[future], started = places, True
            with released():
                done = wait(pending, return_when=FIRST_COMPLETED).done
            for future in done:
                places = pending.pop(future)
                yield from zip(places, _received(future, len(places), len(measures)), strict=True)
    finally:
        for future in pending:
            future.cancel()


def _packed(model: Subject, measures: Sequence[MeasureFunction]) -> bytes:
    """Plain pickle refuses lambdas, and functions that a worker can't import."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((model, measures)))
    except Exception as error:
        raise ModelError(
            f"The rule or a measure can't be sent to the executor: {error}. Keep open files, "
            "locks and the like out of them, or sweep without an executor."
        ) from error


def _work(job: _Job, points: Sequence[StudyPoint]) -> _Done:
    import cloudpickle

    model, measures = pickle.loads(job) if isinstance(job, bytes) else job
    done = [outcome_at(model, measures, point) for point in points]
    return cloudpickle.dumps(done) if isinstance(job, bytes) else done


def _received(future: Future[_Done], count: int, width: int) -> list[Outcome]:
    try:
        done = future.result()
        return list(pickle.loads(done) if isinstance(done, bytes) else done)
    except Exception as error:
        return [Outcome([math.nan] * width).fail(error) for _ in range(count)]
