"""Whether a formula is zero, when roots and transforms hide the identity that makes it so."""

import itertools
import random
from collections.abc import Iterator

import sympy
from flint import acb
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Abstract, Concrete
from symq.algebra.interface import Expandable
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.walks import abstract_laws, all_nodes, make_concrete
from symq.errors import NoClosedForm
from symq.inputs.symbols import ProbabilitySymbol, s, z
from symq.numerics.escalation import escalate
from symq.numerics.evaluation.balls import ball_of
from symq.numerics.evaluation.evaluate import holds
from symq.numerics.evaluation.steps import around_steps

__all__ = ["decisive_ball", "is_unstable", "random_law", "safe_bits", "vanishes", "verdicts"]

_POINTS = 3
_ATTEMPTS = 400
_MOST_PLACES = 200


def vanishes(function: RationalFunction, valid: Boolean = sympy.true) -> bool:
    """Whether a function is zero for every law, at all values that meet the condition."""
    top = function.as_fraction()[0]
    if not top or all(generator.is_Symbol for generator in top.degrees()):
        return not top
    expr = top.to_sympy()
    if steps := around_steps(expr):  # a cdf is 0 at most random points
        places = itertools.islice(itertools.product(*steps.values()), _MOST_PLACES)
        parts = (expr.xreplace(dict(zip(steps, place, strict=True))) for place in places)
        return all(all(verdicts(x, valid, 1)) for x in parts if not x.has(sympy.nan, sympy.zoo))
    found = verdicts(expr, valid)
    if not next(found):
        return False
    if all(found):
        return True
    raise NoClosedForm(
        "A term of the formula is zero for some values of the parameters and not for others. "
        "Give numbers for the parameters."
    )


def verdicts(
    expr: sympy.Expr, valid: Boolean = sympy.true, points: int = _POINTS
) -> Iterator[bool]:
    """Whether the formula is zero, at each of a few random points with random laws."""
    if expr.is_number:
        yield _is_zero(expr)
        return
    generator, found = random.Random(0), 0
    families = sorted(abstract_laws(expr) | abstract_laws(valid), key=str)
    for _ in range(_ATTEMPTS):
        laws = {family: random_law(family, generator) for family in families}
        formula, condition = (make_concrete(x, laws) if laws else x for x in (expr, valid))
        symbols = sorted(formula.free_symbols | condition.free_symbols, key=str)
        point = {symbol: _random_value(symbol, generator) for symbol in symbols}
        if not holds(condition, point):
            continue
        number = formula.xreplace(point)
        if number.has(sympy.nan, sympy.zoo) or is_unstable(number):
            continue
        yield _is_zero(number)
        found += 1
        if found == points:
            return
    if not found:
        raise NoClosedForm("No stable point was found to test the formula at. Give numbers.")


def is_unstable(number: sympy.Expr) -> bool:
    """Whether a root equals 1, as at an unstable point. A stable model's identities fail there."""
    return any(_is_zero(1 - root) for root in number.atoms(Expandable) if root.is_one_if_unstable)


def safe_bits(expr: sympy.Expr) -> int:
    """A precision at which no difference of the formula's own numbers looks like zero."""
    numbers = [node for node in all_nodes(expr) if node.is_Rational]
    return 64 + 2 * max((max(abs(x.p), x.q).bit_length() for x in numbers), default=0)


def _is_zero(number: sympy.Expr) -> bool:
    ball = decisive_ball(number)
    return bool(ball.is_finite() and ball.contains(0))


def decisive_ball(number: sympy.Expr) -> acb:
    """A ball that is finite if the number has a value, and holds 0 only if that is 0."""
    enough = 256 + 2 * safe_bits(number)

    def attempt(bits: int) -> acb | None:
        ball = ball_of([number], {})[0]
        tells = ball.is_finite() and (ball == 0 or not ball.contains(0))
        return ball if tells or bits == enough else None

    return escalate(attempt, (64, enough))


def _random_value(symbol: sympy.Symbol, generator: random.Random) -> sympy.Rational:
    if symbol.is_integer:
        return sympy.Integer(generator.randrange(2, 9))
    fraction = sympy.Rational(generator.randrange(50, 960), 1009)
    if isinstance(symbol, ProbabilitySymbol) or symbol == z:
        return fraction
    # Mostly below 1, since a plain symbol may stand for a probability.
    return fraction * generator.choice([1, 1, 1, sympy.Rational(1, 8), 4])


def random_law(family: Abstract, generator: random.Random) -> Concrete:
    """A gamma or negative binomial law. Its shape is not whole, so nothing about it is rational."""
    shape = sympy.Rational(2 * generator.randrange(40, 200) + 1, 128)
    scale = sympy.Rational(generator.randrange(10, 200), 211)
    variable, point = (z, 1) if family.discrete else (s, 0)
    transform = (1 + scale * (1 - z if family.discrete else s)) ** -shape

    def moment(order: int) -> sympy.Expr:
        formula = transform
        for _ in range(order):
            formula = formula.diff(variable) * (z if family.discrete else -1)
        return formula.xreplace({variable: point})

    return Concrete(transform, moment)
