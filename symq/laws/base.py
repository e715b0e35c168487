"""Laws: what users call, written once over a few private hooks.

A subclass of `DiscreteLaw` or `ContinuousLaw` sets ``_mode`` and fills in hooks.

- A *scalar hook* (``_pmf``, ``_pdf``, ``_cdf``, ``_sf``, ``_transform_at``) gets an exact SymPy
  number, or an expression in symbols. It returns an exact expression, which is then presented
  by the mode; or a float; or a ``sympy.Float`` with at least the mode's digits.
- An *array hook* (the same names with ``_array``) serves all numeric arguments when the mode is
  doubles, and maps a 1-d array to one of the same length. By default it calls the scalar hook.
- Numeric arguments outside ``_support()`` never reach a hook; those of a discrete law are whole.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import sympy
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.derivation.substitution import Singular
from symq.errors import ModelError, NoClosedForm
from symq.inputs.provisos import Proviso, closure, provided
from symq.inputs.symbols import s, sorted_parameters, z
from symq.inputs.values import Given, Values, match_values
from symq.laws import pointwise, quantiles
from symq.laws.arguments import exact_values, mode_after
from symq.laws.conditions import Condition
from symq.laws.pointwise import check_order, difference, present
from symq.numerics.evaluation.mode import DOUBLE, Mode
from symq.runtime.working import Exclusive

if TYPE_CHECKING:
    from symq.laws.phases import Phases

__all__ = ["ContinuousLaw", "DiscreteLaw", "Law"]


class Law(Exclusive, ABC):
    """The law of a random variable, with SciPy's method names.

    Arguments may be numbers, arrays or symbols. ``X + Y`` is the independent sum.

    >>> import symq as sq
    >>> (sq.Exponential(2) + 1).mean()
    1.5
    """

    #: Whether this is only a signed measure: its total is 1, but some of its mass is negative.
    signed: bool = False

    _mode: Mode
    _derive_exactly: Callable[[], "Law"] | None = None
    _origin: Any = None  # of a measure or a passage: what derives it again at values
    _conditions: tuple[Condition, ...] = ()
    _proviso = Proviso()  # of a time: where its mean is finite, as its formulas suppose
    _any_mode = False  # whether the hooks serve whichever mode is set
    _discrete: ClassVar[bool]
    _variable: ClassVar[sympy.Symbol]
    __array_ufunc__ = None  # so that a NumPy number on the left of + defers to __radd__

    def __init__(self, mode: Mode) -> None:
        self._mode = mode

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that the law depends on, in order of name."""
        return self._once("parameters", lambda: sorted_parameters(self._symbols()))

    def subs(self, values: Values) -> "Law":
        """The law with values for some parameters. A key is a symbol or its name."""
        matched = match_values(values, self.parameters)
        return self._at_values(matched, self._origin) if matched else self

    def mean(self) -> Any:
        """E[X]."""
        return self.moment(1)

    def var(self) -> Any:
        """E[X²] − E[X]²."""
        return self._once("var", lambda: self._as_moment(self._raw_variance()))

    def std(self) -> Any:
        """The square root of the variance."""
        variance = self._raw_variance()
        root = sympy.sqrt(variance) if isinstance(variance, sympy.Expr) else math.sqrt(variance)
        return self._as_moment(root)

    def moment(self, k: Any) -> Any:
        """E[X^k], for a whole number k ≥ 0."""
        return self._by_order("moment", k, self._raw_moment)

    def cdf(self, x: Any) -> Any:
        """P(X ≤ x)."""
        return pointwise.on_the_line(self, "cdf", x)

    def sf(self, x: Any) -> Any:
        """P(X > x), with its relative accuracy kept in the far tail."""
        return pointwise.on_the_line(self, "sf", x)

    def ppf(self, q: Any) -> Any:
        """The least x with P(X ≤ x) ≥ q."""
        self._require_unsigned("quantiles")
        return quantiles.ppf(self, q)

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Random draws: one, or an array of that shape. ``random_state`` is a seed or generator."""
        self._require_unsigned("random draws")
        self._require_numbers("Random draws")
        if self._in_the_end("sf") > 1e-10:
            raise ModelError(
                "The time may never end, so it can't be drawn. Draw with ppf(u) at uniform u, "
                "which is infinite where it doesn't end."
            )
        return quantiles.rvs(self, size, random_state)

    def plot(self, ax: Any = None) -> Any:
        """Draw the pmf or the density on Matplotlib axes, and return the axes."""
        from symq.laws.plotting import plot

        self._require_numbers("Plots")
        return plot(self, ax)

    def decompose(self, over: "Law | None" = None) -> Any:
        """The law as a sum of independent parts; with ``over``, as that law plus an extra part."""
        from symq.laws.decomposition import decompose

        return decompose(self, over)

    def __add__(self, other: Any) -> "Law":
        from symq.laws.combine import add

        total = add(self, other)
        return total if total is NotImplemented else total._made_from(self, other)

    __radd__ = __add__
    _op_priority = 100.0  # so that a SymPy expression on the left defers too

    def __repr__(self) -> str:
        kind = "signed measure" if self.signed else "law"
        where = "the integers" if self._discrete else "the half-line"
        names = ", ".join(symbol.name for symbol in self.parameters)
        return f"<{kind} on {where}{f' with parameters {names}' if names else ''}>"

    def _latex_lines(self) -> list[str | tuple[str, sympy.Basic]]:
        transform = self._transform()
        if transform is None:
            moments = {r"\mathrm{E}[X]": self.mean(), r"\operatorname{Var}[X]": self.var()}
            return [(left, sympy.sympify(value, strict=True)) for left, value in moments.items()]
        return [(r"\mathrm{E}[z^{X}]" if self._discrete else r"\mathrm{E}[e^{-sX}]", transform)]

    def _repr_latex_(self) -> str | None:
        from symq.printing.latex import notebook_latex

        return notebook_latex(self)

    # Hooks.

    @abstractmethod
    def _moment(self, order: int) -> Any:
        """E[X^order], for order ≥ 1."""

    @abstractmethod
    def _sf(self, x: sympy.Expr) -> Any:
        """P(X > x)."""

    def _cdf(self, x: sympy.Expr) -> Any:
        """P(X ≤ x). Override it unless ``_sf`` is exact: the default cancels where it is small."""
        return 1 - self._sf(x)

    def _variance(self) -> Any:
        """Override it unless the moments are exact: the default refuses when too much cancels."""
        second = self._raw_moment(2)
        if second in (math.inf, sympy.oo):
            return second
        return difference(self._mode, second, self._raw_moment(1) ** 2)

    def _transform(self) -> sympy.Expr | None:
        """The exact transform, in ``sq.z`` or ``sq.s``; None when there is no formula."""
        return None

    def _transform_at(self, point: sympy.Expr) -> Any:
        """The transform at a real or complex number, or at an expression."""
        transform = self._transform()
        if transform is None:
            raise self._no_formula("transform")
        return pointwise.formula_at(transform, self._variable, point, self._mode)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        return pointwise.one_by_one(self._cdf, x)

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        return pointwise.one_by_one(self._sf, x)

    def _transform_array(self, points: np.ndarray) -> np.ndarray:
        return pointwise.one_by_one(self._transform_at, points)

    def _ppf(self, q: sympy.Expr) -> Any:
        """The quantile, for 0 < q < 1."""
        return quantiles.search(self, q)

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return quantiles.draw_by_inversion(self._in_mode(DOUBLE), count, generator)

    def _at_infinity(self, name: str) -> Any:
        """The "cdf" or the "sf" there: the chance that a time ends, or that it doesn't."""
        return sympy.Integer(name == "cdf")

    def _is_bounded(self) -> bool:
        """Whether the finite values are."""
        return self._support()[1] not in (math.inf, sympy.oo)

    def _support(self) -> tuple[Any, Any]:
        """Bounds on the values taken: ints, exact expressions, or ``sympy.oo``."""
        return 0, sympy.oo

    def _symbols(self) -> Iterable[sympy.Symbol]:
        """The parameters, in any order."""
        return ()

    def _substitute(self, values: Given) -> "Law":
        """The law at these values, which are as the user gave them. Needed with ``_symbols``."""
        raise NotImplementedError

    def _phases(self) -> "Phases | None":
        """The law as the time to absorption in a finite chain, if it is known as one."""
        return None

    def _exact_twin(self) -> "Law | None":
        """For a law that a numerical solver found: the same law from the exact one."""
        return None if self._derive_exactly is None else self._once("twin", self._derive_exactly)

    def _specialize(self, laws: Mapping[Any, Any]) -> "Law":
        """The law with concrete ones in the place of any abstract laws in it."""
        held = (x for x in self.parameters if getattr(x, "family", None) in laws)
        return self.subs({x: laws[x.family].moment(x.order) for x in held})

    # For subclasses to call.

    def _in_mode(self, mode: Mode) -> "Law":
        """The same law with results of another kind, if its hooks can give them."""
        if mode == self._mode or not self._any_mode:
            return self
        law = copy.copy(self)
        law._mode = mode
        return law

    def _at_values(self, values: Given, origin: Any) -> "Law":
        """``_substitute``; or where the formula fails, the law from its model at the values."""
        conditions = [condition.at(values) for condition in self._conditions]
        own = {symbol: value for symbol, value in values.items() if symbol in self.parameters}
        origin = None if origin is None else origin.at(values)
        try:
            if origin is not None and origin.is_special():
                raise Singular
            law = self._substitute(own) if own else self
        except Singular:
            if origin is None:
                raise
            law = origin.law()._in_mode(mode_after(values, self.parameters))
            return law._under(conditions)
        if law is self or not law.parameters:
            return law
        exact = exact_values(values)
        law = law._under(conditions, self._proviso.changed(lambda x: x.xreplace(exact)))
        if origin is not None:
            law._origin = origin
        return law

    def _under(self, conditions: Iterable[Condition], proviso: Proviso | None = None) -> Self:
        """The same law with further conditions on its parameters, and another proviso."""
        conditions = tuple(dict.fromkeys((*self._conditions, *conditions)))
        proviso = self._proviso if proviso is None else proviso
        if (conditions, proviso) == (self._conditions, self._proviso) or not self.parameters:
            return self
        law = copy.copy(self)  # it may be another measure too, or the user's own
        law._conditions, law._proviso = conditions, proviso
        return law

    def _made_from(self, *sources: object) -> Self:
        """This law, with the conditions and provisos of those that it is made from."""
        laws = [source for source in sources if isinstance(source, Law)]
        provisos = {law._proviso for law in laws} - {Proviso()}
        joint = Proviso(sympy.And(*(proviso.condition for proviso in provisos)))
        return self._under((x for law in laws for x in law._conditions), joint)

    def _as_moment(self, value: Any) -> Any:
        return provided(present(self._mode, value), self._proviso)

    def _in_the_end(self, name: str) -> Any:
        """``_at_infinity`` as a result. With no drift, a time still ends."""
        value = present(self._mode, self._once(("end", name), lambda: self._at_infinity(name)))
        return provided(value, Proviso(closure(self._proviso.condition)))

    def _transform_of(self, argument: Any, matrix: bool) -> Any:
        if matrix or isinstance(argument, sympy.MatrixBase):
            from symq.laws.transforms.matrix_argument import transform_at_matrix

            return transform_at_matrix(self, argument)
        return pointwise.transform(self, argument)

    def _once(self, key: Hashable, compute: Callable[[], Any]) -> Any:
        """``compute()``, the first time that this key is asked for."""
        cache = self.__dict__.setdefault("_cache", {})
        if key not in cache:
            cache[key] = compute()
        return cache[key]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_cache"}

    def _raw_moment(self, order: int) -> Any:
        """A moment before it is presented, and so exact where the law knows it exactly."""
        return self._once(("raw", order), lambda: self._moment(order)) if order else sympy.S.One

    def _raw_variance(self) -> Any:
        return self._once("raw variance", self._variance)

    def _in_doubles(self) -> bool:
        return self._mode == DOUBLE and not self.parameters

    def _no_formula(self, what: str) -> NoClosedForm:
        return NoClosedForm(
            f"There is no formula for the {what} of {self!r}. Give numbers for the argument "
            "and for every parameter, or solve the model with exact=True."
        )

    def _by_order(self, name: str, orders: Any, compute: Callable[[int], Any]) -> Any:
        def one(given: Any) -> Any:
            order = check_order(given)
            shown = self._as_moment if order else partial(present, self._mode)
            return self._once((name, order), lambda: shown(compute(order)))

        return pointwise.broadcast(one, orders)

    def _require_numbers(self, what: str) -> None:
        if self.parameters:
            names = ", ".join(symbol.name for symbol in self.parameters)
            raise ModelError(f"{what} need numbers. Give values for {names} with .subs({{...}}).")

    def _require_unsigned(self, what: str) -> None:
        if self.signed:
            raise ModelError(f"A signed measure has no {what}. Ask the law that it is part of.")


