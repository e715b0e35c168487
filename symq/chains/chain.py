"""A Markov chain, from its rule or its matrices."""

import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from symq.chains import dispatch
from symq.chains.balance import BalanceEquations, balance_equations
from symq.chains.display import (
    BlockMatrices,
    Generator,
    chain_lines,
    generator,
    summary,
)
from symq.chains.solution import Solution
from symq.errors import LimitError, ModelError, SymqError
from symq.inputs.numbers import asks_for_exact
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Substitution, Values, checked_value, match_values, then
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line, notebook_latex
from symq.rules.exploration.assembly import symbols_in
from symq.rules.exploration.block_rule import BlockRule
from symq.rules.exploration.explore import Explorer
from symq.rules.exploration.from_blocks import (
    Matrices,
    finite_matrices,
    qbd_matrices,
    skip_free_matrices,
)
from symq.rules.functions.reader import Reader, as_state, checked_start
from symq.rules.functions.recording import Recording
from symq.rules.passages import explore_passage
from symq.rules.structure import Passage, Row, Structure
from symq.runtime.working import Exclusive, cached_property

__all__ = ["Chain"]

_Predicate = Callable[..., Any]


class Chain(Exclusive):
    """A Markov chain on the states that can be reached from ``start``.

    ``rule(*state)`` yields pairs of a next state and the rate of the jump to it. A state is a
    tuple or a bare value. Its first entry is the level, an integer from 0 up that may be unbounded;
    the others are labels that take finitely many values. In a finite chain any labels will do.
    With ``time="discrete"`` the weights are probabilities, and sum to 1 in each state.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> def rule(n):
    ...     yield n + 1, lam
    ...     yield n - 1, mu * min(n, 2)
    >>> sq.Chain(rule, start=0).generator(levels=3)
    Matrix([
    [-lambda,       lambda,              0],
    [     mu, -lambda - mu,         lambda],
    [      0,         2*mu, -lambda - 2*mu]])
    """

    def __init__(self, rule: Callable[..., Any], start: Any, time: str = "continuous") -> None:
        if not callable(rule):
            raise ModelError(
                "The rule must be a function that yields (next_state, rate), not "
                f"{type(rule).__name__}. For a matrix, use Chain.from_matrix."
            )
        self._start = checked_start(start)
        self._discrete = _is_discrete(time)
        self._matrices: Matrices | None = None
        self._values: Substitution = {}
        self._given_exact = False
        self._decided_mode: Mode | None = None
        self._rule = Recording(rule, "rule", {}, [self._start])
        self._read_at_once()

    def _read_at_once(self) -> None:
        """Record the rule. A fault is met again, and raised, when a result is asked for."""
        if self._rule.is_users:
            with self._rule.at_once(stopping=True), suppress(Exception):
                _ = self._explored
            if "_explored" not in vars(self):
                vars(self).pop("_explorer", None)

    @classmethod
    def from_matrix(
        cls, Q: Any, time: str = "continuous", states: Any = None, normalize: bool = False
    ) -> "Chain":
        """The finite chain with generator Q; in discrete time, transition matrix Q.

        ``states`` names the rows, which are else 0, 1, ... A pandas DataFrame brings its own names,
        by which its columns are matched to its index. Probabilities that miss a sum of 1 by their
        rounding are rescaled; with ``normalize``, any rows are, such as counts.

        >>> import symq as sq
        >>> sq.Chain.from_matrix([[-1, 1], [2, -2]])
        <Chain: continuous time, 2 states>
        """
        return cls._of(finite_matrices(Q, _is_discrete(time), states, normalize), time)

    @classmethod
    def qbd(
        cls,
        down: Any,
        local: Any,
        up: Any,
        boundary_local: Any = None,
        boundary_up: Any = None,
        boundary_down: Any = None,
        time: str = "continuous",
    ) -> "Chain":
        """The quasi-birth-death chain with these blocks, on the states (level, phase number).

        ``boundary_local`` (by default ``local + down``) acts within level 0, which may have a size
        of its own; ``boundary_up`` leads from level 0 to 1, and ``boundary_down`` back.

        >>> import symq as sq
        >>> sq.Chain.qbd(down=[[2]], local=[[-3]], up=[[1]]).generator(levels=2)
        Matrix([
        [-1,  1],
        [ 2, -3]])
        """
        matrices = qbd_matrices(down, local, up, boundary_local, boundary_up, boundary_down)
        return cls._of(matrices, time)

    @classmethod
    def mg1(cls, blocks: Any, boundary: Any = None, time: str = "continuous") -> "Chain":
        """The chain of M/G/1 type with the blocks ``[A_down, A_local, A_up1, A_up2, ...]``.

        ``boundary[k]`` leads from level 0 to level k. By default a jump below level 0 ends there.

        >>> import symq as sq
        >>> sq.Chain.mg1([[[5]], [[-7]], [[1]], [[1]]]).generator(levels=3)[0, :]
        Matrix([[-2, 1, 1]])
        """
        return cls._of(skip_free_matrices(blocks, boundary, 1), time)

    @classmethod
    def gm1(cls, blocks: Any, boundary: Any = None, time: str = "continuous") -> "Chain":
        """The chain of GI/M/1 type with the blocks ``[A_up, A_local, A_down1, A_down2, ...]``.

        ``boundary[k]`` leads from level k to level 0. By default a jump below level 0 ends there.

        >>> import symq as sq
        >>> sq.Chain.gm1([[[1]], [[-4]], [[2]], [[1]]]).generator(levels=3)[1, :]
        Matrix([[3, -4, 1]])
        """
        return cls._of(skip_free_matrices(blocks, boundary, -1), time)

    @classmethod
    def _of(cls, matrices: Matrices, time: str) -> "Chain":
        matrices = matrices.unrounded() if _is_discrete(time) else matrices
        structure = matrices.structure(_is_discrete(time))
        chain = cls(BlockRule(structure), structure.states[0], time)
        chain._matrices = matrices
        chain._explored = structure
        return chain

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that have no value yet, in order of name."""
        return self._parameters

    def subs(self, values: Values) -> "Chain":
        """The chain with values for some parameters, each keyed by its symbol or its name."""
        matched = match_values(values, self.parameters)
        new = {symbol: checked_value(symbol, value) for symbol, value in matched.items()}
        if not new:
            return self
        time = "discrete" if self._discrete else "continuous"
        known = then(self._values, new)
        if self._matrices is None:
            chain = self._with_values(known)
        else:
            chain = Chain._of(self._matrices.subs(new), time)
        chain._values = known
        chain._given_exact = self._given_exact or any(
            asks_for_exact(matched[x]) and not value.free_symbols for x, value in new.items()
        )
        if self._rule.tested and "_explored" not in vars(self):
            return chain  # only the new chain can tell which symbols its rates hold
        introduced = sympy.Tuple(*new.values()).free_symbols
        chain._parameters = sorted_parameters({*self.parameters} - new.keys() | introduced)
        return chain

    def _with_values(self, values: Substitution) -> "Chain":
        chain = Chain.__new__(Chain)
        chain._start, chain._discrete, chain._values = self._start, self._discrete, values
        chain._matrices, chain._decided_mode = None, None
        chain._rule = self._rule.at(values)
        if chain._rule is not self._rule:
            chain._read_at_once()
        return chain

    @property
    def stability(self) -> Boolean:
        """The SymPy condition under which there is a stationary law; true or false for numbers.

        It is ``undecided`` if the behaviour at high levels can't be told from the rule.
        """
        return self._stability

    def solve(
        self, exact: bool | None = None, digits: int | None = None, max_level: int | None = None
    ) -> Solution:
        """The stationary law.

        Results are exact if a parameter is a symbol, a ``Fraction`` or a SymPy number other than
        a Float, or with ``exact=True``. Otherwise they are floats, or have so many ``digits``.
        ``max_level`` is where to cut off a chain whose rates keep changing with the level.
        """
        if max_level is not None:
            max_level = _whole(max_level, "max_level", 0)
        structure = self._structure
        mode = self._mode(structure, bool(self.parameters)).chosen(exact, digits)
        return Solution(structure, dispatch.solve(structure, mode, max_level), mode, self._values)

    def passage_time(
        self, start: Any, until: _Predicate, exact: bool | None = None, digits: int | None = None
    ) -> Any:
        """The law of the time from ``start`` to the first state at which ``until`` holds.

        ``start`` is a state, or a dict or Series of states and their probabilities. From a state at
        which ``until`` holds already, the time is 0.
        """
        passage = self._passage(start, until)
        return dispatch.passage_time(passage, self._passage_mode(passage).chosen(exact, digits))

    def hitting_probability(
        self,
        start: Any,
        target: _Predicate,
        before: _Predicate | None = None,
        exact: bool | None = None,
        digits: int | None = None,
    ) -> Any:
        """The probability that, from ``start``, ``target`` holds no later than ``before`` does.

        Without ``before``, it is the probability that ``target`` ever holds.
        """
        passage = self._passage(start, target, before)
        mode = self._passage_mode(passage).chosen(exact, digits)
        return dispatch.hitting_probability(passage, mode)

    def generator(self, levels: int | None = None) -> Generator:
        """The corner of the generator (in discrete time, of the transition matrix).

        It spans the lowest ``levels`` levels: by default 4, or all of a finite chain. Its attribute
        ``states`` gives the order of its rows.
        """
        if levels is not None:
            levels = _whole(levels, "levels", 1)
        return generator(self._structure, self._transitions, levels)

    @property
    def blocks(self) -> BlockMatrices:
        """The boundary and the repeating blocks, as SymPy matrices."""
        return BlockMatrices(self._structure)

    def balance_equations(self) -> BalanceEquations:
        """The equations "flow out = flow in": of each low state, then of the general level n."""
        return balance_equations(self._structure)

    def _transitions(self, state: Any) -> Row:
        """The (target, weight) pairs out of a state, after subs. Targets are always tuples."""
        self._require_decided()
        return self._reader.row(as_state(state))

    def _passage(self, start: Any, target: _Predicate, before: _Predicate | None = None) -> Passage:
        self._require_decided()
        return explore_passage(self._new_reader(), start, target, before)

    def _new_reader(self) -> Reader:
        # Matrices hold their values already.
        values = self._values if self._matrices is None else {}
        return Reader(self._rule, self._discrete, values)

    @cached_property
    def _reader(self) -> Reader:
        return self._new_reader()

    @cached_property
    def _explorer(self) -> Explorer:
        return Explorer(self._reader, [self._start])

    @cached_property
    def _explored(self) -> Structure:
        return self._explorer.structure()

    @cached_property
    def _structure(self) -> Structure:
        if not self._rule.tested:  # else its faults may be those of a branch that isn't meant
            _ = self._explored
        self._require_decided()
        return self._explored

    def _require_decided(self) -> None:
        if self._rule.refusal:
            raise ModelError(self._rule.refusal)

    @cached_property
    def _parameters(self) -> tuple[sympy.Symbol, ...]:
        tested = self._rule.tested
        try:
            found = (self._explored if tested else self._structure).parameters
        except LimitError:  # too large to solve, yet it can be simulated
            rows = self._explorer.known.values()
            found = symbols_in(weight for row in rows for _, weight in row)[1]
        except ModelError:
            if not tested:
                raise
            found = self._rule.symbols  # values for them may put the fault out of reach
        return sorted_parameters({*found, *tested})

    @cached_property
    def _stability(self) -> Any:
        mode = self._decided_mode
        typed = self._structure if mode is None else replace(self._structure, exact=mode.exact)
        return dispatch.stability(typed)

    def _typed(self, mode: Mode) -> "Chain":
        """This new chain, with results of a kind that its model has decided on."""
        self._decided_mode = mode
        return self

    def _mode(self, structure: Structure, symbolic: bool = False) -> Mode:
        if self._decided_mode is not None:
            return self._decided_mode
        typed = (structure if self._matrices is None else self._structure).exact
        return Mode(exact=symbolic or typed or self._given_exact or bool(structure.parameters))

    def _passage_mode(self, passage: Passage) -> Mode:
        """A start at the target meets none of the chain's symbols, but is exact all the same."""
        mode = self._mode(passage.structure)
        if mode.exact or len(passage.structure.blocks.boundary):
            return mode
        return self._mode(passage.structure, bool(self.parameters) or self._reader.exact)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in self.__dict__.items() if k not in ("_explorer", "_reader")}

    def __repr__(self) -> str:
        try:
            return f"<Chain: {summary(self._structure)}>"
        except SymqError as error:
            return f"<Chain that raises {type(error).__name__}: {error}>"

    def _latex_lines(self) -> list[Line]:
        return chain_lines(self._structure, self._transitions)

    def _repr_latex_(self) -> str | None:
        try:
            return notebook_latex(self)
        except SymqError:
            return None


def _is_discrete(time: Any) -> bool:
    if not isinstance(time, str) or time not in ("continuous", "discrete"):
        raise ModelError(f'time must be "continuous" or "discrete", not {time!r}.')
    return time == "discrete"


def _whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise ModelError(f"{name} must be an integer from {least} up, not {value!r}.")
    return operator.index(value)
