"""Markovian arrival processes, in continuous and in discrete time."""

from typing import Any, ClassVar

import numpy as np
import sympy

from symq.algebra.rational.elimination import StateReduction
from symq.errors import ModelError
from symq.inputs.frames import Axis
from symq.inputs.matrices import check_row_sums, check_signs, read_matrix, sign_of
from symq.inputs.numbers import to_exact
from symq.inputs.stochastic import unrounded
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Values, match_values
from symq.laws.basics.arguments import (
    exact_values,
    mode_after,
    positive,
    shown,
)
from symq.laws.basics.phase_algebra import ExactNumbers, PhaseTimes
from symq.laws.basics.phases import (
    Phases,
    Table,
    as_matrix,
    check_order,
    exact_table,
    kronecker,
    row_totals,
    table_of,
)
from symq.laws.basics.values import broadcast, check_moment_order, present, tidied
from symq.laws.calls.coercion import as_law, as_phases
from symq.laws.parametric.phase_type import from_phases
from symq.laws.public import law_of
from symq.numerics.evaluation.mode import DOUBLE, Mode
from symq.numerics.floating.arithmetic import DOUBLES
from symq.numerics.floating.mmatrix import dense_stationary
from symq.numerics.traversal import communicating_classes
from symq.printing.latex import notebook_latex
from symq.runtime.working import Exclusive, cached_property

__all__ = ["DMAP", "MAP", "ArrivalProcess", "as_arrivals", "as_stream", "renewal"]

_EXACT_ORDER = 20
_SHOWN_ORDER = 6


