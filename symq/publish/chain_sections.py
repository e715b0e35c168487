"""The sections of a report that describe a chain: states, transitions, equations and blocks."""

import inspect
from collections.abc import Sequence
from dataclasses import replace

import sympy

from symq.chains.balance import balance_equations
from symq.chains.display import BlockMatrices
from symq.printing.latex import Line
from symq.publish.document import Document, prose, require
from symq.publish.jumps import JumpFamily, Jumps
from symq.publish.notation import label_latex
from symq.publish.tikz import draw
from symq.rules.structure import State, Structure

__all__ = ["ChainSections", "state_latex"]

_MAX_LISTED = 160  # phases, or transitions
_MAX_EQUATIONS = 60
_MAX_BLOCK = 60
_RATE_WIDTH = 200  # points
_TABLE_CHARACTERS = 60
_LONGEST_LABEL = 160


class ChainSections:
    def __init__(self, document: Document, jumps: Jumps) -> None:
        self._document, self._jumps = document, jumps
        self._structure = jumps.structure
        self._weight = "probability" if self._structure.discrete else "rate"
        self._matrix_name = "transition matrix" if self._structure.discrete else "generator"
        self._n = document.inline(jumps.level)
        self._j = document.name("j")

    def write(self) -> None:
        document = self._document
        document.section("States and transitions")
        document.add(self._overview())
        if not self._jumps.phases.brief:
            with document.part("The list of what the numbers stand for"):
                self._numbers()
        with document.part("The table of transitions"):
            self._transitions()
        with document.part("The diagram"):
            self._diagram()
        document.section("Balance equations")
        with document.part("The list of equations"):
            self._balance()
        document.section(self._matrix_name.capitalize() if self._jumps.finite else "Blocks")
        with document.part(f"The {self._matrix_name}"):
            self._blocks()

    def _overview(self) -> str:
        structure, phases, n = self._structure, self._jumps.phases, self._n
        text = f"The chain runs in {'discrete' if structure.discrete else 'continuous'} time"
        count = len(structure.states)
        text += f", and has {count:,} state{'s' * (count > 1)}." if self._jumps.finite else "."
        if structure.has_levels and phases.kept:
            text += f" A state $({n},{self._j})$ has a level ${n}$ and a phase ${self._j}$."
        elif structure.has_levels:
            text += f" Its state is the level ${n}$."
        if structure.kind == "opaque":
            text += f" The levels have no common form, as the rule {prose(structure.obstacle)}."
            text += " Only the lowest are shown."
        return text

    def _numbers(self) -> None:
        phases, levels = self._jumps.phases, self._structure.has_levels
        require(len(phases.labels), _MAX_LISTED, "lines")
        names, noun = self._entry_names(), "phase" if levels else "state"
        head = [names[at] if names else "" for at in phases.kept]
        lengths = (
            max(len(str(x)) for x in column) for column in zip(head, *phases.labels, strict=True)
        )
        if sum(3 + length for length in lengths) <= _TABLE_CHARACTERS:
            head, columns = list(map(prose, head)), "l" * len(head)
            cells = [[f"${label_latex([x], _TABLE_CHARACTERS)}$" for x in y] for y in phases.labels]
        else:
            head, columns = ["label"], "p{13cm}"
            cells = [[prose(", ".join(map(str, label)), _LONGEST_LABEL)] for label in phases.labels]
        self._document.add(f"The {noun}s are numbered as follows.")
        rows = [[f"${at}$", *row] for at, row in enumerate(cells, 1)]
        self._document.table("c" + columns, ["number", *head], rows)

    def _entry_names(self) -> list[str]:
        """What the rule calls the entries of a state, if it names each."""
        try:
            arguments = inspect.signature(self._jumps.rule).parameters.values()
        except (TypeError, ValueError):
            return []
        names = [x.name for x in arguments if x.kind is x.POSITIONAL_OR_KEYWORD]
        width = len(self._structure.states[0])
        return names[:width] if len(names) >= width else []

    def _transitions(self) -> None:
        jumps, document = self._jumps, self._document
        levels = self._structure.has_levels
        if levels:
            families = jumps.families
            if self._structure.kind == "opaque":
                families = [family for family in families if family.low <= jumps.last_shown]
            require(len(families), _MAX_LISTED, "lines")
            listed = [self._family(family) for family in families]
        else:
            require(sum(map(len, jumps.rows.values())), _MAX_LISTED, "lines")
            order = sorted(jumps.rows, key=jumps.phases.row)
            listed = [(s, to, x, "") for s in order for to, x in jumps.rows[s].items()]
        if not listed:
            return
        layout, rows = document.typesetter.layout, []
        rates = [("", document.shown(rate)) for _, _, rate, _ in listed]
        for (source, target, _, span), (_, rate) in zip(listed, rates, strict=True):
            ends = (state_latex(document, jumps, state) for state in (source, target))
            cells = [*ends, layout.fitted(rate, _RATE_WIDTH), *[span] * levels]
            rows.append([f"${cell}$" if cell else "" for cell in cells])
        document.add("The transitions are these.")
        document.table(
            "llll"[: 3 + levels], ["from", "to", self._weight, "levels"][: 3 + levels], rows
        )
        document.rows("Here", document.typesetter.definitions(rates))

    def _family(self, family: JumpFamily) -> tuple[State, State, sympy.Expr, str]:
        low, high, move, n = family.low, family.high, family.move, self._jumps.level
        if low == high:
            return (low, *move.phase), move.target(low), family.rate, ""
        span = rf"{self._n} \geq {low}" if high is None else rf"{low} \leq {self._n} \leq {high}"
        return (n, *move.phase), move.target(n), family.rate, span

    def _diagram(self) -> None:
        document = self._document
        diagram = draw(self._jumps, document.typesetter, numbered=True)
        document.typesetter = diagram.typesetter
        document.add(f"\\begin{{center}}\n{diagram.source(with_legend=False)}\n\\end{{center}}")
        document.rows("In the diagram,", diagram.legend)

    def _renamed(self) -> Structure:
        """The structure with each phase by its short name."""
        structure, short = self._structure, self._jumps.phases.short
        return replace(
            structure,
            states=tuple(map(short, structure.states)),
            phases=tuple(short((0, *phase))[1:] for phase in structure.phases),
            starts=tuple(map(short, structure.starts)),
        )

    def _balance(self) -> None:
        document, structure = self._document, self._structure
        if self._jumps.finite:
            require(len(structure.states), _MAX_EQUATIONS, "equations")
        require(len(structure.phases), _MAX_EQUATIONS, "equations for each level")
        equations = balance_equations(self._renamed())
        document.add(
            r"In the stationary law $\pi$, the flow out of each state equals the flow into it."
            + " Steps from a state to itself are left out of both." * structure.discrete
            + " A state that can't be reached has probability $0$." * (not self._jumps.finite)
        )
        if equations.boundary:
            with document.part(
                "The list for the lowest levels" if equations.general else "The list"
            ):
                require(len(equations.boundary), _MAX_EQUATIONS, "equations")
                document.equations([("", equation) for equation in equations.boundary])
        if equations.general:
            order = self._phase_order()
            document.add(f"For ${document.inline(equations.range)}$,")
            document.equations([("", equations.general[at]) for at in order])

    def _blocks(self) -> None:
        document, structure = self._document, self._structure
        require(len(structure.phases), _MAX_BLOCK, "rows in each block")
        letter = r"\mathbf{P}" if structure.discrete else r"\mathbf{Q}"
        if self._jumps.finite:
            require(len(structure.states), _MAX_BLOCK, "rows")
            inner = self._order(structure.states)
            document.add(f"With the states in the order {self._listed(inner)},")
            matrix = BlockMatrices(self._renamed()).boundary_local
            document.equations([(letter, matrix[inner, inner])])
            return
        require(len(structure.states), 50 * _MAX_BLOCK, "rows in the boundary")
        renamed = self._renamed()
        blocks, n = BlockMatrices(renamed), self._n
        rows = self._phase_order()
        first, at = blocks.first_level, f"({n})" * (structure.kind == "level-dependent")
        order = ", ".join(f"${label_latex(renamed.phases[at], 9)}$" for at in rows)
        document.add(
            rf"In the {self._matrix_name} ${letter}$, the block $\mathbf{{A}}_{{d}}{at}$ leads "
            f"from level ${n}$ to level ${n} + d$, where both are at least ${first}$."
            + f" Its rows and columns are the phases {order}."
            * (len(structure.phases) > 1)
        )
        moves = [
            (rf"\mathbf{{A}}_{{{d}}}{at}", block[rows, rows]) for d, block in blocks.moves.items()
        ]
        document.equations(moves, pack=True)
        with document.part("The boundary"):
            require(len(structure.states), _MAX_BLOCK, "rows")
            self._boundary(blocks, rows)

    def _boundary(self, blocks: BlockMatrices, rows: list[int]) -> None:
        first, inner, n = blocks.first_level, self._order(self._structure.states), self._n
        lines: list[Line] = [(r"\mathbf{B}", blocks.boundary_local[inner, inner])]
        for k, block in sorted(blocks.entries.items()):
            lines.append((rf"\mathbf{{U}}_{{{first + k}}}", block[inner, rows]))
        for k, block in sorted(blocks.exits.items()):
            lines.append((rf"\mathbf{{D}}_{{{first + k}}}", block[rows, inner]))
        text = (
            f"The boundary is the state{'s' * (len(inner) > 1)} {self._listed(inner)}. The block "
            rf"$\mathbf{{B}}$ acts within it, $\mathbf{{U}}_{{{n}}}$ leads from it up to "
            rf"level~${n}$, and $\mathbf{{D}}_{{{n}}}$ leads from that level down to it."
        )
        if len(self._structure.blocks.resets):
            at = f"({n})" * (self._structure.kind == "level-dependent")
            lines.append((rf"\mathbf{{C}}{at}", blocks.resets[rows, inner]))
            text += rf" Besides, $\mathbf{{C}}{at}$ leads to it from each level ${n} \geq {first}$."
        self._document.add(text)
        self._document.equations(lines, pack=True)

    def _order(self, states: Sequence[State]) -> list[int]:
        """The indices of some states, by level and then as the phases are numbered."""
        levels, row = self._structure.has_levels, self._jumps.phases.row
        return sorted(range(len(states)), key=lambda at: (*states[at][:levels], row(states[at])))

    def _phase_order(self) -> list[int]:
        return self._order([(0, *phase) for phase in self._structure.phases])

    def _listed(self, indices: list[int]) -> str:
        states = map(self._structure.states.__getitem__, indices)
        return ", ".join(f"${state_latex(self._document, self._jumps, s)}$" for s in states)


def state_latex(document: Document, jumps: Jumps, state: State, bare: bool = False) -> str:
    """A state by its short name, for math mode. Its level may be a formula."""
    entries = [
        document.inline(x) if isinstance(x, sympy.Expr) else label_latex([x], 20)
        for x in jumps.phases.short(state)
    ]
    return ",".join(entries) if bare or len(entries) == 1 else f"({','.join(entries)})"
