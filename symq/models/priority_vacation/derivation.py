"""The transforms of the priority queue.

Write B_i and F_i for the transforms of a service of class i at normal speed, and of one that
opens a busy period. Work arrives with the exponents

    φ_k(s) = Σ_{i ≤ k} λ_i (1 − B_i(s))    and    φ_F(s) = Σ_i λ_i (1 − F_i(s)).

A time with the transform X(s), drawn out until no work of the first k classes is left, has the
transform X(σ_k(s)), where σ_k = s + φ_k(σ_k).
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.derivation.placeholders import (
    Placeholders,
    Style,
    generic_statistic,
    transform_moment,
)
from symq.algebra.derivation.steps import implicit_transform, solve_constants
from symq.errors import LimitError
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.laws.public import distribution_of
from symq.models.shared.slow_start import SlowStart, at
from symq.numerics.evaluation.mode import EXACT
from symq.runtime.working import cached_property

__all__ = ["MAX_KINDS", "Customers", "Priorities"]

MAX_KINDS = 8
"""The transform of the total size doubles in length with each service law."""


class Customers:
    """One class: its rate, and its two kinds of service, "normal" and "first"."""

    def __init__(self, number: int, rate: sympy.Expr, service: SlowStart, style: Style) -> None:
        self.number, self.rate, self.service, self._style = number, rate, service, style
        self._moments: dict[tuple[str, int], sympy.Expr] = {}

    def transform(self, kind: str) -> sympy.Expr:
        return self.service.normal_transform if kind == "normal" else self.service.whole(s, s)

    def moment(self, kind: str, order: int) -> sympy.Expr:
        if (kind, order) not in self._moments:
            law = self.service.normal if kind == "normal" else self.service.slow
            if law is not None and (kind == "normal" or self.service.rate == 0):
                value = distribution_of(law).in_mode(EXACT).raw_moment(order)
                value = sympy.oo if value == sympy.oo else to_exact(value)
            else:
                value = transform_moment(self.transform(kind), s, sympy.true, order)
            label = f"{'m' if kind == 'normal' else 'f'}_{self.number}_{order}"
            self._moments[kind, order] = self._style.named(label, value)
        return self._moments[kind, order]


class Priorities:
    """The derivation, with a placeholder for each exponent and each σ."""

    def __init__(self, classes: Sequence[Customers], style: Style) -> None:
        self.classes, self._style = classes, style
        self.active = [customers for customers in classes if customers.rate != 0]
        self.rate = sympy.Add(*(customers.rate for customers in classes))

    @cached_property
    def empty(self) -> sympy.Expr:
        """P_0. Arrivals see time averages, and the server is busy with the work that they bring."""
        parts, empty = Placeholders(), sympy.Symbol("#empty", positive=True)
        first = parts.constant("first", _work(self.active, "first", 1))
        normal = parts.constant("normal", _work(self.active, "normal", 1))
        busy = empty * first + (1 - empty) * normal
        value = parts.filled(solve_constants([empty + busy - 1], [empty], normal < 1)[empty])
        return self._style.named("P_0", self._style.shortest(value))

    def times(self, k: int) -> tuple[Placeholders, sympy.Expr, sympy.Expr, Boolean, sympy.Symbol]:
        """The wait and the sojourn of class k; their condition; and a symbol to spare.

        The wait is first found as if later arrivals could not overtake. It is then that of an
        M/G/1 queue of the classes up to k, in which every other service is a vacation.
        """
        parts, own = Placeholders(), self.classes[k]
        higher = [customers for customers in self.active if customers.number < own.number]
        ahead = [customers for customers in self.active if customers.number <= own.number]
        empty = parts.constant("empty", self.empty, chance=True)
        first = _exponent(parts, "first", self.active, "first")
        every = _exponent(parts, "every", self.active, "normal")
        up_to = _exponent(parts, "ahead", ahead, "normal")

        delayed = (empty * first + (1 - empty) * (every - up_to)) / (s - up_to)
        delayed = at(delayed, _drawn_out(parts, higher))
        normal, opening = (
            parts.function(f"own {x}", s, partial(own.transform, x), partial(own.moment, x))
            for x in ("normal", "first")
        )
        valid = sympy.And(_load(up_to) < 1, _load(every) < 1)
        return parts, empty + delayed, empty * opening + delayed * normal, valid, _load(first)

    def periods(self) -> tuple[Placeholders, sympy.Expr, sympy.Expr]:
        """The busy period, which is a first service drawn out; and the cycle."""
        parts = Placeholders()
        rate = parts.constant("rate", self.rate)
        first = _exponent(parts, "first", self.active, "first")
        busy = 1 - at(first, _drawn_out(parts, self.active)) / rate
        return parts, busy, busy * rate / (rate + s)

    def total_size(self, in_service: sympy.Expr) -> sympy.Expr:
        """The PGF of all classes together, in which the one in service counts as this factor.

        Let P_0 Q_i be the rate of normal services of class i, marked by z_j for each customer of
        class j that they leave waiting. With x = Σ λ_j (1 − z_j), starts and ends balance:

            Σ_i Q_i (z_i − B_i(x)) + φ_F(x) = 0.

        Q_i holds no z_j of a higher class. Put z_j = B_j(x) for j < k, and z for all the others:
        the classes above k drop out, which gives Q_k from those below.
        """
        runs = itertools.groupby(self.active, key=lambda customers: customers.transform("normal"))
        kinds = [(service, list(run)) for service, run in runs]  # their own order doesn't matter
        if len(kinds) > MAX_KINDS:
            raise LimitError(
                f"Past its mean, the law of the total is given for {MAX_KINDS} classes with "
                f"different services, not {len(kinds)}. Use mean(), or the laws in classes[i]."
            )
        first = _exponent_formula(self.active, "first")
        starts: list[tuple[sympy.Expr, sympy.Expr]] = []
        for k in reversed(range(len(kinds))):
            higher = [customers for _, run in kinds[:k] for customers in run]
            rest = self.rate - sympy.Add(*(customers.rate for customers in higher))
            x = at(_drawn_out_formula(higher), rest * (1 - z))
            below = sympy.Add(*(flow * (z - at(service, x)) for flow, service in starts))
            starts.append(((at(first, x) + below) / (at(kinds[k][0], x) - z), kinds[k][0]))
        x = self.rate * (1 - z)
        normal = sympy.Add(*(flow * (1 - at(service, x)) for flow, service in starts))
        return self.empty * (1 + in_service * (at(first, x) + normal) / x)


def _work(classes: Sequence[Customers], kind: str, order: int) -> sympy.Expr:
    """Σ λ_i times a moment of the service."""
    moments = [customers.moment(kind, order) for customers in classes]
    if sympy.oo in moments:
        return sympy.oo
    return sympy.Add(*(c.rate * moment for c, moment in zip(classes, moments, strict=True)))


def _exponent_formula(classes: Sequence[Customers], kind: str) -> sympy.Expr:
    return sympy.Add(*(customers.rate * (1 - customers.transform(kind)) for customers in classes))


def _drawn_out_formula(classes: Sequence[Customers]) -> sympy.Expr:
    """σ = s + λ (1 − G), where G is the busy period of these classes alone."""
    if not classes:
        return s
    rate, busy = sympy.Add(*(customers.rate for customers in classes)), sympy.Dummy("G")
    service = sympy.Add(*(customers.rate * customers.transform("normal") for customers in classes))
    image = at(service, s + rate * (1 - busy)) / rate
    return s + rate * (1 - implicit_transform(image, busy, f"G_{classes[-1].number}"))


def _exponent(
    parts: Placeholders, role: str, classes: Sequence[Customers], kind: str
) -> sympy.Expr:
    """The placeholder of an exponent φ. It stands for 1 − φ, whose mass is 1."""
    formula = partial(_one_less, _exponent_formula, classes, kind)
    return 1 - parts.function(role, s, formula, partial(_work, classes, kind))


def _drawn_out(parts: Placeholders, classes: Sequence[Customers]) -> sympy.Expr:
    """The placeholder of σ = s + φ(σ), for these classes."""
    if not classes:
        return s
    exponent, x = _exponent(parts, "higher", classes, "normal"), sympy.Dummy("x")
    one_less = implicit_transform(1 - at(exponent, s + 1 - x), x, "G") - s
    moment = partial(_filled_moment, parts, one_less, _load(exponent) < 1)
    return 1 - parts.function("drawn", s, partial(_one_less, _drawn_out_formula, classes), moment)


def _one_less(formula: Callable[..., sympy.Expr], *arguments: object) -> sympy.Expr:
    return 1 - formula(*arguments)


def _filled_moment(
    parts: Placeholders, transform: sympy.Expr, valid: Boolean, order: int
) -> sympy.Expr:
    return parts.filled(generic_statistic(transform, "moment", order, valid))


def _load(exponent: sympy.Expr) -> sympy.Symbol:
    """φ′(0), for a placeholder."""
    return (1 - exponent).family.moment(1)
