"""The balance equations, as a paper prints them."""

import numbers
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import sympy

from symq.chains.display import MAX_MATRIX, level_symbol, require_known_levels
from symq.errors import LimitError
from symq.inputs.numbers import to_exact
from symq.inputs.spelling import escape_text
from symq.numerics.evaluation.mode import Result
from symq.printing.latex import Displayed, Line
from symq.rules.exploration.unrolling import cut_off
from symq.rules.structure import State, Structure, state_level
from symq.solvers.weights import at_level

__all__ = ["BalanceEquations", "balance_equations", "state_lines"]

_PI = sympy.IndexedBase("pi")
_DISPLAYED = 12
_Inflow = dict[sympy.Expr, sympy.Expr]
"""The rate into one state, by the probability of the state or states that it comes from."""


class _LabelIndex(sympy.Symbol):
    """A user's label as an index. It prints as text, and equals no parameter."""

    __slots__ = ()

    def _latex(self, printer: object) -> str:
        return rf"\text{{{escape_text(self.name)}}}"


class BalanceEquations(Displayed, list[sympy.Eq]):
    """A list of equations in ``pi[level, phase]``: the ``boundary`` ones, then the ``general``.

    The general ones hold for each ``level`` in the ``range``. A state that can't be reached has
    probability 0 in them.
    """

    def __init__(
        self, boundary: list[sympy.Eq], general: list[sympy.Eq], level: sympy.Symbol, start: int
    ) -> None:
        super().__init__([*boundary, *general])
        self.boundary = boundary
        self.general = general
        self.level = level
        self.range = sympy.Ge(level, start, evaluate=False) if general else None

    def __repr__(self) -> str:
        lines = [f"{eq.lhs} = {eq.rhs}" for eq in self.boundary]
        return "\n".join(lines + [f"{eq.lhs} = {eq.rhs}  for {self.range}" for eq in self.general])

    def _latex_lines(self) -> list[Line]:
        lines: list[Line] = [("", equation) for equation in self.boundary]
        if self.general:
            lines.append(rf"\text{{and for }} {sympy.latex(self.range)}:")
        return lines + [("", equation) for equation in self.general]


def balance_equations(structure: Structure) -> BalanceEquations:
    require_known_levels(structure)
    blocks, n = structure.blocks, level_symbol(structure)
    if not structure.phases:
        return BalanceEquations(list(_by_state(structure, None).values()), [], n, 0)
    # From this level on, all that flows in comes from repeating levels.
    start = blocks.first_level + max([0, *blocks.moves, *(k + 1 for k in blocks.entries)])
    low = _by_state(structure, start)
    outflow: dict[int, sympy.Expr] = defaultdict(int)
    inflow: dict[int, _Inflow] = defaultdict(lambda: defaultdict(int))
    for source, _, weight in blocks.resets:
        outflow[source] += to_exact(at_level(weight, n))
    for step, rates in blocks.moves.items():
        for source, target, weight in rates:
            outflow[source] += to_exact(at_level(weight, n))
            origin = _pi((n - step, *structure.phases[source]))
            inflow[target][origin] += to_exact(at_level(weight, n - step))
    general = {
        phase: _equation((n, *phase), outflow[at], inflow[at])
        for at, phase in enumerate(structure.phases)
    }
    while start > 0 and _covers(general, n, start - 1, low):
        start -= 1
    boundary = [equation for state, equation in low.items() if state_level(state) < start]
    return BalanceEquations(boundary, list(general.values()), n, start)


def _by_state(structure: Structure, below: int | None) -> dict[State, sympy.Eq]:
    """The equation of each state below a level."""
    blocks = structure.blocks
    states, parts = structure.states, [blocks.boundary]
    if below is not None:
        cut = cut_off(structure, below - min([0, *blocks.moves]))
        states, parts = cut.structure.states, [cut.structure.blocks.boundary, cut.overflow]
    if len(states) > MAX_MATRIX:
        raise LimitError(
            f"There would be {len(states):,} equations, and the limit is {MAX_MATRIX:,}. Ask for "
            "those of a smaller chain."
        )
    outflow: dict[int, sympy.Expr] = defaultdict(int)
    inflow: dict[int, _Inflow] = defaultdict(lambda: defaultdict(int))
    for source, _, weight in (entry for rates in parts for entry in rates):
        outflow[source] += to_exact(weight)
    for source, target, weight in parts[0]:
        inflow[target][_pi(states[source])] += to_exact(weight)
    k = sympy.Symbol("j" if "j" not in map(str, structure.parameters) else "jj", integer=True)
    for source, target, weight in blocks.resets:  # one sum takes the place of their first terms
        phase = structure.phases[source]
        for level in range(blocks.first_level, state_level(states[-1]) + 1):
            if (origin := _pi((level, *phase))) in inflow[target]:
                inflow[target][origin] -= to_exact(at_level(weight, level))
        constant, rest = to_exact(at_level(weight, k)).as_independent(k, as_Add=False)
        total = sympy.Sum(rest * _pi((k, *phase)), (k, blocks.first_level, sympy.oo))
        inflow[target][total] += constant
    return {
        state: _equation(state, outflow[at], inflow[at])
        for at, state in enumerate(states)
        if below is None or state_level(state) < below
    }


def _covers(
    general: dict[State, sympy.Eq], n: sympy.Symbol, level: int, low: dict[State, sympy.Eq]
) -> bool:
    """Whether the general equations, at one level, are that level's own."""
    own = {state[1:]: equation for state, equation in low.items() if state_level(state) == level}
    return own.keys() == general.keys() and all(
        sympy.expand(ours.xreplace({n: sympy.Integer(level)}) - theirs) == 0
        for phase in own
        for ours, theirs in zip(general[phase].args, own[phase].args, strict=True)
    )


def _equation(state: State, outflow: sympy.Expr, inflow: _Inflow) -> sympy.Eq:
    arriving = sympy.Add(*(rate * origin for origin, rate in inflow.items()))
    return sympy.Eq(outflow * _pi(state), arriving, evaluate=False)


def _pi(state: State) -> sympy.Indexed:
    return _PI[tuple(_index(entry) for entry in state) or (_LabelIndex("()"),)]


def _index(entry: Hashable) -> sympy.Expr:
    if isinstance(entry, sympy.Expr) and entry.is_integer:
        return entry
    if isinstance(entry, numbers.Integral):
        return sympy.Integer(int(entry))
    return _LabelIndex(str(entry))


def state_lines(states: Sequence[State], pmf: Callable[[State], Result]) -> list[Line]:
    """The probabilities of the first states."""
    lines: list[Line] = [(sympy.latex(_pi(s)), pmf(s)) for s in states[:_DISPLAYED]]
    return lines + [r"\ldots"] * (len(states) > _DISPLAYED)
