"""A passage at values where its formulas don't hold: a weight is 0, or the level drifts up."""

from collections import defaultdict
from typing import Any

import sympy

from symq.inputs.matrices import ROUNDING
from symq.inputs.numbers import to_exact
from symq.inputs.values import Substitution
from symq.rules.functions.reader import Reader
from symq.rules.functions.recording import Recording
from symq.rules.passages import explore_passage
from symq.rules.structure import Passage, Row, Structure

__all__ = ["passage_at"]


def passage_at(passage: Passage, values: Substitution) -> Passage:
    """The same passage, explored anew from its blocks. The user's rule isn't needed."""
    rule = _Numbered(passage.structure, passage.target)
    reader = Reader(Recording(rule.jumps, "rule", {}), passage.structure.discrete, values)
    start = {rule.boundary_state(index): weight for index, weight in passage.start}
    return explore_passage(reader, start, rule.is_target)


class _Numbered:
    """A rule on the states (level, j): phase j if that is not negative, else boundary state ~j."""

    def __init__(self, structure: Structure, target: int) -> None:
        self._blocks, self._discrete, self._target = structure.blocks, structure.discrete, target
        blocks, first = structure.blocks, structure.blocks.first_level
        self._fixed: dict[int, Row] = defaultdict(list)
        for source, to, weight in blocks.boundary:
            self._fixed[~source].append((self.boundary_state(to), weight))
        for height, rates in blocks.entries.items():
            for source, to, weight in rates:
                self._fixed[~source].append(((first + height, to), weight))
        for source, to, weight in blocks.resets:
            self._fixed[source].append((self.boundary_state(to), weight))

    def boundary_state(self, index: int) -> tuple[int, int]:
        return int(self._blocks.levels[index]), ~int(index)

    def is_target(self, level: Any, place: int) -> bool:
        return place == ~self._target

    def jumps(self, level: Any, place: int) -> Row:
        blocks, row = self._blocks, list(self._fixed[place])
        for step, rates in blocks.moves.items() if place >= 0 else ():
            if level + step >= blocks.first_level:
                row += [((level + step, to), x) for source, to, x in rates if source == place]
        for height, rates in blocks.exits.items() if place >= 0 else ():
            if level == blocks.first_level + height:
                row += [(self.boundary_state(to), x) for source, to, x in rates if source == place]
        if self._discrete:
            stay = sympy.expand(1 - sum(to_exact(weight) for _, weight in row))
            row.append(((level, place), stay if stay.free_symbols or stay > ROUNDING else 0))
        return row
