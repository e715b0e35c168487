"""A law whose mean is cheap, and whose whole is found only when more is asked of it."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy

from symq.algebra.derivation.substitution import replaced
from symq.errors import NoClosedForm
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Given
from symq.laws.arguments import exact_values, mode_after
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.laws.by_name import ByName
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import cached_property

__all__ = ["Deferred", "deferred"]


def deferred(
    mode: Mode,
    parameters: Sequence[sympy.Symbol],
    mean: Callable[[], Any] | None,
    whole: Callable[[], Law] | str,
    *,
    discrete: bool = False,
    valid: Callable[[], Any] | None = None,
) -> Any:
    """The law ``whole()``, with ``mean()`` for its mean. The functions should pickle.

    If only the mean is known, ``whole`` is the reason, and all else raises `NoClosedForm` with it.
    ``valid()`` is the condition on the parameters under which the mean means something.
    """
    return (_Discrete if discrete else _Continuous)(mode, tuple(parameters), mean, whole, valid)


class Deferred(ByName):
    def __init__(
        self,
        mode: Mode,
        parameters: tuple[sympy.Symbol, ...],
        mean: Callable[[], Any] | None,
        whole: Callable[[], Law] | str,
        valid: Callable[[], Any] | None,
    ) -> None:
        super().__init__(mode)
        self._parameters, self._mean, self._build, self._condition = parameters, mean, whole, valid

    @cached_property
    def _whole(self) -> Law:
        if isinstance(self._build, str):
            raise NoClosedForm(
                f"Only the mean of this time is known, as {self._build}. Use mean()."
            )
        return self._build()

    @property
    def _valid(self) -> Any:
        return self._condition() if self._condition and self._parameters else sympy.true

    def _moment(self, order: int) -> Any:
        return self._mean() if order == 1 and self._mean else self._whole._raw_moment(order)

    def _variance(self) -> Any:
        return self._whole._raw_variance()

    def _at(self, name: str, x: sympy.Expr) -> Any:
        return getattr(self._whole, f"_{name}")(x)

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        return getattr(self._whole, f"_{name}_array")(x)

    def _transform(self) -> sympy.Expr | None:
        return self._whole._transform() if self._mode.exact or self._parameters else None

    def _transform_at(self, point: sympy.Expr) -> Any:
        return self._whole._transform_at(point)

    def _transform_array(self, points: np.ndarray) -> np.ndarray:
        return self._whole._transform_array(points)

    def _ppf(self, q: sympy.Expr) -> Any:
        return self._whole._ppf(q)

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self._whole._rvs(count, generator)

    def _exact_twin(self) -> Law | None:
        return self._whole._exact_twin()

    def _support(self) -> tuple[Any, Any]:
        return self._whole._support()

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._parameters

    def _in_mode(self, mode: Mode) -> Law:
        return self if mode == self._mode else self._whole._in_mode(mode)

    def _substitute(self, values: Given) -> Law:
        exact, valid = exact_values(values), self._valid
        if all(exact.get(x, x).is_number for x in valid.free_symbols):
            evaluate(1, {x: exact[x] for x in valid.free_symbols}, valid=valid)
        symbols = (y for x in self._parameters for y in exact.get(x, x).free_symbols)
        return type(self)(
            mode_after(values, self._parameters),
            sorted_parameters(symbols),
            partial(_mean_at, self, values),
            self._build if isinstance(self._build, str) else partial(_whole_at, self, values),
            partial(valid.xreplace, exact),
        )

    def _latex_lines(self) -> list[Any]:
        try:
            if self._mode.exact or not self._mean:
                return self._whole._latex_lines()
        except NoClosedForm:
            pass
        return [(r"\mathrm{E}[X]", sympy.sympify(self.mean(), strict=True))]


class _Continuous(Deferred, ContinuousLaw):
    pass


class _Discrete(Deferred, DiscreteLaw):
    def _factorial_moment(self, order: int) -> Any:
        whole: Any = self if order == 1 else self._whole
        return whole._raw_moment(1) if order == 1 else whole._raw_factorial_moment(order)


def _mean_at(law: Deferred, values: Given) -> Any:
    return replaced(law._raw_moment(1), exact_values(values))


def _whole_at(law: Deferred, values: Given) -> Law:
    return law._whole._at_values(values, law._origin)._in_mode(mode_after(values, law.parameters))
