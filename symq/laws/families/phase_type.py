"""Phase-type laws: the time until a finite Markov chain is absorbed."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.values import Given
from symq.laws.arguments import exact_values, mode_after, shown
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.laws.by_name import ByName
from symq.laws.numeric.uniformization import Uniformized
from symq.laws.phase_algebra import PhaseTimes, transform_of
from symq.laws.phases import Phases, as_matrix, read_phases
from symq.laws.pointwise import raw_value
from symq.laws.transforms.transform_law import law_from_transform
from symq.numerics.evaluation.mode import DOUBLE, Mode
from symq.numerics.floating.arithmetic import DOUBLES, Breakdown
from symq.numerics.floating.mmatrix import occupation

__all__ = ["DiscretePhaseType", "PhaseType", "from_phases"]

_EXACT_ORDER = 20  # up to here, moments in doubles are rounded from exact ones
_SHOWN_ORDER = 6


class _PhaseTypeLaw(ByName):
    _any_mode = True
    _table: Phases

    def __init__(self, alpha: Any, T: Any) -> None:
        self._table, self._mode = read_phases(alpha, T, self._discrete)
        self.parameters  # noqa: B018 (two symbols with one name are refused here)

    @property
    def alpha(self) -> Any:
        """The law of the first phase: a SymPy row, or in doubles a NumPy vector."""
        phases = self._known_phases()
        row = as_matrix({(0, j): x for j, x in phases.start.items()}, (1, phases.order), self._mode)
        return row[0] if self._mode == DOUBLE else row

    @property
    def T(self) -> Any:
        """The rates, or the probabilities, of moves between phases."""
        phases = self._known_phases()
        return as_matrix(phases.matrix(), (phases.order, phases.order), self._mode)

    def _phases(self) -> Phases | None:
        return self._table

    def _known_phases(self) -> Phases:
        if (phases := self._phases()) is None:
            raise ModelError(f"{self!r} has no fixed set of phases. Give it whole numbers from 1.")
        return phases

    def _exact_phases(self) -> Phases:
        return self._once("exact phases", lambda: self._known_phases().exact())

    def _symbols(self) -> Iterable[sympy.Symbol]:
        values = (x for table in self._table[1:4] for x in table.values())
        return set().union(*(x.free_symbols for x in values if not isinstance(x, float)))

    def _substitute(self, values: Given) -> Law:
        exact = exact_values(values)
        law = type(self)(self.alpha.xreplace(exact), self.T.xreplace(exact))
        return law._in_mode(mode_after(values, self.parameters))

    def _transform(self) -> sympy.Expr:
        return self._once("transform", lambda: transform_of(self._exact_phases()))

    def _times(self) -> PhaseTimes:
        return self._once("phase times", lambda: PhaseTimes(self._exact_phases()))

    def _phase_moment(self, order: int) -> Any:
        """A raw moment, or in discrete time a factorial one."""
        if self._mode == DOUBLE and self._known_phases().order > _EXACT_ORDER:
            try:
                return self._moment_in_doubles(order)
            except Breakdown:
                pass
        return self._times().field.write(self._times().moment(order, self._discrete))

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start, the moves and the exits in doubles."""
        order, start, moves, exits, _ = self._known_phases()
        first, last = (np.array([float(x.get(i, 0)) for i in range(order)]) for x in (start, exits))
        return first, as_matrix(moves, (order, order), DOUBLE), last

    def _moment_in_doubles(self, order: int) -> float:
        start, moves, exits = self._once("arrays", self._arrays)
        with DOUBLES.working():
            times = self._once("times", lambda: occupation(DOUBLES, moves, exits))
            vector = times.sum(axis=1)
            for k in range(2, order + 1):
                vector = k * (times @ (moves @ vector if self._discrete else vector))
            return float(start @ vector)

    def _delegate(self) -> Any:
        """The same law by its transform: for formulas, for many digits and for stiff rates."""

        def build() -> Any:
            return law_from_transform(self._transform(), self._variable, self._mode)

        return self._once("delegate", build)

    def _at(self, name: str, x: sympy.Expr) -> Any:
        return raw_value(self._delegate(), name, x)

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        steps = self._once("steps", lambda: Uniformized(self._known_phases()))
        near, values = steps.reaches(x), np.empty(len(x))
        if near.any():
            values[near] = steps.values(name, x[near])
        if not near.all():
            values[~near] = getattr(self._delegate(), name)(x[~near])
        return values

    def __repr__(self) -> str:
        name, order = type(self).__name__, self._known_phases().order
        if order > _SHOWN_ORDER:
            return f"<{name} with {order} phases>"
        alpha, matrix = (np.array(x, dtype=object) for x in (self.alpha, self.T))
        return f"{name}({shown(alpha.ravel(), self._mode)}, {shown(matrix, self._mode)})"

    def _latex_lines(self) -> list[str | tuple[str, sympy.Basic]]:
        if type(self) not in (PhaseType, DiscretePhaseType):
            return super()._latex_lines()
        if (order := self._table.order) > 2 * _SHOWN_ORDER:
            return [rf"\text{{a phase-type law with {order} phases}}"]
        return [(r"\alpha", sympy.Matrix([list(self.alpha)])), ("T", sympy.Matrix(self.T))]


class PhaseType(_PhaseTypeLaw, ContinuousLaw):
    """The law with P(X > t) = α exp(Tt) 1.

    ``alpha`` sums to 1. Off its diagonal ``T`` holds the rates between phases, and what a row
    lacks from 0 is the rate at which the time ends.

    >>> import symq as sq
    >>> a, b = sq.rates("a b")
    >>> sq.PhaseType([1, 0], [[-a, a], [0, -b]]).mean()
    (a + b)/(a*b)
    """

    def _moment(self, order: int) -> Any:
        return self._phase_moment(order)


class DiscretePhaseType(_PhaseTypeLaw, DiscreteLaw):
    """The law on 1, 2, ... with P(X > k) = α T^k 1.

    ``alpha`` sums to 1. What a row of ``T`` lacks from 1 is the chance that the time ends.

    >>> import symq as sq
    >>> sq.DiscretePhaseType([1, 0], [[0.5, 0.5], [0, 0.75]]).mean()
    6.0
    """

    def _support(self) -> tuple[Any, Any]:
        return 1, sympy.oo

    def _factorial_moment(self, order: int) -> Any:
        return self._phase_moment(order)


def from_phases(phases: Phases, mode: Mode) -> Any:
    """The law with these phases, which are taken on trust."""
    law = object.__new__(DiscretePhaseType if phases.discrete else PhaseType)
    law._table, law._mode = phases, mode
    law.parameters  # noqa: B018 (two symbols with one name are refused here)
    return law
