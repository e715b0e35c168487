"""The solution of a first-order kernel equation in Kummer functions, as SymPy nodes.

Let masses f(k), with f(0) = 1, be in balance from k = 1 on under jumps up at the rate λ (``up``),
down from k + 1 at δ + kξ (``down`` and ``slope``), and away at θ (``leave``). With r = f(1), their
generating function F solves

    ξz(1 - z) F' + [(δ - ξ - λz)(1 - z) - θz] F = (δ - ξ)(1 - z) - (λ + θ - δr) z.

The integrating factor is z^(δ/ξ - 1) (1 - z)^(θ/ξ) exp(-λz/ξ). F is bounded at 1 only if the
integral of the right side from 0 to 1 vanishes, and that is Euler's integral for M = ₁F₁. So

    f(k) = (λ/ξ)^k M(θ/ξ, γ + k, λ/ξ) / ((γ)_k M(θ/ξ, γ, λ/ξ)),   γ = (δ + θ)/ξ.

The nodes keep the rates as their arguments, and so have their right value at ξ = 0 too.
"""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar

import sympy
from flint import acb, fmpq

from symq.algebra.atoms import Opaque
from symq.algebra.interface import Memo, Ring
from symq.algebra.nodes.base import Node, Write
from symq.algebra.nodes.kummer import values as kummer_values
from symq.algebra.nodes.names import Definition, NamedPart
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import shaped
from symq.errors import NoClosedForm
from symq.inputs.numbers import Value
from symq.numerics.evaluation.balls import BallFold
from symq.numerics.evaluation.doubles import DoubleFold
from symq.numerics.evaluation.folding import BallInputs, Fold
from symq.numerics.scalars import Ball

__all__ = ["DiscountedTimes", "Generating", "KummerNode", "Ratio", "Term"]

_RATES = sympy.symbols("up down leave slope", nonnegative=True)


class Tag(Opaque):
    """``Tag(suffix, orders)``: the end of a node's name, and its derivative in each argument."""


