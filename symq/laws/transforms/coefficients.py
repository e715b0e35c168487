"""Probabilities from a PGF, as its power series in ball arithmetic."""

import itertools
from collections.abc import Sequence

import sympy
from flint import acb, arb

from symq.algebra.series.expansion import expand
from symq.algebra.series.identities import safe_bits
from symq.algebra.series.rings import BallRing
from symq.errors import LimitError, PrecisionError
from symq.inputs.symbols import z
from symq.laws.basics.accuracy import Accuracy
from symq.runtime.working import precision

__all__ = ["MAX_TERMS", "Coefficients"]

MAX_TERMS = 200_000
_MAX_BITS = 2**16
_MAX_TOTAL_BITS = 2**28


class Coefficients:
    """The series of one PGF in ``sq.z``. Its precision rises until what is asked for is right."""

    def __init__(self, pgf: sympy.Expr) -> None:
        self._pgf = pgf
        self._least_bits = safe_bits(pgf)
        self._bits = 0
        self._terms: dict[str, list[arb]] = {"pmf": []}

    def values(self, name: str, indices: Sequence[int], accuracy: Accuracy) -> list[arb]:
        """The "pmf", "cdf" or "sf" at whole numbers k ≥ 0."""
        count, known = max(indices) + 1, len(self._terms["pmf"])
        if count > MAX_TERMS:
            raise LimitError(
                f"Probabilities come from the PGF's series only up to {MAX_TERMS:,}, not at "
                f"{count - 1:,}. Ask for a smaller value."
            )
        if count > known:
            bits = max(self._bits, self._least_bits + accuracy.bits)
            self._expand(min(max(count, 3 * known // 2, 16), MAX_TERMS), bits)
        while True:
            balls = [self._terms[name][k] for k in indices]
            wanting = [ball for ball in balls if not accuracy.accepts(ball)]
            if not wanting:
                return balls
            bits = max(accuracy.next_bits(ball, self._bits) for ball in wanting)
            if bits > _MAX_BITS or bits * count > _MAX_TOTAL_BITS:
                raise PrecisionError(
                    f"The {name} is too close to zero there for its digits to be vouched for. "
                    "Solve with exact=True, or ask for a smaller value."
                )
            self._expand(max(count, 16), max(bits, 5 * self._bits // 4))

    def _expand(self, count: int, bits: int) -> None:
        with precision(bits):
            terms = expand(self._pgf, {z: [acb(0), acb(1)]}, BallRing(), count)
            pmf = [term.real for term in terms]
            cdf = list(itertools.accumulate(pmf))
            self._terms = {"pmf": pmf, "cdf": cdf, "sf": [1 - total for total in cdf]}
        self._bits = bits
