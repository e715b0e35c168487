"""Formulas as rational functions of their roots, powers and other functions.

Every step is an identity throughout the region, for the principal branches. Two generators may
be related in a way that is not seen. That can lose a proof, but never make a false one.
"""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Opaque
from symq.algebra.derivation.quotients import polynomial_in
from symq.algebra.rational.functions import RationalFunction
from symq.numerics.evaluation.folding import Fold
from symq.runtime.effort import Budget
from symq.studies.checking.rounded import Rounded
from symq.studies.checking.signs import Signs

__all__ = ["Tower", "Unproved"]

_HIGHEST_POWER = 64
_TRIAL_DIVISION = 10**4
_UNSIGNED = sympy.Function("g")  # a generator that, unlike a symbol, doesn't count as positive

Function = RationalFunction
_of = RationalFunction.of
_Kind = tuple[object, ...]
"""Which function a generator stands for: its name or class, and what else tells it apart."""


class Unproved(Exception):
    """The formula is outside what can be decided here."""


class Tower(Fold):
    """A tower of field extensions: each root, power or other function adjoins a generator."""

    def __init__(self, signs: Signs, budget: Budget) -> None:
        super().__init__()
        self._signs = signs
        self._budget = budget
        self._generators: list[tuple[_Kind, Sequence[Function], Function]] = []
        # For each algebraic generator x, the lower coefficients of its monic equation.
        self._equations: dict[sympy.Expr, list[Function]] = {}

    def is_zero(self, function: Function) -> bool:
        return not self._reduced(function.as_fraction()[0])

    def rational(self, numerator: int, denominator: int) -> Function:
        return _of(sympy.Rational(int(numerator), int(denominator)))

    def sum(self, terms: Sequence[Function]) -> Function:
        return self._chained(operator.add, terms)

    def product(self, factors: Sequence[Function]) -> Function:
        return self._chained(operator.mul, factors)

    def whole_power(self, base: Function, exponent: int) -> Function:
        return base**exponent

    def root(self, coefficients: Sequence[Function], index: int) -> Function:
        *lower, _ = monic = [coefficient / coefficients[-1] for coefficient in coefficients]
        if len(lower) == 1:
            return -lower[0]
        if len(lower) == 2:  # in the order of `roots_by_modulus`
            (c, b), side = lower, 1 if index else -1
            if self.is_zero(b):
                return side * self._sqrt(-c)
            return -b * (1 + side * self._sqrt(1 - 4 * c / (b * b))) / 2
        # Each further root of one polynomial solves what is left after dividing out the others.
        for (kind, *rank), arguments, other in self._generators:
            if kind == "root" and rank != [index] and self._equal(arguments, lower):
                for at in reversed(range(len(monic) - 1)):
                    monic[at] += other * monic[at + 1]
                del monic[0]
        return self._generator(("root", index), lower, monic[:-1])

    def other(self, node: sympy.Basic, values: Sequence[Any]) -> Any:
        if (isinstance(node, Opaque) and not isinstance(node, Rounded)) or node in (
            sympy.true,
            sympy.false,
        ):
            return node
        if node is sympy.I:
            return self._sqrt(_of(-1))
        if node is sympy.E or isinstance(node, sympy.exp):
            return self._power(None, values[0] if values else _of(1))
        if node.is_Pow:
            return self._power(*values)
        if isinstance(node, sympy.Tuple | sympy.functions.elementary.piecewise.ExprCondPair):
            return tuple(values)
        if node.is_Relational:
            return self._decided(node, values[0] - values[1])
        if isinstance(node, sympy.And | sympy.Or | sympy.Not):
            return node.func(*values)
        if isinstance(node, sympy.Piecewise):
            if not (taken := [value for value, condition in values if condition]):
                raise Unproved
            return taken[0]
        if isinstance(node, sympy.Abs) and (sign := self._signs(values[0])):
            return sign * values[0]
        if isinstance(node, sympy.Max | sympy.Min):
            side = 1 if isinstance(node, sympy.Max) else -1
            for value in values:
                if all(x is value or self._signs(value - x) == side for x in values):
                    return value
        if isinstance(node, sympy.factorial | sympy.gamma):
            return self._gamma(values[0] + isinstance(node, sympy.factorial))
        if node.is_infinite or node is sympy.nan or not isinstance(node, sympy.Expr):
            raise Unproved
        if not values:
            return _of(node)
        shape = [
            len(x) if isinstance(x, tuple) else None if isinstance(x, Function) else x
            for x in values
        ]
        flat = [y for x in values for y in (x if isinstance(x, tuple) else (x,))]
        return self._generator((node.func, *shape), [x for x in flat if isinstance(x, Function)])

    def _chained(self, combine: Callable[..., Function], values: Sequence[Function]) -> Function:
        def step(a: Function, b: Function) -> Function:
            if self._budget.is_used_up:
                raise Unproved
            return combine(a, b)

        return functools.reduce(step, values)

    def _decided(self, relation: sympy.Rel, gap: Function) -> Boolean:
        sign = self._signs(gap)
        if not sign and not self.is_zero(gap):
            # An equation between real parameters marks a removable singularity.
            thin = any(x.is_Symbol and not x.is_integer for x in gap.degrees())
            if not (thin and relation.rel_op in ("==", "!=")):
                raise Unproved
            sign = 1
        return relation.func(sign, 0)

    def _equal(self, first: Sequence[Function], second: Sequence[Function]) -> bool:
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(self.is_zero(a - b) for a, b in pairs)

    def _generator(
        self,
        kind: _Kind,
        arguments: Sequence[Function],
        equation: list[Function] | None = None,
        positive: bool = False,
    ) -> Function:
        for known, its_arguments, generator in self._generators:
            if known == kind and self._equal(its_arguments, arguments):
                return generator
        new = sympy.Dummy(positive=True) if positive else _UNSIGNED(len(self._generators))
        self._generators.append((kind, arguments, _of(new)))
        if equation is not None:
            self._equations[new] = equation
        return _of(new)

    def _reduced(self, function: Function) -> Function:
        """The remainder of a polynomial in the algebraic generators, modulo their equations."""
        for generator, lower in reversed(self._equations.items()):
            if function and function.degrees().get(generator, 0) >= len(lower):
                top, bottom = function.as_fraction()
                rest = top.coefficients(generator)
                while len(rest) > len(lower):
                    highest = rest.pop()
                    for at, coefficient in enumerate(lower, len(rest) - len(lower)):
                        rest[at] = self.sum([rest[at], -highest * coefficient])
                function = polynomial_in(_of(generator), rest) / bottom
        return function

    def _normal(self, function: Function) -> Function:
        """The same value with no square root below the bar, and so in one form only."""
        for generator, lower in reversed(self._equations.items()):
            top, bottom = map(self._reduced, function.as_fraction())
            if len(lower) == 2 and not lower[1] and generator in bottom.degrees():
                conjugate = bottom.substitute(generator, -_of(generator))
                top, bottom = self._reduced(top * conjugate), self._reduced(bottom * conjugate)
            function = top / bottom
        return function

    def _split(self, base: Function) -> tuple[list[tuple[Function, int]], Function]:
        """Powers of irreducible factors that are positive, and what remains."""
        constant, factors = self._normal(base).factor()
        primes = sympy.factorrat(abs(constant), limit=_TRIAL_DIVISION)
        positive = [(_of(int(prime)), int(power)) for prime, power in primes.items()]
        rest = _of(1 if constant > 0 else -1)
        for factor, power in factors:
            sign = self._signs(factor)
            positive += [(sign * factor, power)] * abs(sign)
            rest *= (_of(sign) if sign else factor) ** power
        return positive, rest

    def _sqrt(self, radicand: Function) -> Function:
        return self._radical(radicand, 2)

    def _radical(self, radicand: Function, degree: int) -> Function:
        def simple(base: Function, positive: bool) -> Function:
            equation = [-base, *[_of(0)] * (degree - 1)]
            return self._generator(("radical", degree), [base], equation, positive)

        if self.is_zero(radicand):
            return _of(0)
        positive, rest = self._split(radicand)
        value = simple(rest, False) if rest - 1 else rest
        for factor, power in positive:
            value *= factor ** (power // degree)
            value *= simple(factor, True) ** (power % degree) if power % degree else 1
        return value

    def _power(self, base: Function | None, exponent: Function) -> Function:
        """One generator for each factor of the base (None is e) and each term of the exponent."""
        if base is not None and self.is_zero(base):
            raise Unproved
        top, bottom = self._normal(exponent).as_fraction()
        value = _of(1)
        for monomial, coefficient in top.numerator.terms():
            times = int(coefficient) if abs(coefficient) <= _HIGHEST_POWER else 1
            term = top.numerator.context().from_dict({monomial: coefficient // times})
            unit = top.polynomial(term) / bottom
            if base is None:
                value *= self._generator(("exp",), [unit]) ** times
            elif unit.is_constant:
                whole, degree = (unit * times).to_sympy().as_numer_denom()
                if max(abs(whole), degree) > _HIGHEST_POWER:
                    raise Unproved
                value *= (base if degree == 1 else self._radical(base, int(degree))) ** int(whole)
            else:
                positive, rest = self._split(base)
                for factor, power in positive + [(rest, 1)] * bool(rest - 1):
                    value *= self._generator(("power",), [factor, unit]) ** (power * times)
        return value

    def _gamma(self, x: Function) -> Function:
        """Γ(y + n) is Γ(y) times a product, if Γ(y) is a generator already."""
        for kind, arguments, generator in self._generators:
            if kind == ("gamma",) and (gap := x - arguments[0]).is_constant:
                steps = gap.to_sympy()
                if steps.is_Integer and abs(steps) <= _HIGHEST_POWER:
                    low = arguments[0] if steps > 0 else x
                    product = math.prod((low + n for n in range(abs(int(steps)))), start=_of(1))
                    return generator * product ** (1 if steps > 0 else -1)
        return self._generator(("gamma",), [x])
