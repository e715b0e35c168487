"""A claim compared with the model's result, one point at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy
from flint import acb, arb, fmpq
from sympy.logic.boolalg import Boolean

from symq.algebra.rational.region import Region
from symq.chains.chain import Chain
from symq.chains.undecided import Undecided
from symq.errors import LimitError, ModelError, NoClosedForm, PrecisionError, UnstableError
from symq.numerics.evaluation.balls import BallFold, to_float, to_rational
from symq.numerics.evaluation.evaluate import PoleError, holds, value_at
from symq.rules.functions.reader import plain_number
from symq.runtime.cautions import collected_warnings
from symq.runtime.working import precision
from symq.studies.checking.claims import is_condition
from symq.studies.checking.rounded import Rounded, RoundedResult
from symq.studies.checking.samples import RationalPoint
from symq.studies.points import MeasureFunction, at_values, with_values
from symq.studies.subject import Solvable, positive_weights

__all__ = ["OUT_OF_REACH", "Domain", "Finding", "NumericalMeasure", "Truth", "compare"]

DIGITS = 50
_SOLVER_DIGITS = 40
_BITS = 256


@dataclass(frozen=True)
class Finding:
    """The first entry that differs, or None; and how many digits were compared."""

    entry: int | None
    digits: float = math.inf
    claimed: sympy.Basic = sympy.nan
    actual: sympy.Basic = sympy.nan


class Domain:
    """Where a model is valid, and where it is stable."""

    def __init__(self, model: Solvable, condition: Boolean | None) -> None:
        self.model = model
        self.condition = condition
        """The stability condition; None if the model can tell only when it has numbers."""
        self.positive = positive_weights(model)

    @classmethod
    def of(cls, model: Solvable) -> "Domain":
        try:
            condition = model.stability
        except (NoClosedForm, LimitError):
            return cls(model, None)
        return cls(model, None if isinstance(condition, Undecided) else sympy.S(condition))

    def concrete(self, point: RationalPoint) -> Solvable:
        return self.model.subs({x: plain_number(point[x]) for x in self.model.parameters})

    def is_valid(self, point: RationalPoint) -> bool:
        if not holds(self.positive, point):
            return False
        try:
            if not isinstance(self.model, Chain):
                self.concrete(point)
        except ModelError:
            return False
        return True

    def stability_at(self, point: RationalPoint) -> Boolean:
        if self.condition is None:
            return self.concrete(point).stability
        return sympy.S(holds(self.condition, point))

    def is_stable(self, point: RationalPoint) -> bool:
        """Undecided counts as stable: the solver will tell."""
        if self.condition is not None:
            return holds(self.condition, point) and self.is_valid(point)
        try:
            return self.is_valid(point) and self.stability_at(point) is not sympy.false
        except (ModelError, LimitError):
            return False

    def region(self) -> Boolean:
        return self.positive if self.condition is None else self.positive & self.condition

    def hints(self) -> list[RationalPoint]:
        return [dict(point.values) for point in Region.where(self.region()).points]


class NumericalMeasure:
    """A measure by ``solve(digits=...)``, or in doubles if the model has no more digits."""

    def __init__(self, domain: Domain, measure: MeasureFunction) -> None:
        self._domain = domain
        self._measure = measure
        self._readings: dict[tuple[sympy.Rational, ...], RoundedResult] = {}
        self.warning = ""

    def reading(self, point: RationalPoint) -> RoundedResult:
        key = tuple(point[x] for x in self._domain.model.parameters)
        if key not in self._readings:
            model = self._domain.concrete(point)
            measure = at_values(self._measure, model, sympy.S)
            with collected_warnings() as caught:
                try:
                    reading = RoundedResult(measure, model.solve(digits=_SOLVER_DIGITS))
                except PrecisionError:
                    reading = RoundedResult(measure, model.solve(exact=False))
            reading.entries = [with_values(entry, model) for entry in reading.entries]
            self._readings[key] = reading
            self.warning = self.warning or next(iter(caught), "")
        return self._readings[key]

    def __call__(self, point: RationalPoint) -> list[sympy.Basic]:
        return self.reading(point).at(point)


OUT_OF_REACH = (LimitError, PrecisionError, UnstableError)
Truth = Callable[[RationalPoint], Sequence[sympy.Basic]]
"""Gives the entries of the model's result at a point."""


def compare(
    claim: Sequence[sympy.Basic], truth: Sequence[sympy.Basic], point: RationalPoint
) -> Finding:
    digits = math.inf
    for at, (left, right) in enumerate(zip(claim, truth, strict=True)):
        if is_condition(left):
            if (claimed := holds(left, point)) != (actual := holds(right, point)):
                return Finding(at, digits, sympy.S(claimed), sympy.S(actual))
            continue
        (claimed, first), (actual, second) = _value(left, point), _value(right, point)
        if actual is sympy.nan:
            raise PrecisionError("The measure has no value at this point. Check the measure.")
        with precision(_BITS):
            if first is None or second is None or (claimed.is_Rational and actual.is_Rational):
                same = claimed == actual
            else:
                same = first.overlaps(second)
                if not (first.contains(0) and second.contains(0)):
                    digits = min(digits, _digits(first), _digits(second))
        if not same:
            return Finding(at, digits, claimed, actual)
    return Finding(None, digits)


def _value(expr: sympy.Expr, point: RationalPoint) -> tuple[sympy.Expr, acb | None]:
    """A formula's value as users get it, and a ball that holds it (None unless it is finite)."""
    with precision(_BITS):
        direct = BallFold(point, exact_bits=2**16)(expr)
        if isinstance(direct, fmpq):
            return to_rational(direct), acb(direct)
        if expr.has(Rounded):
            if not direct.is_finite():
                return sympy.nan, None
            digits = max(_digits(direct), 2)
            return to_float(direct.real, digits) + sympy.I * to_float(direct.imag, digits), direct
        try:
            value = value_at(expr, point, DIGITS + 2)
        except PoleError:
            return sympy.nan, None
        if value.is_infinite:
            return value, None
        ball = acb(BallFold({})(value))
        error = arb(0, abs(ball).upper() * arb(10) ** -DIGITS)
        return value.evalf(DIGITS), ball + acb(error, error)


def _digits(ball: acb) -> int:
    return min(round(ball.rel_accuracy_bits() * math.log10(2)), DIGITS)
