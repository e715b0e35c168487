"""Equations as rows that fit the width of a page."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from symq.algebra.names import Named
from symq.algebra.printer import Printer
from symq.algebra.symbols import TransformVariable

__all__ = ["LINE_WIDTH", "Layout", "packed", "printed_width"]

LINE_WIDTH = 76  # in the units of `printed_width`: the text of an article with 1 inch margins
_INDENT = 6
_LEAST_ABBREVIATED = 9
_MAX_ABBREVIATIONS = 60  # in one product or matrix

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\}|\\[A-Za-z]+|\\.|\S")
_WIDTHS = {
    **dict.fromkeys((r"\left", r"\right", r"\mathit", r"\mathrm", r"\text", r"\textit"), 0),
    **dict.fromkeys((r"\mathbb", r"\operatorname", r"\displaystyle", r"\limits"), 0),
    **dict.fromkeys(("+", "-", "=", "<", ">", "&", r"\quad", r"\leq", r"\geq", r"\wedge"), 2),
    **dict.fromkeys("()[],'", 0.65),
    r"\qquad": 3.5,
    r"\sqrt": 1.8,
    r"\sum": 2.5,
}


class Layout:
    """Breaks long sums between their terms, and abbreviates the sums inside long products."""

    def __init__(self, printer: Printer) -> None:
        self.printer = printer
        self._abbreviations: dict[sympy.Expr, sympy.Dummy] = {}
        self._undefined: list[sympy.Expr] = []

    def equation(self, start: str, expr: Any) -> list[str]:
        """The rows of some LaTeX followed by an expression."""
        if printed_width(start) + self._width(expr) <= LINE_WIDTH:
            return [start + self.printer.doprint(expr)]
        if not getattr(expr, "is_Add", False):
            return [start + self._fitted(expr, LINE_WIDTH - printed_width(start))]
        first, *others = self.printer.terms(expr)
        rows = [start + self._fitted(first, LINE_WIDTH - printed_width(start))]
        for term in others:
            text = self._fitted(term, LINE_WIDTH - _INDENT)
            text = f" {text}" if text.startswith("-") else f" + {text}"
            if printed_width(rows[-1] + text) > LINE_WIDTH:
                rows.append(r"\qquad {}")
            rows[-1] += text
        return rows

    def abbreviations(self) -> list[list[str]]:
        """The equations that define the abbreviations made since the last call."""
        equations = []
        while self._undefined:
            piece = self._undefined.pop(0)
            name = self.printer.doprint(self._abbreviations[piece])
            equations.append(self.equation(f"{name} = ", piece))
        return equations

    def _fitted(self, expr: Any, room: float) -> str:
        if self._width(expr) <= room:
            return str(self.printer.doprint(expr))
        widths = {piece: printed_width(self.printer.doprint(piece)) for piece in _pieces(expr)}
        long = [piece for piece in widths if widths[piece] >= _LEAST_ABBREVIATED]
        chosen: dict[sympy.Expr, sympy.Dummy] = {}
        for piece in sorted(long, key=lambda piece: -widths[piece])[:_MAX_ABBREVIATIONS]:
            if piece not in self._abbreviations:
                variables = piece.atoms(TransformVariable)
                number = len(self._abbreviations) + 1
                self._abbreviations[piece] = self.printer.abbreviation(number, variables)
                self._undefined.append(piece)
            chosen[piece] = self._abbreviations[piece]
            if self._width(expr.xreplace(chosen)) <= room:
                break
        return str(self.printer.doprint(expr.xreplace(chosen)))

    def _width(self, expr: Any) -> float:
        if not isinstance(expr, sympy.MatrixBase):
            return printed_width(self.printer.doprint(expr))
        columns = (set(expr.col(j)) for j in range(expr.cols))
        return sum(2 + max(map(self._width, column), default=0) for column in columns)


def packed(equations: Sequence[list[str]], width: float) -> Iterator[str]:
    """The rows of the equations, with those of one row side by side as far as the width allows."""
    row = ""
    for first, *others in equations:
        joined = rf"{row}, \qquad {first}"
        if row and not others and printed_width(joined) <= width:
            row = joined
            continue
        if row:
            yield row
        row = "" if others else first
        if others:
            yield from (first, *others)
    if row:
        yield row


def printed_width(source: str) -> float:
    """About how many letters wide some LaTeX comes out."""
    widths, roles = [0.0], []
    widest_rows: list[float] = []
    role, top = "", 0.0  # what the next group is, and the width of a fraction's top
    for token in _TOKEN.findall(source):
        if token == "{" or token.startswith(r"\begin"):
            roles.append((role, top))
            widths.append(0)
            widest_rows.append(0)
            role = ""
        elif (token == "}" or token.startswith(r"\end")) and roles:
            (role, top), inner = roles.pop(), max(widths.pop(), widest_rows.pop())
            if role == "top":
                role, top = "bottom", inner
                continue
            widths[-1] += (
                max(inner, top) + 0.5 if role == "bottom" else inner * (0.75 if role else 1)
            )
            role = ""
        elif token == "\\\\" and roles:
            widest_rows[-1], widths[-1] = max(widest_rows[-1], widths[-1]), 0
        elif token in ("_", "^", r"\frac"):
            role = "top" if token == r"\frac" else "script"
        else:
            widths[-1] += _WIDTHS.get(token, 1.35 if token.isupper() else 1)
            role = ""
    return widths[0]


def _pieces(expr: Any) -> list[sympy.Expr]:
    """What can be abbreviated: a matrix's entries, the values of cases, and outermost sums."""
    if isinstance(expr, sympy.MatrixBase):
        return list(expr.values())
    if isinstance(expr, sympy.Piecewise):
        return [value for value, _ in expr.args]
    if isinstance(expr, Named | sympy.Sum | sympy.Integral):
        return []
    return [piece for part in expr.args for piece in ([part] if part.is_Add else _pieces(part))]
