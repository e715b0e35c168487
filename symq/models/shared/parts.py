"""The parts that a rule is made of: arguments read and checked, and phases to loop over.

With ``arrivals = Arrivals(value)`` and ``service = PhaseClock(value, "service")``, MAP/PH/1 is

    def _rule(self, n, a, j):
        for b, rate in arrivals.silent[a]:
            yield (n, b, j), rate
        for b, rate in arrivals.arriving[a]:
            for k, p in service.start if n == 0 else certainly(j):
                yield (n + 1, b, k), times(rate, p)
        if n > 0:
            for k, rate in service.moves[j]:
                yield (n, a, k), rate
            for k, p in service.start if n > 1 else certainly(None):
                yield (n - 1, a, k), times(service.exits[j], p)

Multiply weights with `times` and add them with `total`, never with * and +: a product of floats is
rounded, and would spoil exact results and those with many digits. A weight of 0 may be yielded.
"""

import copy
import functools
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias, TypeVar

import sympy

from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.laws.basics.arguments import not_negative, positive, whole
from symq.laws.basics.phase_algebra import ExactNumbers
from symq.laws.basics.phases import Phases, Table, row_totals
from symq.laws.calls.arrivals import ArrivalProcess, as_arrivals, stream_of
from symq.laws.calls.coercion import as_law, as_phases
from symq.laws.calls.stream import MarkovStream
from symq.laws.public import distribution_of
from symq.numerics.evaluation.mode import Mode
from symq.numerics.traversal import post_order
from symq.rules.functions.large import Large
from symq.rules.functions.reader import plain_number
from symq.rules.structure import State, Weight

__all__ = [
    "Arrivals",
    "Choices",
    "Label",
    "ModelRule",
    "OfState",
    "Phase",
    "PhaseClock",
    "Transitions",
    "certainly",
    "count",
    "flag",
    "is_unlimited",
    "is_zero",
    "option",
    "rate",
    "require_arrivals",
    "room",
    "times",
    "total",
]

Label = TypeVar("Label")

Phase: TypeAlias = int | None
"""The phase of a `PhaseClock`; None while the clock doesn't run."""
Choices: TypeAlias = Sequence[tuple[Label, Weight]]
"""Pairs of a phase and its rate or probability."""
Transitions: TypeAlias = Iterable[tuple[State, Weight]]
"""The targets of the jumps from a state, with their rates or probabilities."""
ModelRule: TypeAlias = Callable[..., Transitions]
"""It takes the entries of a state as its arguments."""
OfState: TypeAlias = Callable[..., Weight]
"""A count, a rate or a share, as a function of those entries."""


def option(value: object, name: str, *allowed: str) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in allowed:
        words = [f'"{word}"' for word in allowed]
        raise ModelError(f"{name} must be {', '.join(words[:-1])} or {words[-1]}, not {value!r}.")
    return value


def flag(value: object, name: str) -> bool:
    if type(value).__name__ not in ("bool", "bool_"):  # NumPy's too
        raise ModelError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def count(value: object, name: str, least: int = 1) -> int:
    """A whole number that shapes the chain, and so can't be a symbol."""
    if isinstance(value, bool) or not (exact := whole(value, name, least)).is_Integer:
        raise ModelError(
            f"{name} is {value}, but must be a whole number, {least} or more: it sets the number "
            "of states. To vary it, give sq.sweep or sq.optimize a function that builds the model."
        )
    return int(exact)


def room(value: object, name: str, least: int = 1) -> int | None:
    """A `count`, or None for no limit."""
    return None if is_unlimited(value) else count(value, name, least)


def is_unlimited(value: object) -> bool:
    return value is None or value is sympy.oo or (isinstance(value, float) and value == math.inf)


def rate(value: object, name: str, *, zero: bool = False) -> Weight:
    """A positive number or expression, as a weight; with ``zero``, that too."""
    return plain_number((not_negative if zero else positive)(value, name))


def is_zero(value: object) -> bool:
    """Whether an argument that may be a law is the number 0."""
    return isinstance(value, numbers.Number) and not value


def require_arrivals(name: str, *rates: object) -> None:
    """Refuse rates that are all 0, in a model whose derivation divides by the rate of arrivals."""
    if all(map(is_zero, rates)):
        raise ModelError(
            f"Nobody arrives, but {name} must be positive. For the limit of light traffic, give "
            "it as a symbol, and take a formula at 0 with sq.evaluate."
        )


def times(first: Weight, *others: Weight) -> Weight:
    """The exact product of weights and counts. One of them may hold the level."""
    for other in others:
        if type(other) is int and other == 1:
            continue
        if type(first) is Large or type(other) is Large:
            first = first * other
        else:
            first = _product(first, other)
    return first


def total(weights: Iterable[Weight]) -> Weight:
    """The exact sum of weights."""
    return plain_number(sympy.Add(*map(to_exact, weights)))


def certainly(phase: Label) -> Choices[Label]:
    """The choice of one phase."""
    return ((phase, 1),)


