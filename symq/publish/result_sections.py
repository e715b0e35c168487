"""The sections of a report that give results: stability, transforms, moments, decompositions."""

from collections.abc import Callable
from typing import Any

import sympy

from symq.algebra.latex import Line
from symq.chains.undecided import Undecided
from symq.errors import NoClosedForm
from symq.laws.base import Law
from symq.laws.deferred import Deferred
from symq.laws.stages import Exponential, Geometric
from symq.publish.chain_sections import state_latex
from symq.publish.document import DIGITS, Document, prose
from symq.publish.jumps import Jumps
from symq.solvers.drift import drifts

__all__ = ["write_results", "write_stability"]

_COUNTS = {
    "system_size": ("Number in the system", "N"),
    "orbit_size": ("Number in the orbit", "M"),
}
_TIMES = {"sojourn_time": ("Time in the system", "T")}
_BY_MEAN = ("queue_size", "waiting_time", "sojourn_time", "busy_period")
_FIRST_PROBABILITIES = 6
_MAX_PROBABILITIES = 40
# For floats, a transform takes an exact solution with long fractions: only small chains get one.
_FEW_PHASES, _FEW_STATES = 6, 24


def write_stability(document: Document, model: Any, jumps: Jumps | None) -> None:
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


def write_results(document: Document, model: Any, jumps: Jumps | None) -> None:
    solution = None
    with document.part("The stationary law, with all that rests on it,"):
        solution = model.solve()
    if solution is None:
        return
    if (cutoff := getattr(solution, "cutoff", None)) is not None:
        document.add(f"The numbers are those of the chain cut off at level {cutoff:,}.")
    results = _Results(document, solution, jumps)
    if hasattr(solution, "summary"):
        results.write_measures()
    else:
        results.write_chain()


def _drift(document: Document, jumps: Jumps) -> None:
    if len(found := drifts(jumps.structure.blocks)) == 1:
        up, down = (document.inline(sympy.Float(x, DIGITS)) for x in (found[0].up, found[0].down))
        document.add(f"At high levels, the mean drift is ${up}$ upwards and ${down}$ downwards.")


