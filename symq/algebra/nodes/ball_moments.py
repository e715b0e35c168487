"""Values that are wanted in numbers, kept from the exact algebra, in which they would swell."""

from collections.abc import Hashable, Sequence
from typing import Any

import sympy
from flint import acb

from symq.algebra.nodes.transform import Family, Node, Transform
from symq.algebra.series.expansion import expand
from symq.algebra.series.identities import safe_bits
from symq.algebra.series.rings import BallRing
from symq.inputs.symbols import s, z
from symq.runtime.working import cached_property, precision, working_bits

__all__ = ["ball_moment", "sealed"]


def ball_moment(transform: sympy.Expr, variable: sympy.Symbol, order: int) -> sympy.Expr:
    """One of `taylor.moments`, as a node that has any precision. All moments must be finite.

    >>> import sympy, symq as sq
    >>> sq.evaluate(ball_moment((1 - sympy.exp(-sq.s)) / sq.s, sq.s, 2))
    0.333333333333333
    """
    discrete = variable == z
    node = Transform(_Formula(transform, discrete), order, int(discrete))
    return node if discrete else (-1) ** order * node


def sealed(number: sympy.Expr) -> sympy.Expr:
    """A finite number as one node. SymPy is slow to find the signs of all its parts."""
    return number if number.is_Atom or isinstance(number, _Sealed) else _Sealed(number)


class _Sealed(Node):
    is_number = True
    is_extended_real = True

    def _ball(self, arguments: Sequence[Any], *, trusting: bool = False) -> Any:
        return arguments[0]

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.args[0])})"

    def _latex_base(self, printer: Any) -> str:
        return rf"\left({printer._print(self.args[0])}\right)"


class _Formula(Family):
    """``_Formula(transform, discrete)``."""

    label = "X"
    discrete = property(lambda self: self.data[1])

    def _key(self) -> Hashable:
        return self.discrete

    def _hashable_content(self) -> tuple[Any, ...]:
        return self._text, self.data[0]

    @cached_property
    def _safe_bits(self) -> int:
        return safe_bits(self.data[0])

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> None:
        return None

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        line = {z if self.discrete else s: [point, acb(1)]}
        with precision(working_bits() + self._safe_bits):
            return [acb(x.real) for x in expand(self.data[0], line, BallRing(), count)]
