"""Sums of a function of the state over an exact measure with infinitely many states.

A phase's masses have a rational generating function P(z). Their sum with the weight n^k xⁿ is
(z d/dz)^k P(z) at z = x.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Factor, Quotient, grouped
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import TransformVariable
from symq.solvers.blocks import Blocks
from symq.solvers.exact.kernel import Measure
from symq.solvers.weights import LEVEL, Weights, at_level

__all__ = ["generating_function", "weighted_sum"]

MAX_LISTED_STATES = 100_000

_Piece = tuple[sympy.Expr, RationalFunction | Quotient, sympy.Expr]
"""A size; one state's mass, or the series in the level of a phase's tail; and a weight."""


def weighted_sum(
    measure: Measure, blocks: Blocks, weights: Weights, field: Field
) -> RationalFunction:
    """The sum of mass times weight. A weight may be a polynomial times a power in the level."""
    by_weight = defaultdict(list)
    tails = defaultdict(list)
    for _, piece, weight in _pieces(measure, blocks, None, weights, field):
        if isinstance(piece, Quotient):
            for ratio, term in _weighted(piece, weight, field):
                tails[ratio].append(term)
        else:
            by_weight[weight].append(piece)
    terms = [field.of(weight) * field.keep(field.sum(x)) for weight, x in by_weight.items()]
    for ratio, group in tails.items():
        for term in grouped(group, field):
            _check_convergence(term, ratio, field)
            terms.append(term.value(field.of(ratio), field))
    return field.sum(terms)


def generating_function(
    measure: Measure, blocks: Blocks, size: Weights | None, weights: Weights | None, field: Field
) -> list[Quotient]:
    """Terms that add up to the sum of mass times weight times z^size. No size means the level."""
    masses = defaultdict(list)
    terms = []
    for exponent, piece, weight in _pieces(measure, blocks, size, weights, field):
        slope, offset = _linear(exponent)
        if not isinstance(piece, Quotient):
            masses[offset].append(piece * field.of(weight))
            continue
        for ratio, term in _weighted(piece, weight, field):
            _check_convergence(term, ratio, field)
            if slope == 0:
                masses[offset].append(term.value(field.of(ratio), field))
                continue
            if (ratio, slope) != (1, 1):
                term = _stretched(term, field.of(ratio), slope)
            terms.append(replace(term, shift=term.shift + offset))
    if masses:
        powers = range(min(masses), max(masses) + 1)
        head = [field.keep(field.sum(masses.get(power, ()))) for power in powers]
        terms.insert(0, Quotient(head, {}, powers.start))
    return grouped(terms, field)


def _pieces(
    measure: Measure, blocks: Blocks, size: Weights | None, weights: Weights | None, field: Field
) -> Iterator[_Piece]:
    """The states and tails of nonzero weight."""
    for state, mass in measure.boundary.items():
        weight = _exact(weights.boundary[state] if weights else 1)
        if weight != 0:
            yield _exact(size.boundary[state] if size else int(blocks.levels[state])), mass, weight
    given = [function for function in (size, weights) if function is not None]
    if measure.tails and any(function.tail is None for function in given):
        raise _not_summable("it does something with the level that can't be followed to infinity")
    first = blocks.first_level
    levels = range(first, max([first, *(function.tail_level for function in given)]))
    if len(levels) * blocks.phase_count > MAX_LISTED_STATES:
        raise LimitError(
            f"The function changes at level {levels.stop:,}, with over {MAX_LISTED_STATES:,} "
            "states below. Use the level's law, as in .level.sf(k) at a symbol k, and give that "
            "its value with sq.evaluate."
        )
    sizes = [size.at_level(n) if size else [n] * blocks.phase_count for n in levels]
    values = [weights.at_level(n) if weights else [1] * blocks.phase_count for n in levels]
    for phase, tail in measure.tails.items():
        head, rest = tail.split(max(0, len(levels) - tail.shift), field)
        for k, mass in enumerate(head, tail.shift):
            if mass and (weight := _exact(values[k][phase])) != 0:
                yield _exact(sizes[k][phase]), mass, weight
        weight = _exact(weights.tail[phase] if weights and weights.tail else 1)
        if rest.numerator and weight != 0:
            exponent = _exact(size.tail[phase]) if size and size.tail else LEVEL
            yield exponent, replace(rest, shift=rest.shift + first), weight


def _exact(value: Value) -> sympy.Expr:
    return to_exact(value, "The function's value")


def _linear(size: sympy.Expr) -> tuple[int, int]:
    offset, slope = at_level(size, 0), size.diff(LEVEL)
    if slope.has(LEVEL) or slope.is_negative:
        raise _not_summable("it is not a rising linear function of the level")
    if not (offset.is_Integer and slope.is_Integer):
        raise ModelError(f"A size must be a whole number, not {size}. Use expect() for its mean.")
    return int(slope), int(offset)


def _weighted(
    tail: Quotient, weight: sympy.Expr, field: Field
) -> Iterator[tuple[sympy.Expr, Quotient]]:
    """Pairs of a ratio and a series: the weighted series is the sum of those at ratio times z."""
    powers = [tail]
    for term in _terms(weight):
        coefficient, rest = term.as_independent(LEVEL, as_Add=False)
        degree, ratio = 0, sympy.S.One
        for base, exponent in (x.as_base_exp() for x in sympy.Mul.make_args(rest) if x != 1):
            if base == LEVEL and exponent.is_Integer and exponent > 0:
                degree += int(exponent)
            elif base.has(LEVEL) or (slope := exponent.diff(LEVEL)).has(LEVEL):
                raise _not_summable("it is no polynomial times a power in the level")
            else:
                coefficient *= base ** at_level(exponent, 0)
                ratio *= base**slope
        while len(powers) <= degree:
            powers.append(powers[-1].times_exponent(field))
        yield ratio, powers[degree].scaled(field.of(coefficient))


def _terms(weight: sympy.Expr) -> list[sympy.Expr]:
    """The weight multiplied out, but for powers xⁿ, which SymPy would mix into denominators."""
    if not weight.has(LEVEL):
        return [weight]
    powers = {x: sympy.Dummy() for x in weight.atoms(sympy.Pow, sympy.exp) if x.exp.has(LEVEL)}
    shown = {name: power for power, name in powers.items()}
    return [x.xreplace(shown) for x in sympy.Add.make_args(sympy.expand(weight.xreplace(powers)))]


def _stretched(term: Quotient, ratio: RationalFunction, slope: int) -> Quotient:
    """The series at ratio times z^slope."""

    def spread(polynomial: Polynomial, shift: int = 0) -> list[RationalFunction]:
        spaced = [ratio * 0] * ((len(polynomial) - 1) * slope + 1)
        spaced[::slope] = [c * ratio ** (shift + power) for power, c in enumerate(polynomial)]
        return spaced

    factors = {Factor(spread(f.coefficients)): power for f, power in term.factors.items()}
    return Quotient(spread(term.numerator, term.shift), factors, term.shift * slope)


def _check_convergence(term: Quotient, ratio: sympy.Expr, field: Field) -> None:
    """A transform variable is understood to lie where its series converges; no other ratio is."""
    if ratio == 1 or ratio.has(TransformVariable):
        return
    for point in field.region.points:
        for factor in term.factors:
            scaled = [c * field.of(ratio) ** power for power, c in enumerate(factor.coefficients)]
            if point.roots_in_disc(scaled) != 0:
                raise NoClosedForm(
                    f"The function grows like ({ratio})**n, and its mean is infinite for some or "
                    "all values of the parameters. For a generating function, use sq.z**n."
                )


def _not_summable(reason: str) -> NoClosedForm:
    return NoClosedForm(
        f"There is no closed form for the sum of this function over all levels: {reason}. "
        "Give the chain numbers with .subs({...}), and call solve(exact=False) or solve(digits=n). "
        "A symbol that only the function holds needs a number too."
    )
