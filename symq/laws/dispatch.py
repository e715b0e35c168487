"""The one place that picks the method for each quantity of a law.

================ =========================================================================
moments          a known statistic; the kind's own; from the other kind of moment
variance         a known statistic; the kind's own; from two moments
cdf, sf, density outside the support, a constant; in doubles, the kind's method for arrays;
                 its method for one point; the cdf as 1 − sf
transform        in doubles, the kind's method for arrays; that for one point; its formula
quantiles        the kind's own; a search on the cdf
draws            the kind's own; inversion of the cdf
at values        derived again from its origin, if the formulas fail there; the kind's own
================ =========================================================================

A *raw* value is exact wherever the law knows it exactly. The others are in the law's mode.
"""

import copy
import math
import pickle
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Self, TypeVar, overload

import numpy as np
import sympy
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Abstract, Concrete, Moment
from symq.algebra.derivation.substitution import Singular
from symq.algebra.walks import abstract_laws
from symq.errors import LimitError, ModelError, NoClosedForm, SymqError
from symq.inputs.numbers import Value, to_exact
from symq.inputs.provisos import Proviso, closure, provided
from symq.inputs.symbols import s, sorted_parameters, z
from symq.inputs.values import Given, Substitution
from symq.laws import quantiles
from symq.laws.basics.arguments import exact_values, mode_after
from symq.laws.basics.conditions import Condition
from symq.laws.basics.crossing import Spread
from symq.laws.basics.values import (
    Argument,
    Kind,
    Raw,
    Results,
    broadcast,
    check_moment_order,
    combination,
    difference,
    formula_at,
    one_by_one,
    present,
)
from symq.laws.interface import Methods, Statistic
from symq.numerics.evaluation.evaluate import evaluate
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode, Result
from symq.printing.latex import Line

__all__ = ["Distribution", "Known", "Origin", "can_pickle"]

Known = Callable[[Statistic, int], Raw | None]
"""Gives a statistic of some order more cheaply than the law itself could, or else None."""

Kept = TypeVar("Kept")

_BELOW = {"cdf": 0, "sf": 1, "pmf": 0, "pdf": 0}
_ABOVE = {"cdf": 1, "sf": 0, "pmf": 0, "pdf": 0}


class Origin(ABC):
    """The chain or model that a law came from, which can derive it again."""

    @abstractmethod
    def at(self, values: Given) -> "Origin":
        """The same with values for some parameters."""

    @abstractmethod
    def is_special(self) -> bool:
        """Whether the law's formulas must not be tried at the values given so far."""

    @abstractmethod
    def law(self, mode: Mode) -> "Distribution":
        """The law at those values, whose types ask for this mode."""

    def specialized(self, laws: Mapping[Abstract, Concrete]) -> "Distribution | None":
        """The law for concrete laws in its model; None to put them into its formulas."""
        return None


