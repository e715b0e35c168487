"""A chain as the solvers see it: its blocks, and the states that they stand for."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from operator import itemgetter
from typing import Literal, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from symq.inputs.numbers import Value
from symq.numerics.floating.sparse import Rates
from symq.solvers.blocks import Blocks

__all__ = [
    "ChainKind",
    "CutOff",
    "Passage",
    "Predicate",
    "Row",
    "Rule",
    "State",
    "Structure",
    "Weight",
    "finite_blocks",
    "has_level",
    "shown",
    "state_level",
]

State = tuple[Hashable, ...]
"""Always a tuple: a bare state n is (n,). All but the first entry make up its phase."""
Weight: TypeAlias = int | float | Fraction | sympy.Expr
"""A rate, or in discrete time a probability. A float means its shortest decimal text."""
Row = list[tuple[State, Weight]]
"""The targets and positive weights of the transitions out of a state."""
Rule = Callable[..., Iterable[tuple[Hashable, Value]] | Mapping[Hashable, Value]]
"""It takes the entries of a state as its arguments, and gives targets and their weights."""
Predicate = Callable[..., object]
"""It is called like a rule. Only the truth of its result counts."""
ChainKind = Literal["finite", "repeating", "level-dependent", "opaque"]

state_level: Callable[[State], int] = itemgetter(0)
"""The first entry of a state, in a chain that has levels."""


@dataclass(frozen=True, eq=False)
class Structure:
    """The reachable states of a chain and the weights between them.

    =============== ============================================================================
    finite          ``blocks`` is all boundary.
    repeating       ``blocks`` is the whole chain.
    level-dependent The same, but ``moves`` and ``resets`` hold expressions in ``LEVEL``, the level
                    that is left. They are positive from ``blocks.first_level``, the threshold, on.
    opaque          Nothing is known of high levels. ``blocks`` holds the lowest; take a cut-off.
    =============== ============================================================================

    Every boundary state can be reached, and so can every repeating phase at unboundedly high
    levels. A pair of repeating level and phase that can't be reached is transient.
    """

    kind: ChainKind
    blocks: Blocks
    states: tuple[State, ...]
    """The boundary states, in the order of the blocks."""
    phases: tuple[State, ...]
    """The repeating phases: phase j at level n is the state ``(n, *phases[j])``."""
    discrete: bool
    positive: tuple[sympy.Expr, ...] = ()
    """The distinct weights that hold parameters, self loops too. Each must be positive."""
    parameters: tuple[sympy.Symbol, ...] = ()
    """The symbols in the weights, in order of name."""
    exact: bool = False
    """Whether the type of some weight asks for exact results."""
    has_levels: bool = True
    """False if the states are mere labels; ``blocks.levels`` then only numbers them."""
    threshold: int = 0
    """A level above the start and all known changes of behaviour. Cut off above it."""
    obstacle: str = ""
    """What an opaque rule does that can't be followed to high levels."""
    cutter: Callable[[int, bool], "CutOff"] | None = None
    """For an opaque chain, what explores its rule up to a level. `unrolling.cut_off` calls it."""
    loops: Mapping[int, Sequence[Weight]] = field(default_factory=dict)
    """The self loops of a discrete rule, by boundary index; phase j has the index B + j."""
    starts: tuple[State, ...] = ()
    """What the states are reached from. A chain given by matrices has none: all states count."""
    one_class: bool = False
    """Whether all states are known to lead to one boundary state, which saves the check."""


@dataclass(frozen=True, eq=False)
class CutOff:
    """A finite part of a chain, and the jumps that leave it.

    Those jumps are missing from the blocks, so a state near the top may have no way out.
    """

    structure: Structure
    overflow: Rates
    """From the states kept to the states ``beyond``. Empty if the chain ends below the top."""
    beyond: tuple[State, ...]
    top: int


@dataclass(frozen=True, eq=False)
class Passage:
    """A chain explored from its start states, with the states that end a passage merged.

    The merged states are absorbing and at level 0. They come first among the boundary states,
    reachable or not, and keep their indices in each cut-off.
    """

    structure: Structure
    start: tuple[tuple[int, sympy.Expr], ...]
    """Boundary indices and their exact weights, which sum to 1. ``target`` may be among them."""
    target: int
    before: int | None
    """The index of the states to be avoided; None for a passage time."""
    start_states: tuple[State, ...] = ()
    """The states of ``start``, in the same order."""

    def on(self, structure: Structure) -> "Passage":
        """The same passage on a cut-off, which must reach ``self.structure.threshold``."""
        index = {state: at for at, state in enumerate(structure.states)}
        pairs = zip(self.start_states, self.start, strict=True)
        start = tuple((index[state], weight) for state, (_, weight) in pairs)
        return replace(self, structure=structure, start=start)


def shown(state: State) -> Hashable:
    """A state as users write it."""
    return state[0] if len(state) == 1 else state


def has_level(state: State) -> bool:
    return bool(state) and isinstance(state[0], int) and 0 <= state[0] < 2**62


def finite_blocks(levels: NDArray[np.intp], boundary: Rates) -> Blocks:
    """The blocks of a chain that is all boundary."""
    first_level = int(levels[-1]) + 1 if len(levels) else 0
    return Blocks(levels, first_level, boundary, {}, {}, {}, Rates.from_entries((0, len(levels))))
