"""MAP/PH/1 with phase-type working vacations.

From Goswami's thesis on working vacation queues, section 2.5 and chapter 3.
"""

from symq.inputs.keywords import keywords
from symq.inputs.numbers import Value
from symq.models.shared.parts import Phase, Transitions, certainly, flag, option, room, times
from symq.models.shared.vacation_server import NORMAL, VACATION, VacationServer

__all__ = ["WorkingVacation"]


class WorkingVacation(VacationServer):
    """One server, which starts a ``vacation`` when the system empties, and serves slowly in it.

    If a vacation ends on an empty system, another follows; with ``policy="single"`` the server
    waits at normal speed. A slow service that the end cuts short is begun afresh (``switch`` is
    "restart"), goes on in its phase ("resume"), or in a phase drawn from the stationary law of
    back-to-back slow services ("equilibrium"). With ``interruption``, a slow service that ends with
    others waiting ends the vacation. ``capacity`` counts the customer in service.

    The states are (n, mode, a, j, v): the number of customers, "vacation" or "normal", and the
    phases of the arrivals, the service (None if idle) and the vacation (None in normal mode).

    >>> import symq as sq
    >>> model = sq.models.WorkingVacation(arrivals=0.7, service=1, slow_service=0.5, vacation=1.7)
    >>> round(model.solve().system_size.mean(), 8)
    2.5264745
    """

    def __init__(
        self,
        *,
        arrivals: object,
        service: object,
        slow_service: object,
        vacation: object,
        capacity: Value | None = None,
        switch: str = "restart",
        policy: str = "multiple",
        interruption: bool = False,
    ) -> None:
        arguments = keywords(locals())
        self._top = room(capacity, "capacity")
        self._single = option(policy, "policy", "multiple", "single") == "single"
        self._interruption = flag(interruption, "interruption")
        super().__init__(**arguments)

    def _rule(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Transitions:
        for b, rate in self._arrivals.silent[a]:
            yield (n, mode, b, j, v), rate
        if self._has_room(n):
            yield from self._admissions(n, mode, a, j, v)
        else:
            for b, rate in self._arrivals.arriving[a]:
                yield (n, mode, b, j, v), rate
        for (m, new_mode, k, w), rate in self._advance(n, mode, j, v):
            yield (m, new_mode, a, k, w), rate

    def _admissions(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Transitions:
        for b, rate in self._arrivals.arriving[a] if self._has_room(n) else ():
            for k, p in self._fresh(1, mode) if n == 0 else certainly(j):
                yield (n + 1, mode, b, k, v), times(rate, p)

    def _advance(self, n: int, mode: str, j: Phase, v: Phase) -> Transitions:
        """What the server does. Later arrivals change nothing for a customer in place n: whoever
        finishes ahead of that customer leaves somebody waiting."""
        if n > 0:
            for k, rate in self._services[mode].moves[j]:
                yield (n, mode, k, v), rate
            for target, p in self._after_service(n - 1, mode, v):
                yield target, times(self._services[mode].exits[j], p)
        if mode == VACATION:
            for w, rate in self._vacation.moves[v]:
                yield (n, mode, j, w), rate
            for target, p in self._after_vacation(n, j):
                yield target, times(self._vacation.exits[v], p)

    def _after_service(self, n: int, mode: str, v: Phase) -> Transitions:
        if n == 0 and mode == NORMAL:
            return [((0, VACATION, None, w), p) for w, p in self._vacation.start]
        if n > 0 and self._interruption:
            mode, v = NORMAL, None
        return [((n, mode, k, v), p) for k, p in self._fresh(n, mode)]

    def _after_vacation(self, n: int, j: Phase) -> Transitions:
        if n > 0:
            return [((n, NORMAL, k, None), p) for k, p in self._switched[j]]
        if self._single:
            return [((0, NORMAL, None, None), 1)]
        return [((0, VACATION, None, w), p) for w, p in self._vacation.start]
