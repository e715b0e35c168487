"""The least of independent variables."""

import functools
from collections.abc import Sequence

import sympy

from symq.errors import NoClosedForm
from symq.inputs.symbols import s, z
from symq.laws.basics.phases import STAND_IN, raced
from symq.laws.combining.composite import joint_mode
from symq.laws.dispatch import Distribution
from symq.laws.parametric.deterministic import Constant, deterministic
from symq.laws.parametric.phase_type import from_phases
from symq.laws.transforms.transform_law import by_transform

__all__ = ["least_of"]


def least_of(parts: Sequence[Distribution]) -> Distribution:
    mode = joint_mode(parts)
    if all(isinstance(law, Constant) and not law.discrete for law in parts):
        return deterministic(sympy.Min(*(law.support()[0] for law in parts))).in_mode(mode)
    phases = [table for law in parts if (table := law.phases())]
    others = [law for law in parts if not law.phases()]
    if not phases and len(others) == 1:
        return others[0]
    race = functools.reduce(raced, phases) if phases else None
    if race and not others:
        return from_phases(race, mode)
    transform = others[0].transform()
    if race is None or race.order > 1 or len(others) > 1 or transform is None:
        raise NoClosedForm(
            "The minimum is built for phase-type laws, and for one other law against exponential "
            f"or geometric ones. Multiply the tails, or replace each other law with {STAND_IN}."
        )
    # Against a memoryless clock the tail is damped, which moves the transform of the tail.
    rate = race.exact().exits[0]
    if race.discrete:
        damped = (1 - rate) * z
        transform = 1 - (1 - z) * (1 - transform.xreplace({z: damped})) / (1 - damped)
    else:
        transform = (rate + s * transform.xreplace({s: s + rate})) / (rate + s)
    support = (0, others[0].support()[1])
    return by_transform(transform, parts[0].variable, mode, support=support)
