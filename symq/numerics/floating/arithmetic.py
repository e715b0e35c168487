"""Floating-point arithmetic on NumPy arrays: doubles, or any number of bits.

A numerical algorithm is written once, on arrays, and takes one of these for the few operations
that differ. Sums, products and slices are NumPy's own in both.
"""

import contextlib
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

import numpy as np
import sympy
from flint import acb, acb_mat, arb, arb_mat, fmpq

from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.numerics.escalation import escalate
from symq.numerics.evaluation.balls import BallFold
from symq.runtime.effort import spend
from symq.runtime.working import precision, working_bits

__all__ = [
    "DOUBLES",
    "Arithmetic",
    "Array",
    "Breakdown",
    "Doubles",
    "Entry",
    "Multiprecision",
    "Real",
    "escalate_arithmetic",
    "everywhere",
]

Array: TypeAlias = np.ndarray
"""An array of an arithmetic's numbers, or of indices or truth values."""
Real: TypeAlias = float | arb
"""One real number of an arithmetic."""
Entry: TypeAlias = float | complex | arb | acb
"""One number of an arithmetic that may be complex."""
Found = TypeVar("Found")

_UNCOUNTED_ENTRIES = 500  # a smaller product takes hardly longer than counting it
_LAPACK_ORDER = 64  # above this, inverting by halves is quicker, as it is nearly all products
_SHORT_SUM = 8
_KEPT_SIZES = range(64, 10_001)
_KEPT_MATRICES = 12


def everywhere(holds: Array) -> bool:
    """``holds.all()``, in a fraction of the time for a small array."""
    return bool(np.count_nonzero(holds) == holds.size)


class Breakdown(ArithmeticError):
    """This arithmetic has too few digits or too little range for the problem."""


class Arithmetic(ABC):
    """Numbers with ``bits`` binary digits. Use them only inside ``with arithmetic.working():``."""

    bits: int
    eps: Real
    """The relative error of one rounding."""
    tiny: Real
    """The absolute error that underflow may leave in a probability."""
    is_complex: bool
    chunk: int
    """How many states it pays to eliminate at once."""

    @abstractmethod
    def working(self) -> contextlib.AbstractContextManager[object]:
        """Sets up the library underneath, and leaves it as it was found."""

    @abstractmethod
    def with_complex(self) -> "Arithmetic":
        """The same arithmetic on complex numbers."""

    @abstractmethod
    def read(self, values: Sequence[object] | Array) -> Array:
        """Users' or exact numbers, each rounded once. A float means its shortest decimal."""

    @abstractmethod
    def zeros(self, shape: int | tuple[int, ...]) -> Array: ...

    @abstractmethod
    def dot(self, left: Array, right: Array) -> Any:
        """The product of matrices or vectors: an `Array`, or for two vectors an `Entry`."""

    @abstractmethod
    def inverse(self, matrix: Array, in_order: bool = False) -> Array | None:
        """The inverse, or None if the matrix is singular.

        With ``in_order`` it comes from elimination without exchanges, which keeps the signs and
        zeros of an M-matrix; or it is None, if that can't be had or would be slow.
        """

    @abstractmethod
    def exp(self, value: Real) -> Real: ...

    @abstractmethod
    def finite(self, values: Array | Entry) -> Array | np.bool_:
        """Which entries are finite."""

    def number(self, value: object) -> Any:
        return self.read([value])[0]

    def tabulate(self, formula: sympy.Expr, variable: sympy.Symbol, points: Iterable[int]) -> Array:
        """A formula's values at whole numbers."""
        with precision(self.bits):
            return self.read([_enclosed(formula, {variable: sympy.Integer(n)}) for n in points])

    def ones(self, size: int) -> Array:
        return self.zeros(size) + 1

    def eye(self, size: int) -> Array:
        matrix = self.zeros((size, size))
        matrix.flat[:: size + 1] = self.ones(size)
        return matrix

    def row_sums(self, matrix: Array) -> Array:
        if 0 < matrix.shape[1] <= _SHORT_SUM:
            return matrix.sum(axis=1)
        # Arb rounds an entry of a product once, but a sum at each term, and always towards 0.
        return self.dot(matrix, self.ones(matrix.shape[1]))

    def collect(self, places: Array, values: Array, size: int) -> Array:
        """A vector with each value added in at its place."""
        totals = self.zeros(size)
        np.add.at(totals, places, values)
        return totals


