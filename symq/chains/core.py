"""What a `Chain` holds, and how its rule is read into a `Structure`."""

from collections.abc import Callable
from contextlib import suppress

import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.numbers import asks_for_exact
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Given, Substitution, checked_value, then
from symq.numerics.evaluation.mode import Mode
from symq.rules.exploration.assembly import symbols_in
from symq.rules.exploration.block_rule import BlockRule
from symq.rules.exploration.explore import Explorer
from symq.rules.exploration.from_blocks import Matrices
from symq.rules.functions.reader import Reader, as_state, checked_start
from symq.rules.functions.recording import Recording
from symq.rules.passages import explore_passage
from symq.rules.structure import Passage, Predicate, Row, State, Structure
from symq.runtime.working import cached_property

__all__ = [
    "ChainCore",
]


class ChainCore:
    """A chain's rule, its start and the ``values`` of its symbols, with all that is read from them.

    Users never see it. The layers above get it from `symq.chains.chain.core_of`.
    """

    def __init__(self, rule: Recording, start: State, discrete: bool, values: Substitution) -> None:
        self.rule, self.start, self.discrete, self.values = rule, start, discrete, values
        self.decided_mode: Mode | None = None
        """The kind of results that the chain's model asks for, whatever the types of the rates."""
        self._matrices: Matrices | None = None
        self._given_exact = False

    @classmethod
    def of_rule(cls, rule: Callable[..., object], start: State, discrete: bool) -> "ChainCore":
        core = cls(Recording(rule, "rule", {}, [start]), start, discrete, {})
        core._read_at_once()
        return core

    @classmethod
    def of_matrices(cls, matrices: Matrices, discrete: bool) -> "ChainCore":
        matrices = matrices.unrounded() if discrete else matrices
        structure = matrices.structure(discrete)
        core = cls.of_rule(BlockRule(structure), checked_start(structure.states[0]), discrete)
        core._matrices, core._explored = matrices, structure
        return core

    def subs(self, given: Given) -> "ChainCore":
        new = {symbol: checked_value(symbol, value) for symbol, value in given.items()}
        known = then(self.values, new)
        if self._matrices is None:
            core = ChainCore(self.rule.at(known), self.start, self.discrete, known)
            if core.rule is not self.rule:
                core._read_at_once()
        else:
            core = ChainCore.of_matrices(self._matrices.subs(new), self.discrete)
            core.values = known
        core._given_exact = self._given_exact or any(
            asks_for_exact(given[x]) and not value.free_symbols for x, value in new.items()
        )
        if self.rule.tested and "_explored" not in vars(self):
            return core  # only the new chain can tell which symbols its rates hold
        introduced = sympy.Tuple(*new.values()).free_symbols
        core.parameters = sorted_parameters({*self.parameters} - new.keys() | introduced)
        return core

    @cached_property
    def structure(self) -> Structure:
        # A rule that tests a symbol may fail in a branch that the user doesn't mean. The test is
        # then the fault to report.
        if not self.rule.tested:
            _ = self._explored
        self._require_decided()
        return self._explored

    @cached_property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        tested = self.rule.tested
        try:
            found = (self._explored if tested else self.structure).parameters
        except LimitError:  # too large to solve, yet it can be simulated
            rows = self._explorer.known.values()
            found = symbols_in(weight for row in rows for _, weight in row)[1]
        except ModelError:
            if not tested:
                raise
            found = self.rule.symbols  # values for them may put the fault out of reach
        return sorted_parameters({*found, *tested})

    def transitions(self, state: object) -> Row:
        """The (target, weight) pairs out of a state, after subs. Targets are always tuples."""
        self._require_decided()
        return self._reader.row(as_state(state))

    def passage(self, start: object, target: Predicate, before: Predicate | None = None) -> Passage:
        self._require_decided()
        return explore_passage(self._new_reader(), start, target, before)

    def mode(self) -> Mode:
        """The kind of results that ``solve()`` gives by default."""
        return self._mode(self.structure, bool(self.parameters))

    def passage_mode(self, passage: Passage) -> Mode:
        """The kind of results that a passage gives by default.

        One that starts at its target meets none of the rates, so the whole chain decides for it.
        """
        mode = self._mode(passage.structure, False)
        if mode.exact or len(passage.structure.blocks.boundary):
            return mode
        return self._mode(passage.structure, bool(self.parameters) or self._reader.exact)

    def _mode(self, structure: Structure, symbolic: bool) -> Mode:
        if self.decided_mode is not None:
            return self.decided_mode
        typed = (structure if self._matrices is None else self.structure).exact
        return Mode(exact=symbolic or typed or self._given_exact or bool(structure.parameters))

    def _read_at_once(self) -> None:
        """Record the rule. A fault is met again, and raised, when a result is asked for."""
        if self.rule.is_users:
            with self.rule.at_once(stopping=True), suppress(Exception):
                _ = self._explored
            if "_explored" not in vars(self):
                vars(self).pop("_explorer", None)

    def _require_decided(self) -> None:
        """Refuse a rule whose jumps depend on a test of a symbol that has no value."""
        if self.rule.refusal:
            raise ModelError(self.rule.refusal)

    def _new_reader(self) -> Reader:
        # Matrices hold their values already.
        return Reader(self.rule, self.discrete, self.values if self._matrices is None else {})

    @cached_property
    def _reader(self) -> Reader:
        return self._new_reader()

    @cached_property
    def _explorer(self) -> Explorer:
        return Explorer(self._reader, [self.start])

    @cached_property
    def _explored(self) -> Structure:
        return self._explorer.structure()

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("_explorer", "_reader")}