class DiscreteLaw(Law):
    """A law on the integers. A subclass gives ``_moment`` or ``_factorial_moment``, or both."""

    _discrete = True
    _variable = z

    def pmf(self, k: Any) -> Any:
        """P(X = k)."""
        return pointwise.on_the_line(self, "pmf", k)

    def pgf(self, z: Any = z, *, matrix: bool = False) -> Any:
        """E[z^X]. At a SymPy matrix, or with ``matrix=True``, it is the matrix function."""
        return self._transform_of(z, matrix)

    def factorial_moment(self, k: Any) -> Any:
        """E[X (X − 1) ⋯ (X − k + 1)]."""
        return self._by_order("factorial moment", k, self._raw_factorial_moment)

    @abstractmethod
    def _pmf(self, k: sympy.Expr) -> Any:
        """P(X = k)."""

    def _pmf_array(self, k: np.ndarray) -> np.ndarray:
        return pointwise.one_by_one(self._pmf, k)

    def _moment(self, order: int) -> Any:
        moments = [self._raw_factorial_moment(j) for j in range(1, order + 1)]
        return pointwise.combination([stirling(order, j + 1) for j in range(order)], moments)

    def _factorial_moment(self, order: int) -> Any:
        """Override it unless the moments are exact: the default has terms of both signs."""
        weights = [stirling(order, j + 1, kind=1, signed=True) for j in range(order)]
        return pointwise.combination(weights, [self._raw_moment(j + 1) for j in range(order)])

    def _raw_factorial_moment(self, order: int) -> Any:
        if order == 0:
            return sympy.S.One
        return self._once(("raw factorial", order), lambda: self._factorial_moment(order))


class ContinuousLaw(Law):
    """A law on the half-line [0, ∞). It may have atoms."""

    _discrete = False
    _variable = s

    def pdf(self, x: Any) -> Any:
        """The density at x. It leaves out any atoms, which ``cdf`` shows as jumps."""
        return pointwise.on_the_line(self, "pdf", x)

    def lst(self, s: Any = s, *, matrix: bool = False) -> Any:
        """E[exp(−sX)]. At a SymPy matrix, or with ``matrix=True``, it is the matrix function."""
        return self._transform_of(s, matrix)

    @abstractmethod
    def _pdf(self, x: sympy.Expr) -> Any:
        """The density."""

    def _pdf_array(self, x: np.ndarray) -> np.ndarray:
        return pointwise.one_by_one(self._pdf, x)
