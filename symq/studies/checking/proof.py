"""Exact proofs that two formulas, or two conditions, are the same throughout a region."""

from collections.abc import Sequence

import sympy
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.functions import RationalFunction
from symq.errors import SymqError
from symq.inputs.symbols import ProbabilitySymbol, z
from symq.runtime.effort import Budget
from symq.studies.checking.signs import Signs, margin_of
from symq.studies.checking.tower import Tower, Unproved

__all__ = ["proves"]

MAX_STEPS = 10_000_000
_MOST_CASES = 24  # small values of a count that are proved one by one
_BY_CASES = (Relational, sympy.KroneckerDelta, sympy.Max, sympy.Min, sympy.Abs, sympy.Heaviside)
_UNIT = ProbabilitySymbol("z in (0, 1)", positive=True)


def proves(
    claim: Sequence[sympy.Basic],
    truth: Sequence[sympy.Basic],
    region: Boolean,
    counts: Sequence[sympy.Symbol],
) -> bool:
    """Whether the entries are proved equal in pairs. ``counts`` are symbols for whole numbers."""
    budget = Budget(MAX_STEPS)
    try:
        return all(
            _same_formula(left, right, region, counts, budget)
            if isinstance(left, sympy.Expr)
            else _implies(left, right, region) and _implies(right, left, region)
            for left, right in zip(claim, truth, strict=True)
        )
    # python-flint overflows when it sorts factors with long numbers.
    except (Unproved, SymqError, ZeroDivisionError, OverflowError):
        return False


def _implies(premise: Boolean, conclusion: Boolean, region: Boolean) -> bool:
    signs, known = Signs(premise & region), {sympy.true, *sympy.And.make_args(premise)}
    margins = (margin_of(part) for part in sympy.And.make_args(conclusion) if part not in known)
    return premise is sympy.false or all(x is not None and signs(x) == 1 for x in margins)


def _same_formula(
    claim: sympy.Expr,
    truth: sympy.Expr,
    region: Boolean,
    counts: Sequence[sympy.Symbol],
    budget: Budget,
) -> bool:
    if claim == truth:
        return True
    if claim.has(sympy.oo, sympy.zoo, sympy.nan) or truth.has(sympy.oo, sympy.zoo, sympy.nan):
        return False
    # First treat named parts and functions as unknowns. That is quick, however long they are.
    if not RationalFunction.of(claim - truth):
        return True
    for at, count in enumerate(counts):
        if cases := _cases(count, claim, truth):
            pairs = ((x.xreplace({count: case}) for x in (claim, truth, region)) for case in cases)
            return all(_same_formula(a, b, c, counts[at + 1 :], budget) for a, b, c in pairs)
    if claim.has(sympy.Eq, sympy.Ne):  # the tower would pass over that branch
        return False
    tower = Tower(Signs(region), budget)
    return tower.is_zero(tower(claim.xreplace({z: _UNIT})) - tower(truth.xreplace({z: _UNIT})))


def _cases(count: sympy.Symbol, *formulas: sympy.Expr) -> list[sympy.Expr]:
    """Where the formulas branch on a count: its small values, and a symbol for all larger ones."""
    nodes = [x for formula in formulas for x in formula.atoms(*_BY_CASES) if x.has(count)]
    if not nodes and count.is_positive:
        return []
    sides = (side for x in nodes for side in x.args if side.free_symbols <= {count})
    top = max((int(abs(x)) for side in sides for x in side.atoms(sympy.Rational)), default=0)
    if top > _MOST_CASES:
        raise Unproved
    above = top + sympy.Dummy(count.name, positive=True, integer=True)
    return [*map(sympy.Integer, range(bool(count.is_positive), top + 1)), above]