class KummerNode(Node, sympy.Function):
    """A function of some variables and then of rates, which end with up, down, leave and slope."""

    is_finite = True
    _letter: ClassVar[str]
    _variables: ClassVar[int]
    _roles: ClassVar[tuple[str, ...]] = ("up", "down", "leave", "slope")

    def __new__(cls, tag: Tag, *arguments: sympy.Expr, **_: object) -> sympy.Expr:
        values = [sympy.sympify(x, strict=True) for x in arguments]
        if any(x.has(sympy.nan, sympy.zoo) for x in values):
            return sympy.nan
        node = sympy.Expr.__new__(cls, tag, *values)
        if not any(node.orders[min(1, cls._variables) :]) and (known := node._known()) is not None:
            return known
        return node.rounded_to_floats()

    @classmethod
    def of(cls, suffix: str, *arguments: sympy.Expr | int, order: int = 0) -> sympy.Expr:
        """The function, or with ``order`` a derivative in its first argument."""
        return cls(Tag(suffix, (order,) + (0,) * (len(arguments) - 1)), *arguments)

    @property
    def suffix(self) -> str:
        return str(self.args[0].data[0])

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(self.args[0].data[1])

    @property
    def rates(self) -> tuple[sympy.Expr, ...]:
        return tuple(self.args[-4:])

    def at(self, point: sympy.Expr | int, order: int = 0) -> sympy.Expr:
        """With another first argument, and so many more derivatives in it."""
        first, *others = self.orders
        return type(self)(Tag(self.suffix, (first + order, *others)), point, *self.args[2:])

    def coefficient(self, k: int) -> sympy.Expr:
        """The coefficient of z^k in a generating function."""
        return self.at(0, k) / math.factorial(k)

    def written_out(self, memo: Memo | None = None) -> sympy.Expr:
        """The same in SymPy's own functions, or the node itself if there is no such form."""
        slots = [sympy.Dummy(positive=True) for _ in self.orders]
        pairs = list(zip(slots, self.args[1:], self.orders, strict=True))
        form = self._form(*(slot if order else x for slot, x, order in pairs))
        if form is None or (self.orders[-1] and self.rates[-1] == 0):
            return self
        for slot, _, order in pairs:
            form = form.diff(slot, order) if order else form
        return self if form.has(sympy.Derivative) else form.xreplace({a: b for a, b, _ in pairs})

    def _known(self) -> sympy.Expr | None:
        """A simpler expression for the node, at special arguments."""
        return None

    def _form(self, *arguments: sympy.Expr) -> sympy.Expr | None:
        return None

    def _value(self, *values: Ball) -> acb:
        raise NotImplementedError

    def ball(self, arguments: BallInputs, trusting: bool) -> acb:
        own = min(1, self._variables)  # derivatives in z are taken term by term
        return kummer_values.partial(self._value, (0,) * own + self.orders[own:], arguments[1:])

    def partial(self, place: int) -> sympy.Expr:
        orders = tuple(k + (at == place) for at, k in enumerate(self.orders, 1))
        return type(self)(Tag(self.suffix, orders), *self.args[1:])

    def _eval_rewrite_as_hyper(self, *_: object, **hints: object) -> sympy.Expr:
        return self.written_out()

    def _marks(self, write: Write) -> list[str]:
        """The name of the rate for each derivative that is taken in a rate."""
        rates, orders = self.args[1 + self._variables :], self.orders[self._variables :]
        alone = [x.is_Symbol and sum(y.has(x) for y in self.args[1:]) == 1 for x in rates]
        names = (
            write(rate if plain else sympy.Symbol(role))
            for rate, plain, role in zip(rates, alone, self._roles, strict=True)
        )
        return [name for name, order in zip(names, orders, strict=True) for _ in range(order)]

    def text(self, write: Write) -> str:
        orders, variables = self.orders[: self._variables], self.args[1 : 1 + self._variables]
        name = "_".join([self._letter + self.suffix, *self._marks(str)])
        name += f"^({','.join(map(str, orders))})" * any(orders)
        return f"{name}({', '.join(map(write, variables))})" if variables else name

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        text = name((self._letter, self.args[1 + self._variables :]), self._letter + self.suffix)
        if any(orders := self.orders[: self._variables]):
            text = f"{{{text}}}^{{({','.join(map(str, orders))})}}"
        if variables := self.args[1 : 1 + self._variables]:
            text += rf"\left({', '.join(map(write, variables))}\right)"
        if marks := self._marks(write):
            text = "(" + "".join(rf"\partial_{{{mark}}} " for mark in marks) + text + ")"
        return f"{{{text}}}"

    def _general_term(self) -> sympy.Expr:
        return Term.of(self.suffix, self._free("k"), *self.rates)

    def _free(self, name: str) -> sympy.Symbol:
        """A variable for a definition, which is no rate's name."""
        taken = {x.name for rate in self.args[1 + self._variables :] for x in rate.free_symbols}
        return sympy.Symbol(next(x for x in (name, "j", "u", "v", name + "0") if x not in taken))


class Ratio(KummerNode):
    """r = f(1) / f(0), a quotient of two Kummer functions."""

    _letter, _variables = "r", 0

    def _known(self) -> sympy.Expr | None:
        up, down, leave, _ = self.rates
        return up / down if leave == 0 else None

    def _form(self, *rates: sympy.Expr) -> sympy.Expr:
        return _term_form(sympy.S.One, *rates)

    def _value(self, *rates: Ball) -> acb:
        return kummer_values.term(fmpq(1), *rates)

    def folded(self, fold: Fold[Any], values: Sequence[Any]) -> Any:
        if isinstance(fold, DoubleFold) and not any(self.orders):
            return kummer_values.ratio_in_doubles(values[1:])
        return fold.other(self, values)

    def _eval_is_extended_positive(self) -> bool | None:
        return True if not any(self.orders) and all(x.is_positive for x in self.rates) else None

    def where_line(self, write: Write) -> str:
        if (plain := Ratio.of(self.suffix, *self.rates)).is_Atom or plain.is_Mul:
            plain = sympy.Symbol("r" + self.suffix)
        return f"{write(plain)} = {write(self._form(*self.rates))}"


