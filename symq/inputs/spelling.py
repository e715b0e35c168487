"""Users' names and text in LaTeX, where text stays text; and labels that avoid those names."""

import itertools
import re
import unicodedata
from collections.abc import Iterable

import sympy

from symq.inputs.symbols import canonical_name

__all__ = ["escape_text", "free_label", "name_latex"]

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


def free_label(label: str, symbols: Iterable[sympy.Symbol]) -> str:
    """The label, with a number after it if one of these symbols has that name."""
    taken = {canonical_name(symbol.name).replace("_", "") for symbol in symbols}
    labels = itertools.chain([label], (f"{label}_{k}" for k in itertools.count()))
    return next(x for x in labels if x.replace("_", "") not in taken)
