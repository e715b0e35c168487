"""LaTeX for formulas, laws, matrices and chains, with a "where" line for each name."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy

from symq.algebra.expansion import definition_of, polynomial_of
from symq.algebra.names import UNKNOWN, Named
from symq.algebra.numbers import to_exact
from symq.algebra.printer import Printer, escape_text
from symq.algebra.traversal import post_order
from symq.errors import ModelError

__all__ = ["Line", "escape_text", "latex", "notebook_latex", "printed_width", "typeset"]

Line = str | tuple[str, Any]
"""Plain LaTeX, or the left side of an equation and the expression on its right."""

LINE_WIDTH = 72  # in the units of `printed_width`: the text of an article with 1 inch margins
_PACK_FROM = 8  # so many "where" lines, and short ones share a row
_NOTEBOOK_NAMES = 40
_NOTEBOOK_CHARACTERS = 6_000


def latex(x: Any) -> str:
    r"""LaTeX, for math mode, of an expression, matrix, law, chain or solution.

    Each named root or part gets a "where" line. Several lines need the package amsmath.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> print(sq.latex(lam / (mu - lam)))
    \frac{\lambda}{\mu - \lambda}
    """
    return _aligned(*typeset(_lines(x)))


def notebook_latex(x: Any) -> str:
    """``latex(x)`` between dollar signs, cut short where a notebook would choke on it."""
    rows, where = typeset(_lines(x), most_names=_NOTEBOOK_NAMES)
    room = _NOTEBOOK_CHARACTERS
    kept = []
    for row in (*rows, *where):
        room -= len(row)
        if room < 0:
            kept.append(_omission("the rest"))
            break
        kept.append(row)
    return rf"$\displaystyle {_aligned(kept[: len(rows)], kept[len(rows) :])}$"


def typeset(lines: Sequence[Line], most_names: int | None = None) -> tuple[list[str], list[str]]:
    """The rows of some lines, and the rows that define their names. Long sums take several."""
    exprs = [part for line in lines if isinstance(line, tuple) for part in _entries(line[1])]
    printer = Printer(set().union(*(expr.free_symbols for expr in exprs)))
    rows = []
    for line in lines:
        rows += [line] if isinstance(line, str) else _equation(*line, printer)
    nodes = [n for n in post_order(exprs, _parts) if isinstance(n, Named) or _has_line(n)]
    for node in nodes:
        printer.doprint(node)  # names are handed out in order of definition
    if most_names is not None and len(nodes) > most_names:
        return rows, [_omission(f"the {len(nodes)} definitions")]
    definitions = [_definition(node, printer) for node in nodes]
    return rows, list(_packed(definitions, LINE_WIDTH if len(nodes) >= _PACK_FROM else 0))


def printed_width(source: str) -> float:
    """About how many letters wide some LaTeX comes out."""
    widths, stacked = [0.0], []
    pending = ""  # what the next group is: a script, or the top or bottom of a fraction
    tokens = re.findall(r"\\[A-Za-z]+|\\.|\S", source)
    for token in tokens:
        if token == "{":
            stacked.append(pending)
            widths.append(0)
            pending = ""
        elif token == "}" and stacked:
            role, inner = stacked.pop(), widths.pop()
            if role == "top":
                pending = f"bottom {inner}"
            elif role.startswith("bottom"):
                widths[-1] += 0.5 + max(inner, float(role.split()[1]))
            else:
                widths[-1] += inner * (0.75 if role == "script" else 1)
        elif token in ("_", "^", r"\frac"):
            pending = "top" if token == r"\frac" else "script"
        elif token not in (r"\left", r"\right", r"\mathit", r"\text", r"\textit"):
            widths[-1] += (
                2 if token in ("+", "-", "=", "<", r"\quad") else 0.7 if token in "()" else 1
            )
            pending = ""
    return widths[0]


def _lines(x: Any) -> Sequence[Line]:
    if hasattr(x, "_latex_lines"):
        return list(x._latex_lines())
    if isinstance(x, list | np.ndarray) and np.ndim(x) in (1, 2):
        x = sympy.Matrix(np.frompyfunc(_as_sympy, 1, 1)(np.array(x, dtype=object)))
    return [("", _as_sympy(x))]


def _as_sympy(x: Any) -> Any:
    if isinstance(x, sympy.Basic | sympy.MatrixBase):
        return x
    if isinstance(x, bool | float):
        return sympy.sympify(x, strict=True)
    try:
        return to_exact(x)
    except ModelError:
        raise ModelError(
            f"sq.latex takes an expression, matrix, law, chain or solution, not {x!r}."
        ) from None


def _entries(x: Any) -> list[Any]:
    return list(x) if isinstance(x, sympy.MatrixBase) else [_as_sympy(x)]


def _has_line(node: Any) -> bool:
    return hasattr(node, "_where_line")


def _parts(node: Any) -> Sequence[Any]:
    if _has_line(node):
        return [*node._where_parts(), *node.args]
    return node._inputs if isinstance(node, Named) else node.args


def _equation(left: str, expr: Any, printer: Printer) -> list[str]:
    start = f"{left} = " if left else ""
    whole = start + printer.doprint(expr)
    if not getattr(expr, "is_Add", False) or printed_width(whole) <= LINE_WIDTH:
        return [whole]
    first, *others = printer.terms(expr)
    rows = [start + printer.doprint(first)]
    for term in others:
        text = printer.doprint(term)
        text = f" {text}" if text.startswith("-") else f" + {text}"
        if printed_width(rows[-1] + text) > LINE_WIDTH:
            rows.append(r"\qquad {}")
        rows[-1] += text
    return rows


def _definition(node: Any, printer: Printer) -> list[str]:
    if _has_line(node):
        return [node._where_line(printer.doprint)]
    name = printer.doprint(node)
    if (value := definition_of(node)) is not None:
        return _equation(name, value, printer)
    rank = node.definition.index + 1
    suffix = "th" if 10 < rank % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(rank % 10, "th")
    place = "smallest" if rank == 1 else f"{rank}{suffix} smallest"
    unknown = printer.doprint(UNKNOWN)
    opening = rf"{name} \text{{ is the {place} root }} {unknown} \text{{, in modulus, of }}"
    rows = _equation("0", polynomial_of(node), printer)
    if len(rows) == 1 and printed_width(opening + rows[0]) < LINE_WIDTH:
        return [f"{opening} {rows[0].removeprefix('0 = ')}"]
    return [opening, rf"\quad {rows[0].removeprefix('0 = ')}", *rows[1:]]


def _packed(definitions: Sequence[list[str]], width: float) -> Iterator[str]:
    row = ""
    for first, *others in definitions:
        joined = rf"{row}, \qquad {first}"
        if row and not others and printed_width(joined) + 3 <= width:
            row = joined
            continue
        if row:
            yield row
        row = first
        if others:
            yield from (first, *others)
            row = ""
    if row:
        yield row


def _aligned(rows: Sequence[str], where: Sequence[str]) -> str:
    if len(rows) == 1 and not where:
        return rows[0]
    body = [*rows, *([r"\text{where}"] if where else []), *where]
    return "\\begin{aligned}\n" + " \\\\\n".join(f"& {row}" for row in body) + "\n\\end{aligned}"


def _omission(what: str) -> str:
    return rf"\ldots \text{{ (sq.latex gives {what})}}"
