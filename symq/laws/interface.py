"""What a kind of law says about itself. `dispatch.Distribution` derives all else from this."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import Literal, TypeAlias

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.laws.basics.crossing import Spread
from symq.laws.basics.phases import Phases
from symq.laws.basics.values import Kind, Raw

__all__ = ["Methods", "Statistic", "Support"]

Statistic = Literal["moment", "factorial", "variance"]

Support: TypeAlias = tuple[sympy.Expr | int, sympy.Expr | int]


class Methods:
    """A kind overrides the methods that it has. One that gives None leaves it to another method.

    The least that serves is `_at` for "sf" and for "pmf" or "pdf", and one kind of moment. Numbers
    outside the `support` never reach a method, and those of a law on the integers are whole.
    """

    #: Whether the law is on the integers, and not on the half-line.
    discrete = False
    #: Whether its methods serve every mode, as exact formulas do.
    any_mode = False
    #: Whether this is only a signed measure: its total is 1, but some of its mass is negative.
    signed = False
    #: The condition on the parameters under which its formulas mean something.
    valid: Boolean = sympy.true

    def _moment(self, order: int) -> Raw | None:
        """E[X^order], for order ≥ 1."""
        return None

    def _factorial_moment(self, order: int) -> Raw | None:
        """E[X (X − 1) ⋯]. Needed if the moments are rounded, as they would cancel in it."""
        return None

    def _variance(self) -> Raw | None:
        """The variance. Needed if the moments are rounded, as they would cancel in it."""
        return None

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw | None:
        """A probability at an exact number or a formula. "cdf" is needed unless "sf" is exact."""
        return None

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray | None:
        """A probability at each of a vector of doubles."""
        return None

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        """The transform at a real or complex number, or at a formula."""
        return None

    def _transform_array(self, points: np.ndarray) -> np.ndarray | None:
        """The transform at each of a vector of doubles."""
        return None

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        """The least x with P(X ≤ x) ≥ q, for 0 < q < 1."""
        return None

    def _spread(self) -> Spread | None:
        """Where a search for a quantile should begin, if the moments are slow to compute."""
        return None

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray | None:
        return None

    def _symbols(self) -> Iterable[sympy.Symbol]:
        """The parameters, in any order."""
        return ()

    def transform(self) -> sympy.Expr | None:
        """The exact transform, in ``sq.z`` or ``sq.s``."""
        return None

    def phases(self) -> Phases | None:
        """The law as the time to absorption in a finite chain."""
        return None

    def support(self) -> Support:
        """Bounds on the values taken. The upper one may be ``sympy.oo``."""
        return 0, sympy.oo

    def is_bounded(self) -> bool:
        """Whether the finite values have a greatest one."""
        return self.support()[1] not in (math.inf, sympy.oo)

    def at_infinity(self, kind: Kind) -> Raw:
        """The "cdf" or the "sf" at infinity: the chance that a time ends, or that it doesn't."""
        return sympy.Integer(kind == "cdf")

    def edges(self, x: Fraction) -> list[Fraction] | None:
        """Places where the cdf may jump or bend, with the nearest on both sides of x."""
        return None
