"""Classical laws on the half-line that are not of phase type."""

from functools import partial

import numpy as np
import sympy

from symq.algebra.nodes.transform import Transform
from symq.errors import ModelError
from symq.inputs.numbers import Value
from symq.inputs.symbols import s
from symq.laws.basics.arguments import not_negative, positive, real
from symq.laws.basics.phases import Phases, stages_in_series
from symq.laws.basics.values import Kind, Raw, exactly_near, tidied
from symq.laws.interface import Support
from symq.laws.parametric.base import Parametric
from symq.laws.quantiles import confirmed
from symq.laws.transforms.quadrature import LognormalFamily, WeibullFamily
from symq.numerics.evaluation.mode import Mode

__all__ = ["GammaLaw", "gamma", "lognormal", "uniform", "weibull"]

_WRITTEN_OUT_STAGES = 30


def uniform(low: Value, high: Value) -> Parametric:
    exact = not_negative(low, "low"), positive(high, "high")
    return UniformLaw(*exact).built_by(uniform, Mode.of([low, high]), *exact)


class UniformLaw(Parametric):
    def __init__(self, low: sympy.Expr, high: sympy.Expr) -> None:
        self._low, self._high, self._width = low, high, positive(high - low, "high − low")

    def support(self) -> Support:
        return self._low, self._high

    def _moment(self, order: int) -> sympy.Expr:
        terms = (self._low**j * self._high ** (order - j) for j in range(order + 1))
        return tidied(sympy.Add(*terms) / (order + 1))

    def _variance(self) -> sympy.Expr:
        return self._width**2 / 12

    def transform(self) -> sympy.Expr:
        return (sympy.exp(-self._low * s) - sympy.exp(-self._high * s)) / (self._width * s)

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr:
        inside = {"cdf": x - self._low, "sf": self._high - x, "pdf": 1}[kind] / self._width
        below, above = int(kind == "sf"), int(kind == "cdf")
        return sympy.Piecewise((below, x < self._low), (inside, x <= self._high), (above, True))

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        if kind == "pdf":
            return np.full(len(x), float(1 / self._width))
        edge = float(self._low if kind == "cdf" else self._high)
        return exactly_near([edge], partial(self._at, kind), x, abs(x - edge) / float(self._width))

    def _quantile(self, q: sympy.Expr) -> sympy.Expr:
        return self._low + q * self._width

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.uniform(float(self._low), float(self._high), count)


def gamma(shape: Value, rate: Value) -> Parametric:
    exact = positive(shape, "shape"), positive(rate, "rate")
    return GammaLaw(*exact).built_by(gamma, Mode.of([shape, rate]), *exact)


class GammaLaw(Parametric):
    """The gamma, Erlang and exponential laws."""

    def __init__(self, shape: sympy.Expr, rate: sympy.Expr) -> None:
        self._shape, self._rate = shape, rate

    def phases(self) -> Phases | None:
        return stages_in_series(self._shape, self._rate, discrete=False)

    def _moment(self, order: int) -> sympy.Expr:
        return sympy.Mul(*(self._shape + j for j in range(order))) / self._rate**order

    def _variance(self) -> sympy.Expr:
        return self._shape / self._rate**2

    def transform(self) -> sympy.Expr:
        top, bottom = self._rate.as_numer_denom() if self._rate.is_Rational else (self._rate, 1)
        return (top / (top + bottom * s)) ** self._shape

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        if not self._shape.is_integer and (point + self._rate).is_nonpositive:
            raise ModelError(f"The transform of {self!r} diverges at s = {point}.")
        return None

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr | None:
        shape, y = self._shape, self._rate * x
        if kind == "pdf" and x == 0 and (shape - 1).is_negative:
            return sympy.oo
        if kind == "pdf":
            return self._rate**shape / sympy.gamma(shape) * x ** (shape - 1) * sympy.exp(-y)
        if shape.is_Integer and shape <= _WRITTEN_OUT_STAGES:
            terms = (y**j / sympy.factorial(j) for j in range(shape))
            return sympy.Add(*terms) * sympy.exp(-y) if kind == "sf" else None
        if kind == "sf":
            return sympy.uppergamma(shape, y, evaluate=False) / sympy.gamma(shape)
        return sympy.lowergamma(shape, y, evaluate=x == 0) / sympy.gamma(shape)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray | None:
        if self._shape > 1000:  # SciPy's far tails then lose digits
            return None
        from scipy import special

        shape, rate = float(self._shape), float(self._rate)
        if kind == "pdf":
            exponent = special.xlogy(shape - 1, rate * x) - rate * x - special.gammaln(shape)
            return rate * np.exp(exponent)
        return (special.gammainc if kind == "cdf" else special.gammaincc)(shape, rate * x)

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        def inverse(tail: float, upper: bool) -> float:
            from scipy.special import gammainccinv, gammaincinv

            standard = (gammainccinv if upper else gammaincinv)(float(self._shape), tail)
            return standard / float(self._rate)

        return -sympy.log(1 - q) / self._rate if self._shape == 1 else confirmed(self, q, inverse)

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.gamma(float(self._shape), float(1 / self._rate), count)


