"""The closed classes of a whole chain, infinite or not."""

from collections.abc import Iterable

import numpy as np
import sympy

from symq.errors import ModelError
from symq.rules.exploration.reachability import FirstPassageSets
from symq.rules.exploration.unrolling import cut_off
from symq.rules.structure import State, Structure, shown, state_level
from symq.solvers.blocks import Blocks

__all__ = ["check_one_class", "phase_classes"]

_Edges = tuple[np.ndarray, np.ndarray]
_NAMED = 4
_REMEDY = (
    "So it has no unique stationary law. Add the transitions that join them, or start a rule "
    "inside the class that you mean."
)


def _closed_classes(size: int, edges: Iterable[_Edges]) -> list[list[int]]:
    """The closed communicating classes of a graph, given by arrays of sources and targets."""
    joined = _joined(edges)
    forward = _Graph(size, *joined)
    return sorted(sorted(forward.spread(root, set())) for root in _roots(size, [joined], size))


def phase_classes(blocks: Blocks) -> list[list[int]]:
    """The closed classes of the repeating phases, leaving the resets aside."""
    sources, nodes = _jumps(blocks)
    return _closed_classes(blocks.phase_count, [(sources, nodes % blocks.phase_count)])


def check_one_class(structure: Structure) -> bool:
    """Refuse a chain with several closed classes.

    Returns False if some states can only drift upwards for ever, and True otherwise.
    """
    if structure.one_class:
        return True
    blocks = structure.blocks
    states: list[State] = list(structure.states)
    edges = [(blocks.boundary.rows, blocks.boundary.columns)]
    if structure.kind == "opaque":
        cut = cut_off(structure, structure.threshold + 7)
        inner, states = cut.structure.blocks.boundary, [*cut.structure.states, ()]
        outside = np.full(len(cut.overflow), len(states) - 1)
        edges = [(inner.rows, inner.columns), (cut.overflow.rows, outside)]
    elif structure.phases:
        if _is_dense(blocks):
            return True
        passages = FirstPassageSets.of(blocks)
        if not all(map(any, zip(passages.falls, passages.hits, strict=True))):
            _refuse_level_classes(structure)
            return False
        height = max([1, *(k + 1 for k in (*blocks.entries, *blocks.exits))])
        edges += _crossings(blocks)
        # Every state leads to the boundary. Mostly the lowest jumps alone join all of that.
        jumps = _window_edges(blocks, _jumps(blocks), height)
        size = blocks.boundary_size
        if len(_roots(size + height * blocks.phase_count, [*edges, *jumps], size)) == 1:
            return True
        edges += _window_edges(blocks, _excursions(passages), height)
        resetting, fixed = _members(passages.hits)
        edges += [(size + k * blocks.phase_count + resetting, fixed) for k in range(height)]
        first = blocks.first_level
        states += [(first + k, *phase) for k in range(height) for phase in structure.phases]
    if len(_roots(len(states), edges, len(states))) > 1:
        classes = [[states[at] for at in found] for found in _closed_classes(len(states), edges)]
        if structure.kind == "opaque":
            classes.remove([()])
        if len(classes) > 1:
            raise _several(classes, blocks.first_level if structure.phases else None)
    return True


class _Graph:
    def __init__(self, size: int, sources: np.ndarray, targets: np.ndarray) -> None:
        keys = sources.astype(np.uint16) if size < 2**16 else sources  # short keys sort by radix
        self._targets = targets[np.argsort(keys, kind="stable")]
        self._starts = [0, *np.bincount(sources, minlength=size).cumsum().tolist()]
        self._size = size

    def spread(self, root: int, marked: set[int]) -> set[int]:
        """Mark all that the root leads to by unmarked nodes."""
        marked.add(root)
        stack = [root]
        while stack and len(marked) < self._size:
            node = stack.pop()
            new = set(self._targets[self._starts[node] : self._starts[node + 1]].tolist()) - marked
            marked |= new
            stack += new
        return marked


def _roots(size: int, edges: Iterable[_Edges], count: int) -> list[int]:
    """A smallest set of roots such that each of the first ``count`` nodes leads to one of them.

    There is one root in each closed class. A first pass makes a root of each node that leads to no
    earlier root. A second pass, in reverse, drops the roots that lead to a later one.
    """
    sources, targets = _joined(edges)
    backward = _Graph(size, targets, sources)
    candidates: Iterable[int] = range(count)
    for _ in range(2):
        marked: set[int] = set()
        roots = [
            node for node in candidates if node not in marked and backward.spread(node, marked)
        ]
        if len(roots) == 1:
            break
        candidates = reversed(roots)
    return roots


