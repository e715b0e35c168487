"""What an algorithm that is written once may ask of the numbers that it is given."""

from typing import Protocol, Self, TypeAlias, TypeVar

from flint import acb, fmpq

__all__ = ["Ball", "Number", "Scalar"]

Ball: TypeAlias = fmpq | acb
"""A number in ball arithmetic: an exact fraction, or a complex interval that holds the number."""


class Scalar(Protocol):
    """An element of a field: a fraction, a rational function, a ball, or a value with an error."""

    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self | int, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...
    def __truediv__(self, other: Self | int, /) -> Self: ...
    def __rtruediv__(self, other: int, /) -> Self: ...
    def __neg__(self) -> Self: ...


Number = TypeVar("Number", bound=Scalar)
