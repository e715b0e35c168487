"""The three kinds of result: exact expressions, doubles, and a stated number of digits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import sympy

from symq.errors import ModelError
from symq.inputs.numbers import asks_for_exact
from symq.numerics.evaluation.evaluate import check_digits, evaluate

__all__ = ["DOUBLE", "EXACT", "Mode", "Result"]

Result: TypeAlias = sympy.Expr | float
"""A value as users get it. A transform at a complex point may also be complex."""

_DOUBLE_DIGITS = 17


@dataclass(frozen=True)
class Mode:
    """How results are given. With neither ``exact`` nor ``digits``, they are Python floats."""

    exact: bool = False
    digits: int | None = None

    @classmethod
    def of(cls, values: Iterable[object]) -> "Mode":
        """The mode that the types of these values call for."""
        return cls(exact=any(asks_for_exact(value) for value in values))

    def chosen(self, exact: bool | None, digits: int | None) -> "Mode":
        """The mode for ``solve(exact=..., digits=...)``, where this one is the default."""
        if exact not in (None, True, False):
            raise ModelError(
                f"exact must be True or False, not {exact!r}. Give values with .subs({{...}}), "
                "and a number of digits as digits=n."
            )
        if digits is None:
            return self if exact is None else Mode(exact=bool(exact))
        if exact:
            raise ModelError("exact=True and digits= ask for different results. Give only one.")
        return Mode(digits=check_digits(digits))

    def require_values(self, parameters: Sequence[sympy.Symbol]) -> None:
        """Refuse to give numbers while these parameters have none."""
        if parameters and not self.exact:
            raise ModelError(
                "Numerical results need a number for each parameter, and there is none for "
                f"{', '.join(map(str, parameters))}. Give them with subs({{...}}) first."
            )

    def present(self, expr: sympy.Expr) -> Any:
        """An exact value as a result of this kind. One that holds symbols stays a formula."""
        if self.exact or expr.free_symbols:
            return expr
        if expr.is_infinite:
            return expr if self.digits else float(expr)
        if self.digits:
            return evaluate(expr, {}, digits=self.digits)
        value = expr if expr.is_Rational else evaluate(expr, {}, digits=_DOUBLE_DIGITS)
        return float(value) if value.is_real else complex(value)


EXACT = Mode(exact=True)
DOUBLE = Mode()
