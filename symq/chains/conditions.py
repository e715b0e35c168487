"""The condition on a chain's parameters that none of its weights is negative."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.matrices import sign_of
from symq.inputs.numbers import to_exact
from symq.inputs.values import Substitution, then
from symq.laws.basics.arguments import exact_values
from symq.numerics.traversal import post_order
from symq.rules.exploration.unrolling import cut_off
from symq.rules.functions.large import eventual_sign
from symq.rules.structure import Structure, shown
from symq.runtime.cautions import warn
from symq.solvers.weights import LEVEL, at_level

__all__ = ["NoNegativeWeight"]

_HIGHEST_LEVEL = 1000  # up to which states are searched


@dataclass(frozen=True, eq=False)
class NoNegativeWeight:
    """The condition that no rate or probability is negative in a state that can be reached."""

    structure: Structure
    start: tuple[sympy.Expr, ...] = ()
    """The probabilities of a passage's start states."""
    stationary: bool = True
    values: Substitution = field(default_factory=dict)

    def at(self, values: Mapping[sympy.Symbol, object]) -> "NoNegativeWeight":
        condition = replace(self, values=then(self.values, exact_values(values)))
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
        if negative or varying or (self.stationary and 0 in signs.values()):
            self._search(max((n for _, n, _ in turns.values() if n <= _HIGHEST_LEVEL), default=0))
        for weight, (sign, level, sure) in turns.items():
            far = sign == -1 and sure and level > _HIGHEST_LEVEL
            if far and at_level(weights[weight], level - 1) != 0:
                self._sign(at_level(weight, level), f"A rate at level {level}")

    def _search(self, level: int) -> None:
        """A weight of 0 may cut off the states with negative ones, as in a finite source."""
        structure, beyond = self.structure, []
        if structure.kind != "finite":
            longest = max(map(abs, structure.blocks.moves), default=1)
            top = max(structure.threshold, level)
            cut = cut_off(structure, top + longest * (len(structure.phases) + 1))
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
        first = (i for i, state in enumerate(structure.states) if state in starts)
        reached = post_order(first, targets)
        if self.stationary:
            self._warn_if_apart(structure, reached)

    def _warn_if_apart(self, part: Structure, reached: list[int]) -> None:
        """Warn of a state that weights of 0 cut off from the start in both directions.

        It may keep some probability as those weights tend to 0, though it is never reached at 0.
        """
        sources = defaultdict(list)
        for source, target, weight in part.blocks.boundary:
            if to_exact(weight).xreplace(self.values) != 0:
                sources[target].append(source)
        top = math.inf if part is self.structure else self.structure.threshold
        low = part.blocks.levels <= top
        if apart := set(np.flatnonzero(low)).difference(post_order(reached, sources.__getitem__)):
            warn(
                f"At these values, state {shown(part.states[min(apart)])!r} is cut off from the "
                "start. The result is the limit of the law as some weights tend to 0, and may not "
                "be the law of the chain without them. For that, give the values to the chain or "
                "model with .subs({...}), and solve it."
            )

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
