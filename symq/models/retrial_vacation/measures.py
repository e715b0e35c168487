"""The measures of the retrial queue."""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy

from symq.algebra.walks import abstract_laws
from symq.inputs.keywords import arguments_of, rebuilt
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.laws.basics.values import Argument, Raw, Results, broadcast, formula_at, present
from symq.laws.interface import Statistic
from symq.laws.public import Decomposition, Law, distribution_of, law_of
from symq.laws.transforms.monotonicity import shows_negative_mass
from symq.laws.transforms.transform_law import by_transform
from symq.models.retrial_vacation.derivation import Orbit, RetrialSystem
from symq.models.shared.derived import DerivedMeasures, DerivedModel
from symq.models.shared.measures import Summary, measure, same_as
from symq.models.shared.parts import option
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode, Result
from symq.runtime.working import cached_property

__all__ = ["RetrialMeasures"]

STATES = ("vacation_idle", "normal_idle", "vacation_busy", "normal_busy")
_CHECKED_TERMS = 32


class RetrialMeasures(DerivedMeasures):
    """The stationary measures. Times are those of the customers who are served."""

    _summarised = (
        "system_size",
        "orbit_size",
        "waiting_time",
        "sojourn_time",
        "utilization",
        "availability",
        "throughput",
        "loss_probability",
        "vacation_probability",
    )

    def __init__(self, model: DerivedModel, system: RetrialSystem, mode: Mode) -> None:
        super().__init__(model, mode)
        self._system, self._orbit = system, Orbit(system, model.parameters, mode, self._style)

    @measure
    def orbit_size(self) -> Law:
        """The number of customers in orbit."""
        orbit = self._orbit
        return self._staged_law("orbit_size", orbit.parts, orbit.orbit, orbit.valid)

    @measure
    def system_size(self) -> Law:
        """The number of customers in orbit or in service."""
        orbit = self._orbit
        return self._staged_law("system_size", orbit.parts, orbit.system, orbit.valid)

    queue_size = same_as(
        "orbit_size", "The number of customers who wait. All of them are in orbit."
    )

    size_at_arrival = same_as(
        "system_size", "The number of customers that an arrival finds, whether or not it stays."
    )

    @measure
    def waiting_time(self) -> Law:
        """The time in orbit, which is 0 for those who find the server idle."""
        mean = partial(_mean_only, partial(self._by_little, "orbit_size"))
        return self._law("waiting_time", s, partial(self._customer_time, False), mean)

    @measure
    def sojourn_time(self) -> Law:
        """From arrival to departure."""
        mean = partial(_mean_only, partial(self._by_little, "system_size"))
        least = self._system.service.shortest
        return self._law("sojourn_time", s, partial(self._customer_time, True), mean, least)

    @measure
    def busy_period(self) -> Law:
        """From an arrival to an empty system until server and orbit are both empty again."""
        mean, least = partial(_mean_only, self._mean_busy_period), self._system.service.shortest
        return self._law("busy_period", s, self._orbit.busy_period, mean, least)

    @measure
    def utilization(self) -> Result:
        """The share of time that the server is at work, at either speed."""
        return self._result(self._orbit.mass(self._orbit.busy))

    blocking_probability = same_as(
        "utilization", "The share of arrivals that find the server busy."
    )

    @measure
    def availability(self) -> Result:
        """The share of time that the server is idle."""
        return self._result(self._orbit.mass(self._orbit.free))

    @measure
    def empty_probability(self) -> Result:
        """The share of time that server and orbit are both empty."""
        return self._result(self._orbit.empty)

    @measure
    def vacation_probability(self) -> Result:
        """The share of time in vacation mode, idle or not."""
        orbit, endless = self._orbit, self._system.vacation_rate == 0
        return self._result(1 if endless else orbit.mass(orbit.slow_free + orbit.slow_busy))

    @measure
    def loss_probability(self) -> Result:
        """The share of arrivals that find a slow service under way, and leave."""
        return self._result(self._lost)

    @measure
    def throughput(self) -> Result:
        """The rate at which services are completed."""
        return self._result(self._system.rate * (1 - self._lost))

    @measure
    def state_probabilities(self) -> Summary:
        """The share of time in each of the server's four states."""
        return Summary({state: self.partial_pgf(state, 1) for state in STATES})

    def partial_pgf(self, state: str, z: Argument = z) -> Results:
        """E[z^(orbit size); the server is in this state].

        The states are "vacation_idle" (which takes in the empty system), "normal_idle",
        "vacation_busy" and "normal_busy".
        """
        pgf = self._by_state[option(state, "state", *STATES)]
        return broadcast(partial(self._partial_pgf_at, pgf), z)

    @measure
    def decomposition(self) -> Decomposition:
        """The system size as that of the retrial queue without vacations, plus an extra part.

        The extra part is the quotient of the two PGFs, and may be only a signed measure.
        """
        plain = {"vacation_rate": 0, "join_probability": 1, "switch": "restart"}
        model = rebuilt(self._model, slow_service=arguments_of(self._model)["service"], **plain)
        base = model._solve(self._mode).system_size
        valid = sympy.And(self._model.stability, model.stability)
        quotient = (
            sympy.S(distribution_of(self.system_size).transform())
            / distribution_of(base).transform()
        )
        extra = by_transform(self._short(quotient), z, self._mode, valid=valid, signed=True)
        if extra.parameters or abstract_laws(quotient):
            extra.signed = bool(abstract_laws(quotient)) or shows_negative_mass(extra, valid)
        else:
            masses = extra.in_mode(DOUBLE).probability("pmf", range(_CHECKED_TERMS))
            extra.signed = bool(np.min(masses) < 0)
        return Decomposition([base, law_of(extra)])

    @cached_property
    def _by_state(self) -> dict[str, sympy.Expr]:
        orbit = self._orbit
        normal = [orbit.free - orbit.slow_free, orbit.busy - orbit.slow_busy]
        free, busy = normal if self._system.vacation_rate != 0 else [sympy.S.Zero] * 2
        return dict(zip(STATES, (orbit.slow_free, free, orbit.slow_busy, busy), strict=True))

    def _partial_pgf_at(self, pgf: sympy.Expr, given: object) -> Result:
        point = to_exact(given, "The argument of a transform")
        if point == 1:
            return self._result(self._orbit.mass(pgf))
        mode = EXACT if point.free_symbols else self._mode
        return present(mode, formula_at(self._orbit.parts.written(pgf), z, point, mode))

    @cached_property
    def _lost(self) -> sympy.Expr:
        return self._orbit.mass(self._orbit.balks)

    def _by_little(self, size: str) -> sympy.Expr:
        mean = distribution_of(getattr(self, size)).raw_moment(1)
        return mean if mean is sympy.oo else mean / (self._system.rate * (1 - self._lost))

    def _mean_busy_period(self) -> sympy.Expr:
        """Busy periods begin at the rate λP_0, and take the rest of the time."""
        return (1 - self._orbit.empty) / (self._system.rate * self._orbit.empty)

    def _customer_time(self, with_service: bool) -> sympy.Expr:
        return self._orbit.customer_time(with_service) / (1 - self._lost)


def _mean_only(mean: Callable[[], sympy.Expr], kind: Statistic, order: int) -> Raw | None:
    return mean() if order == 1 else None
