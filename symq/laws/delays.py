"""A Laplace transform as Σ exp(−τ s) F_τ(s), where no F_τ holds a delay.

A delay puts a kink or an atom into a law, and numerical inversion converges slowly there. Each
F_τ is the transform of a function that is smooth for t > 0, and only those with τ ≤ t count.
"""

import math
from collections.abc import Sequence
from typing import Any

import flint
import numpy as np
import sympy
from flint import acb, fmpq

from symq.algebra.evaluate import evaluate
from symq.algebra.fixed_point import FixedPoint
from symq.algebra.folding import Fold
from symq.algebra.rational import RationalFunction
from symq.algebra.series import expand, laurent
from symq.algebra.series_rings import BallRing
from symq.algebra.symbols import s
from symq.algebra.transform_nodes import Transform, TrustingFold
from symq.algebra.traversal import post_order

__all__ = ["Lattice", "Listed", "split", "to_fmpq"]

_SHARP = 8  # a law whose squared mean is this many variances acts like a delay
_IRRATIONAL_DIGITS = 400


def to_fmpq(number: sympy.Expr) -> fmpq:
    """A real number as a fraction: itself if it is one, or else very near it."""
    if not number.is_Rational:
        number = sympy.Rational(evaluate(number, {}, digits=_IRRATIONAL_DIGITS))
    return fmpq(number.p, number.q)


class Listed:
    """Finitely many pieces. All their singularities lie left of ``abscissa``."""

    def __init__(self, pieces: dict[fmpq, sympy.Expr], abscissa: float) -> None:
        self._delays = sorted(pieces)
        self._formulas = [pieces[delay] for delay in self._delays]
        self.abscissa = abscissa
        self.periods = set().union(*map(_periods, self._formulas))

    def count(self, time: fmpq) -> int:
        """How many pieces have begun by this time."""
        return sum(delay <= time for delay in self._delays)

    def delay(self, index: int) -> fmpq:
        return self._delays[index]

    def sample(self, points: Sequence[acb], count: int) -> list[Any]:
        """The values of each of the first pieces at these points."""
        fold = _ManyPoints({})
        fold.known[s] = np.array(points, dtype=object)
        values = [fold(formula) for formula in self._formulas[:count]]
        return [v if isinstance(v, np.ndarray) else [acb(v)] * len(points) for v in values]


class Lattice:
    """The pieces of a formula in s and w = exp(−step · s): its Taylor coefficients in w."""

    def __init__(self, formula: sympy.Expr, w: sympy.Symbol, step: fmpq) -> None:
        self.formula, self.w, self.step = formula, w, step
        self.abscissa = _abscissa(formula, w, float(step))
        self.periods = _periods(formula)

    def count(self, time: fmpq) -> int:
        return int((time / self.step).floor()) + 1

    def delay(self, index: int) -> fmpq:
        return index * self.step

    def sample(self, points: Sequence[acb], count: int) -> list[Any]:
        ring, line = BallRing(), [acb(0), acb(1)]
        rows = [expand(self.formula, {s: [point], self.w: line}, ring, count) for point in points]
        return list(zip(*rows, strict=True))


def split(transform: sympy.Expr) -> tuple[Listed | Lattice | None, fmpq]:
    """The pieces of a transform, and its longest delay. None if it has no delay."""
    marks: dict[fmpq, sympy.Dummy] = {}
    marked = _marked(transform, marks)
    if not marks:
        return None, fmpq(0)
    w = sympy.Dummy("w")
    function = RationalFunction.of(marked)
    inside = [g for g in function.degrees() if not g.is_Dummy] + [
        *function.as_fraction()[1].degrees()
    ]
    if not any(generator.has(*marks.values()) for generator in inside):
        pieces = {fmpq(0): function}
        for delay, mark in marks.items():
            earlier, pieces = pieces, {}
            for start, piece in earlier.items():
                for power, part in enumerate(piece.coefficients(mark)):
                    pieces[start + power * delay] = pieces.get(start + power * delay, 0) + part
        formulas = {delay: _factored(piece) for delay, piece in pieces.items() if piece}
        abscissa = max(_abscissa(piece, w, float(max(marks))) for piece in formulas.values())
        return Listed(formulas, abscissa), max(formulas)
    step = fmpq(math.gcd(*(int(d.p) for d in marks)), math.lcm(*(int(d.q) for d in marks)))
    powers = {mark: w ** int((delay / step).p) for delay, mark in marks.items()}
    return Lattice(marked.xreplace(powers), w, step), max(marks)


def _periods(transform: sympy.Expr) -> set[float]:
    """The lengths of time at whose multiples the law may have kinks or sharp peaks."""
    found = set()
    for node in post_order([transform], Fold.children):
        if not node.has(s):
            continue
        length = sympy.S.Zero
        if isinstance(node, FixedPoint):
            found |= _periods(node.image(sympy.S.One))
        elif isinstance(node, sympy.exp):
            length = _slope(node.exp)
        elif node.is_Pow and node.exp.is_number and abs(node.exp) >= _SHARP:
            base = node.base.replace(lambda x: isinstance(x, FixedPoint), lambda x: sympy.S.One)
            if base.is_rational_function(s):
                length = (node.exp * base.diff(s) / base).xreplace({s: 0})
        elif isinstance(node, Transform):
            first, second = (Transform(node.family, k, 0, *node.args[3:]).evalf() for k in (1, 2))
            if second.is_finite and first**2 >= _SHARP * (second - first**2):
                length = first * _slope(node.point)
        if length != 0 and length.is_number and length.is_finite:
            found.add(abs(float(length)))
    return found


