"""Simulated averages against known ones, and how often their intervals hold the truth."""

import math
import pickle
import warnings

import numpy as np
import pytest
from scipy import stats
from small_queues import mm1

import symq as sq
from symq.studies import path

LEVEL = {"L": lambda n, *_: n}
WALK = sq.Chain(lambda n: [(n + 1, 0.2), (max(n - 1, 0), 0.6), (n, 0.2)], start=0, time="discrete")


def tandem(first, second):
    yield (first + 1, second), 1
    if first > 0:
        yield (first - 1, second + 1), 3
    if second > 0:
        yield (first, second - 1), 4


@pytest.mark.parametrize(
    ("chain", "measure", "truth", "horizon"),
    [
        (mm1(1, 3), lambda n: n, 1 / 2, 2000),
        (WALK, lambda n: n == 0, 2 / 3, 4000),
        (sq.Chain(tandem, (0, 0)), lambda a, b: a + b, 1 / 2 + 1 / 3, 1500),
    ],
    ids=["M/M/1", "discrete time", "two unbounded counts"],
)
def test_the_intervals_cover_as_often_as_they_say(chain, measure, truth, horizon):
    """At 80%, so that intervals that are too wide fail as well as those that are too narrow."""
    runs = 150
    estimates = [
        sq.simulate(chain, {"x": measure}, horizon, seed, confidence=0.8)["x"]
        for seed in range(runs)
    ]
    assert stats.binomtest(sum(truth in x for x in estimates), runs, 0.8).pvalue > 0.005
    means = [x.mean for x in estimates]
    assert abs(np.mean(means) - truth) < 3.5 * stats.sem(means)
    spread = math.sqrt(np.mean([x.standard_error**2 for x in estimates]))
    assert spread == pytest.approx(np.std(means, ddof=1), rel=0.2)


def test_a_seed_repeats_a_run():
    first, same, other = (
        sq.simulate(mm1(1, 3), LEVEL, 2000, seed)["L"] for seed in (5, np.random.default_rng(5), 6)
    )
    assert first == same != other and pickle.loads(pickle.dumps(first)) == first
    assert first.interval == (first.low, first.high) and float(first) == first.mean
    half = stats.t.ppf(0.975, 19) * first.standard_error
    assert min(first.mean - first.low, first.high - first.mean) == pytest.approx(half)


def test_a_catalogue_model_and_a_measure_that_holds_its_symbols():
    lam = sq.rates("lambda")
    model = sq.models.Queue(arrivals=lam, service=sq.Erlang(2, 2)).subs({lam: 0.5})
    sojourn = sq.simulate(model, {"W": lambda n, *_: n / lam}, 40_000, seed=0, confidence=0.999)
    assert 1.75 in sojourn["W"] and sojourn["W"].standard_error < 0.05


def test_time_counts_and_not_visits():
    chain = sq.Chain(lambda x: [("off", 99)] if x == "on" else [("on", 1), ("off", 50)], "on")
    on = sq.simulate(chain, {"on": lambda x: x == "on"}, 5000, seed=0, confidence=0.999)["on"]
    assert 0.01 in on and on.high < 0.012


def test_forgetting_states_changes_nothing(monkeypatch):
    def run():
        return sq.simulate(sq.Chain(tandem, (0, 0)), LEVEL, 6000, seed=0)["L"].interval

    expected = run()
    monkeypatch.setattr(path, "_MOST_KEPT", 5)
    assert run() == pytest.approx(expected, rel=1e-12)


def test_a_constant_has_no_error():
    with warnings.catch_warnings(action="error"):
        assert sq.simulate(mm1(1, 3), {"x": lambda n: 7}, 2000, seed=0)["x"].interval == (7, 7)


@pytest.mark.parametrize(
    ("chain", "measure", "words"),
    [
        (mm1(2, 1), lambda n: n == 0, "looks unstable"),
        (mm1(0.99, 1), lambda n: n, "too short|unstable"),
        (mm1(1, 3), lambda n: n > 30, "seldom or never"),
        (sq.Chain.from_matrix([[-2, 1, 1], [0, 0, 0], [0, 0, 0]]), lambda n: n, "absorbed"),
    ],
)
def test_a_run_that_cannot_be_trusted_says_so(chain, measure, words):
    with pytest.warns(sq.SymqWarning, match=words):
        sq.simulate(chain, {"x": measure}, 2000, seed=0)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((mm1(sq.rates("lambda")), LEVEL, 10), sq.ModelError, "values for lambda"),
        ((mm1(1, -3), LEVEL, 100, 0), sq.ModelError, "negative"),
        ((mm1(1, 3), LEVEL, 0), sq.ModelError, "horizon"),
        ((mm1(1, 3), LEVEL, math.inf), sq.ModelError, "horizon"),
        ((mm1(1, 3), LEVEL, 10, "one"), sq.ModelError, "seed"),
        ((mm1(1, 3), LEVEL, 1e15), sq.LimitError, "Lower the horizon"),
        ((mm1(1, 3), LEVEL["L"], 10), sq.ModelError, "names to functions"),
        (
            (sq.models.Queue(arrivals=1, service=sq.Deterministic(0.5)), LEVEL, 10),
            sq.ModelError,
            "phase-type",
        ),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        sq.simulate(*arguments)
