"""What the series, the walks and the printers may ask of a node, whose kinds they don't know."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import sympy

from symq.algebra.atoms import Abstract, Concrete
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.numerics.evaluation.folding import Foldable
from symq.numerics.scalars import Number

__all__ = ["Change", "Expandable", "Memo", "Ring"]

Change = Callable[[sympy.Basic], sympy.Basic]


class Memo(NamedTuple):
    """What the named parts of one formula share while they are written out."""

    sizes: dict[sympy.Basic, int]
    flat: dict[sympy.Basic, RationalFunction]


class Ring(Protocol[Number]):
    """The arithmetic of a series' coefficients, which are listed from the constant term up."""

    zero: Number

    def value(self, expr: sympy.Expr, known: Mapping[sympy.Symbol, Number]) -> Number:
        """An expression, given coefficients for some of its symbols."""

    def is_zero(self, coefficient: Number) -> bool: ...
    def times(self, a: list[Number], b: list[Number], count: int) -> list[Number]: ...
    def inverse(self, a: list[Number], count: int) -> list[Number]: ...

    def exp(self, inner: list[Number], count: int) -> list[Number]:
        """exp(inner), where inner has no constant term."""

    def compose(self, outer: list[Number], inner: list[Number], count: int) -> list[Number]:
        """outer(inner), where inner has no constant term."""


class Expandable(Foldable):
    """A node that says how it is expanded: in a series, in plain SymPy, and for a concrete law.

    Each method has a default, which is right for a function that SymPy can differentiate.
    """

    __slots__ = ()
    #: The most terms of its series that SymPy is given. Each is checked in numbers, at some cost.
    #: It is 0 for a node that may jump, which then has no series at all.
    max_terms = 8
    #: Whether it is a root that equals 1 where its model is unstable, as σ of GI/M/1 does.
    is_one_if_unstable = False
    #: Whether 1 may solve its equation too, so that the two roots meet at load 1.
    may_meet_one = False

    @property
    def region(self) -> Region:
        """Sample values of its symbols at which it has a meaning."""
        return Region()

    def equation(self, x: sympy.Symbol) -> sympy.Expr:
        """For a root, what vanishes when x is that root. Newton's method gives its series."""
        raise NotImplementedError

    def expanded_in(self, varies: Callable[[sympy.Basic], bool]) -> Sequence[sympy.Basic]:
        """The arguments whose series make up its own."""
        return [x for x in self.args if varies(x)]

    def taylor_terms(self, ring: Ring[Number], point: Number, count: int) -> list[Number] | None:
        """Its Taylor coefficients in the one argument that varies; None to take derivatives."""
        return None

    def respelled(self) -> sympy.Expr | None:
        """The node with its argument in canonical form, so that equal nodes cancel."""
        return None

    def reduced(self, function: RationalFunction) -> RationalFunction:
        """A function of this node, made shorter by the equation that defines the node."""
        return function

    def written_out(self, memo: Memo | None = None) -> sympy.Expr:
        """The node one step nearer to SymPy's own functions, or itself if it has no such form."""
        return self

    def specialized(
        self, change: Change, laws: Mapping[Abstract, Concrete], keep_names: bool
    ) -> sympy.Expr | None:
        """The node with concrete laws in its definition; None if that holds none of ``laws``.

        ``change`` puts the laws into any formula. With ``keep_names``, a name stays a name.
        """
        return None
