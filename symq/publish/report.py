"""A model and its results as a LaTeX document."""

import numbers
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy

from symq.chains.chain import Chain, core_of
from symq.errors import LimitError, ModelError, NoClosedForm, SymqError
from symq.inputs.keywords import arguments_of
from symq.inputs.numbers import Value, to_exact
from symq.inputs.spelling import escape_text
from symq.inputs.symbols import s, z
from symq.laws.parametric.base import Parametric
from symq.laws.public import unwrapped
from symq.models.shared.base import Model, mode_of
from symq.printing.latex import Displayed, Line
from symq.printing.widths import printed_width
from symq.publish.chain_sections import ChainSections
from symq.publish.document import DIGITS, Document, described, prose
from symq.publish.jumps import Jumps
from symq.publish.notation import Printable
from symq.publish.result_sections import write_results, write_stability
from symq.publish.tikz import chain_of, has_chain
from symq.runtime.working import exclusive

__all__ = ["report"]

_LAW_WIDTH = 300  # points


@exclusive
def report(model: Chain | Model, *, title: str | None = None, seconds: float = 60) -> str:
    r"""A whole LaTeX document on a chain or a catalogue model, for pdflatex.

    It has the transitions, the diagram, the balance equations, the blocks, the stability condition,
    and the transforms, moments and decompositions with their "where" lines. A part that is out of
    reach, or too long to print, is replaced by a sentence that says why. After so many ``seconds``
    of processor time, no further derivation is begun.

    >>> import symq as sq
    >>> document = sq.report(sq.kendall("M/M/1"))
    >>> r"\mathrm{E}[N] = \frac{\lambda}{\mu - \lambda}" in document
    True
    """
    if not isinstance(model, Chain | Model):
        raise ModelError(
            f"sq.report takes a Chain or a catalogue model, not {type(model).__name__}. For a "
            "formula, a law or a solution, use sq.latex."
        )
    if not isinstance(seconds, numbers.Real) or not float(seconds) > 0:
        raise ModelError(f"seconds must be a positive number, not {seconds!r}.")
    if title is not None and not isinstance(title, str):
        raise ModelError(f"title must be text, not {title!r}.")
    document = Document([*model.parameters, z, s], _is_exact(model), float(seconds))
    if isinstance(model, Model):
        _write_model(document, model)
    if not document.exact:
        document.add(f"Numbers are rounded to {DIGITS} significant digits.")
    jumps = _write_chain(document, model)
    write_stability(document, model, jumps)
    write_results(document, model, jumps)
    return document.source(prose(_title(model) if title is None else title))


def _is_exact(model: Chain | Model) -> bool:
    if isinstance(model, Model):
        return bool(mode_of(model).exact or model.parameters)
    try:
        return core_of(model).mode().exact
    except LimitError:
        return True


def _title(model: Chain | Model) -> str:
    if isinstance(model, Chain):
        return "A Markov chain"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(model).__name__).lower()
    return "A queue" if words == "queue" else f"The {words} queue"


def _write_chain(document: Document, model: Chain | Model) -> Jumps | None:
    opening = "The transitions, diagram, balance equations and blocks are left out."
    if isinstance(model, Model) and not has_chain(model):
        document.add(f"{opening} This model is solved by transforms, without a Markov chain.")
        return None
    try:
        jumps = Jumps(chain_of(model))
    except (NoClosedForm, LimitError) as error:
        cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]  # the remedies are for other calls
        document.add(f"{opening} {prose(cause if isinstance(error, NoClosedForm) else str(error))}")
        return None
    ChainSections(document, jumps).write()
    return jumps


def _write_model(document: Document, model: Model) -> None:
    document.section("The model")
    document.add(described(type(model)))
    with document.part("The list of its parameters"):
        lines: list[Line] = []
        for name, value in arguments_of(model).items():
            lines += _argument(document, name.replace("_", " "), value)
        document.equations(lines, pack=True)


def _argument(document: Document, name: str, value: Any) -> Iterator[Line]:
    left = rf"\text{{{escape_text(name)}}}"
    if value is None:
        return
    if isinstance(value, str | bool):
        text = value if isinstance(value, str) else "yes" if value else "no"
        yield rf"{left}\colon \text{{{escape_text(text)}}}"
    elif isinstance(value, list | tuple) and any(
        isinstance(x, Displayed) or hasattr(x, "dist") for x in value
    ):
        for number, entry in enumerate(value, 1):
            yield from _argument(document, f"{name} ({number})", entry)
    elif isinstance(value, Displayed):
        yield from _law(document, left, value)
    elif hasattr(value, "dist"):
        yield rf"{left}\colon \text{{SciPy's {escape_text(_frozen(value))}}}"
    else:
        yield left, _value(value.toarray() if hasattr(value, "toarray") else value)


def _frozen(law: Any) -> str:
    arguments = [*map(str, law.args), *(f"{key}={x}" for key, x in law.kwds.items())]
    return f"{law.dist.name}({', '.join(arguments)})"


def _value(value: Any) -> Printable:
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        return value
    if np.ndim(value):
        entries = np.atleast_2d(np.array(value, dtype=object))
        return sympy.Matrix(np.frompyfunc(_value, 1, 1)(entries))
    return sympy.oo if value == float("inf") else to_exact(value)


def _law(document: Document, left: str, law: Any) -> Iterator[Line]:
    """A law by its name and arguments, or else by its matrices or its transform."""
    kind = type(law).__name__
    if isinstance(own := unwrapped(law), Parametric) and own.arguments:
        arguments = [
            f"({', '.join(map(document.inline, x))})" if isinstance(x, list) else document.inline(x)
            for x in map(_sympy_entries, own.arguments)
        ]
        named = rf"\mathrm{{{kind}}}({', '.join(arguments)})"
        if printed_width(named) <= _LAW_WIDTH:
            yield rf"{left} \sim {named}"
            return
    try:
        lines = law._latex_lines()
    except SymqError:
        lines = [rf"\text{{{escape_text(f'{law!r:.70}')}}}"]
    opening = rf"{left}\colon "
    for line in lines:
        yield opening + line if isinstance(line, str) else (opening + line[0], line[1])


def _sympy_entries(argument: Value | list[Value]) -> Printable | list[Printable]:
    return list(map(_value, argument)) if isinstance(argument, list) else _value(argument)
