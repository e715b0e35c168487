"""The phases of a phase-type law or an arrival process, as sparse tables."""

import decimal
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.frames import Axis
from symq.inputs.matrices import ROUNDING, Entries, check_signs, read_matrix, sign_of
from symq.inputs.numbers import Value, to_exact
from symq.inputs.stochastic import unrounded
from symq.laws.basics.arguments import distribution
from symq.laws.basics.values import present, tidied
from symq.numerics.evaluation.mode import Mode
from symq.numerics.traversal import post_order
from symq.runtime.cautions import warn

__all__ = [
    "MAX_PHASES",
    "STAND_IN",
    "Key",
    "MatrixTable",
    "Phases",
    "as_matrix",
    "check_order",
    "exact_table",
    "in_series",
    "kronecker",
    "one_of",
    "raced",
    "raw_table",
    "read_phases",
    "row_totals",
    "stages_in_series",
    "table_of",
]

MAX_PHASES = 5_000
STAND_IN = (
    "a phase-type law: sq.fit_phase_type(law.moment([1, 2, 3])), for which two moments will do, or "
    "for one that is about a constant c, sq.Erlang(k, k / c) with a large k, such as 50"
)
"""What to put in the place of a law that has no phases. No fit has the moments of a constant."""
_PRINT_ROUNDING = 1e-3
_RAW_DIGITS = 60

Key = TypeVar("Key", int, tuple[int, int])
Table: TypeAlias = dict[Key, float | sympy.Expr]
"""The nonzero entries of a vector or a matrix, by index."""
MatrixTable: TypeAlias = Table[tuple[int, int]]


class Phases(NamedTuple):
    """The time to leave the phases 0, ..., order − 1.

    ``moves[i, j]`` is the rate from i to another phase j. In discrete time it is a probability,
    and ``moves[i, i]`` is that of staying. A float means its decimal text.
    """

    order: int
    start: Table[int]
    moves: MatrixTable
    exits: Table[int]
    discrete: bool

    def exact(self) -> "Phases":
        """With SymPy entries, and any rounding in the sums of probabilities taken out."""
        start, exits = exact_table(self.start), exact_table(self.exits)
        moves = exact_table(self.moves)
        if (total := sympy.Add(*start.values())).is_number and total != 1:
            start = {i: weight / total for i, weight in start.items()}
        if self.discrete:
            totals = row_totals(moves, self.order)
            for i in range(self.order):
                miss = 1 - totals[i] - exits.get(i, 0)
                if miss.is_number and (i, i) in moves:
                    moves[i, i] += miss
        return self._replace(start=start, moves=moves, exits=exits)

    def raw(self) -> "Phases":
        """With entries whose types don't ask for exact results."""
        start, moves, exits = raw_table(self.start), raw_table(self.moves), raw_table(self.exits)
        return self._replace(start=start, moves=moves, exits=exits)

    def matrix(self) -> MatrixTable:
        """T, with its diagonal."""
        if self.discrete:
            return self.moves
        totals = row_totals(self.moves, self.order)
        leaving = (total + to_exact(self.exits.get(i, 0)) for i, total in enumerate(totals))
        return {**self.moves, **{(i, i): -tidied(rate) for i, rate in enumerate(leaving)}}


def table_of(entries: Entries, *, diagonal: bool = True) -> MatrixTable:
    pairs = zip(entries.rows.tolist(), entries.columns.tolist(), strict=True)
    values = zip(pairs, entries.values.tolist(), strict=True)
    return {pair: value for pair, value in values if diagonal or pair[0] != pair[1]}


def exact_table(table: Mapping[Key, Value]) -> Table[Key]:
    return {key: exact for key, value in table.items() if (exact := to_exact(value)) != 0}


def raw_table(table: Mapping[Key, Value]) -> Table[Key]:
    """Floats where their decimal text is the value, and else Floats of many digits."""

    def raw(value: sympy.Expr) -> float | sympy.Expr:
        if isinstance(value, float) or value.free_symbols:
            return value
        return float(value) if to_exact(float(value)) == value else sympy.N(value, _RAW_DIGITS)

    return {key: raw(value) for key, value in table.items()}


def row_totals(table: MatrixTable, order: int) -> list[sympy.Expr]:
    """The exact sum of each row. Floats are added as decimals, which is quick."""
    decimals = [Decimal(0)] * order
    others: list[list[sympy.Expr]] = [[] for _ in range(order)]
    with decimal.localcontext(decimal.Context(prec=700)):
        for (i, _), value in table.items():
            if isinstance(value, float):
                decimals[i] += Decimal(repr(value))
            else:
                others[i].append(value)
    return [sympy.Add(to_exact(d), *rest) for d, rest in zip(decimals, others, strict=True)]


def as_matrix(table: MatrixTable, shape: tuple[int, int], mode: Mode) -> sympy.Matrix | np.ndarray:
    """A table for users: a SymPy matrix, or in doubles a NumPy array."""
    if mode.exact or mode.digits:
        entries = {key: present(mode, to_exact(value)) for key, value in table.items()}
        return sympy.ImmutableMatrix(sympy.SparseMatrix(*shape, entries))
    array = np.zeros(shape)
    for key, value in table.items():
        array[key] = value
    return array


