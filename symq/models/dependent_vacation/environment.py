"""The seven matrices of `DependentVacation`, read and checked."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from flint import fmpq_mat

from symq.errors import ModelError
from symq.inputs.frames import Axis, aligned
from symq.inputs.matrices import Entries, check_row_sums, check_signs, read_matrix
from symq.inputs.numbers import to_exact
from symq.inputs.stochastic import unrounded
from symq.laws.transforms.delays import to_fmpq
from symq.models.shared.parts import Choices, times, total
from symq.numerics.floating.sparse import Sparse
from symq.solvers.numeric.vacation_cycle import RestingQbd

__all__ = ["Environment"]

_Rows = list[Choices[int]]


class Environment(NamedTuple):
    """For each phase, the phases that it leads to, with their rates or probabilities."""

    vacation_local: _Rows
    vacation_arrivals: _Rows
    service_departures: _Rows
    service_local: _Rows
    service_arrivals: _Rows
    to_service: _Rows
    to_vacation: _Rows

    @staticmethod
    def aligned(matrices: dict[str, object]) -> dict[str, object]:
        """The matrices with arrays for DataFrames, in the order of the local ones' rows."""
        resting, serving = Axis(), Axis()
        axes = {"vacation_local": (resting, resting), "service_local": (serving, serving)}
        axes |= {"to_service": (resting, serving), "to_vacation": (serving, resting)}
        axes |= {
            name: axes[f"{name.partition('_')[0]}_local"] for name in matrices if name not in axes
        }
        arrays = {name: aligned(matrices[name], name, *pair) for name, pair in axes.items()}
        return matrices | arrays

    @classmethod
    def read(cls, matrices: dict[str, object]) -> "Environment":
        resting, serving = (
            read_matrix(matrices[name], name).shape[0]
            for name in ("vacation_local", "service_local")
        )
        shapes = [(resting, resting)] * 2 + [(serving, serving)] * 3
        shapes += [(resting, serving), (serving, resting)]
        parts = [
            read_matrix(matrices[name], name, shape)
            for name, shape in zip(cls._fields, shapes, strict=True)
        ]
        for part in parts:
            check_signs(part, diagonal=not part.name.endswith("local"))
        for group in (parts[:2], parts[2:5]):
            check_row_sums(group, " + ".join(part.name for part in group))
        parts[5:] = [unrounded([part])[0] for part in parts[5:]]
        for part in parts[5:]:
            check_row_sums([part], part.name, discrete=True)
        return cls(*map(_rows, parts[:5]), *(_scaled(_rows(part)) for part in parts[5:]))

    def recurrent_phases(self) -> tuple[list[int], list[int]]:
        """The phases of vacation and of service, without those that are surely left for good."""
        resting = len(self.vacation_local)
        sides = [(0, 0)] * 2 + [(resting, resting)] * 3 + [(0, resting), (resting, 0)]
        # A service period can end only in a phase that a departure or a vacation leads to.
        ends = {j for row in (*self.service_departures, *self.to_service) for j, _ in row}
        leaving = [row if j in ends else () for j, row in enumerate(self.to_vacation)]
        links = [
            (source + i, target + j)
            for rows, (source, target) in zip((*self[:-1], leaving), sides, strict=True)
            for i, row in enumerate(rows)
            for j, _ in row
        ]
        graph = Sparse(resting + len(leaving), *np.array(links).T, None)  # type: ignore[call-arg]
        reached = graph.reached_from(np.arange(graph.size) < resting)
        classes = [phases.tolist() for phases in graph.closed_classes() if reached[phases[0]]]
        if any(phases[0] >= resting for phases in classes):
            return list(range(resting)), list(range(len(leaving)))  # service may never end
        if len(classes) > 1:
            raise ModelError(
                f"The vacation phases {classes[0][0]} and {classes[1][0]} never lead to each "
                "other, so the stationary law is not unique. Link them, or leave one of them out."
            )
        kept = [i for i in classes[0] if i < resting]
        if not any(self.vacation_arrivals[i] for i in kept):
            raise ModelError(
                "In the long run nothing arrives in a vacation, so the system stays empty. Give "
                "vacation_arrivals a positive entry in a phase that recurs."
            )
        return kept, [i - resting for i in classes[0] if i >= resting]

    def in_fractions(self) -> RestingQbd:
        """The matrices among the recurrent phases, with rows that sum exactly as they should."""
        resting, serving = self.recurrent_phases()
        sides = [(resting, resting)] * 2 + [(serving, serving)] * 3
        sides += [(resting, serving), (serving, resting)]
        qbd = RestingQbd(*(_fractions(rows, *side) for rows, side in zip(self, sides, strict=True)))
        for local, others in ((qbd.local, qbd.rising), (qbd.within, qbd.down + qbd.up)):
            for i, row in enumerate((local + others).tolist()):
                local[i, i] = -sum(row)
        return qbd


def _rows(part: Entries) -> _Rows:
    rows: list[Any] = [[] for _ in range(part.shape[0])]
    for i, j, value in zip(part.rows.tolist(), part.columns.tolist(), part.values, strict=True):
        if i != j or not part.name.endswith("local"):
            rows[i].append((j, total([value])))
    return rows


def _scaled(rows: _Rows) -> _Rows:
    """Probabilities without the rounding in their sum."""
    sums = [sympy.cancel(to_exact(total(p for _, p in row))) for row in rows]
    return [[(j, times(p, 1 / one)) for j, p in row] for row, one in zip(rows, sums, strict=True)]


def _fractions(rows: _Rows, sources: Sequence[int], targets: Sequence[int]) -> fmpq_mat:
    entries = (dict(rows[i]).get(j, 0) for i in sources for j in targets)
    return fmpq_mat(len(sources), len(targets), [to_fmpq(to_exact(x)) for x in entries])
