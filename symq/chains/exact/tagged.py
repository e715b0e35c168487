"""A tagged passage in closed form: a time to absorption, whose source is the stationary flow."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field, Swollen
from symq.algebra.derivation.partial_fractions import principal_parts
from symq.algebra.derivation.quotients import Factor, Quotient, combined
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import added, stripped
from symq.errors import LimitError, ModelError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.laws.dispatch import Distribution
from symq.laws.rational.recognition import rational_law
from symq.laws.rational.transform import RationalTransform
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.mode import EXACT
from symq.rules.tagged import ENDED, TaggedPassage
from symq.solvers.exact.absorption import ExactAbsorption
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.kernel import Measure

__all__ = ["tagged_chance", "tagged_time"]


def tagged_time(
    passage: TaggedPassage, stationary: Measure, field: Field, valid: Boolean
) -> Distribution:
    """The law of the time of the passages that are not lost."""
    variable = z if passage.main.discrete else s

    def derivation(work: Field) -> Distribution:
        source = _source(passage, stationary, work)
        if work.staged and not passage.rises:
            with suppress(Swollen, LimitError):
                terms = _by_poles(passage, source, variable, work)
                return rational_law(RationalTransform(terms, variable, work), EXACT, valid)
        absorption = _absorption(passage, source, work)
        if not (ending := absorption.transform(variable)):
            raise ModelError("In the long run no such time begins and ends, so it has no law.")
        if all(x == variable or variable not in x.free_symbols for x in ending.degrees()):
            terms = [Quotient.of(ending, variable).cancelled(work)]
            return rational_law(RationalTransform(terms, variable, work), EXACT, valid)
        transform = work.export(ending / _counted(passage, absorption))
        moments = partial(_moment, passage, stationary, field)
        return by_transform(transform, variable, EXACT, moments, valid=valid)

    return field.derive(derivation)


def tagged_chance(passage: TaggedPassage, stationary: Measure, field: Field) -> sympy.Expr:
    """The share of the passages that are not lost."""

    def derivation(work: Field) -> sympy.Expr:
        source = _source(passage, stationary, work)
        # The passage's own chain may be small, though the stationary law is long.
        return _flat(work).derive(
            lambda x: x.export(_absorption(passage, source, x).chance() / source.total(x))
        )

    return field.derive(derivation)


def _moment(passage: TaggedPassage, stationary: Measure, field: Field, order: int) -> sympy.Expr:
    def derivation(work: Field) -> sympy.Expr:
        absorption = _absorption(passage, _source(passage, stationary, work), work)
        moment = absorption.moment(order, passage.main.discrete, passage.may_be_lost)
        assert moment is not None  # the passage is part of a stable chain
        return work.export(moment / _counted(passage, absorption))

    return field.derive(derivation)


def _by_poles(
    passage: TaggedPassage, source: Measure, variable: sympy.Symbol, work: Field
) -> list[Quotient]:
    """The terms of a rational transform, one for each geometric part of the source.

    Each is small enough to be derived flat. So s hides in no name, and the poles can be read off.
    """
    if any(factor.degree > 1 for tail in source.tails.values() for factor in tail.factors):
        raise Swollen
    flat, one = _flat(work), work.of(1)
    heads: dict[int, Quotient] = {}
    parts: dict[Factor, dict[int, Quotient]] = defaultdict(dict)
    for phase, tail in source.tails.items():
        geometric = []
        for pole, weights in principal_parts([tail], z, work):
            factor = _known(Factor([one, -1 / pole]), parts, work)
            powers = [Quotient([weight], {factor: j}) for j, weight in enumerate(weights, 1)]
            geometric.append(combined(powers, work))
            parts[factor][phase] = geometric[-1]
        count = max(0, tail.degree + 1)
        padded = [*[one * 0] * tail.shift, *tail.series(max(0, count - tail.shift), work)]
        series = [padded, *(part.scaled(-one).series(count, work) for part in geometric)]
        if head := stripped(added(series, work)[:count]):
            heads[phase] = Quotient(head, {})
    terms: list[Quotient] = []
    for piece in (Measure(source.boundary, heads), *(Measure({}, x) for x in parts.values())):
        if ending := _absorption(passage, piece, flat).transform(variable):
            term = Quotient.of(ending, variable)
            known = [factor for other in terms for factor in other.factors]
            factors = {_known(factor, known, work): k for factor, k in term.factors.items()}
            terms.append(Quotient([work.keep(c) for c in term.numerator], factors, term.shift))
    if not terms:
        raise Swollen
    return terms


def _known(factor: Factor, known: Iterable[Factor], work: Field) -> Factor:
    """The object that already stands for this factor, if there is one."""
    for other in known:
        pairs = zip(factor.coefficients, other.coefficients, strict=False)
        if other.degree == factor.degree and all(work.region.is_zero(a - b) for a, b in pairs):
            return other
    return factor


def _flat(work: Field) -> Field:
    flat = work.fresh()
    flat.staged = False
    return flat


def _absorption(passage: TaggedPassage, source: Measure, work: Field) -> ExactAbsorption:
    return ExactAbsorption(ExactBlocks(passage.structure.blocks, work), work, source, ENDED)


def _counted(passage: TaggedPassage, absorption: ExactAbsorption) -> RationalFunction:
    """The rate at which those passages begin that are not lost."""
    return absorption.chance() if passage.may_be_lost else absorption.source.total(absorption.field)


def _source(passage: TaggedPassage, measure: Measure, work: Field) -> Measure:
    """The rate at which passages begin in each of their states, up to a factor."""
    main = passage.main.blocks
    size, width = main.boundary_size, main.phase_count
    masses = dict(measure.boundary)
    heights = (passage.listed.shape[0] - size) // max(1, width) + 1
    for phase, tail in measure.tails.items():
        head = tail.series(max(0, heights - tail.shift), work)
        masses.update({size + k * width + phase: x for k, x in enumerate(head, tail.shift) if x})

    def above(phase: int, level: int) -> Quotient:
        """A phase's tail from a level on, which becomes the power 0."""
        tail, height = measure.tails[phase], level - main.first_level
        rest = tail.split(max(0, height - tail.shift), work)[1]
        return replace(rest, shift=rest.shift - height)

    flows, tails = defaultdict(list), defaultdict(list)
    for state, target, rate in passage.listed:
        if state in masses:
            flows[target].append(masses[state] * work.of(to_exact(rate)))
    for phase, target, rate in passage.fixed:
        if phase in measure.tails:
            mass = above(phase, passage.first).value(work.of(1), work)
            flows[target].append(mass * work.of(to_exact(rate)))
    for step, block in passage.moves.items():
        for phase, target, rate in block:
            if phase in measure.tails:
                rest = above(phase, passage.structure.blocks.first_level - step)
                tails[target].append(rest.scaled(work.of(to_exact(rate))))
    boundary = {state: work.keep(work.sum(terms)) for state, terms in flows.items()}
    series = {phase: combined(terms, work) for phase, terms in tails.items()}
    if len(boundary) == 1 and not series:  # the only start's rate would cancel in the end
        boundary = {state: work.of(int(bool(flow))) for state, flow in boundary.items()}
    return Measure(
        {state: flow for state, flow in boundary.items() if flow},
        {phase: tail for phase, tail in series.items() if any(tail.numerator)},
    )
