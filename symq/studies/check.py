"""Is this formula right?"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.walks import abstract_laws, holds_rounded_law
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.provisos import closure, split
from symq.laws.calls.specialization import specialize
from symq.laws.public import Law
from symq.runtime.cautions import warn
from symq.runtime.effort import Budget
from symq.runtime.working import exclusive, released
from symq.studies.checking.claims import (
    Shaped,
    entries_of,
    is_condition,
    is_long_float,
    renamed,
    variables_of,
)
from symq.studies.checking.comparison import OUT_OF_REACH, Domain, NumericalMeasure, Truth
from symq.studies.checking.proof import proves
from symq.studies.checking.samples import RationalPoint, Sampler, complexity
from symq.studies.checking.trial import Trial, concrete_laws
from symq.studies.checking.verdict import Counterexample, Verdict
from symq.studies.points import MeasureFunction, tests_symbols, with_values
from symq.studies.subject import Solvable, families_of, require_model, with_laws

__all__ = ["check"]

_DERIVATION_STEPS = 15_000_000
_ROUNDING = 1e-13


@exclusive
def check(claim: object, model: Solvable, measure: MeasureFunction | None = None) -> Verdict:
    """Compare a formula with ``measure(model.solve())`` wherever the model is stable.

    The claim is a formula, a number, a matrix or a law, and its symbols are matched by name.
    Without a measure it is a condition, to be compared with ``model.stability``.

    The verdict is true if the claim ``holds``, and ``proved`` if it is an exact identity. If it
    fails, ``counterexample`` has simple ``values``, and the ``claimed`` and ``actual`` results.
    A model with no closed form is solved to 40 digits at each sample point.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> queue = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu)], start=0)
    >>> sq.check(lam / (mu - lam), queue, lambda sol: sol.level.mean())
    The claim holds, and is proved.
    >>> sq.check(lam / (mu - lam) ** 2, queue, lambda sol: sol.level.var())
    The claim fails: at lambda = 1, mu = 2, the claim gives 1 and the model 2.
    """
    require_model(model)
    shape, entries = entries_of(claim, "The claim")
    stated = shape, [with_values(entry, model) for entry in entries]
    domain = Domain.of(model)
    if is_condition(claim) and (measure is None or _gives_stability(measure, model)):
        return _check_stability(stated, domain)
    if not callable(measure):
        raise ModelError(
            "measure must be a function of the solution, such as `lambda sol: sol.level.mean()`, "
            f"not {measure!r}. Only a claim about stability needs none."
        )
    truth = None if domain.condition is None else _exact_result(model, measure)
    if truth is None:
        return _check_in_numbers(stated, domain, measure)
    return _check_formulas(stated, truth, domain, with_unstable=False)


def _gives_stability(measure: MeasureFunction, model: Solvable) -> bool:
    """Whether the measure is ``lambda sol: model.stability``, which needs no solution."""
    try:
        return bool(measure(None) == model.stability)
    except Exception:
        return False


def _exact_result(model: Solvable, measure: MeasureFunction) -> Shaped | None:
    """The measure as formulas that hold wherever the model is stable, if it has such."""
    rounded, conditions = [], set()

    def noted(entry: object) -> object:
        floats = entry.atoms(sympy.Float) if isinstance(entry, sympy.Basic) else ()
        rounded.append(isinstance(entry, float) or any(map(is_long_float, floats)))
        conditions.update(sympy.And.make_args(split(entry)[1].condition))
        return entry

    with Budget(_DERIVATION_STEPS).in_force():
        try:
            solution = model.solve(exact=True)
        except (NoClosedForm, LimitError):
            return None
        try:
            with released():
                result = measure(solution)
            shape, entries = entries_of(result, "The measure", noted)
            if tests_symbols(measure, solution):
                return None
        except Exception:  # ppf, float() or a branch. A true fault shows again in numbers.
            return None
    if any(rounded) or any(map(holds_rounded_law, entries)):
        return None
    stable = sympy.And.make_args(model.stability)
    if not conditions <= {sympy.true, *stable, *map(closure, stable)}:
        return None  # the formula holds in a part of the model's region only
    return shape, [with_values(entry, model) for entry in entries]


def _check_stability(claim: Shaped, domain: Domain) -> Verdict:
    if domain.condition is not None:
        return _check_formulas(claim, ((), [domain.condition]), domain, with_unstable=True)
    entries, _, variables = _matched(claim, ((), [sympy.true]), domain)

    def truth(point: RationalPoint) -> list[Boolean]:
        return [sympy.S(bool(domain.stability_at(point)))]

    trial = Trial(entries, truth, domain, variables, numerical=True, with_unstable=True)
    return _verdict([trial], claim[0])


def _check_formulas(claim: Shaped, result: Shaped, domain: Domain, with_unstable: bool) -> Verdict:
    entries, truth, variables = _matched(claim, result, domain)
    trials = []
    formulas = sympy.Tuple(sympy.Tuple(*entries), sympy.Tuple(*truth), domain.condition)
    for laws in concrete_laws(abstract_laws(formulas)):
        left, right, condition = specialize(formulas, laws) if laws else formulas
        within, actual = Domain(domain.model, condition), _constant(right)
        trials.append(
            Trial(left, actual, within, variables, laws=laws, with_unstable=with_unstable)
        )
    found = [finding for trial in trials for _, finding in trial.findings]
    # An identity may have a removable singularity that no limit mends, such as 0/0 at K = 1.
    unrefuted = all(x.entry is None or x.claimed is sympy.nan for x in found)
    if unrefuted and any(x.entry is None for x in found):
        counts = [x for x in domain.model.parameters if x.is_integer]
        counts += [x for x, is_count in variables.items() if is_count]
        if proves(entries, truth, domain.positive if with_unstable else domain.region(), counts):
            return Verdict(True, True, points=len(found))
    return _verdict(trials, claim[0], _has_floats(entries))


def _constant(entries: Sequence[sympy.Basic]) -> Truth:
    return lambda _: entries


def _check_in_numbers(claim: Shaped, domain: Domain, measure: MeasureFunction) -> Verdict:
    trials = []
    for laws in concrete_laws(families_of(domain.model)):
        stated, within = claim, domain
        if laws:
            within = Domain.of(with_laws(domain.model, **laws))
            stated = claim[0], _specialized(claim[1], domain.model, laws)
        numbers = NumericalMeasure(within, measure)
        trials.append((_numerical_trial(stated, within, numbers, laws), numbers))
    verdict = _verdict([trial for trial, _ in trials], claim[0], _has_floats(claim[1]))
    if warning := next((numbers.warning for _, numbers in trials if numbers.warning), ""):
        warn(warning)
    return verdict


def _specialized(
    entries: Sequence[sympy.Basic], model: Solvable, laws: Mapping[str, Law]
) -> list[sympy.Basic]:
    context = sympy.Tuple(*(family.moment(1) for family in families_of(model)))
    named = sympy.Tuple(*renamed(entries, model.parameters, context))
    return list(specialize(sympy.Tuple(named, context), laws)[0])


def _numerical_trial(
    claim: Shaped, domain: Domain, numbers: NumericalMeasure, laws: Mapping[str, Law]
) -> Trial:
    reading, error = None, None
    for point in Sampler(domain.model.parameters, {}, domain.is_stable, True).first(domain.hints):
        try:
            reading = numbers.reading(point)
            break
        except OUT_OF_REACH as out_of_reach:
            error = out_of_reach
    if error and reading is None:
        raise error
    result = claim if reading is None else (reading.shape, reading.entries)
    entries, _, variables = _matched(claim, result, domain)
    return Trial(entries, numbers, domain, variables, laws=laws, numerical=True)


def _matched(
    claim: Shaped, result: Shaped, domain: Domain
) -> tuple[list[sympy.Basic], list[sympy.Basic], dict[sympy.Symbol, bool]]:
    """The entries of both in the same symbols, and their variables."""
    if claim[0] != result[0] or [*map(is_condition, claim[1])] != [*map(is_condition, result[1])]:
        raise ModelError(
            f"The claim is {_described(claim)}, but the measure gives {_described(result)}. "
            "Change one of them, so that they can be compared."
        )
    parameters = domain.model.parameters
    context = sympy.Tuple(*result[1], domain.region())
    truth = renamed(result[1], parameters, context)
    entries = renamed(claim[1], {*parameters, *sympy.Tuple(*truth).free_symbols}, context)
    return entries, truth, variables_of(entries, [*truth, domain.region()], parameters)


def _described(value: Shaped) -> str:
    shape, entries = value
    if shape:
        return f"an array of shape {shape}"
    return "a condition" if is_condition(entries[0]) else "one value"


def _has_floats(entries: Sequence[sympy.Basic]) -> bool:
    """Whether a number in the claim looks like a float that was rounded, such as 1/3."""
    numbers = sympy.Tuple(*entries).atoms(sympy.Rational)
    return any(10**12 < abs(x.p) < 10**18 and 10**400 % x.q == 0 for x in numbers)


def _verdict(trials: Sequence[Trial], shape: tuple[int, ...], floats: bool = False) -> Verdict:
    for trial in trials:
        trial.finish(1 / len(trials))
    if not (findings := [finding for trial in trials for _, finding in trial.findings]):
        trials[0].require_points()
    digits = min(finding.digits for finding in findings)
    count, compared = len(findings), None if digits == math.inf else int(digits)
    failures = [(trial, *found) for trial in trials if (found := trial.simplest_failure())]
    if not failures:
        return Verdict(True, False, points=count, digits=compared)
    trial, point, finding = min(
        failures, key=lambda x: (x[2].claimed is sympy.nan, complexity(x[1]))
    )
    entry = tuple(map(int, np.unravel_index(finding.entry or 0, shape))) if shape else None
    claimed, actual = finding.claimed, finding.actual
    finite = floats and not is_condition(claimed) and claimed.is_finite and actual.is_finite
    rounding = bool(finite and abs(claimed - actual) <= _ROUNDING * abs(actual))
    example = Counterexample(trial.values(point), claimed, actual, entry, rounding)
    parts = (x.values(part) for x in trials if (part := x.true_part()) is not None)
    return Verdict(False, False, example, next(parts, None), count, compared)
