"""Quantiles and random draws of any law, from its cdf and its tail."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from symq.algebra.evaluate import evaluate
from symq.algebra.numbers import to_exact
from symq.errors import LimitError, ModelError, PrecisionError
from symq.laws.pointwise import broadcast, is_inexact, present

if TYPE_CHECKING:
    from symq.laws.base import Law

__all__ = ["draw_by_inversion", "ppf", "rvs", "search"]

MAX_DRAWS = 10**8
_LARGEST = Fraction(10) ** 308
_TIE = Fraction(1, 10**13)
_DRAW_ERROR = 1e-7


def ppf(law: "Law", argument: Any) -> Any:
    """The quantile at a level, or at an array of levels."""

    def one(given: Any) -> Any:
        q = to_exact(given, "The argument of ppf")
        if q.is_number and not (q.is_real and 0 <= q <= 1):
            raise ModelError(f"The argument of ppf must be from 0 to 1, not {given!r}.")
        value = law._support()[int(q)] if q in (0, 1) else law._quantile(q)
        result = present(law._mode, value)
        if law._discrete and isinstance(result, float | sympy.Float) and math.isfinite(result):
            return int(value) if isinstance(result, float) else sympy.Integer(int(value))
        return result

    return broadcast(one, argument)


def search(law: "Law", q: sympy.Expr, value: Callable[[str, Fraction], Any] | None = None) -> Any:
    """The least x with cdf(x) ≥ q. On the half-line it is rounded, even for an exact law.

    ``value(name, x)`` stands in for the law's own "cdf" and "sf", where that is cheaper.
    """
    if q.free_symbols or law.parameters:
        raise law._no_formula("quantiles")
    digits = law._mode.digits or (15 if law._mode.exact else 13)
    level = _fraction(q, digits + 20)
    upper = level > Fraction(1, 2)

    def probability(name: str, x: Fraction) -> Fraction:
        if x >= high:
            return Fraction(name == "cdf")
        if value:
            return _fraction(value(name, x), digits + 10)
        if law._in_doubles():
            return Fraction(getattr(law, name)(float(x)))
        return _fraction(getattr(law, f"_{name}")(to_exact(x)), digits + 10)

    def excess(x: Fraction) -> Fraction:
        """cdf(x) − q, from whichever tail is small."""
        return 1 - level - probability("sf", x) if upper else probability("cdf", x) - level

    def reached(k: int) -> bool:
        if not law._in_doubles():
            return excess(Fraction(k)) >= -min(level, 1 - level) / 10 ** (digits + 1)
        # Rounding must not hide a tie, nor break ppf(cdf(k)) = k.
        tied = excess(Fraction(k)) >= -_TIE * min(level, 1 - level)
        return tied or float(probability("cdf", Fraction(k))) >= float(level)

    low, high = (
        float(bound) if math.isinf(bound) else _fraction(bound, digits + 20)
        for bound in law._support()
    )
    if law._discrete:
        return _least_integer(reached, 0 if math.isinf(low) else math.ceil(low), math.isinf(low))
    if excess(Fraction(low)) >= 0:
        return law._support()[0]
    root = _least_real(excess, Fraction(low), Fraction(1, 10 ** (digits + 2)))
    return float(root) if law._in_doubles() else sympy.Float(to_exact(root), digits + 3)


def _fraction(value: Any, digits: int) -> Fraction:
    if isinstance(value, sympy.Expr) and not value.is_Rational and not is_inexact(value):
        value = evaluate(value, {}, digits=digits)
    exact = sympy.Rational(value)
    return Fraction(int(exact.p), int(exact.q))


def _least_integer(reached: Callable[[int], bool], start: int, two_sided: bool) -> int:
    below, step = start - 1, 1
    while two_sided and reached(below):
        below, step = below - step, 2 * step
    while not reached(below + step):
        below, step = below + step, 2 * step
    above = below + step
    while above - below > 1:
        middle = (above + below) // 2
        below, above = (below, middle) if reached(middle) else (middle, above)
    return above


def _least_real(
    excess: Callable[[Fraction], Fraction], start: Fraction, tolerance: Fraction
) -> Fraction:
    """The least x > start at which a rising function is not negative, to a relative tolerance."""
    step = Fraction(1)
    if excess(start + step) >= 0:
        while excess(start + step / 16) >= 0:
            step /= 16
            if step < max(1 / _LARGEST, start * tolerance):
                return start
        below, above = start + step / 16, start + step
    else:
        while excess(start + 2 * step) < 0:
            step *= 2
            if step > _LARGEST / 4:
                raise PrecisionError("The quantile is past 1e307. Rescale the unit of time.")
        below, above = start + step, start + 2 * step
    at_below, at_above = excess(below), excess(above)
    widths = [math.inf, math.inf, math.inf]
    last_side = 0
    while (width := above - below) > tolerance * above:
        # False position with the Illinois halving; bisection when it stalls, as at an atom.
        share = Fraction(1, 2) if 2 * width > widths[-3] else at_below / (at_below - at_above)
        widths.append(width)  # type: ignore[arg-type]
        grid = Fraction(2) ** ((tolerance * above).numerator.bit_length() - 3)
        grid /= 2 ** (tolerance * above).denominator.bit_length()
        x = round((below + share * width) / grid) * grid
        x = min(max(x, below + 2 * grid), above - 2 * grid)
        value = excess(x)
        side = 1 if value >= 0 else -1
        damping = 2 if side == last_side else 1
        if side > 0:
            above, at_above, at_below = x, value, at_below / damping
        else:
            below, at_below, at_above = x, value, at_above / damping
        last_side = side
    simple = above.limit_denominator(10**6)  # an atom's place, with the rounding taken off
    return simple if abs(simple - above) <= tolerance * above else above


def rvs(law: "Law", size: Any, random_state: Any) -> Any:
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
    draws = law._rvs(count, generator) if count else np.empty(0)
    draws = np.asarray(draws, dtype=np.int64 if law._discrete else float).reshape(shape)
    return draws.item() if size is None else draws


def draw_by_inversion(law: "Law", count: int, generator: np.random.Generator) -> np.ndarray:
    """Uniform draws through the cdf, on a table that is refined only where they fall."""
    levels = generator.random(count)

    def cdf(x: np.ndarray) -> np.ndarray:
        return np.asarray(law.cdf(x), dtype=float)

    ends = np.array([float(law.ppf(levels.min())), float(law.ppf(levels.max()))])
    x, table = ends, cdf(ends)
    settled = np.array([False, True])  # of the interval that each point opens
    while True:
        cells = np.unique(np.searchsorted(table, levels).clip(1, len(x) - 1) - 1)
        least_width = 1 if law._discrete else 1e-12 * x[cells + 1]
        cells = cells[~settled[cells] & (x[cells + 1] - x[cells] > least_width)]
        if not cells.size:
            break
        middles = (x[cells] + x[cells + 1]) / 2
        middles = np.floor(middles) if law._discrete else middles
        values = cdf(middles)
        straight = np.abs(values - (table[cells] + table[cells + 1]) / 2) < _DRAW_ERROR
        straight &= (table[cells + 1] - table[cells] < 1e-2) & (not law._discrete)
        settled[cells] = straight
        x, table = np.insert(x, cells + 1, middles), np.insert(table, cells + 1, values)
        settled = np.insert(settled, cells + 1, straight)
        table = np.maximum.accumulate(table)
    if law._discrete:
        return x[np.searchsorted(table, levels).clip(0, len(x) - 1)]
    return np.interp(levels, table, x)
