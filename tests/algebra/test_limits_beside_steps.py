"""A limit in the parameters leaves a law's argument where it is."""

import math
from fractions import Fraction

import brute_force
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import symq as sq

lam, mu, nu, t, d = sq.rates("lambda mu nu t d")
p, q = sq.probabilities("p q")
k = sympy.Symbol("k")


def with_setup(n, on):
    yield (n + 1, on), lam
    if not on and n > 0:
        yield (n, True), nu
    if on:
        yield (n - 1, n > 1), mu


SETUP = sq.Chain(with_setup, (0, False)).solve().level


def three_ways(formula, values):
    symbols = list(values)
    return [
        float(sq.evaluate(formula, values)),
        float(sq.subs(formula, values)),
        float(sq.lambdify(symbols, formula)(*map(float, values.values()))),
    ]


@pytest.mark.parametrize("name", ["cdf", "sf", "pmf"])
@pytest.mark.parametrize("x", [k, t, sq.integers("j")])
@pytest.mark.parametrize("point", [2, 3, 7])
def test_a_sum_of_geometrics_at_equal_chances(name, x, point):
    formula = getattr(sq.Geometric(p) + sq.Geometric(q), name)(x)
    wanted = getattr(stats.nbinom(2, 0.5, loc=2), name)(point)
    assert three_ways(formula, {p: 0.5, q: 0.5, x: point}) == pytest.approx([wanted] * 3, 1e-12)


@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 4), st.sampled_from(["sf", "pmf"]))
def test_a_chain_whose_poles_coincide(arrivals, spare, point, name):
    rates = {lam: arrivals, mu: arrivals + spare, nu: spare}
    law = brute_force.stationary(with_setup, (0, False), 150, rates)
    wanted = brute_force.expect(law, lambda n, _: n > point if name == "sf" else n == point)
    found = three_ways(getattr(SETUP, name)(k), {**rates, k: point})
    assert found == pytest.approx([wanted] * 3, 1e-9)


@pytest.mark.parametrize(("place", "values"), [(2, {}), (d, {d: 2}), (2 / mu, {})])
@pytest.mark.parametrize("time", [1.5, 2, 2.5])
def test_an_atom_keeps_its_side(place, values, time):
    law = sq.mixture([p, 1 - p], [sq.Deterministic(place), sq.Hypoexponential([lam, mu])])
    wanted = (time >= 2) / 2 + stats.gamma(2).cdf(time) / 2
    found = three_ways(law.cdf(t), {p: 0.5, lam: 1, mu: 1, t: time, **values})
    assert found == pytest.approx([wanted] * 3, 1e-12)


def test_a_shift_keeps_its_side():
    density = (sq.Hypoexponential([lam, mu]) + d).pdf(t)
    assert three_ways(density, {lam: 1, mu: 1, d: 1, t: 2}) == pytest.approx([1 / math.e] * 3)
    assert three_ways(density, {lam: 1, mu: 1, d: 3, t: 2}) == [0, 0, 0]


def test_the_argument_may_stay_a_symbol():
    law = sq.mixture([p, 1 - p], [sq.Deterministic(2), sq.Hypoexponential([lam, mu])])
    formula = sq.subs(law.cdf(t), {lam: 1, mu: 1, p: Fraction(1, 2)})
    for time in (1, 2, 3):
        wanted = (time >= 2) / 2 + stats.gamma(2).cdf(time) / 2
        assert float(formula.subs(t, time)) == pytest.approx(wanted, 1e-12)


@pytest.mark.parametrize("name", ["cdf", "sf", "pmf"])
def test_a_whole_argument_may_stay_a_symbol(name):
    formula = sq.subs(getattr(sq.Geometric(p) + sq.Geometric(q) + 1, name)(k), {p: q})
    found = [float(formula.subs({q: Fraction(1, 2), k: j})) for j in range(3, 8)]
    assert found == pytest.approx(getattr(stats.nbinom(2, 0.5, loc=3), name)(range(3, 8)), 1e-12)


def test_a_far_step_is_not_taken_for_zero():
    formula = sympy.Heaviside(t - 5000) * (lam**2 - mu**2) / (lam - mu)
    assert sq.subs(formula, {lam: mu}).subs(t, 6000) == 2 * mu


def test_a_step_keeps_its_side_when_a_rate_is_infinite():
    law = sq.mixture([p, 1 - p], [sq.Deterministic(2), sq.Exponential(mu)])
    assert sq.evaluate(law.cdf(t), {p: 0.5, mu: sympy.oo, t: 2}) == 1.0


def test_a_symbol_of_a_step_still_moves_where_it_is_singular():
    formula = sympy.floor(k) * (k**2 - 4) / (k - 2)
    assert three_ways(formula, {k: 2}) == [8, 8, 8]


@pytest.mark.parametrize(
    ("arrivals", "scv"),
    [(sq.Deterministic(1 / lam), 0), (sq.Uniform(0, 2 / lam), Fraction(1, 3))],
)
def test_the_heavy_traffic_limit_of_a_root_is_kingmans(arrivals, scv):
    wait = sq.models.Queue(arrivals=arrivals, service=mu).solve().waiting_time.mean()
    assert sq.subs((mu - lam) * wait, {lam: mu}) == Fraction(scv + 1) / 2
    assert float(sq.evaluate((mu - lam) * wait, {lam: 1, mu: 1})) == pytest.approx((scv + 1) / 2)
    with pytest.raises(sq.ModelError, match="pole"):
        sq.evaluate(wait, {lam: 1, mu: 1})


def test_a_limit_that_depends_on_the_direction_is_refused():
    def hyperexponential(n, kind):
        after = [(0, p), (1, 1 - p)]
        yield from [((n + 1, kind), lam)] if n else [((1, x), lam * c) for x, c in after]
        if n:
            yield from (((n - 1, x * (n > 1)), [mu, nu][kind] * c) for x, c in after)

    mean = sq.Chain(hyperexponential, (0, 0)).solve().level.mean()
    with pytest.raises(sq.NoClosedForm, match="direction"):
        sq.subs(mean, {lam: 1, mu: 2, nu: 0, p: 1})
    walk = sq.Chain(lambda n: [(n + 1, p), (max(n - 2, 0), q), (n, 1 - p - q)], 0, "discrete")
    with pytest.raises(sq.NoClosedForm, match="direction"):
        sq.subs(walk.solve().level.pmf(k), {p: 0, q: 0, k: 3})


def test_a_true_pole_stays_one():
    assert sq.subs(lam / (mu - lam), {lam: 1, mu: 1}) is sympy.zoo
