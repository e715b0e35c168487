"""What is advised at a limit of size, work or precision gets round that limit."""

import math
from concurrent.futures import ProcessPoolExecutor
from decimal import Decimal
from fractions import Fraction
from functools import partial
from threading import Lock

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.stats
import sympy
from brute_force import expect, stationary
from remedy import Remedy, each
from small_queues import mm1
from test_remedies_chains import KUMMER, at_zero, impatient_rule, mean, opaque, room, walk
from test_remedies_laws import mg1
from test_remedies_models import CONSTANT, UNIFORM, dependent, fitted, queue, retrial, size

import symq as sq

lam, mu, t = sq.rates("lambda mu t")
k = sq.integers("k")
HALF, RARE, TINY = Fraction(1, 2), Fraction(1, 10**6), Fraction(1, 10**400)
GAMMA, LOGNORMAL = sq.Gamma(2.5, 2.5), sq.Lognormal(0, lam)
FIVE_PLACES = 19 / 21  # the mean of room(5)


def machines(*working):
    """Each fails and is mended at rate 1."""
    for at, state in enumerate(working):
        yield (*working[:at], 1 - state, *working[at + 1 :]), 1


def batches(count):
    return sq.Chain(lambda n: [(n + count, 1)] + [(n - count, 2)] * (n >= count), 0)


def emptying(**options):
    """With room for two, from one customer."""
    return room(2).passage_time(1, at_zero, **options)


def emptying_plus_uniform(time):
    inner = np.array([[-3, 1], [2, -2]])
    return (
        1 - scipy.integrate.quad(lambda u: scipy.linalg.expm(inner * u)[0].sum(), time - 1, time)[0]
    )


def infinite_servers(**options):
    return queue(arrivals=1000.0, service=CONSTANT, servers=sympy.oo).solve(**options)


def losses(**options):
    return queue(arrivals=1e4, service=CONSTANT, servers=500, capacity=500).solve(**options)


def thirty_heads():
    tosses = sq.Chain(lambda n: [(n + 1, 0.5), (n, 0.5)], 0, "discrete")
    return tosses.passage_time(0, lambda n: n == 30)


def md1_mass(load, n):
    """The classical alternating sum for P(N = n), from n = 2 on."""
    load, factorial = sympy.Rational(load), sympy.factorial
    terms = [sympy.exp(n * load)]
    for j in range(1, n):
        power = (-j * load) ** (n - j) / factorial(n - j)
        terms.append(sympy.exp(j * load) * power * (1 + (n - j) / (j * load)))
    return ((1 - load) * sum(terms)).evalf(20, maxn=1000)


def vacation_wait(time):
    """P(W ≤ time) for the wait of M/M/1 at load 1/2, plus the residual of Uniform(0, 2)."""
    return scipy.integrate.quad(
        lambda u: (1 - u / 2) * (1 - math.exp((u - time) / 2) / 2), 0, time
    )[0]


def aged(digits):
    model = retrial(service=GAMMA, slow_service=GAMMA, switch="age")
    return model.solve(digits=digits).utilization


def swept(measure, executor=None):
    return sq.sweep(mm1(1, mu), {mu: [2, 3]}, {"L": measure}, executor=executor)["L"]


def with_a_lock():
    return partial(lambda lock, solution: solution.level.mean(), Lock())


def in_a_process(measure):
    with ProcessPoolExecutor(1) as executor:
        return swept(measure, executor)


