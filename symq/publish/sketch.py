"""What a state diagram shows: which states, in which places, with which arrows."""

import cmath
import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field

import sympy

from symq.errors import LimitError
from symq.printing.printer import Printer
from symq.publish.jumps import Jumps, Move
from symq.publish.notation import label_latex
from symq.rules.structure import State, state_level

__all__ = ["Edge", "Sketch", "sketches", "too_large"]

MAX_ROWS = 16
MAX_RING = 16
MAX_ARROWS = 300
MAX_KINDS = 72
"""The most kinds of arrow. Arrows that repeat from level to level are of one kind."""
_MAX_COLUMNS = 13
_WHOLE = 9  # so many levels are all drawn
_LABEL_LENGTH = 24


@dataclass(frozen=True)
class Edge:
    """An arrow between two places. Those of one ``kind`` should look alike."""

    source: complex
    target: complex
    rate: sympy.Expr
    kind: Hashable
    step: int = 0
    """The span of a jump that the picture doesn't show, as it ends far within the dots."""


@dataclass
class Sketch:
    """Places are in units of the distance between neighbours. Texts are for math mode."""

    states: dict[complex, str] = field(default_factory=dict)
    dots: list[complex] = field(default_factory=list)
    row_names: dict[complex, str] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    ring: bool = False


def too_large(cause: str) -> LimitError:
    return LimitError(
        f"The chain is too large for a legible diagram: {cause}. Draw one of the same kind with "
        "fewer phases or states."
    )


def sketches(jumps: Jumps, printer: Printer, numbered: bool) -> Iterator[Sketch]:
    """The ways to draw a chain, the best first. With ``numbered``, phases show their numbers."""
    count, rows = len(jumps.rows), len(jumps.phases.labels)
    few = jumps.finite and count <= MAX_RING
    if not jumps.structure.has_levels and not few:
        raise too_large(f"it has {count:,} states and no levels, and the limit is {MAX_RING}")
    if rows > MAX_ROWS and not few:
        raise too_large(f"it has {rows:,} phases, and the limit is {MAX_ROWS}")
    if not jumps.structure.has_levels or rows > MAX_ROWS or (few and _is_tangled(jumps)):
        order = sorted(jumps.rows, key=jumps.phases.row)
        if not jumps.structure.has_levels and _is_path(jumps, order):
            yield _placed(jumps, {state: complex(at) for at, state in enumerate(order)}, numbered)
        yield _ring(jumps, numbered)
        return
    for columns in _columns(jumps, few):
        yield _LevelGrid(jumps, columns).sketch(printer, numbered)
    if few and count > 2:
        yield _ring(jumps, numbered)


def _is_tangled(jumps: Jumps) -> bool:
    """Whether the states would stand in one row, with most arrows passing over some of them."""
    spans = [
        abs(state_level(to) - state_level(state)) for state, row in jumps.rows.items() for to in row
    ]
    return len(jumps.phases.labels) == 1 and sum(span > 1 for span in spans) > len(jumps.rows) + 1


def _is_path(jumps: Jumps, order: list[State]) -> bool:
    place = order.index
    return all(abs(place(state) - place(to)) <= 1 for state in order for to in jumps.rows[state])


def _ring(jumps: Jumps, numbered: bool) -> Sketch:
    count = len(jumps.rows)
    radius = 0.5 / math.sin(math.pi / max(count, 2))
    first = math.pi / 2 + math.pi / count * (count % 2 == 0)
    places = (cmath.rect(radius, first - 2 * math.pi * k / count) for k in range(count))
    sketch = _placed(jumps, dict(zip(_tour(jumps), places, strict=True)), numbered)
    sketch.ring = True
    return sketch


def _tour(jumps: Jumps) -> list[State]:
    """Levels in order; other states depth first, so that a cycle runs round the ring."""
    if jumps.structure.has_levels:
        return list(jumps.rows)
    tour: list[State] = []
    waiting = list(reversed(jumps.rows))
    while waiting:
        if (state := waiting.pop()) not in tour:
            tour.append(state)
            waiting += reversed(jumps.rows[state])
    return tour


def _placed(jumps: Jumps, places: dict[State, complex], numbered: bool) -> Sketch:
    phases, levels = jumps.phases, jumps.structure.has_levels
    sketch = Sketch()
    for state, place in places.items():
        text = label_latex([*state[:levels], *phases.label(state)], _LABEL_LENGTH)
        number = numbered and not (levels or phases.brief)
        sketch.states[place] = rf"{phases.row(state) + 1}\colon " * number + text
        for target, rate in jumps.rows[state].items():
            sketch.edges.append(Edge(place, places[target], rate, (state, target)))
    return sketch


