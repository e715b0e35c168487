"""Sums and mixtures of independent laws."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.core.logic import fuzzy_and

from symq.algebra.atoms import Abstract, Concrete
from symq.errors import LimitError, ModelError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.inputs.values import Given, Substitution
from symq.laws.basics.arguments import distribution, real, shown
from symq.laws.basics.crossing import Spread
from symq.laws.basics.phases import Phases, in_series, one_of
from symq.laws.basics.values import Kind, Raw, combination
from symq.laws.combining.convolution import convolved
from symq.laws.dispatch import Distribution
from symq.laws.interface import Support
from symq.laws.parametric.deterministic import Constant, Shifted, fixed_count, shifted
from symq.laws.parametric.phase_type import from_phases
from symq.laws.quantiles import edges_near, rvs
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode

__all__ = [
    "Mixture",
    "Sum",
    "add",
    "counted",
    "is_of_constants",
    "is_whole",
    "joint_mode",
    "mixed",
    "of_one_kind",
]

_MAX_CONVOLVED = 1_000_000


def _weighted(weights: Sequence[Raw], values: Sequence[Raw]) -> Raw:
    """A sum of terms that are not negative, so that any infinite one decides."""
    terms = [(w, value) for w, value in zip(weights, values, strict=True) if w != 0]
    if any(x in (math.inf, sympy.oo) for term in terms for x in term):
        return sympy.oo
    return combination(*zip(*terms, strict=True)) if terms else sympy.S.Zero


class _Composite(Distribution):
    def __init__(
        self, laws: Sequence[Distribution], weights: Sequence[sympy.Expr], mode: Mode
    ) -> None:
        self._laws = [law.in_mode(mode) for law in laws]
        abstract = any(law.any_mode and law.mode.exact for law in self._laws)  # it has no numbers
        self._weights, self.mode = list(weights), EXACT if abstract else mode
        self.any_mode = all(law.any_mode for law in laws)
        self.discrete = laws[0].discrete
        self.signed = any(law.signed for law in laws)
        self.parameters  # noqa: B018 (two symbols with one name are refused here)

    def in_mode(self, mode: Mode) -> Distribution:
        return type(self)(self._laws, self._weights, mode) if self.any_mode else self

    def _symbols(self) -> Iterable[sympy.Symbol]:
        inner = [symbol for law in self._laws for symbol in law.parameters]
        return [*inner, *sympy.Tuple(*self._weights).free_symbols]

    def _substitute(self, values: Given, exact: Substitution, mode: Mode) -> Distribution:
        laws = [law.subs(values) for law in self._laws]
        weights = [weight.xreplace(exact) for weight in self._weights]
        return (mixed(weights, laws) if weights else add(*laws)).in_mode(mode)

    def _specialize(self, laws: Mapping[Abstract, Concrete]) -> Distribution:
        return type(self)([law.specialized(laws) for law in self._laws], self._weights, self.mode)

    def is_bounded(self) -> bool:
        return all(law.is_bounded() for law in self._laws)

    def _transforms(self) -> list[sympy.Expr] | None:
        transforms = [law.transform() for law in self._laws]
        return None if any(transform is None for transform in transforms) else transforms


class Sum(_Composite):
    """The sum of two independent laws.

    On the integers its probabilities are convolutions, in which nothing is subtracted. On the
    half-line they come from the product of the transforms; without one, by quadrature.
    """

    def support(self) -> Support:
        (a, b), (c, d) = (law.support() for law in self._laws)
        return a + c, b + d

    def at_infinity(self, kind: Kind) -> Raw:
        first, second = self._laws
        rest = first.at_infinity("cdf") * second.at_infinity(kind)
        return rest if kind == "cdf" else rest + first.at_infinity("sf")

    def _convolved(
        self, order: int, first: Callable[[int], Raw], second: Callable[[int], Raw]
    ) -> Raw:
        weights = [math.comb(order, j) * first(j) for j in range(order + 1)]
        return _weighted(weights, [second(order - j) for j in range(order + 1)])

    def _moment(self, order: int) -> Raw:
        return self._convolved(order, *(law.raw_moment for law in self._laws))

    def _factorial_moment(self, order: int) -> Raw:
        return self._convolved(order, *(law.raw_factorial_moment for law in self._laws))

    def _variance(self) -> Raw:
        return _weighted([1, 1], [law.raw_variance() for law in self._laws])

    def transform(self) -> sympy.Expr | None:
        transforms = self._transforms()
        return None if transforms is None else sympy.Mul(*transforms)

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        return math.prod(law.raw_transform(point) for law in self._laws)

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        if self.discrete:
            return self._count_at(kind, x)
        if x.is_number and self._needs_quadrature():
            return self._by_quadrature(kind, float(x))
        return self._joint(kind).value_inside(kind, x)

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        if self.discrete:
            return self._count_array(kind, x)
        if self._needs_quadrature():
            return np.array([self._by_quadrature(kind, point) for point in x])
        return self._joint(kind).values_inside(kind, x)

    def _quantile(self, q: sympy.Expr) -> Raw | None:
        by_search = self.discrete or self.transform() is None
        return None if by_search else self._joint("quantiles").raw_quantile(q)

    def _needs_quadrature(self) -> bool:
        return self.in_doubles() and self.transform() is None

    def _count_at(self, kind: Kind, x: sympy.Expr) -> Raw:
        first, second = self._laws
        last = x - second.support()[0]
        low = first.support()[0]
        if not (last - low).is_Integer:
            return self._joint(kind).value_inside(kind, x)
        _check_length(last - low)
        values = [low + j for j in range(last - low + 1)]
        weights = [first.raw_value("pmf", j) for j in values]
        rest = [second.raw_value(kind, x - j) for j in values]
        return _weighted([*weights, int(kind == "sf")], [*rest, first.raw_value("sf", last)])

    def _count_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        laws = self._laws
        lows = [int(law.support()[0]) for law in laws]
        steps = x - sum(lows)
        _check_length(steps.max())
        span = np.arange(steps.max() + 1)
        masses = laws[0].probability("pmf", lows[0] + span)
        rest = laws[1].probability(kind, lows[1] + span)
        values = np.array([masses[: n + 1] @ rest[n::-1] for n in steps])
        return values + (laws[0].probability("sf", lows[0] + steps) if kind == "sf" else 0)

    def _by_quadrature(self, kind: Kind, t: float) -> float:
        first, second = sorted(self._laws, key=lambda law: law.any_mode)
        for blend, other in ((first, second), (second, first)):
            if isinstance(blend, Mixture):  # part by part, as each may start with an atom
                values = [add(part, other).probability(kind, t) for part in blend._laws]
                return float(np.array(blend._weights, dtype=float) @ np.array(values, dtype=float))
        return convolved(first, second, kind, t, plain=not isinstance(first, _Composite))

    def _joint(self, what: str) -> Distribution:
        """The same law, by its transform."""
        if (transform := self.transform()) is None:
            raise self.no_formula(what)
        build = partial(by_transform, support=self.support(), signed=self.signed)
        return self.once("joint", lambda: build(transform, self.variable, self.mode))

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        return self._laws[0].raw_draws(count, generator) + self._laws[1].raw_draws(count, generator)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._laws))


def _check_length(length: int) -> None:
    if length > _MAX_CONVOLVED:
        raise LimitError(
            f"A sum is convolved over {_MAX_CONVOLVED:,} values at most. Ask for less."
        )


class Mixture(_Composite):
    def support(self) -> Support:
        lows, highs = zip(*(law.support() for law in self._laws), strict=True)
        return sympy.Min(*lows), sympy.Max(*highs)

    def at_infinity(self, kind: Kind) -> Raw:
        if all(law.at_infinity("sf") == 0 for law in self._laws):
            return super().at_infinity(kind)
        return self._mixed(law.at_infinity(kind) for law in self._laws)

    def _mixed(self, values: Iterable[Raw]) -> Raw:
        return _weighted(self._weights, list(values))

    def _moment(self, order: int) -> Raw:
        return self._mixed(law.raw_moment(order) for law in self._laws)

    def _factorial_moment(self, order: int) -> Raw:
        return self._mixed(law.raw_factorial_moment(order) for law in self._laws)

    def phases(self) -> Phases | None:
        phases = [x for law in self._laws if self.discrete and (x := law.phases())]
        return one_of(self._weights, phases) if len(phases) == len(self._laws) else None

    def _variance(self) -> Raw:
        if (mean := self.raw_moment(1)) in (math.inf, sympy.oo):
            return mean
        return self._mixed(x.raw_variance() + (x.raw_moment(1) - mean) ** 2 for x in self._laws)

    def transform(self) -> sympy.Expr | None:
        transforms = self._transforms()
        if transforms is None:
            return None
        return sympy.Add(*(w * part for w, part in zip(self._weights, transforms, strict=True)))

    def _transform_at(self, point: sympy.Expr) -> Raw | None:
        values = (law.raw_transform(point) for law in self._laws)
        return sympy.Add(*(w * part for w, part in zip(self._weights, values, strict=True)))

    def _at(self, kind: Kind, x: sympy.Expr) -> Raw:
        pairs = zip(self._weights, self._laws, strict=True)
        return sympy.Add(*(weight * self._within(law, kind, x) for weight, law in pairs))

    def edges(self, x: Fraction) -> list[Fraction]:
        return [edge for law in self._laws for edge in edges_near(law, x)]

    def _spread(self) -> Spread:
        weights = np.array(self._weights, dtype=float)
        means, scvs, units = np.array([law.spread() for law in self._laws]).T
        if not 0 < (mean := weights @ means) < math.inf:
            sizes = np.where((means > 0) & (means < math.inf), means, units)
            return Spread(mean, unit=math.exp(weights @ np.log(sizes)))
        taken = means != 0
        return Spread(mean, weights[taken] @ ((1 + scvs[taken]) * (means[taken] / mean) ** 2) - 1)

    def _within(self, law: Distribution, kind: Kind, x: sympy.Expr) -> Raw:
        """A part's value. Its formula may hold only from its own least value on."""
        value, low = law.raw_value(kind, x), law.support()[0]
        if x.is_number or not self.discrete or low == self.support()[0]:
            return value
        return sympy.Piecewise((int(kind == "sf"), x < low), (value, True))

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray:
        values = np.array([law.probability(kind, x) for law in self._laws])
        return np.array(self._weights, dtype=float) @ values

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        chosen = generator.choice(len(self._laws), count, p=np.array(self._weights, dtype=float))
        draws = np.empty(count)
        for index, law in enumerate(self._laws):
            draws[chosen == index] = rvs(law, int((chosen == index).sum()), generator)
        return draws

    def __repr__(self) -> str:
        return f"mixture({shown([to_exact(w) for w in self._weights], self.mode)}, {self._laws})"


