"""The working precision, and the turns that threads take at it.

FLINT and mpmath keep their precision in the process, and symq's results keep caches. So each
public call is `exclusive`: it holds one lock, starts from the libraries' defaults, and puts back
what it found. No other module sets a precision.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FunctionType
from typing import Any, NamedTuple, ParamSpec, TypeVar

import flint
import mpmath

__all__ = [
    "Exclusive",
    "Settings",
    "cached_property",
    "callers_settings",
    "current_turn",
    "exclusive",
    "precision",
    "released",
    "series_length",
    "working_bits",
]

_Parameters = ParamSpec("_Parameters")
Returned = TypeVar("Returned")

_UNGUARDED = {"__eq__", "__hash__", "__getattr__", "__setattr__", "__delattr__"}


class Settings(NamedTuple):
    """What the process shares. The defaults are those of the libraries."""

    flint_bits: int = 53
    series_terms: int = 10
    mpmath_bits: int = 53

    @classmethod
    def current(cls) -> "Settings":
        return cls(flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec)

    def apply(self) -> None:
        flint.ctx.prec, flint.ctx.cap = self.flint_bits, self.series_terms
        if mpmath.mp.prec != self.mpmath_bits:
            mpmath.mp.prec = self.mpmath_bits

    def run(self, function: Callable[..., Returned], *arguments: object) -> Returned:
        """Call a user's function, which may compute in mpmath, at these settings of theirs."""
        if self == _DEFAULTS:
            return function(*arguments)
        ours, callers = Settings.current(), _thread.callers
        try:
            _thread.callers = None
            self.apply()
            return function(*arguments)
        finally:
            _thread.callers = callers
            ours.apply()


class _Thread(threading.local):
    callers: Settings | None = None
    """What the user had set, while this thread runs symq's code; else None."""
    turn: object = None
    """Not None while this thread holds the lock."""


_DEFAULTS = Settings()
_lock = threading.RLock()
_thread = _Thread()
_found = [_DEFAULTS]  # the settings that the lock's holder found, to restore after a fork


def exclusive(function: Callable[_Parameters, Returned]) -> Callable[_Parameters, Returned]:
    """The function as a public call: alone among the threads, and at the default precision."""

    @functools.wraps(function)
    def call(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> Returned:
        if _thread.callers is not None:
            return function(*arguments, **keywords)
        with _turn():
            return function(*arguments, **keywords)

    return call


@contextmanager
def _turn() -> Iterator[None]:
    with _lock:
        found, outer = Settings.current(), _thread.turn
        try:
            _found[0] = found
            _thread.callers, _thread.turn = found, outer or object()
            if found != _DEFAULTS:
                _DEFAULTS.apply()
            yield
        finally:
            _thread.callers, _thread.turn = None, outer
            found.apply()


@contextmanager
def released() -> Iterator[None]:
    """Step out of a public call, to wait for workers or to run a user's measure."""
    ours, callers = Settings.current(), _thread.callers
    if callers is None:
        yield
        return
    callers.apply()
    _thread.callers = _thread.turn = None
    _lock.release()
    try:
        yield
    finally:
        _resume(ours)


def _resume(ours: Settings) -> None:
    try:
        _lock.acquire()
    except BaseException:  # Ctrl-C: the callers above can unwind only with the lock in hand
        _resume(ours)
        raise
    _thread.callers, _thread.turn = Settings.current(), object()
    ours.apply()


def callers_settings() -> Settings:
    """What the user has set."""
    return _thread.callers or Settings.current()


def current_turn() -> object:
    """A token that changes whenever the user's own code may have run in between."""
    return _thread.turn


def working_bits() -> int:
    """The precision of FLINT's balls."""
    return int(flint.ctx.prec)


def precision(bits: int) -> AbstractContextManager[object]:
    """Let FLINT's balls have so many bits."""
    return _precision_in_turn(bits) if _thread.callers is None else flint.ctx.workprec(bits)


@contextmanager
def _precision_in_turn(bits: int) -> Iterator[None]:
    with _turn(), flint.ctx.workprec(bits):
        yield


@contextmanager
def series_length(count: int) -> Iterator[None]:
    """Let FLINT's series have so many terms."""
    before = flint.ctx.cap
    try:
        flint.ctx.cap = count
        yield
    finally:
        flint.ctx.cap = before


class cached_property(functools.cached_property[Returned]):
    """Computed as a public call. Python 3.11's has a lock of its own, which would cross ours."""

    @exclusive
    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        known, name = vars(instance), self.attrname or ""
        if name not in known:
            known[name] = self.func(instance)
        return known[name]


class Exclusive:
    """A base of the classes that users hold: their public and special methods are `exclusive`."""

    __slots__ = ()

    def __init_subclass__(cls, **keywords: object) -> None:
        super().__init_subclass__(**keywords)
        if cls.__module__.partition(".")[0] != "symq":
            return
        for name, member in list(vars(cls).items()):
            if name in _UNGUARDED or (name.startswith("_") and not name.endswith("_")):
                continue
            if isinstance(member, FunctionType):
                setattr(cls, name, exclusive(member))
            elif isinstance(member, classmethod | staticmethod):
                setattr(cls, name, type(member)(exclusive(member.__func__)))
            elif isinstance(member, property) and member.fget is not None:
                setattr(cls, name, member.getter(exclusive(member.fget)))


def _after_fork() -> None:
    """The thread that held the lock does not exist in the child."""
    global _lock
    if not _lock.acquire(blocking=False):
        _lock = threading.RLock()
        _found[0].apply()
    else:
        _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
