"""What the errors of laws advise does work."""

import math
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.stats
import sympy
import sympy.stats
from remedy import Remedy, each
from small_queues import mm1

import symq as sq
from symq import s
from symq.models import Queue

lam, mu, t = sq.rates("lambda mu t")
k = sq.integers("k")
HALF = Fraction(1, 2)
B = sq.General("B")
CONSTANT, UNIFORM = sq.Deterministic(1), sq.Uniform(0, 2)
ON_OFF = sq.MMPP([[-1, 1], [1, -1]], [2, 0])
SLOTS = sq.DMAP([[0.5]], [[0.5]])
LOMAX = sq.from_lst(2 * sympy.exp(s) * sympy.expint(3, s))
ROUNDED = scipy.stats.halfnorm()
POWER_TAIL = scipy.stats.lomax(2)
TWO_HUMPS = sq.mixture([0.5, 0.5], [sq.Gamma(2.5, 1), sq.Gamma(2.5, 1) + 100])


def mg1(service, arrivals=0.5, **options):
    return Queue(arrivals=arrivals, service=service).solve(**options)


def md1_wait(load, time):
    """Erlang's formula for P(W ≤ time), with services of length 1."""
    terms = (load * (n - time) for n in range(int(time) + 1))
    return (1 - load) * sum(x**n / math.factorial(n) * math.exp(-x) for n, x in enumerate(terms))


def fitted(law):
    return sq.fit_phase_type(law.moment([1, 2, 3]))


def slots(service):
    """The load in discrete time."""
    given = {"arrival_probability": 0.25, "vacation_end_probability": 0.5}
    return (
        sq.models.SlottedVacation(service=service, slow_service=service, **given)
        .solve()
        .utilization
    )


def overshot():
    """The base is larger than the law, so the rest is a signed measure."""
    return mm1(HALF).solve().level.decompose(mm1(Fraction(3, 4)).solve().level)


def n_policy():
    """M/M/1 that waits for three customers."""

    def rule(n, on):
        yield (n + 1, on or n >= 2), HALF
        if on:
            yield (n - 1, n > 1), 1

    return sq.Chain(rule, (0, False))


