"""Which solver takes which chain."""

import sympy
from sympy.logic.boolalg import Boolean

from symq.chains.backend import Backend
from symq.chains.exact import backend as exact
from symq.chains.level_dependent import birth_death, kummer
from symq.chains.level_dependent import stability as level_dependent
from symq.chains.numeric import backend as numeric
from symq.chains.undecided import Undecided
from symq.errors import LimitError, ModelError, NoClosedForm, UnstableError
from symq.laws.public import Law, law_of
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.exploration.classes import check_one_class
from symq.rules.exploration.search import MAX_STATES
from symq.rules.structure import Passage, Structure
from symq.runtime.cautions import warn

__all__ = ["hitting_probability", "passage_time", "solve", "stability"]

_FOLLOWED = (
    " Or write the rule with only Python's own operators, min and max on the level, as in "
    "Fraction(1) / (n + 1) for Fraction(1, n + 1)."
)


def stability(structure: Structure) -> Boolean:
    if structure.kind == "finite":
        return sympy.true
    if structure.kind == "opaque":
        return Undecided(f"the rule {structure.obstacle}")
    if structure.kind == "level-dependent":
        return level_dependent.stability(structure)
    return (exact if structure.exact or structure.parameters else numeric).stability(structure)


def solve(structure: Structure, mode: Mode, max_level: int | None) -> Backend:
    _check_numbers(structure, mode)
    if structure.kind in ("level-dependent", "opaque") and (max_level or 0) > MAX_STATES:
        raise LimitError(f"max_level is past the limit of {MAX_STATES:,} states. Lower it.")
    if not mode.exact and structure.kind in ("finite", "repeating"):
        return numeric.solve(structure, mode)  # which looks for several classes only if it fails
    returns = check_one_class(structure)
    if structure.kind == "level-dependent":
        if not returns:
            raise UnstableError(
                "The chain has no stationary law: in some phases the level can only rise. Add the "
                "transitions that lead down from them."
            )
        condition = level_dependent.require_stable(structure)
        if mode.exact:
            return birth_death.solve(structure, condition) or kummer.solve(structure, condition)
        if isinstance(condition, Undecided) and max_level is None:
            warn(
                f"Stability is undecided, as {condition.reason}. The numbers are those of the "
                "chain cut off at solution.cutoff. Set solve(max_level=...) to accept that."
            )
    if not mode.exact:
        return numeric.solve(structure, mode, max_level)
    _check_closed_form(structure, "solve(exact=False, max_level=...)")
    return exact.solve(structure)


def passage_time(passage: Passage, mode: Mode) -> Law:
    _check_numbers(passage.structure, mode)
    if not mode.exact:
        return law_of(numeric.passage_time(passage, mode))
    _check_closed_form(passage.structure, "passage_time(start, until, exact=False)")
    return law_of(exact.passage_time(passage))


def hitting_probability(passage: Passage, mode: Mode) -> Result:
    _check_numbers(passage.structure, mode)
    if not mode.exact:
        return numeric.hitting_probability(passage, mode)
    _check_closed_form(passage.structure, "hitting_probability(start, target, before, exact=False)")
    return exact.hitting_probability(passage)


def _check_numbers(structure: Structure, mode: Mode) -> None:
    if structure.parameters and not mode.exact:
        names = ", ".join(map(str, structure.parameters))
        raise ModelError(
            f"Numerical results need a number for each parameter, and there is none for {names}. "
            "Give them with subs({...}) first."
        )


def _check_closed_form(structure: Structure, call: str) -> None:
    if structure.kind in ("level-dependent", "opaque"):
        cause = structure.obstacle or "has rates that depend on the level without end"
        advice = _FOLLOWED * (structure.kind == "opaque")
        values = "subs({...})." * bool(structure.parameters)
        raise NoClosedForm(
            f"There is no closed form, as the rule {cause}. For numbers, call chain.{values}{call}."
            + advice
        )
