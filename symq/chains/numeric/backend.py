"""The numerical back end: the stability and the stationary law of a chain without symbols."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.chains.backend import Backend, ResultMatrix, Whole
from symq.chains.combining import Combination
from symq.chains.numeric.cutoff import cutoffs_for, solve_cut_off, warn_of_cutoff
from symq.chains.numeric.sums import Parts, mass_at, weighted_masses, weighted_sum
from symq.chains.numeric.tagged import tagged_chance, tagged_time
from symq.errors import ModelError, NoClosedForm, SymqError, UnstableError
from symq.laws.basics.values import Raw, present
from symq.laws.dispatch import Distribution
from symq.laws.numeric.matrix_geometric import MatrixGeometric
from symq.numerics.evaluation.mode import Mode, Result
from symq.numerics.floating.arithmetic import DOUBLES, Arithmetic, Array, Breakdown, Real
from symq.numerics.floating.refiner import Bounded, Refiner
from symq.rules.exploration.classes import check_one_class
from symq.rules.structure import Structure
from symq.rules.tagged import TaggedPassage
from symq.runtime.cautions import warn
from symq.solvers.numeric.drift import drifts
from symq.solvers.numeric.stationary import Stationary, stationary
from symq.solvers.weights import Weights

__all__ = ["solve", "solve_with_cutoff", "stability"]

_Sum = TypeVar("_Sum")


def stability(structure: Structure) -> Boolean:
    """Whether the level drifts down in every closed class of phases."""
    return sympy.true if all(d.sign < 0 for d in drifts(structure.blocks)) else sympy.false


def solve(structure: Structure, mode: Mode) -> Backend:
    """The stationary law of a finite or repeating chain."""
    solved = Refiner(mode, partial(_solve_whole, structure))
    solved.first(lambda _: None)  # so that a chain without that law is refused at once
    return NumericBackend(structure, solved)


def solve_with_cutoff(structure: Structure, mode: Mode, max_level: int | None) -> Backend:
    """The stationary law of a chain cut off at ``max_level``, or else where the results settle."""
    cutoffs = cutoffs_for(structure) if max_level is None else (max_level,)
    solved = Refiner(mode, partial(solve_cut_off, structure, max_level is not None), cutoffs)
    solved.first(lambda _: None)
    if structure.kind == "opaque" and max_level is None:
        solved.value(lambda cut: Bounded(cut.boundary.max(), cut.boundary.max() * cut.error))
        warn_of_cutoff(structure, solved.highest)
    return NumericBackend(structure, solved)


def _solve_whole(structure: Structure, ar: Arithmetic, _: None) -> Stationary:
    try:
        if ar is not DOUBLES:
            _require_stable(structure)  # an unstable chain would take long to break down
        return stationary(ar, structure.blocks)
    except (Breakdown, SymqError):
        # A well-conditioned solution proves that there is just one, so these are needed only here.
        check_one_class(structure)
        _require_stable(structure)
        raise


def _require_stable(structure: Structure) -> None:
    for drift in drifts(structure.blocks):
        if drift.sign >= 0:
            where = ""
            if len(drift.phases) < len(structure.phases):
                names = [structure.phases[phase] for phase in drift.phases[:4]]
                listed = ", ".join(repr(name[0] if len(name) == 1 else name) for name in names)
                where = f" in the phases {listed}{', ...' * (len(drift.phases) > 4)}"
            verdict = "equal to" if drift.sign == 0 else "above"
            raise UnstableError(
                "The chain has no stationary law. It needs mean rate up < mean rate down at high "
                f"levels{where}, but the left side is {drift.up:.15g}, which is {verdict} the "
                f"right side, {drift.down:.15g}. Lower the load, or give the chain a capacity."
            )


class NumericBackend:
    """A stationary law whose measures are each redone until their digits are sure."""

    def __init__(self, structure: Structure, solved: Refiner[Stationary]) -> None:
        self._structure, self._solved, self._mode = structure, solved, solved.mode

    @property
    def cutoff(self) -> int | None:
        return self._solved.highest

    def expect(self, weights: Weights) -> Result:
        sums = self._refined(None, weights, weighted_sum)
        value = sums.value(lambda estimate: estimate)
        self._warn_if_opaque(sums, weights)
        return present(self._mode, value)

    def combined(self, formula: Combination) -> Result:
        parts = {
            name: Parts.of(self._structure, self._solved, None, weights, for_law=False)
            for name, weights in formula.weights.items()
        }
        cutoffs = max((part.cutoffs for part in parts.values()), default=())
        return Refiner(self._mode, partial(_combined, formula, parts), cutoffs).value(lambda x: x)

    def tagged_time(self, passage: TaggedPassage) -> Distribution:
        return tagged_time(passage, self._solved)

    def tagged_chance(self, passage: TaggedPassage) -> Raw:
        return tagged_chance(passage, self._solved) if passage.may_end else sympy.S.Zero

    def law(self, size: Weights | None, weights: Weights | None) -> MatrixGeometric:
        masses = self._refined(size, weights, weighted_masses)
        law = MatrixGeometric(masses)
        self._warn_if_opaque(masses, size, weights)
        return law

    def mass_at(self, level: Whole, weights: Weights) -> Result:
        level = _whole(level, "probability of a state")
        mass = partial(mass_at, level=level, weights=weights, floats=not self._mode.digits)
        return present(self._mode, self._solved.value(mass))

    def R(self) -> ResultMatrix:
        return self.R_power(1)

    def R_power(self, k: Whole) -> ResultMatrix:
        exponent = _whole(k, "power of R")
        if exponent < 0:
            raise ModelError(f"The power of R must be 0 or more, not {k}.")
        if max(self._structure.blocks.moves, default=0) > 1:
            raise _long_jumps("R", "up")
        return self._matrix("R", partial(self._rate_power, exponent))

    def G(self) -> ResultMatrix:
        if min(self._structure.blocks.moves, default=0) < -1:
            raise _long_jumps("G", "down")
        return self._matrix("G", self._first_passage)

    def _refined(
        self,
        size: Weights | None,
        weights: Weights | None,
        build: Callable[[Parts, Arithmetic, int | None], _Sum],
    ) -> Refiner[_Sum]:
        parts = Parts.of(self._structure, self._solved, size, weights, build is weighted_masses)
        return Refiner(self._mode, partial(build, parts), parts.cutoffs)

    def _warn_if_opaque(self, refiner: Refiner[_Sum], *functions: Weights | None) -> None:
        followed = (
            self._structure.kind in ("repeating", "level-dependent") and len(refiner.cutoffs) > 1
        )
        if followed and any(f is not None and f.tail is None for f in functions):
            warn(
                "The function can't be followed to high levels, so it was summed level by level, "
                f"with a cut-off at level {refiner.highest:,} where the sum had settled. Write it "
                "with only arithmetic and comparisons on the level to have all levels counted."
            )

    def _matrix(
        self, name: str, compute: Callable[[Stationary], tuple[Array, Real]]
    ) -> ResultMatrix:
        if self._structure.kind != "repeating":
            raise ModelError(f"Only a chain whose levels repeat without end has a matrix {name}.")

        def entries(solved: Stationary, places: Array) -> Bounded:
            matrix, error = compute(solved)
            values = matrix.ravel()[places]
            return Bounded(values, values * error + solved.ar.tiny)

        shape = self._solved.first(lambda solved: compute(solved)[0].shape)
        values = self._solved.values(entries, np.arange(shape[0] * shape[1]))
        if self._mode.digits:
            return sympy.Matrix(*shape, [present(self._mode, value) for value in values])
        return values.reshape(shape)

    def _rate_power(self, exponent: int, solved: Stationary) -> tuple[Array, Real]:
        tail, m = solved.tail, solved.blocks.phase_count
        assert tail is not None
        ratio = tail.ratio[-m:, :m]  # from the top of one group of levels to the foot of the next
        power = solved.ar.eye(len(ratio))
        for digit in bin(exponent)[2:]:
            power = solved.ar.dot(power, power)
            power = solved.ar.dot(power, ratio) if digit == "1" else power
        return power, tail.sum_error + exponent * tail.step_error

    def _first_passage(self, solved: Stationary) -> tuple[Array, Real]:
        assert solved.grouped is not None and solved.tail is not None and solved.times is not None
        matrix, m = solved.ar.dot(solved.times, solved.grouped.down), solved.blocks.phase_count
        return matrix[:m, -m:], solved.tail.sum_error


def _combined(
    formula: Combination, parts: Mapping[sympy.Expr, Parts], ar: Arithmetic, cutoff: int | None
) -> Bounded:
    def constant(value: sympy.Expr) -> Bounded:
        number = ar.number(value)
        return Bounded(number, abs(number) * ar.eps)

    means = {name: weighted_sum(x, ar, cutoff if x.cutoffs else None) for name, x in parts.items()}
    return formula.value(means, constant, lambda x: not ar.tiny and x.value == 0 == x.error)


def _long_jumps(name: str, way: str) -> ModelError:
    return ModelError(
        f"{name} needs a chain that goes {way} one level at a time. Use .level or .pmf instead."
    )


def _whole(value: Whole, what: str) -> int:
    if getattr(value, "free_symbols", None):
        raise NoClosedForm(
            f"A numerical solution has no formula for the {what} at the symbol {value}. Give a "
            "whole number; or, if the chain has a closed form, solve with exact=True."
        )
    return int(value)
