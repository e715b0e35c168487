"""The tests that a user's function makes on symbols.

Python decides ``nu == 0``, ``if mu - 5`` and ``prices.get(c)`` on the symbol, with no error,
whatever value it will have. A copy of the function is therefore run with stand-ins for its
formulas. They compute as the formulas do, note each test, and decide it by the values if any.
"""

import itertools
import operator
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from types import FrameType
from typing import Any

import numpy as np
import sympy

from symq.algebra.rational.region import Point
from symq.inputs.numbers import to_exact
from symq.inputs.values import Substitution, checked_value, then
from symq.rules.functions.snapshot import Snapshot, is_symbolic
from symq.runtime.callers import calling_package
from symq.runtime.working import Exclusive

__all__ = ["Witness", "bare", "differ", "mapped", "telling_test"]


_ROUNDING = 1e-12
_MOST_KEYS = 64
_MOST_TRIALS = 200
_MOST_PAIRED = 6
_NUMBERS = (int, bool, float, Fraction, np.float64, np.int64)

_Operator = Callable[..., object]


class Witness:
    """What some calls have done with the formulas that they were given."""

    def __init__(self, values: Substitution | None = None) -> None:
        self.values = values or {}
        self.count = 0
        """Of all tests, on symbols with values too."""
        self.comparisons: dict[tuple[sympy.Expr, sympy.Expr], None] = {}
        self.keys: dict[sympy.Expr, None] = {}
        """The formulas that were looked up in a set or a dict."""
        self.lost: set[sympy.Symbol] = set()
        """The symbols that went where no stand-in follows, as into ``sympy.exp``."""
        self.lost_formulas: dict[sympy.Expr, None] = {}
        self.undecided: set[sympy.Symbol] = set()
        """The symbols of the inequalities that were taken for true or false, and are neither."""
        self.lookup: object = None
        """The place in the user's code that last asked for a hash."""

    @property
    def saw_nothing(self) -> bool:
        return not (self.count or self.lost)

    def stand_in(self, value: object) -> object:
        """A stand-in for a formula, or for an object of symq's whose methods give formulas."""
        if not (is_symbolic(value) or isinstance(getattr(value, "__self__", value), Exclusive)):
            return value
        return (_SizedProxy if hasattr(value, "__len__") else _Proxy)(value, self)

    def at_values(self, value: object) -> Any:
        if self.values and isinstance(value, sympy.Basic | sympy.MatrixBase):
            return value.xreplace(self.values)
        return value


def mapped(change: Callable[[object], object], value: object) -> Any:
    """``change`` applied throughout nested tuples, lists and dicts."""
    if isinstance(value, tuple) or type(value) is list:
        return getattr(value, "_make", type(value))(mapped(change, x) for x in value)
    if type(value) is dict:
        return {mapped(change, key): mapped(change, x) for key, x in value.items()}
    return change(value)


def bare(value: object) -> Any:
    """A value without stand-ins."""
    return mapped(lambda x: x._value if isinstance(x, _Proxy) else x, value)


def _arithmetic(apply: _Operator) -> tuple[_Operator, _Operator]:
    def forward(self: "_Proxy", other: object, reflected: bool = False) -> object:
        other = bare(other)
        known = int | float | Fraction | np.number | sympy.Basic | sympy.MatrixBase | Exclusive
        if not isinstance(other, known):
            return NotImplemented
        operands = (other, self._value) if reflected else (self._value, other)
        return self._witness.stand_in(apply(*operands))

    return forward, lambda self, other: forward(self, other, True)


def _place(frame: FrameType) -> object:
    return frame.f_code, frame.f_lasti


def _comparison(holds: _Operator) -> Callable[..., Any]:
    def method(self: "_Proxy", other: object) -> object:
        if isinstance(other, _Proxy) and self._witness.lookup == _place(sys._getframe(1)):
            return holds(self._value, other._value)  # two keys stay two, whatever their values
        witness, other = self._witness, bare(other)
        if not isinstance(self._value, sympy.Expr) or self._value.is_Matrix:
            return holds(self._as_plain(), witness.at_values(other))
        if not (type(other) in _NUMBERS or isinstance(other, sympy.Expr)):
            return NotImplemented  # an entry of the state notices the symbol for itself
        other = sympy.sympify(other) if other in (np.inf, -np.inf) else to_exact(other)
        left, right = witness.at_values(self._value), witness.at_values(other)
        witness.count += 1
        verdict = holds(left, right)
        if isinstance(verdict, sympy.Rel):
            return witness.stand_in(verdict)
        if is_symbolic(left - right):
            witness.comparisons[left, right] = None
        return bool(verdict)

    return method


