"""Truncated Laurent series of expressions, over exact or ball coefficients."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple

import sympy

from symq.algebra.interface import Expandable, Ring
from symq.algebra.series.special import power_split, series_at_zero
from symq.algebra.walks import is_special_function
from symq.errors import ModelError, NoClosedForm
from symq.numerics.evaluation.folding import Fold
from symq.numerics.scalars import Number
from symq.numerics.traversal import post_order

__all__ = ["BranchPoint", "Pole", "Series", "expand", "laurent"]

_MAX_LOST_TERMS = 256
_BASE = sympy.Dummy("x")

_Inputs = Mapping[sympy.Symbol, list[Number]]


class Pole(ModelError):
    """The expression is infinite at the point of expansion."""


class BranchPoint(NoClosedForm):
    """The expression has no series in whole powers, but may have one in a ``degree``-th root."""

    def __init__(self, message: str, degree: int = 0) -> None:
        super().__init__(message)
        self.degree = degree


class Series(NamedTuple, Generic[Number]):
    """u^start (terms[0] + terms[1] u + ...), of which ``length`` terms are known.

    Known terms past the end of the list are zero.
    """

    start: int
    terms: list[Number]
    length: int

    @property
    def end(self) -> int:
        return self.start + self.length


class _TooShort(Exception):
    """Every known term of a denominator is zero."""


def laurent(
    expr: sympy.Expr, inputs: _Inputs[Number], ring: Ring[Number], end: int
) -> Series[Number]:
    """The series in u up to u^end, exclusive, where each input symbol is a polynomial in u."""
    length = max(end, 1)
    while length <= end + _MAX_LOST_TERMS:
        try:
            series = _SeriesFold(inputs, ring, length)(expr)
        except _TooShort:
            length += max(1, length - end)
            continue
        if series.end >= end:
            return series
        length += end - series.end
    raise ModelError("The formula divides by something that is identically zero. Check its values.")


def expand(
    expr: sympy.Expr, inputs: _Inputs[Number], ring: Ring[Number], count: int
) -> list[Number]:
    """Exactly ``count`` Taylor coefficients, where any singularity is removable."""
    terms = _regular(laurent(expr, inputs, ring, count), ring).terms[:count]
    return terms + [ring.zero] * (count - len(terms))


def _regular(series: Series[Number], ring: Ring[Number]) -> Series[Number]:
    """The same series from u^0 on."""
    if series.start >= 0:
        return Series(0, [ring.zero] * series.start + series.terms, series.end)
    if series.end <= 0:
        raise _TooShort
    if not all(ring.is_zero(term) for term in series.terms[: -series.start]):
        raise Pole("The formula is infinite at this point. Check that the model is stable.")
    return Series(0, series.terms[-series.start :] or [ring.zero], series.end)


def _added(a: list[Number], b: list[Number]) -> list[Number]:
    return [x + y for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


# These three are cached, since numerical inversion expands one formula at thousands of points.
@functools.lru_cache(maxsize=256)
def _with_slots(
    node: sympy.Basic, moving: tuple[sympy.Basic, ...]
) -> tuple[list[sympy.Dummy], sympy.Expr]:
    """The node with a symbol in the place of each of these arguments."""
    slots = {given: sympy.Dummy() for given in moving}
    return [slots[given] for given in moving], node.func(*(slots.get(x, x) for x in node.args))


@functools.lru_cache(maxsize=256)
def _equation(node: Expandable) -> tuple[sympy.Dummy, sympy.Expr, sympy.Expr]:
    """An unknown, what vanishes when that is the root, and minus its derivative."""
    x = sympy.Dummy("x")
    equation = node.equation(x)
    return x, equation, -equation.diff(x)


@functools.lru_cache(maxsize=256)
def _plan(
    expr: sympy.Expr, symbols: frozenset[sympy.Symbol]
) -> dict[sympy.Basic, Sequence[sympy.Basic] | None]:
    """The nodes from the leaves up, each with those whose series it needs; None for a constant."""
    varying = set(symbols)
    for node in post_order([expr], Fold.children):
        if any(child in varying for child in Fold.children(node)) or (
            not Fold.children(node) and node.args and node.has(*symbols)
        ):
            varying.add(node)

    def needs(node: sympy.Basic) -> Sequence[sympy.Basic] | None:
        if node not in varying:
            return None
        if isinstance(node, Expandable):
            return node.expanded_in(lambda x: x in varying or x.has(*symbols))
        return [x for x in node.args if node.is_Add or node.is_Mul or x in varying]

    order = post_order([expr], lambda node: needs(node) or (), symbols)
    return {node: needs(node) for node in order}


class _SeriesFold(Fold[Series[Number]]):
    def __init__(self, inputs: _Inputs[Number], ring: Ring[Number], length: int) -> None:
        super().__init__()
        self.inputs, self.ring, self.length = inputs, ring, length
        self._needs: dict[Any, Any] = {}
        for symbol, terms in inputs.items():
            self.known[symbol] = Series(0, terms[:length], length)

    def __call__(self, expr: sympy.Basic) -> Series[Number]:
        plan, known = _plan(expr, frozenset(self.inputs)), self.known
        self._needs.update(plan)
        for node, needs in plan.items():
            if needs is None:
                known[node] = self._constant(self.ring.value(node, {}))
            elif isinstance(node, Expandable) and node.is_root:
                known[node] = self._implicit(node, [known[x] for x in needs])
            else:
                known[node] = self._combine(node, [known[x] for x in needs])
        return known[expr]

    def _constant(self, value: Number) -> Series[Number]:
        return Series(0, [value], self.length)

    def rational(self, numerator: int, denominator: int) -> Series[Number]:
        return self._constant(self.ring.value(sympy.Rational(int(numerator), denominator), {}))

    def sum(self, terms: Sequence[Series[Number]]) -> Series[Number]:
        start = min(term.start for term in terms)
        length = min(term.end for term in terms) - start
        total: list[Number] = []
        for term in terms:
            padding = [self.ring.zero] * min(term.start - start, length)
            total = _added(total, (padding + term.terms)[:length])
        return Series(start, total, length)

    def product(self, factors: Sequence[Series[Number]]) -> Series[Number]:
        result, *others = sorted(factors, key=lambda factor: len(factor.terms))
        for other in others:
            length = min(result.length, other.length)
            terms = self.ring.times(result.terms, other.terms, length)
            result = Series(result.start + other.start, terms, length)
        return result

    def whole_power(self, base: Series[Number], exponent: int) -> Series[Number]:
        if exponent < 0:
            base = self._leading(base)
            base = Series(-base.start, self.ring.inverse(base.terms, base.length), base.length)
        if abs(exponent) <= 1:
            return base if exponent else self.rational(1, 1)
        half = self.whole_power(base, abs(exponent) // 2)
        return self.product([half, half, base] if exponent % 2 else [half, half])

    def other(self, node: sympy.Basic, values: Sequence[Series[Number]]) -> Series[Number]:
        if node.is_Pow and node.exp not in self._needs[node]:
            return self._power(values[0], node.exp)
        if node.is_Pow:
            return self(sympy.exp(node.exp * sympy.log(node.base), evaluate=False))
        if isinstance(node, sympy.tanh | sympy.coth | sympy.sech | sympy.csch):
            return self(node.func(_BASE).rewrite(sympy.exp).xreplace({_BASE: node.args[0]}))
        is_smooth = is_special_function(node) and node.max_terms > 0
        if len(values) > 1 and is_smooth:
            return self._in_several(node, [_regular(value, self.ring) for value in values])
        if len(values) != 1 or not (isinstance(node, sympy.Function) or is_smooth):
            raise NoClosedForm(f"No series is known for {node}. Write it with simpler functions.")
        try:
            inner = _regular(values[0], self.ring)
        except Pole as error:
            raise BranchPoint(f"The formula has a singularity here, in {node}.") from error
        point = inner.terms[0]
        if isinstance(node, sympy.exp):
            first = self._by_derivatives(node, point, 1)
            rest = self.ring.exp([self.ring.zero, *inner.terms[1:]], inner.length)
            return Series(0, self.ring.times(first, rest, inner.length), inner.length)
        if list(self._needs[node]) == [node.args[-1]]:
            if (split := power_split(node)) is not None and self.ring.is_zero(point):
                return self(split)
            if (terms := series_at_zero(node, inner.length)) and self.ring.is_zero(point):
                return self._composed([self.ring.value(x, {}) for x in terms], inner)
        own = node.taylor_terms(self.ring, point, inner.length) if is_smooth else None
        return self._composed(own or self._by_derivatives(node, point, inner.length), inner)

    def _leading(self, series: Series[Number]) -> Series[Number]:
        """The same series, with a first term that isn't zero."""
        for zeros, term in enumerate(series.terms):
            if not self.ring.is_zero(term):
                return Series(series.start + zeros, series.terms[zeros:], series.length - zeros)
        raise _TooShort

    def _composed(self, outer: list[Number], inner: Series[Number]) -> Series[Number]:
        shift = [self.ring.zero, *inner.terms[1:]]
        return Series(0, self.ring.compose(outer, shift, inner.length), inner.length)

    def _power(self, base: Series[Number], exponent: sympy.Expr) -> Series[Number]:
        base = self._leading(base)
        start = base.start * exponent
        if not start.is_Integer:
            raise BranchPoint(
                f"The formula has a branch point here, from the power {exponent}.",
                int(start.q) if start.is_Rational else 0,
            )
        x, first = _BASE, base.terms[0]
        power, reciprocal = self.ring.value(exponent, {}), 1 / first
        outer = [self.ring.value(x**exponent, {x: first})]
        for k in range(1, base.length):
            outer.append(outer[-1] * (power - (k - 1)) * reciprocal / k)
        return Series(int(start), *self._composed(outer, base)[1:])

    def _by_derivatives(self, node: sympy.Basic, point: Number, count: int) -> list[Number]:
        (x,), function = _with_slots(node, tuple(self._needs[node]))
        if not isinstance(node, sympy.exp) and self.ring.is_zero(point):
            point = self.ring.zero
            if function.subs(x, 0).is_finite is False:
                raise BranchPoint(f"The formula has a singularity here, in {node}.")
        outer = []
        for k in range(1, count + 1):
            outer.append(self.ring.value(function, {x: point}))
            function = sympy.expand_mul(function.diff(x) / k) if k < count else function
        return outer

    def _in_several(self, node: sympy.Basic, inners: Sequence[Series[Number]]) -> Series[Number]:
        """Taylor's formula for a function of which several arguments vary."""
        slots, function = _with_slots(node, tuple(self._needs[node]))
        point = {slot: inner.terms[0] for slot, inner in zip(slots, inners, strict=True)}
        length = min(inner.length for inner in inners)

        def expanded(function: sympy.Expr, place: int, orders: int) -> Series[Number]:
            if place == len(slots):
                return Series(0, [self.ring.value(function, point)], length)
            shift = Series(0, [self.ring.zero, *inners[place].terms[1:]], length)
            parts, power = [expanded(function, place + 1, orders)], shift
            for k in range(1, orders):
                function = function.diff(slots[place]) / k
                parts.append(self.product([expanded(function, place + 1, orders - k), power]))
                power = self.product([power, shift])
            return self.sum(parts)

        return expanded(function, 0, length)

    def _implicit(self, node: Expandable, values: Sequence[Series[Number]]) -> Series[Number]:
        """Newton's method on the node's equation, which doubles the known terms at each step."""
        ring, (x, equation, slope) = self.ring, _equation(node)
        moving = tuple(self._needs[node])
        slots, function = _with_slots(node, moving)
        points = [_regular(value, ring).terms[0] for value in values]
        if self._meets_the_root_at_one(node):
            first, equation = ring.value(sympy.S.One, {}), equation / (x - 1)
            slope = -equation.diff(x)
        else:
            first = ring.value(function, dict(zip(slots, points, strict=True)))
        # Any linear term will do for a start; none at all could make a denominator vanish.
        terms = [first, ring.value(sympy.Rational(-37, 101), {})]
        right = 1
        while right < self.length:
            count, inputs = min(2 * right, self.length), {**self.inputs, x: terms}
            residual = expand(equation, inputs, ring, count)[right:]
            divisor = expand(slope, inputs, ring, count - right)
            if ring.is_zero(divisor[0]):
                raise Pole(f"{node} is a double root here, as at load 1, and has no series.")
            step = ring.times(residual, ring.inverse(divisor, count - right), count - right)
            terms = _added(terms, [ring.zero] * right + step)
            right = count
        return Series(0, terms[: self.length], self.length)

    def _meets_the_root_at_one(self, node: Expandable) -> bool:
        """Whether 1 solves the equation all along the line, and twice at its start: at load 1."""
        if not node.may_meet_one:
            return False
        ring, (x, equation, slope) = self.ring, _equation(node)
        one = ring.value(sympy.S.One, {})
        # Not quite 1, where a transform may read 0/0.
        inputs = {**self.inputs, x: [one, *[ring.zero] * self.length, one]}
        return ring.is_zero(expand(slope, inputs, ring, 1)[0]) and all(
            map(ring.is_zero, expand(equation, inputs, ring, self.length + 1))
        )
