"""A Markov chain, from its rule or its matrices."""

import copy
import operator
from collections.abc import Callable
from dataclasses import replace

import sympy
from sympy.logic.boolalg import Boolean

from symq.chains.balance import BalanceEquations, balance_equations
from symq.chains.core import ChainCore
from symq.chains.dispatch import solver_for
from symq.chains.display import BlockMatrices, Generator, chain_lines, generator, summary
from symq.chains.solution import Solution
from symq.errors import ModelError, SymqError
from symq.inputs.values import Values, match_values
from symq.laws.public import Law, law_of
from symq.numerics.evaluation.mode import Mode, Result
from symq.printing.latex import Displayed, Line
from symq.rules.exploration.block_rule import BlockRule
from symq.rules.exploration.from_blocks import (
    Matrices,
    finite_matrices,
    qbd_matrices,
    skip_free_matrices,
)
from symq.rules.functions.reader import checked_start
from symq.rules.structure import Predicate
from symq.runtime.working import cached_property

__all__ = ["Chain", "core_of", "with_mode"]


class Chain(Displayed):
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

    def __init__(
        self, rule: Callable[..., object], start: object, time: str = "continuous"
    ) -> None:
        if not callable(rule):
            raise ModelError(
                "The rule must be a function that yields (next_state, rate), not "
                f"{type(rule).__name__}. For a matrix, use Chain.from_matrix."
            )
        self._core = ChainCore.of_rule(rule, checked_start(start), _is_discrete(time))

    @classmethod
    def from_matrix(
        cls, Q: object, time: str = "continuous", states: object = None, normalize: bool = False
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
        down: object,
        local: object,
        up: object,
        boundary_local: object = None,
        boundary_up: object = None,
        boundary_down: object = None,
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
    def mg1(cls, blocks: object, boundary: object = None, time: str = "continuous") -> "Chain":
        """The chain of M/G/1 type with the blocks ``[A_down, A_local, A_up1, A_up2, ...]``.

        ``boundary[k]`` leads from level 0 to level k. By default a jump below level 0 ends there.

        >>> import symq as sq
        >>> sq.Chain.mg1([[[5]], [[-7]], [[1]], [[1]]]).generator(levels=3)[0, :]
        Matrix([[-2, 1, 1]])
        """
        return cls._of(skip_free_matrices(blocks, boundary, 1), time)

    @classmethod
    def gm1(cls, blocks: object, boundary: object = None, time: str = "continuous") -> "Chain":
        """The chain of GI/M/1 type with the blocks ``[A_up, A_local, A_down1, A_down2, ...]``.

        ``boundary[k]`` leads from level k to level 0. By default a jump below level 0 ends there.

        >>> import symq as sq
        >>> sq.Chain.gm1([[[1]], [[-4]], [[2]], [[1]]]).generator(levels=3)[1, :]
        Matrix([[3, -4, 1]])
        """
        return cls._of(skip_free_matrices(blocks, boundary, -1), time)

    @classmethod
    def _of(cls, matrices: Matrices, time: str) -> "Chain":
        core = ChainCore.of_matrices(matrices, _is_discrete(time))
        chain = cls(BlockRule(core.structure), core.start, time)  # which a subclass may extend
        chain._core = core
        return chain

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that have no value yet, in order of name."""
        return self._core.parameters

    def subs(self, values: Values) -> "Chain":
        """The chain with values for some parameters, each keyed by its symbol or its name."""
        matched = match_values(values, self.parameters)
        if not matched:
            return self
        chain = Chain.__new__(Chain)
        chain._core = self._core.subs(matched)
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
        structure, values = self._core.structure, self._core.values
        mode = self._core.mode().chosen(exact, digits)
        backend = solver_for(structure, mode).solve(structure, mode, max_level)
        return Solution(structure, backend, mode, values)

    def passage_time(
        self, start: object, until: Predicate, exact: bool | None = None, digits: int | None = None
    ) -> Law:
        """The law of the time from ``start`` to the first state at which ``until`` holds.

        ``start`` is a state, or a dict or Series of states and their probabilities. From a state at
        which ``until`` holds already, the time is 0.
        """
        passage = self._core.passage(start, until)
        mode = self._core.passage_mode(passage).chosen(exact, digits)
        return law_of(solver_for(passage.structure, mode).passage_time(passage, mode))

    def hitting_probability(
        self,
        start: object,
        target: Predicate,
        before: Predicate | None = None,
        exact: bool | None = None,
        digits: int | None = None,
    ) -> Result:
        """The probability that, from ``start``, ``target`` holds no later than ``before`` does.

        Without ``before``, it is the probability that ``target`` ever holds.
        """
        passage = self._core.passage(start, target, before)
        mode = self._core.passage_mode(passage).chosen(exact, digits)
        return solver_for(passage.structure, mode).hitting_probability(passage, mode)

    def generator(self, levels: int | None = None) -> Generator:
        """The corner of the generator (in discrete time, of the transition matrix).

        It spans the lowest ``levels`` levels: by default 4, or all of a finite chain. Its attribute
        ``states`` gives the order of its rows.
        """
        if levels is not None:
            levels = _whole(levels, "levels", 1)
        return generator(self._core.structure, self._core.transitions, levels)

    @property
    def blocks(self) -> BlockMatrices:
        """The boundary and the repeating blocks, as SymPy matrices."""
        return BlockMatrices(self._core.structure)

    def balance_equations(self) -> BalanceEquations:
        """The equations "flow out = flow in": of each low state, then of the general level n."""
        return balance_equations(self._core.structure)

    @cached_property
    def _stability(self) -> Boolean:
        structure, mode = self._core.structure, self._core.decided_mode
        typed = structure if mode is None else replace(structure, exact=mode.exact)
        return solver_for(typed).stability(typed)

    def __copy__(self) -> "Chain":
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self), _core=copy.copy(self._core))
        return twin

    def __repr__(self) -> str:
        try:
            return f"<Chain: {summary(self._core.structure)}>"
        except SymqError as error:
            return f"<Chain that raises {type(error).__name__}: {error}>"

    def _latex_lines(self) -> list[Line]:
        return chain_lines(self._core.structure, self._core.transitions)


def core_of(chain: Chain) -> ChainCore:
    """The inside of a chain, for the layers above."""
    return chain._core


def with_mode(chain: Chain, mode: Mode) -> Chain:
    """This new chain, with results of the kind that its model asks for."""
    chain._core.decided_mode = mode
    return chain


def _is_discrete(time: object) -> bool:
    if not isinstance(time, str) or time not in ("continuous", "discrete"):
        raise ModelError(f'time must be "continuous" or "discrete", not {time!r}.')
    return time == "discrete"


def _whole(value: int, name: str, least: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise ModelError(f"{name} must be an integer from {least} up, not {value!r}.")
    return operator.index(value)