class ArrivalProcess(Exclusive):
    """A chain of phases whose moves in ``D1`` bring an arrival, and those in ``D0`` none."""

    _discrete: ClassVar[bool]
    __array_ufunc__ = None
    _op_priority = 100.0

    def __init__(self, D0: Any, D1: Any) -> None:
        phases = Axis()
        silent = read_matrix(D0, "D0", axes=phases)
        arriving = read_matrix(D1, "D1", silent.shape, phases)
        check_signs(silent, diagonal=self._discrete)
        check_signs(arriving)
        if self._discrete:
            silent, arriving = unrounded([silent, arriving])
        check_row_sums([silent, arriving], "D0 + D1", discrete=self._discrete)
        mode = Mode(exact=silent.exact or arriving.exact)
        self._settle(
            silent.shape[0], table_of(silent, diagonal=self._discrete), table_of(arriving), mode
        )

    def _settle(self, order: int, silent: Table, arriving: Table, mode: Mode) -> None:
        self._order, self._silent, self._arriving = check_order(order), silent, arriving
        self._mode = mode
        edges = [*silent, *arriving]
        classes = communicating_classes(order, edges)
        place = {phase: index for index, members in enumerate(classes) for phase in members}
        left = {place[i] for i, j in edges if place[i] != place[j]}
        self._recurrent, *others = (c for index, c in enumerate(classes) if index not in left)
        if others:
            raise ModelError(
                f"The phases {self._recurrent[0]} and {others[0][0]} never reach each other, so "
                "the process has no one rate. Link them, or take one of the two classes."
            )
        if {i for i, _ in arriving}.isdisjoint(self._recurrent):
            raise ModelError("In the long run nothing arrives. Give a recurrent phase an arrival.")
        self.parameters  # noqa: B018 (two symbols with one name are refused here)

    @cached_property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that the process depends on, in order of name."""
        values = [*self._silent.values(), *self._arriving.values()]
        return sorted_parameters(y for x in values for y in getattr(x, "free_symbols", ()))

    def subs(self, values: Values) -> "ArrivalProcess":
        """The process with values for some parameters. A key is a symbol or its name."""
        if not (matched := match_values(values, self.parameters)):
            return self
        exact = exact_values(matched)
        process = _kind(self._discrete)(self.D0.xreplace(exact), self.D1.xreplace(exact))
        process._mode = mode_after(matched, self.parameters)
        return process

    @property
    def D0(self) -> Any:
        """The moves without an arrival: a SymPy matrix, or in doubles a NumPy array."""
        return as_matrix(self._phases({}).matrix(), (self._order, self._order), self._mode)

    @property
    def D1(self) -> Any:
        """The moves with an arrival."""
        return as_matrix(self._arriving, (self._order, self._order), self._mode)

    @property
    def rate(self) -> Any:
        """The mean number of arrivals in a unit of time."""
        return present(self._mode, self._flow[0])

    @cached_property
    def interarrival(self) -> Any:
        """The phase-type law of the time between two arrivals, in the steady state."""
        return law_of(from_phases(self._phases(self._flow[1]), self._mode))

    def autocorrelation(self, lag: Any = 1) -> Any:
        """The correlation between two times between arrivals that are ``lag`` apart."""
        # The covariance is a small difference, so it is always found exactly.
        table = exact_table(self._arriving)
        times = PhaseTimes(self._phases(self._exact_flow()[1]).exact(), others=table.values())
        field = times.field
        arriving = field.table(table)
        later = [times([field.one] * self._order)]
        mean = times.from_start(later[0])
        variance = times.moment(2, self._discrete) + mean * int(self._discrete) - mean * mean

        def at(given: Any) -> Any:
            steps = check_moment_order(given, "lag")
            if not variance:
                raise ModelError("The times between arrivals are constant, so have no correlation.")
            while len(later) <= steps:
                later.append(times(field.times(arriving, later[-1])))
            covariance = times.from_start(times(later[steps])) - mean * mean if steps else variance
            return present(self._mode, field.write(covariance / variance))

        return broadcast(at, lag)

    def scaled(self, rate: Any) -> "ArrivalProcess":
        """The process on a faster or slower clock, so that it has this rate.

        In discrete time the chance of every change and arrival in a slot is scaled.
        """
        factor = positive(rate, "rate") / to_exact(self._flow[0])
        silent, arriving = (
            {key: tidied(factor * value) for key, value in exact_table(table).items()}
            for table in (self._silent, self._arriving)
        )
        for i in range(self._order if self._discrete else 0):
            silent[i, i] = tidied(silent.get((i, i), 0) + 1 - factor)
            if sign_of(silent[i, i]) == -1:
                raise ModelError(
                    f"At the rate {rate}, phase {i} would change or bring an arrival with a "
                    "probability above 1. Ask for a lower rate."
                )
        mode = Mode(exact=self._mode.exact or Mode.of([rate]).exact)
        return _built(self._discrete, self._order, exact_table(silent), arriving, mode)

    def __add__(self, other: Any) -> "ArrivalProcess":
        if self._discrete:
            raise ModelError(
                "Two streams in discrete time can both bring an arrival in one slot, which no DMAP "
                "can. Write the batch in a rule of sq.Chain."
            )
        second = as_arrivals(other, "The stream that is added")
        size, order = second._order, check_order(self._order * second._order)
        silent, arriving = (
            kronecker([(exact_table(a), size), (self._order, exact_table(b))], size)
            for a, b in ((self._silent, second._silent), (self._arriving, second._arriving))
        )
        return _built(False, order, silent, arriving, Mode(self._mode.exact or second._mode.exact))

    __radd__ = __add__

    def _phases(self, start: Table) -> Phases:
        exits = exact_table(dict(enumerate(row_totals(self._arriving, self._order))))
        return Phases(self._order, start, self._silent, exits, self._discrete)

    @cached_property
    def _flow(self) -> tuple[Any, Table]:
        """The rate, and the law of the phase just after an arrival."""
        if self._mode != DOUBLE or self._order <= _EXACT_ORDER:
            return self._exact_flow()
        return self._rounded_flow()

    def _rounded_flow(self) -> tuple[float, Table]:
        shape, kept = (self._order, self._order), np.ix_(self._recurrent, self._recurrent)
        silent, arriving = (as_matrix(x, shape, DOUBLE) for x in (self._silent, self._arriving))
        with DOUBLES.working():
            weights = dense_stationary(DOUBLES, (silent + arriving)[kept])
        flow = weights @ arriving[self._recurrent]
        start = {j: x for j, x in enumerate((flow / flow.sum()).tolist()) if x}
        return float(flow.sum() / weights.sum()), start

    def _exact_flow(self) -> tuple[sympy.Expr, Table]:
        tables = [exact_table(self._silent), exact_table(self._arriving)]
        field = ExactNumbers(value for table in tables for value in table.values())
        silent, arriving = map(field.table, tables)
        rates: dict[int, dict[int, Any]] = {phase: {} for phase in self._recurrent}
        for (i, j), value in (*silent.items(), *arriving.items()):
            if i in rates and i != j:
                rates[i][j] = rates[i].get(j, field.zero) + value
        weights = StateReduction(rates).stationary(field.one)
        flow: dict[int, Any] = {}
        for (i, j), value in arriving.items():
            if i in weights:
                flow[j] = flow.get(j, field.zero) + weights[i] * value
        total = sum(flow.values(), field.zero)
        start = {j: field.write(value / total) for j, value in flow.items()}
        return field.write(total / sum(weights.values(), field.zero)), start

    def __repr__(self) -> str:
        name = _kind(self._discrete).__name__
        if self._order > _SHOWN_ORDER:
            return f"<{name} with {self._order} phases>"
        matrices = (shown(np.array(x, dtype=object), self._mode) for x in (self.D0, self.D1))
        return f"{name}({', '.join(matrices)})"

    def _latex_lines(self) -> list[Any]:
        if self._order > 2 * _SHOWN_ORDER:
            return [rf"\text{{an arrival process with {self._order} phases}}"]
        return [("D_{0}", sympy.Matrix(self.D0)), ("D_{1}", sympy.Matrix(self.D1))]

    def _repr_latex_(self) -> str:
        return notebook_latex(self)


class MAP(ArrivalProcess):
    """A Markovian arrival process. ``D0 + D1`` is a generator; ``+`` superposes two streams.

    >>> import symq as sq
    >>> (sq.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]]) + 0.5).rate
    1.5
    """

    _discrete = False


class DMAP(ArrivalProcess):
    """A Markovian arrival process in slots. ``D0 + D1`` is a stochastic matrix.

    >>> import symq as sq
    >>> sq.DMAP([[0.75]], [[0.25]]).interarrival.mean()
    4.0
    """

    _discrete = True


def _kind(discrete: bool) -> Any:
    return DMAP if discrete else MAP


def _built(discrete: bool, order: int, silent: Table, arriving: Table, mode: Mode) -> Any:
    process = object.__new__(_kind(discrete))
    process._settle(order, silent, arriving, mode)
    return process


def renewal(phases: Phases, mode: Mode) -> Any:
    """The stream whose times between arrivals are independent, with these phases."""
    order, start, moves, exits, discrete = phases.exact()
    arriving = {(i, j): x * y for i, x in exits.items() for j, y in start.items()}
    return _built(discrete, order, moves, arriving, mode)


def as_arrivals(value: Any, name: str, *, discrete: bool = False) -> Any:
    """A MAP or DMAP. A number is a Poisson (Bernoulli) stream, and a law a renewal stream."""
    if not isinstance(value, ArrivalProcess):
        return renewal(*as_phases(value, name, discrete=discrete))
    if value._discrete != discrete:
        time, wanted = ("slots", "sq.DMAP") if discrete else ("continuous time", "sq.MAP")
        raise ModelError(f"{name} is {value!r}, but this model runs in {time}. Give a {wanted}.")
    return value


def as_stream(value: Any, name: str, *, discrete: bool = False) -> Any:
    """An arrival process as it is; anything else as the law of the times between arrivals."""
    if isinstance(value, ArrivalProcess):
        return as_arrivals(value, name, discrete=discrete)
    return as_law(value, name, discrete=discrete)
