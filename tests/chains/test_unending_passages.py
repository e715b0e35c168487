"""Times that may never end: all that is said of one agrees, in each arithmetic."""

import copy
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import symq as sq

lam, mu, nu = sq.rates("lambda mu nu")
p = sq.probabilities("p")
MODES = [{"exact": False}, {"exact": True}, {"digits": 25}]


def is_empty(n, *_):
    return n == 0


def walk(up, down, time="continuous"):
    return sq.Chain(lambda n: [(n + 1, up), (max(n - 1, 0), down)], 0, time)


def trap(time):
    """From 2, one step down or into the trap at 3, twice."""
    jumps = {2: [(1, 0.5), (3, 0.5)], 1: [(0, 0.5), (3, 0.5)]}
    return sq.Chain(lambda n: jumps.get(n, [(n, 1)]), 2, time)


# The gambler's ruin: from n, the chance to reach 0 is (down/up)^n.
PASSAGES = {
    "walk": (walk(2, 1), 1, 1 / 2),
    "discrete walk": (walk(0.75, 0.25, "discrete"), 2, 1 / 9),
    "trap": (trap("continuous"), 2, 1 / 4),
    "discrete trap": (trap("discrete"), 2, 1 / 4),
}


def total_mass(time):
    return time.pgf(1) if hasattr(time, "pgf") else time.lst(0)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("name", PASSAGES)
def test_all_agree_on_the_chance_of_ending(name, mode):
    chain, start, chance = PASSAGES[name]
    time = chain.passage_time(start, is_empty, **mode)
    for law in (time, time + 2, pickle.loads(pickle.dumps(time))):
        found = [total_mass(law), law.cdf(math.inf), law.cdf(sympy.oo), 1 - law.sf(math.inf)]
        assert list(map(float, found)) == pytest.approx([chance] * 4, 1e-12)
        assert list(map(float, law.cdf([-math.inf, math.inf]))) == pytest.approx([0, chance])
        assert float(law.mean()) == float(law.var()) == float(law.ppf(chance + 0.01)) == math.inf
        assert float(law.cdf(law.ppf(chance / 2))) >= chance / 2 - 1e-12
        with pytest.raises(sq.ModelError, match="never end"):
            law.rvs()


@pytest.mark.parametrize("mode", MODES)
def test_the_quantile_at_the_chance_of_ending(mode):
    assert float(walk(2, 1).passage_time(1, is_empty, **mode).ppf(0.5)) == math.inf
    assert float(walk(0.8, 0.2, "discrete").passage_time(1, is_empty, **mode).ppf(0.25)) == math.inf
    assert trap("discrete").passage_time(2, is_empty, **mode).ppf(0.25) == 2
    assert float(trap("continuous").passage_time({0: 0.5, 3: 0.5}, is_empty, **mode).ppf(0.5)) == 0


@pytest.mark.parametrize("mode", MODES)
def test_sums_and_mixtures_may_not_end(mode):
    time = walk(2, 1).passage_time(1, is_empty, **mode)
    other = sq.Exponential(Fraction(1))
    for law, chance in [
        (time + time, 1 / 4),
        (time + other, 1 / 2),
        (sq.mixture([Fraction(1, 2)] * 2, [time, other]), 3 / 4),
    ]:
        found = [law.lst(0), law.cdf(math.inf), 1 - law.sf(math.inf)]
        assert list(map(float, found)) == pytest.approx([chance] * 3, 1e-12)
        assert float(law.ppf(0.8)) == float(law.mean()) == math.inf


@pytest.mark.parametrize("mode", MODES)
def test_without_drift_it_ends_but_has_no_mean(mode):
    time = walk(1, 1).passage_time(1, is_empty, **mode)
    assert [float(x) for x in (time.lst(0), time.cdf(math.inf), time.sf(math.inf))] == [1, 1, 0]
    assert float(time.mean()) == math.inf
    assert float(time.cdf(time.ppf(0.5))) == pytest.approx(0.5)


