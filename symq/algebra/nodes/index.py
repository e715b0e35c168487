"""The argument of a formula with cases, hidden from SymPy's assumptions about its sign."""

from collections.abc import Sequence

import sympy
from sympy.printing.printer import Printer

from symq.algebra.nodes.guard import Guarded
from symq.numerics.evaluation.folding import Fold, Folded

__all__ = ["POINT", "Index"]

POINT = sympy.Dummy("k", nonnegative=True, dummy_index=2)
"""The argument of the formulas for pmf, pdf and sf, until the user names it."""


class Index(Guarded, sympy.Function):
    """The argument itself, with its sign hidden for as long as it is a positive symbol.

    SymPy would drop the case k = 0 for a positive k, and then be wrong when k is set to 0.
    """

    is_extended_real = True

    @classmethod
    def eval(cls, k: sympy.Expr) -> sympy.Expr | None:
        return k if k.is_number or not (k.is_positive or k == POINT) else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.S.One

    def _eval_simplify(self, **options: object) -> sympy.Expr:
        return self.args[0]

    def folded(self, fold: Fold[Folded], values: Sequence[Folded]) -> Folded:
        return values[0]

    def _sympystr(self, printer: Printer) -> str:
        return printer._print(self.args[0])

    _pretty = _numpycode = _mpmathcode = _pythoncode = _lambdacode = _sympystr

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = str(printer._print(self.args[0]))
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"
