"""The short, factored form in which a paper would print a rational function."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy
from flint import fmpz_mpoly

from symq.algebra.rational.functions import RationalFunction, factored, positive_terms, sparse_terms
from symq.algebra.rational.region import Region
from symq.errors import LimitError
from symq.inputs.numbers import Symbolic
from symq.inputs.symbols import UNKNOWN, ProbabilitySymbol, TransformVariable, z
from symq.numerics.evaluation.folding import is_name

__all__ = ["length", "quick_length", "rough_length", "shaped", "short_form", "tidy"]

_MAX_SEARCHED_TERMS = 200  # longer polynomials are left expanded
_MAX_FACTORED_TERMS = 5_000
_MAX_NESTING = 3
_RECIPROCALS_FROM = 8  # terms
# Lengths, in symbols. They are set so that a(b + c) and a(1 - z) beat their expansions.
_BRACKETS, _TERM, _UNIT, _EXPONENT = 0.2, 0.15, 0.4, 0.7


class _Product(NamedTuple):
    cost: float
    content: int
    factors: list[tuple["_Sum", int]]


class _Sum(NamedTuple):
    cost: float
    polynomial: fmpz_mpoly
    summands: list[_Product]  # empty: the polynomial stands expanded


def tidy(expr: Symbolic, region: Region | None = None) -> Symbolic:
    """An expression in factored form, unless it is shorter as it stands.

    Each factor is written so that it is positive in the region (by default: for positive
    symbols, and for probabilities and z between 0 and 1).
    """
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(lambda entry: tidy(entry, region))
    if expr.is_Atom or expr.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
        return expr
    try:
        function = RationalFunction.of(expr)
    except (LimitError, ZeroDivisionError):
        return expr
    if rough_length(function) > 4 * length(expr):
        return expr
    form = shaped(function, region)
    return form if length(form) <= 1.25 * length(expr) else expr


def shaped(function: RationalFunction, region: Region | None = None) -> sympy.Expr:
    """A rational function in factors, each of them nested or collected where that is shorter."""
    if function.is_constant or function.size > _MAX_FACTORED_TERMS:
        return function.to_sympy()
    if function.size > _RECIPROCALS_FROM:
        flipped = _in_reciprocals(function)
        if rough_length(flipped) < 0.6 * rough_length(function):
            function = flipped
    constant, factors = function.factor()
    long_factors = [factor.numerator for factor, _ in factors if len(factor.numerator) > 1]
    shaper = _Shaper(function, region or Region(), long_factors)
    sums = [(shaper.sum(factor.numerator), power) for factor, power in factors]
    return shaper.build_product(constant, sums)


def short_form(function: RationalFunction, region: Region) -> sympy.Expr:
    """The factored form, or a sum of fractions if that is shorter."""
    forms = [shaped(function, region)]
    if len(fractions := _fractions(function)) > 1:
        forms.append(sympy.Add(*(shaped(fraction, region) for fraction in fractions)))
    return min(forms, key=length)


def _fractions(function: RationalFunction) -> list[RationalFunction]:
    """Summands in lowest terms, one for each denominator, if the denominator is a mere product."""
    if len(function.denominator) > 1 or not 1 < len(function.numerator) <= _MAX_SEARCHED_TERMS:
        return [function]
    ring, bottom = function.numerator.context(), function.as_fraction()[1]
    groups: dict[tuple[int, ...], RationalFunction] = {}
    for monomial, coefficient in function.numerator.terms():
        term = function.polynomial(ring.term(coefficient, monomial)) / bottom
        key = term.denominator.monomial(0)
        groups[key] = groups[key] + term if key in groups else term
    return list(groups.values())


def length(expr: sympy.Basic) -> float:
    """About how many characters' worth an expression takes in print."""
    if expr.is_Rational:
        return _digits(expr.p) + _digits(expr.q)
    if expr.is_Add:
        return sum(length(term) + _TERM + _UNIT * (term in (1, -1)) for term in expr.args)
    if expr.is_Mul:
        return sum(length(factor) + _BRACKETS * factor.is_Add for factor in expr.args)
    if expr.is_Pow:
        return length(expr.base) + _BRACKETS * expr.base.is_Add + min(length(expr.exp), 3)
    if expr.is_Atom or is_name(expr):
        return 1
    return 1 + sum(length(argument) for argument in expr.args)