def test_a_tiny_chance_of_never_ending_keeps_its_digits():
    chain = sq.Chain(lambda n: [(0, 1), (2, 1e-30)] * (n == 1), 1)
    assert chain.passage_time(1, is_empty).sf(math.inf) == pytest.approx(1e-30, rel=1e-10, abs=0)


@given(st.integers(1, 5), st.integers(1, 5), st.integers(1, 3), st.sampled_from(MODES))
def test_the_gamblers_ruin(up, down, start, mode):
    time = walk(up, down).passage_time(start, is_empty, **mode)
    assert float(time.cdf(math.inf)) == pytest.approx(min(1, down / up) ** start, 1e-12)
    assert float(time.mean()) == pytest.approx(start / (down - up) if down > up else math.inf)


def test_symbols_in_the_chance_of_ending():
    assert walk(2 * mu, mu).passage_time(1, is_empty).lst(0) == Fraction(1, 2)
    chain = sq.Chain(lambda n: [(0, mu), (2, nu)] * (n == 1), 1)
    time = chain.passage_time(1, is_empty)
    assert (time.cdf(math.inf), time.sf(math.inf)) == (mu / (mu + nu), nu / (mu + nu))
    assert time.subs({mu: 1, nu: 3}).lst(0) == 0.25


TIME = walk(lam, mu).passage_time(1, is_empty)
UNSTABLE = {lam: 2, mu: 1}


def test_a_moment_keeps_its_short_form():
    mean, plain = TIME.mean(), 1 / (mu - lam)
    assert mean == plain
    assert plain == mean
    assert {plain: 1}[mean] == 1
    assert mean - plain == 0
    for show in (str, sympy.srepr, sympy.latex, sq.latex):
        assert show(mean) == show(plain)
    assert sympy.solve(mean - 2, lam) == [mu - Fraction(1, 2)]
    assert TIME.lst(0) == 1


@pytest.mark.parametrize(
    "moment",
    [
        TIME.mean(),
        TIME.var(),
        TIME.std(),
        TIME.moment(3),
        sympy.simplify(TIME.mean()),
        TIME.var().factor(),
        TIME.mean().evalf(),
        TIME.mean().collect(lam),
        pickle.loads(pickle.dumps(TIME.mean())),
        copy.deepcopy(TIME.mean()),
    ],
)
@pytest.mark.parametrize("arrivals", [1, 2])
def test_a_moment_is_infinite_outside_its_condition(moment, arrivals):
    values = {lam: arrivals, mu: 1}
    assert sq.evaluate(moment, values) == sq.subs(moment, values) == moment.subs(values) == sympy.oo
    assert sq.evaluate(sq.subs(moment, {mu: 1}), {"lambda": arrivals}) == sympy.oo
    assert sq.subs(moment, {lam: arrivals * mu}) == sympy.oo
    assert sq.evaluate(sympy.Matrix([moment]), values)[0] == sympy.oo
    assert TIME.subs({mu: 1}).mean().subs(lam, arrivals) == sympy.oo


def test_a_function_of_a_moment_is_infinite_there_too():
    function = sq.lambdify([lam, mu], TIME.mean())
    assert function([1, 2, 3], 2).tolist() == [1, math.inf, math.inf]
    assert function(3, 2) == math.inf
    assert np.isnan(sq.lambdify([lam, mu], 2 * TIME.mean())(3, 2))


@pytest.mark.parametrize(
    "formula",
    [
        2 * TIME.mean() + nu,
        lam / TIME.mean(),
        TIME.var() / TIME.mean() ** 2,
        TIME.mean().diff(mu),
        TIME.lst(0),
        TIME.sf(math.inf),
        (TIME + 1).mean(),
        (TIME + sq.Exponential(nu)).mean(),
        sq.models.Queue(arrivals=lam, service=mu).solve().busy_period.mean(),
        sq.models.Queue(arrivals=lam, service=sq.Deterministic(1 / mu)).solve().busy_period.var(),
    ],
)
def test_what_is_made_of_a_moment_is_refused_there(formula):
    assert sq.evaluate(formula, {lam: 1, mu: 2, nu: 1}).is_finite
    for evaluate in (sq.evaluate, sq.subs):
        with pytest.raises(sq.UnstableError):
            evaluate(formula, {**UNSTABLE, nu: 1})


