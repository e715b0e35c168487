"""A tagged passage: the time that a second rule takes to end, from a jump of a stationary chain.

``enter(*state)`` yields the pairs (first state of the passage, rate) of the jumps that begin one,
so a passage starts from the stationary law reweighted by those rates. ``rule`` then runs until
``until`` holds, which it may do at once. A rule may also yield `LOST`. Passages that end there are
left out: the law is conditional on reaching ``until``.

For a tagged customer, ``enter`` is the admitted arrivals, and the level counts the customers ahead
and never rises. For a busy period, the rule is the chain's own.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from symq.errors import ModelError
from symq.numerics.floating.sparse import Rates
from symq.rules.exploration.assembly import assemble
from symq.rules.exploration.search import Search
from symq.rules.functions.reader import Reader
from symq.rules.functions.recording import Recording
from symq.rules.functions.tracing import Trace, trace
from symq.rules.passages import End, StoppedReader
from symq.rules.state_functions import StateFunction
from symq.rules.structure import Predicate, Rule, State, Structure, state_level

__all__ = ["ENDED", "LOST", "TaggedPassage"]

LOST = (0, End.LOST)
"""The target of a jump that ends a passage which is not to be counted."""
ENDED = 0
"""The index of the state in which the counted passages end."""
_ENDED_STATE: State = (0, End.TARGET)


class TaggedPassage:
    """The chain of a tagged passage, and the flow into it from the states of the ``main`` chain.

    ``structure`` is the passage's own chain. The flow into it is in three parts:

    ============ ===============================================================================
    ``listed``   To its boundary, from the main boundary and then the main levels below ``first``.
    ``fixed``    To its boundary, from each main phase at any level from ``first`` on.
    ``moves[d]`` From those phases to its own, d levels higher, where that level is repeating.
    ============ ===============================================================================

    Where one of the moves lands in its boundary, ``listed`` has further rows for that main level.
    """

    def __init__(self, main: Structure, enter: Rule, rule: Rule, until: Predicate) -> None:
        self.main = main
        ends = StateFunction(until, {}, predicate=True)
        entering = _TaggedReader(enter, False, ends)
        traces = [_traced(entering, phase) for phase in main.phases]
        if main.kind == "opaque" or any(one.varying_weights() for one in traces):
            raise ModelError(
                "A tagged passage must begin at a rate that is the same at all high levels."
            )
        self.first = max([main.blocks.first_level, *(one.threshold for one in traces)])
        levels = range(main.blocks.first_level, self.first)
        low = [*main.states, *((n, *phase) for n in levels for phase in main.phases)]
        rows = [entering.row(state) for state in low]
        jumps = [(at, *jump) for at, one in enumerate(traces) for jump in one.jumps]
        steps = {step for _, relative, step, _, _ in jumps if relative}
        starts = [target for row in rows for target, _ in row]
        starts += [(level, *phase) for _, relative, level, phase, _ in jumps if not relative]
        phases = dict.fromkeys(phase for _, relative, _, phase, _ in jumps if relative)
        top = max(
            [0, *(state_level(start) + 1 for start in starts), *(self.first + d for d in steps)]
        )
        reader = _TaggedReader(rule, main.discrete, ends)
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
        """Whether the passage's own level can rise without bound."""
        return any(step > 0 and len(x) for step, x in self.structure.blocks.moves.items())

    @property
    def may_be_lost(self) -> bool:
        return LOST in self.structure.states


class _TaggedReader(StoppedReader):
    any_width = True  # the main chain's states and the passage's own need not be alike

    def __init__(self, rule: Rule, discrete: bool, until: StateFunction) -> None:
        ends = {_ENDED_STATE: lambda state: state is not LOST and until(state)}
        super().__init__(Recording(rule, "rule", {}), discrete, {}, ends)


def _traced(reader: Reader, phase: State) -> Trace:
    result = trace(reader, phase)
    if result.obstacle:
        raise result.trail.error or ModelError(f"The rule of a tagged passage {result.obstacle}.")
    return result


def _explored(
    reader: Reader, starts: list[State], entered: Iterable[State], levels: range | None
) -> Structure:
    """The chain from the starts, and from the phases that are entered at ``levels`` and above.

    `Explorer` starts from finitely many states, and keeps only what they reach. Here the starts
    lie at every level, so each phase that they lead to repeats.
    """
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
                pending += traces[phase].next_phases()
        top = max([top, *(one.threshold for one in traces.values())])
        drop = max([1, *(-d for x in traces.values() for moved, d, _, _ in x.jumps if moved)])
        for level in range(levels.start, top):
            for phase in entered:
                search.add((level, *phase))
        for level in range(top, top + drop):
            for phase in traces:
                search.add((level, *phase))
        search.visit_below(top + drop)
        high = (state for state in (*search.rows, *search.waiting) if state_level(state) >= top)
        if not (pending := [state[1:] for state in high if state[1:] not in traces]):
            break
    return replace(assemble(search, list(traces.values()), top if traces else None), starts=())
