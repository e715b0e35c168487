"""Exact linear algebra on phases: expected times, moments and transforms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import sympy
from flint import fmpq, fmpq_mat

from symq.algebra.rational.elimination import StateReduction, stationary_weights
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import shaped
from symq.inputs.symbols import s, z
from symq.laws.basics.phases import Key, MatrixTable, Phases
from symq.numerics.evaluation.balls import to_rational

__all__ = ["ExactNumbers", "PhaseTimes", "transform_of"]

_Exact: TypeAlias = fmpq | RationalFunction


class ExactNumbers:
    """Fractions if all of some values are rational numbers, and else rational functions."""

    def __init__(self, values: Iterable[sympy.Expr]) -> None:
        self.is_rational = all(value.is_Rational for value in values)
        self.zero, self.one = self.read(sympy.S.Zero), self.read(sympy.S.One)

    def read(self, value: sympy.Expr) -> _Exact:
        return fmpq(value.p, value.q) if self.is_rational else RationalFunction.of(value)

    def table(self, table: Mapping[Key, sympy.Expr]) -> dict[Key, _Exact]:
        return {key: self.read(value) for key, value in table.items()}

    def write(self, value: _Exact) -> sympy.Expr:
        if isinstance(value, RationalFunction):
            return shaped(value)
        return to_rational(value)

    def stationary(
        self, rates: MatrixTable, phases: Iterable[int]
    ) -> tuple[dict[int, _Exact], _Exact]:
        """Stationary weights of a closed class of phases, and their sum. Loops are ignored."""
        jumps = ((*pair, rate) for pair, rate in self.table(rates).items())
        weights = stationary_weights(phases, jumps, self.one)
        return weights, sum(weights.values(), self.zero)

    def times(
        self, matrix: Mapping[tuple[int, int], _Exact], vector: Sequence[_Exact]
    ) -> list[_Exact]:
        product = [self.zero] * len(vector)
        for (i, j), value in matrix.items():
            product[i] += value * vector[j]
        return product


class PhaseTimes:
    """Solves −T x = y (in discrete time, (I − T) x = y), without a subtraction.

    With ``extra``, each phase is also left at that rate. ``phases`` are exact, and the field
    also holds the values ``others``.
    """

    def __init__(
        self, phases: Phases, extra: sympy.Expr = sympy.S.Zero, others: Iterable[sympy.Expr] = ()
    ) -> None:
        values = (value for table in phases[1:4] for value in table.values())
        self.field = field = ExactNumbers([extra, *values, *others])
        self.start, self.moves = field.table(phases.start), field.table(phases.moves)
        rows: dict[int, dict[int, _Exact]] = {i: {} for i in range(phases.order)}
        for i, row in rows.items():
            if (leaving := phases.exits.get(i, 0) + extra) != 0:
                row[-1] = field.read(leaving)
        for (i, j), rate in self.moves.items():
            if i != j:
                rows[i][j] = rate
        self._order, self._reduction = phases.order, StateReduction(rows)

    def __call__(self, rewards: Sequence[_Exact]) -> list[_Exact]:
        return self._reduction.accumulated(rewards)

    def from_start(self, vector: Sequence[_Exact]) -> _Exact:
        return sum((weight * vector[i] for i, weight in self.start.items()), self.field.zero)

    def moment(self, order: int, discrete: bool) -> _Exact:
        """k! α (−T)^−k 1; in discrete time the factorial moment k! α (I − T)^−k T^(k−1) 1."""
        vector = self([self.field.one] * self._order)
        for k in range(2, order + 1):
            rewards = self.field.times(self.moves, vector) if discrete else vector
            vector = [k * x for x in self(rewards)]
        return self.from_start(vector)


def transform_of(phases: Phases) -> sympy.Expr:
    """α (sI − T)⁻¹ t. The PGF is the same function of T − I, at s = (1 − z)/z."""
    values = [value for table in phases[1:4] for value in table.values()]
    if ExactNumbers(values).is_rational and len(phases.moves) > 3 * phases.order:
        function = _by_determinants(phases)
    else:
        times = PhaseTimes(phases, s)
        exits = [times.field.read(phases.exits.get(i, sympy.S.Zero)) for i in range(phases.order)]
        function = times.from_start(times(exits))
    if phases.discrete:
        function = function.substitute(s, RationalFunction.of((1 - z) / z))
    return shaped(function)


def _by_determinants(phases: Phases) -> RationalFunction:
    """1 − det(sI − T − tα)/det(sI − T), which is quicker for a dense matrix of numbers."""
    field, order = ExactNumbers([]), phases.order
    matrix = fmpq_mat(order, order)
    exits, start = fmpq_mat(order, 1), fmpq_mat(1, order)
    for (i, j), rate in field.table(phases.moves).items():
        matrix[i, j] += rate
        matrix[i, i] -= rate
    for i, rate in field.table(phases.exits).items():
        exits[i, 0] = rate
        matrix[i, i] -= rate
    for j, weight in field.table(phases.start).items():
        start[0, j] = weight
    renewed, plain = (
        RationalFunction.of(sympy.Add(*(field.write(c) * s**k for k, c in enumerate(p.coeffs()))))
        for p in ((matrix + exits * start).charpoly(), matrix.charpoly())
    )
    return 1 - renewed / plain
