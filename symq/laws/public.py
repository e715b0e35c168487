"""The laws that users hold. Each is a thin cover over a `Distribution`, which does the work."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import sympy
from numpy.typing import ArrayLike

from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.inputs.symbols import s, z
from symq.inputs.values import Values, match_values
from symq.laws import quantiles
from symq.laws.basics.phases import read_phases
from symq.laws.basics.values import Argument, Results
from symq.laws.combining.adoption import adopted
from symq.laws.combining.composite import add, counted, is_of_constants, is_whole
from symq.laws.combining.decomposition import extra_part, parts_of
from symq.laws.dispatch import Distribution
from symq.laws.parametric.base import Parametric
from symq.laws.parametric.classical import gamma, lognormal, uniform, weibull
from symq.laws.parametric.deterministic import deterministic
from symq.laws.parametric.phase_type import first_phase, from_phases, phase_moves
from symq.laws.parametric.stages import (
    coxian,
    erlang,
    exponential,
    geometric,
    hyperexponential,
    hypoexponential,
    negative_binomial,
)
from symq.laws.plotting import plot
from symq.laws.transforms.abstract import AbstractLaw, AbstractLst, AbstractPgf
from symq.laws.transforms.matrix_argument import transform_at_matrix
from symq.numerics.evaluation.mode import Result
from symq.printing.latex import Displayed, Line

__all__ = [
    "ContinuousLaw",
    "Coxian",
    "Decomposition",
    "Deterministic",
    "DiscreteGeneral",
    "DiscreteLaw",
    "DiscretePhaseType",
    "Erlang",
    "Exponential",
    "Gamma",
    "General",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "Law",
    "Lognormal",
    "NegativeBinomial",
    "PhaseType",
    "Uniform",
    "Weibull",
    "distribution_of",
    "law_of",
    "unwrapped",
]


class Law(Displayed):
    """The law of a random variable, with SciPy's method names.

    Arguments may be numbers, arrays or symbols. ``X + Y`` is the independent sum.

    >>> import symq as sq
    >>> (sq.Exponential(2) + 1).mean()
    1.5
    """

    _distribution: Distribution
    __array_ufunc__ = None  # so that a NumPy number on the left of + defers to __radd__
    _op_priority = 100.0  # and a SymPy expression too

    @property
    def signed(self) -> bool:
        """Whether this is only a signed measure: its total is 1, but some mass is negative."""
        return self._distribution.signed

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that the law depends on, in order of name."""
        return self._distribution.parameters

    def subs(self, values: Values) -> Self:
        """The law with values for some parameters. A key is a symbol or its name."""
        if not (matched := match_values(values, self.parameters)):
            return self
        distribution = self._distribution.at_values(matched)
        law = law_of(distribution)
        same_family = distribution.family == self._distribution.family
        if same_family and type(law) is not type(self) and isinstance(distribution, Parametric):
            # A user's subclass stays one, if its constructor takes the family's arguments.
            with suppress(TypeError):
                law = type(self)(*(distribution.arguments or (law.alpha, law.T)))
                law._distribution = distribution
        return law

    def mean(self) -> Result:
        """E[X]."""
        return self._distribution.moment(1)

    def var(self) -> Result:
        """E[X²] − E[X]²."""
        law = self._distribution
        return law.once("var", lambda: law.as_moment(law.raw_variance()))

    def std(self) -> Result:
        """The square root of the variance."""
        variance = self._distribution.raw_variance()
        root = sympy.sqrt(variance) if isinstance(variance, sympy.Expr) else math.sqrt(variance)
        return self._distribution.as_moment(root)

    def moment(self, k: Argument) -> Results:
        """E[X^k], for a whole number k ≥ 0."""
        return self._distribution.moment(k)

    def cdf(self, x: Argument) -> Results:
        """P(X ≤ x)."""
        return self._distribution.probability("cdf", x)

    def sf(self, x: Argument) -> Results:
        """P(X > x), with its relative accuracy kept in the far tail."""
        return self._distribution.probability("sf", x)

    def ppf(self, q: Argument) -> Results:
        """The least x with P(X ≤ x) ≥ q."""
        self._require_unsigned("quantiles")
        return quantiles.ppf(self._distribution, q)

    def rvs(
        self,
        size: int | Sequence[int] | None = None,
        random_state: int | np.random.Generator | None = None,
    ) -> Results:
        """Random draws: one, or an array of that shape. ``random_state`` is a seed or generator."""
        self._require_unsigned("random draws")
        self._require_numbers("Random draws")
        if self._distribution.in_the_end("sf") > 1e-10:
            raise ModelError(
                "The time may never end, so it can't be drawn. Draw with ppf(u) at uniform u, "
                "which is infinite where it doesn't end."
            )
        return quantiles.rvs(self._distribution, size, random_state)

    def plot(self, ax: Any = None) -> Any:
        """Draw the pmf or the density on Matplotlib axes, and return the axes."""
        self._require_numbers("Plots")
        return plot(self._distribution, ax)

    def decompose(self, over: "Law | None" = None) -> "Decomposition":
        """The law as a sum of independent parts; with ``over``, as that law plus an extra part."""
        if over is None:
            return Decomposition([*map(law_of, parts_of(self._distribution))] or [self])
        return Decomposition([over, law_of(extra_part(self._distribution, unwrapped(over)))])

    def __add__(self, other: "Law | Value") -> "Law":
        if hasattr(other, "interarrival"):
            return NotImplemented
        return law_of(add(self._distribution, adopted(unwrapped(other))))

    __radd__ = __add__

    def __setattr__(self, name: str, value: object) -> None:
        super().__setattr__(name, value)
        if name == "_distribution" and type(self).__module__ != __name__:
            self._distribution.users_law = self

    def __repr__(self) -> str:
        return repr(self._distribution)

    def _latex_lines(self) -> list[Line]:
        return self._distribution.latex_lines()

    def _require_numbers(self, what: str) -> None:
        if self.parameters:
            names = ", ".join(symbol.name for symbol in self.parameters)
            raise ModelError(f"{what} need numbers. Give values for {names} with .subs({{...}}).")

    def _require_unsigned(self, what: str) -> None:
        if self.signed:
            raise ModelError(f"A signed measure has no {what}. Ask the law that it is part of.")


