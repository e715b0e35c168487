"""Which solver takes which chain. A new kind of chain gets a `Solver`, and a row in the table."""

from collections.abc import Mapping

import sympy
from sympy.logic.boolalg import Boolean

from symq.chains.backend import Backend, Solver
from symq.chains.exact import backend as exact
from symq.chains.exact import passage as exact_passage
from symq.chains.level_dependent import birth_death, kummer
from symq.chains.level_dependent import stability as level_dependent
from symq.chains.numeric import backend as numeric
from symq.chains.numeric import passage as numeric_passage
from symq.chains.undecided import Undecided
from symq.errors import LimitError, NoClosedForm, UnstableError
from symq.laws.dispatch import Distribution
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.exploration.classes import check_one_class
from symq.rules.exploration.search import MAX_STATES
from symq.rules.structure import ChainKind, Passage, Structure
from symq.runtime.cautions import warn

__all__ = ["solver_for"]


class _Repeating(Solver):
    """Closed forms by the kernel method, and numbers by the matrix-geometric method."""

    def stability(self, structure: Structure) -> Boolean:
        return (exact if structure.exact or structure.parameters else numeric).stability(structure)

    def solve(self, structure: Structure, mode: Mode, max_level: int | None) -> Backend:
        if not mode.exact:
            return numeric.solve(structure, mode)  # it looks for several classes only if it fails
        check_one_class(structure)
        return exact.solve(structure)

    def passage_time(self, passage: Passage, mode: Mode) -> Distribution:
        if mode.exact:
            return exact_passage.passage_time(passage)
        return numeric_passage.passage_time(passage, mode)

    def hitting_probability(self, passage: Passage, mode: Mode) -> Result:
        if mode.exact:
            return exact_passage.hitting_probability(passage)
        return numeric_passage.hitting_probability(passage, mode)


class _Finite(_Repeating):
    """The same methods, on a chain that is all boundary."""

    def stability(self, structure: Structure) -> Boolean:
        return sympy.true


class _WithCutoff(Solver):
    """Where the levels don't repeat, numbers come from a cut-off that rises until they settle."""

    _other_remedy = ""

    def passage_time(self, passage: Passage, mode: Mode) -> Distribution:
        self._refuse_exact(passage.structure, mode, "passage_time(start, until, exact=False)")
        return numeric_passage.passage_time(passage, mode)

    def hitting_probability(self, passage: Passage, mode: Mode) -> Result:
        call = "hitting_probability(start, target, before, exact=False)"
        self._refuse_exact(passage.structure, mode, call)
        return numeric_passage.hitting_probability(passage, mode)

    def _refuse_exact(self, structure: Structure, mode: Mode, call: str) -> None:
        if mode.exact:
            cause = structure.obstacle or "has rates that depend on the level without end"
            call = "subs({...})." * bool(structure.parameters) + call
            raise NoClosedForm(
                f"There is no closed form, as the rule {cause}. For numbers, call chain.{call}."
                + self._other_remedy
            )


class _Opaque(_WithCutoff):
    """Nothing is known of the high levels, so there are only numbers."""

    _other_remedy = (
        " Or write the rule with only Python's own operators, min and max on the level, as in "
        "Fraction(1) / (n + 1) for Fraction(1, n + 1)."
    )

    def stability(self, structure: Structure) -> Boolean:
        return Undecided(f"the rule {structure.obstacle}")

    def solve(self, structure: Structure, mode: Mode, max_level: int | None) -> Backend:
        _check_max_level(max_level)
        check_one_class(structure)
        self._refuse_exact(structure, mode, "solve(exact=False, max_level=...)")
        return numeric.solve_with_cutoff(structure, mode, max_level)


class _LevelDependent(_WithCutoff):
    """Birth-death chains and some linear rates also have a stationary law in closed form."""

    def stability(self, structure: Structure) -> Boolean:
        return level_dependent.stability(structure)

    def solve(self, structure: Structure, mode: Mode, max_level: int | None) -> Backend:
        _check_max_level(max_level)
        if not check_one_class(structure):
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
        return numeric.solve_with_cutoff(structure, mode, max_level)


_SOLVERS: Mapping[ChainKind, Solver] = {
    "finite": _Finite(),
    "repeating": _Repeating(),
    "level-dependent": _LevelDependent(),
    "opaque": _Opaque(),
}


def solver_for(structure: Structure, mode: Mode | None = None) -> Solver:
    """The solver of this kind of chain. It is refused if the mode needs values that are missing."""
    if mode is not None:
        mode.require_values(structure.parameters)
    return _SOLVERS[structure.kind]


def _check_max_level(max_level: int | None) -> None:
    if (max_level or 0) > MAX_STATES:
        raise LimitError(f"max_level is past the limit of {MAX_STATES:,} states. Lower it.")
