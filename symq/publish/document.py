"""A LaTeX document that is written part by part, where a part that fails becomes a sentence."""

import inspect
import itertools
import math
import re
import time
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import sympy

from symq.algebra.nodes.names import Named
from symq.errors import LimitError, SymqError
from symq.inputs.spelling import escape_text
from symq.printing.latex import Line, Typesetter, displayed
from symq.printing.layout import LINE_WIDTH, packed
from symq.printing.widths import printed_width
from symq.publish.notation import Printable, rounded
from symq.runtime.cautions import collected_warnings

__all__ = ["DIGITS", "FAILURES", "MAX_ROWS", "Document", "described", "prose", "require"]

DIGITS = 8
FAILURES = (SymqError, ArithmeticError, RecursionError)
"""The errors for which a report leaves one part out, and goes on."""
MAX_ROWS = 130
"""The most rows of one part with its "where" lines: about four pages."""
_MAX_TERMS = 6_000  # in the definitions of one part; more would never fit into those rows
_TABLE_ROWS = 16
_LONG_WORD = 30
_MAX_PROSE = 1200

_PREAMBLE = r"""\documentclass[a4paper, fleqn]{article}
\usepackage[margin=1in]{geometry}
\usepackage{amsmath, amssymb, booktabs, tikz}
\setlength{\mathindent}{0pt}
\setlength{\jot}{5pt}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5\baselineskip}
\setlength{\emergencystretch}{12em}
\makeatletter \@beginparpenalty=10000 \makeatother % a table stays with the words before it
% A row that can't be broken, and is still too wide, shrinks to the width of the text.
\newsavebox{\rowbox}
\newcommand{\fit}[1]{\sbox{\rowbox}{$\displaystyle #1$}%
  \ifdim\wd\rowbox>\linewidth
    \typeout{Shrunk a row of \the\wd\rowbox}\resizebox{\linewidth}{!}{\usebox{\rowbox}}%
  \else\usebox{\rowbox}\fi}
"""


