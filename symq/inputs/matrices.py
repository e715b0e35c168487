"""Users' matrices and rates: their shapes, signs and row sums."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import NDArray

from symq.errors import LimitError, ModelError
from symq.inputs.frames import Axis, Names, aligned, aligned_vector
from symq.inputs.numbers import asks_for_exact, to_exact
from symq.inputs.symbols import ProbabilitySymbol
from symq.runtime.cautions import warn

__all__ = [
    "ROUNDING",
    "Entries",
    "check_row_sums",
    "check_signs",
    "read_matrix",
    "read_vector",
    "sign_of",
    "sum_miss",
]

MAX_ROWS = 10_000_000
ROUNDING = 1e-12
"""The relative miss in a sum that is put down to floating point."""
_PRINT_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Entries:
    """The nonzero entries of a matrix, by rows: doubles, or SymPy expressions without Floats."""

    name: str
    shape: tuple[int, int]
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    values: np.ndarray
    exact_rows: frozenset[int]
    """Those in which the type of some nonzero entry asks for exact results."""
    names: tuple[Names, Names] = ((), ())
    """Of the rows and of the columns, if they have any."""

    @property
    def exact(self) -> bool:
        return bool(self.exact_rows)

    def label(self, axis: int, at: int) -> str:
        """A row (axis 0) or a column as its user knows it."""
        return repr(self.names[axis][at]) if at < len(self.names[axis]) else str(at)

    def entry(self, at: int) -> str:
        """One of the values as its user knows it."""
        return f"{self.name}[{self.label(0, self.rows[at])}, {self.label(1, self.columns[at])}]"

    def dense(self) -> np.ndarray:
        """An array of doubles or of SymPy expressions."""
        array = np.full(self.shape, sympy.S.Zero if self.values.dtype == object else 0.0)
        array[self.rows, self.columns] = self.values
        return array

    def to_sympy(self) -> sympy.ImmutableMatrix:
        """The same matrix, with each float read as its shortest decimal text."""
        return sympy.ImmutableMatrix(*self.shape, [to_exact(x) for x in self.dense().flat])


def read_matrix(
    matrix: object,
    name: str,
    shape: tuple[int | None, int | None] | None = None,
    axes: Axis | tuple[Axis, Axis] | None = None,
) -> Entries:
    """Read nested lists, an array, a sparse or SymPy matrix, a DataFrame, or a number as 1 by 1.

    Without ``shape`` the matrix must be square; a None in it allows any size. A DataFrame is put
    in the order of the ``axes`` of its rows and columns, which by default are one and the same.
    """
    down, across = axes if isinstance(axes, tuple) else (axes or Axis(),) * 2
    given = aligned(matrix, name, down, across)
    if hasattr(given, "tocoo") and given.ndim == 2:
        if max(given.shape) > MAX_ROWS:
            raise LimitError(f"{name} has over {MAX_ROWS:,} rows or columns. Use fewer states.")
        by_rows = given.tocsr(copy=True)
        by_rows.sum_duplicates()
        sparse = by_rows.tocoo()
        found, rows, columns, values = sparse.shape, sparse.row, sparse.col, sparse.data
        rows, columns = rows.astype(np.intp), columns.astype(np.intp)
    else:
        array = _as_array(given, name)
        if array.ndim == 0:
            array = array.reshape(1, 1)
        if array.ndim != 2:
            raise ModelError(
                f"{name} must be a matrix: rows of one length, such as [[-1, 1], [2, -2]]."
            )
        found = array.shape
        rows, columns, values = _listed(array)
    _check_shape(name, found, shape)
    names = down.names, across.names
    values, exact = _read_values(Entries(name, found, rows, columns, values, frozenset(), names))
    if np.count_nonzero(kept := values != 0) < len(values):
        rows, columns, values = rows[kept], columns[kept], values[kept]
    return Entries(name, found, rows, columns, values, exact, names)


def _listed(array: np.ndarray) -> tuple[NDArray[np.intp], NDArray[np.intp], np.ndarray]:
    """The rows, columns and values of the entries that may not be 0."""
    height, width = array.shape
    if array.dtype.kind in "fiub" and np.count_nonzero(held := array != 0) < array.size:
        places = np.flatnonzero(held)
        rows = places // width
        return rows, places - rows * width, array.ravel()[places]
    columns = np.arange(width)[None].repeat(height, axis=0)
    return np.arange(height).repeat(width), columns.ravel(), array.flatten()


def read_vector(
    vector: object, name: str, size: int | None = None, axis: Axis | None = None
) -> Entries:
    """Read a list, a Series, or a matrix of one row or one column, as a matrix of one row."""
    axis = axis or Axis()
    given = aligned_vector(vector, name, axis)
    array = _as_array(given.toarray() if hasattr(given, "tocoo") else given, name)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise ModelError(f"{name} must be a vector, but its shape is {array.shape}. Give a list.")
    if size is not None and array.size != size:
        raise ModelError(f"{name} has {array.size} entries, but must have {size}.")
    return read_matrix(array.reshape(1, -1), name, (1, None), (Axis(), axis))


def sign_of(expr: sympy.Expr) -> int | None:
    """1, 0 or -1 if that is the sign wherever each symbol is in its range; else None."""
    if expr.is_Rational:
        return (expr.p > 0) - (expr.p < 0)
    if expr.is_Symbol or expr.is_positive:
        return 1
    if _changes_sign(expr):
        return None
    ranges = {}
    for symbol in expr.free_symbols:
        positive = sympy.Dummy(positive=True)
        ranges[symbol] = 1 / (1 + positive) if isinstance(symbol, ProbabilitySymbol) else positive
    ranged = expr.xreplace(ranges)
    if not (ranged.is_positive or ranged.is_negative):
        top, bottom = ranged.as_numer_denom()
        ranged = sympy.expand(top) * bottom
    return 1 if ranged.is_positive else -1 if ranged.is_negative else 0 if ranged.is_zero else None


def _changes_sign(expr: sympy.Expr) -> bool:
    """A look at two corners, since expanding takes time exponential in the probabilities."""
    chances = {x for x in expr.free_symbols if isinstance(x, ProbabilitySymbol)}
    if len(chances) < 3:
        return False
    small = sympy.Rational(1, 1000)
    low, high = (expr.xreplace(dict.fromkeys(chances, x)) for x in (small, 1 - small))
    return bool((low * high).is_negative)


def check_signs(matrix: Entries, *, diagonal: bool = True) -> None:
    """Refuse an entry that is surely negative; with ``diagonal=False``, only off the diagonal."""
    if matrix.values.dtype == object:
        negative = np.array([sign_of(value) == -1 for value in matrix.values], dtype=bool)
    else:
        negative = matrix.values < 0
    if not diagonal:
        negative &= matrix.rows != matrix.columns
    if np.count_nonzero(negative):
        at = int(negative.argmax())
        raise ModelError(
            f"{matrix.entry(at)} is {matrix.values[at]}, but a rate or probability can't be "
            "negative. Only a generator's diagonal is."
        )


def check_row_sums(
    parts: Sequence[Entries], name: str, *, discrete: bool = False, hint: str = ""
) -> None:
    """Check that the rows of the parts, side by side, sum to 0 (to 1 in discrete time).

    A miss below 1e-12 of the row's largest entry passes. In a generator, a miss up to 1e-3 warns.
    The caller rebuilds the diagonal.
    """
    misses = _misses(parts, name, discrete, "rows")
    row = int(misses.argmax())
    if misses[row] <= ROUNDING:
        return
    total = sum(value for part in parts for value in part.values[part.rows == row])
    if not any(row in part.exact_rows for part in parts) and sympy.S(total).is_number:
        total = f"{float(total):.15g}"
    found = f"Row {parts[0].label(0, row)} of {name} sums to {total}, not {int(discrete)}"
    if misses[row] <= _PRINT_ROUNDING and not discrete:
        warn(f"{found}. Taking that for rounding, its diagonal entry is rebuilt from the others.")
        return
    square = all(part.shape[0] == part.shape[1] for part in parts)
    # Columns that miss about as much as the rows do are no sign of anything.
    if square and _misses(parts, name, discrete, "columns").max() <= min(
        _PRINT_ROUNDING, misses[row] / 10
    ):
        raise ModelError(f"{found}. Its columns do, so it looks transposed: rows are the sources.")
    remedy = (
        "Correct its probabilities" if discrete else "The diagonal is minus the rest of the row"
    )
    raise ModelError(f"{found}. {remedy}.{hint}")


def _misses(parts: Sequence[Entries], name: str, discrete: bool, axis: str) -> np.ndarray:
    """How far each sum is from what it should be, as a share of its largest term."""
    size = parts[0].shape[0]
    if axis == "rows" and all(_is_full(part) for part in parts):
        table = np.concatenate([part.values.reshape(part.shape) for part in parts], axis=1)
        sums = table.sum(axis=1)
        return np.abs(sums - 1) if discrete else np.abs(sums) / np.abs(table, out=table).max(axis=1)
    lines = np.concatenate([getattr(part, axis) for part in parts])
    values = np.concatenate([part.values for part in parts])
    if values.dtype == object:
        terms: list[list[sympy.Expr]] = [[] for _ in range(size)]
        for line, value in zip(lines, values, strict=True):
            terms[line].append(to_exact(value, name))
        return np.array([sum_miss(line, discrete) for line in terms])
    sums = np.bincount(lines, values, size)
    if discrete:
        return np.abs(sums - 1)
    largest = np.full(size, 5e-324)
    np.maximum.at(largest, lines, np.abs(values))
    return np.abs(sums) / largest


def _is_full(part: Entries) -> bool:
    return part.values.dtype != object and len(part.values) == math.prod(part.shape)


def sum_miss(terms: list[sympy.Expr], discrete: bool) -> float:
    """How far a sum is from 0, as a share of its largest term; in discrete time, from 1."""
    miss = sympy.Add(*terms) - int(discrete)
    if miss.free_symbols:
        miss = sympy.cancel(miss)
    if miss == 0:
        return 0.0
    if miss.free_symbols:
        # Floats times symbols round too, so the miss is judged at a point of no special kind.
        symbols = sorted(sympy.Tuple(*terms).free_symbols, key=str)
        point = {x: 1 / sympy.sqrt(sympy.prime(k + 2)) for k, x in enumerate(symbols)}
        share = sum_miss([term.xreplace(point).evalf(30) for term in terms], discrete)
        return share if share <= ROUNDING else math.inf
    return float(abs(miss) / (1 if discrete else max(abs(term) for term in terms)))


def _as_array(matrix: object, name: str) -> np.ndarray:
    if isinstance(matrix, np.ndarray):
        return np.asarray(matrix)
    if isinstance(matrix, sympy.MatrixBase):
        return np.array(matrix.tolist(), dtype=object).reshape(matrix.shape)
    try:
        return np.array(matrix, dtype=object)
    except ValueError:
        raise ModelError(f"The rows of {name} differ in length. Give a rectangle.") from None


def _check_shape(
    name: str, found: tuple[int, ...], shape: tuple[int | None, int | None] | None
) -> None:
    rows, columns = found
    if not rows or not columns:
        raise ModelError(f"{name} is empty. Give at least one entry.")
    if shape is None:
        if rows != columns:
            raise ModelError(f"{name} is {rows} by {columns}, but must be square.")
    elif (due := (shape[0] or rows, shape[1] or columns)) != found:
        raise ModelError(f"{name} is {rows} by {columns}, but must be {due[0]} by {due[1]}.")


def _read_values(given: Entries) -> tuple[np.ndarray, frozenset[int]]:
    """Doubles where they say all that was given, else SymPy; and the rows that are exact."""
    values = given.values
    kind = values.dtype.kind
    if kind == "O":
        plain = all(isinstance(x, float) or (type(x) is int and abs(x) < 2**53) for x in values)
    else:
        plain = values.dtype == float or (kind in "iub" and not (abs(values) >= 2**53).any())
    if plain and np.isfinite(doubles := values.astype(float, copy=False)).all():
        return doubles, frozenset()
    if kind == "f" and values.itemsize < 8 and np.isfinite(values).all():
        return values.astype(str).astype(float), frozenset()
    read = np.empty(len(values), dtype=object)
    exact = set()
    for at, value in enumerate(values):
        entry = given.entry(at)
        number = to_exact(value, entry)
        if number.has(sympy.I):
            raise ModelError(f"{entry} is {value}, but must be real.")
        read[at] = number if sign_of(number) != 0 else sympy.S.Zero
        if asks_for_exact(value) and read[at] != 0:
            exact.add(int(given.rows[at]))
    return read, frozenset(exact)
