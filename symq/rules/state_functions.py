"""Users' functions of the state, as weights that solvers can sum over all levels."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
import sympy

from symq.errors import ModelError, SymqError
from symq.inputs.numbers import to_exact
from symq.inputs.values import Substitution
from symq.rules.exploration.unrolling import reachable
from symq.rules.functions.large import Large, Trail, eventual_sign
from symq.rules.functions.reader import blame, plain_number
from symq.rules.functions.recording import FunctionChanged, Recording
from symq.rules.functions.tracing import real_levels, same_value
from symq.rules.structure import State, Structure, Weight, shown, state_level
from symq.solvers.weights import LEVEL, Weights, at_level, depends_on_level

__all__ = ["StateFunction", "StateWeights", "at_once"]

_MANY = 1000  # a number of phases so large that each is checked at the fewest levels
_Form = tuple[sympy.Expr, int]
"""The value in one phase as an expression in the level, and the level from which that holds."""


@dataclass(frozen=True, eq=False)
class StateWeights(Weights):
    """Weights that can be taken anew on a cut-off of their chain."""

    function: "StateFunction"

    def on(self, structure: Structure) -> "StateWeights":
        return self.function.on(structure)


class StateFunction:
    """A function that is called like the rule. A predicate gives 0 and 1.

    ``values`` are what the chain has substituted for its symbols, and ``states`` some of its
    states. If ``precise``, more than doubles are asked for, so the rounding in 1 / (n + 1) matters.
    """

    def __init__(
        self,
        function: Callable[..., object],
        values: Substitution,
        states: Iterable[State] = (),
        *,
        predicate: bool = False,
        precise: bool = False,
    ) -> None:
        if not callable(function):
            raise ModelError(
                "Give a function that is called like the rule, such as `lambda n, phase: n > 0`, "
                f"not {function!r}."
            )
        self.values, self.precise = values, precise
        self.recording = Recording(
            function, "predicate" if predicate else "function", values, states
        )

    def __call__(self, state: State) -> Weight:
        who = f"The {self.recording.who}"
        try:
            value = self.recording(state)
        except FunctionChanged:
            raise
        except Exception as error:
            raise blame(error, who, state) from error
        if type(value) is bool:
            return int(value)
        if type(value) in (int, Fraction) or (type(value) is float and value - value == 0):
            return value
        if isinstance(value, Large):
            value = value.expr
        elif isinstance(value, np.bool_ | sympy.logic.boolalg.BooleanAtom):
            return int(bool(value))
        what = f"{who}'s value at state {shown(state)!r}"
        return plain_number(to_exact(to_exact(value, what).xreplace(self.values), what))

    def on(self, structure: Structure) -> StateWeights:
        boundary = [self(state) for state in structure.states]
        first, count = structure.blocks.first_level, len(structure.phases)
        forms = {phase: self._form(phase, first, count) for phase in structure.phases}
        known = [form for form in forms.values() if form is not None]
        whole = structure.kind != "opaque" and len(known) == len(forms)
        for at, state in enumerate(structure.states if self.precise else ()):
            if type(boundary[at]) is float and structure.has_levels:
                if state[1:] not in forms:
                    forms[state[1:]] = self._form(state[1:], 0, _MANY)
                boundary[at] = _unrounded(boundary[at], forms[state[1:]], state_level(state))
        return StateWeights(
            boundary,
            partial(self._at_level, structure, forms),
            [form for form, _ in known] if whole else None,
            max([first, *(level for _, level in known if whole)]),
            self,
        )

    def _form(self, phase: State, first_level: int, phases: int) -> _Form | None:
        """The function's formula in one of so many phases, if tracing finds one that checks."""
        trail = Trail()
        try:
            form = to_exact(self((Large(trail), *phase)))
            bottom = sympy.denom(sympy.together(form)) if form.has(sympy.Pow) else sympy.S.One
            start = max(*trail.thresholds, eventual_sign(bottom)[1] if bottom.has(LEVEL) else 0)
            levels, seen = real_levels(
                lambda level: self((level, *phase)),
                max(start, first_level),
                [form] if depends_on_level(form) else [],
                phases,
                self.recording.is_users,
            )
            followed = not (trail.obstacle or seen.obstacle)
            if followed and all(self._agrees(form, n, phase, trail, n > levels[0]) for n in levels):
                below = start > 0 and self._agrees(form, start - 1, phase, trail, False)
                return form, start - below
        except FunctionChanged:
            raise
        except SymqError:
            pass
        if trail.error is not None:
            raise trail.error
        return None

    def _agrees(
        self, form: sympy.Expr, level: int, phase: State, trail: Trail, inside: bool
    ) -> bool:
        try:
            value = self((level, *phase))
        except FunctionChanged:
            raise
        except ModelError as error:
            return inside and isinstance(error.__cause__, OverflowError)
        exact, noisy = at_level(form, level), trail.computed and not isinstance(value, Fraction)
        if same_value(exact, value, noisy):
            return True
        # Near a zero of the form, floats are right only in relation to its other values.
        scale: sympy.Expr = 1000 * abs(at_level(form, level + 1)) if noisy and inside else 0
        return bool(scale) and same_value(exact + scale, to_exact(value) + scale, True)

    def _at_level(
        self, structure: Structure, forms: Mapping[State, _Form | None], level: int
    ) -> list[Weight]:
        row: list[Weight] = []
        for at, phase in enumerate(structure.phases):
            try:
                value = self((level, *phase))
            except FunctionChanged:
                raise
            except ModelError:
                height = level - structure.blocks.first_level
                if reachable(structure, range(height, height + 1))[0, at]:
                    raise
                value = 0
            row.append(_unrounded(value, forms[phase], level) if self.precise else value)
        return row


@contextmanager
def at_once(*functions: StateFunction) -> Iterator[None]:
    """Record the functions' first calls, and then refuse any function that tests a symbol."""
    with ExitStack() as stack:
        for function in functions:
            stack.enter_context(function.recording.at_once())
        yield
    for function in reversed(functions):
        if function.recording.refusal:
            raise ModelError(function.recording.refusal)


def _unrounded(value: Weight, form: _Form | None, level: int) -> Weight:
    """The exact value behind a float such as 1 / (n + 1), where its formula is known."""
    if type(value) is not float or form is None or level < form[1]:
        return value
    exact = at_level(form[0], level)
    return plain_number(exact) if same_value(exact, value, True) else value