class Distribution(Methods):
    """A law as the library sees it. A kind subclasses this, and overrides some of `Methods`."""

    #: The name of its public class, if it has one of its own.
    family = ""
    #: The law that covers it, if that is of a user's own subclass.
    users_law: object = None
    known: Known | None = None
    origin: Origin | None = None
    #: What the chain or model behind it asks of the parameters, to be one at all.
    conditions: tuple[Condition, ...] = ()
    #: For a time: where its mean is finite, as its formulas suppose.
    proviso = Proviso()
    #: Independent laws whose sum it is, if its derivation has found such.
    summands: Sequence["Distribution"] = ()
    #: For a law that a numerical solver found: what gives the same law from the exact solver.
    derive_exactly: Callable[[], "Distribution"] | None = None

    def __init__(self, mode: Mode) -> None:
        self.mode = mode

    @property
    def variable(self) -> sympy.Symbol:
        return z if self.discrete else s

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        return self.once("parameters", lambda: sorted_parameters(self._symbols()))

    @property
    def whole(self) -> "Distribution":
        """The law itself; for a lazy one, that which it stands for."""
        return self

    def exact_twin(self) -> "Distribution | None":
        return self.derive_exactly and self.once("twin", self.derive_exactly)

    def divided_by(self, base: sympy.Expr, valid: Boolean, mode: Mode) -> "Distribution | None":
        """The law with this one's transform over another, if it is of this kind too."""
        return None

    def in_doubles(self) -> bool:
        return self.mode == DOUBLE and not self.parameters

    # Moments.

    def raw_moment(self, order: int) -> Raw:
        def from_factorial() -> Raw:
            moments = [self.raw_factorial_moment(j + 1) for j in range(order)]
            return combination([stirling(order, j + 1) for j in range(order)], moments)

        return self._statistic("moment", order, partial(self._moment, order), from_factorial)

    def raw_factorial_moment(self, order: int) -> Raw:
        def from_raw() -> Raw:
            weights = [stirling(order, j + 1, kind=1, signed=True) for j in range(order)]
            return combination(weights, [self.raw_moment(j + 1) for j in range(order)])

        return self._statistic("factorial", order, partial(self._factorial_moment, order), from_raw)

    def raw_variance(self) -> Raw:
        def from_moments() -> Raw:
            if (second := self.raw_moment(2)) in (math.inf, sympy.oo):
                return second
            return difference(self.mode, second, self.raw_moment(1) ** 2)

        return self._statistic("variance", 2, self._variance, from_moments)

    def _statistic(
        self, statistic: Statistic, order: int, *methods: Callable[[], Raw | None]
    ) -> Raw:
        if self.known:
            methods = partial(self.known, statistic, order), *methods
        found = (x for method in methods if (x := method()) is not None)
        return self.once((statistic, order), partial(next, found)) if order else sympy.S.One

    def as_moment(self, value: Raw) -> Result:
        return provided(present(self.mode, value), self.proviso)

    def moment(self, orders: Argument, factorial: bool = False) -> Results:
        raw = self.raw_factorial_moment if factorial else self.raw_moment

        def one(given: Value) -> Result:
            order = check_moment_order(given)
            shown = self.as_moment if order else partial(present, self.mode)
            return self.once(("shown", factorial, order), lambda: shown(raw(order)))

        return broadcast(one, orders)

    # Probabilities.

    @overload
    def probability(self, kind: Kind, argument: np.ndarray) -> np.ndarray: ...
    @overload
    def probability(self, kind: Kind, argument: Argument) -> Result: ...
    def probability(self, kind: Kind, argument: Argument) -> Results:
        """The cdf, sf, pmf or pdf at a user's number, symbol, or array of them."""
        if (points := self._plain_numbers(argument, "iuf")) is None:
            return broadcast(partial(self._probability_at, kind), argument)
        flat = points.astype(float).ravel()
        if np.isnan(flat).any():
            raise ModelError(f"The argument of {kind} is NaN. Give a number.")
        low, high = (float(bound) for bound in self.support())
        whole = np.floor(flat) if self.discrete else flat
        above = (whole > high if kind in ("pmf", "pdf") else whole >= high) | (flat == math.inf)
        inside = (whole >= low) & ~above & np.isfinite(flat)
        if kind == "pmf":
            inside &= whole == flat
        values = np.where(above, _ABOVE[kind], _BELOW[kind]).astype(float)
        if kind in ("cdf", "sf") and math.inf in flat:
            values[flat == math.inf] = self.in_the_end(kind)
        if inside.any():
            chosen = whole[inside]
            if self.discrete:
                if np.abs(chosen).max() >= 2.0**63:
                    raise LimitError(f"The argument of {kind} is past 2**63. Use a symbol for it.")
                chosen = chosen.astype(np.int64)
            values[inside] = self.values_inside(kind, chosen)
        return values.reshape(points.shape) if points.ndim else float(values[0])

    def _probability_at(self, kind: Kind, given: Value) -> Result:
        if isinstance(given, float | sympy.Expr) and given in (math.inf, -math.inf):
            if given > 0 and kind in ("cdf", "sf"):
                return self.in_the_end(kind)
            return present(self.mode, (_ABOVE if given > 0 else _BELOW)[kind])
        x = to_exact(given, f"The argument of {kind}")
        if x.is_number and x.is_extended_real is False:
            raise ModelError(f"The argument of {kind} must be real, not {given!r}.")
        return self._answer(kind, x, lambda law: law.raw_value(kind, x))

    def raw_value(self, kind: Kind, x: sympy.Expr) -> Raw:
        """The cdf, sf, pmf or pdf at any exact point."""
        if x.is_number:
            if self.discrete:
                if kind == "pmf" and not x.is_integer:
                    return sympy.S.Zero
                x = sympy.floor(x)
            low, high = self.support()
            if (x - low).is_negative:
                return sympy.Integer(_BELOW[kind])
            if (x - high).is_extended_positive or (x == high and kind in ("cdf", "sf")):
                return sympy.Integer(_ABOVE[kind])
            if self.in_doubles() and to_exact(float(x)) == x:
                return self.probability(kind, float(x))
        elif self.discrete and kind in ("cdf", "sf"):
            x = sympy.floor(x)  # which leaves an integer symbol as it is
        return self.value_inside(kind, x)

    def value_inside(self, kind: Kind, x: sympy.Expr) -> Raw:
        """`raw_value` at a point that is known to be in the support."""
        if (value := self._at(kind, x)) is not None:
            return value
        if kind != "cdf":
            raise self.no_formula(kind)
        return 1 - self.value_inside("sf", x)

    def values_inside(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        values = self._on_array(kind, x)
        return one_by_one(partial(self.value_inside, kind), x) if values is None else values

    def in_the_end(self, kind: Kind) -> Result:
        """`at_infinity` as a result. With no drift, a time still ends."""
        value = present(self.mode, self.once(("end", kind), lambda: self.at_infinity(kind)))
        return provided(value, Proviso(closure(self.proviso.condition)))

    # The transform.

    def transform_of(self, argument: Argument) -> Results:
        """The PGF or the LST at a user's number, symbol, or array of them."""
        if (points := self._plain_numbers(argument, "iufc")) is None:
            return broadcast(self._transform_of_one, argument)
        if not np.isfinite(points).all():
            raise ModelError("The argument of a transform must be finite.")
        flat = points.astype(complex if points.dtype.kind == "c" else float).ravel()
        others = flat != int(self.discrete)
        values = np.full(len(flat), 0 if others.all() else self.in_the_end("cdf"), dtype=complex)
        if others.any():
            values[others] = self.raw_transforms(flat[others])
        if flat.dtype.kind == "f":
            values = values.real
        return values.reshape(points.shape) if points.ndim else values[0].item()

    def _transform_of_one(self, given: Value) -> Results:
        point = to_exact(given, "The argument of a transform")
        if point == int(self.discrete):
            return self.in_the_end("cdf")
        if point.is_number and self.in_doubles():
            return self.transform_of(DOUBLE.present(point))
        return self._answer("transform", point, lambda law: law.raw_transform(point))

    def raw_transform(self, point: sympy.Expr) -> Raw:
        if (value := self._transform_at(point)) is not None:
            return value
        if (transform := self.transform()) is None:
            raise self.no_formula("transform")
        return formula_at(transform, self.variable, point, self.mode)

    def raw_transforms(self, points: np.ndarray) -> np.ndarray:
        values = self._transform_array(points)
        return one_by_one(self.raw_transform, points) if values is None else values

    def _answer(self, key: str, x: sympy.Expr, raw: Callable[["Distribution"], Raw]) -> Result:
        """A symbol asks for a formula. So a numerical solver's law has its chain solved exactly."""
        law, mode = (self.exact_twin() or self, EXACT) if x.free_symbols else (self, self.mode)
        return law.once((key, x), lambda: present(mode, raw(law)))

    def _plain_numbers(self, argument: Argument, kinds: str) -> np.ndarray | None:
        """The argument as a numeric array, if the methods for arrays are to serve it."""
        try:
            points = np.asarray(argument)
        except ValueError as error:
            raise ModelError("The argument is a ragged list. Give rows of equal length.") from error
        if points.dtype.kind == "f" and points.dtype.itemsize < 8:
            points = points.astype(str).astype(float)  # a float means its decimal text
        return points if points.dtype.kind in kinds and self.in_doubles() else None

    # Quantiles and draws.

    def raw_quantile(self, q: sympy.Expr) -> Raw:
        return quantiles.search(self, q) if (value := self._quantile(q)) is None else value

    def spread(self) -> Spread:
        def from_moments() -> Spread:
            if (mean := self.raw_moment(1)) in (0, math.inf, sympy.oo):
                return Spread() if mean else Spread(0.0)
            sizes = mean, self.raw_variance() / mean / mean
            return Spread(*(float(present(DOUBLE, x)) for x in sizes))

        try:
            return self.once("spread", lambda: self._spread() or from_moments())
        except SymqError:  # a search can do without
            return Spread()

    def raw_draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        if (draws := self._draws(count, generator)) is not None:
            return draws
        return quantiles.draw_by_inversion(self.in_mode(DOUBLE), count, generator)

    # The same law at values, in another mode, or under more conditions.

    def at_values(self, values: Given, origin: Origin | None = None) -> "Distribution":
        """The law with values for some symbols, which need not be its own."""
        conditions = [condition.at(values) for condition in self.conditions]
        own = {symbol: value for symbol, value in values.items() if symbol in self.parameters}
        origin = (origin := origin or self.origin) and origin.at(values)
        mode, exact = mode_after(values, self.parameters), exact_values(values)
        try:
            if origin and origin.is_special():
                raise Singular
            for part in sympy.And.make_args(self.valid) if own else ():
                point = {x: exact.get(x, x) for x in part.free_symbols}
                if all(x.is_number for x in point.values()) and not abstract_laws(part):
                    evaluate(1, point, valid=part)
            law = self._substitute(own, exact, mode) if own else self
        except Singular:
            if origin is None:
                raise
            return origin.law(mode).under(conditions)
        if law is self or not law.parameters:
            return law
        law = law.under(conditions, self.proviso.changed(lambda x: x.xreplace(exact)))
        law.origin = origin or law.origin
        return law

    def subs(self, values: Given) -> "Distribution":
        """`at_values` for a part of another law. It sees only the values of its own symbols."""
        own = {x: values[x] for x in self.parameters if x in values}
        return self.at_values(own) if own else self

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> "Distribution":
        """The kind's own method, which one with `_symbols` needs. It may raise `Singular`."""
        raise NotImplementedError

    def specialized(self, laws: Mapping[Abstract, Concrete]) -> "Distribution":
        """The law with concrete ones in the place of any abstract laws in it."""
        return (self.origin and self.origin.specialized(laws)) or self._specialize(laws)

    def _specialize(self, laws: Mapping[Abstract, Concrete]) -> "Distribution":
        held = (x for x in self.parameters if isinstance(x, Moment) and x.family in laws)
        return self.subs({x: laws[x.family].moment(x.order) for x in held})

    def in_mode(self, mode: Mode) -> "Distribution":
        """The same law with results of another kind, if its methods can give them."""
        if mode == self.mode or not self.any_mode:
            return self
        law = copy.copy(self)
        law.mode = mode
        return law

    def under(self, conditions: Iterable[Condition], proviso: Proviso | None = None) -> Self:
        """The same law with further conditions on its parameters, and another proviso."""
        conditions = tuple(dict.fromkeys((*self.conditions, *conditions)))
        proviso = self.proviso if proviso is None else proviso
        if (conditions, proviso) == (self.conditions, self.proviso) or not self.parameters:
            return self
        law = copy.copy(self)  # it may be another measure too, or the user's own
        law.conditions, law.proviso = conditions, proviso
        return law

    def made_from(self, *sources: object) -> Self:
        """This law, with the conditions and provisos of those that it is made from."""
        laws = [source for source in sources if isinstance(source, Distribution)]
        joint = Proviso(sympy.And(*(law.proviso.condition for law in laws)))
        return self.under((x for law in laws for x in law.conditions), joint)

    def once(self, key: Hashable, compute: Callable[[], Kept]) -> Kept:
        """``compute()``, the first time that this key is asked for."""
        cache = self.__dict__.setdefault("_cache", {})
        if key not in cache:
            cache[key] = compute()
        return cache[key]

    def __copy__(self) -> Self:
        law = object.__new__(type(self))
        vars(law).update(Distribution.__getstate__(self))
        return law

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_cache"}

    # In words.

    @property
    def class_name(self) -> str:
        """The name of its family, or of the user's subclass of that."""
        return self.family if self.users_law is None else type(self.users_law).__name__

    def no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(
            f"There is no formula for the {what} of {self!r}. Give numbers for the argument "
            "and for every parameter, or solve the model with exact=True."
        )

    def __repr__(self) -> str:
        kind = "signed measure" if self.signed else "law"
        where = "the integers" if self.discrete else "the half-line"
        names = ", ".join(symbol.name for symbol in self.parameters)
        return f"<{kind} on {where}{f' with parameters {names}' if names else ''}>"

    def latex_lines(self) -> list[Line]:
        if (transform := self.transform()) is not None:
            return [(r"\mathrm{E}[z^{X}]" if self.discrete else r"\mathrm{E}[e^{-sX}]", transform)]
        mean, variance = self.moment(1), self.as_moment(self.raw_variance())
        moments = {r"\mathrm{E}[X]": mean, r"\operatorname{Var}[X]": variance}
        return [(left, sympy.sympify(value, strict=True)) for left, value in moments.items()]


def can_pickle(function: object) -> bool:
    try:
        pickle.dumps(function)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True