class _ManyPoints(TrustingFold):
    """Values that are arrays of balls, so that the tree is walked once for all points."""

    def whole_power(self, base: Any, exponent: int) -> Any:
        if isinstance(base, np.ndarray):
            return base if exponent == 1 else 1 / base if exponent == -1 else base**exponent
        return super().whole_power(base, exponent)

    def root(self, coefficients: Sequence[Any], index: int) -> Any:
        return self._each(lambda *row: TrustingFold.root(self, row, index), coefficients)

    def other(self, node: Any, values: Sequence[Any]) -> Any:
        if isinstance(node, sympy.exp) and isinstance(values[0], np.ndarray):
            return np.exp(values[0])
        if node.is_Pow and isinstance(values[0], np.ndarray) and isinstance(values[1], fmpq):
            halves = values[1].q == 2
            return np.sqrt(values[0]) ** int(values[1].p) if halves else values[0] ** acb(values[1])
        return self._each(lambda *row: TrustingFold.other(self, node, row), values)

    @staticmethod
    def _each(function: Any, values: Sequence[Any]) -> Any:
        size = max((len(value) for value in values if isinstance(value, np.ndarray)), default=0)
        if not size:
            return function(*values)
        columns = [v if isinstance(v, np.ndarray) else [v] * size for v in values]
        return np.array([acb(function(*row)) for row in zip(*columns, strict=True)], dtype=object)


def _slope(expr: sympy.Expr) -> sympy.Expr:
    """The coefficient of s, among the terms that are a number times s."""
    terms = (term.as_independent(s) for term in sympy.Add.make_args(sympy.expand_mul(expr)))
    return sympy.Add(*(factor for factor, rest in terms if rest == s and factor.is_number))


def _marked(expr: sympy.Expr, marks: dict[fmpq, sympy.Dummy]) -> sympy.Expr:
    """The expression with a symbol in the place of each exp(−delay · s)."""
    if not expr.has(s) or not expr.args:
        return expr
    if isinstance(expr, FixedPoint):
        x = sympy.Dummy("x")
        image = expr.image(x)
        marked = _marked(image, marks)
        return expr if marked == image else FixedPoint.of(marked, x, "G", proper=False)
    if isinstance(expr, sympy.sinh | sympy.cosh | sympy.tanh) and _slope(expr.args[0]):
        return _marked(expr.rewrite(sympy.exp), marks)
    if isinstance(expr, sympy.exp) and (slope := _slope(expr.exp)):
        rest = _marked(sympy.expand_mul(expr.exp - slope * s), marks)
        mark = marks.setdefault(to_fmpq(abs(slope)), sympy.Dummy("w"))
        return (mark if slope < 0 else 1 / mark) * sympy.exp(rest)
    return expr.func(*(_marked(argument, marks) for argument in expr.args))


def _factored(function: RationalFunction) -> sympy.Expr:
    constant, factors = _factors(function)
    return sympy.Mul(constant, *(factor.to_sympy() ** power for factor, power in factors))


def _factors(function: RationalFunction) -> tuple[Any, list[tuple[RationalFunction, int]]]:
    try:
        return function.factor()
    except OverflowError:  # python-flint can't sort factors with long numbers
        return 1, [(function, 1)]


def _abscissa(formula: sympy.Expr, w: sympy.Symbol, time_scale: float) -> float:
    """A bound on the poles of the pieces. They may lie right of the axis, and cancel in the sum."""
    bound = 0.0
    for node in post_order([formula], Fold.children):
        if not (node.is_Pow and node.base.has(s)) or (node.exp.is_Integer and node.exp > 0):
            continue
        base = RationalFunction.of(node.base).as_fraction()[0]
        if any(g not in (s, w) and g.has(s, w) for g in base.degrees()):
            bound = max(bound, 2 * _last_change_of_sign(node.base, w, time_scale))
            continue
        leading = next(part for part in base.coefficients(w) if part)
        for factor, _ in _factors(leading)[1]:
            numbers = [complex(c.to_sympy()) for c in reversed(factor.coefficients(s))]
            bound = max([bound, *(1.5 * root.real for root in np.roots(numbers))])
    return float(bound)


def _last_change_of_sign(base: sympy.Expr, w: sympy.Symbol, time_scale: float) -> float:
    """Past which real s the leading coefficient in w keeps its sign."""
    with flint.ctx.workprec(128):
        ring, signs = BallRing(), set()
        for step in range(60, -40, -1):
            point = 1.0371 * 2 ** (step / 2) / time_scale
            series = laurent(base, {s: [acb(point)], w: [acb(0), acb(1)]}, ring, 1)
            signs |= {series.terms[0].real > 0}
            if len(signs) > 1:
                return 1.5 * point
    return 0.0
