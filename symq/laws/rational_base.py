"""What the closed-form laws on the integers and on the half-line share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy

from symq.algebra.evaluate import evaluate, value_at
from symq.algebra.field import Field
from symq.algebra.lambdify import lambdify
from symq.algebra.mode import Mode
from symq.algebra.region import Region
from symq.algebra.values import checked_value
from symq.errors import ModelError
from symq.laws.arguments import mode_after
from symq.laws.base import Law
from symq.laws.rational_transform import RationalTransform

__all__ = ["POINT", "RationalLaw", "with_common_factor"]

POINT = sympy.Dummy("k", nonnegative=True, dummy_index=2)
"""The argument of the formulas for pmf, pdf and sf, until the user names it."""

_GUARD_DIGITS = 5


class RationalLaw(Law):
    """A law that knows its rational transform, and means something where ``valid`` holds."""

    _any_mode = True

    def __init__(self, transform: RationalTransform, mode: Mode, valid: Any = sympy.true) -> None:
        super().__init__(mode)
        self._rational = transform
        self._valid = valid

    def _transform(self) -> sympy.Expr:
        return self._rational.formula

    def _moment(self, order: int) -> sympy.Expr:
        return self._rational.raw_moment(order)

    def _variance(self) -> sympy.Expr:
        return self._rational.variance()

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._rational.field.parameters

    def _substitute(self, values: dict[sympy.Symbol, Any]) -> Law:
        exact = {symbol: checked_value(symbol, value) for symbol, value in values.items()}
        for condition in sympy.And.make_args(self._valid):
            if all(exact.get(x, x).is_number for x in condition.free_symbols):
                evaluate(1, {x: exact[x] for x in condition.free_symbols}, valid=condition)
        valid = self._valid.xreplace(exact)
        transform = self._rational.substituted(exact, Region.where(valid))
        law = type(self)(transform, mode_after(values, self.parameters), valid)
        law.signed = self.signed
        return law

    @abstractmethod
    def _formula(self, name: str, work: Field) -> sympy.Expr:
        """The pmf, pdf or sf as a formula in ``POINT``."""

    def _any_formula(self, name: str) -> sympy.Expr:
        if name.startswith("cdf"):
            return 1 - self._any_formula(name.replace("cdf", "sf"))
        field = self._rational.field
        return self._once(("formula", name), lambda: field.derive(lambda x: self._formula(name, x)))

    def _from_formula(self, name: str, x: sympy.Expr) -> sympy.Expr:
        if clash := [
            p for p in self.parameters for y in x.free_symbols if p.name == y.name and p != y
        ]:
            raise ModelError(f"{clash[0]} is already a parameter. Give the argument another name.")
        formula = self._any_formula(name)
        if self._mode.exact or self.parameters or x.free_symbols:
            return _with_argument(formula, x)
        return value_at(formula, {POINT: x}, (self._mode.digits or 15) + _GUARD_DIGITS)

    def _from_formula_array(self, name: str, x: np.ndarray) -> np.ndarray:
        formula = self._any_formula(name)
        function = self._once(("function", name), lambda: lambdify([POINT], formula))
        return np.asarray(function(x).real)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        return self._from_formula_array("cdf", x)

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        return self._from_formula_array("sf", x)


def with_common_factor(terms: Sequence[tuple[sympy.Expr, sympy.Expr]]) -> sympy.Expr:
    """The sum of coefficient times function, with the coefficients' shared factors in front."""
    common = sympy.S.One
    if len(terms) > 1:
        shared = set.intersection(*(set(sympy.Mul.make_args(c)) for c, _ in terms))
        common = sympy.Mul(*(factor for factor in shared if not factor.is_number))
    summands = (sympy.Mul(*sympy.Mul.make_args(c / common), function) for c, function in terms)
    return common * sympy.Add(*summands)


def _with_argument(formula: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    if x.is_number or not formula.has(sympy.Piecewise):
        return formula.xreplace({POINT: x})
    # A positive symbol would rule out the case k = 0, and a later k = 0 would get a wrong value.
    cases = formula.atoms(sympy.Piecewise).pop()
    named = sympy.Piecewise(
        *(
            (value.xreplace({POINT: x}), c if c is sympy.true else c.func(x, c.rhs, evaluate=False))
            for value, c in cases.args
        ),
        evaluate=False,
    )
    return formula.xreplace({cases: named})
