"""The kernel method: the exact solution of the balance equations on infinitely many levels.

Summed over the repeating levels, the equations read P(z) A(z) = b(z). Here P is the row of the
phases' generating functions, the kernel A(z) is the sum of each block times z to the length of its
jump, and b is linear in the boundary probabilities. `kernel_poles` gives the denominator of each
P_j. The coefficients of the numerators and the boundary probabilities then solve one sparse linear
system: the boundary's balance equations, and the kernel equation power by power. Source: Gail,
Hantler and Taylor, "Spectral analysis of M/G/1 and G/M/1 type Markov chains" (1996).
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

from symq.algebra.derivation import linear
from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Factor, Quotient, product_of
from symq.algebra.rational.elimination import CONSTANT
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial, multiplied, stripped, value_of
from symq.solvers.exact.blocks import ExactBlocks
from symq.solvers.exact.kernel_poles import outer_factors

__all__ = ["Kernel", "Measure", "solve_homogeneous"]


@dataclass(frozen=True, eq=False)
class Measure:
    """Masses on the states. Those of a repeating phase are the coefficients of a series, in which
    z^k stands for the k-th repeating level. What is left out is zero."""

    boundary: Mapping[int, RationalFunction]
    tails: Mapping[int, Quotient]

    def total(self, field: Field) -> RationalFunction:
        tails = (tail.value(field.of(1), field) for tail in self.tails.values())
        return field.keep(field.sum([*self.boundary.values(), *tails]))


class Kernel:
    """Solves x (Q - killing) + source = 0 for a measure x, on one chain.

    At an ``absorbing`` boundary state, x is instead the total flow into that state.
    """

    def __init__(
        self,
        blocks: ExactBlocks,
        field: Field,
        killing: RationalFunction | None = None,
        absorbing: Collection[int] = (),
        inner_first: bool = False,
    ) -> None:
        self.blocks = blocks
        self.field = field
        self.killing = field.of(0) if killing is None else killing
        self.absorbing = set(absorbing)
        self.absorbing |= {i for i, out in enumerate(blocks.boundary_out) if absorbing and not out}
        self.outer = outer_factors(blocks, self.killing, field, inner_first)

    def stationary(self) -> Measure:
        """A multiple of the stationary law, which must be unique."""
        system = _System(self, Measure({}, {}))
        return system.measure(solve_homogeneous(system.equations, self.blocks, self.field))

    def occupation(self, source: Measure) -> Measure:
        """The expected time in each state, from the source until killing or absorption."""
        while True:
            system = _System(self, source)
            try:
                return system.measure(linear.solve(system.equations, self.field))
            except linear.SingularSystem as error:
                # A solution with no source is the stationary law of a trap: stop on entering it.
                trap = {state for state in error.unknowns if state < self.blocks.boundary_size}
                if trap <= self.absorbing:
                    raise
                self.absorbing |= trap


def solve_homogeneous(
    equations: Sequence[linear.Equation], blocks: ExactBlocks, field: Field
) -> dict[int, RationalFunction]:
    """The solution of balance equations in which the first recurrent state has mass 1."""
    one = field.of(1)
    normalisation = {CONSTANT: -one, **dict.fromkeys(range(blocks.boundary_size), one)}
    unit = min(linear.nonzero_unknowns([normalisation, *equations], field))
    scaled = [{CONSTANT if j == unit else j: x for j, x in row.items()} for row in equations]
    return {unit: one, **linear.solve(scaled, field)}


class _System:
    """The unknowns are the boundary masses, then the numerators' coefficients, then the masses
    from which a jump can reach the boundary."""

    def __init__(self, kernel: Kernel, source: Measure) -> None:
        self._kernel = kernel
        self._blocks = blocks = kernel.blocks
        self._field = kernel.field
        self._source = source
        self._count = blocks.boundary_size
        self._rows: dict[Hashable, dict[int, list[RationalFunction]]] = {
            ("boundary", state): defaultdict(list) for state in range(blocks.boundary_size)
        }
        self._products: dict[frozenset[tuple[Factor, int]], Polynomial] = {}
        self._denominators: dict[int, Counter[Factor]] = {}
        self._growth: dict[int, int] = {}
        self._numerators: dict[int, range] = {}
        self._low_masses: dict[tuple[int, int], int] = {}
        for phases, outer in zip(blocks.classes, kernel.outer, strict=True):
            self._declare(phases, outer)
        self._add_boundary_equations()
        self._add_kernel_equations()
        self.equations = [
            {j: entry for j, terms in row.items() if (entry := self._field.sum(terms))}
            for row in self._rows.values()
        ]

    def measure(self, values: Mapping[int, RationalFunction]) -> Measure:
        zero = self._field.of(0)
        tails = {}
        for phase, unknowns in self._numerators.items():
            if numerator := stripped(values.get(unknown, zero) for unknown in unknowns):
                tail = Quotient(numerator, dict(self._denominators[phase]))
                tails[phase] = tail.cancelled(self._field)
        states = range(self._blocks.boundary_size)
        return Measure({state: values[state] for state in states if state in values}, tails)

    def _declare(self, phases: Sequence[int], outer: Counter[Factor]) -> None:
        """Fix a class's denominator, and bound the degree of its numerators by Cramer's rule."""
        inside = set(phases)
        inherited: Counter[Factor] = Counter()
        growth = [k for k, block in self._blocks.entries.items() for _, j in block if j in inside]
        highest = dict.fromkeys(phases, 0)
        for span, i, j, _ in self._blocks.jumps():
            if i in inside and j in inside:
                highest[i] = max(highest[i], span)
            elif j in inside:
                inherited |= self._denominators[i]
                growth.append(self._growth[i] + span)
        for tail in (tail for phase, tail in self._source.tails.items() if phase in inside):
            inherited |= Counter(tail.factors)
            growth.append(tail.degree)
        cofactors = sum(highest.values()) - min(highest.values())
        bound = max([-1, *growth]) + cofactors - _degree(outer)
        for phase in phases:
            self._denominators[phase] = inherited + outer
            self._growth[phase] = bound
            size = max(0, bound + _degree(inherited + outer) + 1)
            self._numerators[phase] = range(self._count, self._count + size)
            self._count += size

    def _add_boundary_equations(self) -> None:
        blocks, kernel, field = self._blocks, self._kernel, self._field
        for source, target, rate in blocks.boundary_balance(kernel.killing, kernel.absorbing):
            self._add(("boundary", target), source, rate)
        for level, block in blocks.exits.items():
            for (phase, target), rate in block.items():
                self._add(("boundary", target), self._low_mass(level, phase), rate)
        for (phase, target), rate in blocks.resets.items():
            at_one = value_of(self._product(self._denominators[phase]), field.of(1), field)
            for unknown in self._numerators[phase]:
                self._add(("boundary", target), unknown, rate / at_one)
        for state, mass in self._source.boundary.items():
            self._add(("boundary", state), CONSTANT, mass)

    def _add_kernel_equations(self) -> None:
        """The equation of each phase, multiplied by that phase's denominator."""
        blocks, denominators = self._blocks, self._denominators
        diagonal = [
            (0, j, j, -out - self._kernel.killing) for j, out in enumerate(blocks.phase_out)
        ]
        for span, i, j, rate in (*diagonal, *blocks.jumps()):
            widening = self._product(denominators[j] - denominators[i])
            for power, unknown in enumerate(self._numerators[i]):
                self._add_multiple(j, power + span, unknown, rate, widening)
            for level in range(-span):  # these jumps land in the boundary
                mass = self._low_mass(level, i)
                self._add_multiple(j, level + span, mass, -rate, self._product(denominators[j]))
        for level, block in blocks.entries.items():
            for (state, j), rate in block.items():
                if state not in self._kernel.absorbing:
                    self._add_multiple(j, level, state, rate, self._product(denominators[j]))
        for j, tail in self._source.tails.items():
            widening = self._product(denominators[j] - Counter(tail.factors))
            numerator = multiplied([tail.numerator, widening], self._field)
            self._add_multiple(j, tail.shift, CONSTANT, self._field.of(1), numerator)

    def _low_mass(self, level: int, phase: int) -> int:
        """The unknown for the mass of one repeating state, tied to its phase's numerator."""
        for k in range(level + 1):
            if (k, phase) not in self._low_masses:
                self._low_masses[k, phase] = self._count
                self._count += 1
                denominator = self._product(self._denominators[phase])
                for power, coefficient in enumerate(denominator[: k + 1]):
                    self._add(("mass", phase, k), self._low_masses[k - power, phase], coefficient)
                for unknown in self._numerators[phase][k : k + 1]:
                    self._add(("mass", phase, k), unknown, self._field.of(-1))
        return self._low_masses[level, phase]

    def _add_multiple(
        self, phase: int, power: int, unknown: int, rate: RationalFunction, polynomial: Polynomial
    ) -> None:
        for offset, coefficient in enumerate(polynomial):
            if coefficient:
                self._add(("kernel", phase, power + offset), unknown, rate * coefficient)

    def _add(self, equation: Hashable, unknown: int, entry: RationalFunction) -> None:
        row = self._rows.setdefault(equation, defaultdict(list))
        row[unknown].append(self._field.watch(entry))

    def _product(self, factors: Counter[Factor]) -> Polynomial:
        key = frozenset(factors.items())
        if key not in self._products:
            self._products[key] = product_of(factors, self._field)
        return self._products[key]


def _degree(factors: Mapping[Factor, int]) -> int:
    return sum(factor.degree * power for factor, power in factors.items())
