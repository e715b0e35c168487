"""The transform of an abstract law, or of one that needs quadrature, as a SymPy node."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import mpmath
import sympy
from flint import acb, arb
from sympy.core.expr import AtomicExpr
from sympy.functions.combinatorial.numbers import stirling
from sympy.printing.pretty.stringpict import prettyForm

from symq.algebra.nodes.base import Guarded
from symq.errors import ModelError, NoClosedForm
from symq.inputs.numbers import to_exact
from symq.inputs.spelling import name_latex
from symq.numerics.evaluation.balls import BallFold, to_float
from symq.numerics.evaluation.evaluate import value_at
from symq.numerics.traversal import post_order
from symq.runtime.working import cached_property, precision

__all__ = ["Family", "Node", "Opaque", "Transform", "TrustingFold", "ball_of", "fuzzy_disc"]


class Opaque(AtomicExpr):
    """An atom that carries data which SymPy's tree walks must not see."""

    is_commutative = True
    is_number = True
    _opaque = True

    data: tuple[Any, ...]

    def __new__(cls, *data: Any) -> Any:
        self = super().__new__(cls)
        self.data = data
        return self

    def _key(self) -> Hashable:
        return self.data

    @cached_property
    def _text(self) -> str:
        return f"{type(self).__name__}{self._key()}"

    def _hashable_content(self) -> tuple[Any, ...]:
        return (self._text,)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return type(self), self.data

    def sort_key(self, order: Any = None) -> Any:
        return self.class_key(), (1, (self._text,)), sympy.S.One.sort_key(), sympy.S.One

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _sympystr(self, printer: Any) -> str:
        return self._text

    _sympyrepr = _sympystr


class Family(Opaque):
    """Laws whose transform is a `Transform` node. They may have parameters, such as a shape."""

    label: str
    discrete = False
    #: Whether the law is known only to the accuracy of doubles.
    rounded = False

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> sympy.Expr | None:
        """E[X^order] exactly; None to leave it to ``taylor``."""
        raise NotImplementedError

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        """The transform's first Taylor coefficients, at FLINT's current precision."""
        raise NotImplementedError

    def uncertainty(self, point: acb, order: int) -> arb:
        """How far a coefficient may be from that of the true law, if this one is rounded."""
        return arb(0)

    def describe(self, parameters: Sequence[str]) -> str | None:
        """The law, in LaTeX, for a "where" line."""
        return None


