"""The time at each level in a cycle of `vacation_cycle`, by recursions that don't magnify errors.

The vacation is uniformized: its length enters through the chances of k events of a Poisson stream.
In the first passage, the time at level n is y_n = (y_{n−1} F' + t_n) (−U)⁻¹, where
t_n = E_n Π + t_{n+1} G is the chance of starting at level n or of first reaching it from above.
"""

import math
from collections.abc import Iterator

from flint import acb, acb_mat, arb, arb_poly, fmpq

from symq.algebra.series.expansion import expand
from symq.algebra.series.rings import BallRing
from symq.errors import LimitError
from symq.inputs.symbols import s
from symq.laws.basics.phases import STAND_IN
from symq.laws.transforms.matrix_argument import diagonalised
from symq.numerics.escalation import escalate, rising
from symq.numerics.floating.arithmetic import Breakdown
from symq.runtime.working import working_bits
from symq.solvers.numeric.vacation_cycle import Cycle

__all__ = ["MAX_LEVELS", "level_times"]

MAX_LEVELS = 20_000
_MAX_EVENTS = 2**17
_MAX_PRODUCTS = 3 * 10**8


def level_times(cycle: Cycle, count: int) -> tuple[list[acb_mat], list[acb_mat]]:
    """The rows of time in the vacation and in the first passage, at the levels below ``count``.

    Their errors are absolute, and of the order of FLINT's current precision.
    """
    start, qbd, bits = cycle.start(), cycle.qbd, working_bits()
    with diagonalised(start.G) as parts:
        edge = 1 - arb((1, -bits // 2))
        lasting = [(value, part) for value, part in parts if abs(value) > edge]
        fading = max((float(abs(x)) for x, _ in parts if not abs(x) > edge), default=0.0)
    # So many levels further up, only G's eigenvalues of modulus 1 have any effect.
    reach = math.ceil(bits / max(-math.log2(max(fading, 1e-300)), 1e-9)) + len(parts)
    resting, ends = _vacation_levels(cycle, count, count + reach)
    ends = [end * qbd.to_passage for end in ends]
    left_over = start.end - _entering(ends, acb_mat(1, len(parts)), start.G)[0]
    above = sum(
        (left_over * part * _power(value, -len(ends)) for value, part in lasting), 0 * left_over
    )
    passing = [0 * left_over]
    for entering in _entering(ends, above, start.G)[1:count]:
        passing.append(((passing[-1] * qbd.up + entering) * start.times).mid())
    return resting, passing


def _power(value: acb, exponent: int) -> acb:
    return (value.log() * exponent).exp().mid()


def _entering(ends: list[acb_mat], above: acb_mat, passage: acb_mat) -> list[acb_mat]:
    rows = [above]
    for end in reversed(ends):
        rows.append((end + rows[-1] * passage).mid())
    return rows[:0:-1]


def _vacation_levels(cycle: Cycle, count: int, top: int) -> tuple[list[acb_mat], list[acb_mat]]:
    """The coefficients of T below ``count``, and of E below ``top``, unless negligible."""
    qbd, order = cycle.qbd, cycle.qbd.local.nrows()
    pace = max(-qbd.local[i, i] for i in range(order))
    steps = [
        [
            (i, arb_poly([qbd.local[i, j] / pace + int(i == j), qbd.rising[i, j] / pace]))
            for i in range(order)
            if i == j or qbd.local[i, j] or qbd.rising[i, j]
        ]
        for j in range(order)
    ]
    now = [arb_poly([x.real]) for x in cycle.start().phase.entries()]
    resting, ends = [arb_poly()] * order, [arb_poly()] * order
    beyond, negligible, work = arb(1), arb((1, 8 - working_bits())), 0
    for events, chance in enumerate(_event_chances(cycle, pace)):
        beyond = (beyond - chance).mid()
        ends = [total + x * chance for total, x in zip(ends, now, strict=True)]
        resting = [
            total + x.truncate(count) * (beyond / pace)
            for total, x in zip(resting, now, strict=True)
        ]
        now = [sum((now[i] * step for i, step in row), arb_poly()).truncate(top) for row in steps]
        mass = sum(x(arb(1)) for x in now) if events >= top else 1
        if not abs(beyond * mass).mid() > negligible:
            break
        work += min(events, top) * sum(map(len, steps))
        if events >= _MAX_EVENTS - 1 or work > _MAX_PRODUCTS:
            raise LimitError(
                f"These probabilities need over {events:,} steps of the phase in a vacation, as "
                "some rates are far faster than others. Ask for moments or the PGF away from 0, "
                f"or replace the vacation with {STAND_IN}."
            )
    return _rows(resting, count), _rows(ends, max(count, min(top, events + 1)))


def _rows(polynomials: list[arb_poly], count: int) -> list[acb_mat]:
    return [acb_mat([[x[level].mid() for x in polynomials]]) for level in range(count)]


def _event_chances(cycle: Cycle, pace: fmpq) -> Iterator[arb]:
    """The chances of 0, 1, ... events at this rate in a vacation, from its transform's series."""
    bits, given, extra = working_bits(), 0, 32

    def attempt(used: int) -> list[acb] | None:
        nonlocal extra  # the next, longer series starts from what this one needed
        extra = used - bits
        terms = expand(cycle.transform, {s: [acb(pace), acb(-pace)]}, BallRing(), count)
        return terms if all(term.rad() < arb((1, -bits)) for term in terms) else None

    while given < _MAX_EVENTS:
        count = min(max(3 * given, 96), _MAX_EVENTS)
        extras = rising(extra, 3 * (16 * bits + 4 * count), 3)
        if (terms := escalate(attempt, (bits + more for more in extras))) is None:
            raise Breakdown
        yield from (term.real.mid() for term in terms[given:])
        given = count
