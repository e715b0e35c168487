"""The time to absorption in a finite or repeating chain, in closed form.

Let x be the occupation measure of a source a, which solves x (s I - T) = a for the generator T
among the transient states. The flow from x into the target is the Laplace transform of the time to
reach it. In discrete time T is P - I, and s = (1 - z)/z gives the PGF. The kernel method finds x.

At s = 0, k! times the mass of the k-th iterate a (-T)^-k is the k-th moment: the raw one in
continuous time, and the rising factorial one in discrete time.

Source: Neuts (1981), "Matrix-Geometric Solutions in Stochastic Models", chapter 2.
"""

import math
from dataclasses import dataclass

import sympy
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.derivation.field import Field
from symq.algebra.rational.functions import RationalFunction
from symq.inputs.symbols import s, z
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.kernel import Kernel, Measure

__all__ = ["ExactAbsorption"]


@dataclass(frozen=True)
class ExactAbsorption:
    """The passage from ``source`` to the boundary state ``target``. Nothing is normalised."""

    blocks: ExactBlocks
    field: Field
    source: Measure
    target: int

    def transform(self, variable: sympy.Symbol) -> RationalFunction:
        """The Laplace transform in s, or the PGF in z."""
        return self._arrival(self.field.of(s if variable == s else (1 - z) / z), True)

    def chance(self, inner_first: bool = False) -> RationalFunction:
        """The mass that reaches the target. ``inner_first`` is that of `Kernel`."""
        return self._arrival(None, inner_first)

    def moment(self, order: int, discrete: bool, lossy: bool = False) -> RationalFunction | None:
        """None if infinite. If ``lossy``, only the mass that goes on to the target counts."""
        work, measure, terms = self.field, self.source, []
        kernel = Kernel(self.blocks, work, absorbing=[self.target])
        for k in range(1, order + 1):
            measure = kernel.occupation(measure)
            if not lossy and (kernel.absorbing - {self.target}) & measure.boundary.keys():
                return None
            boundary = {at: x for at, x in measure.boundary.items() if at not in kernel.absorbing}
            measure = Measure(boundary, measure.tails)
            weight = (-1) ** (order - k) * int(stirling(order, k)) if discrete else int(k == order)
            if weight:
                mass = self._flow(kernel, measure) if lossy else measure.total(work)
                terms.append(weight * math.factorial(k) * mass)
        return work.sum(terms)

    def _arrival(self, killing: RationalFunction | None, inner_first: bool) -> RationalFunction:
        kernel = Kernel(self.blocks, self.field, killing, [self.target], inner_first=inner_first)
        return self._flow(kernel, self.source)

    def _flow(self, kernel: Kernel, source: Measure) -> RationalFunction:
        return kernel.occupation(source).boundary.get(self.target, self.field.of(0))
