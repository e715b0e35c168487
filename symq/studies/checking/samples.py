"""Points with simple values, spread over a region that is known only by asking about a point."""

import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import sympy
from sympy import Rational

from symq.inputs.symbols import ProbabilitySymbol, TransformVariable, z

__all__ = ["PointTest", "RationalPoint", "Sampler", "complexity"]

RationalPoint = dict[sympy.Symbol, Rational]
PointTest = Callable[[RationalPoint], bool]

_RATES = (1, 2, 3, 4, 5, 6, 8, 10, Rational(1, 2))
_PROBABILITIES = tuple(
    Rational(*pair)
    for pair in ((1, 2), (1, 3), (2, 3), (1, 4), (3, 4), (1, 5), (4, 5), (1, 10), (9, 10))
)
_COUNTS = (1, 2, 3, 4, 5, 7, 12)
_FIRST_POINTS = 8
_ATTEMPTS = 2000
_MOST_ORDERINGS = 120
_SPREADS = (0, 0, 0.5, 1, 0, 2, 0.5, 5)  # in powers of ten
_HAIR = Rational(1, 10**32)
_EDGE = Rational(1, 10**12)
_LARGEST_COUNT = 1024


def complexity(point: RationalPoint) -> float:
    """About how many digits a reader has to type."""
    return sum(math.log(max(x.p, 1) * x.q**2) for x in point.values())


