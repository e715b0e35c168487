"""The moments and the transform of a law that SciPy computes only in doubles.

Its tail is fitted by polynomials, panel by panel, to about the accuracy of doubles. The transform
of that fit has a formula, and so any precision: inversion, which magnifies noise, meets none.
"""

import hashlib
import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy
from flint import acb, acb_poly, acb_series, arb, arb_poly

from symq.algebra.atoms import Family
from symq.errors import ModelError, PrecisionError
from symq.inputs.spelling import escape_text
from symq.runtime.working import cached_property, precision, series_length, working_bits

__all__ = ["Tabulated"]

_DEGREE = 16
_FIT_ERROR = 2e-15
_NEGLIGIBLE = 1e-18
_MAX_PANELS = 3_000
_MAX_VALUES = 2**22
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2


class Tabulated(Family):
    """``Tabulated(frozen, discrete)``."""

    rounded = True
    frozen = property(lambda self: self.data[0])
    discrete = property(lambda self: self.data[1])
    label = property(lambda self: self.frozen.dist.name)

    def _key(self) -> Hashable:
        points = self.frozen.support()[0] + 1.5 ** np.arange(-60, 60)
        with np.errstate(all="ignore"):
            values = self.frozen.pmf(points.round()) if self.discrete else self.frozen.pdf(points)
        digest = hashlib.blake2b(values.tobytes(), digest_size=12).hexdigest()
        return self.label, self.frozen.args, self.frozen.kwds, digest

    def describe(self, parameters: Sequence[str]) -> str:
        return rf"\text{{SciPy's {escape_text(self.label)}}}"

    def moment(self, order: int, parameters: Sequence[sympy.Expr]) -> sympy.Expr | None:
        return sympy.oo if math.isinf(self.raw_moment(order)) else None

    def raw_moment(self, order: int, about: float = 0.0) -> float:
        """E[(X − about)^order]. SciPy's own can be finite for a divergent integral."""
        known = self.__dict__.setdefault("_moments", {})
        if (order, about) not in known:
            with np.errstate(all="ignore"):
                bounded = not self.discrete and math.isfinite(self.frozen.support()[1])
                known[order, about] = (self._by_parts if bounded else self._summed)(order, about)
        return known[order, about]

    def _stretches(self) -> Iterator[tuple[float, float]]:
        """Intervals that cover the support: between quantiles, and then of doubling length."""
        low, high = map(float, self.frozen.support())
        levels = [] if self.discrete else [1e-12, 1e-6, 0.01, 0.25, 0.5, 0.75, 0.99, 1 - 1e-6]
        marks = sorted({low, *(x for x in self.frozen.ppf(levels) if low < x < high)})
        yield from zip(marks, marks[1:], strict=False)  # noqa: RUF007
        start, step = marks[-1], (marks[-1] - marks[-2] if marks[1:] else 1.0)
        while start < min(high + self.discrete, _MAX_VALUES if self.discrete else 1e300):
            end = min(start + step, high + self.discrete)
            yield start, end
            start, step = end, 2 * step

    def _by_parts(self, order: int, about: float) -> float:
        """From the fit to the tail, since a density may be infinite at an end."""
        nodes, weights = np.polynomial.legendre.leggauss(_DEGREE + order)
        centre = max(about, self.frozen.support()[0])
        knots = np.unique([centre, *(x[end] for x, _ in self._panels for end in (0, -1))])
        halves = np.diff(knots)[:, None] / 2
        x = knots[:-1, None] + halves * (1 + nodes)
        tail = np.where(x > centre, self.frozen.sf(x), -self.frozen.cdf(x))
        terms = halves * weights * order * (x - about) ** (order - 1) * tail
        return math.fsum([(centre - about) ** order, *terms.flat])

    def _summed(self, order: int, about: float) -> float:
        parts: list[float] = []
        high, bulk = self.frozen.support()[1], self.frozen.median()
        for start, end in self._stretches():
            if self.discrete:
                k = np.arange(start, end)
                density = self.frozen.pmf(k)
                part, thinnest = float(density @ (k - about) ** order), density[-1]
            else:
                part, thinnest = self._integral(order, about, start, end), self.frozen.pdf(end)
            if end >= high + self.discrete or (start > bulk and part <= _NEGLIGIBLE * sum(parts)):
                return math.fsum([*parts, part])
            parts.append(part)
            ratios = np.array(parts[-2:]) / np.array(parts[-3:-1]) if parts[2:] else [0.0, 1.0]
            # A power tail gives a geometric series. Stop before its density underflows.
            far = end > 1e30 * bulk or (0 < thinnest < 1e-200 and end > 1e6 * bulk)
            if far and abs(ratios[1] - ratios[0]) < 1e-12 * abs(ratios[1]):
                break
        if ratios[1] > 1 - 1e-5 and (abs(ratios[1] - ratios[0]) < 1e-3 * ratios[1] or part > 1e300):
            return math.inf
        rest = part * ratios[1] / (1 - ratios[1])
        if not abs(rest * (ratios[1] - ratios[0]) / (1 - ratios[1])) < 1e-12 * sum(parts):
            # The sum does converge. If SciPy has a formula that bears it out, that has more digits.
            closed = self.frozen.moment(order) - about**2 if self._has_formulas() else math.nan
            if abs(closed - sum(parts) - rest) < 1e-4 * closed:
                return float(closed)
            raise PrecisionError(
                f"Moment {order} of SciPy's {self.label} converges too slowly to be vouched for, "
                "or is infinite. Give the law by sq.from_lst or sq.from_pgf."
            )
        return math.fsum([*parts, rest])

    def _has_formulas(self) -> bool:
        return "_munp" in vars(type(self.frozen.dist))

    def _integral(self, order: int, about: float, start: float, end: float) -> float:
        from scipy.integrate import quad

        def integrand(x: float) -> float:
            density = self.frozen.pdf(x)
            return density * np.float64(x - about) ** order if 0 < density < math.inf else 0.0

        value, error, *_ = quad(integrand, start, end, epsabs=0, epsrel=2e-14, full_output=True)
        if error > 1e-12 * max(abs(value), abs(self.frozen.median() - about) ** order):
            raise PrecisionError(f"The density of SciPy's {self.label} is too rough to integrate.")
        return value

    @cached_property
    def _panels(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Points, and the tail at them, on which polynomials fit it."""
        panels: list[tuple[np.ndarray, np.ndarray]] = []
        scale = self.frozen.median()
        for stretch in self._stretches():
            pending = [stretch]
            while pending:
                start, end = pending.pop()
                x = np.r_[start + (end - start) * _NODES[:-1], end]
                with warnings.catch_warnings(action="ignore"):
                    tail = self.frozen.sf(x)
                    fit = np.polynomial.Chebyshev.fit(x, tail, _DEGREE)
                miss = np.abs(fit.coef[-3:]).max()
                if (
                    miss * min(1, 30 * (end - start) / scale) < _FIT_ERROR
                    or end - start < 1e-12 * end
                ):
                    panels.append((x, tail))
                elif len(panels) + len(pending) > _MAX_PANELS:
                    raise PrecisionError(f"The cdf of SciPy's {self.label} is too rough to fit.")
                else:
                    pending += [((start + end) / 2, end), (start, (start + end) / 2)]
            if not panels[-1][1][-1] > _NEGLIGIBLE * 1e3 ** (stretch[1] > 1e30 * scale):
                break
        return panels

    @cached_property
    def _jumps(self) -> list[tuple[arb, acb_poly]]:
        """At each knot, the jumps in the fit and its derivatives. The transform needs no more."""
        jumps: dict[float, list[arb]] = {}
        with precision(4096):
            for x, tail in self._panels:
                distinct = np.unique(x, return_index=True)[1]
                fit = arb_poly.interpolate(
                    [arb(a) for a in x[distinct]], [arb(b) for b in tail[distinct]], "newton"
                )
                for order in range(_DEGREE + 1):
                    for knot, sign in ((x[0], 1), (x[-1], -1)):
                        row = jumps.setdefault(float(knot), [arb(0)] * (_DEGREE + 1))
                        row[order] += sign * fit(arb(knot))
                    fit = fit.derivative()
            jumps[min(jumps)][0] -= 1  # up to there the tail is 1
        return [(arb(knot), acb_poly([x.mid() for x in row])) for knot, row in jumps.items()]

    def taylor(self, point: acb, parameters: Sequence[acb], count: int) -> list[acb]:
        if (point - int(self.discrete)).contains(0):
            return [self._at_neutral_point(k) / arb.fac_ui(k) for k in range(count)]
        if (abs(point) > 1) if self.discrete else (point.real < 0):
            raise ModelError(f"The transform of SciPy's {self.label} is not known at {point}.")
        if self.discrete:
            return self._pgf_terms(point, count)
        # 1 − s ∫ exp(−sx) tail(x) dx, by parts. Narrow panels make its terms cancel.
        narrowest = min(x[-1] - x[0] for x, _ in self._panels)
        lost = _DEGREE * max(0, 8 - float((abs(point) * narrowest).log().mid()) / math.log(2))
        with precision(working_bits() + int(lost)), series_length(count):
            centre = point.mid()
            if count == 1:
                terms = [-sum((-centre * x).exp() * jump(1 / centre) for x, jump in self._jumps)]
            else:
                line = acb_series([centre, 1], prec=count)
                powers = [line.inv() ** k for k in range(_DEGREE + 1)]
                total: Any = sum(
                    (-line * x).exp()
                    * sum(p * c for p, c in zip(powers, jump.coeffs(), strict=False))
                    for x, jump in self._jumps
                )
                terms = [-total[k] for k in range(count)]
        return [term * (1 + acb(arb(0, point.rad() / abs(centre).lower()))) for term in terms]

    def _at_neutral_point(self, order: int) -> acb:
        if not self.discrete:
            return acb((-1) ** order * self.raw_moment(order) if order else 1)
        falling = arb_poly.from_roots(list(range(order))).coeffs()
        return acb(sum(c * (self.raw_moment(j) if j else 1) for j, c in enumerate(falling)))

    def _pgf_terms(self, point: acb, count: int) -> list[acb]:
        reach = math.inf if abs(point) > 1 - 1e-12 else 45 / (1 - float(abs(point).mid()))
        ends = (end for _, end in self._stretches() if end < 2 * (reach * count + count))
        size = next((int(end) for end in ends if self.frozen.sf(end) < 1e-16), math.inf)
        if (size := min(size, reach * count + count)) > _MAX_VALUES / 16:
            raise PrecisionError(f"The tail of SciPy's {self.label} is too long to sum at {point}.")
        polynomial, terms = acb_poly(self.frozen.pmf(np.arange(int(size) + 1)).tolist()), []
        with precision(working_bits() + (0 if point.imag == 0 else int(size) // 2)):
            for k in range(count):
                terms.append(polynomial(point if point.imag == 0 else point.mid()))
                polynomial = polynomial.derivative() * (1 / arb(k + 1))
        return terms

    @cached_property
    def _end(self) -> float:
        """Where the tail becomes negligible. SciPy's search for a far quantile may never end."""
        if not self.discrete:
            return float(self.frozen.isf(1e-15))
        ends = (end for _, end in self._stretches() if end < _MAX_VALUES / 16)
        return next((end for end in ends if self.frozen.sf(end) < 1e-15), 1e300)

    def uncertainty(self, point: acb, order: int) -> arb:
        if (point - int(self.discrete)).contains(0):
            return 1e-14 * abs(self._at_neutral_point(order)) / arb.fac_ui(order)
        reach = arb(self._end).min(
            1 / (1 - abs(point) if self.discrete else point.real).abs_lower().max(1e-300)
        )
        return _FIT_ERROR * reach**order * (2 + (0 if self.discrete else abs(point) * reach))