class _Proxy:
    """The stand-in for a formula, or for an object or method that gives formulas."""

    __slots__ = ("_value", "_witness")

    def __init__(self, value: Any, witness: Witness) -> None:
        self._value, self._witness = value, witness

    def _as_plain(self) -> Any:
        value = self._witness.at_values(self._value)
        if isinstance(value, sympy.Basic | sympy.MatrixBase):
            self._witness.lost |= self._value.free_symbols
        if isinstance(value, sympy.Expr) and is_symbolic(value) and not value.is_Matrix:
            self._witness.lost_formulas[value] = None
        return value

    _sympy_ = _as_plain

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        if name == "equals" and isinstance(self._value, sympy.Expr):
            return lambda other: self == other or self._as_plain().equals(bare(other))
        if name.startswith("is_") or name in ("free_symbols", "equals"):
            return getattr(self._as_plain(), name)
        member = getattr(self._value, name)
        if callable(member) and not isinstance(member, Exclusive | sympy.Basic):
            return _Proxy(member, self._witness)
        return mapped(self._witness.stand_in, member)

    def __call__(self, *arguments: object, **keywords: object) -> object:
        return mapped(self._witness.stand_in, self._value(*bare(arguments), **bare(keywords)))

    def __bool__(self) -> bool:
        if isinstance(self._value, sympy.Expr) and not self._value.is_Matrix:
            return bool(self != 0)
        if isinstance(value := self._witness.at_values(self._value), sympy.Rel):
            self._witness.undecided |= value.free_symbols
        return bool(value)

    def __hash__(self) -> int:
        if calling_package(1) == "sympy":
            raise TypeError("unhashable type: a stand-in")  # so SymPy skips its cache
        value = self._witness.at_values(self._value)
        self._witness.count += 1
        self._witness.lookup = _place(sys._getframe(1))
        if isinstance(value, sympy.Rational):
            return hash(int(value) if value.is_Integer else float(value))
        if isinstance(value, sympy.Expr):
            self._witness.keys[value] = None
        return hash(value)

    def __float__(self) -> float:
        return float(self._as_plain())

    def __index__(self) -> int:
        return operator.index(self._as_plain())

    def __neg__(self) -> object:
        return self._witness.stand_in(-self._value)

    def __abs__(self) -> object:
        return self._witness.stand_in(abs(self._value))

    def __repr__(self) -> str:
        return str(self._as_plain())

    __add__, __radd__ = _arithmetic(operator.add)
    __sub__, __rsub__ = _arithmetic(operator.sub)
    __mul__, __rmul__ = _arithmetic(operator.mul)
    __matmul__, __rmatmul__ = _arithmetic(operator.matmul)
    __truediv__, __rtruediv__ = _arithmetic(operator.truediv)
    __floordiv__, __rfloordiv__ = _arithmetic(operator.floordiv)
    __mod__, __rmod__ = _arithmetic(operator.mod)
    __pow__, __rpow__ = _arithmetic(operator.pow)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)


class _SizedProxy(_Proxy):
    """For a matrix. NumPy would take any stand-in with these methods for an array."""

    __slots__ = ()

    def __len__(self) -> int:
        return len(self._value)

    def __getitem__(self, key: object) -> object:
        return mapped(self._witness.stand_in, self._value[bare(key)])


