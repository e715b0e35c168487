"""Warnings that point at the user's line, and that a caller in one thread can collect."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from symq.errors import SymqWarning

__all__ = ["collected_warnings", "warn"]

# Python's own catch_warnings acts on all threads at once.
_COLLECTED: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Issue a `SymqWarning`."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "symq":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SymqWarning, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The messages of this thread's warnings, which are then not issued."""
    collected: list[str] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
