"""From a derivation's value to the formula that users get."""

from collections.abc import Sequence

import sympy

from symq.algebra.forms.labels import Labels
from symq.algebra.forms.naming import MAX_FACTOR_TERMS, deserves_name, is_provisional, named
from symq.algebra.forms.shortening import equivalents
from symq.algebra.nodes.names import Named, NamedPart, NamedRoot
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length, quick_length, rough_length, shaped, short_form
from symq.inputs.symbols import TransformVariable
from symq.numerics.traversal import post_order

__all__ = ["merge_parts", "presented"]

_MAX_MERGED_PARTS = 150
_LINE_LENGTH = 45
_LINE_COST = 4  # the length that a "where" line adds beyond its right side

_User = Named | int
"""A named part, or the position of one of the values that use the parts."""


def presented(value: RationalFunction, region: Region, labels: Labels) -> sympy.Expr:
    """The shortest form found, with long factors named and needless names written in."""
    if value.is_constant:
        return value.to_sympy()
    if any(isinstance(generator, NamedPart) for generator in value.degrees()):
        value = value if value.size <= 3 * MAX_FACTOR_TERMS else _long_factors_named(value, region)
        return short_form(merge_parts([value], region, labels)[0], region)
    forms = equivalents(value, region)
    if forms[0].size > MAX_FACTOR_TERMS:
        forms = [_long_factors_named(forms[0], region)]
    bound = 1.6 * rough_length(forms[0])
    near = [labels.finalized(form) for form in forms if rough_length(form) <= bound]
    return _with_radicals(min((shaped(form, region) for form in near), key=length))


def _with_radicals(expr: sympy.Expr) -> sympy.Expr:
    """A number that solves a quadratic needs no name."""
    roots = (root for root in expr.atoms(NamedRoot) if not root.free_symbols)
    radicals = {root: radical for root in roots if (radical := root.formula()) is not None}
    if not radicals:
        return expr

    def multiplied_out(part: sympy.Expr) -> sympy.Expr:
        if part.is_number or part.is_Add:
            return sympy.collect(sympy.expand(part.xreplace(radicals)), list(part.free_symbols))
        return part.func(*map(multiplied_out, part.args)) if part.args else part

    return multiplied_out(expr)


def _long_factors_named(value: RationalFunction, region: Region) -> RationalFunction:
    def short(part: RationalFunction) -> RationalFunction:
        return RationalFunction.of(named(part, region)) if deserves_name(part, "factor") else part

    constant, factors = value.factor()
    result = RationalFunction.of(constant)
    for factor, power in factors:
        variables = [g for g in factor.degrees() if isinstance(g, TransformVariable | sympy.Dummy)]
        if factor.size > MAX_FACTOR_TERMS and variables:  # only coefficients are named
            variable = RationalFunction.of(variables[0])
            terms = enumerate(factor.coefficients(variables[0]))
            factor = sum((short(c) * variable**i for i, c in terms), RationalFunction.of(0))
        elif factor.size > MAX_FACTOR_TERMS:
            factor = short(factor)
        result *= factor**power
    return result


def merge_parts(
    values: Sequence[RationalFunction], region: Region, labels: Labels, within: bool = True
) -> list[RationalFunction]:
    """The values, with each provisional name written out where that adds nothing to the length.

    The names that remain get their labels. Unless ``within``, those in the values all remain.
    """

    def open_parts(*functions: RationalFunction) -> list[Named]:
        generators = (generator for function in functions for generator in function.degrees())
        return [g for g in generators if is_provisional(g) and g not in labels.final]

    order = post_order(open_parts(*values), lambda name: open_parts(labels.body(name)))
    bodies: dict[_User, RationalFunction] = {name: labels.body(name) for name in order}
    bodies.update(enumerate(values))
    if 0 < len(order) <= _MAX_MERGED_PARTS:
        costs = {name: quick_length(body) for name, body in bodies.items()}
        fixed = set() if within else set(open_parts(*values))
        for name in order:
            if name not in fixed:
                _try_to_merge(name, bodies, costs)
        labels.shorter.update({name: bodies[name] for name in order if name in bodies})
    return [labels.finalized(bodies[position]) for position in range(len(values))]


def _try_to_merge(
    name: Named, bodies: dict[_User, RationalFunction], costs: dict[_User, float]
) -> None:
    users = [user for user, body in bodies.items() if name in body.generators]
    if len(users) > (4 if bodies[name].size <= 3 else 1) or any(
        bodies[user].size * bodies[name].size > 400 for user in users
    ):
        return
    trial = {user: bodies[user].substitute(name, bodies[name]).trimmed() for user in users}
    if any(body.size > _LINE_LENGTH for body in trial.values()):
        return
    new_costs = {user: quick_length(body) for user, body in trial.items()}
    saved = costs[name] + _LINE_COST + sum(costs[user] - new_costs[user] for user in users)
    if saved >= 0 and all(new_costs[user] <= max(_LINE_LENGTH, costs[user]) for user in users):
        bodies.update(trial)
        costs.update(new_costs)
        del bodies[name]
