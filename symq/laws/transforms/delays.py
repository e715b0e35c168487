"""A Laplace transform as Σ exp(−τ s) F_τ(s), where no F_τ holds a delay.

A delay puts a kink or an atom into a law, and numerical inversion converges slowly there. Each
F_τ is the transform of a function that is smooth for t > 0, and only those with τ ≤ t count.
"""

import bisect
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy
from flint import acb, fmpq

from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.expansion import expand
from symq.algebra.series.rings import BallRing
from symq.inputs.symbols import s
from symq.laws.transforms.singularities import abscissa_of, hides_delay, periods_of, slope_in_s
from symq.numerics.evaluation.balls import BallFold
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.traversal import post_order

__all__ = ["Delays", "Lattice", "Listed", "Pieces", "to_fmpq"]

MAX_PIECES = 1_000
_FEW_PIECES = 64
_MAX_CANCELLED_NODES = 120
_MAX_POWERS = 2_000
_IRRATIONAL_DIGITS = 400
_Balls: TypeAlias = acb | fmpq | np.ndarray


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
        self.periods = set().union(*map(periods_of, self._formulas))

    def count(self, time: fmpq) -> int:
        """How many pieces have begun by this time."""
        return sum(delay <= time for delay in self._delays)

    def delay(self, index: int) -> fmpq:
        return self._delays[index]

    def sample(self, points: Iterable[acb], count: int) -> list[Sequence[acb]]:
        """The values of each of the first pieces at these points."""
        fold = _ManyPoints({}, trusting=True)
        fold.known[s] = balls = np.array([*points], dtype=object)
        values = [fold(formula) for formula in self._formulas[:count]]
        return [list(v) if isinstance(v, np.ndarray) else [acb(v)] * len(balls) for v in values]


class Lattice:
    """The pieces of a formula in s and w = exp(−step · s): its Taylor coefficients in w."""

    def __init__(self, formula: sympy.Expr, w: sympy.Symbol, step: fmpq) -> None:
        self.formula, self.w, self.step = formula, w, step
        self.abscissa = abscissa_of(formula, w, float(step))
        self.periods = periods_of(formula)

    def count(self, time: fmpq) -> int:
        return int((time / self.step).floor()) + 1

    def delay(self, index: int) -> fmpq:
        return index * self.step

    def sample(self, points: Iterable[acb], count: int) -> list[Sequence[acb]]:
        ring, line = BallRing(), [acb(0), acb(1)]
        rows = [expand(self.formula, {s: [point], self.w: line}, ring, count) for point in points]
        return list(zip(*rows, strict=True))


class Scattered:
    """The early pieces when the delays share no step: ``powers[τ]`` is each one's power of w."""

    def __init__(self, series: Lattice, powers: dict[fmpq, int]) -> None:
        self._series, self._delays = series, sorted(powers)
        self._powers = [powers[delay] for delay in self._delays]
        self.abscissa, self.periods = series.abscissa, series.periods

    def count(self, time: fmpq) -> int:
        return bisect.bisect_right(self._delays, time)

    def delay(self, index: int) -> fmpq:
        return self._delays[index]

    def sample(self, points: Iterable[acb], count: int) -> list[Sequence[acb]]:
        rows = self._series.sample(points, 1 + max(self._powers[:count]))
        return [rows[power] for power in self._powers[:count]]


Pieces = Listed | Lattice | Scattered


