"""Passage times and hitting probabilities in closed form."""

import itertools
from dataclasses import dataclass, replace

import sympy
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
from symq.solvers.exact.absorption import ExactAbsorption
from symq.solvers.exact.kernel import Measure

__all__ = ["hitting_probability", "passage_time"]

_MAX_OPEN_DRIFTS = 3


def passage_time(passage: Passage) -> Distribution:
    """The law of the time to reach the target. If it may never, the moments are infinite."""
    setting = Setting(passage.structure)
    stable = None
    if setting.stability is not sympy.false:
        stable = setting.field_where([drift.margin for drift in setting.drifts])
    valid = setting.stability if stable else sympy.true
    variable = z if passage.structure.discrete else s

    def derivation(field: Field) -> Distribution:
        transform = _absorption(passage, setting, field).transform(variable)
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
            value = _chance(passage, setting, field)
            sides = zip(signs, undecided, strict=True)
            region = [c.lhs <= c.rhs if sign > 0 else c.lhs > c.rhs for sign, c in sides]
            cases.append((value, sympy.And(*region)))
    if len(cases) == 2 ** len(undecided):
        cases[-1] = cases[-1][0], sympy.true
    return sympy.Piecewise(*cases)


@dataclass(frozen=True)
class _Moments:
    passage: Passage
    setting: Setting
    stable: Field | None
    """None if the level drifts up whatever the parameters are."""

    def __call__(self, order: int) -> sympy.Expr:
        def derivation(work: Field) -> sympy.Expr:
            discrete = self.passage.structure.discrete
            moment = _absorption(self.passage, self.setting, work).moment(order, discrete)
            return sympy.oo if moment is None else work.export(moment)

        return sympy.oo if self.stable is None else self.stable.derive(derivation)

    def mass(self) -> sympy.Expr:
        """The chance that the passage ends."""
        if self.stable is None:
            return hitting_probability(self.passage)
        return _chance(self.passage, self.setting, self.stable)


def _chance(passage: Passage, setting: Setting, field: Field) -> sympy.Expr:
    return field.derive(lambda x: x.export(_absorption(passage, setting, x).chance(True)))


def _absorption(passage: Passage, setting: Setting, field: Field) -> ExactAbsorption:
    masses: dict[int, RationalFunction] = {}
    for state, weight in passage.start:
        masses[state] = masses.get(state, 0) + field.of(weight)
    return ExactAbsorption(setting.blocks, field, Measure(masses, {}), passage.target)
