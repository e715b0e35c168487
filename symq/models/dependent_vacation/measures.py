"""What the solutions of `DependentVacation` share, and the one for a phase-type vacation."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy

from symq.chains.backend import ResultMatrix
from symq.chains.chain import Chain
from symq.errors import ModelError
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import z
from symq.laws.basics.arguments import whole
from symq.laws.basics.values import Raw, present, tidied
from symq.laws.public import DiscreteLaw, Law
from symq.models.dependent_vacation.environment import Environment
from symq.models.shared.measures import Measures, measure
from symq.models.shared.parts import Phase, Transitions, count
from symq.models.shared.queue_measures import QueueMeasures, QueueModel
from symq.numerics.evaluation.mode import DOUBLE, Mode, Result
from symq.runtime.working import cached_property

__all__ = ["SERVICE", "VACATION", "DependentMeasures", "DependentModel", "PhaseVacationMeasures"]

SERVICE, VACATION = "service", "vacation"
_SPARE_DIGITS = 5


class DependentModel(QueueModel):
    """What these measures need to know of `DependentVacation`."""

    _environment: Environment
    _vacation: Law


class DependentMeasures(Measures):
    """A subclass has the usual measures, and ``_by_phase(z)``, the entries of the vector PGF."""

    _by_phase: Callable[[sympy.Expr], list[Raw]]

    def __init__(self, model: DependentModel, mode: Mode) -> None:
        super().__init__(model, mode)
        self._environment, self._vacation_law = model._environment, model._vacation

    def vector_pgf(self, z: sympy.Expr | float = z) -> ResultMatrix:
        """E[z^N; phase], as a row: first the phases of the vacation, then those of service."""
        if np.ndim(z):
            raise ModelError(f"vector_pgf takes one number or symbol, not {z!r}.")
        point = to_exact(z, "The argument of vector_pgf")
        row = self._table([self._by_phase(point)], bool(point.free_symbols))
        return row[0] if isinstance(row, np.ndarray) else row

    def time_at_level(self, start: int, level: Value) -> ResultMatrix:
        """The expected time with ``level`` customers in a service period begun with ``start``.

        It is a matrix, by the phase at the start (row) and at the level (column).
        """
        start, at = count(start, "start"), whole(level, "level")
        phases = range(len(self._environment.to_vacation))
        mode, rows = self._finer_mode, []
        for first in phases:
            # Between service periods this chain waits in one state, for a time of mean 1.
            rule = partial(_service_periods, self._environment, start, first)
            periods = Chain(rule, (0, None)).solve(exact=mode.exact, digits=mode.digits)
            between = periods.pmf((0, None))
            rows.append([periods.pmf((at, j)) / between for j in phases])
        return self._table(rows, bool(at.free_symbols))

    @property
    def _finer_mode(self) -> Mode:
        """One in which a product of two results still has this solution's digits."""
        digits = self._mode.digits
        return Mode(digits=digits + _SPARE_DIGITS) if digits else self._mode

    def _table(self, rows: Sequence[Sequence[Raw]], symbolic: bool) -> ResultMatrix:
        if self._mode.exact or symbolic:
            return sympy.ImmutableMatrix(rows).applyfunc(tidied)
        values = [[present(self._mode, value) for value in row] for row in rows]
        return np.array(values) if self._mode == DOUBLE else sympy.ImmutableMatrix(values)


class PhaseVacationMeasures(DependentMeasures, QueueMeasures):
    """With a phase-type vacation, the model is its chain."""

    _model: DependentModel

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in a vacation."""
        return self.probability(partial(_is_in, VACATION, None))

    @measure
    def vacation_size(self) -> Law:
        """The number of customers, given a vacation."""
        return self.given(partial(_is_in, VACATION, None))

    @measure
    def service_size(self) -> Law:
        """The number of customers, given a service period."""
        return self.given(partial(_is_in, SERVICE, None))

    def _by_phase(self, point: sympy.Expr) -> list[Raw]:
        return [0 if law is None else share * law.pgf(point) for share, law in self._phase_laws]

    @cached_property
    def _phase_laws(self) -> list[tuple[Result, DiscreteLaw | None]]:
        environment, mode = self._environment, self._finer_mode
        solution = self if mode == self._mode else type(self)(self._model, mode)
        sides = {VACATION: environment.to_service, SERVICE: environment.to_vacation}
        phases = [partial(_is_in, x, i) for x, rows in sides.items() for i in range(len(rows))]
        shares = map(solution.probability, phases)
        return [
            (share, solution.given(phase) if share else None)
            for share, phase in zip(shares, phases, strict=True)
        ]


def _is_in(wanted: str, phase: int | None, n: int, mode: str, i: int, v: Phase) -> bool:
    return mode == wanted and phase in (None, i)


def _service_periods(
    environment: Environment, start: int, first: int, n: int, i: Phase
) -> Transitions:
    if i is None:
        yield (start, first), 1
        return
    for j, rate in environment.service_arrivals[i]:
        yield (n + 1, j), rate
    for j, rate in environment.service_local[i]:
        yield (n, j), rate
    for j, rate in environment.service_departures[i]:
        yield (n - 1, j) if n > 1 else (0, None), rate
