"""LaTeX for formulas, laws, matrices and chains, with a "where" line for each name."""

import copy
import itertools
import numbers
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import sympy

from symq.algebra.nodes.base import Node
from symq.algebra.nodes.names import Named, NamedRoot
from symq.errors import ModelError, SymqError
from symq.inputs.numbers import Symbolic, to_exact
from symq.numerics.traversal import post_order
from symq.printing.layout import LINE_WIDTH, Layout, packed
from symq.printing.printer import Printer
from symq.printing.widths import printed_width
from symq.runtime.working import Exclusive, exclusive

__all__ = ["Displayed", "Line", "Typesetter", "displayed", "latex"]

Line = str | tuple[str, object]
"""Plain LaTeX, or the left side of an equation and the expression on its right."""

_PACK_FROM = 8  # so many "where" lines, and short ones share a row
_LEAST_WIDTH = 200
_NOTEBOOK_NAMES = 40
_NOTEBOOK_CHARACTERS = 6_000


@exclusive
def latex(x: object, *, display: bool = False, width: float = LINE_WIDTH) -> str:
    r"""LaTeX, for math mode, of an expression, matrix, law, chain or solution.

    Each named root or part gets a "where" line. Several lines need the package amsmath. Rows are
    at most ``width`` points wide, in a font of 10 points. With ``display`` the result is a whole
    displayed equation, to stand in running text, and a page may end between any two of its rows.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> print(sq.latex(lam / (mu - lam)))
    \frac{\lambda}{\mu - \lambda}
    """
    if not isinstance(width, numbers.Real) or not float(width) >= _LEAST_WIDTH:
        raise ModelError(f"width is a number of points, from {_LEAST_WIDTH} up, not {width!r}.")
    lines = _lines(x)
    rows = _joined(*Typesetter(_symbols(lines), float(width)).typeset(lines))
    return displayed(rows) if display else _aligned(rows)


class Displayed(Exclusive):
    """A result that `latex` can set, and that a notebook shows so."""

    def _latex_lines(self) -> list[Line]:
        raise NotImplementedError

    def _repr_latex_(self) -> str | None:
        try:
            return _notebook_latex(self._latex_lines())
        except SymqError:  # the notebook then shows its repr
            return None


def _notebook_latex(lines: Sequence[Line]) -> str:
    """The lines between dollar signs, cut short where a notebook would choke on them."""
    rows, where = Typesetter(_symbols(lines)).typeset(lines, most_names=_NOTEBOOK_NAMES)
    room = _NOTEBOOK_CHARACTERS
    kept = []
    for row in (*rows, *where):
        room -= len(row)
        if room < 0:
            kept.append(_omission("the rest"))
            break
        kept.append(row)
    return rf"$\displaystyle {_aligned(_joined(kept[: len(rows)], kept[len(rows) :]))}$"


def displayed(rows: Sequence[str]) -> str:
    """Rows as a displayed equation that breaks across pages."""
    body = " \\displaybreak[0] \\\\\n".join(f"& {row}" for row in rows)
    return f"\\begin{{align*}}\n{body}\n\\end{{align*}}"


