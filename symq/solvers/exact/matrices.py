"""The matrices R and G of a repeating part, and the powers of R, in closed form.

They are the least solutions ≥ 0 of A_up + R A_local + R² A_down = 0 and A_down + A_local G + A_up
G² = 0, in a QBD. Both follow from the kernel method, with the boundary made absorbing. Source:
Neuts, "Matrix-Geometric Solutions in Stochastic Models" (1981).
"""

from dataclasses import replace

import numpy as np
import sympy

from symq.algebra.derivation import linear
from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Quotient
from symq.algebra.forms.shortening import shortest
from symq.algebra.rational.elimination import CONSTANT
from symq.algebra.rational.functions import RationalFunction
from symq.errors import ModelError
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import z
from symq.laws.rational.discrete import RationalDiscreteLaw
from symq.laws.rational.transform import RationalTransform
from symq.numerics.evaluation.mode import EXACT
from symq.numerics.floating.sparse import Rates
from symq.runtime.working import cached_property
from symq.solvers.blocks import Blocks
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.kernel import Kernel, Measure

__all__ = ["LevelMatrices"]

Matrix = list[list[RationalFunction]]


class LevelMatrices:
    """With N the expected time in each phase of a level before going below it, R = A_up N and
    G = N A_down."""

    def __init__(self, blocks: Blocks, field: Field) -> None:
        if not blocks.phase_count:
            raise ModelError("A finite chain has no repeating part, and so no R and no G.")
        count, resets = blocks.phase_count, blocks.resets
        # One absorbing state stands for the whole boundary.
        lone = replace(
            blocks,
            levels=blocks.levels[:1],
            boundary=Rates.from_entries((1, 1)),
            entries={},
            exits={},
            resets=replace(resets, shape=(count, 1), columns=np.zeros_like(resets.columns)),
        )
        self._blocks = ExactBlocks(lone, field)
        self._field = field

    def R(self) -> sympy.ImmutableMatrix:
        return self._exported(self._rate_matrix)

    def G(self) -> sympy.ImmutableMatrix:
        if min(self._blocks.moves, default=0) < -1:
            raise ModelError(
                "G needs a chain that goes down one level at a time. Use .R or .level."
            )
        matrix = self._field.derive(lambda work: _product(self._times, self._block(-1), work))
        return self._exported(matrix)

    def R_power(self, k: Value) -> sympy.ImmutableMatrix:
        """The coefficient of z^k in the inverse of I - z R."""
        power = to_exact(k, "The power")
        if power.is_negative or power.is_integer is False:
            raise ModelError(f"The power of R must be a whole number, 0 or more, not {power}.")
        return sympy.ImmutableMatrix(
            [[law.probability("pmf", power) for law in row] for row in self._resolvent]
        )

    @cached_property
    def _times(self) -> Matrix:
        def derivation(work: Field) -> Matrix:
            kernel = Kernel(self._blocks, work, absorbing=[0])
            zero, phases = work.of(0), range(self._blocks.phase_count)
            rows = []
            for i in phases:
                tails = kernel.occupation(Measure({}, {i: Quotient([work.of(1)], {})})).tails
                lowest = {j: tail.numerator[0] for j, tail in tails.items() if not tail.shift}
                rows.append([lowest.get(j, zero) for j in phases])
            return rows

        return self._field.derive(derivation)

    @cached_property
    def _rate_matrix(self) -> Matrix:
        if max(self._blocks.moves, default=0) > 1:
            raise ModelError("R needs a chain that goes up one level at a time. Use .G or .level.")
        return self._field.derive(lambda work: _product(self._block(1), self._times, work))

    @cached_property
    def _resolvent(self) -> list[list[RationalDiscreteLaw]]:
        field = self._field.fresh()
        rate = [[shortest(entry, field.region) for entry in row] for row in self._rate_matrix]
        phases, one = range(len(rate)), field.of(1)
        columns = [
            {i: entry for i in phases if (entry := (i == j) - field.of(z) * rate[i][j])}
            for j in phases
        ]
        rows = []
        for start in phases:
            equations = [{**c, CONSTANT: -one} if j == start else c for j, c in enumerate(columns)]
            values = linear.solve_flat(equations, field)
            terms = [[Quotient.of(values[j], z)] if j in values else [] for j in phases]
            rows.append(
                [RationalDiscreteLaw(RationalTransform(x, z, field, one), EXACT) for x in terms]
            )
        return rows

    def _block(self, span: int) -> Matrix:
        block, phases = self._blocks.moves.get(span, {}), range(self._blocks.phase_count)
        return [[block.get((i, j), self._field.of(0)) for j in phases] for i in phases]

    def _exported(self, matrix: Matrix) -> sympy.ImmutableMatrix:
        field = self._field.fresh()
        field.plan([entry for row in matrix for entry in row])
        return sympy.ImmutableMatrix([[field.export(entry) for entry in row] for row in matrix])


def _product(a: Matrix, b: Matrix, field: Field) -> Matrix:
    columns = list(zip(*b, strict=True))
    return [[field.dot(zip(row, column, strict=True)) for column in columns] for row in a]
