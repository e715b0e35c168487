"""Passage times and hitting probabilities in closed form."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.nodes.index import Index
from symq.algebra.rational.functions import RationalFunction
from symq.chains.conditions import NoNegativeWeight
from symq.chains.exact.setting import Setting
from symq.errors import NoClosedForm
from symq.inputs.provisos import Proviso
from symq.inputs.symbols import s, z
from symq.inputs.values import Given, Substitution, then
from symq.laws.basics.arguments import exact_values
from symq.laws.dispatch import Distribution, Origin
from symq.laws.rational.recognition import from_function
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.evaluate import holds
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.rules.passages import passage_at
from symq.rules.structure import Passage
from symq.solvers.exact.kernel import Kernel, Measure

__all__ = ["hitting_probability", "passage_moment", "passage_time"]

_MAX_OPEN_DRIFTS = 3


def passage_time(passage: Passage) -> Distribution:
    """The transform is the chance to arrive before being killed at rate s.

    In discrete time the generator is P - I, and killing at rate (1 - z)/z gives the PGF.
    """
    setting = Setting(passage.structure)
    stable = None
    if setting.stability is not sympy.false:
        stable = setting.field_where([drift.margin for drift in setting.drifts])
    valid = setting.stability if stable else sympy.true
    variable = z if passage.structure.discrete else s

    def derivation(field: Field) -> Distribution:
        killing = field.of((1 - z) / z if variable == z else s)
        transform = _arrival(passage, setting, field, killing)
        closed = from_function(transform, variable, field, EXACT, valid)
        moments = _Moments(passage, setting, stable)
        return closed or by_transform(
            field.export(transform), variable, EXACT, moments, valid=valid, mass=moments.mass
        )

    if stable:
        stable.labels = setting.field.labels
    start = tuple(weight for _, weight in passage.start)
    # Where a weight is 0, the passage may never get to the phases that drift up.
    whole = sympy.And(*(Index(weight) > 0 for weight in (*passage.structure.positive, *start)))
    law = (stable or setting.field).derive(derivation)
    condition = NoNegativeWeight(passage.structure, start, stationary=False)
    law = law.under([condition], Proviso(valid, whole))
    if law.parameters:
        law.origin = _Explored(passage, valid, {})
    return law


@dataclass(frozen=True)
class _Explored(Origin):
    """What derives a passage again, at values for which its formulas don't hold."""

    passage: Passage
    valid: Boolean
    values: Substitution

    def at(self, values: Given) -> "_Explored":
        return replace(self, values=then(self.values, exact_values(values)))

    def is_special(self) -> bool:
        weights = (*self.passage.structure.positive, *(x for _, x in self.passage.start))
        parts = sympy.And.make_args(self.valid.xreplace(self.values))
        return any(weight.xreplace(self.values) == 0 for weight in weights) or any(
            not part.free_symbols and not holds(part, {}) for part in parts
        )

    def law(self, mode: Mode) -> Distribution:
        return passage_time(passage_at(self.passage, self.values)).in_mode(mode)


def hitting_probability(passage: Passage) -> sympy.Expr:
    """One formula for each way in which the closed classes of phases can drift."""
    setting = Setting(passage.structure)
    pairs = zip(setting.drifts, setting.conditions, strict=True)
    undecided = {c: drift.margin for drift, c in pairs if c not in (sympy.true, sympy.false)}
    if len(undecided) > _MAX_OPEN_DRIFTS:
        raise NoClosedForm(
            f"The probability has a formula for each of {2 ** len(undecided)} cases of drift. "
            "Give numbers for more parameters with .subs({...})."
        )
    cases = []
    for signs in itertools.product((1, -1), repeat=len(undecided)):
        margins = [sign * margin for sign, margin in zip(signs, undecided.values(), strict=True)]
        if field := setting.field_where(margins):
            field.labels = setting.field.labels
            value = field.derive(lambda work: work.export(_arrival(passage, setting, work)))
            sides = zip(signs, undecided, strict=True)
            region = [c.lhs <= c.rhs if sign > 0 else c.lhs > c.rhs for sign, c in sides]
            cases.append((value, sympy.And(*region)))
    if len(cases) == 2 ** len(undecided):
        cases[-1] = cases[-1][0], sympy.true
    return sympy.Piecewise(*cases)


class _Moments:
    def __init__(self, passage: Passage, setting: Setting, stable: Field | None) -> None:
        self._passage = passage
        self._setting = setting
        self._field = stable

    def __call__(self, order: int) -> sympy.Expr:
        if self._field is None:
            return sympy.oo
        return self._field.derive(lambda work: self._moment(order, work))

    def mass(self) -> sympy.Expr:
        """The chance that the passage ends."""
        if self._field is None:
            return hitting_probability(self._passage)
        return self._field.derive(lambda x: x.export(_arrival(self._passage, self._setting, x)))

    def _moment(self, order: int, work: Field) -> sympy.Expr:
        target = self._passage.target
        kernel = Kernel(self._setting.blocks, work, absorbing=[target])
        start, discrete = _start(self._passage, work), self._passage.structure.discrete
        moment = passage_moment(kernel, start, target, order, discrete)
        return sympy.oo if moment is None else work.export(moment)


def passage_moment(
    kernel: Kernel, measure: Measure, target: int, order: int, discrete: bool, lossy: bool = False
) -> RationalFunction | None:
    """A raw moment of the time from a measure to the target; None if it is infinite.

    k! times the mass of the k-th iterate of the occupation measure is the k-th moment: the raw one
    in continuous time, and the rising factorial one in discrete time. If the passage is ``lossy``,
    only the mass that goes on to the target counts.
    """
    work, terms = kernel.field, []
    for k in range(1, order + 1):
        measure = kernel.occupation(measure)
        if not lossy and any(state in measure.boundary for state in kernel.absorbing - {target}):
            return None
        boundary = {at: x for at, x in measure.boundary.items() if at not in kernel.absorbing}
        measure = Measure(boundary, measure.tails)
        weight = (-1) ** (order - k) * int(stirling(order, k)) if discrete else int(k == order)
        if weight and lossy:
            mass = kernel.occupation(measure).boundary.get(target, work.of(0))
            terms.append(weight * math.factorial(k) * mass)
        elif weight:
            terms.append(weight * math.factorial(k) * measure.total(work))
    return work.sum(terms)


def _start(passage: Passage, field: Field) -> Measure:
    masses: dict[int, Any] = {}
    for state, weight in passage.start:
        masses[state] = masses.get(state, 0) + field.of(weight)
    return Measure(masses, {})


def _arrival(
    passage: Passage, setting: Setting, field: Field, killing: RationalFunction | None = None
) -> RationalFunction:
    kernel = Kernel(setting.blocks, field, killing, [passage.target], inner_first=True)
    return kernel.occupation(_start(passage, field)).boundary.get(passage.target, field.of(0))
