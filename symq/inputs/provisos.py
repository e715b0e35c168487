"""A formula that holds only under a condition, and carries that condition with it.

The mean of a passage time is 1/(μ − λ) only where λ < μ. The result is that very formula: it
prints, compares and hashes alike, and SymPy takes it for one. Its class is a subclass of the
formula's own, which adds the proviso, and hands it on through arithmetic.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import sympy
from sympy.logic.boolalg import Boolean

from symq.runtime.callers import calling_package

__all__ = ["Proviso", "closure", "provided", "split"]

_OPERATORS = ["add", "sub", "mul", "truediv", "pow"]
_METHODS = ["apart", "cancel", "collect", "diff", "doit", "expand", "factor", "rewrite", "together"]
_HANDED_ON = [*(f"__{side}{x}__" for x in _OPERATORS for side in ("", "r")), "__neg__", *_METHODS]

_Formula = TypeVar("_Formula")


class Proviso(NamedTuple):
    """Where a formula holds; and where, outside of that, its value is infinity."""

    condition: Boolean = sympy.true
    infinite: Boolean = sympy.false

    @property
    def symbols(self) -> set[sympy.Symbol]:
        return self.condition.free_symbols | self.infinite.free_symbols

    def changed(self, change: Callable[[Boolean], Boolean]) -> "Proviso":
        return Proviso(*map(change, self))

    def within(self, symbols: Iterable[sympy.Symbol]) -> "Proviso":
        """The parts in these symbols alone. Others may have cancelled, and so have no value."""
        known = set(symbols)
        parts = (x for x in sympy.And.make_args(self.condition) if x.free_symbols <= known)
        decided = self.infinite.free_symbols <= known
        return Proviso(sympy.And(*parts), self.infinite if decided else sympy.false)


def provided(formula: _Formula, proviso: Proviso) -> _Formula | sympy.Expr:
    """The formula under a proviso. Where that is known to fail, infinity or NaN."""
    formula, inner = split(formula)
    if inner.condition is not sympy.true:
        proviso = Proviso(inner.condition & proviso.condition)
    if proviso.condition is sympy.true or not isinstance(formula, sympy.Expr):
        return formula
    if proviso.condition is sympy.false:
        return sympy.Piecewise((sympy.oo, proviso.infinite), (sympy.nan, True))
    if formula.is_Matrix or (formula.is_Atom and not (formula.is_Rational or formula.is_Symbol)):
        return formula
    # 0, 1 and 1/2 have classes of their own, which can't have a second instance.
    head: type = sympy.Integer if formula.is_Integer else sympy.Rational
    head = head if formula.is_Rational else type(formula)
    carrier: sympy.Expr = object.__new__(_carrier_class(head))
    for name in (x for base in type(formula).__mro__ for x in vars(base).get("__slots__", ())):
        if hasattr(formula, name):
            setattr(carrier, name, getattr(formula, name))
    vars(carrier).update(getattr(formula, "__dict__", {}), _formula=formula, _proviso=proviso)
    return carrier


def split(value: _Formula) -> tuple[_Formula | sympy.Expr, Proviso]:
    """The plain formula, and its proviso. Any other value has none."""
    return (value._formula, value._proviso) if isinstance(value, _Carrier) else (value, _NONE)


def closure(condition: Boolean) -> Boolean:
    """The condition with its edge: ≤ for <."""
    strict = condition.atoms(sympy.StrictLessThan, sympy.StrictGreaterThan)
    return condition.xreplace({x: x.weak for x in strict})


_NONE = Proviso()


class _Carrier:
    _formula: sympy.Expr
    _proviso: Proviso
    _op_priority = 10.0005  # above a plain formula's, and below those of polynomials and matrices

    @property
    def func(self) -> type[sympy.Expr]:
        return self._formula.func

    def __eq__(self, other: object) -> bool:
        return bool(self._formula == split(other)[0])

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._formula)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return provided, (self._formula, self._proviso)

    def __bool__(self) -> bool:
        return bool(self._formula)

    def subs(self, *arguments: object, **options: object) -> sympy.Expr:
        given = [list(x) if isinstance(x, Iterator) else x for x in arguments]
        return self._substituted(lambda part: part.subs(*given, **options))

    def xreplace(self, rule: Mapping[sympy.Basic, object]) -> sympy.Expr:
        return self._substituted(lambda part: part.xreplace(rule))

    def evalf(self, n: int = 15, subs: object = None, **options: object) -> sympy.Expr:
        formula, proviso = split(self._substituted(lambda part: part.subs(subs or {})))
        return provided(formula.evalf(n, **options), proviso)

    n = evalf

    def _substituted(self, change: Callable[[sympy.Basic], sympy.Basic]) -> sympy.Expr:
        # SymPy's own algorithms substitute on the edge and beyond, as in a limit.
        if calling_package(2) == "sympy":
            return change(self._formula)
        return provided(change(self._formula), self._proviso.changed(change))

    def _eval_simplify(self, **options: object) -> sympy.Expr:
        """SymPy's hook, which only a user's own call reaches."""
        return provided(self._formula.simplify(**options), self._proviso)

    def _derived(self, name: str, *arguments: object, **options: object) -> object:
        parts = [split(x) for x in (self, *arguments)]
        result = getattr(self._formula, name)(*(x for x, _ in parts[1:]), **options)
        if not isinstance(result, sympy.Expr) or result.is_number:
            return result
        if not name.startswith("__") and name != "diff":
            return provided(result, self._proviso)
        # On the edge it may have a limit, as (μ − λ) times the mean has.
        return provided(result, Proviso(sympy.And(*(closure(x.condition) for _, x in parts))))


for _name in _HANDED_ON:
    setattr(_Carrier, _name, functools.partialmethod(_Carrier._derived, _name))


@functools.cache
def _carrier_class(head: type) -> type:
    return type(head)(head.__name__, (_Carrier, head), {"__module__": head.__module__})
