"""Checks a closed form in the balance equations, at a sample point not used in deriving it."""

from collections import defaultdict

from flint import acb

from symq.algebra.derivation.field import Field
from symq.algebra.rational.region import Point
from symq.errors import PrecisionError
from symq.numerics.escalation import escalate
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.kernel import Measure

__all__ = ["check_balance"]

_AGREED_BITS = 100


def check_balance(measure: Measure, blocks: ExactBlocks, field: Field) -> None:
    """Refuse a measure unless the flow into each state equals the flow out of it."""

    def balances(_: int) -> bool | None:
        flows = _flows(measure, blocks, field.region.points[-1])
        gaps = [abs(inflow - outflow) for inflow, outflow in flows]
        if any(gap > 0 for gap in gaps):
            return False
        scale = max(abs(outflow).upper() for _, outflow in flows)
        return True if all(gap <= scale / 2**_AGREED_BITS for gap in gaps) else None

    if not escalate(balances, (400, 3_000, 24_000, 200_000)):
        raise PrecisionError(
            "The closed form fails the balance equations at a sample point, so it is withheld. "
            "This is a fault in symq: please report the chain. Meanwhile, give numbers and call "
            "solve(exact=False)."
        )


def _flows(measure: Measure, blocks: ExactBlocks, point: Point) -> list[tuple[acb, acb]]:
    """The flows in and out, up to a level past which the series' recurrences imply the rest."""
    reach = max([0, *map(abs, blocks.moves), *blocks.entries])
    lengths = (2 * (t.shift + len(t.numerator)) - t.degree for t in measure.tails.values())
    top = max(lengths, default=0) + 2 * reach + 2
    mass: dict[int | tuple[int, int], acb] = defaultdict(acb)
    mass.update({state: point.ball(value) for state, value in measure.boundary.items()})
    totals: dict[int, acb] = defaultdict(acb)
    for phase, tail in measure.tails.items():
        series, totals[phase] = tail.series_at(point, top + reach)
        mass.update({(k, phase): value for k, value in enumerate(series, tail.shift)})
    inflow: dict[int | tuple[int, int], acb] = defaultdict(acb)
    for (source, target), rate in blocks.boundary.items():
        inflow[target] += mass[source] * point.ball(rate)
    for (phase, target), rate in blocks.resets.items():
        inflow[target] += totals[phase] * point.ball(rate)
    for k, block in blocks.exits.items():
        for (phase, target), rate in block.items():
            inflow[target] += mass[k, phase] * point.ball(rate)
    for k, block in blocks.entries.items():
        for (source, phase), rate in block.items():
            inflow[k, phase] += mass[source] * point.ball(rate)
    for span, source, target, rate in blocks.jumps():
        value = point.ball(rate)
        for k in range(top + reach):
            inflow[k + span, target] += mass[k, source] * value
    flows = [(inflow[i], mass[i] * point.ball(out)) for i, out in enumerate(blocks.boundary_out)]
    for phase, out in enumerate(blocks.phase_out):
        value = point.ball(out)
        flows += [(inflow[k, phase], mass[k, phase] * value) for k in range(top)]
    return flows
