"""A claim tried at sample points, with one choice of concrete laws for any abstract ones."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence

import sympy
from sympy.core.relational import Relational

from symq.algebra.atoms import Abstract
from symq.algebra.rational.functions import RationalFunction
from symq.errors import SymqError, UnstableError
from symq.inputs.symbols import ProbabilitySymbol, z
from symq.laws.calls.transforms import from_pgf
from symq.laws.public import (
    Deterministic,
    Erlang,
    Exponential,
    Geometric,
    Hyperexponential,
    Law,
    NegativeBinomial,
)
from symq.numerics.evaluation.evaluate import holds
from symq.runtime.effort import Budget, spent
from symq.studies.checking.comparison import OUT_OF_REACH, Domain, Finding, Truth, compare
from symq.studies.checking.samples import PointTest, RationalPoint, Sampler, complexity
from symq.studies.subject import ByName

__all__ = ["Trial", "concrete_laws"]

MAX_STEPS = 12_000_000  # for further points, and again for a simple counterexample
_STEPS_ONCE_REFUTED = 2_000_000  # to look for a part of the region on which the claim holds
_SHAPES = 4
_MOST_FACTORED = 500  # operations


class Trial:
    """It tries the first few points when it is made, and the others in `finish`.

    ``with_unstable`` is for a claim about stability. For ``numerical``, see `Sampler`.
    """

    def __init__(
        self,
        claim: Sequence[sympy.Basic],
        truth: Truth,
        domain: Domain,
        variables: Mapping[sympy.Symbol, bool],
        *,
        laws: Mapping[str, Law] | None = None,
        numerical: bool = False,
        with_unstable: bool = False,
    ) -> None:
        self._claim, self._truth, self._domain, self._laws = claim, truth, domain, laws or {}
        self._numerical, self._with_unstable = numerical, with_unstable
        self._scales = [x for law in self._laws.values() for x in law.parameters]
        inside = domain.is_valid if with_unstable else domain.is_stable
        parameters = [*dict.fromkeys([*domain.model.parameters, *self._scales])]
        self._sampler = Sampler(parameters, variables, inside, numerical)
        self._first = self._sampler.first(domain.hints)
        self._findings: dict[tuple[sympy.Rational, ...], tuple[RationalPoint, Finding | None]] = {}
        self._error: SymqError = UnstableError(
            f"No stable point was found to try the claim at. The condition is {domain.region()}. "
            "Check that it can hold, or give some values with model.subs({...})."
        )
        self._try(self._first[:4] if numerical else self._first, 1)

    @property
    def findings(self) -> list[tuple[RationalPoint, Finding]]:
        return [(point, found) for point, found in self._findings.values() if found is not None]

    def require_points(self) -> None:
        if not self.findings:
            raise self._error

    def finish(self, share: float) -> None:
        if self._first:
            self._try(self._further(), share)

    def simplest_failure(self) -> tuple[RationalPoint, Finding] | None:
        failures = [pair for pair in self.findings if pair[1].entry is not None]
        if not failures:
            return None
        point, found = min(failures, key=lambda x: (x[1].claimed is sympy.nan, complexity(x[0])))
        budget = Budget(MAX_STEPS)

        def fails(other: RationalPoint) -> bool:
            there = None if budget.is_used_up else self._at(other)
            return there is not None and there.entry is not None and there.claimed is not sympy.nan

        point = self._sampler.simplified(point, fails)
        return point, self._at(point) or found

    def true_part(self) -> RationalPoint | None:
        """A point at and around which the claim holds. One lucky point doesn't count."""
        agreeing = (point for point, found in self.findings if found.entry is None)
        for point in sorted(agreeing, key=complexity)[: 3 if self._numerical else None]:
            around = [self._at(near) for near in self._sampler.around(point)]
            if around and all(found and found.entry is None for found in around):
                return point
        return None

    def values(self, point: RationalPoint) -> ByName:
        """A point as users get it."""
        laws = {
            name: law.subs({x: point[x] for x in law.parameters})
            for name, law in self._laws.items()
        }
        return ByName({x: value for x, value in point.items() if x not in self._scales} | laws)

    def _further(self) -> Iterator[RationalPoint]:
        yield from self._first
        predicates = [_side_of(*pair) for pair in _switches(sympy.Tuple(*self._claim))]
        if self._with_unstable:
            predicates.append(lambda point: bool(self._domain.stability_at(point)))
        for predicate in predicates:
            yield from self._sampler.across(
                self._first, predicate, self._numerical and not self._with_unstable
            )
        yield from self._sampler.further(self._first)

    def _try(self, points: Iterable[RationalPoint], share: float) -> None:
        start, steps = spent(), MAX_STEPS
        for point in points:
            if (found := self._at(point)) and found.entry is not None:
                steps = _STEPS_ONCE_REFUTED
            if spent() > start + share * steps and self.findings:
                return

    def _at(self, point: RationalPoint) -> Finding | None:
        if (key := tuple(point.values())) not in self._findings:
            try:
                found = compare(self._claim, self._truth(point), point)
            except OUT_OF_REACH as error:
                found, self._error = None, error
            self._findings[key] = point, found
        return self._findings[key][1]


def concrete_laws(families: set[Abstract]) -> Iterator[dict[str, Law]]:
    """Several choices of a shape of law for each abstract one. The scales are new symbols."""
    ordered = sorted(families, key=str)
    for shape in range(_SHAPES if families else 1):
        yield {x.label: _law(x, (shape + at) % _SHAPES) for at, x in enumerate(ordered)}


def _law(family: Abstract, shape: int) -> Law:
    name = f"scale of {family.label}"
    if family.discrete:
        p = ProbabilitySymbol(name, positive=True)
        if shape < 2:
            return NegativeBinomial(2, p) if shape else Geometric(p)
        return from_pgf(p * z + (1 - p) * z ** (shape if shape == 2 else 5))
    x = sympy.Symbol(name, positive=True)
    weights = [sympy.Rational(1, 4), sympy.Rational(3, 4)]
    laws = Exponential(x), Deterministic(x), Erlang(3, x), Hyperexponential(weights, [x, 6 * x])
    return laws[shape]


def _switches(claim: sympy.Basic) -> list[tuple[sympy.Expr, sympy.Expr]]:
    """The pairs of formulas at whose crossing a claim goes over to another case."""
    pairs = [node.args for node in claim.atoms(Relational, sympy.KroneckerDelta)]
    for node in claim.atoms(sympy.Max, sympy.Min):
        pairs += itertools.combinations(node.args, 2)
    signed = [node.args[0] for node in claim.atoms(sympy.Abs, sympy.sign, sympy.Heaviside)]
    radicands = (x.base for x in claim.atoms(sympy.Pow) if x.exp.is_Rational and x.exp.q > 1)
    for radicand in radicands:  # the root of a square is an absolute value
        if sympy.count_ops(radicand) < _MOST_FACTORED:
            _, factors = RationalFunction.of(radicand).factor()
            signed += [factor.to_sympy() for factor, power in factors if abs(power) > 1]
    return sorted({*(pair[:2] for pair in pairs), *((x, sympy.S.Zero) for x in signed)}, key=str)


def _side_of(left: sympy.Expr, right: sympy.Expr) -> PointTest:
    above = sympy.StrictGreaterThan(left, right, evaluate=False)
    return lambda point: holds(above, point)
