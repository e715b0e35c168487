"""Abstract laws inside formulas, and their replacement by concrete ones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import sympy

from symq.algebra.nodes.fixed_point import FixedPoint, Template
from symq.algebra.nodes.names import Definition, NamedPart, bind, names_in
from symq.algebra.nodes.transform import Family, Transform
from symq.algebra.rational.functions import RationalFunction
from symq.errors import ModelError
from symq.inputs.spelling import name_latex
from symq.inputs.symbols import canonical_name, s, z
from symq.numerics.evaluation.folding import Fold
from symq.numerics.traversal import post_order

__all__ = [
    "Abstract",
    "Concrete",
    "Moment",
    "abstract_laws",
    "all_nodes",
    "check_moment_names",
    "make_concrete",
]

_MAX_WRITTEN_NAMES = 40


class Abstract(Family):
    """``Abstract(label, discrete)``: any law at all."""

    is_number = False
    label = property(lambda self: self.data[0])
    discrete = property(lambda self: self.data[1])

    def moment(self, order: int, parameters: Sequence[sympy.Expr] = ()) -> sympy.Expr:
        return Moment(self, order)

    def taylor(self, point: Any, parameters: Sequence[Any], count: int) -> list[Any]:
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

    def _hashable_content(self) -> tuple[Any, ...]:
        return (*super()._hashable_content(), self.family)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Moment, (self.family, self.order)


class Concrete(NamedTuple):
    """What takes an abstract law's place: a transform in ``sq.s`` or ``sq.z``, and its moments."""

    transform: sympy.Expr
    moment: Callable[[int], sympy.Expr]
    law: Any = None


def all_nodes(expr: Any) -> list[Any]:
    """Every node of a formula, and of the definitions of its names and implicit parts."""

    def children(node: Any) -> Sequence[Any]:
        return [node.body] if isinstance(node, Template) else Fold.children(node)

    return post_order([expr], children)


def abstract_laws(expr: Any) -> set[Abstract]:
    """The abstract laws whose transforms or moments are in a formula."""
    return {node.family for node in all_nodes(expr) if isinstance(node, Moment | Transform)
            if isinstance(node.family, Abstract)}  # fmt: skip


def check_moment_names(laws: Iterable[Abstract], parameters: Sequence[sympy.Symbol]) -> None:
    """Values are matched by name, so no other symbol may have that of a law's moment."""
    stems: dict[str, Abstract] = {}
    for law in sorted(laws, key=str):
        stem = canonical_name(law.moment(1).name).removesuffix("1")
        if stems.setdefault(stem, law) != law:
            raise ModelError(
                f"The abstract laws {stems[stem].label} and {law.label} both have moments called "
                f"{stem}1, {stem}2, ... Rename one of them."
            )
        for symbol in parameters:
            before, _, order = canonical_name(symbol.name).rpartition("_")
            clashes = f"{before}_" == stem and order.isdecimal() and int(order) > 0
            if clashes and not isinstance(symbol, Moment):
                raise ModelError(
                    f"{symbol} is the name of a parameter, and of a moment of the abstract law "
                    f"{law.label}. Rename one, or use the law's own moment({order})."
                )


def make_concrete(expr: Any, laws: Mapping[Abstract, Concrete]) -> Any:
    """A formula or condition with concrete laws in the place of abstract ones."""
    done: dict[Any, Any] = {}
    keeps_names = len(names_in(expr)) > _MAX_WRITTEN_NAMES

    def change(node: Any) -> Any:
        if node not in done:
            done[node] = changed(node)
        return done[node]

    def changed(node: Any) -> Any:
        if isinstance(node, Moment):
            law = laws.get(node.family)
            return sympy.sympify(law.moment(node.order), strict=True) if law else node
        if isinstance(node, Transform) and node.family in laws:
            variable = z if node.family.discrete else s
            formula = laws[node.family].transform.diff(variable, node.args[1])
            return _at(formula, variable, change(node.point))
        if hasattr(node, "rebuilt") and abstract_laws(node) & laws.keys():
            return _closed(node.rebuilt(change))
        if isinstance(node, NamedPart) and abstract_laws(node) & laws.keys():
            value = change(bind(node.definition.body.to_sympy(), node.bindings))
            return _renamed(node, value) if keeps_names else value
        arguments = tuple(change(x) for x in node.args)
        return node if arguments == node.args else node.func(*arguments)

    return change(expr)


def _renamed(name: NamedPart, value: sympy.Expr) -> sympy.Expr:
    """The name with a new definition. Written out, names within names would swell."""
    if value.is_Atom or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        return value
    old = name.definition
    return Definition(old.label, RationalFunction.of(value), None, old.real, old.region).generic


def _at(formula: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr) -> sympy.Expr:
    from symq.algebra.series.taylor import value_or_limit

    return value_or_limit(formula, variable, point)


def _closed(node: sympy.Expr) -> sympy.Expr:
    """A root in closed form, if the concrete law gives it one."""
    from symq.algebra.derivation.steps import named_root

    if not isinstance(node, FixedPoint) or node.template.variables:
        return node
    x = sympy.Dummy("x")
    return named_root(node.image(x), x, node.template.label)
