"""Random rules in which the level falls at a linear rate in the first phases."""

import random
from fractions import Fraction


class LinearRule:
    """Phases lead only to later ones at high levels, and anywhere from the lowest levels."""

    start = (0, 0)

    def __init__(self, seed):
        draw = random.Random(seed)

        def rate(low=1, high=12):
            return Fraction(draw.randint(low, high), draw.choice([5, 7, 10]))

        linear, self.edge = draw.randint(1, 2), draw.randint(1, 3)
        count = linear + draw.randint(0, 2)
        self.moves = {}
        for phase in range(count):
            if phase < linear:
                own = [(1, phase, rate(), 0), (-1, phase, rate(0), rate(3))]
            else:
                own = [(draw.choice([1, 1, 2]), phase, rate(1, 3), 0)]
                own += [(draw.choice([-1, -1, -2]), phase, 3 + rate(), 0)]
            others = [j for j in range(linear, count) if j != phase and draw.random() < 0.7]
            self.moves[phase] = own + [(draw.randint(-1, 1), j, rate(1, 4), 0) for j in others]
        self.resets = {
            phase: ((draw.randint(0, 3), draw.randrange(count)), rate())
            for phase in range(count)
            if draw.random() < 0.4
        }
        self.low = {
            (n, phase): ((draw.randint(0, 6), draw.randrange(count)), rate())
            for n in range(self.edge)
            for phase in range(count)
            if draw.random() < 0.4
        }
        self.turn = rate(), count

    def __call__(self, n, phase):
        for step, target, base, slope in self.moves[phase]:
            if n + step >= 0:
                yield (n + step, target), base + slope * n
        if phase in self.resets:
            yield self.resets[phase]
        for (level, source), jump in self.low.items():
            if source == phase and n == level:
                yield jump
        if n <= 1:
            yield (n, (phase + 1) % self.turn[1]), self.turn[0]