BUILDING = [
    Remedy(
        lambda: sq.Hyperexponential([1, 3], [1, 2]),
        "must sum to 1",
        lambda: sq.Hyperexponential([0.25, 0.75], [1, 2]).mean(),
        0.625,
    ),
    Remedy(
        lambda: sq.Coxian([1, 2], [0.5, 0.5, 0.5]),
        "2 stages need 1",
        lambda: sq.Coxian([1, 2], [0.5]).mean(),
        1.25,
    ),
    Remedy(
        lambda: sq.PhaseType([1, 0], [[-1, 1], [1, -1]]),
        "must sum to less than 0",
        lambda: sq.PhaseType([1, 0], [[-1, 1], [1, -2]]).mean(),
        3,
    ),
    Remedy(lambda: sq.Erlang(10**7, 1), "Use fewer", lambda: sq.Erlang(10**6, 1).mean(), 1e6),
    Remedy(
        lambda: sq.Erlang(k, 1).T,
        "Give it whole numbers",
        lambda: sq.Erlang(k, 1).subs({k: 2}).T,
        [[-1, 1], [0, -1]],
    ),
    Remedy(
        lambda: sq.fit_phase_type([1]),
        "first two or three raw moments",
        lambda: sq.fit_phase_type([1, 3]).var(),
        2,
    ),
    Remedy(
        lambda: sq.fit_phase_type([1, 1]),
        "sq.Deterministic",
        lambda: sq.Deterministic(1).moment([1, 2]),
        [1, 1],
    ),
    Remedy(
        lambda: sq.fit_phase_type([1, 3, 8]),
        "must be above m2²/m1 = 9",
        lambda: sq.fit_phase_type([1, 3, 10]).moment(3),
        10,
    ),
    Remedy(
        lambda: sq.MMPP.fit(5, 2, [1, 3]),
        "strictly between",
        lambda: sq.MMPP.fit(2, 1.2, [1, 3]).rate,
        2,
    ),
    Remedy(
        lambda: sq.from_lst(1 / (1 + t)),
        "name its variable with variable=",
        lambda: sq.from_lst(1 / (1 + t), variable=t).mean(),
        1,
    ),
    Remedy(
        lambda: sq.from_lst(1 / (2 + s)),
        "Divide it by that value",
        lambda: sq.from_lst(2 / (2 + s)).mean(),
        0.5,
    ),
    Remedy(
        lambda: sq.from_lst(sympy.Function("B")(s)),
        "use sq.General",
        lambda: sq.General("B").mean(),
        "b_1",
    ),
    Remedy(
        lambda: sq.General("B C"), 'one name, such as "B"', lambda: sq.General("B").moment(2), "b_2"
    ),
    Remedy(
        lambda: mg1(scipy.stats.gamma),
        "such as scipy.stats.gamma(2)",
        lambda: mg1(scipy.stats.gamma(2), 0.25).waiting_time.mean(),
        1.5,
    ),
    Remedy(
        lambda: mg1(scipy.stats.rv_discrete(values=([0.5, 1.5], [0.5, 0.5]))),
        "Use sq.mixture of numbers",
        lambda: mg1(sq.mixture([0.5, 0.5], [0.5, 1.5])).waiting_time.mean(),
        0.625,
    ),
    Remedy(
        lambda: sq.mixture([0.5, 0.5], CONSTANT),
        "Give the laws as a list",
        lambda: sq.mixture([0.5, 0.5], [CONSTANT, 0]).mean(),
        0.5,
    ),
    Remedy(lambda: sq.minimum(), "Give at least one", lambda: sq.minimum(UNIFORM).mean(), 1),
    Remedy(
        lambda: sq.minimum(CONSTANT, UNIFORM),
        "sq.Erlang(k, k / c)",
        lambda: sq.minimum(sq.Erlang(30, 30), fitted(UNIFORM)).mean(),
        0.75,
        0.03,
    ),
    Remedy(
        lambda: mm1(1, 2).solve().level + sq.Exponential(1),
        "solve that with exact=True",
        lambda: (mm1(1, 2).solve(exact=True).level + sq.Exponential(1)).mean(),
        2,
    ),
    Remedy(
        lambda: sq.MMPP([[0, 0], [0, 0]], [1, 3]),
        "Link them",
        lambda: sq.MMPP([[-1, 1], [1, -1]], [1, 3]).rate,
        2,
    ),
    Remedy(
        lambda: sq.MMPP([[-1, 1], [0, 0]], [1, 0]),
        "Give a recurrent phase an arrival",
        lambda: sq.MMPP([[-1, 1], [0, 0]], [1, 3]).rate,
        3,
    ),
    Remedy(lambda: SLOTS.scaled(1.5), "Ask for a lower rate", lambda: SLOTS.scaled(0.9).rate, 0.9),
    Remedy(
        lambda: SLOTS + SLOTS,
        "Write the batch in a rule",
        lambda: (
            sq.Chain(lambda n: [(0, 0.25), (1, 0.5), (2, 0.25)], 0, "discrete").solve().level.mean()
        ),
        1,
    ),
    Remedy(
        lambda: sq.from_lst(s / (1 + s) ** 2),
        "is 0 at s = 0, but that of a law is 1 there. Check its formula",
        lambda: sq.from_lst(1 / (1 + s) ** 2).mean(),
        2,
    ),
    Remedy(
        lambda: sq.from_lst(1 / (1 - s)),
        "Check its signs",
        lambda: sq.from_lst(1 / (1 + s)).mean(),
        1,
    ),
    Remedy(
        lambda: mg1(scipy.stats.norm()),
        "such as truncnorm",
        lambda: mg1(scipy.stats.truncnorm(0, math.inf)).waiting_time.mean(),
        0.25 / (1 - math.sqrt(0.5 / math.pi)),
    ),
    Remedy(
        lambda: mg1(B + sq.General("b")),
        "Rename one of them",
        lambda: sq.evaluate(mg1(B + sq.General("C")).utilization, {"b_1": 1, "c_1": HALF}),
        0.75,
    ),
]

