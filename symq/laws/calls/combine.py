"""New laws from independent ones: a mixture, and the minimum."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.laws.basics.arguments import real
from symq.laws.basics.conditions import Arguments
from symq.laws.combining.adoption import adopted
from symq.laws.combining.composite import mixed, of_one_kind
from symq.laws.combining.minimum import least_of
from symq.laws.dispatch import Distribution
from symq.laws.parametric.deterministic import deterministic
from symq.laws.public import Law, law_of, unwrapped
from symq.runtime.working import exclusive

__all__ = ["minimum", "mixture"]


@exclusive
def mixture(weights: ArrayLike, laws: Sequence[Law | Value]) -> Law:
    """With probability ``weights[i]``, the law ``laws[i]``. A number is a constant.

    A mixture of phase-type laws is of phase type.

    >>> import symq as sq
    >>> sq.mixture([0.75, 0.25], [0, sq.Exponential(1)]).cdf(0)
    0.75
    """
    if not isinstance(laws, list | tuple) or not laws:
        raise ModelError(f"Give the laws as a list, after the list of their weights, not {laws!r}.")
    return law_of(mixed(weights, [_read(law, f"laws[{i}]") for i, law in enumerate(laws)]))


@exclusive
def minimum(*laws: Law | Value | Sequence[Law | Value]) -> Law:
    """The least of independent variables. A number is a constant.

    They are all of phase type, and then so is the result; or all but one are exponential (in
    discrete time, geometric).

    >>> import symq as sq
    >>> a, b = sq.rates("a b")
    >>> sq.minimum(sq.Exponential(a), sq.Exponential(b)).mean()
    1/(a + b)
    """
    given = laws[0] if len(laws) == 1 and isinstance(laws[0], list | tuple) else laws
    if not given:
        raise ModelError("The minimum of no laws is undefined. Give at least one.")
    parts = of_one_kind([_read(law, f"Law {i} of the minimum") for i, law in enumerate(given)])
    return law_of(least_of(parts).under(Arguments(law) for law in parts if law.parameters))


def _read(value: object, what: str) -> Distribution:
    if isinstance(law := adopted(unwrapped(value)), Distribution):
        return law
    real(law, f"{what}, if it is no law,")
    return deterministic(law)
