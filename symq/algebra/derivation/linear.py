"""Exact linear systems whose entries may hide identities behind names."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from flint import acb, arb

from symq.algebra.derivation.field import Field
from symq.algebra.rational.elimination import CONSTANT, back_substitute, eliminate
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.signs import proven_sign
from symq.errors import PrecisionError
from symq.numerics.escalation import escalate, rising
from symq.runtime.working import working_bits

__all__ = ["Equation", "SingularSystem", "determinant", "nonzero_unknowns", "solve", "solve_flat"]

Equation = Mapping[int, RationalFunction]

_FIRST_BITS = 768
_MAX_BITS = 2**17


class SingularSystem(ArithmeticError):
    """The solution is not unique. ``unknowns`` are the nonzero entries of a null vector."""

    def __init__(self, unknowns: Iterable[int] = ()) -> None:
        super().__init__()
        self.unknowns = set(unknowns)


def determinant(rows: Sequence[Equation], field: Field) -> RationalFunction:
    """The determinant of a regular matrix, up to its sign. Nothing in it is named."""
    product, pivots = field.of(1), eliminate(rows, _Exact(field, naming=False))
    if len(pivots) < len(rows):
        raise SingularSystem
    for pivot in pivots:
        product *= pivot.value
    return product


def nonzero_unknowns(equations: Sequence[Equation], field: Field) -> set[int]:
    """The unknowns that aren't zero in the only solution, judged at a sample point."""
    return _at_sample_point(equations, field)[1]


def solve(equations: Sequence[Equation], field: Field) -> dict[int, RationalFunction]:
    """The unknowns that aren't zero, from consistent equations of which some may be spare.

    The system is first solved in numbers. That tells which equations are independent and which
    unknowns vanish, and only the rest is done with symbols.
    """
    kept = nonzero_unknowns(equations, field) | {CONSTANT}
    equations = [{j: entry for j, entry in row.items() if j in kept} for row in equations]
    independent = [equations[i] for i in sorted(_at_sample_point(equations, field)[0])]
    scalars = _Exact(field)
    return back_substitute(eliminate(independent, scalars), {CONSTANT: field.of(1)}, scalars)


def solve_flat(equations: Sequence[Equation], field: Field) -> dict[int, RationalFunction]:
    """`solve` for a regular system, with nothing named, so that no name hides a variable."""
    scalars = _Exact(field, naming=False)
    return back_substitute(eliminate(equations, scalars), {CONSTANT: field.of(1)}, scalars)


class _Exact:
    """Scalars for elimination: rational functions. With ``naming``, long ones get names."""

    def __init__(self, field: Field, naming: bool = True) -> None:
        self._field = field
        self._naming = naming
        self._costs: dict[int, tuple[RationalFunction, float]] = {}

    def keep(self, value: RationalFunction) -> RationalFunction:
        return self._field.keep(value) if self._naming else self._field.watch(value)

    def minus(self, value: RationalFunction, other: RationalFunction) -> RationalFunction | None:
        difference = self._field.watch(value - other)
        if self._field.region.is_zero(difference):
            return None
        return self.keep(difference) if difference.size > 6 else difference

    def dot(
        self, pairs: Iterable[tuple[RationalFunction, RationalFunction]]
    ) -> RationalFunction | None:
        products = (a * b for a, b in pairs)
        total = self._field.sum(products) if self._naming else sum(products, self._field.of(0))
        return None if self._field.region.is_zero(total) else total

    def cost(self, value: RationalFunction) -> float:
        if id(value) not in self._costs:
            # A pivot that can vanish would leave a removable singularity in a staged formula.
            doubtful = self._field.staged and len(value.numerator) > 1 and not proven_sign(value)
            self._costs[id(value)] = value, value.size + 10 * doubtful
        return self._costs[id(value)][1]


class _TooFewBits(ArithmeticError):
    pass


class _Balls:
    """Scalars for elimination: balls. ``sample`` is the entry to blame if the budget runs out."""

    def __init__(self, field: Field, sample: RationalFunction) -> None:
        self._field = field
        self._sample = sample
        self._noise = arb(2) ** -(working_bits() // 2)

    def keep(self, value: acb) -> acb:
        self._field.watch(self._sample)
        return value

    def minus(self, value: acb, other: acb) -> acb | None:
        return self._unless_zero(value - other, abs(value))

    def dot(self, pairs: Iterable[tuple[acb, acb]]) -> acb | None:
        terms = [a * b for a, b in pairs]
        return self._unless_zero(sum(terms), abs(terms[0])) if terms else None

    def cost(self, value: acb) -> float:
        return 0

    def _unless_zero(self, value: acb, scale: arb) -> acb | None:
        if value.rel_accuracy_bits() > 64 and not value.contains(0):
            return value
        if value.contains(0) and abs(value) < scale * self._noise:
            return None
        raise _TooFewBits


def _at_sample_point(equations: Sequence[Equation], field: Field) -> tuple[list[int], set[int]]:
    """Some equations that fix the solution, and the unknowns that aren't zero."""
    point = field.region.points[0]
    unknowns = {j for row in equations for j in row} - {CONSTANT}
    entries = [entry for row in equations for entry in row.values()]
    height = max((c.bit_length() for x in entries for c in x.numerator.coeffs()), default=0)
    sample = max(entries, key=lambda entry: entry.size, default=field.of(1))
    first = _FIRST_BITS + 8 * height + 16 * len(unknowns)

    def attempt(_: int) -> tuple[list[int], set[int]] | None:
        scalars = _Balls(field, sample)
        rows = [{j: point.ball(entry) for j, entry in row.items()} for row in equations]
        with suppress(_TooFewBits):
            pivots = eliminate(rows, scalars)
            if free := unknowns - {pivot.column for pivot in pivots}:
                raise SingularSystem(back_substitute(pivots, {min(free): acb(1)}, scalars))
            values = back_substitute(pivots, {CONSTANT: acb(1)}, scalars)
            return [pivot.row for pivot in pivots], set(values)
        return None

    if found := escalate(attempt, rising(first, max(first, _MAX_BITS))):
        return found
    raise PrecisionError(
        f"{_MAX_BITS:,} bits don't settle which of the balance equations are independent. "
        "Give numbers for the parameters, and call solve(digits=30)."
    )
