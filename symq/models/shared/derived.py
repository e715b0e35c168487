"""What models share whose solution is a derivation in `algebra.derivation.placeholders`."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from operator import attrgetter
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.placeholders import Placeholders, Statistic, Style, generic_statistic
from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.walks import abstract_laws, holds_rounded_law
from symq.errors import LimitError, ModelError, NoClosedForm, SymqError, UnstableError
from symq.inputs.symbols import z
from symq.inputs.values import Given
from symq.laws.arguments import mode_after
from symq.laws.base import Law
from symq.laws.coercion import as_law
from symq.laws.families.scipy_laws import is_scipy
from symq.laws.pointwise import present
from symq.laws.transforms.transform_law import LstLaw, PgfLaw
from symq.models.shared.base import Model
from symq.models.shared.measures import Measures
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.printing.latex import Line, notebook_latex
from symq.runtime.working import cached_property

__all__ = ["DerivedMeasures", "DerivedModel", "Known"]

Known = Callable[[Statistic, int], Any]
"""Gives a statistic of some order, or None to leave it to the series of the whole transform."""

_SPARE_MOMENTS = 8  # a series of quotients reads terms past the last that it gives
_OWN_MOMENTS = 12  # so many of an abstract law's are kept clear of by new names


class DerivedModel(Model):
    """A model that is stable when a load is below a bound."""

    _measures: Callable[[Any, Mode], Any]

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
        return self._measures(self, mode)

    def _laws(self) -> Iterator[Law]:
        for value in self._arguments.values():
            entries = value if isinstance(value, list) else [value]
            yield from (as_law(x, "A law") for x in entries if isinstance(x, Law) or is_scipy(x))

    def _has_moments(self, order: int) -> bool:
        """Whether each law's moment of this order is finite, and known to any precision."""
        try:
            moments = [sympy.S(law._in_mode(EXACT)._raw_moment(order)) for law in self._laws()]
        except NoClosedForm:
            return False
        return not any(x.is_infinite or x.has(sympy.Float) or holds_rounded_law(x) for x in moments)

    @abstractmethod
    def _latex_lines(self) -> list[Line]: ...

    def _repr_latex_(self) -> str | None:
        try:
            return notebook_latex(self)
        except SymqError:
            return None


class DerivedMeasures(Measures):
    """Measures whose transforms are built only when more than a moment is asked for."""

    def __init__(self, model: DerivedModel, mode: Mode) -> None:
        super().__init__(model, mode)
        taken = [x.name for x in model.parameters]
        taken += [law.moment(k + 1).name for law in model._abstract for k in range(_OWN_MOMENTS)]
        self._style = Style(model.stability, taken, mode.exact)

    def _short(self, value: sympy.Expr) -> sympy.Expr:
        return self._style.shortest(value)

    def _result(self, value: Any) -> Any:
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
        least: Any = 0,
    ) -> Law:
        """The measure of this name. Its values are never below ``least``."""
        kind = _DerivedCount if variable == z else _DerivedTime
        return kind(self, self._find(name), transform, known, sympy.S(least))

    def _staged_law(
        self,
        name: str,
        parts: Placeholders,
        transform: sympy.Expr,
        valid: Boolean,
        spare: Any = None,
        least: Any = 0,
    ) -> Law:
        """The law with this transform in placeholders, which meet the condition ``valid``."""
        (variable,) = (x for x in transform.free_symbols if not x.name.startswith("#"))
        known = partial(_staged, parts, transform, valid, spare)
        return self._law(name, variable, partial(parts.written, transform), known, least)


def _staged(
    parts: Placeholders, transform: Any, valid: Boolean, spare: Any, kind: Statistic, order: int
) -> sympy.Expr:
    return parts.filled(generic_statistic(transform, kind, order, valid, spare))


class _Derived(Law):
    _supplied: Any = None

    def __init__(
        self,
        solution: DerivedMeasures,
        find: Callable[[Any], Law],
        transform: Callable[[], sympy.Expr],
        known: Known,
        least: sympy.Expr,
    ) -> None:
        self._solution, self._find, self._build, self._known = solution, find, transform, known
        self._mode, self._valid = solution._mode, solution._model.stability
        self._bounds = least, sympy.oo

    @cached_property
    def _formula(self) -> sympy.Expr:
        return self._solution._short(self._build())

    def _closed(self) -> Any:
        """With a root among its coefficients, a closed form is the slow way to numbers."""
        slow = not self._mode.exact and self._formula.has(FixedPoint)
        return None if slow else super()._closed()  # type: ignore[misc]

    def _statistic(self, kind: Statistic, order: int, otherwise: Callable[[], Any]) -> Any:
        value = self._known(kind, order)
        return otherwise() if value is None else self._solution._short(value)

    def _moment(self, order: int) -> Any:
        return self._statistic("moment", order, partial(super()._moment, order))  # type: ignore[safe-super]

    def _variance(self) -> Any:
        return self._statistic("variance", 2, super()._variance)

    def _series_moment(self, order: int) -> sympy.Expr:
        solution = self._solution
        if not solution._model._has_moments(order + _SPARE_MOMENTS):
            return super()._series_moment(order)  # type: ignore[misc]
        return solution._style.series_moment(self._formula, self._variable, order)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._solution._model.parameters

    # Special values change the derivation itself, so new values go through the model.
    def _substitute(self, values: Given) -> Law:
        model = self._solution._model.subs(values)
        exact = model._abstract or model.parameters
        return self._find(model._solve(EXACT if exact else mode_after(values, self.parameters)))

    def _specialize(self, laws: Mapping[Any, Any]) -> Law:
        return self._find(self._solution._model._specialized(laws)._solve(self._mode))

    def _latex_lines(self) -> list[Any]:
        try:
            return super()._latex_lines()
        except (NoClosedForm, LimitError):
            return [(r"\mathrm{E}[X]", sympy.sympify(self.mean(), strict=True))]


class _DerivedCount(_Derived, PgfLaw):
    def _factorial_moment(self, order: int) -> Any:
        return self._statistic("factorial", order, partial(super()._factorial_moment, order))


class _DerivedTime(_Derived, LstLaw):
    pass
