"""Geo/G/1 with working vacations.

From Li, "Analysis of the discrete-time Geo/G/1 working vacation queue and its application to
network scheduling".
"""

import numbers

import sympy

from symq.algebra.rational.shape import tidy
from symq.chains.chain import Chain, with_mode
from symq.errors import ModelError
from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value
from symq.laws.basics.arguments import probability
from symq.laws.calls.coercion import as_law
from symq.laws.public import Law
from symq.models.shared.derived import DerivedModel
from symq.models.shared.durations import is_markovian, lower_end, mean_time, transform_of, upper_end
from symq.models.shared.markov import MarkovModel, NoChain
from symq.models.shared.parts import Phase, PhaseClock, Transitions, require_arrivals, times
from symq.models.shared.vacation_server import NORMAL, VACATION
from symq.models.slotted_vacation.measures import SlottedMeasures
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line
from symq.runtime.working import cached_property

__all__ = ["SlottedVacation"]


class SlottedVacation(DerivedModel, MarkovModel):
    """One server in slots, which starts a vacation when the system empties, and is slow in it.

    In each slot a customer comes with ``arrival_probability`` λ, before the slot's departure, and
    is served from the next slot. At the start of each slot of slow service the vacation ends with
    ``vacation_end_probability`` θ, and the service then restarts at normal speed in that same slot.
    ``service`` and ``slow_service`` are any laws on the integers. A number stands for a geometric
    law, and ``slow_service=0`` for a server that doesn't serve in a vacation.

    With phase-type laws there is a ``chain``. Its states (n, mode, j) are the number of customers,
    "vacation" or "normal", and the phase of the service (None if idle) during a slot.

    >>> import symq as sq
    >>> model = sq.models.SlottedVacation(
    ...     arrival_probability=0.3, service=0.6, slow_service=0.3, vacation_end_probability=0.55
    ... )
    >>> round(model.solve().system_size.mean(), 10)
    0.8108879763
    """

    _time = "discrete"
    _start = (0, VACATION, None)

    def __init__(
        self,
        *,
        arrival_probability: Value,
        service: object,
        slow_service: object,
        vacation_end_probability: Value,
    ) -> None:
        arguments = keywords(locals())
        require_arrivals("arrival_probability", arrival_probability)
        self._rate = probability(arrival_probability, "arrival_probability", zero=False)
        self._ending = probability(vacation_end_probability, "vacation_end_probability", zero=False)
        self._service = _service_law(service, "service")
        rests = isinstance(slow_service, numbers.Number) and slow_service == 0
        self._slow = None if rests else _service_law(slow_service, "slow_service")
        super().__init__(**arguments)

    def _measures(self, mode: Mode) -> SlottedMeasures:
        return SlottedMeasures(self, mode, self._rate, self._ending, self._service, self._slow)

    def _load(self) -> tuple[sympy.Expr, sympy.Expr, str]:
        """Slow services don't count, as a vacation ends in a finite time."""
        mean = mean_time(self._service)
        load = mean if mean is sympy.oo else tidy(self._rate * mean)
        sides = (load, sympy.S.One) if load.is_number else load.as_numer_denom()
        return sides[0], sides[1], "arrival_probability × mean service time < 1"

    @cached_property
    def _chain(self) -> Chain:
        for name, law in (("service", self._service), ("slow_service", self._slow)):
            if law is not None and not is_markovian(law):
                raise NoChain(
                    f"This queue has no Markov chain, as {name} is {law!r}, which is not of phase "
                    "type on 1, 2, ... Its measures need none: call solve()."
                )
        return with_mode(Chain(self._rule, self._start, self._time), self._mode)

    @cached_property
    def _clocks(self) -> dict[str, PhaseClock]:
        slow = 0 if self._slow is None else self._slow
        return {
            NORMAL: PhaseClock(self._service, "service", discrete=True),
            VACATION: PhaseClock(slow, "slow_service", discrete=True, zero=True),
        }

    def _rule(self, n: int, mode: str, j: Phase) -> Transitions:
        steps = self._clocks[mode].after_slot(n, j)
        for arrivals, p in ((0, 1 - self._rate), (1, self._rate)):
            for left, phase, q in steps:
                for target, r in self._next_slot(left + arrivals, mode, phase):
                    yield target, times(p, q, r)

    def _next_slot(self, n: int, mode: str, phase: Phase) -> Transitions:
        if n == 0:
            yield self._start, 1
            return
        ends = self._ending if mode == VACATION else sympy.S.Zero
        for k, p in self._clocks[mode].start if phase is None else [(phase, 1)]:
            yield (n, mode, k), times(1 - ends, p)
        for k, p in self._clocks[NORMAL].start:
            yield (n, NORMAL, k), times(ends, p)

    def _latex_lines(self) -> list[Line]:
        lines: list[Line] = [(r"\text{arrival probability}", self._rate)]
        for name, law in (("service", self._service), ("slow service", self._slow)):
            if law is not None:
                lines.append((rf"\mathrm{{E}}[z^{{\text{{{name}}}}}]", transform_of(law)))
        return [*lines, (r"\text{vacation end probability}", self._ending)]


def _service_law(value: object, name: str) -> Law:
    law = as_law(value, name, discrete=True)
    if lower_end(law).is_negative or upper_end(law) == 0:
        raise ModelError(f"{name} is {law!r}, but must be a number of slots with a positive mean.")
    return law
