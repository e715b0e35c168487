"""A formula at values for some of its symbols, where it may read 0/0."""

import random
from contextlib import suppress
from typing import Any

import sympy

from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.nodes.names import Named, NamedRoot
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Point
from symq.algebra.rational.shape import length, tidy
from symq.algebra.series.expansion import BranchPoint, Pole, laurent
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import shortened, value_or_limit
from symq.algebra.walks import expand_names
from symq.errors import LimitError, ModelError, NoClosedForm, SymqError, UnstableError
from symq.inputs.numbers import to_exact
from symq.inputs.provisos import provided, split
from symq.inputs.values import Substitution, Values, checked_value, match_values
from symq.numerics.escalation import escalate
from symq.numerics.evaluation.balls import BallFold
from symq.numerics.evaluation.evaluate import is_infinite
from symq.numerics.evaluation.steps import with_steps_held
from symq.runtime.working import exclusive, precision

__all__ = ["Singular", "is_singular", "replaced", "subs"]

MAX_POWER_BITS = 10**7
_MAX_TIDIED_LENGTH = 80


class Singular(ModelError):
    """A law's formula reads 0/0 at some values, which the model may well take."""

    def __str__(self) -> str:
        return (
            "The law's formula reads 0/0 at these values. Give them to the chain or model with "
            ".subs({...}) and solve that, or take a single measure's value with sq.evaluate."
        )


@exclusive
def subs(expr: Any, values: Values) -> Any:
    """Substitute values for symbols, all at once and by name. A float means its decimal text.

    Where the formula reads 0/0, even if a named root hides that, the result is its limit.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> sq.subs(lam / (mu - lam), {"lambda": 0.1})
    1/(10*(mu - 1/10))
    >>> sq.subs((mu**2 - lam**2) / (mu - lam), {lam: mu})
    2*mu
    """
    if not isinstance(expr, sympy.Basic | sympy.MatrixBase):
        if hasattr(expr, "subs"):
            return expr.subs(values)
        expr = to_exact(expr, "The expression")
    entries = expr if isinstance(expr, sympy.MatrixBase) else [expr]
    optional = set().union(*(split(entry)[1].symbols for entry in entries))
    matched = match_values(values, expr.free_symbols, spare=True, optional=optional)
    exact = {symbol: checked_value(symbol, value) for symbol, value in matched.items()}

    def substituted(entry: sympy.Basic) -> sympy.Basic:
        formula, proviso = split(entry)
        if is_infinite(proviso, {x: value for x, value in exact.items() if value.is_number}):
            return sympy.oo
        proviso = proviso.changed(lambda condition: condition.xreplace(exact))
        if proviso.condition is sympy.false and proviso.infinite is not sympy.false:
            return sympy.oo
        if proviso.condition is sympy.false:
            raise UnstableError(
                f"The formula holds only where {split(entry)[1].condition}, which these values "
                "rule out. Choose values at which it can hold."
            )
        return provided(_substituted(formula, exact), proviso)

    return expr.applyfunc(substituted) if isinstance(expr, sympy.MatrixBase) else substituted(expr)


def replaced(expr: sympy.Basic, values: Substitution) -> sympy.Basic:
    """``xreplace``, but with the limit at a removable singularity, even one that a name hides."""
    if isinstance(expr, sympy.Expr) and expr.has(Named) and is_singular(expr, values):
        return _limit(expr, values)
    result = expr.xreplace(values)
    if result.has(sympy.nan, sympy.zoo):
        slots = {symbol: sympy.Dummy(positive=True) for symbol in values}
        result = expr.xreplace(slots)
        for symbol, slot in slots.items():
            result = value_or_limit(result, slot, values[symbol])
    return result


def _substituted(expr: sympy.Basic, values: Substitution) -> sympy.Basic:
    if isinstance(expr, sympy.Piecewise):
        cases = []
        for value, condition in expr.args:
            if (holds := condition.xreplace(values)) is not sympy.false:
                cases.append((_substituted(value, values), holds))
            if holds is sympy.true:
                break
        return sympy.Piecewise(*cases) if cases else sympy.nan
    _check_powers(expr, values)
    if isinstance(expr, sympy.Expr) and (cases := expr.atoms(sympy.Piecewise)):
        singular = _has_singular_part(expr, values)
        if singular and (outermost := _case_by_case(expr, min(cases, key=str))) != expr:
            return _substituted(outermost, values)
    if isinstance(expr, sympy.Expr) and is_singular(expr, values):
        return _limit(expr, values)
    names = expr.atoms(NamedRoot)
    if not names or not isinstance(expr, sympy.Expr) or length(expr) > _MAX_TIDIED_LENGTH:
        return expr.xreplace(values)
    # Special values let a root cancel, or leave fractions within fractions in its place.
    region = min(names, key=str).definition.region
    terms = [tidy(term.xreplace(values), region) for term in sympy.Add.make_args(expr)]
    return min(sympy.Add(*terms), tidy(sympy.Add(*terms), region), key=length)


def _case_by_case(expr: sympy.Expr, cases: sympy.Piecewise) -> sympy.Expr:
    """The formula with these cases outermost, unless they depend on the variable of a sum."""
    if not all(condition.free_symbols <= expr.free_symbols for _, condition in cases.args):
        return expr
    branches = [(expr.xreplace({cases: value}), condition) for value, condition in cases.args]
    return sympy.Piecewise(*branches, evaluate=False)


