"""What a Laplace transform's formula tells about where inversion must take care."""

import numpy as np
import sympy
from flint import acb

from symq.algebra.nodes.base import Node
from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.nodes.transform import Transform
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.expansion import laurent
from symq.algebra.series.rings import BallRing
from symq.algebra.walks import is_special_function
from symq.errors import ModelError, PrecisionError
from symq.inputs.symbols import s
from symq.numerics.evaluation.folding import Fold
from symq.numerics.traversal import post_order
from symq.runtime.working import precision

__all__ = ["abscissa_of", "hides_delay", "limit_at_infinity", "periods_of", "slope_in_s"]

_SHARP = 8  # a law whose squared mean is this many variances acts like a delay
_ELEMENTARY = (sympy.exp, sympy.log, sympy.sinh, sympy.cosh, sympy.tanh)
_FAR = sympy.Integer(10) ** 60
_MAX_LIMIT_NODES = 200


def periods_of(transform: sympy.Expr) -> set[float]:
    """The lengths of time at whose multiples the law may have kinks or sharp peaks."""
    found = set()
    for node in post_order([transform], Fold.children):
        if not node.has(s):
            continue
        length = sympy.S.Zero
        if isinstance(node, FixedPoint):
            found |= periods_of(node.image(sympy.S.One))
        elif isinstance(node, sympy.exp):
            length = slope_in_s(node.exp)
        elif node.is_Pow and node.exp.is_number and abs(node.exp) >= _SHARP:
            base = node.base.replace(lambda x: isinstance(x, FixedPoint), lambda x: sympy.S.One)
            if base.is_rational_function(s):
                length = (node.exp * base.diff(s) / base).xreplace({s: 0})
        elif isinstance(node, Transform):
            first, second = (Transform(node.family, k, 0, *node.args[3:]).evalf() for k in (1, 2))
            if second.is_finite and first**2 >= _SHARP * (second - first**2):
                length = first * slope_in_s(node.point)
        if length != 0 and length.is_number and length.is_finite:
            found.add(abs(float(length)))
    return found


def slope_in_s(expr: sympy.Expr) -> sympy.Expr:
    """The coefficient of s, among the terms that are a number times s."""
    terms = (term.as_independent(s) for term in sympy.Add.make_args(sympy.expand_mul(expr)))
    return sympy.Add(*(factor for factor, rest in terms if rest == s and factor.is_number))


def hides_delay(transform: sympy.Expr) -> bool:
    """Whether a part may grow or fall like exp(τs) unseen, as E₁(s) and exp(−√(s² + 1)) do.

    A factor exp(−τs) beside such a part is no delay.
    """
    for node in post_order([transform], Fold.children):
        if isinstance(node, FixedPoint):
            if node.has(s) and hides_delay(node.image(sympy.Rational(1, 2))):
                return True
        elif isinstance(node, sympy.Function) and not is_special_function(node) and node.has(s):
            if not isinstance(node, _ELEMENTARY):
                return True
            rest = sympy.expand_mul(node.args[0] - slope_in_s(node.args[0]) * s)
            if (
                isinstance(node, sympy.log)
                or any(map(is_special_function, rest.atoms(Node)))
                or rest.free_symbols != {s}
            ):
                continue
            if abs((rest / s).xreplace({s: _FAR}).evalf(5)) > 1e-12:
                return True
    return False


def limit_at_infinity(transform: sympy.Expr, *bounded: sympy.Expr) -> sympy.Expr | None:
    """A transform's limit as s grows, which is its atom at 0; None unless it is plain to see."""
    nodes = post_order([transform], lambda node: () if is_special_function(node) else node.args)
    if len(nodes) > _MAX_LIMIT_NODES:
        return None
    # Each part that is not rational becomes its limit, plus a symbol for what vanishes.
    marked, vanishing, unknown = {}, [], list(bounded)
    for node in nodes:
        if not node.has(s) or node == s or node.is_Add or node.is_Mul:
            continue
        if (limit := _limit_of_part(node, bounded)) is not None:
            vanishing.append(sympy.Dummy())
            marked[node] = limit + vanishing[-1]
        elif isinstance(node, Transform | FixedPoint):
            unknown.append(sympy.Dummy())
            marked[node] = unknown[-1]
    top, bottom = RationalFunction.of(transform.xreplace(marked)).as_fraction()
    if any(g != s and g.has(s) for part in (top, bottom) for g in part.degrees()):
        return None
    excess = top.degrees().get(s, 0) - bottom.degrees().get(s, 0)
    above, below = (
        part.coefficients(s)[-1].to_sympy().xreplace(dict.fromkeys(vanishing, sympy.S.Zero))
        for part in (top, bottom)
    )
    if excess > 0 or below == 0 or below.has(*unknown):
        return None
    if excess < 0:
        return sympy.S.Zero
    return None if above.has(*unknown) else above / below


def _limit_of_part(node: sympy.Expr, bounded: tuple[sympy.Expr, ...]) -> sympy.Expr | None:
    if isinstance(node, FixedPoint):
        x = sympy.Dummy()
        return limit_at_infinity(node.image(x), x, *bounded)
    if isinstance(node, sympy.exp) and (limit := limit_at_infinity(node.exp, *bounded)) is not None:
        return sympy.exp(limit)
    falls = isinstance(node, sympy.exp) and node.exp.diff(s).is_negative
    falls = falls and not node.exp.diff(s).has(s)
    if node.is_Pow and not node.exp.is_Integer and not node.exp.has(s):
        sign = 1 if node.exp.is_positive else -1 if node.exp.is_negative else 0
        falls = limit_at_infinity(node.base**sign, *bounded) == 0
    return sympy.S.Zero if falls else None


def abscissa_of(formula: sympy.Expr, w: sympy.Symbol, time_scale: float) -> float:
    """A bound on the poles of the pieces. They may lie right of the axis, and cancel in the sum."""
    bound = 0.0
    for node in post_order([formula], Fold.children):
        if isinstance(node, FixedPoint) and node.has(s) and node.has(w):
            bound = max(bound, 2 * _last_change_of_sign(1 + node, w, time_scale))
        if not (node.is_Pow and node.base.has(s)) or (node.exp.is_Integer and node.exp > 0):
            continue
        base = RationalFunction.of(node.base).as_fraction()[0]
        if any(g not in (s, w) and g.has(s, w) for g in base.degrees()):
            bound = max(bound, 2 * _last_change_of_sign(node.base, w, time_scale))
            continue
        leading = next(part for part in base.coefficients(w) if part)
        for factor, _ in leading.factor()[1]:
            numbers = [complex(c.to_sympy()) for c in reversed(factor.coefficients(s))]
            bound = max([bound, *(1.5 * root.real for root in np.roots(numbers))])
    return float(bound)


def _last_change_of_sign(base: sympy.Expr, w: sympy.Symbol, time_scale: float) -> float:
    """Past which real s the leading coefficient in w has a value, and keeps its sign."""
    with precision(128):
        ring, signs = BallRing(), set()
        for step in range(60, -40, -1):
            point = 1.0371 * 2 ** (step / 2) / time_scale
            try:
                series = laurent(base, {s: [acb(point)], w: [acb(0), acb(1)]}, ring, 1)
            except (ModelError, PrecisionError):
                return 1.5 * point
            signs |= {series.terms[0].real > 0}
            if len(signs) > 1:
                return 1.5 * point
    return 0.0
