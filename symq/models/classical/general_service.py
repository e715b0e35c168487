"""M/G/1: Poisson arrivals at one server, whose service time has any law."""

from collections.abc import Callable
from functools import partial

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.steps import implicit_transform, solve_constants, total_mass
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import tidy
from symq.algebra.walks import abstract_laws
from symq.inputs.numbers import Value
from symq.inputs.symbols import s, z
from symq.laws.basics.values import Raw, present
from symq.laws.calls.coercion import as_law
from symq.laws.calls.transforms import law_from_transform
from symq.laws.combining.composite import Sum
from symq.laws.dispatch import Distribution
from symq.laws.public import Law, distribution_of
from symq.models.classical.system import System, SystemMeasures
from symq.models.shared.base import Model
from symq.models.shared.durations import lower_end, transform_of
from symq.models.shared.measures import measure, same_as, zero
from symq.numerics.evaluation.mode import EXACT, Mode, Result
from symq.runtime.working import cached_property

__all__ = ["GeneralServiceMeasures"]


class GeneralServiceMeasures(SystemMeasures):
    """The measures of M/G/1, from the numbers that departures leave behind.

    Those have the law that arrivals find, which for Poisson arrivals is the time average.
    """

    def __init__(self, model: Model, system: System, mode: Mode) -> None:
        super().__init__(model, system, mode)
        self._rate: sympy.Expr = system.arrival_rate
        service = as_law(system.service, "service")
        self._service, self._shortest = transform_of(service), lower_end(service)
        self._valid = model.stability

    def _arrivals_in(self, time: sympy.Expr) -> sympy.Expr:
        """The PGF of the number of arrivals during a time with this transform."""
        return time.xreplace({s: self._rate * (1 - z)})

    def _line(self, empty: sympy.Expr) -> sympy.Expr:
        """Q(z), the PGF of the number that a service leaves waiting when it starts.

        A departure leaves those and the arrivals during its service: Q(z) A(z). The next service
        takes one of them, or else the next arrival: z Q(z) = Q(z) A(z) − empty + z empty.
        """
        return empty * (1 - z) / (self._arrivals_in(self._service) - z)

    @cached_property
    def _empty(self) -> sympy.Expr:
        empty = sympy.Dummy("empty")
        mass = total_mass(self._line(empty), z, self._valid)
        return solve_constants([mass - 1], [empty], self._valid)[empty]

    @cached_property
    def _wait(self) -> sympy.Expr:
        """Those in line when a service starts arrived during that customer's wait."""
        rate = self._rate
        return self._empty * s / (s - rate + rate * self._service)

    @measure
    def system_size(self) -> Law:
        """The number of customers, with the one in service."""
        return self._sum(self.queue_size, self._arrivals_in(self._service))

    @measure
    def queue_size(self) -> Law:
        """The number of customers who wait."""
        return self._law(self._line(self._empty), z)

    size_at_arrival = same_as("system_size", "The number of customers that an arrival finds.")

    @measure
    def waiting_time(self) -> Law:
        """From a customer's arrival to the start of their service."""
        return self._law(self._wait, s)

    @measure
    def sojourn_time(self) -> Law:
        """From a customer's arrival to their departure."""
        return self._sum(self.waiting_time, self._service, self._shortest)

    @measure
    def busy_period(self) -> Law:
        """One service, and a busy period for each arrival during it: G = B*(s + λ − λG)."""
        busy = sympy.Dummy("G")
        image = self._service.xreplace({s: s + self._rate * (1 - busy)})
        return self._law(implicit_transform(image, busy, "G"), s, self._shortest)

    @measure
    def utilization(self) -> Result:
        """The share of time that the server is busy."""
        return present(self._mode, _in_region(self._valid, 1 - self._empty))

    wait_probability = same_as("utilization", "The share of customers who find the server busy.")

    @measure
    def throughput(self) -> Result:
        """The rate of departures, which is that of arrivals."""
        return present(self._mode, self._rate)

    loss_probability = zero("The share of arrivals that are turned away: none.")
    abandon_probability = zero("The share of arrivals that give up waiting: none.")

    def _sum(self, law: Law, second: sympy.Expr, least: Value = 0) -> Law:
        """An independent sum, whose moments are shortest when made from those of the parts."""
        first = distribution_of(law)
        whole = Sum([first, distribution_of(self._law(second, first.variable))], [], EXACT)
        moment = partial(_moment, whole, self._valid)
        return self._law(first.transform() * second, first.variable, least, moment)

    def _law(
        self,
        transform: sympy.Expr,
        variable: sympy.Symbol,
        least: Value = 0,
        moment: Callable[[int], Raw] | None = None,
    ) -> Law:
        return law_from_transform(
            transform, variable, self._mode, moment, valid=self._valid, support=(least, sympy.oo)
        )


def _moment(law: Distribution, valid: Boolean, order: int) -> Raw:
    return _in_region(valid, law.raw_moment(order))


def _in_region(valid: Boolean, value: Raw) -> Raw:
    """With factors that are positive in a stable queue. In b_1, b_2, ... a sum reads better."""
    if not getattr(value, "free_symbols", None) or abstract_laws(value):
        return value
    return tidy(value, Region.where(valid))
