"""Laws from a user's transform."""

from typing import Any

import sympy
from flint import acb
from sympy.core.function import AppliedUndef

from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.expansion import BranchPoint, Pole, expand
from symq.algebra.series.identities import safe_bits, verdicts
from symq.algebra.series.rings import BallRing
from symq.algebra.series.taylor import moments
from symq.algebra.walks import abstract_laws
from symq.errors import ModelError, NoClosedForm
from symq.inputs.matrices import ROUNDING
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import s, z
from symq.laws.public import ContinuousLaw, DiscreteLaw, law_of
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import exclusive, precision

__all__ = ["from_lst", "from_pgf", "law_from_transform"]

_CHECKED_TERMS = 24
_CHECKED_SPECIAL_TERMS = 5  # the derivatives of a special function swell
_PLAIN = (sympy.exp, sympy.log, sympy.sinh, sympy.cosh, sympy.tanh, sympy.sin, sympy.cos)


@exclusive
def from_lst(expr: Value, variable: sympy.Symbol | None = None) -> ContinuousLaw:
    """The law on the half-line with this Laplace-Stieltjes transform, a formula in ``sq.s``.

    >>> import sympy, symq as sq
    >>> law = sq.from_lst(1 / sympy.cosh(sympy.sqrt(2 * sq.s)))
    >>> law.mean(), law.var()
    (1, 2/3)
    """
    return _from_formula(expr, variable, s)


@exclusive
def from_pgf(expr: Value, variable: sympy.Symbol | None = None) -> DiscreteLaw:
    """The law on 0, 1, 2, ... with this probability generating function, a formula in ``sq.z``.

    >>> import sympy, symq as sq
    >>> sq.from_pgf(sympy.exp(sq.rates("a") * (sq.z - 1))).pmf(2)
    a**2*exp(-a)/2
    """
    return _from_formula(expr, variable, z)


def law_from_transform(*arguments: Any, **options: Any) -> Any:
    """`by_transform` as a public law, for a transform that a derivation has found."""
    return law_of(by_transform(*arguments, **options))


def _from_formula(expr: Value, given: object, variable: sympy.Symbol) -> Any:
    formula = to_exact(expr, "The transform")
    if given is None and not formula.has(variable):
        given = next((x for x in formula.free_symbols if x.name == variable.name), None)
    if given is not None:
        if not isinstance(given, sympy.Symbol):
            raise ModelError(f"variable must be a symbol, not {given!r}.")
        formula = formula.xreplace({given: variable})
    other = s if variable == z else z
    if formula.has(other) or (formula.free_symbols and not formula.has(variable)):
        raise ModelError(
            f"The transform must be a formula in sq.{variable}, but is {expr}. Write it in "
            f"sq.{variable}, or name its variable with variable=."
        )
    formula = _written_out(formula, variable)
    numeric = formula.free_symbols <= {variable} and not abstract_laws(formula)
    rounded = isinstance(expr, sympy.Basic) and expr.has(sympy.Float)
    formula = _normalised(formula, variable, rounded)
    _check_signs(formula, variable)
    finite = variable == z and formula.is_polynomial(z) and formula.has(z)
    support = (0, RationalFunction.of(formula).degrees()[z] if finite else sympy.oo)
    mode = Mode(exact=not (numeric and rounded))
    law = by_transform(formula, variable, mode, support=support)
    law.check = _check_again
    return law_of(law)


def _written_out(formula: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """The formula with its finite sums done, if it is then one analytic expression."""
    sums = [x for x in formula.atoms(sympy.Sum) if all(y.is_Integer for y in x.limits[0][1:])]
    formula = formula.xreplace({x: x.doit() for x in sums})
    for part in formula.atoms(sympy.Sum, sympy.Integral, sympy.Piecewise, sympy.Abs, AppliedUndef):
        if part.has(variable):
            raise ModelError(
                f"The transform must be one closed formula, but holds {part}. Give the formula "
                "that holds where the transform converges; for an unknown law, use sq.General."
            )
    return formula


def _check_again(formula: sympy.Expr, variable: sympy.Symbol) -> None:
    _check_signs(_normalised(formula, variable, rounded=False), variable)


def _normalised(formula: sympy.Expr, variable: sympy.Symbol, rounded: bool) -> sympy.Expr:
    """The formula, if its mass is 1. With floats in it, it may miss that by rounding."""
    try:
        mass = moments(formula, variable, 0)[0]
    except Pole:
        mass = sympy.oo
    except NoClosedForm:
        mass = sympy.limit(formula, variable, int(variable == z), "-" if variable == z else "+")
    if rounded and mass.is_number and abs(mass - 1).evalf(5, chop=True) < ROUNDING:
        return formula / mass
    # A formula may be a transform only where some condition holds, so any one point will do.
    if mass is sympy.oo or not any(verdicts(mass - 1, points=12)):
        scalable = mass != 0 and not mass.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan)
        raise ModelError(
            f"The transform is {mass} at {variable} = {int(variable == z)}, but that of a law is 1 "
            f"there. {'Divide it by that value' if scalable else 'Check its formula'}."
        )
    return formula


def _check_signs(formula: sympy.Expr, variable: sympy.Symbol) -> None:
    """A PGF's coefficients are not negative, and those of an LST alternate at every s > 0."""
    if formula.free_symbols - {variable} or abstract_laws(formula):
        return
    starts = [0.0] if variable == z else [0.013717, 1.3717, 137.17]
    special = any(len(f.args) > 1 or f.func not in _PLAIN for f in formula.atoms(sympy.Function))
    count = _CHECKED_SPECIAL_TERMS if special else _CHECKED_TERMS
    with precision(128 + safe_bits(formula)):
        for start in starts:
            line = [acb(start), acb(1 if variable == z else -1)]
            try:
                terms = expand(formula, {variable: line}, BallRing(), count)
            except (Pole, BranchPoint) as error:
                raise ModelError(
                    f"{formula} is the transform of no law: it has no power series at "
                    f"{variable} = {start:g}. Check its formula."
                ) from error
            if any(term.real < 0 or not term.imag.contains(0) for term in terms):
                raise ModelError(
                    f"{formula} is the transform of no law: some of its mass is negative. "
                    "Check its signs, and the values of its parameters."
                )
