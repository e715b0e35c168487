"""The solution of a first-order kernel equation in Kummer functions, as SymPy nodes.

Let masses f(k), with f(0) = 1, be in balance from k = 1 on under jumps up at the rate λ (``up``),
from k + 1 down at δ + kξ (``down`` and ``slope``), and away at θ (``leave``). With r = f(1), their
generating function F solves

    ξz(1 - z) F' + [(δ - ξ - λz)(1 - z) - θz] F = (δ - ξ)(1 - z) - (λ + θ - δr) z.

The integrating factor is z^(δ/ξ - 1) (1 - z)^(θ/ξ) exp(-λz/ξ). F is bounded at 1 only if the
integral of the right side from 0 to 1 vanishes, and that is Euler's integral for M = ₁F₁. So

    f(k) = (λ/ξ)^k M(θ/ξ, γ + k, λ/ξ) / ((γ)_k M(θ/ξ, γ, λ/ξ)),   γ = (δ + θ)/ξ.

The nodes keep the rates as their arguments, and so have their right value at ξ = 0 too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import sympy
from flint import acb, fmpq

from symq.algebra import kummer_values
from symq.algebra.doubles import DoubleFold
from symq.algebra.names import Definition
from symq.algebra.rational import RationalFunction
from symq.algebra.region import Region
from symq.algebra.transform_nodes import Node, Opaque
from symq.errors import NoClosedForm

__all__ = ["Descent", "Generating", "KummerNode", "Ratio", "Term"]

_Print = Callable[[Any], str]


class Tag(Opaque):
    """``Tag(suffix, orders)``: the end of a node's name, and its derivative in each argument."""


