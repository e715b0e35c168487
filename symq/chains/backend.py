"""The two interfaces behind a chain: a `Solver`, and the `Backend` that holds its solution."""

from typing import Protocol, TypeAlias

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.chains.combining import Combination
from symq.errors import NoClosedForm
from symq.laws.basics.values import Raw
from symq.laws.dispatch import Distribution
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.structure import Passage, Structure
from symq.rules.tagged import TaggedPassage
from symq.solvers.weights import Weights

__all__ = ["Backend", "ResultMatrix", "Solver", "Whole", "no_closed_time"]

Whole: TypeAlias = int | sympy.Expr
"""A whole number from 0 up, which may be huge, or a symbol for one."""
ResultMatrix: TypeAlias = sympy.MatrixBase | np.ndarray


class Solver(Protocol):
    """The methods for one kind of chain, in all three arithmetics. `dispatch` has their table.

    A method that has no closed form for an exact mode raises `NoClosedForm`. In the other modes,
    every parameter has a number.
    """

    def stability(self, structure: Structure) -> Boolean:
        """The condition under which there is a stationary law; it may be `Undecided`."""

    def solve(self, structure: Structure, mode: Mode, max_level: int | None) -> "Backend":
        """The stationary law. It refuses a chain that is unstable, or has several closed classes.

        ``max_level`` is the user's cut-off, for a solver that needs one.
        """

    def passage_time(self, passage: Passage, mode: Mode) -> Distribution:
        """The law of the time to reach the target, which may be infinite."""

    def hitting_probability(self, passage: Passage, mode: Mode) -> Result:
        """The chance of reaching the target no later than the states to be avoided."""


class Backend(Protocol):
    """A stationary law. Results come in the mode of the solution.

    Weights are those on the structure that was solved. On a level-dependent or opaque one they are
    ``StateWeights``, and ``weights.on(cut.structure)`` gives them on any of its cut-offs.
    """

    @property
    def cutoff(self) -> int | None:
        """The highest level kept; None unless the chain was cut off."""

    def expect(self, weights: Weights) -> Result:
        """The sum over all states of probability times weight."""

    def combined(self, formula: Combination) -> Raw:
        """A formula of such sums: in its short form, or with every digit right."""

    def law(self, size: Weights | None, weights: Weights | None) -> Distribution:
        """The law of ``size`` (None: the level), under the reweighted and normalised law."""

    def mass_at(self, level: Whole, weights: Weights) -> Result:
        """The sum of probability times weight over one level."""

    def tagged_time(self, passage: TaggedPassage) -> Distribution:
        """The law of the time that a tagged passage takes, if it is not lost."""

    def tagged_chance(self, passage: TaggedPassage) -> Raw:
        """The share of the tagged passages that are not lost."""

    def R(self) -> ResultMatrix:
        """The rate matrix of the repeating part."""

    def G(self) -> ResultMatrix:
        """The phase at the first passage to the level below."""

    def R_power(self, k: Whole) -> ResultMatrix:
        """R to the power k."""


def no_closed_time() -> NoClosedForm:
    return NoClosedForm(
        "The law of this time has no closed form, as rates depend on the level without "
        "end. Give each parameter a number, and call solve(exact=False) or solve(digits=n)."
    )
