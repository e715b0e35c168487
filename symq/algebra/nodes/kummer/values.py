"""Numbers for the functions of `symq.algebra.nodes.kummer.functions`.

Kummer's function is of no use for that where the slope is small: its parameters and its value grow
without bound, while the quotients that matter stay below 1. So they come from its continued
fraction, in a form without subtraction, which holds at slope 0 too.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import acb, acb_poly, arb, fmpq

from symq.errors import LimitError
from symq.numerics.evaluation.balls import UNDEFINED, binary_exponent, fuzzy_disc
from symq.numerics.evaluation.doubles import ROUNDING, Approximation
from symq.numerics.scalars import Ball
from symq.runtime.working import precision, working_bits

__all__ = ["discounted_times", "first_terms", "generating", "partial", "ratio_in_doubles", "term"]

MAX_TERMS = 2**18
_GUARD_BITS = 24
_MAX_DEPTH_IN_DOUBLES = 2**12


def term(k: Ball, *rates: Ball) -> acb:
    """f(k), which is 0 below k = 0."""
    if not (isinstance(k, fmpq) and k.q == 1):
        return UNDEFINED
    if k <= 0:
        return acb(int(k == 0))
    if rates[-1] == 0:
        return first_terms(rates, 2)[1] ** int(k)
    return first_terms(rates, 1 << int(k).bit_length())[int(k)]


def generating(order: int, z: Ball, *rates: Ball) -> acb:
    """A derivative of F(z)."""
    if z == 0:
        return term(fmpq(order), *rates) * math.factorial(order)
    if rates[-1] == 0:
        ratio = term(fmpq(1), *rates)
        if rates[2] == 0 and not abs(ratio * z) < 1:
            return UNDEFINED  # nothing holds the level down
        return math.factorial(order) * ratio**order / (1 - ratio * z) ** (order + 1)
    terms, error = _enough_terms(rates, abs(acb(z)), order)
    return _derivative(terms, z, order) + error / abs(acb(z)) ** order


def discounted_times(
    order: int, z: Ball, s: Ball, out: Ball, down: Ball, step: Ball, *rates: Ball
) -> acb:
    """A derivative in z of X(z, s)."""
    terms, error = _enough_terms(rates, abs(acb(z)).max(arb(1)), order)
    out, step, values = acb(s + out), acb(step), [acb(0)]
    for k in reversed(range(len(terms))):
        values.append((terms[k] + (down + k * step) * values[-1]) / (out + k * step))
    return _derivative(values[:0:-1], z, order) + error * len(terms) / abs(out)


def partial(function: Callable[..., acb], orders: Sequence[int], values: Sequence[Ball]) -> acb:
    """A mixed derivative, by differences at a far higher precision. They are forward ones, so a
    rate may be 0. The error is estimated from twice the step, at the edge of the balls."""
    if not any(orders):
        return function(*values)
    if not all(acb(value).is_finite() for value in values):
        return UNDEFINED
    sizes = [abs(acb(value)).mid() for value in values]
    scales = [binary_exponent(size) for size in sizes if size != 0]
    fineness = working_bits() + 2 * (max(scales) - min(scales))
    step = fmpq(2) ** (min(scales) - fineness)

    def difference(point: Sequence[Ball], h: fmpq) -> acb:
        total = acb(0)
        for counts in itertools.product(*(range(order + 1) for order in orders)):
            sign = (-1) ** (sum(orders) - sum(counts))
            moved = (x + j * h if j else x for x, j in zip(point, counts, strict=True))
            total += sign * math.prod(map(math.comb, orders, counts)) * function(*moved)
        return total / h ** sum(orders)

    with precision((sum(orders) + 1) * (fineness + max(scales) - min(scales) + 16)):
        centre = [x if isinstance(x, fmpq) else x.mid() for x in values]
        edge = [x if isinstance(x, fmpq) else x.mid() + x.rad() for x in values]
        value = difference(centre, step)
        return fuzzy_disc(value, 4 * abs(value - difference(edge, 2 * step)))


def ratio_in_doubles(rates: Sequence[Approximation]) -> Approximation:
    """r on arrays. Its error is infinite wherever the continued fraction is slow to settle."""
    up, down, leave, slope = (rate.value for rate in rates)
    if not all(rate.sign > 0 for rate in rates):
        return Approximation(np.float64("nan"), np.inf, 0)
    noise = sum(rate.error for rate in rates) + 6 * ROUNDING
    depth = 32
    with np.errstate(all="ignore"):
        while True:
            low, high, steps = 0.0, 1.0, 0.0
            for k in range(depth, 0, -1):
                falling, rest, most = down + k * slope, leave + up * low, leave + up * high
                # How many roundings' worth of relative error each step hands on.
                steps = 1 + steps * falling * (up * high / most) / (most + falling)
                low, high = rest / (rest + falling), most / (most + falling)
            bottom = leave + down + up * low
            gap = up * abs(high - low) / bottom
            if depth >= _MAX_DEPTH_IN_DOUBLES or np.mean(gap > 1e-14) < 1e-3:
                return Approximation(up / bottom, gap + (steps + 1) * noise, 1)
            depth *= 2


def first_terms(rates: Sequence[Ball], count: int) -> Sequence[acb]:
    """f(0), ..., f(count - 1)."""
    exact = all(isinstance(rate, fmpq) for rate in rates)
    return (_remembered_terms if exact else _new_terms)(tuple(rates), count, working_bits())


def _new_terms(rates: tuple[Ball, ...], count: int, bits: int) -> Sequence[acb]:
    """f(k + 1) / f(k) = up / (leave + down + k slope + up v(k + 1)), where v(k) is the chance of
    leaving before the level first falls from k + 1."""
    _check_length(count)
    up, down, leave, slope = balls = [acb(rate) for rate in rates]
    if not all(rate.is_finite() for rate in balls) or slope.real < 0:
        return [UNDEFINED] * count
    with precision(bits + _GUARD_BITS + count.bit_length()):
        up, down, leave, slope = map(acb, rates)
        if slope == 0 and leave != 0:
            root = ((up - down) ** 2 + leave * (leave + 2 * (up + down))).sqrt()
            total = up + down + leave
            ratios = [2 * up / (total - root if total.real < 0 else total + root)] * (count - 1)
        else:
            chance, ratios = _leaving(count - 1, bits, up, down, leave, slope), []
            for k in reversed(range(count - 1)):
                rest, falling = leave + up * chance, down + k * slope
                ratios.append(up / (rest + falling))
                chance = 1 / (1 + falling / rest) if leave != 0 else chance
        return list(itertools.accumulate(reversed(ratios), acb.__mul__, initial=acb(1)))


_remembered_terms = functools.lru_cache(maxsize=16)(_new_terms)


def _leaving(level: int, bits: int, up: acb, down: acb, leave: acb, slope: acb) -> acb:
    """v(level). It lies between the values from v = 0 and v = 1 at any higher level."""
    if leave == 0:
        return acb(0)
    depth = max(16, bits // 4)
    while True:
        low, high = acb(0), acb(1)
        for k in range(level + depth, level - 1, -1):
            falling = down + k * slope
            low = 1 / (1 + falling / (leave + up * low))
            high = 1 / (1 + falling / (leave + up * high))
        gap = abs(high.mid() - low.mid())
        if not gap > abs(low).upper() * arb(2) ** -bits or not gap > low.rad() + high.rad():
            error = arb(0, abs(high - low).abs_upper())
            is_real = all(rate.imag == 0 for rate in (up, down, leave, slope))
            return low + acb(error, 0 if is_real else error)
        depth *= 3
        _check_length(depth)


def _enough_terms(rates: Sequence[Ball], radius: arb, order: int) -> tuple[Sequence[acb], acb]:
    """The terms that count in a derivative of this order at this radius, and a ball for the rest.

    The ratios of the terms fall, so the rest is below a geometric series.
    """
    count = 1 << max(5, (2 * order).bit_length())
    while True:
        terms = first_terms(rates, count)
        if not (terms[-1].is_finite() and radius.is_finite()):
            return terms, UNDEFINED
        before, last, *earlier = (
            abs(terms[k]).upper() * radius.upper() ** k * arb(k + 1) ** order
            for k in (count - 2, count - 1, order, count // 2)
        )
        if last == 0:
            return terms, acb(0)
        rest = 4 * last / (1 - last / before)
        if last < before and any(rest * count < x * arb(2) ** -working_bits() for x in earlier):
            return terms, acb(arb(0, rest.upper()), 0 if terms[1].imag == 0 else arb(0, rest))
        count *= 2


def _derivative(coefficients: Sequence[acb], z: Ball, order: int) -> acb:
    polynomial = acb_poly(list(coefficients))
    for _ in range(order):
        polynomial = polynomial.derivative()
    return polynomial(acb(z))


def _check_length(count: int) -> None:
    if count > MAX_TERMS:
        raise LimitError(
            f"The Kummer series needs over {MAX_TERMS:,} terms at these values. Ask about a lower "
            "level, or use rates that lie fewer orders of magnitude apart."
        )