def check_order(order: int | sympy.Integer) -> int:
    if order > MAX_PHASES:
        raise LimitError(f"{order} phases are past the limit of {MAX_PHASES:,}. Use fewer.")
    return int(order)


def read_phases(alpha: object, matrix: object, discrete: bool) -> tuple[Phases, Mode]:
    """A user's initial vector and matrix, checked."""
    axis = Axis()
    entries = read_matrix(matrix, "T", axes=axis)
    order = check_order(entries.shape[0])
    first = distribution(alpha, "alpha", order, axis)
    check_signs(entries, diagonal=discrete)
    entries = unrounded([entries], leaky=True)[0] if discrete else entries
    table, exits = table_of(entries), {}
    for i, total in enumerate(row_totals(table, order)):
        rate = tidied(int(discrete) - total)
        if sign_of(rate) == -1:
            _check_excess(i, total, 1 if discrete else -to_exact(table.get((i, i), 0)), discrete)
        elif sign_of(rate) != 0:
            exits[i] = rate
    start = {j: value for (_, j), value in table_of(first).items()}
    phases = Phases(order, start, table_of(entries, diagonal=discrete), exits, discrete)
    sources = defaultdict(list)
    for i, j in phases.moves:
        sources[j].append(i)
    if trapped := set(range(order)) - set(post_order(exits, sources.__getitem__)):
        raise ModelError(
            f"From phase {min(trapped)} of T there is no way out, so the time would never end. "
            f"Some row that it leads to must sum to less than {int(discrete)}."
        )
    return phases, Mode(exact=first.exact or entries.exact)


def _check_excess(row: int, total: sympy.Expr, scale: Value, discrete: bool) -> None:
    excess = total - int(discrete)
    share = tidied(excess / scale) if scale != 0 else sympy.oo
    found = f"Row {row} of T sums to {total if total.free_symbols else float(total)}"
    found += f", but may be at most {int(discrete)}"
    if share.free_symbols or not 0 < share <= (ROUNDING if discrete else _PRINT_ROUNDING):
        raise ModelError(f"{found}. Check its entries, and that rows are the sources.")
    if share > ROUNDING:
        message = f"{found}. Taking that for rounding, its diagonal entry is rebuilt."
        warn(message)


def stages_in_series(stages: sympy.Expr, rate: sympy.Expr, discrete: bool) -> Phases | None:
    """So many equal stages; None unless that is a whole number."""
    if not stages.is_Integer:
        return None
    order = check_order(stages)
    moves = {(i, i + 1): rate for i in range(order - 1)}
    if discrete and rate != 1:
        moves |= {(i, i): 1 - rate for i in range(order)}
    return Phases(order, {0: sympy.S.One}, moves, {order - 1: rate}, discrete)


def _moved(table: Table[Key], offset: int) -> Table[Key]:
    def place(key: Key) -> Key:
        return key + offset if isinstance(key, int) else (key[0] + offset, key[1] + offset)

    return {place(key): value for key, value in table.items()}


def in_series(first: Phases, second: Phases) -> Phases:
    """The sum."""
    a, b = first.exact(), second.exact()
    links = {(i, a.order + j): x * y for i, x in a.exits.items() for j, y in b.start.items()}
    moves = {**a.moves, **links, **_moved(b.moves, a.order)}
    order = check_order(a.order + b.order)
    return Phases(order, a.start, moves, _moved(b.exits, a.order), a.discrete)


def one_of(weights: Sequence[sympy.Expr], choices: Sequence[Phases]) -> Phases:
    """The mixture."""
    order, start, moves, exits = Phases(0, {}, {}, {}, False)[:4]
    for weight, choice in zip(weights, map(Phases.exact, choices), strict=True):
        start |= {order + i: weight * x for i, x in choice.start.items() if weight != 0}
        moves |= _moved(choice.moves, order)
        exits |= _moved(choice.exits, order)
        order = check_order(order + choice.order)
    return Phases(order, start, moves, exits, choices[0].discrete)


def kronecker(
    pairs: Iterable[tuple[MatrixTable | int, MatrixTable | int]], size: int
) -> MatrixTable:
    """A sum of Kronecker products, with second factors of this size. A number is an identity."""
    total: MatrixTable = {}
    for pair in pairs:
        a, b = ({(i, i): 1 for i in range(x)} if isinstance(x, int) else x for x in pair)
        for (i, j), x in a.items():
            for (k, m), y in b.items():
                key = (i * size + k, j * size + m)
                total[key] = total.get(key, 0) + x * y
    return total


def raced(first: Phases, second: Phases) -> Phases:
    """The minimum: both run at once, until either ends."""
    a, b = first.exact(), second.exact()
    order, size = check_order(a.order * b.order), b.order
    start = {i * size + j: x * y for i, x in a.start.items() for j, y in b.start.items()}
    pairs = [(a.moves, b.moves)] if a.discrete else [(a.moves, size), (a.order, b.moves)]
    exits = {}
    for place in range(order):
        x, y = a.exits.get(place // size, 0), b.exits.get(place % size, 0)
        if x != 0 or y != 0:
            exits[place] = x + y - x * y * int(a.discrete)
    return Phases(order, start, kronecker(pairs, size), exits, a.discrete)  # type: ignore[arg-type]
