"""DMAP/DPH/1 with discrete phase-type working vacations.

From Goswami's thesis on working vacation queues, chapter 2.
"""

from symq.inputs.keywords import keywords
from symq.models.shared.parts import Choices, Phase, Transitions, times
from symq.models.shared.vacation_server import NORMAL, VACATION, VacationServer

__all__ = ["DiscreteWorkingVacation"]


class DiscreteWorkingVacation(VacationServer):
    """`WorkingVacation` in slots, with unlimited room and multiple vacations.

    In each slot the phases of the arrivals, the service and the vacation move at once. A customer
    who arrives is served from the next slot. A vacation starts only if the system is empty after
    the slot's arrival and departure. ``switch`` applies to an unfinished service; one that begins
    as the vacation ends is a fresh normal one. The states, taken between slots, are as there.

    >>> import symq as sq
    >>> model = sq.models.DiscreteWorkingVacation(
    ...     arrivals=0.3, service=0.6, slow_service=0.3, vacation=0.5
    ... )
    >>> round(model.solve().throughput, 12)
    0.3
    """

    _time = "discrete"

    def __init__(
        self,
        *,
        arrivals: object,
        service: object,
        slow_service: object,
        vacation: object,
        switch: str = "restart",
    ) -> None:
        super().__init__(**keywords(locals()))

    def _rule(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Transitions:
        yield from self._slot(self._arrivals.silent[a], n, mode, j, v)
        yield from self._admissions(n, mode, a, j, v)

    def _admissions(self, n: int, mode: str, a: int, j: Phase, v: Phase) -> Transitions:
        return self._slot(self._arrivals.arriving[a], n + 1, mode, j, v)

    def _slot(self, arrivals: Choices[int], n: int, mode: str, j: Phase, v: Phase) -> Transitions:
        for (m, new_mode, k, w), p in self._advance(n, mode, j, v):
            for b, q in arrivals:
                yield (m, new_mode, b, k, w), times(p, q)

    def _advance(self, n: int, mode: str, j: Phase, v: Phase) -> Transitions:
        """What the server does in a slot, where n counts that slot's arrival too."""
        ends = 1 if mode == NORMAL else self._vacation.exits[v]
        for m, phase, p in self._services[mode].after_slot(n, j):
            for w, q in self._vacation.moves[v] if mode == VACATION else ():
                for k, r in self._fresh(m, VACATION) if phase is None else [(phase, 1)]:
                    yield (m, VACATION, k, w), times(p, q, r)
            if m == 0:
                for w, r in self._vacation.start:
                    yield (0, VACATION, None, w), times(p, ends, r)
            elif phase is None or mode == VACATION:
                for k, r in self._fresh(m, NORMAL) if phase is None else self._switched[phase]:
                    yield (m, NORMAL, k, None), times(p, ends, r)
            else:
                yield (m, NORMAL, phase, None), p
