"""Whether a rational transform belongs to a law, to a signed measure, or to neither."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal

from flint import acb, arb

from symq.algebra.rational.region import Point
from symq.inputs.symbols import z
from symq.laws.rational.transform import RationalTransform
from symq.runtime.working import precision

__all__ = ["kind_of"]

_BITS = 512
_FIRST_MASSES = 60

_Part = tuple[acb, Sequence[acb]]


def kind_of(transform: RationalTransform) -> Literal["law", "signed", "neither"]:
    """Judged at the sample points, and on a grid of arguments that spans every rate of decay."""
    whole, discrete = transform.whole, transform.variable == z
    if not discrete and (whole.degree > 0 or whole.shift < 0):
        return "neither"
    field = transform.field.fresh(staged=True)
    parts = transform.principal_parts(field)
    negative = False
    with precision(_BITS):
        for point in field.region.points:
            balls = [(point.ball(pole), list(map(point.ball, ws))) for pole, ws in parts]
            if not all(abs(pole) > 1 if discrete else pole.real < 0 for pole, _ in balls):
                return "neither"
            masses = _masses(transform, balls, point) if discrete else _densities(balls)
            negative = negative or any(mass.real < 0 for mass in masses)
    return "signed" if negative else "law"


def _masses(transform: RationalTransform, parts: Sequence[_Part], point: Point) -> Iterator[acb]:
    whole = transform.whole
    count = len(whole.numerator) + _FIRST_MASSES
    total = point.ball(transform.total)
    yield from (mass / total for mass in whole.series_at(point, count)[0])
    for k in (whole.shift + count + 2**power + odd for power in range(24) for odd in (0, 1)):
        terms = (w * math.comb(k + j, j) / pole**k for pole, ws in parts for j, w in enumerate(ws))
        yield sum(terms, acb(0))


def _densities(parts: Sequence[_Part]) -> Iterator[acb]:
    yield 1 - sum((weight for _, weights in parts for weight in weights), acb(0))  # the atom
    if not parts:
        return
    t = arb(2) ** -16 / max(abs(pole).mid() for pole, _ in parts)
    end = 256 / min(abs(pole.real).mid() for pole, _ in parts)
    while t < end:
        yield sum(
            -pole * weight * (-pole * t) ** j / math.factorial(j) * (pole * t).exp()
            for pole, weights in parts
            for j, weight in enumerate(weights)
        )
        t = (t * 1.25).mid()