class Doubles(Arithmetic):
    """IEEE doubles, on BLAS and LAPACK."""

    bits = 53
    eps = 2.0**-53
    tiny = 1e-311
    chunk = 24

    def __init__(self, dtype: type = float) -> None:
        self._dtype, self.is_complex = dtype, dtype is complex

    def working(self) -> contextlib.AbstractContextManager[object]:
        return np.errstate(all="ignore")  # what overflows is redone with more range

    def with_complex(self) -> Arithmetic:
        return _COMPLEX_DOUBLES

    def read(self, values: Sequence[object] | Array) -> Array:
        if isinstance(values, np.ndarray) and values.dtype.kind in "fciub":
            return values.astype(self._dtype, copy=False)
        given = np.asarray(values, dtype=object)
        try:
            if set(map(type, given.flat)) <= {int, float}:
                return given.astype(self._dtype)
            # Blocks repeat a few exact weights many times.
            places = list(map(id, given.flat))
            distinct = dict(zip(places, given.flat, strict=True))
            rounded = {place: self._rounded(value) for place, value in distinct.items()}
            numbers = list(map(rounded.__getitem__, places))
        except OverflowError as error:
            raise Breakdown from error
        except TypeError as error:
            raise ModelError("A complex value was met where a real one is needed.") from error
        return np.array(numbers, dtype=self._dtype).reshape(given.shape)

    def _rounded(self, value: Any) -> float | complex:
        if type(value) is sympy.Rational and abs(number := value.p / value.q) > 1e-290:
            return number
        if isinstance(value, float | int | complex | arb | acb):
            return self._dtype(value)
        exact = value if isinstance(value, Fraction) else to_exact(value)
        if isinstance(exact, Fraction | sympy.Rational):
            number = exact.numerator / exact.denominator
        else:
            with precision(self.bits):
                number = self._dtype(_enclosed(exact, {}))
        if abs(number) < 1e-300 and exact != 0:
            raise Breakdown
        return number

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.zeros(shape, self._dtype)

    def dot(self, left: Array, right: Array) -> Any:
        if left.size > _UNCOUNTED_ENTRIES:
            spend(4 + left.size * (right.shape[-1] if right.ndim > 1 else 8) // 20_000)
        return left.dot(right)

    def row_sums(self, matrix: Array) -> Array:
        return matrix.dot(_ones(matrix.shape[1]))

    def collect(self, places: Array, values: Array, size: int) -> Array:
        if self.is_complex or not len(places):
            return super().collect(places, values, size)
        return np.bincount(places, values, size)

    def inverse(self, matrix: Array, in_order: bool = False) -> Array | None:
        if in_order and len(matrix) > _LAPACK_ORDER:
            return None
        spend(50 + len(matrix) ** 3 // 5_000)
        factor, invert = _lapack(matrix.dtype.kind)
        # LAPACK sees the transpose, whose columns are dominant where our rows are.
        factors, pivots, failed = factor(matrix.T)
        size = len(pivots)
        if failed or (in_order and sum(pivots.tolist()) != size * (size - 1) // 2):
            return None
        return invert(factors, pivots, lwork=64 * size, overwrite_lu=True)[0].T

    def exp(self, value: Real) -> Real:
        return np.exp(value)

    def finite(self, values: Array | Entry) -> Array | np.bool_:
        return np.isfinite(values)


class Multiprecision(Arithmetic):
    """Arb's numbers in arrays of objects, with no overflow or underflow.

    Only their midpoints count: radii grow exponentially along a recursion whose true error
    grows linearly, so every product of matrices drops them.
    """

    tiny = 0
    chunk = 4

    def __init__(self, bits: int, is_complex: bool = False) -> None:
        self.bits, self.is_complex = bits, is_complex
        self.eps = arb((1, 1 - bits))
        self._matrix = acb_mat if is_complex else arb_mat
        self._known: dict[object, arb] = {}
        self._recent: dict[Hashable, tuple[Array, arb_mat | acb_mat]] = {}

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        try:
            with precision(self.bits):
                yield
        finally:
            self._recent.clear()

    def with_complex(self) -> Arithmetic:
        return Multiprecision(self.bits, is_complex=True)

    def read(self, values: Sequence[object] | Array) -> Array:
        if isinstance(values, np.ndarray) and values.dtype == float and np.isfinite(values).all():
            floats, known = values.ravel().tolist(), self._known
            known.update({x: _decimal(x).mid() for x in set(floats).difference(known)})
            return np.fromiter(map(known.get, floats), object, values.size).reshape(values.shape)
        given = np.asarray(values, dtype=object)
        spend(5 + given.size)
        return np.fromiter(map(self._rounded, given.flat), object, given.size).reshape(given.shape)

    def _rounded(self, value: Any) -> arb | acb:
        kind = type(value)
        if kind is arb or kind is acb:
            return value.mid()
        key = value if kind is float else (kind, value)  # a float stands for its decimal text
        if (number := self._known.get(key)) is None:
            number = self._known[key] = _ball(value).mid()
        return number

    def zeros(self, shape: int | tuple[int, ...]) -> Array:
        return np.full(shape, _ZERO, dtype=object)

    def ones(self, size: int) -> Array:
        return np.full(size, _TENS[0], dtype=object)

    def collect(self, places: Array, values: Array, size: int) -> Array:
        if len(places) and np.bincount(places).max() > 1:
            return super().collect(places, values, size)
        totals = self.zeros(size)
        totals[places] = values
        return totals

    def dot(self, left: Array, right: Array) -> Any:
        shape = left.shape[:-1] + right.shape[1:]
        if not left.size or not right.size:
            return self.zeros(shape)[()]
        self._spend(left.size + right.size, left.size * (right.size // len(right)))
        rows = self._packed(left if left.ndim == 2 else left[None])
        columns = self._packed(right if right.ndim == 2 else right[:, None])
        return self._midpoints(rows * columns, shape)[()]

    def _spend(self, entries: int, products: int) -> None:
        spend(30 + entries * (1 + self.bits / 1000) + products * (self.bits / 128) ** 1.3 / 50)

    def _packed(self, array: Array, matrix: arb_mat | acb_mat | None = None) -> arb_mat | acb_mat:
        """Arb's form of a matrix. Making it takes a third of a product's time, so a few are kept.

        The key is the entries' addresses. A copy of the array is kept, so that they stay in use.
        """
        if array.size not in _KEPT_SIZES:
            return self._matrix(array.tolist()) if matrix is None else matrix
        key = (array.shape, array.tobytes())
        if (kept := self._recent.pop(key, None)) is None:
            kept = array.copy(), self._matrix(array.tolist()) if matrix is None else matrix
        self._recent[key] = kept
        if len(self._recent) > _KEPT_MATRICES:
            del self._recent[next(iter(self._recent))]
        return kept[1]

    def _midpoints(self, matrix: arb_mat | acb_mat, shape: tuple[int, ...]) -> Array:
        middle = matrix.mid()
        array = np.fromiter(middle.entries(), object, math.prod(shape)).reshape(shape)
        if array.ndim == 2:
            self._packed(array, middle)
        return array

    def inverse(self, matrix: Array, in_order: bool = False) -> Array | None:
        size = len(matrix)
        self._spend(3 * size**2, 3 * size**3)
        # Arb picks the largest pivot. Rows scaled by steeply falling powers of 2 leave no choice.
        step = 4 * self.bits if in_order else 0
        scales = np.array([arb((1, -step * row)) for row in range(size)], dtype=object)
        right = self._matrix(size, size)
        for row, scale in enumerate(scales):
            right[row, row] = scale
        left = self._matrix((matrix * scales[:, None]).tolist())
        try:
            return self._midpoints(left.solve(right, algorithm="approx"), matrix.shape)
        except ZeroDivisionError:
            return None

    def exp(self, value: Real) -> Real:
        return arb(value).mid().exp().mid()

    def finite(self, values: Array | Entry) -> Array | np.bool_:
        return np.asarray(np.frompyfunc(lambda x: x.is_finite(), 1, 1)(values), dtype=bool)


DOUBLES = Doubles()
_COMPLEX_DOUBLES = Doubles(complex)
_ZERO = arb(0)
_TENS = [arb(10**power) for power in range(22)]


def escalate_arithmetic(
    attempt: Callable[[Arithmetic], Found | None], ladder: Iterable[int]
) -> Found | None:
    """`escalate` over arithmetics, where 53 bits mean doubles. `Breakdown` asks for more bits."""

    def at(bits: int) -> Found | None:
        ar = DOUBLES if bits == DOUBLES.bits else Multiprecision(bits)
        with ar.working():
            try:
                return attempt(ar)
            except Breakdown:
                return None

    return escalate(at, ladder)


@functools.lru_cache(maxsize=64)
def _ones(size: int) -> Array:
    return np.ones(size)


@functools.cache
def _lapack(kind: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    from scipy.linalg import lapack

    return (lapack.zgetrf, lapack.zgetri) if kind == "c" else (lapack.dgetrf, lapack.dgetri)


def _decimal(value: float) -> arb:
    text = float.__repr__(value)
    whole, _, places = text.partition(".")
    # Arb reads text at half the speed of this division.
    return arb(text) if "e" in text else arb(int(whole + places)) / _TENS[len(places)]


def _ball(value: object) -> arb | acb:
    if isinstance(value, float) and math.isfinite(value):
        return _decimal(value)
    if isinstance(value, int | Fraction):
        return arb(fmpq(value.numerator, value.denominator))
    return _enclosed(to_exact(value), {})


def _enclosed(exact: sympy.Expr, point: dict[sympy.Symbol, sympy.Expr]) -> arb | acb:
    """An exact number to the current precision, whatever cancels in it."""
    if exact.is_Rational:
        return arb(fmpq(exact.p, exact.q))
    if names := ", ".join(sorted(map(str, exact.free_symbols - point.keys()))):
        raise ModelError(f"A numerical result needs a number for {names}. Or use exact=True.")
    wanted = working_bits()
    ladder = [wanted + extra for extra in (32, 256, 4096)]

    def attempt(bits: int) -> arb | acb | None:
        ball = acb(BallFold(point)(exact))
        if ball.rel_accuracy_bits() >= wanted:
            return ball.real if ball.imag.contains(0) else ball
        return _ZERO if bits == ladder[-1] and ball.is_finite() and ball.contains(0) else None

    if (number := escalate(attempt, ladder)) is not None:
        return number
    where = "".join(f" at {symbol.name} = {value}" for symbol, value in point.items())
    raise ModelError(f"{exact} has no finite value{where}. Give one that has.")
