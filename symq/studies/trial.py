"""A claim tried at sample points, with one choice of concrete laws for any abstract ones."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import sympy
from sympy.core.relational import Relational

from symq.algebra.abstract import abstract_laws
from symq.algebra.evaluate import holds
from symq.algebra.symbols import ProbabilitySymbol, z
from symq.errors import SymqError, UnstableError
from symq.laws.deterministic import Deterministic
from symq.laws.general import from_pgf, specialize
from symq.laws.stages import Erlang, Exponential, Geometric, Hyperexponential, NegativeBinomial
from symq.studies.comparison import OUT_OF_REACH, Domain, Finding, Truth, compare
from symq.studies.samples import Point, Predicate, Sampler, complexity
from symq.studies.subject import ByName

__all__ = ["Trial", "concrete_versions"]

MAX_SECONDS = 12  # for further points, and again for a simple counterexample
_SHAPES = 4


class Trial:
    """``whole`` tries unstable points too, as a stability condition needs."""

    def __init__(
        self,
        claim: Sequence[Any],
        truth: Truth,
        domain: Domain,
        variables: Mapping[Any, bool],
        *,
        laws: Mapping[str, Any] | None = None,
        gentle: bool = False,
        whole: bool = False,
    ) -> None:
        self._claim = claim
        self._truth = truth
        self._domain = domain
        self._laws = laws or {}
        self._whole = whole
        self._gentle = gentle
        self._scales = [x for law in self._laws.values() for x in law.parameters]
        inside = domain.is_valid if whole else domain.is_stable
        self._sampler = Sampler(
            [*domain.model.parameters, *self._scales], variables, inside, gentle
        )
        self._first = self._sampler.first(domain.hints)
        self._findings: dict[tuple[Any, ...], tuple[Point, Finding | None]] = {}
        self._error: SymqError = UnstableError(
            f"No stable point was found to try the claim at. The condition is {domain.region()}. "
            "Check that it can hold, or give some values with model.subs({...})."
        )

    @property
    def findings(self) -> list[tuple[Point, Finding]]:
        return [(point, found) for point, found in self._findings.values() if found is not None]

    def begin(self) -> None:
        self._try(self._first[:4] if self._gentle else self._first, 1)

    def require_points(self) -> None:
        if not self.findings:
            raise self._error

    def finish(self, share: float) -> None:
        if self._first:
            self._try(self._further(), share)

    def simplest_failure(self) -> tuple[Point, Finding] | None:
        failures = [pair for pair in self.findings if pair[1].entry is not None]
        if not failures:
            return None
        point, found = min(failures, key=lambda x: (x[1].claimed is sympy.nan, complexity(x[0])))
        deadline = time.process_time() + MAX_SECONDS

        def fails(other: Point) -> bool:
            there = self._at(other) if time.process_time() < deadline else None
            return there is not None and there.entry is not None and there.claimed is not sympy.nan

        point = self._sampler.simplified(point, fails)
        return point, self._at(point) or found

    def true_part(self) -> Point | None:
        """A point at and around which the claim holds. One lucky point doesn't count."""
        agreeing = (point for point, found in self.findings if found.entry is None)
        for point in sorted(agreeing, key=complexity)[: 3 if self._gentle else None]:
            near = self._sampler.nudged(point)
            if near is not None and (found := self._at(near)) and found.entry is None:
                return point
        return None

    def values(self, point: Point) -> ByName:
        """A point as users get it."""
        laws = {
            name: law.subs({x: point[x] for x in law.parameters})
            for name, law in self._laws.items()
        }
        return ByName({x: value for x, value in point.items() if x not in self._scales} | laws)

    def _further(self) -> Iterator[Point]:
        yield from self._first
        relations = sorted(sympy.Tuple(*self._claim).atoms(Relational), key=str)
        predicates = [_side_of(relation) for relation in relations]
        if self._whole:
            predicates.append(lambda point: bool(self._domain.stability_at(point)))
        for predicate in predicates if self._whole or not self._gentle else ():
            yield from self._sampler.across(self._first, predicate)
        yield from self._sampler.further(self._first)

    def _try(self, points: Iterable[Point], share: float) -> None:
        deadline = time.process_time() + share * MAX_SECONDS
        for point in points:
            self._at(point)
            if time.process_time() > deadline and self.findings:
                return

    def _at(self, point: Point) -> Finding | None:
        if (key := tuple(point.values())) not in self._findings:
            try:
                found = compare(self._claim, self._truth(point), point)
            except OUT_OF_REACH as error:
                found, self._error = None, error
            self._findings[key] = point, found
        return self._findings[key][1]


def concrete_versions(formulas: Any) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The formulas with several shapes of law for each abstract one, each shape at a free scale."""
    families = sorted(abstract_laws(formulas), key=str)
    if not families:
        yield formulas, {}
    for shape in range(_SHAPES if families else 0):
        laws = {x.label: _law(x, (shape + at) % _SHAPES) for at, x in enumerate(families)}
        yield specialize(formulas, laws), laws


def _law(family: Any, shape: int) -> Any:
    name = f"scale of {family.label}"
    if family.discrete:
        p = ProbabilitySymbol(name, positive=True)
        if shape < 2:
            return NegativeBinomial(2, p) if shape else Geometric(p)
        return from_pgf(p * z + (1 - p) * z ** (shape if shape == 2 else 5))
    x = sympy.Symbol(name, positive=True)
    weights = [sympy.Rational(1, 4), sympy.Rational(3, 4)]
    return (Exponential(x), Deterministic(x), Erlang(3, x), Hyperexponential(weights, [x, 6 * x]))[
        shape
    ]


def _side_of(relation: Any) -> Predicate:
    above = sympy.StrictGreaterThan(*relation.args, evaluate=False)
    return lambda point: holds(above, point)
