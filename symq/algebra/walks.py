"""Walks through a formula and the definitions of its nodes: to list, write out or replace them."""

import functools
from collections.abc import Iterable, Mapping, Sequence

import sympy

from symq.algebra.atoms import Abstract, Concrete, Family, Moment, Opaque
from symq.algebra.interface import Expandable, Memo
from symq.errors import ModelError
from symq.inputs.numbers import Symbolic, Value, to_exact
from symq.inputs.symbols import canonical_name
from symq.inputs.values import Substitution
from symq.numerics.evaluation.folding import Fold, is_name
from symq.numerics.traversal import post_order
from symq.runtime.working import exclusive

__all__ = [
    "abstract_laws",
    "all_nodes",
    "bind",
    "check_moment_names",
    "expand_names",
    "holds_rounded_law",
    "is_special_function",
    "make_concrete",
    "names_in",
]

_MAX_WRITTEN_NAMES = 40


def all_nodes(expr: sympy.Basic) -> list[sympy.Basic]:
    """Every node of a formula, and of the definitions in it."""
    return post_order([expr], lambda x: x.hidden if isinstance(x, Opaque) else Fold.children(x))


def names_in(*exprs: sympy.Basic) -> list[Expandable]:
    """The names in some expressions and in their definitions, each after those that it uses."""
    return [*filter(is_name, post_order(exprs, lambda x: x.inputs if is_name(x) else x.args))]


def is_special_function(node: sympy.Basic) -> bool:
    """Whether this is a transcendental node of symq's: a transform, its root or its inverse."""
    is_node = isinstance(node, Expandable) and bool(node.args) and isinstance(node.args[0], Opaque)
    return is_node and not node.is_name


def abstract_laws(expr: sympy.Basic) -> set[Abstract]:
    """The abstract laws whose transforms or moments are in a formula."""
    families = (node.family if isinstance(node, Moment) else node for node in all_nodes(expr))
    return {family for family in families if isinstance(family, Abstract)}


def holds_rounded_law(expr: sympy.Basic) -> bool:
    """Whether a formula holds the transform of a law that is known only in doubles."""
    return any(isinstance(node, Family) and node.rounded for node in all_nodes(expr))


def bind(expr: sympy.Basic, bindings: Substitution) -> sympy.Basic:
    """Substitute for symbols, without evaluating the names whose arguments become numbers."""
    if not bindings:
        return expr
    rebound = {
        name: name.func(name.args[0], *(bind(x, bindings) for x in name.args[1:]), evaluate=False)
        for name in filter(is_name, expr.atoms(Expandable))
    }
    return expr.xreplace({**bindings, **rebound})


@exclusive
def expand_names(expr: Value | sympy.MatrixBase) -> Symbolic:
    """The same value with every named part written out, and radicals for roots of quadratics.

    A root of a polynomial of higher degree keeps its name. A quotient of Kummer functions comes
    out in ``sympy.hyper``.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> def rule(n, stage):  # Erlang arrivals
    ...     yield ((n, 2) if stage == 1 else (n + 1, 1)), lam
    ...     if n > 0:
    ...         yield (n - 1, stage), mu
    >>> mean = sq.Chain(rule, start=(0, 1)).solve().level.mean()
    >>> mean
    lambda/(2*mu*(1 - r))
    >>> sq.expand_names(mean)
    lambda/(2*mu*(1 - (2*lambda - sqrt(mu)*sqrt(4*lambda + mu) + mu)/(2*mu)))
    """
    if not isinstance(expr, sympy.Basic | sympy.MatrixBase):
        return to_exact(expr, "The expression")
    memo = Memo({}, {})

    def write(part: sympy.Basic) -> sympy.Basic:
        return part.xreplace({x: write_name(x) for x in filter(is_name, part.atoms(Expandable))})

    @functools.cache
    def write_name(name: Expandable) -> sympy.Expr:
        return name if (value := name.written_out(memo)) is name else write(value)

    return write(expr).replace(is_special_function, lambda x: x.written_out())


def make_concrete(expr: sympy.Basic, laws: Mapping[Abstract, Concrete]) -> sympy.Basic:
    """A formula or condition with concrete laws in the place of abstract ones."""
    keep_names = len(names_in(expr)) > _MAX_WRITTEN_NAMES  # too many to write out

    @functools.cache
    def change(node: sympy.Basic) -> sympy.Basic:
        if isinstance(node, Moment):
            law = laws.get(node.family)
            return sympy.sympify(law.moment(node.order), strict=True) if law else node
        new = node.specialized(change, laws, keep_names) if isinstance(node, Expandable) else None
        if new is not None:
            return new
        arguments = tuple(change(x) for x in node.args)
        return node if arguments == node.args else node.func(*arguments)

    return change(expr)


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
