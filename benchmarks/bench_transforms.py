"""Moments, probabilities and cdfs from transforms, beside SymPy's limits and mpmath's routines."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from harness import Result, cpu_seconds, report  # isort: skip

import mpmath
import numpy as np
import sympy
from sympy.core.cache import clear_cache

import symq as sq
from symq.algebra.nodes.transform import Transform
from symq.laws.calls.transforms import law_from_transform
from symq.numerics.evaluation.mode import DOUBLE, Mode

LOAD = sympy.Rational(9, 10)


def _waiting(service: Callable[[Any], Any], load: Any, s: Any) -> Any:
    """The LST of the wait in M/G/1, for a mean service time of 1."""
    return (1 - load) * s / (s - load + load * service(s))


def _error(values: Sequence[Any], truth: Sequence[Any]) -> float:
    with mpmath.workdps(40):
        pairs = zip(values, truth, strict=True)
        return float(max(abs(mpmath.mpf(value) / mpmath.mpf(true) - 1) for value, true in pairs))


def _with_polynomial(pgf: sympy.Expr, law: Any) -> sympy.Expr:
    """SymPy takes no limit at 0/0 in an unknown function, so it gets the Taylor polynomial."""
    if hasattr(law, "pgf"):
        terms = [law.factorial_moment(k) * (sq.z - 1) ** k / math.factorial(k) for k in range(4)]
        variable, family = sq.z, law.pgf().family
    else:
        terms = [law.moment(k) * (-sq.s) ** k / math.factorial(k) for k in range(4)]
        variable, family = sq.s, law.lst().family
    nodes = [node for node in pgf.atoms(Transform) if node.family == family]
    return pgf.xreplace({node: sum(terms).subs(variable, node.point) for node in nodes})


def _abstract_moments(label: str, build: Callable[[], Any], law: Any) -> Result:
    """Our time includes the derivation; the peer is given the finished PGF."""
    found: list[Any] = []

    def ours() -> None:
        clear_cache()
        size = build().solve().system_size
        found[:] = size.mean(), size.var()

    def limits() -> None:
        clear_cache()
        first, second = (sympy.limit(pgf.diff(sq.z, k), sq.z, 1) for k in (1, 2))
        found.extend([first, second + first - first**2])

    own = cpu_seconds(ours, repeats=1)
    pgf = _with_polynomial(build().solve().system_size.pgf(), law)
    peer = cpu_seconds(limits, repeats=1)
    assert all(sympy.cancel(sq.expand_names(found[k]) - found[k + 2]) == 0 for k in (0, 1))
    name = f"abstract mean and variance of {label}, times faster than sympy.limit"
    return Result(name, peer / own, 10, f"{own:.3f} s against {peer:.2f} s")


def _md1() -> Any:
    return sq.models.Queue(arrivals=0.9, service=sq.Deterministic(1)).solve()


def _pmf(terms: int = 1000, peer_terms: int = 500) -> Result:
    """mpmath takes over two minutes for all the terms, so the ratio is a lower bound."""
    found: dict[str, Any] = {}

    def ours() -> None:
        found["own"] = _md1().system_size.pmf(np.arange(terms))

    def pgf(z: Any) -> Any:
        load = mpmath.mpf(9) / 10
        arrivals = mpmath.exp(load * (z - 1))
        return (1 - load) * (1 - z) * arrivals / (arrivals - z)

    def taylor() -> None:
        found["peer"] = mpmath.taylor(pgf, 0, peer_terms - 1, chop=False)

    own, peer = cpu_seconds(ours), cpu_seconds(taylor, repeats=1)
    with mpmath.workdps(40):
        truth = _crossings(terms)
    errors = _error(found["own"], truth), _error(found["peer"], truth[:peer_terms])
    detail = f"{own:.3f} s against {peer:.1f} s; errors {errors[0]:.0e} and {errors[1]:.0e}"
    detail += f"; the peer did only the first {peer_terms} terms"
    name = f"{terms} pmf terms of M/D/1, times faster than mpmath.taylor"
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
    yield _abstract_moments("M/G/1", lambda: sq.kendall("M/G/1"), sq.General("B"))
    yield _pmf()
    # Of mpmath's methods only de Hoog's comes near at a kink; Cohen's is its default.
    yield _cdf("M/D/1", sq.Deterministic(1), lambda s: mpmath.exp(-s), "dehoog")
    yield _cdf("M/Gamma/1", sq.Gamma(2.5, 2.5), lambda s: (1 + s / 2.5) ** -2.5, "cohen")


if __name__ == "__main__":
    report(measure())
