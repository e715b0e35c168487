"""A model with concrete laws in the place of its abstract ones."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy

from symq.algebra.walks import abstract_laws
from symq.laws.calls.coercion import as_law
from symq.laws.calls.transforms import specialize
from symq.laws.public import DiscreteGeneral, General, Law, distribution_of, unwrapped
from symq.laws.transforms.abstract import AbstractLaw

__all__ = ["families_of", "label_of", "with_laws"]


def label_of(key: Any) -> Any:
    """An abstract law's name; any other key as it is."""
    return law.atom.label if isinstance(law := unwrapped(key), AbstractLaw) else key


def families_of(model: Any) -> set[Any]:
    return set(_families(list(getattr(model, "_arguments", {}).values())))


def with_laws(model: Any, laws: Mapping[str, Any]) -> Any:
    """The model with a law for each of some abstract ones, by name."""

    def concrete(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [*map(concrete, value)]
        own = {x: laws[x.label] for x in _families(value) if x.label in laws}
        if own and isinstance(value, General | DiscreteGeneral):
            name = label_of(value)
            return as_law(
                laws[name], f"The law for {name}", discrete=distribution_of(value).discrete
            )
        return specialize(value, {x.label: law for x, law in own.items()}) if own else value

    made = type(model)(**{name: concrete(value) for name, value in model._arguments.items()})
    made._values = model._values
    return made


def _families(value: Any) -> Iterator[Any]:
    if isinstance(value, list | tuple):
        for entry in value:
            yield from _families(entry)
    elif isinstance(value, Law):
        yield from _families(distribution_of(value).transform())
    elif isinstance(value, sympy.Basic):
        yield from abstract_laws(value)
