"""Frozen SciPy distributions as laws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from symq.algebra.nodes.transform import Transform
from symq.errors import ModelError
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import s, z
from symq.laws.basics.crossing import Spread
from symq.laws.basics.values import Kind, Raw
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.laws.parametric.classical import gamma, lognormal, uniform, weibull
from symq.laws.parametric.deterministic import shifted
from symq.laws.parametric.stages import exponential, geometric, negative_binomial
from symq.laws.parametric.tabulated import Tabulated
from symq.laws.quantiles import confirmed
from symq.laws.transforms.quadrature import LomaxFamily
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.mode import DOUBLE

__all__ = ["EXACTLY_KNOWN", "from_scipy", "is_scipy"]

_MAX_LISTED_VALUES = 2_000


def _by_pgf(formula: sympy.Expr, high: Value = sympy.oo) -> Distribution:
    return by_transform(formula, z, DOUBLE, support=(0, high))


def _lomax(shape: sympy.Expr, scale: sympy.Expr) -> Distribution:
    return by_transform(Transform(LomaxFamily(), 0, scale * s, shape), s, DOUBLE)


def _inverse_gaussian(mu: sympy.Expr, scale: sympy.Expr) -> Distribution:
    return by_transform(sympy.exp((1 - sympy.sqrt(1 + 2 * mu**2 * scale * s)) / mu), s, DOUBLE)


def _negative_binomial(n: sympy.Expr, p: sympy.Expr) -> Distribution:
    if n.is_Integer:
        return shifted(negative_binomial(n, p), -n)
    return _by_pgf((p / (1 - (1 - p) * z)) ** n)


# Each takes SciPy's shapes, and on the half-line its scale. These laws have any precision.
EXACTLY_KNOWN: Mapping[str, Callable[..., Distribution]] = {
    "expon": lambda scale: exponential(1 / scale),
    "gamma": lambda a, scale: gamma(a, 1 / scale),
    "erlang": lambda a, scale: gamma(a, 1 / scale),
    "chi2": lambda df, scale: gamma(df / 2, 1 / (2 * scale)),
    "uniform": lambda scale: uniform(0, scale),
    "weibull_min": weibull,
    "rayleigh": lambda scale: weibull(2, sympy.sqrt(2) * scale),
    "lognorm": lambda sigma, scale: lognormal(sympy.log(scale), sigma),
    "lomax": _lomax,
    "pareto": lambda b, scale: shifted(_lomax(b, scale), scale),
    "invgauss": _inverse_gaussian,
    "geom": geometric,
    "nbinom": _negative_binomial,
    "poisson": lambda mu: _by_pgf(sympy.exp(mu * (z - 1))),
    "binom": lambda n, p: _by_pgf((1 - p + p * z) ** n, n),
    "bernoulli": lambda p: _by_pgf(1 - p + p * z, 1),
}


def is_scipy(value: object) -> bool:
    """Whether this is one of SciPy's distributions. It doesn't load SciPy."""
    from_stats = any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)
    return from_stats and hasattr(value, "cdf")


def from_scipy(frozen: Any) -> Distribution:
    """A well-known family as the law itself; any other as SciPy computes it, in doubles."""
    if not hasattr(frozen, "dist"):
        if getattr(frozen, "numargs", 1):
            raise ModelError("Give a frozen SciPy distribution, such as scipy.stats.gamma(2).")
        frozen = frozen.freeze()
    family = frozen.dist
    low, high = frozen.support()
    if np.ndim(low) or not low >= 0:
        raise ModelError(
            f"The values of this {family.name} distribution start at {low}, but a law's must start "
            "at one number, 0 or above. Check its parameters, or take a family that can be "
            "cut off at 0, such as truncnorm."
        )
    discrete = hasattr(family, "pmf")
    shapes, location, scale = family._parse_args(*frozen.args, **frozen.kwds)
    if type(family).__module__.startswith("scipy.stats") and family.name in EXACTLY_KNOWN:
        arguments = map(to_exact, shapes if discrete else (*shapes, scale))
        law = shifted(EXACTLY_KNOWN[family.name](*arguments), to_exact(location))
        return law.in_mode(DOUBLE)
    if discrete and hasattr(family, "xk") and np.any((family.xk + location) % 1):
        raise ModelError("This distribution's values are not all whole. Use sq.mixture of numbers.")
    if discrete and high - low <= _MAX_LISTED_VALUES:
        values = range(int(low), int(high) + 1)
        masses = [to_exact(mass) for mass in frozen.pmf(values)]
        terms = (mass * z**k for k, mass in zip(values, masses, strict=True))
        return _by_pgf(sympy.Add(*terms) / sum(masses), int(high))
    return _ScipyLaw(frozen, discrete)


class _ScipyLaw(Distribution):
    def __init__(self, frozen: Any, discrete: bool) -> None:
        self._frozen, self.mode, self.discrete = frozen, DOUBLE, discrete
        self._table = Tabulated(frozen, self.discrete)

    def support(self) -> Support:
        low, high = self._frozen.support()
        return to_exact(low), (to_exact(high) if np.isfinite(high) else sympy.oo)

    def _variance(self) -> float:
        mean = self._table.raw_moment(1)
        return self._table.raw_moment(2, about=mean) if np.isfinite(mean) else mean

    def transform(self) -> sympy.Expr:
        return Transform(self._table, 0, self.variable)

    def _at(self, kind: Kind, x: sympy.Expr) -> float:
        if x.free_symbols:
            raise self.no_formula(kind)
        return float(getattr(self._frozen, kind)(float(x)))

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        return getattr(self._frozen, kind)(x)

    def _spread(self) -> Spread:
        """From the median, as the moments would take far longer than the search itself."""
        median = float(self._frozen.median() - self._frozen.support()[0])
        return Spread(unit=median if 0 < median < np.inf else 1.0)

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self._frozen.rvs(count, random_state=generator)

    def __repr__(self) -> str:
        return f"<SciPy's {self._table.label}>"

    def _factorial_moment(self, order: int) -> sympy.Expr:
        return Transform(self._table, order, 1)

    def _moment(self, order: int) -> sympy.Expr | None:
        return None if self.discrete else (-1) ** order * Transform(self._table, order, 0)

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        if self.discrete:
            return None
        frozen = self._frozen
        return confirmed(self, q, lambda tail, upper: (frozen.isf if upper else frozen.ppf)(tail))
