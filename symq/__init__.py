"""Closed forms and trustworthy numbers for queues, from a transition rule."""

from symq.algebra.evaluate import evaluate
from symq.algebra.expansion import expand_names
from symq.algebra.lambdify import lambdify
from symq.algebra.latex import latex
from symq.algebra.symbols import integers, probabilities, rates, s, z
from symq.algebra.values import subs
from symq.chains.chain import Chain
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
    "Chain",
    "LimitError",
    "ModelError",
    "NoClosedForm",
    "PrecisionError",
    "SymqError",
    "SymqWarning",
    "UnstableError",
    "evaluate",
    "expand_names",
    "integers",
    "lambdify",
    "latex",
    "probabilities",
    "rates",
    "s",
    "subs",
    "z",
]
