"""Laws that are given by their transform."""

import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy
from flint import arb, fmpq
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Moment
from symq.algebra.derivation.substitution import Singular, replaced
from symq.algebra.nodes.base import Node
from symq.algebra.nodes.names import Named
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.series.expansion import Pole, expand
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import moments, shortened
from symq.algebra.walks import abstract_laws, holds_rounded_law, make_concrete
from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.symbols import TransformVariable, z
from symq.inputs.values import Given
from symq.laws import quantiles
from symq.laws.arguments import exact_values, mode_after
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.laws.by_name import ByName
from symq.laws.pointwise import tidied
from symq.laws.transforms.accuracy import ROUNDED_LAW_ERROR, Accuracy, rounded_law_error
from symq.laws.transforms.coefficients import Coefficients
from symq.laws.transforms.delays import to_fmpq
from symq.laws.transforms.inverse_node import InverseTransform
from symq.laws.transforms.inversion import Inverter
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.folding import is_name
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode

__all__ = ["LstLaw", "PgfLaw", "law_from_transform"]

_MAX_EXACT_TERMS = 5_000
# Past so many terms a closed form, if there is one, beats the series.
_MAX_CLOSED_POWER = 1_000
_SERIES_TERMS = 2_000
_SERIES_TERMS_WITH_SYMBOLS = 12


def law_from_transform(
    transform: sympy.Expr,
    variable: sympy.Symbol,
    mode: Mode,
    moment: Callable[[int], Any] | None = None,
    *,
    valid: Boolean = sympy.true,
    support: tuple[Any, Any] = (0, sympy.oo),
    signed: bool = False,
    mass: Callable[[], Any] | None = None,
) -> Any:
    """The law with this exact transform in ``sq.s`` or ``sq.z``, which is taken on trust.

    ``moment(k)`` may supply the exact raw moments. ``valid`` is the condition on the parameters
    under which the formula means something. ``support`` bounds the values, from 0 or above.
    ``mass()`` is the chance that a time ends, if that may be below 1.
    """
    kind = PgfLaw if variable == z else LstLaw
    law = kind(transform, mode, moment, sympy.sympify(valid, strict=True), support, signed)
    law._mass = mass
    return law


class _AtValues(NamedTuple):
    supplier: Callable[..., Any]
    values: dict[sympy.Symbol, sympy.Expr]

    def __call__(self, *order: int) -> sympy.Expr:
        return replaced(sympy.sympify(self.supplier(*order), strict=True), self.values)


