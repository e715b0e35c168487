"""A slow service that keeps its age when the vacation ends, and goes on at the normal hazard rate.

With the tails V̄ and B̄ of the slow and the normal law, the vacation ends at the age t with density
θ exp(−θt) V̄(t), and the service then lasts a further r with probability B̄(t + r)/B̄(t). So

    G(x) = ∫∫ θ exp(−θt) V̄(t) · B̄(t + r)/B̄(t) · exp(−x (at + r)) dr dt

is the transform of the time spent at normal speed, when slow time counts with the weight a. Both
integrals are split at the laws' jumps and kinks, and taken by doubly exponential trapezoid rules.
"""

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache

import numpy as np
import sympy
from flint import acb, arb, fmpq

from symq.algebra.atoms import Family
from symq.algebra.nodes.base import Node
from symq.algebra.nodes.transform import Transform
from symq.algebra.walks import is_special_function
from symq.errors import LimitError, NoClosedForm, PrecisionError
from symq.inputs.numbers import Value
from symq.inputs.symbols import s
from symq.laws.basics.accuracy import Accuracy
from symq.laws.dispatch import Distribution
from symq.laws.transforms.delays import Listed
from symq.laws.transforms.quadrature import power_sums
from symq.numerics.evaluation.balls import ball_of, fuzzy_disc
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.runtime.working import cached_property, precision, working_bits

__all__ = ["MAX_DIGITS", "aged_transform"]

MAX_DIGITS = 100
_MAX_NODES = 1_500_000
_MAX_REACH = 400  # of u, in which a time grows like exp(u)
_GUARD_BITS = 48
_MAX_EXTRA_BITS = 200
_BLOCK = 16

_Piece = tuple[sympy.Expr, sympy.Expr, sympy.Expr]
"""An interval, and a tail's formula in it."""


def aged_transform(
    normal: Distribution,
    slow: Distribution | None,
    rate: Value,
    weight: Value,
    scale: Value,
    mode: Mode,
) -> sympy.Expr:
    """1 − s G(s), as a node. ``scale`` is about the shortest time that matters."""
    if mode.digits and mode.digits > MAX_DIGITS:
        raise LimitError(f'switch="age" gives {MAX_DIGITS} digits at most. Ask for fewer.')
    tails = (_tail(normal, "service"), sympy.S.One if slow is None else _tail(slow, "slow_service"))
    bits = Accuracy.of(mode).bits + _GUARD_BITS
    return Transform(_Aged(*tails, rate, weight, scale, bits), 0, s)


def _tail(law: Distribution, name: str) -> sympy.Expr:
    """P(X > s), as a formula."""
    t = sympy.Dummy("t", positive=True)
    try:
        tail = sympy.S(law.in_mode(EXACT).raw_value("sf", t))
    except NoClosedForm:
        tail = None
    if tail is None or any(map(is_special_function, tail.atoms(Node))):
        raise NoClosedForm(
            f'switch="age" needs a formula for the tail of {name}, and {law!r} has none. Use one '
            'of symq\'s named laws, a mixture or a shift of them, or switch="restart".'
        )
    return tail.xreplace({t: s})


