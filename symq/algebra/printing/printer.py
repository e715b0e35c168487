"""SymPy expressions as the LaTeX of a paper, with users' text kept as text."""

import copy
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter

from symq.algebra.exact.names import UNKNOWN, Named
from symq.algebra.symbols import TransformVariable, canonical_name

__all__ = ["Printer", "escape_text", "name_latex"]

_LETTERS = """
    alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi
    rho varrho sigma tau upsilon phi varphi chi psi omega ell
    Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
_GREEK = frozenset(_LETTERS.split())
# In the text fonts these are missing, or come as bitmaps.
_COMMANDS = r"""
    \$ \infty \to \leftarrow \leftrightarrow \uparrow \downarrow \leq \geq \neq \approx \times \cdot
    \pm - \surd \emptyset \in \Sigma \ldots {}^{\circ} \dagger
"""
_SIGNS = dict(zip("$∞→←↔↑↓≤≥≠≈×·±−√∅∈∑…°†", _COMMANDS.split(), strict=True))
_SPECIAL = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "ß": r"{\ss}",
    "ø": r"{\o}",
    "Ø": r"{\O}",
    "æ": r"{\ae}",
    "Æ": r"{\AE}",
    "œ": r"{\oe}",
    "ł": r"{\l}",
    "Ł": r"{\L}",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "`",
    "“": "``",
    "”": "''",
    "`": r"\`{}",
    "ı": r"{\i}",
    "Œ": r"{\OE}",
    "\u00a0": " ",
    **{character: "\\" + character for character in "&%#_{}"},
    **{character: rf"\({command}\)" for character, command in _SIGNS.items()},
    **{character: rf"\({{}}_{digit}\)" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{character: rf"\({{}}^{digit}\)" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_TRAILING = 6  # the rank of r^k and of exponentials, which stand after a fraction


def escape_text(text: str) -> str:
    """Text that pdflatex prints as it is. A character that it lacks appears as its code point."""
    pieces: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        base, *marks = list(unicodedata.normalize("NFD", character))
        if character == "-" and pieces[-1:] == ["-"]:
            pieces.append("{}-")  # or TeX would make a dash of the two
        elif character in _SPECIAL:
            pieces.append(_SPECIAL[character])
        elif character.isascii():
            pieces.append(character if character.isprintable() else " ")
        elif base.isascii() and marks and all(mark in _ACCENTS for mark in marks):
            for mark in marks:
                base = f"\\{_ACCENTS[mark]}{{{base}}}"
            pieces.append(base)
        elif canonical_name(character) in _GREEK:
            pieces.append(f"\\({name_latex(character)}\\)")
        else:
            pieces.append(f"[U+{ord(character):04X}]")
    return "".join(pieces)


def name_latex(name: str) -> str:
    """A symbol's name in mathematics: ``mu_b`` and ``beta1`` get a Greek letter and a subscript."""
    name = canonical_name(name)
    stem = name.rstrip("'")
    primes = name[len(stem) :]
    if typed := re.fullmatch(r"\\?([A-Za-z]+)(?:_\{([A-Za-z0-9,]+)\}|_([A-Za-z0-9]+))?", stem):
        stem = "_".join(filter(None, typed.groups())) if typed[1] in _GREEK or typed[2] else stem
    head, *subscripts = stem.split("_")
    if numbered := re.fullmatch(r"([A-Za-z]+)(\d+)", head):
        head, subscripts = numbered[1], [numbered[2], *subscripts]
    if not all((head, *subscripts)) or (len(head) > 1 and head not in _GREEK and not numbered):
        return _word(stem) + primes
    lowered = ",".join(_word(piece) for subscript in subscripts for piece in subscript.split(","))
    return _word(head) + (f"_{{{lowered}}}" if subscripts else "") + primes


def _word(word: str) -> str:
    if word in _GREEK:
        return "\\" + word
    if word.isascii() and (word.isdigit() or (word.isalpha() and len(word) == 1)):
        return word
    if word.isascii() and word.isalnum():
        return rf"\mathit{{{word}}}"
    return rf"\textit{{{escape_text(word)}}}"