class Delays:
    """The delays in a transform. ``longest`` is 0 if it has none."""

    def __init__(self, transform: sympy.Expr) -> None:
        self._marks: dict[fmpq, sympy.Dummy] = {}
        self._marked = transform if hides_delay(transform) else _marked(transform, self._marks)
        self._w = sympy.Dummy("w")
        self._scattered: dict[int, Scattered | None] = {}
        self.longest = max(self._marks, default=fmpq(0))
        self.all_pieces = (self._listed() or self._lattice()) if self._marks else None

    def pieces(self, time: fmpq) -> Pieces | None:
        """The pieces that have begun by this time, at the least; None if they are too many."""
        every = self.all_pieces
        if not self._marks or (every and every.count(time) <= _FEW_PIECES):
            return every
        if not isinstance(every, Listed) and len(self._marks) > 1:
            horizon = int((time / self.longest).ceil())
            if horizon not in self._scattered:
                self._scattered[horizon] = self._scatter(horizon * self.longest)
            if self._scattered[horizon]:
                return self._scattered[horizon]
        return every if every and every.count(time) <= MAX_PIECES else None

    def _listed(self) -> Listed | None:
        """The pieces of a polynomial in the delays."""
        marks = self._marks.values()
        nodes = post_order([self._marked], lambda node: node.args)
        divides = (x.is_Pow and x.exp.is_negative and x.base.has(*marks) for x in nodes)
        if len(nodes) > _MAX_CANCELLED_NODES and any(divides):
            return None  # it would take too long to find that the denominator doesn't cancel
        large = [x for x in self._marked.atoms(sympy.Pow) if x.exp.is_Integer and abs(x.exp) > 32]
        hidden = {x: sympy.Dummy() for x in large if not x.has(*marks)}
        function = RationalFunction.of(self._marked.xreplace(hidden))
        inside = [g for g in function.degrees() if not g.is_Dummy]
        if any(g.has(*marks) for g in (*inside, *function.as_fraction()[1].degrees())):
            return None
        pieces: dict[fmpq, Any] = {fmpq(0): function}
        for delay, mark in self._marks.items():
            earlier, pieces = pieces, {}
            for start, piece in earlier.items():
                for power, part in enumerate(piece.coefficients(mark)):
                    pieces[start + power * delay] = pieces.get(start + power * delay, 0) + part
        shown = {mark: power for power, mark in hidden.items()}
        formulas = {delay: _factored(x).xreplace(shown) for delay, x in pieces.items() if x}
        scale, self.longest = float(self.longest), max(self.longest, *formulas)
        return Listed(formulas, max(abscissa_of(x, self._w, scale) for x in formulas.values()))

    def _lattice(self) -> Lattice | None:
        tops, bottoms = zip(*((int(d.p), int(d.q)) for d in self._marks), strict=True)
        step = fmpq(math.gcd(*tops), math.lcm(*bottoms))
        if self.longest / step > MAX_PIECES:
            return None
        powers = {mark: self._w ** int((d / step).p) for d, mark in self._marks.items()}
        return Lattice(self._marked.xreplace(powers), self._w, step)

    def _scatter(self, horizon: fmpq) -> Scattered | None:
        """Each delay becomes a small power of w, chosen so that no two early sums share one."""
        formula = self._marked
        at_rest = dict.fromkeys(self._marks.values(), sympy.S.Zero)
        if formula.xreplace(at_rest).has(sympy.nan, sympy.zoo):
            formula = RationalFunction.of(formula).to_sympy()
        if formula.xreplace(at_rest).has(sympy.nan, sympy.zoo):
            return None  # it is no power series in the delays
        delays, scale = list(self._marks), len(self._marks)
        while (end := int((scale * horizon / self.longest).floor())) < _MAX_POWERS:
            # Rounded down, so that every sum up to the horizon has a power up to the end.
            powers = [int((scale * delay / self.longest).floor()) for delay in delays]
            if all(powers) and (sums := _sums_by_power(delays, powers, end)):
                early = {total: power for power, total in sums.items() if total <= horizon}
                if len(early) == sum(total <= horizon for total in sums.values()):
                    values = zip(self._marks.values(), powers, strict=True)
                    series = formula.xreplace({mark: self._w**power for mark, power in values})
                    return Scattered(Lattice(series, self._w, self.longest / scale), early)
            scale += 1
        return None


def _sums_by_power(delays: list[fmpq], powers: list[int], end: int) -> dict[int, fmpq] | None:
    """The sum of delays that each power up to the end stands for; None if two share one."""
    sums = {0: fmpq(0)}
    for power in range(end):
        for delay, step in zip(delays, powers, strict=True) if power in sums else ():
            total = sums[power] + delay
            if power + step <= end and sums.setdefault(power + step, total) != total:
                return None
    return sums


class _ManyPoints(BallFold):
    """Values that are arrays of balls, so that the tree is walked once for all points."""

    def whole_power(self, base: _Balls, exponent: int) -> _Balls:
        if isinstance(base, np.ndarray):
            return base if exponent == 1 else 1 / base if exponent == -1 else base**exponent
        return super().whole_power(base, exponent)

    def root(self, coefficients: Sequence[_Balls], index: int) -> _Balls:
        return self._each(lambda *row: BallFold.root(self, row, index), coefficients)

    def other(self, node: sympy.Basic, values: Sequence[_Balls]) -> _Balls:
        if isinstance(node, sympy.exp) and isinstance(values[0], np.ndarray):
            return np.exp(values[0])
        if node.is_Pow and isinstance(values[0], np.ndarray) and isinstance(values[1], fmpq):
            halves = values[1].q == 2
            return np.sqrt(values[0]) ** int(values[1].p) if halves else values[0] ** acb(values[1])
        return self._each(lambda *row: BallFold.other(self, node, row), values)

    @staticmethod
    def _each(function: Callable[..., acb], values: Sequence[_Balls]) -> _Balls:
        size = max((len(value) for value in values if isinstance(value, np.ndarray)), default=0)
        if not size:
            return function(*values)
        columns = [v if isinstance(v, np.ndarray) else [v] * size for v in values]
        return np.array([acb(function(*row)) for row in zip(*columns, strict=True)], dtype=object)


def _marked(expr: sympy.Expr, marks: dict[fmpq, sympy.Dummy]) -> sympy.Expr:
    """The expression with a symbol in the place of each exp(−delay · s)."""
    if not expr.has(s) or not expr.args:
        return expr
    if isinstance(expr, FixedPoint):
        x = sympy.Dummy("x")
        image = expr.image(x)
        marked = _marked(image, marks)
        return expr if marked == image else FixedPoint.of(marked, x, "G", proper=False)
    if isinstance(expr, sympy.sinh | sympy.cosh | sympy.tanh) and slope_in_s(expr.args[0]):
        return _marked(expr.rewrite(sympy.exp), marks)
    if isinstance(expr, sympy.exp) and (slope := slope_in_s(expr.exp)):
        rest = _marked(sympy.expand_mul(expr.exp - slope * s), marks)
        mark = marks.setdefault(to_fmpq(abs(slope)), sympy.Dummy("w"))
        return (mark if slope < 0 else 1 / mark) * sympy.exp(rest)
    return expr.func(*(_marked(argument, marks) for argument in expr.args))


def _factored(function: RationalFunction) -> sympy.Expr:
    constant, factors = function.factor()
    return sympy.Mul(constant, *(factor.to_sympy() ** power for factor, power in factors))
