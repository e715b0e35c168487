"""A picture of a law."""

from typing import TYPE_CHECKING

import numpy as np
import sympy

from symq.algebra.walks import abstract_laws
from symq.errors import ModelError, SymqError
from symq.laws.dispatch import Distribution
from symq.laws.quantiles import ppf

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["new_axes", "plot"]

_MOST_STEMS = 60
_MOST_POINTS = 400  # of a pmf
_CURVE_POINTS = 200
_SHOWN_TAIL = 0.002
_LEAST_ATOM = 0.005
_MOST_ATOMS = 4


def plot(law: Distribution, ax: "Axes | None") -> "Axes":
    """The pmf; or the density, with its atoms marked; or the cdf, if it is mostly atoms."""
    if families := abstract_laws(sympy.Tuple(law.transform() or 0)):
        name = min(family.label for family in families)
        raise ModelError(
            f"Plots need numbers, but the law {name} is abstract. Make it concrete with "
            f"sq.specialize(law, {{{name}: sq.Erlang(2, 1)}}), or another law."
        )
    shown = _range(law)  # first, so that an error leaves no empty figure
    ax = new_axes() if ax is None else ax
    (_plot_masses if law.discrete else _plot_density)(law, ax, *shown)
    return ax


def _plot_masses(law: Distribution, ax: "Axes", low: float, high: float) -> None:
    k = np.unique(np.linspace(low, high, _MOST_POINTS).round().astype(int))
    masses = np.asarray(law.probability("pmf", k), dtype=float)
    few = len(k) <= _MOST_STEMS
    (dots,) = ax.plot(k, masses, "o", markersize=5 if few else 2)
    if few:
        ax.vlines(k, 0, masses, color=dots.get_color(), linewidth=1)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="$k$", ylabel="$P(X = k)$")


def _plot_density(law: Distribution, ax: "Axes", low: float, high: float) -> None:
    margin = (high - low or high or 10) / 10
    edges = np.linspace(max(low - margin, 0), high + margin, _CURVE_POINTS + 1)
    t = (edges[1:] + edges[:-1]) / 2
    density = np.asarray(law.probability("pdf", t), dtype=float)
    cdf = np.asarray(law.probability("cdf", edges), dtype=float)
    atoms = _atoms(law, cdf, np.diff(cdf) - density * np.diff(edges))
    if not density.any() or len(atoms) > _MOST_ATOMS:
        ax.step(edges, cdf, where="post")
        ax.set(xlabel="$t$", ylabel=r"$P(X \leq t)$")
        return
    (curve,) = ax.plot(t, density)
    for place, mass in atoms.items():
        label = f"$P(X = {place:.4g}) = {mass:.4g}$"
        ax.axvline(place, color=curve.get_color(), linestyle=":", label=label)
    if atoms:
        ax.legend()
    ax.set(xlabel="$t$", ylabel="$f(t)$")


def _atoms(law: Distribution, cdf: np.ndarray, unexplained: np.ndarray) -> dict[float, float]:
    """The mass at 0, and at each place where the cdf rises by more than the density explains."""
    atoms = {0.0: at_zero} if (at_zero := float(law.probability("cdf", 0))) else {}
    for cell in () if law.signed else np.flatnonzero(unexplained > _LEAST_ATOM):
        place = float(ppf(law, (cdf[cell] + cdf[cell + 1]) / 2))
        below, above = (law.probability("cdf", place * (1 + gap)) for gap in (-1e-9, 1e-9))
        if (mass := float(above - below)) > _LEAST_ATOM:
            atoms[place] = mass
        if len(atoms) > _MOST_ATOMS:
            break
    return atoms


def _range(law: Distribution) -> tuple[float, float]:
    """Where the mass lies, without a long tail that would squeeze the rest into a corner."""
    low, high = (float(bound) for bound in law.support())
    if law.signed:
        mean, variance = (abs(float(x)) for x in (law.moment(1), law.as_moment(law.raw_variance())))
        return low, min(high, low + mean + 6 * variance**0.5 + 1)
    # An atom at the start may hold nearly all: the picture is of what lies beyond it.
    beyond = max(float(law.probability("sf", low)), 1e-9)
    shares = _SHOWN_TAIL, 1 - beyond / 10, 1 - beyond * _SHOWN_TAIL
    first, bulk, last = (float(ppf(law, q)) for q in shares)
    if bulk > first:
        last = min(last, first + max(4 * (bulk - first), _MOST_POINTS * law.discrete))
    start = low if law.discrete else 0
    return (first if first - start > last - first else start), last


def new_axes() -> "Axes":
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise SymqError(
            'Plots need Matplotlib, the extra symq[plot]. In the clone, run: pip install ".[plot]"'
        ) from error
    return pyplot.subplots()[1]
