"""Closed forms and trustworthy numbers for queues, from a transition rule."""

from symq.algebra.symbols import integers, probabilities, rates, s, z
from symq.algebra.values import subs
from symq.errors import (
    LimitError,
    ModelError,
    NoClosedForm,
    PrecisionError,
    SymqError,
    SymqWarning,
    UnstableError,
)

__all__ = [
    "LimitError",
    "ModelError",
    "NoClosedForm",
    "PrecisionError",
    "SymqError",
    "SymqWarning",
    "UnstableError",
    "integers",
    "probabilities",
    "rates",
    "s",
    "subs",
    "z",
]