def joint_mode(laws: Iterable[Distribution], *others: Mode) -> Mode:
    """The mode of a result made from these laws: never more exact than a rounded one of them."""
    laws = list(laws)
    modes = [*(law.mode for law in laws), *others]
    if any(law.mode == DOUBLE and not law.any_mode for law in laws):
        return DOUBLE
    if digits := [mode.digits for mode in modes if mode.digits]:
        return Mode(digits=min(digits))
    return EXACT if EXACT in modes else DOUBLE


def add(first: Distribution, other: object) -> Distribution:
    """The independent sum. A number shifts."""
    return _sum(first, other).made_from(first, other)


def _sum(first: Distribution, other: object) -> Distribution:
    if not isinstance(other, Distribution):
        shift = real(other, "A number added to a law")
        return _plus_constant(first.in_mode(joint_mode([first], Mode.of([other]))), shift)
    mode = joint_mode([first, other])
    first, second = first.in_mode(mode), other.in_mode(mode)
    for constant, law in ((second, first), (first, second)):
        if isinstance(constant, Constant):
            return _plus_constant(law, constant.value)
    first, second = of_one_kind([first, second])
    if (a := _phases(first)) and (b := _phases(second)):
        return from_phases(in_series(a, b), mode)
    for moved, law in ((second, first), (first, second)):
        if isinstance(moved, Shifted):
            return shifted(_sum(law, moved.law), moved.shift)
    return Sum([first, second], [], mode)


