"""Probabilities from a PGF, as its power series in ball arithmetic."""

import itertools
from collections.abc import Iterator, Sequence

import sympy
from flint import acb, arb

from symq.algebra.series.expansion import expand
from symq.algebra.series.identities import safe_bits
from symq.algebra.series.rings import BallRing
from symq.errors import LimitError, PrecisionError
from symq.inputs.symbols import z
from symq.laws.basics.accuracy import Accuracy
from symq.numerics.escalation import escalate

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
        least = max(self._bits, self._least_bits + accuracy.bits)

        def inaccurate() -> list[arb]:
            return [x for k in indices if not accuracy.accepts(x := self._terms[name][k])]

        wanting = [] if count > known else inaccurate()

        def ladder() -> Iterator[int]:
            if count > known:
                yield least
            while True:
                bits = max(accuracy.next_bits(ball, self._bits) for ball in wanting)
                if bits > _MAX_BITS or bits * count > _MAX_TOTAL_BITS:
                    return
                yield max(bits, 5 * self._bits // 4)

        def attempt(bits: int) -> bool | None:
            # A series that must grow gets terms to spare, for the next call.
            spare = 3 * known // 2 if count > len(self._terms["pmf"]) else 0
            self._expand(min(max(count, spare, 16), MAX_TERMS), bits)
            wanting[:] = inaccurate()
            return None if wanting else True

        if (count > known or wanting) and not escalate(attempt, ladder()):
            raise PrecisionError(
                f"The {name} is too close to zero there for its digits to be vouched for. "
                "Solve with exact=True, or ask for a smaller value."
            )
        return [self._terms[name][k] for k in indices]

    def _expand(self, count: int, bits: int) -> None:
        pmf = [x.real for x in expand(self._pgf, {z: [acb(0), acb(1)]}, BallRing(), count)]
        cdf = list(itertools.accumulate(pmf))
        self._terms, self._bits = {"pmf": pmf, "cdf": cdf, "sf": [1 - x for x in cdf]}, bits