class Term(KummerNode):
    """f(k)."""

    _letter, _variables = "f", 1

    def _known(self) -> sympy.Expr | None:
        k = self.args[1]
        if k == 1:
            return Ratio.of(self.suffix, *self.rates)
        return sympy.Integer(int(k == 0)) if k.is_Integer and k <= 0 else None

    def partial(self, place: int) -> sympy.Expr:
        if place == 1:
            raise NoClosedForm(f"{self} is known at whole numbers only. Take a difference.")
        return super().partial(place)

    def _form(self, *arguments: sympy.Expr) -> sympy.Expr:
        return _term_form(*arguments)

    def _value(self, *values: Ball) -> acb:
        return kummer_values.term(*values)

    def where_line(self, write: Write) -> str:
        return f"{write(self._general_term())} = {write(self._form(self._free('k'), *self.rates))}"


class Generating(KummerNode):
    """F(z), the sum of f(k) z^k."""

    _letter, _variables = "F", 1

    def coefficient(self, k: int) -> sympy.Expr:
        """In terms of r, so that it cancels with the masses below it."""
        up, down, leave, slope = self.rates
        if k < 2 or any(self.orders):
            return super().coefficient(k)
        terms = [RationalFunction.of(self.coefficient(j)) for j in range(2)]
        for j in range(1, k):
            out = RationalFunction.of(up + leave + down + (j - 1) * slope)
            flow = out * terms[-1] - RationalFunction.of(up) * terms[-2]
            terms.append(flow / RationalFunction.of(down + j * slope))
        return terms[-1].to_sympy()

    def at_one(self, order: int) -> sympy.Expr:
        """A further derivative at 1, written out in terms of r."""
        return _at_one(self.suffix, self.rates, order + self.orders[0])

    def _known(self) -> sympy.Expr | None:
        point, order = self.args[1], self.orders[0]
        if point == 0:
            return math.factorial(order) * Term.of(self.suffix, order, *self.rates)
        if point == 1 and self.rates[2] != 0:
            return _moment(self.suffix, order).xreplace(dict(zip(_RATES, self.rates, strict=True)))
        if point == 1 and order and self.rates[3] != 0:
            return self.at_one(0)
        return None

    def _form(self, point: sympy.Expr, *rates: sympy.Expr) -> sympy.Expr:
        up, down, leave, slope = rates
        if slope == 0:
            return 1 / (1 - _term_form(sympy.S.One, *rates) * point)
        if leave == 0:
            return sympy.hyper([1], [down / slope], up * point / slope)
        k = sympy.Dummy("k", integer=True, nonnegative=True)
        return sympy.Sum(_term_form(k, *rates) * point**k, (k, 0, sympy.oo))

    def _value(self, *values: Ball) -> acb:
        return kummer_values.generating(self.orders[0], *values)

    def taylor_terms(self, ring: Ring[Any], point: Any, count: int) -> list[Any] | None:
        is_plain = not any(self.orders) and all(rate.is_number for rate in self.rates)
        if not (is_plain and isinstance(point, acb) and point == 0):
            return None
        return list(kummer_values.first_terms(tuple(map(BallFold({}), self.rates)), count))

    def where_parts(self) -> Sequence[sympy.Expr]:
        return [self._general_term()]

    def where_line(self, write: Write) -> str:
        x, k = self._free("x"), write(self._free("k"))
        left = write(self.of(self.suffix, x, *self.rates))
        return rf"{left} = \sum_{{{k} \ge 0}} {write(self._general_term())} {write(x)}^{{{k}}}"


