"""What a solution asks of the exact and the numerical solvers.

The ``backend`` modules of ``exact`` and ``numeric`` each have ``stability``, ``solve``,
``passage_time`` and ``hitting_probability``. The first takes finite and repeating structures. The
second takes any without symbols, but decides the stability only of those two kinds.

Before ``solve``, the chain has made sure that there are not several closed classes, and that a
level-dependent structure is not known to be unstable. The back end refuses an unstable repeating
structure, and warns of the cut-off of an opaque one unless ``max_level`` is given.
"""

from typing import Any, Protocol

from symq.laws.dispatch import Distribution
from symq.solvers.weights import Weights

__all__ = ["Backend"]


class Backend(Protocol):
    """A stationary law. Values come in the mode of the solution.

    Weights are those on the structure that was solved. On a level-dependent or opaque one they are
    ``StateWeights``, and ``weights.on(cut.structure)`` gives them on any of its cut-offs.
    """

    @property
    def cutoff(self) -> int | None:
        """The highest level kept; None unless the chain was cut off."""

    def expect(self, weights: Weights) -> Any:
        """The sum over all states of probability times weight."""

    def law(self, size: Weights | None, weights: Weights | None) -> Distribution:
        """The law of ``size`` (None: the level), under the reweighted and normalised law."""

    def mass_at(self, level: Any, weights: Weights) -> Any:
        """The sum of probability times weight over one level, which may be huge or a symbol."""

    def R(self) -> Any:
        """The rate matrix of the repeating part."""

    def G(self) -> Any:
        """The phase at the first passage to the level below."""

    def R_power(self, k: Any) -> Any:
        """R to the power k, which may be a symbol."""