class _OnIntegers(Law):
    def _count(self) -> Distribution:
        return self._distribution

    def pmf(self, k: Argument) -> Results:
        """P(X = k)."""
        return self._count().probability("pmf", k)

    def pgf(self, z: Argument = z, *, matrix: bool = False) -> Results:
        """E[z^X]. At a SymPy matrix, or with ``matrix=True``, it is the matrix function."""
        return _transform(self._count(), z, matrix)

    def factorial_moment(self, k: Argument) -> Results:
        """E[X (X − 1) ⋯ (X − k + 1)]."""
        return self._count().moment(k, factorial=True)


class DiscreteLaw(_OnIntegers):
    """A law on the integers."""


class ContinuousLaw(Law):
    """A law on the half-line [0, ∞). It may have atoms."""

    def pdf(self, x: Argument) -> Results:
        """The density at x. It leaves out any atoms, which ``cdf`` shows as jumps."""
        return self._distribution.probability("pdf", x)

    def lst(self, s: Argument = s, *, matrix: bool = False) -> Results:
        """E[exp(−sX)]. At a SymPy matrix, or with ``matrix=True``, it is the matrix function."""
        return _transform(self._distribution, s, matrix)


class LawOfConstants(_OnIntegers, ContinuousLaw):
    """A law made of constants. If they are whole, it is also a law on the integers."""

    def _count(self) -> Distribution:
        if is_whole(self._distribution) is False:
            raise ModelError(f"{self!r} is no whole number, so it is no law on the integers.")
        return counted(self._distribution)


class _WithPhases(Law):
    @property
    def alpha(self) -> sympy.Matrix | np.ndarray:
        """The law of the first phase: a SymPy row, or in doubles a NumPy vector."""
        return first_phase(self._distribution)

    @property
    def T(self) -> sympy.Matrix | np.ndarray:
        """The rates, or the probabilities, of moves between phases."""
        return phase_moves(self._distribution)


class _Abstract(Law):
    _distribution: AbstractLaw

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Abstract) and self._distribution.atom == other._distribution.atom

    def __hash__(self) -> int:
        return hash(self._distribution.atom)