class KummerNode(Node, sympy.Function):
    """A function of some variables and then of rates, which end with up, down, leave and slope."""

    _letter: ClassVar[str]
    _variables: ClassVar[int]
    _roles: ClassVar[tuple[str, ...]] = ("up", "down", "leave", "slope")

    def __new__(cls, tag: Tag, *arguments: Any, **_: Any) -> Any:
        values = [sympy.sympify(x, strict=True) for x in arguments]
        if any(x.has(sympy.nan, sympy.zoo) for x in values):
            return sympy.nan
        node = sympy.Expr.__new__(cls, tag, *values)
        if not any(node.orders[min(1, cls._variables) :]) and (known := node._known()) is not None:
            return known
        floats = [x._prec for x in values if x.is_Float]
        value = node._eval_evalf(max(floats)) if floats else None
        return node if value is None else value

    @classmethod
    def of(cls, suffix: str, *arguments: Any, order: int = 0) -> Any:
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

    def at(self, point: Any, order: int = 0) -> sympy.Expr:
        """With another first argument, and so many more derivatives in it."""
        first, *others = self.orders
        return type(self)(Tag(self.suffix, (first + order, *others)), point, *self.args[2:])

    def coefficient(self, k: int) -> sympy.Expr:
        """That of z^k in a generating function."""
        return self.at(0, k) / math.factorial(k)

    def written_out(self) -> sympy.Expr:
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
        """A simpler equal, at special arguments."""
        return None

    def _form(self, *arguments: Any) -> sympy.Expr | None:
        return None

    def _value(self, *values: Any) -> acb:
        raise NotImplementedError

    def _ball(self, arguments: Sequence[Any], *, trusting: bool = False) -> acb:
        own = min(1, self._variables)  # derivatives in z are taken term by term
        return kummer_values.partial(self._value, (0,) * own + self.orders[own:], arguments[1:])

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        total, arguments = sympy.S.Zero, self.args[1:]
        for place, argument in enumerate(arguments):
            if argument.has(symbol):
                orders = tuple(k + (at == place) for at, k in enumerate(self.orders))
                total += type(self)(Tag(self.suffix, orders), *arguments) * argument.diff(symbol)
        return total

    def _eval_is_extended_real(self) -> bool | None:
        return True if all(x.is_extended_real for x in self.args[1:]) else None

    def _eval_rewrite_as_hyper(self, *_: Any, **hints: Any) -> sympy.Expr:
        return self.written_out()

    def _code(self, printer: Any) -> str:
        if (form := self.written_out()) == self:
            raise NoClosedForm(f"{self} has no form in SymPy's own functions. Use sq.lambdify.")
        return f"({printer._print(form)})"

    _numpycode = _mpmathcode = _pythoncode = _lambdacode = _code

    def _marks(self, write: _Print) -> list[str]:
        """What each derivative is taken in, apart from those in the variables."""
        rates, orders = self.args[1 + self._variables :], self.orders[self._variables :]
        alone = [x.is_Symbol and sum(y.has(x) for y in self.args[1:]) == 1 for x in rates]
        names = (
            write(rate if plain else sympy.Symbol(role))
            for rate, plain, role in zip(rates, alone, self._roles, strict=True)
        )
        return [name for name, order in zip(names, orders, strict=True) for _ in range(order)]

    def _sympystr(self, printer: Any) -> str:
        orders, variables = self.orders[: self._variables], self.args[1 : 1 + self._variables]
        name = "_".join([self._letter + self.suffix, *self._marks(str)])
        name += f"^({','.join(map(str, orders))})" * any(orders)
        return f"{name}({printer.stringify(variables, ', ')})" if variables else name

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, key = self._letter + self.suffix, (self._letter, self.args[1 + self._variables :])
        text = printer._name(key, name) if hasattr(printer, "print_name") else name
        if any(orders := self.orders[: self._variables]):
            text = f"{{{text}}}^{{({','.join(map(str, orders))})}}"
        if variables := self.args[1 : 1 + self._variables]:
            text += rf"\left({', '.join(map(printer._print, variables))}\right)"
        if marks := self._marks(printer._print):
            text = "(" + "".join(rf"\partial_{{{mark}}} " for mark in marks) + text + ")"
        return f"{{{text}}}" + (f"^{{{exp}}}" if exp else "")

    def _term(self) -> sympy.Expr:
        return Term.of(self.suffix, self._free("k"), *self.rates)

    def _free(self, name: str) -> sympy.Symbol:
        """A variable for a definition, which is no rate's name."""
        taken = {x.name for rate in self.args[1 + self._variables :] for x in rate.free_symbols}
        return sympy.Symbol(next(x for x in (name, "j", "u", "v", name + "0") if x not in taken))

    def _where_parts(self) -> Sequence[sympy.Expr]:
        return [self._term()] if self._variables and not isinstance(self, Term) else []


