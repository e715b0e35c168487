"""Sums of birth-death products over ranges whose ends may be symbols.

A sum is telescoped as in `birth_death`. That leaves terms at the two ends, and a sum with a weight
of low degree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy

from symq.algebra.nodes.finite_sum import finite_sum
from symq.inputs.symbols import TransformVariable
from symq.runtime.working import cached_property
from symq.solvers.level_dependent.birth_death import Hypergeometric, Level
from symq.solvers.weights import LEVEL, at_level

__all__ = ["Stretch"]

_WRITTEN_OUT = 12


@dataclass(frozen=True)
class Stretch:
    """The terms t(n) for low ≤ n < stop: t(low) = first, and t(n + 1) = ratio(n) t(n).

    The ratio is a product of powers of linear functions of ``LEVEL``. ``stop`` may be infinite,
    and the sums are then taken to converge.

    >>> import symq as sq
    >>> c, a = sq.integers("c"), sq.rates("a")
    >>> Stretch(0, c, 1, a / (LEVEL + 1)).total(LEVEL)
    a*Sum(a**n/factorial(n), (n, 0, c - 1)) - a**c*c/factorial(c)
    """

    low: Level
    stop: Level
    first: int | sympy.Expr
    ratio: sympy.Expr = sympy.S.One

    @classmethod
    def point(cls, level: Level, mass: int | sympy.Expr) -> "Stretch":
        return cls(level, level + 1, mass)

    def between(self, low: Level, stop: Level) -> "Stretch":
        """The same sequence over another range."""
        return Stretch(low, stop, self.term(low), self.ratio)

    def moved(self, by: Level) -> "Stretch":
        """The same terms, each at a level that is so much higher."""
        return Stretch(self.low + by, self.stop + by, self.first, at_level(self.ratio, LEVEL - by))

    def times(self, first: int | sympy.Expr, ratio: sympy.Expr) -> "Stretch":
        """Term by term, the product with another such sequence."""
        return replace(self, first=self.first * first, ratio=self.ratio * ratio)

    def term(self, level: Level) -> sympy.Expr:
        """t(level)."""
        steps = sympy.S(level - self.low)
        if steps.is_Integer and 0 <= steps <= _WRITTEN_OUT:
            return self.first * sympy.Mul(
                *(at_level(self.ratio, self.low + j) for j in range(steps))
            )
        constant, factors = self._factors
        if (size := self._binomial_size) is not None:
            return self.first * constant**steps * sympy.binomial(size, steps)
        products = (product(base, steps) ** power for product, base, power in factors)
        return self.first * constant**steps * sympy.Mul(*products)

    def total(self, weight: int | sympy.Expr = 1) -> sympy.Expr:
        """The sum of weight(n) t(n), for a polynomial weight.

        Where a constant ratio may be 1, the result holds a ``Piecewise`` with that case first.
        """
        count = sympy.S(self.stop - self.low)
        if count.is_Integer and count <= _WRITTEN_OUT:
            levels = (self.low + j for j in range(count))
            return sympy.Add(*(at_level(weight, n) * self.term(n) for n in levels))
        ratio, varying = self._factors
        if varying:
            return self._telescoped(weight)
        slot = sympy.Dummy(positive=True)
        general = self.first * replace(self, first=1, ratio=slot)._telescoped(weight)
        general = general.xreplace({slot: ratio})
        if count is sympy.oo or ratio.has(TransformVariable):
            return general
        flat = self.first * sympy.factor(sympy.summation(weight, (LEVEL, self.low, self.stop - 1)))
        return sympy.Piecewise((flat, sympy.Eq(*ratio.as_numer_denom())), (general, True))

    def _telescoped(self, weight: int | sympy.Expr) -> sympy.Expr:
        """Terms at the two ends, and what is left in terms of the plain sum."""
        series = Hypergeometric(self.low, self.ratio)
        ends, rest = series.telescoped(sympy.Poly(weight, LEVEL).to_field())
        total = at_level(ends, self.low) * self.first
        if self.stop is sympy.oo:
            return total + (rest.as_expr() * self.first * series.plain_total() if rest else 0)
        # Write the upper end with the last term t(K), as textbooks do, rather than t(K + 1).
        last = self.stop - 1
        step = sympy.cancel(at_level(self.ratio, last))
        # But if the range may be empty, t(last) may have no value.
        is_last_inside = sympy.S(last - self.low).as_coeff_Add()[0] >= 0
        if step != 0:
            total -= (
                sympy.cancel(at_level(ends, self.stop) * step) * self.term(last)
                if self._factors[1] and is_last_inside
                else at_level(ends, self.stop) * self.term(self.stop)
            )
        if rest.degree() > 0:
            return total + finite_sum(lambda n: rest.eval(n) * self.term(n), self.low, last)
        return total + (rest.as_expr() * self._plain_total() if rest else 0)

    def _plain_total(self) -> sympy.Expr:
        size = self._binomial_size
        if size is not None and sympy.S(self.stop - self.low - size).is_positive:
            return self.first * (1 + self._factors[0]) ** size
        return finite_sum(self.term, self.low, self.stop - 1)

    @property
    def _binomial_size(self) -> sympy.Expr | None:
        """N, if the terms are those of (1 + x)**N; else None."""
        factors = set(self._factors[1])
        for _, size, _ in factors:
            if factors == {(sympy.FallingFactorial, size, 1), (_rising, 1, -1)}:
                return size
        return None

    @cached_property
    def _factors(
        self,
    ) -> tuple[sympy.Expr, list[tuple[Callable[..., sympy.Expr], sympy.Expr, int]]]:
        """The ratio's constant, and the factorial that each of its linear factors builds up."""
        ratio = sympy.S(self.ratio)
        if not ratio.has(LEVEL):
            return ratio, []
        constant, factors = sympy.S.One, []
        for factor in sympy.Mul.make_args(sympy.factor(ratio)):
            line, power = factor.as_base_exp()
            if not line.has(LEVEL):
                constant *= factor
                continue
            slope = line.diff(LEVEL)
            base = sympy.expand(at_level(line, self.low) / slope)
            if any(term.could_extract_minus_sign() for term in sympy.Add.make_args(base)):
                factors.append((sympy.FallingFactorial, -base, power))
                slope = -slope
            else:
                factors.append((_rising, base, power))
            constant *= slope**power
        return constant, factors


def _rising(base: sympy.Expr, steps: sympy.Expr) -> sympy.Expr:
    if base.is_Integer and 0 < base <= _WRITTEN_OUT:
        return sympy.factorial(steps + base - 1) / sympy.factorial(base - 1)
    return sympy.RisingFactorial(base, steps)
