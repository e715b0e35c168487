"""The kernel method where some rates are linear in the level.

In a *linear* phase the level rises by one at a constant rate and falls by one at a rate a + bn.
Summed over the levels, n becomes z d/dz, so the phase's kernel equation is a first-order
differential equation. Its bounded solution is a multiple of F in `algebra.nodes.kummer`. The phases
that follow have constant rates, and their equations are algebraic, with F on the right side.

The unknowns are the masses of the boundary and of the lowest repeating levels, and the multiples.
They solve one linear system: balance where the levels don't repeat, and no pole in the unit disc.

For the method, see Altman and Yechiali, "Analysis of customers' impatience in queues with server
vacations" (2006).
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import flint
import sympy

from symq.algebra.derivation import linear
from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import polynomial_in
from symq.algebra.nodes.kummer.functions import DiscountedTimes, Generating, KummerNode
from symq.algebra.rational.elimination import CONSTANT
from symq.algebra.rational.functions import RationalFunction
from symq.errors import PrecisionError
from symq.inputs.symbols import UNKNOWN, canonical_name, z
from symq.runtime.working import precision
from symq.solvers.blocks import Blocks
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.kernel import solve_homogeneous
from symq.solvers.exact.kernel_poles import is_cyclotomic
from symq.solvers.level_dependent.kummer_series import expansion, functions_in, rest_of
from symq.solvers.level_dependent.linear_phases import LinearPhase, linear_phases, out_of_reach
from symq.solvers.weights import LEVEL

__all__ = ["DifferentialKernel", "SeriesMeasure"]

_CHECK_BITS = 400


@dataclass(frozen=True, eq=False)
class SeriesMeasure:
    """Masses on the boundary, and for each repeating phase a function of z as in
    `kummer_series`, in which z^k stands for the k-th repeating level."""

    boundary: Mapping[int, RationalFunction]
    tails: Mapping[int, RationalFunction]


class DifferentialKernel:
    """Solves x (Q - killing) + source = 0 for a measure x; with no source, up to a factor.

    At an ``absorbing`` boundary state, x is instead the total flow into that state. A source may
    reach the high levels of a linear phase only if the level never rises in it.
    """

    def __init__(
        self,
        blocks: Blocks,
        field: Field,
        source: SeriesMeasure | None = None,
        killing: sympy.Expr = sympy.S.Zero,
        absorbing: Collection[int] = (),
    ) -> None:
        self._field, self._first = field, blocks.first_level
        self._blocks = exact = ExactBlocks(blocks, field)
        self._linear = linear_phases(exact, blocks, field)
        self._source, self._stationary = source or SeriesMeasure({}, {}), source is None
        self._killing, self._absorbing = killing, absorbing
        self._z = field.of(z)
        self._slots: dict[sympy.Dummy, int] = {}
        self._count = exact.boundary_size
        self._masses: dict[int, RationalFunction] = {}
        self._tails: dict[int, RationalFunction] = {}
        self._low: dict[int, Sequence[RationalFunction]] = {}
        self._equations: list[linear.Equation] = []

    def solve(self) -> SeriesMeasure:
        for phases in self._blocks.classes:
            if phases[0] in self._linear:
                self._integrate(phases[0], self._linear[phases[0]])
            else:
                self._invert(phases)
        self._balance_boundary()
        values, zero = self._values(), self._field.of(0)
        self._check(values)
        tails = {}
        for phase, tail in self._tails.items():
            row = self._row(tail)
            total = sum((x * values.get(j, zero) for j, x in row.items()), zero)
            tails[phase] = self._field.watch(total.trimmed())
        states = range(self._blocks.boundary_size)
        return SeriesMeasure({i: values[i] for i in states if i in values}, tails)

    def _integrate(self, phase: int, rates: LinearPhase) -> None:
        """The solution of a linear phase's differential equation, above its last entry."""
        field, inflow = self._field, self._inflow(phase)
        functions = functions_in(inflow)
        powers = inflow.substitute(functions[0], 0) if functions else inflow
        highest = _powers(powers)[1]
        if functions:
            top, high = self._integrate_falling(rates, inflow, functions, highest)
        else:
            top = max(highest, 0)
            anchor = rates.anchor if not top else self._first + top
            arguments = (rates.up, rates.down(anchor + 1), rates.leave, rates.slope)
            up, down, leave, slope = map(field.export, arguments)
            node = Generating.of(self._suffix(phase), z, up, down, leave + self._killing, slope)
            high = self._unknown() * rest_of(field.of(node), self._first + top - anchor, field)
            top, high = top + 1, high * self._z**top + self._low_masses(top)
        self._tails[phase] = high
        reach = max(top + 1, self._reach(phase))
        self._low[phase] = masses = expansion(high, sympy.S.Zero, reach, field).series
        entering = expansion(inflow, sympy.S.Zero, top, field).series
        for k in range(top):
            out = rates.up + rates.down(self._first + k) + rates.leave + field.of(self._killing)
            flow = entering[k] + rates.down(self._first + k + 1) * masses[k + 1] - out * masses[k]
            self._require(flow + rates.up * masses[k - 1] if k else flow)

    def _integrate_falling(
        self, rates: LinearPhase, inflow: RationalFunction, functions: list[KummerNode], last: int
    ) -> tuple[int, RationalFunction]:
        """`_integrate` for a phase in which the level only falls, fed by c z^d F(z) high up."""
        field, node = self._field, functions[0]
        factor = inflow.derivative(node)
        lowest, highest = _powers(factor)
        level, top = self._first + lowest, max(0, last + 1, lowest)
        down, out = rates.down(level + 1), rates.down(level) + rates.leave
        signs = field.region.sign(out), field.region.sign(down) if down else 1
        if rates.up or functions[1:] or lowest != highest or signs != (1, 1):
            raise out_of_reach("a phase with a linear rate is entered at all levels")
        arguments = map(field.export, (out, down, rates.slope))
        times = DiscountedTimes.of(node.suffix, z, self._killing, *arguments, *node.rates)
        high = rest_of(factor / self._z**lowest * field.of(times), top - lowest, field)
        return top, high * self._z**top + self._low_masses(top)

    def _invert(self, phases: list[int]) -> None:
        """A class with constant rates: P(z) A(z) = b(z), and no pole in the closed unit disc."""
        field, blocks = self._field, self._blocks
        for phase in phases:
            self._low[phase] = [self._unknown() for _ in range(self._reach(phase))]
        rows: dict[int, dict[int, RationalFunction]] = {}
        for j in phases:
            rows[j] = defaultdict(lambda: field.of(0))
            rows[j][CONSTANT] = self._inflow(j)
            rows[j][j] = -blocks.phase_out[j] - field.of(self._killing)
        for span, i, j, rate in blocks.jumps():
            if i in rows and j in rows:
                rows[j][i] += rate * self._z**span
                rows[j][CONSTANT] -= rate * self._z**span * self._head(i, -span)
        equations = [{i: x for i, x in row.items() if x} for row in rows.values()]
        solved = linear.solve_flat(equations, field)
        for phase in phases:
            self._tails[phase] = tail = solved.get(phase, field.of(0))
            reach = len(self._low[phase])
            rest = (tail - self._head(phase, reach)) / self._z**reach
            for point in self._inner_poles(rest):
                for condition in expansion(rest, point, 0, field).conditions:
                    self._require(condition)

    def _inflow(self, phase: int) -> RationalFunction:
        """The generating function of the flow in from the source, boundary and solved phases."""
        total = self._source.tails.get(phase, self._field.of(0))
        for k, block in self._blocks.entries.items():
            for (state, j), rate in block.items():
                if j == phase and state not in self._absorbing:
                    total += rate * self._mass(state) * self._z**k
        for span, i, j, rate in self._blocks.jumps():
            if j == phase and i in self._tails:
                total += rate * self._z**span * (self._tails[i] - self._head(i, -span))
        return total

    def _inner_poles(self, function: RationalFunction) -> Iterator[sympy.Expr]:
        field = self._field
        for factor, _ in function.as_fraction()[1].factor()[1]:
            coefficients = factor.coefficients(z)
            if (degree := len(coefficients) - 1) < 1:
                continue
            counts = {point.roots_in_disc(coefficients) for point in field.region.points}
            if counts == {None} and is_cyclotomic(coefficients):
                counts = {degree}
            if len(counts) > 1 or (count := counts.pop()) is None:
                raise out_of_reach("the roots of its kernel can't be told to lie inside or outside")
            if degree == 1 and count:
                yield field.export(-coefficients[0] / coefficients[1])
            for rank in range(count if degree > 1 else 0):
                equation = polynomial_in(field.of(UNKNOWN), coefficients)
                yield field.root("z_", equation, rank).to_sympy()

    def _balance_boundary(self) -> None:
        blocks, field = self._blocks, self._field
        zero, killing = field.of(0), field.of(self._killing)
        rows = [defaultdict[int, RationalFunction](lambda: zero) for _ in blocks.boundary_out]
        for source, target, rate in blocks.boundary_balance(killing, self._absorbing):
            rows[target][source] += rate
        flows = list(self._source.boundary.items())
        for k, block in blocks.exits.items():
            for (phase, target), rate in block.items():
                at_level = rate.substitute(LEVEL, self._first + k)
                flows.append((target, at_level * self._low[phase][k]))
        for (phase, target), rate in blocks.resets.items():
            total = expansion(self._tails[phase], sympy.S.One, 1, field).series[0]
            flows.append((target, rate * total))
        for target, flow in flows:
            for unknown, entry in self._row(flow).items():
                rows[target][unknown] += entry
        self._equations += [{j: x for j, x in row.items() if x} for row in rows]

    def _values(self) -> dict[int, RationalFunction]:
        field = self._field
        equations = [
            {j: field.keep(x) for j, x in row.items() if not field.region.is_zero(x)}
            for row in self._equations
        ]
        if self._stationary:
            return solve_homogeneous(equations, self._blocks, field)
        return {CONSTANT: field.of(1), **linear.solve(equations, field)}

    def _check(self, values: Mapping[int, RationalFunction]) -> None:
        """Try all equations, of which some are spare, at a point that had no part in solving."""
        point = self._field.region.points[-1]
        with precision(_CHECK_BITS):
            balls = {j: point.ball(value) for j, value in values.items()}
            for row in self._equations:
                terms = (point.ball(x) * balls[j] for j, x in row.items() if j in balls)
                if not sum(terms, flint.acb(0)).contains(0):
                    raise PrecisionError(
                        "The closed form fails the balance equations at a sample point, so it is "
                        "withheld. Please report the chain. Meanwhile, give numbers and call "
                        "solve(exact=False)."
                    )

    def _suffix(self, phase: int) -> str:
        """A suffix for the names of a phase's functions, unlike other phases' and parameters'."""
        taken = {canonical_name(symbol.name) for symbol in self._field.parameters}
        alone = len(self._linear) == 1 and self._stationary
        numbers = range(1, len(taken) + len(self._linear) + 1)
        free = [
            suffix
            for suffix in [""] * alone + [f"_{k}" for k in numbers]
            if not taken & {*(x + suffix for x in "rfFX"), *(f"m{suffix}_{k}" for k in range(9))}
        ]
        return free[list(self._linear).index(phase)]

    def _reach(self, phase: int) -> int:
        return max([0, *(-span for span, i, _, _ in self._blocks.jumps() if i == phase)])

    def _head(self, phase: int, count: int) -> RationalFunction:
        return polynomial_in(self._z, [*self._low[phase][: max(0, count)], self._field.of(0)])

    def _low_masses(self, count: int) -> RationalFunction:
        return sum((self._unknown() * self._z**k for k in range(count)), self._field.of(0))

    def _mass(self, state: int) -> RationalFunction:
        if state not in self._masses:
            self._masses[state] = self._slot(state)
        return self._masses[state]

    def _unknown(self) -> RationalFunction:
        self._count += 1
        return self._slot(self._count - 1)

    def _slot(self, unknown: int) -> RationalFunction:
        symbol = sympy.Dummy()
        self._slots[symbol] = unknown
        return self._field.of(symbol)

    def _row(self, form: RationalFunction) -> dict[int, RationalFunction]:
        """The coefficient of each unknown."""
        unknowns = [x for x in form.degrees() if x in self._slots]
        row = {self._slots[x]: form.derivative(x).trimmed() for x in unknowns}
        for symbol in unknowns:
            form = form.substitute(symbol, 0)
        return {**row, CONSTANT: form.trimmed()} if form else row

    def _require(self, form: RationalFunction) -> None:
        self._equations.append(self._row(self._field.watch(form)))


def _powers(function: RationalFunction) -> tuple[int, int]:
    """The lowest and the highest power in a sum of powers of z, which may be negative."""
    top, bottom = (part.coefficients(z) for part in function.as_fraction())
    if any(bottom[:-1]):
        raise out_of_reach("a phase with a linear rate is entered at all levels")
    powers = [k - len(bottom) + 1 for k, c in enumerate(top) if c]
    return min(powers, default=0), max(powers, default=-1)
