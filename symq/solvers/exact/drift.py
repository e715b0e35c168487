"""The mean drift of the level, exactly, and the condition that it is negative.

With α stationary for the sum of the blocks A_d on a closed class of phases, the drift is
Σ d·α·A_d·1. Source: Neuts, "Matrix-Geometric Solutions in Stochastic Models" (1981).
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.rational.elimination import stationary_weights
from symq.algebra.rational.functions import RationalFunction, positive_terms
from symq.algebra.rational.shape import length
from symq.algebra.rational.signs import proven_sign
from symq.solvers.exact.blocks import ExactBlocks

__all__ = ["ExactDrift", "drifts", "positivity"]

_MAX_SHAPED_TERMS = 400


class ExactDrift(NamedTuple):
    """The mean rates at which the level rises and falls in one closed class of phases."""

    up: RationalFunction
    down: RationalFunction
    phases: Sequence[int]

    @property
    def margin(self) -> RationalFunction:
        return self.down - self.up


def drifts(blocks: ExactBlocks, field: Field) -> list[ExactDrift]:
    """The drift of each closed class. The chain is stable when each falls faster than it rises.

    Other classes are left after a time of finite mean, whatever their drift, and a class with
    catastrophes always returns to the boundary.
    """
    closed = filter(blocks.is_closed, blocks.classes)
    return [field.derive(functools.partial(_drift, blocks, phases), field) for phases in closed]


def positivity(
    value: RationalFunction, positive: Sequence[RationalFunction], field: Field
) -> Boolean:
    """``value > 0`` as "load < capacity", without the factors whose sign is known.

    The field's region is where all of ``positive`` are. Their factors, and those of the value's
    denominator, have no zeros there.
    """
    if field.region.is_zero(value):
        return sympy.false
    if not any(generator.free_symbols for generator in value.degrees()):
        return sympy.true if field.region.points[0].sign(value) > 0 else sympy.false
    zero_free = [factor for function in positive for factor, _ in function.factor()[1]]
    constant, factors = value.factor()
    rest = field.of(sympy.sign(constant))
    for factor, power in factors:
        sign = proven_sign(factor)
        if not sign and (power < 0 or any((factor / other).is_constant for other in zero_free)):
            sign = field.region.sign(factor)
        rest *= sign ** abs(power) if sign else factor ** (2 - power % 2)
    if sign := proven_sign(rest):
        return sympy.true if sign > 0 else sympy.false
    sides = min(_sides(rest, field), key=lambda pair: _clutter(*pair))
    return sympy.StrictLessThan(*sides, evaluate=False)


def _drift(blocks: ExactBlocks, phases: list[int], field: Field) -> ExactDrift:
    inside = set(phases)
    jumps = [jump for jump in blocks.jumps() if jump[1] in inside]
    weights = stationary_weights(phases, (jump[1:] for jump in jumps), field.of(1), field.keep)
    total = field.keep(field.sum(weights.values()))
    up, down = (
        field.dot((weights[i], abs(span) * rate) for span, i, _, rate in jumps if span * sign > 0)
        for sign in (1, -1)
    )
    return ExactDrift(up / total, down / total, phases)


def _clutter(left: sympy.Expr, right: sympy.Expr) -> float:
    """The length of an inequality, plus its symbols on both sides. lambda < mu (1 - p) has none."""
    return length(left) + length(right) + len(left.free_symbols & right.free_symbols)


def _sides(margin: RationalFunction, field: Field) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """Ways to split a polynomial into a right side less a left side, both positive."""
    gains = margin.polynomial(positive_terms(margin.numerator))
    splits = [(gains - margin, gains)]
    if margin.size <= _MAX_SHAPED_TERMS:
        for generator in margin.degrees():
            lowest = margin.coefficients(generator)[0]
            splits += [(lowest - margin, lowest), (-lowest, margin - lowest)]
    fair = [pair for pair in splits[1:] if all(proven_sign(side) > 0 for side in pair)]
    return [(field.export(left), field.export(right)) for left, right in (splits[0], *fair[:4])]
