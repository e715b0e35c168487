"""The columns of a sweep, in print and in a picture."""

import math
import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.spelling import name_latex
from symq.laws.plotting import new_axes
from symq.runtime.working import Exclusive
from symq.studies.subject import ByName

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

__all__ = ["Table"]

_MOST_ROWS = 20
_MOST_IN_LEGEND = 12
_MOST_MARKERS = 25

Name = TypeVar("Name")


class Table(Exclusive, ByName):
    """A dict of columns of equal length: the parameters, and then the measures."""

    def __init__(
        self,
        columns: Iterable[tuple[Hashable, np.ndarray]] = (),
        lengths: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__(columns)
        self._lengths = dict(lengths or {})

    def plot(
        self, x: sympy.Symbol | str | None = None, y: object = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw measures against a parameter on Matplotlib axes, and return the axes.

        ``x`` is by default the parameter with the most values. ``y`` names a measure or a list of
        them, by default all. Each combination of the other parameters gets its own curve.
        """
        parameters = list(self._lengths)
        measures = [name for name in self if name not in parameters]
        longest = max(reversed(parameters), key=self._lengths.__getitem__)
        x = longest if x is None else _chosen(x, parameters, "x", "parameter")
        asked = measures if y is None else y if isinstance(y, list | tuple) else [y]
        shown = [_chosen(name, measures, "y", "measure") for name in asked]
        if odd := [name for name in shown if np.asarray(self[name]).dtype == object]:
            raise ModelError(f"The measure {odd[0]!r} is not a real number. Choose others with y=.")
        others = [name for name in parameters if name != x and self._lengths[name] > 1]
        curves = self._curves(x)
        ax = new_axes() if ax is None else ax
        many = len(curves) * len(shown) > _MOST_IN_LEGEND
        many = many and len(others) == 1 and _is_numeric(self[others[0]])
        shades = _colour_bar(ax, others[0], self[others[0]]) if many else None
        for style, name in enumerate(shown):
            for number, curve in enumerate(curves):
                parts = [_label(name)] * (len(shown) > 1)
                if shades is None:
                    parts += [_setting(p, self[p][curve[0]]) for p in others]
                look: dict[str, Any] = {"marker": "o" if len(curve) <= _MOST_MARKERS else ""}
                if others and len(shown) > 1:
                    look |= {"linestyle": ("-", "--", ":", "-.")[style % 4], "color": f"C{number}"}
                if shades is not None:
                    look["color"] = shades.to_rgba(self[others[0]][curve[0]])
                label = ", ".join(parts) if shades is None or number == 0 else ""
                places = self[x][curve] if _is_numeric(self[x]) else [*map(_text, self[x][curve])]
                ax.plot(places, self[name][curve], label=label or None, ms=4, **look)
        if self[x].dtype.kind == "i" and ax.get_xscale() == "linear":
            ax.locator_params(axis="x", integer=True)
        ax.set(xlabel=_label(x), ylabel=", ".join(map(_label, shown)))
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        return ax

    def _curves(self, x: str) -> list[np.ndarray]:
        """For each combination of the other parameters, its rows in the order of x."""
        shape = list(self._lengths.values())
        if 0 in shape:
            return []
        places = np.moveaxis(
            np.arange(math.prod(shape)).reshape(shape), [*self._lengths].index(x), -1
        )
        rows = places.reshape(-1, self._lengths[x])
        return [row[np.argsort(self[x][row])] if _is_numeric(self[x]) else row for row in rows]

    def __repr__(self) -> str:
        columns = [np.atleast_1d(column) for column in self.values()]
        if len({len(column) for column in columns}) != 1:
            return super().__repr__()
        size, half = len(columns[0]), _MOST_ROWS // 2
        kept = (
            range(size) if size <= _MOST_ROWS else [*range(half), None, *range(size - half, size)]
        )
        texts = [
            [str(name), *("..." if row is None else _cell(column[row]) for row in kept)]
            for name, column in zip(self, columns, strict=True)
        ]
        padded = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in texts]
        lines = ["  ".join(cells) for cells in zip(*padded, strict=True)]
        return "\n".join(lines + [f"[{size:,} rows]"] * (size > _MOST_ROWS))


def _cell(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _chosen(key: object, names: Sequence[Name], argument: str, kind: str) -> Name:
    known = ByName((name, name) for name in names)
    if key not in known:
        raise ModelError(
            f"{argument} must name a {kind} of the sweep, not {key!r}. "
            f"They are: {', '.join(map(str, names))}."
        )
    return known[key]


def _label(name: object) -> str:
    """``L``, ``W_q`` and ``E[N]`` in mathematics; words, and what has its own $...$, as text."""
    text = str(name)
    if re.fullmatch(r"[A-Za-z]{1,3}[\[(][A-Za-z0-9 =<>|,+-]+[\])]", text):
        return f"${text}$"
    if text.isidentifier() and not re.search(r"\\(text|mathit)", name_latex(text)):
        return f"${name_latex(text)}$"
    if text.replace(r"\$", "").count("$") % 2:  # a currency, which would unpair the others
        return _text(text.replace(r"\$", "$").replace("_", " "))
    return text if "$" in text else text.replace("_", " ")


def _setting(name: str, value: object) -> str:
    """A parameter and its value, for a legend."""
    label = _label(name)
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        return f"{label} = {_text(value)}"
    number = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", f"{value:.6g}")
    return f"{label[:-1]} = {number}$" if re.search(r"[^\\]\$$", label) else f"{label} = ${number}$"


def _text(value: object) -> str:
    return str(value).replace("$", r"\$")


def _is_numeric(column: np.ndarray) -> bool:
    return column.dtype.kind in "iuf"


def _colour_bar(ax: "Axes", name: str, values: np.ndarray) -> "ScalarMappable":
    from matplotlib import cm, colors

    shades = cm.ScalarMappable(colors.Normalize(np.nanmin(values), np.nanmax(values)), "viridis")
    ax.figure.colorbar(shades, ax=ax, label=_label(name))
    return shades
