"""Expressions on arrays of doubles, each value with a bound on its relative error."""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from symq.numerics.evaluation.folding import RELATIONS, Fold

__all__ = ["ROUNDING", "Approximation", "DoubleFold"]

ROUNDING = 2.0**-53
_TINY = 1e-290
_MOST_SUMMANDS = 1000
_MOST_NEWTON_STEPS = 30
_LINEAR = 1e-4  # up to this error, a function's derivative tells how the error spreads
_NEGLIGIBLE = 2e-14  # errors below this are kept as one bound for the whole array


class Approximation(NamedTuple):
    """Doubles, and bounds on their relative errors. Either may be an array or one number.

    ``sign`` is 1 if no value is negative, -1 if none is positive, and else 0.
    """

    value: Any
    error: Any
    sign: int

    @classmethod
    def of(cls, value: Any, error: Any = ROUNDING) -> "Approximation":
        if np.iscomplexobj(value):
            return cls(value, error, 0)
        return cls(value, error, 1 if np.min(value) >= 0 else -1 if np.max(value) <= 0 else 0)


_UNKNOWN = Approximation(np.float64("nan"), np.inf, 0)


class DoubleFold(Fold[Approximation]):
    """Values in doubles. One error bound serves a whole array, until a sum cancels.

    If ``careful``, overflow and underflow go into the bounds; else the caller lets NumPy raise.
    """

    def __init__(self, known: Mapping[sympy.Basic, Approximation], careful: bool) -> None:
        super().__init__()
        self.known.update(known)
        self._careful = careful

    def rational(self, numerator: int, denominator: int) -> Approximation:
        try:
            value = np.float64(int(numerator) / int(denominator))
        except OverflowError:
            return _UNKNOWN
        if numerator and abs(value) < _TINY:
            return _UNKNOWN
        return Approximation(value, 0.0 if abs(value) == 1 else ROUNDING, 1 if value >= 0 else -1)

    def sum(self, terms: Sequence[Approximation]) -> Approximation:
        groups = [term for term in terms if not term.sign]
        for sign in (1, -1):
            alike = [term for term in terms if term.sign == sign]
            if plain := [term for term in alike if np.ndim(term.error) == 0 and term.error < 1e-12]:
                total = functools.reduce(operator.add, (term.value for term in plain))
                error = max(term.error for term in plain) + (len(plain) - 1) * ROUNDING
                groups.append(Approximation(total, error, sign))
            groups += [term for term in alike if not any(term is other for other in plain)]
        if len(groups) == 1:
            return groups[0]
        total = functools.reduce(operator.add, (group.value for group in groups))
        if (bounded := _with_one_bound(total, groups)) is not None:
            return bounded
        doubt = functools.reduce(
            operator.add, (abs(group.value) * (group.error + ROUNDING) for group in groups)
        )
        error = doubt / abs(total)
        worst = np.max(error)
        if not worst < 1:  # some values have no right digit, and are replaced by their bound
            lost = ~(error < 1)
            total = np.where(lost, doubt, total)
            error = np.where(lost, np.where(doubt == 0, 0, 2), error)
        return Approximation.of(total, worst if worst < _NEGLIGIBLE else error)

    def product(self, factors: Sequence[Approximation]) -> Approximation:
        # Scalars first, so that they cost no pass over an array.
        factors = sorted(factors, key=lambda factor: np.ndim(factor.value))
        result = factors[0]
        for factor in factors[1:]:
            if np.ndim(result.value) == 0 and result.value == 1 and np.all(result.error == 0):
                result = factor
                continue
            error = result.error + factor.error + ROUNDING
            product = Approximation(result.value * factor.value, error, result.sign * factor.sign)
            result = self._in_range(product, result.value, factor.value)
        return result

    def whole_power(self, base: Approximation, exponent: int) -> Approximation:
        if exponent == 1:
            return base
        error = abs(exponent) * _linear(base.error) + ROUNDING
        sign = base.sign if exponent % 2 else abs(base.sign)
        return self._in_range(Approximation(base.value**exponent, error, sign), base.value)

    def root(self, coefficients: Sequence[Approximation], index: int) -> Approximation:
        values = np.stack(np.broadcast_arrays(*(np.atleast_1d(c.value) for c in coefficients)))
        with np.errstate(all="ignore"):
            roots = _sorted_roots(values)
            root, slopes = roots[index], values[1:] * np.arange(1, len(values))[:, None]
            for _ in range(2):
                slope = np.polynomial.polynomial.polyval(root, slopes, tensor=False)
                step = np.polynomial.polynomial.polyval(root, values, tensor=False) / slope
                root = root - step
            doubt = sum(
                abs(c.value) * (c.error + 2 * ROUNDING) * abs(root) ** power
                for power, c in enumerate(coefficients)
            )
            error = (doubt / abs(slope) + abs(step)) / abs(root)
            for other in (roots[i] for i in (index - 1, index + 1) if 0 <= i < len(roots)):
                tied = abs(abs(other) - abs(root)) < 1e-6 * abs(root)
                is_pair = (other == np.conj(roots[index])) & (other.imag != 0)
                error = np.where(tied & ~is_pair, np.inf, error)
        return Approximation.of(root if np.any(root.imag) else root.real, error)

    def real_part(self, value: Approximation) -> Approximation:
        if not np.iscomplexobj(value.value):
            return value
        with np.errstate(all="ignore"):
            real = abs(value.value.imag) <= 4 * (value.error + ROUNDING) * abs(value.value)
        if np.all(real | ~np.isfinite(value.value)):
            return Approximation.of(value.value.real, value.error)
        return value

    def other(self, node: sympy.Basic, values: Sequence[Approximation]) -> Approximation:
        if node is sympy.true or node is sympy.false:
            return Approximation(np.bool_(node), 0.0, 0)
        if node.is_Relational:
            gap = self.sum([values[0], self.product([self.rational(-1, 1), values[1]])])
            error = np.where(gap.error < 0.1, 0.0, np.inf)  # none where the gap's sign is sure
            return Approximation(RELATIONS[node.rel_op](gap.value.real, 0), error, 0)
        if isinstance(node, sympy.And | sympy.Or):
            combine = np.logical_and if isinstance(node, sympy.And) else np.logical_or
            truth = functools.reduce(combine, (part.value for part in values))
            return Approximation(truth, sum(part.error for part in values), 0)
        if isinstance(node, sympy.Piecewise):
            return _selected([[self.known[part] for part in piece.args] for piece in node.args])
        if node.is_Pow:
            return self._power(*values)
        if isinstance(node, sympy.exp):
            error = _linear(abs(values[0].value) * values[0].error) + ROUNDING
            return self._in_range(Approximation.of(np.exp(values[0].value), error))
        if isinstance(node, sympy.log):
            logarithm = np.log(values[0].value)
            return Approximation.of(logarithm, _linear(values[0].error) / abs(logarithm) + ROUNDING)
        if isinstance(node, sympy.gamma | sympy.factorial):
            from scipy import special

            x = values[0].value + isinstance(node, sympy.factorial)
            error = _linear(abs(x * special.digamma(x)) * values[0].error) + 16 * ROUNDING
            gamma = special.gamma(x)
            return Approximation.of(gamma, np.where(np.isfinite(gamma), error, np.inf))
        if isinstance(node, sympy.Sum) and len(node.limits) == 1:
            return self._summed(node.function, *node.limits[0])
        return _UNKNOWN

    def least_fixed_point(
        self,
        image: sympy.Expr,
        slope: sympy.Expr,
        x: sympy.Symbol,
        known: Mapping[sympy.Symbol, Approximation],
    ) -> Approximation:
        """The least root of x = image, to which Newton's method rises from 0 if all is real."""
        if any(np.iscomplexobj(argument.value) for argument in known.values()):
            return _UNKNOWN
        root, sound = np.float64(0), np.True_
        for _ in range(_MOST_NEWTON_STEPS):
            fold = DoubleFold({**known, x: Approximation.of(root, 0.0)}, self._careful)
            height, rise = fold(image), fold(slope)
            minus_rise = Approximation(-rise.value, rise.error, -rise.sign)
            gap = self.sum([self.rational(1, 1), minus_rise])
            if np.iscomplexobj(height.value) or np.iscomplexobj(gap.value):
                return _UNKNOWN
            step = (height.value - root) / gap.value
            root = root + step
            sound = sound & (gap.value > 0) & (gap.error < _LINEAR)
            noise = abs(height.value) * (height.error + ROUNDING) / gap.value
            if not np.any(sound & (abs(step) > 2 * noise)):
                break
        error = (noise + abs(step)) / abs(root) + ROUNDING
        return Approximation.of(root, np.where(sound, error, np.inf))

    def _summed(self, term: sympy.Expr, index: sympy.Symbol, *ends: sympy.Expr) -> Approximation:
        """A finite sum, whose ends may differ from point to point."""
        given = [self(end).value for end in ends]
        low, high = map(np.rint, given)
        whole = (abs(given[0] - low) < 1e-9) & (abs(given[1] - high) < 1e-9) & (high >= low - 1)
        if not (np.all(whole) and np.max(high) - np.min(low) < _MOST_SUMMANDS):
            return _UNKNOWN
        outer = {symbol: self(symbol) for symbol in term.free_symbols - {index}}
        total = self.rational(0, 1)
        for k in np.arange(np.min(low), np.max(high) + 1):
            known = {**outer, index: Approximation.of(k, 0.0)}
            value, error, sign = DoubleFold(known, self._careful)(term)
            if not np.all(inside := (low <= k) & (k <= high)):
                value, error = np.where(inside, value, 0), np.where(inside, error, 0)
            total = self.sum([total, Approximation(value, error, sign)])
        return total

    def _power(self, base: Approximation, exponent: Approximation) -> Approximation:
        size = abs(np.log(np.maximum(abs(base.value), _TINY)))
        error = _linear(abs(exponent.value) * (_linear(base.error) + size * exponent.error))
        power = Approximation.of(base.value**exponent.value, error + 2 * ROUNDING)
        return self._in_range(power, base.value)

    def _in_range(self, result: Approximation, *operands: np.ndarray) -> Approximation:
        if not self._careful:
            return result
        underflow = abs(result.value) < _TINY
        for operand in operands:
            underflow = underflow & (operand != 0)
        error = np.where(underflow, result.error + 2, result.error)
        value = np.where(underflow, _TINY * (result.sign or 1), result.value)
        return Approximation(value, np.where(np.isfinite(value), error, np.inf), result.sign)


