"""What the Kummer functions share as SymPy nodes: derivatives and names."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar

import sympy
from flint import acb

from symq.algebra.atoms import Opaque
from symq.algebra.nodes.base import Node, Write
from symq.algebra.nodes.kummer import values as kummer_values

__all__ = ["KummerNode", "Tag"]


class Tag(Opaque):
    """``Tag(suffix, orders)``: the end of a node's name, and its derivative in each argument."""


class KummerNode(Node, sympy.Function):
    """A function of some variables and then of rates, which end with up, down, leave and slope."""

    is_finite = True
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
        return node._rounded_to_floats()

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

    def written_out(self, memo: dict[str, Any] | None = None) -> sympy.Expr:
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

    def ball(self, arguments: Sequence[Any], trusting: bool) -> acb:
        own = min(1, self._variables)  # derivatives in z are taken term by term
        return kummer_values.partial(self._value, (0,) * own + self.orders[own:], arguments[1:])

    def partial(self, place: int) -> sympy.Expr:
        orders = tuple(k + (at == place) for at, k in enumerate(self.orders, 1))
        return type(self)(Tag(self.suffix, orders), *self.args[1:])

    def _eval_rewrite_as_hyper(self, *_: Any, **hints: Any) -> sympy.Expr:
        return self.written_out()

    def _marks(self, write: Write) -> list[str]:
        """What each derivative is taken in, apart from those in the variables."""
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

    def _free(self, name: str) -> sympy.Symbol:
        """A variable for a definition, which is no rate's name."""
        taken = {x.name for rate in self.args[1 + self._variables :] for x in rate.free_symbols}
        return sympy.Symbol(next(x for x in (name, "j", "u", "v", name + "0") if x not in taken))
