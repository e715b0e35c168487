"""M/M/1 with working vacations, in which those who wait are impatient.

From Goswami's thesis on working vacation queues, chapter 7.
"""

import operator
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from symq.chains.backend import Backend
from symq.chains.chain import core_of
from symq.chains.dispatch import solver_for
from symq.chains.level_dependent import kummer, kummer_tagged
from symq.chains.level_dependent.kummer import KummerBackend
from symq.chains.level_dependent.stability import require_stable
from symq.chains.solution import Solution
from symq.errors import LimitError, NoClosedForm
from symq.inputs.keywords import given_values, keywords
from symq.inputs.numbers import Value
from symq.inputs.values import Given
from symq.laws.dispatch import Distribution
from symq.models.shared.measures import Measures, measure
from symq.models.shared.parts import ModelRule, Transitions, option, rate, times
from symq.models.shared.queue_measures import QueueModel, is_empty
from symq.models.shared.vacation_server import NORMAL, VACATION, VacationMeasures
from symq.numerics.evaluation.mode import Mode, Result
from symq.rules.structure import Predicate, Structure, Weight
from symq.rules.tagged import LOST, TaggedPassage
from symq.runtime.working import cached_property
from symq.solvers.weights import Weights

__all__ = ["ImpatientVacation"]


class ImpatientVacation(QueueModel):
    """One server, which starts a vacation when the system empties, and serves slowly in it.

    In a vacation each waiting customer, but not the one in service, leaves at ``impatience_rate``.
    If a vacation ends on an empty system, another follows; with ``policy="single"`` the server
    waits at normal speed. The states are (n, mode), the mode being "vacation" or "normal".

    Formulas are rational in r = π(1, vacation) / π(0, vacation), a quotient of Kummer functions
    that ``sq.latex`` and ``sq.expand_names`` write out. Times are those of served customers.

    >>> import symq as sq
    >>> model = sq.models.ImpatientVacation(
    ...     arrival_rate=0.7, service_rate=1, slow_rate=0.5, vacation_rate=1.7, impatience_rate=0.2
    ... )
    >>> round(model.solve().system_size.mean(), 8)
    2.47879298
    """

    _start = (0, VACATION)

    def __init__(
        self,
        *,
        arrival_rate: Value,
        service_rate: Value,
        slow_rate: Value,
        vacation_rate: Value,
        impatience_rate: Value,
        policy: str = "multiple",
    ) -> None:
        arguments = keywords(locals())
        self._arrival = rate(self._nominal(arrival_rate), "arrival_rate")
        self._speeds = {
            NORMAL: rate(service_rate, "service_rate"),
            VACATION: rate(slow_rate, "slow_rate", zero=True),
        }
        self._vacation = rate(vacation_rate, "vacation_rate")
        self._impatience = rate(impatience_rate, "impatience_rate", zero=True)
        self._patient = self._impatience == 0
        self._single = option(policy, "policy", "multiple", "single") == "single"
        super().__init__(**arguments)

    def _rule(self, n: int, mode: str) -> Transitions:
        yield (n + 1, mode), self._arrival
        if n > 0:
            yield (n - 1, VACATION if n == 1 else mode), self._speeds[mode]
            yield (n - 1, mode), self._abandoning(n, mode)
        if mode == VACATION and (n > 0 or self._single):
            yield (n, NORMAL), self._vacation

    def _joins(self, n: int, mode: str) -> Transitions:
        yield (n + 1, mode), self._arrival

    def _advance(self, place: int, mode: str) -> Transitions:
        """A customer is served in place 1, and in any other place is one of the impatient."""
        yield (place - 1, mode), self._speeds[mode]
        if mode == VACATION:
            yield (place, NORMAL), self._vacation
            if place > 1:
                yield (place - 1, mode), self._abandoning(place - 1, mode)
                yield LOST, self._impatience

    def _offered(self, n: int, mode: str) -> Weight:
        return self._arrival

    def _departing(self, n: int, mode: str) -> Weight:
        return self._speeds[mode] if n > 0 else 0

    def _abandoning(self, n: int, mode: str) -> Weight:
        return times(n - 1, self._impatience) if mode == VACATION and n > 1 else 0

    def _is_crowded(self) -> bool:
        """Whether so many levels matter that formulas are quicker: heavy load, long vacations."""
        excess = self._arrival - self._speeds[VACATION]
        heavy = 10 * self._arrival > 9 * self._speeds[NORMAL]
        return bool(heavy or (excess > max(500 * self._vacation, 25_000 * self._impatience)))

    def _solve(self, mode: Mode) -> "ImpatientMeasures":
        return ImpatientMeasures(self, mode)


class ImpatientMeasures(VacationMeasures):
    """Formulas are in Kummer functions, and numbers come from the chain, cut off at a level.

    In a crowded queue no cut-off would be high enough. Numbers then come from the formulas, as far
    as those reach.
    """

    _model: ImpatientVacation
    _summarised = (*VacationMeasures._summarised, "abandon_probability")

    def __init__(self, model: ImpatientVacation, mode: Mode) -> None:
        structure = core_of(model.chain).structure
        if mode.exact or structure.kind != "level-dependent" or not model._is_crowded():
            super().__init__(model, mode)
        else:
            backend = _FormulasFirst(structure, mode)
            Solution.__init__(self, structure, backend, mode, given_values(model))
            Measures.__init__(self, model, mode)

    @measure
    def served_probability(self) -> Result:
        """The share of arrivals that are served."""
        if self._no_arrivals:
            return self.probability(is_empty)
        return self._combine(operator.truediv, self._model._departing, self._model._offered)

    @measure
    def abandon_probability(self) -> Result:
        """The share of arrivals that leave unserved."""
        return self._combine(operator.truediv, self._model._abandoning, self._model._offered)

    def _tagged_time(self, enter: ModelRule, rule: ModelRule, until: Predicate) -> Distribution:
        if not isinstance(self._backend, KummerBackend):
            return super()._tagged_time(enter, rule, until)
        model, passage = self._model, TaggedPassage(self._structure, enter, rule, until)
        # Whoever begins a service completes it, so the served arrive as often as services end.
        served = self._weights(model._departing) if enter == model._joins else None
        again = partial(_time_at, model, (enter, rule, until))
        return kummer_tagged.tagged_time(passage, self._backend, served, again)


class _FormulasFirst(KummerBackend):
    def __init__(self, structure: Structure, mode: Mode) -> None:
        vars(self).update(vars(kummer.solve(structure, require_stable(structure), mode)))

    @cached_property
    def _numeric(self) -> Backend:
        return solver_for(self.structure).solve(self.structure, self.mode, None)

    def expect(self, weights: Weights) -> Result:
        with suppress(NoClosedForm, LimitError):
            return super().expect(weights)
        return self._numeric.expect(weights)

    def law(self, size: Weights | None, weights: Weights | None) -> Any:
        with suppress(NoClosedForm, LimitError):
            return super().law(size, weights)
        return self._numeric.law(size, weights)


def _time_at(
    model: ImpatientVacation, functions: Sequence[Predicate], values: Given
) -> Distribution:
    """The time of the same tagged passage, in the model with these values."""
    new = model.subs(values)

    def rebound(function: Predicate) -> Predicate:
        if isinstance(function, partial):
            return partial(function.func, *map(rebound, function.args))
        is_own = getattr(function, "__self__", None) is model
        return getattr(new, function.__name__) if is_own else function

    return new.solve()._tagged_time(*map(rebound, functions))