def _check_powers(expr: sympy.Basic, values: Substitution) -> None:
    for power in expr.atoms(sympy.Pow):
        exponent = power.exp.xreplace(values) if power.exp.free_symbols else sympy.S.One
        if exponent.is_Rational and abs(exponent) > 1000:
            numbers = power.base.xreplace(values).atoms(sympy.Rational)
            bits = sum(max(abs(x.p), x.q).bit_length() - 1 for x in numbers)
            if bits * abs(exponent) > MAX_POWER_BITS:
                raise LimitError(
                    f"Written out, a power in the result has over {MAX_POWER_BITS:,} bits. "
                    "Use sq.evaluate for its digits."
                )


def is_singular(expr: sympy.Basic, values: Substitution) -> bool:
    """Whether a denominator vanishes, or a name has no value, whatever the other symbols are."""
    # With cases, the division may be in a branch that isn't taken.
    return not expr.has(sympy.Piecewise) and _has_singular_part(expr, values)


def _has_singular_part(expr: sympy.Basic, values: Substitution) -> bool:
    divisions = (x for x in expr.atoms(sympy.Pow) if x.exp.xreplace(values).is_negative)
    names = expr.atoms(Named, FixedPoint)
    suspects = [x for x in (*divisions, *names) if x.free_symbols & values.keys()]
    return _any_without_value(suspects, expr, values)


def _any_without_value(suspects: list[sympy.Expr], expr: sympy.Basic, values: Substitution) -> bool:
    point, enough = _sample(expr, values)

    def all_have_values(_: int) -> bool | None:
        fold = BallFold(point)
        suspects[:] = [x for x in suspects if not fold.has_value(x)]
        return not suspects or None

    return not escalate(all_have_values, (192, enough))


def _sample(expr: sympy.Basic, values: Substitution) -> tuple[Substitution, int]:
    """The values, with random ones for other symbols; and the precision of a test for 0."""
    symbols = expr.free_symbols.union(*(value.free_symbols for value in values.values()))
    sample = Point({x: sympy.Integer(7 + i) for i, x in enumerate(symbols) if x.is_integer})
    others = sample.values_for(symbols)
    point = others | {x: value.xreplace(others) for x, value in values.items()}
    height = max((abs(x.p * x.q).bit_length() for x in point.values() if x.is_Rational), default=0)
    return point, 2048 + 8 * height


def _limit(expr: sympy.Expr, values: Substitution) -> sympy.Expr:
    """The limit along two random lines, which must agree; ``zoo`` at a pole."""
    point, bits = _sample(expr, values)
    with precision(bits):
        expr, twins = with_steps_held(expr, values, BallFold(point).has_value)
    still = {twin: values[x] for x, twin in twins.items()}
    still |= {x: value for x, value in values.items() if x.is_integer}
    # The symbols that move are renamed, since the values may hold them too.
    free = sorted(expr.free_symbols & values.keys() - still.keys(), key=str)
    slots = {x: sympy.Dummy(x.name, **x.assumptions0) for x in free}
    expr, ring = expr.xreplace(still | slots), ExactRing()
    moving = {slot: values[x] for x, slot in slots.items() if expr.has(slot)}
    try:
        limits = [_approached(expr, moving, ring, seed) for seed in range(min(len(moving), 2))]
        if not limits:
            return expr
        if None in limits and not _is_finite_along_an_axis(expr, moving):
            return sympy.zoo
        if None not in limits and ring.is_zero(limits[0] - limits[-1]):
            return sympy.S.Zero if ring.is_zero(limits[0]) else shortened(limits[0])
        cause = "its limit depends on the direction"
        other = "substitute one value at a time, in the order in which the limits are meant"
    except SymqError:
        cause, other = "no series gives its limit", "give all values to sq.evaluate"
    raise NoClosedForm(
        f"The formula is singular at these values, and {cause}. Give the values to the chain or "
        f"model with .subs({{...}}) and solve that; or {other}."
    )


def _is_finite_along_an_axis(expr: sympy.Expr, values: Substitution) -> bool:
    """Whether a pole vanishes when one symbol alone moves, as that of (1 - p)/nu² does."""
    for symbol, value in values.items() if len(values) > 1 else ():
        line = expr.xreplace({x: other for x, other in values.items() if x != symbol})
        with suppress(SymqError, ZeroDivisionError):
            defined = not line.has(sympy.nan, sympy.zoo)
            if defined and _approached(line, {symbol: value}, ExactRing(), 0) is not None:
                return True
    return False


def _approached(expr: sympy.Expr, values: Substitution, ring: ExactRing, seed: int) -> Any:
    try:
        return _along_a_line(expr, values, ring, seed, 1)
    except (BranchPoint, Pole):
        # Where two roots of a quadratic meet, each has a series in the root of the distance.
        if any(name.definition.depth > 1 for name in expr.atoms(Named)):
            raise
        return _along_a_line(expand_names(expr), values, ring, seed, 2)


def _along_a_line(
    expr: sympy.Expr, values: Substitution, ring: ExactRing, seed: int, power: int
) -> RationalFunction | None:
    draw = random.Random(seed)
    line = {
        x: [*map(RationalFunction.of, [values[x], *[0] * (power - 1), draw.randrange(100, 1000)])]
        for x in sorted(values, key=str)
    }
    series = laurent(expr, line, ring, 1)
    if not all(map(ring.is_zero, series.terms[: max(-series.start, 0)])):
        return None
    limit = series.terms[-series.start] if 0 <= -series.start < len(series.terms) else ring.zero
    names = [name for part in limit.degrees() for name in part.atoms(Named)]
    if _any_without_value(names, sympy.Tuple(*names), {}):
        raise Pole("The equation of a root vanishes at these values.")
    return limit