class Printer(LatexPrinter):
    """Positive terms come first, and no two different things get the same name."""

    def __init__(self, symbols: Iterable[sympy.Symbol] = ()) -> None:
        super().__init__()
        self._names: dict[Any, str] = {}
        self._printed: dict[sympy.Expr, str] = {}
        for symbol in sorted(symbols, key=lambda x: (isinstance(x, TransformVariable), x.name)):
            if not hasattr(symbol, "_latex"):
                self._name(symbol, symbol.name)

    def copy(self) -> "Printer":
        """A printer that goes on from here, and leaves this one as it is."""
        twin = copy.copy(self)
        twin._names, twin._printed = dict(self._names), dict(self._printed)
        return twin

    def fresh_name(self, name: str) -> str:
        """A name for something that is no formula, with primes if a symbol has it already."""
        return self._name(name, name)

    def print_name(self, node: Named) -> str:
        return self._name(node, node.definition.label)

    def abbreviation(self, number: int, variables: Iterable[sympy.Symbol]) -> sympy.Dummy:
        """A new symbol for a long piece of a formula, which shows the variables that it holds."""
        symbol = sympy.Dummy("H")
        name = self._name(symbol, f"H_{number}")
        if arguments := ", ".join(sorted(map(self.doprint, variables))):
            self._names[symbol] = f"{name}({arguments})"
        return symbol

    def terms(self, expr: sympy.Expr) -> list[sympy.Expr]:
        """The terms of a sum, in the order in which they print."""
        return self._as_ordered_terms(expr)

    def _name(self, thing: Any, name: str) -> str:
        if thing not in self._names:
            taken = set(self._names.values())
            while name_latex(name) in taken:
                name += "'"
            self._names[thing] = name_latex(name)
        return self._names[thing]

    def _print(self, expr: Any, **settings: Any) -> str:
        # Laying out a row prints its pieces many times over.
        if settings or not isinstance(expr, sympy.Add | sympy.Mul):
            return str(super()._print(expr, **settings))
        if expr not in self._printed:
            self._printed[expr] = super()._print(expr)
        return self._printed[expr]

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return self._name(expr, expr.name)

    def _as_ordered_terms(self, expr: sympy.Expr, order: Any = None) -> list[sympy.Expr]:
        terms = expr.as_ordered_terms()
        variables = [x for x in expr.free_symbols if isinstance(x, TransformVariable)]
        unknowns = [x for x in expr.free_symbols if x == UNKNOWN]
        powers = {t: _power_of(t, variables or unknowns) for t in terms}
        if unknowns:
            terms.sort(key=lambda term: -powers[term])
        elif expr.free_symbols and all(x.is_integer for x in expr.free_symbols):
            terms.sort(key=lambda term: (_is_negative(term), term.is_Number))  # n + 1
        elif max(powers.values()) > 1:
            terms.sort(key=lambda term: powers[term])
        else:
            terms.sort(key=lambda t: (_is_negative(t), powers[t], not t.is_Number or t != 1))
        if _is_negative(terms[0]):
            terms.sort(key=_is_negative)
        return terms

    def _print_Mul(self, expr: sympy.Mul) -> str:
        """Counts and plain symbols first; then roots and variables; then brackets."""
        if expr.args[0] is sympy.S.One or any(factor.is_Number for factor in expr.args[1:]):
            return str(super()._print_Mul(expr))
        coefficient, factors = expr.as_coeff_mul()
        if not coefficient.is_Rational or not expr.is_commutative:
            return str(super()._print_Mul(expr))
        above, below = [sympy.Integer(abs(coefficient.p))], [sympy.Integer(coefficient.q)]
        for factor in sorted(factors, key=_factor_order):
            inverted = factor.is_Pow and _is_negative(factor.exp) and not factor.base.is_Rational
            (below if inverted else above).append(1 / factor if inverted else factor)
        trailing = [factor for factor in above if _factor_order(factor)[0] == _TRAILING]
        if not any(factor.is_Add for factor in below):  # no fraction within a fraction
            trailing += [x for x in above if x.is_Add and r"\frac" in self._print(x)]
        sign = "- " if coefficient < 0 else ""
        if below == [1]:
            return sign + self._juxtaposed(above, alone=not sign)
        top = self._juxtaposed([factor for factor in above if factor not in trailing])
        fraction = rf"{sign}\frac{{{top}}}{{{self._juxtaposed(below)}}}"
        after = self._juxtaposed(trailing, alone=False) if trailing else ""
        return " ".join(filter(None, (fraction, r"\cdot" * after[:1].isdigit(), after)))

    def _print_Float(self, expr: sympy.Float) -> str:
        return re.sub(r"\.0(?!\d)", "", super()._print_Float(expr))

    def _print_hyper(self, expr: Any, exp: str | None = None) -> str:
        """The thin space keeps the first subscript from the factor before it."""
        groups = (", ".join(map(self._print, group)) for group in (expr.ap, expr.bq, expr.args[2:]))
        text = rf"\,{{}}_{{{len(expr.ap)}}}F_{{{len(expr.bq)}}}{_bracketed('; '.join(groups))}"
        return text if exp is None else f"{text}^{{{exp}}}"

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        rows: list[str] = []
        for value, case in expr.args:
            clauses = case.args if isinstance(case, sympy.And) else [case]
            condition = rf"\text{{{'else ' * bool(rows)}if }} " + r",\ ".join(
                map(self._print, clauses)
            )
            condition = r"\text{otherwise}" if case is sympy.true else condition
            rows.append(rf"\displaystyle {self._print(value)} & {condition}")
        return r"\begin{cases} " + r" \\[2ex] ".join(rows) + r" \end{cases}"

    def _print_Indexed(self, expr: sympy.Indexed) -> str:
        indices = ",".join(self._print(index) for index in expr.indices)
        return f"{name_latex(str(expr.base))}_{{{indices}}}"

    def _print_Pow(self, expr: sympy.Pow) -> str:
        if expr.base.is_Add and expr.exp.is_Integer and expr.exp > 0:
            return f"{_bracketed(self._print(expr.base))}^{{{expr.exp}}}"
        return str(super()._print_Pow(expr))

    def _juxtaposed(self, factors: list[sympy.Expr], alone: bool = True) -> str:
        factors = [factor for factor in factors if factor != 1] or [sympy.S.One]
        if len(factors) == 1 and alone:
            return str(self._print(factors[0]))
        pieces = []
        for position, factor in enumerate(factors):
            text = self._print(factor)
            if self._needs_mul_brackets(factor, position == 0, position == len(factors) - 1):
                text = _bracketed(text)
            pieces.append(rf"\cdot {text}" if position and text[0].isdigit() else text)
        return " ".join(pieces)