def _phases(law: Distribution) -> Phases | None:
    """A law with too many phases to write out still has its transform."""
    try:
        return law.phases()
    except LimitError:
        return None


def _plus_constant(law: Distribution, shift: sympy.Expr) -> Distribution:
    if isinstance(law, Mixture) and is_of_constants(law):
        moved = [_plus_constant(part, shift) for part in law._laws]
        return Mixture(moved, law._weights, law.mode)
    return shifted(_on_half_line(law) if law.discrete and not shift.is_integer else law, shift)


def of_one_kind(laws: Sequence[Distribution]) -> list[Distribution]:
    """All on the integers if they can be and one is; else all on the half-line."""
    counts = [counted(x) if is_whole(x) else x for x in laws]
    if any(law.discrete for law in laws) and all(law.discrete for law in counts):
        return counts
    return [_on_half_line(law) if law.discrete else law for law in laws]


def _on_half_line(law: Distribution) -> Distribution:
    transform = law.transform()
    if transform is None or sympy.sympify(law.support()[0]).is_negative:
        raise ModelError(
            f"{law!r} is a law on the integers, and can't be joined with one on the half-line or "
            "with a fraction. If it comes from a chain, solve that with exact=True."
        )
    moved = transform.xreplace({z: sympy.exp(-s)})
    mass = partial(law.at_infinity, "cdf")
    build = partial(by_transform, support=law.support(), signed=law.signed, mass=mass)
    return build(moved, s, law.mode).made_from(law)