class _TransformLaw(ByName):
    _any_mode = True
    #: For a user's formula: what checks that it is still a transform once it has new values.
    _check: Callable[[sympy.Expr, sympy.Symbol], None] | None = None
    _mass: Callable[[], Any] | None = None

    def __init__(
        self,
        transform: sympy.Expr,
        mode: Mode,
        moment: Callable[[int], Any] | None,
        valid: Boolean,
        support: tuple[Any, Any],
        signed: bool,
    ) -> None:
        self._formula, self._supplied, self._valid = transform, moment, valid
        self._bounds = tuple(sympy.sympify(bound, strict=True) for bound in support)
        self._mode = EXACT if abstract_laws(transform) else mode
        self.signed = signed

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        try:
            pickle.dumps(self._supplied)
        except (pickle.PicklingError, AttributeError, TypeError):
            state["_supplied"] = None  # a closure; the series gives the same moments
        return state

    def __copy__(self) -> "_TransformLaw":
        law = object.__new__(type(self))
        law.__dict__.update(super().__getstate__())
        return law

    def _changed(self, change: Callable[[Any], Any], mode: Mode, moment: Any) -> Any:
        bounds = change(self._bounds[0]), change(self._bounds[1])
        valid = change(self._valid)
        if not valid.free_symbols and not abstract_laws(valid):
            evaluate(1, {}, valid=valid)
        formula = change(self._formula)
        law = law_from_transform(
            formula, self._variable, mode, moment, valid=valid, support=bounds, signed=self.signed
        )
        law._check, law._mass = self._check, self._mass
        if self._check and formula != self._formula:
            self._check(formula, self._variable)
        return law

    def _transform(self) -> sympy.Expr:
        return self._formula

    def _support(self) -> tuple[Any, Any]:
        return self._bounds[0], self._bounds[1]

    def _at_infinity(self, name: str) -> Any:
        mass = self._mass() if self._mass else sympy.S.One
        return mass if name == "cdf" else tidied(1 - mass)

    def _symbols(self) -> Iterable[sympy.Symbol]:
        symbols = self._formula.free_symbols | self._valid.free_symbols
        return [x for x in symbols if not isinstance(x, TransformVariable | Moment)]

    def _substitute(self, values: Given) -> Law:
        exact = exact_values(values)
        if self._valid.free_symbols <= {x for x in exact if exact[x].is_number}:
            evaluate(1, {x: exact[x] for x in self._valid.free_symbols}, valid=self._valid)
        moment = self._supplied and _AtValues(self._supplied, exact)
        mode = mode_after(values, self.parameters)
        try:
            law = self._changed(lambda expr: replaced(expr, exact), mode, moment)
        except NoClosedForm as error:  # no series gives the limit
            raise Singular from error
        law._mass = self._mass and _AtValues(self._mass, exact)
        return law

    def _specialize(self, laws: Mapping[Any, Any]) -> Law:
        return self._changed(lambda expr: make_concrete(expr, laws), self._mode, None)

    def _no_formula(self, what: str) -> NoClosedForm:
        if names := ", ".join(sorted(law.label for law in abstract_laws(self._formula))):
            return NoClosedForm(f"The {what} need a concrete law for {names}. Use sq.specialize.")
        return super()._no_formula(what)

    def _series_moment(self, order: int) -> sympy.Expr:
        known = self._once("series moments", list)
        if order >= len(known):
            known[:] = moments(self._formula, self._variable, order, self._valid)
        return known[order]

    def _closed(self) -> Any:
        """The same law in closed form, if its transform is rational."""

        def find() -> Any:
            from symq.laws.rational.recognition import from_transform

            powers = [x for x in self._formula.atoms(sympy.Pow) if x.exp.is_Integer]
            nodes = [x for x in powers if abs(x.exp) > _MAX_CLOSED_POWER]
            nodes += (x for x in self._formula.atoms(sympy.Function, Node) if not is_name(x))
            if abstract_laws(self._formula) or any(x.has(self._variable) for x in nodes):
                return None
            try:
                return from_transform(self._formula, self._variable, self._mode, self._valid)
            except (NoClosedForm, LimitError):
                return None

        return self._once("closed", find)

    def _engine(self) -> Any:
        kind = Coefficients if self._discrete else Inverter
        return self._once("engine", lambda: kind(self._formula))

    def _balls(self, name: str, points: Sequence[Any], accuracy: Accuracy) -> list[arb]:
        """The numerical route, which both kinds have."""
        engine = self._engine()
        if not self._once("rounded", lambda: holds_rounded_law(self._formula)):
            return self._in_range(name, engine.values(name, points, accuracy))
        error = ROUNDED_LAW_ERROR / (float(self.mean()) if name == "pdf" else 1)
        rough = accuracy._replace(bits=accuracy.least, floor=arb(error))
        balls = [] if self._mode.digits else engine.values(name, points, rough)
        small = [ball for ball in balls if ball != 0 and not abs(ball) > 1e10 * error]
        if not balls or (small and not accuracy.floor > error):
            raise rounded_law_error()
        return self._in_range(name, balls)

    def _in_range(self, name: str, balls: list[arb]) -> list[arb]:
        for ball in balls if name != "pdf" and not self.signed else ():
            if ball < -1e-10 or ball > 1 + 1e-10:
                raise ModelError(
                    f"The {name} comes out as {float(ball):.6g}, so this is the transform of no "
                    "law. Check its formula, and that the model is stable."
                )
        return balls

    def _number(self, name: str, point: Any) -> sympy.Expr:
        accuracy = Accuracy.of(self._mode)
        return accuracy.number(self._balls(name, [point], accuracy)[0])

    def _doubles(self, name: str, points: Sequence[Any]) -> np.ndarray:
        balls = self._balls(name, points, Accuracy.of(DOUBLE))
        values = np.array([0.0 if ball.contains(0) else float(ball.mid()) for ball in balls])
        return values if self.signed or name == "pdf" else values.clip(0, 1)

    def _ppf(self, q: sympy.Expr) -> Any:
        if q.free_symbols or self.parameters or abstract_laws(self._formula):
            raise self._no_formula("quantiles")
        if closed := self._closed():
            return closed._ppf(q)
        # Far from the quantile, only the sign of cdf − q matters.
        accuracy = Accuracy.of(Mode(digits=15) if self._mode.exact else self._mode)
        tail = arb(to_fmpq(min(q, 1 - q)))
        rounded = holds_rounded_law(self._formula)
        accuracy = accuracy._replace(floor=tail * arb(2) ** -(33 if rounded else accuracy.bits))

        def value(name: str, x: Fraction) -> sympy.Expr:
            point = int(x) if self._discrete else fmpq(x.numerator, x.denominator)
            return accuracy.number(self._balls(name, [point], accuracy)[0])

        return quantiles.search(self, q, value)