class DiscountedTimes(KummerNode):
    """X(z, s): the generating function of the time, discounted at the rate s, that a falling level
    spends at each k, if it starts there at the rate f(k).

    The level leaves k at the rate ``out`` + k ``step``, and falls from k + 1 at ``fall`` + k
    ``step``.
    """

    _letter, _variables = "X", 2
    _roles = ("out", "fall", "step", *KummerNode._roles)

    def coefficient(self, k: int) -> sympy.Expr:
        """In terms of X(0, s), where the level can fall that far."""
        s, out, fall, step = self.args[2:6]
        if not k or any(self.orders) or fall + (k - 1) * step == 0:
            return super().coefficient(k)
        entering = Generating.of(self.suffix, self.args[1], *self.rates).coefficient(k - 1)
        rest = (s + out + (k - 1) * step) * self.coefficient(k - 1) - entering
        return rest / (fall + (k - 1) * step)

    def _value(self, *values: Ball) -> acb:
        return kummer_values.discounted_times(self.orders[0], *values)

    def where_parts(self) -> Sequence[sympy.Expr]:
        return [self._general_term()]

    def where_line(self, write: Write) -> str:
        x, y, index = map(self._free, "xyk")
        out, fall, step = self.args[3:6]
        k, left = write(index), write(self.of(self.suffix, x, y, *self.args[3:]))
        return (
            rf"{left} = \sum_{{{k} \ge 0}} c_{{{k}}} {write(x)}^{{{k}}},\quad "
            rf"c_{{{k}}} = \frac{{{write(self._general_term())} + ({write(fall + index * step)})"
            rf" c_{{{k} + 1}}}}{{{write(y + out + index * step)}}} \to 0"
        )


def _term_form(k: sympy.Expr, *rates: sympy.Expr) -> sympy.Expr:
    up, down, leave, slope = rates
    if slope == 0:
        total = up + down + leave
        return (2 * up / (total + sympy.sqrt(total**2 - 4 * up * down))) ** k
    bottom = (down + leave) / slope

    def kummer(shift: sympy.Expr | int) -> sympy.Expr:
        return sympy.hyper([leave / slope], [bottom + shift], up / slope) if leave else sympy.S.One

    rising = bottom if k == 1 else sympy.RisingFactorial(bottom, k, evaluate=False)
    return (up / slope) ** k / rising * kummer(k) / kummer(0)


class KummerMoment(NamedPart):
    """m_k, the k-th derivative of F at 1. It is defined once for all rates, so that it is the same
    node whether z or the rates get their values first."""

    def __new__(
        cls, definition: Definition, *arguments: Value, evaluate: bool = True
    ) -> sympy.Expr:
        node = super().__new__(cls, definition, *arguments, evaluate=evaluate)
        if evaluate and isinstance(node, cls) and node.bindings.get(_RATES[1]) == 0:
            return node._in_ratio()  # r drops out
        return node

    def _in_ratio(self) -> sympy.Expr:
        stem, _, order = self.definition.label.rpartition("_")
        return _at_one(stem[1:], tuple(self.bindings.get(x, x) for x in _RATES), int(order))

    def _eval_rewrite_as_hyper(self, *_: object, **hints: object) -> sympy.Expr:
        return self._in_ratio().rewrite(sympy.hyper)


@functools.lru_cache(maxsize=256)
def _at_one(suffix: str, rates: tuple[sympy.Expr, ...], order: int) -> sympy.Expr:
    """A derivative of F at 1, in terms of r. If ``leave`` is 0, F(1) has no such form."""
    if order == 0 and rates[2] == 0:
        return Generating.of(suffix, 1, *rates)
    lower = [_at_one(suffix, rates, k) for k in range(order)[-2:]]
    return shaped(_next_at_one(suffix, rates, order, lower))


@functools.lru_cache(maxsize=2048)
def _moment(suffix: str, order: int) -> KummerMoment:
    lower = [_moment(suffix, k) for k in range(order)[-2:]]
    body = _next_at_one(suffix, _RATES, order, lower)
    definition = Definition(f"m{suffix}_{order}", body, None, True, Region())
    return KummerMoment(definition, *definition.formals)


def _next_at_one(
    suffix: str, rates: Sequence[sympy.Expr], order: int, lower: Sequence[sympy.Expr]
) -> RationalFunction:
    """The differential equation is singular at 1, and so gives each derivative there from the two
    before it."""
    up, down, leave, slope = map(RationalFunction.of, rates)
    known = [RationalFunction.of(value) for value in lower]
    if order == 0:
        flow = up + leave - down * RationalFunction.of(Ratio.of(suffix, *rates))
    elif order == 1:
        flow = (up - down + slope) * known[0] + down - slope
    else:
        flow = (up - down - leave - (order - 2) * slope) * known[1] + (order - 1) * up * known[0]
    return (max(order, 1) * flow / (leave + order * slope)).trimmed()
