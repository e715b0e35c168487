"""Classical laws on the half-line that are not of phase type."""

from typing import Any

import numpy as np
import sympy

from symq.algebra.nodes.transform import Transform
from symq.errors import ModelError
from symq.inputs.symbols import s
from symq.laws.arguments import not_negative, positive, real
from symq.laws.base import ContinuousLaw
from symq.laws.by_name import ByNameInDoubles
from symq.laws.families.parametric import Parametric
from symq.laws.phases import Phases, stages_in_series
from symq.laws.pointwise import exactly_near, one_by_one, tidied
from symq.laws.quantiles import confirmed
from symq.laws.transforms.quadrature import LognormalFamily, WeibullFamily
from symq.numerics.evaluation.mode import Mode

__all__ = ["Gamma", "GammaFormulas", "Lognormal", "Uniform", "Weibull"]

_WRITTEN_OUT_STAGES = 30


class Uniform(Parametric, ContinuousLaw):
    """The uniform law on [low, high].

    >>> import symq as sq
    >>> sq.Uniform(0, 2).lst()
    (1 - exp(-2*s))/(2*s)
    """

    def __init__(self, low: Any, high: Any) -> None:
        self._low, self._high = not_negative(low, "low"), positive(high, "high")
        self._width = positive(self._high - self._low, "high − low")
        self._settle(Mode.of([low, high]), self._low, self._high)

    def _support(self) -> tuple[Any, Any]:
        return self._low, self._high

    def _moment(self, order: int) -> sympy.Expr:
        terms = (self._low**j * self._high ** (order - j) for j in range(order + 1))
        return tidied(sympy.Add(*terms) / (order + 1))

    def _variance(self) -> sympy.Expr:
        return self._width**2 / 12

    def _transform(self) -> sympy.Expr:
        return (sympy.exp(-self._low * s) - sympy.exp(-self._high * s)) / (self._width * s)

    def _piecewise(self, x: sympy.Expr, below: int, inside: sympy.Expr, above: int) -> sympy.Expr:
        return sympy.Piecewise((below, x < self._low), (inside, x <= self._high), (above, True))

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._piecewise(x, 0, (x - self._low) / self._width, 1)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._piecewise(x, 1, (self._high - x) / self._width, 0)

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._piecewise(x, 0, 1 / self._width, 0)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        low = float(self._low)
        return exactly_near([low], self._cdf, x, (x - low) / float(self._width))

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        high = float(self._high)
        return exactly_near([high], self._sf, x, (high - x) / float(self._width))

    def _pdf_array(self, x: np.ndarray) -> np.ndarray:
        return np.full(len(x), float(1 / self._width))

    def _ppf(self, q: sympy.Expr) -> sympy.Expr:
        return self._low + q * self._width

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.uniform(float(self._low), float(self._high), count)


class GammaFormulas(Parametric, ByNameInDoubles, ContinuousLaw):
    """What the gamma, Erlang and exponential laws share."""

    _shape: sympy.Expr
    _rate: sympy.Expr

    def _phases(self) -> Phases | None:
        return stages_in_series(self._shape, self._rate, discrete=False)

    def _moment(self, order: int) -> sympy.Expr:
        return sympy.Mul(*(self._shape + j for j in range(order))) / self._rate**order

    def _variance(self) -> sympy.Expr:
        return self._shape / self._rate**2

    def _transform(self) -> sympy.Expr:
        top, bottom = self._rate.as_numer_denom() if self._rate.is_Rational else (self._rate, 1)
        return (top / (top + bottom * s)) ** self._shape

    def _transform_at(self, point: sympy.Expr) -> Any:
        if not self._shape.is_integer and (point + self._rate).is_nonpositive:
            raise ModelError(f"The transform of {self!r} diverges at s = {point}.")
        return super()._transform_at(point)

    def _is_short(self) -> bool:
        return bool(self._shape.is_Integer and self._shape <= _WRITTEN_OUT_STAGES)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        y = self._rate * x
        if self._is_short():
            terms = (y**j / sympy.factorial(j) for j in range(self._shape))
            return sympy.Add(*terms) * sympy.exp(-y)
        return sympy.uppergamma(self._shape, y, evaluate=False) / sympy.gamma(self._shape)

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        if self._is_short():
            return 1 - self._sf(x)
        lower = sympy.lowergamma(self._shape, self._rate * x, evaluate=x == 0)
        return lower / sympy.gamma(self._shape)

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        if x == 0 and (self._shape - 1).is_negative:
            return sympy.oo
        scale = self._rate**self._shape / sympy.gamma(self._shape)
        return scale * x ** (self._shape - 1) * sympy.exp(-self._rate * x)

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        if self._shape > 1000:  # SciPy's far tails then lose digits
            return one_by_one(getattr(self, f"_{name}"), x)
        from scipy import special

        shape, rate = float(self._shape), float(self._rate)
        if name == "pdf":
            exponent = special.xlogy(shape - 1, rate * x) - rate * x - special.gammaln(shape)
            return rate * np.exp(exponent)
        return (special.gammainc if name == "cdf" else special.gammaincc)(shape, rate * x)

    def _ppf(self, q: sympy.Expr) -> Any:
        def inverse(tail: float, upper: bool) -> float:
            from scipy.special import gammainccinv, gammaincinv

            standard = (gammainccinv if upper else gammaincinv)(float(self._shape), tail)
            return standard / float(self._rate)

        return -sympy.log(1 - q) / self._rate if self._shape == 1 else confirmed(self, q, inverse)

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.gamma(float(self._shape), float(1 / self._rate), count)


