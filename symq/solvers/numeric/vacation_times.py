"""The transforms of times in a cycle of `vacation_cycle`, each weighted by how often it begins.

Each is a sum Σ row_n X^n 1 over the levels n, for a matrix X. In X's eigenvalues x that is the
generating function of the rows, at x.
"""

from flint import acb, acb_mat

from symq.laws.transforms.matrix_argument import diagonalised
from symq.solvers.numeric.vacation_cycle import Cycle, ones

__all__ = ["busy_transform", "tagged_transform"]


def tagged_transform(cycle: Cycle, discount: acb, own_step: bool) -> acb:
    """From a rise, until as many steps down as there were levels below it; perhaps one more.

    Later rises only move the phase, so each step down takes X = (s − L' − F')⁻¹ B'.
    """
    qbd, total = cycle.qbd, acb(0)
    order = qbd.up.nrows()
    leaving = acb_mat(order, order, 1) * discount - (qbd.within + qbd.up)
    afterwards = _discounted(cycle, acb(1), discount)
    with diagonalised(leaving.solve(acb_mat(qbd.down), algorithm="approx")) as parts:
        for x, projector in parts:
            row = _across_a_rise(cycle, cycle.counting(x), afterwards)
            row += cycle.passage_times(x) * qbd.up
            total += (row * projector * ones(order))[0, 0] * (x if own_step else 1)
    return total.mid()


def busy_transform(cycle: Cycle, discount: acb) -> acb:
    """From a rise out of level 0, until the level is 0 again. Each step down takes G(s)."""
    qbd, total = cycle.qbd, acb(0)
    with diagonalised(cycle.level_times(discount) * qbd.down) as parts:
        for x, projector in parts:
            row = _across_a_rise(cycle, acb_mat(qbd.local), _discounted(cycle, x, discount))
            total += (row * projector * ones(qbd.up.nrows()))[0, 0] * x
    return total.mid()


def _discounted(cycle: Cycle, z: acb, discount: acb) -> acb_mat:
    order = cycle.qbd.local.nrows()
    return cycle.counting(z) - acb_mat(order, order, 1) * discount


def _across_a_rise(cycle: Cycle, before: acb_mat, after: acb_mat) -> acb_mat:
    """β E ∫₀^V exp(before · t) F exp(after · (V − t)) dt Π: a corner of one matrix function."""
    order = before.nrows()
    top = [a + b for a, b in zip(before.tolist(), cycle.qbd.rising.tolist(), strict=True)]
    whole = cycle.at_end(acb_mat(top + [[0] * order + row for row in after.tolist()]))
    corner = acb_mat([row[order:] for row in whole.tolist()[:order]])
    return cycle.start().phase * corner * cycle.qbd.to_passage