CHAINS = [
    Remedy(
        lambda: mean(room(5, lam, mu)),
        "solve(exact=False) and solve(digits=n) have no such limit",
        lambda: [
            mean(room(5, lam, mu).subs({lam: 1, mu: 2}), **how)
            for how in ({"exact": False}, {"digits": 20})
        ],
        [FIVE_PLACES] * 2,
        limits={"algebra.rational.functions.MAX_TERMS": 6},
    ),
    Remedy(
        lambda: mean(room(5, Fraction(1))),
        "Give floats for the parameters, or use solve(digits=n)",
        lambda: [mean(room(5, 1.0)), mean(room(5, Fraction(1)), digits=20)],
        [FIVE_PLACES] * 2,
        limits={"chains.exact.setting.MAX_STATES": 3},
    ),
    Remedy(
        lambda: mm1(lam, mu).hitting_probability(1, at_zero),
        "Give numbers for more parameters",
        lambda: mm1(lam, mu).subs({lam: 2, mu: 1}).hitting_probability(1, at_zero),
        0.5,
        limits={"chains.exact.passage._MAX_OPEN_DRIFTS": 0},
    ),
    Remedy(
        lambda: mean(room(100)),
        "Lower its capacity",
        lambda: mean(room(5)),
        FIVE_PLACES,
        limits={"rules.exploration.search.MAX_STATES": 50},
    ),
    Remedy(
        lambda: mean(batches(7)),
        "Use smaller jumps",
        lambda: mean(batches(1)),
        1,
        limits={"rules.exploration.reachability._MAX_PATTERN": 3},
    ),
    Remedy(
        lambda: sq.Chain(machines, (0,) * 8).solve().expect(lambda *x: sum(x)),
        "Merge states that behave alike",
        lambda: mean(walk(lambda n: 8 - n, lambda n: n)),
        4,
        limits={"solvers.numeric.frontal.MAX_FILL": 500},
    ),
    Remedy(
        lambda: sq.Chain(machines, (0,) * 8).solve().expect(lambda *x: sum(x)),
        "or simulate",
        lambda: (
            sq.simulate(sq.Chain(machines, (0,) * 8), {"L": lambda *x: sum(x)}, 2000, 1)["L"].mean
        ),
        4,
        0.03,
        limits={"solvers.numeric.frontal.MAX_FILL": 500},
    ),
    Remedy(
        lambda: mean(mm1(Decimal("1e-200000"), Decimal("2e-200000"))),
        "Rescale the unit of time",
        lambda: mean(mm1(Decimal(1), Decimal(2))),
        1,
    ),
    Remedy(
        lambda: sq.evaluate(KUMMER.solve().level.pmf(k), {k: 3000}),
        "Ask about a lower level",
        lambda: sq.evaluate(KUMMER.solve().level.pmf(k), {k: 3}),
        expect(stationary(impatient_rule(1), (0, True), 40), lambda n, _: n == 3),
        limits={"algebra.nodes.kummer.values.MAX_TERMS": 200},
    ),
    Remedy(
        lambda: sq.tikz(room(9)),
        "Take a smaller chain of the same kind",
        lambda: sq.tikz(room(3)),
        r"\begin{tikzpicture}",
        limits={"publish.jumps.MAX_STATES": 5},
    ),
    Remedy(
        lambda: in_a_process(with_a_lock()),
        "or sweep without an executor",
        lambda: swept(with_a_lock()),
        [1, 0.5],
    ),
    Remedy(
        lambda: thirty_heads().cdf(50),
        "Use the moments or the transform",
        lambda: [thirty_heads().mean(), thirty_heads().pgf(0.5)],
        [60, 3.0**-30],
        limits={"numerics.floating.uniformization.MAX_SECONDS": 0},
    ),
]

LAWS = [
    Remedy(
        lambda: sq.evaluate(1 - sq.Gamma(HALF, 1).cdf(t), {t: 600}),
        "sf(x) in place of 1 - cdf(x)",
        lambda: sq.evaluate(sq.Gamma(HALF, 1).sf(t), {t: 600}),
        math.erfc(math.sqrt(600)),
        limits={"numerics.evaluation.evaluate._MAX_CANCELLED_BITS": 1000},
    ),
    Remedy(
        lambda: (emptying() + sq.Uniform(0, 1)).cdf(1.5),
        "pass the sum's cdf to sq.evaluate",
        lambda: sq.evaluate((emptying(exact=True) + sq.Uniform(0, 1)).cdf(1.5), {}),
        emptying_plus_uniform(1.5),
        limits={"laws.combining.convolution._TOLERANCE": 0},
    ),
    Remedy(
        lambda: sq.Lognormal(700, 10.0).ppf(0.99),
        "past 1e307. Rescale the unit of time",
        lambda: sq.Lognormal(0, 10.0).ppf(0.99),
        scipy.stats.lognorm(10).ppf(0.99),
    ),
    Remedy(
        lambda: mm1(1, 2).solve().level.ppf(1 - TINY),
        "Solve with digits=15",
        lambda: mm1(1, 2).solve(digits=15).level.ppf(1 - TINY),
        math.floor(400 * math.log2(10)),
    ),
    Remedy(
        lambda: mg1(sq.Gamma(HALF, HALF), RARE, digits=15).system_size.pmf(30),
        "or ask for a smaller value",
        lambda: mg1(sq.Gamma(HALF, HALF), RARE, digits=15).system_size.pmf(0),
        1 - RARE,
        limits={"laws.transforms.coefficients._MAX_BITS": 300},
    ),
    Remedy(
        lambda: mg1(CONSTANT, RARE, digits=15).system_size.pmf(30),
        "Solve with exact=True",
        lambda: sq.evaluate(mg1(CONSTANT, RARE, exact=True).system_size.pmf(30), {}),
        md1_mass(RARE, 30),
        limits={"laws.transforms.coefficients._MAX_BITS": 300},
    ),
    Remedy(
        lambda: mg1(GAMMA, digits=15).waiting_time.sf(10**4),
        "In doubles it is 0",
        lambda: mg1(GAMMA).waiting_time.sf(10**4),
        0,
    ),
    Remedy(
        lambda: sq.evaluate(LOGNORMAL.lst(1), {lam: 1}, digits=200),
        "did not converge. Ask for fewer digits",
        lambda: sq.evaluate(LOGNORMAL.lst(1), {lam: 1}, digits=10),
        scipy.stats.lognorm(1).expect(lambda x: math.exp(-x)),
        1e-8,
        limits={"laws.transforms.quadrature._MAX_NODES": 600},
    ),
]

