"""The exact stationary law of a chain in which the level falls at a linear rate in some phases."""

import operator

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.chains.backend import Whole
from symq.chains.combining import Combination
from symq.chains.level_dependent.birth_death import VaryingBackend, check_terms, tail_of, whole_size
from symq.chains.level_dependent.kummer_law import (
    KummerLaw,
    coefficient_of,
    shortest,
    value_at_point,
)
from symq.chains.undecided import Undecided
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import TransformVariable, z
from symq.numerics.evaluation.mode import EXACT, Mode, Result
from symq.rules.structure import Structure
from symq.solvers.level_dependent.birth_death import USE_NUMBERS, split_power
from symq.solvers.level_dependent.differential_kernel import DifferentialKernel, SeriesMeasure
from symq.solvers.level_dependent.kummer_series import derivative, expansion, in_moments, rest_of
from symq.solvers.level_dependent.linear_phases import out_of_reach
from symq.solvers.weights import LEVEL, Weights, at_level

__all__ = ["KummerBackend", "solve"]

MAX_LEVELS = 40
"""Above the boundary, at which a function of the state has values of its own."""
_USERS_Z = TransformVariable("z'")
"""Stands for ``sq.z`` in a function of the state, while z counts the levels."""


def solve(structure: Structure, valid: Boolean, mode: Mode = EXACT) -> "KummerBackend":
    if isinstance(valid, Undecided):
        raise out_of_reach("stability is undecided")
    check_terms(len(structure.states))
    first = structure.blocks.first_level
    positive = [at_level(weight, first) for weight in structure.positive]
    positive += [x for w in structure.positive if (x := w.diff(LEVEL)) and not x.has(LEVEL)]
    positive += [x.gts - x.lts for x in sympy.And.make_args(valid) if hasattr(x, "gts")]
    margins = [RationalFunction.of(x) for x in positive if x.free_symbols and not x.has(sympy.zoo)]
    if (region := Region.where_positive(structure.parameters, margins)) is None:
        raise out_of_reach("no stable values of the parameters were found")
    field = Field(region, structure.parameters)
    return field.derive(lambda work: KummerBackend(structure, valid, work, mode))


