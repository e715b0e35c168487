"""The arithmetic of a derivation: rational functions, with names for whatever grows large."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import sympy

from symq.algebra.forms.labels import Labels
from symq.algebra.forms.naming import deserves_name, named
from symq.algebra.forms.presentation import merge_parts, presented
from symq.algebra.forms.shortening import shrunk
from symq.algebra.nodes.names import Definition, NamedRoot
from symq.algebra.rational.functions import RationalFunction, too_large
from symq.algebra.rational.region import Region
from symq.errors import LimitError
from symq.inputs.symbols import UNKNOWN
from symq.runtime.effort import Budget
from symq.runtime.working import current_turn

__all__ = ["MAX_STEPS", "Field", "Swollen"]

Returned = TypeVar("Returned")

MAX_STEPS = 30_000_000
"""The limit on the work of one derivation, in the steps of `runtime.effort`."""
_MAX_FLAT_TERMS = 1_200
_SHRINK_FROM = 24
_MAX_PARTS = 20_000
_MAX_SUMMANDS = 16
_MAX_SHARED_GENERATORS = 16  # values over the same generators need no aligning


class Swollen(ArithmeticError):
    """Expression swell: a flat derivation has grown too large, and must be redone in stages."""


class Field:
    """The arithmetic of one derivation, with its own limit on work.

    A *flat* field keeps every value as a rational function of the parameters and roots, so that
    all that can cancel does. A *staged* one names every value that is more than a few symbols
    long, as papers do with "where K = ...". Its formulas grow with the number of steps only.
    """

    def __init__(
        self, region: Region, parameters: tuple[sympy.Symbol, ...] = (), staged: bool = False
    ) -> None:
        self.region = region
        self.parameters = parameters
        self.staged = staged
        self.labels = Labels(symbol.name for symbol in parameters)
        self._budget, self._turn = Budget(MAX_STEPS), current_turn()
        self._parts = 0

    def fresh(self, staged: bool = False) -> "Field":
        """A field with the same names and a full budget. That of a staged field is staged too."""
        field = Field(self.region, self.parameters, staged or self.staged)
        field.labels = self.labels
        return field

    def derive(
        self, derivation: Callable[["Field"], Returned], within: "Field | None" = None
    ) -> Returned:
        """Run a derivation flat, and if that swells, again in stages.

        It has a full budget, or what is left of it ``within`` another field.
        """
        flat = self.fresh()
        flat._budget = (within or flat)._current_budget()
        with flat._budget.in_force():  # for the derivations within it
            try:
                return derivation(flat)
            except (Swollen, LimitError) as error:
                if isinstance(error, LimitError) and (flat.staged or flat._budget.is_used_up):
                    raise
                return derivation(self.fresh(staged=True))

    def of(self, expr: sympy.Expr | int) -> RationalFunction:
        shared = not self.staged and len(self.parameters) <= _MAX_SHARED_GENERATORS
        return RationalFunction.of(expr, self.parameters if shared else ())

    def watch(self, value: RationalFunction) -> RationalFunction:
        """The value itself, unless the derivation has used up its budget."""
        if self._current_budget().is_used_up:
            raise self._too_large(value, f"it is not done after {MAX_STEPS:,} steps")
        return value

    def keep(self, value: RationalFunction) -> RationalFunction:
        """An equal value that is cheap to use again: reduced if flat, and if staged named."""
        self.watch(value)
        if not self.staged:
            value = shrunk(value) if value.size > _SHRINK_FROM else value
            if value.size > _MAX_FLAT_TERMS:
                raise Swollen
            return value
        value = value.trimmed()
        return self.named(value) if deserves_name(value, "step") else value

    def named(self, value: RationalFunction) -> RationalFunction:
        """The value as plus or minus a name, in a flat field too."""
        if self.region.is_zero(value):
            return self.of(0)
        self._parts += 1
        if self._parts > _MAX_PARTS:
            raise self._too_large(value, f"it needs over {_MAX_PARTS:,} named parts")
        return self.of(named(value, self.region))

    def sum(self, terms: Iterable[RationalFunction]) -> RationalFunction:
        """The sum, before `keep`. It is 0 even where only an identity of the names makes it so."""
        total, count = self.of(0), 0
        for term in terms:
            if self.staged and term and len(term.denominator) > 1 and total:
                term = self.keep(term)
            if self.staged and term and (count == _MAX_SUMMANDS or len(total.denominator) > 1):
                total, count = self.keep(total), 0
            total, count = self.watch(total + term), count + bool(term)
            if not self.staged and total.size > _MAX_FLAT_TERMS:
                total = self.keep(total)
        return self.of(0) if self.region.is_zero(total) else total

    def dot(self, pairs: Iterable[tuple[RationalFunction, RationalFunction]]) -> RationalFunction:
        """The sum of the products, after `keep`."""
        return self.keep(self.sum(a * b for a, b in pairs))

    def root(self, stem: str, polynomial: RationalFunction, index: int) -> RationalFunction:
        """A polynomial's root of this rank in modulus, named after the stem on first use."""
        leading = polynomial.coefficients(UNKNOWN)[-1]
        monic = (polynomial / leading).as_fraction()[0].trimmed(sympy.default_sort_key)
        sign = 1 if monic.numerator.leading_coefficient() > 0 else -1
        anonymous = Definition("", sign * monic, index, False, self.region)
        return self.of(self.labels.name(stem, anonymous))

    def alias(self, stem: str, value: RationalFunction) -> sympy.Expr:
        """A name, such as rho, for a value that holds none. Results always show it as that name."""
        return self.labels.name(stem, Definition("", value, None, False, self.region))

    def has_roots(self, value: RationalFunction) -> bool:
        return any(isinstance(generator, NamedRoot) for generator in value.degrees())

    def plan(self, values: Sequence[RationalFunction]) -> None:
        """Announce the pieces of one formula, so that the parts they share keep their names."""
        merge_parts(values, self.region, self.labels, within=False)

    def export(self, value: RationalFunction) -> sympy.Expr:
        """A value as users get it: short, factored, and with its parts numbered."""
        return presented(value, self.region, self.labels)

    def _current_budget(self) -> Budget:
        """The budget is renewed in each public call, since results keep their field."""
        if self._turn is not current_turn():
            self._budget, self._turn = Budget(MAX_STEPS), current_turn()
        return self._budget

    def _too_large(self, value: RationalFunction, cause: str) -> Exception:
        every = RationalFunction.of(sympy.Add(*self.parameters))
        return too_large(value if value.size > 100 else every, cause)
