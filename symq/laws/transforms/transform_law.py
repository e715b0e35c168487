"""Laws that are given by their transform."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import sympy
from flint import arb, fmpq
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Abstract, Concrete, Moment
from symq.algebra.derivation.substitution import Singular, replaced
from symq.algebra.interface import Change
from symq.algebra.nodes.base import Node
from symq.algebra.nodes.names import Named
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.expansion import Pole, expand
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import moments, shortened
from symq.algebra.walks import abstract_laws, holds_rounded_law, make_concrete
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.symbols import TransformVariable, z
from symq.inputs.values import Given, Substitution
from symq.laws import quantiles
from symq.laws.basics.accuracy import ROUNDED_LAW_ERROR, Accuracy, rounded_law_error
from symq.laws.basics.values import Kind, Raw, tidied
from symq.laws.dispatch import Distribution, can_pickle
from symq.laws.interface import Support
from symq.laws.rational.recognition import from_transform
from symq.laws.transforms.coefficients import Coefficients
from symq.laws.transforms.delays import to_fmpq
from symq.laws.transforms.inverse_node import InverseTransform
from symq.laws.transforms.inversion import Inverter
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.folding import is_name
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode

__all__ = ["LstLaw", "PgfLaw", "TransformLaw", "by_transform"]

_MAX_EXACT_TERMS = 5_000
# Past so many terms a closed form, if there is one, beats the series.
_MAX_CLOSED_POWER = 1_000
_SERIES_TERMS = 2_000
_SERIES_TERMS_WITH_SYMBOLS = 12


def by_transform(
    transform: sympy.Expr,
    variable: sympy.Symbol,
    mode: Mode,
    moment: Callable[[int], Raw] | None = None,
    *,
    valid: Boolean = sympy.true,
    support: Support = (0, sympy.oo),
    signed: bool = False,
    mass: Callable[[], Raw] | None = None,
) -> "TransformLaw":
    """The law with this exact transform in ``sq.s`` or ``sq.z``, which is taken on trust.

    ``moment(k)`` may supply the exact raw moments. ``valid`` is the condition on the parameters
    under which the formula means something. ``support`` bounds the values, from 0 or above.
    ``mass()`` is the chance that a time ends, if that may be below 1.
    """
    kind = PgfLaw if variable == z else LstLaw
    law = kind(transform, mode, moment, sympy.sympify(valid, strict=True), support, signed)
    law._mass = mass
    return law


@dataclass(frozen=True)
class _AtValues:
    supplier: Callable[..., Raw]
    values: Substitution

    def __call__(self, *order: int) -> sympy.Expr:
        return replaced(sympy.sympify(self.supplier(*order), strict=True), self.values)


class TransformLaw(Distribution):
    any_mode = True
    #: For a user's formula: what checks that it is still a transform once it has new values.
    check: Callable[[sympy.Expr, sympy.Symbol], None] | None = None
    _mass: Callable[[], Raw] | None = None

    def __init__(
        self,
        transform: sympy.Expr,
        mode: Mode,
        moment: Callable[[int], Raw] | None = None,
        valid: Boolean = sympy.true,
        support: Support = (0, sympy.oo),
        signed: bool = False,
    ) -> None:
        self._formula, self._supplied, self.valid = transform, moment, valid
        self._bounds = tuple(sympy.sympify(bound, strict=True) for bound in support)
        self.mode = EXACT if abstract_laws(transform) else mode
        self.signed = signed

    def __getstate__(self) -> dict[str, object]:
        state = super().__getstate__()
        if not can_pickle(self._supplied):
            state["_supplied"] = None  # a closure; the series gives the same moments
        return state

    def _changed(
        self, change: Change, mode: Mode, moment: Callable[[int], Raw] | None
    ) -> "TransformLaw":
        bounds = change(self._bounds[0]), change(self._bounds[1])
        valid = change(self.valid)
        if not valid.free_symbols and not abstract_laws(valid):
            evaluate(1, {}, valid=valid)
        formula = change(self._formula)
        law = by_transform(
            formula, self.variable, mode, moment, valid=valid, support=bounds, signed=self.signed
        )
        law.check, law._mass = self.check, self._mass
        if self.check and formula != self._formula:
            self.check(formula, self.variable)
        return law

    def in_mode(self, mode: Mode) -> Distribution:
        return self if abstract_laws(self._formula) else super().in_mode(mode)

    def transform(self) -> sympy.Expr:
        return self._formula

    def support(self) -> Support:
        return self._bounds[0], self._bounds[1]

    def at_infinity(self, kind: Kind) -> Raw:
        mass = self._mass() if self._mass else sympy.S.One
        return mass if kind == "cdf" else tidied(1 - mass)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        symbols = self._formula.free_symbols | self.valid.free_symbols
        return [x for x in symbols if not isinstance(x, TransformVariable | Moment)]

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        moment = _AtValues(self._supplied, exact) if self._supplied else None
        try:
            law = self._changed(lambda expr: replaced(expr, exact), mode, moment)
        except NoClosedForm as error:  # no series gives the limit
            raise Singular from error
        law._mass = _AtValues(self._mass, exact) if self._mass else None
        return law

    def _specialize(self, laws: Mapping[Abstract, Concrete]) -> Distribution:
        return self._changed(lambda expr: make_concrete(expr, laws), self.mode, None)

    def no_formula(self, what: str) -> NoClosedForm:
        if names := ", ".join(sorted(law.label for law in abstract_laws(self._formula))):
            return NoClosedForm(f"The {what} need a concrete law for {names}. Use sq.specialize.")
        return super().no_formula(what)

    def _series_moment(self, order: int) -> sympy.Expr:
        known: list[sympy.Expr] = self.once("series moments", list)
        if order >= len(known):
            known[:] = moments(self._formula, self.variable, order, self.valid)
        return known[order]

    def _closed(self) -> Distribution | None:
        """The same law in closed form, if its transform is rational."""

        def find() -> Distribution | None:
            powers = [x for x in self._formula.atoms(sympy.Pow) if x.exp.is_Integer]
            nodes = [x for x in powers if abs(x.exp) > _MAX_CLOSED_POWER]
            nodes += (x for x in self._formula.atoms(sympy.Function, Node) if not is_name(x))
            if abstract_laws(self._formula) or any(x.has(self.variable) for x in nodes):
                return None
            try:
                return from_transform(self._formula, self.variable, self.mode, self.valid)
            except (NoClosedForm, LimitError):
                return None

        return self.once("closed", find)

    def _inverse(self) -> Coefficients | Inverter:
        kind = Coefficients if self.discrete else Inverter
        return self.once("inverse", lambda: kind(self._formula))

    def _balls(self, kind: Kind, points: Sequence[int | fmpq], accuracy: Accuracy) -> list[arb]:
        """The numerical route, which both kinds have."""
        inverse = self._inverse()
        if not self.once("rounded", lambda: holds_rounded_law(self._formula)):
            return self._in_range(kind, inverse.values(kind, points, accuracy))
        error = ROUNDED_LAW_ERROR / (float(self.moment(1)) if kind == "pdf" else 1)
        rough = replace(accuracy, bits=accuracy.least, floor=arb(error))
        balls = [] if self.mode.digits else inverse.values(kind, points, rough)
        small = [ball for ball in balls if ball != 0 and not abs(ball) > 1e10 * error]
        if not balls or (small and not accuracy.floor > error):
            raise rounded_law_error()
        return self._in_range(kind, balls)

    def _in_range(self, kind: Kind, balls: list[arb]) -> list[arb]:
        for ball in balls if kind != "pdf" and not self.signed else ():
            if ball < -1e-10 or ball > 1 + 1e-10:
                raise ModelError(
                    f"The {kind} comes out as {float(ball):.6g}, so this is the transform of no "
                    "law. Check its formula, and that the model is stable."
                )
        return balls

    def _number(self, kind: Kind, point: int | fmpq) -> sympy.Expr:
        accuracy = Accuracy.of(self.mode)
        return accuracy.number(self._balls(kind, [point], accuracy)[0])

    def _doubles(self, kind: Kind, points: Sequence[int | fmpq]) -> np.ndarray:
        balls = self._balls(kind, points, Accuracy.of(DOUBLE))
        values = np.array([0.0 if ball.contains(0) else float(ball.mid()) for ball in balls])
        return values if self.signed or kind == "pdf" else values.clip(0, 1)

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        if q.free_symbols or self.parameters or abstract_laws(self._formula):
            raise self.no_formula("quantiles")
        if closed := self._closed():
            return closed.raw_quantile(q)
        # Far from the quantile, only the sign of cdf − q matters.
        accuracy = Accuracy.of(Mode(digits=15) if self.mode.exact else self.mode)
        tail = arb(to_fmpq(min(q, 1 - q)))
        rounded = holds_rounded_law(self._formula)
        accuracy = replace(accuracy, floor=tail * arb(2) ** -(33 if rounded else accuracy.bits))

        def value(kind: Kind, x: Fraction) -> sympy.Expr:
            point = int(x) if self.discrete else fmpq(x.numerator, x.denominator)
            return accuracy.number(self._balls(kind, [point], accuracy)[0])

        return quantiles.search(self, q, value)


class PgfLaw(TransformLaw):
    """A law on 0, 1, 2, ..., given by its PGF."""

    discrete = True

    def _moment(self, order: int) -> Raw | None:
        return self._supplied(order) if self._supplied else None

    def _factorial_moment(self, order: int) -> Raw | None:
        return None if self._supplied else self._series_moment(order)

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if point == 0 and self._formula.has(Named):  # roots tend to vanish there, and leave 0/0
            with suppress(NoClosedForm):
                return self._at("pmf", point)
        return None

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        most = _SERIES_TERMS_WITH_SYMBOLS if self.parameters else _SERIES_TERMS
        if (not x.is_Integer or x > most) and (closed := self._closed()):
            return closed.value_inside(kind, x)
        if not x.is_Integer:
            raise NoClosedForm(
                f"The PGF is not rational, so there is no formula for the {kind} at a symbol. "
                "Give a whole number, or use pgf()."
            )
        if self.mode.exact or self.parameters or self._is_polynomial():
            return self._exact_value(kind, int(x))
        return self._number(kind, int(x))

    def _is_polynomial(self) -> bool:
        """If so it may have gaps, whose probability of 0 no ball can vouch for."""
        formula = self._formula
        return bool(formula.is_polynomial(z) and RationalFunction.of(formula).size <= 100)

    def _exact_value(self, kind: Kind, k: int) -> sympy.Expr:
        if k > _MAX_EXACT_TERMS:
            raise LimitError(
                f"Exact probabilities are given up to {_MAX_EXACT_TERMS:,}, not at {k:,}. "
                "Give floats for the parameters, or use solve(digits=n)."
            )
        terms: list[RationalFunction] = self.once("exact terms", list)
        if k >= len(terms):
            count = k + 1 if self.parameters else max(k + 1, 5 * len(terms) // 4)
            line = [RationalFunction.of(0), RationalFunction.of(1)]
            try:
                terms[:] = expand(self._formula, {z: line}, ExactRing(self.valid), count)
            except Pole as error:
                raise NoClosedForm(
                    "The PGF's roots coincide at z = 0, so its series gives no exact "
                    "probabilities. Give numbers, and solve with exact=False or digits=n."
                ) from error
        value = terms[k] if kind == "pmf" else sum(terms[1 : k + 1], terms[0])
        return shortened(1 - value if kind == "sf" else value, self.valid)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        if x.max() > _SERIES_TERMS and (closed := self._closed()):
            return closed.values_inside(kind, x)
        return self._doubles(kind, x.tolist())


class LstLaw(TransformLaw):
    """A law on the half-line, given by its Laplace-Stieltjes transform."""

    def _moment(self, order: int) -> Raw | None:
        return (self._supplied or self._series_moment)(order)

    def edges(self, x: Fraction) -> list[Fraction]:
        edges = self.once("inverse", lambda: Inverter(self._formula)).edges(
            fmpq(x.numerator, x.denominator)
        )
        return [Fraction(int(t.p), int(t.q)) for t in edges]

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        if closed := self._closed():
            return closed.value_inside(kind, x)
        if self.mode.exact or self.parameters or x.free_symbols:
            if x.has(self.variable):
                raise ModelError("sq.s is the transform's variable. Use another symbol for time.")
            return InverseTransform.of(kind, self._formula, x)
        return self._number(kind, to_fmpq(x))

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        if closed := self._closed():
            return closed.values_inside(kind, x)
        return self._doubles(kind, [fmpq(*Decimal(repr(t)).as_integer_ratio()) for t in x.tolist()])