def _with_one_bound(total: np.ndarray, terms: Sequence[Approximation]) -> Approximation | None:
    """A sum that cancels so little at every point that its extremes bound the error."""
    if not all(term.sign and np.ndim(term.error) == 0 for term in terms):
        return None
    sign = 1 if np.ravel(total)[0] > 0 else -1
    if not (least := np.min(total) if sign > 0 else -np.max(total)) > 0:
        return None
    against = (term.value for term in terms if term.sign != sign)
    cancelled = sum(-np.min(value) if sign > 0 else np.max(value) for value in against)
    # The terms' absolute values add up to the sum's, and twice what has cancelled.
    error = max(term.error for term in terms) + (len(terms) - 1) * ROUNDING
    with np.errstate(all="ignore"):
        error = error * (1 + 2 * cancelled / least)
    return Approximation(total, error, sign) if error < _NEGLIGIBLE else None


def _linear(error: Any) -> Any:
    """The error where it is small enough for a first-order estimate, and else infinity."""
    return error if np.max(error) < _LINEAR else np.where(error < _LINEAR, error, np.inf)


def _selected(pieces: Sequence[Sequence[Approximation]]) -> Approximation:
    value, error = _UNKNOWN.value, _UNKNOWN.error
    for branch, condition in reversed(pieces):
        value = np.where(condition.value, branch.value, value)
        error = np.where(condition.value, branch.error, error) + condition.error
    return Approximation.of(value, error)


def _sorted_roots(coefficients: np.ndarray) -> np.ndarray:
    """One row for each root, in the order of `roots_by_modulus`; a column for each point."""
    degree = len(coefficients) - 1
    if degree == 2:
        c, b, a = coefficients
        widened = -b * (1 + np.emath.sqrt(1 - 4 * a * c / (b * b))) / 2
        return np.stack([c / widened, widened / a])
    monic = -(coefficients[:-1] / coefficients[-1]).T
    usable = np.isfinite(monic).all(axis=1, keepdims=True)
    companion = np.zeros((len(monic), degree, degree), dtype=monic.dtype)
    companion[:, 1:, :-1] = np.eye(degree - 1)
    companion[:, :, -1] = np.where(usable, monic, 0)
    roots = np.where(usable, np.linalg.eigvals(companion), np.nan)
    return np.take_along_axis(roots, np.lexsort((roots.imag, abs(roots))), axis=1).T
