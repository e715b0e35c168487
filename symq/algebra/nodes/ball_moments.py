"""Moments that are wanted only as numbers, from a series in balls. An exact one would swell."""

from collections.abc import Hashable, Sequence

import sympy
from flint import acb

from symq.algebra.atoms import Family
from symq.algebra.nodes.transform import Transform
from symq.algebra.series.expansion import expand
from symq.algebra.series.identities import safe_bits
from symq.algebra.series.rings import BallRing
from symq.inputs.symbols import s, z
from symq.runtime.working import cached_property, precision, working_bits

__all__ = ["ball_moment"]


def ball_moment(transform: sympy.Expr, variable: sympy.Symbol, order: int) -> sympy.Expr:
    """One of `taylor.moments`, as a node that gives any digits. All moments must be finite.

    >>> import sympy, symq as sq
    >>> sq.evaluate(ball_moment((1 - sympy.exp(-sq.s)) / sq.s, sq.s, 2))
    0.333333333333333
    """
    discrete = variable == z
    node = Transform(_Formula(transform, discrete), order, int(discrete))
    return node if discrete else (-1) ** order * node


class _Formula(Family):
    """``_Formula(transform, discrete)``: the law with this transform, at given values."""

    label = "X"
    discrete = property(lambda self: self.data[1])

    def _key(self) -> Hashable:
        return self.discrete

    def _hashable_content(self) -> tuple[Hashable, ...]:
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
