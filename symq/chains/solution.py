"""The stationary law of a chain, and the measures taken from it."""

import itertools
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial

import sympy

from symq.chains.backend import Backend, ResultMatrix
from symq.chains.balance import state_lines
from symq.chains.conditions import NoNegativeWeight
from symq.chains.dispatch import solver_for
from symq.chains.display import summary
from symq.errors import ModelError, NoClosedForm
from symq.inputs.numbers import Value, to_exact
from symq.inputs.values import Substitution
from symq.laws.dispatch import Distribution
from symq.laws.public import DiscreteLaw, law_of
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode, Result
from symq.printing.latex import Displayed, Line
from symq.rules.functions.reader import checked_state
from symq.rules.state_functions import StateFunction, StateWeights, at_once
from symq.rules.structure import Predicate, State, Structure, has_level, shown
from symq.runtime.working import cached_property
from symq.solvers.weights import Weights

__all__ = ["Solution", "formula_of_numbers"]


class Solution(Displayed):
    """The stationary law π of a chain. Predicates and functions are called like the rule."""

    def __init__(
        self, structure: Structure, backend: Backend, mode: Mode, values: Substitution
    ) -> None:
        self._structure = structure
        self._backend = backend
        self._mode = mode
        self._values = values

    @property
    def level(self) -> DiscreteLaw:
        """The law of the level, the first entry of the state."""
        return self._level

    def probability(self, predicate: Predicate) -> Result:
        """The long-run share of time in the states at which the predicate holds."""
        return self._backend.expect(self._weights(predicate, predicate=True))

    def expect(self, function: Callable[..., object]) -> Result:
        """The sum of π(state) function(*state) over all states."""
        return self._backend.expect(self._weights(function))

    def given(self, predicate: Predicate) -> DiscreteLaw:
        """The law of the level, given that the predicate holds."""
        self._require_levels()
        return self._law(None, self._weights(predicate, predicate=True))

    def pmf(self, state: object) -> Result:
        """π(state), which is 0 if the state can't be reached. The level may be a symbol."""
        state = checked_state(state)
        structure = self._structure
        if structure.has_levels:
            widths = {len(known) for known in structure.states}
            fits = len(state) in widths | {len(phase) + 1 for phase in structure.phases}
        else:  # a matrix lists all its states, so any other name is a slip
            fits = bool(structure.starts) or state in structure.states
        if not fits:
            raise ModelError(
                f"{shown(state)!r} is no state of this chain, whose states look like "
                f"{shown(structure.states[0])!r}."
            )
        if not structure.has_levels:
            return self.probability(partial(_is_state, state))
        level = to_exact(state[0], "The level")
        if level.is_number and not (level.is_Integer and level >= 0):
            return self._mode.present(sympy.S.Zero)
        weights = self._weights(partial(_has_phase, state[1:]), predicate=True)
        return self._backend.mass_at(int(level) if level.is_Integer else level, weights)

    @property
    def R(self) -> ResultMatrix:
        """The rate matrix: π at level n + 1 is π at level n times R, among the repeating levels."""
        return self._R

    @property
    def G(self) -> ResultMatrix:
        """The chance of each phase (column) at the first passage one level down from each (row)."""
        return self._G

    def R_power(self, k: Value) -> ResultMatrix:
        """R to the power k, a whole number or a symbol."""
        self._require_repeating("R")
        power = to_exact(k, "The power")
        if power.is_number and not (power.is_Integer and power >= 0):
            raise ModelError(f"The power must be an integer from 0 up, or a symbol, not {k!r}.")
        return self._backend.R_power(int(power) if power.is_Integer else power)

    @property
    def phases(self) -> tuple[Hashable, ...]:
        """The phases of the repeating levels, in the order of the rows of R and G."""
        return tuple(shown(phase) for phase in self._structure.phases)

    @property
    def cutoff(self) -> int | None:
        """The highest level that was kept; None unless the chain was cut off."""
        return self._backend.cutoff

    def _law_of(
        self, function: Callable[..., object] | None, weight: Callable[..., object] | None = None
    ) -> DiscreteLaw:
        """The law of an integer function of the state (None: the level), with π times weight."""
        size = None if function is None else self._weights(function)
        return self._law(size, None if weight is None else self._weights(weight))

    def _law(self, size: StateWeights | None, weights: StateWeights | None) -> DiscreteLaw:
        law = self._backend.law(size, weights)
        if not self._mode.exact:
            law.derive_exactly = partial(_exact_law, self._structure, size, weights)
        return law_of(law.under([self._condition] if self._structure.parameters else []))

    def _weights(self, function: Callable[..., object], predicate: bool = False) -> StateWeights:
        structure, precise = self._structure, self._mode != DOUBLE
        states = itertools.chain(structure.states, structure.phases)
        read = StateFunction(function, self._values, states, predicate=predicate, precise=precise)
        with at_once(read):
            return read.on(structure)

    @cached_property
    def _condition(self) -> NoNegativeWeight:
        return NoNegativeWeight(self._structure)

    @cached_property
    def _level(self) -> DiscreteLaw:
        self._require_levels()
        return self._law(None, None)

    @cached_property
    def _R(self) -> ResultMatrix:
        self._require_repeating("R")
        return _frozen(self._backend.R())

    @cached_property
    def _G(self) -> ResultMatrix:
        self._require_repeating("G")
        return _frozen(self._backend.G())

    def _require_levels(self) -> None:
        if not self._structure.has_levels:
            odd = next(s for s in self._structure.states if not has_level(s))
            raise ModelError(
                f"State {shown(odd)!r} has no level: its first entry is not an integer from 0 up. "
                "If the rule should never get there, guard that jump; else use pmf, probability "
                "or expect."
            )

    def _require_repeating(self, name: str) -> None:
        if self._structure.kind != "repeating":
            cause = "is finite" if self._structure.kind == "finite" else "changes with the level"
            raise ModelError(
                f"There is no matrix {name}, as the chain {cause}. Use pmf for the probabilities."
            )

    def __repr__(self) -> str:
        mode = self._mode
        kind = "exact" if mode.exact else f"{mode.digits} digits" if mode.digits else "floats"
        cut = "" if self.cutoff is None else f", cut off at level {self.cutoff}"
        return f"<Solution ({kind}): {summary(self._structure)}{cut}>"

    def _latex_lines(self) -> list[Line]:
        if not self._structure.has_levels:
            return state_lines(self._structure.states, self.pmf)
        lines: list[Line] = [(r"\mathbb{E}[N]", self.level.mean())]
        if self._mode.exact:
            lines.insert(0, (r"\mathbb{E}[z^N]", self.level.pgf()))
        return lines


def _exact_law(structure: Structure, size: Weights | None, weights: Weights | None) -> Distribution:
    with formula_of_numbers():
        return solver_for(structure).solve(structure, EXACT, None).law(size, weights)


@contextmanager
def formula_of_numbers() -> Iterator[None]:
    """For a law that is in numbers already, so that the advice to solve in numbers is no use."""
    try:
        yield
    except NoClosedForm as error:
        raise NoClosedForm(
            f"{str(error).split('. ')[0]}. So this law is known in numbers only: ask for its "
            "moments, or for its probabilities or its transform at numbers."
        ) from None


def _is_state(wanted: State, *state: object) -> bool:
    return state == wanted


def _has_phase(wanted: State, level: int, *phase: Hashable) -> bool:
    return phase == wanted


def _frozen(matrix: ResultMatrix) -> ResultMatrix:
    """A cached matrix is shared by all who ask for it."""
    if isinstance(matrix, sympy.MatrixBase):
        return matrix.as_immutable()
    matrix = matrix.view()
    matrix.flags.writeable = False
    return matrix
