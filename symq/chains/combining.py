"""A formula in several stationary means, with the promise of the solution's arithmetic kept."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy

from symq.algebra.derivation.field import Field
from symq.chains.backend import Backend
from symq.chains.exact.backend import ExactBackend
from symq.chains.numeric.backend import NumericBackend
from symq.chains.numeric.sums import Parts, weighted_sum
from symq.errors import ModelError
from symq.laws.basics.values import tidied
from symq.numerics.floating.arithmetic import Arithmetic
from symq.numerics.floating.refiner import Bounded, Refiner
from symq.solvers.exact import sums as exact_sums
from symq.solvers.weights import Weights

__all__ = ["combined"]


def combined(
    backend: Backend,
    formula: Callable[..., Any],
    weights: Sequence[Weights],
    short: Sequence[sympy.Expr] = (),
) -> Any:
    """``formula`` of the means of these weights, not yet presented.

    It may use + - * /, whole powers and exact constants. Exact means are combined before they are
    written out. Numbers carry their error bounds through it, and are redone if too much cancels.
    An exact mean that equals one of the ``short`` formulas, which names may hide, becomes that.
    """
    names = [sympy.Dummy() for _ in weights]
    expr = sympy.sympify(formula(*names), strict=True)
    if isinstance(backend, NumericBackend):
        solved = backend._solved
        parts = [Parts.of(backend._structure, solved, None, x, for_law=False) for x in weights]
        cutoffs = max((part.cutoffs for part in parts), default=())
        build = functools.partial(_estimate, expr, dict(zip(names, parts, strict=True)))
        return Refiner(solved.mode, build, cutoffs).value(lambda estimate: estimate)
    if not isinstance(backend, ExactBackend):
        return tidied(expr.xreplace(dict(zip(names, map(backend.expect, weights), strict=True))))

    def derivation(work: Field) -> sympy.Expr:
        blocks = backend.setting.structure.blocks
        sums = (exact_sums.weighted_sum(backend.measure, blocks, x, work) for x in weights)
        means = {}
        for name, mean in zip(names, (x / backend.total for x in sums), strict=True):
            equal = (x for x in map(work.of, short) if work.region.is_zero(x - mean))
            means[name] = next(equal, mean)
        return work.export(work.sum([_folded(expr, means, work.of, operator.not_)]))

    return backend.field.derive(derivation)


def _estimate(
    expr: sympy.Expr, parts: Mapping[sympy.Expr, Parts], ar: Arithmetic, cutoff: int | None
) -> Bounded:
    def constant(value: sympy.Expr) -> Bounded:
        number = ar.number(value)
        return Bounded(number, abs(number) * ar.eps)

    means = {name: weighted_sum(x, ar, cutoff if x.cutoffs else None) for name, x in parts.items()}
    return _folded(expr, means, constant, lambda x: not ar.tiny and x.value == 0 == x.error)


def _folded(
    expr: sympy.Expr,
    means: Mapping[Any, Any],
    constant: Callable[[sympy.Expr], Any],
    is_zero: Callable[[Any], bool],
) -> Any:
    if expr in means:
        return means[expr]
    if not expr.has(*means):
        return constant(expr)
    if expr.is_Pow:
        power = functools.reduce(
            operator.mul, [_folded(expr.base, means, constant, is_zero)] * abs(int(expr.exp))
        )
        if expr.exp > 0:
            return power
        if is_zero(power):
            raise ModelError("This measure is a mean over events that never happen in the model.")
        return constant(sympy.S.One) / power
    values = (_folded(part, means, constant, is_zero) for part in expr.args)
    return functools.reduce(operator.add if expr.is_Add else operator.mul, values)