def telling_test(
    seen: Witness, snapshot: Snapshot, changes: Callable[[Witness], bool]
) -> tuple[str, set[sympy.Symbol]] | None:
    """Find a test whose other outcome ``changes`` the results. Give the values and its symbols.

    Most tests, such as ``if rate != 0: yield target, rate``, give what substitution gives. One may
    hide another, as in ``a == 0 and b == 0``, so each trial's new tests are tried in turn.
    """
    trials = list(itertools.islice(_trials(seen, snapshot), _MOST_TRIALS + 1))
    unsolved = (symbols for symbols, values in trials if values is None)
    untried = seen.undecided or next(unsolved, set())
    if untried or len(trials) > _MOST_TRIALS:
        symbols = untried or trials[-1][0]
        return f"some values of {', '.join(map(str, _by_name(symbols)))}", symbols
    known = _gaps(seen)
    for symbols, values in itertools.islice(trials, 2 * _MOST_TRIALS):  # which grow meanwhile
        with suppress(Exception):  # the values may make no sense
            exact = {x: checked_value(x, value) for x, value in (values or {}).items()}
            if changes(witness := Witness(then(seen.values, exact))):
                return ", ".join(f"{x} = {value}" for x, value in exact.items()), symbols
            old = {gap.xreplace(exact) for gap in known}
            new = ((gap, _zero_of(gap)) for gap in _gaps(witness) if gap not in old)
            trials += [(symbols | gap.free_symbols, then(exact, x)) for gap, x in new if x]
    return None


def _gaps(seen: Witness) -> list[sympy.Expr]:
    """The differences of the sides that were compared, if they can be 0."""
    gaps = dict.fromkeys(left - right for left, right in seen.comparisons)
    return [x for x in gaps if not (x.is_infinite or (x.is_nonzero and _is_clear_of_zero(x)))]


def _trials(
    seen: Witness, snapshot: Snapshot
) -> Iterator[tuple[set[sympy.Symbol], Substitution | None]]:
    """Values at which a test may come out the other way; None if they can't be found."""
    keys = sorted(snapshot.numbers(), key=abs)[:_MOST_KEYS] if seen.keys else []
    gaps = _gaps(seen)
    yield from ((gap.free_symbols, _zero_of(gap)) for gap in gaps)
    for key in list(seen.keys)[:2]:
        yield from ((key.free_symbols, _zero_of(key - to_exact(x)) or {}) for x in keys)
    lost = [x for x in _by_name(seen.lost - seen.values.keys()) if is_symbolic(x)]
    formulas = [*lost, *(x for x in seen.lost_formulas if x not in lost)][: _MOST_KEYS // 3]
    yield from (
        (x.free_symbols, zero) for x in formulas for y in (0, 1) if (zero := _zero_of(x - y))
    )
    if len(lost) > 1:
        yield set(lost), dict.fromkeys(lost, sympy.S.Half)
    for group in [*itertools.combinations(gaps[:_MOST_PAIRED], 2), *[gaps] * (len(gaps) > 2)]:
        values: Substitution = {}
        for gap in group:
            values = then(values, _zero_of(gap.xreplace(values)) or {})
        yield {x for gap in group for x in gap.free_symbols}, values


def _by_name(symbols: set[sympy.Symbol]) -> list[sympy.Symbol]:
    """Unlike `sorted_parameters`, this takes transform variables, which a function may hold."""
    return sorted(symbols, key=str)


def _is_clear_of_zero(gap: sympy.Expr) -> bool:
    """A rate is positive to SymPy, but may be given the value 0."""
    relaxed = {x: sympy.Dummy(nonnegative=True) for x in gap.free_symbols if x.is_positive}
    return bool(gap.xreplace(relaxed).is_nonzero)


def _zero_of(gap: sympy.Expr) -> Substitution | None:
    if gap.is_positive or gap.is_negative:  # a sum of rates
        return dict.fromkeys(_by_name(gap.free_symbols), sympy.S.Zero)
    top = sympy.numer(sympy.together(gap))
    for symbol in reversed(_by_name(top.free_symbols)):
        polynomial = top.as_poly(symbol)
        if polynomial is not None and polynomial.degree() == 1:
            return {symbol: -polynomial.nth(0) / polynomial.nth(1)}
    return None


def differ(first: Mapping[Any, object], second: Mapping[Any, object], values: Substitution) -> bool:
    """Whether two tables of numbers or formulas differ at the values, by more than rounding."""
    for key in {**first, **second}:
        if (one := first.get(key, 0)) == (other := second.get(key, 0)):
            continue
        pair = sympy.Tuple(to_exact(one), to_exact(other)).xreplace(values)
        one, other = pair.xreplace(Point({}).values_for(pair.free_symbols)).args
        if one.has(sympy.nan, sympy.zoo) or other.has(sympy.nan, sympy.zoo):
            if one.has(sympy.nan, sympy.zoo) != other.has(sympy.nan, sympy.zoo):
                return True
        elif abs(complex(one - other)) > _ROUNDING * abs(complex(one)):
            return True
    return False