class Document:
    """``exact`` says whether fractions stay, and ``seconds`` for how long new parts are begun."""

    def __init__(self, symbols: Iterable[sympy.Symbol], exact: bool, seconds: float) -> None:
        self.typesetter = Typesetter(symbols)
        self.exact = exact
        self._seconds = seconds
        self._deadline = time.process_time() + seconds
        self._blocks: list[str | list[list[str]]] = []  # text, or equations as lists of rows
        self._last_reason = ""
        self._cautions: set[str] = set()

    def source(self, title: str) -> str:
        body = rf"\begin{{center}}\LARGE {title}\end{{center}}"
        for is_text, run in itertools.groupby(self._blocks, key=lambda x: isinstance(x, str)):
            if is_text:
                body += "".join(f"\n{text}" if text == "where" else f"\n\n{text}" for text in run)
            else:
                equations = [list(rows) for block in run for rows in block]
                body += "\n" + displayed([_guarded(row) for row in packed(equations, LINE_WIDTH)])
        return f"{_PREAMBLE}\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"

    def add(self, source: str) -> None:
        self._blocks.append(source)

    def section(self, title: str) -> None:
        self.add(rf"\section{{{title}}}")
        self._last_reason = ""

    def name(self, letter: str) -> str:
        """A letter for the document's own use, with primes if a parameter has it."""
        return self.typesetter.layout.printer.fresh_name(letter)

    def inline(self, value: Printable) -> str:
        """A short formula with no names in it, for math mode."""
        return str(self.typesetter.layout.printer.doprint(self.shown(value)))

    def shown(self, value: Printable) -> Printable:
        return value if self.exact else rounded(value, DIGITS)

    @contextmanager
    def part(self, what: str) -> Iterator[None]:
        """If the block fails, what it wrote gives way to the reason. ``what`` opens a sentence."""
        count, typesetter = len(self._blocks), self.typesetter.copy()
        with collected_warnings() as caught:
            try:
                yield
            except FAILURES as error:
                del self._blocks[count:]
                self.typesetter = typesetter
                self._leave_out(what, error)
        for warning in caught:
            if (caution := prose(warning)) not in self._cautions:
                self._cautions.add(caution)
                self.add(rf"\textbf{{Caution.}} {caution}")

    def _leave_out(self, what: str, error: Exception) -> None:
        reason = prose(str(error))
        if not isinstance(error, SymqError):
            reason = f"Its derivation broke down with {type(error).__name__}: {reason}."
        again, self._last_reason = reason == self._last_reason, reason
        self.add(f"{what} is left out" + (", for the same reason." if again else f". {reason}"))

    def check_time(self) -> None:
        """Call it before a derivation that may be long."""
        if time.process_time() > self._deadline:
            raise LimitError(
                f"The report has used its {self._seconds:g} seconds. Allow more with "
                "sq.report(model, seconds=...)."
            )

    def equations(self, lines: Sequence[Line], *, pack: bool = False, most: int = MAX_ROWS) -> None:
        """Displayed lines, and then the definitions of the names that are new in them."""
        lines = [x if isinstance(x, str) else (x[0], self.shown(x[1])) for x in lines]
        names = [name for name in self.typesetter.undefined(lines) if isinstance(name, Named)]
        if len(names) > 3 * most or sum(x.definition.body.size for x in names) > _MAX_TERMS:
            raise _too_long(most)
        if pack:
            pairs = [self.typesetter.typeset([line]) for line in lines]
            equations = [own for own, _ in pairs]
            where = [row for _, definitions in pairs for row in definitions]
        else:
            rows, where = self.typesetter.typeset(lines)
            equations = [rows]
        if len(list(packed(equations, LINE_WIDTH))) + len(where) > most:
            raise _too_long(most)
        self._blocks.append(equations)
        self.rows("where", where)

    def rows(self, opening: str, rows: Sequence[str]) -> None:
        """Some words, and then rows that are typeset already; nothing if there are no rows."""
        if rows:
            self._blocks += [opening, [list(rows)]]

    def table(self, columns: str, head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """A table in pieces, which stand side by side if they can, and go on over pages."""
        size = math.ceil(len(rows) / math.ceil(len(rows) / _TABLE_ROWS))
        pieces = []
        for start in range(0, len(rows), size):
            body = "".join(f"{' & '.join(row)} \\\\\n" for row in rows[start : start + size])
            pieces.append(
                f"\\fit{{\\begin{{tabular}}[t]{{{columns}}}\n\\toprule\n{' & '.join(head)} \\\\\n"
                f"\\midrule\n{body}\\bottomrule\n\\end{{tabular}}}}"
            )
        spaced = "\\hspace{2em}%\n".join(pieces)
        self.add(f"\\begin{{center}}\\setlength{{\\lineskip}}{{1em}}\n{spaced}\n\\end{{center}}")


def _guarded(row: str) -> str:
    return rf"\fit{{{row}}}" if printed_width(row) > 0.85 * LINE_WIDTH else row


def prose(text: str, most: int = _MAX_PROSE) -> str:
    """Any text as running text, in which very long words may break."""
    if len(text) > most:
        text = f"{text[: most // 2]} … {text[-most // 2 :]}"
    words = (
        re.findall(".{1,6}", word) if len(word) > _LONG_WORD else [word]
        for word in unicodedata.normalize("NFC", text).split()
    )
    return " ".join(r"\allowbreak{}".join(map(escape_text, pieces)) for pieces in words)


def described(thing: object) -> str:
    """The first paragraph of a docstring as running text, with names from code in italics."""
    summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
    pieces = (escape_text(x.replace("_", " ")) for x in re.split(r"``?([^`]*)``?", summary))
    return "".join(rf"\textit{{{x}}}" if at % 2 else x for at, x in enumerate(pieces))


def require(count: int, most: int, noun: str) -> None:
    """Refuse a list that is too long to print."""
    if count > most:
        raise LimitError(f"It would have {count:,} {noun}, and a report prints at most {most}.")


def _too_long(most: int) -> LimitError:
    return LimitError(f"It would take more than {most} lines. sq.latex gives it in full.")
