"""Where the arrows and labels of a diagram go, so that none hides another. Lengths are in cm.

Arrows of one kind are bent alike, by the angle that keeps them clearest of the states and of the
other arrows. Each label then takes the best free place beside its arrow, or on it.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

__all__ = ["Arrow", "Box", "Route", "route"]

_BENDS = (0, *(sign * angle for angle in (10, 18, 27, 36, 48, 62) for sign in (1, -1)))
_LOOPS = (90, 270, 135, 45, 225, 315, 180, 0, 112, 68, 248, 292)
# A long arrow may keep to the lane between two columns: its angles at the two ends, and its reach.
_LANES = tuple(
    (sign * angle, sign * angle * shape, reach)
    for angle, reach in ((55, 1.6), (70, 1.0), (75, 1.5), (70, 2.2))
    for shape in (1, -1)
    for sign in (1, -1)
)
_LONG = 4.5
_PAIRED_BEND = 18
_LOOP_OPENING, _LOOP_REACH = 20, 0.75
_TIKZ_REACH = 0.3915  # of the control points of `to[bend left]`, as a share of the distance
_STEP = 0.06  # between the sampled points of an arrow
_CLEARANCE, _NEAR, _LABEL_ROOM = 0.1, 0.17, 0.7
_PLACES = (0.5, 0.42, 0.58, 0.34, 0.66, 0.27, 0.73, 0.2, 0.8, 0.14, 0.86, 0.09)
_POOR, _FORBIDDEN = 0.6, 1000.0  # costs of a place for a label

_Shape = tuple[int, int, float]
"""The angles at the two ends, and the distance of the control points (0: TikZ's own)."""


@dataclass(frozen=True)
class Box:
    """A rectangle by its centre and half its sides, or if ``round`` the circle in that square."""

    centre: complex
    half: complex
    round: bool = False

    def distance(self, points: np.ndarray) -> np.ndarray:
        offset = points - self.centre
        if self.round:
            return abs(offset) - self.half.real
        return np.maximum(abs(offset.real) - self.half.real, abs(offset.imag) - self.half.imag)

    def border(self, direction: complex) -> complex:
        """Where a ray from the centre leaves. The direction has length 1."""
        if self.round:
            return self.centre + direction * self.half.real
        sides = abs(direction.real) / self.half.real, abs(direction.imag) / self.half.imag
        return self.centre + direction / max(sides)


@dataclass(frozen=True)
class Arrow:
    """From one box to another, by their indices. ``half`` is half the size of the label."""

    source: int
    target: int
    half: complex
    kind: Hashable


@dataclass(eq=False)
class Route:
    """An arrow's curve: ``angle`` is how far to the left it sets out, in degrees."""

    angle: int
    controls: tuple[complex, complex]
    points: np.ndarray
    plain: bool
    """Whether the angle alone describes it, as for TikZ's `bend left`."""
    label: Box | None = None
    covered: bool = False
    """Whether the label stands on the arrow."""
    crowded: bool = False
    """Whether the label has a poor place: on its arrow, near an end, or close to another."""


def route(boxes: Sequence[Box], arrows: Sequence[Arrow]) -> list[Route] | None:
    """A route with a label for each arrow; None if they can't all be kept apart."""
    kinds = defaultdict(list)
    for at, arrow in enumerate(arrows):
        kinds[arrow.kind].append(at)

    def reach(members: list[int]) -> float:
        ends = [(boxes[arrows[at].source], boxes[arrows[at].target]) for at in members]
        return max(abs(source.centre - target.centre) for source, target in ends) or np.inf

    groups = sorted(kinds.values(), key=reach)
    options = [_options(boxes, arrows, members) for members in groups]
    if not all(options):
        return None
    chosen: dict[int, Route] = {}
    for _ in range(2):  # in the second round each kind has seen all the others
        for members, candidates in zip(groups, options, strict=True):
            others = [found.points for at, found in chosen.items() if at not in members]
            chosen.update(zip(members, _clearest(candidates, others), strict=True))
    routes = [chosen[at] for at in range(len(arrows))]
    return routes if _place_labels(boxes, arrows, routes, groups) else None


def _options(
    boxes: Sequence[Box], arrows: Sequence[Arrow], members: list[int]
) -> list[tuple[float, list[Route]]]:
    """The ways to draw the arrows of one kind that miss all states, each with its own cost."""
    first = arrows[members[0]]
    pairs = {(arrow.target, arrow.source) for arrow in arrows}
    paired = any((arrows[at].source, arrows[at].target) in pairs for at in members)
    # In a single row, arrows to the right pass above it and those to the left below.
    against = 3 if len({box.centre.imag for box in boxes}) == 1 else 0.02
    shapes: list[tuple[float, _Shape]]
    if first.source == first.target:
        shapes = [
            (0.01 * rank, (angle + _LOOP_OPENING, angle - _LOOP_OPENING, _LOOP_REACH))
            for rank, angle in enumerate(_LOOPS)
        ]
    else:
        wanted = _PAIRED_BEND * paired
        shapes = [(abs(x - wanted) / 90 + against * (x < 0), (x, -x, 0)) for x in _BENDS]
        if abs(boxes[first.target].centre - boxes[first.source].centre) > _LONG:
            shapes += [(0.6 + against * (lane[0] < 0), lane) for lane in _LANES]
    options = []
    for cost, shape in shapes:
        routes = [_curve(boxes, arrows[at], shape) for at in members]
        if not any(_hits(boxes, arrows[at], x) for at, x in zip(members, routes, strict=True)):
            options.append((cost * len(members), routes))
    return options


def _curve(boxes: Sequence[Box], arrow: Arrow, shape: _Shape) -> Route:
    """The Bézier curve that TikZ draws."""
    source, target = boxes[arrow.source], boxes[arrow.target]
    leaving, arriving, reach = shape
    out, back = _turn(leaving), _turn(arriving)
    if arrow.source != arrow.target:
        ahead = (target.centre - source.centre) / abs(target.centre - source.centre)
        out, back = ahead * out, -ahead * back
    start, end = source.border(out), target.border(back)
    length = reach or _TIKZ_REACH * abs(end - start)
    first, second = start + length * out, end + length * back
    t = np.linspace(0, 1, int((abs(second - first) + 2 * length) / _STEP) + 2)
    points = (1 - t) ** 3 * start + 3 * t * (1 - t) * ((1 - t) * first + t * second) + t**3 * end
    return Route(leaving, (first, second), points, plain=not reach)


def _turn(degrees: float) -> complex:
    return complex(np.exp(1j * np.radians(degrees)))


def _hits(boxes: Sequence[Box], arrow: Arrow, found: Route) -> bool:
    centres = np.array([box.centre for box in boxes])
    sizes = np.array([abs(box.half) for box in boxes])
    close = np.flatnonzero(abs(found.points[:, None] - centres).min(axis=0) < sizes + _CLEARANCE)
    others = set(close.tolist()) - {arrow.source, arrow.target}
    return any(boxes[at].distance(found.points).min() < _CLEARANCE for at in others)


def _clearest(options: list[tuple[float, list[Route]]], others: list[np.ndarray]) -> list[Route]:
    """The option that runs for the least length close to other arrows."""
    from scipy.spatial import KDTree

    if not others:
        return min(options, key=lambda option: option[0])[1]
    tree = KDTree(_pairs(np.concatenate(others)), balanced_tree=False, compact_nodes=False)

    def cost(option: tuple[float, list[Route]]) -> float:
        points = np.concatenate([found.points for found in option[1]])
        gaps, _ = tree.query(_pairs(points), distance_upper_bound=_LABEL_ROOM)
        touching, cramped = (np.clip(1 - gaps / x, 0, 1).sum() for x in (_NEAR, _LABEL_ROOM))
        return option[0] + _STEP * float(2.2 * touching + 0.3 * cramped)

    return min(options, key=cost)[1]


def _pairs(points: np.ndarray) -> np.ndarray:
    return np.column_stack([points.real, points.imag])


def _place_labels(
    boxes: Sequence[Box], arrows: Sequence[Arrow], routes: list[Route], groups: list[list[int]]
) -> bool:
    """Those with the fewest free places choose first. A kind prefers what suits all of it."""
    if not routes:
        return True
    points = np.concatenate([found.points for found in routes])
    owners = np.repeat(np.arange(len(routes)), [len(found.points) for found in routes])
    places = [
        _places(boxes, arrow, routes[at], points[owners != at]) for at, arrow in enumerate(arrows)
    ]
    shared: dict[int, np.ndarray] = {}
    for members in groups:
        mean = np.mean([np.minimum(places[at][1], 1.5) for at in members], axis=0)
        shared.update(dict.fromkeys(members, 2 * mean))
    waiting = set(range(len(arrows)))
    while waiting:
        at = min(waiting, key=lambda at: (min((places[at][1] < _FORBIDDEN).sum(), 6), at))
        waiting.remove(at)
        centres, costs = places[at]
        if costs[best := int((costs + shared[at]).argmin())] >= _FORBIDDEN:
            return False
        routes[at].label = label = Box(complex(centres[best]), arrows[at].half)
        routes[at].covered = best >= 2 * len(_PLACES)
        routes[at].crowded = bool(costs[best] > _POOR)
        for other in waiting:
            gaps = Box(label.centre, label.half + arrows[other].half).distance(places[other][0])
            places[other][1][:] += _FORBIDDEN * (gaps < 0.04) + 0.5 * (gaps < 0.2)
    return True


def _places(
    boxes: Sequence[Box], arrow: Arrow, own: Route, foreign: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centres for a label (left of its arrow, right of it, on it), and their costs."""
    shares = np.array(_PLACES)
    at = np.clip(np.rint(shares * (len(own.points) - 1)).astype(int), 1, len(own.points) - 2)
    along = own.points[at + 1] - own.points[at - 1]
    left = 1j * along / abs(along)
    aside = left * (abs(left.real) * arrow.half.real + abs(left.imag) * arrow.half.imag + 0.04)
    centres = np.concatenate([own.points[at] + side * aside for side in (1, -1, 0)])
    # Outside a bend is best; beside a straight arrow, above it or to its right.
    loop = arrow.source == arrow.target
    outward = 1 if loop else np.sign(own.angle) or np.sign((left[0] * (0.3 - 1j)).real)
    sides = np.repeat([0.25 * (outward < 0), 0.25 * (outward > 0), 0.9], len(shares))
    costs = sides + np.tile(abs(shares - 0.5), 3) * 1.5

    def gaps(points: np.ndarray) -> np.ndarray:
        offsets = points[None, :] - centres[:, None]
        return Box(0, arrow.half).distance(offsets).min(axis=1, initial=1)

    middle = own.points[len(own.points) // 2]
    around = abs(own.points - middle).max() + 2 * abs(arrow.half) + 0.4
    clear = gaps(foreign[abs(foreign - middle) < around])
    beside = np.arange(len(centres)) < 2 * len(shares)
    # Beside its arrow a label must be nearer to it than to any other.
    costs += _FORBIDDEN * (clear < np.where(beside, 0.09, 0.02))
    costs += np.where(beside, 8, 2) * np.clip(0.25 - clear, 0, None)
    costs += _FORBIDDEN * np.where(beside, gaps(own.points) < 0, gaps(own.points[[0, -1]]) < 0.2)
    for box in boxes:
        if abs(box.centre - middle) < around + abs(box.half):
            offsets = centres - box.centre
            if box.round:
                across = np.clip(abs(offsets.real) - arrow.half.real, 0, None)
                up = np.clip(abs(offsets.imag) - arrow.half.imag, 0, None)
                costs += _FORBIDDEN * (np.hypot(across, up) < box.half.real + 0.03)
            else:
                costs += _FORBIDDEN * (Box(0, box.half + arrow.half).distance(offsets) < 0.03)
    return centres, costs