class Node(Guarded):
    """A function of ``args[1:]``, defined by the opaque atom ``args[0]``, that has ``_ball``."""

    is_commutative = True
    is_finite = True

    def _eval_evalf(self, prec: int) -> Any:
        if not self.is_number:
            return None
        digits = mpmath.libmp.prec_to_dps(prec) + 1
        value = _value(self, -(-digits // 16) * 16)
        return None if value is None else value.evalf(digits)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        """SymPy leaves it to a function to print its own power."""
        return str(self._latex_base(printer)) + ("" if exp is None else f"^{{{exp}}}")

    def _pretty(self, printer: Any) -> Any:
        return prettyForm(sympy.sstr(self))


@functools.lru_cache(maxsize=256)
def _value(node: Node, digits: int) -> Any:
    """Remembered, as SymPy asks again for each sum or product that it builds around a node."""
    parts = post_order([node], lambda x: [x.body] if hasattr(x, "filled") else x.args)
    if any(isinstance(part, Family) and part.rounded for part in parts):
        with precision(128):
            ball = acb(BallFold({})(node))
        return to_float(ball.real, 15) + sympy.I * to_float(ball.imag, 15)
    try:
        return value_at(
            node.xreplace({x: to_exact(x) for x in node.atoms(sympy.Float)}), {}, digits
        )
    except ModelError:
        return None


class Transform(Node):
    """``Transform(family, order, point, *parameters)``: a derivative of a PGF or an LST."""

    def __new__(cls, family: Family, order: Any, point: Any, *parameters: Any) -> Any:
        rest = [sympy.sympify(x, strict=True) for x in (order, point, *parameters)]
        order, point, parameters = int(order), rest[1], tuple(rest[2:])
        if (point - int(family.discrete)).is_zero:
            value = _at_neutral_point(family, order, parameters)
            if value is not None:
                return value
        return super().__new__(cls, family, *rest)

    @property
    def family(self) -> Family:
        return self.args[0]

    @property
    def point(self) -> sympy.Expr:
        return self.args[2]

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr | None:
        family, order, point, *parameters = self.args
        if any(parameter.has(symbol) for parameter in parameters):
            raise NoClosedForm(
                f"The transform of a {family.label} law has no formula for its derivative in the "
                "shape. Take a difference of two values from sq.evaluate."
            )
        return Transform(family, order + 1, point, *parameters) * point.diff(symbol)

    def _eval_is_extended_real(self) -> bool | None:
        return True if self.point.is_extended_real else None

    def _eval_is_extended_positive(self) -> bool | None:
        return True if self.args[1] == 0 and self.point.is_positive else None

    def _ball(self, arguments: Sequence[Any], *, trusting: bool = False) -> acb:
        """With ``trusting``, a rounded law is taken as it stands, and so has any precision."""
        family, order, point, *parameters = arguments
        order, point = int(order.p), acb(point)
        value = family.taylor(point, [acb(x) for x in parameters], order + 1)[order]
        if family.rounded and not trusting:
            value = fuzzy_disc(value, family.uncertainty(point, order))
        return value * arb.fac_ui(order)

    def _sympystr(self, printer: Any) -> str:
        order = int(self.args[1])
        marks = "*" * (not self.family.discrete) + ("'" * order if order < 4 else f"^({order})")
        return f"{self.family.label}{marks}({printer.stringify(self.args[2:], ', ')})"

    def _latex_base(self, printer: Any) -> str:
        return self._applied(int(self.args[1]), printer._print(self.point), printer._print)

    def _applied(self, order: int, point: str, print_latex: Callable[[Any], str]) -> str:
        marks = "*" * (not self.family.discrete)
        marks += r"\prime" * order if order < 4 else f"({order})"
        name = name_latex(self.family.label) + (f"^{{{marks}}}" if marks else "")
        shown = "; ".join([point, *map(print_latex, self.args[3:])])
        return rf"{{{name}\left({shown}\right)}}"

    def _where_parts(self) -> Sequence[sympy.Expr]:
        return self.args[2:]

    def _where_line(self, print_latex: Callable[[Any], str]) -> str:
        discrete = self.family.discrete
        law = self.family.describe([print_latex(x) for x in self.args[3:]])
        variable, mean = ("z", "z^{X}") if discrete else ("s", "e^{-sX}")
        left = self._applied(0, variable, print_latex)
        return rf"{left} = \mathrm{{E}}[{mean}],\quad X \sim {law}"


def _at_neutral_point(family: Family, order: int, parameters: Any) -> sympy.Expr | None:
    if order == 0:
        return sympy.S.One
    highest = family.moment(order, parameters)
    if highest is None:
        return None
    if not family.discrete or highest is sympy.oo:
        return highest * (1 if family.discrete else (-1) ** order)
    weights = ((j, stirling(order, j, kind=1, signed=True)) for j in range(1, order + 1))
    return sympy.Add(*(weight * family.moment(j, parameters) for j, weight in weights))


class TrustingFold(BallFold):
    """Balls in which a law known only in doubles is taken as it stands."""

    def other(self, node: Any, values: Sequence[Any]) -> Any:
        if isinstance(node, Node):
            return node._ball(values, trusting=True)
        return super().other(node, values)


def ball_of(exprs: Sequence[sympy.Expr], known: dict[Any, Any], trusting: bool = True) -> list[acb]:
    """Some expressions at the current precision, given balls for their symbols."""
    fold = (TrustingFold if trusting else BallFold)({})
    fold.known.update(known)
    return [acb(fold(expr)) for expr in exprs]


def fuzzy_disc(value: acb, radius: arb) -> acb:
    """A ball widened by a radius; a real one stays real."""
    error = arb(0, radius.abs_upper())
    return value + (acb(error) if value.imag == 0 else acb(error, error))
