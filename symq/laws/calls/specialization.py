"""Concrete laws in the place of abstract ones."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Self

import sympy

from symq.algebra.atoms import Abstract, Concrete
from symq.algebra.series.taylor import taylor
from symq.algebra.walks import abstract_laws, holds_rounded_law, make_concrete
from symq.errors import ModelError, NoClosedForm
from symq.inputs.frames import as_dict
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s
from symq.laws.basics.conditions import Arguments
from symq.laws.calls.coercion import as_law
from symq.laws.parametric.stages import exponential, geometric
from symq.laws.public import Law, distribution_of, law_of, unwrapped
from symq.laws.transforms.abstract import AbstractLaw
from symq.numerics.evaluation.mode import DOUBLE, EXACT
from symq.runtime.working import exclusive

__all__ = ["Specializable", "specialize"]

_Laws = Mapping[Law, object] | Mapping[str, object] | Mapping[Law | str, object]


class Specializable(ABC):
    """A model that may hold the laws ``_abstract``, and that `specialize` builds anew."""

    _abstract: set[Abstract]

    @abstractmethod
    def _specialized(self, laws: Mapping[Abstract, Concrete]) -> Self:
        """The same with concrete laws in the place of abstract ones."""


@exclusive
def specialize(expr: Any, laws: _Laws) -> Any:
    """A formula, condition, law or model, with concrete laws in the place of abstract ones.

    It may also be a matrix, a list or a dict of formulas. A key is an abstract law or its name.

    >>> import symq as sq
    >>> B, mu = sq.General("B"), sq.rates("mu")
    >>> sq.specialize(B.moment(2) * B.lst(), {B: sq.Exponential(mu)})
    2/(mu*(mu + s))
    """
    if not isinstance(laws := as_dict(laws), Mapping):
        raise ModelError(f"Give the laws as a dict, such as {{B: sq.Erlang(2, mu)}}, not {laws!r}.")
    if isinstance(expr, Law):
        general = distribution_of(expr)
        try:
            formula = general.transform()
        except NoClosedForm:  # only its mean is known
            formula = sympy.Tuple(*expr.parameters)
        if formula is None:
            return expr
        concrete = _concrete_laws(laws, abstract_laws(formula))
        given = (Arguments(x.law) for x in concrete.values() if x.law.parameters)
        law = general.specialized(concrete).under([*general.conditions, *given])
        rounded = any(holds_rounded_law(x.transform) for x in concrete.values())
        known = not law.parameters and abstract_laws(formula) <= concrete.keys()
        return law_of(law.in_mode(DOUBLE) if rounded and known else law)
    if isinstance(expr, Specializable):
        return expr._specialized(_concrete_laws(laws, expr._abstract))
    if isinstance(expr, dict):
        return type(expr)(zip(expr, specialize(list(expr.values()), laws), strict=True))
    if isinstance(expr, list | tuple):
        formulas = (x if isinstance(x, sympy.Basic) else to_exact(x, "A formula") for x in expr)
        return list(specialize(sympy.Tuple(*formulas), laws))
    if isinstance(expr, sympy.MatrixBase):
        return type(expr)(expr.rows, expr.cols, specialize(list(expr), laws))
    expr = expr if isinstance(expr, sympy.Basic) else to_exact(expr, "The formula")
    result = _at_laws(expr, _concrete_laws(laws, abstract_laws(expr)))
    sums = result.atoms(sympy.Add, sympy.Mul)
    if result.has(sympy.nan, sympy.zoo) or any({sympy.oo, -sympy.oo} & {*x.args} for x in sums):
        raise ModelError(
            "The formula has no value for these laws: a moment in it is infinite, or the load "
            "is 1. Specialize the model or the law that it came from."
        )
    return result


def _at_laws(expr: sympy.Basic, laws: Mapping[Abstract, Concrete]) -> sympy.Basic:
    result = make_concrete(expr, laws)
    return _limit_of_nearby_laws(expr, laws) if result.has(sympy.nan, sympy.zoo) else result


def _limit_of_nearby_laws(expr: sympy.Basic, laws: Mapping[Abstract, Concrete]) -> sympy.Basic:
    """Where a formula reads 0/0, as when it divides by a mass that is 0; NaN if it has no limit.

    Times are first stretched a little, which keeps a closed root closed. Failing that, each law
    is mixed with a vanishing share of another.
    """
    if isinstance(expr, sympy.Tuple):
        return sympy.Tuple(*(_at_laws(entry, laws) for entry in expr))
    if not isinstance(expr, sympy.Expr):
        return sympy.nan
    small = sympy.Dummy("small", positive=True)
    for change in (_stretched, _mixed)[any(family.discrete for family in laws) :]:
        nearby = {
            family: change(law, small, sympy.Rational(613, 1009 + 101 * place))
            for place, (family, law) in enumerate(laws.items())
        }
        moved = make_concrete(expr, nearby)
        if not moved.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            try:
                return taylor(moved, small, 0, 1)[0]
            except (ModelError, NoClosedForm):
                continue
    return sympy.nan


def _stretched(law: Concrete, small: sympy.Symbol, rate: sympy.Rational) -> Concrete:
    factor = 1 + rate * small
    return Concrete(law.transform.xreplace({s: factor * s}), lambda k: factor**k * law.moment(k))


def _mixed(law: Concrete, small: sympy.Symbol, rate: sympy.Rational) -> Concrete:
    other = geometric(rate, start=0) if law.law.discrete else exponential(rate)
    return Concrete(
        (1 - small) * law.transform + small * other.transform(),
        lambda k: (1 - small) * law.moment(k) + small * other.raw_moment(k),
    )


def _concrete_laws(laws: _Laws, present: set[Abstract]) -> dict[Abstract, Concrete]:
    found = {}
    for key, value in laws.items():
        named = [family for family in present if family.label == key]
        if isinstance(abstract := unwrapped(key), AbstractLaw):
            named = [abstract.atom]
        if not named:
            known = ", ".join(sorted(family.label for family in present)) or "none"
            raise ModelError(f"There is no abstract law {key!r}. Those here are: {known}.")
        for family in named:
            name = f"The law for {family.label}"
            law = distribution_of(as_law(value, name, discrete=family.discrete))
            if (transform := law.in_mode(EXACT).transform()) is None:
                raise law.no_formula("transform")
            found[family] = Concrete(transform, law.in_mode(EXACT).raw_moment, law)
    return found
