"""The transform of an abstract law, or of one that needs quadrature, as a SymPy node."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import sympy
from flint import acb, arb
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.atoms import Abstract, Concrete, Family
from symq.algebra.interface import Change, Ring
from symq.algebra.nodes.base import Node, Write
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.rings import ExactRing, spelled
from symq.algebra.series.taylor import value_or_limit
from symq.errors import NoClosedForm
from symq.inputs.numbers import Value
from symq.inputs.spelling import name_latex
from symq.inputs.symbols import s, z
from symq.numerics.evaluation.balls import fuzzy_disc
from symq.numerics.evaluation.folding import BallInputs

__all__ = ["Transform"]


class Transform(Node):
    """``Transform(family, order, point, *parameters)``: a derivative of a PGF or an LST."""

    is_finite = True

    def __new__(cls, family: Family, order: int, point: Value, *parameters: Value) -> sympy.Expr:
        rest = [sympy.sympify(x, strict=True) for x in (order, point, *parameters)]
        if (rest[1] - int(family.discrete)).is_zero:
            value = _at_neutral_point(family, int(order), *rest[2:])
            if value is not None:
                return value
        return super().__new__(cls, family, *rest)

    @property
    def family(self) -> Family:
        return self.args[0]

    @property
    def point(self) -> sympy.Expr:
        return self.args[2]

    def partial(self, place: int) -> sympy.Expr:
        family, order, *rest = self.args
        if place > 2:
            raise NoClosedForm(
                f"The transform of a {family.label} law has no formula for its derivative in the "
                "shape. Take a difference of two values from sq.evaluate."
            )
        return Transform(family, order + 1, *rest)

    def expanded_in(self, varies: Callable[[sympy.Basic], bool]) -> Sequence[sympy.Basic]:
        if any(map(varies, self.args[3:])):
            raise NoClosedForm(f"No series in the shape is known for {self}. Use sq.evaluate.")
        return [self.point]

    def taylor_terms(self, ring: Ring[Any], point: Any, count: int) -> list[Any]:
        family, order, _, *parameters = self.args
        if not isinstance(ring, ExactRing):
            values = [ring.value(x, {}) for x in parameters]
            balls = family.taylor(point, values, int(order) + count)
            return [x * arb(k + 1).rising(int(order)) for k, x in enumerate(balls[order:])]
        neutral, terms = int(family.discrete), []
        where = neutral if ring.is_zero(point - neutral) else spelled(point)
        for k in range(count):
            value = Transform(family, order + k, where, *parameters)
            if value.is_infinite:
                value = ring.infinite.setdefault((family, order + k, *parameters), sympy.Dummy())
            terms.append(RationalFunction.of(value / sympy.factorial(k)))
        return terms

    def respelled(self) -> sympy.Expr:
        return Transform(*self.args[:2], spelled(RationalFunction.of(self.point)), *self.args[3:])

    def specialized(
        self, change: Change, laws: Mapping[Abstract, Concrete], keep_names: bool
    ) -> sympy.Expr | None:
        if self.family not in laws:
            return None
        variable = z if self.family.discrete else s
        formula = laws[self.family].transform.diff(variable, self.args[1])
        return value_or_limit(formula, variable, change(self.point))

    def _eval_is_extended_real(self) -> bool | None:
        return True if self.point.is_extended_real else None

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.args[1] == 0 and self.point.is_positive else None

    def ball(self, arguments: BallInputs, trusting: bool) -> acb:
        family, order, point, *parameters = arguments
        order, point = int(order.p), acb(point)
        value = family.taylor(point, [acb(x) for x in parameters], order + 1)[order]
        if family.rounded and not trusting:
            value = fuzzy_disc(value, family.uncertainty(point, order))
        return value * arb.fac_ui(order)

    def text(self, write: Write) -> str:
        order = int(self.args[1])
        marks = "*" * (not self.family.discrete) + ("'" * order if order < 4 else f"^({order})")
        return f"{self.family.label}{marks}({', '.join(map(write, self.args[2:]))})"

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        return self._applied(int(self.args[1]), write(self.point), write)

    def _applied(self, order: int, point: str, write: Write) -> str:
        marks = "*" * (not self.family.discrete)
        marks += r"\prime" * order if order < 4 else f"({order})"
        name = name_latex(self.family.label) + (f"^{{{marks}}}" if marks else "")
        shown = "; ".join([point, *map(write, self.args[3:])])
        return rf"{{{name}\left({shown}\right)}}"

    def where_parts(self) -> Sequence[sympy.Expr]:
        return self.args[2:]

    def where_line(self, write: Write) -> str:
        discrete = self.family.discrete
        law = self.family.describe([write(x) for x in self.args[3:]])
        variable, mean = ("z", "z^{X}") if discrete else ("s", "e^{-sX}")
        left = self._applied(0, variable, write)
        return rf"{left} = \mathrm{{E}}[{mean}],\quad X \sim {law}"


def _at_neutral_point(family: Family, order: int, *parameters: sympy.Expr) -> sympy.Expr | None:
    """A derivative at s = 0 or z = 1, from the moments; None if they have no formula."""
    if order == 0:
        return sympy.S.One
    highest = family.moment(order, parameters)
    if highest is None:
        return None
    if not family.discrete or highest is sympy.oo:
        return highest * (1 if family.discrete else (-1) ** order)
    weights = ((j, stirling(order, j, kind=1, signed=True)) for j in range(1, order + 1))
    return sympy.Add(*(weight * family.moment(j, parameters) for j, weight in weights))
