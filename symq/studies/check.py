"""Is this formula right?"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from symq.algebra.walks import holds_rounded_law
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.provisos import closure, split
from symq.laws.calls.transforms import specialize
from symq.runtime.cautions import warn
from symq.runtime.effort import Budget
from symq.runtime.working import exclusive, released
from symq.studies.abstract import families_of, with_laws
from symq.studies.checking.claims import (
    entries_of,
    is_condition,
    is_long_float,
    renamed,
    variables_of,
)
from symq.studies.checking.comparison import OUT_OF_REACH, Domain, Solver
from symq.studies.checking.proof import proves
from symq.studies.checking.samples import Sampler, complexity
from symq.studies.checking.trial import Trial, concrete_laws, concrete_versions
from symq.studies.checking.verdict import Counterexample, Verdict
from symq.studies.points import Measure, tests_symbols, with_values
from symq.studies.subject import require_model

__all__ = ["check"]

_DERIVATION_STEPS = 15_000_000
_ROUNDING = 1e-13

Shaped = tuple[tuple[int, ...], list[Any]]


@exclusive
def check(claim: Any, model: Any, measure: Measure | None = None) -> Verdict:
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
    domain = Domain(model, Domain.condition_of(model))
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
    return _check_formulas(stated, truth, domain, whole=False)


def _gives_stability(measure: Any, model: Any) -> bool:
    """Whether the measure is ``lambda sol: model.stability``, which needs no solution."""
    try:
        return bool(measure(None) == model.stability)
    except Exception:
        return False


def _exact_result(model: Any, measure: Measure) -> Shaped | None:
    rounded, conditions = [], set()

    def noted(entry: Any) -> Any:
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
        return _check_formulas(claim, ((), [domain.condition]), domain, whole=True)
    entries, _, variables = _matched(claim, ((), [sympy.true]), domain)

    def truth(point: Any) -> list[Any]:
        return [sympy.S(bool(domain.stability_at(point)))]

    trial = Trial(entries, truth, domain, variables, gentle=True, whole=True)
    trial.begin()
    return _verdict([trial], claim[0])


def _check_formulas(claim: Shaped, result: Shaped, domain: Domain, whole: bool) -> Verdict:
    entries, truth, variables = _matched(claim, result, domain)
    trials = []
    versions = concrete_versions(
        sympy.Tuple(sympy.Tuple(*entries), sympy.Tuple(*truth), domain.condition)
    )
    for (left, right, condition), laws in versions:
        within = Domain(domain.model, condition)
        trial = Trial(left, lambda _, x=right: x, within, variables, laws=laws, whole=whole)  # type: ignore[misc]
        trials.append(trial)
        trial.begin()
    found = [finding for trial in trials for _, finding in trial.findings]
    # An identity may have a removable singularity that no limit mends, such as 0/0 at K = 1.
    unrefuted = all(x.entry is None or x.claimed is sympy.nan for x in found)
    if unrefuted and any(x.entry is None for x in found):
        counts = [x for x in domain.model.parameters if x.is_integer]
        counts += [x for x, is_count in variables.items() if is_count]
        if proves(entries, truth, domain.positive if whole else domain.region(), counts):
            return Verdict(True, True, points=len(found))
    return _verdict(trials, claim[0], _has_floats(entries))


def _check_in_numbers(claim: Shaped, domain: Domain, measure: Measure) -> Verdict:
    trials = []
    for laws in concrete_laws(families_of(domain.model)):
        stated, within = claim, domain
        if laws:
            model = with_laws(domain.model, laws)
            within = Domain(model, Domain.condition_of(model))
            stated = claim[0], _specialized(claim[1], domain.model, laws)
        solver = Solver(within, measure)
        trials.append((_numerical_trial(stated, within, solver, laws), solver))
    verdict = _verdict([trial for trial, _ in trials], claim[0], _has_floats(claim[1]))
    if warning := next((solver.warning for _, solver in trials if solver.warning), ""):
        warn(warning)
    return verdict


def _specialized(entries: Sequence[Any], model: Any, laws: Any) -> list[Any]:
    context = sympy.Tuple(*(family.moment(1) for family in families_of(model)))
    named = sympy.Tuple(*renamed(entries, model.parameters, context))
    return list(specialize(sympy.Tuple(named, context), laws)[0])


def _numerical_trial(claim: Shaped, domain: Domain, solver: Solver, laws: Any) -> Trial:
    reading, error = None, None
    for point in Sampler(domain.model.parameters, {}, domain.is_stable, True).first(domain.hints):
        try:
            reading = solver.reading(point)
            break
        except OUT_OF_REACH as out_of_reach:
            error = out_of_reach
    if error and reading is None:
        raise error
    result = claim if reading is None else (reading.shape, reading.entries)
    entries, _, variables = _matched(claim, result, domain)
    trial = Trial(entries, solver, domain, variables, laws=laws, gentle=True)
    trial.begin()
    return trial


def _matched(claim: Shaped, result: Shaped, domain: Domain) -> tuple[list[Any], list[Any], Any]:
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


def _has_floats(entries: Sequence[Any]) -> bool:
    """Whether a number in the claim looks like a float that was rounded, such as 1/3."""
    numbers = sympy.Tuple(*entries).atoms(sympy.Rational)
    return any(10**12 < abs(x.p) < 10**18 and 10**400 % x.q == 0 for x in numbers)


def _verdict(trials: Sequence[Trial], shape: tuple[int, ...], floats: bool = False) -> Verdict:
    for trial in trials:
        trial.finish(1 / len(trials))
    if not (findings := [finding for trial in trials for _, finding in trial.findings]):
        trials[0].require_points()
    digits = min(finding.digits for finding in findings)
    counted: dict[str, Any] = {
        "points": len(findings),
        "digits": None if digits == math.inf else int(digits),
    }
    failures = [(trial, *found) for trial in trials if (found := trial.simplest_failure())]
    if not failures:
        return Verdict(True, False, **counted)
    trial, point, finding = min(
        failures, key=lambda x: (x[2].claimed is sympy.nan, complexity(x[1]))
    )
    entry = tuple(map(int, np.unravel_index(finding.entry or 0, shape))) if shape else None
    claimed, actual = finding.claimed, finding.actual
    finite = floats and not is_condition(claimed) and claimed.is_finite and actual.is_finite
    rounding = bool(finite and abs(claimed - actual) <= _ROUNDING * abs(actual))
    example = Counterexample(trial.values(point), claimed, actual, entry, rounding)
    parts = (x.values(part) for x in trials if (part := x.true_part()) is not None)
    return Verdict(False, False, example, next(parts, None), **counted)
