"""The exact stationary law of a birth-death chain whose rates are rational in the level."""

from collections import defaultdict
from typing import NoReturn

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.elimination import stationary_weights
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import length, tidy
from symq.chains.backend import Whole, no_closed_time
from symq.chains.combining import Combination
from symq.chains.level_dependent.birth_death_law import (
    HypergeometricLaw,
    HypergeometricMeasure,
    mass_of,
)
from symq.chains.level_dependent.stability import birth_and_death
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.numbers import Value, to_exact
from symq.laws.basics.values import tidied
from symq.numerics.evaluation.mode import EXACT
from symq.numerics.traversal import communicating_classes
from symq.rules.functions.large import eventual_sign
from symq.rules.structure import Structure
from symq.rules.tagged import TaggedPassage
from symq.solvers.level_dependent.birth_death import USE_NUMBERS, Hypergeometric, split_power
from symq.solvers.weights import LEVEL, Weights, at_level

__all__ = ["VaryingBackend", "check_terms", "solve", "tail_of", "whole_size"]

MAX_TERMS = 2000
"""Written out one by one in a formula."""


def solve(structure: Structure, valid: Boolean) -> "BirthDeathBackend | None":
    """None unless the repeating levels are a birth-death chain, entered at its lowest level."""
    rates = birth_and_death(structure)
    if rates is None or set(structure.blocks.entries) - {0}:
        return None
    check_terms(len(structure.states))
    birth, death = rates
    return BirthDeathBackend(structure, birth / at_level(death, LEVEL + 1), valid)


class VaryingBackend:
    """What exact solutions share where rates depend on the level."""

    cutoff = None

    def R(self) -> NoReturn:
        raise ModelError("There is no constant matrix, as the rates depend on the level.")

    G = R

    def R_power(self, k: Whole) -> NoReturn:
        self.R()

    def tagged_time(self, passage: TaggedPassage) -> NoReturn:
        raise no_closed_time()

    tagged_chance = tagged_time


class BirthDeathBackend(VaryingBackend):
    def __init__(self, structure: Structure, ratio: sympy.Expr, valid: Boolean) -> None:
        self._valid = valid
        self._levels = structure.blocks.levels.tolist()
        *self._masses, self._anchor = _boundary_masses(structure)
        self._series = Hypergeometric(structure.blocks.first_level, ratio)
        self._level = HypergeometricLaw(self._measure(None, None), valid, EXACT)

    def expect(self, weights: Weights) -> sympy.Expr:
        tail = tail_of(weights, 0)
        measure = self._level.measure
        top = weights.tail_level
        if any(at_level(tail, n).has(sympy.zoo, sympy.nan) for n in range(min(top, MAX_TERMS))):
            rest = self._anchor * self._series.term(top)
            measure = HypergeometricMeasure({}, rest, self._series.from_level(top))
            low = sum(mass * weight for _, mass, weight in self._low(weights, top))
        else:
            # Summing the formula over all levels keeps to the series that the total is made of.
            low = sum(m * (w - at_level(tail, n)) for n, m, w in self._low(weights, top))
        normalised, high = self._level.normalised, measure.total(tail)
        whole = normalised(low + high)
        if whole.is_infinite or whole.is_Piecewise:
            return whole
        return min(whole, normalised(low) + normalised(high), key=length)

    def combined(self, formula: Combination) -> sympy.Expr:
        return tidied(
            formula.expr.xreplace({x: self.expect(w) for x, w in formula.weights.items()})
        )

    def law(self, size: Weights | None, weights: Weights | None) -> "HypergeometricLaw":
        if size is None and weights is None:
            return self._level
        return HypergeometricLaw(self._measure(size, weights), self._valid, EXACT)

    def mass_at(self, level: Whole, weights: Weights) -> sympy.Expr:
        return self._level.normalised(mass_of(self._measure(None, weights), sympy.S(level)))

    def _low(self, weights: Weights | None, top: int) -> list[tuple[int, sympy.Expr, sympy.Expr]]:
        """The level, mass and weight of each state below a level."""
        check_terms(top - self._series.start)
        levels, masses, mass = list(self._levels), list(self._masses), self._anchor
        values: list[Value] = [1] * len(levels) if weights is None else list(weights.boundary)
        for level in range(self._series.start, top):
            levels.append(level)
            masses.append(mass)
            values.append(1 if weights is None else weights.at_level(level)[0])
            mass *= at_level(self._series.ratio, level)
        return list(zip(levels, masses, map(to_exact, values), strict=True))

    def _measure(self, size: Weights | None, weights: Weights | None) -> HypergeometricMeasure:
        top = max([self._series.start, *(w.tail_level for w in (size, weights) if w is not None)])
        weight = sympy.S.One if weights is None else tail_of(weights, 0)
        if weight != 0:
            top = max(top, eventual_sign(weight)[1])
        low = self._low(weights, top)
        values = [x[0] for x in low] if size is None else [x[2] for x in self._low(size, top)]
        head: dict[int, sympy.Expr] = defaultdict(int)
        for value, (_, mass, factor) in zip(values, low, strict=True):
            if mass * factor != 0:
                head[whole_size(value)] += mass * factor
        if weight == 0:
            return HypergeometricMeasure(dict(head), sympy.S.Zero, self._series)
        rational, base = split_power(sympy.factor_terms(weight))
        anchor = self._anchor * self._series.term(top) * at_level(weight, top)
        ratio = self._series.ratio * base * at_level(rational, LEVEL + 1) / rational
        form = LEVEL if size is None else tail_of(size, 0)
        if not form.has(LEVEL):
            head[whole_size(form)] += anchor * Hypergeometric(top, ratio).total()
            return HypergeometricMeasure(dict(head), sympy.S.Zero, self._series)
        if not (form - LEVEL).is_Integer:
            raise NoClosedForm(f"The size must rise by one with each level. {USE_NUMBERS}")
        shift = int(form - LEVEL)
        series = Hypergeometric(top + shift, at_level(ratio, LEVEL - shift))
        return HypergeometricMeasure(dict(head), anchor, series).extended()


def _boundary_masses(structure: Structure) -> list[sympy.Expr]:
    """Stationary weights of the boundary and the first repeating state, cut off above it."""
    blocks, size = structure.blocks, len(structure.states)
    entries = [*blocks.boundary, *((i, size, w) for i, _, w in blocks.entries.get(0, ()))]
    entries += [(size, j, w) for _, j, w in blocks.exits[0]]
    recurrent = communicating_classes(size + 1, (entry[:2] for entry in entries))[-1]
    jumps = ((i, j, RationalFunction.of(to_exact(x), structure.parameters)) for i, j, x in entries)
    weights = stationary_weights(recurrent, jumps, RationalFunction.of(1, structure.parameters))
    return [tidy(weights[i].to_sympy()) if i in weights else sympy.S.Zero for i in range(size + 1)]


def tail_of(weights: Weights, phase: int) -> sympy.Expr:
    if weights.tail is None:
        raise NoClosedForm(f"The function has no formula at high levels. {USE_NUMBERS}")
    return weights.tail[phase]


def whole_size(value: Value) -> int:
    value = sympy.S(value)
    if not (value.is_Integer and value >= 0):
        raise ModelError(f"A size must be an integer from 0 up, but it takes the value {value}.")
    return int(value)


def check_terms(count: int) -> None:
    if count > MAX_TERMS:
        raise LimitError(
            f"The formula would spell out {count:,} levels, and the limit is {MAX_TERMS:,}. "
            + USE_NUMBERS
        )