class KummerBackend(VaryingBackend):
    """A stationary measure in Kummer functions, and its total."""

    def __init__(self, structure: Structure, valid: Boolean, field: Field, mode: Mode) -> None:
        self.structure, self.valid, self.field, self.mode = structure, valid, field, mode
        self.measure: SeriesMeasure = DifferentialKernel(structure.blocks, field).solve()
        self._whole = self._generating(None, None, field)

    def expect(self, weights: Weights) -> Result:
        return self.mode.present(self.combined(Combination(operator.pos, [weights])))

    def combined(self, formula: Combination) -> sympy.Expr:
        def value(work: Field, staged: bool) -> RationalFunction:
            parts = work.of(formula.expr).as_fraction()
            total = value_at_point(self._whole, sympy.S.One, work, staged)
            for name, weight in formula.weights.items():
                mean = self.weighted_sum(weight, work, staged) / total
                parts = parts[0].substitute(name, mean), parts[1].substitute(name, mean)
            if work.region.is_zero(parts[1]):
                raise ModelError("This measure is a mean over events that never happen.")
            return parts[0] / parts[1]

        return shortest(value, self.field).xreplace({_USERS_Z: z})

    def law(self, size: Weights | None, weights: Weights | None) -> KummerLaw:
        function = self._generating(size, weights, self.field.fresh())
        return KummerLaw(function.trimmed(), self.field, self.valid, self.mode)

    def mass_at(self, level: Whole, weights: Weights) -> Result:
        function = self._generating(None, weights, self.field.fresh())
        return self.mode.present(coefficient_of(function, self._whole, sympy.S(level), self.field))

    def _low(
        self, top: int, work: Field, *functions: Weights | None
    ) -> list[tuple[sympy.Expr, ...]]:
        """The mass of each state below a level, and the functions' values (None: the level)."""
        blocks, first = self.structure.blocks, self.structure.blocks.first_level
        if top - first > MAX_LEVELS:
            raise LimitError(
                f"The formula would spell out {top - first:,} levels, and the limit is "
                f"{MAX_LEVELS}. For a tail, use sf of the level's law. {USE_NUMBERS}"
            )
        rows = [
            (mass, *(int(blocks.levels[i]) if f is None else f.boundary[i] for f in functions))
            for i, mass in self.measure.boundary.items()
        ]
        for j, tail in self.measure.tails.items() if top > first else ():
            masses = expansion(tail, sympy.S.Zero, top - first, work, True).series
            for n, mass in enumerate(masses, first):
                rows.append((mass, *(n if f is None else f.at_level(n)[j] for f in functions)))
        return [(mass, *map(to_exact, values)) for mass, *values in rows if mass]

    def _high(self, phase: int, top: int, weight: sympy.Expr, work: Field) -> RationalFunction:
        """The sum of mass times weight(n) z^n in a phase, from a level on."""
        if not weight.is_polynomial(LEVEL):
            raise NoClosedForm(f"The sum over all levels needs a polynomial weight. {USE_NUMBERS}")
        rest = rest_of(
            self.measure.tails[phase], top - self.structure.blocks.first_level, work, True
        )
        moment, total = rest * work.of(z) ** top, work.of(0)
        for power, factor in enumerate(work.of(weight).coefficients(LEVEL)):
            moment = work.watch(work.of(z) * derivative(moment)) if power else moment
            total += factor * moment
        return total

    def weighted_sum(self, weights: Weights, work: Field, staged: bool) -> RationalFunction:
        """The sum of mass times weight, not yet divided by the total."""
        top = weights.tail_level
        low = self._low(top, work, weights)
        terms = [mass * work.of(weight.xreplace({z: _USERS_Z})) for mass, weight in low]
        for phase, tail in self.measure.tails.items():
            weight = tail_of(weights, phase).xreplace({z: _USERS_Z})
            plain = weight.is_polynomial(LEVEL)
            for term in [weight] if plain else sympy.Add.make_args(sympy.expand_mul(weight)):
                polynomial, base = split_power(term)
                entire = not any(tail.as_fraction()[1].coefficients(z)[:-1])
                if base.is_number and abs(base) > 1 and not entire:
                    raise NoClosedForm(
                        f"The sum of this growing function may diverge. {USE_NUMBERS}"
                    )
                high = self._high(phase, top, polynomial, work)
                terms.append(value_at_point(high, base, work, staged))
        total = sum(terms, work.of(0))
        return in_moments(total) if staged else total

    def _generating(
        self, size: Weights | None, weights: Weights | None, work: Field
    ) -> RationalFunction:
        """The sum of mass times weight times z^size."""
        given = [x for x in (size, weights) if x is not None]
        top = max([self.structure.blocks.first_level, *(x.tail_level for x in given)])
        total, variable = work.of(0), work.of(z)
        for mass, value, weight in self._low(top, work, size, weights):
            if weights is None or weight:
                factor = work.of(1 if weights is None else weight)
                total += mass * factor * variable ** whole_size(value)
        for phase in self.measure.tails:
            weight = sympy.S.One if weights is None else tail_of(weights, phase)
            if not (high := self._high(phase, top, weight, work)):
                continue
            form = LEVEL if size is None else tail_of(size, phase)
            if not form.has(LEVEL):
                mass = value_at_point(high, sympy.S.One, work, False)
                total += mass * variable ** whole_size(form)
            elif (form - LEVEL).is_Integer:
                whole_size(form - LEVEL + top)
                total += high * variable ** int(form - LEVEL)
            else:
                raise NoClosedForm(f"The size must rise by one with each level. {USE_NUMBERS}")
        return work.watch(total)
