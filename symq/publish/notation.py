"""How phases, labels and numbers appear on paper."""

import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import sympy
from sympy.core.function import Application

from symq.inputs.spelling import escape_text
from symq.numerics.evaluation.evaluate import evaluate
from symq.rules.structure import State

__all__ = ["PhaseNames", "Printable", "label_latex", "rounded"]

_SHORT = 2  # characters of a label that can stand in a circle or a subscript

Printable: TypeAlias = sympy.Basic | sympy.MatrixBase | float


class PhaseNames:
    """The phases of some states, without the entries that tell no two states apart.

    In a chain without levels, the whole of a state is its phase. ``labels`` are the shortened
    phases in order; unless they are ``brief``, formulas know them by their numbers, from 1 up.
    """

    def __init__(self, states: Sequence[State], has_levels: bool) -> None:
        self._skipped = int(has_levels)
        self.kept = list(range(self._skipped, len(states[0])))
        for position in self.kept[::-1] if has_levels else ():
            # None stands for "has no meaning here", as the service phase of an idle server does.
            if len({state[position] for state in states} - {None}) <= 1:
                others = [at for at in self.kept if at != position]
                if len({(s[0], *(s[at] for at in others)) for s in states}) == len(set(states)):
                    self.kept = others
        self.labels = _in_order(dict.fromkeys(map(self.label, states)))
        self._rows = {label: row for row, label in enumerate(self.labels)}
        texts = {str(label[0]) for label in self.labels if len(label) == 1}
        self.brief = not self.kept or (
            len(texts) == len(self.labels)
            and all(0 < len(text) <= _SHORT and text.lstrip("-").isalnum() for text in texts)
        )

    def label(self, state: State) -> State:
        return tuple(state[at] for at in self.kept)

    def plain(self, state: State) -> State:
        """The state with None for the entries that are left out."""
        shown = (*range(self._skipped), *self.kept)
        return tuple(entry if at in shown else None for at, entry in enumerate(state))

    def row(self, state: State) -> int:
        return self._rows[self.label(state)]

    def short(self, state: State) -> State:
        """The state as formulas have it."""
        phase = self.label(state) if self.brief else (self.row(state) + 1,)
        return (*state[: self._skipped], *phase)


def label_latex(label: Iterable[object], most: int) -> str:
    """The entries of a label, for math mode, each cut to so many characters."""
    return r",\,".join(_entry_latex(entry, most) for entry in label)


def rounded(expr: Printable, digits: int) -> sympy.Basic | sympy.MatrixBase:
    """The expression with decimals in the place of fractions and of other constants."""
    if isinstance(expr, sympy.MatrixBase):
        return expr.applyfunc(lambda entry: rounded(entry, digits))
    if not isinstance(expr, sympy.Basic):
        expr = sympy.sympify(expr, strict=True)
    if expr.is_Float or (expr.is_Rational and not (expr.is_Integer and abs(expr) < 10**digits)):
        return sympy.Float(expr, digits)
    if not expr.args or isinstance(expr, sympy.Indexed):
        return expr
    if isinstance(expr, sympy.Expr) and expr.is_number:
        return evaluate(expr, {}, digits=digits)
    if isinstance(expr, sympy.Rel):
        return expr.func(*(rounded(side, digits) for side in expr.args), evaluate=False)
    if expr.is_Pow and expr.exp.is_Rational:
        return rounded(expr.base, digits) ** expr.exp
    if not isinstance(expr, sympy.Add | sympy.Mul | Application):
        return expr
    return expr.func(*(rounded(part, digits) for part in expr.args))


def _entry_latex(entry: object, most: int) -> str:
    if entry is None:
        return r"\text{--}"
    text = str(entry)
    if isinstance(entry, numbers.Integral) and not isinstance(entry, bool) and len(text) <= most:
        return text
    return rf"\text{{{escape_text(text if len(text) <= most else text[: most - 1] + '…')}}}"


def _in_order(labels: Iterable[State]) -> list[State]:
    """Whole numbers rise, after None; other entries keep the order in which they came."""
    labels = list(labels)
    ranks: dict[tuple[int, Hashable], int] = {}
    for label in labels:
        for place in enumerate(label):
            ranks.setdefault(place, len(ranks))

    def key(place: tuple[int, Hashable]) -> tuple[int, int]:
        entry = place[1]
        if isinstance(entry, numbers.Integral):
            return 1, int(entry)
        return (0, 0) if entry is None else (2, ranks[place])

    return sorted(labels, key=lambda label: [key(place) for place in enumerate(label)])
