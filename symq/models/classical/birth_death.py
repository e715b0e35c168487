"""M/M/c/K and its kin, with symbols for the number of servers, places or sources."""

import sympy

from symq.models.classical.product_laws import Sizes
from symq.models.classical.products import ProductMeasures
from symq.runtime.working import cached_property
from symq.solvers.level_dependent.stretches import Stretch
from symq.solvers.weights import LEVEL

__all__ = ["BirthDeathMeasures"]


class BirthDeathMeasures(ProductMeasures):
    """The flows across each cut balance: π(n) birth(n) = π(n + 1) death(n + 1)."""

    _busy_period_remedy = "Give numbers for servers, capacity and population with subs({...})."

    def _birth(self, n: sympy.Expr) -> sympy.Expr:
        rate: sympy.Expr = self._system.arrival_rate
        return rate * (1 if self._system.population is sympy.oo else self._system.population - n)

    def _weights(self, birth: sympy.Expr) -> Sizes:
        system, servers, n = self._system, self._servers, LEVEL + 1
        free = Stretch(0, servers, sympy.S.One, birth / (n * self._rate))
        death = servers * self._rate + (n - servers) * system.impatience
        return Sizes([free], Stretch(servers, system.top + 1, free.term(servers), birth / death))

    @cached_property
    def _present(self) -> Sizes:
        return self._weights(self._birth(LEVEL))

    @cached_property
    def _found(self) -> Sizes:
        """Arrivals weigh π(n) by birth(n), which moves the births in the ratio up by one."""
        return self._weights(self._birth(LEVEL + 1))

    @cached_property
    def _offered(self) -> sympy.Expr:
        birth, sizes = self._birth(LEVEL), self._present
        if not birth.has(LEVEL):
            return birth
        return sizes.total(birth) / sizes.total()

    @property
    def _mean_busy_period(self) -> sympy.Expr:
        """Busy periods begin at the rate birth(0), in the state whose weight is 1."""
        return self._short((self._present.total() - 1) / self._birth(sympy.S.Zero))
