"""Phase-type laws and modulated streams with given moments."""

import sympy
from numpy.typing import ArrayLike

from symq.errors import ModelError
from symq.inputs.matrices import ROUNDING, sign_of
from symq.inputs.numbers import Value
from symq.laws.basics.arguments import not_negative, positive, probability, values_of
from symq.laws.basics.phases import Phases, check_order, exact_table, one_of
from symq.laws.basics.values import tidied
from symq.laws.dispatch import Distribution
from symq.laws.parametric.phase_type import from_phases
from symq.laws.parametric.stages import erlang, exponential, hyperexponential
from symq.laws.public import PhaseType, law_of
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import exclusive

__all__ = ["fit_phase_type", "modulated_switching"]

_ROOT_DIGITS = 50


@exclusive
def fit_phase_type(moments: ArrayLike) -> PhaseType:
    """A phase-type law whose first two or three raw moments are these.

    Two moments give a hyperexponential law with balanced means, or below a squared coefficient of
    variation of 1 a mixture of two Erlang laws with one rate. Three give a mixture of two Erlang
    laws with the same number of stages.

    >>> import symq as sq
    >>> sq.fit_phase_type([1, 1.5])
    Erlang(2, 2)
    >>> sq.fit_phase_type([1, 3, 20]).moment([1, 2, 3])
    array([ 1.,  3., 20.])
    """
    values, exact = values_of(moments, "moments")
    if len(values) not in (2, 3):
        raise ModelError(f"Give the first two or three raw moments, not {len(values)}.")
    if any(value.free_symbols for value in values):
        raise ModelError("The number of phases depends on the moments, so they must be numbers.")
    mean, second, *third = (positive(x, f"Moment {k + 1}") for k, x in enumerate(values))
    scv = second / mean**2 - 1
    if not scv > 0:
        raise ModelError(
            f"No phase-type law has these moments: the second, {float(second):g}, must be above "
            f"the squared mean, {float(mean**2):g}. For a constant, use sq.Deterministic."
        )
    tolerance, stages = (0 if exact else ROUNDING), max(1, (1 / scv).round())
    due = [scv * stages, *(m / (mean**3 * (1 + scv) * (1 + 2 * scv)) for m in third)]
    if all(abs(ratio - 1) <= tolerance for ratio in due):
        law: Distribution = exponential(1 / mean)
        if stages > 1:
            law = erlang(check_order(stages), stages / mean)
    else:
        law = _three(mean, second, third[0], exact) if third else _two(mean, scv, exact)
    return law_of(law.in_mode(Mode(exact=exact)))


def _root(square: sympy.Expr, exact: bool) -> sympy.Expr:
    """A square root. Unless it must be exact it is a fraction, which later steps prefer."""
    return sympy.sqrt(square) if exact else sympy.Rational(str(sympy.sqrt(square.n(_ROOT_DIGITS))))


def _two(mean: sympy.Expr, scv: sympy.Expr, exact: bool) -> Distribution:
    if scv > 1:
        p = (1 + _root((scv - 1) / (scv + 1), exact)) / 2
        return hyperexponential([p, 1 - p], [2 * p / mean, 2 * (1 - p) / mean])
    k = check_order(sympy.ceiling(1 / scv))
    skip = (k * scv - _root(k * (1 + scv) - k**2 * scv, exact)) / (1 + scv)
    rate = (k - skip) / mean
    moves = {(i, i + 1): rate for i in range(k - 1)}
    phases = Phases(k, exact_table({0: 1 - skip, 1: skip}), moves, {k - 1: rate}, False)
    return from_phases(phases, Mode(exact=exact))


def _three(mean: sympy.Expr, second: sympy.Expr, third: sympy.Expr, exact: bool) -> Distribution:
    """With n stages, the mean of a stage has a two-point law with the moments m_k/(n)_k."""
    if not third * mean > second**2:
        raise ModelError(
            f"No phase-type law has these moments: the third, {float(third):g}, must be above "
            f"m2²/m1 = {float(second**2 / mean):g}."
        )
    bounds = (
        mean**2 / (second - mean**2),
        (2 * second**2 - mean * third) / (mean * third - second**2),
    )
    # Right at a bound one branch is vanishingly rare and long, which rounding can't bear.
    margin = 1 if exact else sympy.Rational(1001, 1000)
    n = max(1, *(sympy.floor(margin * bound) + 1 for bound in bounds))
    check_order(2 * n)
    a, b, c = (m / sympy.rf(n, k + 1) for k, m in enumerate((mean, second, third)))
    total, product = (c - a * b) / (b - a**2), (a * c - b**2) / (b - a**2)
    long = (total + _root(total**2 - 4 * product, exact)) / 2
    short = total - long
    p = (a - short) / (long - short)
    if n == 1:
        return hyperexponential([p, 1 - p], [1 / long, 1 / short])
    branches = [phases for x in (long, short) if (phases := erlang(n, 1 / x).phases())]
    return from_phases(one_of([p, 1 - p], branches), Mode(exact=exact))


def modulated_switching(
    rate: Value, scv: Value, levels: object, discrete: bool
) -> tuple[list[sympy.Expr], list[sympy.Expr], Mode]:
    """How fast each of two phases is left, for a stream with this rate and variability."""
    name, check = ("probabilities", probability) if discrete else ("rates", not_negative)
    values, exact = values_of(levels, name, 2)
    first, second = (check(x, f"{name}[{i}]") for i, x in enumerate(values))
    mode = Mode(exact=exact or Mode.of([rate, scv]).exact)
    mean, target = positive(rate, "rate"), positive(scv, "scv")
    variance = (first - mean) * (mean - second)  # of the phase's own rate
    if sign_of(variance) in (-1, 0):
        raise ModelError(f"No fit exists: rate, {rate}, must lie strictly between the two {name}.")
    shares = [(first - mean) / (first - second), (mean - second) / (first - second)]
    plain, both = (1 - mean if discrete else 1), first * second
    excess = target - plain
    # scv = plain + 2 variance / (mean x + both), where x is σ, or σ/(1 − σ) in discrete time.
    room = 2 * variance - excess * both
    if sign_of(room) in (-1, 0):
        raise _beyond(scv, "below", plain + 2 * variance / both, name)
    if not discrete and sign_of(excess) in (-1, 0):
        raise _beyond(scv, "above", sympy.S.One, name)
    speed = room / (excess * mean + room * int(discrete))
    if discrete and variance.is_number and target.is_number:
        fastest = 1 / max(shares)
        least = plain + 2 * variance * (1 - fastest) / (mean * fastest + both * (1 - fastest))
        if target < least:
            raise _beyond(scv, "at least", least, name)
    return [tidied(speed * share) for share in shares], values, mode


def _beyond(scv: Value, side: str, bound: sympy.Expr, name: str) -> ModelError:
    shown = tidied(bound) if bound.free_symbols else f"{float(bound):.6g}"
    return ModelError(f"No fit exists: with these {name} scv must be {side} {shown}, not {scv}.")
