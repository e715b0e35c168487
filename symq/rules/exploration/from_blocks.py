"""Chains given by matrices: straight to blocks, with no call for each state."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from symq.errors import ModelError
from symq.inputs.frames import Axis, Names, checked_names, is_labelled, listing
from symq.inputs.matrices import Entries, check_row_sums, check_signs, read_matrix, sign_of
from symq.inputs.numbers import to_exact
from symq.inputs.stochastic import normalized, unrounded
from symq.inputs.values import Substitution
from symq.numerics.floating.sparse import Rates
from symq.rules.exploration.assembly import symbols_in
from symq.rules.functions.reader import as_state
from symq.rules.structure import State, Structure, finite_blocks, has_level, state_level
from symq.solvers.blocks import Blocks

__all__ = ["Matrices", "finite_matrices", "qbd_matrices", "skip_free_matrices"]

_Sum = Sequence[Entries]
"""Matrices to be added up."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """One boundary level and the levels above it, as given; with no moves, a finite chain."""

    boundary: _Sum
    entries: Mapping[int, Entries]
    moves: Mapping[int, Entries]
    exits: Mapping[int, _Sum]

    def subs(self, values: Substitution) -> "Matrices":
        done = {part: _substituted(part, values) for part in self._parts()}
        return Matrices(
            [done[part] for part in self.boundary],
            {k: done[part] for k, part in self.entries.items()},
            {d: done[part] for d, part in self.moves.items()},
            {k: [done[part] for part in parts] for k, parts in self.exits.items()},
        )

    def structure(self, discrete: bool) -> Structure:
        """Check the signs and the row sums, and drop the diagonals."""
        parts = self._parts()
        for part in parts:
            check_signs(part, diagonal=discrete or not self._is_local(part))
        self._check_sums(discrete)
        size, has_levels = self.boundary[0].shape[0], True
        boundary = _rates(self.boundary, diagonal=False)
        if self.moves:
            count = self.moves[0].shape[0]
            nothing = boundary.rows[:0]
            blocks = Blocks(
                np.zeros(size, dtype=np.intp),
                1,
                boundary,
                _nonzero({k: _rates([part]) for k, part in self.entries.items()}),
                _nonzero({d: _rates([part], diagonal=d != 0) for d, part in self.moves.items()}),
                _nonzero({k: _rates(parts) for k, parts in self.exits.items()}),
                Rates((count, size), nothing, nothing, np.empty(0)),
            )
            states: list[State] = [(0, phase) for phase in range(size)]
        elif names := self.boundary[0].names[0]:
            count, states = 0, [as_state(name) for name in names]
            levels = np.arange(size)
            if has_levels := all(map(has_level, states)):
                levels = np.array([state[0] for state in states], dtype=np.intp)
            blocks = finite_blocks(levels, boundary)
        else:
            count, blocks = 0, finite_blocks(np.arange(size), boundary)
            states = [(state,) for state in range(size)]
        positive, parameters = symbols_in(
            value
            for part in parts
            if part.values.dtype == object
            for value in (part.values if discrete else self._off_diagonal(part))
        )
        return Structure(
            "repeating" if count else "finite",
            blocks,
            tuple(states),
            tuple([(phase,) for phase in range(count)]),
            discrete,
            positive=positive,
            parameters=parameters,
            exact=any(part.exact for part in parts),
            has_levels=has_levels,
            threshold=blocks.first_level,
        )

    def unrounded(self) -> "Matrices":
        """Probabilities without the rounding of float32. The repeating rows are rescaled first."""
        if not self.moves:
            return self
        moves = dict(zip(self.moves, unrounded([*self.moves.values()]), strict=True))
        lowest, count = unrounded([*self.boundary, *self.entries.values()]), len(self.boundary)
        exits = {k: unrounded(parts, _moves_from(k, moves)) for k, parts in self.exits.items()}
        return Matrices(
            lowest[:count], dict(zip(self.entries, lowest[count:], strict=True)), moves, exits
        )

    def _is_local(self, part: Entries) -> bool:
        """Whether the part holds some of the generator's diagonal."""
        return part is self.boundary[0] or part is self.moves.get(0)

    def _off_diagonal(self, part: Entries) -> np.ndarray:
        return part.values[part.rows != part.columns] if self._is_local(part) else part.values

    def _parts(self) -> list[Entries]:
        exits = [part for parts in self.exits.values() for part in parts]
        parts = [*self.moves.values(), *self.boundary, *self.entries.values(), *exits]
        return list(dict.fromkeys(parts))

    def _check_sums(self, discrete: bool) -> None:
        rows = [list(self.moves.values()), [*self.boundary, *self.entries.values()]]
        rows += [[*parts, *_moves_from(height, self.moves)] for height, parts in self.exits.items()]
        checked = {frozenset[Entries]()}
        for row in rows:
            if (key := frozenset(row)) not in checked:
                checked.add(key)
                name = " + ".join(part.name for part in row)
                check_row_sums(row, name, discrete=discrete, hint=self._hint(discrete))

    def _hint(self, discrete: bool) -> str:
        if discrete:
            return " For counts or weights, pass normalize=True." * (not self.moves)
        parts = [*self.moves.values()] or self.boundary
        unsigned = all(part.values.dtype != object and (part.values > 0).all() for part in parts)
        return ' For probabilities, pass time="discrete".' * unsigned


