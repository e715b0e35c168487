"""The exact back end: stability, and the stationary law in closed form."""

import operator

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field, Swollen
from symq.algebra.derivation.quotients import Quotient
from symq.algebra.forms.shortening import shortest
from symq.algebra.rational.elimination import stationary_weights
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import rough_length
from symq.chains.backend import Whole, no_closed_time
from symq.chains.combining import Combination
from symq.chains.exact.setting import Setting
from symq.chains.exact.tagged import tagged_chance, tagged_time
from symq.errors import ModelError
from symq.inputs.symbols import z
from symq.laws.dispatch import Distribution
from symq.laws.rational.discrete import RationalDiscreteLaw
from symq.laws.rational.transform import RationalTransform
from symq.numerics.evaluation.mode import EXACT
from symq.numerics.traversal import communicating_classes
from symq.rules.structure import Structure
from symq.rules.tagged import TaggedPassage
from symq.runtime.working import cached_property
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.check import check_balance
from symq.solvers.exact.kernel import Kernel, Measure
from symq.solvers.exact.matrices import LevelMatrices
from symq.solvers.exact.sums import generating_function, weighted_sum
from symq.solvers.weights import Weights

__all__ = ["ExactBackend", "solve", "stability"]

_MAX_FLAT_LENGTH = 500  # of the normalising constant; past this, staged formulas are shorter


def stability(structure: Structure) -> Boolean:
    return Setting(structure).stability


def solve(structure: Structure) -> "ExactBackend":
    setting = Setting(structure)
    return setting.stable_field().derive(lambda field: ExactBackend(setting, field), setting.field)


class ExactBackend:
    """A stationary measure in closed form, and its total."""

    cutoff = None

    def __init__(self, setting: Setting, field: Field) -> None:
        self.setting = setting
        self.field = field
        blocks = setting.blocks
        self.measure = (
            Kernel(blocks, field).stationary() if blocks.phase_count else _finite(blocks, field)
        )
        self._level = RationalTransform(self._terms(None, None, field), z, field)
        self.total = self._level.total
        if field.parameters and not field.staged:
            total = shortest(self.total, field.region)
            # With a term for each state, as in M/M/1/K, stages would be no shorter.
            if total.size > 2 * blocks.boundary_size and rough_length(total) > _MAX_FLAT_LENGTH:
                raise Swollen
        check_balance(self.measure, blocks, field)

    def expect(self, weights: Weights) -> sympy.Expr:
        blocks = self.setting.structure.blocks

        def derivation(work: Field) -> sympy.Expr:
            return work.export(weighted_sum(self.measure, blocks, weights, work) / self.total)

        return self.field.derive(derivation)

    def combined(self, formula: Combination) -> sympy.Expr:
        blocks = self.setting.structure.blocks

        def derivation(work: Field) -> sympy.Expr:
            means = {}
            for name, weights in formula.weights.items():
                mean = weighted_sum(self.measure, blocks, weights, work) / self.total
                equal = (x for x in map(work.of, formula.short) if work.region.is_zero(x - mean))
                means[name] = next(equal, mean)
            return work.export(work.sum([formula.value(means, work.of, operator.not_)]))

        return self.field.derive(derivation)

    def tagged_time(self, passage: TaggedPassage) -> Distribution:
        return tagged_time(_repeating(passage), self.measure, self.field, self.setting.stability)

    def tagged_chance(self, passage: TaggedPassage) -> sympy.Expr:
        may_end = _repeating(passage).may_end
        return tagged_chance(passage, self.measure, self.field) if may_end else sympy.S.Zero

    def law(self, size: Weights | None, weights: Weights | None) -> RationalDiscreteLaw:
        plain = size is None and weights is None
        transform = self._level if plain else self._transform(size, weights, None)
        if not transform.total:
            raise ModelError(
                "The condition has probability 0, so there is no law given it. "
                "Check the predicate against the chain's states."
            )
        return RationalDiscreteLaw(transform, EXACT, self.setting.stability)

    def mass_at(self, level: Whole, weights: Weights) -> sympy.Expr:
        masses = RationalDiscreteLaw(self._transform(None, weights, self.total), EXACT)
        return masses.probability("pmf", level)

    def R(self) -> sympy.ImmutableMatrix:
        return self._matrices.R()

    def G(self) -> sympy.ImmutableMatrix:
        return self._matrices.G()

    def R_power(self, k: Whole) -> sympy.ImmutableMatrix:
        return self._matrices.R_power(k)

    @cached_property
    def _matrices(self) -> LevelMatrices:
        return LevelMatrices(self.setting.structure.blocks, self.field)

    def _terms(self, size: Weights | None, weights: Weights | None, work: Field) -> list[Quotient]:
        return generating_function(self.measure, self.setting.structure.blocks, size, weights, work)

    def _transform(
        self, size: Weights | None, weights: Weights | None, total: RationalFunction | None
    ) -> RationalTransform:
        return self.field.derive(
            lambda work: RationalTransform(self._terms(size, weights, work), z, work, total)
        )


def _repeating(passage: TaggedPassage) -> TaggedPassage:
    if passage.structure.kind == "level-dependent":
        raise no_closed_time()
    return passage


def _finite(blocks: ExactBlocks, field: Field) -> Measure:
    # The last class is closed, and the chain has made sure that no other is.
    recurrent = communicating_classes(blocks.boundary_size, blocks.boundary)[-1]
    jumps = ((*pair, rate) for pair, rate in blocks.boundary.items())
    return Measure(stationary_weights(recurrent, jumps, field.of(1), field.keep), {})
