"""A sum with symbolic ends, which writes itself out once they are numbers."""

from collections.abc import Callable

import mpmath
import sympy
from sympy.printing.printer import Printer

from symq.algebra.nodes.guard import Guarded
from symq.inputs.numbers import Value
from symq.numerics.evaluation.evaluate import evaluate

__all__ = ["FiniteSum", "finite_sum"]

_WRITTEN_OUT = 50


class FiniteSum(Guarded, sympy.Sum):
    """A ``sympy.Sum`` over one index, so that plain substitution leaves a plain formula."""

    def __new__(cls, function: sympy.Expr, *limits: sympy.Tuple, **options: bool) -> sympy.Expr:
        node = super().__new__(cls, function, *limits, **options)
        if isinstance(node, cls) and len(node.limits) == 1:
            index, low, high = node.limits[0]
            if (count := high - low + 1).is_Integer and 0 <= count <= _WRITTEN_OUT:
                return sympy.Add(*(node.function.xreplace({index: low + j}) for j in range(count)))
        return node

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if self.free_symbols or not all(end.is_Integer for end in self.limits[-1][1:]):
            return None
        return evaluate(self, {}, mpmath.libmp.prec_to_dps(prec) + 1)

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = printer._print_Sum(self)
        return str(text) if exp is None else rf"\left({text}\right)^{{{exp}}}"


def finite_sum(term: Callable[[sympy.Expr], sympy.Expr], low: Value, high: Value) -> sympy.Expr:
    """term(low) + ... + term(high), with an index whose name no symbol in it has."""
    slot = sympy.Dummy(integer=True, nonnegative=True)
    summand = term(slot)
    constant, summand = summand.as_independent(slot, as_Add=False)
    taken = {symbol.name for symbol in sympy.Tuple(constant, summand, low, high).free_symbols}
    name = next((name for name in "njim" if name not in taken), None)
    index = sympy.Symbol(name, integer=True, nonnegative=True) if name else slot
    return constant * FiniteSum(summand.xreplace({slot: index}), (index, low, high))
