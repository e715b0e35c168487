"""The law of a stay in closed form: the kernel method, with the stationary flow as its source."""

from collections import defaultdict
from dataclasses import dataclass, replace

import sympy

from symq.algebra.field import Field
from symq.algebra.mode import EXACT
from symq.algebra.numbers import to_exact
from symq.algebra.quotients import Quotient, combined
from symq.algebra.rational import RationalFunction
from symq.algebra.symbols import s, z
from symq.chains.exact import ExactBackend
from symq.chains.exact_passage import passage_moment
from symq.chains.tagged import ENDED, Stay
from symq.errors import ModelError
from symq.laws.base import Law
from symq.laws.rational import law_of
from symq.laws.rational_transform import RationalTransform
from symq.laws.transform_law import law_from_transform
from symq.solvers.exact_blocks import ExactBlocks
from symq.solvers.kernel import Kernel, Measure

__all__ = ["ending_chance", "stay_time"]


def stay_time(stay: Stay, backend: ExactBackend) -> Law:
    """The transform is the flow that ends before it is killed at rate s, or (1 - z)/z in slots."""
    variable = z if stay.main.discrete else s
    valid = backend.setting.stability

    def derivation(work: Field) -> Law:
        blocks, source = ExactBlocks(stay.structure.blocks, work), _source(stay, backend, work)
        killing = work.of((1 - z) / z if variable == z else s)
        ending = _ending(blocks, source, work, killing)
        if not ending:
            raise ModelError("In the long run no such time begins and ends, so it has no law.")
        if all(x == variable or variable not in x.free_symbols for x in ending.degrees()):
            terms = [Quotient.of(ending, variable).cancelled(work)]
            return law_of(RationalTransform(terms, variable, work), EXACT, valid)
        transform = work.export(ending / _total(stay, blocks, source, work))
        return law_from_transform(transform, variable, EXACT, _Moments(stay, backend), valid=valid)

    return backend.field.derive(derivation)


def ending_chance(stay: Stay, backend: ExactBackend) -> sympy.Expr:
    """The share of the stays that are not lost."""

    def derivation(work: Field) -> sympy.Expr:
        blocks, source = ExactBlocks(stay.structure.blocks, work), _source(stay, backend, work)
        return work.export(_ending(blocks, source, work) / source.total(work))

    return backend.field.derive(derivation)


@dataclass(frozen=True)
class _Moments:
    stay: Stay
    backend: ExactBackend

    def __call__(self, order: int) -> sympy.Expr:
        stay = self.stay

        def derivation(work: Field) -> sympy.Expr:
            blocks = ExactBlocks(stay.structure.blocks, work)
            source = _source(stay, self.backend, work)
            kernel = Kernel(blocks, work, absorbing=[ENDED], inner_first=True)
            moment = passage_moment(
                kernel, source, ENDED, order, stay.main.discrete, stay.may_be_lost
            )
            assert moment is not None  # the stay is part of a stable chain
            return work.export(moment / _total(stay, blocks, source, work))

        return self.backend.field.derive(derivation)


def _ending(
    blocks: ExactBlocks, source: Measure, work: Field, killing: RationalFunction | None = None
) -> RationalFunction:
    kernel = Kernel(blocks, work, killing, [ENDED], inner_first=True)
    return kernel.occupation(source).boundary.get(ENDED, work.of(0))


def _total(stay: Stay, blocks: ExactBlocks, source: Measure, work: Field) -> RationalFunction:
    return _ending(blocks, source, work) if stay.may_be_lost else source.total(work)


def _source(stay: Stay, backend: ExactBackend, work: Field) -> Measure:
    """The rate at which stays begin in each of their states, up to a factor."""
    main, measure = stay.main.blocks, backend.measure
    size, width = main.boundary_size, main.phase_count
    masses = dict(measure.boundary)
    heights = (stay.listed.shape[0] - size) // max(1, width) + 1
    for phase, tail in measure.tails.items():
        head = tail.series(max(0, heights - tail.shift), work)
        masses.update({size + k * width + phase: x for k, x in enumerate(head, tail.shift) if x})

    def above(phase: int, level: int) -> Quotient:
        """A phase's tail from a level on, which becomes the power 0."""
        tail, height = measure.tails[phase], level - main.first_level
        rest = tail.split(max(0, height - tail.shift), work)[1]
        return replace(rest, shift=rest.shift - height)

    flows, tails = defaultdict(list), defaultdict(list)
    for state, target, rate in stay.listed:
        if state in masses:
            flows[target].append(masses[state] * work.of(to_exact(rate)))
    for phase, target, rate in stay.fixed:
        if phase in measure.tails:
            mass = above(phase, stay.first).value(work.of(1), work)
            flows[target].append(mass * work.of(to_exact(rate)))
    for step, block in stay.moves.items():
        for phase, target, rate in block:
            if phase in measure.tails:
                rest = above(phase, stay.structure.blocks.first_level - step)
                tails[target].append(rest.scaled(work.of(to_exact(rate))))
    boundary = {state: work.keep(work.sum(terms)) for state, terms in flows.items()}
    series = {phase: combined(terms, work) for phase, terms in tails.items()}
    if len(boundary) == 1 and not series:
        boundary = {state: work.of(int(bool(flow))) for state, flow in boundary.items()}
    return Measure(
        {state: flow for state, flow in boundary.items() if flow},
        {phase: tail for phase, tail in series.items() if any(tail.numerator)},
    )
