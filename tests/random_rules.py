"""Seeded random rules, with all that makes a chain awkward."""

import random
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Jump:
    source: int
    target: int
    step: int
    """The change of level; or, if ``fixed``, the new level."""
    fixed: bool
    low: int
    high: int | None
    """The jump is made from the levels low <= n < high."""
    rate: object
    growth: int
    """The rate is multiplied by (n + 1) ** growth."""


@dataclass(frozen=True)
class RandomRule:
    """A rule on states (n, phase number). It can be pickled."""

    jumps: tuple[Jump, ...]
    start: tuple[int, int]
    time: str

    def __call__(self, n, phase):
        row = [
            (
                (jump.step if jump.fixed else n + jump.step, jump.target),
                _grown(jump.rate, n, jump.growth),
            )
            for jump in self.jumps
            if jump.source == phase and n >= jump.low and (jump.high is None or n < jump.high)
        ]
        if self.time == "continuous":
            return row
        total = 1 + sum(rate for _, rate in row)
        return [(target, rate / total) for target, rate in [*row, ((n, phase), 1)]]


def _grown(rate, n, growth):
    return rate * (n + 1) ** growth if growth else rate


def random_rule(
    seed,
    *,
    time="continuous",
    phases=4,
    span=3,
    catastrophes=True,
    capacity=None,
    growing=False,
    tame=False,
    number=Fraction,
):
    """A rule with up to so many phases, and jumps of up to ``span`` levels.

    Phases may be transient or reducible, levels periodic, and jumps switch on or off at
    thresholds. So it may be unstable or have several closed classes, unless it is ``tame``: then
    each phase gets a fast way down and all lead to state (0, 0). ``number`` makes a rate from an
    integer. With ``growing``, some rates downwards grow with the level.
    """
    draw = random.Random(seed)
    count = draw.randint(1, phases)
    period = draw.choice([1, 1, 1, 2]) if span > 1 and not tame else 1
    jumps = []

    def add(source, target, step, rate, fixed=False, low=0, high=None):
        low = low if fixed else max(low, -step)
        if capacity is not None and not fixed and step > 0:
            high = min(capacity - step + 1, capacity if high is None else high)
        growth = int(growing and step < 0 and draw.random() < 0.6)
        jumps.append(Jump(source, target, step, fixed, low, high, number(rate), growth))

    for source in range(count):
        for _ in range(draw.randint(1, 4)):
            step = draw.randint(-(span // period), span // period) * period
            window = draw.choice(
                [{}, {}, {}, {"low": draw.randint(1, 6)}, {"high": draw.randint(1, 6)}]
            )
            add(source, draw.randrange(count), step, draw.randint(1, 5), **window)
        if catastrophes and draw.random() < 0.15:
            level = draw.randint(0, 2 if capacity is None else min(2, capacity))
            add(source, draw.randrange(count), level, draw.randint(1, 3), fixed=True)
    add(0, draw.randrange(count), period, draw.randint(1, 5))
    if tame:
        for source in range(count):
            rise = sum(j.rate * j.step for j in jumps if j.source == source and j.step > 0)
            add(source, draw.randrange(count), -1, 2 * int(rise / number(1)) + draw.randint(1, 3))
            add(source, 0, 0, 1, high=1)
    level = draw.choice([0, 0, 0, 1, 9])
    return RandomRule(tuple(jumps), (level if capacity is None else min(level, capacity), 0), time)
