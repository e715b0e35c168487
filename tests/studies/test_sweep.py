"""Sweeps against textbook formulas and brute force, whichever way their points are computed."""

import math
import pickle
from fractions import Fraction

import brute_force
import numpy as np
import pandas
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from small_queues import mm1

import symq as sq
from symq.studies import workers

lam, mu, nu = sq.rates("lambda mu nu")
c, K = sq.integers("c K")
MM1 = mm1(lam, mu)


def mean(sol):
    return sol.level.mean()


def size(sol):
    return sol.system_size.mean()


def near(expected):
    return pytest.approx(expected, rel=1e-10, abs=0, nan_ok=True)


def mm1_mean(table):
    return [x / (y - x) if x < y else math.nan for x, y in zip(table[lam], table[mu], strict=True)]


def birth_death_mean(load, servers, top):
    weights = np.cumprod([1, *(load / min(n, servers) for n in range(1, top + 1))])
    return weights @ np.arange(top + 1) / weights.sum()


def counted(measure):
    def counting(sol):
        counting.calls += 1
        return measure(sol)

    counting.calls = 0
    return counting


def test_the_last_parameter_varies_fastest_and_pandas_takes_the_result():
    table = sq.sweep(MM1, {"mu": [3, 6], lam: (1, 2)}, {"L": mean})
    assert pandas.DataFrame(table).to_dict("list") == {
        "mu": [3, 3, 6, 6],
        "lambda": [1, 2, 1, 2],
        "L": near([0.5, 2, 0.2, 0.5]),
    }
    assert table[lam] is table["λ"] is table["lambda"]
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)


def test_a_large_grid_takes_one_formula_and_unstable_points_one_warning():
    measure = counted(mean)
    grid = {lam: np.arange(1, 101) / 32, mu: np.arange(1, 101) / 16}
    with pytest.warns(sq.SymqWarning, match="2,500 of 10,000 points are unstable") as caught:
        table = sq.sweep(MM1, grid, {"L": measure})
    assert len(caught) == 1 and measure.calls < 10
    assert table["L"] == near(mm1_mean(table))


@pytest.mark.parametrize("more", [0, 40], ids=["point by point", "by formula"])
def test_no_failed_point_or_measure_loses_the_others(more):
    def fussy(sol):
        return 1 / round(float(mean(sol)) - 1, 9)

    loads = [0.5, 1, -1, math.nan, 2, 0, *np.linspace(0.1, 0.9, more)]
    with pytest.warns(sq.SymqWarning, match="1 of .* unstable.* 3 of .* failed.*ZeroDiv") as caught:
        table = sq.sweep(MM1, {lam: loads, mu: 2}, {"L": mean, "odd": fussy})
    assert len(caught) == 1
    assert table["L"][:6] == near([1 / 3, 1, math.nan, math.nan, math.nan, 0])
    assert np.isnan(table["odd"][1]) and table["odd"][0] == pytest.approx(-1.5)
    assert table["L"][6:] == near(mm1_mean(table)[6:])


def test_a_rate_of_zero_is_another_chain():
    """With no repair the server ends broken, which the formula for positive rates can't know."""
    machine = sq.Chain(lambda up: [(0, lam)] if up else [(1, lam * mu)], start=1)
    with pytest.warns(sq.SymqWarning, match="failed"):
        table = sq.sweep(
            sq.Chain(lambda x: [(1, lam), (2, lam)] if x == 0 else [(0, mu)], start=0),
            {lam: 1, mu: np.arange(30)},
            {"p": lambda sol: sol.pmf(1)},
        )
    assert table["p"] == near([math.nan, *(1 / (2 + x) for x in range(1, 30))])
    up = sq.sweep(machine, {lam: np.arange(30), mu: 1}, {"up": lambda sol: sol.pmf(1)})["up"]
    assert up == near([1] + [0.5] * 29)


def test_a_finite_queue_through_load_one():
    model = sq.models.Queue(arrivals=lam, service=1, capacity=K)
    measure = counted(size)
    loads = [0.5, 1 - 1e-12, 1, 1 + 1e-9, 2]
    table = sq.sweep(model, {lam: loads, K: range(1, 41)}, {"L": measure})
    assert table["L"] == near([birth_death_mean(x, 1, top) for x in loads for top in range(1, 41)])
    assert measure.calls < 10


def test_a_combination_that_the_model_refuses_gets_no_value_from_the_formula():
    model = sq.models.Queue(arrivals=2, service=1, servers=c, capacity=K)
    with pytest.warns(sq.SymqWarning, match="15 of 36 points failed"):
        table = sq.sweep(model, {c: range(1, 7), K: range(1, 7)}, {"L": size})
    pairs = zip(table[c], table[K], strict=True)
    assert table["L"] == near([birth_death_mean(2, x, y) if x <= y else math.nan for x, y in pairs])


def test_a_model_with_a_root_against_brute_force():
    model = sq.models.WorkingVacation(arrivals=lam, service=2, slow_service=nu, vacation=1)
    table = sq.sweep(model, {lam: np.linspace(0.1, 1, 30), nu: [0.5, 3]}, {"L": size})

    def rule(n, slow):
        yield (n + 1, slow), lam
        if n > 0:
            yield (n - 1, slow or n == 1), nu if slow else 2
        if n > 0 and slow:
            yield (n, False), 1

    for row in (7, 58):
        law = brute_force.stationary(rule, (0, True), 60, {x: table[x][row] for x in (lam, nu)})
        assert table["L"][row] == near(float(brute_force.expect(law, lambda n, slow: n)))


