"""A model's measures over a grid of values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.frames import as_dict
from symq.inputs.numbers import to_exact
from symq.runtime.cautions import warn
from symq.runtime.effort import spent
from symq.runtime.working import exclusive
from symq.studies.formulas import Columns, Formulas, agree, derive, rows
from symq.studies.points import MeasureFunction, Outcome, outcome_at
from symq.studies.subject import (
    ByName,
    ModelFamily,
    Solvable,
    StudyPoint,
    Subject,
    label_of,
    named_functions,
    varied,
    written,
)
from symq.studies.table import Table
from symq.studies.workers import Progress, as_executor, outcomes

__all__ = ["sweep"]

MAX_POINTS = 10_000_000
_FEWEST_FOR_A_FORMULA = 24  # points
_LEAST_STEPS = 250_000  # that a derivation is given
_FIRST_BATCH = 16
_BATCH_STEPS = 500_000


@exclusive
def sweep(
    model: Subject | Callable[..., Solvable],
    grid: object,
    measures: Mapping[Any, MeasureFunction],
    executor: object = None,
) -> Table:
    """The measures at all combinations of the grid's values, the last parameter varying fastest.

    ``grid`` maps each parameter to its values, and ``measures`` maps names to functions of the
    solution. The result is a dict of columns, which ``pandas.DataFrame`` takes and which has a
    method ``plot``. Points that are unstable or fail give NaN, and one warning in all.

    In place of the model, a function may build it from those entries of the grid that have the
    names of its arguments. That varies what can't be a symbol: a threshold, a policy or a law.

    A formula is derived once where that is cheaper than solving at each point. The points that
    remain go to ``executor``, which is any ``concurrent.futures`` executor or a Dask client.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> queue = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu)], start=0)
    >>> sq.sweep(queue, {lam: [1, 2], mu: [3, 6]}, {"L": lambda sol: sol.level.mean()})
    lambda  mu    L
         1   3  0.5
         1   6  0.2
         2   3    2
         2   6  0.5
    """
    subject, given = varied(model, grid, "grid")
    passed = subject.arguments if isinstance(subject, ModelFamily) else {}
    axes = {x: _axis(x, values, x in passed) for x, values in given.items()}
    functions = named_functions(measures, "lambda sol: sol.level.mean()")
    names = [str(label_of(key)) for key in as_dict(grid)]
    if taken := [name for name in functions if name in ByName.fromkeys(names)]:
        raise ModelError(f"The measure {taken[0]!r} has the name of a parameter. Rename it.")
    if (size := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise LimitError(
            f"The grid has {size:,} points, past the limit of {MAX_POINTS:,}. Thin it out, or "
            "evaluate a formula with sq.lambdify."
        )
    pool = as_executor(executor)
    with closing(Progress(size)) as progress:
        run = _Run(subject, axes, list(functions.values()), progress)
        free = [x for x, axis in axes.items() if len(axis) > 1 and x not in passed]
        run.by_formula(free)
        if any(x.is_integer for x in free):  # most formulas need the counts as numbers
            run.by_formula([x for x in free if not x.is_integer])
        run.point_by_point(pool)
    if complaint := run.complaint():
        warn(complaint)
    inputs = (x.astype(float) if _is_exact(x) else x for x in run.columns.values())
    columns = zip([*names, *functions], [*inputs, *run.results], strict=True)
    return Table(columns, dict(zip(names, map(len, axes.values()), strict=True)))


def _is_exact(column: np.ndarray) -> bool:
    return column.dtype == object and all(
        isinstance(x, Fraction | sympy.Expr) and not getattr(x, "free_symbols", ()) for x in column
    )


def _axis(symbol: sympy.Symbol, given: Any, as_given: bool) -> np.ndarray:
    """A parameter's values as integers or doubles, or as exact numbers where those would round."""
    if isinstance(given, range) and len(given) > MAX_POINTS:
        raise LimitError(f"{symbol} has more than {MAX_POINTS:,} values. Thin them out.")
    many = isinstance(given, Iterable) and not isinstance(given, str | Mapping | np.ndarray)
    entries = list(itertools.islice(given, MAX_POINTS + 1)) if many else given
    if as_given and not isinstance(given, np.ndarray):
        entries = entries if many else [entries]
        if {type(entry) for entry in entries} not in ({int}, {float}):
            return np.fromiter(entries, dtype=object)
    try:
        values = np.atleast_1d(entries)
    except ValueError:
        values = np.empty((0, 0))
    if values.ndim != 1:
        raise ModelError(
            f"The values of {symbol} must be one flat list. The sweep forms all combinations "
            "itself, so it needs no meshgrid."
        )
    if values.dtype.kind == "f" and values.itemsize < 8:
        values = values.astype(str).astype(float)  # a float means its shortest decimal text
    elif values.dtype.kind not in "if" and not as_given:
        exact = [to_exact(value, f"A value of {symbol}") for value in values.tolist()]
        if odd := [value for value in exact if not (value.is_number and value.is_real)]:
            raise ModelError(f"The values of {symbol} must be real numbers, not {odd[0]}.")
        values = np.array(exact, dtype=object)
    is_count = symbol.is_integer and not as_given
    whole = is_count and all(abs(x) < 2**53 and x == int(x) for x in values.tolist())
    return values.astype(int) if whole else values


