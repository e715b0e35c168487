"""Measures as formulas of the parameters, and the points at which those may be trusted."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from symq.chains.chain import Chain
from symq.chains.undecided import Undecided
from symq.errors import SymqError
from symq.inputs.numbers import to_exact
from symq.inputs.provisos import provided, split
from symq.inputs.symbols import ProbabilitySymbol
from symq.inputs.values import match_values
from symq.numerics.evaluation.lambdify import lambdify
from symq.runtime.cautions import collected_warnings
from symq.runtime.effort import Budget
from symq.runtime.working import released
from symq.studies.points import MeasureFunction, tests_symbols, with_values
from symq.studies.subject import ByName, Solvable, StudyPoint, Subject, positive_weights

__all__ = ["Columns", "Formulas", "agree", "derive", "rows"]

_AGREEMENT = 1e-8
_MOST_CORNERS = 256

Columns = Mapping[sympy.Symbol, np.ndarray]


class Formulas:
    """The formula of each measure that has one, keyed by its place among the measures.

    Columns of values come in the order of the ``free`` parameters.
    """

    def __init__(
        self, model: Solvable, free: Sequence[sympy.Symbol], exprs: Mapping[int, sympy.Expr]
    ) -> None:
        self.exprs = exprs
        self._model = model
        self._is_probability = ByName(
            (x, isinstance(x, ProbabilitySymbol)) for x in model.parameters
        )
        self._stable = lambdify(free, 1, model.stability)
        self._positive = lambdify(free, 1, positive_weights(model))
        self._functions = {at: lambdify(free, expr) for at, expr in exprs.items()}

    def partition(self, columns: Columns) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the stable and of the unstable points, among those that are covered."""
        covered = np.flatnonzero(self._covered(columns))
        stable = self._stable(*rows(columns, covered).values()) == 1
        return covered[stable], covered[~stable]

    def _covered(self, columns: Columns) -> np.ndarray:
        """Where the model is the one that was solved: valid, and with no transition gone."""
        covered = np.ones(len(next(iter(columns.values()))), dtype=bool)
        for symbol, column in columns.items():
            highest = 1 if self._is_probability[symbol] else np.inf
            covered &= (column.astype(float) > 0) & (column.astype(float) < highest)
        covered[covered] = self._positive(*rows(columns, covered).values()) == 1
        # A model may put constraints on its arguments that its chain doesn't show. They are linear,
        # so they hold throughout a box if they hold at its corners.
        if covered.any() and not self._accepts_corners(rows(columns, covered)):
            for row in np.flatnonzero(covered):
                covered[row] = self._accepts({x: columns[x][row] for x in columns})
        return covered

    def values(self, at: int, columns: Columns) -> np.ndarray:
        """A measure at covered, stable points; NaN where the formula has no real value."""
        try:
            values = self._functions[at](*columns.values())
        except SymqError:
            return np.full(len(next(iter(columns.values()))), np.nan)
        return np.where(values.imag == 0, values.real, np.nan)

    def _accepts_corners(self, columns: Columns) -> bool:
        if isinstance(self._model, Chain):
            return True
        ends = [{column.min(), column.max()} for column in columns.values()]
        corners = (dict(zip(columns, x, strict=True)) for x in itertools.product(*ends))
        count = len(next(iter(columns.values())))
        few = math.prod(map(len, ends)) <= min(count, _MOST_CORNERS)
        return few and all(map(self._accepts, corners))

    def _accepts(self, point: StudyPoint) -> bool:
        try:
            self._model.subs(point)
        except SymqError:
            return False
        return True


def derive(
    subject: Subject,
    fixed: StudyPoint,
    free: Sequence[sympy.Symbol],
    measures: Sequence[MeasureFunction],
    steps: float,
) -> Formulas | None:
    """The formulas in the ``free`` parameters, if any is found within so many steps."""
    exprs = {}
    # Whatever fails here fails again point by point, where it is reported.
    with collected_warnings() as caught, Budget(steps).in_force():
        try:
            model = subject.subs(fixed)
            match_values(dict.fromkeys(free), model.parameters)  # which refuses an unknown one
            if isinstance(model.stability, Undecided):
                return None
            solution = model.solve(exact=True)
            for at, measure in enumerate(measures):
                if (expr := _formula(model, solution, measure)) is not None:
                    exprs[at] = expr
            return Formulas(model, free, exprs) if exprs and not caught else None
        except Exception:
            return None


def agree(formula: float, solved: object) -> bool:
    return isinstance(solved, float) and math.isclose(formula, solved, rel_tol=_AGREEMENT)


def rows(columns: Columns, chosen: np.ndarray) -> Columns:
    return {symbol: column[chosen] for symbol, column in columns.items()}


def _formula(model: Solvable, solution: object, measure: MeasureFunction) -> sympy.Expr | None:
    try:
        with released():
            result = measure(solution)
        if not isinstance(result, sympy.Expr) or tests_symbols(measure, solution):
            return None
        expr = with_values(provided(to_exact(result), split(result)[1]), model)
        lambdify(model.parameters, expr)  # which refuses a symbol that is no parameter
    except Exception:
        return None
    return expr
