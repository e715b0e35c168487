"""Frozen SciPy distributions as laws."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from symq.algebra.nodes.transform import Transform
from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.laws.base import ContinuousLaw, DiscreteLaw, Law
from symq.laws.by_name import ByName
from symq.laws.families.classical import Gamma, Lognormal, Uniform, Weibull
from symq.laws.families.deterministic import shifted
from symq.laws.families.stages import Exponential, Geometric, NegativeBinomial
from symq.laws.families.tabulated import Tabulated
from symq.laws.quantiles import Spread, confirmed
from symq.laws.transforms.quadrature import LomaxFamily
from symq.laws.transforms.transform_law import law_from_transform
from symq.numerics.evaluation.mode import DOUBLE

__all__ = ["EXACTLY_KNOWN", "from_scipy", "is_scipy"]

_MAX_LISTED_VALUES = 2_000


def _by_pgf(formula: sympy.Expr, high: Any = sympy.oo) -> Law:
    return law_from_transform(formula, z, DOUBLE, support=(0, high))


def _lomax(shape: sympy.Expr, scale: sympy.Expr) -> Law:
    return law_from_transform(Transform(LomaxFamily(), 0, scale * s, shape), s, DOUBLE)


def _inverse_gaussian(mu: sympy.Expr, scale: sympy.Expr) -> Law:
    return law_from_transform(
        sympy.exp((1 - sympy.sqrt(1 + 2 * mu**2 * scale * s)) / mu), s, DOUBLE
    )


def _negative_binomial(n: sympy.Expr, p: sympy.Expr) -> Law:
    if n.is_Integer:
        return shifted(NegativeBinomial(n, p), -n)
    return _by_pgf((p / (1 - (1 - p) * z)) ** n)


# Each takes SciPy's shapes, and on the half-line its scale. These laws have any precision.
EXACTLY_KNOWN: Mapping[str, Callable[..., Law]] = {
    "expon": lambda scale: Exponential(1 / scale),
    "gamma": lambda a, scale: Gamma(a, 1 / scale),
    "erlang": lambda a, scale: Gamma(a, 1 / scale),
    "chi2": lambda df, scale: Gamma(df / 2, 1 / (2 * scale)),
    "uniform": lambda scale: Uniform(0, scale),
    "weibull_min": Weibull,
    "rayleigh": lambda scale: Weibull(2, sympy.sqrt(2) * scale),
    "lognorm": lambda sigma, scale: Lognormal(sympy.log(scale), sigma),
    "lomax": _lomax,
    "pareto": lambda b, scale: shifted(_lomax(b, scale), scale),
    "invgauss": _inverse_gaussian,
    "geom": Geometric,
    "nbinom": _negative_binomial,
    "poisson": lambda mu: _by_pgf(sympy.exp(mu * (z - 1))),
    "binom": lambda n, p: _by_pgf((1 - p + p * z) ** n, n),
    "bernoulli": lambda p: _by_pgf(1 - p + p * z, 1),
}


def is_scipy(value: Any) -> bool:
    """Whether this is one of SciPy's distributions. It doesn't load SciPy."""
    from_stats = any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)
    return from_stats and hasattr(value, "cdf")


def from_scipy(frozen: Any) -> Law:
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
        return law._in_mode(DOUBLE)
    if discrete and hasattr(family, "xk") and np.any((family.xk + location) % 1):
        raise ModelError("This distribution's values are not all whole. Use sq.mixture of numbers.")
    if discrete and high - low <= _MAX_LISTED_VALUES:
        values = range(int(low), int(high) + 1)
        masses = [to_exact(mass) for mass in frozen.pmf(values)]
        terms = (mass * z**k for k, mass in zip(values, masses, strict=True))
        return _by_pgf(sympy.Add(*terms) / sum(masses), int(high))
    return (_ScipyCount if discrete else _ScipyTime)(frozen)


class _ScipyLaw(ByName):
    def __init__(self, frozen: Any) -> None:
        self._frozen, self._mode = frozen, DOUBLE
        self._family = Tabulated(frozen, self._discrete)

    def _support(self) -> tuple[Any, Any]:
        low, high = self._frozen.support()
        return to_exact(low), (to_exact(high) if np.isfinite(high) else sympy.oo)

    def _variance(self) -> float:
        mean = self._family.raw_moment(1)
        return self._family.raw_moment(2, about=mean) if np.isfinite(mean) else mean

    def _transform(self) -> sympy.Expr:
        return Transform(self._family, 0, self._variable)

    def _at(self, name: str, x: sympy.Expr) -> float:
        if x.free_symbols:
            raise self._no_formula(name)
        return float(getattr(self._frozen, name)(float(x)))

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        return getattr(self._frozen, name)(x)

    def _spread(self) -> Spread:
        """Its moments would take far longer than a search for a quantile."""
        median = float(self._frozen.median() - self._frozen.support()[0])
        return Spread(unit=median if 0 < median < np.inf else 1.0)

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self._frozen.rvs(count, random_state=generator)

    def __repr__(self) -> str:
        return f"<SciPy's {self._family.label}>"


class _ScipyCount(_ScipyLaw, DiscreteLaw):
    def _factorial_moment(self, order: int) -> sympy.Expr:
        return Transform(self._family, order, 1)


class _ScipyTime(_ScipyLaw, ContinuousLaw):
    def _moment(self, order: int) -> sympy.Expr:
        return (-1) ** order * Transform(self._family, order, 0)

    def _ppf(self, q: sympy.Expr) -> Any:
        frozen = self._frozen
        return confirmed(self, q, lambda tail, upper: (frozen.isf if upper else frozen.ppf)(tail))
