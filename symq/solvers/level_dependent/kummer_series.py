"""Generating functions that are rational in z but for Kummer functions of z, which enter linearly.

Such a function is a `RationalFunction` with those nodes among its generators.
"""

import math
from typing import NamedTuple

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.partial_fractions import principal_parts
from symq.algebra.derivation.quotients import Quotient, polynomial_in
from symq.algebra.nodes.finite_sum import finite_sum
from symq.algebra.nodes.kummer.functions import Generating, KummerNode, Ratio, Term
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial
from symq.algebra.rational.shape import rough_length
from symq.algebra.series.rings import ExactRing
from symq.inputs.symbols import s, z

__all__ = ["coefficient", "derivative", "expansion", "functions_in", "in_moments", "rest_of"]


class Expansion(NamedTuple):
    conditions: Polynomial
    """The coefficients that must be 0 for the point to be no pole."""
    series: Polynomial
    """The Taylor coefficients if there is none."""


def functions_in(function: RationalFunction, variable: sympy.Symbol = z) -> list[KummerNode]:
    return [g for g in function.degrees() if isinstance(g, KummerNode) and g.has(variable)]


def expansion(
    function: RationalFunction, point: sympy.Expr, count: int, field: Field, staged: bool = False
) -> Expansion:
    """The series at a point, with so many terms.

    At 0 and 1 they are rational in the quotients r, so that all that can cancel does. With
    ``staged`` they are written in the terms f(k) and the moments m_k instead, which is shorter.
    """
    variable, ring = field.of(z), ExactRing()
    moved = field.of(point) + variable
    top, bottom = (part.substitute(z, moved) if point else part for part in function.as_fraction())
    below = bottom.coefficients(z)
    order = next(k for k, c in enumerate(below) if not field.region.is_zero(c))
    length = order + count
    for node in functions_in(top):
        terms = (_taylor(node, point, k, staged) for k in range(length))
        top = top.substitute(node, polynomial_in(variable, [*map(field.of, terms), field.of(0)]))
    padding = [field.of(0)] * length
    above = (field.watch(top).coefficients(z) + padding)[:length]
    series = ring.times(above, ring.inverse(below[order:], length), length) if count else []
    return Expansion(above[:order], series[order:])


def _taylor(node: KummerNode, point: sympy.Expr, k: int, staged: bool) -> sympy.Expr:
    if point == 0 and not staged:
        return node.coefficient(k)
    if point == 1 and not staged and isinstance(node, Generating):
        return node.at_one(k) / math.factorial(k)
    return node.at(point, k) / math.factorial(k)


def in_moments(function: RationalFunction) -> RationalFunction:
    """With the total m_0 in the place of each flow ``down`` × r, which divides by no rate."""
    for ratio in [g for g in function.degrees() if isinstance(g, Ratio) and not any(g.orders)]:
        if ratio.has(s) or ratio.rates[1] == 0:
            continue
        total = RationalFunction.of(Generating.of(ratio.suffix, 1, *ratio.rates))
        up, down, leave, _ = map(RationalFunction.of, ratio.rates)
        top, bottom = (
            _in_flows(part, ratio, down, up + leave - leave * total)
            for part in function.as_fraction()
        )
        function = top / bottom
    return function.trimmed()


def _in_flows(
    polynomial: RationalFunction, ratio: Ratio, down: RationalFunction, flow: RationalFunction
) -> RationalFunction:
    """A polynomial in r, with ``flow`` for ``down`` × r in whole or in part, if that is shorter."""
    whole = polynomial.substitute(ratio, flow / down)
    if down.is_constant or not (whole.as_fraction()[1].degrees().keys() & down.degrees().keys()):
        return whole
    if polynomial.degrees()[ratio] > 1:
        return polynomial
    factor = polynomial.derivative(ratio) / down
    share = factor.polynomial(divmod(factor.numerator, factor.denominator)[0])
    other = polynomial + share * (flow - down * RationalFunction.of(ratio))
    return min(polynomial, other, key=rough_length)


def rest_of(
    function: RationalFunction, count: int, field: Field, staged: bool = False
) -> RationalFunction:
    """The series without its first terms, and divided by the power of z that is left.

    A negative count only multiplies by that power.
    """
    if count > 0:
        head = expansion(function, sympy.S.Zero, count, field, staged).series
        function -= polynomial_in(field.of(z), head)
    return function / field.of(z) ** count


def derivative(function: RationalFunction) -> RationalFunction:
    slope = function.derivative(z)
    for node in functions_in(function):
        slope += function.derivative(node) * RationalFunction.of(node.at(z, 1))
    return slope


def coefficient(function: RationalFunction, k: sympy.Expr, field: Field) -> tuple[sympy.Expr, int]:
    """A formula for the coefficient of z^k, and the least k from which it holds.

    Each rational factor's coefficients are a few powers, so this is a sum of convolutions. It is
    for functions that hold F itself, and no derivative.
    """
    total, first = sympy.S.Zero, 0
    for node in functions_in(function):
        factor, function = function.derivative(node), function.substitute(node, 0)
        head, poles = _split(factor, field)
        total += sum(field.export(c) * _term(node, k - power) for power, c in head.items())
        first = max([first, *head])
        for weight, pole, order in poles:
            total += weight * _convolution(node, pole, order, k)
    head, poles = _split(function, field)
    total += sum(weight * _power(pole, order, k) for weight, pole, order in poles)
    return total, max([first, *(power + 1 for power in head)])


def _split(
    function: RationalFunction, field: Field
) -> tuple[dict[int, RationalFunction], list[tuple[sympy.Expr, sympy.Expr, int]]]:
    """Coefficients of whole powers of z, and terms weight / (1 - ratio z)^order."""
    if not function:
        return {}, []
    quotient = Quotient.of(function, z)
    parts = principal_parts([quotient], z, field)
    terms = [(w, 1 / pole, j) for pole, weights in parts for j, w in enumerate(weights, 1) if w]
    count = max(quotient.degree + 1, 0) - quotient.shift
    series = dict(enumerate(quotient.series(max(0, count), field), quotient.shift))
    head = {}
    for k in range(min(0, quotient.shift), max(0, quotient.degree + 1)):
        geometric = (-w * x**k * math.comb(k + j - 1, k) for w, x, j in terms if k >= 0)
        if value := field.sum([series.get(k, field.of(0)), *geometric]):
            head[k] = value
    return head, [(field.export(w), field.export(x), j) for w, x, j in terms]


def _term(node: KummerNode, j: sympy.Expr) -> sympy.Expr:
    return Term.of(node.suffix, j, *node.rates)


def _convolution(node: KummerNode, pole: sympy.Expr, order: int, k: sympy.Expr) -> sympy.Expr:
    return finite_sum(lambda j: _term(node, j) * _power(pole, order, k - j), 0, k)


def _power(ratio: sympy.Expr, order: int, k: sympy.Expr) -> sympy.Expr:
    return sympy.prod((k + i) / sympy.Integer(i) for i in range(1, order)) * ratio**k