def _columns(jumps: Jumps, few: bool) -> Iterator[list[int | None]]:
    """Choices of the levels to draw, with None for dots. Those where something changes stay."""
    levels = sorted(
        {state_level(s) for s in jumps.rows if jumps.finite or state_level(s) <= jumps.last_shown}
    )
    ending: list[int | None] = [] if jumps.finite else [None]
    if len(levels) <= _WHOLE or jumps.structure.kind == "opaque":
        yield [*levels, *ending]
    rank = {level: at for at, level in enumerate(levels)}
    spans: dict[Move, set[int]] = defaultdict(set)
    changes: set[int] = set()
    for family in jumps.families:
        high = levels[-1] if family.high is None else family.high
        spans[family.move].update(rank[n] for n in levels if family.low <= n <= high)
        changes.update(rank[n] for n in (family.low, family.high) if n in rank)
    # If the rates follow no plain rule, only the levels at which a move begins or ends are kept.
    ends = {at for span in spans.values() for at in span if not {at - 1, at + 1} <= span}
    last = len(levels) - 1 if jumps.finite else min(max([*changes, 1]) + 1, len(levels) - 1)
    tried = [[*levels, *ending]] * (len(levels) <= _WHOLE)
    for kept, margin in itertools.product((changes, ends), (1, 0)):
        kept = {0, 1, last - 1, last} | {at + k for at in kept for k in range(-margin, margin + 1)}
        kept |= {at + 1 for at in kept if at + 2 in kept}
        columns: list[int | None] = []
        for shown, run in itertools.groupby(range(last + 1), key=kept.__contains__):
            columns += [levels[at] for at in run] if shown else [None]
        columns += ending
        if len(columns) <= _MAX_COLUMNS and columns not in tried:
            tried.append(columns)
            yield columns
    if not tried and not few and jumps.structure.kind != "opaque":
        raise too_large(f"its moves change at more levels than the {_MAX_COLUMNS} that fit a page")


class _LevelGrid:
    """Levels from left to right, and phases from top to bottom."""

    def __init__(self, jumps: Jumps, columns: list[int | None]) -> None:
        self._jumps, self._columns = jumps, columns
        self._column = {level: at for at, level in enumerate(columns) if level is not None}
        self._sketch = Sketch()
        self._edges: dict[tuple[complex, complex], Edge] = {}
        # The dots stand for the levels next to those that are drawn.
        levels = sorted({state_level(state) for state in jumps.rows})
        self._near = dict(self._column)
        for below, above in itertools.pairwise(levels):
            if below in self._column and above not in self._column:
                self._near[above] = self._column[below] + 1
            elif above in self._column and below not in self._column:
                self._near[below] = self._column[above] - 1

    def sketch(self, printer: Printer, numbered: bool) -> Sketch:
        jumps, sketch, phases = self._jumps, self._sketch, self._jumps.phases
        for state in jumps.rows:
            place = self._place(state)
            if state_level(state) in self._column:
                sketch.states[place] = self._text(state, printer)
            elif place not in sketch.dots:
                sketch.dots.append(place)
        self._add_edges()
        if jumps.structure.kind == "level-dependent":
            self._add_general_level(printer)
        sketch.edges = list(self._edges.values())
        ends = (end for edge in sketch.edges for end in (edge.source, edge.target))
        sketch.dots = [x for x in dict.fromkeys([*sketch.dots, *ends]) if x not in sketch.states]
        for row, label in enumerate(() if phases.brief else phases.labels):
            number = rf"{row + 1}\colon " * numbered
            sketch.row_names[complex(0, -row)] = number + label_latex(label, _LABEL_LENGTH)
        return sketch

    def _text(self, state: State, printer: Printer) -> str:
        phases = self._jumps.phases
        phase = [label_latex(phases.label(state), _LABEL_LENGTH)] * bool(
            phases.brief and phases.kept
        )
        return ",".join([printer.doprint(sympy.S(state[0])), *phase])

    def _place(self, state: State) -> complex:
        column = self._column.get(state_level(state))
        if column is None:
            column = 1 + max(at for level, at in self._column.items() if level < state_level(state))
        return complex(column, -self._jumps.phases.row(state))

    def _add_edges(self) -> None:
        """All jumps among the levels that are drawn; then one of each move that goes further."""
        jumps, seen, distant = self._jumps, set(), []
        fixed = {family.move for family in jumps.families if family.move.fixed}
        for state, row in jumps.rows.items():
            for target, rate in row.items():
                if (
                    state_level(state) not in self._column
                    and state_level(target) not in self._column
                ):
                    continue
                move = Move(state[1:], True, state_level(target), target[1:])
                step = state_level(target) - state_level(state)
                if move not in fixed or abs(step) <= 1:
                    move = Move(state[1:], False, step, target[1:])
                if state_level(state) in self._near and state_level(target) in self._near:
                    if self._add(self._place(state), self._place(target), rate, move):
                        seen.add(move)
                else:
                    distant.append((state, target, rate, move))
        for state, target, rate, move in distant:
            step = state_level(target) - state_level(state)
            if move not in seen and self._add(
                self._place(state), self._place(target), rate, move, step
            ):
                seen.add(move)

    def _add(
        self, source: complex, target: complex, rate: sympy.Expr, move: Move, step: int = 0
    ) -> bool:
        """Of the arrows between a state and some dots, the first stands for all."""
        key = source, target if not step else target + 1e-9 * step
        kind = (move, source) if move.fixed or step else (source.imag, target - source)
        edge = Edge(source, target, rate, kind, step)
        return self._edges.setdefault(key, edge) is edge

    def _add_general_level(self, printer: Printer) -> None:
        """Level n between two columns of dots, for rates that never stop changing."""
        jumps, n, column = self._jumps, self._jumps.level, len(self._columns)

        def place(step: int, phase: State) -> complex:
            return complex(column + step, -jumps.phases.row((0, *phase)))

        for phase in jumps.repeating:
            self._sketch.states[place(0, phase)] = self._text((n, *phase), printer)
            self._sketch.dots.append(place(1, phase))
        for move, rate in jumps.general.items():
            side = (move.step > 0) - (move.step < 0)
            if move.fixed:
                self._add(place(0, move.phase), self._place(move.target(n)), rate, move)
                continue
            span = move.step * (abs(move.step) > 1)
            self._add(place(0, move.phase), place(side, move.to_phase), rate, move, span)
            if side and not span:
                earlier = rate.xreplace({n: n - side})
                self._add(place(-side, move.phase), place(0, move.to_phase), earlier, move)
