"""The state diagram of a chain, as a TikZ picture."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeGuard

import numpy as np
import sympy

from symq.chains.chain import Chain
from symq.errors import ModelError
from symq.models.shared.base import Model
from symq.printing.latex import Line, Typesetter
from symq.printing.layout import LINE_WIDTH, packed
from symq.printing.widths import printed_width
from symq.publish.jumps import Jumps
from symq.publish.notation import rounded
from symq.publish.routing import Arrow, Box, Route, route
from symq.publish.sketch import MAX_ARROWS, MAX_KINDS, Sketch, sketches, too_large
from symq.runtime.working import exclusive

__all__ = ["Diagram", "chain_of", "draw", "has_chain", "tikz"]

_CM = 0.93 / 28.45  # per point of `printed_width`, in the picture's font of 9 points
_PAGE = complex(15.6, 19)
_GOOD_SCALE, _LEAST_SCALE = 0.78, 0.6
_LONGEST_LABELS = (80, 32)  # in points; a longer rate gets a letter, and a line in the legend
_SPACINGS = ((1, 1), (1.2, 1.1), (1.45, 1.2), (1.45, 1.5), (1.8, 1.3), (1.8, 1.9), (2.3, 2.4))
_THRIFT = 0.18  # the share of crowded labels that is as bad as a picture twice as large
_DIGITS = 6
_MAX_LEGEND_ROWS = 10
_CROWDED = 0.25  # with a larger share of labels in poor places, shorter labels are tried


@exclusive
def tikz(chain: Chain | Model) -> str:
    r"""The state diagram of a chain, or of a model's chain, for LaTeX with tikz and amsmath.

    Levels run from left to right, phases stand in rows, and dots mark where levels repeat. States
    without levels stand in a ring. Past 16 phases, or 16 states without levels, or where the rates
    can't be kept apart and legible on one page, it raises `LimitError`.

    >>> import symq as sq
    >>> picture = sq.tikz(sq.kendall("M/M/2"))
    >>> picture.startswith(r"\begin{tikzpicture}"), r"{$2 \mu$}" in picture
    (True, True)
    """
    jumps = Jumps(chain_of(chain))
    diagram = draw(jumps, Typesetter([*jumps.structure.parameters, jumps.level]), numbered=False)
    if len(diagram.legend) > _MAX_LEGEND_ROWS:
        raise too_large(f"its rates take more than {_MAX_LEGEND_ROWS} lines to write out")
    return diagram.source(with_legend=True)


class _WithChain(Protocol):
    @property
    def chain(self) -> Chain: ...


def has_chain(model: object) -> TypeGuard[_WithChain]:
    """Whether models of this class have a Markov chain, at least for some arguments."""
    return hasattr(type(model), "chain")


def chain_of(subject: object) -> Chain:
    if isinstance(subject, Chain):
        return subject
    if not isinstance(subject, Model):
        raise ModelError(
            f"A diagram is drawn of a Chain or a model, not of {type(subject).__name__}. Pass the "
            "chain or the model itself."
        )
    if not has_chain(subject):
        raise ModelError(
            f"{type(subject).__name__} is solved without a Markov chain, so it has no state "
            "diagram. sq.report gives its results."
        )
    return subject.chain


@dataclass
class Diagram:
    """A sketch with everything in its place. The first ``boxes`` are states, then come dots."""

    sketch: Sketch
    boxes: list[Box]
    arrows: list[Arrow]
    routes: list[Route]
    labels: list[str]
    legend: list[str]
    """The rows that define the letters that stand for long rates."""
    typesetter: Typesetter
    """The one that was given, with the names of this diagram."""
    row_height: float

    @property
    def corners(self) -> tuple[complex, complex]:
        """The corners of the bounding box, without the names of the rows."""
        boxes = [*self.boxes, *(found.label for found in self.routes if found.label)]
        corners = [box.centre + sign * box.half for box in boxes for sign in (1, -1)]
        points = np.concatenate([corners, *(found.points for found in self.routes)])
        low, high = (complex(f(points.real), f(points.imag)) for f in (np.min, np.max))
        return low - (0.1 + 0.1j), high + (0.1 + 0.1j)

    @property
    def scale(self) -> float:
        low, high = self.corners
        size = high - low + self._margin
        return min(1, _PAGE.real / size.real, _PAGE.imag / size.imag)

    @property
    def crowding(self) -> float:
        """The share of the labels that stand on their arrows; other poor places count half."""
        poor = sum(found.crowded + found.covered for found in self.routes)
        return poor / 2 / max(len(self.routes), 1)

    def source(self, with_legend: bool) -> str:
        low, high = self.corners
        scale = int(self.scale * 100) / 100
        options = [
            *[f"scale={scale}, transform shape"] * (scale < 1),
            r">=stealth, font=\small, every node/.style={inner sep=0pt}",
            "state/.style={draw, semithick}, over/.style={fill=white, inner sep=1pt}",
        ]
        lines = [rf"\useasboundingbox {_at(low - self._margin)} rectangle {_at(high)};"]
        lines += [*self._nodes(low.real), *self._arrows()]
        lines += [
            rf"\node{'[over]' * found.covered} at {_at(found.label.centre)} {{${text}$}};"
            for found, text in zip(self.routes, self.labels, strict=True)
            if found.label
        ]
        if with_legend and self.legend:
            rows = " \\\\\n    ".join(f"& {row}" for row in self.legend)
            below = _at(complex((low.real - self._margin + high.real) / 2, low.imag - 0.3))
            lines.insert(
                0, rf"\node[below] at {below} {{$\begin{{aligned}}{rows}\end{{aligned}}$}};"
            )
        body = "".join(f"  {line}\n" for line in lines)
        return "\\begin{tikzpicture}[" + ",\n    ".join(options) + f"]\n{body}\\end{{tikzpicture}}"

    @property
    def _margin(self) -> float:
        """The room for the names of the rows."""
        names = self.sketch.row_names.values()
        return max((printed_width(name) * _CM + 0.3 for name in names), default=0)

    def _nodes(self, left: float) -> Iterator[str]:
        texts = list(self.sketch.states.values())
        for at, box in enumerate(self.boxes):
            width, height = f"{2 * box.half.real:.2f}cm", f"{2 * box.half.imag:.2f}cm"
            shape = f"minimum width={width}, minimum height={height}"
            shape = f"circle, minimum size={width}" if box.round else f"rounded corners, {shape}"
            style, text = ("state, ", texts[at]) if at < len(texts) else ("", r"\cdots")
            yield rf"\node[{style}{shape}] (s{at}) at {_at(box.centre)} {{${text}$}};"
        for place, name in self.sketch.row_names.items():
            centre = complex(left - 0.2, place.imag * self.row_height)
            yield rf"\node[left] at {_at(centre)} {{${name}$}};"

    def _arrows(self) -> Iterator[str]:
        for arrow, found in zip(self.arrows, self.routes, strict=True):
            if not found.plain:
                path = f".. controls {' and '.join(map(_at, found.controls))} .."
            elif found.angle:
                path = f"to[bend {'left' if found.angle > 0 else 'right'}={abs(found.angle)}]"
            else:
                path = "--"
            yield rf"\draw[->] (s{arrow.source}) {path} (s{arrow.target});"


def draw(jumps: Jumps, typesetter: Typesetter, numbered: bool) -> Diagram:
    """The first diagram that is large and clear enough, or else the best that is legible."""
    best: Diagram | None = None
    cause = "its arrows and their rates can't be kept apart on one page"
    for sketch in sketches(jumps, typesetter.layout.printer, numbered):
        if len(sketch.edges) > MAX_ARROWS:
            cause = f"it has {len(sketch.edges):,} arrows, and the limit is {MAX_ARROWS}"
            continue
        if (kinds := len({edge.kind for edge in sketch.edges})) > MAX_KINDS:
            cause = f"it has {kinds} different arrows, and the limit is {MAX_KINDS}"
            continue
        earlier = None
        for longest in _LONGEST_LABELS:
            own = typesetter.copy()
            labels, legend = _labels(sketch, own, longest, jumps.exact)
            if labels == earlier:
                break
            earlier = labels
            if (found := _spread(sketch, labels, legend, own)) is not None:
                if found.scale >= _GOOD_SCALE and found.crowding <= _CROWDED:
                    return found
                if best is None or found.scale - found.crowding > best.scale - best.crowding + 0.03:
                    best = found
    if best is None:
        raise too_large(cause)
    return best


def _labels(
    sketch: Sketch, typesetter: Typesetter, longest: float, exact: bool
) -> tuple[list[str], list[str]]:
    """The label of each arrow, and the legend."""
    printer = typesetter.layout.printer
    texts: dict[sympy.Expr, str] = {}
    lines: list[Line] = []
    for rate in dict.fromkeys(edge.rate for edge in sketch.edges):
        shown = rate if exact else rounded(rate, _DIGITS)
        texts[rate] = printer.doprint(shown)
        if printed_width(texts[rate]) > longest or typesetter.undefined([("", shown)]):
            texts[rate] = printer.fresh_name(f"q_{len(lines) + 1}")
            lines.append((texts[rate], shown))
    equations = [typesetter.typeset([line]) for line in lines]
    legend = [rows for pair in equations for rows in pair if rows]
    labels = [
        texts[edge.rate] + rf"\ \text{{(by ${edge.step:+d}$)}}" * bool(edge.step)
        for edge in sketch.edges
    ]
    return labels, list(packed(legend, LINE_WIDTH))


def _spread(
    sketch: Sketch, labels: list[str], legend: list[str], typesetter: Typesetter
) -> Diagram | None:
    """An arrangement with no collisions, few crowded labels, and a legible scale."""
    widths = [printed_width(text) * _CM / 2 for text in sketch.states.values()]
    radius = max(0.34, max(widths) + 0.11)
    circles = radius < 0.62
    halves = [
        complex(radius, radius) if circles else complex(max(x + 0.18, 0.34), 0.32) for x in widths
    ]
    halves += [0.32 + 0.32j] * len(sketch.dots)
    index = {place: at for at, place in enumerate([*sketch.states, *sketch.dots])}
    arrows = [
        Arrow(index[edge.source], index[edge.target], _half_size(text), edge.kind)
        for edge, text in zip(sketch.edges, labels, strict=True)
    ]
    longest = max((2 * arrow.half.real for arrow in arrows), default=0)
    width = 2 * max(half.real for half in halves) + max(1.15, longest + 0.1)
    height = 2 * halves[0].imag + 1.15
    if sketch.ring:
        width = height = max(width, 2.4)
    best, fewest, least = None, math.inf, _LEAST_SCALE
    for wider, taller in _SPACINGS:
        across, up = width * wider, height * (wider if sketch.ring else taller)
        size = _THRIFT * (wider + taller) / 2
        boxes = [
            Box(complex(place.real * across, place.imag * up), half, circles or at >= len(widths))
            for (place, at), half in zip(index.items(), halves, strict=True)
        ]
        diagram = Diagram(sketch, boxes, arrows, [], labels, legend, typesetter, up)
        if diagram.scale < least or (routes := route(boxes, arrows)) is None:
            continue
        diagram.routes = routes
        if diagram.scale >= least and (cost := diagram.crowding + size) < fewest:
            best, fewest = diagram, cost
            least = max(least, 0.9 * diagram.scale)
        if best is not None and fewest <= size + _THRIFT / 6:
            break
    return best


def _half_size(text: str) -> complex:
    tall = r"\frac" in text or r"\sqrt" in text
    return complex(printed_width(text) * _CM / 2 + 0.02, 0.23 if tall else 0.17)


def _at(point: complex) -> str:
    return f"({round(point.real, 2) + 0.0:g},{round(point.imag, 2) + 0.0:g})"
