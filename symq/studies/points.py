"""A model's measures at one point, in doubles, whatever goes wrong there."""

import math
import numbers
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
import sympy

from symq.errors import UnstableError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import TransformVariable
from symq.inputs.values import match_symbols
from symq.numerics.evaluation.evaluate import holds
from symq.numerics.evaluation.mode import DOUBLE
from symq.rules.functions.snapshot import Snapshot
from symq.rules.functions.witness import Witness, bare, differ, telling_test
from symq.runtime.cautions import collected_warnings
from symq.runtime.effort import spend
from symq.runtime.working import exclusive, released
from symq.studies.subject import Solvable, StudyPoint, Subject, given_values

__all__ = ["MeasureFunction", "Outcome", "at_values", "outcome_at", "tests_symbols", "with_values"]

MeasureFunction = Callable[[Any], object]
"""A user's function of a solution. What a solution offers depends on its model."""

_STEPS_TO_SET_UP = 1500  # a model and its solver; no counted operation covers that


@dataclass
class Outcome:
    """A value for each measure, which is NaN if it failed."""

    values: list[object]
    unstable: bool = False
    solved: bool = False
    error: str = ""
    warnings: list[str] = field(default_factory=list)

    def fail(self, error: BaseException) -> "Outcome":
        self.error = self.error or f"{type(error).__name__}: {error}"
        return self


@exclusive
def outcome_at(model: Subject, measures: Sequence[MeasureFunction], point: StudyPoint) -> Outcome:
    spend(_STEPS_TO_SET_UP)
    outcome = Outcome([math.nan] * len(measures))
    with collected_warnings() as outcome.warnings:
        try:
            concrete = model.subs(point)
            solution = concrete.solve(exact=False)
        except UnstableError:
            outcome.unstable = True
        except Exception as error:
            outcome.fail(error)
        else:
            outcome.solved = True
            for at, measure in enumerate(measures):
                try:
                    result = at_values(measure, concrete, _python_number)(solution)
                    outcome.values[at] = _plain(with_values(result, concrete))
                except Exception as error:
                    outcome.fail(error)
    return outcome


def with_values(result: object, model: Solvable) -> Any:
    """A user's formula, in which parameters that the model has values for are given them."""
    if not isinstance(result, sympy.Basic | sympy.MatrixBase):
        return result
    symbols, values = result.free_symbols, given_values(model)
    meant = {
        symbol: value
        for parameter, value in values.items()
        if parameter not in model.parameters
        for symbol in match_symbols(parameter, symbols)
        if not isinstance(symbol, TransformVariable)
    }
    floats = {number: to_exact(number) for number in result.atoms(sympy.Float)}
    return result.xreplace(meant | floats) if meant else result


def at_values(
    measure: MeasureFunction, model: Solvable, number: Callable[[sympy.Expr], object]
) -> MeasureFunction:
    """A measure that may use parameters where only a number will do, as in ``math.sqrt(mu)``."""

    def given(value: object) -> object:
        known = with_values(value, model)
        if known is value or known == value:
            return value
        if known.is_Boolean:
            return bool(known) if known.is_Atom else known
        return number(known) if known.is_number and known.is_real else known

    def measured(solution: object) -> object:
        snapshot, changed = Snapshot(measure), []

        def noted(value: object) -> object:
            changed.append((known := given(value)) is not value)
            return known

        # If the copy fails, the measure may need the symbols as such.
        with suppress(Exception):
            copy = snapshot.copy(noted) if snapshot.formulas else measure
            if any(changed):
                with released():
                    return copy(solution)
        with released():  # it may wait for threads of its own
            return measure(solution)

    return measured


def tests_symbols(measure: MeasureFunction, solution: object) -> bool:
    """Whether a measure makes a test on a symbol, so that its result is not one formula."""
    snapshot, seen = Snapshot(measure), Witness()

    def result(witness: Witness) -> dict[int, object]:
        given = bare(snapshot.copy(witness.stand_in)(witness.stand_in(solution)))
        return dict(enumerate(np.ravel(np.array(given, dtype=object))))

    try:
        generic = result(seen)
    except Exception:  # the measure needs a real formula, and fails on a stand-in
        return bool(seen.comparisons)
    seen.lost.clear()
    seen.lost_formulas.clear()

    def changes(witness: Witness) -> bool:
        return differ(generic, result(witness), witness.values)

    return telling_test(seen, snapshot, changes) is not None


def _python_number(value: sympy.Expr) -> float:
    return int(value) if value.is_Integer else float(value)


def _plain(value: object) -> object:
    """A real number as a float; anything else as it is."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, sympy.Basic) and not value.free_symbols:
        if not isinstance(value, sympy.Expr):
            return float(holds(value, {})) if value.is_Relational or value.is_Boolean else value
        return float(value) if value.is_Number else DOUBLE.present(to_exact(value))
    return float(value) if isinstance(value, numbers.Real | np.bool_ | Decimal) else value
