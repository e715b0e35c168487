"""A transform at a matrix: E[exp(−AX)], or E[A^X].

A function of a matrix is the polynomial that agrees with it at each eigenvalue, in as many
derivatives as that eigenvalue is repeated. So a defective matrix needs nothing special.
"""

import contextlib
import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import sympy
from flint import acb, acb_mat, arb, arb_mat, fmpq, fmpq_mat, fmpq_poly

from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import tidy
from symq.algebra.series.expansion import expand
from symq.algebra.series.identities import safe_bits
from symq.algebra.series.rings import BallRing
from symq.algebra.series.taylor import taylor
from symq.algebra.walks import holds_rounded_law
from symq.errors import LimitError, ModelError, NoClosedForm, PrecisionError
from symq.inputs.matrices import read_matrix
from symq.laws.basics.accuracy import Accuracy, rounded_law_error
from symq.laws.basics.values import present
from symq.laws.dispatch import Distribution
from symq.laws.transforms.delays import to_fmpq
from symq.numerics.escalation import escalate, rising
from symq.numerics.evaluation.balls import binary_exponent, to_float
from symq.numerics.evaluation.mode import DOUBLE
from symq.numerics.scalars import Number
from symq.runtime.working import precision, working_bits

__all__ = [
    "ball_function",
    "bits_of",
    "diagonalised",
    "exact_function",
    "largest",
    "series_function",
    "transform_at_matrix",
]

MAX_ORDER = 200
_MAX_BITS = 20_000
_Matrix = TypeVar("_Matrix", acb_mat, sympy.Matrix)


def transform_at_matrix(law: Distribution, argument: object) -> sympy.ImmutableMatrix | np.ndarray:
    """A NumPy array in doubles; else a SymPy matrix. Entries are right relative to the largest."""
    entries = read_matrix(argument, "The matrix")
    if entries.shape[0] > MAX_ORDER:
        raise LimitError(f"A transform is taken at matrices of order {MAX_ORDER} at most.")
    matrix, formula, mode = entries.to_sympy(), law.transform(), law.mode
    if formula is None:
        raise law.no_formula("transform at a matrix")
    if mode.exact or matrix.free_symbols or law.parameters:
        return exact_function(formula, law.variable, matrix)
    if mode.digits and holds_rounded_law(formula):
        raise rounded_law_error()
    accuracy = Accuracy.of(mode)
    numbers = fmpq_mat(*matrix.shape, [to_fmpq(entry) for entry in matrix])

    def attempt(_: int) -> list[arb] | None:
        balls = [x.real for x in ball_function(formula, law.variable, numbers).entries()]
        error = max(abs(x.mid()) for x in balls) * fmpq(1, 2 ** (accuracy.bits + 40))
        return balls if all(map(replace(accuracy, floor=error).accepts, balls)) else None

    if (balls := escalate(attempt, rising(accuracy.bits + safe_bits(formula), _MAX_BITS))) is None:
        raise PrecisionError("The transform at this matrix is not finite. Check its eigenvalues.")
    values = [0 if x.contains(0) else to_float(x, mode.digits or 17) for x in balls]
    if mode == DOUBLE:
        return np.array(values, dtype=float).reshape(matrix.shape)
    return sympy.ImmutableMatrix(*matrix.shape, [present(mode, x) for x in values])


def ball_function(formula: sympy.Expr, variable: sympy.Symbol, matrix: fmpq_mat) -> acb_mat:
    """A formula in one variable at a matrix of fractions, at FLINT's current precision."""
    ring, order = BallRing(), matrix.nrows()
    identity = acb_mat(order, order, 1)

    def series(root: acb, count: int) -> list[acb]:
        return expand(formula, {variable: [root, acb(1)]}, ring, count)

    return series_function(series, matrix, identity, matrix.minpoly().factor()[1])


def series_function(
    series: Callable[[acb, int], list[acb]],
    matrix: fmpq_mat,
    left: acb_mat,
    factors: Sequence[tuple[fmpq_poly, int]],
) -> acb_mat:
    """left · f(matrix), where ``series(x, count)`` gives Taylor coefficients of f at x.

    ``factors`` are those of a polynomial that vanishes at the matrix, each with its power.
    """
    roots = []
    for factor, count in factors:
        # A rational root stays exact: at 0 a transform may be singular, or read 0/0.
        found = factor.complex_roots() if factor.degree() > 1 else [(-factor[0] / factor[1], 1)]
        roots += [(acb(root), count) for root, _ in found]
    return _interpolated(acb_mat(matrix), left, roots, series)