def weibull(shape: Value, scale: Value) -> Parametric:
    exact = positive(shape, "shape"), positive(scale, "scale")
    return WeibullLaw(*exact).built_by(weibull, Mode.of([shape, scale]), *exact)


class WeibullLaw(Parametric):
    def __init__(self, shape: sympy.Expr, scale: sympy.Expr) -> None:
        self._shape, self._scale = shape, scale

    def _moment(self, order: int) -> sympy.Expr:
        return self._scale**order * WeibullFamily().moment(order, [self._shape])

    def transform(self) -> sympy.Expr:
        if self._shape == 1:
            return 1 / (1 + self._scale * s)
        return Transform(WeibullFamily(), 0, self._scale * s, self._shape)

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr | None:
        shape, scale = self._shape, self._scale
        tail = sympy.exp(-((x / scale) ** shape))
        if kind != "pdf":
            return tail if kind == "sf" else None
        if x == 0 and (shape - 1).is_negative:
            return sympy.oo
        return shape / scale * (x / scale) ** (shape - 1) * tail

    def _hazard(self, x: np.ndarray, less: int = 0) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return (x / float(self._scale)) ** float(self._shape - less)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        if kind != "pdf":
            return -np.expm1(-self._hazard(x)) if kind == "cdf" else np.exp(-self._hazard(x))
        tail = np.exp(-self._hazard(x))
        return float(self._shape / self._scale) * np.where(tail > 0, self._hazard(x, 1), 0) * tail

    def _quantile(self, q: sympy.Expr) -> sympy.Expr:
        return self._scale * (-sympy.log(1 - q)) ** (1 / self._shape)

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return float(self._scale) * generator.weibull(float(self._shape), count)


def lognormal(mu: Value, sigma: Value) -> Parametric:
    exact = real(mu, "mu"), positive(sigma, "sigma")
    return LognormalLaw(*exact).built_by(lognormal, Mode.of([mu, sigma]), *exact)


class LognormalLaw(Parametric):
    def __init__(self, mu: sympy.Expr, sigma: sympy.Expr) -> None:
        self._mu, self._sigma = mu, sigma

    def _moment(self, order: int) -> sympy.Expr:
        return sympy.exp(order * self._mu + (order * self._sigma) ** 2 / 2)

    def _variance(self) -> sympy.Expr:
        return (sympy.exp(self._sigma**2) - 1) * self._moment(1) ** 2

    def transform(self) -> sympy.Expr:
        return Transform(LognormalFamily(), 0, sympy.exp(self._mu) * s, self._sigma)

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr | None:
        if x == 0:
            return sympy.Integer(kind == "sf")
        score = (sympy.log(x) - self._mu) / (self._sigma * sympy.sqrt(2))
        if kind == "pdf":
            return sympy.exp(-(score**2)) / (x * self._sigma * sympy.sqrt(2 * sympy.pi))
        return sympy.erfc(score) / 2 if kind == "sf" else None

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            scores = (np.log(x) - float(self._mu)) / float(self._sigma)
        if kind != "pdf":
            return ndtr(scores if kind == "cdf" else -scores)
        bottom = np.where(x > 0, x, 1) * float(self._sigma) * np.sqrt(2 * np.pi)
        return np.exp(-(scores**2) / 2) / bottom

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        def inverse(tail: float, upper: bool) -> float:
            from scipy.special import ndtri

            return np.exp(float(self._mu) + float(self._sigma) * ndtri(tail) * (-1 if upper else 1))

        if q.is_number and not self.parameters and not self.mode.exact:
            return confirmed(self, q, inverse)
        return sympy.exp(self._mu + self._sigma * sympy.sqrt(2) * sympy.erfinv(2 * q - 1))

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return generator.lognormal(float(self._mu), float(self._sigma), count)
