"""The poles of the generating functions: the kernel's roots outside the unit disc.

The determinant of the kernel A(z) is factored, and each factor's roots in the disc are counted at
sample points. The argument principle says how many there must be in all. Source: Gail, Hantler and
Taylor, "Spectral analysis of M/G/1 and G/M/1 type Markov chains" (1996).
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpz_poly

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.linear import SingularSystem, determinant
from symq.algebra.derivation.quotients import Factor, polynomial_in
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.polynomials import Polynomial, divided, multiplied
from symq.errors import NoClosedForm
from symq.inputs.symbols import UNKNOWN
from symq.solvers.exact.blocks import ExactBlocks

__all__ = ["is_cyclotomic", "outer_factors"]


class _Irreducible(NamedTuple):
    coefficients: Polynomial
    inner: int  # how many of its roots lie inside the disc

    @property
    def outer(self) -> int:
        return len(self.coefficients) - 1 - self.inner


def outer_factors(
    blocks: ExactBlocks, killing: RationalFunction, field: Field, inner_first: bool
) -> list[Counter[Factor]]:
    """For each class of phases, the part of its kernel's determinant with roots outside the disc.

    A generating function has no pole in the disc, so it can have no poles but these, and those
    of the classes that feed it. Where a factor has as many roots inside as outside, those outside
    get the names (as ratios, like the r of GI/M/1), unless ``inner_first``.
    """
    irreducibles: list[_Irreducible] = []
    powers = []
    for phases in blocks.classes:
        kernel = _kernel_determinant(blocks, phases, killing, field)
        powers.append(_classified(kernel, irreducibles, field))
    needs_name = [x for x in irreducibles if x.inner and x.outer]
    stem = "r" if len(needs_name) == 1 and needs_name[0].outer == 1 else "r_"
    factors = {
        i: _outer_part(x, stem, inner_first, field) for i, x in enumerate(irreducibles) if x.outer
    }
    return [Counter({factors[i]: n for i, n in own.items() if i in factors}) for own in powers]


def _kernel_determinant(
    blocks: ExactBlocks, phases: Sequence[int], killing: RationalFunction, field: Field
) -> RationalFunction:
    variable = field.of(UNKNOWN)
    rows = {i: {i: -(blocks.phase_out[i] + killing)} for i in phases}
    for span, i, j, rate in blocks.jumps():
        if i in rows and j in rows:
            rows[i][j] = rows[i].get(j, 0) + rate * variable**span
    try:
        return determinant([{j: x for j, x in row.items() if x} for row in rows.values()], field)
    except SingularSystem:
        raise _unclassified() from None


def _classified(kernel: RationalFunction, known: list[_Irreducible], field: Field) -> Counter[int]:
    """The powers of the kernel's factors, by their place in ``known``, which gains the new ones.

    The determinant has winding number 0 on a circle just inside or outside the unit circle, so it
    has as many inner roots as the order of its pole at 0. That settles the roots of unity: they
    are inner ones if the level drifts down, and outer ones if it drifts up.
    """
    missing = kernel.as_fraction()[1].degrees().get(UNKNOWN, 0)
    found: list[tuple[_Irreducible, int]] = []
    on_circle = []
    for factor, power in kernel.as_fraction()[0].factor()[1]:
        coefficients = factor.coefficients(UNKNOWN)
        if len(coefficients) == 1:
            continue
        if is_cyclotomic(coefficients):
            on_circle.append((coefficients, power))
            continue
        counts = {point.roots_in_disc(coefficients) for point in field.region.points}
        if len(counts) > 1 or None in counts:
            raise _unclassified()
        found.append((_Irreducible(coefficients, inner := counts.pop() or 0), power))
        missing -= inner * power
    circle_roots = sum(len(coefficients) - 1 for coefficients, _ in on_circle)
    if missing not in (0, circle_roots):
        raise _unclassified()
    found += [(_Irreducible(c, 0), power - bool(missing)) for c, power in on_circle]
    powers: Counter[int] = Counter()
    for irreducible, power in found:
        if power:
            powers[_place(irreducible, known)] += power
    return powers


def _place(irreducible: _Irreducible, known: list[_Irreducible]) -> int:
    own = irreducible.coefficients
    for place, (other, _) in enumerate(known):
        pairs = zip(own, other, strict=False)
        if len(own) == len(other) and not any(a * other[0] - b * own[0] for a, b in pairs):
            return place
    known.append(irreducible)
    return len(known) - 1


def is_cyclotomic(coefficients: Polynomial) -> bool:
    """Whether all the roots are roots of unity, as at 1 and where the levels are periodic."""
    if not all(coefficient.is_constant for coefficient in coefficients):
        return False
    integers = fmpz_poly([int(coefficient.to_sympy()) for coefficient in coefficients])
    return bool(integers.is_cyclotomic() or (-integers).is_cyclotomic())


def _outer_part(irreducible: _Irreducible, stem: str, inner_first: bool, field: Field) -> Factor:
    """The factor that holds the outer roots. The inner or the outer roots are named: the fewer."""
    whole = irreducible.coefficients
    one, unknown = field.of(1), field.of(UNKNOWN)
    if not irreducible.inner:
        return Factor([field.keep(coefficient / whole[0]) for coefficient in whole])
    if irreducible.outer + inner_first <= irreducible.inner:
        equation = polynomial_in(unknown, whole[::-1])
        ratios = [field.root(stem, equation, i) for i in range(irreducible.outer)]
        return Factor(_with_ratios(ratios, field), whole)
    equation = polynomial_in(unknown, whole)
    roots = [field.root("z_", equation, i) for i in range(irreducible.inner)]
    # Division from the leading term, where the inner factor has the coefficient 1.
    rest = divided(whole[::-1], _with_ratios(roots, field), irreducible.outer + 1, field)[::-1]
    return Factor([one, *(field.keep(coefficient / rest[0]) for coefficient in rest[1:])], whole)


def _with_ratios(ratios: Sequence[RationalFunction], field: Field) -> Polynomial:
    """The product of 1 - ratio x. Its coefficients are real even if the ratios aren't."""
    if len(ratios) == 1:
        return [field.of(1), -ratios[0]]
    flat = Field(field.region, field.parameters) if len(ratios) <= 5 else field
    product = multiplied(([flat.of(1), -ratio] for ratio in ratios), flat)
    return [product[0], *(field.named(coefficient) for coefficient in product[1:])]


def _unclassified() -> NoClosedForm:
    return NoClosedForm(
        "The kernel's roots don't keep to one side of the unit circle throughout the stable "
        "region, so no single formula holds. Give numbers with .subs({...}), and then solve()."
    )
