"""Equations as rows that fit the width of a page."""

import itertools
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import sympy

from symq.algebra.nodes.names import Named
from symq.inputs.numbers import Symbolic
from symq.inputs.symbols import TransformVariable
from symq.printing.printer import Printer
from symq.printing.widths import printed_width

__all__ = ["LINE_WIDTH", "Layout", "filled", "packed"]

LINE_WIDTH = 450.0
"""In points: the text of an A4 page with margins of one inch."""
_CONTINUED = r"\qquad {}"
_INDENT = 36
_LEAST_ABBREVIATED = 45
_LEAST_UNSTACKED = 120
_MAX_ABBREVIATIONS = 60  # in one product or matrix
_MAX_ROWS = 24  # of a matrix, which no page break can split
_MAX_SLICES = 4
_SIGNS = {"==": "=", "!=": r"\neq", "<": "<", ">": ">", "<=": r"\leq", ">=": r"\geq"}
_BINDERS = (sympy.Sum, sympy.Product, sympy.Integral)


class Layout:
    """Breaks long sums between their terms, and abbreviates the sums inside long products."""

    def __init__(self, printer: Printer, width: float = LINE_WIDTH) -> None:
        self.printer = printer
        self.width = width
        self._abbreviations: dict[sympy.Expr, sympy.Dummy] = {}
        self._undefined: list[sympy.Expr] = []
        self._bound: set[sympy.Symbol] = set()

    def copy(self) -> "Layout":
        """A layout that goes on from here, and leaves this one as it is."""
        twin = Layout(self.printer.copy(), self.width)
        twin._abbreviations, twin._undefined = dict(self._abbreviations), list(self._undefined)
        twin._bound = set(self._bound)
        return twin

    def equation(self, start: str, expr: Symbolic) -> list[str]:
        """The rows of some LaTeX followed by an expression."""
        if isinstance(expr, sympy.MatrixBase):
            return self._matrix(start, expr)
        if isinstance(expr, sympy.And):
            first, *others = sorted(expr.args, key=self._width)
            rows = self.equation(start, first)
            return rows + [row for x in others for row in self.equation(r"\text{and } ", x)]
        room, expr = self.width - printed_width(start), self._unstacked(expr)
        if self._width(expr) <= room:
            return [start + self.printer.doprint(expr)]
        if room < self.width / 2:
            return [start, *self.equation(_CONTINUED, expr)]
        if isinstance(expr, sympy.Rel):
            *rows, last = self.equation(start, expr.lhs)
            sign = f" {_SIGNS[expr.rel_op]} "
            used = printed_width(last + sign)
            if used + self._width(expr.rhs) > self.width and used > self.width / 2:
                rows, last = [*rows, last], r"\quad {}"
            return rows + self.equation(last + sign, expr.rhs)
        if expr.is_Integer:
            return self._digits(start, expr, room)
        if expr.is_Add:
            first, *others = self.printer.terms(expr)
            texts = (self.fitted(term, self.width - _INDENT) for term in others)
            signed = (f" {text}" if text.startswith("-") else f" + {text}" for text in texts)
            return filled(start + self.fitted(first, room), signed, self.width)
        if self._is_long_product(expr, room):
            first, *others = (self._factor(x, room - _INDENT) for x in expr.as_ordered_factors())
            spaced = (rf" \cdot {text}" for text in others)
            return filled(start + first, spaced, self.width)
        return [start + self._shortened(expr, room)]

    def abbreviations(self) -> list[list[str]]:
        """The equations that define the abbreviations made since the last call."""
        equations = []
        while self._undefined:
            piece = self._undefined.pop(0)
            name = self.printer.doprint(self._abbreviations[piece])
            equations.append(self.equation(f"{name} = ", piece))
        return equations

    def fitted(self, expr: sympy.Expr, room: float) -> str:
        """An expression in one piece, with abbreviations where it would be wider than the room."""
        if self._width(expr) <= room:
            return self.printer.doprint(expr)
        if expr.could_extract_minus_sign() and not expr.is_Add:
            return self._negated(-expr, room - printed_width("-"))
        if expr.is_Add or expr.is_Integer or self._is_long_product(expr, room):
            return self.printer.doprint(self._abbreviation(expr))
        return self._shortened(expr, room)

    def _negated(self, expr: sympy.Expr, room: float) -> str:
        """Minus an expression. A sum gets a name, and a name may bring a sign of its own."""
        text = self.fitted(self._abbreviation(expr) if expr.is_Add else expr, room)
        return text[1:].lstrip() if text.startswith("-") else f"- {text}"

    def _unstacked(self, expr: sympy.Basic) -> sympy.Basic:
        """Abbreviate long sums of fractions in a denominator, which would print tiny."""
        if not expr.is_Mul and not expr.is_Add and not isinstance(expr, sympy.Piecewise):
            return expr
        self._bound |= {x for binder in expr.atoms(*_BINDERS) for x in binder.variables}
        stacked = [
            piece
            for piece in dict.fromkeys(_denominators(expr))
            if r"\frac" in self.printer.doprint(piece) and self._width(piece) > _LEAST_UNSTACKED
        ]
        return self._abbreviated(expr, stacked) if stacked else expr

    def _shortened(self, expr: sympy.Basic, room: float) -> str:
        """Abbreviate sums. If that is not enough, fit numerator and denominator one by one."""
        self._bound |= {x for binder in expr.atoms(*_BINDERS) for x in binder.variables}
        chosen = self._enough(expr, _pieces(expr), room)
        if chosen is None and (halves := _fraction(expr))[1] != 1:
            texts = [self.fitted(half, room - _INDENT) for half in halves]
            if texts[0].startswith("- ") and not halves[0].is_Add:
                return rf"- \frac{{{texts[0][2:]}}}{{{texts[1]}}}"
            return rf"\frac{{{texts[0]}}}{{{texts[1]}}}"
        if chosen is None:
            chosen = self._enough(expr, _operands(expr), room) or self._long(_pieces(expr))
        return self.printer.doprint(self._abbreviated(expr, chosen))

    def _enough(
        self, expr: Symbolic, pieces: Iterable[sympy.Expr], room: float
    ) -> list[sympy.Expr] | None:
        """The widest pieces, as many as must be abbreviated; None if all of them won't do."""
        trial, long = self.copy(), self._long(pieces)
        if not long or trial._width(trial._abbreviated(expr, long)) > room:
            return None
        counts = range(1, len(long) + 1)
        return next(
            long[:k] for k in counts if trial._width(trial._abbreviated(expr, long[:k])) <= room
        )

    def _long(self, pieces: Iterable[sympy.Expr]) -> list[sympy.Expr]:
        widths = {piece: self._width(piece) for piece in pieces}
        long = [piece for piece in widths if widths[piece] >= _LEAST_ABBREVIATED]
        return sorted(long, key=lambda piece: -widths[piece])[:_MAX_ABBREVIATIONS]

    def _abbreviated(self, expr: Symbolic, pieces: Sequence[sympy.Expr]) -> Symbolic:
        names = {piece: self._abbreviation(piece) for piece in pieces}
        if isinstance(expr, sympy.MatrixBase):
            return expr.applyfunc(lambda entry: names.get(entry, entry))
        # The arguments of a named node don't print, and are left alone.
        return expr.xreplace({name: name for name in expr.atoms(Named)} | names)

    def _abbreviation(self, piece: sympy.Expr) -> sympy.Expr:
        if piece.is_Add and all(term.could_extract_minus_sign() for term in piece.args):
            return -self._abbreviation(-piece)
        if piece not in self._abbreviations:
            variables = piece.atoms(TransformVariable) | (piece.free_symbols & self._bound)
            number = len(self._abbreviations) + 1
            self._abbreviations[piece] = self.printer.abbreviation(number, variables)
            self._undefined.append(piece)
        return self._abbreviations[piece]

    def _is_long_product(self, expr: sympy.Basic, room: float) -> bool:
        """Whether it is no fraction, and has too many factors to fit even with abbreviations."""
        if not expr.is_Mul or _fraction(expr)[1] != 1 or len(expr.args) < 2:
            return False
        return self._enough(expr, _pieces(expr), room) is None

    def _factor(self, factor: sympy.Expr, room: float) -> str:
        text = self.fitted(factor, room)
        bracketed = (factor.is_Add and self._width(factor) <= room) or text.startswith("-")
        return rf"\left({text}\right)" if bracketed else text

    def _digits(self, start: str, number: sympy.Integer, room: float) -> list[str]:
        """A backslash at the end of a row says that the number goes on."""
        digits = textwrap.wrap(self.printer.doprint(number), int((room - _INDENT) / 5.2))
        rows = [_CONTINUED + row + r"\backslash" for row in digits]
        rows[0] = start + rows[0].removeprefix(_CONTINUED)
        return [*rows[:-1], rows[-1].removesuffix(r"\backslash")]

    def _matrix(self, start: str, matrix: sympy.MatrixBase) -> list[str]:
        """Whole if it can be; else in slices of columns; else entry by entry."""
        room = self.width - printed_width(start)
        if matrix.rows <= _MAX_ROWS:
            fits = self._width(matrix) <= room
            chosen = [] if fits else self._enough(matrix, matrix.values(), room)
            if chosen is not None:
                return [start + self.printer.doprint(self._abbreviated(matrix, chosen))]
        size = rf"{start}\text{{the }} {matrix.rows} \times {matrix.cols} \text{{ matrix"
        if slices := self._slices(matrix):
            return [size + " with}", *slices]
        entries = sorted((at, x) for at, x in matrix.todok().items() if x != 0)
        if not entries:
            return [size + " of zeros}"]
        listed = [self.equation(rf"({i + 1}, {j + 1})\colon\ ", x) for (i, j), x in entries]
        return [size + " with zeros except at (row, column)}", *packed(listed, self.width)]

    def _slices(self, matrix: sympy.MatrixBase) -> list[str]:
        if matrix.rows > _MAX_ROWS or 4 * len(matrix.values()) < len(matrix):
            return []
        room, starts = self.width - printed_width(r"\text{columns 10 to 10: }"), [0]
        for column in range(matrix.cols):
            if self._width(matrix[:, starts[-1] : column + 1]) > room:
                starts.append(column)
            if len(starts) > _MAX_SLICES or self._width(matrix[:, column]) > room:
                return []
        rows = []
        for first, end in zip(starts, [*starts[1:], matrix.cols], strict=True):
            which = f"columns {first + 1} to {end}" if end > first + 1 else f"column {end}"
            rows.append(rf"\text{{{which}: }} {self.printer.doprint(matrix[:, first:end])}")
        return rows

    def _width(self, expr: Symbolic) -> float:
        if not isinstance(expr, sympy.MatrixBase):
            return printed_width(self.printer.doprint(expr))
        columns = (set(expr.col(j)) for j in range(expr.cols))
        return 14 + sum(10 + max(map(self._width, column), default=0) for column in columns)


