"""The probabilities of a sum of two times by quadrature, for a law that has no transform."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from symq.errors import PrecisionError
from symq.laws.basics.values import Kind
from symq.laws.dispatch import Distribution

__all__ = ["convolved"]

_TOLERANCE = 1e-10


def convolved(
    first: Distribution, second: Distribution, kind: Kind, t: float, plain: bool
) -> float:
    """The "cdf", "sf" or "pdf" at t, as an integral over the density of ``first``.

    A ``plain`` first law is known to have no atom but at its start.
    """
    low, other = float(first.support()[0]), partial(second.probability, kind)
    start, end = map(float, second.support())
    steps = [(t - low) * 4.0**-k for k in range(1, 12)]
    marks = [t - start, t - end, *(low + step for step in steps), *(t - step for step in steps)]
    value, error = _integral(lambda u: first.probability("pdf", u) * other(t - u), low, t, marks)
    if not plain and _has_inner_atoms(first, low, t, marks):
        raise _unsettled(kind)
    if kind == "pdf":
        if _has_inner_atoms(second, start, t - low, [t - mark for mark in marks]):
            raise _unsettled(kind)
        height = first.probability("pdf", t - start)
        if error <= _TOLERANCE * value:
            value += second.probability("cdf", start) * height
        else:  # the second density may be infinite at its start, so that part is taken out

            def rest(u: float) -> float:
                return (gap := first.probability("pdf", u) - height) and gap * other(t - u)

            value, error = _integral(rest, low, t, marks)
            known = second.probability("cdf", t - low) * height
            value, error = value + known, error + 1e-14 * known
    if atom := first.probability("cdf", low):
        value += atom * other(t - low)
    value += first.probability("sf", t) if kind == "sf" else 0
    if not error <= _TOLERANCE * value:
        raise _unsettled(kind)
    return value


def _integral(
    function: Callable[[float], float], low: float, high: float, marks: Sequence[float]
) -> tuple[float, float]:
    """The value and its error, which is NaN if the value is not finite."""
    from scipy.integrate import quad

    inside = [mark for mark in marks if low < mark < high] or None
    value, error, *_ = quad(
        function, low, high, points=inside, epsabs=0, epsrel=1e-12, limit=400, full_output=True
    )
    return value, error if math.isfinite(value) else math.nan


def _has_inner_atoms(law: Distribution, low: float, high: float, marks: Sequence[float]) -> bool:
    """Whether the density may fall short of the mass above ``low`` and up to ``high``."""
    if high <= low:
        return False
    mass = _integral(lambda u: law.probability("pdf", u), low, high, marks)[0]
    top = law.probability("cdf", high)
    return not abs(top - law.probability("cdf", low) - mass) <= _TOLERANCE * top


def _unsettled(kind: Kind) -> PrecisionError:
    return PrecisionError(
        f"The {kind} of this sum can't be found by quadrature. Get the chain's law with "
        f"exact=True, which may need a capacity, and pass the sum's {kind} to sq.evaluate."
    )
