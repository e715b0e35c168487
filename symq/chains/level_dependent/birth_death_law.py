"""Laws whose probabilities are, from some point on, the terms of a hypergeometric series."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.nodes.index import Index
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import tidy
from symq.errors import ModelError
from symq.inputs.symbols import z
from symq.inputs.values import Given, Substitution, Values
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.numerics.evaluation.mode import Mode
from symq.solvers.level_dependent.birth_death import Hypergeometric
from symq.solvers.weights import LEVEL, at_level

__all__ = ["HypergeometricLaw", "HypergeometricMeasure", "mass_of"]


@dataclass(frozen=True)
class HypergeometricMeasure:
    """Masses at some integers, and the mass ``anchor`` × t(n) at each n of a series."""

    head: Mapping[int, sympy.Expr]
    anchor: sympy.Expr
    series: Hypergeometric

    def total(self, weight: sympy.Expr = sympy.S.One) -> sympy.Expr:
        head = sum(mass * at_level(weight, value) for value, mass in self.head.items())
        return head + (self.anchor * self.series.total(weight) if self.anchor else sympy.S.Zero)

    def extended(self) -> "HypergeometricMeasure":
        """The same measure, with as much of the head as follows the pattern in the series."""
        head, anchor, start = dict(self.head), self.anchor, self.series.start
        while anchor and start - 1 in head and max(head) < start:
            ratio = at_level(sympy.cancel(self.series.ratio), start - 1)
            if ratio.has(sympy.zoo, sympy.nan) or sympy.cancel(head[start - 1] * ratio - anchor):
                break
            start -= 1
            anchor = head.pop(start)
        return HypergeometricMeasure(head, anchor, self.series.from_level(start))

    def replaced(self, values: Values) -> "HypergeometricMeasure":
        head = {value: mass.xreplace(values) for value, mass in self.head.items()}
        anchor, ratio = self.anchor.xreplace(values), self.series.ratio.xreplace(values)
        if sympy.Tuple(anchor, ratio, *head.values()).has(sympy.nan, sympy.zoo):
            raise ModelError("A rate vanishes at these values. Substitute them in the chain.")
        if ratio == 0:
            head[self.series.start] = head.get(self.series.start, 0) + anchor
            anchor, ratio = sympy.S.Zero, sympy.S.One
        return HypergeometricMeasure(head, anchor, Hypergeometric(self.series.start, ratio))


class HypergeometricLaw(Distribution):
    """A law in which, from some point on, P(k + 1) / P(k) is a rational function of k."""

    discrete = True
    any_mode = True

    def __init__(self, measure: HypergeometricMeasure, valid: Boolean, mode: Mode) -> None:
        if not measure.head and not measure.anchor:
            raise ModelError("The condition has probability 0, so it gives no law. Widen it.")
        self.measure, self.valid, self.mode = measure, valid, mode

    def normalised(self, mass: sympy.Expr) -> sympy.Expr:
        if isinstance(mass, sympy.Piecewise):
            stable = {self.valid: True, getattr(self.valid, "reversed", None): True}
            pieces = ((self.normalised(x), stable.get(where, where)) for x, where in mass.args)
            return sympy.Piecewise(*pieces)
        if mass.has(sympy.Piecewise):
            return self.normalised(sympy.piecewise_fold(mass))
        if mass.has(sympy.oo, -sympy.oo):
            return next(iter(mass.atoms(type(sympy.oo), type(-sympy.oo))))
        return self._shortened(mass / self._total())

    def _total(self) -> sympy.Expr:
        return self.once("total", lambda: _convergent(self.measure.total()))

    def _shortened(self, expr: sympy.Expr) -> sympy.Expr:
        """Factored, with special functions kept whole and exponentials merged."""
        region = self.once("region", lambda: Region.where(self.valid))
        return _shortened(expr, region)

    def transform(self) -> sympy.Expr:
        return self.once("pgf", lambda: self.normalised(self.measure.total(z**LEVEL)))

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if point == 0:
            return self._at("pmf", point)
        if point.is_number and (abs(point) > 1) is sympy.true:  # the series may diverge there
            return self.normalised(self.measure.total(point**LEVEL))
        return None

    def _moment(self, order: int) -> sympy.Expr:
        return self.normalised(self.measure.total(LEVEL**order))

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return self.normalised(self.measure.total(sympy.prod(LEVEL - j for j in range(order))))

    def _variance(self) -> sympy.Expr:
        second: sympy.Expr = self.raw_moment(2)
        if isinstance(second, sympy.Piecewise):
            value, where = second.args[0]
            mean = _convergent(sympy.S(self.raw_moment(1)))
            return sympy.Piecewise((self._shortened(value - mean**2), where), (sympy.oo, True))
        return second if second.is_infinite else self._shortened(second - self.raw_moment(1) ** 2)

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr | None:
        if kind == "pmf":
            return self.normalised(mass_of(self.measure, x))
        return self._tail(x) if kind == "sf" else None

    def _tail(self, x: sympy.Expr) -> sympy.Expr:
        measure, series = self.measure, self.measure.series
        if x.is_number and (x < series.start + 20 or not measure.anchor):
            below = sum(mass for value, mass in measure.head.items() if value <= x)
            if measure.anchor:
                below += sum(measure.anchor * series.term(n) for n in range(series.start, x + 1))
            return 1 - self.normalised(sympy.S(below))
        last = max([series.start - 1 if measure.anchor else 0, *measure.head])
        if not x.is_number and last > 0:
            low = [(self._tail(sympy.S(k)), Index(x) < k + 1) for k in range(last)]
        else:
            low = []
        tail = sympy.S.Zero
        if measure.anchor:
            rest = series.from_level(x + 1).plain_total()
            tail = measure.anchor * series.term(x + 1) * rest
        if x.is_number:
            tail += sum(mass for value, mass in measure.head.items() if value > x)
        return sympy.Piecewise(*low, (self.normalised(tail), True))

    def support(self) -> Support:
        measure = self.measure
        if measure.anchor:
            return min([measure.series.start, *measure.head]), sympy.oo
        return min(measure.head), max(measure.head)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        measure = self.measure
        parts = sympy.Tuple(measure.anchor, measure.series.ratio, *measure.head.values())
        return (parts.free_symbols | self.valid.free_symbols) - {LEVEL}

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> "HypergeometricLaw":
        return HypergeometricLaw(self.measure.replaced(exact), self.valid.xreplace(exact), mode)


def _shortened(expr: sympy.Expr, region: Region) -> sympy.Expr:
    if expr.is_number:
        return tidy(expr)

    def is_special(node: sympy.Expr) -> bool:
        return node.is_Function or (node.is_Pow and not node.exp.is_Integer)

    # Each exponential stands for a positive symbol, and exp(-x) for one over it.
    slots: dict[sympy.Expr, sympy.Expr] = {}

    def hidden(node: sympy.Expr) -> sympy.Expr:
        if not is_special(node):
            return node.func(*map(hidden, node.args)) if node.args else node
        base, exponent = node.as_base_exp()
        if exponent.could_extract_minus_sign():
            return 1 / hidden(base**-exponent)
        return slots.setdefault(node, sympy.Dummy(positive=True))

    short = tidy(hidden(expr), region).xreplace({slot: node for node, slot in slots.items()})
    if short.has(sympy.exp):
        short = sympy.powsimp(short, combine="exp")
        short = short.replace(sympy.exp, lambda exponent: sympy.exp(sympy.factor(exponent)))
    return short


def _convergent(total: sympy.Expr) -> sympy.Expr:
    """A formula in the case that its series converge."""
    return total.replace(sympy.Piecewise, lambda *pieces: pieces[0][0])


def mass_of(measure: HypergeometricMeasure, k: sympy.Expr) -> sympy.Expr:
    series = measure.series
    if k.is_number:
        reached = measure.anchor and k >= series.start
        tail = measure.anchor * series.term(k) if reached else sympy.S.Zero
        return measure.head.get(int(k), 0) + tail
    index = Index(k)
    pieces = [(mass_of(measure, sympy.S(j)), sympy.Eq(index, j)) for j in sorted(measure.head)]
    if not measure.anchor:
        return sympy.Piecewise(*pieces, (0, True))
    formula = measure.anchor * series.term(k)
    if all(value in measure.head for value in range(series.start)):
        return sympy.Piecewise(*pieces, (formula, True))
    return sympy.Piecewise(*pieces, (formula, index >= series.start), (0, True))
