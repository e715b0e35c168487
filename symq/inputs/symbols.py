"""Symbols for parameters and for transform variables."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import sympy

from symq.errors import ModelError

__all__ = [
    "UNKNOWN",
    "ProbabilitySymbol",
    "TransformVariable",
    "canonical_name",
    "integers",
    "probabilities",
    "rates",
    "s",
    "sorted_parameters",
    "z",
]

_MAX_NAME_LENGTH = 100
_GREEK_LETTER = re.compile(r"GREEK (SMALL|CAPITAL) LETTER ([A-Z]+)")


class ProbabilitySymbol(sympy.Symbol):
    """A symbol that lies strictly between 0 and 1."""

    __slots__ = ()


class TransformVariable(sympy.Symbol):
    """The variable of a transform: never equal to a parameter, whatever that is called."""

    __slots__ = ()


z = TransformVariable("z")
s = TransformVariable("s")
UNKNOWN = sympy.Dummy("x", dummy_index=1)
"""The variable of the polynomial that defines a root."""


def rates(names: str) -> Any:
    """Positive symbols: a tuple of them, or the symbol itself for one name.

    >>> import symq as sq
    >>> sq.rates("λ mu_b")
    (lambda, mu_b)
    """
    return _declare(names, sympy.Symbol)


def probabilities(names: str) -> Any:
    """Symbols in the open interval (0, 1): a tuple of them, or the symbol itself for one name.

    >>> import symq as sq
    >>> sq.probabilities("p q")
    (p, q)
    """
    return _declare(names, ProbabilitySymbol)


def integers(names: str) -> Any:
    """Positive integer symbols: a tuple of them, or the symbol itself for one name.

    >>> import symq as sq
    >>> sq.integers("K").is_integer
    True
    """
    return _declare(names, sympy.Symbol, integer=True)


def canonical_name(name: str) -> str:
    """The one spelling of a name: ``λ`` is ``lambda``, and ``μb`` is ``mu_b``."""
    name = unicodedata.normalize("NFKC", name)
    pieces = []
    for position, character in enumerate(name):
        greek = _GREEK_LETTER.fullmatch(unicodedata.name(character, ""))
        if greek is None:
            pieces.append(character)
            continue
        letter = greek[2].lower().replace("lamda", "lambda")
        pieces.append(letter.capitalize() if greek[1] == "CAPITAL" else letter)
        if name[position + 1 : position + 2].isalpha():
            pieces.append("_")
    return "".join(pieces)


def sorted_parameters(symbols: Iterable[sympy.Symbol]) -> tuple[sympy.Symbol, ...]:
    """The distinct symbols in order of name; two different ones may not share a name."""
    by_name: dict[str, sympy.Symbol] = {}
    for symbol in symbols:
        if isinstance(symbol, TransformVariable):
            raise ModelError(
                f"sq.{symbol} is a transform variable and can't be a parameter. "
                f'For a parameter of that name, use sq.rates("{symbol}").'
            )
        name = canonical_name(symbol.name)
        if by_name.setdefault(name, symbol) != symbol:
            raise ModelError(
                f"Two different symbols are both called {name!r} (they were declared in "
                "different ways). Declare the symbol once and use it everywhere, or rename one."
            )
    return tuple(by_name[name] for name in sorted(by_name))


def _declare(
    names: str, kind: type, **assumptions: bool
) -> sympy.Symbol | tuple[sympy.Symbol, ...]:
    if not isinstance(names, str):
        raise ModelError(f'Give the names as one string, such as "lambda mu", not {names!r}.')
    words = names.replace(",", " ").split()
    if not words:
        raise ModelError('No name was given. Write the names in one string, such as "lambda mu".')
    spelled = [canonical_name(word[: 2 * _MAX_NAME_LENGTH]) for word in words]
    for name in spelled:
        if len(name) > _MAX_NAME_LENGTH or not name.rstrip("'").isidentifier():
            raise ModelError(
                f"{name[:_MAX_NAME_LENGTH]!r} can't name a symbol. Use up to {_MAX_NAME_LENGTH} "
                'letters, digits and underscores, starting with a letter, such as "mu_1".'
            )
    if len(set(spelled)) < len(spelled):
        twice = next(name for name in spelled if spelled.count(name) > 1)
        raise ModelError(f"The name {twice!r} is given twice. Give each symbol its own name.")
    symbols = tuple(kind(name, positive=True, **assumptions) for name in spelled)
    return symbols[0] if len(symbols) == 1 else symbols
