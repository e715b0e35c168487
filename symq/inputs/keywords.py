"""The keyword arguments of a catalogue model, which a study varies without knowing the model."""

from collections.abc import Mapping
from typing import TypeVar

from symq.inputs.values import Substitution

__all__ = [
    "FromArguments",
    "arguments_of",
    "given_values",
    "keywords",
    "rebuilt",
    "set_given_values",
]


class FromArguments:
    """An object that its class builds again from the same ``_arguments``."""

    _arguments: dict[str, object]
    _values: Substitution


_Kind = TypeVar("_Kind", bound=FromArguments)


def keywords(scope: Mapping[str, object]) -> dict[str, object]:
    """A constructor's arguments by name, from the ``locals()`` at its first line."""
    return {name: value for name, value in scope.items() if name not in ("self", "__class__")}


def arguments_of(model: FromArguments) -> Mapping[str, object]:
    """The keyword arguments that the model was built from."""
    return model._arguments


def rebuilt(model: _Kind, **changes: object) -> _Kind:
    """A model of the same class, with some other arguments."""
    return type(model)(**model._arguments | changes)


def given_values(model: FromArguments) -> Substitution:
    """What ``subs`` has put in for the model's symbols, which users' functions may still hold."""
    return model._values


def set_given_values(model: FromArguments, values: Substitution) -> None:
    """Record those values. This changes the model, so no user may hold it yet."""
    model._values = values