def _bracketed(text: str) -> str:
    tall = any(command in text for command in (r"\frac", r"\sqrt", r"\left", r"\sum"))
    return rf"\left({text}\right)" if tall else f"({text})"


def _factor_order(factor: sympy.Expr) -> tuple[Any, ...]:
    base, exponent = factor.as_base_exp()
    if not exponent.is_Rational:
        rank = _TRAILING
    elif (
        base.free_symbols
        and all(x.is_integer for x in base.free_symbols)
        and (base.is_Symbol or base.is_Add)
    ):
        rank = -1  # a count stands where a number would
    elif base.is_Add:
        rank = 4 if base.has(TransformVariable) else 3
    elif isinstance(base, TransformVariable) or base == UNKNOWN:
        rank = 2
    elif base.is_Dummy:
        rank = 5  # an abbreviation: a bracket after it would look like its argument
    else:
        rank = (
            -2 if base.is_Number else 0 if base.is_Symbol else 1 if isinstance(base, Named) else 5
        )
    label = base.definition.label if isinstance(base, Named) else ""
    return rank, len(base.args) if base.is_Add else 0, label[:1], len(label), factor.sort_key()


def _is_negative(term: sympy.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def _power_of(term: sympy.Expr, variables: list[sympy.Symbol]) -> int:
    pairs = (factor.as_base_exp() for factor in sympy.Mul.make_args(term))
    return sum(int(e) for base, e in pairs if e.is_Integer and e > 0 and base.has(*variables))
