"""The usual measures of a queue whose exact solution may be in Kummer functions."""

from collections.abc import Callable
from functools import partial
from typing import Any

from symq.chains import kummer_stay
from symq.chains.kummer_exact import KummerBackend
from symq.chains.tagged import Stay
from symq.laws.base import Law
from symq.models.base import MarkovModel
from symq.models.queue_measures import QueueMeasures

__all__ = ["KummerMeasures"]

_Function = Callable[..., Any]


class KummerMeasures(QueueMeasures):
    """For a model in which whoever begins a service completes it."""

    def _combined(self, formula: _Function, *functions: _Function) -> Any:
        if not isinstance(self._backend, KummerBackend):
            return super()._combined(formula, *functions)
        return self._backend.combined(formula, [self._weights(x) for x in functions])

    def _stay(self, enter: _Function, rule: _Function, until: _Function) -> Law:
        if not isinstance(self._backend, KummerBackend):
            return super()._stay(enter, rule, until)
        model, stay = self._model, Stay(self._structure, enter, rule, until)
        served = self._weights(model._departing) if enter == model._joins else None
        again = partial(_stay_at, model, (enter, rule, until))
        return kummer_stay.stay_time(stay, self._backend, served, again)


def _stay_at(model: MarkovModel, functions: tuple[_Function, ...], values: Any) -> Any:
    new = model.subs(values)

    def rebound(function: Any) -> Any:
        if isinstance(function, partial):
            return partial(function.func, *map(rebound, function.args))
        is_own = getattr(function, "__self__", None) is model
        return getattr(new, function.__name__) if is_own else function

    return new.solve()._stay(*map(rebound, functions))
