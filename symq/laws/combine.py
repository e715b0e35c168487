"""New laws from independent ones: the sum, a mixture, the minimum."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from symq.errors import LimitError, ModelError, NoClosedForm
from symq.inputs.symbols import s, z
from symq.laws.arguments import distribution, real
from symq.laws.base import Law
from symq.laws.composite import ConstantMixture, CountMixture, CountSum, TimeMixture, TimeSum
from symq.laws.conditions import Arguments
from symq.laws.families.deterministic import Deterministic, FixedCount, MaybeWhole, Shifted, shifted
from symq.laws.families.phase_type import from_phases
from symq.laws.families.sympy_laws import adopted
from symq.laws.phases import STAND_IN, Phases, in_series, one_of, raced
from symq.laws.transforms.transform_law import law_from_transform
from symq.numerics.evaluation.mode import DOUBLE, EXACT, Mode
from symq.runtime.working import exclusive

__all__ = ["add", "joint_mode", "minimum", "mixture"]


def joint_mode(laws: Iterable[Law], *others: Mode) -> Mode:
    """The mode of a result made from these laws: never more exact than a rounded one of them."""
    laws = list(laws)
    modes = [*(law._mode for law in laws), *others]
    if any(law._mode == DOUBLE and not law._any_mode for law in laws):
        return DOUBLE
    if digits := [mode.digits for mode in modes if mode.digits]:
        return Mode(digits=min(digits))
    return EXACT if EXACT in modes else DOUBLE


def add(first: Law, other: Any) -> Law:
    """The independent sum. A number shifts."""
    if hasattr(other, "interarrival"):
        return NotImplemented
    if not isinstance(other := adopted(other), Law):
        shift = real(other, "A number added to a law")
        return _plus_constant(first._in_mode(joint_mode([first], Mode.of([other]))), shift)
    mode = joint_mode([first, other])
    first, second = first._in_mode(mode), other._in_mode(mode)
    for constant, law in ((second, first), (first, second)):
        if isinstance(constant, Deterministic | FixedCount):
            return _plus_constant(law, constant._value)
    first, second = _of_one_kind([first, second])
    if (a := _phases(first)) and (b := _phases(second)):
        return from_phases(in_series(a, b), mode)
    for moved, law in ((second, first), (first, second)):
        if isinstance(moved, Shifted):
            return shifted(add(law, moved._law), moved._shift)
    return (CountSum if first._discrete else TimeSum)([first, second], [], mode)


@exclusive
def mixture(weights: Any, laws: Sequence[Any]) -> Law:
    """With probability ``weights[i]``, the law ``laws[i]``. A number is a constant.

    A mixture of phase-type laws is of phase type.

    >>> import symq as sq
    >>> sq.mixture([0.75, 0.25], [0, sq.Exponential(1)]).cdf(0)
    0.75
    """
    if not isinstance(laws, list | tuple) or not laws:
        raise ModelError(f"Give the laws as a list, after the list of their weights, not {laws!r}.")
    entries = distribution(weights, "weights", len(laws))
    parts = _of_one_kind([_as_law(law, f"laws[{i}]") for i, law in enumerate(laws)])
    mode = joint_mode(parts, Mode(exact=entries.exact))
    shares = list(entries.to_sympy())
    if (total := sympy.Add(*shares)).is_number:
        shares = [share / total for share in shares]
    phases: list[Any] = [_phases(law) for law in parts]
    if all(phases):
        return from_phases(one_of(shares, phases), mode)._made_from(*laws)
    kept = [i for i, share in enumerate(shares) if share != 0]
    kind: Any = CountMixture if parts[0]._discrete else TimeMixture
    if all(isinstance(law, MaybeWhole) for law in parts):
        kind = ConstantMixture
    return kind([parts[i] for i in kept], [shares[i] for i in kept], mode)._made_from(*laws)


@exclusive
def minimum(*laws: Any) -> Law:
    """The least of independent variables. A number is a constant.

    They are all of phase type, and then so is the result; or all but one are exponential (in
    discrete time, geometric).

    >>> import symq as sq
    >>> a, b = sq.rates("a b")
    >>> sq.minimum(sq.Exponential(a), sq.Exponential(b)).mean()
    1/(a + b)
    """
    given = laws[0] if len(laws) == 1 and isinstance(laws[0], list | tuple) else laws
    if not given:
        raise ModelError("The minimum of no laws is undefined. Give at least one.")
    parts = _of_one_kind([_as_law(law, f"Law {i} of the minimum") for i, law in enumerate(given)])
    return _minimum(parts)._under(Arguments(law) for law in parts if law.parameters)


def _minimum(parts: Sequence[Law]) -> Law:
    mode = joint_mode(parts)
    if all(isinstance(law, Deterministic) for law in parts):
        return Deterministic(sympy.Min(*(law._support()[0] for law in parts)))._in_mode(mode)
    phases = [table for law in parts if (table := law._phases())]
    others = [law for law in parts if not law._phases()]
    if not phases and len(others) == 1:
        return others[0]
    race = functools.reduce(raced, phases) if phases else None
    if race and not others:
        return from_phases(race, mode)
    transform = others[0]._transform()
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
    support = (0, others[0]._support()[1])
    return law_from_transform(transform, parts[0]._variable, mode, support=support)


def _phases(law: Law) -> Phases | None:
    """A law with too many phases to write out still has its transform."""
    try:
        return law._phases()
    except LimitError:
        return None


def _as_law(value: Any, what: str) -> Law:
    if isinstance(value := adopted(value), Law):
        return value
    real(value, f"{what}, if it is no law,")
    return Deterministic(value)


def _plus_constant(law: Law, shift: sympy.Expr) -> Law:
    if isinstance(law, ConstantMixture):
        moved = [_plus_constant(part, shift) for part in law._laws]
        return ConstantMixture(moved, law._weights, law._mode)
    return shifted(_on_half_line(law) if law._discrete and not shift.is_integer else law, shift)


def _of_one_kind(laws: Sequence[Law]) -> list[Law]:
    """All on the integers if they can be and one is; else all on the half-line."""
    counts = [x._as_count() if isinstance(x, MaybeWhole) and x._is_whole() else x for x in laws]
    if any(law._discrete for law in laws) and all(law._discrete for law in counts):
        return counts
    return [_on_half_line(law) if law._discrete else law for law in laws]


def _on_half_line(law: Law) -> Law:
    transform = law._transform()
    if transform is None or sympy.sympify(law._support()[0]).is_negative:
        raise ModelError(
            f"{law!r} is a law on the integers, and can't be joined with one on the half-line or "
            "with a fraction. If it comes from a chain, solve that with exact=True."
        )
    moved = transform.xreplace({z: sympy.exp(-s)})
    mass = functools.partial(law._at_infinity, "cdf")
    options: Any = {"support": law._support(), "signed": law.signed, "mass": mass}
    return law_from_transform(moved, s, law._mode, **options)._made_from(law)
