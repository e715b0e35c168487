"""What `check` has found."""

import re
from dataclasses import dataclass, field

import sympy

from symq.runtime.working import Exclusive
from symq.studies.subject import ByName, written

__all__ = ["Counterexample", "Verdict"]

_SHORT_FRACTION = 10**6
_MOST_DIGITS = 250


@dataclass(frozen=True)
class Counterexample(Exclusive):
    """``values`` at which the ``claimed`` result is not the ``actual`` one.

    Of a matrix or list, the results are those of the ``entry`` with this index.
    """

    values: ByName
    claimed: sympy.Basic
    actual: sympy.Basic
    entry: tuple[int, ...] | None = None
    _may_be_rounding: bool = field(default=False, compare=False)

    def __repr__(self) -> str:
        pair, digits = (self.claimed, self.actual), 7
        while digits < _MOST_DIGITS and len({_decimal(x, digits) for x in pair}) == 1:
            digits += 4
        where = f"at {written(self.values)}, " if self.values else ""
        entry = "" if self.entry is None else f"in entry {list(self.entry)} "
        claimed, actual = (_shown(x, digits) for x in pair)
        return f"{where}{entry}the claim gives {claimed} and the model {actual}"


@dataclass(frozen=True)
class Verdict(Exclusive):
    """True if the claim ``holds``.

    It is ``proved`` if it is an exact identity. Otherwise it was compared at so many ``points``,
    to so many ``digits``. If it fails only on a part of the region, then ``holds_at`` has values
    from the other part.
    """

    holds: bool
    proved: bool
    counterexample: Counterexample | None = None
    holds_at: ByName | None = None
    points: int = 0
    digits: int | None = None

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        if self.proved:
            return "The claim holds, and is proved."
        if self.holds:
            closely = f" to {self.digits} digits" if self.digits else ""
            where = f" at {self.points} points" if self.points > 1 else ""
            return f"The claim holds, but is not proved: it agrees{closely}{where}."
        lines = [f"The claim fails: {self.counterexample}."]
        if self.holds_at is not None:
            lines += [
                f"It fails only on part of the region, and holds at {written(self.holds_at)}."
            ]
        if self.counterexample and self.counterexample._may_be_rounding:
            lines += ["That may be the rounding of a float: write 1/3 as sympy.Rational(1, 3)."]
        return "\n".join(lines)


def _shown(value: sympy.Basic, digits: int) -> str:
    if value is sympy.nan:
        return "no value"
    short = value.is_Rational and max(abs(value.p), value.q) < _SHORT_FRACTION
    return str(value) if short else _decimal(value, digits)


def _decimal(value: sympy.Basic, digits: int) -> str:
    if not isinstance(value, sympy.Expr):
        return str(value)
    return re.sub(r"(\.\d+?)0+\b", r"\1", str(value.evalf(digits)))
