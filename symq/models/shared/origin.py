"""How a model's law is derived again, when its parameters get values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from symq.algebra.atoms import Abstract, Concrete
from symq.inputs.values import Given
from symq.laws.dispatch import Distribution, Origin
from symq.laws.public import Law, distribution_of
from symq.models.shared.base import Model
from symq.numerics.evaluation.mode import EXACT, Mode

__all__ = ["ModelOrigin", "own_measure"]


@dataclass(frozen=True)
class ModelOrigin(Origin):
    """``find(model, mode)`` gives the law, where the mode is that which the values ask for.

    With ``always``, values and concrete laws go to the model, whose method may depend on them.
    Otherwise that happens only where the law's formula reads 0/0.
    """

    model: Model
    find: Callable[[Any, Mode], Law]
    always: bool = True
    values: tuple[Given, ...] = ()

    def at(self, values: Given) -> "ModelOrigin":
        return replace(self, values=(*self.values, values))

    def is_special(self) -> bool:
        return self.always

    def law(self, mode: Mode) -> Distribution:
        return distribution_of(self.find(reduce(Model.subs, self.values, self.model), mode))

    def specialized(self, laws: Mapping[Abstract, Concrete]) -> Distribution | None:
        if not self.always:
            return None
        return distribution_of(self.find(self.model._specialized(laws), EXACT))


def own_measure(name: str, model: Model, mode: Mode) -> Law:
    """A measure in the mode that the model's own arguments ask for, or else exactly."""
    return getattr(model.solve(exact=mode.exact or None), name)