class Gamma(GammaFormulas):
    """The law with density ∝ x^(shape − 1) exp(−rate · x).

    >>> import symq as sq
    >>> sq.Gamma(*sq.rates("a mu")).lst()
    (mu/(mu + s))**a
    """

    def __init__(self, shape: Any, rate: Any) -> None:
        self._shape, self._rate = positive(shape, "shape"), positive(rate, "rate")
        self._settle(Mode.of([shape, rate]), self._shape, self._rate)


class Weibull(Parametric, ContinuousLaw):
    """The law with P(X > x) = exp(−(x/scale)^shape). Its transform comes by quadrature.

    >>> import symq as sq
    >>> sq.Weibull(0.5, 0.5).moment(2), round(sq.Weibull(0.5, 0.5).lst(1), 12)
    (6.0, 0.655679542419)
    """

    def __init__(self, shape: Any, scale: Any) -> None:
        self._shape, self._scale = positive(shape, "shape"), positive(scale, "scale")
        self._settle(Mode.of([shape, scale]), self._shape, self._scale)

    def _moment(self, order: int) -> sympy.Expr:
        return self._scale**order * WeibullFamily().moment(order, [self._shape])

    def _transform(self) -> sympy.Expr:
        if self._shape == 1:
            return 1 / (1 + self._scale * s)
        return Transform(WeibullFamily(), 0, self._scale * s, self._shape)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        return sympy.exp(-((x / self._scale) ** self._shape))

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        if x == 0 and (self._shape - 1).is_negative:
            return sympy.oo
        return self._shape / self._scale * (x / self._scale) ** (self._shape - 1) * self._sf(x)

    def _hazard(self, x: np.ndarray, less: int = 0) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return (x / float(self._scale)) ** float(self._shape - less)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        return -np.expm1(-self._hazard(x))

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-self._hazard(x))

    def _pdf_array(self, x: np.ndarray) -> np.ndarray:
        tail = self._sf_array(x)
        return float(self._shape / self._scale) * np.where(tail > 0, self._hazard(x, 1), 0) * tail

    def _ppf(self, q: sympy.Expr) -> sympy.Expr:
        return self._scale * (-sympy.log(1 - q)) ** (1 / self._shape)

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return float(self._scale) * generator.weibull(float(self._shape), count)


class Lognormal(Parametric, ContinuousLaw):
    """The law of exp(Y), where Y is normal with mean ``mu`` and standard deviation ``sigma``.

    >>> import symq as sq
    >>> sq.Lognormal(*sq.rates("m sigma")).mean()
    exp(m + sigma**2/2)
    """

    def __init__(self, mu: Any, sigma: Any) -> None:
        self._mu, self._sigma = real(mu, "mu"), positive(sigma, "sigma")
        self._settle(Mode.of([mu, sigma]), self._mu, self._sigma)

    def _moment(self, order: int) -> sympy.Expr:
        return sympy.exp(order * self._mu + (order * self._sigma) ** 2 / 2)

    def _variance(self) -> sympy.Expr:
        return (sympy.exp(self._sigma**2) - 1) * self._moment(1) ** 2

    def _transform(self) -> sympy.Expr:
        return Transform(LognormalFamily(), 0, sympy.exp(self._mu) * s, self._sigma)

    def _score(self, x: sympy.Expr) -> sympy.Expr:
        return (sympy.log(x) - self._mu) / (self._sigma * sympy.sqrt(2))

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        return sympy.erfc(self._score(x)) / 2 if x != 0 else sympy.S.One

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        bottom = x * self._sigma * sympy.sqrt(2 * sympy.pi)
        return sympy.exp(-(self._score(x) ** 2)) / bottom if x != 0 else sympy.S.Zero

    def _scores(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return (np.log(x) - float(self._mu)) / float(self._sigma)

    def _cdf_array(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr(self._scores(x))

    def _sf_array(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return ndtr(-self._scores(x))

    def _pdf_array(self, x: np.ndarray) -> np.ndarray:
        bottom = np.where(x > 0, x, 1) * float(self._sigma) * np.sqrt(2 * np.pi)
        return np.exp(-(self._scores(x) ** 2) / 2) / bottom

    def _ppf(self, q: sympy.Expr) -> Any:
        def inverse(tail: float, upper: bool) -> float:
            from scipy.special import ndtri

            return np.exp(float(self._mu) + float(self._sigma) * ndtri(tail) * (-1 if upper else 1))

        if q.is_number and not self.parameters and not self._mode.exact:
            return confirmed(self, q, inverse)
        return sympy.exp(self._mu + self._sigma * sympy.sqrt(2) * sympy.erfinv(2 * q - 1))

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.lognormal(float(self._mu), float(self._sigma), count)
