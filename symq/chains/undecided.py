"""The stability of a chain of which too little is known."""

from typing import NoReturn

from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean
from sympy.printing.pretty.stringpict import prettyForm

from symq.errors import NoClosedForm

__all__ = ["Undecided"]


class Undecided(Boolean):
    """A condition that is neither true nor false, and refuses to pass for either."""

    def __new__(cls, reason: object) -> "Undecided":
        return super().__new__(cls, Str(str(reason)))

    @property
    def reason(self) -> str:
        return str(self.args[0].name)

    def __bool__(self) -> NoReturn:
        raise _NoTruthValue(
            f"Stability is undecided, as {self.reason}. To see whether the results settle, "
            "compare solve(max_level=...) at two levels."
        )

    def _sympystr(self, printer: object) -> str:
        return "undecided"

    def _latex(self, printer: object) -> str:
        return r"\text{undecided}"

    def _pretty(self, printer: object) -> prettyForm:
        return prettyForm("undecided")


class _NoTruthValue(NoClosedForm, TypeError):
    """A TypeError too, as for any SymPy condition without a truth value."""
