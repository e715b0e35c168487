"""Short forms of formulas that hold sums, symbolic powers and special cases."""

import functools

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.functions import RationalFunction, field_operands
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length, shaped, tidy
from symq.algebra.walks import is_special_function
from symq.inputs.symbols import ProbabilitySymbol

__all__ = ["in_cases"]

_MOST_PARTS = 7
_MAY_VANISH = (sympy.Sum, sympy.FallingFactorial, sympy.binomial)


def in_cases(expr: sympy.Expr, region: Region, where: Boolean = sympy.true) -> sympy.Expr:
    """A short form, with each ``Piecewise((special, Eq(...)), (general, True))`` taken outside.

    The result has no value unless the condition ``where`` holds.
    """
    if expr.is_Number:
        return expr
    return sympy.Piecewise(*((value, when & where) for value, when in _cases(expr, region)))


def _cases(expr: sympy.Expr, region: Region) -> list[tuple[sympy.Expr, Boolean]]:
    splits = sorted(expr.atoms(sympy.Piecewise), key=sympy.default_sort_key)
    if not splits:
        return [(_shortened(expr, region), sympy.true)]
    tie = splits[0].args[0].cond
    alike = [split for split in splits if split.args[0].cond == tie]
    special, general = (expr.xreplace({x: x.args[i].expr for x in alike}) for i in (0, 1))
    for side, other in (tie.args, tie.args[::-1]):
        if side.is_Symbol and not other.has(side) and (other.is_integer or not side.is_integer):
            special = special.xreplace({side: other})
            break
    tied = [(value, tie & when) for value, when in _cases(special, region)]
    return [*tied, *_cases(general, region)]


def _shortened(expr: sympy.Expr, region: Region) -> sympy.Expr:
    """Factored as a function of its parts that are not rational, each of them kept whole."""
    slots: dict[sympy.Expr, sympy.Expr] = {}

    def slot(part: sympy.Expr) -> sympy.Expr:
        # Roots, transforms and powers of a load lie in (0, 1), which tells the sign of 1 - x.
        is_power = part.is_Pow and part.base.is_Mul
        is_load = is_power and region.sign(1 - RationalFunction.of(part.base)) > 0
        kind = ProbabilitySymbol if is_special_function(part) or is_load else sympy.Symbol
        return slots.setdefault(part, kind(f"part {len(slots)}", positive=True))

    @functools.cache
    def hidden(node: sympy.Expr) -> sympy.Expr:
        if field_operands(node):
            return node.func(*map(hidden, node.args))
        if node.is_Pow and (whole := node.exp.as_coeff_Add()[0]).is_Integer:
            return hidden(node.base) ** whole * slot(node.base ** (node.exp - whole))
        return node if node.is_Atom else slot(node)

    plain = hidden(expr)
    if len(slots) > _MOST_PARTS:
        return expr
    forms = [tidy(plain, region)]
    forms += [_over_total(plain, x, region) for part, x in slots.items() if part.has(sympy.Sum)]
    # An empty sum is 0, and N - 1 may be. A form may divide by one only if the formula does.
    empty = {x for part, x in slots.items() if part.has(*_MAY_VANISH)}
    allowed = _risky_divisors(plain, empty)
    forms = [x for x in forms if _risky_divisors(x, empty) <= allowed] or [sympy.together(plain)]
    parts = {symbol: part for part, symbol in slots.items()}
    return min([*(form.xreplace(parts) for form in forms), expr], key=length)


def _risky_divisors(expr: sympy.Expr, empty: set[sympy.Expr]) -> set[sympy.Expr]:
    bases = {power.base for power in expr.atoms(sympy.Pow) if power.exp.is_negative}
    return {x for x in bases if x in empty or (x.is_integer and x.is_zero is None)}


def _over_total(expr: sympy.Expr, part: sympy.Symbol, region: Region) -> sympy.Expr:
    """In powers of a denominator part + rest, the way that textbooks write with 1 / P(0)."""
    top, bottom = RationalFunction.of(expr).as_fraction()
    held = [pair for pair in bottom.factor()[1] if part in pair[0].degrees()]
    if len(held) != 1 or held[0][0].degrees()[part] != 1:
        return expr
    [(factor, power)] = held
    constant, slope = factor.coefficients(part)
    rest, scale = constant / slope, bottom * (slope / factor) ** power
    moved, under = top.substitute(part, RationalFunction.of(part) - rest).as_fraction()
    total = part + shaped(rest, region)
    terms = enumerate(moved.coefficients(part))
    return sympy.Add(*(shaped(x / under / scale, region) * total ** (k - power) for k, x in terms))