def mixed(weights: ArrayLike, laws: Sequence[Distribution]) -> Distribution:
    """The mixture. One of phase-type laws is of phase type."""
    entries, parts = distribution(weights, "weights", len(laws)), of_one_kind(laws)
    mode = joint_mode(parts, Mode(exact=entries.exact))
    shares = list(entries.to_sympy())
    if (total := sympy.Add(*shares)).is_number:
        shares = [share / total for share in shares]
    if len(phases := [x for law in parts if (x := _phases(law))]) == len(parts):
        return from_phases(one_of(shares, phases), mode).made_from(*laws)
    kept = [i for i, share in enumerate(shares) if share != 0]
    return Mixture([parts[i] for i in kept], [shares[i] for i in kept], mode).made_from(*laws)


def is_of_constants(law: Distribution) -> bool:
    """Whether this is a constant on the half-line, or a mixture of such laws."""
    if isinstance(law, Mixture):
        return all(map(is_of_constants, law._laws))
    return isinstance(law, Constant) and not law.discrete


def is_whole(law: Distribution) -> bool | None:
    """Whether it is made of constants that are all whole; None if a symbol leaves that open."""
    if isinstance(law, Mixture):
        return fuzzy_and(map(is_whole, law._laws))
    return isinstance(law, Constant) and not law.discrete and law.value.is_integer


def counted(law: Distribution) -> Distribution:
    """Such a law, as one on the integers."""
    if isinstance(law, Mixture):
        return Mixture([*map(counted, law._laws)], law._weights, law.mode)
    return fixed_count(law.support()[0]).in_mode(law.mode)