def finite_matrices(matrix: object, discrete: bool, states: object, normalize: bool) -> Matrices:
    if normalize and not discrete:
        raise ModelError(
            'normalize=True makes probabilities of the rows, so it needs time="discrete". '
            "The rows of a generator sum to 0."
        )
    axis = Axis(strict=True)
    part = read_matrix(matrix, "P" if discrete else "Q", axes=axis)
    if states is not None or not axis.numbered:
        part = _named(part, states, () if axis.numbered else axis.names)
    if discrete:
        check_signs(part)
        if normalize and is_labelled(matrix, 2):
            _refuse_totals(part)
        part = normalized(part) if normalize else unrounded([part], printed=True)[0]
    return Matrices([part], {}, {}, {})


def _named(part: Entries, states: object, own: Names) -> Entries:
    """The matrix with the names in ``states``, or else its own. Levels are put in order."""
    names = own
    if states is not None:
        if isinstance(states, str | Set | Mapping) or not isinstance(states, Iterable):
            raise ModelError(f"states must be a list with a name for each row, not {states!r}.")
        names = checked_names(states, "The states")
    if len(names) != part.shape[0]:
        raise ModelError(
            f"states has {len(names)} names, but {part.name} has {part.shape[0]} rows."
        )
    if own and {*own} != {*names}:
        raise ModelError(
            f"{part.name} has the states {listing(own)}, but states is {listing(names)}. Leave "
            "states out; or to rename the rows by position, pass the table's .to_numpy()."
        )
    own = own or names
    if len({*map(as_state, names)}) < len(names):
        raise ModelError("A name and the tuple of it alone are one state. Rename one of them.")
    if all(has_level(as_state(name)) for name in names):
        names = tuple(sorted(names, key=lambda name: state_level(as_state(name))))
    place = {name: at for at, name in enumerate(names)}
    moved = np.array([place[name] for name in own], dtype=np.intp)
    rows, columns = moved[part.rows], moved[part.columns]
    order = np.lexsort((columns, rows))
    return replace(
        part,
        rows=rows[order],
        columns=columns[order],
        values=part.values[order],
        exact_rows=frozenset(int(moved[row]) for row in part.exact_rows),
        names=(names, names),
    )


def _refuse_totals(part: Entries) -> None:
    """The margins of pandas.crosstab would pass for one more state."""
    if part.values.dtype != object and part.names[0][-1] in ("All", "Total"):
        table = part.dense()
        if (
            np.allclose(table[-1], table[:-1].sum(axis=0), atol=0.005 * len(table))
            or not table[:, -1].any()
        ):
            raise ModelError(
                f"Row {part.label(0, len(table) - 1)} of {part.name} holds the totals of the "
                "others. Leave the margins out."
            )