def _is_dense(blocks: Blocks) -> bool:
    """The quick case: every phase can step down, and all of level 0 leads to one state."""
    size, down, exits = blocks.boundary_size, blocks.moves.get(-1), blocks.exits.get(0)
    inner = blocks.boundary
    return bool(
        down is not None
        and exits is not None
        and len(blocks.exits) == 1
        and np.bincount(down.rows, minlength=blocks.phase_count).all()
        and np.bincount(inner.rows[inner.columns == 0], minlength=size)[1:].all()
        and np.bincount(exits.rows, minlength=blocks.phase_count).all()
    )


def _crossings(blocks: Blocks) -> list[_Edges]:
    """The edges to and from the boundary. Phase p at height k is node B + k m + p."""
    size, count = blocks.boundary_size, blocks.phase_count
    edges = [(r.rows, size + k * count + r.columns) for k, r in blocks.entries.items()]
    edges += [(size + k * count + r.rows, r.columns) for k, r in blocks.exits.items()]
    return [*edges, (size + blocks.resets.rows, blocks.resets.columns)]


def _jumps(blocks: Blocks) -> _Edges:
    """Phases, and the nodes that they jump to, counted from their own level."""
    moves = [(r.rows, d * blocks.phase_count + r.columns) for d, r in blocks.moves.items()]
    nothing = blocks.resets.rows[:0]
    return _joined([(nothing, nothing), *moves])


def _excursions(passages: FirstPassageSets) -> _Edges:
    """Like `_jumps`, with the nodes that a phase reaches by way of higher levels."""
    falling, below = _members(passages.falls)
    below = below % passages.size - (below // passages.size + 1) * passages.size
    return _joined([_members(passages.rises), (falling, below)])


def _window_edges(blocks: Blocks, pattern: _Edges, height: int) -> list[_Edges]:
    """A pattern of edges, repeated at each of the lowest repeating levels."""
    sources, offsets = pattern
    bases = range(blocks.boundary_size, blocks.boundary_size + height * blocks.phase_count)
    edges = []
    for base in bases[:: blocks.phase_count]:
        inside = (base + offsets >= bases.start) & (base + offsets < bases.stop)
        edges.append((base + sources[inside], base + offsets[inside]))
    return edges


def _joined(edges: Iterable[_Edges]) -> _Edges:
    sources, targets = (np.concatenate(arrays) for arrays in zip(*edges, strict=True))
    return sources, targets


def _members(masks: list[int]) -> _Edges:
    """The pairs (position in the list, member of that set)."""
    width = max(masks).bit_length() // 8 + 1
    packed = np.frombuffer(b"".join(mask.to_bytes(width, "little") for mask in masks), np.uint8)
    rows, columns = np.unpackbits(packed.reshape(-1, width), 1, bitorder="little").nonzero()
    return rows, columns


def _refuse_level_classes(structure: Structure) -> None:
    """Refuse a class of phases in which every cycle returns to the level where it began.

    The chain then has a closed class at each height.
    """
    blocks, classes = structure.blocks, phase_classes(structure.blocks)
    for phases, heights in zip(classes, blocks.phase_heights(x[0] for x in classes), strict=True):
        if heights and set(phases).isdisjoint(blocks.resets.rows.tolist()):
            level = sympy.Symbol("n")
            states = [(level + heights[p], *structure.phases[p]) for p in phases]
            raise ModelError(
                f"The chain has infinitely many closed classes: {_named(states)} at ever higher "
                f"levels n. {_REMEDY}"
            )


def _several(classes: list[list[State]], first_level: int | None) -> ModelError:
    names = [
        _named(states, first_level is not None and state_level(states[-1]) >= first_level)
        for states in classes[:_NAMED]
    ]
    listed = " and ".join(names) + " and more" * (len(classes) > _NAMED)
    return ModelError(f"The chain has {len(classes)} closed classes: {listed}. {_REMEDY}")


def _named(states: list[State], goes_on: bool = False) -> str:
    members = ", ".join(repr(shown(state)) for state in states[:_NAMED])
    return f"{{{members}{', ...' * (goes_on or len(states) > _NAMED)}}}"
