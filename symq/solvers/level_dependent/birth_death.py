"""Sums over the levels of a birth-death chain with rational rates.

There π(n + 1) / π(n) = birth(n) / death(n + 1) is a rational function of n, so each sum is a
hypergeometric series. Telescoping, as in Gosper's algorithm, reduces a polynomial weight to one of
low degree. Source: Petkovšek, Wilf and Zeilberger, "A = B" (1996).
"""

from dataclasses import dataclass
from typing import TypeAlias

import sympy

from symq.errors import NoClosedForm
from symq.runtime.working import cached_property
from symq.solvers.weights import LEVEL, at_level

__all__ = ["USE_NUMBERS", "Hypergeometric", "Level", "split_power"]

Level: TypeAlias = int | sympy.Expr
"""A level, which may be a symbol."""

USE_NUMBERS = "For numbers, give each parameter a value and call solve(exact=False)."
_ELEMENTARY = (sympy.exp, sympy.log, sympy.gamma, sympy.besseli, sympy.sinh, sympy.cosh)


def split_power(term: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The rational function f and the constant x for which a term is f(n) xⁿ."""
    rational, base = sympy.S.One, sympy.S.One
    for factor in sympy.Mul.make_args(term):
        if factor.is_rational_function(LEVEL):
            rational *= factor
            continue
        root, exponent = factor.as_base_exp()
        slope = exponent.diff(LEVEL)
        if root.has(LEVEL) or slope.has(LEVEL):
            raise _no_sum(f"{term} is not a rational function of n times a power xⁿ")
        rational, base = rational * root ** at_level(exponent, 0), base * root**slope
    return rational, base


@dataclass(frozen=True)
class Hypergeometric:
    """The terms t(n) from n = ``start`` on: t(start) = 1, and t(n + 1) = ratio(n) t(n)."""

    start: Level
    ratio: sympy.Expr

    def from_level(self, level: Level) -> "Hypergeometric":
        return Hypergeometric(level, self.ratio)

    def term(self, level: Level) -> sympy.Expr:
        """t(level), at a number or a symbol."""
        steps = sympy.sympify(level - self.start, strict=True)
        if steps.is_Integer and steps <= 50:
            return sympy.Mul(*(at_level(self.ratio, self.start + j) for j in range(steps)))
        tops, bottoms, argument = self._parameters
        value, spare = argument**steps, list(bottoms)
        for a in tops:
            b = next((b for b in spare if (b - a).is_Integer and abs(b - a) <= 3), None)
            if b is None:
                value *= _rising(a, steps)
                continue
            spare.remove(b)  # nearly all factors of such a pair cancel
            low, sign = (a, 1) if b - a > 0 else (b, -1)
            value *= sympy.prod((low + i) / (low + i + steps) for i in range(abs(b - a))) ** sign
        return value / sympy.prod(_rising(b, steps) for b in spare)

    def total(self, weight: sympy.Expr = sympy.S.One) -> sympy.Expr:
        """The sum of weight(n) t(n), for a sum of terms f(n) xⁿ; infinite if it diverges."""
        by_base: dict[sympy.Expr, sympy.Expr] = {}
        spread = weight if weight.is_rational_function(LEVEL) else sympy.expand_mul(weight)
        for term in sympy.Add.make_args(spread):
            rational, base = split_power(term)
            by_base[base] = by_base.get(base, 0) + rational
        sums = [
            base**self.start
            * Hypergeometric(self.start, base * self.ratio)._rational_total(rational)
            for base, rational in by_base.items()
        ]
        total = sympy.Add(*sums)
        if total.has(sympy.nan):
            raise _no_sum("its terms diverge with both signs")
        return total

    def decay(self) -> tuple[sympy.Expr, sympy.Expr]:
        """(x, s) such that t(n) goes like xⁿ n⁻ˢ; x is 0 or infinite if t has a factorial in it."""
        top, bottom = self._polynomials
        if top.degree() != bottom.degree():
            return (sympy.S.Zero if top.degree() < bottom.degree() else sympy.oo), sympy.S.Zero
        (a, a1, *_), (b, b1, *_) = ([*part.all_coeffs(), 0] for part in (top, bottom))
        return sympy.cancel(a / b), sympy.cancel(b1 / b - a1 / a)

    @cached_property
    def _polynomials(self) -> tuple[sympy.Poly, sympy.Poly]:
        top, bottom = sympy.cancel(self.ratio).as_numer_denom()
        return sympy.Poly(top, LEVEL), sympy.Poly(bottom, LEVEL)

    @cached_property
    def _parameters(self) -> tuple[list[sympy.Expr], list[sympy.Expr], sympy.Expr]:
        """a, b and x such that ratio(start + j) = x Π(j + a) / Π(j + b)."""
        found = []
        for polynomial in self._polynomials:
            roots = sympy.roots(polynomial, multiple=True, cubics=False, quartics=False)
            if len(roots) < polynomial.degree():
                raise _no_sum(f"the roots in n of {polynomial.as_expr()} have no short form")
            found.append([sympy.expand(self.start - root) for root in roots])
        top, bottom = self._polynomials
        return found[0], found[1], sympy.factor(top.LC() / bottom.LC())

    def _rational_total(self, weight: sympy.Expr) -> sympy.Expr:
        weight = sympy.cancel(weight)
        if weight == 0:
            return sympy.S.Zero
        top, bottom = (sympy.Poly(part, LEVEL) for part in weight.as_numer_denom())
        limit, power = self.decay()
        converges = sympy.true
        if limit == 1:
            converges = sympy.Gt(power, top.degree() - bottom.degree() + 1)
        elif limit.is_number and abs(limit) >= 1:
            if not limit.is_extended_positive:
                raise _no_sum("its terms alternate and don't die out geometrically")
            converges = sympy.false
        infinite = sympy.oo * sympy.sign(top.LC() / bottom.LC())
        if converges == sympy.false:
            return infinite
        if bottom.degree() > 0 or limit == 1:
            value = self._direct_total(weight)
        else:
            value = self._polynomial_total(sympy.Poly(weight, LEVEL).to_field())
        return sympy.Piecewise((value, converges), (infinite, True))

    def telescoped(self, weight: sympy.Poly) -> tuple[sympy.Expr, sympy.Poly]:
        """(e, r), r of low degree, with weight(n) t(n) = e(n) t(n) - e(n + 1) t(n + 1) + r(n) t(n).

        With ratio(n) = A(n) / B(n + 1), e = B p takes B(n) p(n) - A(n) p(n + 1) off the weight, for
        any polynomial p.
        """
        rises, falls = self._polynomials[0], self._polynomials[1].shift(-1)
        order = max(rises.degree(), falls.degree())
        ends = sympy.S.Zero
        while weight.degree() >= order:
            p = sympy.Poly(LEVEL ** (weight.degree() - order), LEVEL)
            telescoping = falls * p - rises * p.shift(1)
            share = weight.LC() / telescoping.LC()
            ends += share * falls.as_expr() * p.as_expr()
            weight -= telescoping * sympy.Poly(share, LEVEL)
        return ends, weight

    def _polynomial_total(self, weight: sympy.Poly) -> sympy.Expr:
        """Lower the degree first, so that all moments come in terms of the same few series."""
        ends, weight = self.telescoped(weight)
        order = max(polynomial.degree() for polynomial in self._polynomials)
        total = at_level(ends, self.start)
        falling = sympy.S.One
        for k in range(order):  # in the basis (n - start)(n - start - 1)..., k factors each
            if weight.is_zero:
                break
            weight, rest = weight.div(sympy.Poly(LEVEL - self.start - k, LEVEL))
            if not rest.is_zero:
                total += rest.as_expr() * self._direct_total(falling)
            falling *= LEVEL - self.start - k
        return total

    def _direct_total(self, weight: sympy.Expr) -> sympy.Expr:
        """One series, begun past the weight's last zero."""
        top = sympy.Poly(weight.as_numer_denom()[0], LEVEL)
        zeros = [root + 1 for root in top.ground_roots() if root.is_Integer] if top.degree() else []
        first = max([self.start, *zeros]) if zeros else self.start
        head = sum(
            self.term(self.start + j) * at_level(weight, self.start + j)
            for j in range(first - self.start)
        )
        rest = Hypergeometric(first, self.ratio * at_level(weight, LEVEL + 1) / weight)
        return head + self.term(first) * at_level(weight, first) * rest.plain_total()

    def plain_total(self) -> sympy.Expr:
        """The sum of the terms, taken to converge. The start may be a symbol."""
        tops, bottoms, argument = self._parameters
        return _hypergeometric([*tops, sympy.S.One], bottoms, argument)


def _hypergeometric(
    tops: list[sympy.Expr], bottoms: list[sympy.Expr], argument: sympy.Expr
) -> sympy.Expr:
    """The function in elementary terms where those are short, else as it is."""
    series = sympy.hyper(tops, bottoms, argument)  # this cancels equal parameters
    tops, bottoms = list(series.ap), list(series.bq)
    if not bottoms and len(tops) < 2:
        return (1 - argument) ** -tops[0] if tops else sympy.exp(argument)
    if argument == 1 and len(tops) == 2 and len(bottoms) == 1:  # Gauss's theorem
        (a, b), (c,), gamma = tops, bottoms, sympy.gamma
        form = sympy.gammasimp(gamma(c) * gamma(c - a - b) / (gamma(c - a) * gamma(c - b)))
        return series if form == 0 or form.has(sympy.nan, sympy.zoo) else form
    small = all(x.is_Rational and abs(x) <= 4 for x in tops + bottoms)
    if small and len(tops) <= 2 and len(bottoms) == 1:
        x = sympy.Dummy(positive=True)
        form = sympy.hyperexpand(sympy.hyper(tops, bottoms, x))
        plain = all(isinstance(f, _ELEMENTARY) for f in form.atoms(sympy.Function))
        if plain and sympy.count_ops(form) <= 10 and not form.has(sympy.I, sympy.nan, sympy.zoo):
            return form.xreplace({x: argument})
    return series


def _rising(base: sympy.Expr, steps: sympy.Expr) -> sympy.Expr:
    """base (base + 1) ..., with so many factors."""
    if base.is_Integer and base > 0:
        return sympy.factorial(steps + base - 1, evaluate=False) / sympy.factorial(base - 1)
    return sympy.RisingFactorial(base, steps, evaluate=False)


def _no_sum(reason: str) -> NoClosedForm:
    reason = reason.replace(str(LEVEL), "n")
    return NoClosedForm(f"The sum over all levels has no closed form: {reason}. {USE_NUMBERS}")