def test_a_limit_on_the_edge_is_still_given():
    assert sq.evaluate((mu - lam) ** 3 * TIME.var(), {lam: 1, mu: 1}) == 2.0
    assert sq.evaluate(TIME.lst(0), {lam: 1, mu: 1}) == 1.0


def test_a_plain_formula_is_left_alone():
    assert sq.evaluate(1 / (mu - lam), UNSTABLE) == -1.0
    assert sq.evaluate(sympy.S.One, UNSTABLE) == 1.0


def test_a_weight_of_zero_may_hide_the_drift():
    """At p = 0 the walk is never entered, so the mean is finite whatever its drift."""

    def rule(n, walking):
        if walking:
            return [((n + 1, True), lam), ((n - 1, True), mu)]
        return [((1, True), p), ((0, False), 1 - p)]

    mean = sq.Chain(rule, (1, False)).passage_time((1, False), is_empty).mean()
    assert sq.evaluate(mean, {**UNSTABLE, p: 0.5}) == sympy.oo
    with pytest.raises(sq.UnstableError):
        sq.evaluate(mean, {**UNSTABLE, p: 0})


def test_sympys_own_algorithms_see_the_plain_formula():
    mean = TIME.mean()
    assert sympy.limit(mean, lam, mu, "-") == sympy.oo
    assert sympy.limit((mu - lam) * mean, lam, mu, "-") == 1
    assert mean.subs(iter([(lam, 1), (mu, 2)])) == 1
    assert mean.xreplace(UNSTABLE) == mean.evalf(subs=UNSTABLE) == sympy.oo
    assert not TIME.sf(math.inf)


def test_studies_heed_the_condition():
    room = sq.Chain(lambda n: [(n + 1, lam)] * (n < 3) + [(max(n - 1, 0), mu)], 0)
    loads, mean = np.linspace(0.05, 2.95, 30), TIME.mean()
    table = sq.sweep(room, {lam: loads, mu: 1}, {"mean": lambda _: mean})
    assert table["mean"] == pytest.approx(np.where(loads < 1, 1 / (1 - loads), math.inf))
    assert not sq.check(1 / (mu - lam), room, lambda _: mean).holds
    queue = sq.models.Queue(arrivals=lam, service=mu)
    assert sq.check(1 / (mu - lam), queue, lambda solution: solution.busy_period.mean()).proved


def with_breakdowns(n, up):
    return [((n + 1, up), lam), ((n, 1 - up), nu)] + [((max(n - 2, 0), up), mu)] * up


@pytest.mark.parametrize(
    ("chain", "start", "values"),
    [
        (walk(lam, mu), 2, {lam: 3, mu: 1}),
        (walk(p, 1 - p, "discrete"), 2, {p: 0.75}),
        (walk(p, 1 - p, "discrete"), {1: p, 2: 1 - p}, {p: 0}),
        (
            sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu), (0, nu)], 1),
            1,
            {**UNSTABLE, nu: 0},
        ),
        (sq.Chain(with_breakdowns, (0, 1)), (3, 1), {lam: 1, mu: 3, nu: 0}),
        (sq.Chain(lambda n: [(0, mu), (2, nu)] * (n == 1), 1), 1, {mu: 1, nu: 0}),
    ],
)
def test_a_law_at_special_values_is_that_of_the_chain_there(chain, start, values):
    time, wanted = (
        chain.passage_time(start, is_empty),
        chain.subs(values).passage_time(start, is_empty),
    )
    one_by_one = pickle.loads(pickle.dumps(time))
    for symbol, value in values.items():
        one_by_one = one_by_one.subs({symbol: value} if symbol in one_by_one.parameters else {})
    for law in (time.subs(values), one_by_one):
        found = [float(x) for x in (law.mean(), law.cdf(3), law.cdf(math.inf))]
        assert found == pytest.approx([wanted.mean(), wanted.cdf(3), wanted.cdf(math.inf)], 1e-9)