class Typesetter:
    """Sets the formulas of one document, in which a name has one meaning and one definition."""

    def __init__(self, symbols: Iterable[sympy.Symbol], width: float = LINE_WIDTH) -> None:
        self.layout = Layout(Printer(symbols), width)
        self._defined: frozenset[Hashable] = frozenset()

    def copy(self) -> "Typesetter":
        """A typesetter that goes on from here, and leaves this one as it is."""
        twin = copy.copy(self)
        twin.layout = self.layout.copy()
        return twin

    def undefined(self, lines: Sequence[Line]) -> list[sympy.Expr]:
        """The names in some lines that still need a definition, in the order for those."""
        nodes = post_order(_expressions(lines), _parts)
        named = (node for node in nodes if isinstance(node, Named) or _has_line(node))
        return sorted((node for node in named if node not in self._defined), key=_place)

    def typeset(
        self, lines: Sequence[Line], most_names: int | None = None
    ) -> tuple[list[str], list[str]]:
        """The rows of some lines, and the rows that define their names. Long sums take several."""
        layout = self.layout
        for node in self.undefined(lines):
            layout.printer.doprint(node)  # of two things with one name, the later gets the prime
        rows = []
        for line in lines:
            if isinstance(line, str):
                rows.append(line)
            else:
                rows += layout.equation(f"{line[0]} = " if line[0] else "", _as_sympy(line[1]))
        return rows, self.definitions(lines, most_names)

    def definitions(self, lines: Sequence[Line], most_names: int | None = None) -> list[str]:
        """The rows that define the new abbreviations, and the new names in some lines."""
        layout, nodes = self.layout, self.undefined(lines)
        definitions = layout.abbreviations()
        if most_names is not None and len(nodes) > most_names:
            definitions.append([_omission(f"the {len(nodes)} other definitions")])
        else:
            for _, group in itertools.groupby(nodes, key=_polynomial_or_self):
                definition = _definition(list(group), layout)
                # A transform that is taken at several points has one line for them all.
                definitions += [definition] * (tuple(definition) not in self._defined)
                definitions += layout.abbreviations()
                self._defined |= {tuple(definition)}
            self._defined |= set(nodes)
        return list(packed(definitions, layout.width * (len(definitions) >= _PACK_FROM)))


def _expressions(lines: Sequence[Line]) -> list[sympy.Basic]:
    return [part for line in lines if isinstance(line, tuple) for part in _entries(line[1])]


def _symbols(lines: Sequence[Line]) -> set[sympy.Symbol]:
    found = set().union(*(expr.free_symbols for expr in _expressions(lines)))
    return {symbol for symbol in found if isinstance(symbol, sympy.Symbol)}


def _lines(x: object) -> Sequence[Line]:
    if isinstance(x, Displayed):
        return list(x._latex_lines())
    if isinstance(x, list | np.ndarray) and np.ndim(x) in (1, 2):
        x = sympy.Matrix(np.frompyfunc(_as_sympy, 1, 1)(np.array(x, dtype=object)))
    return [("", _as_sympy(x))]


def _as_sympy(x: object) -> Symbolic:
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


def _entries(x: object) -> list[sympy.Basic]:
    return list(x.values()) if isinstance(x, sympy.MatrixBase) else [_as_sympy(x)]


def _has_line(node: sympy.Basic) -> bool:
    return isinstance(node, Node) and type(node).where_line is not Node.where_line


def _parts(node: sympy.Basic) -> Sequence[sympy.Basic]:
    if _has_line(node):
        return [*node.where_parts(), *node.args]
    return node.inputs if isinstance(node, Named) else node.args


def _place(node: sympy.Basic) -> tuple[int | str, ...]:
    """Roots and other nodes first, and then the parts in the order in which they were found."""
    if not isinstance(node, Named):
        return (0,)
    stem, _, number = node.definition.label.partition("_")
    return 1 + (node.definition.index is None), stem, len(number), number


def _polynomial_or_self(node: sympy.Basic) -> sympy.Basic:
    """What the roots that can be defined in one line have in common."""
    if isinstance(node, NamedRoot) and len(node.definition.polynomials) > 3:
        return node.polynomial()
    return node


def _definition(nodes: Sequence[sympy.Expr], layout: Layout) -> list[str]:
    node, printed = nodes[0], layout.printer.doprint
    if _has_line(node):
        line = node.where_line(printed)
        if printed_width(line) > layout.width:
            line = node.where_line(lambda part: layout.fitted(part, layout.width / 3))
        return [line]
    if (value := node.formula(to_print=True)) is not None:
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
    rows = layout.equation(r"\quad ", sympy.Eq(node.polynomial(), 0, evaluate=False))
    line = opening + rows[0].removeprefix(r"\quad")
    return [line] if len(rows) == 1 and printed_width(line) < layout.width else [opening, *rows]


def _joined(rows: Sequence[str], where: Sequence[str]) -> list[str]:
    return [*rows, *([r"\text{where}"] if where else []), *where]


def _aligned(rows: Sequence[str]) -> str:
    if len(rows) == 1:
        return rows[0]
    return "\\begin{aligned}\n" + " \\\\\n".join(f"& {row}" for row in rows) + "\n\\end{aligned}"


def _omission(what: str) -> str:
    return rf"\ldots \text{{ (sq.latex gives {what})}}"
