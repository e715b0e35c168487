"""A chain's generator and blocks as SymPy matrices, and its summary."""

from collections.abc import Callable, Hashable, Iterable, Sized

import sympy

from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.numbers import to_exact
from symq.inputs.spelling import escape_text
from symq.numerics.floating.sparse import Rates
from symq.printing.latex import Displayed, Line
from symq.printing.layout import filled
from symq.rules.exploration.unrolling import cut_off
from symq.rules.structure import Row, State, Structure, Weight, shown
from symq.solvers.weights import LEVEL

__all__ = [
    "BlockMatrices",
    "Generator",
    "chain_lines",
    "generator",
    "level_symbol",
    "require_known_levels",
    "summary",
]

MAX_MATRIX = 5000
"""Rows of a SymPy matrix."""
_LEVELS = 4
_LABEL_LENGTH = 50
_LIST_WIDTH = 330  # points, which the narrowest article has
_DISPLAYED = 10  # amsmath's matrices end at ten columns


class Generator(sympy.Matrix):
    """A SymPy matrix whose rows and columns stand for its ``states``."""

    states: tuple[Hashable, ...] = ()


def _lowest_states(structure: Structure, levels: int) -> list[State]:
    """The reachable states of so many levels from the lowest up, in order."""
    top = int(structure.blocks.levels[0]) + levels - 1
    if structure.kind != "finite":
        structure = cut_off(structure, max(top, structure.threshold - 1)).structure
    return list(structure.states[: structure.blocks.levels.searchsorted(top, side="right")])


def generator(
    structure: Structure, transitions: Callable[[State], Row], levels: int | None
) -> Generator:
    if structure.kind == "finite" and (levels is None or not structure.has_levels):
        return _corner(list(structure.states), structure.discrete, transitions)
    return _corner(_lowest_states(structure, levels or _LEVELS), structure.discrete, transitions)


def _corner(states: list[State], discrete: bool, transitions: Callable[[State], Row]) -> Generator:
    index = {state: at for at, state in enumerate(states)}
    entries = []
    for source, state in enumerate(states[: MAX_MATRIX + 1]):
        for target, weight in transitions(state):
            if target in index and (discrete or target != state):
                entries.append((source, index[target], weight))
            if not discrete and target != state:
                entries.append((source, source, -to_exact(weight)))
    matrix = Generator(_matrix((len(states), len(states)), entries))
    matrix.states = tuple(shown(state) for state in states)
    return matrix


def _matrix(shape: tuple[int, int], entries: Iterable[tuple[int, int, Weight]]) -> sympy.Matrix:
    if max(shape) > MAX_MATRIX:
        raise LimitError(
            f"The matrix would have {max(shape):,} rows, and the limit is {MAX_MATRIX:,}. Ask for "
            "fewer with generator(levels=...)."
        )
    totals: dict[tuple[int, int], sympy.Expr] = {}
    for row, column, weight in entries:
        totals[row, column] = totals.get((row, column), 0) + to_exact(weight)
    return sympy.Matrix(sympy.SparseMatrix(*shape, totals))


def level_symbol(structure: Structure) -> sympy.Symbol:
    """n, unless a parameter has that name."""
    taken = {symbol.name for symbol in structure.parameters}
    name = next((name for name in ("n", "k", "l", "i") if name not in taken), "level")
    return sympy.Symbol(name, integer=True, nonnegative=True)


def require_known_levels(structure: Structure) -> None:
    if structure.kind == "opaque":
        raise NoClosedForm(
            f"The levels have no common form, as the rule {structure.obstacle}. Use "
            "generator(levels=...) to see the lowest."
        )