class PgfLaw(_TransformLaw, DiscreteLaw):
    """A law on 0, 1, 2, ..., given by its PGF."""

    def _moment(self, order: int) -> Any:
        return self._supplied(order) if self._supplied else super()._moment(order)

    def _factorial_moment(self, order: int) -> Any:
        return super()._factorial_moment(order) if self._supplied else self._series_moment(order)

    def _transform_at(self, point: sympy.Expr) -> Any:
        if point == 0 and self._formula.has(Named):  # roots tend to vanish there, and leave 0/0
            with suppress(NoClosedForm):
                return self._at("pmf", point)
        return super()._transform_at(point)

    def _at(self, name: str, x: sympy.Expr) -> Any:
        most = _SERIES_TERMS_WITH_SYMBOLS if self.parameters else _SERIES_TERMS
        if (not x.is_Integer or x > most) and (closed := self._closed()):
            return getattr(closed, f"_{name}")(x)
        if not x.is_Integer:
            raise NoClosedForm(
                f"The PGF is not rational, so there is no formula for the {name} at a symbol. "
                "Give a whole number, or use pgf()."
            )
        if self._mode.exact or self.parameters or self._is_polynomial():
            return self._exact_value(name, int(x))
        return self._number(name, int(x))

    def _is_polynomial(self) -> bool:
        """If so it may have gaps, whose probability of 0 no ball can vouch for."""
        return bool(
            self._formula.is_polynomial(z) and RationalFunction.of(self._formula).size <= 100
        )

    def _exact_value(self, name: str, k: int) -> sympy.Expr:
        if k > _MAX_EXACT_TERMS:
            raise LimitError(
                f"Exact probabilities are given up to {_MAX_EXACT_TERMS:,}, not at {k:,}. "
                "Give floats for the parameters, or use solve(digits=n)."
            )
        terms = self._once("exact terms", list)
        if k >= len(terms):
            count = k + 1 if self.parameters else max(k + 1, 5 * len(terms) // 4)
            line = [RationalFunction.of(0), RationalFunction.of(1)]
            try:
                terms[:] = expand(self._formula, {z: line}, ExactRing(self._valid), count)
            except Pole as error:
                raise NoClosedForm(
                    "The PGF's roots coincide at z = 0, so its series gives no exact "
                    "probabilities. Give numbers, and solve with exact=False or digits=n."
                ) from error
        value: Any = terms[k] if name == "pmf" else sum(terms[: k + 1])
        return shortened(1 - value if name == "sf" else value, self._valid)

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        if x.max() > _SERIES_TERMS and (closed := self._closed()):
            return getattr(closed, f"_{name}_array")(x)
        return self._doubles(name, x.tolist())


class LstLaw(_TransformLaw, ContinuousLaw):
    """A law on the half-line, given by its Laplace-Stieltjes transform."""

    def _moment(self, order: int) -> Any:
        return (self._supplied or self._series_moment)(order)

    def _edges(self, x: Fraction) -> list[Fraction]:
        edges = self._engine().edges(fmpq(x.numerator, x.denominator))
        return [Fraction(int(t.p), int(t.q)) for t in edges]

    def _at(self, name: str, x: sympy.Expr) -> Any:
        if closed := self._closed():
            return getattr(closed, f"_{name}")(x)
        if self._mode.exact or self.parameters or x.free_symbols:
            if x.has(self._variable):
                raise ModelError("sq.s is the transform's variable. Use another symbol for time.")
            return InverseTransform.of(name, self._formula, x)
        return self._number(name, to_fmpq(x))

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        if closed := self._closed():
            return getattr(closed, f"_{name}_array")(x)
        return self._doubles(name, [fmpq(*Decimal(repr(t)).as_integer_ratio()) for t in x.tolist()])
