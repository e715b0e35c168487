"""Optima against calculus, and against trying everything with textbook formulas."""

import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from small_queues import mm1

import symq as sq

lam, mu = sq.rates("lambda mu")
c = sq.integers("c")
QUEUE = mm1(1, mu)


def mean(sol):
    return sol.level.mean()


def erlang_c_size(load, servers):
    if load >= servers:
        return math.inf
    lost = 1
    for n in range(1, servers + 1):
        lost = load * lost / (n + load * lost)
    return load + load / (servers - load) * lost / (1 - load / servers * (1 - lost))


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3))
def test_the_square_root_rule(arrivals, price):
    best = sq.optimize(mm1(arrivals, mu), lambda sol: price * mean(sol) + mu, {mu: (0, 1e4)})
    spare = math.sqrt(price * arrivals)
    assert best[mu] == pytest.approx(arrivals + spare, rel=1e-6)
    assert best.cost == pytest.approx(arrivals + 2 * spare, rel=1e-10)


def test_the_result():
    best = sq.optimize(mm1(lam, mu), lambda sol: mean(sol) + mu, {"mu": (0, 9), "λ": (4, 4)})
    assert best.values == {mu: pytest.approx(6), lam: 4} and best["lambda"] == 4
    assert best.x == pytest.approx([6, 4]) and best.fun == best.cost == pytest.approx(8)
    assert pickle.loads(pickle.dumps(best)) == best


@pytest.mark.parametrize("number", [sympy.S, float], ids=["by formula", "by solving"])
def test_an_optimum_a_hair_from_instability(number):
    best = sq.optimize(QUEUE, lambda sol: 1e-12 * number(mean(sol)) + mu, {mu: (0, 10)})
    assert best[mu] - 1 == pytest.approx(1e-6, rel=1e-3)


def test_a_cost_that_falls_to_the_edge_of_stability():
    with pytest.warns(sq.SymqWarning, match="edge of the stable region"):
        assert 1 < sq.optimize(QUEUE, lambda sol: mu, {mu: (0, 10)})[mu] < 1 + 1e-6
    assert sq.optimize(QUEUE, lambda sol: mu, {mu: (1.0000001, 10)})[mu] == 1.0000001


def test_a_stable_region_that_is_a_sliver_of_the_bounds():
    best = sq.optimize(QUEUE, mean, {mu: (0, 1.000001)})
    assert best[mu] == 1.000001 and best.cost == pytest.approx(1e6)


def test_two_rates():
    """With mu at its best, lambda + √lambda, what is left has one variable."""
    best = sq.optimize(mm1(lam, mu), lambda s: mean(s) + mu + 4 / lam, {lam: (0, 9), mu: (0, 9)})
    x = optimize.brentq(lambda x: 1 + x**-0.5 - 4 / x**2, 0.1, 9)
    assert best.x == pytest.approx([x, x + math.sqrt(x)], rel=1e-6)


def test_the_deeper_of_two_valleys():
    def cost(sol):
        return mean(sol) + (mu - 3) ** 2 * (mu - 40) ** 2

    assert sq.optimize(QUEUE, cost, {mu: (0, 50)})[mu] == pytest.approx(40, rel=1e-6)


def test_a_kink():
    best = sq.optimize(QUEUE, lambda sol: max(10 * mean(sol), mu), {mu: (0, 10)})
    assert best[mu] == pytest.approx((1 + math.sqrt(41)) / 2, rel=1e-7)


def test_no_upper_bound():
    best = sq.optimize(mm1(1e4, mu), lambda sol: mean(sol) + mu, {mu: (0, None)})
    assert best[mu] == pytest.approx(10_100, rel=1e-7)
    with pytest.warns(sq.SymqWarning, match="keeps falling as mu grows"):
        sq.optimize(QUEUE, mean, {mu: (2, np.inf)})


@pytest.mark.parametrize("bounds", [(1, 30), range(2, 30, 2), (0.5, math.inf)], ids=str)
def test_the_number_of_servers(bounds):
    model = sq.models.Queue(arrivals=12, service=1, servers=c)
    best = sq.optimize(model, lambda sol: 3 * sol.system_size.mean() + c, {c: bounds})
    choices = bounds if isinstance(bounds, range) else range(1, 99)
    cost, servers = min((3 * erlang_c_size(12, n) + n, n) for n in choices)
    assert (best.cost, best[c]) == (pytest.approx(cost), servers) and type(best[c]) is int


def test_too_many_integers_to_try_them_all():
    best = sq.optimize(QUEUE, lambda sol: 1e9 * mean(sol) + mu, {mu: range(1, 10**6)})
    assert best[mu] == min(range(31_000, 32_000), key=lambda x: 1e9 / (x - 1) + x)


def test_servers_and_their_speed_together():
    def reference(n):
        def cost(x):
            return erlang_c_size(3 / x, n) + n * (1 + x**2)

        found = optimize.minimize_scalar(cost, bounds=(3.001 / n, 9), options={"xatol": 1e-9})
        return found.fun, n, found.x

    model = sq.models.Queue(arrivals=3, service=mu, servers=c)
    best = sq.optimize(
        model, lambda sol: sol.system_size.mean() + c * (1 + mu**2), {c: (2, 4), mu: (0.1, 9)}
    )
    assert (best.cost, best[c], best[mu]) == pytest.approx(min(map(reference, (2, 3, 4))), rel=1e-6)


def test_a_threshold_through_a_function_that_builds_the_model():
    """Under an N-policy at load 1/2, the mean size is 1 + (N - 1) / 2, and a cycle lasts 2 N."""

    def policy(N):
        def rule(n, on):
            yield (n + 1, on or n + 1 == N), 1
            if on:
                yield (n - 1, n > 1), 2

        return sq.Chain(rule, start=(0, False))

    best = sq.optimize(policy, lambda s: mean(s) + 25 * s.pmf((0, False)), {"N": range(1, 12)})
    assert best["N"] == 5 and best.cost == pytest.approx(5.5)


def test_a_model_with_a_general_law():
    model = sq.models.Queue(arrivals=1, service=sq.Deterministic(1 / mu))
    best = sq.optimize(model, lambda sol: sol.system_size.mean() + mu, {mu: (0.5, 9)})
    right = optimize.brentq(lambda x: 1 - (x**-2 + (x - 1) ** -2) / 2, 1.1, 9)
    assert best[mu] == pytest.approx(right, rel=1e-6)


@pytest.mark.parametrize(
    ("cost", "bounds", "error", "words"),
    [
        (mean, (0, 1), sq.UnstableError, "1 < mu"),
        (mean, (3, 2), sq.ModelError, "lower bound first"),
        (mean, (-1, 2), sq.ModelError, "negative"),
        (mean, [1, 2, 3], sq.ModelError, "sq.sweep"),
        (3, (2, 3), sq.ModelError, "cost must be a function"),
        (lambda sol: sol.level, (2, 3), sq.ModelError, "one real number"),
        (lambda sol: sol.levle, range(2, 4), sq.ModelError, "levle"),
    ],
)
def test_bad_input(cost, bounds, error, words):
    with pytest.raises(error, match=words):
        sq.optimize(QUEUE, cost, {mu: bounds})
