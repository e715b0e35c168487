"""From a rule to its structure: the exact reachable set, and the level from which it repeats.

States below a limit are visited one by one. The phases that wait at the limit are traced at a
large level. Once every trace holds from the limit on, their first passages downwards tell which
lower states the high levels lead back to, and which phases go on for ever. Until then the limit
rises.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from symq.errors import LimitError, ModelError, SymqError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import to_exact
from symq.numerics.floating.sparse import Rates
from symq.rules.exploration.assembly import assemble, in_order
from symq.rules.exploration.reachability import FirstPassageSets, bits, union
from symq.rules.exploration.search import (
    MAX_STATES,
    MAX_UNORDERED_STATES,
    NoLevel,
    Search,
    endless_first_entry,
)
from symq.rules.exploration.unrolling import in_doubles
from symq.rules.functions.reader import Reader
from symq.rules.functions.recording import FunctionChanged
from symq.rules.functions.tracing import Trace, trace
from symq.rules.structure import CutOff, Row, State, Structure, Weight, state_level
from symq.solvers.weights import at_level

__all__ = ["Explorer"]

MAX_PHASES = 5000
"""Of the repeating levels."""
MAX_SPAN = 10_000
"""Of one jump among the repeating levels."""
_MAX_NEGATIVE_STATES = 20_000
_PATIENCE = 50_000
"""The states visited before a threshold that is out of reach is refused."""
_DEEP = 100
"""The level from which a start is replaced by a lower one that reaches the same states."""
_OPAQUE_LEVELS = 256
"""How far an opaque rule is followed past its thresholds, in case the chain ends there."""


class Explorer:
    """The exploration of one rule. With ``keep_starts``, the starts stay in the boundary."""

    def __init__(self, reader: Reader, starts: Sequence[State], keep_starts: bool = False) -> None:
        self.reader = reader
        self.starts = starts
        self.known: dict[State, Row] = {}
        """Every row of a reachable state that the rule has given."""
        self._keep_starts = keep_starts
        self._traces: dict[State, Trace] = {}
        self._passages: tuple[set[State], list[State], list[State], FirstPassageSets] | None = None

    def structure(self) -> Structure:
        try:
            return self._from_lower_start() or self._by_levels(self.starts)
        except NoLevel as error:
            limit = _MAX_NEGATIVE_STATES if error.negative else MAX_UNORDERED_STATES
            try:
                search = Search(self.reader, self.starts, self.known, limit)
                search.visit_below()
            except SymqError as failure:
                if error.negative and not isinstance(failure, FunctionChanged):
                    raise ModelError(str(error)) from None
                firsts, rests = {x[:1] for x in self.known}, {x[1:] for x in self.known}
                if isinstance(failure, LimitError) and len(firsts) > len(rests):
                    raise endless_first_entry(error.state) from None
                raise
            return assemble(search, has_levels=False)

    def cut_off(self, top: int, doubles: bool) -> CutOff:
        """The states up to a level as a finite chain, and the jumps to those above."""
        search = Search(self.reader, self.starts, self.known)
        search.visit_below(top + 1)
        structure = assemble(search)
        beyond = {state: at for at, state in enumerate(search.waiting)}
        lost = [
            (source, beyond[target], weight)
            for source, state in enumerate(structure.states)
            for target, weight in search.rows[state]
            if state_level(target) > top
        ]
        overflow = Rates.from_entries((len(structure.states), len(beyond)), lost)
        if doubles:
            blocks = replace(structure.blocks, boundary=in_doubles(structure.blocks.boundary))
            structure, overflow = replace(structure, blocks=blocks), in_doubles(overflow)
        return CutOff(structure, overflow, tuple(beyond), top)

    def _from_lower_start(self) -> Structure | None:
        """The same structure from a lower start, if the start is deep in the repeating part."""
        search = Search(self.reader, self.starts, self.known)
        level, phase = state_level(self.starts[0]), self.starts[0][1:]
        traces = None if self._keep_starts or level < _DEEP else self._traces_ahead(search)
        if traces is None or any(one.obstacle or one.threshold > level for one in traces):
            return None
        threshold = max(one.threshold for one in traces)
        height = _passages_of(traces)[2].equivalent_height(0, level - threshold)
        structure = self._by_levels([(threshold + height, *phase)])
        return structure if {one.phase for one in traces} <= {*structure.phases} else None

    def _by_levels(self, starts: Sequence[State]) -> Structure:
        search = Search(self.reader, starts, self.known)
        base = max(state_level(start) for start in starts)
        limit, quiet_until = base + 1, 0
        while True:
            search.visit_below(limit)
            if not search.waiting:
                return assemble(search)
            further = max(2 * limit - base, min(state_level(state) for state in search.waiting) + 1)
            if len(search.rows) < quiet_until:
                limit = further
                continue
            traces = self._traces_ahead(search)
            search.sprawling = traces is None
            if traces is None:
                limit = further
                quiet_until = len(self._traces)
                continue
            threshold = max(one.threshold for one in traces)
            if threshold > limit:
                _refuse_far_threshold(search, traces, limit)
                limit = min(threshold, further)
                continue
            for one in traces:
                if not one.obstacle:
                    one.confirm(self.reader, len(traces))
            if any(one.threshold > limit for one in traces):
                continue
            if any(one.obstacle for one in traces):
                opaque = self._probe(search, traces, limit)
                if opaque is not None:
                    return opaque
                limit += _OPAQUE_LEVELS
                continue
            repeating, passing_below = self._follow(search, traces, limit)
            if passing_below > limit:
                limit = passing_below
            elif repeating:
                return assemble(search, repeating, self._lowest(search, repeating, limit))

    def _traces_ahead(self, search: Search) -> list[Trace] | None:
        """The traces of all phases that the waiting ones lead to; None if they are too many."""
        phases = list(dict.fromkeys(state[1:] for state in search.waiting))
        for state in islice(search.waiting, MAX_PHASES):
            reached = self._trace(state[1:])
            if reached.trail.error is not None:
                raise reached.trail.error
            reached.watch(self.reader, state_level(state))
        met = set(phases)
        budget = min(MAX_PHASES, 1000 + 2 * len(search.phases))
        for phase in phases:
            if len(phases) > budget:
                return None
            for target in self._trace(phase).next_phases():
                if target not in met:
                    met.add(target)
                    phases.append(target)
        return [self._traces[phase] for phase in phases]

    def _trace(self, phase: State) -> Trace:
        if phase not in self._traces:
            self._traces[phase] = trace(self.reader, phase)
        return self._traces[phase]

    def _probe(self, search: Search, traces: list[Trace], limit: int) -> Structure | None:
        """The opaque structure; or None if the phases with an obstacle die out a little higher."""
        faulty = [one for one in traces if one.obstacle]
        top = limit
        try:
            while top < limit + _OPAQUE_LEVELS and (top == limit or len(search.rows) < _PATIENCE):
                top += 8
                search.visit_below(top)
        except ModelError as error:
            # A table that ends, or an overflow, may lie above any level that a solver will ask for.
            if (
                isinstance(error, NoLevel | FunctionChanged)
                or top == limit + 8
                or not faulty[0].trail.obstacle
            ):
                raise
        else:
            ahead = self._traces_ahead(search)
            if ahead is not None and not any(one.obstacle for one in ahead):
                return None
            if ahead is not None and max(one.threshold for one in ahead) > top:
                return None
        return replace(
            assemble(search),
            kind="opaque",
            threshold=limit,
            obstacle=faulty[0].obstacle,
            cutter=self.cut_off,
        )

    def _follow(self, search: Search, traces: list[Trace], limit: int) -> tuple[list[Trace], int]:
        """Follow the waiting states through the high levels.

        If that leads to new lower states, they are added and no traces are returned. Else this
        gives the traces of the repeating phases, and the level from which no other phase occurs.
        """
        if self._passages is None or self._passages[0] != {one.phase for one in traces}:
            self._passages = ({one.phase for one in traces}, *_passages_of(traces))
        _, phases, fixed, passages = self._passages
        index = {phase: at for at, phase in enumerate(phases)}
        heights: dict[int, int] = defaultdict(int)
        for state in search.waiting:
            heights[state_level(state) - limit] |= 1 << index[state[1:]]
        if max(heights) > MAX_SPAN:
            raise _long_jump(max(heights))
        passed, landings = passages.sink(heights)
        size = len(phases)
        lower = [(limit - 1 - at // size, *phases[at % size]) for at in bits(landings)]
        hit = union(passages.hits[p] for p in bits(passages.phases_in(passed)))
        lower += [fixed[at] for at in bits(hit)]
        if sum(search.add(state) for state in lower):
            return [], limit
        occupancy = passages.occupancy(heights)
        lasting = union(occupancy.cycle)
        passing = [height for height, mask in enumerate(occupancy.lead) if mask & ~lasting]
        search.phases.update(dict.fromkeys(phases[p] for p in bits(lasting)))
        repeating = {phases[p] for p in bits(lasting)}
        ordered = [self._traces[phase] for phase in in_order(search.phases) if phase in repeating]
        return ordered, limit + max(passing, default=-1) + 1

    def _lowest(self, search: Search, repeating: list[Trace], limit: int) -> int:
        """The lowest level from which every reachable state does as its trace says."""
        traces = {one.phase: one for one in repeating}
        by_level: dict[int, list[State]] = defaultdict(list)
        for state in search.rows:
            by_level[state_level(state)].append(state)
        resets = (jump.step for one in repeating for jump in one.jumps if not jump.relative)
        floor = max([min(by_level), *resets])
        if self._keep_starts:
            floor = max(floor, *(state_level(start) for start in self.starts))
        varying = {weight for one in repeating for weight in one.varying_weights()}
        traced_from = max(one.threshold for one in repeating)
        for level in sorted(by_level, reverse=True):
            if level <= floor:
                break
            for state in by_level[level]:
                one = traces.get(state[1:])
                if one is None or not one.matches(search.rows[state], level):
                    return limit
            between = range(level, min(limit, traced_from)) if varying else ()
            if not all(_is_positive(rate, n) for n in between for rate in varying):
                break
            limit = level
        return limit


def _is_positive(rate: Weight, level: int) -> bool:
    try:
        return sign_of(to_exact(at_level(rate, level))) in (1, None)
    except ModelError:
        return False


def _passages_of(traces: list[Trace]) -> tuple[list[State], list[State], FirstPassageSets]:
    """The phases, the targets of resets, and the first passages in terms of their indices."""
    index = {one.phase: at for at, one in enumerate(traces)}
    fixed: dict[State, int] = {}
    steps: dict[int, list[int]] = defaultdict(lambda: [0] * len(traces))
    resets = [0] * len(traces)
    for source, one in enumerate(traces):
        for relative, step, phase, _ in one.jumps:
            if relative:
                steps[step][source] |= 1 << index[phase]
            else:
                resets[source] |= 1 << fixed.setdefault((step, *phase), len(fixed))
    if (span := max(map(abs, steps), default=0)) > MAX_SPAN:
        raise _long_jump(span)
    return list(index), list(fixed), FirstPassageSets(dict(steps), resets)


def _long_jump(span: int) -> LimitError:
    return LimitError(
        f"A jump spans about {span:,} levels, and the limit is {MAX_SPAN:,}. Count the level in "
        "larger units."
    )


def _refuse_far_threshold(search: Search, traces: list[Trace], limit: int) -> None:
    nearest = min(level for one in traces for level in one.trail.thresholds if level > limit)
    if len(search.rows) > _PATIENCE and nearest * len(search.rows) > 1.1 * MAX_STATES * limit:
        raise LimitError(
            f"The rule changes at about level {nearest:,}, with more than {MAX_STATES:,} states "
            "below. Lower that threshold or capacity, or leave it out if it is never reached."
        )