def rough_length(function: RationalFunction) -> float:
    """The length of the factored form before any search for nesting: cheap, and an upper bound."""
    if not function or function.size > _MAX_FACTORED_TERMS:
        return _expanded_cost(function.numerator) + _expanded_cost(function.denominator)
    return _factored_cost(function.numerator) + _factored_cost(function.denominator)


def quick_length(function: RationalFunction) -> float:
    """An estimate of the length of `short_form`."""
    whole = rough_length(function)
    if len(function.denominator) > 1 or function.denominator.is_constant():
        return whole
    below = function.denominator.monomial(0)
    gaps = (a - b for term in function.numerator.monoms() for a, b in zip(term, below, strict=True))
    return min(whole, sum(1 + _EXPONENT * (abs(gap) > 1) for gap in gaps if gap))


class _Shaper:
    """Searches for short forms of polynomials in the generators of ``sample``.

    ``hints`` are factors that the formula shows elsewhere, and so are worth collecting by.
    """

    def __init__(self, sample: RationalFunction, region: Region, hints: list[fmpz_mpoly]) -> None:
        self._sample = sample
        self._region = region
        self._hints = [hint for hint in hints if len(hint) <= 6]
        variables = sample.numerator.context().gens()
        self._variables = list(zip(sample.generators, variables, strict=False))
        self._found: dict[tuple[str, int], _Sum] = {}

    def sum(self, polynomial: fmpz_mpoly, depth: int = 0) -> _Sum:
        """The best form of an irreducible polynomial."""
        best = _Sum(_expanded_cost(polynomial), polynomial, [])
        if depth == _MAX_NESTING or not 2 < len(polynomial) <= _MAX_SEARCHED_TERMS:
            return best
        key = str(polynomial), depth
        if key not in self._found:
            splits = sorted(
                (weight * sum(map(_factored_cost, pieces)), order, weight, pieces)
                for order, (weight, pieces) in enumerate(self._splits(polynomial))
            )
            least = best.cost - 0.01
            for _, _, weight, pieces in splits[: 3 if len(polynomial) <= 10 else 1]:
                summands = [self._product(piece, depth + 1) for piece in pieces]
                cost = sum(summand.cost for summand in summands)
                if weight * cost < least:
                    best, least = _Sum(cost, polynomial, summands), weight * cost
            self._found[key] = best
        return self._found[key]

    def build_product(self, content: sympy.Expr, factors: Sequence[tuple[_Sum, int]]) -> sympy.Expr:
        signs = [self._sign(factor.polynomial) for factor, _ in factors]
        for sign, (_, power) in zip(signs, factors, strict=True):
            content *= -1 if sign < 0 and power % 2 else 1
        undecided = [i for i, (_, power) in enumerate(factors) if not signs[i] and power % 2]
        if content < 0 and undecided:
            signs[undecided[0]], content = -1, -content
        powers = [
            self._build_sum(factor, sign or 1) ** power
            for sign, (factor, power) in zip(signs, factors, strict=True)
        ]
        return sympy.Mul(content, *powers)

    def _sign(self, polynomial: fmpz_mpoly) -> int:
        return 1 if len(polynomial) == 1 else self._region.sign(self._sample.polynomial(polynomial))

    def _build_sum(self, form: _Sum, sign: int) -> sympy.Expr:
        if not form.summands:
            return self._sample.polynomial(sign * form.polynomial).to_sympy()
        return sympy.Add(*(self.build_product(sign * p.content, p.factors) for p in form.summands))

    def _product(self, polynomial: fmpz_mpoly, depth: int) -> _Product:
        content, factors = factored(polynomial)
        sums = [(self.sum(factor, depth), int(power)) for factor, power in factors]
        cost = _product_cost(content, [(s.polynomial, power, s.cost) for s, power in sums])
        return _Product(cost, int(content), sums)

    def _splits(self, polynomial: fmpz_mpoly) -> list[tuple[float, list[fmpz_mpoly]]]:
        """Ways to write a polynomial as a sum, each with the weight of its length."""
        splits = []
        # A polynomial in one or two symbols reads best term by term.
        one_sign = len({coefficient > 0 for coefficient in polynomial.coeffs()}) == 1
        few = sum(map(bool, polynomial.degrees())) <= 2
        plain = few and polynomial.total_degree() > (1 if one_sign else 3)
        pairs = zip(self._variables, polynomial.degrees(), strict=False)
        present = [(*variable, degree) for variable, degree in pairs if degree]
        is_function = any(_is_main_variable(generator) for generator, _, _ in present)
        for generator, variable, degree in present:
            is_main = _is_main_variable(generator)
            if plain and not is_main:
                continue
            bases = [variable]
            is_chance = isinstance(generator, ProbabilitySymbol)
            if generator == z or is_chance or (is_name(generator) and generator.is_root):
                bases.append(variable - 1)
            if is_chance and degree == 1 and not is_function:
                slope, never = divmod(polynomial, variable)
                always = never + slope
                gains = positive_terms(always) * variable + positive_terms(never) * (1 - variable)
                if gains.is_zero() or gains == polynomial:
                    splits.append((0.7, [always * variable, never * (1 - variable)]))
                else:
                    splits.append((0.8, [gains, polynomial - gains]))
            for base in bases:
                quotient, remainder = divmod(polynomial, base)
                weight = (0.55 if degree > 1 else 0.78) if is_main else 1.0
                splits.append((weight, _in_powers(polynomial, base)))
                if 1 < degree <= 3:
                    splits.append((1.0, [remainder, quotient * base]))
        for hint in () if plain else self._hints:
            quotient, remainder = divmod(polynomial, hint)
            if len(remainder) < len(polynomial):
                splits.append((1.0, [remainder, quotient * hint]))
        gains = positive_terms(polynomial)
        if not plain:
            splits.append((0.9, [gains, polynomial - gains]))  # as in capacity less load
        splits = [(weight, [p for p in pieces if not p.is_zero()]) for weight, pieces in splits]
        return [(weight, pieces) for weight, pieces in splits if len(pieces) > 1]


