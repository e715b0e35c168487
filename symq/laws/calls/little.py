"""The distributional form of Little's law."""

from dataclasses import dataclass

import sympy

from symq.algebra.derivation.field import Field
from symq.algebra.derivation.quotients import Factor, Quotient
from symq.algebra.rational.polynomials import recentred, stripped
from symq.errors import ModelError, NoClosedForm
from symq.inputs.numbers import Value
from symq.inputs.symbols import s, sorted_parameters, z
from symq.laws.basics.arguments import positive
from symq.laws.basics.values import tidied
from symq.laws.dispatch import Distribution
from symq.laws.public import Law, distribution_of, law_of
from symq.laws.rational.recognition import closed_form, rational_law
from symq.laws.rational.signs import kind_of
from symq.laws.rational.transform import RationalTransform
from symq.laws.transforms.monotonicity import shows_negative_mass
from symq.laws.transforms.transform_law import by_transform
from symq.numerics.evaluation.mode import Mode
from symq.runtime.working import exclusive

__all__ = ["little"]


@exclusive
def little(level_law: Law, arrival_rate: Value) -> Law:
    """The law of the time W spent in a system, from that of the number N in it.

    E[exp(-sW)] = E[(1 - s/λ)^N], as those present at a departure arrived during its sojourn. This
    holds when arrivals are Poisson, customers leave in order of arrival, and later arrivals can't
    affect it (so not under an N-policy, nor with a finite room). A result that is no law is
    rejected; but a law may come out where these conditions fail, and is then not that of W.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> size = sq.Chain(lambda n: [(n + 1, lam)] + [(n - 1, mu)] * (n > 0), 0).solve().level
    >>> sq.little(size, lam).sf(sq.rates("t"))
    exp(-t*(-lambda + mu))
    """
    if not isinstance(level_law, Law) or not distribution_of(level_law).discrete:
        raise ModelError(f"little takes the law of a count, such as solution.level: {level_law!r}.")
    count = distribution_of(level_law)
    return law_of(_time(count, arrival_rate).under(count.conditions))


def _time(level_law: Distribution, arrival_rate: Value) -> Distribution:
    rate = positive(arrival_rate, "The arrival rate")
    mode = Mode(exact=True) if rate.free_symbols else level_law.mode
    parameters = sorted_parameters({*level_law.parameters, *rate.free_symbols})
    if closed := closed_form(level_law):
        own = closed.rational.field
        field = Field(own.region, parameters, own.staged)
        field.labels = own.labels
        transform = field.derive(lambda work: _substituted(closed.rational, rate, work))
        if kind_of(transform) != "law":
            raise _no_law()
        return rational_law(transform, mode, closed.valid)
    pgf = level_law.transform()
    if pgf is None:
        raise NoClosedForm(
            "little needs the PGF as a formula. Solve with exact=True, and if that is refused, "
            "with phase-type laws in the model. The mean time is level.mean() / arrival_rate."
        )
    valid = level_law.valid
    lst = tidied(pgf.xreplace({z: 1 - s / rate}))
    law = by_transform(lst, s, mode, _MomentsFromCount(level_law, rate), valid=valid)
    if shows_negative_mass(law, valid):
        raise _no_law()
    return law


@dataclass(frozen=True)
class _MomentsFromCount:
    count: Distribution
    rate: sympy.Expr

    def __call__(self, order: int) -> sympy.Expr:
        return tidied(self.count.raw_factorial_moment(order) / self.rate**order)


def _substituted(pgf: RationalTransform, rate: sympy.Expr, work: Field) -> RationalTransform:
    one, step = work.of(1), work.of(-1 / rate)
    factors, scales = {}, {}
    for factor in dict.fromkeys(factor for term in pgf.terms for factor in term.factors):
        moved = recentred(factor.coefficients, one, step, factor.degree + 1, work)
        factors[factor], scales[factor] = Factor([work.keep(c / moved[0]) for c in moved]), moved[0]
    terms = []
    for term in pgf.terms if work.staged else [pgf.whole]:
        if term.shift < 0:
            raise _no_law()
        count = term.shift + len(term.numerator)
        numerator = stripped(recentred(term.numerator, one, step, count, work, term.shift))
        moved_term = Quotient(numerator, {factors[f]: power for f, power in term.factors.items()})
        for factor, power in term.factors.items():
            moved_term = moved_term.scaled(scales[factor] ** -power)
        terms.append(moved_term)
    return RationalTransform(terms, s, work)


def _no_law() -> ModelError:
    return ModelError(
        "Little's distributional law gives no law here, so its conditions fail: Poisson arrivals "
        "at this rate, no overtaking, and a sojourn that later arrivals can't affect. The mean "
        "time is still level.mean() / arrival_rate; for the whole law, use passage_time."
    )
