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
from symq.inputs.values import Given, Substitution
from symq.laws.basics.values import Kind
from symq.laws.dispatch import Distribution
from symq.laws.rational.transform import RationalTransform
from symq.numerics.evaluation.evaluate import value_at
from symq.numerics.evaluation.lambdify import lambdify
from symq.numerics.evaluation.mode import Mode

__all__ = ["RationalLaw", "with_common_factor"]

_GUARD_DIGITS = 5
_MAX_SHOWN_TERMS = 40


class RationalLaw(Distribution):
    """A law that knows its rational transform, and means something where ``valid`` holds."""

    any_mode = True

    def __init__(
        self, transform: RationalTransform, mode: Mode, valid: Boolean = sympy.true
    ) -> None:
        super().__init__(mode)
        self.rational = transform
        self.valid = valid

    def __repr__(self) -> str:
        product = self.rational.product
        if product is None or product.size > _MAX_SHOWN_TERMS:
            return super().__repr__()
        kind = "signed measure" if self.signed else "law"
        return f"<{kind} with {'pgf' if self.discrete else 'lst'} {self.transform()}>"

    def transform(self) -> sympy.Expr:
        return self.rational.formula

    def _moment(self, order: int) -> sympy.Expr:
        return self.rational.raw_moment(order)

    def _variance(self) -> sympy.Expr:
        return self.rational.variance()

    def at_infinity(self, kind: Kind) -> sympy.Expr:
        defect, field = self.rational.defect, self.rational.field
        if not defect:
            return super().at_infinity(kind)
        return field.fresh().export(1 - defect if kind == "cdf" else defect)

    def is_bounded(self) -> bool:
        return not self.rational.whole.factors

    def _symbols(self) -> Iterable[sympy.Symbol]:
        return self.rational.field.parameters

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        valid = self.valid.xreplace(exact)
        transform = self.rational.substituted(exact, Region.where(valid))
        law = type(self)(transform, mode, valid)
        law.signed = self.signed
        return law

    @abstractmethod
    def _formula(self, kind: str, work: Field) -> sympy.Expr:
        """The pmf, pdf or sf as a formula in ``POINT``."""

    def _any_formula(self, kind: str) -> sympy.Expr:
        if kind.startswith("cdf"):
            return 1 - self._any_formula(kind.replace("cdf", "sf"))
        field = self.rational.field
        return self.once(("formula", kind), lambda: field.derive(lambda x: self._formula(kind, x)))

    def _from_formula(self, kind: str, x: sympy.Expr) -> sympy.Expr:
        names = {y.name for y in x.free_symbols.difference(self.parameters)}
        if clash := [p for p in self.parameters if p.name in names]:
            raise ModelError(f"{clash[0]} is already a parameter. Give the argument another name.")
        formula = self._any_formula(kind)
        if self.mode.exact or self.parameters or x.free_symbols:
            return _as_real(formula.xreplace({POINT: x}))
        return value_at(formula, {POINT: x}, (self.mode.digits or 15) + _GUARD_DIGITS)

    def _from_formula_array(self, kind: str, x: np.ndarray) -> np.ndarray:
        formula = self._any_formula(kind)
        function = self.once(("function", kind), lambda: lambdify([POINT], formula))
        return np.asarray(function(x).real)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        return self._from_formula_array(kind, x)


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