def filled(first: str, pieces: Iterable[str], width: float) -> list[str]:
    """The pieces one after another, in as many rows as they need."""
    rows, used = [first], printed_width(first)
    for piece in pieces:
        if used + printed_width(piece) > width:
            rows.append(_CONTINUED)
            used = printed_width(_CONTINUED)
        rows[-1] += piece
        used += printed_width(piece)
    return rows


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


def _fraction(expr: sympy.Basic) -> tuple[sympy.Basic, sympy.Expr | int]:
    """The numerator and the denominator, as they print."""
    if expr.is_Rational:
        return sympy.Integer(expr.p), sympy.Integer(expr.q)
    return sympy.fraction(expr, exact=True) if expr.is_Mul or expr.is_Pow else (expr, 1)


def _pieces(expr: sympy.Basic) -> list[sympy.Expr]:
    """What is best abbreviated: the values of cases, outermost sums, and long whole numbers."""
    if isinstance(expr, sympy.Piecewise):
        return [piece for value, case in expr.args for piece in (value, *_pieces(case))]
    return [y for x in _arguments(expr) for y in ([x] if x.is_Add or x.is_Integer else _pieces(x))]


def _denominators(expr: sympy.Basic) -> list[sympy.Expr]:
    """The outermost sums in denominators."""
    if expr.is_Pow and expr.exp.is_negative and expr.base.is_Add:
        return [expr.base]
    parts = () if isinstance(expr, Named) else expr.args
    return [piece for part in parts for piece in _denominators(part)]


def _operands(expr: sympy.Basic) -> list[sympy.Expr]:
    """The arguments of a function or a power, whatever their form."""
    parts = ([x] if isinstance(x, sympy.Expr) else _operands(x) for x in _arguments(expr))
    return list(itertools.chain(*parts))


def _arguments(expr: sympy.Basic) -> Sequence[sympy.Basic]:
    """The arguments that may be abbreviated: no indices, limits or insides of a name."""
    if isinstance(expr, Named | sympy.Indexed):
        return ()
    return expr.args[:1] if isinstance(expr, _BINDERS) else expr.args