class BlockMatrices(Displayed):
    """The blocks of a chain, diagonals included: of Q, or in discrete time of P.

    The ``boundary_states`` lie below ``first_level``, and each level from there on has the
    ``phases``. Rates that depend on the level hold the symbol ``level``.

    ================== =======================================================================
    ``boundary_local`` within the boundary
    ``entries[k]``     from the boundary to level ``first_level + k``
    ``moves[d]``       from a repeating level to the one d higher
    ``exits[k]``       from level ``first_level + k``, the moves that end in the boundary
    ``resets``         from every repeating level to a fixed state of the boundary
    ================== =======================================================================

    For a quasi-birth-death chain, the blocks also go by the names of the arguments of
    ``Chain.qbd``.
    """

    def __init__(self, structure: Structure) -> None:
        require_known_levels(structure)
        blocks = structure.blocks
        self._structure = structure
        self.level = level_symbol(structure)
        self.first_level = blocks.first_level
        self.boundary_states = tuple(shown(state) for state in structure.states)
        self.phases = tuple(shown(phase) for phase in structure.phases)
        self.entries = {k: self._read(rates) for k, rates in blocks.entries.items()}
        self.moves = {d: self._read(rates) for d, rates in blocks.moves.items()}
        self.exits = {k: self._read(rates) for k, rates in blocks.exits.items()}
        self.resets = self._read(blocks.resets)
        inner = self._read(blocks.boundary)
        self.boundary_local = inner + self._diagonal([inner, *self.entries.values()], 0)
        if self.phases:
            diagonal = self._diagonal([self.resets, *self.moves.values()], blocks.boundary_size)
            self.moves[0] = self.moves[0] + diagonal if 0 in self.moves else diagonal
            self.moves = dict(sorted(self.moves.items()))

    @property
    def down(self) -> sympy.Matrix:
        return self._of_qbd(self.moves, -1, self.phases, self.phases)

    @property
    def local(self) -> sympy.Matrix:
        return self._of_qbd(self.moves, 0, self.phases, self.phases)

    @property
    def up(self) -> sympy.Matrix:
        return self._of_qbd(self.moves, 1, self.phases, self.phases)

    @property
    def boundary_up(self) -> sympy.Matrix:
        return self._of_qbd(self.entries, 0, self.boundary_states, self.phases)

    @property
    def boundary_down(self) -> sympy.Matrix:
        return self._of_qbd(self.exits, 0, self.phases, self.boundary_states)

    def _is_qbd(self) -> bool:
        steps = set(self.moves) <= {-1, 0, 1} and set(self.entries) <= {0}
        return bool(self.phases) and steps and not len(self._structure.blocks.resets)

    def _of_qbd(
        self, blocks: dict[int, sympy.Matrix], key: int, rows: Sized, columns: Sized
    ) -> sympy.Matrix:
        if not self._is_qbd():
            raise _NoSuchBlock(
                "This is no infinite quasi-birth-death chain. Its blocks are boundary_local, "
                "entries, moves, exits and resets."
            )
        return blocks.get(key, sympy.zeros(len(rows), len(columns)))

    def _read(self, rates: Rates) -> sympy.Matrix:
        return _matrix(rates.shape, rates).xreplace({LEVEL: self.level})

    def _diagonal(self, row: list[sympy.Matrix], first: int) -> sympy.Matrix:
        size, structure = row[0].rows, self._structure
        entries = [(i, i, -x) for block in row for (i, _), x in block.todok().items()]
        if structure.discrete and not structure.starts:
            entries += [(i, i, 1) for i in range(size)]
        elif structure.discrete:
            entries = [(i, i, x) for i in range(size) for x in structure.loops.get(first + i, ())]
        return _matrix((size, size), entries).xreplace({LEVEL: self.level})

    def _named(self) -> dict[str, sympy.Matrix]:
        if self._is_qbd():
            names = ("down", "local", "up", "boundary_local", "boundary_up", "boundary_down")
            return {name: getattr(self, name) for name in names}
        named = {"boundary_local": self.boundary_local}
        for name in ("entries", "moves", "exits"):
            named |= {f"{name}[{key}]": block for key, block in getattr(self, name).items()}
        return named | ({"resets": self.resets} if len(self._structure.blocks.resets) else {})

    def __repr__(self) -> str:
        lines = [f"boundary_states: {self.boundary_states}"]
        if self.phases:
            lines.append(f"phases from level {self.first_level}: {self.phases}")
        return "\n".join(lines + [f"{name}: {x.tolist()}" for name, x in self._named().items()])

    def _latex_lines(self) -> list[Line]:
        return [(rf"\text{{{escape_text(name)}}}", x) for name, x in self._named().items()]

    def _repr_latex_(self) -> str | None:
        small = max(len(self.boundary_states), len(self.phases)) <= _DISPLAYED
        return super()._repr_latex_() if small else None


class _NoSuchBlock(ModelError, AttributeError):
    """An AttributeError too, so that hasattr can ask for a block."""


def summary(structure: Structure) -> str:
    """The kind and size of a chain in a few words."""
    parts = [f"{'discrete' if structure.discrete else 'continuous'} time"]
    if structure.kind == "opaque":
        parts.append("levels of no common form")
    elif structure.kind == "finite":
        parts.append(_counted(len(structure.states), "state"))
    else:
        parts.append(_counted(len(structure.states), "boundary state"))
        parts.append(f"{_counted(len(structure.phases), 'phase')} from level {structure.threshold}")
        parts += ["rates that depend on the level"] * (structure.kind == "level-dependent")
    if structure.parameters:
        parts.append("parameters " + " ".join(map(str, structure.parameters)))
    return ", ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def chain_lines(structure: Structure, transitions: Callable[[State], Row]) -> list[Line]:
    """The top left corner of the generator, and its states."""
    finite = structure.kind == "finite"
    states = list(structure.states) if finite else _lowest_states(structure, _LEVELS)
    matrix = _corner(states[:_DISPLAYED], structure.discrete, transitions)
    whole = finite and len(states) <= _DISPLAYED
    listed = [rf"\text{{ {escape_text(_label(state))}}}" for state in matrix.states]
    listed += [r"\ \ldots"] * (not whole)
    pieces = [f"{piece}," for piece in listed[:-1]] + listed[-1:]
    name = "P" if structure.discrete else "Q"
    return [
        (name if whole else rf"\text{{corner of }} {name}", sympy.Matrix(matrix)),
        *filled(r"\text{on the states}", pieces, _LIST_WIDTH),
    ]


def _label(state: Hashable) -> str:
    text = f"({', '.join(map(str, state))})" if isinstance(state, tuple) else str(state)
    return text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…"
