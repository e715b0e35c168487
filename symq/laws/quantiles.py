"""Quantiles and random draws of any law, from its cdf and its tail."""

import math
from collections.abc import Callable, Hashable
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
import sympy

from symq.errors import LimitError, ModelError, NoClosedForm, PrecisionError
from symq.inputs.numbers import Value, to_exact
from symq.laws.basics.crossing import Crossing, Guess, Probe, Spread, logarithm
from symq.laws.basics.values import Argument, Kind, Raw, Results, broadcast, is_inexact, present
from symq.laws.interface import Support
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import Mode, Result
from symq.runtime.cautions import warn

__all__ = ["confirmed", "draw_by_inversion", "edges_near", "ppf", "rvs", "search"]

MAX_DRAWS = 10**8
_TIE = Fraction(1, 10**13)
_MARGIN = 1e-12
_DRAW_ERROR = 1e-7


class Searchable(Protocol):
    """What a search asks of a `dispatch.Distribution`."""

    discrete: bool
    mode: Mode

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]: ...
    def support(self) -> Support: ...
    def is_bounded(self) -> bool: ...
    def edges(self, x: Fraction) -> list[Fraction] | None: ...
    def spread(self) -> Spread: ...
    def in_doubles(self) -> bool: ...
    def in_the_end(self, kind: Kind) -> Result: ...
    def probability(self, kind: Kind, argument: Argument) -> Any: ...
    def value_inside(self, kind: Kind, x: sympy.Expr) -> Raw: ...
    def raw_quantile(self, q: sympy.Expr) -> Raw: ...
    def raw_draws(self, count: int, generator: np.random.Generator) -> np.ndarray: ...
    def no_formula(self, what: str) -> NoClosedForm: ...
    def once(self, key: Hashable, compute: Callable[[], list[Fraction]]) -> list[Fraction]: ...


def ppf(law: Searchable, argument: Argument) -> Results:
    """The quantile at a level, or at an array of levels."""

    def one(given: Value) -> Result:
        q = to_exact(given, "The argument of ppf")
        if q.is_number and not (q.is_real and 0 <= q <= 1):
            raise ModelError(f"The argument of ppf must be from 0 to 1, not {given!r}.")
        value = law.support()[int(q)] if q in (0, 1) else _finite_or_not(law, q)
        result = present(law.mode, value)
        if law.discrete and isinstance(result, float | sympy.Float) and math.isfinite(result):
            return int(value) if isinstance(result, float) else sympy.Integer(int(value))
        return result

    return broadcast(one, argument)


def _finite_or_not(law: Searchable, q: sympy.Expr) -> Raw:
    """The law's own quantile; or infinity, if it is a time that too seldom ends."""
    if not q.is_number or law.parameters or (never := law.in_the_end("sf")) == 0:
        return law.raw_quantile(q)
    excess = sympy.N(q - 1 + to_exact(never), 30)
    tie = 0 if law.mode.exact else min(q, 1 - q) / 10 ** _digits(law)
    if abs(excess) > tie:
        return law.raw_quantile(q) if excess < 0 else sympy.oo
    if to_exact(law.probability("cdf", low := law.support()[0])) >= q - tie:
        return low
    return law.raw_quantile(q - tie / 2) if law.is_bounded() else sympy.oo


def search(
    law: Searchable,
    q: sympy.Expr,
    value: Callable[[Kind, Fraction], Raw] | None = None,
    *,
    spread: Spread | None = None,
) -> Raw:
    """The least x with cdf(x) ≥ q. On the half-line it is rounded, even for an exact law.

    Where that is cheaper, ``value(kind, x)`` stands in for the law's own "cdf" and "sf", and
    ``spread`` for its moments.
    """
    if q.free_symbols or law.parameters:
        raise law.no_formula("quantiles")
    root = _Quantile(law, q, value).find(spread)
    if law.discrete:
        return int(root)
    if root == _fraction(least := law.support()[0], _digits(law) + 20):
        return least
    return float(root) if law.in_doubles() else sympy.Float(to_exact(root), _digits(law) + 3)


def confirmed(law: Searchable, q: sympy.Expr, inverse: Callable[[float, bool], float]) -> Raw:
    """``inverse(tail, upper)`` if the law bears that out, and else the result of a search.

    It is for a law in doubles on the half-line, whose cdf is too cheap to be worth a search.
    """
    if not (q.is_Rational and law.in_doubles()):
        return search(law, q)
    upper = 2 * q.p > q.q
    tail = (q.q - q.p if upper else q.p) / q.q
    with np.errstate(all="ignore"):
        x = float(inverse(tail, upper))
    if not 0 < x < math.inf:
        return search(law, q, spread=Spread())
    around = np.array([x * (1 - _MARGIN), x * (1 + _MARGIN)])
    less, more = law.probability("sf", around[::-1]) if upper else law.probability("cdf", around)
    return x if less < tail < more else search(law, q, spread=Spread(unit=x))


