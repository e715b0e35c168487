"""A stay: the time that a second rule takes to end, begun at a jump of a stationary chain.

``enter(*state)`` yields the pairs (first state of the stay, rate) of the jumps that begin one, so
a stay starts from the stationary law reweighted by those rates. ``rule`` then runs until ``until``
holds, which it may do at once. A rule may also yield `LOST`: such stays are left out, and the law
is that of the others.

For a tagged customer, ``enter`` is the admitted arrivals, and the level counts the customers ahead
and never rises. For a busy period, the rule is the chain's own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from enum import Enum
from typing import Any

from symq.errors import ModelError
from symq.numerics.floating.sparse import Rates
from symq.rules.exploration.assembly import assemble
from symq.rules.exploration.search import Search
from symq.rules.functions.reader import Reader, as_state
from symq.rules.functions.recording import Recording
from symq.rules.functions.tracing import Trace, trace
from symq.rules.state_functions import StateFunction
from symq.rules.structure import Row, State, Structure

__all__ = ["ENDED", "LOST", "TaggedPassage"]

_Function = Callable[..., Any]


class _End(Enum):
    ENDED = "ended"
    LOST = "lost"


LOST = (0, _End.LOST)
"""The target of a jump that ends a stay which is not to be counted."""
ENDED = 0
"""The index of the state in which the other stays end."""
_ENDED_STATE = (0, _End.ENDED)


class TaggedPassage:
    """The chain of a stay, and the flow into it from the states of the ``main`` chain.

    ``structure`` is the stay's chain. ``listed`` is the flow from the main boundary and the levels
    below ``first``, numbered on from it, to the stay's boundary. From ``first`` on, ``fixed`` is
    the flow from each main phase to the stay's boundary, and ``moves[d]`` that to the stay's
    repeating phases, d levels higher. ``moves`` counts only where it lands on a repeating level.
    """

    def __init__(
        self, main: Structure, enter: _Function, rule: _Function, until: _Function
    ) -> None:
        self.main = main
        ends = StateFunction(until, {}, predicate=True)
        entering = _Ending(enter, False, ends)
        traces = [_traced(entering, phase) for phase in main.phases]
        if main.kind == "opaque" or any(one.varies() for one in traces):
            raise ModelError("A stay must begin at a rate that is the same at all high levels.")
        self.first = max([main.blocks.first_level, *(one.threshold for one in traces)])
        levels = range(main.blocks.first_level, self.first)
        low = [*main.states, *((n, *phase) for n in levels for phase in main.phases)]
        rows = [entering.row(state) for state in low]
        jumps = [(at, *jump) for at, one in enumerate(traces) for jump in one.jumps]
        steps = {step for _, relative, step, _, _ in jumps if relative}
        starts = [target for row in rows for target, _ in row]
        starts += [(level, *phase) for _, relative, level, phase, _ in jumps if not relative]
        phases = dict.fromkeys(phase for _, relative, _, phase, _ in jumps if relative)
        top = max([0, *(start[0] + 1 for start in starts), *(self.first + d for d in steps)])
        reader = _Ending(rule, main.discrete, ends)
        self.structure = structure = _explored(
            reader,
            starts,
            phases,
            range(self.first + min(steps, default=0), top) if main.phases else None,
        )

        self.may_end = entering.has_ended or reader.has_ended
        index = {state: at for at, state in enumerate(structure.states)}
        column = {phase: at for at, phase in enumerate(structure.phases)}
        listed = [(at, index[to], rate) for at, row in enumerate(rows) for to, rate in row]
        fixed, moves, width = [], defaultdict(list), len(main.phases)
        for at, relative, step, phase, rate in jumps:
            if not relative:
                fixed.append((at, index[(step, *phase)], rate))
                continue
            moves[step].append((at, column[phase], rate))
            for height, level in enumerate(range(self.first + step, structure.blocks.first_level)):
                listed.append((len(low) + height * width + at, index[(level, *phase)], rate))
        count = max([0, *(row + 1 for row, _, _ in listed)])
        self.listed = Rates.from_entries((count, len(index)), listed)
        self.fixed = Rates.from_entries((width, len(index)), fixed)
        self.moves = {d: Rates.from_entries((width, len(column)), x) for d, x in moves.items()}

    @property
    def rises(self) -> bool:
        """Whether the stay's own level can rise without bound."""
        return any(step > 0 and len(x) for step, x in self.structure.blocks.moves.items())

    @property
    def may_be_lost(self) -> bool:
        return LOST in self.structure.states


class _Ending(Reader):
    """A rule, with each jump to a state that ends the stay led to the one that stands for all."""

    def __init__(self, rule: _Function, discrete: bool, until: StateFunction) -> None:
        super().__init__(Recording(rule, "rule", {}), discrete, {})
        self._until = until
        self.has_ended = False

    def row(self, state: State) -> Row:
        if state[1:] in (LOST[1:], _ENDED_STATE[1:]):
            return []
        row = [
            (_ENDED_STATE if target is not LOST and self._until(target) else target, weight)
            for target, weight in super().row(state)
        ]
        self.has_ended = self.has_ended or any(target is _ENDED_STATE for target, _ in row)
        return row

    def _unusual_target(self, target: State, item: Any, state: State) -> State:
        return target if target is LOST else as_state(target)


def _traced(reader: Reader, phase: State) -> Trace:
    result = trace(reader, phase)
    if result.obstacle:
        raise result.trail.error or ModelError(f"The rule of a stay {result.obstacle}.")
    return result


def _explored(
    reader: Reader, starts: list[State], entered: Iterable[State], levels: range | None
) -> Structure:
    """The chain from the starts, and from the phases that are entered at ``levels`` and above."""
    search = Search(reader, [_ENDED_STATE, *starts], {})
    if levels is None:
        search.visit_below()
        return replace(assemble(search), starts=())
    traces: dict[State, Trace] = {}
    top, pending = max(1, levels.stop), list(entered)
    while True:
        while pending:
            if (phase := pending.pop()) not in traces:
                traces[phase] = _traced(reader, phase)
                pending += [to for relative, _, to, _ in traces[phase].jumps if relative]
        top = max([top, *(one.threshold for one in traces.values())])
        drop = max([1, *(-d for x in traces.values() for moved, d, _, _ in x.jumps if moved)])
        for level in range(levels.start, top):
            for phase in entered:
                search.add((level, *phase))
        for level in range(top, top + drop):
            for phase in traces:
                search.add((level, *phase))
        search.visit_below(top + drop)
        high = (state for state in (*search.rows, *search.waiting) if state[0] >= top)
        if not (pending := [state[1:] for state in high if state[1:] not in traces]):
            break
    return replace(assemble(search, list(traces.values()), top if traces else None), starts=())