class _Aged(Family):
    """``_Aged(normal tail, slow tail, θ, a, scale, bits)``. Its error is estimated by halving."""

    label = "Aged"

    def _key(self) -> Hashable:
        return sympy.srepr(self.data)

    def _hashable_content(self) -> tuple[Hashable, ...]:
        return self._text, *self.data[:2]  # two named roots may print alike

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> None:
        return None

    def describe(self, parameters: Sequence[str]) -> str:
        return r"\text{the rest of a service that keeps its age}"

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        if not point.is_finite():
            return [acb(arb.nan(), arb.nan())] * count
        if point.real < 0:
            raise NoClosedForm('With switch="age", a PGF is given only where Re z ≤ 1.')
        # Most of a high working precision goes to cancellation in which G has no part.
        bits = max(self.data[5], 16 * (math.isqrt(working_bits()) // 2))
        if bits > self.data[5] + _MAX_EXTRA_BITS:
            raise _not_converged()
        key = point.mid().real.man_exp(), point.mid().imag.man_exp()
        reached, terms = self._known.get(key, (0, [])) if point.is_exact() else (0, [])
        if reached < bits or len(terms) < count:
            with precision(5 * bits // 4 + 48):
                terms = self._integrals(point, max(count, 4), bits)
            if point.is_exact():
                self._known[key] = bits, terms
        later = (-point * b - a for a, b in itertools.pairwise(terms[:count]))
        return [1 - point * terms[0], *later]

    @cached_property
    def _known(self) -> dict[Hashable, tuple[int, list[acb]]]:
        return {}

    @cached_property
    def _grids(self) -> dict[tuple[int, int, int], "_Grid"]:
        return {}

    def _integrals(self, point: acb, count: int, bits: int) -> list[acb]:
        """The Taylor coefficients of G. Where Re x > 0 the k-th is at most G(0)/(Re x)^k."""
        damped = bool(point.real > 0)
        order = 4 if damped else max(4, count)
        tried = (density for *rule, density in self._grids if rule == [bits, order])
        density = max(tried, default=2 * math.ceil(bits / 14))
        while True:
            if (bits, order, density) not in self._grids:
                self._grids.clear()
                self._grids[bits, order, density] = _Grid(self.data[:5], bits, order, density)
            grid = self._grids[bits, order, density]
            coarse, rest = (grid.sums(part, point, count) for part in (True, False))
            terms, settled = [], True
            for k, (a, b) in enumerate(zip(coarse, rest, strict=True)):
                size = abs(a + b).upper()
                if damped:
                    size = max(size, (grid.mass * arb.fac_ui(k) / point.real**k).upper())
                    size = min(size, (abs(a + b) + grid.mass * grid.reach**k).upper())
                # Each halving of the step about squares the error.
                settled &= bool(abs((b - 3 * a).mid()) <= size * arb(2) ** -(3 * bits // 5))
                terms.append(fuzzy_disc(a + b, size * arb(2) ** -bits) * (-1) ** k / arb.fac_ui(k))
            if settled:
                return terms
            density = 2 * math.ceil(0.7 * density)


class _Grid:
    """Nodes at + r with their weights, for the step 1/density. A quarter serve twice that step."""

    def __init__(self, data: Sequence[sympy.Expr], *rule: int) -> None:
        normal, slow, *numbers = data
        self._bits, self._order, self._density = rule
        rate, weight, self._scale = (x.real for x in ball_of(numbers, {}))
        self._floor = self._scale * min(arb(1), (rate * self._scale).mid()) / 2 ** (self._bits + 8)
        self._nodes: dict[bool, list[tuple[acb, acb]]] = {True: [], False: []}
        normal_pieces = _pieces(normal, [])
        cuts = [low for low, _, _ in normal_pieces]
        for low, high, slow_tail in _pieces(slow, cuts):
            later = [piece for piece in normal_pieces if piece[1] > low]
            ages = self._line(_ball(low), _ball(high), slow_tail, rate, rate)
            for even, t, share in ages:
                share /= _values(later[0][2], [t])[0]
                for start, end, tail in later:
                    start = t if start <= low else _ball(start)
                    for also, y, part in self._line(start, _ball(end), tail, 0, share):
                        self._nodes[even and also].append((weight * t + (y - t), part))
                if 4 * len(self._nodes[True]) > _MAX_NODES:
                    raise _not_converged()
        self.mass = abs(sum(part for nodes in self._nodes.values() for _, part in nodes))
        self.reach = max(abs(y).upper() for nodes in self._nodes.values() for y, _ in nodes)

    def sums(self, coarse: bool, point: acb, count: int) -> np.ndarray:
        nodes = self._nodes[coarse]
        if point != 0:
            nodes = [(y, part * (-point * y).exp()) for y, part in nodes]
        return power_sums(nodes, count)

    def _line(
        self, low: arb, high: arb | None, tail: sympy.Expr, decay: arb, factor: arb
    ) -> Iterator[tuple[bool, arb, arb]]:
        """Nodes y from low to high, weighted by factor · exp(−decay y) · tail(y)."""
        if tail == 0:
            return
        rule = self._half_line if high is None else self._interval
        for first in itertools.count(0, _BLOCK):
            block = rule[first : first + _BLOCK]
            if not block and high is None:
                raise _not_converged()
            if not block:
                return
            width = self._scale if high is None else high - low
            points = [low + width * place for _, place, _ in block]
            size = factor * width
            for (even, _, step), y, value in zip(block, points, _values(tail, points), strict=True):
                part = size * step * value
                part = part * (-decay * y).exp() if decay != 0 else part
                yield even, y, part
            if high is None and block[-1][1] > 1:
                bound = abs(part) * self._density * (1 + abs(y) / self._scale) ** self._order
                if bound < (self._floor if decay == 0 else self._floor / self._scale):
                    return

    @cached_property
    def _half_line(self) -> list[tuple[bool, arb, arb]]:
        """y = exp(u − exp(−u)), with dy."""
        density, rule = self._density, []
        for j in range(-math.ceil(density * math.log(0.7 * self._bits + 12)), density * _MAX_REACH):
            u = arb(fmpq(j, density))
            y = (u - (-u).exp()).exp()
            rule.append((j % 2 == 0, y, y * (1 + (-u).exp()) / density))
        return rule

    @cached_property
    def _interval(self) -> list[tuple[bool, arb, arb]]:
        """y = 1/(1 + exp(−2 sinh u)), with dy."""
        density, rule = self._density, []
        last = math.ceil(density * math.asinh(0.35 * self._bits + 3))
        for j in range(-last, last + 1):
            u = arb(fmpq(j, density))
            odds = (-2 * u.sinh()).exp()
            slope = 2 * u.cosh() * odds / (1 + odds) ** 2
            rule.append((j % 2 == 0, 1 / (1 + odds), slope / density))
        return rule


def _pieces(tail: sympy.Expr, cuts: Sequence[sympy.Expr]) -> list[_Piece]:
    """The half-line, cut there and wherever the tail changes its formula."""
    tests = [test for test in tail.atoms(sympy.Rel) if test.has(s)]
    gaps = (test.lhs - test.rhs for test in tests)
    edges = {sympy.S.Zero, *cuts, *(-gap.subs(s, 0) / gap.diff(s) for gap in gaps)}
    pieces = []
    for low, high in itertools.pairwise([*sorted(edges), sympy.oo]):
        inside = low + 1 if high is sympy.oo else (low + high) / 2
        pieces.append((low, high, tail.xreplace({x: x.subs(s, inside) for x in tests})))
    return pieces


def _ball(edge: sympy.Expr) -> arb | None:
    return None if edge is sympy.oo else ball_of([edge], {})[0].real


def _values(formula: sympy.Expr, points: Sequence[arb]) -> list[arb]:
    return [x.real for x in _sampler(formula).sample([acb(y) for y in points], 1)[0]]


@lru_cache(maxsize=32)
def _sampler(formula: sympy.Expr) -> Listed:
    return Listed({fmpq(0): formula}, 0.0)


def _not_converged() -> PrecisionError:
    return PrecisionError(
        'The integrals for switch="age" did not settle. Ask for fewer digits or a less extreme '
        "value, or use laws whose time scales are closer together."
    )