def edges_near(law: Searchable, x: Fraction) -> list[Fraction]:
    """Where the cdf may jump or bend: the ends of the support, and the law's own edges."""
    return _ends(law) + (law.edges(x) or [])


def _ends(law: Searchable) -> list[Fraction]:
    finite = (end for end in law.support() if abs(end) is not sympy.oo)
    return law.once("ends", lambda: [_fraction(end, _digits(law) + 20) for end in finite])


class _Quantile:
    """One level of a law, and the values of the cdf that have been found for it."""

    def __init__(
        self, law: Searchable, q: sympy.Expr, value: Callable[[Kind, Fraction], Raw] | None
    ) -> None:
        self._law, self._value, self._digits = law, value, _digits(law)
        self._doubles = law.in_doubles()
        self._level = _fraction(q, self._digits + 20)
        self._tail = min(self._level, 1 - self._level)
        if self._doubles and not float(self._tail):
            raise PrecisionError("The level is too near 0 or 1 for a float. Solve with digits=15.")
        # Rounding must not hide a tie with the top of a jump.
        self._tie = _TIE if self._doubles else Fraction(1, 10 ** (self._digits + 1))
        self._known: dict[Fraction, Fraction] = {}

    def find(self, spread: Spread | None) -> Fraction:
        law = self._law
        low, high = law.support()
        low = self._start() if math.isinf(low) else _fraction(low, self._digits + 20)
        top = None if high is sympy.oo else _fraction(high, self._digits + 20)
        if low == top or self._excess(low) >= -self._tie:
            return low
        spread = spread or law.spread()
        self._atom = self._cdf(low)
        ending = _fraction(law.in_the_end("cdf"), self._digits + 20)
        self._total = max(ending, self._level + self._tie * self._tail)  # rounding may put it below
        self._goal = self._height(self._level)
        crossing = Crossing(
            self._probe,
            self.edges,
            Probe(low, False, self._excess(low), -math.inf),
            None if top is None else Probe(top, True, (1 - self._level) / self._tail, math.inf),
            None if law.discrete else 10 if self._doubles else self._digits,
        )
        root = crossing.find(self._guess(spread, float(low)))
        if law.discrete and self._doubles and self._rounds_to_level(crossing):
            self._level = self._cdf(crossing.below.x)
            return self.find(spread)
        self._warn_of_a_plateau(root)
        return root

    def _warn_of_a_plateau(self, root: Fraction) -> None:
        """Where the cdf is within rounding of the level, any point may be the root."""
        before = (x for x in self._known if x < root - abs(root) / 10**6)
        if flat := [x for x in before if self._excess(x) > -1000 * self._tie]:
            warn(
                f"The cdf is within rounding of {float(self._level):.15g} from "
                f"{float(min(flat)):.6g} on, so the quantile may be far from {float(root):.6g}. "
                "Ask for a level a little below and one a little above, which enclose it."
            )

    def _rounds_to_level(self, crossing: Crossing) -> bool:
        """Whether the level is the float that cdf gives just below, so that ppf(cdf(k)) = k."""
        below, level = crossing.below, float(self._level)
        if crossing.above is None or -below.excess * self._tail > 10 * _TIE:
            return False
        told_apart = (crossing.above.excess - below.excess) * self._tail > 2.0**-53
        return told_apart and float(self._probability("cdf", below.x)) == level

    def _start(self) -> Fraction:
        """A whole number below the quantile, for a law with no least value."""
        start = Fraction(-1)
        while self._excess(start) >= -self._tie:
            start *= 4
        return start

    def _guess(self, spread: Spread, low: float) -> Guess:
        """From the Weibull law with the same two moments, and not far out in a tail."""
        share, mean = float(self._total - self._atom), spread.mean - low
        if not (0 < mean < math.inf and share):
            return Guess(math.log(spread.unit))
        scv = spread.scv * (spread.mean / mean) ** 2
        ratio = share * (1 + scv) if math.isfinite(scv) else 4.0
        # Roughly the power p at which Γ(1 + 2p) / Γ(1 + p)² is that ratio.
        log = math.log(max(ratio, 1 + 1e-12))
        power = math.sqrt(0.608 * log + 0.35 * log**1.5 + 0.52 * log**2)
        height = min(max(self._goal, -3), 1.5)
        place = math.log(mean) - math.log(share) - math.lgamma(1 + power) + power * height
        return Guess(place, 1 / power, 1.0)

    def _probe(self, x: Fraction) -> Probe:
        excess = self._excess(x)
        tied = -self._tie <= excess < 0 and (self._law.discrete or x in self.edges(x))
        height = self._height(self._cdf(x)) - self._goal
        return Probe(x, tied or excess >= 0, excess, height)

    def _height(self, cdf: Fraction) -> float:
        """The log of the cumulative hazard, given a value that is finite and not the least."""
        gained, left = cdf - self._atom, self._total - cdf
        if gained <= 0 or left <= 0:
            return math.inf if gained > 0 else -math.inf
        if (odds := gained / left) < 1e-17:
            return logarithm(odds)
        return math.log(math.log1p(odds) if odds < 1 else logarithm(1 + odds))

    def edges(self, x: Fraction) -> list[Fraction]:
        inner = self._law.edges(x)
        return [] if inner is None else _ends(self._law) + inner

    def _excess(self, x: Fraction) -> Fraction:
        return (self._cdf(x) - self._level) / self._tail

    def _cdf(self, x: Fraction) -> Fraction:
        """From whichever tail is small at the level."""
        if x not in self._known:
            upper = self._tail < self._level
            self._known[x] = (
                1 - self._probability("sf", x) if upper else self._probability("cdf", x)
            )
        return self._known[x]

    def _probability(self, kind: Kind, x: Fraction) -> Fraction:
        if self._value:
            return _fraction(self._value(kind, x), self._digits + 10)
        if self._doubles:
            return Fraction(self._law.probability(kind, float(x)))
        return _fraction(self._law.value_inside(kind, to_exact(x)), self._digits + 10)


