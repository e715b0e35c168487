"""The atoms that hold a node's definition: families of laws, and the moments of abstract ones."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Self

import sympy
from flint import acb, arb
from sympy.core.expr import AtomicExpr

from symq.errors import ModelError
from symq.inputs.spelling import name_latex
from symq.numerics.evaluation.folding import BallInputs, Foldable
from symq.runtime.working import cached_property

__all__ = ["Abstract", "Concrete", "Family", "Moment", "Opaque"]


class Opaque(Foldable, AtomicExpr):
    """An atom that carries data which SymPy's tree walks must not see."""

    is_commutative = True
    is_number = True

    data: tuple[Any, ...]

    def __new__(cls, *data: object) -> Self:
        self = super().__new__(cls)
        self.data = data
        return self

    @property
    def hidden(self) -> Sequence[sympy.Expr]:
        """The formulas in its data that symq's own walks do enter."""
        return ()

    def ball(self, values: BallInputs, trusting: bool) -> Self:
        return self

    def _key(self) -> Hashable:
        return self.data

    @cached_property
    def _text(self) -> str:
        return f"{type(self).__name__}{self._key()}"

    def _hashable_content(self) -> tuple[Hashable, ...]:
        return (self._text,)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return type(self), self.data

    def sort_key(self, order: str | None = None) -> tuple[object, ...]:
        return self.class_key(), (1, (self._text,)), sympy.S.One.sort_key(), sympy.S.One

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _sympystr(self, printer: object) -> str:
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


class Abstract(Family):
    """``Abstract(label, discrete)``: any law at all."""

    is_number = False
    label = property(lambda self: self.data[0])
    discrete = property(lambda self: self.data[1])

    def moment(self, order: int, parameters: Sequence[sympy.Expr] = ()) -> sympy.Expr:
        return Moment(self, order)

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        raise ModelError(
            f"The law {self.label} is abstract, so its transform has no numerical value. "
            f"Make it concrete with sq.specialize(formula, {{{self.label}: law}})."
        )

    def describe(self, parameters: Sequence[str]) -> str:
        first, second = (name_latex(self.moment(order).name) for order in (1, 2))
        return rf"\text{{any law, with moments }} {first}, {second}, \dots"


class Moment(sympy.Symbol):
    """A raw moment of an abstract law: b_2 is the second moment of B."""

    __slots__ = ("family", "order")

    def __new__(cls, family: Abstract, order: int) -> "Moment":
        name = f"{family.label[0].lower()}{family.label[1:]}_{order}"
        self = sympy.Symbol.__xnew__(cls, name, positive=True)
        self.family, self.order = family, order
        return self

    def _hashable_content(self) -> tuple[Hashable, ...]:
        return (*super()._hashable_content(), self.family)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return Moment, (self.family, self.order)


class Concrete(NamedTuple):
    """What takes an abstract law's place: a transform in ``sq.s`` or ``sq.z``, and its moments."""

    transform: sympy.Expr
    moment: Callable[[int], sympy.Expr]
    law: Any = None
    """The `Distribution` itself, for the layers above. The algebra never reads it."""