def _is_main_variable(generator: sympy.Expr) -> bool:
    """Readers expect a transform, or the equation for a root, in powers of its variable."""
    return isinstance(generator, TransformVariable) or generator == UNKNOWN


def _in_reciprocals(function: RationalFunction) -> RationalFunction:
    """The function in 1/x for each rate x that most terms hold, as in mean times for rates."""
    rates = function.generators
    flipped = list(rates)
    monomials = [*function.numerator.monoms(), *function.denominator.monoms()]
    for position, rate in enumerate(rates):
        powers = [monomial[position] for monomial in monomials]
        if type(rate) is sympy.Symbol and 2 * sum(powers) > len(powers) * max(powers) > 0:
            function = function.substitute(rate, 1 / RationalFunction.of(rate, rates))
            flipped[position] = 1 / rate
    return function.renamed(flipped)


def _in_powers(polynomial: fmpz_mpoly, base: fmpz_mpoly) -> list[fmpz_mpoly]:
    pieces: list[fmpz_mpoly] = []
    while not polynomial.is_zero():
        polynomial, remainder = divmod(polynomial, base)
        pieces.append(remainder * base ** len(pieces))
    return pieces


def _digits(number: int) -> float:
    return 0 if abs(number) == 1 else 0.4 + 0.1 * max(2, abs(number).bit_length())


def _expanded_cost(polynomial: fmpz_mpoly) -> float:
    return sum(
        _TERM
        + _digits(c)
        + (sum(1 + _EXPONENT * (e > 1) for _, e in monomial) or _UNIT * (abs(c) == 1))
        for c, monomial in sparse_terms(polynomial)
    )


def _factored_cost(polynomial: fmpz_mpoly) -> float:
    if len(polynomial) <= 1:
        return _expanded_cost(polynomial)
    content, factors = factored(polynomial)
    return _product_cost(content, [(p, power, _expanded_cost(p)) for p, power in factors])


def _product_cost(content: int, factors: Sequence[tuple[fmpz_mpoly, int, float]]) -> float:
    if len(factors) == 1 and factors[0][1] == 1 and abs(content) == 1:
        return factors[0][2]
    lengths = (
        (cost + _BRACKETS if len(polynomial) > 1 else 1) + _EXPONENT * (power > 1)
        for polynomial, power, cost in factors
    )
    return _TERM + _digits(content) + (sum(lengths) or _UNIT)
