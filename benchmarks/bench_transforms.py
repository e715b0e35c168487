"""Moments, probabilities and cdfs from transforms, beside SymPy's limits and mpmath's routines."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from harness import Result, cpu_seconds, report  # isort: skip

import mpmath
import numpy as np
import sympy
from sympy.core.cache import clear_cache

import symq as sq
from symq.algebra.mode import DOUBLE, EXACT, Mode
from symq.laws.transform_law import law_from_transform

LOAD = sympy.Rational(9, 10)


def _size(service: Callable[[Any], Any], rate: Any, load: Any, z: Any) -> Any:
    """The PGF of the number in M/G/1."""
    arrivals = service(rate * (1 - z))
    return (1 - load) * (1 - z) * arrivals / (arrivals - z)


def _waiting(service: Callable[[Any], Any], load: Any, s: Any) -> Any:
    """The LST of the wait in M/G/1, for a mean service time of 1."""
    return (1 - load) * s / (s - load + load * service(s))


def _error(values: Sequence[Any], truth: Sequence[Any]) -> float:
    with mpmath.workdps(40):
        pairs = zip(values, truth, strict=True)
        return float(max(abs(mpmath.mpf(value) / mpmath.mpf(true) - 1) for value, true in pairs))


def _abstract_moments() -> Result:
    rate, law = sq.rates("lambda"), sq.General("B")
    b1, b2, b3 = law.moment([1, 2, 3])
    found: list[Any] = []

    def ours() -> None:
        clear_cache()
        size = law_from_transform(_size(law.lst, rate, rate * b1, sq.z), sq.z, EXACT)
        found[:] = size.mean(), size.var()

    def limits() -> None:
        # SymPy takes no limit with an unknown function inside, so it gets the Taylor polynomial.
        clear_cache()
        pgf = _size(lambda s: 1 - b1 * s + b2 * s**2 / 2 - b3 * s**3 / 6, rate, rate * b1, sq.z)
        first, second = (sympy.limit(pgf.diff(sq.z, k), sq.z, 1) for k in (1, 2))
        found.extend([first, second + first - first**2])

    own, peer = cpu_seconds(ours), cpu_seconds(limits, repeats=1)
    assert all(sympy.cancel(found[k] - found[k + 2]) == 0 for k in (0, 1))
    name = "abstract M/G/1 mean and variance, times faster than sympy.limit"
    return Result(name, peer / own, 10, f"{own:.3f} s against {peer:.2f} s")


def _pmf(terms: int = 1000, peer_terms: int = 300) -> Result:
    """mpmath's cost grows faster than the square of the terms, so it is timed on fewer."""
    pgf = _size(sq.Deterministic(1).lst, LOAD, LOAD, sq.z)
    found: dict[str, Any] = {}

    def ours() -> None:
        found["own"] = law_from_transform(pgf, sq.z, DOUBLE).pmf(np.arange(terms))

    def taylor() -> None:
        def function(z: Any) -> Any:
            load = mpmath.mpf(9) / 10
            return _size(lambda s: mpmath.exp(-s), load, load, z)

        found["peer"] = mpmath.taylor(function, 0, peer_terms - 1, chop=False)

    own, peer = cpu_seconds(ours), cpu_seconds(taylor, repeats=1)
    with mpmath.workdps(40):
        truth = _crossings(terms)
    errors = _error(found["own"], truth), _error(found["peer"], truth[:peer_terms])
    detail = f"{own:.3f} s against {peer:.1f} s; errors {errors[0]:.0e} and {errors[1]:.0e}"
    name = f"{terms} pmf terms of M/D/1, times faster than {peer_terms} by mpmath.taylor"
    return Result(name, peer / own, 20, detail)


def _crossings(terms: int) -> list[Any]:
    """The pmf of M/D/1 by a recursion in which nothing is subtracted."""
    load = mpmath.mpf(9) / 10
    tails = [mpmath.gammainc(k + 1, 0, load, regularized=True) for k in range(terms)]
    pmf = [1 - load]
    for k in range(1, terms):
        up = pmf[0] * tails[k - 1] + mpmath.fdot(pmf[1:], tails[k - 1 : 0 : -1])
        pmf.append(up * mpmath.exp(load))
    return pmf


def _cdf(label: str, law: Any, service: Callable[[Any], Any], method: str) -> Result:
    """The errors are against 30 digits of our own, which the tests hold to independent series."""
    lst, times = _waiting(law.lst, LOAD, sq.s), np.arange(1, 201) / 4
    found: dict[str, Any] = {}

    def ours() -> None:
        found["own"] = law_from_transform(lst, sq.s, DOUBLE).cdf(times)

    def pointwise() -> None:
        def function(s: Any) -> Any:
            return _waiting(service, mpmath.mpf(9) / 10, s) / s

        found["peer"] = [float(mpmath.invertlaplace(function, t, method=method)) for t in times]

    own, peer = cpu_seconds(ours), cpu_seconds(pointwise, repeats=1)
    truth = law_from_transform(lst, sq.s, Mode(digits=30)).cdf(times)
    errors = _error(found["own"], truth), _error(found["peer"], truth)
    detail = f"{own:.3f} s against {peer:.1f} s; errors {errors[0]:.0e} and {errors[1]:.0e}"
    name = f"200 cdf points of {label}, times faster than mpmath ({method})"
    return Result(name, peer / own, 20, detail)


def measure() -> Iterator[Result]:
    yield _abstract_moments()
    yield _pmf()
    # Of mpmath's methods only de Hoog's comes near at a kink; Cohen's is its default.
    yield _cdf("M/D/1", sq.Deterministic(1), lambda s: mpmath.exp(-s), "dehoog")
    yield _cdf("M/Gamma/1", sq.Gamma(2.5, 2.5), lambda s: (1 + s / 2.5) ** -2.5, "cohen")


if __name__ == "__main__":
    report(measure())
