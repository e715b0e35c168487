"""Users' functions of the state, as weights that solvers can sum over all levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
import sympy

from symq.algebra.binding import bound, tests_symbols
from symq.algebra.numbers import to_exact
from symq.algebra.working import cached_property
from symq.chains.reading.equalities import refuse_equalities
from symq.chains.reading.large import Large, Trail, eventual_sign
from symq.chains.reading.reader import blame, plain_number, shown
from symq.chains.reading.tracing import same_value, value_at
from symq.chains.reading.unrolling import reachable
from symq.chains.structure import State, Structure
from symq.errors import ModelError, SymqError
from symq.solvers.weights import LEVEL, Weights

__all__ = ["StateFunction", "StateWeights"]

_CHECKS = (0, 1, 38)


@dataclass(frozen=True, eq=False)
class StateWeights(Weights):
    """Weights that can be taken anew on a cut-off of their chain."""

    function: "StateFunction"

    def on(self, structure: Structure) -> "StateWeights":
        return self.function.on(structure)


@dataclass(frozen=True, eq=False)
class StateFunction:
    """A function that is called like the rule. A predicate gives 0 and 1."""

    function: Callable[..., Any]
    values: Mapping[Any, sympy.Expr]
    """What the chain has substituted for its symbols."""
    predicate: bool = False
    precise: bool = False
    """Whether more than doubles are asked for, so that the rounding in 1 / (n + 1) matters."""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ModelError(
                "Give a function that is called like the rule, such as `lambda n, phase: n > 0`, "
                f"not {self.function!r}."
            )

    @cached_property
    def _at_values(self) -> Callable[..., Any]:
        """The function as it sees the values, so that it can compare a state with them."""
        if not (self.values and tests_symbols(self.function, order=True)):
            return self.function
        return bound(self.function, lambda formula: formula.xreplace(self.values))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_at_values"}

    def __call__(self, state: State) -> Any:
        who = "The predicate" if self.predicate else "The function"
        try:
            value = self._at_values(*state)
            if self.predicate:
                return int(bool(value))
        except Exception as error:
            raise blame(error, who, state) from error
        if type(value) in (int, Fraction) or (type(value) is float and value - value == 0):
            return value
        if isinstance(value, Large):
            value = value.expr
        elif isinstance(value, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom):
            return int(bool(value))
        what = f"{who}'s value at state {shown(state)!r}"
        return plain_number(to_exact(to_exact(value, what).xreplace(self.values), what))

    def on(self, structure: Structure) -> StateWeights:
        boundary = [self(state) for state in structure.states]
        first = structure.blocks.first_level
        refuse_equalities(self._at_values, structure, self._reading, plain=self.predicate)
        forms = {phase: self._form(phase, first) for phase in structure.phases}
        known = [form for form in forms.values() if form is not None]
        whole = structure.kind != "opaque" and len(known) == len(forms)
        for at, state in enumerate(structure.states if self.precise else ()):
            if type(boundary[at]) is float and structure.has_levels:
                if state[1:] not in forms:
                    forms[state[1:]] = self._form(state[1:], 0)
                boundary[at] = _unrounded(boundary[at], forms[state[1:]], state[0])
        return StateWeights(
            boundary,
            partial(self._at_level, structure, forms),
            [form for form, _ in known] if whole else None,
            max([first, *(level for _, level in known if whole)]),
            self,
        )

    def _reading(self, result: Any) -> dict[Any, Any]:
        return {None: int(bool(result)) if self.predicate or isinstance(result, bool) else result}

    def _form(self, phase: State, first_level: int) -> tuple[sympy.Expr, int] | None:
        """The value in one phase as an expression in the level, and from where that holds."""
        trail = Trail()
        try:
            form = to_exact(self((Large(trail), *phase)))
            bottom = sympy.denom(sympy.together(form)) if form.has(sympy.Pow) else sympy.S.One
            start = max(*trail.thresholds, eventual_sign(bottom)[1] if bottom.has(LEVEL) else 0)
            levels = [max(start, first_level) + step for step in _CHECKS]
            if not trail.obstacle and all(self._agrees(form, n, phase, trail) for n in levels):
                below = start > 0 and self._agrees(form, start - 1, phase, trail)
                return form, start - below
        except SymqError:
            pass
        if trail.error is not None:
            raise trail.error
        return None

    def _agrees(self, form: sympy.Expr, level: int, phase: State, trail: Trail) -> bool:
        try:
            value = self((level, *phase))
        except ModelError:
            return False
        noisy = trail.computed and not isinstance(value, Fraction)
        return same_value(value_at(form, level), value, noisy)

    def _at_level(self, structure: Structure, forms: Any, level: int) -> Sequence[Any]:
        row = []
        for at, phase in enumerate(structure.phases):
            try:
                value = self((level, *phase))
            except ModelError:
                height = level - structure.blocks.first_level
                if reachable(structure, range(height, height + 1))[0, at]:
                    raise
                value = 0
            row.append(_unrounded(value, forms[phase], level) if self.precise else value)
        return row


def _unrounded(value: Any, form: tuple[sympy.Expr, int] | None, level: int) -> Any:
    """The exact value behind a float such as 1 / (n + 1), where its formula is known."""
    if type(value) is not float or form is None or level < form[1]:
        return value
    exact = value_at(form[0], level)
    return plain_number(exact) if same_value(exact, value, True) else value
