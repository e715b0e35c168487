"""The one lazy law: a few statistics are cheap, and the whole is found when more is asked."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.substitution import replaced
from symq.errors import LimitError, NoClosedForm
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Given, Substitution
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution, Known
from symq.laws.interface import Statistic, Support
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line
from symq.runtime.working import cached_property

__all__ = ["Lazy", "Mean", "only_the_mean"]


@dataclass(frozen=True)
class Mean:
    """What is known of a law when that is its mean."""

    compute: Callable[[], Raw]

    def __call__(self, statistic: Statistic, order: int) -> Raw | None:
        return self.compute() if order == 1 else None


def only_the_mean(reason: str) -> str:
    return f"Only the mean of this time is known, as {reason}. Use mean()."


class Lazy(Distribution):
    """The law ``whole()``, of which some statistics are ``known`` without it.

    If the whole is out of reach, ``whole`` is the message of the `NoClosedForm` that all else
    raises. ``valid()`` gives the condition under which the formulas hold, when that is first
    needed. The functions should pickle.
    """

    def __init__(
        self,
        mode: Mode,
        parameters: Sequence[sympy.Symbol],
        known: Known | None,
        whole: Callable[[], Distribution] | str,
        *,
        discrete: bool = False,
        valid: Callable[[], Boolean] | None = None,
        support: Support | None = None,
        any_mode: bool = False,
    ) -> None:
        self.mode, self.known, self.discrete, self.any_mode = mode, known, discrete, any_mode
        self._parameters, self._build = parameters, whole
        self._valid, self._support = valid, support

    @cached_property
    def _built(self) -> Distribution:
        if isinstance(self._build, str):
            raise NoClosedForm(self._build)
        return self._build()

    @property
    def whole(self) -> Distribution:
        if not self.any_mode:
            return self._built
        return self.once("whole", lambda: self._built.in_mode(self.mode))

    @property
    def valid(self) -> Boolean:
        return self._valid() if self._valid and self._parameters else sympy.true

    def _moment(self, order: int) -> Raw:
        return self.whole.raw_moment(order)

    def _factorial_moment(self, order: int) -> Raw:
        return self.whole.raw_factorial_moment(order)

    def _variance(self) -> Raw:
        return self.whole.raw_variance()

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        return self.whole.value_inside(kind, x)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        return self.whole.values_inside(kind, x)

    def _transform_at(self, point: sympy.Expr) -> Raw:
        return self.whole.raw_transform(point)

    def _transform_array(self, points: np.ndarray) -> np.ndarray:
        return self.whole.raw_transforms(points)

    def _quantile(self, q: sympy.Expr) -> Raw:
        return self.whole.raw_quantile(q)

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self.whole.raw_draws(count, generator)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._parameters

    def transform(self) -> sympy.Expr | None:
        return self.whole.transform() if self._has_formulas() else None

    def support(self) -> Support:
        return self._support or self.whole.support()

    def edges(self, x: Fraction) -> list[Fraction] | None:
        return self.whole.edges(x)

    def exact_twin(self) -> Distribution | None:
        return self.whole.exact_twin()

    def in_mode(self, mode: Mode) -> Distribution:
        stays_lazy = self.any_mode or mode == self.mode
        return super().in_mode(mode) if stays_lazy else self.whole.in_mode(mode)

    def _has_formulas(self) -> bool:
        return self.mode.exact or self.any_mode or bool(self._parameters)

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        symbols = sorted_parameters(sympy.Tuple(*self._parameters).xreplace(exact).free_symbols)
        later = partial(self._whole_at, values, mode)
        whole = self._build if isinstance(self._build, str) else later
        mean, valid = Mean(partial(self._mean_at, exact)), partial(self.valid.xreplace, exact)
        return Lazy(mode, symbols, mean, whole, discrete=self.discrete, valid=valid)

    def _mean_at(self, exact: Substitution) -> sympy.Expr:
        return replaced(self.raw_moment(1), exact)

    def _whole_at(self, values: Given, mode: Mode) -> Distribution:
        return self.whole.at_values(values, self.origin).in_mode(mode)

    def latex_lines(self) -> list[Line]:
        with suppress(NoClosedForm, LimitError):
            if self._has_formulas() or not self.known:
                return self.whole.latex_lines()
        return [(r"\mathrm{E}[X]", sympy.sympify(self.moment(1), strict=True))]
