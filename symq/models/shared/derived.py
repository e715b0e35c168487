"""What models share whose solution is a derivation in `algebra.derivation.placeholders`."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.placeholders import Placeholders, Style, generic_statistic
from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.walks import abstract_laws, holds_rounded_law
from symq.errors import ModelError, NoClosedForm, UnstableError
from symq.inputs.numbers import Value
from symq.inputs.symbols import z
from symq.laws.basics.values import Raw, present
from symq.laws.calls.coercion import as_law
from symq.laws.dispatch import Distribution, Known
from symq.laws.interface import Statistic
from symq.laws.lazy import Lazy
from symq.laws.parametric.scipy_laws import is_scipy
from symq.laws.public import Law, distribution_of, law_of
from symq.laws.transforms.transform_law import LstLaw, PgfLaw, TransformLaw
from symq.models.shared.base import Model, ModelOrigin
from symq.models.shared.measures import Measures
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import EXACT, Mode, Result
from symq.runtime.working import cached_property

__all__ = ["DerivedMeasures", "DerivedModel", "staged_statistics"]


_SPARE_MOMENTS = 8  # a series of quotients reads terms past the last that it gives
_OWN_MOMENTS = 12  # so many of an abstract law's are kept clear of by new names


class DerivedModel(Model):
    """A model that is stable when a load is below a bound."""

    @abstractmethod
    def _measures(self, mode: Mode) -> Measures:
        """The model's solution, once it is known to be stable."""

    @abstractmethod
    def _load(self) -> tuple[sympy.Expr, sympy.Expr, str]:
        """The load, its bound, and the condition in words."""

    @cached_property
    def stability(self) -> Boolean:
        """The SymPy condition under which there is a stationary law; true or false for numbers."""
        load, bound, _ = self._load()
        if load is sympy.oo or load == 0:
            return sympy.S(load == 0)
        condition = sympy.Lt(load, bound, evaluate=False)
        if condition.free_symbols:
            return load < bound
        return condition if abstract_laws(condition) else sympy.S(evaluate(condition))

    def _solve(self, mode: Mode) -> Any:
        if self._abstract and not mode.exact:
            raise ModelError(
                "Numerical results need concrete laws, but "
                f"{', '.join(sorted(law.label for law in self._abstract))} is abstract. Give the "
                "model a concrete law, or use sq.specialize on a result of solve()."
            )
        if self.stability is sympy.false:
            *sides, words = self._load()
            left, right = (f"{float(evaluate(x)):.15g}" if x.is_number else x for x in sides)
            raise UnstableError(
                f"The queue has no stationary law. That needs {words}, but the left side is "
                f"{left} and the right side is {right}. Lower the load."
            )
        return self._measures(mode)

    def _laws(self) -> Iterator[Law]:
        for value in self._arguments.values():
            entries = value if isinstance(value, list) else [value]
            yield from (as_law(x, "A law") for x in entries if isinstance(x, Law) or is_scipy(x))

    def _has_moments(self, order: int) -> bool:
        """Whether each law's moment of this order is finite, and known to any precision."""
        try:
            moments = [
                sympy.S(distribution_of(law).in_mode(EXACT).raw_moment(order))
                for law in self._laws()
            ]
        except NoClosedForm:
            return False
        return not any(x.is_infinite or x.has(sympy.Float) or holds_rounded_law(x) for x in moments)


class DerivedMeasures(Measures):
    """Measures whose transforms are built only when more than a moment is asked for."""

    _model: DerivedModel

    def __init__(self, model: DerivedModel, mode: Mode) -> None:
        super().__init__(model, mode)
        taken = [x.name for x in model.parameters]
        taken += [law.moment(k + 1).name for law in model._abstract for k in range(_OWN_MOMENTS)]
        self._style = Style(model.stability, taken, mode.exact)

    def _short(self, value: sympy.Expr) -> sympy.Expr:
        return self._style.shortest(value)

    def _result(self, value: Value) -> Result:
        return present(self._mode, self._short(sympy.S(value)))

    def _find(self, name: str) -> Callable[[Any], Law]:
        """What takes a solution of the model to this object's measure of that name."""
        return attrgetter(name)

    def _law(
        self,
        name: str,
        variable: sympy.Symbol,
        transform: Callable[[], sympy.Expr],
        known: Known,
        least: Value = 0,
    ) -> Law:
        """The measure of this name. Its values are never below ``least``."""
        kind = _DerivedCount if variable == z else _DerivedTime
        known, model = _Shortened(known, self._style), self._model
        law = Lazy(
            self._mode,
            model.parameters,
            known,
            partial(kind, self, transform, known, least),
            discrete=variable == z,
            valid=partial(getattr, model, "stability"),
            support=(sympy.S(least), sympy.oo),
            any_mode=True,
        )
        law.origin = ModelOrigin(model, partial(_measure, self._find(name)))
        return law_of(law)

    def _staged_law(
        self,
        name: str,
        parts: Placeholders,
        transform: sympy.Expr,
        valid: Boolean,
        spare: sympy.Symbol | None = None,
        least: Value = 0,
    ) -> Law:
        """The law with this transform in placeholders, which meet the condition ``valid``."""
        (variable,) = (x for x in transform.free_symbols if not x.name.startswith("#"))
        known = partial(_staged, parts, transform, valid, spare)
        return self._law(name, variable, partial(parts.written, transform), known, least)


def _staged(
    parts: Placeholders,
    transform: sympy.Expr,
    valid: Boolean,
    spare: sympy.Symbol | None,
    kind: Statistic,
    order: int,
) -> sympy.Expr:
    return parts.filled(generic_statistic(transform, kind, order, valid, spare))


@dataclass(frozen=True)
class _Shortened:
    staged: Known
    style: Style

    def __call__(self, statistic: Statistic, order: int) -> Raw | None:
        value = self.staged(statistic, order)
        return None if value is None else self.style.shortest(value)


def staged_statistics(law: Law) -> Known:
    """The statistics of a measure from `DerivedMeasures._law`, before they are shortened."""
    known = distribution_of(law).known
    assert isinstance(known, _Shortened)
    return known.staged


def _measure(find: Callable[[Any], Law], model: DerivedModel, mode: Mode) -> Law:
    return find(model._solve(EXACT if model._abstract or model.parameters else mode))


class _Derived(TransformLaw):
    """A derivation's whole transform, whose series gives the moments that aren't ``known``."""

    def __init__(
        self,
        solution: DerivedMeasures,
        transform: Callable[[], sympy.Expr],
        known: Known,
        least: Value,
    ) -> None:
        formula, valid = solution._short(transform()), solution._model.stability
        super().__init__(formula, solution._mode, None, valid, (least, sympy.oo))
        self._solution, self.known = solution, known

    def _closed(self) -> Distribution | None:
        """With a root among its coefficients, a closed form is the slow way to numbers."""
        slow = not self.mode.exact and self._formula.has(FixedPoint)
        return None if slow else super()._closed()

    def _series_moment(self, order: int) -> sympy.Expr:
        if not self._solution._model._has_moments(order + _SPARE_MOMENTS):
            return super()._series_moment(order)
        return self._solution._style.series_moment(self._formula, self.variable, order)


class _DerivedCount(_Derived, PgfLaw):
    pass


class _DerivedTime(_Derived, LstLaw):
    pass
