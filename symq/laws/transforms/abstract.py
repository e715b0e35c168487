"""The laws of which only a name is known."""

from collections.abc import Mapping

from symq.algebra.atoms import Abstract, Concrete
from symq.algebra.nodes.transform import Transform
from symq.errors import ModelError
from symq.inputs.symbols import rates
from symq.laws.dispatch import Distribution
from symq.laws.transforms.transform_law import LstLaw, PgfLaw, TransformLaw
from symq.numerics.evaluation.mode import EXACT

__all__ = ["AbstractLaw", "AbstractLst", "AbstractPgf"]


class AbstractLaw(TransformLaw):
    def __init__(self, name: str) -> None:
        symbol = rates(name)
        if isinstance(symbol, tuple):
            raise ModelError(f'Give the law one name, such as "B", not {name!r}.')
        self.atom = atom = Abstract(symbol.name, self.discrete)
        super().__init__(Transform(atom, 0, self.variable), EXACT, atom.moment)

    def _specialize(self, laws: Mapping[Abstract, Concrete]) -> Distribution:
        return laws[self.atom].law if self.atom in laws else self

    def __repr__(self) -> str:
        return f"{self.class_name}({self.atom.label!r})"


class AbstractLst(AbstractLaw, LstLaw):
    family = "General"


class AbstractPgf(AbstractLaw, PgfLaw):
    family = "DiscreteGeneral"
