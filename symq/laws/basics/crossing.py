"""Where a cdf first reaches a level, from few of its values and none far beyond that place.

The search runs on Weibull's plot: the log of the cumulative hazard against the log of x. That is
near a straight line for most laws, at any scale and far into both tails.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from symq.errors import LimitError, PrecisionError

__all__ = ["Crossing", "Guess", "Probe", "Spread", "logarithm"]

_FARTHEST = 708.0  # the log of the range of doubles
_NEAR = 1e-5
_PATIENCE = 24


class Spread(NamedTuple):
    """Where a law lies. It only guides a search, so it may be rough."""

    mean: float = math.inf
    scv: float = math.inf
    """The variance over the squared mean."""
    unit: float = 1.0
    """Where to begin if there is no mean."""


class Probe(NamedTuple):
    """What a value of the cdf tells."""

    x: Fraction
    reached: bool
    excess: Fraction
    """The cdf less the level, as a share of the smaller tail at the level."""
    height: float
    """On the plot, above the level; infinite where the cdf is as good as at an end."""


class Guess(NamedTuple):
    """The log of the distance from the least value to start at, and the plot's slope there."""

    place: float = 0.0
    slope: float = 1.0
    boldness: float = 3.0
    """How many times the way that has been covered a step upwards may be."""


