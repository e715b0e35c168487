"""The arguments of the retrial queue, its stability, and its chain for phase-type laws."""

from typing import Any

import sympy

from symq.chains.chain import Chain, with_mode
from symq.errors import ModelError, NoClosedForm
from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value
from symq.laws.basics.arguments import not_negative, positive, probability
from symq.laws.basics.phases import STAND_IN
from symq.laws.calls.coercion import as_law
from symq.laws.public import Exponential
from symq.models.retrial_vacation.derivation import RetrialSystem
from symq.models.retrial_vacation.measures import RetrialMeasures
from symq.models.shared.derived import DerivedModel
from symq.models.shared.durations import is_markovian, mean_time, transform_of, upper_end
from symq.models.shared.markov import NoChain
from symq.models.shared.parts import (
    Phase,
    PhaseClock,
    Transitions,
    certainly,
    option,
    require_arrivals,
    times,
)
from symq.models.shared.slow_start import SlowStart, at
from symq.models.shared.vacation_server import NORMAL, VACATION
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line
from symq.runtime.working import cached_property

__all__ = ["RetrialVacation"]


class RetrialVacation(DerivedModel):
    """Poisson arrivals at one server with working vacations, and an orbit in place of a line.

    An arrival that finds the server busy joins the orbit: always at normal speed, and with
    ``join_probability`` in a vacation. Whenever the server falls idle, the head of the orbit starts
    a fresh ``retrial`` time, and a new arrival may get in first. A vacation starts when server and
    orbit are both empty, and ends at ``vacation_rate``. A slow service then goes on by ``switch``:
    ``"restart"`` (any laws), ``"resume"`` or ``"equilibrium"`` (phase-type laws of one order), or
    ``"age"`` (it keeps its age, and ends at the normal hazard rate; in numbers).

    >>> import symq as sq
    >>> lam, theta = sq.rates("lambda theta")
    >>> queue = sq.models.RetrialVacation(
    ...     arrival_rate=lam, service=sq.General("B"), slow_service=sq.General("V"),
    ...     retrial=sq.General("R"), vacation_rate=theta,
    ... )
    >>> queue.stability
    b_1*lambda < R*(lambda)
    """

    def __init__(
        self,
        *,
        arrival_rate: Value,
        service: object,
        slow_service: object,
        retrial: object,
        vacation_rate: Value,
        join_probability: Value = 1,
        switch: str = "restart",
    ) -> None:
        arguments = keywords(locals())
        require_arrivals("arrival_rate", arrival_rate)
        self._rate = positive(arrival_rate, "arrival_rate")
        self._vacation_rate = theta = not_negative(vacation_rate, "vacation_rate")
        self._join = probability(join_probability, "join_probability")
        self._retrial = as_law(retrial, "retrial")
        option(switch, "switch", "restart", "resume", "equilibrium", "age")
        self._service = SlowStart(service, slow_service, theta, switch, ("service", "slow_service"))
        # The age of a service matters only if it can be switched, to a hazard rate that varies.
        self._ages = switch == "age" and theta != 0
        self._ages &= not isinstance(self._service.normal, Exponential)
        if self._ages:
            self._check_ages()
        super().__init__(**arguments)

    def _measures(self, mode: Mode) -> RetrialMeasures:
        rates = self._rate, self._vacation_rate, self._join
        system = RetrialSystem(*rates, self._retrial, self._service, self._ages)
        return RetrialMeasures(self, system, mode)

    def _check_ages(self) -> None:
        normal, slow = self._service.normal, self._service.slow
        limit, reached = upper_end(normal), upper_end(slow) if slow else sympy.oo
        if limit is not sympy.oo and (reached - limit).is_extended_positive:
            raise ModelError(
                f'With switch="age" a slow service must not outlast every normal one, which then '
                f"has no hazard rate. But service ends by {limit}, and slow_service may last "
                f'{"for any time" if reached is sympy.oo else reached}. Use switch="restart".'
            )

    def _load(self) -> tuple[sympy.Expr, sympy.Expr, str]:
        """Between two services a long orbit shrinks only if the retrial comes before an arrival."""
        bound = at(transform_of(self._retrial), self._rate)
        words = "mean {} time < P(a retrial time ends before the next arrival)"
        if self._vacation_rate != 0:
            rate, mean = self._rate, mean_time(self._service.normal)
            words = "arrival_rate × " + words.format("service")
        else:
            rate, mean = self._join * self._rate, self._service.slow_mean
            words = "join_probability × arrival_rate × " + words.format("slow service")
        return mean if mean is sympy.oo else rate * mean, bound, words

    def _solve(self, mode: Mode) -> Any:
        if self._ages and (self.parameters or self._abstract):
            raise NoClosedForm(
                'switch="age" is solved in numbers, with concrete laws. Give a value for each '
                'parameter with subs({...}), or use switch="restart".'
            )
        return super()._solve(mode)

    def _latex_lines(self) -> list[Line]:
        return [
            (r"\text{arrival rate}", self._rate),
            (r"\text{vacation rate}", self._vacation_rate),
            (r"\text{join probability}", self._join),
            (r"\text{transform of a service}", self._service.normal_transform),
            (r"\text{transform of a slow service}", self._service.slow_transform),
            (r"\text{transform of a retrial time}", transform_of(self._retrial)),
        ]

    @cached_property
    def chain(self) -> Chain:
        """The Markov chain, if the laws are of phase type.

        Its states are (n, mode, j, r): the size of the orbit, "vacation" or "normal", the phase of
        the service, and that of the retrial time. A phase is None while its clock doesn't run.
        """
        laws = {"service": self._service.normal, "slow_service": self._service.slow}
        for name, law in (laws | {"retrial": self._retrial}).items():
            if law is not None and not is_markovian(law):
                raise NoChain(
                    f"This queue has no Markov chain, as {name} is {law!r}, which is not of phase "
                    f"type. solve() needs none. For a chain, replace it with {STAND_IN}."
                )
        if self._ages:
            raise NoChain('With switch="age" the queue has no Markov chain. solve() needs none.')
        return with_mode(Chain(self._rule, (0, VACATION, None, None)), self._mode)

    @cached_property
    def _retrial_clock(self) -> PhaseClock:
        return PhaseClock(self._retrial, "retrial")

    def _rule(self, n: int, mode: str, j: Phase, r: Phase) -> Transitions:
        service, retrial = self._service.clocks[mode == VACATION], self._retrial_clock
        if j is None:
            for k, p in service.start:
                yield (n, mode, k, None), times(self._rate, p)
                if r is not None:
                    yield (n - 1, mode, k, None), times(retrial.exits[r], p)
            for k, rate in () if r is None else retrial.moves[r]:
                yield (n, mode, None, k), rate
        else:
            yield (n + 1, mode, j, None), times(self._rate, self._join if mode == VACATION else 1)
            for k, rate in service.moves[j]:
                yield (n, mode, k, None), rate
            for k, p in retrial.start if n > 0 else certainly(None):
                yield (n, mode if n > 0 else VACATION, None, k), times(service.exits[j], p)
        if mode == VACATION and (j, r) != (None, None):
            for k, p in certainly(None) if j is None else self._service.next_phases[j]:
                yield (n, NORMAL, k, r), times(self._vacation_rate, p)