class Arrivals:
    """A MAP, or in slots a DMAP. A number is a Poisson (Bernoulli) stream, a law a renewal one.

    From phase a, ``silent[a]`` and ``arriving[a]`` list the moves without and with an arrival, and
    ``rates[a]`` is the total of the latter. Phase ``first`` is recurrent.
    """

    def __init__(self, value: object, name: str = "arrivals", *, discrete: bool = False) -> None:
        if isinstance(value, ArrivalProcess):
            stream = stream_of(as_arrivals(value, name, discrete=discrete))
        else:
            stream = MarkovStream.renewal(*_phases(value, name, discrete))
        self.stream, self.order, self.first = stream, stream.order, stream.recurrent[0]
        self.silent = _by_row(stream.silent, self.order)
        self.arriving = _by_row(stream.arriving, self.order)
        self.rates = [plain_number(x) for x in row_totals(stream.arriving, self.order)]

    @classmethod
    def none(cls, discrete: bool) -> "Arrivals":
        """The moves of a stream that brings nobody."""
        stream = cls(1, discrete=discrete)
        stream.silent, stream.arriving, stream.rates = [[(0, 1)] * discrete], [[]], [0]
        return stream


class PhaseClock:
    """A phase-type law. A number is the rate of an exponential (geometric) one.

    ``start`` lists the first phases. From phase j, ``moves[j]`` lists the other phases (in slots,
    j too), and ``exits[j]`` is the rate of ending. With ``zero``, the rate may be 0.
    """

    def __init__(
        self, value: object, name: str, *, discrete: bool = False, zero: bool = False
    ) -> None:
        if zero and is_zero(value):
            phases = Phases(1, {0: 1}, {(0, 0): 1} if discrete else {}, {}, discrete)
        else:
            phases = _phases(value, name, discrete)[0]
        # Only sums of probabilities need mending, and it takes time to make many rates exact.
        phases = phases.exact() if discrete else phases._replace(start=_start_of(phases))
        self.order = phases.order
        self.start = [(j, _weight(p)) for j, p in phases.start.items()]
        self.moves: dict[Phase, Choices[int]] = dict(enumerate(_by_row(phases.moves, self.order)))
        self.exits: dict[Phase, Weight] = {
            j: _weight(phases.exits.get(j, 0)) for j in range(self.order)
        }

    def scaled(self, factor: Weight) -> "PhaseClock":
        """The law with every rate multiplied by a factor."""
        clock = copy.copy(self)
        clock.moves = {j: [(k, times(x, factor)) for k, x in row] for j, row in self.moves.items()}
        clock.exits = {j: times(x, factor) for j, x in self.exits.items()}
        return clock

    def after_slot(self, n: int, j: Phase) -> Sequence[tuple[int, Phase, Weight]]:
        """The number left of n after a slot of service, any unfinished phase, and the chance."""
        if j is None:
            return [(n, None, 1)]
        return [(n - 1, None, self.exits[j]), *((n, k, p) for k, p in self.moves[j])]

    def switched_to(self, normal: "PhaseClock", switch: str) -> dict[Phase, Choices[Phase]]:
        """For each phase of this slow service, the normal ones in which it goes on."""
        if switch == "resume":
            return {j: certainly(j) for j in self.moves}
        start = self.equilibrium() if switch == "equilibrium" else normal.start
        return dict.fromkeys(self.moves, start)

    def equilibrium(self) -> Choices[int]:
        """The stationary law of the phase, when each end is followed by a fresh start."""
        table = {(j, k): to_exact(x) for j in range(self.order) for k, x in self.moves[j]}
        for j, ending in enumerate(self.exits.values()):
            for k, p in self.start if ending != 0 else ():
                table[j, k] = table.get((j, k), 0) + to_exact(times(ending, p))
        field = ExactNumbers(table.values())
        used = post_order([j for j, _ in self.start], lambda j: [k for k, _ in self.moves[j]])
        weights, whole_weight = field.stationary(table, used)
        return [(j, _weight(field.write(weights[j] / whole_weight))) for j in sorted(weights)]


def _phases(value: object, name: str, discrete: bool) -> tuple[Phases, Mode]:
    """A law's phases as they are held, which `as_phases` would round to 60 digits."""
    law = as_law(value, name, discrete=discrete)
    if (phases := distribution_of(law).phases()) is None:
        return as_phases(law, name, discrete=discrete)  # which refuses it
    return phases, distribution_of(law).mode


def _start_of(phases: Phases) -> Table:
    return phases._replace(moves={}, exits={}).exact().start


def _by_row(table: Table, order: int) -> list[Choices[int]]:
    rows: list[list[tuple[int, Weight]]] = [[] for _ in range(order)]
    for (source, target), value in table.items():
        rows[source].append((target, _weight(value)))
    return list(rows)


def _weight(value: Weight) -> Weight:
    return value if type(value) is float and value != 1 else plain_number(to_exact(value))


@functools.lru_cache(maxsize=2**14, typed=True)
def _product(first: Weight, second: Weight) -> Weight:
    return plain_number(to_exact(first) * to_exact(second))
