"""The arguments of the priority queue, and its stability."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.laws.basics.arguments import not_negative
from symq.models.priority_vacation.measures import PriorityMeasures
from symq.models.shared.derived import DerivedModel
from symq.models.shared.durations import mean_time
from symq.models.shared.parts import option, require_arrivals
from symq.models.shared.slow_start import SlowStart
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Line

__all__ = ["PriorityVacation"]


class PriorityVacation(DerivedModel):
    """Poisson classes at one server, without preemption. The first class is the highest.

    A server that empties the system starts a working vacation, which ends at ``vacation_rate``,
    or when a slow service ends with others waiting. So only the first service of a busy period
    is slow. If the vacation ends during it, ``switch`` decides how it goes on: ``"restart"`` (any
    laws), ``"resume"`` or ``"equilibrium"`` (phase-type laws of one order). A solution's
    ``classes[i]`` has the measures of class i.

    With equal laws and vacations that never end, the mean waits are Cobham's:

    >>> import symq as sq
    >>> laws = [sq.General("A"), sq.General("B")]
    >>> queue = sq.models.PriorityVacation(
    ...     arrival_rates=sq.rates("x y"), services=laws, slow_services=laws, vacation_rate=0
    ... )
    >>> queue.solve().classes[1].waiting_time.mean()
    (a_2*x + b_2*y)/(2*(-a_1*x + 1)*(-a_1*x - b_1*y + 1))
    """

    def __init__(
        self,
        *,
        arrival_rates: object,
        services: object,
        slow_services: object,
        vacation_rate: Value,
        switch: str = "restart",
    ) -> None:
        rates = _per_class(arrival_rates, "arrival_rates")
        normal = _per_class(services, "services", len(rates))
        slow = _per_class(slow_services, "slow_services", len(rates))
        self._rates = [not_negative(x, f"arrival_rates[{i}]") for i, x in enumerate(rates)]
        require_arrivals("one of arrival_rates", *self._rates)
        self._vacation_rate = theta = not_negative(vacation_rate, "vacation_rate")
        option(switch, "switch", "restart", "resume", "equilibrium")
        self._services = [
            SlowStart(normal[i], slow[i], theta, switch, (f"services[{i}]", f"slow_services[{i}]"))
            for i in range(len(rates))
        ]
        super().__init__(
            arrival_rates=rates,
            services=normal,
            slow_services=slow,
            vacation_rate=vacation_rate,
            switch=switch,
        )

    def _measures(self, mode: Mode) -> PriorityMeasures:
        return PriorityMeasures(self, mode, zip(self._rates, self._services, strict=True))

    def _load(self) -> tuple[sympy.Expr, sympy.Expr, str]:
        active = [(x, service) for x, service in zip(self._rates, self._services, strict=True) if x]
        stuck = [job.slow is None for job in self._services]
        stuck += [job.slow_mean is sympy.oo for _, job in active if self._vacation_rate == 0]
        if self._vacation_rate == 0 and any(stuck):
            return sympy.oo, sympy.oo, "mean slow service time < ∞ if vacation_rate is 0"
        means = [mean_time(service.normal) for _, service in active]
        load = sympy.Add(*(rate * mean for (rate, _), mean in zip(active, means, strict=True)))
        words = "the sum of arrival rate × mean service time < 1"
        return sympy.oo if sympy.oo in means else load, sympy.S.One, words

    def _latex_lines(self) -> list[Line]:
        lines: list[Line] = [(r"\text{vacation rate}", self._vacation_rate)]
        for i, (rate, service) in enumerate(zip(self._rates, self._services, strict=True), 1):
            lines += [
                (rf"\text{{arrival rate of class {i}}}", rate),
                (r"\text{transform of its service}", service.normal_transform),
                (r"\text{transform of its slow service}", service.slow_transform),
            ]
        return lines


def _per_class(value: Any, name: str, count: int | None = None) -> list[object]:
    is_vector = isinstance(value, np.ndarray) and value.ndim == 1
    if isinstance(value, str) or not (is_vector or isinstance(value, Sequence | sympy.MatrixBase)):
        raise ModelError(f"{name} must be a list with an entry for each class, not {value!r}.")
    if count is not None and len(value) != count:
        raise ModelError(
            f"{name} has {len(value)} entries, but arrival_rates has {count}. Give one a class."
        )
    return list(value)
