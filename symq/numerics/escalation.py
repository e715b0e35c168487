"""The one loop that raises the precision until a computation is sure of its result."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from symq.runtime.working import precision

__all__ = ["escalate", "rising"]

Found = TypeVar("Found")


def escalate(attempt: Callable[[int], Found | None], ladder: Iterable[int]) -> Found | None:
    """The first result of ``attempt(bits)``, run at each precision of the ladder in turn.

    An attempt gives None to ask for more bits, and the result is None if all of them do. A ladder
    that is a generator can choose each precision from what the last attempt found.
    """
    for bits in ladder:
        with precision(bits):
            if (found := attempt(bits)) is not None:
                return found
    return None


def rising(first: int, last: int, factor: int = 2) -> Iterator[int]:
    """first, first · factor, first · factor², ..., as far as ``last``."""
    while first <= last:
        yield first
        first *= factor
