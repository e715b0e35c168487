"""Sample points in a region of the parameters, and what they tell about signs and zeros."""

import math
import random
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from flint import acb, arb, fmpz_mpoly
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.functions import RationalFunction, positive_terms, sparse_terms
from symq.algebra.rational.signs import proven_sign
from symq.errors import ModelError, PrecisionError
from symq.inputs.symbols import UNKNOWN, ProbabilitySymbol, TransformVariable, z
from symq.numerics.escalation import escalate, rising
from symq.numerics.evaluation.balls import BallFold
from symq.numerics.evaluation.folding import SparseTerm
from symq.numerics.evaluation.roots import roots_by_modulus
from symq.runtime.working import precision, working_bits

__all__ = ["Point", "Region"]

_POINTS = 8
_SEARCH_STEPS = 1500
_SIGN_BITS = 192
_ZERO_BITS = 640


class Point:
    """Values for symbols. A symbol that has none yet gets a random one, fixed by its name."""

    def __init__(self, values: Mapping[sympy.Symbol, sympy.Rational], seed: int = 0) -> None:
        self.values = dict(values)
        self._seed = seed
        self._folds: dict[int, BallFold] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Point, (self.values, self._seed)

    def values_for(self, symbols: Iterable[sympy.Symbol]) -> dict[sympy.Symbol, sympy.Rational]:
        for symbol in set(symbols) - self.values.keys():
            self.values[symbol] = _draw(symbol, random.Random(f"{self._seed} {symbol.name}"))
        return self.values

    def ball(self, function: RationalFunction) -> acb:
        """The function's value here, at FLINT's current precision."""
        top = self._polynomial(function.numerator, function.generators)
        if function.denominator.is_one():
            return top
        return top / self._polynomial(function.denominator, function.generators)

    def sign(self, function: RationalFunction) -> int:
        """1 or -1; 0 where the value is zero or not real."""

        def attempt(_: int) -> int | None:
            if (ball := self.ball(function)).contains(0):
                return None
            return (ball.real > 0) - (ball.real < 0) if ball.imag.contains(0) else 0

        return escalate(attempt, (_SIGN_BITS, 8 * _SIGN_BITS)) or 0

    def vanishes(self, function: RationalFunction) -> bool:
        """Whether the terms cancel here to far more bits than their coefficients have."""
        terms = sparse_terms(function.numerator)
        needed = _ZERO_BITS + 4 * max(coefficient.bit_length() for coefficient, _ in terms)

        def attempt(bits: int) -> bool | None:
            values, fold = self._values(function.generators, terms), self._fold()
            if not (ball := acb(fold.polynomial(terms, values))).contains(0):
                return False
            if 2 * bits >= 64 * needed and ball.is_finite():
                return True
            first_term = acb(fold.polynomial(terms[:1], values))
            return abs(ball) < abs(first_term) * arb(2) ** -needed or None

        verdict = escalate(attempt, (_SIGN_BITS, *rising(8 * _SIGN_BITS, 64 * needed - 1)))
        if verdict is None:
            raise PrecisionError(
                "A part of the formula has no value at a sample point, so the derivation can't be "
                "vouched for. Give numbers for the parameters, and call solve(digits=n)."
            )
        return verdict

    def roots_in_disc(self, coefficients: Sequence[RationalFunction]) -> int | None:
        """How many roots of a polynomial lie inside the unit circle; None if one may be on it."""

        def attempt(_: int) -> int | None:
            balls = [self.ball(coefficient) for coefficient in coefficients]
            total = sum(map(abs, balls))
            for power, ball in enumerate(balls):
                if 2 * abs(ball) > total:  # Rouché's theorem
                    return power
            moduli = [abs(acb(root)) for root in roots_by_modulus(balls)]
            apart = moduli and all(modulus < 1 or modulus > 1 for modulus in moduli)
            return sum(modulus < 1 for modulus in moduli) if apart else None

        return escalate(attempt, (96, 512, 4096, 32768))

    def _fold(self) -> BallFold:
        bits = working_bits()
        if bits not in self._folds:
            self._folds[bits] = BallFold(self.values, exact_bits=bits)
        return self._folds[bits]

    def _polynomial(self, polynomial: fmpz_mpoly, generators: Sequence[sympy.Expr]) -> acb:
        terms = sparse_terms(polynomial)
        return acb(self._fold().polynomial(terms, self._values(generators, terms)))

    def _values(self, generators: Sequence[sympy.Expr], terms: Sequence[SparseTerm]) -> Any:
        fold = self._fold()
        used = {position for _, monomial in terms for position, _ in monomial}
        for generator in (generators[i] for i in used if generators[i] not in fold.known):
            self.values_for(generator.free_symbols)
            try:
                fold(generator)
            except ModelError:  # an abstract transform: any value between 0 and 1 will do
                fold.known[generator] = fold(_draw(z, random.Random(f"{self._seed} {generator}")))
        return {i: fold.known[generators[i]] for i in used}