class Sampler:
    """Points for which ``inside`` holds. It ignores a formula's ``variables``, such as z or k.

    If ``numerical``, each point costs a numerical solution, so loads and ratios are kept moderate.
    """

    def __init__(
        self,
        parameters: Sequence[sympy.Symbol],
        variables: Mapping[sympy.Symbol, bool],
        inside: PointTest,
        numerical: bool,
    ) -> None:
        self._parameters, self._inside, self._numerical = parameters, inside, numerical
        self._random = random.Random(0)
        self._pools: dict[sympy.Symbol, Sequence[Rational | int]] = {}
        for symbol in (*parameters, *variables):
            if symbol.is_integer or variables.get(symbol):
                zero = symbol in variables and not symbol.is_positive
                self._pools[symbol] = (0,) * zero + _COUNTS
            else:
                is_probability = isinstance(symbol, ProbabilitySymbol) or symbol == z
                self._pools[symbol] = _PROBABILITIES if is_probability else _RATES
        self._reals = [x for x, pool in self._pools.items() if pool in (_RATES, _PROBABILITIES)]
        self._rates = [x for x in parameters if self._pools[x] is _RATES]

    def first(self, hints: Callable[[], Iterable[RationalPoint]]) -> list[RationalPoint]:
        """A few points. ``hints`` are asked for if the region is too narrow to be hit by chance."""
        found: list[RationalPoint] = []
        for attempt in range(_ATTEMPTS // (4 if self._numerical else 1) if self._parameters else 8):
            point = self._draw(_SPREADS[attempt % 8] if attempt >= 16 else 0)
            if found and attempt % 2:  # a narrow region is best explored from within
                kept = self._random.choice(found)
                point |= {x: kept[x] for x in self._parameters if self._random.random() < 0.7}
            if point not in found and self._inside(point):
                found.append(point)
            if len(found) == _FIRST_POINTS or (found and attempt > 200):
                break
        if not found:
            hinted = (
                self._draw(0) | {x: hint[x] for x in self._reals if x in hint} for hint in hints()
            )
            found = list(filter(self._inside, hinted))
        found.sort(key=complexity)
        return [*found, *filter(None, map(self.nudged, found[:2]))]

    def further(self, known: Sequence[RationalPoint]) -> Iterator[RationalPoint]:
        """Each order of the rates, ties, light and heavy loads, and each small count, in turns."""
        stages = (self._extremes(known[:2]), self._orderings(known), self._lines(known[:2]))
        for points in itertools.zip_longest(*stages):
            yield from filter(None, points)

    def nudged(self, point: RationalPoint) -> RationalPoint | None:
        """A point nearby that lies on no simple line, such as mu = 1 or mu = 2 lambda."""
        for distance in (10**2, 10**4, 10**9):
            moved = dict(point)
            for symbol in self._reals:
                moved[symbol] *= 1 - Rational(self._random.randrange(100, 1000), 997 * distance)
            if self._inside(moved):
                return moved
        return None

    def around(self, point: RationalPoint) -> list[RationalPoint]:
        """Points close by on opposite sides."""
        if (near := self.nudged(point)) is None:
            return []
        return [near, *filter(self._allowed, [{x: 2 * point[x] - near[x] for x in point}])]

    def across(
        self, known: Sequence[RationalPoint], predicate: PointTest, few: bool
    ) -> Iterator[RationalPoint]:
        """Points on both sides of where a predicate changes, up to a hair from it, and on it."""
        for symbol in self._pools:
            ends = ((x, far) for x in known for far in self._ends(x, symbol))
            if not (pair := next((x for x in ends if predicate(x[0]) != predicate(x[1])), None)):
                continue
            steps = list(_bisection(*pair, symbol, predicate, symbol not in self._reals))
            near, beyond = steps[-1]
            found = [*itertools.chain(*steps[:: 32 if few else 8]), near, beyond]
            if symbol in self._reals:
                found.append(near | {symbol: _simplest(near[symbol], beyond[symbol])})
            yield from filter(self._inside, found)

    def _ends(self, point: RationalPoint, symbol: sympy.Symbol) -> Iterator[RationalPoint]:
        """Far points in both directions, or where the region ends before them."""
        whole = symbol not in self._reals
        counts = (point | {symbol: Rational(x)} for x in (self._pools[symbol][0], _LARGEST_COUNT))
        for far in counts if whole else self._far(point, symbol, 1000, 10**12):
            if self._inside(far):
                yield far
            else:
                yield list(_bisection(point, far, symbol, self._inside, whole, _EDGE))[-1][0]

    def simplified(self, point: RationalPoint, fails: PointTest) -> RationalPoint:
        """A point at which the claim fails too, with values as simple as can be found."""
        for symbol in [*self._pools] * (1 if self._numerical else 2):
            value = point[symbol]
            rounded = (value.limit_denominator(10**digits) for digits in range(0, 40, 2))
            choices = {*self._pools[symbol][: 3 if self._numerical else 9], *filter(None, rounded)}
            trials = [point | {symbol: Rational(choice)} for choice in sorted(choices)]
            simpler = (
                x for x in sorted(trials, key=complexity) if complexity(x) < complexity(point)
            )
            point = next((x for x in simpler if self._allowed(x) and fails(x)), point)
        return point

    def _allowed(self, point: RationalPoint) -> bool:
        shares = (point[x] for x, pool in self._pools.items() if pool is _PROBABILITIES)
        return all(share < 1 for share in shares) and self._inside(point)

    def _draw(self, spread: float) -> RationalPoint:
        point = {}
        small = self._random.random() < 0.15  # a plain symbol may stand for a probability
        for symbol, pool in self._pools.items():
            is_rate = pool is _RATES and symbol in self._parameters
            value = Rational(self._random.choice(_PROBABILITIES if is_rate and small else pool))
            power = round(self._random.gauss(0, spread))
            if is_rate:
                value *= Rational(10) ** power
            elif pool is _PROBABILITIES and spread > 1 and power:
                value = value / 10**-power if power < 0 else 1 - value / 10**power
            elif symbol.is_integer and symbol in self._parameters and spread > 1:
                value *= min(10 ** abs(power), 10 if spread < 5 else 100)
            point[symbol] = value
        return point

    def _orderings(self, known: Sequence[RationalPoint]) -> Iterator[RationalPoint]:
        count = len(self._rates)
        if math.factorial(count) <= _MOST_ORDERINGS:
            orders = [list(order) for order in itertools.permutations(self._rates)]
            self._random.shuffle(orders)
        else:
            orders = [self._random.sample(self._rates, count) for _ in range(_MOST_ORDERINGS)]
        for order in orders if count > 1 else ():
            for attempt in range(24):
                if attempt % 3 == 2:  # on the scale of the points that are known
                    known_values = self._random.choice(known)
                    values = [known_values[x] * self._random.choice(_RATES) / 4 for x in order]
                else:
                    top = (3 * count, 10 * count, 100 * count)[attempt % 3 + (attempt > 12)]
                    values = list(map(Rational, self._random.sample(range(1, top), count)))
                point = self._draw(0) | dict(zip(order, sorted(values), strict=True))
                if self._inside(point):
                    yield point
                    break

    def _extremes(self, known: Sequence[RationalPoint]) -> Iterator[RationalPoint]:
        factor, closeness = (20, Rational(1, 20)) if self._numerical else (1000, Rational(1, 10**4))
        for point, symbol in itertools.product(known, self._reals):
            moderate = symbol not in self._parameters and not isinstance(symbol, TransformVariable)
            for far in self._far(point, symbol, 10 if moderate else factor):
                if self._inside(far):
                    yield far
                    continue
                steps = list(_bisection(point, far, symbol, self._inside, False, closeness))
                yield from (near for near, _ in (steps[-1:] if self._numerical else steps[::-3]))

    def _lines(self, known: Sequence[RationalPoint]) -> Iterator[RationalPoint]:
        """One symbol at a time takes the values of its kind, and those of the other rates."""
        for point in known:
            for symbol in sorted(self._pools, key=lambda x: x in self._reals):
                ties = [point[x] for x in self._rates if symbol in self._rates]
                own = self._pools[symbol][:: 4 if symbol in self._reals else 1]
                larger = [40] * (symbol not in self._reals and not self._numerical)
                moved = (point | {symbol: Rational(value)} for value in (*own, *ties, *larger))
                yield from (x for x in moved if x != point and self._inside(x))

    def _far(
        self, point: RationalPoint, symbol: sympy.Symbol, *factors: int
    ) -> Iterator[RationalPoint]:
        value = point[symbol]
        for factor in factors:
            is_probability = self._pools[symbol] is _PROBABILITIES
            yield point | {symbol: 1 - (1 - value) / factor if is_probability else value * factor}
            yield point | {symbol: value / factor}


def _bisection(
    near: RationalPoint,
    far: RationalPoint,
    symbol: sympy.Symbol,
    predicate: PointTest,
    whole: bool,
    closeness: Rational = _HAIR,
) -> Iterator[tuple[RationalPoint, RationalPoint]]:
    """Ever closer pairs of points between which a predicate changes."""
    side = predicate(near)
    yield near, far
    while abs(gap := far[symbol] - near[symbol]) > (1 if whole else closeness * near[symbol]):
        inner = near[symbol] + gap / 3, far[symbol] - gap / 3
        middle = near | {symbol: near[symbol] + gap // 2 if whole else _simplest(*inner)}
        near, far = (middle, far) if predicate(middle) == side else (near, middle)
        yield near, far


def _simplest(first: Rational, second: Rational) -> Rational:
    """The fraction of least denominator from one positive number to another."""
    low, high = sorted((first, second))
    (a, b), (c, d) = (low.p, low.q), (high.p, high.q)
    top, bottom, last_top, last_bottom = 1, 0, 0, 1
    while True:
        whole, ceiling = a // b, -(-a // b)
        if ceiling * d <= c:
            return Rational(ceiling * top + last_top, ceiling * bottom + last_bottom)
        top, last_top = whole * top + last_top, top
        bottom, last_bottom = whole * bottom + last_bottom, bottom
        a, b, c, d = d, c - whole * d, b, a - whole * b
