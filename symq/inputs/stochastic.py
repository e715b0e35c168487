"""Rows of probabilities that miss a sum of 1: when that is only rounding, and their rescaling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import sympy
from numpy.typing import NDArray

from symq.errors import ModelError
from symq.inputs.matrices import ROUNDING, Entries, sum_miss
from symq.inputs.numbers import to_exact
from symq.runtime.cautions import warn

__all__ = ["normalized", "unrounded"]

_MAX_EXACT_ENTRIES = 20_000  # more than these are divided in doubles
_SINGLE = 2.0**-23
_LEAST_DECIMALS = 2
_LEAST_FIGURES = 3
_MOST_CHANGE = 1e-4  # of parts that have to make up for the rounding of fixed ones too


def normalized(matrix: Entries) -> Entries:
    """Each row divided by its sum."""
    if len(empty := np.setdiff1d(np.arange(matrix.shape[0]), matrix.rows)):
        raise ModelError(
            f"Row {matrix.label(0, empty[0])} of {matrix.name} is all 0, so it can't be rescaled. "
            "Put a 1 on its diagonal if that state is never left, or drop the state."
        )
    return _filled([matrix], [], np.ones(matrix.shape[0], dtype=bool))[0]


def unrounded(
    parts: Sequence[Entries],
    fixed: Sequence[Entries] = (),
    *,
    printed: bool = False,
    leaky: bool = False,
) -> Sequence[Entries]:
    """The parts, rescaled in the rows that miss 1 by the rounding of float32.

    The rows run through the ``fixed`` parts too, which are not to change. With ``printed``, the
    rounding of printed decimals is made good as well, with a warning. Other misses are left,
    and so are all sums below 1 if the rows may be ``leaky``.
    """
    size, every = parts[0].shape[0], [*parts, *fixed]
    sums = _float_sums(every, size)
    misses = np.where(leaky & (sums < 1 - ROUNDING), math.nan, np.abs(sums - 1))
    chosen, doubtful = misses <= ROUNDING, []
    if not (missing := np.flatnonzero(misses > ROUNDING).tolist()):
        return parts
    rows, free = _by_row(parts, size), _float_sums(parts, size)
    counts = np.bincount(np.concatenate([part.rows for part in every]), minlength=size)
    for row in missing:
        if any(row in part.exact_rows for part in every):
            continue
        values = rows[row].astype(float)
        if misses[row] <= _SINGLE * (1 + math.sqrt(counts[row])) and _are_singles(values):
            chosen[row] = misses[row] <= _MOST_CHANGE * free[row]
        elif printed and misses[row] <= _print_rounding(values) + ROUNDING:
            chosen[row] = True
            doubtful.append(row)
    if not chosen[missing].any():
        return parts
    if doubtful and chosen[missing].all():  # else the caller's check has an error to raise
        others = f", as are {len(doubtful) - 1} more" * (len(doubtful) > 1)
        warn(
            f"Row {parts[0].label(0, doubtful[0])} of {parts[0].name} sums to "
            f"{sums[doubtful[0]]:.15g}, not 1. Taking that for rounding, it is rescaled{others}. "
            "Pass normalize=True to accept that."
        )
    return _filled(parts, fixed, chosen & (_MOST_CHANGE * free > ROUNDING))


def _float_sums(parts: Sequence[Entries], size: int) -> NDArray[np.float64]:
    """The sum of each row; NaN for one with symbols."""
    sums = np.zeros(size)
    for part in parts:
        values = part.values
        if values.dtype == object:
            values = np.array([float(x) if x.is_number else math.nan for x in values])
        sums += np.bincount(part.rows, values, size)
    return sums


def _by_row(parts: Sequence[Entries], size: int) -> list[np.ndarray]:
    rows = np.concatenate([part.rows for part in parts])
    values = np.concatenate([part.values for part in parts])
    ends = np.bincount(rows, minlength=size).cumsum()
    return np.split(values[np.argsort(rows, kind="stable")], ends[:-1])


def _are_singles(values: NDArray[np.float64]) -> bool:
    """Whether these may have been float32, and were then widened, or written out and read."""
    singles = values.astype(np.float32)
    return bool((singles == values).all() or (singles.astype(str).astype(float) == values).all())


def _print_rounding(values: NDArray[np.float64]) -> float:
    """The most that printing can have moved a sum, given that trailing zeros don't show."""
    texts = [Decimal(repr(value)).normalize() for value in values.tolist()]
    lasts = [int(text.as_tuple().exponent) for text in texts]
    if min(lasts, default=0) > -_LEAST_DECIMALS:
        return 0.0
    figures = max(len(text.as_tuple().digits) for text in texts)
    if figures < _LEAST_FIGURES:
        return len(texts) * 10.0 ** min(lasts) / 2
    # They may have been printed to so many significant figures instead.
    return sum(10.0 ** max(min(lasts), text.adjusted() + 1 - figures) for text in texts) / 2


def _filled(
    parts: Sequence[Entries], fixed: Sequence[Entries], chosen: NDArray[np.bool_]
) -> list[Entries]:
    """The parts, scaled in the chosen rows to what the fixed parts lack from 1."""
    size, every = len(chosen), [*parts, *fixed]
    doubles = all(part.values.dtype != object for part in every)
    if doubles and sum(len(part.values) for part in parts) > _MAX_EXACT_ENTRIES:
        sums, due = _float_sums(parts, size), 1 - _float_sums(fixed, size)
        sums[~chosen] = due[~chosen] = 1
        return [replace(x, values=x.values / sums[x.rows] * due[x.rows]) for x in parts]
    exact = [replace(x, values=np.array([to_exact(y) for y in x.values], object)) for x in every]
    free, taken = _by_row(exact[: len(parts)], size), _by_row(exact, size)
    factors = np.full(size, sympy.S.One, dtype=object)
    for row in np.flatnonzero(chosen):
        if sum_miss(list(taken[row]), True):
            total = sympy.Add(*free[row])
            factors[row] = (1 - (sympy.Add(*taken[row]) - total)) / total
    return [replace(x, values=x.values * factors[x.rows]) for x in exact[: len(parts)]]