class _Results:
    def __init__(self, document: Document, solution: Any, jumps: Jumps | None) -> None:
        self._document, self._solution, self._jumps = document, solution, jumps

    def write_chain(self) -> None:
        """What a bare chain has: the law of its level, and in a finite one each state's share."""
        document, jumps = self._document, self._jumps
        if jumps is not None and jumps.finite:
            if len(jumps.rows) <= _MAX_PROBABILITIES:
                document.section("Stationary probabilities")
                with document.part("The list"):
                    document.equations(
                        [self._probability(s) for s in jumps.structure.states], pack=True
                    )
            elif not jumps.structure.has_levels:
                document.add(
                    f"The stationary probabilities are left out, as there are more than "
                    f"{_MAX_PROBABILITIES} states. The solution's pmf gives each."
                )
        if self._solution._structure.has_levels:
            self._law("The level", "N", "level", "the level")

    def write_measures(self) -> None:
        solution, done = self._solution, []
        for name, (title, letter) in (_COUNTS | _TIMES).items():
            if hasattr(type(solution), name):
                done.append(name)
                self._law(title, letter, name, f"the {title.lower()}")
        self._document.section("Other measures")
        for name in dict.fromkeys([*_BY_MEAN, *solution._summarised]):
            if name not in done and hasattr(type(solution), name):
                self._measure(solution, name)
        for number, members in enumerate(getattr(solution, "classes", ()), 1):
            self._document.add(rf"\subsection*{{Class {number}}}")
            for name in ("system_size", *_BY_MEAN):
                if hasattr(type(members), name):
                    self._measure(members, name)

    def _probability(self, state: Any) -> Line:
        assert self._jumps is not None
        index = state_latex(self._document, self._jumps, state, bare=True)
        return rf"\pi_{{{index}}}", self._solution.pmf(state)

    def _measure(self, owner: Any, name: str) -> None:
        words = name.replace("_", " ")
        with self._document.part(f"The {words}"):
            self._document.check_time()
            value = getattr(owner, name)
            if isinstance(value, Law):
                words, value = f"mean {words}", value.mean()
            self._document.equations([(rf"\text{{{words}}}", value)], pack=True)

    def _law(self, title: str, letter: str, name: str, meaning: str) -> None:
        document, law = self._document, None
        document.section(title)
        with document.part("Its law"):
            document.check_time()
            law = getattr(self._solution, name)
        if law is None:
            return
        x = document.name(letter)
        document.add(f"Let ${x}$ be {meaning}, in the steady state.")
        transform = "generating function" if law._discrete else "Laplace--Stieltjes transform"
        formula = None
        with document.part(f"The {transform}" + ", and with it the decomposition," * law._discrete):
            document.check_time()
            formula = self._transform(law)
            document.add(f"Its {transform} is")
            document.equations([(self._transform_name(law, x), formula)])
        self._value("The mean", rf"\mathrm{{E}}[{x}]", law.mean, "Its mean is")
        self._value("The variance", rf"\operatorname{{Var}}[{x}]", law.var, "Its variance is")
        if law._discrete and name != "sojourn_time":
            with document.part("The start of the distribution"):
                self._first_probabilities(law, x)
        # A time that follows a customer through the chain is a mixture, and seldom a sum.
        followed = isinstance(law, Deferred) and not law._discrete
        if formula is not None and not followed:
            with document.part("The decomposition"):
                self._decomposition(law, x)

    def _value(self, what: str, left: str, compute: Callable[[], Any], opening: str) -> None:
        with self._document.part(what):
            self._document.check_time()
            value = compute()
            self._document.add(opening)
            self._document.equations([(left, value)])

    def _first_probabilities(self, law: Any, x: str) -> None:
        document = self._document
        document.check_time()
        count = 1 if document.exact else _FIRST_PROBABILITIES
        lines: list[Line] = [(rf"\mathrm{{P}}({x} = {k})", law.pmf(k)) for k in range(count)]
        document.add("Its distribution begins with")
        document.equations(lines, pack=True)

    def _transform(self, law: Law) -> sympy.Expr:
        if self._document.exact:
            formula = law._transform()
        else:
            formula = law._transform() if self._is_small() else None
            if formula is None and self._is_small():
                twin = getattr(law, "_whole", law)._exact_twin()
                formula = None if twin is None else twin._transform()
        if formula is None:
            raise NoClosedForm(
                "It is known as a numerical function only."
                + " Parameters that are fractions or symbols ask for a formula."
                * (not self._document.exact)
            )
        return formula

    def _is_small(self) -> bool:
        structure = getattr(self._solution, "_structure", None)
        return structure is None or (
            len(structure.phases) <= _FEW_PHASES
            and len(structure.states) <= _FEW_STATES
            and structure.kind in ("finite", "repeating")
        )

    def _transform_name(self, law: Law, x: str) -> str:
        variable = self._document.inline(law._variable)
        power = f"{variable}^{{{x}}}" if law._discrete else f"e^{{-{variable} {x}}}"
        return rf"\mathrm{{E}}[{power}]"

    def _decomposition(self, law: Law, x: str) -> None:
        document = self._document
        document.check_time()
        try:
            parts = law.decompose().parts
        except NoClosedForm:
            if law._discrete:
                document.add("No decomposition is given, as the transform is not a rational one.")
            return
        if len(parts) == 1:
            kind = _kind(parts[0])
            document.add(
                f"The law is {kind}." if kind else "No decomposition into simpler parts is known."
            )
            return
        names = [f"{x}_{{{number}}}" for number in range(1, len(parts) + 1)]
        total = " + ".join(names if len(names) <= 6 else [names[0], r"\dots", names[-1]])
        document.add(rf"\textbf{{Decomposition.}} In law ${x} = {total}$, with independent parts.")
        kinds: dict[str, list[str]] = {}
        for name, part in zip(names, parts, strict=True):
            kinds.setdefault(_kind(part), []).append(f"${name}$")
        sentences = [
            f"{_joined(members)} {'is' if len(members) == 1 else 'are'} {kind}."
            for kind, members in kinds.items()
            if kind
        ]
        if any(part.signed for part in parts):
            sentences.append(
                "A signed part has total mass 1, but some of its mass can be negative: it makes "
                "the product of the transforms right, and stands for no random variable."
            )
        document.add(" ".join(["Here"] * bool(sentences) + sentences))
        pairs = zip(names, parts, strict=True)
        lines: list[Line] = [
            (self._transform_name(part, name), part._transform()) for name, part in pairs
        ]
        document.equations(lines, pack=True)


def _kind(part: Law) -> str:
    if part.signed:
        return "signed"
    return {Geometric: "geometric", Exponential: "exponential"}.get(type(part), "")


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
