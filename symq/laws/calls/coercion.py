"""What models make of their arguments: laws and phases."""

from typing import Any

from symq.errors import ModelError
from symq.laws.basics.arguments import positive, probability
from symq.laws.basics.phases import Phases
from symq.laws.combining.adoption import adopted
from symq.laws.combining.composite import counted, is_whole
from symq.laws.dispatch import Distribution
from symq.laws.public import Exponential, Geometric, Law, distribution_of, law_of, unwrapped
from symq.numerics.evaluation.mode import Mode

__all__ = ["as_law", "as_phases", "in_mode"]


def as_law(value: object, name: str, *, discrete: bool = False) -> Any:
    """A law of the model's kind of time. A number is the rate of an exponential (geometric) law."""
    if hasattr(type(value), "interarrival"):
        raise ModelError(f"{name} must be a law, not an arrival process. Try its .interarrival.")
    law = adopted(unwrapped(value))
    if not isinstance(law, Distribution):
        what = f"{name}, if it is no law,"
        probability(law, what, zero=False) if discrete else positive(law, what)
        return Geometric(law) if discrete else Exponential(law)
    if discrete and is_whole(law) is not False:
        law = counted(law)
    if law.discrete != discrete:
        found, time, example = (
            ("the half-line", "slots", "sq.Geometric")
            if discrete
            else ("the integers", "continuous time", "sq.Exponential")
        )
        raise ModelError(
            f"{name} is {law!r}, a law on {found}, but this model runs in {time}. "
            f"Give a law such as {example}."
        )
    if law.signed:
        raise ModelError(f"{name} is only a signed measure. Give a law.")
    return value if law is unwrapped(value) and isinstance(value, Law) else law_of(law)


def as_phases(value: object, name: str, *, discrete: bool = False) -> tuple[Phases, Mode]:
    """The phases of a law. Their entries are exact SymPy if the mode is, and else floats."""
    law = distribution_of(as_law(value, name, discrete=discrete))
    if (phases := law.phases()) is None:
        raise ModelError(
            f"{name} is {law!r}, but this model needs a phase-type law"
            + (" on 1, 2, ..." if discrete else ". sq.fit_phase_type gives one with its moments.")
        )
    return (phases.exact() if law.mode.exact else phases.raw()), law.mode


def in_mode(law: Law, mode: Mode) -> Any:
    """The same law with results of another kind, if it can give them."""
    return law_of(distribution_of(law).in_mode(mode))
