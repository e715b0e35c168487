"""Phase-type laws: the time until a finite Markov chain is absorbed."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.values import Given, Substitution
from symq.laws.basics.arguments import shown
from symq.laws.basics.phase_algebra import PhaseTimes, transform_of
from symq.laws.basics.phases import Phases, as_matrix, read_phases
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.laws.parametric.base import Parametric
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.mode import DOUBLE, Mode
from symq.numerics.floating.arithmetic import DOUBLES, Breakdown
from symq.numerics.floating.mmatrix import occupation
from symq.numerics.floating.sparse import Sparse
from symq.numerics.floating.uniformization import Uniformization
from symq.printing.latex import Line

__all__ = ["PhaseTypeLaw", "first_phase", "from_phases", "phase_moves"]

_EXACT_ORDER = 20  # up to here, moments in doubles are rounded from exact ones
_SHOWN_ORDER = 6
# Rounding errors grow with the ticks of uniformization. With few phases a closed form soon wins.
_MOST_TICKS = 50_000
_TICKS_PER_PHASE = 500


def from_phases(phases: Phases, mode: Mode) -> "PhaseTypeLaw":
    """The law with these phases, which are taken on trust."""
    law = PhaseTypeLaw(phases)
    law.mode, law.family = mode, "DiscretePhaseType" if phases.discrete else "PhaseType"
    law.parameters  # noqa: B018 (two symbols with one name are refused here)
    return law


def first_phase(law: Distribution) -> sympy.Matrix | np.ndarray:
    """α: a SymPy row, or in doubles a NumPy vector."""
    phases = _known_phases(law)
    row = as_matrix({(0, j): x for j, x in phases.start.items()}, (1, phases.order), law.mode)
    return row[0] if law.mode == DOUBLE else row


def phase_moves(law: Distribution) -> sympy.Matrix | np.ndarray:
    """T, likewise."""
    phases = _known_phases(law)
    return as_matrix(phases.matrix(), (phases.order, phases.order), law.mode)


def _known_phases(law: Distribution) -> Phases:
    if (phases := law.phases()) is None:
        raise ModelError(f"{law!r} has no fixed set of phases. Give it whole numbers from 1.")
    return phases


class PhaseTypeLaw(Parametric):
    """A law by its phases. Unless it was built from ``arguments``, those are α and T."""

    def __init__(self, phases: Phases) -> None:
        self._table, self.discrete = phases, phases.discrete

    def support(self) -> Support:
        return int(self.discrete), sympy.oo

    def _moment(self, order: int) -> Raw | None:
        return None if self.discrete else self._phase_moment(order)

    def _factorial_moment(self, order: int) -> Raw:
        return self._phase_moment(order)

    def phases(self) -> Phases | None:
        return self._table

    def _symbols(self) -> Iterable[sympy.Symbol]:
        if self.arguments:
            return super()._symbols()
        values = (x for table in self._table[1:4] for x in table.values())
        return set().union(*(x.free_symbols for x in values if not isinstance(x, float)))

    def transform(self) -> sympy.Expr:
        return self.once("transform", lambda: transform_of(self._table.exact()))

    def _phase_moment(self, order: int) -> Raw:
        """A raw moment, or in discrete time a factorial one."""
        if self.mode == DOUBLE and self._table.order > _EXACT_ORDER:
            with suppress(Breakdown):
                return self._moment_in_doubles(order)
        times = self.once("phase times", lambda: PhaseTimes(self._table.exact()))
        return times.field.write(times.moment(order, self.discrete))

    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The start, the moves and the exits in doubles."""
        order, start, moves, exits, _ = self._table
        first, last = (np.array([float(x.get(i, 0)) for i in range(order)]) for x in (start, exits))
        return first, as_matrix(moves, (order, order), DOUBLE), last

    def _moment_in_doubles(self, order: int) -> float:
        start, moves, exits = self.once("arrays", self._arrays)
        with DOUBLES.working():
            times = self.once("times", lambda: occupation(DOUBLES, moves, exits))
            vector = times.sum(axis=1)
            for k in range(2, order + 1):
                vector = k * (times @ (moves @ vector if self.discrete else vector))
            return float(start @ vector)

    def _delegate(self) -> Distribution:
        """The same law by its transform: for formulas, for many digits and for stiff rates."""
        return self.once(
            "formula", lambda: by_transform(self.transform(), self.variable, self.mode)
        )

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        return self._delegate().raw_value(kind, x)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        chain = self.once("uniformized", self._uniformized)
        near = x <= chain.tick * min(_MOST_TICKS, _TICKS_PER_PHASE * self._table.order)
        values = np.empty(len(x))
        if near.any():
            with DOUBLES.working():
                values[near] = chain.probabilities(kind, x[near], patient=True).value
        if not near.all():
            values[~near] = self._delegate().probability(kind, x[~near])
        return values if kind == "pdf" else np.minimum(values, 1)

    def _uniformized(self) -> Uniformization:
        end, start, moves, exits, _ = self._table
        jumps = moves | {(i, end): rate for i, rate in exits.items()}
        sources, targets = np.array(list(jumps)).T
        rates = Sparse(end + 1, sources, targets, np.array([*map(float, jumps.values())]))
        first = np.array([float(start.get(i, 0)) for i in range(end + 1)])
        ended = (np.arange(end + 1) == end).astype(float)  # the chances of staying are in moves
        return Uniformization(DOUBLES, rates, first, end, ended if self.discrete else None)

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        if self.arguments:
            return super()._substitute(values, exact, mode)
        alpha, matrix = (sympy.Matrix(f(self)).xreplace(exact) for f in (first_phase, phase_moves))
        return from_phases(read_phases(alpha, matrix, self.discrete)[0], mode)

    def __repr__(self) -> str:
        if self.arguments:
            return super().__repr__()
        if self._table.order > _SHOWN_ORDER:
            return f"<{self.class_name} with {self._table.order} phases>"
        alpha, matrix = (np.array(x, dtype=object) for x in (first_phase(self), phase_moves(self)))
        return f"{self.class_name}({shown(alpha.ravel(), self.mode)}, {shown(matrix, self.mode)})"

    def latex_lines(self) -> list[Line]:
        if self.arguments:
            return super().latex_lines()
        if (order := self._table.order) > 2 * _SHOWN_ORDER:
            return [rf"\text{{a phase-type law with {order} phases}}"]
        alpha = sympy.Matrix([list(first_phase(self))])
        return [(r"\alpha", alpha), ("T", sympy.Matrix(phase_moves(self)))]
