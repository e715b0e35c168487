"""A tagged passage that begins in a chain whose stationary law is in Kummer functions.

Its transform is the flow that ends before it is killed at the rate s. The source is the stationary
flow into the passage.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.nodes.kummer.functions import DiscountedTimes
from symq.algebra.nodes.names import NamedRoot
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.series.expansion import expand
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import taylor, value_or_limit
from symq.chains.level_dependent.kummer import KummerBackend
from symq.chains.level_dependent.kummer_law import value_at_point, written
from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s
from symq.inputs.values import Given, Substitution
from symq.laws.dispatch import Distribution
from symq.laws.transforms.transform_law import LstLaw
from symq.numerics.evaluation.mode import Mode
from symq.rules.tagged import ENDED, LOST, TaggedPassage
from symq.solvers.level_dependent.differential_kernel import DifferentialKernel, SeriesMeasure
from symq.solvers.level_dependent.kummer_series import expansion, in_moments, rest_of
from symq.solvers.weights import Weights

__all__ = ["tagged_time"]

_CANCELLING = 4  # terms beyond the order, for denominators that vanish at s = 0
_Again = Callable[[Given], Distribution]


def tagged_time(
    passage: TaggedPassage, backend: KummerBackend, ending: Weights | None, again: _Again
) -> Distribution:
    """The law of the tagged passages that are not lost.

    ``ending`` may give the rate at which those end, if some are lost. ``again`` gives the law
    with values for some parameters.
    """
    blocks, states = passage.structure.blocks, passage.structure.states
    absorbing = [ENDED, *([states.index(LOST)] if passage.may_be_lost else [])]

    def derivation(work: Field) -> sympy.Expr:
        source = _source(passage, backend, work)
        times = DifferentialKernel(blocks, work, source, s, absorbing).solve()
        if not (flow := times.boundary.get(ENDED)):
            raise ModelError("In the long run no such time begins and ends, so it has no law.")
        if not passage.may_be_lost:
            tails = (value_at_point(x, sympy.S.One, work, True) for x in source.tails.values())
            total = sum([*source.boundary.values(), *tails], work.of(0))
        elif ending is not None:
            total = backend.weighted_sum(ending, work, True)
        else:
            total = work.of(value_or_limit(flow.to_sympy(), s, sympy.S.Zero, backend.valid))
        return written(in_moments(flow) / in_moments(total), s, work)

    return _TaggedTime(backend.field.derive(derivation), backend.valid, backend.mode, again)


class _TaggedTime(LstLaw):
    """With numbers, the chain gives probabilities far sooner than inversion does."""

    def __init__(self, transform: sympy.Expr, valid: Boolean, mode: Mode, again: _Again) -> None:
        super().__init__(transform, mode, None, valid)
        self._again = again

    def _moment(self, order: int) -> sympy.Expr:
        """The same as from the transform's series, but without the roots that are 1 at s = 0."""
        formula, count = self._formula, order + _CANCELLING
        region = Region.where(self.valid)
        for root in [root for root in formula.atoms(NamedRoot) if root.has(s)]:
            if region.is_zero(RationalFunction.of(start := root.xreplace({s: 0})) - 1):
                terms = (x.xreplace({start: 1}) for x in taylor(root, s, 0, count, self.valid))
                formula = formula.xreplace({root: sum(x * s**k for k, x in enumerate(terms))})
        line = [RationalFunction.of(0), RationalFunction.of(-1)]
        value = expand(formula, {s: line}, ExactRing(self.valid), order + 1)[order]
        field = Field(region, self.parameters)
        field.labels.reserve(formula)
        value = in_moments(value * math.factorial(order))
        series = [x for x in value.degrees() if isinstance(x, DiscountedTimes)]
        factors = {node: value.derivative(node) for node in series}
        rest = value - sum(x * RationalFunction.of(node) for node, x in factors.items())
        if not series:
            return field.export(rest.trimmed())
        scale = factors[min(series, key=sympy.default_sort_key)]
        scale *= region.sign(scale) or 1
        terms = (field.export((x / scale).trimmed()) * node for node, x in factors.items())
        return field.export(scale.trimmed()) * sympy.Add(
            *terms, field.export((rest / scale).trimmed())
        )

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        return self._again(values)


def _source(passage: TaggedPassage, backend: KummerBackend, work: Field) -> SeriesMeasure:
    """The rate at which passages begin in each of their states, on the scale of the measure."""
    main, measure = passage.main.blocks, backend.measure
    size, width = main.boundary_size, main.phase_count
    masses = dict(measure.boundary)
    heights = (passage.listed.shape[0] - size) // width + 1
    for phase, tail in measure.tails.items():
        head = expansion(tail, sympy.S.Zero, max(0, heights), work).series
        masses.update({size + k * width + phase: x for k, x in enumerate(head)})

    def above(phase: int, level: int) -> RationalFunction:
        return rest_of(measure.tails[phase], level - main.first_level, work)

    flows: dict[int, RationalFunction] = defaultdict(lambda: work.of(0))
    tails: dict[int, RationalFunction] = defaultdict(lambda: work.of(0))
    for state, target, rate in passage.listed:
        flows[target] += masses.get(state, work.of(0)) * work.of(to_exact(rate))
    for phase, target, rate in passage.fixed:
        mass = value_at_point(above(phase, passage.first), sympy.S.One, work, False)
        flows[target] += mass * work.of(to_exact(rate))
    for step, block in passage.moves.items():
        for phase, target, rate in block:
            rest = above(phase, passage.structure.blocks.first_level - step)
            tails[target] += rest * work.of(to_exact(rate))
    return SeriesMeasure(dict(flows), dict(tails))