ASKING = [
    Remedy(
        lambda: sq.Exponential(mu).rvs(3),
        "Give values for mu with .subs({...})",
        lambda: sq.Exponential(mu).subs({mu: 2}).rvs(10**4, 1).mean(),
        0.5,
        0.05,
    ),
    Remedy(
        lambda: sq.Erlang(2, mu).ppf(0.5),
        "Give numbers for the argument and for every parameter",
        lambda: sq.Erlang(2, mu).subs({mu: 1}).ppf(0.5),
        scipy.stats.gamma(2).median(),
    ),
    Remedy(lambda: UNIFORM.ppf(95), "from 0 to 1", lambda: UNIFORM.ppf(0.95), 1.9),
    Remedy(
        lambda: UNIFORM.cdf([[1], [1, 2]]),
        "rows of equal length",
        lambda: UNIFORM.cdf([[1, 1], [1, 2]]),
        [[0.5, 0.5], [0.5, 1]],
    ),
    Remedy(
        lambda: CONSTANT.moment(2000),
        "limit of 1000. Ask for less",
        lambda: CONSTANT.moment(1000),
        1,
    ),
    Remedy(
        lambda: sq.Geometric(1e-20).sf([10**20]),
        "Use a symbol for it",
        lambda: sq.evaluate(sq.Geometric(1e-20).sf(k), {k: 10**20}),
        1 / math.e,
    ),
    Remedy(
        lambda: mm1(Fraction(999_999, 10**6)).solve().level.pmf(10**6),
        "at a symbol k, and give that to sq.evaluate",
        lambda: sq.evaluate(mm1(Fraction(999_999, 10**6)).solve().level.pmf(k), {k: 10**6}),
        1e-6 * 0.999999**10**6,
    ),
    Remedy(
        lambda: mm1(lam, mu).passage_time(2, lambda n: n == 0).cdf(s),
        "Use another symbol for time",
        lambda: sq.evaluate(
            mm1(lam, mu).passage_time(2, lambda n: n == 0).cdf(t), {lam: 1, mu: 2, t: 200}
        ),
        1,
    ),
    Remedy(
        lambda: mg1(CONSTANT, HALF).system_size.pmf(k),
        "Give a whole number, or use pgf()",
        lambda: mg1(CONSTANT, HALF).system_size.pmf(1),
        math.expm1(0.5) / 2,
    ),
    Remedy(
        lambda: mg1(CONSTANT, HALF).system_size.pmf(5001),
        "Give floats for the parameters",
        lambda: mg1(CONSTANT, 0.99).system_size.cdf(5001),
        1,
    ),
    Remedy(
        lambda: mg1(CONSTANT, 0.9, digits=5000).waiting_time.cdf(3.5),
        "Ask for 1,000 digits at most",
        lambda: mg1(CONSTANT, 0.9, digits=50).waiting_time.cdf(3.5),
        md1_wait(0.9, 3.5),
    ),
    Remedy(
        lambda: mg1(ROUNDED, digits=20).waiting_time.cdf(1),
        "sq.fit_phase_type",
        lambda: mg1(
            sq.fit_phase_type([ROUNDED.moment(n) for n in (1, 2, 3)]), digits=20
        ).waiting_time.cdf(0),
        1 - ROUNDED.mean() / 2,
    ),
    Remedy(
        lambda: sq.Exponential(1).rvs(10**9),
        "Draw in batches",
        lambda: sq.Exponential(1).rvs(10**4, 1).mean(),
        1,
        0.05,
    ),
    Remedy(
        lambda: mg1(CONSTANT).system_size.pmf(300_000),
        "Ask for a smaller value",
        lambda: mg1(CONSTANT).system_size.pmf(0),
        0.5,
    ),
    Remedy(
        lambda: sq.evaluate(B.lst(1)),
        "sq.specialize(formula, {B: law})",
        lambda: sq.evaluate(sq.specialize(B.lst(1), {B: CONSTANT})),
        1 / math.e,
    ),
    Remedy(
        lambda: mg1(B).waiting_time.ppf(0.75),
        "Use sq.specialize",
        lambda: sq.specialize(mg1(B).waiting_time, {B: CONSTANT}).ppf(0.75),
        2 * math.log(1.5),
    ),
    Remedy(
        lambda: sq.specialize(B.mean(), CONSTANT),
        "Give the laws as a dict",
        lambda: sq.specialize(B.mean(), {B: sq.Erlang(2, mu)}),
        2 / mu,
    ),
    Remedy(
        lambda: sq.specialize(B.mean(), {"C": CONSTANT}),
        "Those here are: B",
        lambda: sq.specialize(B.mean(), {"B": CONSTANT}),
        1,
    ),
    Remedy(
        lambda: mg1(B, 1 / (2 * sq.rates("b_1"))),
        "use the law's own moment(1)",
        lambda: mg1(B, 1 / (2 * B.moment(1))).utilization,
        0.5,
    ),
    Remedy(
        lambda: mg1(CONSTANT, HALF).sojourn_time.decompose(),
        "with decompose(over=base)",
        lambda: mg1(CONSTANT, HALF).sojourn_time.decompose(over=CONSTANT).parts[1].mean(),
        0.5,
    ),
    Remedy(
        lambda: sq.Erlang(2, 1).decompose(over=sq.Geometric(0.5)),
        "over must be a law",
        lambda: sq.Erlang(2, 1).decompose(over=scipy.stats.expon()).parts[1].mean(),
        1,
    ),
    Remedy(
        lambda: sq.little(1.0, 0.5),
        "such as solution.level",
        lambda: sq.little(mm1(0.5).solve().level, 0.5).mean(),
        2,
    ),
    Remedy(
        lambda: sq.little(n_policy().solve().level, HALF),
        "level.mean() / arrival_rate",
        lambda: n_policy().solve().level.mean() / HALF,
        4,
    ),
    Remedy(lambda: LOMAX.var(), "Use cdf, sf or ppf", lambda: LOMAX.sf(1), 1 / 4),
    Remedy(
        lambda: sq.Weibull(t, 1).lst(1).diff(t),
        "Take a difference of two values from sq.evaluate",
        lambda: sq.evaluate(sq.Weibull(t, 1).lst(1), {t: 1}),
        0.5,
    ),
    Remedy(
        lambda: mg1(sq.Weibull(2, 1), digits=2000).waiting_time.lst(1),
        "Ask for fewer digits",
        lambda: mg1(sq.Weibull(2, 1), digits=30).waiting_time.lst(1),
        (1 - math.gamma(1.5) / 2)
        / (1 - scipy.stats.weibull_min(2).expect(lambda x: -math.expm1(-x)) / 2),
        1e-7,
    ),
    Remedy(
        lambda: mg1(B).waiting_time.plot(),
        "sq.specialize(law, {B: sq.Erlang(2, 1)})",
        lambda: sq.specialize(mg1(B, 0.25).waiting_time, {B: sq.Erlang(2, 1)}).mean(),
        1.5,
    ),
    Remedy(
        lambda: (scipy.stats.poisson(3) + sq.Geometric(0.5)).cdf(2e6),
        "Ask for less",
        lambda: (scipy.stats.poisson(3) + sq.Geometric(0.5)).cdf(1),
        math.exp(-3) / 2,
    ),
    Remedy(
        lambda: sq.Exponential(1).cdf(math.nan),
        "Give a number",
        lambda: sq.Exponential(1).cdf(math.inf),
        1,
    ),
    Remedy(
        lambda: sq.specialize(mg1(B, HALF).waiting_time, {B: sq.Erlang(2, 1)}).mean(),
        "Lower the load",
        lambda: sq.specialize(mg1(B, HALF).waiting_time, {B: sq.Erlang(2, 2)}).mean(),
        3 / 4,
    ),
    Remedy(
        lambda: CONSTANT.lst(sympy.Matrix([[t, 1, 0], [0, 1, 1], [1, 0, 2]])),
        "Give numbers for its entries",
        lambda: CONSTANT.lst(sympy.Matrix([[3.0, 1, 0], [0, 1, 1], [1, 0, 2]])),
        scipy.linalg.expm(-np.array([[3.0, 1, 0], [0, 1, 1], [1, 0, 2]])),
    ),
    Remedy(
        lambda: TWO_HUMPS.ppf(0.5),
        "a level a little below and one a little above",
        lambda: TWO_HUMPS.ppf([0.499, 0.501]),
        [scipy.stats.gamma(2.5).ppf(0.998), 100 + scipy.stats.gamma(2.5).ppf(0.002)],
    ),
    Remedy(
        lambda: mg1(2 * sympy.stats.Exponential("X", 2)),
        "Put a scale into its parameters",
        lambda: mg1(sympy.stats.Exponential("X", 1)).system_size.mean(),
        1,
    ),
    Remedy(
        lambda: mg1(sympy.stats.Exponential("X", 2) + sympy.stats.Exponential("Y", 2)),
        "add laws such as sq.Gamma",
        lambda: mg1(sq.Gamma(1, 2) + sq.Gamma(1, 2)).waiting_time.mean(),
        0.75,
    ),
    Remedy(
        lambda: mg1(sympy.stats.Maxwell("X", HALF)),
        "Give it as a frozen scipy.stats distribution",
        lambda: mg1(scipy.stats.maxwell(scale=0.5)).utilization,
        1 / math.sqrt(2 * math.pi),
    ),
    Remedy(
        lambda: sq.specialize(mg1(B, HALF).system_size.var(), {B: POWER_TAIL}),
        "Specialize the model or the law that it came from",
        lambda: [
            sq.specialize(mg1(B, HALF).system_size, {B: POWER_TAIL}).var(),
            sq.specialize(Queue(arrivals=HALF, service=B), {B: POWER_TAIL})
            .solve()
            .system_size.var(),
        ],
        [math.inf] * 2,
    ),
    Remedy(
        lambda: overshot().parts[1].ppf(0.6),
        "Ask the law that it is part of",
        lambda: mm1(HALF).solve().level.ppf(0.6),
        1,
    ),
    Remedy(
        lambda: mm1(HALF).solve().level.decompose(sq.from_pgf((1 + 3 * sq.z) / 4)),
        "Check the base and its parameters",
        lambda: mm1(HALF).solve().level.decompose(sq.from_pgf((3 + sq.z) / 4)).parts[1].mean(),
        0.75,
    ),
    Remedy(
        lambda: sq.from_pgf(sympy.sqrt(sq.z)),
        "no power series at z = 0. Check its formula",
        lambda: sq.from_pgf(1 / sympy.sqrt(2 - sq.z)).mean(),
        0.5,
    ),
    Remedy(
        lambda: sq.from_pgf(2.0 * sq.z - sq.z**30).pmf(30),
        "Check its formula, and that the model is stable",
        lambda: sq.from_pgf(0.5 * (sq.z + sq.z**30)).pmf(30),
        0.5,
    ),
    Remedy(
        lambda: sq.from_lst(1 / (1 + s) / (sympy.sin(s) ** 2 + sympy.cos(s) ** 2 - 1)).mean(),
        "identically zero. Check its values",
        lambda: sq.from_lst(1 / (1 + s) / (sympy.sin(s) ** 2 + sympy.cos(s) ** 2)).mean(),
        1,
    ),
    Remedy(
        lambda: slots(overshot().parts[1]), "Give a law", lambda: slots(sq.Geometric(HALF)), 0.5
    ),
]


@each([*BUILDING, *ASKING])
def test_remedy(remedy):
    remedy.check()
