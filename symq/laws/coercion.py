"""What models make of their arguments: laws, phases and arrival processes."""

from typing import Any

from symq.errors import ModelError
from symq.laws.arguments import positive, probability
from symq.laws.base import Law
from symq.laws.families.arrivals import ArrivalProcess, renewal
from symq.laws.families.deterministic import MaybeWhole
from symq.laws.families.stages import Exponential, Geometric
from symq.laws.families.sympy_laws import adopted
from symq.laws.phases import Phases
from symq.numerics.evaluation.mode import Mode

__all__ = ["as_arrivals", "as_law", "as_phases", "as_stream"]


def as_law(value: Any, name: str, *, discrete: bool = False) -> Any:
    """A law of the model's kind of time. A number is the rate of an exponential (geometric) law."""
    if isinstance(value, ArrivalProcess):
        raise ModelError(f"{name} must be a law, not an arrival process. Try its .interarrival.")
    value = adopted(value)
    if not isinstance(value, Law):
        what = f"{name}, if it is no law,"
        probability(value, what, zero=False) if discrete else positive(value, what)
        return Geometric(value) if discrete else Exponential(value)
    if discrete and isinstance(value, MaybeWhole) and value._is_whole() is not False:
        value = value._as_count()
    if value._discrete != discrete:
        found, time, example = (
            ("the half-line", "slots", "sq.Geometric")
            if discrete
            else ("the integers", "continuous time", "sq.Exponential")
        )
        raise ModelError(
            f"{name} is {value!r}, a law on {found}, but this model runs in {time}. "
            f"Give a law such as {example}."
        )
    if value.signed:
        raise ModelError(f"{name} is only a signed measure. Give a law.")
    return value


def as_phases(value: Any, name: str, *, discrete: bool = False) -> tuple[Phases, Mode]:
    """The phases of a law. Their entries are exact SymPy if the mode is, and else floats."""
    law = as_law(value, name, discrete=discrete)
    if (phases := law._phases()) is None:
        raise ModelError(
            f"{name} is {law!r}, but this model needs a phase-type law"
            + (" on 1, 2, ..." if discrete else ". sq.fit_phase_type gives one with its moments.")
        )
    return (phases.exact() if law._mode.exact else phases.raw()), law._mode


def as_arrivals(value: Any, name: str, *, discrete: bool = False) -> Any:
    """A MAP or DMAP. A number is a Poisson (Bernoulli) stream, and a law a renewal stream."""
    if not isinstance(value, ArrivalProcess):
        return renewal(*as_phases(value, name, discrete=discrete))
    if value._discrete != discrete:
        time, wanted = ("slots", "sq.DMAP") if discrete else ("continuous time", "sq.MAP")
        raise ModelError(f"{name} is {value!r}, but this model runs in {time}. Give a {wanted}.")
    return value


def as_stream(value: Any, name: str, *, discrete: bool = False) -> Any:
    """An arrival process as it is; anything else as the law of the times between arrivals."""
    if isinstance(value, ArrivalProcess):
        return as_arrivals(value, name, discrete=discrete)
    return as_law(value, name, discrete=discrete)
