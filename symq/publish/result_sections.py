"""The sections of a report that give results: stability, transforms, moments, decompositions."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress

import sympy

from symq.chains.chain import Chain, core_of
from symq.chains.solution import Solution
from symq.chains.undecided import Undecided
from symq.errors import NoClosedForm
from symq.laws.lazy import Lazy
from symq.laws.public import DiscreteLaw, Exponential, Geometric, Law, distribution_of
from symq.laws.rational.recognition import closed_form
from symq.models.shared.base import Model
from symq.models.shared.measures import Measures, chief_measures
from symq.numerics.evaluation.mode import Result
from symq.printing.latex import Line
from symq.publish.chain_sections import state_latex
from symq.publish.document import DIGITS, FAILURES, MAX_ROWS, Document, described, prose, require
from symq.publish.jumps import Jumps
from symq.publish.tikz import chain_of
from symq.rules.structure import Structure
from symq.solvers.numeric.drift import drifts

__all__ = ["write_results", "write_stability"]

_IN_FULL = {
    "system_size": ("Number in the system", "N"),
    "orbit_size": ("Number in the orbit", "M"),
    "sojourn_time": ("Time in the system", "T"),
}
_BY_MEAN = ("queue_size", "waiting_time", "sojourn_time", "busy_period")
_FIRST_PROBABILITIES = 6
_MAX_PROBABILITIES = 60
_TIME_ROWS, _ROUNDED_TIME_ROWS = 40, 10  # times are a side issue, and get less room than sizes
_SIGNED = (
    " A signed part has total mass 1, but some of its mass can be negative: it makes the product "
    "of the transforms right, and stands for no random variable."
)


def write_stability(document: Document, model: Chain | Model, jumps: Jumps | None) -> None:
    document.section("Stability")
    with document.part("The condition"):
        condition = model.stability
        if isinstance(condition, Undecided):
            document.add(f"Stability is undecided, as {prose(condition.reason)}.")
        elif condition not in (sympy.true, sympy.false):
            document.add("There is a stationary law if and only if")
            document.equations([("", condition)])
            document.add("All that follows holds under this condition.")
        elif jumps is not None and jumps.finite:
            document.add("The chain is finite, and so it is stable.")
        else:
            values = "for all values of its parameters" if model.parameters else "at these values"
            document.add(f"The system is {'stable' if condition else 'unstable'} {values}.")
            if jumps is not None and jumps.structure.kind == "repeating" and not model.parameters:
                _drift(document, jumps)


def write_results(document: Document, model: Chain | Model, jumps: Jumps | None) -> None:
    solution = None
    with document.part("The stationary law, with all that rests on it,"):
        solution = model.solve()
    if solution is None:
        return
    if (cutoff := getattr(solution, "cutoff", None)) is not None:
        document.add(f"The numbers are those of the chain cut off at level {cutoff:,}.")
    structure = core_of(chain_of(model)).structure if isinstance(solution, Solution) else None
    results = _Results(document, solution, structure, jumps)
    if isinstance(solution, Measures):
        results.write_measures(solution)
    else:
        results.write_chain(solution)


def _drift(document: Document, jumps: Jumps) -> None:
    if len(found := drifts(jumps.structure.blocks)) == 1:
        up, down = (document.inline(sympy.Float(x, DIGITS)) for x in (found[0].up, found[0].down))
        document.add(f"At high levels, the mean drift is ${up}$ upwards and ${down}$ downwards.")


class _Results:
    def __init__(
        self,
        document: Document,
        solution: Solution | Measures,
        structure: Structure | None,
        jumps: Jumps | None,
    ) -> None:
        self._document, self._solution, self._jumps = document, solution, jumps
        self._structure = structure
        self._found: dict[tuple[object, str], Result | Exception] = {}
        offered = dir(type(solution))
        self._decompositions = [x for x in offered if re.fullmatch("([a-z]+_)*decomposition", x)]

    def write_chain(self, solution: Solution) -> None:
        """What a bare chain has: the law of its level, and in a finite one each state's share."""
        document, jumps = self._document, self._jumps
        if jumps is not None and jumps.finite:
            document.section("Stationary probabilities")
            with document.part("The list"):
                require(len(jumps.rows), _MAX_PROBABILITIES, "probabilities")
                lines: list[Line] = [
                    (rf"\pi_{{{state_latex(document, jumps, s, bare=True)}}}", solution.pmf(s))
                    for s in jumps.structure.states
                ]
                document.equations(lines, pack=True)
        if self._structure and self._structure.has_levels:
            self._law("level", "Level", "N")

    def write_measures(self, solution: Measures) -> None:
        document = self._document
        names = _offered(solution, (*_IN_FULL, *_BY_MEAN, *chief_measures(solution)))
        classes = getattr(solution, "classes", ())
        by_class = [(own, _offered(own, ("system_size", *_BY_MEAN))) for own in classes]
        # Means come first, so that no long derivation of something else can use up their time.
        with document.part("The list of means"):
            for owner, wanted in ((solution, names), *by_class):
                for name in wanted:
                    with suppress(*FAILURES):
                        self._mean(owner, name)
        for name in (name for name in names if name in _IN_FULL):
            self._law(name, *_IN_FULL[name])
        if self._decompositions:
            document.section("Decompositions")
        for name, letter in zip(self._decompositions, itertools.cycle("YZ")):
            document.add(described(getattr(type(solution), name)))
            with document.part("This decomposition"):
                document.check_time()
                self._parts(getattr(solution, name).parts, letter, MAX_ROWS)
        document.section("Other measures")
        self._means(solution, [name for name in names if name not in _IN_FULL])
        for number, (own, wanted) in enumerate(by_class, 1):
            document.add(rf"\subsection*{{Class {number}}}")
            self._means(own, wanted)

    def _mean(self, owner: object, name: str) -> Result:
        """A measure's value, or the mean of its law. A failure is remembered too."""
        if (owner, name) not in self._found:
            self._document.check_time()
            try:
                value = getattr(owner, name)
                self._found[owner, name] = value.mean() if isinstance(value, Law) else value
            except FAILURES as error:
                self._found[owner, name] = error
        if isinstance(found := self._found[owner, name], Exception):
            raise found
        return found

    def _means(self, owner: object, names: Sequence[str]) -> None:
        for name in names:
            words = name.replace("_", " ")
            with self._document.part(f"The {words}"):
                value = self._mean(owner, name)
                words = "mean " * isinstance(getattr(owner, name), Law) + words
                self._document.equations([(rf"\text{{{words}}}", value)], pack=True)

    def _law(self, name: str, title: str, letter: str) -> None:
        document, law = self._document, None
        document.section(title)
        with document.part("Its law"):
            if (self._solution, name) not in self._found:
                document.check_time()
            law = getattr(self._solution, name)
        if law is None:
            return
        with document.part("The mean"), suppress(*FAILURES):
            self._mean(self._solution, name)
        x, is_time = document.name(letter), name.endswith("time")
        most = MAX_ROWS if not is_time else _TIME_ROWS if document.exact else _ROUNDED_TIME_ROWS
        document.add(f"Let ${x}$ be the {title.lower()}, in the steady state.")
        own = distribution_of(law)
        transform = "generating function" if own.discrete else "Laplace--Stieltjes transform"
        printed = False
        with document.part(f"The {transform}" + ", and with it the decomposition," * (not is_time)):
            document.check_time()
            line = self._transform_name(law, x), self._transform(law, is_time)
            document.add(f"Its {transform} is")
            document.equations([line], most=most)
            printed = True
        with document.part("The mean"):
            document.add("Its mean is")
            document.equations([(rf"\mathrm{{E}}[{x}]", self._mean(self._solution, name))])
        with document.part("The variance"):
            document.check_time()
            document.add("Its variance is")
            document.equations([(rf"\mathrm{{Var}}[{x}]", law.var())], most=most)
        if not is_time:
            with document.part("The start of the distribution"):
                self._first_probabilities(law, x)
        # The time of a tagged passage is a mixture, and seldom a sum.
        if printed and not (is_time and isinstance(own, Lazy) and not own.any_mode):
            with document.part("The decomposition"):
                self._decomposition(law, letter, most, is_time)

    def _first_probabilities(self, law: DiscreteLaw, x: str) -> None:
        document = self._document
        document.check_time()
        count = 1 if document.exact else _FIRST_PROBABILITIES
        lines: list[Line] = [(rf"\mathrm{{P}}({x} = {k})", law.pmf(k)) for k in range(count)]
        document.add("Its distribution begins with")
        document.equations(lines, pack=True)

    def _transform(self, law: Law, is_time: bool) -> sympy.Expr:
        formula, structure = None, self._structure
        if self._document.exact or (structure is None and is_time):
            formula = distribution_of(law).transform()
        elif structure is None or _is_small(structure, is_time):
            whole = distribution_of(law).whole
            # In lowest terms, since factors no longer cancel once they are rounded.
            formula = (closed_form(whole) or whole.exact_twin() or whole).transform()
        if formula is None:
            hint = " Fractions or symbols for the parameters ask for a formula."
            is_opaque = structure is not None and structure.kind == "opaque"
            hopeless = self._document.exact or is_opaque
            raise NoClosedForm("It is known in numbers only." + hint * (not hopeless))
        return formula

    def _transform_name(self, law: Law, x: str) -> str:
        variable = self._document.inline(distribution_of(law).variable)
        power = f"{variable}^{{{x}}}" if distribution_of(law).discrete else f"e^{{-{variable} {x}}}"
        return rf"\mathrm{{E}}[{power}]"

    def _decomposition(self, law: Law, letter: str, most: int, is_time: bool) -> None:
        document = self._document
        document.check_time()
        try:
            parts = law.decompose().parts
        except NoClosedForm:
            parts = (law,)
        if len(parts) > 1:
            self._parts(parts, letter, most, r"\textbf{Decomposition.} ")
        elif parts[0] is not law and _kind(parts[0]):
            document.add(f"The law is {_kind(parts[0])}.")
        elif not is_time and not self._decompositions:
            document.add("No decomposition into simpler independent parts was found.")

    def _parts(self, parts: Sequence[Law], letter: str, most: int, heading: str = "") -> None:
        document = self._document
        names = [document.name(f"{letter}_{number}") for number in range(1, len(parts) + 1)]
        total = " + ".join(names if len(names) <= 6 else [names[0], r"\dots", names[-1]])
        text = f"{heading}In law ${document.name(letter)} = {total}$, with independent parts."
        kinds: dict[str, list[str]] = {}
        lines: list[Line] = []
        for name, part in zip(names, parts, strict=True):
            kinds.setdefault(_kind(part), []).append(f"${name}$")
            if (formula := distribution_of(part).transform()) is None:
                lines.append((rf"\mathrm{{E}}[{name}]", part.mean()))
            else:
                lines.append((self._transform_name(part, name), formula))
        clauses = [
            f"{_joined(members)} {'is' if len(members) == 1 else 'are'} {kind}"
            for kind, members in kinds.items()
            if kind
        ]
        text += f" Here {'; '.join(clauses)}." * bool(clauses)
        text += _SIGNED * any(part.signed for part in parts)
        document.add(text)
        document.equations(lines, pack=True, most=most)


def _offered(owner: object, names: Sequence[str]) -> list[str]:
    return [name for name in dict.fromkeys(names) if hasattr(type(owner), name)]


def _is_small(structure: Structure, is_time: bool) -> bool:
    """With floats, a transform takes an exact solution in long fractions: few chains get one."""
    phases, states = (2, 8) if is_time else (6, 24)
    small = len(structure.phases) <= phases and len(structure.states) <= states
    return small and structure.kind != "opaque"


def _kind(part: Law) -> str:
    if part.signed:
        return "signed"
    return {Geometric: "geometric", Exponential: "exponential"}.get(type(part), "")


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
