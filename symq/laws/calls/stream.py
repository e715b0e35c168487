"""The mathematics of a Markovian arrival process, which `arrivals.ArrivalProcess` covers."""

from dataclasses import dataclass

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import sorted_parameters
from symq.laws.basics.arguments import positive
from symq.laws.basics.phase_algebra import ExactNumbers, PhaseTimes
from symq.laws.basics.phases import (
    Phases,
    Table,
    as_matrix,
    check_order,
    exact_table,
    kronecker,
    row_totals,
)
from symq.laws.basics.values import (
    Argument,
    Raw,
    Results,
    broadcast,
    check_moment_order,
    present,
    tidied,
)
from symq.numerics.evaluation.mode import DOUBLE, Mode, Result
from symq.numerics.floating.arithmetic import DOUBLES
from symq.numerics.floating.mmatrix import dense_stationary
from symq.numerics.traversal import communicating_classes
from symq.runtime.working import cached_property

__all__ = ["MarkovStream"]

_EXACT_ORDER = 20  # with more phases, a stream in doubles has its rate found in doubles


@dataclass(eq=False)
class MarkovStream:
    """The moves between phases that bring an arrival, and the ``silent`` ones that bring none.

    In continuous time ``silent`` has no diagonal. The ``recurrent`` phases form one closed class.
    """

    order: int
    silent: Table
    arriving: Table
    discrete: bool
    mode: Mode

    def __post_init__(self) -> None:
        self.order = check_order(self.order)
        edges = [*self.silent, *self.arriving]
        classes = communicating_classes(self.order, edges)
        place = {phase: index for index, members in enumerate(classes) for phase in members}
        left = {place[i] for i, j in edges if place[i] != place[j]}
        self.recurrent, *others = (c for index, c in enumerate(classes) if index not in left)
        if others:
            raise ModelError(
                f"The phases {self.recurrent[0]} and {others[0][0]} never reach each other, so "
                "the process has no one rate. Link them, or take one of the two classes."
            )
        if {i for i, _ in self.arriving}.isdisjoint(self.recurrent):
            raise ModelError("In the long run nothing arrives. Give a recurrent phase an arrival.")
        values = [*self.silent.values(), *self.arriving.values()]
        self.parameters = sorted_parameters(
            y for x in values for y in getattr(x, "free_symbols", ())
        )

    @classmethod
    def renewal(cls, phases: Phases, mode: Mode) -> "MarkovStream":
        """The stream whose times between arrivals are independent, with these phases."""
        order, start, moves, exits, discrete = phases.exact()
        arriving = {(i, j): x * y for i, x in exits.items() for j, y in start.items()}
        return cls(order, moves, arriving, discrete, mode)

    @cached_property
    def flow(self) -> tuple[Raw, Table]:
        """The rate, and the law of the phase just after an arrival."""
        if self.mode != DOUBLE or self.order <= _EXACT_ORDER:
            return self.exact_flow()
        return self.rounded_flow()

    def rounded_flow(self) -> tuple[float, Table]:
        shape, kept = (self.order, self.order), np.ix_(self.recurrent, self.recurrent)
        silent, arriving = (as_matrix(x, shape, DOUBLE) for x in (self.silent, self.arriving))
        with DOUBLES.working():
            weights = dense_stationary(DOUBLES, (silent + arriving)[kept])
        flow = weights @ arriving[self.recurrent]
        start = {j: x for j, x in enumerate((flow / flow.sum()).tolist()) if x}
        return float(flow.sum() / weights.sum()), start

    def exact_flow(self) -> tuple[sympy.Expr, Table]:
        silent, arriving = exact_table(self.silent), exact_table(self.arriving)
        field = ExactNumbers([*silent.values(), *arriving.values()])
        both = {key: silent.get(key, 0) + arriving.get(key, 0) for key in silent | arriving}
        weights, whole = field.stationary(both, self.recurrent)
        flow = dict.fromkeys((j for i, j in arriving if i in weights), field.zero)
        for (i, j), value in field.table(arriving).items():
            if i in weights:
                flow[j] += weights[i] * value
        total = sum(flow.values(), field.zero)
        return field.write(total / whole), {j: field.write(x / total) for j, x in flow.items()}

    def phases(self, start: Table) -> Phases:
        """The time to the next arrival as a phase-type law, from this law of the phase."""
        exits = exact_table(dict(enumerate(row_totals(self.arriving, self.order))))
        return Phases(self.order, start, self.silent, exits, self.discrete)

    def autocorrelation(self, lag: Argument) -> Results:
        """The covariance is a small difference, so it is always found exactly."""
        table = exact_table(self.arriving)
        times = PhaseTimes(self.phases(self.exact_flow()[1]).exact(), others=table.values())
        field = times.field
        arriving = field.table(table)
        later = [times([field.one] * self.order)]
        mean = times.from_start(later[0])
        variance = times.moment(2, self.discrete) + mean * int(self.discrete) - mean * mean

        def at(given: object) -> Result:
            steps = check_moment_order(given, "lag")
            if not variance:
                raise ModelError("The times between arrivals are constant, so have no correlation.")
            while len(later) <= steps:
                later.append(times(field.times(arriving, later[-1])))
            covariance = times.from_start(times(later[steps])) - mean * mean if steps else variance
            return present(self.mode, field.write(covariance / variance))

        return broadcast(at, lag)

    def scaled(self, rate: Value) -> "MarkovStream":
        factor = positive(rate, "rate") / to_exact(self.flow[0])
        silent, arriving = (
            {key: tidied(factor * value) for key, value in exact_table(table).items()}
            for table in (self.silent, self.arriving)
        )
        for i in range(self.order if self.discrete else 0):
            silent[i, i] = tidied(silent.get((i, i), 0) + 1 - factor)
            if sign_of(silent[i, i]) == -1:
                raise ModelError(
                    f"At the rate {rate}, phase {i} would change or bring an arrival with a "
                    "probability above 1. Ask for a lower rate."
                )
        mode = Mode(exact=self.mode.exact or Mode.of([rate]).exact)
        return MarkovStream(self.order, exact_table(silent), arriving, self.discrete, mode)

    def superposed(self, other: "MarkovStream") -> "MarkovStream":
        """Two independent streams in continuous time as one: the Kronecker sums."""
        size, order = other.order, check_order(self.order * other.order)
        silent, arriving = (
            kronecker([(exact_table(a), size), (self.order, exact_table(b))], size)
            for a, b in ((self.silent, other.silent), (self.arriving, other.arriving))
        )
        mode = Mode(exact=self.mode.exact or other.mode.exact)
        return MarkovStream(order, silent, arriving, False, mode)
