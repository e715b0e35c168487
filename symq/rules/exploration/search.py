"""Visiting a rule's states one by one, up to a level."""

import math
from collections import deque
from collections.abc import Sequence

from symq.errors import LimitError, ModelError
from symq.rules.functions.reader import Reader
from symq.rules.structure import Row, State, shown, state_level

__all__ = ["MAX_STATES", "MAX_UNORDERED_STATES", "NoLevel", "Search", "endless_first_entry"]

MAX_STATES = 1_000_000
MAX_UNORDERED_STATES = 200_000
"""Of a chain without levels, or whose phases keep changing with the level."""
MAX_LABELS = 50_000
"""Distinct phases, of the boundary too."""
_MAX_LABEL_TEXT = 2000


class NoLevel(ModelError):
    """A state's first entry is no level. That is allowed only in a finite chain."""

    negative = False
    state: State = ()


def endless_first_entry(state: State) -> LimitError:
    return LimitError(
        f"The first entry of the state seems to grow without bound, but in state {shown(state)!r} "
        "it is no integer. Count it in whole units, as an int, or give it a capacity."
    )


def _unbounded_labels(state: State) -> LimitError:
    try:
        example = f", as in state {shown(state)!r:.80}"
    except RecursionError:
        example = ""
    return LimitError(
        f"A second component of the state seems to grow without bound{example}. Only the first "
        "entry, an integer level, may be unbounded: give the others a capacity, or a smaller one."
    )


class Search:
    """The states found so far. With ``label_limit``, they need no levels, and may be that many."""

    def __init__(
        self,
        reader: Reader,
        starts: Sequence[State],
        known: dict[State, Row],
        label_limit: int | None = None,
    ) -> None:
        self.reader = reader
        self.starts = starts
        self.rows: dict[State, Row] = {}
        """The visited states."""
        self.phases: dict[State, None] = {}
        """In the order found."""
        self.waiting: deque[State] = deque()
        """Found, but not yet visited."""
        self.sprawling = False
        """Whether the phases seem to go on without end, so that fewer states are allowed."""
        self._found: set[State] = set()
        self._known = known
        self._label_limit = label_limit
        for start in starts:
            self.add(start)

    def add(self, state: State, source: State | None = None) -> bool:
        """Note a state that can be reached, and say if it is new."""
        if state in self._found:
            return False
        if self._label_limit is None:
            self._check_level(state, source)
            phase, limit = state[1:], MAX_LABELS
        else:
            phase, limit = state, self._label_limit
        if phase not in self.phases:
            self.phases[phase] = None
            if (len(self.phases) % 256 == 0 and _is_huge(state)) or len(self.phases) > limit:
                raise _unbounded_labels(state)
        if len(self._found) >= MAX_UNORDERED_STATES and self.sprawling:
            raise _unbounded_labels(state)
        if len(self._found) >= MAX_STATES:
            raise LimitError(
                f"The chain has more than {MAX_STATES:,} states before it repeats or ends. "
                "Lower its capacity, its thresholds or the cut-off."
            )
        self._found.add(state)
        self.waiting.append(state)
        return True

    def visit_below(self, limit: float = math.inf) -> None:
        """Visit all that can be reached through states below a level."""
        queue, later = self.waiting, []
        found, known, bounded = self._found, self._known, limit < math.inf
        try:
            while queue:
                state = queue[0]
                if bounded and state_level(state) >= limit:
                    later.append(queue.popleft())
                    continue
                row = known.get(state)
                if row is None:
                    row = known[state] = self.reader.row(state)
                for target, _ in row:
                    try:
                        new = target not in found
                    except TypeError:
                        raise ModelError(
                            f"The rule leads from state {shown(state)!r} to {shown(target)!r}, "
                            "which can't be hashed. Use tuples in place of lists, sets and dicts."
                        ) from None
                    if new:
                        self.add(target, state)
                self.rows[queue.popleft()] = row
        finally:
            queue.extendleft(reversed(later))

    def _check_level(self, state: State, source: State | None) -> None:
        if state and isinstance(state[0], int) and state[0] >= 0:
            return
        origin = "starts at" if source is None else f"leads from state {shown(source)!r} to"
        error = NoLevel(
            f"The rule {origin} {shown(state)!r}, below level 0. Guard each step down, as with "
            "`if n > 0:`. Only a finite chain may have negative labels."
        )
        error.negative = bool(state) and isinstance(state[0], int)
        error.state = state
        raise error


def _is_huge(state: State) -> bool:
    """Labels that grow longer would fill the memory well before there are too many."""
    try:
        return len(repr(state)) > _MAX_LABEL_TEXT
    except (RecursionError, ValueError):
        return True
