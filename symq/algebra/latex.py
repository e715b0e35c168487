"""LaTeX for formulas, laws, matrices and chains, with a "where" line for each name."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from symq.algebra.expansion import definition_of, polynomial_of
from symq.algebra.layout import LINE_WIDTH, Layout, packed, printed_width
from symq.algebra.names import Named, NamedRoot
from symq.algebra.numbers import to_exact
from symq.algebra.printer import Printer, escape_text
from symq.algebra.traversal import post_order
from symq.errors import ModelError

__all__ = ["Line", "escape_text", "latex", "notebook_latex", "typeset"]

Line = str | tuple[str, Any]
"""Plain LaTeX, or the left side of an equation and the expression on its right."""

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
    layout = Layout(Printer(set().union(*(expr.free_symbols for expr in exprs))))
    nodes = [n for n in post_order(exprs, _parts) if isinstance(n, Named) or _has_line(n)]
    nodes.sort(key=_place)
    for node in nodes:
        layout.printer.doprint(node)  # of two things with one name, the later gets the prime
    rows = []
    for line in lines:
        if isinstance(line, str):
            rows.append(line)
        else:
            rows += layout.equation(f"{line[0]} = " if line[0] else "", line[1])
    definitions = layout.abbreviations()
    if most_names is not None and len(nodes) > most_names:
        definitions.append([_omission(f"the {len(nodes)} other definitions")])
    else:
        for _, group in itertools.groupby(nodes, key=_polynomial_or_self):
            definitions += [_definition(list(group), layout), *layout.abbreviations()]
    return rows, list(packed(definitions, LINE_WIDTH if len(definitions) >= _PACK_FROM else 0))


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


def _place(node: Any) -> tuple[Any, ...]:
    """Roots and other nodes first, and then the parts in the order in which they were found."""
    if not isinstance(node, Named):
        return (0,)
    stem, _, number = node.definition.label.partition("_")
    return 1 + (node.definition.index is None), stem, len(number), number


def _polynomial_or_self(node: Any) -> Any:
    """What the roots that can be defined in one line have in common."""
    if isinstance(node, NamedRoot) and len(node.definition.polynomials) > 3:
        return polynomial_of(node)
    return node


def _definition(nodes: Sequence[Any], layout: Layout) -> list[str]:
    node, printed = nodes[0], layout.printer.doprint
    if _has_line(node):
        return [node._where_line(printed)]
    if (value := definition_of(node, to_print=True)) is not None:
        return layout.equation(f"{printed(node)} = ", value)
    names = ", ".join(map(printed, nodes if len(nodes) <= 4 else nodes[:2]))
    ranks = [root.definition.index + 1 for root in nodes]
    if len(nodes) > 4:
        names += rf", \ldots, {printed(nodes[-1])}"
    if ranks != list(range(1, len(ranks) + 1)):
        place = f"{'are the roots' if nodes[1:] else 'is the root'} of rank {str(ranks)[1:-1]}"
        place += " in rising modulus"
    elif nodes[1:]:
        place = f"are the {len(ranks)} roots of least modulus"
    else:
        place = "is the root of least modulus"
    opening = rf"{names} \text{{ {place} of }}"
    rows = layout.equation(r"\quad ", polynomial_of(node))
    rows[-1] += " = 0"
    line = opening + rows[0].removeprefix(r"\quad")
    return [line] if len(rows) == 1 and printed_width(line) < LINE_WIDTH else [opening, *rows]


def _aligned(rows: Sequence[str], where: Sequence[str]) -> str:
    if len(rows) == 1 and not where:
        return rows[0]
    body = [*rows, *([r"\text{where}"] if where else []), *where]
    return "\\begin{aligned}\n" + " \\\\\n".join(f"& {row}" for row in body) + "\n\\end{aligned}"


def _omission(what: str) -> str:
    return rf"\ldots \text{{ (sq.latex gives {what})}}"
