"""Rational functions over the integers, on FLINT."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

import flint
import sympy
from flint import fmpz, fmpz_mpoly

from symq.errors import LimitError
from symq.numerics.evaluation.folding import SparseTerm
from symq.numerics.traversal import post_order
from symq.runtime.effort import spend

__all__ = [
    "RationalFunction",
    "factored",
    "field_operands",
    "positive_terms",
    "sparse_terms",
    "too_large",
]

# FLINT can't be interrupted, so every single call into it has to stay short and small.
MAX_TERMS = 50_000
_MAX_PRODUCTS = 20_000_000
_MAX_LISTED = 12

_Generators = tuple[sympy.Expr, ...]
_Operand: TypeAlias = "RationalFunction | int"
_Terms = dict[tuple[int, ...], int]


class RationalFunction:
    """A quotient of coprime integer polynomials in some generators.

    A generator is any SymPy expression that isn't a sum, product or whole power: a symbol, a
    named root, ``exp(x)``. Generators count as independent, so ``sqrt(2)**2 - 2`` is not seen
    to vanish here. Operands may have different generators, or be integers.
    """

    __slots__ = ("denominator", "generators", "numerator")

    def __init__(
        self, generators: _Generators, numerator: fmpz_mpoly, denominator: fmpz_mpoly
    ) -> None:
        self.generators = generators
        self.numerator = numerator
        self.denominator = denominator
        spend(12 + (size := len(numerator) + len(denominator)) * (8 + len(generators)) // 200)
        if size > MAX_TERMS:
            raise too_large(self)

    @classmethod
    def of(cls, expr: sympy.Expr | int, generators: _Generators = ()) -> "RationalFunction":
        """An exact expression as a rational function, over these generators and any it adds."""
        expr = sympy.Integer(expr) if isinstance(expr, int) else expr
        nodes = post_order([expr], field_operands)
        leaves = [node for node in nodes if not (node.is_Rational or field_operands(node))]
        if added := [leaf for leaf in leaves if leaf not in generators]:
            generators = (*generators, *added)
        ring = _ring(len(generators))
        values: dict[sympy.Expr, RationalFunction] = {}
        for node in nodes:
            operands = [values[operand] for operand in field_operands(node)]
            if node.is_Rational:
                value = cls(generators, ring.constant(node.p), ring.constant(node.q))
            elif not operands:
                value = cls(generators, ring.gen(generators.index(node)), ring.constant(1))
            elif node.is_Pow:
                value = operands[0] ** int(node.exp)
            else:
                value = operands[0]
                for operand in operands[1:]:
                    value = value + operand if node.is_Add else value * operand
            values[node] = value
        return values[expr]

    def polynomial(self, polynomial: fmpz_mpoly) -> "RationalFunction":
        """A FLINT polynomial in this function's generators, as a rational function."""
        return RationalFunction(self.generators, polynomial, polynomial.context().constant(1))

    def as_fraction(self) -> tuple["RationalFunction", "RationalFunction"]:
        return self.polynomial(self.numerator), self.polynomial(self.denominator)

    @property
    def size(self) -> int:
        """The number of terms in the numerator and the denominator."""
        return len(self.numerator) + len(self.denominator)

    @property
    def is_constant(self) -> bool:
        return bool(self.numerator.is_constant() and self.denominator.is_constant())

    def degrees(self) -> dict[sympy.Expr, int]:
        """Each generator that occurs, with its highest power in either polynomial."""
        spend(2 + len(self.generators) * (100 + self.size) // 100)
        pairs = zip(self.numerator.degrees(), self.denominator.degrees(), strict=True)
        highest = (int(max(pair)) for pair in pairs)
        return {g: degree for g, degree in zip(self.generators, highest, strict=False) if degree}

    def over(self, generators: _Generators) -> "RationalFunction":
        """The same function over other generators, which hold all that occur in it."""
        if generators is self.generators or generators == self.generators:
            return self
        spend((len(generators) + len(self.generators)) * (20 + self.size) // 20)
        ring = _ring(len(generators))
        place = {generator: position for position, generator in enumerate(generators)}
        mapping = {i: place[g] for i, g in enumerate(self.generators) if g in place}

        def moved(part: fmpz_mpoly) -> fmpz_mpoly:
            if part.is_constant():
                return ring.constant(part.leading_coefficient())
            if part.context() is not ring:
                return part.project_to_context(ring, mapping=mapping)
            # Within one ring, FLINT's projection ignores the mapping.
            return part.compose(*(ring.gen(mapping.get(i, 0)) for i in range(ring.nvars())))

        return _signed(generators, moved(self.numerator), moved(self.denominator))

    def trimmed(self, key: Callable[[sympy.Expr], Any] | None = None) -> "RationalFunction":
        """The same function over only the generators that occur; with ``key``, in that order."""
        return self.over(tuple(sorted(self.degrees(), key=key) if key else self.degrees()))

    def renamed(self, generators: Iterable[sympy.Expr]) -> "RationalFunction":
        """The same polynomials in other generators, position by position."""
        return RationalFunction(tuple(generators), self.numerator, self.denominator)

    def derivative(self, generator: sympy.Expr) -> "RationalFunction":
        """The partial derivative, with the other generators held fixed."""
        if generator not in self.generators:
            return self * 0
        position = self.generators.index(generator)
        top, bottom = self.as_fraction()
        top_slope = self.polynomial(self.numerator.derivative(position))
        bottom_slope = self.polynomial(self.denominator.derivative(position))
        return (top_slope - top * bottom_slope / bottom) / bottom

    def coefficients(self, generator: sympy.Expr) -> list["RationalFunction"]:
        """The coefficients, lowest power first, of a function that is polynomial in a generator."""
        if generator not in self.generators:
            return [self] if self else []
        position = self.generators.index(generator)
        assert self.denominator.degrees()[position] == 0
        bottom = self.polynomial(self.denominator)
        variable = self.numerator.context().gen(position)
        rest, coefficients = self.numerator, []
        while not rest.is_zero():
            rest, lowest = divmod(rest, variable)
            coefficients.append(self.polynomial(lowest) / bottom)
        return coefficients

    def substitute(self, generator: sympy.Expr, value: _Operand) -> "RationalFunction":
        """The function with a value in the place of one generator."""
        values = []
        for part in self.as_fraction():
            total = self * 0
            for coefficient in reversed(part.coefficients(generator)):
                total = total * value + coefficient
            values.append(total)
        return values[0] / values[1]

    def factor(self) -> tuple[sympy.Rational, list[tuple["RationalFunction", int]]]:
        """A constant and irreducible polynomials; those of the denominator have negative powers."""
        top, top_factors = factored(self.numerator)
        bottom, bottom_factors = factored(self.denominator)
        factors = [(self.polynomial(p), int(power)) for p, power in top_factors]
        factors += [(self.polynomial(p), -int(power)) for p, power in bottom_factors]
        return sympy.Rational(int(top), int(bottom)), factors

    def to_sympy(self) -> sympy.Expr:
        """The expanded numerator over the expanded denominator."""
        spend(100 * self.size)
        return self._expanded(self.numerator) / self._expanded(self.denominator)

    def _expanded(self, polynomial: fmpz_mpoly) -> sympy.Expr:
        terms, x = sparse_terms(polynomial), self.generators
        return sympy.Add(*(sympy.Mul(int(c), *(x[i] ** e for i, e in row)) for c, row in terms))

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __neg__(self) -> "RationalFunction":
        return RationalFunction(self.generators, -self.numerator, self.denominator)

    def __add__(self, other: _Operand) -> "RationalFunction":
        a, b = self._aligned(other)
        if a.denominator.is_one() and b.denominator.is_one():
            return a.polynomial(a.numerator + b.numerator)
        common = _gcd(a.denominator, b.denominator)
        a_rest, b_rest = a.denominator / common, b.denominator / common
        numerator = a._times(a.numerator, b_rest) + a._times(b.numerator, a_rest)
        if numerator.is_zero():
            return a.polynomial(numerator)
        shared = _gcd(numerator, common)
        return _signed(a.generators, numerator / shared, a._times(a_rest, b.denominator / shared))

    def __mul__(self, other: _Operand) -> "RationalFunction":
        a, b = self._aligned(other)
        if not (a and b) or (a.denominator.is_one() and b.denominator.is_one()):
            return a.polynomial(a._times(a.numerator, b.numerator))
        first, second = _gcd(a.numerator, b.denominator), _gcd(b.numerator, a.denominator)
        return _signed(
            a.generators,
            a._times(a.numerator / first, b.numerator / second),
            a._times(a.denominator / second, b.denominator / first),
        )

    def __pow__(self, exponent: int) -> "RationalFunction":
        if exponent < 0:
            if not self:
                raise ZeroDivisionError("division by a rational function that is zero")
            return _signed(self.generators, self.denominator, self.numerator) ** -exponent
        if exponent <= 1 or self.numerator == self.denominator:
            return self if exponent else self * 0 + 1
        half = self ** (exponent // 2)
        square = RationalFunction(
            self.generators,
            self._times(half.numerator, half.numerator),
            self._times(half.denominator, half.denominator),
        )
        return square * self if exponent % 2 else square

    def __sub__(self, other: _Operand) -> "RationalFunction":
        return self + -other

    def __rsub__(self, other: int) -> "RationalFunction":
        return -self + other

    def __truediv__(self, other: _Operand) -> "RationalFunction":
        a, b = self._aligned(other)
        return a * b**-1

    def __rtruediv__(self, other: int) -> "RationalFunction":
        return self**-1 * other

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"RationalFunction({self.to_sympy()})"

    def __reduce__(self) -> tuple[object, ...]:
        parts = (
            {tuple(map(int, monomial)): int(c) for monomial, c in part.terms()}
            for part in (self.numerator, self.denominator)
        )
        return _from_terms, (self.generators, *parts)

    def _aligned(self, other: _Operand) -> tuple["RationalFunction", "RationalFunction"]:
        if not isinstance(other, RationalFunction):
            return self, self.polynomial(self.numerator.context().constant(other))
        if other.generators is self.generators:
            return self, other
        known = set(self.generators)
        added = tuple(generator for generator in other.generators if generator not in known)
        generators = self.generators + added if added else self.generators
        return self.over(generators), other.over(generators)

    def _times(self, a: fmpz_mpoly, b: fmpz_mpoly) -> fmpz_mpoly:
        if (products := len(a) * len(b)) > 1:
            if products * (1 + len(self.generators) // 8) > _MAX_PRODUCTS:
                raise too_large(self.polynomial(a if len(a) > len(b) else b))
            spend(1 + products * (8 + len(self.generators)) * _words(a) * _words(b) ** 0.5 / 800)
        return a * b


def _words(polynomial: fmpz_mpoly) -> float:
    """A factor for the cost of long coefficients: 1, and 1 more for every 256 bits."""
    return 1 + polynomial.leading_coefficient().bit_length() / 256 if len(polynomial) else 1


def _gcd(a: fmpz_mpoly, b: fmpz_mpoly) -> fmpz_mpoly:
    short, terms = min(len(a), len(b)), len(a) + len(b)
    if short < 2:
        spend(2 + terms / 20 + _words(b) ** 1.4 / 2)
    else:
        spend(10 + terms * short**0.25 * (4 + a.context().nvars()) * _words(b) ** 0.5 / 20)
    return a.gcd(b)


def factored(polynomial: fmpz_mpoly) -> tuple[fmpz, list[tuple[fmpz_mpoly, int]]]:
    """The content of a FLINT polynomial, and its irreducible factors with their powers."""
    spend(50 + 10 * len(polynomial) * _words(polynomial))
    try:
        return polynomial.factor()
    except OverflowError:  # python-flint 0.9 can't sort factors over Z with long coefficients
        content, factors = flint.fmpq_mpoly(polynomial).factor()
        ring = polynomial.context()
        whole = [(ring.from_dict({m: c.p for m, c in f.terms()}), power) for f, power in factors]
        return content.p, whole


def positive_terms(polynomial: fmpz_mpoly) -> fmpz_mpoly:
    return polynomial.context().from_dict({m: c for m, c in polynomial.terms() if c > 0})


def sparse_terms(polynomial: fmpz_mpoly) -> list[SparseTerm]:
    spend(len(polynomial) * (2 + polynomial.context().nvars() // 4))
    return [
        (coefficient, tuple((i, int(e)) for i, e in enumerate(monomial) if e))
        for monomial, coefficient in polynomial.terms()
    ]


def too_large(culprit: RationalFunction, cause: str = "") -> LimitError:
    """The error for a derivation that explodes. It names the parameters of highest degree."""
    weight: dict[str, int] = {}
    for generator, degree in culprit.degrees().items():
        for symbol in generator.free_symbols:
            if not symbol.is_Dummy and (symbol.is_positive or type(symbol) is sympy.Symbol):
                weight[symbol.name] = weight.get(symbol.name, 0) + degree
    names = sorted(weight, key=lambda name: (-weight[name], name))
    remedy = "Solve in numbers instead, with solve(digits=30)."
    if names:
        heaviest = ", ".join(names[: min(_MAX_LISTED, max(1, len(names) - 2))])
        heaviest += " and so on" * (len(names) - 2 > _MAX_LISTED)
        remedy = (
            f"Give numbers for some parameters with .subs({{...}}), in this order: {heaviest}. "
            "With numbers for all, solve(exact=False) and solve(digits=n) have no such limit."
        )
    cause = cause or f"a polynomial in it passed {MAX_TERMS:,} terms"
    return LimitError(f"The derivation grows too large: {cause}. {remedy}")


def field_operands(node: sympy.Expr) -> Sequence[sympy.Expr]:
    """The operands of a sum, a product or a whole power. Any other node has none."""
    if node.is_Add or node.is_Mul:
        return node.args
    return (node.base,) if node.is_Pow and node.exp.is_Integer else ()


def _ring(count: int) -> flint.fmpz_mpoly_ctx:
    return flint.fmpz_mpoly_ctx.get(("x", max(count, 1)), "lex")


def _signed(generators: _Generators, top: fmpz_mpoly, bottom: fmpz_mpoly) -> RationalFunction:
    if bottom.leading_coefficient() < 0:
        top, bottom = -top, -bottom
    return RationalFunction(generators, top, bottom)


def _from_terms(generators: _Generators, top: _Terms, bottom: _Terms) -> RationalFunction:
    ring = _ring(len(generators))
    return RationalFunction(generators, ring.from_dict(top), ring.from_dict(bottom))
