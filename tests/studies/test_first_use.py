"""Measures as people write them, abstract laws, and slips in a call."""

import pickle
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import sympy

import symq as sq
from symq.studies.points import tests_symbols as may_test_symbols
from symq.studies.subject import written

lam, mu = sq.rates("lambda mu")
K = sq.integers("K")
B = sq.General("B")
MM1 = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu)], start=0)
ROOM = sq.models.Queue(arrivals=lam, service=1, capacity=K)
MG1 = sq.models.Queue(arrivals=lam, service=B)
SETTINGS = SimpleNamespace(rate=mu)
DOUBLED = 2 * mu


def size(solution):
    return solution.system_size.mean()


def is_full(n, *_):
    return n == K


def price():
    return 7 if mu == 5 else 0


def price_of(rate, solution=None):
    return 7 if rate == 5 else 0


def recursive_price(depth):
    return recursive_price(depth - 1) if depth else 7 * (mu == 5)


@dataclass(frozen=True)
class Tariff:
    rate: object

    def __call__(self, solution):
        return 7 * (self.rate == 5)


class Desk:
    def __call__(self, solution):
        return self.price()

    def price(self):
        return 7 * (mu == 5)


SEVEN_AT_FIVE = {
    "class": Desk(),
    "helper": lambda sol: price(),
    "argument": lambda sol: price_of(mu),
    "recursion": lambda sol: recursive_price(2),
    "partial": partial(price_of, mu),
    "object": Tariff(mu),
    "method": Tariff(mu).__call__,
    "attribute": lambda sol: 7 * (SETTINGS.rate == 5),
    "formula": lambda sol: 7 * (DOUBLED == 10),
    "look-up": lambda sol: {5: 7}.get(mu, 0),
    "truth": lambda sol: 0 if mu - 5 else 7,
    "generator": lambda sol: sum(7 for x in [-1, 5] if x == mu),
}


def test_a_sweep_decides_a_test_on_the_value_wherever_it_is_written():
    rates = np.arange(2, 28)  # enough for a formula, which is not compared with the solver at 5
    table = sq.sweep(MM1, {lam: 1, mu: rates}, SEVEN_AT_FIVE)
    for name in SEVEN_AT_FIVE:
        assert list(table[name]) == list(7 * (rates == 5)), name


def test_a_test_on_a_symbol_proves_nothing():
    verdict = sq.check(0, ROOM.subs({lam: 1}), lambda sol: int(K == 3))
    assert verdict.counterexample.values[K] == 3


def test_a_test_on_the_state_leaves_the_formula_in_use():
    solution = MM1.solve()
    assert not may_test_symbols(lambda sol: mu * sol.probability(lambda n: n in (0, 3)), solution)
    assert not may_test_symbols(lambda sol: sol.expect(lambda n: mu if n > 0 else 0), solution)
    assert not may_test_symbols(lambda sol: sol.level.mean().subs({mu: 3}), solution)
    assert not may_test_symbols(lambda sol: mu if mu != 0 else 0, solution)
    assert may_test_symbols(lambda sol: int(sol.level.mean() == 1), solution)


def test_a_state_is_compared_with_the_value_of_a_symbol():
    model = ROOM.subs({lam: 0.5, K: 2})
    solution = model.solve()
    assert solution.probability(is_full) == pytest.approx(1 / 7)
    assert pickle.loads(pickle.dumps(solution)).probability(is_full) == pytest.approx(1 / 7)
    assert 1 / 7 in sq.simulate(model, {"full": is_full}, 5000, seed=1)["full"]
    table = sq.sweep(ROOM, {lam: 1, K: [1, 3]}, {"full": lambda sol: sol.probability(is_full)})
    assert table["full"] == pytest.approx([1 / 2, 1 / 4])
    exact = MM1.subs({lam: 1, mu: 3}).solve(exact=True)
    assert exact.expect(lambda n: 1 / mu if n > mu else 0) == sympy.Rational(1, 3**5)


def test_a_sweep_gives_laws_to_an_abstract_one():
    laws = [sq.Deterministic(1), sq.Exponential(1)]
    assert sq.sweep(MG1, {B: laws, lam: 0.5}, {"L": size})["L"] == pytest.approx([0.75, 1])
    longer = sq.models.Queue(arrivals=0.5, service=B + sq.Exponential(2))
    table = sq.sweep(longer, {"B": sq.Exponential(mu), mu: 2}, {"L": size})
    assert table["L"] == pytest.approx([0.875])  # Pollaczek and Khinchine, for Erlang-2


def test_a_builder_may_take_any_keywords():
    grid = {"arrivals": 1, "service": [2, 3]}
    table = sq.sweep(lambda **given: sq.models.Queue(**given), grid, {"L": size})
    assert table["L"] == pytest.approx([1, 0.5])


def test_an_abstract_law_is_checked_where_there_is_no_closed_form():
    model = sq.models.DependentVacation(  # M/M/1 with vacations, whose phase changes nothing
        vacation_local=[[-2, 1], [2, -3]],
        vacation_arrivals=[[1, 0], [0, 1]],
        service_departures=[[2]],
        service_local=[[-3]],
        service_arrivals=[[1]],
        to_service=[[1], [1]],
        to_vacation=[[1, 0]],
        vacation=B,
    )
    only_exponential = sq.check(1 + B.mean(), model, size)
    assert repr(only_exponential.holds_at["B"]).startswith("Exponential")
    law = only_exponential.counterexample.values["B"]
    assert float(only_exponential.counterexample.actual) == pytest.approx(
        float(1 + law.moment(2) / (2 * law.mean()))
    )


def test_a_counterexample_writes_out_a_law_that_has_no_name():
    assert written({"D": sq.from_pgf((sq.z + sq.z**2) / 2)}).startswith("D = from_pgf(")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.lambdify(lam / mu, [lam, mu]), "They come first"),
        (lambda: sq.lambdify(1 / lam, lam), "They come first"),
        (lambda: sq.lambdify(sympy.Matrix([lam / mu]), [lam, mu]), "They come first"),
        (lambda: sq.lambdify({lam, mu}, lam / mu), "no order"),
        (lambda: sq.lambdify([lam, mu], lam / mu)([1, 2], [1, 2, 3]), r"lambda \(2,\), mu \(3,\)"),
        (lambda: B.plot(), "sq.specialize"),
        (lambda: MG1.subs({lam: 1}).solve().system_size.plot(), "sq.specialize"),
    ],
)
def test_a_slip_gets_its_remedy(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_a_currency_sign_leaves_the_other_labels_in_mathematics():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    measures = dict.fromkeys(["L", "cost $"], lambda sol: sol.level.mean())
    ax = sq.sweep(MM1, {lam: [1, 2], mu: 3}, measures).plot(ax=figure.subplots())
    assert ax.get_ylabel() == r"$L$, cost \$"