class Region:
    """A few points, spread over the part of the parameter space where a formula has a meaning."""

    def __init__(self, points: Sequence[Point] = ()) -> None:
        self.points = list(points) or [Point({}, seed) for seed in range(_POINTS)]

    @classmethod
    def where_positive(
        cls, symbols: Iterable[sympy.Symbol], functions: Sequence[RationalFunction]
    ) -> "Region | None":
        """Points at which all these functions are positive, or None if none can be found."""
        signs = [proven_sign(function) for function in functions]
        if any(sign < 0 or not f for f, sign in zip(functions, signs, strict=True)):
            return None
        doubtful = [function for function, sign in zip(functions, signs, strict=True) if not sign]
        ordered = sorted(symbols, key=str)
        points = []
        for seed in range(_POINTS if ordered else 1):
            if point := _search(ordered, doubtful, seed):
                points.append(point)
            elif seed >= 1 and not points:
                break
        return cls(points) if points else None

    @classmethod
    def where(cls, condition: Boolean) -> "Region":
        """Points at which a conjunction of inequalities holds, or any points if none does."""
        parts = [part for part in sympy.And.make_args(condition) if hasattr(part, "gts")]
        margins = [RationalFunction.of(part.gts - part.lts) for part in parts]
        return (margins and cls.where_positive(condition.free_symbols, margins)) or cls()

    def sign(self, function: RationalFunction) -> int:
        """The sign that a function has at all the points; 0 if it has none."""
        if proven := proven_sign(function):
            return proven
        first = self.points[0].sign(function)
        return first if all(point.sign(function) == first for point in self.points[1:]) else 0

    def is_zero(self, function: RationalFunction) -> bool:
        """Whether a function vanishes, perhaps by an identity that a name hides."""
        if not function or len(function.numerator) == 1:
            return not function
        if all(generator.is_Symbol for generator in function.degrees()):
            return False
        return self.points[0].vanishes(function)


def _draw(symbol: sympy.Symbol, generator: random.Random) -> sympy.Rational:
    return _value(symbol, generator.gauss(0, 1))


def _value(symbol: sympy.Symbol, coordinate: float) -> sympy.Rational:
    """The real line mapped onto the symbol's range, as a fraction with 53 random bits."""
    odds = math.exp(max(-30, min(30, coordinate)))
    bounded = isinstance(symbol, ProbabilitySymbol) or symbol in (z, UNKNOWN)
    scale = 0.1 if isinstance(symbol, TransformVariable) and not bounded else 1
    return sympy.Rational(*(odds / (1 + odds) if bounded else scale * odds).as_integer_ratio())


def _search(
    symbols: Sequence[sympy.Symbol], functions: Sequence[RationalFunction], seed: int
) -> Point | None:
    """A random walk that keeps each step that brings the functions nearer to being positive."""
    generator = random.Random(seed)
    best, least = [0.0] * len(symbols), math.inf
    for step in range(_SEARCH_STEPS if symbols else 1):
        spread = generator.choice((0.03, 0.3, 1, 3)) if step else 1 + seed % 3 / 2
        trial = [coordinate + generator.gauss(0, spread) for coordinate in best]
        point = Point({x: _value(x, c) for x, c in zip(symbols, trial, strict=True)}, seed)
        if all(point.sign(function) > 0 for function in functions):
            return point
        shortfall = sum(_shortfall(function, point) for function in functions)
        if shortfall <= least:
            best, least = trial, shortfall
    return None


def _shortfall(function: RationalFunction, point: Point) -> float:
    """How far, on a log scale, the terms of the wrong sign outweigh the others."""
    if point.sign(function) > 0:
        return 0
    gains = positive_terms(function.numerator)
    with precision(64):
        gain = point.ball(function.polynomial(gains))
        loss = point.ball(function.polynomial(gains - function.numerator))
        distance = abs(float(abs(gain / loss).log().mid()))
    return 0.1 + distance if distance < math.inf else 1000