def _digits(law: Searchable) -> int:
    return law.mode.digits or (15 if law.mode.exact else 13)


def _fraction(value: Raw, digits: int) -> Fraction:
    if isinstance(value, sympy.Expr) and not value.is_Rational and not is_inexact(value):
        value = evaluate(value, {}, digits=digits)
    exact = value if isinstance(value, sympy.Rational) else sympy.Rational(value)
    return Fraction(int(exact.p), int(exact.q))


def rvs(law: Searchable, size: object, random_state: Any) -> Results:
    """One draw, or an array of them."""
    shape = () if size is None else tuple(size) if isinstance(size, tuple | list) else (size,)
    if not all(isinstance(n, int | np.integer) and n >= 0 for n in shape):
        raise ModelError(f"size must be a whole number or a tuple of them, not {size!r}.")
    count = math.prod(shape)
    if count > MAX_DRAWS:
        raise LimitError(f"{count} draws are past the limit of {MAX_DRAWS}. Draw in batches.")
    try:
        generator = np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"random_state must be a seed or a NumPy generator, not {random_state!r}."
        ) from error
    draws = law.raw_draws(count, generator) if count else np.empty(0)
    draws = np.asarray(draws, dtype=np.int64 if law.discrete else float).reshape(shape)
    return draws.item() if size is None else draws


def draw_by_inversion(law: Searchable, count: int, generator: np.random.Generator) -> np.ndarray:
    """Uniform draws through the cdf, on a table that is refined only where they fall."""
    levels = generator.random(count)

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.asarray(law.probability("cdf", x), dtype=float)

    ends = np.array([float(ppf(law, levels.min())), float(ppf(law, levels.max()))])
    x, table = ends, cdf(ends)
    settled = np.array([False, True])  # of the interval that each point opens
    while True:
        cells = np.unique(np.searchsorted(table, levels).clip(1, len(x) - 1) - 1)
        least_width = 1 if law.discrete else 1e-12 * x[cells + 1]
        cells = cells[~settled[cells] & (x[cells + 1] - x[cells] > least_width)]
        if not cells.size:
            break
        middles = (x[cells] + x[cells + 1]) / 2
        middles = np.floor(middles) if law.discrete else middles
        values = cdf(middles)
        straight = np.abs(values - (table[cells] + table[cells + 1]) / 2) < _DRAW_ERROR
        straight &= (table[cells + 1] - table[cells] < 1e-2) & (not law.discrete)
        settled[cells] = straight
        x, table = np.insert(x, cells + 1, middles), np.insert(table, cells + 1, values)
        settled = np.insert(settled, cells + 1, straight)
        table = np.maximum.accumulate(table)
    if law.discrete:
        return x[np.searchsorted(table, levels).clip(0, len(x) - 1)]
    return np.interp(levels, table, x)
