"""A chain explored from the start of a passage, with the states that end it merged."""

from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from typing import Any

import sympy

from symq.errors import ModelError
from symq.inputs.frames import as_dict
from symq.inputs.matrices import ROUNDING, sign_of, sum_miss
from symq.inputs.numbers import asks_for_exact, to_exact
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Values
from symq.rules.exploration.explore import Explorer
from symq.rules.functions.reader import Reader, checked_start
from symq.rules.state_functions import StateFunction, at_once
from symq.rules.structure import Passage, Row, State

__all__ = ["explore_passage"]


class _End(Enum):
    TARGET = "target"
    BEFORE = "before"

    def __repr__(self) -> str:
        return f"<{self.value}>"


class _StoppedReader(Reader):
    """The rule, with each jump into an end led to the one state that stands for it."""

    def __init__(self, reader: Reader, ends: Mapping[State, StateFunction]) -> None:
        super().__init__(reader.rule, reader.discrete, reader.values)
        self._ends = ends
        self.is_users |= any(holds.recording.is_users for holds in ends.values())

    def merged(self, state: State) -> State:
        return next((end for end, holds in self._ends.items() if holds(state)), state)

    def row(self, state: State) -> Row:
        if len(state) == 2 and isinstance(state[1], _End):
            return []
        return [(self.merged(target), weight) for target, weight in super().row(state)]


def explore_passage(reader: Reader, start: Any, target: Any, before: Any = None) -> Passage:
    """A state in both sets counts as a target."""
    start = as_dict(start)
    given = start if isinstance(start, Mapping) else {checked_start(start): 1}
    starts = _start_weights(given, reader.values)
    known = [*starts, reader.rule.labels]
    ends: dict[State, StateFunction] = {
        (0, end): StateFunction(predicate, reader.values, known, predicate=True)
        for end, predicate in ((_End.TARGET, target), (_End.BEFORE, before))
        if predicate is not None or end is _End.TARGET
    }
    stopped = _StoppedReader(reader, ends)
    weights: dict[State, sympy.Expr] = {}
    with at_once(*ends.values()):
        for state, weight in starts.items():
            merged = stopped.merged(state)
            weights[merged] = weights.get(merged, 0) + weight
        structure = Explorer(stopped, list({**ends, **weights}), keep_starts=True).structure()
    symbols = sympy.Tuple(*weights.values()).free_symbols
    exact = not reader.values and any(map(asks_for_exact, given.values()))
    structure = replace(
        structure,
        parameters=sorted_parameters({*structure.parameters, *symbols}),
        exact=structure.exact or exact,
    )
    unplaced = tuple((0, weight) for weight in weights.values())
    passage = Passage(structure, unplaced, 0, None if before is None else 1, tuple(weights))
    return passage.on(structure)


def _start_weights(given: Mapping[Any, Any], values: Values) -> dict[State, sympy.Expr]:
    weights: dict[State, sympy.Expr] = {}
    for key, weight in given.items():
        what = f"The weight of the start {key!r}"
        value = to_exact(to_exact(weight, what).xreplace(values), what)
        if (sign := sign_of(value)) == -1 or value.has(sympy.I):
            raise ModelError(f"{what} is {value}, but must be a probability.")
        if sign != 0:
            state = checked_start(key)
            weights[state] = weights.get(state, 0) + value
    total = sympy.Add(*weights.values())
    miss = sum_miss(list(weights.values()), True)
    if miss > ROUNDING:
        raise ModelError(f"The weights of the start sum to {total}, not 1. Divide by their sum.")
    return {state: weight / total for state, weight in weights.items()} if miss else weights
