"""The discontinuities of a formula, such as floors and cases, which a limit must not cross.

A cdf at k = 2 and equal rates is a limit in the rates alone. If k moved too, floor(k) would be 1.
"""

from collections.abc import Callable, Iterable, Sequence

import sympy
from sympy.concrete.expr_with_limits import ExprWithLimits

from symq.numerics.evaluation.folding import Fold, Foldable
from symq.numerics.traversal import post_order

__all__ = ["around_steps", "with_steps_held"]

_STEPS = (sympy.floor, sympy.ceiling, sympy.frac, sympy.Mod, sympy.Heaviside, sympy.KroneckerDelta)

Twins = dict[sympy.Symbol, sympy.Dummy]


def with_steps_held(
    expr: sympy.Expr, symbols: Iterable[sympy.Symbol], has_value: Callable[[sympy.Basic], bool]
) -> tuple[sympy.Expr, Twins]:
    """The formula with a *twin*, a new symbol, wherever a symbol must stay fixed in a limit.

    No symbol moves inside a step or the condition of a case. One that is also an exponent, the end
    of a sum or a time is taken for an argument, and moves nowhere, unless it is in a part that
    has no value at the point.
    """
    nodes = post_order([expr], lambda node: node.args)
    twins = {x: sympy.Dummy(x.name, **x.assumptions0) for x in symbols}
    arguments = {x for node in nodes for part in _arguments(node) for x in part.free_symbols}
    if arguments.isdisjoint(twins):
        return expr, {}
    singular = _singular_symbols(expr, has_value)
    held = {x: twin for x, twin in twins.items() if x in arguments - singular}
    steps = (x for x in nodes if isinstance(x, _STEPS) or x.is_Relational)
    still = {x: x.xreplace(twins) for x in steps if all(map(has_value, x.args))}
    return expr.xreplace(held | still), twins


def around_steps(expr: sympy.Expr) -> dict[sympy.Symbol, list[sympy.Rational]]:
    """For each symbol in a step or a kink, values that lie at and beyond those of the formula."""
    steps = expr.atoms(*_STEPS, sympy.Max, sympy.Min, sympy.core.relational.Relational)
    places = sorted({0, 1, *(abs(x) for step in steps for x in step.atoms(sympy.Rational))})
    beyond = [2 * sympy.ceiling(places[-1]) + x for x in (5, sympy.Rational(7, 2))]
    values = [*beyond, *map(sympy.S, places), *(x + sympy.Rational(1, 3) for x in places)]
    symbols = sorted({x for step in steps for x in step.free_symbols} & expr.free_symbols, key=str)
    return {x: [y for y in values if y.is_integer or not x.is_integer] for x in symbols}


def _arguments(node: sympy.Basic) -> Sequence[sympy.Basic]:
    """The parts of a node at which a law's argument enters, and may make it jump."""
    if isinstance(node, _STEPS) or node.is_Relational:
        return node.args
    if isinstance(node, ExprWithLimits):
        return [end for _, *ends in node.limits for end in ends]
    return [node.exp] if node.is_Pow else node.jumps_in if isinstance(node, Foldable) else ()


def _singular_symbols(
    expr: sympy.Expr, has_value: Callable[[sympy.Basic], bool]
) -> set[sympy.Symbol]:
    """The symbols of the innermost parts that have no value, except in their `_arguments`."""
    found: set[sympy.Symbol] = set()
    undefined: set[sympy.Basic] = set()
    for node in post_order([expr], Fold.children):
        can_fail = isinstance(node, sympy.Expr) and node.args and not (node.is_Add or node.is_Mul)
        if undefined.intersection(Fold.children(node)):
            undefined.add(node)
        elif can_fail and not has_value(node):
            undefined.add(node)
            spared = {x for part in _arguments(node) for x in part.free_symbols}
            found |= node.base.free_symbols if node.is_Pow else node.free_symbols - spared
    return found
