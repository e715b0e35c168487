"""A cost as a function of some real parameters. It is infinite outside the stable region."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import sympy

from symq.errors import ModelError, SymqError
from symq.inputs.numbers import to_exact
from symq.inputs.values import Substitution, match_values
from symq.numerics.evaluation.evaluate import value_at
from symq.studies.formulas import Formulas, agree, derive, rows
from symq.studies.points import MeasureFunction, Outcome, outcome_at
from symq.studies.subject import StudyPoint, Subject, written

__all__ = ["Objective", "Tally"]

_STEPS = 2_000_000  # that a derivation is given
_STEP = 1e-5  # of a central difference, relative
_EXACT_STEP = sympy.Rational(1, 10**30)  # of a formula's forward difference, and so its error
_EXACT_DIGITS = 60
_NEAR_UNSTABLE = 1e-6


@dataclass
class Tally:
    """Whether a search has met stable and unstable points, and what went wrong in it."""

    stable: bool = False
    unstable: bool = False
    errors: list[str] = field(default_factory=list)
    """All errors, those at stable points first."""
    gaps: list[str] = field(default_factory=list)
    """The errors at points that may be stable."""
    warnings: list[str] = field(default_factory=list)

    def count(self, outcome: Outcome, point: StudyPoint) -> None:
        self.stable |= outcome.solved
        self.unstable |= outcome.unstable
        self.warnings += outcome.warnings[:1]
        if outcome.error:
            error = f"At {written(point)} it failed with {outcome.error}"
            self.errors.insert(0 if outcome.solved else len(self.errors), error)
            invalid = not outcome.solved and outcome.error.startswith(ModelError.__name__)
            # A bound of 0 is often there only to say that a rate is positive.
            if not invalid and 0 not in point.values():
                self.gaps.append(error)

    def doubts(self) -> list[str]:
        gaps = [f"The search left out points where the cost had no value. {x}" for x in self.gaps]
        return gaps[:1] + self.warnings[:1]


class Objective:
    """The cost by its formula where that holds, and else by solving the model at the point."""

    def __init__(
        self,
        model: Subject,
        cost: MeasureFunction,
        fixed: StudyPoint,
        free: Sequence[sympy.Symbol],
        tally: Tally,
    ) -> None:
        self._model, self._cost, self._tally = model, cost, tally
        self._fixed, self._free = fixed, free
        self._outcomes: dict[bytes, Outcome] = {}
        self.formulas: Formulas | None = None

    def derive(self) -> None:
        self.formulas = derive(self._model, self._fixed, self._free, [self._cost], _STEPS)

    def point(self, x: np.ndarray) -> StudyPoint:
        return {**self._fixed, **dict(zip(self._free, x.tolist(), strict=True))}

    def __call__(self, x: np.ndarray) -> float:
        return float(self.values(x[None])[0])

    def values(self, points: np.ndarray) -> np.ndarray:
        """The cost at each row."""
        values = np.full(len(points), np.nan)
        if self.formulas is not None:
            columns = dict(zip(self._free, points.T, strict=True))
            stable, unstable = self.formulas.partition(columns)
            values[unstable] = math.inf
            values[stable] = self.formulas.values(0, rows(columns, stable))
            self._tally.unstable |= bool(len(unstable))
        for row in np.flatnonzero(np.isnan(values)):
            values[row] = self.solved(points[row])
        return values

    def solved(self, x: np.ndarray) -> float:
        value = self._outcome(x).values[0]
        if not isinstance(value, float):
            raise ModelError(
                f"The cost must be one real number, but at {written(self.point(x))} it is "
                f"{value!r}. Take the mean of a law, and give a value to every other symbol."
            )
        return math.inf if math.isnan(value) else value

    def gradient(self, x: np.ndarray, box: np.ndarray) -> np.ndarray:
        """At a point where the cost is finite. Without a formula, by differences within the box."""
        if self.formulas is not None:
            with suppress(SymqError, TypeError):  # a pole, or a complex value
                return self._exact_gradient(self.formulas.exprs[0], x)
        slopes = np.zeros(len(x))
        for at in range(len(x)):
            ends = [np.clip(y, *box.T) for y in _beside(x, at, _STEP, np.ptp(box[at]))]
            low, high = (y if math.isfinite(self(y)) else x for y in ends)
            if high[at] > low[at]:
                slopes[at] = (self(high) - self(low)) / (high[at] - low[at])
        return slopes

    def confirms(self, x: np.ndarray, value: float) -> bool:
        """Whether the solver bears out a value. If it doesn't, the formula is dropped."""
        if self.formulas is None or value == math.inf:
            return True
        solved = self.solved(x)
        if not agree(value, solved) and value != solved:
            self.formulas = None
        return self.formulas is not None

    def is_barely_stable(self, x: np.ndarray, box: np.ndarray) -> bool:
        """Whether the cost falls towards unstable points that lie next to this one."""
        for at in range(len(x)):
            for near in (np.clip(y, *box.T) for y in _beside(x, at, _NEAR_UNSTABLE, 0)):
                if self._outcome(near).unstable:
                    closer = (self(x + (near - x) / 2**halvings) for halvings in range(1, 18))
                    if next(filter(math.isfinite, closer), -math.inf) < self(x):
                        return True
        return False

    def _exact_gradient(self, expr: sympy.Expr, x: np.ndarray) -> np.ndarray:
        """Right to the last bit, and far quicker than the derivative of a long formula."""

        def value(point: Substitution) -> sympy.Expr:
            own = match_values(point, expr.free_symbols, spare=True)
            return value_at(expr, own, _EXACT_DIGITS)

        point = dict(zip(self._free, map(to_exact, x.tolist()), strict=True))
        here, slopes = value(point), []
        for symbol, at in point.items():
            step = _EXACT_STEP * (at or 1)
            slopes.append(float((value(point | {symbol: at + step}) - here) / step))
        return np.array(slopes)

    def _outcome(self, x: np.ndarray) -> Outcome:
        if (key := x.tobytes()) not in self._outcomes:
            point = self.point(x)
            self._outcomes[key] = outcome_at(self._model, [self._cost], point)
            self._tally.count(self._outcomes[key], point)
        return self._outcomes[key]


def _beside(x: np.ndarray, at: int, step: float, width: float) -> list[np.ndarray]:
    move = np.eye(len(x))[at] * step * (abs(x[at]) or step * width)
    return [x - move, x + move]
