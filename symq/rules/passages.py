"""A chain explored from the start of a passage, with the states that end it merged."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum

import sympy

from symq.errors import ModelError
from symq.inputs.frames import as_dict
from symq.inputs.matrices import ROUNDING, sign_of, sum_miss
from symq.inputs.numbers import asks_for_exact, to_exact
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Substitution
from symq.rules.exploration.block_rule import BlockRule
from symq.rules.exploration.explore import Explorer
from symq.rules.functions.reader import Reader, checked_start
from symq.rules.functions.recording import Recording
from symq.rules.state_functions import StateFunction, at_once
from symq.rules.structure import Passage, Predicate, Row, State

__all__ = ["End", "StoppedReader", "explore_passage", "passage_at"]


class End(Enum):
    """A way for a passage to end. The absorbing state (0, end) stands for all that end it so."""

    TARGET = "target"
    BEFORE = "before"
    LOST = "lost"

    def __repr__(self) -> str:
        return f"<{self.value}>"


class StoppedReader(Reader):
    """A rule whose jumps are led to the first of the ``ends`` whose test holds at their target."""

    def __init__(
        self,
        rule: Recording,
        discrete: bool,
        values: Substitution,
        ends: Mapping[State, Callable[[State], object]],
    ) -> None:
        super().__init__(rule, discrete, values)
        self._ends = ends
        self.has_ended = False
        """Whether one of the tests has held so far."""

    def merged(self, state: State) -> State:
        for end, holds in self._ends.items():
            if holds(state):
                self.has_ended = True
                return end
        return state

    def row(self, state: State) -> Row:
        if len(state) == 2 and isinstance(state[1], End):
            return []
        return [(self.merged(target), weight) for target, weight in super().row(state)]


def explore_passage(
    reader: Reader, start: object, target: Predicate, before: Predicate | None = None
) -> Passage:
    """``start`` is a state or a law of states. Where both predicates hold, ``target`` counts."""
    start = as_dict(start)
    given = start if isinstance(start, Mapping) else {checked_start(start): 1}
    starts = _start_weights(given, reader.values)
    known = [*starts, reader.rule.labels]
    tests = {End.TARGET: target} if before is None else {End.TARGET: target, End.BEFORE: before}
    ends: dict[State, StateFunction] = {
        (0, end): StateFunction(test, reader.values, known, predicate=True)
        for end, test in tests.items()
    }
    stopped = StoppedReader(reader.rule, reader.discrete, reader.values, ends)
    stopped.is_users |= any(holds.recording.is_users for holds in ends.values())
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


def passage_at(passage: Passage, values: Substitution) -> Passage:
    """A passage explored anew from its blocks, at values where its formulas don't hold.

    There a weight is 0, or the level drifts up. The user's rule isn't needed: the states become
    (level, j) for repeating phase j, and (level, ~j) for boundary state j.
    """
    structure = passage.structure
    states = tuple((level, ~at) for at, level in enumerate(structure.blocks.levels.tolist()))
    phases = tuple((at,) for at in range(len(structure.phases)))
    rule = BlockRule(replace(structure, states=states, phases=phases))
    reader = Reader(Recording(rule, "rule", {}), structure.discrete, values)
    start = {states[at]: weight for at, weight in passage.start}
    return explore_passage(reader, start, lambda _, place: place == ~passage.target)


def _start_weights(given: Mapping[State, object], values: Substitution) -> dict[State, sympy.Expr]:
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
