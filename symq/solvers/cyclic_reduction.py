"""The passage to the level below in a QBD, by cyclic reduction without subtraction.

Each step censors every other level, so that after k steps ``down`` and ``up`` span 2**k levels.
With H the rates within a level gathered so far, U = H + up·G^(2**k) exactly.
"""

from dataclasses import dataclass

from symq.algebra.arithmetic import Arithmetic, Array, Breakdown
from symq.algebra.mmatrix import occupation

__all__ = ["Descent", "descend"]

_AGREEMENT = 32  # roundings within which the rows of a matrix count as proportional


@dataclass(frozen=True)
class Descent:
    """What happens from a level until the chain first goes below it, or is killed."""

    times: Array
    """(−U)⁻¹: the expected time in each phase of the level. G = times·down and R = up·times."""
    killing: Array
    """The rates of being killed, at the level or on a trip above it, by the kind of killing."""
    escape: Array
    """The rates of leaving the level upwards for good."""
    steps: int
    """Trips over more than 2**steps levels had no effect on the result."""


def descend(
    ar: Arithmetic, down: Array, local: Array, up: Array, kill: Array, stable: bool
) -> Descent:
    """Solve a QBD whose phases are killed at the rates in the columns of ``kill``.

    ``stable`` promises that the chain does not drift off upwards.
    """
    killed = bool(kill.shape[1])
    leaving = ar.row_sums(down)
    within, killing = local, kill
    falling, rising = leaving, ar.row_sums(up)
    for step in range(ar.bits + 16 if stable and not killed else 4 * ar.bits):
        if stable and not killed:
            whole = _with_forgetful_returns(ar, within, down, falling, rising)
            if whole is not None:
                return Descent(occupation(ar, whole, leaving), killing, 0 * rising, step)
        times = occupation(ar, local, falling + rising + ar.row_sums(kill))
        to_down, to_up, to_kill = ar.dot(times, down), ar.dot(times, up), ar.dot(times, kill)
        returns, deaths = ar.dot(up, to_down), ar.dot(up, to_kill)
        within, killing = within + returns, killing + deaths
        local = local + returns + ar.dot(down, to_up)
        kill = kill + deaths + ar.dot(down, to_kill)
        down, up = ar.dot(down, to_down), ar.dot(up, to_up)
        falling, rising = ar.row_sums(down), ar.row_sums(up)
        if (abs(returns) <= ar.eps * abs(within)).all() and (
            abs(deaths) <= ar.eps * abs(killing)
        ).all():
            # What still rises escapes for good. It must have settled beside the rate of leaving.
            scale = abs(leaving + ar.row_sums(killing) + rising)
            unsettled = ar.row_sums(abs(returns))
            if stable:
                scale, unsettled = scale + ar.row_sums(within), rising
            if (unsettled <= ar.eps * scale).all():
                escape = 0 * rising if stable else rising
                times = occupation(ar, within, leaving + ar.row_sums(killing) + escape)
                return Descent(times, killing, escape, step)
        if not ar.finite(rising).all():
            break
    raise Breakdown


def _with_forgetful_returns(
    ar: Arithmetic, within: Array, down: Array, falling: Array, rising: Array
) -> Array | None:
    """U, if the phase after a long descent no longer depends on the phase before it.

    Each row of G^(2**k) is an average of the normalised rows of ``down``, which so bound it entry
    by entry. This ends the reduction as early as a shift would, and subtracts nothing.
    """
    moving = falling > 0
    if not moving.any():
        return None
    rows = down[moving] / falling[moving, None]
    least, most = rows.min(axis=0), rows.max(axis=0)
    whole = within + rising[:, None] * ((least + most) / 2)
    doubt = rising[:, None] * ((most - least) / (_AGREEMENT * ar.eps))
    return whole if (doubt <= whole).all() else None