MODELS = [
    Remedy(
        lambda: size(queue(arrivals=sq.Uniform(0, 0.2), servers=40)),
        "or replace arrivals with a phase-type law",
        lambda: size(queue(arrivals=fitted(sq.Uniform(0, 0.2)), servers=40)),
        10,
        limits={"models.classical.general_arrivals._MAX_BITS": 260},
    ),
    Remedy(
        lambda: size(queue(arrivals=sq.Deterministic(0.1), servers=40)),
        "Use fewer servers",
        lambda: queue(arrivals=CONSTANT, servers=2).solve().utilization,
        0.5,
        limits={"models.classical.general_arrivals._MAX_BITS": 260},
    ),
    Remedy(
        lambda: infinite_servers().busy_period.mean(),
        "too large for a float. Solve with digits=15",
        lambda: sympy.log(infinite_servers(digits=15).busy_period.mean()),
        1000 - math.log(1000),
    ),
    # Multiple vacations add the arrivals in a residual one to the mean 1 of M/M/1.
    Remedy(
        lambda: size(dependent(UNIFORM)),
        "the first. Replace the vacation",
        lambda: size(dependent(fitted(UNIFORM))),
        4 / 3,
        limits={"models.dependent_vacation.numbers.MAX_PHASES": 1},
    ),
    Remedy(
        lambda: size(dependent(UNIFORM)),
        "not unique. Replace the vacation",
        lambda: size(dependent(fitted(UNIFORM))),
        4 / 3,
        limits={"models.dependent_vacation.numbers._EXTRA_BITS": (16,)},
    ),
    Remedy(
        lambda: dependent(UNIFORM).solve().waiting_time.cdf(1.0),
        "Or: Replace the vacation",
        lambda: dependent(fitted(UNIFORM)).solve().waiting_time.cdf(1.0),
        vacation_wait(1),
        0.05,  # the fit has only three of the moments
        limits={"models.dependent_vacation.times._MAX_SAMPLES": 5},
    ),
    Remedy(
        lambda: aged(60),
        "did not settle. Ask for fewer digits",
        lambda: aged(None),
        0.25,
        limits={"laws.transforms.aged_service._MAX_NODES": 30_000},
    ),
    Remedy(
        lambda: losses().busy_period.mean(),
        "for a float. Solve with digits=15",
        lambda: sympy.log(losses(digits=15).busy_period.mean()),
        math.log(sum(10 ** (4 * n - 4) // math.factorial(n) for n in range(1, 501))),
    ),
]


@each([*CHAINS, *LAWS, *MODELS])
def test_remedy(remedy):
    remedy.check()


@pytest.mark.parametrize(
    ("short", "words", "full"),
    [
        (
            lambda: sq.report(mm1(lam, mu), seconds=1e-9),
            "Allow more",
            lambda: sq.report(mm1(lam, mu), seconds=600),
        ),
        (
            lambda: sq.report(room(60, 1.0)),
            "Fractions or symbols",
            lambda: sq.report(room(60, Fraction(1))),
        ),
    ],
)
def test_a_report_says_how_to_get_what_it_leaves_out(short, words, full):
    assert words in str(short())
    assert str(full()).count("is left out") < str(short()).count("is left out")
    assert words not in str(full())


def test_a_report_proposes_no_fractions_for_a_rule_that_has_no_formula():
    text = str(sq.report(opaque()))
    assert "It is known in numbers only." in text
    assert "Fractions or symbols" not in text
