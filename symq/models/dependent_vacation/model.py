"""The exhaustive vacation queue whose arrivals and services share one environment."""

import copy
from collections.abc import Hashable
from functools import partial

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.walks import abstract_laws
from symq.chains.chain import Chain, with_mode
from symq.errors import ModelError, NoClosedForm, UnstableError
from symq.inputs.keywords import keywords
from symq.inputs.matrices import read_matrix
from symq.laws.calls.coercion import as_law
from symq.models.dependent_vacation.environment import Environment
from symq.models.dependent_vacation.general import GeneralVacationMeasures
from symq.models.dependent_vacation.measures import (
    SERVICE,
    VACATION,
    DependentModel,
    PhaseVacationMeasures,
)
from symq.models.dependent_vacation.one_phase import OnePhaseMeasures
from symq.models.shared.durations import is_markovian, mean_time, transform_of, upper_end
from symq.models.shared.markov import NoChain
from symq.models.shared.measures import Measures
from symq.models.shared.parts import Choices, Phase, PhaseClock, Transitions, times, total
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line
from symq.rules.structure import Weight
from symq.runtime.working import cached_property

__all__ = ["DependentVacation"]

_MAX_CHAIN_PHASES = 200  # past this the transform is quicker, unless the results are exact
_SYMBOLS = ("L_v", "F_v", "B_s", "L_s", "F_s", r"\Pi_{vs}", r"\Pi_{sv}")


