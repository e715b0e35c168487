"""A formula as a NumPy function that keeps its digits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy
from flint import acb, fmpq
from numpy.typing import ArrayLike
from sympy.logic.boolalg import Boolean

from symq.errors import ModelError
from symq.inputs.numbers import Symbolic, Value, to_exact
from symq.inputs.provisos import provided, split
from symq.inputs.symbols import canonical_name
from symq.inputs.values import Substitution, match_symbols
from symq.numerics.evaluation.balls import BallFold
from symq.numerics.evaluation.doubles import Approximation, DoubleFold
from symq.numerics.evaluation.evaluate import PoleError, as_condition, holds, value_at
from symq.numerics.evaluation.folding import Fold
from symq.numerics.traversal import post_order
from symq.runtime.working import Exclusive, exclusive, precision

__all__ = ["lambdify"]

_TOLERANCE = 4e-12  # on the error bound; the true error is well below it
_CHUNK = 2**16  # points at a time, so that the work stays in the processor's cache

_Key: TypeAlias = sympy.Symbol | str
_Known = Mapping[sympy.Basic, Approximation]
_Columns = Mapping[sympy.Symbol, np.ndarray]


@exclusive
def lambdify(args: _Key | Iterable[_Key], expr: Any, valid: Boolean = None) -> Callable[..., Any]:
    """A function of NumPy arrays, which broadcast, for a formula or a matrix of them.

    Every value carries a bound on its rounding error. Points at which doubles would cancel,
    overflow or divide zero by zero are redone as by `evaluate`, so results have 11 or more right
    digits. The result is NaN at a pole, and where the condition ``valid`` fails.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> sq.lambdify([lam, mu], lam / (mu - lam), valid=lam < mu)([1, 3, 5], 4)
    array([0.33333333, 3.        ,        nan])
    """
    keys = _keys(args)
    if not isinstance(expr, sympy.MatrixBase):
        proviso = split(expr)[1]
        expr = expr if expr is sympy.oo else provided(to_exact(expr, "The formula"), proviso)
    return _Function(keys, expr, as_condition(valid))


def _in_cases(entry: sympy.Expr, keys: Sequence[_Key]) -> sympy.Expr:
    """A formula with its proviso written out, as far as the arguments decide that."""
    formula, proviso = split(entry)
    formula = formula if formula is sympy.oo else to_exact(formula)
    condition, infinite = proviso.within(x for k in keys for x in match_symbols(k, proviso.symbols))
    if condition is sympy.true:
        return formula
    return sympy.Piecewise((formula, condition), (sympy.oo, infinite), evaluate=False)


def _keys(args: object) -> list[_Key]:
    if isinstance(args, set | frozenset) and len(args) > 1:
        raise ModelError(f"The arguments {args} are a set, which has no order. Give a list.")
    keys = list(args) if isinstance(args, Iterable) and not isinstance(args, str) else [args]
    if not all(isinstance(key, str | sympy.Symbol) for key in keys):
        raise ModelError(
            f"The arguments must be symbols or their names, not {args!r}. They come first, and "
            "the formula second: sq.lambdify([lam, mu], formula)."
        )
    return keys


class _Function(Exclusive):
    def __init__(self, keys: Sequence[_Key], expr: Symbolic, condition: Boolean) -> None:
        self._shape = expr.shape if isinstance(expr, sympy.MatrixBase) else ()
        self._exprs = [_in_cases(entry, keys) for entry in (expr if self._shape else [expr])]
        self._condition = condition
        symbols = sympy.Tuple(*self._exprs, condition).free_symbols
        self._names = [canonical_name(str(key)) for key in keys]
        self._symbols = [match_symbols(key, symbols) for key in keys]
        covered = [symbol for group in self._symbols for symbol in group]
        if len(set(covered)) < len(covered):
            raise ModelError(f"The arguments {self._names} name a symbol twice. List each once.")
        if missing := sorted(symbol.name for symbol in symbols.difference(covered)):
            raise ModelError(
                f"The formula also depends on {', '.join(missing)}. Add that to the arguments, "
                "or give it a value first with sq.subs."
            )
        self._nodes = post_order([*covered, *self._exprs, condition], Fold.children)

    def __repr__(self) -> str:
        return f"<symq function of ({', '.join(self._names)})>"

    def __call__(self, *arguments: ArrayLike) -> Any:
        if len(arguments) != len(self._names):
            raise ModelError(
                f"This function takes {len(self._names)} values ({', '.join(self._names)}), "
                f"but was given {len(arguments)}."
            )
        given = [np.asarray(argument) for argument in arguments]
        try:
            shape = np.broadcast_shapes(*(array.shape for array in given))
        except ValueError:
            shapes = ", ".join(f"{x} {a.shape}" for x, a in zip(self._names, given, strict=True))
            raise ModelError(
                f"The values' shapes don't broadcast: {shapes}. For all combinations, give each "
                "array its own axis, as in x[:, None]."
            ) from None
        pairs = [(x, a) for group, a in zip(self._symbols, given, strict=True) for x in group]
        fixed = {x: _exact(a.flat[0]) for x, a in pairs if a.size == 1}
        varying = {x: np.broadcast_to(a, shape).ravel() for x, a in pairs if a.size != 1}
        size = int(np.prod(shape))
        if size == 0 or sympy.nan in fixed.values():
            return np.full(shape + self._shape, np.nan)[()]
        constants = self._constants(fixed)
        values = np.empty((size, len(self._exprs)))
        for start in range(0, size, _CHUNK):
            part = slice(start, start + _CHUNK)
            columns = {symbol: array[part] for symbol, array in varying.items()}
            chunk = self._chunk(constants, fixed, columns, len(values[part]))
            values = values.astype(np.result_type(values, chunk), copy=False)
            values[part] = chunk
        return values.reshape(shape + self._shape)[()]

    def _constants(self, fixed: Substitution) -> _Known:
        """The parts that are the same at every point, computed once with digits to spare."""
        constant: set[sympy.Basic] = set()
        found = {}
        with precision(256):
            fold = BallFold(fixed)
            for node in self._nodes:
                children = Fold.children(node)
                if not (constant.issuperset(children or node.free_symbols) or node in fixed):
                    continue
                if fixed.get(node) is sympy.oo:
                    continue
                constant.add(node)
                if isinstance(value := fold(node), fmpq | acb):
                    ball = acb(value)
                    number = complex(ball) if ball.imag != 0 else float(ball.real)
                    usable = ball == 0 or 1e-290 < abs(number) < np.inf
                    error = 2.0**-53 if usable and ball.rel_accuracy_bits() > 60 else np.inf
                    found[node] = Approximation.of(np.asarray(number)[()], error)
        return found

    def _chunk(
        self, known: _Known, fixed: Substitution, varying: _Columns, size: int
    ) -> np.ndarray:
        known = {**known, **{x: Approximation.of(_doubles(a)) for x, a in varying.items()}}
        try:
            with np.errstate(all="ignore", over="raise", under="raise"):
                values, doubtful = self._in_doubles(DoubleFold(known, careful=False), size)
        except FloatingPointError:
            with np.errstate(all="ignore"):
                values, doubtful = self._in_doubles(DoubleFold(known, careful=True), size)
        for i in np.flatnonzero(doubtful):
            redone = self._at({**fixed, **{x: _exact(array[i]) for x, array in varying.items()}})
            values = values.astype(np.result_type(values, redone), copy=False)
            values[i] = redone
        return values

    def _in_doubles(self, fold: DoubleFold, size: int) -> tuple[np.ndarray, np.ndarray]:
        condition = fold(self._condition)
        results = [fold.real_part(fold(expr)) for expr in self._exprs]
        values = np.empty((size, len(results)), np.result_type(*(r.value for r in results)))
        sure = np.ones(size, dtype=bool)
        for column, result in enumerate(results):
            values[:, column] = result.value
            sure &= np.isfinite(result.value)
            if not np.all(accurate := result.error < _TOLERANCE):
                sure &= accurate
        if not np.all(condition.value):
            fails = np.broadcast_to(np.logical_not(condition.value), size)
            values[fails] = np.nan
            sure |= fails
        if np.any(condition.error):
            sure &= condition.error == 0
        return values, ~sure

    def _at(self, point: Substitution) -> np.ndarray:
        values = np.full(len(self._exprs), np.nan, dtype=complex)
        if sympy.nan not in point.values() and holds(self._condition, point):
            for column, expr in enumerate(self._exprs):
                try:
                    values[column] = complex(value_at(expr, point, 17))
                except PoleError:
                    continue
        return values if np.any(values.imag) else values.real


def _doubles(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind in "US":
        raise ModelError("The values must be numbers, not strings.")
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        return array.astype(str).astype(float)  # a float means its shortest decimal text
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def _exact(number: Value) -> sympy.Expr:
    if number != number or number == -np.inf:
        return sympy.nan
    return sympy.oo if number == np.inf else to_exact(number)