class _Run:
    """The columns of one sweep, as they are filled. A cell is open until it has its value."""

    def __init__(
        self, model: Subject, axes: Columns, measures: list[MeasureFunction], progress: Progress
    ) -> None:
        self._model, self._axes, self._measures, self._progress = model, axes, measures, progress
        grids = np.meshgrid(*axes.values(), indexing="ij")
        self.columns = {symbol: grid.ravel() for symbol, grid in zip(axes, grids, strict=True)}
        self._size = grids[0].size
        self.results = [np.full(self._size, np.nan) for _ in measures]
        self._open = np.ones((self._size, len(measures)), dtype=bool)
        self._unstable = np.zeros(self._size, dtype=bool)
        self._errors: dict[int, str] = {}
        self._warnings: dict[int, str] = {}

    def by_formula(self, free: Sequence[sympy.Symbol]) -> None:
        """One derivation for each combination of the parameters that are not ``free``."""
        places = np.arange(self._size).reshape([len(axis) for axis in self._axes.values()])
        width = math.prod(len(self._axes[x]) for x in free)
        if width < _FEWEST_FOR_A_FORMULA:
            return
        order = sorted(range(places.ndim), key=lambda axis: list(self._axes)[axis] in free)
        for every in places.transpose(order).reshape(-1, width):
            group = every[self._open[every].any(axis=1)]
            if len(group) < _FEWEST_FOR_A_FORMULA:
                continue
            fixed = {x: value for x, value in self._point(group[0]).items() if x not in free}
            steps = self._steps_a_point(group)
            allowed = max(_LEAST_STEPS, steps * len(group) / 2)
            if formulas := derive(self._model, fixed, free, self._measures, allowed):
                self._fill(formulas, group, {x: self.columns[x] for x in free}, steps)

    def point_by_point(self, executor: Executor | None) -> None:
        left = np.flatnonzero(self._open.any(axis=1))
        kinds, kind_of = np.unique(self._open[left], axis=0, return_inverse=True)
        for kind, is_open in enumerate(kinds):
            wanted, places = np.flatnonzero(is_open), left[kind_of.ravel() == kind]
            measures = [self._measures[at] for at in wanted]
            points = [self._point(row) for row in places]
            for place, outcome in outcomes(self._model, measures, points, executor):
                self._record(places[place], wanted, outcome)

    def complaint(self) -> str:
        sentences = []
        for found, what in (
            (dict.fromkeys(np.flatnonzero(self._unstable)[:1], ""), "are unstable and give NaN"),
            (self._errors, "failed and give NaN"),
            (self._warnings, "drew a warning"),
        ):
            if found:
                first = min(found)
                count = len(found) if found[first] else self._unstable.sum()
                cause = f" ({found[first]})" if found[first] else ""
                sentences.append(
                    f"{count:,} of {self._size:,} points {what}, the first at "
                    f"{written(self._point(first))}{cause}."
                )
        return " ".join(sentences)

    def _point(self, row: int) -> StudyPoint:
        return {symbol: column.item(row) for symbol, column in self.columns.items()}

    def _solve(self, row: int) -> Outcome:
        outcome = outcome_at(self._model, self._measures, self._point(row))
        self._record(row, range(len(self._measures)), outcome)
        return outcome

    def _steps_a_point(self, group: np.ndarray) -> float:
        for row in group[[len(group) // 3, 0, -1]]:
            start = spent()
            if self._solve(row).solved:
                break
        return spent() - start

    def _fill(self, formulas: Formulas, group: np.ndarray, free: Columns, steps: float) -> None:
        """Enter the formulas' values wherever they hold, if the solver bears them out."""
        inside, outside = (group[part] for part in formulas.partition(rows(free, group)))
        witnesses = np.unique(inside[[0, len(inside) // 2, -1]]) if len(inside) else inside
        solved = [self._solve(row).values for row in witnesses]
        if len(outside) and not self._solve(outside[0]).unstable:
            return
        self._unstable[outside] = True
        self._close(outside, slice(None))
        for at in formulas.exprs:
            pairs = zip(formulas.values(at, rows(free, witnesses)), solved, strict=True)
            if all(agree(value, values[at]) for value, values in pairs):
                self._fill_column(formulas, at, inside[self._open[inside, at]], free, steps)

    def _fill_column(
        self, formulas: Formulas, at: int, places: np.ndarray, free: Columns, steps: float
    ) -> None:
        count = _FIRST_BATCH
        while len(places):
            batch, places = places[:count], places[count:]
            start = spent()
            values = formulas.values(at, rows(free, batch))
            each = max(spent() - start, 1) / count
            found = np.isfinite(values)
            self.results[at][batch[found]] = values[found]
            self._close(batch[found], at)
            if each > 2 * steps:  # a long formula that cancels is slower than the solver
                return
            count = max(_FIRST_BATCH, min(32 * count, int(_BATCH_STEPS / each)))

    def _close(
        self, places: int | np.ndarray, measures: int | slice | Sequence[int] | np.ndarray
    ) -> None:
        before = self._open[places].any(axis=-1).sum()
        self._open[places, measures] = False
        self._progress.advance(int(before - self._open[places].any(axis=-1).sum()))

    def _record(self, row: int, wanted: Sequence[int] | np.ndarray, outcome: Outcome) -> None:
        for at, value in zip(wanted, outcome.values, strict=True):
            if not isinstance(value, float):
                self.results[at] = self.results[at].astype(object, copy=False)
            self.results[at][row] = value
        self._unstable[row] |= outcome.unstable
        if outcome.error:
            self._errors[row] = outcome.error
        if outcome.warnings:
            self._warnings[row] = outcome.warnings[0]
        self._close(row, wanted)
