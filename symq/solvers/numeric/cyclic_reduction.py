"""The first passage to the level below in a QBD, by cyclic reduction without subtraction.

G is the least solution ≥ 0 of down + local·G + up·G² = 0, with the diagonal in local, and
U = local + up·G. Each step censors every other level, so that after k steps ``down`` and ``up``
span 2**k levels. With H the rates within a level gathered so far, U = H + up·G^(2**k) exactly.
Source: Bini and Meini, "On the solution of a nonlinear matrix equation arising in queueing
problems" (1996).
"""

from dataclasses import dataclass

from symq.numerics.floating.arithmetic import Arithmetic, Array, Breakdown, Entry, everywhere
from symq.numerics.floating.mmatrix import occupation

__all__ = ["FirstPassage", "first_passage", "first_passage_with_growth"]

_AGREEMENT = 32  # roundings of error that stopping early may cause
_POWER_STEPS = 8


@dataclass(frozen=True)
class FirstPassage:
    """What happens from a level until the chain first goes below it, or is killed."""

    times: Array
    """(−U)⁻¹: the expected time in each phase of the level. G = times·down and R = up·times."""
    killing: Array
    """The rates of being killed at the level or on an excursion above it, by kind of killing."""
    escape: Array
    """The rates of leaving the level upwards for good."""
    steps: int
    """Excursions over more than 2**steps levels had no effect on the result."""


def first_passage(
    ar: Arithmetic, down: Array, local: Array, up: Array, kill: Array, stable: bool
) -> FirstPassage:
    """Solve a QBD whose phases are killed at the rates in the columns of ``kill``.

    ``stable`` promises that the chain does not drift off upwards.
    """
    if stable and not kill.shape[1]:
        return _certain_passage(ar, down, local, up, kill)
    leaving = ar.row_sums(down)
    within, killing = local, kill
    rising = ar.row_sums(up)
    for step in range(4 * ar.bits):
        times = occupation(ar, local, ar.row_sums(down) + rising + ar.row_sums(kill))
        to_down, to_kill = ar.dot(times, down), ar.dot(times, kill)
        returns, deaths = ar.dot(up, to_down), ar.dot(up, to_kill)
        within, killing = within + returns, killing + deaths
        kill = kill + deaths + ar.dot(down, to_kill)
        down, local, up = _censored(ar, down, local, up, times, to_down, returns)
        rising = ar.row_sums(up)
        if _negligible(ar, returns, within) and _negligible(ar, deaths, killing):
            # What still rises never returns. Stop once its change is negligible beside ``slack``.
            escape = 0 * rising if stable else rising
            slack = leaving + ar.row_sums(killing) + escape
            if (
                _negligible(ar, rising, slack + ar.row_sums(within))
                if stable
                else _negligible(ar, ar.row_sums(abs(returns)), slack)
            ):
                return FirstPassage(occupation(ar, within, slack), killing, escape, step)
        if not ar.finite(rising).all():
            break
    raise Breakdown


def first_passage_with_growth(
    ar: Arithmetic, down: Array, local: Array, up: Array, kill: Array, s: Entry
) -> FirstPassage:
    """`first_passage` with one more killing rate s, of negative real part, added to ``escape``.

    G may now be above 1, and a diagonal found from the huge ``down`` would lose every digit.
    """
    leaving = ar.row_sums(down)
    total = leaving + ar.row_sums(local) + ar.row_sums(up) + ar.row_sums(kill) + s
    within, killing = local, kill
    for step in range(ar.bits):
        times = occupation(ar, local, total - ar.row_sums(local))
        if not ar.is_complex and not times.diagonal().min() > 0:
            break  # the transform's series diverges
        to_down, to_kill = ar.dot(times, down), ar.dot(times, kill)
        returns, deaths = ar.dot(up, to_down), ar.dot(up, to_kill)
        within, killing = within + returns, killing + deaths
        if _negligible(ar, returns, within) and _negligible(ar, deaths, killing):
            slack = total - ar.row_sums(within)
            escape = slack - leaving - ar.row_sums(killing)
            return FirstPassage(occupation(ar, within, slack), killing, escape, step)
        kill = kill + deaths + ar.dot(down, to_kill)
        down, local, up = _censored(ar, down, local, up, times, to_down, returns)
    raise Breakdown


def _certain_passage(
    ar: Arithmetic, down: Array, local: Array, up: Array, none: Array
) -> FirstPassage:
    """`first_passage` where G is stochastic, which lets the reduction stop sooner."""
    leaving = falling = ar.row_sums(down)
    within, rising = local, ar.row_sums(up)
    for step in range(ar.bits + 16):
        times = occupation(ar, local, falling + rising)
        to_down = ar.dot(times, down)
        returns = ar.dot(up, to_down)
        within = within + returns
        rising = ar.dot(up, ar.dot(times, rising))
        whole = _with_rank_one_rest(ar, within, to_down, rising)
        if whole is None and returns[0, 0] <= ar.eps * within[0, 0]:
            scale = leaving + ar.row_sums(within)
            if _negligible(ar, rising, scale) and _negligible(ar, returns, within):
                whole = within
        if whole is not None:
            return FirstPassage(occupation(ar, whole, leaving), none, 0 * rising, step)
        down, local, up = _censored(ar, down, local, up, times, to_down, returns)
        falling = ar.row_sums(down)
    raise Breakdown


def _censored(
    ar: Arithmetic, down: Array, local: Array, up: Array, times: Array, to_down: Array, back: Array
) -> tuple[Array, Array, Array]:
    """The three blocks once every other level is gone. ``back`` is up·times·down."""
    to_up = ar.dot(times, up)
    across = ar.dot(down, to_up)
    across += back
    across += local
    return ar.dot(down, to_down), across, ar.dot(up, to_up)


def _negligible(ar: Arithmetic, part: Array, whole: Array) -> bool:
    return everywhere(abs(part) <= ar.eps * abs(whole))


def _with_rank_one_rest(
    ar: Arithmetic, within: Array, to_down: Array, rising: Array
) -> Array | None:
    """U, if a first passage down 2**k levels ends in a phase that is independent of its start.

    Each row of G^(2**k) is an average of the normalised rows of ``to_down``, which so bound it
    entry by entry. Its square is then within the square of those bounds of having equal rows.
    This ends the reduction sooner than a shift would, and subtracts nothing.
    """
    allowed = _AGREEMENT * ar.eps
    # Two columns of two rows give a cheap test that rules most matrices out.
    straight, crossed = to_down[0, 0] * to_down[-1, -1], to_down[0, -1] * to_down[-1, 0]
    if straight * crossed > 0 and rising[0] * (1 - crossed / straight) ** 2 > 1e4 * allowed * (
        within[0].sum() + rising[0]
    ):
        return None
    falls = ar.row_sums(to_down)
    if not everywhere(falls > 0):
        return None
    rows = to_down / falls[:, None]
    least, most = rows.min(axis=0), rows.max(axis=0)
    spread = most - least
    forgotten = spread.sum() / 2  # Dobrushin's coefficient
    doubt = forgotten / allowed * spread
    if not (forgotten < 1e-3 and everywhere(rising[:, None] * doubt <= within)):
        return None
    # The row that they share is stationary for G^(2**k), and so an eigenvector of ``to_down``.
    row = most
    for _ in range(_POWER_STEPS):
        previous, row = row, ar.dot(row, to_down)
        row = row / row.sum()
        if everywhere(abs(row - previous) <= allowed * row):
            return within + rising[:, None] * row
    return None
