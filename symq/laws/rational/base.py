"""What the closed-form laws on the integers and on the half-line share."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.nodes.index import POINT
from symq.algebra.nodes.names import Named
from symq.algebra.rational.region import Region
from symq.errors import ModelError
from symq.inputs.values import Given, checked_value
from symq.laws.arguments import mode_after
from symq.laws.base import Law
from symq.laws.rational.transform import RationalTransform
from symq.numerics.evaluation.evaluate import evaluate, value_at
from symq.numerics.evaluation.lambdify import lambdify
from symq.numerics.evaluation.mode import Mode

__all__ = ["RationalLaw", "with_common_factor"]

_GUARD_DIGITS = 5
_MAX_SHOWN_TERMS = 40


class RationalLaw(Law):
    """A law that knows its rational transform, and means something where ``valid`` holds."""

    _any_mode = True

    def __init__(
        self, transform: RationalTransform, mode: Mode, valid: Boolean = sympy.true
    ) -> None:
        super().__init__(mode)
        self._rational = transform
        self._valid = valid

    def __repr__(self) -> str:
        product = self._rational.product
        if product is None or product.size > _MAX_SHOWN_TERMS:
            return super().__repr__()
        kind = "signed measure" if self.signed else "law"
        return f"<{kind} with {'pgf' if self._discrete else 'lst'} {self._transform()}>"

    def _transform(self) -> sympy.Expr:
        return self._rational.formula

    def _moment(self, order: int) -> sympy.Expr:
        return self._rational.raw_moment(order)

    def _variance(self) -> sympy.Expr:
        return self._rational.variance()

    def _at_infinity(self, name: str) -> sympy.Expr:
        defect, field = self._rational.defect, self._rational.field
        if not defect:
            return super()._at_infinity(name)
        return field.fresh().export(1 - defect if name == "cdf" else defect)

    def _is_bounded(self) -> bool:
        return not self._rational.whole.factors

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self._rational.field.parameters

    def _substitute(self, values: Given) -> Law:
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
            return _as_real(formula.xreplace({POINT: x}))
        return value_at(formula, {POINT: x}, (self._mode.digits or 15) + _GUARD_DIGITS)

    def _from_formula_array(self, name: str, x: np.ndarray) -> np.ndarray:
        formula = self._any_formula(name)
        function = self._once(("function", name), lambda: lambdify([POINT], formula))
        return np.asarray(function(x).real)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        return self._from_formula_array("cdf", x)

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        return self._from_formula_array("sf", x)


def _as_real(value: sympy.Expr) -> sympy.Expr:
    """A sum over conjugate poles is real, but SymPy's rounding leaves it no float."""
    if value.free_symbols:
        return value
    suspect = value.has(sympy.I) or not all(x.definition.real for x in value.atoms(Named))
    return sympy.re(value, evaluate=False) if suspect and value.evalf(15).has(sympy.I) else value


def with_common_factor(terms: Sequence[tuple[sympy.Expr, sympy.Expr]]) -> sympy.Expr:
    """The sum of coefficient times function, with the coefficients' shared factors in front."""
    common = sympy.S.One
    if len(terms) > 1:
        shared = set.intersection(*(set(sympy.Mul.make_args(c)) for c, _ in terms))
        common = sympy.Mul(*(factor for factor in shared if not factor.is_number))
    summands = (sympy.Mul(*sympy.Mul.make_args(c / common), function) for c, function in terms)
    return common * sympy.Add(*summands)
