"""The labels of one solution's roots and parts: r, rho_1, K_1, K_2, ..."""

from collections.abc import Iterable

import sympy

from symq.algebra.forms.naming import is_provisional, is_real
from symq.algebra.nodes.names import Definition, Named
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.walks import names_in
from symq.inputs.symbols import canonical_name
from symq.numerics.traversal import post_order

__all__ = ["Labels"]


class Labels:
    """Hands out labels that no parameter has. One thing keeps one label in all results."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = {canonical_name(name) for name in taken}
        self._counts: dict[str, int] = {}
        self._roots: dict[Definition, Named] = {}
        self.final: dict[Named, Named] = {}
        self.shorter: dict[Named, RationalFunction] = {}

    def reserve(self, expr: sympy.Basic) -> None:
        """Mark the labels in a finished formula as taken, and its names as final."""
        for name in names_in(expr):
            self._taken.add(name.definition.label)
            self.final[name] = name

    def body(self, name: Named) -> RationalFunction:
        """A name's definition, or the shorter one that was found for it."""
        return self.shorter.get(name, name.definition.body)

    def name(self, stem: str, anonymous: Definition) -> Named:
        """A definition's name. A stem gets a number if it is taken, or ends in an underscore."""
        if anonymous not in self._roots:
            label = self._numbered(stem) if stem.endswith("_") or stem in self._taken else stem
            self._taken.add(label)
            region = anonymous.region
            real = is_real(RationalFunction.of(anonymous.generic), region, check=True)
            definition = Definition(label, anonymous.body, anonymous.index, real, region)
            self._roots[anonymous] = definition.generic
        return self._roots[anonymous]

    def finalized(self, value: RationalFunction) -> RationalFunction:
        """The value with a label for each provisional part behind it."""
        value = value.trimmed()
        for name in post_order(_own_names(value), lambda x: _own_names(self.body(x)), self.final):
            old = name.definition
            label = self._numbered("K") if is_provisional(name) else old.label
            body = self._renamed(self.body(name))
            self.final[name] = Definition(label, body, old.index, old.real, old.region).generic
        return self._renamed(value)

    def _renamed(self, value: RationalFunction) -> RationalFunction:
        return value.renamed(self.final.get(generator, generator) for generator in value.generators)

    def _numbered(self, stem: str) -> str:
        stem = stem.rstrip("_")
        while True:
            self._counts[stem] = count = self._counts.get(stem, 0) + 1
            if not {f"{stem}_{count}", f"{stem}{count}"} & self._taken:
                return f"{stem}_{count}"


def _own_names(value: RationalFunction) -> list[Named]:
    """The names at their own symbols. Those at other arguments are from a finished result."""
    return [g for g in value.generators if isinstance(g, Named) and not g.bindings]