def qbd_matrices(
    down: object,
    local: object,
    up: object,
    boundary_local: object,
    boundary_up: object,
    boundary_down: object,
) -> Matrices:
    phases = Axis()
    # Level 0 has states of its own only if no block of the other levels serves for it too.
    lowest = (
        phases if any(x is None for x in (boundary_local, boundary_up, boundary_down)) else Axis()
    )
    within = read_matrix(local, "local", axes=phases)
    moves = {
        -1: read_matrix(down, "down", within.shape, phases),
        0: within,
        1: read_matrix(up, "up", within.shape, phases),
    }
    boundary = [within, moves[-1]]
    if boundary_local is not None:
        boundary = [read_matrix(boundary_local, "boundary_local", axes=lowest)]
    size, count = boundary[0].shape[0], within.shape[0]
    if size != count and (boundary_up is None or boundary_down is None):
        raise ModelError(
            f"Level 0 has {size} states and the others have {count}, so give boundary_up "
            f"({size} by {count}) and boundary_down ({count} by {size}) as well."
        )
    rise, fall = moves[1], moves[-1]
    if boundary_up is not None:
        rise = read_matrix(boundary_up, "boundary_up", (size, count), (lowest, phases))
    if boundary_down is not None:
        fall = read_matrix(boundary_down, "boundary_down", (count, size), (phases, lowest))
    return Matrices(boundary, {0: rise}, moves, {0: [fall]})


def skip_free_matrices(blocks: object, boundary: object, direction: int) -> Matrices:
    """The long jumps go up for direction 1 (M/G/1 type), and down for -1 (GI/M/1 type)."""
    phases = Axis()
    given = _read_list(blocks, "blocks", 2, None, phases)
    moves = {(at - 1) * direction: part for at, part in enumerate(given)}
    edge = [] if boundary is None else _read_list(boundary, "boundary", 1, given[0].shape, phases)
    downs = [moves[d] for d in sorted(moves, reverse=True) if d < 0]
    level_zero = edge[:1] or [moves[0], *downs]
    if direction == 1:
        rises = edge[1:] if edge else given[2:]
        return Matrices(level_zero, dict(enumerate(rises)), moves, {0: downs})
    exits = {k: edge[k + 1 : k + 2] or downs[k:] for k in range(max(len(downs), len(edge) - 1))}
    return Matrices(level_zero, {0: moves[1]}, moves, exits)


def _read_list(
    matrices: object, name: str, least: int, shape: tuple[int, int] | None, phases: Axis
) -> list[Entries]:
    if not isinstance(matrices, Sequence | np.ndarray) or len(matrices) < least:
        raise ModelError(f"{name} must be a list of at least {least} matrices.")
    parts = [read_matrix(matrices[0], f"{name}[0]", shape, phases)]
    for k in range(1, len(matrices)):
        parts.append(read_matrix(matrices[k], f"{name}[{k}]", parts[0].shape, phases))
    return parts


def _rates(parts: _Sum, diagonal: bool = True) -> Rates:
    rows, columns, values = parts[0].rows, parts[0].columns, parts[0].values
    if len(parts) > 1:
        rows = np.concatenate([part.rows for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values for part in parts])
    if not diagonal:
        kept = rows != columns
        rows, columns, values = rows[kept], columns[kept], values[kept]
    return Rates(parts[0].shape, rows, columns, values)


def _moves_from(height: int, moves: Mapping[int, Entries]) -> list[Entries]:
    """The moves from so high above the first repeating level that don't end in the boundary."""
    return [part for step, part in moves.items() if step >= -height]


def _nonzero(blocks: Mapping[int, Rates]) -> dict[int, Rates]:
    return {key: blocks[key] for key in sorted(blocks) if len(blocks[key])}


def _substituted(part: Entries, values: Substitution) -> Entries:
    if part.values.dtype != object:
        return part
    read = np.empty(len(part.values), dtype=object)
    for at, value in enumerate(part.values):
        read[at] = to_exact(value.xreplace(values), f"{part.entry(at)}, {value},")
    kept = np.array([sign_of(value) != 0 for value in read], dtype=bool)
    return replace(
        part,
        rows=part.rows[kept],
        columns=part.columns[kept],
        values=read[kept],
        exact_rows=frozenset(),
    )
