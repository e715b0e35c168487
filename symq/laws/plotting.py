"""A picture of a law."""

from typing import Any

import numpy as np

from symq.errors import SymqError

__all__ = ["new_axes", "plot"]

_MOST_BARS = 200
_CURVE_POINTS = 200
_SHOWN_TAIL = 0.002


def plot(law: Any, ax: Any) -> Any:
    """The pmf as stems, or the density as a curve; the cdf if atoms hold most of the mass."""
    ax = new_axes() if ax is None else ax
    low, high = _range(law)
    if law._discrete:
        k = np.unique(np.linspace(low, high, _MOST_BARS).round().astype(int))
        ax.stem(k, np.asarray(law.pmf(k), dtype=float), basefmt=" ")
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.set(xlabel="$k$", ylabel="$P(X = k)$")
        return ax
    edges = np.linspace(0, 1.1 * high or 1, _CURVE_POINTS + 1)
    t = (edges[1:] + edges[:-1]) / 2
    density = np.asarray(law.pdf(t), dtype=float)
    if not density.any():
        ax.step(edges, np.asarray(law.cdf(edges), dtype=float), where="post")
        ax.set(xlabel="$t$", ylabel=r"$P(X \leq t)$")
        return ax
    at_zero = float(law.cdf(0))
    ax.plot(t, density, label=f"$P(X = 0) = {at_zero:.4g}$" if at_zero else None)
    if at_zero:
        ax.legend()
    ax.set(xlabel="$t$", ylabel="$f(t)$")
    return ax


def _range(law: Any) -> tuple[float, float]:
    low, high = (float(bound) for bound in law._support())
    if law.signed:
        spread = abs(float(law.mean())) + 6 * abs(float(law.var())) ** 0.5
        return low, min(high, low + spread + 1)
    first = float(law.ppf(_SHOWN_TAIL))
    return (low if first - low < _MOST_BARS / 4 else first), float(law.ppf(1 - _SHOWN_TAIL))


def new_axes() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise SymqError(
            'Plots need Matplotlib. Install the plot extra: pip install "symq[plot]".'
        ) from error
    return pyplot.subplots()[1]