class Deterministic(LawOfConstants):
    """A constant. A whole number also serves in discrete time, and has a pmf and a PGF.

    >>> import symq as sq
    >>> sq.Deterministic(2).lst(), sq.Deterministic(2).pgf()
    (exp(-2*s), z**2)
    """

    def __init__(self, value: Value) -> None:
        self._distribution = deterministic(value)


class Uniform(ContinuousLaw):
    """The uniform law on [low, high].

    >>> import symq as sq
    >>> sq.Uniform(0, 2).lst()
    (1 - exp(-2*s))/(2*s)
    """

    def __init__(self, low: Value, high: Value) -> None:
        self._distribution = uniform(low, high)


class Gamma(ContinuousLaw):
    """The law with density ∝ x^(shape − 1) exp(−rate · x).

    >>> import symq as sq
    >>> sq.Gamma(*sq.rates("a mu")).lst()
    (mu/(mu + s))**a
    """

    def __init__(self, shape: Value, rate: Value) -> None:
        self._distribution = gamma(shape, rate)


class Weibull(ContinuousLaw):
    """The law with P(X > x) = exp(−(x/scale)^shape). Its transform comes by quadrature.

    >>> import symq as sq
    >>> sq.Weibull(0.5, 0.5).moment(2), round(sq.Weibull(0.5, 0.5).lst(1), 12)
    (6.0, 0.655679542419)
    """

    def __init__(self, shape: Value, scale: Value) -> None:
        self._distribution = weibull(shape, scale)


class Lognormal(ContinuousLaw):
    """The law of exp(Y), where Y is normal with mean ``mu`` and standard deviation ``sigma``.

    >>> import symq as sq
    >>> sq.Lognormal(*sq.rates("m sigma")).mean()
    exp(m + sigma**2/2)
    """

    def __init__(self, mu: Value, sigma: Value) -> None:
        self._distribution = lognormal(mu, sigma)


class PhaseType(_WithPhases, ContinuousLaw):
    """The law with P(X > t) = α exp(Tt) 1.

    ``alpha`` sums to 1. Off its diagonal ``T`` holds the rates between phases, and what a row
    lacks from 0 is the rate at which the time ends.

    >>> import symq as sq
    >>> a, b = sq.rates("a b")
    >>> sq.PhaseType([1, 0], [[-a, a], [0, -b]]).mean()
    (a + b)/(a*b)
    """

    def __init__(self, alpha: ArrayLike, T: ArrayLike) -> None:
        self._distribution = from_phases(*read_phases(alpha, T, discrete=False))


class DiscretePhaseType(_WithPhases, DiscreteLaw):
    """The law on 1, 2, ... with P(X > k) = α T^k 1.

    ``alpha`` sums to 1. What a row of ``T`` lacks from 1 is the chance that the time ends.

    >>> import symq as sq
    >>> sq.DiscretePhaseType([1, 0], [[0.5, 0.5], [0, 0.75]]).mean()
    6.0
    """

    def __init__(self, alpha: ArrayLike, T: ArrayLike) -> None:
        self._distribution = from_phases(*read_phases(alpha, T, discrete=True))


class Erlang(PhaseType):
    """The sum of so many exponential stages, each with this rate.

    >>> import symq as sq
    >>> sq.Erlang(2, sq.rates("mu")).lst()
    mu**2/(mu + s)**2
    """

    def __init__(self, stages: Value, rate: Value) -> None:
        self._distribution = erlang(stages, rate)


class Exponential(Erlang):
    """The law with P(X > t) = exp(−rate · t).

    >>> import symq as sq
    >>> mu, t = sq.rates("mu t")
    >>> sq.Exponential(mu).sf(t)
    exp(-mu*t)
    """

    def __init__(self, rate: Value) -> None:
        self._distribution = exponential(rate)


class Hyperexponential(PhaseType):
    """With probability ``weights[i]``, an exponential time of rate ``rates[i]``.

    >>> import symq as sq
    >>> sq.Hyperexponential([0.25, 0.75], [1, 3]).mean()
    0.5
    """

    def __init__(self, weights: ArrayLike, rates: ArrayLike) -> None:
        self._distribution = hyperexponential(weights, rates)


class Coxian(PhaseType):
    """Exponential stages in a row. After stage i the time goes on with probability ``proceed[i]``.

    ``proceed`` has one entry fewer than ``rates``, or ends with 0.

    >>> import symq as sq
    >>> sq.Coxian([1, 4], [0.5]).mean()
    1.125
    """

    def __init__(self, rates: ArrayLike, proceed: ArrayLike) -> None:
        self._distribution = coxian(rates, proceed)


