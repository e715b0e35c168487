"""The values of its parameters at which a chain is a chain at all."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy

from symq.algebra.matrices import sign_of
from symq.algebra.numbers import to_exact
from symq.algebra.traversal import post_order
from symq.chains.reading.large import eventual_sign
from symq.chains.structure import Structure, shown
from symq.errors import ModelError
from symq.laws.arguments import exact_values
from symq.solvers.weights import LEVEL

__all__ = ["NoNegativeWeight"]

_HIGHEST_LEVEL = 1000  # up to which states are searched


@dataclass(frozen=True, eq=False)
class NoNegativeWeight:
    """The condition that no rate or probability is negative in a state that can be reached."""

    structure: Structure
    start: tuple[sympy.Expr, ...] = ()
    """The probabilities of a passage's start states."""
    values: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)

    def at(self, values: Mapping[sympy.Symbol, object]) -> "NoNegativeWeight":
        new = exact_values(values)
        known = new | {x: value.xreplace(new) for x, value in self.values.items()}
        condition = replace(self, values=known)
        condition._check()
        return condition

    def _check(self) -> None:
        for weight in self.start:
            self._sign(weight, "The probability of a start state")
        weights = {x: x.xreplace(self.values) for x in self.structure.positive}
        signs = {x: _sign(value) for x, value in weights.items()}
        negative = [x for x, sign in signs.items() if sign == -1 and not x.has(LEVEL)]
        varying = [x for x, sign in signs.items() if x.has(LEVEL) and sign not in (0, 1)]
        turns = {x: eventual_sign(weights[x]) for x in varying if _is_finite(weights[x])}
        if negative and not varying and 0 not in signs.values():
            self._sign(negative[0], f"A {self._noun} of the chain")
        if negative or varying:
            self._search(max((n for _, n, _ in turns.values() if n <= _HIGHEST_LEVEL), default=0))
        for weight, (sign, level, sure) in turns.items():
            far = sign == -1 and sure and level > _HIGHEST_LEVEL
            if far and weights[weight].xreplace({LEVEL: level - 1}) != 0:
                self._sign(weight.xreplace({LEVEL: level}), f"A rate at level {level}")

    def _search(self, level: int) -> None:
        """A weight of 0 may cut off the states with negative ones, as in a finite source."""
        structure, beyond = self.structure, []
        if structure.kind != "finite":
            longest = max(map(abs, structure.blocks.moves), default=1)
            top = max(structure.threshold, level)
            cut = structure.cut_off(top + longest * (len(structure.phases) + 1))
            structure, beyond = cut.structure, [(i, None, x) for i, _, x in cut.overflow]
        rows = defaultdict(list)
        for source, target, weight in (*structure.blocks.boundary, *beyond):
            rows[source].append((target, to_exact(weight)))

        def targets(source: int) -> list[int]:
            what = f"A {self._noun} out of state {shown(structure.states[source])!r}"
            if structure.discrete and rows[source]:
                self._sign(1 - sympy.Add(*(weight for _, weight in rows[source])), what)
            return [to for to, x in rows[source] if self._sign(x, what) != 0 and to is not None]

        starts = set(self.structure.starts or structure.states)
        post_order((i for i, state in enumerate(structure.states) if state in starts), targets)

    @property
    def _noun(self) -> str:
        return "probability" if self.structure.discrete else "rate"

    def _sign(self, weight: sympy.Expr, what: str) -> int | None:
        value = weight.xreplace(self.values)
        if (sign := _sign(value)) == -1 and weight.free_symbols:
            raise ModelError(
                f"{what}, {weight}, is {value} at these values, but must be real and not "
                "negative. Choose values at which it is."
            )
        return sign


def _is_finite(value: sympy.Expr) -> bool:
    return not value.has(sympy.nan, sympy.zoo)


def _sign(value: sympy.Expr) -> int | None:
    """An infinite rate passes: the law may have a limit there."""
    return None if not _is_finite(value) else -1 if value.has(sympy.I) else sign_of(value)