def test_a_general_law_and_a_chain_with_no_closed_form():
    x = np.linspace(0.1, 0.9, 30)
    model = sq.models.Queue(arrivals=lam, service=sq.Deterministic(1))
    assert sq.sweep(model, {lam: x}, {"L": size})["L"] == near(x + x**2 / (2 - 2 * x))
    switched = sq.Chain(
        lambda n, on: [((n, 1 - on), 1), ((n + 1, on), lam * on), ((n - 1, on), n)], (0, 0)
    )
    assert sq.sweep(switched, {lam: x[:3]}, {"L": mean})["L"] == near(x[:3] / 2)


def test_a_transcendental_root_is_found_on_arrays(monkeypatch):
    model = sq.models.Queue(arrivals=sq.Deterministic(1), service=mu)
    function = sq.lambdify([mu], size(model.solve()))
    x = np.linspace(1.2, 30, 200)
    assert function([1 + 1e-12, 2])[0] == pytest.approx(5e11, rel=1e-10)
    monkeypatch.delattr(type(function), "_at")  # so that no point can be redone with more digits
    assert function(x) == near(1 / (x + special.lambertw(-x * np.exp(-x)).real))


def test_measures_may_hold_the_parameters():
    measures = {
        "sum": lambda sol: mean(sol) + mu,
        "root": lambda sol: math.sqrt(mu) * mean(sol),
        "case": lambda sol: 7 if mu == 5 else 0,
        "median": lambda sol: sq.little(sol.level, lam).ppf(0.5),
    }
    x = np.arange(2, 26)
    table = sq.sweep(MM1, {lam: 1, mu: x}, measures)
    assert table["sum"] == near(1 / (x - 1) + x) and table["root"] == near(np.sqrt(x) / (x - 1))
    assert table["case"] == near(7 * (x == 5)) and table["median"] == near(np.log(2) / (x - 1))


def test_exact_values_and_results_that_are_no_numbers():
    measures = {"L": mean, "p": lambda sol: sol.level.pmf([0, 1])}
    table = sq.sweep(MM1, {lam: [1 - Fraction(1, 10**20)], mu: [sympy.S.One]}, measures)
    assert table["L"] == near([1e20]) and table["p"][0] == near([1e-20, 1e-20])


def test_a_function_may_build_the_model():
    def queue(c, room):
        return sq.Chain(lambda n: [(n + 1, lam * int(n < room)), (n - 1, min(n, c))], start=0)

    loads = np.linspace(1, 3, 25)
    grid = {"room": [5], c: range(1, 3), "lambda": loads}
    table = sq.sweep(queue, grid, {"cost": lambda sol: mean(sol) + 10 * c})
    assert table["cost"] == near(
        [birth_death_mean(x, y, 5) + 10 * y for y in (1, 2) for x in loads]
    )
    laws = {"arrivals": 0.5, "service": [sq.Deterministic(1), sq.Exponential(1)]}
    assert sq.sweep(sq.models.Queue, laws, {"L": size})["L"] == near([0.75, 1])


def test_only_a_long_run_shows_a_bar(monkeypatch, capsys):
    for quiet_seconds, shown in ((1e9, False), (0, True)):
        monkeypatch.setattr(workers, "QUIET_SECONDS", quiet_seconds)
        sq.sweep(MM1, {lam: [1, 2, 3], mu: 4}, {"L": mean})
        assert ("3/3" in capsys.readouterr().err) == shown


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(1e-9, 0.999), st.floats(1e-6, 1e6), st.integers(0, 30))
def test_the_scale_of_time_changes_nothing(load, scale, count):
    grid = {lam: np.linspace(load / 2, load, count) * scale, mu: scale}
    table = sq.sweep(MM1, grid, {"L": mean})
    assert table["L"] == near(mm1_mean(table))


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((MM1, {lam: [1]}, {"L": mean}), sq.ModelError, "no entry for mu"),
        ((MM1, {lam: 1, mu: 2, "rho": 1}, {"L": mean}), sq.ModelError, "lambda, mu"),
        ((MM1, {lam: np.ones((2, 2)), mu: 2}, {"L": mean}), sq.ModelError, "flat list"),
        ((MM1, {lam: ["1"], mu: 2}, {"L": mean}), sq.ModelError, "never evaluated"),
        ((MM1, {lam: 1, mu: 2}, mean), sq.ModelError, "names to functions"),
        ((MM1, {lam: 1, mu: 2}, {"mu": mean}), sq.ModelError, "Rename"),
        ((MM1, {lam: 1, mu: 2}, {"L": mean}, 4), sq.ModelError, "executor must be"),
        ((mm1, {"service": 2}, {"L": mean}), sq.ModelError, "takes arrival"),
        ((MM1, {lam: range(10**4), mu: range(10**4)}, {"L": mean}), sq.LimitError, "Thin"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        sq.sweep(*arguments)


def test_a_builder_may_return_a_model_of_the_users_own_class():
    class Wrapped:
        def __init__(self, model):
            self.model, self.parameters, self.stability = model, model.parameters, model.stability

        def subs(self, values):
            return Wrapped(self.model.subs(values))

        def solve(self, exact=None, digits=None):
            return self.model.solve(exact, digits)

    def build(servers):
        return Wrapped(sq.models.Queue(arrivals=1, service=2, servers=servers))

    table = sq.sweep(build, {"servers": [1, 2]}, {"L": lambda sol: sol.system_size.mean()})
    assert list(table["L"]) == pytest.approx([1, 8 / 15])
