"""The law of a number of customers, from the time that a vacation cycle spends at each level."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import sympy
from flint import acb, acb_mat, arb, fmpq_mat

from symq.errors import LimitError, NoClosedForm
from symq.laws.basics.accuracy import Accuracy
from symq.laws.basics.phases import STAND_IN
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.laws.transforms.matrix_argument import bits_of
from symq.models.dependent_vacation.numbers import CycleNumbers
from symq.numerics.evaluation.balls import ball_of
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import precision, working_bits
from symq.solvers.numeric.vacation_cycle import Cycle, ones
from symq.solvers.numeric.vacation_levels import MAX_LEVELS

__all__ = ["FOR_A_FORMULA", "Counted", "CycleSize", "check_in_disc", "generating"]

_MAX_ORDER = 40
FOR_A_FORMULA = (
    "Give a number. For a formula, replace the vacation with a law of few phases, such as "
    "sq.fit_phase_type(law.moment([1, 2])) or for a constant c, sq.Erlang(3, 3 / c), and solve "
    "with exact=True."
)


class Counted(NamedTuple):
    """What counts in a vacation and in service: "time", "arrivals" or None; and who is left out."""

    resting: str | None
    serving: str | None
    served: int = 0

    def of(self, cycle: Cycle, resting: acb_mat, serving: acb_mat) -> tuple[acb, acb]:
        """The weight of a row of times on each side."""
        qbd = cycle.qbd
        return _weight(self.resting, resting, qbd.rising), _weight(self.serving, serving, qbd.up)

    def series(self, cycle: Cycle, order: int) -> list[acb]:
        """The Taylor coefficients of the weighted generating function at 1."""
        terms, before = [], acb(0)
        for rows in zip(*cycle.series(order), strict=True):
            resting, serving = self.of(cycle, *rows)
            before = serving - self.served * before  # to leave one out, divide by z
            terms.append(resting + before)
        return terms

    def total(self, cycle: Cycle) -> acb:
        return self.series(cycle, 0)[0]


def _weight(kind: str | None, row: acb_mat, arrivals: fmpq_mat) -> acb:
    if kind is None:
        return acb(0)
    return ((row * arrivals if kind == "arrivals" else row) * ones(row.ncols()))[0, 0]


def check_in_disc(point: sympy.Expr, mode: Mode) -> None:
    """A float on the unit circle may lie outside it by rounding."""
    if point.free_symbols:
        raise NoClosedForm(f"With this vacation law the PGF has no formula. {FOR_A_FORMULA}")
    with precision(4 * Accuracy.of(mode).bits):
        outside = abs(ball_of([point], {})[0]) > 1 + arb(0 if mode.digits else 1e-15)
    if outside:
        raise NoClosedForm(
            f"With this vacation law the PGF is known only for |z| ≤ 1, not at {point}. Use "
            f"moments or the pmf, or replace the vacation with {STAND_IN}."
        )


def generating(cycle: Cycle, point: sympy.Expr) -> tuple[acb_mat, acb_mat]:
    """T(z) and Y(z), in the closed unit disc."""
    if point == 1:
        resting, serving = cycle.series(0)
        return resting[0], serving[0]
    x = ball_of([point], {})[0].mid()
    resting = cycle.vacation_times(x)
    # Y is of the order of z, and its error is absolute.
    with precision(working_bits() + (0 if x == 0 else bits_of(1 / abs(x)))):
        return resting, cycle.passage_times(x)


class CycleSize(Distribution):
    """A number of customers."""

    discrete = True

    def __init__(self, numbers: CycleNumbers, weights: Counted) -> None:
        super().__init__(numbers.mode)
        self._numbers, self._weights = numbers, weights

    def in_mode(self, mode: Mode) -> Distribution:
        if mode.exact or mode == self.mode:
            return self
        numbers = self._numbers
        return CycleSize(CycleNumbers(numbers.environment, numbers.vacation, mode), self._weights)

    def support(self) -> Support:
        return int(self._weights.resting is None), sympy.oo

    def _factorial_moment(self, order: int) -> Raw:
        if order > _MAX_ORDER:
            raise LimitError(
                f"With this vacation law, moments are given up to order {_MAX_ORDER}, not {order}. "
                f"Replace the vacation with {STAND_IN}."
            )

        def moment(cycle: Cycle) -> acb:
            terms = self._weights.series(cycle, order)
            return terms[order] / terms[0] * math.factorial(order)

        return self._numbers.value(moment)

    def _variance(self) -> Raw:
        def variance(cycle: Cycle) -> acb:
            total, first, second = self._weights.series(cycle, 2)
            return (2 * second + first) / total - (first / total) ** 2

        return self._numbers.value(variance)

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        check_in_disc(point, self.mode)
        if point == 0:
            return (
                self.probability("pmf", 0)
                if self.support()[0]
                else self._probabilities("pmf", [0])[0]
            )

        def value(cycle: Cycle) -> acb:
            resting, serving = self._weights.of(cycle, *generating(cycle, point))
            serving /= ball_of([point], {})[0] ** self._weights.served
            return (resting + serving) / self._weights.total(cycle)

        return self._numbers.value(value, bool(point.is_real))

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        if x.free_symbols:
            raise NoClosedForm(f"With this vacation law the {kind} has no formula. {FOR_A_FORMULA}")
        return self._probabilities(kind, [int(x)])[0]

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        return np.array(self._probabilities(kind, x.tolist()), dtype=float).clip(0, 1)

    def _probabilities(self, kind: Kind, points: list[int]) -> list[sympy.Expr]:
        weights, count = self._weights, max(points) + 1
        if count > MAX_LEVELS:
            raise LimitError(
                f"With this vacation law, probabilities are given below {MAX_LEVELS:,}, not at "
                f"{count - 1:,}. Replace the vacation with {STAND_IN}."
            )

        def values(cycle: Cycle) -> list[acb]:
            resting, serving = self._numbers.levels(cycle, count + 1)
            rows = zip(resting[:count], serving[weights.served :], strict=False)
            total = weights.total(cycle)
            masses = [sum(weights.of(cycle, *pair)) / total for pair in rows]
            masses = masses if kind == "pmf" else list(itertools.accumulate(masses))
            return [1 - masses[k] if kind == "sf" else masses[k] for k in points]

        return self._numbers.probabilities(values)