@contextlib.contextmanager
def diagonalised(matrix: acb_mat) -> Iterator[list[tuple[acb, acb_mat]]]:
    """The eigenvalues and projectors of a matrix that is within rounding of this one.

    This serves a matrix that is not known exactly. The random change makes its eigenvalues
    distinct, and inside the block the precision is higher by as much as the projectors cancel.
    """
    bits, order = working_bits(), matrix.nrows()
    generator = random.Random(bits)
    with precision(2 * bits + 16):
        scale = largest(matrix)
        noise = acb_mat(order, order, [generator.random() for _ in range(order**2)])
        moved = ((matrix / scale if scale > 0 else matrix) + noise * arb((1, -bits))).mid()
        values, right = moved.eig(right=True, algorithm="approx")
        identity = acb_mat(order, order, 1)
        columns = right.transpose().tolist()
        rows = right.solve(identity, algorithm="approx").tolist()
        pairs = [
            ((value * scale).mid(), (acb_mat([column]).transpose() * acb_mat([row])).mid())
            for value, column, row in zip(values, columns, rows, strict=True)
        ]
    with precision(bits + bits_of(max(largest(part) for _, part in pairs))):
        yield pairs


def largest(matrix: acb_mat | arb_mat) -> arb:
    """The greatest modulus of an entry's midpoint."""
    return max(abs(entry.mid()).mid() for entry in matrix.entries())


def bits_of(size: arb) -> int:
    """About log2 of a number, and 0 if that is negative."""
    return max(0, binary_exponent(size))


def exact_function(
    formula: sympy.Expr, variable: sympy.Symbol, matrix: sympy.Matrix
) -> sympy.Matrix:
    """The same exactly. Unless the formula is rational, it names the eigenvalues."""
    function = RationalFunction.of(formula)
    if not any(g != variable and g.has(variable) for g in function.degrees()):
        top, bottom = (
            _horner([c.to_sympy() for c in part.coefficients(variable)], matrix)
            for part in function.as_fraction()
        )
        divisor = bottom.to_DM().to_field()
        if divisor.rank() < matrix.rows:
            raise ModelError("The transform has a pole at an eigenvalue of this matrix.")
        return sympy.ImmutableMatrix(tidy(divisor.inv().to_Matrix() * top))
    x, roots = sympy.Dummy("x"), []
    for factor, count in sympy.factor_list(matrix.charpoly(x).as_expr(x), x)[1]:
        polynomial = sympy.Poly(factor, x)
        if polynomial.degree() <= 2:
            roots += [(root, count) for root in sympy.roots(polynomial)]
        elif polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
            roots += [(root, count) for root in polynomial.all_roots()]
        else:
            raise NoClosedForm(
                "The eigenvalues of this matrix have no short form. Give numbers for its entries."
            )

    def series(root: sympy.Expr, count: int) -> list[sympy.Expr]:
        return taylor(formula, variable, root, count)

    return sympy.ImmutableMatrix(tidy(_interpolated(matrix, sympy.eye(matrix.rows), roots, series)))


def _horner(coefficients: Sequence[sympy.Expr], matrix: sympy.Matrix) -> sympy.Matrix:
    total = sympy.zeros(matrix.rows)
    for coefficient in reversed(coefficients):
        total = (total * matrix + coefficient * sympy.eye(matrix.rows)).expand()
    return total


def _interpolated(
    matrix: _Matrix,
    left: _Matrix,
    roots: Sequence[tuple[Number, int]],
    series: Callable[[Number, int], list[Number]],
) -> _Matrix:
    """Newton's form of the Hermite interpolant at the matrix, with ``left`` before it."""
    terms = [series(root, count) for root, count in roots]
    if any(x in (sympy.oo, math.inf) for row in terms for x in row if not isinstance(x, acb)):
        raise ModelError("The transform at this matrix needs a moment that is infinite.")
    owners = [index for index, (_, count) in enumerate(roots) for _ in range(count)]
    differences = [terms[owner][0] for owner in owners]
    for span in range(1, len(owners)):
        for last in reversed(range(span, len(owners))):
            a, b = owners[last - span], owners[last]
            rise = differences[last] - differences[last - 1]
            differences[last] = terms[a][span] if a == b else rise / (roots[b][0] - roots[a][0])
    total = left * differences[-1]
    for owner, difference in zip(owners[-2::-1], differences[-2::-1], strict=True):
        total = total * matrix - total * roots[owner][0] + left * difference
    return total
