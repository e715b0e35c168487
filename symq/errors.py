"""The errors and warnings of symq. Each says what is wrong, where, and what to do next."""

__all__ = [
    "LimitError",
    "ModelError",
    "NoClosedForm",
    "PrecisionError",
    "SymqError",
    "SymqWarning",
    "UnstableError",
]


class SymqError(Exception):
    """The base of every error that symq raises."""


class ModelError(SymqError, ValueError):
    """The input describes no valid model, or one with no unique answer."""


class UnstableError(SymqError):
    """The model has no stationary law at these values."""


class NoClosedForm(SymqError):
    """The result is outside the reach of the exact solvers."""


class LimitError(SymqError):
    """A documented limit of size is passed."""


class PrecisionError(SymqError):
    """The digits that were asked for can't be vouched for."""


class SymqWarning(UserWarning):
    """A result rests on something that symq could not verify."""
