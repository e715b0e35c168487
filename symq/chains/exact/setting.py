"""Where a chain's formulas hold: its rates are positive there, and its level drifts down."""

from collections.abc import Sequence

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.field import Field
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.region import Region
from symq.errors import LimitError, ModelError, UnstableError
from symq.rules.structure import Structure, shown
from symq.runtime.working import cached_property
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.drift import ExactDrift, drifts, positivity

__all__ = ["Setting"]

MAX_STATES = 50_000


class Setting:
    """A chain's exact blocks, and sample points at which it is a chain, or a stable one."""

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        if (size := len(structure.states) + len(structure.phases)) > MAX_STATES:
            raise LimitError(
                f"The exact solver takes up to {MAX_STATES:,} boundary states and phases, and this "
                f"chain has {size:,}. Give floats for the parameters, or use solve(digits=n)."
            )
        reader = Field(Region(), structure.parameters)
        self.blocks = ExactBlocks(structure.blocks, reader)
        self._positive = [reader.of(weight) for weight in structure.positive]
        field = self.field_where([])
        if field is None:
            raise ModelError(
                "No values of the parameters make all the weights positive: "
                f"{', '.join(map(str, structure.positive[:12]))}. Check their signs."
            )
        self.field = field

    @cached_property
    def drifts(self) -> list[ExactDrift]:
        return drifts(self.blocks, self.field)

    @cached_property
    def conditions(self) -> list[Boolean]:
        """For each closed class of phases, the condition that it drifts down."""
        return [positivity(drift.margin, self._positive, self.field) for drift in self.drifts]

    @cached_property
    def stability(self) -> Boolean:
        if sympy.false in self.conditions:
            return sympy.false
        kept = [condition for condition in self.conditions if condition is not sympy.true]
        return sympy.And(*kept) if len(kept) != 1 else kept[0]

    def field_where(self, margins: Sequence[RationalFunction]) -> Field | None:
        """A field whose sample points also make these positive; None if no point is found."""
        parameters = self.structure.parameters
        region = Region.where_positive(parameters, [*self._positive, *margins])
        return None if region is None else Field(region, parameters)

    def stable_field(self) -> Field:
        for drift, condition in zip(self.drifts, self.conditions, strict=True):
            if condition is sympy.false:
                up, down = (self.field.export(x) for x in (drift.up, drift.down))
                phases = ", ".join(repr(shown(self.structure.phases[i])) for i in drift.phases[:6])
                where = f" in the phases {phases}, which it never leaves," * (
                    len(drift.phases) < len(self.structure.phases)
                )
                raise UnstableError(
                    f"The chain has no stationary law. At high levels{where} the mean rate up "
                    f"must be below the mean rate down, but {up} < {down} fails. "
                    "Lower the arrival rate, or add capacity."
                )
        margins = [drift.margin for drift in self.drifts]
        if (field := self.field_where(margins) if margins else self.field) is None:
            raise UnstableError(
                f"No values were found at which the chain is stable: {self.stability}. Check that "
                "there are some. If so, give them with .subs({...}) and call solve()."
            )
        field.labels = self.field.labels
        return field