class Hypoexponential(PhaseType):
    """The sum of exponential stages with these rates.

    >>> import symq as sq
    >>> sq.Hypoexponential(sq.rates("a b")).lst()
    a*b/((a + s)*(b + s))
    """

    def __init__(self, rates: ArrayLike) -> None:
        self._distribution = hypoexponential(rates)


class NegativeBinomial(DiscretePhaseType):
    """The trials up to and with the ``stages``-th success: a sum of geometric laws on 1, 2, ...

    >>> import symq as sq
    >>> sq.NegativeBinomial(2, 0.5).pmf([1, 2, 3])
    array([0.  , 0.25, 0.25])
    """

    def __init__(self, stages: Value, p: Value) -> None:
        self._distribution = negative_binomial(stages, p)


class Geometric(NegativeBinomial):
    """The law with P(X = k) = p (1 − p)^(k − start) for k ≥ start.

    >>> import symq as sq
    >>> sq.Geometric(sq.probabilities("p")).pmf(sq.integers("k"))
    p*(1 - p)**(k - 1)
    """

    def __init__(self, p: Value, start: Value = 1) -> None:
        self._distribution = geometric(p, start)


class General(_Abstract, ContinuousLaw):
    """Any law on the half-line. Its transform prints as B*(s), and its moments as b_1, b_2, ...

    >>> import symq as sq
    >>> B = sq.General("B")
    >>> B.lst(), B.var()
    (B*(s), -b_1**2 + b_2)
    """

    def __init__(self, name: str = "B") -> None:
        self._distribution = AbstractLst(name)


class DiscreteGeneral(_Abstract, DiscreteLaw):
    """Any law on the integers. Its PGF prints as B(z), and its raw moments as b_1, b_2, ...

    >>> import symq as sq
    >>> B = sq.DiscreteGeneral("B")
    >>> B.pgf(), B.factorial_moment(2)
    (B(z), -b_1 + b_2)
    """

    def __init__(self, name: str = "B") -> None:
        self._distribution = AbstractPgf(name)


class Decomposition(Displayed):
    """Independent parts whose sum has a given law: their transforms multiply to its transform.

    A part with ``signed`` true has total mass 1 but some negative mass, for some values of the
    parameters. It makes the product right, and stands for no random variable.
    """

    def __init__(self, parts: Sequence[Law]) -> None:
        self._parts = tuple(parts)

    @property
    def parts(self) -> tuple[Law, ...]:
        return self._parts

    def __iter__(self) -> Iterator[Law]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts))

    def _latex_lines(self) -> list[Line]:
        names = [f"X_{{{number}}}" for number in range(1, len(self) + 1)]
        lines: list[Line] = [rf"X = {' + '.join(names)} \quad \text{{(independent)}}"]
        for name, part in zip(names, self._parts, strict=True):
            power = f"z^{{{name}}}" if part._distribution.discrete else f"e^{{-s{name}}}"
            left = r"\text{signed: } " * part.signed + rf"\mathrm{{E}}[{power}]"
            transform = part._distribution.transform()
            lines.append(left if transform is None else (left, transform))
        return lines


def law_of(distribution: Distribution) -> Any:
    """A distribution in its public class, or in the user's subclass that it came from."""
    if distribution.users_law is not None:
        own = copy.copy(distribution.users_law)
        vars(own).update(_distribution=distribution)
        return own
    plain: type[Law] = DiscreteLaw if distribution.discrete else ContinuousLaw
    plain = LawOfConstants if is_of_constants(distribution) else plain
    law = object.__new__(globals()[distribution.family] if distribution.family else plain)
    law._distribution = distribution
    return law


def distribution_of(law: Law) -> Distribution:
    """What a public law covers, for the library's own use."""
    return law._distribution


def unwrapped(value: object) -> object:
    """The distribution of a law; anything else as it is."""
    return value._distribution if isinstance(value, Law) else value


def _transform(law: Distribution, argument: Argument, matrix: bool) -> Results:
    if matrix or isinstance(argument, sympy.MatrixBase):
        return transform_at_matrix(law, argument)
    return law.transform_of(argument)