class DependentVacation(DependentModel):
    """One server, which takes a ``vacation`` of any law whenever it finds the system empty.

    In a vacation nobody is served, and customers come by the MAP (``vacation_local``,
    ``vacation_arrivals``). In a service period the number of customers and the phase are a QBD with
    the blocks ``service_departures``, ``service_local`` and ``service_arrivals``. The stochastic
    matrices ``to_service`` and ``to_vacation`` take the phase across. After a vacation that ends on
    an empty system it passes through both.

    With a phase-type vacation there is a ``chain``. Its states (n, mode, i, v) are the number of
    customers, "vacation" or "service", the phase, and that of the vacation (None in service).

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> model = sq.models.DependentVacation(
    ...     vacation_local=-lam, vacation_arrivals=lam,
    ...     service_departures=mu, service_local=-lam - mu, service_arrivals=lam,
    ...     to_service=1, to_vacation=1, vacation=sq.General("V"),
    ... )
    >>> model.solve().system_size.mean()
    lambda/(-lambda + mu) + v_2*lambda/(2*v_1)
    """

    def __init__(
        self,
        *,
        vacation_local: object,
        vacation_arrivals: object,
        service_departures: object,
        service_local: object,
        service_arrivals: object,
        to_service: object,
        to_vacation: object,
        vacation: object,
    ) -> None:
        matrices = keywords(locals())
        del matrices["vacation"]
        matrices = Environment.aligned(matrices)
        self._environment = Environment.read(matrices)
        self._first_phase = self._environment.recurrent_phases()[0][0]
        self._vacation = as_law(vacation, "vacation")
        if upper_end(self._vacation) == 0:
            raise ModelError(f"vacation is {vacation!r}, but must be a time with a positive mean.")
        super().__init__(**copy.deepcopy(matrices), vacation=vacation)

    @cached_property
    def stability(self) -> Boolean:
        """In service, departures must outpace arrivals; and a vacation must have a finite mean."""
        return sympy.false if self._never_ends else self._exponential_twin.stability

    @property
    def _never_ends(self) -> bool:
        return mean_time(self._vacation) is sympy.oo

    def _solve(self, mode: Mode) -> Measures:
        if self._never_ends:
            raise UnstableError(
                "The queue has no stationary law. That needs mean vacation < ∞, but the left side "
                "is infinite. Give a vacation with a finite mean."
            )
        if self.stability is sympy.false:
            self._exponential_twin.solve()  # its error shows both sides of the condition
        resting, serving = len(self._environment.to_service), len(self._environment.to_vacation)
        if is_markovian(self._vacation) and (
            mode.exact or self._clock.order * resting <= _MAX_CHAIN_PHASES
        ):
            return PhaseVacationMeasures(self, mode)
        if resting == serving == 1:
            return OnePhaseMeasures(self, mode)
        if mode.exact or abstract_laws(transform_of(self._vacation)):
            raise NoClosedForm(
                "With several phases, exact results need a phase-type vacation, which "
                f"{self._vacation!r} is not. Give a concrete law and a number for each parameter, "
                "and call solve(exact=False) or solve(digits=n)."
            )
        return GeneralVacationMeasures(self, mode)

    @cached_property
    def _clock(self) -> PhaseClock:
        if not is_markovian(self._vacation):
            raise NoChain(
                f"This queue has no Markov chain, as vacation is {self._vacation!r}, which is not "
                "of phase type. Its measures need none: call solve()."
            )
        return PhaseClock(self._vacation, "vacation")

    @cached_property
    def _chain(self) -> Chain:
        start = (0, VACATION, self._first_phase, self._clock.start[0][0])
        return with_mode(Chain(self._rule, start), self._mode)

    @cached_property
    def _exponential_twin(self) -> Chain:
        """Which states recur, and whether they do, is the same for every vacation law."""
        return Chain(
            partial(self._jumps, PhaseClock(1, "vacation")), (0, VACATION, self._first_phase, 0)
        )

    def _rule(self, n: int, mode: str, i: int, v: Phase) -> Transitions:
        return self._jumps(self._clock, n, mode, i, v)

    def _jumps(self, clock: PhaseClock, n: int, mode: str, i: int, v: Phase) -> Transitions:
        yield from self._joins(n, mode, i, v)
        yield from self._without_arrival(clock, n, mode, i, v)

    def _joins(self, n: int, mode: str, i: int, v: Phase) -> Transitions:
        for j, rate in self._arrivals_in(mode)[i]:
            yield (n + 1, mode, j, v), rate

    def _without_arrival(
        self, clock: PhaseClock, n: int, mode: str, i: int, v: Phase
    ) -> Transitions:
        environment = self._environment
        if mode == SERVICE:
            moves, ends = environment.service_local[i], environment.service_departures[i]
        else:
            moves = environment.vacation_local[i]
            ends = [(j, times(clock.exits[v], p)) for j, p in environment.to_service[i]]
            for w, rate in clock.moves[v]:
                yield (n, mode, i, w), rate
        for j, rate in moves:
            yield (n, mode, j, v), rate
        left = n - 1 if mode == SERVICE else n
        for j, rate in ends:
            if left > 0:
                yield (left, SERVICE, j, None), rate
                continue
            for k, p in environment.to_vacation[j]:
                for w, q in clock.start:
                    yield (0, VACATION, k, w), times(rate, p, q)

    def _advance(self, place: int, mode: str, i: int, v: Phase) -> Transitions:
        """For a customer in this place, a later arrival only moves the phase."""
        for j, rate in self._arrivals_in(mode)[i]:
            yield (place, mode, j, v), rate
        yield from self._without_arrival(self._clock, place, mode, i, v)

    def _arrivals_in(self, mode: str) -> list[Choices[int]]:
        environment = self._environment
        return environment.service_arrivals if mode == SERVICE else environment.vacation_arrivals

    def _is_served(self, place: int, mode: str, *_: Hashable) -> bool:
        return mode == SERVICE and place <= 1

    def _offered(self, n: int, mode: str, i: int, v: Phase) -> Weight:
        return total(rate for _, rate in self._arrivals_in(mode)[i])

    def _departing(self, n: int, mode: str, i: int, v: Phase) -> Weight:
        departures = self._environment.service_departures[i] if mode == SERVICE else ()
        return total(rate for _, rate in departures)

    def _waiting(self, n: int, mode: str, *_: Hashable) -> int:
        return n - 1 if mode == SERVICE else n

    def _busy_share(self, n: int, mode: str, *_: Hashable) -> bool:
        return mode == SERVICE

    def _latex_lines(self) -> list[Line]:
        lines: list[Line] = [
            (symbol, read_matrix(self._arguments[name], name, (None, None)).to_sympy())
            for symbol, name in zip(_SYMBOLS, Environment._fields, strict=True)
        ]
        return [*lines, (r"\mathrm{E}[e^{-sV}]", transform_of(self._vacation))]
