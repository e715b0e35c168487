"""pandas' tables, put in order by the names of their rows and columns. pandas is never imported."""

from collections import Counter
from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeGuard

import numpy as np

from symq.errors import ModelError
from symq.runtime.cautions import warn

__all__ = [
    "Axis",
    "Names",
    "aligned",
    "aligned_vector",
    "as_dict",
    "checked_names",
    "is_labelled",
    "listing",
]

Names = tuple[Hashable, ...]
_LISTED = 6


class _Labelled(Protocol):
    """What is used of a pandas Series or DataFrame. Only a DataFrame has ``columns``."""

    axes: list[Sequence[Hashable]]
    index: Sequence[Hashable]
    columns: Sequence[Hashable]
    shape: tuple[int, ...]
    size: int

    def isna(self) -> Self: ...
    def squeeze(self) -> Self: ...
    def to_numpy(self) -> np.ndarray: ...


@dataclass(eq=False)
class Axis:
    """The states that several matrices and vectors run over. The first table names them."""

    names: Names = ()
    numbered: bool = True
    """Whether the names, if any, are only the 0, 1, ... that pandas gives by default."""
    strict: bool = False
    """Whether to refuse a table with none of these names, and not read it by position."""

    def places(self, index: Iterable[Hashable], what: str, gaps: bool = False) -> list[int]:
        """Where each label of an index belongs. With ``gaps``, some names may have no label."""
        labels, numbered = checked_names(index, what), _is_numbered(index)
        place: dict[Hashable, int] = {str(name): at for at, name in enumerate(self.names)}
        place |= {name: at for at, name in enumerate(self.names)}  # a file's header is all text
        found = [place[label] for label in labels if label in place]
        same_size = len(labels) == len(self.names)
        if len(set(found)) == len(labels) and (same_size or (gaps and not numbered)):
            self.numbered &= numbered
            return found
        if not self.names or (same_size and self.numbered):
            self.names, self.numbered = labels, numbered
        elif not (same_size and numbered):
            mismatch = f"{what} are {listing(labels)}, but the states are {listing(self.names)}."
            if found or self.strict or not same_size:
                raise ModelError(f"{mismatch} {self._remedy(labels, place)}")
            warn(f"{mismatch} They are read by position; pass .to_numpy() to say so.")
        return list(range(len(labels)))

    def _remedy(self, labels: Names, known: Container[Hashable]) -> str:
        extra = [label for label in labels if label not in known]
        if not extra:
            return "Give each of them once, as with .reindex(states, fill_value=0)."
        return (
            f"There is no row for {extra[0]!r}: add one, or drop that name. To read the table by "
            "position, pass its .to_numpy()."
        )


def is_labelled(value: Any, ndim: int) -> TypeGuard[_Labelled]:
    """Whether this is a pandas Series (1 dimension) or DataFrame (2)."""
    return hasattr(value, "axes") and hasattr(value, "to_numpy") and value.ndim == ndim


def aligned(matrix: object, name: str, rows: Axis, columns: Axis) -> Any:
    """A DataFrame as an array in the order of the axes; anything else as it is.

    Where both axes are the same, a state without a column is one that nothing leads to.
    """
    if not is_labelled(matrix, 2):
        return matrix
    values = _values(matrix, name)
    down = rows.places(matrix.index, f"The rows of {name}")
    across = columns.places(matrix.columns, f"The columns of {name}", gaps=rows is columns)
    if rows is columns and _is_unclear(matrix, rows.names, down, across):
        raise ModelError(
            f"{name} names only its rows or only its columns, and in another order than "
            f"{listing(rows.names)}, so the order of the others is unclear. Name both."
        )
    array = np.zeros((len(rows.names), len(columns.names)), dtype=values.dtype)
    array[np.ix_(down, across)] = values
    return array


def aligned_vector(vector: object, name: str, axis: Axis) -> Any:
    """A Series, or a DataFrame of one row or column, as an array in the order of the axis."""
    if is_labelled(vector, 2) and 1 in vector.shape and vector.size > 1:
        vector = vector.squeeze()
    if not is_labelled(vector, 1):
        return vector
    return _values(vector, name)[np.argsort(axis.places(vector.index, f"The entries of {name}"))]


def as_dict(given: object) -> Any:
    """A Series as a dict of Python's own values; anything else as it is."""
    if not is_labelled(given, 1):
        return given
    values = given.to_numpy()
    if values.dtype.kind == "f":  # its own items() would widen a float32, and so change its text
        values = values.astype(str).astype(float)
    return dict(zip(checked_names(given.index, "The entries"), values.tolist(), strict=True))


def checked_names(given: Iterable[Hashable], what: str) -> Names:
    """Distinct names in Python's own types. A whole float is an int, as after pandas' shift()."""
    names = tuple(map(_plain, given))
    try:
        repeated = [name for name, count in Counter(names).items() if count > 1]
    except TypeError:
        raise ModelError(f"{what} can't be hashed. Use tuples in place of lists.") from None
    if repeated:
        raise ModelError(f"{what} have the name {repeated[0]!r} twice. Give each its own.")
    if any(isinstance(name, float) and name != name for name in names):
        raise ModelError(f"{what} have NaN for a name. Drop that state, or name it.")
    return names


def listing(names: Sequence[Hashable]) -> str:
    return ", ".join([*map(repr, names[:_LISTED]), *["..."] * (len(names) > _LISTED)]) or "none"


def _plain(name: Hashable) -> Hashable:
    if type(name) is tuple:
        return tuple(map(_plain, name))
    if isinstance(name, np.number | np.str_ | np.bool_):
        name = name.item()
    return int(name) if isinstance(name, float) and name.is_integer() else name


def _is_numbered(index: Any) -> bool:
    return index.name is None and getattr(index, "step", None) == 1 and index.start == 0


def _is_unclear(frame: _Labelled, names: Names, down: list[int], across: list[int]) -> bool:
    """Whether a side that is read by position might follow the other side, which has moved."""
    sides = ((frame.index, across), (frame.columns, down))
    return any(
        _is_numbered(index) and {*index} != {*names} and other != sorted(other)
        for index, other in sides
    )


def _values(table: _Labelled, name: str) -> np.ndarray:
    if len(holes := np.argwhere(table.isna().to_numpy())):
        labels = (repr(_plain(axis[at])) for axis, at in zip(table.axes, holes[0], strict=True))
        raise ModelError(
            f"{name}[{', '.join(labels)}] is missing (NaN). If that means 0, pass .fillna(0)."
        )
    return table.to_numpy()
