"""The usual measures of a queue whose exact solution may be in Kummer functions."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from symq.chains import dispatch
from symq.chains.backend import Backend
from symq.chains.chain import core_of
from symq.chains.level_dependent import kummer, kummer_tagged
from symq.chains.level_dependent.kummer import KummerBackend
from symq.chains.level_dependent.stability import require_stable
from symq.chains.solution import Solution
from symq.errors import LimitError, NoClosedForm
from symq.laws.dispatch import Distribution
from symq.models.shared.base import MarkovModel
from symq.models.shared.measures import Measures
from symq.models.shared.queue_measures import QueueMeasures
from symq.numerics.evaluation.mode import Mode
from symq.rules.structure import Structure
from symq.rules.tagged import TaggedPassage
from symq.runtime.working import cached_property
from symq.solvers.weights import Weights

__all__ = ["KummerMeasures"]

_Function = Callable[..., Any]


class KummerMeasures(QueueMeasures):
    """For a model in which whoever begins a service completes it.

    Numbers come from the chain, cut off at a level. But where the model's ``_is_crowded()``, no
    cut-off would be high enough, and they come from the formulas as far as those reach.
    """

    def __init__(self, model: Any, mode: Mode) -> None:
        structure = core_of(model.chain).structure
        if mode.exact or structure.kind != "level-dependent" or not model._is_crowded():
            super().__init__(model, mode)
        else:
            Solution.__init__(self, structure, _FormulasFirst(structure, mode), mode, model._values)
            Measures.__init__(self, model, mode)

    def _tagged_time(self, enter: _Function, rule: _Function, until: _Function) -> Distribution:
        if not isinstance(self._backend, KummerBackend):
            return super()._tagged_time(enter, rule, until)
        model, passage = self._model, TaggedPassage(self._structure, enter, rule, until)
        served = self._weights(model._departing) if enter == model._joins else None
        again = partial(_time_at, model, (enter, rule, until))
        return kummer_tagged.tagged_time(passage, self._backend, served, again)


class _FormulasFirst(KummerBackend):
    def __init__(self, structure: Structure, mode: Mode) -> None:
        vars(self).update(vars(kummer.solve(structure, require_stable(structure), mode)))

    @cached_property
    def _numeric(self) -> Backend:
        return dispatch.solve(self.structure, self.mode, None)

    def expect(self, weights: Weights) -> Any:
        with suppress(NoClosedForm, LimitError):
            return super().expect(weights)
        return self._numeric.expect(weights)

    def law(self, size: Weights | None, weights: Weights | None) -> Any:
        with suppress(NoClosedForm, LimitError):
            return super().law(size, weights)
        return self._numeric.law(size, weights)


def _time_at(model: MarkovModel, functions: tuple[_Function, ...], values: Any) -> Any:
    new = model.subs(values)

    def rebound(function: Any) -> Any:
        if isinstance(function, partial):
            return partial(function.func, *map(rebound, function.args))
        is_own = getattr(function, "__self__", None) is model
        return getattr(new, function.__name__) if is_own else function

    return new.solve()._tagged_time(*map(rebound, functions))
