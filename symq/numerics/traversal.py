"""Walks over graphs and shared expression trees, without recursion."""

from collections.abc import Callable, Container, Hashable, Iterable
from typing import TypeVar

__all__ = ["communicating_classes", "post_order"]

_Vertex = TypeVar("_Vertex", bound=Hashable)


def post_order(
    starts: Iterable[_Vertex],
    children: Callable[[_Vertex], Iterable[_Vertex]],
    done: Container[_Vertex] = (),
) -> list[_Vertex]:
    """Each node once, after its children. Nodes in ``done`` are neither listed nor entered."""
    order: list[_Vertex] = []
    seen: set[_Vertex] = set()
    path: list[_Vertex] = []
    pending = [iter(starts)]
    while pending:
        for node in pending[-1]:
            if node not in seen and node not in done:
                seen.add(node)
                path.append(node)
                pending.append(iter(children(node)))
                break
        else:
            pending.pop()
            if path:
                order.append(path.pop())
    return order


def communicating_classes(count: int, edges: Iterable[tuple[int, int]]) -> list[list[int]]:
    """The strong components of a graph on 0, ..., count - 1. Edges lead only to later ones."""
    forward: list[list[int]] = [[] for _ in range(count)]
    backward: list[list[int]] = [[] for _ in range(count)]
    for source, target in edges:
        forward[source].append(target)
        backward[target].append(source)
    classes, placed = [], set[int]()
    for node in reversed(post_order(range(count), forward.__getitem__)):
        if members := post_order([node], backward.__getitem__, placed):
            placed.update(members)
            classes.append(sorted(members))
    return classes