class Ratio(KummerNode):
    """r = f(1) / f(0), a quotient of two Kummer functions."""

    _letter, _variables = "r", 0

    def _known(self) -> sympy.Expr | None:
        up, down, leave, _ = self.rates
        return up / down if leave == 0 else None

    def _form(self, *rates: Any) -> sympy.Expr:
        return _term_form(sympy.S.One, *rates)

    def _value(self, *rates: Any) -> acb:
        return kummer_values.term(fmpq(1), *rates)

    def _fold(self, fold: Any, values: Sequence[Any]) -> Any:
        if isinstance(fold, DoubleFold) and not any(self.orders):
            return kummer_values.ratio_in_doubles(values[1:])
        return fold.other(self, values)

    def _eval_is_extended_positive(self) -> bool | None:
        return True if not any(self.orders) and all(x.is_positive for x in self.rates) else None

    def _where_line(self, write: _Print) -> str:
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

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        if self.args[1].has(symbol):
            raise NoClosedForm(f"{self} is known at whole numbers only. Take a difference.")
        return super()._eval_derivative(symbol)

    def _form(self, *arguments: Any) -> sympy.Expr:
        return _term_form(*arguments)

    def _value(self, *values: Any) -> acb:
        return kummer_values.term(*values)

    def _where_line(self, write: _Print) -> str:
        return f"{write(self._term())} = {write(self._form(self._free('k'), *self.rates))}"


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

    def moment(self, order: int) -> sympy.Expr:
        """A further derivative at 1, as a name m_k that is defined by those before it."""
        order += self.orders[0]
        return _at_one(self.suffix, self.rates, order, True)

    def _known(self) -> sympy.Expr | None:
        point, order = self.args[1], self.orders[0]
        if point == 0:
            return math.factorial(order) * Term.of(self.suffix, order, *self.rates)
        if point == 1 and self.rates[2] + order * self.rates[3] != 0:
            return _at_one(self.suffix, self.rates, order, False)
        return None

    def _form(self, point: Any, *rates: Any) -> sympy.Expr:
        up, down, leave, slope = rates
        if slope == 0:
            return 1 / (1 - _term_form(sympy.S.One, *rates) * point)
        if leave == 0:
            return sympy.hyper([1], [down / slope], up * point / slope)
        k = sympy.Dummy("k", integer=True, nonnegative=True)
        return sympy.Sum(_term_form(k, *rates) * point**k, (k, 0, sympy.oo))

    def _value(self, *values: Any) -> acb:
        return kummer_values.generating(self.orders[0], *values)

    def _where_line(self, write: _Print) -> str:
        x, k = self._free("x"), write(self._free("k"))
        left = write(self.of(self.suffix, x, *self.rates))
        return rf"{left} = \sum_{{{k} \ge 0}} {write(self._term())} {write(x)}^{{{k}}}"


class Descent(KummerNode):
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

    def _value(self, *values: Any) -> acb:
        return kummer_values.descent(self.orders[0], *values)

    def _where_line(self, write: _Print) -> str:
        x, y, index = map(self._free, "xyk")
        out, fall, step = self.args[3:6]
        k, left = write(index), write(self.of(self.suffix, x, y, *self.args[3:]))
        return (
            rf"{left} = \sum_{{{k} \ge 0}} c_{{{k}}} {write(x)}^{{{k}}},\quad "
            rf"c_{{{k}}} = \frac{{{write(self._term())} + ({write(fall + index * step)})"
            rf" c_{{{k} + 1}}}}{{{write(y + out + index * step)}}} \to 0"
        )


def _term_form(k: Any, up: Any, down: Any, leave: Any, slope: Any) -> sympy.Expr:
    if slope == 0:
        total = up + down + leave
        return (2 * up / (total + sympy.sqrt(total**2 - 4 * up * down))) ** k
    bottom = (down + leave) / slope

    def kummer(shift: Any) -> sympy.Expr:
        return sympy.hyper([leave / slope], [bottom + shift], up / slope) if leave else sympy.S.One

    rising = bottom if k == 1 else sympy.RisingFactorial(bottom, k, evaluate=False)
    return (up / slope) ** k / rising * kummer(k) / kummer(0)


@functools.lru_cache(maxsize=256)
def _at_one(suffix: str, rates: tuple[sympy.Expr, ...], order: int, named: bool) -> sympy.Expr:
    """A derivative of F at 1, where the differential equation is singular and so gives each from
    the two before it. With no way to leave, F(1) itself stays open."""
    up, down, leave, slope, ratio = map(RationalFunction.of, (*rates, Ratio.of(suffix, *rates)))
    if order == 0 and not leave:
        return Generating.of(suffix, 1, *rates)
    lower = [RationalFunction.of(_at_one(suffix, rates, k, named)) for k in range(order)[-2:]]
    if order == 0:
        flow = up + leave - down * ratio
    elif order == 1:
        flow = (up - down + slope) * lower[0] + down - slope
    else:
        flow = (up - down - leave - (order - 2) * slope) * lower[-1] + (order - 1) * up * lower[-2]
    value = (max(order, 1) * flow / (leave + order * slope)).trimmed()
    if not named or value.is_constant:
        return value.to_sympy()
    return Definition(f"m{suffix}_{order}", value, None, True, Region()).generic