@dataclass
class Crossing:
    """One search, for an x in (``below.x``, ``above.x``]. With no ``above``, it has no bound."""

    probe: Callable[[Fraction], Probe]
    edges: Callable[[Fraction], Iterable[Fraction]]
    """Places where the cdf may jump or bend. They include the nearest on both sides of x."""
    below: Probe
    above: Probe | None
    digits: int | None
    """None on the integers."""

    def find(self, guess: Guess) -> Fraction:
        """The least x at which the level is reached."""
        self._guess, self._low, self._probes = guess, self.below.x, list[Probe]()
        self._high = self.above.x if self.above and self.digits else None
        self._dropped: Probe | None = None
        self._at_edge = self._high is not None
        wary = False
        while (found := self._found()) is None:
            x, doubled = self._proposal(), self.below.x + max(self.below.x - self._low, Fraction(1))
            x, at_edge = self._allowed(min(x, doubled) if wary else x)
            try:
                self._probes.append(new := self.probe(x))
            except LimitError:  # a long step may have passed a quantile that is within reach
                if wary or x <= doubled:
                    raise
                wary = True
                continue
            if new.reached:
                self._dropped, self.above, self._at_edge = self.above, new, at_edge
            else:
                self._dropped, self.below = self.below, new
        return found

    def _found(self) -> Fraction | None:
        below, above = self.below, self.above
        if above is None:
            if self._place(below) >= _FARTHEST - 1:
                raise PrecisionError("The quantile is past 1e307. Rescale the unit of time.")
            return None
        width = above.x - below.x
        if self.digits is None:
            return above.x if width == 1 else None
        if self._place(above) <= 1 - _FARTHEST:
            return below.x
        if width > self._tolerance(loose=True) * above.x:
            return None
        root, tolerance = above.x, self._tolerance(loose=False) * above.x
        if 0 < (rise := above.excess - below.excess) < _NEAR:
            root -= width * max(above.excess, Fraction(0)) / rise
        elif self._at_edge:
            return root
        elif width > tolerance:
            return None
        simple = root.limit_denominator(10**6)  # an atom's place, with the rounding taken off
        return simple if abs(simple - root) <= tolerance else root

    def _tolerance(self, loose: bool) -> Fraction:
        """A loose one does where the cdf is smooth, as the root is then interpolated."""
        return Fraction(1, 10 ** ((self.digits or 0) + (1 if loose else 5)))

    def _allowed(self, x: Fraction) -> tuple[Fraction, bool]:
        """A point near x that narrows the bracket, and whether it is an edge."""
        low, high = self.below.x, self.above.x if self.above else math.inf
        x = self.above.x if self.above and x > high else max(x, low)
        if self.above and (inner := [edge for edge in self.edges(x) if low < edge < high]):
            return min(inner, key=lambda edge: abs(edge - x)), True
        if self.above and self._at_edge and self._is_flat():
            x = self.above.x
        if self.digits is None:
            x = max(Fraction(math.ceil(x)), low + 1)
            return x if x < high else x - 1, False
        gap = x * self._tolerance(loose=True) / 2
        gap = min(gap, (self.above.x - low) / 4) if self.above else gap
        x = min(max(x, low + gap), self.above.x - gap if self.above else x + gap)
        if self.digits <= 10:
            return Fraction(float(x)), False
        grid = Fraction(2) ** math.floor(logarithm(x) / math.log(2) - 3.33 * (self.digits + 7))
        return round(x / grid) * grid, False

    def _is_flat(self) -> bool:
        """Whether the last step up towards an edge gained so little that it may hold an atom."""
        last, before = self.below, self._dropped
        if before is None or before.reached or before.x == self._low:
            return before is not None and before.excess == last.excess
        return last.excess < before.excess / 2

    def _proposal(self) -> Fraction:
        below, above, probes = self.below, self.above, self._probes
        if not probes:
            return self._point(self._guess.place)
        if above and len(probes) > _PATIENCE + (self.digits or 0) // 10 and len(probes) % 2:
            return self._middle()
        last, before = probes[-1], probes[-2 if probes[1:] else -1]
        if max(abs(last.excess), abs(before.excess)) < _NEAR and last.excess != before.excess:
            # The plot has only the digits of doubles, and this close the cdf is as straight.
            x = last.x - last.excess * (last.x - before.x) / (last.excess - before.excess)
            if self._low < x >= below.x and (above is None or x <= above.x):
                return x
        elif 0 < abs(last.excess) < _NEAR**2 <= abs(before.excess):  # a second point as close
            return last.x - last.excess * (last.x - self._low)
        if above and math.isfinite(above.height - below.height):
            return self._interpolated(last, below if last.reached else above)
        return self._extrapolated(last)

    def _interpolated(self, last: Probe, other: Probe) -> Fraction:
        """Along the plot if that is smooth, else along the cdf if that is, else by halves."""
        third = self._dropped
        a, b, fa, fb = self._place(last), self._place(other), last.height, other.height
        if fa == fb or a == b:
            return self._middle()
        if third is None or math.isinf(third.height):
            return self._point(a + (b - a) * fa / (fa - fb))
        if share := _parabola((a, b, self._place(third)), (fa, fb, third.height)):
            return self._point(a + share * (b - a))
        trio = last, other, third
        if abs(a - b) < 1 and (share := _parabola([p.x for p in trio], [p.excess for p in trio])):
            return last.x + share * (other.x - last.x)
        return self._middle()

    def _extrapolated(self, last: Probe) -> Fraction:
        """A step along the secant, held to a multiple of the way covered so far."""
        guess, ahead = self._guess, self._place(self.below if last.reached else self.above)
        if math.isinf(last.height) and math.isfinite(ahead):
            return self._middle()
        place, slope, least = self._place(last), guess.slope, 0.0
        earlier = [x for x in self._probes[:-1] if x.reached == last.reached]
        if earlier and math.isfinite(rise := last.height - earlier[-1].height):
            run = place - self._place(earlier[-1])
            slope = rise / (run or math.inf)
            # Hasten down a plateau. Upwards, a value too far out might cost more than all others.
            if last.reached and len(earlier) > 1 and abs(rise) < 20 * last.height:
                least = 2 * abs(run)
        covered = abs(place - self._place(self._probes[0]))
        reach = 1.5 / max(guess.slope, 1) + covered * (3 if last.reached else guess.boldness)
        step = min(max(abs(last.height) / slope, least), reach) if slope > 0 else reach
        if step >= abs(ahead - place):
            return self._middle()
        return self._point(place - step if last.reached else place + step)

    def _middle(self) -> Fraction:
        assert self.above is not None
        low, high = self._place(self.below), self._place(self.above)
        if 0.5 < high - low < math.inf:
            return self._point((low + high) / 2)
        return (self.below.x + self.above.x) / 2

    def _place(self, probe: Probe | None) -> float:
        """On the plot. A greatest value lies at infinity, as the least does at minus that."""
        if probe is None:
            return math.inf
        place = logarithm(distance := probe.x - self._low)
        return place - logarithm(1 - distance / (self._high - self._low)) if self._high else place

    def _point(self, place: float) -> Fraction:
        distance = Fraction(math.exp(min(max(place, -_FARTHEST), _FARTHEST)))
        if self._high:
            distance /= 1 + distance / (self._high - self._low)
        return self._low + distance


def _parabola(places: Sequence[Any], values: Sequence[Any]) -> Any:
    """The share of the way from the first place to the second at which the value is 0.

    It is that of the inverse parabola, and None unless that is monotone (Chandrupatla's test).
    """
    (a, b, c), (fa, fb, fc) = places, values
    if fc in (fa, fb) or c == b:
        return None
    way, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
    if not (rise**2 < way and (1 - rise) ** 2 < 1 - way):
        return None
    return fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)


def logarithm(x: Fraction) -> float:
    """Also beyond the range of doubles; minus infinity from 0 down."""
    top, bottom = x.numerator, x.denominator
    if top <= 0:
        return -math.inf
    if abs(top.bit_length() - bottom.bit_length()) < 1000:
        return math.log(top / bottom)
    return math.log(top) - math.log(bottom)
