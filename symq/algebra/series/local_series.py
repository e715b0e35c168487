"""The series of one node at x = 0, checked against the node's own values beside that point.

A root has a kink or a branch point where it meets another, a transform may lack moments, and a name
may hide a zero or a pole. So each series is tested in numbers before SymPy gets it.
"""

import contextlib
import functools
import random
from collections.abc import Iterable, Iterator

import sympy

from symq.algebra.interface import Expandable
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.expansion import laurent
from symq.algebra.series.identities import decisive_ball, is_unstable, random_law, safe_bits
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import shortened
from symq.algebra.walks import abstract_laws, bind, expand_names, holds_rounded_law, make_concrete
from symq.errors import NoClosedForm, SymqError
from symq.inputs.symbols import ProbabilitySymbol, TransformVariable
from symq.numerics.evaluation.evaluate import value_at

__all__ = ["NoSeries", "OutOfReach", "check_sums", "local_series"]

_Terms = dict[int, sympy.Expr]
_Point = dict[sympy.Symbol, sympy.Expr]
_BOUNDED = (ProbabilitySymbol, TransformVariable)
_UNDEFINED = (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
_MAX_DERIVATIVES = 3
_LOG = sympy.Dummy("logx", dummy_index=3)
_JUST_ABOVE = sympy.Rational(1, 32)


class OutOfReach(NoClosedForm, NotImplementedError):
    """A refusal to SymPy. It is no ValueError, on which ``sympy.limit`` would just substitute."""


class NoSeries(OutOfReach):
    """``NoSeries(node)``: no series of the node has passed the test."""

    def __str__(self) -> str:
        return (
            f"SymPy needs a series of {self.args[0]} here, and none can be vouched for. "
            "Take values beside the point with sq.evaluate."
        )


@functools.lru_cache(maxsize=256)
def local_series(node: Expandable, x: sympy.Symbol, end: int, from_left: bool) -> sympy.Expr:
    """The terms below x^end and the order of the rest."""
    # SymPy asks for ever more terms of a sum that is 0 by an identity of the nodes.
    if end > node.max_terms:
        raise NoSeries(node)
    if node.is_root and not node.is_name and not _zeros(node, x, node.subs(x, 0)):
        raise NoSeries(node)  # as at load 1, where the search for a stable sample would be long
    # On its way to a limit from the left, SymPy forgets the side at times. So both must agree.
    sides, found = (1, -1) if from_left else (1,), []
    swells = end > _MAX_DERIVATIVES and (node.is_name or node.is_root)
    for method in (_by_derivatives, _by_arithmetic)[swells:]:
        with contextlib.suppress(SymqError):
            terms = (_checked_term(node, x, c) * x**k for k, c in method(node, x, end).items())
            found.append(sympy.Add(*terms))
            if _approaches(node, found[-1], x, end, sides):
                return found[-1] + sympy.Order(x**end, x)
    form = expand_names(node)
    if not from_left and not form.has(Expandable, sympy.hyper):  # SymPy's series of hyper is unsafe
        # Plain symbols count as positive, and SymPy must know that to take square roots.
        plain = (y for y in form.free_symbols if type(y) is sympy.Symbol and y.is_positive is None)
        positive = {y: sympy.Dummy(positive=True) for y in plain}
        series = form.xreplace(positive).nseries(positive.get(x, x), n=end, cdir=1)
        return series.xreplace({dummy: y for y, dummy in positive.items()})
    order = end - 1 + _JUST_ABOVE  # the next derivative is infinite, or depends on the side
    for terms in found:
        if _approaches(node, terms, x, order, sides):
            return terms + sympy.Order(x**order, x)
    raise NoSeries(node)


def check_sums(node: Expandable, x: sympy.Symbol, sums: Iterable[sympy.Expr], cdir: int) -> None:
    """Refuse if what SymPy takes for a sum's leading term is 0, by an identity of the nodes."""
    for total in sums:
        leading = total.as_leading_term(x, logx=_LOG, cdir=cdir)
        if _zeros(node, x, leading) != {False}:
            raise NoClosedForm(  # on a NoSeries, SymPy would try again by another way
                f"SymPy can't see that terms with {node} may cancel here. Give numbers for the "
                "other symbols, or take values beside the point with sq.evaluate."
            )


def _by_derivatives(node: Expandable, x: sympy.Symbol, end: int) -> _Terms:
    """The terms by ``diff`` and ``subs``, so that they cancel with those that a user finds so."""
    terms, derivative = {}, node
    for k in range(end):
        derivative = derivative.diff(x) / k if k else node
        terms[k] = derivative.subs(x, 0) if k else sympy.expand_mul(node.subs(x, 0), deep=False)
        if terms[k].has(*_UNDEFINED):
            break
    return terms


def _by_arithmetic(node: Expandable, x: sympy.Symbol, end: int) -> _Terms:
    """The terms by arithmetic on series, which also serves a name with a pole or a 0/0."""
    series = laurent(node, {x: [RationalFunction.of(0), RationalFunction.of(1)]}, ExactRing(), end)
    return {k: shortened(term) for k, term in enumerate(series.terms, series.start) if k < end}


def _checked_term(node: Expandable, x: sympy.Symbol, term: sympy.Expr) -> sympy.Expr:
    """A coefficient, or 0 if it vanishes at all sample points."""
    if term.has(*_UNDEFINED, sympy.Derivative) or x in term.free_symbols:
        raise NoSeries(node)
    if not (zeros := _zeros(node, x, term)):
        raise NoSeries(node)
    return sympy.S.Zero if zeros == {True} else term


def _zeros(node: Expandable, x: sympy.Symbol, term: sympy.Expr) -> set[bool]:
    """Whether a term is 0, at those samples where it has a value."""
    balls = []
    for (part,), point in _samples(node, x, term):
        number = bind(part, point)
        with contextlib.suppress(SymqError):
            if not is_unstable(number):
                balls.append(decisive_ball(number))
    return {ball.contains(0) for ball in balls if ball.is_finite()}


def _approaches(
    node: Expandable,
    terms: sympy.Expr,
    x: sympy.Symbol,
    order: sympy.Expr | int,
    sides: tuple[int, ...],
) -> bool:
    """Whether the remainder is O(x^order) at some sample. At others the model may be unstable."""
    if holds_rounded_law(node):
        return True  # a law that is known only in doubles has too few digits to tell
    for (function, polynomial), point in _samples(node, x, node, terms):
        right, left = (
            functools.partial(_is_small, function, polynomial, point, x, order, side)
            for side in (1, -1)
        )
        on_right = right()
        if on_right is not False and (left() if on_right is None or -1 in sides else True):
            return True
    return False


def _is_small(
    function: sympy.Expr,
    terms: sympy.Expr,
    point: _Point,
    x: sympy.Symbol,
    order: sympy.Expr | int,
    side: int,
) -> bool | None:
    """Whether the remainder over x^order stays bounded. None where a transform diverges."""
    step, sizes = sympy.Rational(side, 2 ** (safe_bits(function) // 2)), []
    try:
        value_at(1 + function, point | {x: step}, 3)
    except SymqError:
        return None
    for near in (step, side * step**2):
        # With 1 added, no digits are sought of a remainder that is exactly 0.
        rest = 1 + (function - terms) / abs(near) ** order
        try:
            sizes.append(abs(value_at(rest, point | {x: near}, 5) - 1))
        except SymqError:
            return False
    return bool(sizes[1] < 1.5 * sizes[0] + 0.001)


def _samples(
    node: Expandable, x: sympy.Symbol, *exprs: sympy.Expr
) -> Iterator[tuple[sympy.Tuple, _Point]]:
    """Some formulas with concrete laws, and values for their symbols in the node's own region."""
    region = node.region
    parts, generator = sympy.Tuple(*exprs), random.Random(0)
    families = sorted(abstract_laws(parts), key=str)
    if families:
        parts = make_concrete(parts, {family: random_law(family, generator) for family in families})
    symbols = parts.free_symbols
    size = max((max(abs(y.p), y.q) for y in node.atoms(sympy.Rational)), default=1)
    # A rate must also be tried beyond the numbers that the others were given.
    far = [sympy.Integer(16 * size) ** k for k in (1, -1) if size > 4]
    scales = [1] * len(region.points) + far
    for count, scale in enumerate(scales if symbols - {x} else [1]):
        values = region.points[count % len(region.points)].values_for(symbols)
        point = {y: values[y] * (1 if isinstance(y, _BOUNDED) else scale) for y in symbols}
        yield parts, point | {y: sympy.Integer(count + 1) for y in symbols if y.is_integer}
