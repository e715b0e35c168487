"""A result answers for a user's function as it was when it was given."""

import functools
import math
import os
import sys
import types
from dataclasses import dataclass

import brute_force
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import symq as sq
from symq.chains.chain import core_of

lam, mu, nu = sq.rates("lambda mu nu")
K = sq.integers("K")
SERVICE = 2


def queue(service, arrivals=1):
    return lambda n: [(n + 1, arrivals)] + [(n - 1, service(n))] * (n > 0)


def mean_of(rule, start=0, top=120):
    return brute_force.expect(brute_force.stationary(rule, start, top), lambda n, *_: n)


def by_global(n, arrivals=1):
    yield n + 1, arrivals
    yield max(n - 1, 0), SERVICE


@dataclass(slots=True)
class Slotted:
    value: object = 2

    def service(self, n):
        return self.value


def holders():
    """Pairs of a function of the level, and what changes its value."""
    table, items, array, slotted = {"mu": 2}, [[2]], np.array([2.0]), Slotted()
    space, cell = types.SimpleNamespace(inner=types.SimpleNamespace(mu=2)), 2

    class Settings:
        mu = 2

    def assign(value):
        nonlocal cell
        cell = value

    return {
        "cell": (lambda n: cell, assign),
        "dict": (lambda n: table["mu"], lambda x: table.update(mu=x)),
        "list": (lambda n: items[0][0], lambda x: items[0].__setitem__(0, x)),
        "array": (lambda n: array[0], array.fill),
        "slots": (slotted.service, lambda x: setattr(slotted, "value", x)),
        "nested": (lambda n: space.inner.mu, lambda x: setattr(space.inner, "mu", x)),
        "class": (lambda n: Settings.mu, lambda x: setattr(Settings, "mu", x)),
    }


@pytest.mark.parametrize("rule", [by_global, functools.partial(by_global, arrivals=1)])
def test_chains_built_in_a_loop_over_a_global(rule, monkeypatch):
    chains = []
    for service in (2, 3, 5):
        monkeypatch.setitem(globals(), "SERVICE", service)
        chains.append(sq.Chain(rule, 0))
    assert [x.solve().level.mean() for x in chains] == pytest.approx([1, 1 / 2, 1 / 4])


@given(
    st.sampled_from(sorted(holders())),
    st.lists(st.integers(2, 6), min_size=2, max_size=3),
    st.sampled_from([lambda n: 1, lambda n: min(n, 3), lambda n: n, lambda n: 1 + n % 2]),
)
def test_chains_built_in_a_loop_against_brute_force(holder, services, servers):
    service, change = holders()[holder]
    rule = queue(lambda n: service(n) * servers(n))
    chains, wanted = [], []
    for value in services:
        change(value)
        chains.append(sq.Chain(rule, 0))
        wanted.append(mean_of(rule))
    change(1.5)
    found = [chain.solve(max_level=120).level.mean() for chain in chains]
    assert found == pytest.approx(wanted, 1e-9)


@pytest.mark.parametrize("holder", sorted(holders()))
def test_states_that_are_met_later_have_the_old_values(holder):
    service, change = holders()[holder]
    chain = sq.Chain(queue(service), 0)
    change(5)
    assert chain.passage_time(9000, lambda n: n == 8990).mean() == pytest.approx(10)
    assert chain.generator(levels=2)[1, 0] == 2


def test_a_change_that_no_copy_undoes_is_refused(tmp_path):
    (file := tmp_path / "service").write_text("2")
    chain = sq.Chain(lambda n: [(n + 1, 1), (max(n - 1, 0), int(file.read_text()))], 0)
    file.write_text("5")
    assert chain.solve().level.mean() == pytest.approx(1)
    with pytest.raises(sq.ModelError, match=r"changed|no longer"):
        chain.passage_time(9000, lambda n: n == 8990).mean()


def test_predicates_given_in_a_loop():
    chain = sq.Chain(lambda n: [(n + 1, 3), (n - 1, n)], 0)
    solution, laws, times = chain.solve(), [], []
    for least in (1, 2, 3):
        laws.append(solution.given(lambda n: n >= least))  # noqa: B023
        times.append(chain.passage_time(0, lambda n: n >= least))  # noqa: B023
    wanted = [stats.poisson(3).expect(lb=least, conditional=True) for least in (1, 2, 3)]
    assert [law.mean() for law in laws] == pytest.approx(wanted, 1e-10)
    # From n, the mean time to n + 1 is (1 + n times that from n - 1 to n) / 3.
    assert [time.mean() for time in times] == pytest.approx(np.cumsum([1 / 3, 4 / 9, 17 / 27]))


def test_a_cached_generator_is_not_used_up():
    rule = functools.cache(by_global)
    assert [sq.Chain(rule, 0).solve().level.mean() for _ in range(2)] == pytest.approx([1, 1])


def by_pattern(n):
    match n:
        case int(k) if 3 <= k < 6:
            return 3
    return 2


@pytest.mark.parametrize(
    "service",
    [
        by_pattern,
        lambda n: 3 if isinstance(n, int) and 3 <= n < 6 else 2,
        lambda n: 3 if type(n) is int and n > 4 else 2,
        lambda n: 3 if np.isscalar(n) and n == 7 else 2,
    ],
)
@pytest.mark.filterwarnings("ignore::symq.SymqWarning")
def test_a_test_on_the_type_of_the_level(service):
    assert sq.Chain(queue(service), 0).solve().level.mean() == pytest.approx(
        mean_of(queue(service))
    )
    solution = sq.Chain(queue(lambda n: 2), 0).solve()
    wanted = math.fsum(0.5 ** (n + 1) for n in range(80) if service(n) == 3)
    assert solution.probability(lambda n: service(n) == 3) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("service", "values"),
    [
        (lambda n: 2 if nu == 0 else 3 + nu, {nu: 0}),
        (lambda n: max(nu, 2), {nu: 1}),
        (lambda n: 2 if sympy.simplify(nu - 4) == 0 else 3 + nu, {nu: 4}),
        (lambda n: 2 if (nu - 4).is_zero else 3 + nu, {nu: 4}),
        (lambda n: 2 if nu.equals(4) else 3 + nu, {nu: 4}),
        (lambda n: 2 if nu == 0 and mu == 0 else 3 + nu + mu, {nu: 0, mu: 0}),
        (lambda n: 2 if nu == mu == 4 else 3 + nu + mu, {nu: 4, mu: 4}),
        (lambda n: 2 if all([nu == 4, mu == 5]) else 3 + nu + mu, {nu: 4, mu: 5}),
        (lambda n: 3 + nu if nu else 2, {nu: 0}),
        (lambda n: 2 * mu if nu == mu else 3 * mu + nu, {nu: 1, mu: 1}),
        (lambda n: 2 * mu if nu in (1, 2) else 3 * mu + nu, {nu: 1, mu: 1}),
    ],
)
def test_a_test_on_a_symbol_is_decided_by_its_value(service, values):
    chain = sq.Chain(queue(service), 0)
    assert chain.subs(values).solve().level.mean() == pytest.approx(1)
    with pytest.raises(sq.ModelError, match="nu"):
        chain.solve()


@pytest.mark.parametrize("holder", sorted(holders().keys() - {"array"}))
def test_a_symbol_that_is_compared_with_a_phase(holder):
    room, change = holders()[holder]

    def rule(n, spare):
        yield (n + 1, spare), 1
        yield (n, 1 - spare), 1
        yield (max(n - 1, 0), spare), 4 if spare == room(n) else 2

    change(K)
    chain = sq.Chain(rule, (0, 0))
    change(1)
    with pytest.raises(sq.ModelError, match="compared with K"):
        chain.solve()
    assert sq.Chain(rule, (0, 0)).solve().level.mean() == pytest.approx(mean_of(rule, (0, 0)))


def test_symbols_stay_apart_as_keys_when_their_values_meet():
    servers, steps = {mu: 1, nu: 3}, {lam: 1, mu: -1, nu: -1}
    values = {lam: 1, mu: 1, nu: 1}
    chain = sq.Chain(queue(lambda n: servers[mu] * mu + servers[nu] * nu, lam), 0).subs(values)
    assert chain.solve().level.mean() == pytest.approx(1 / 3)
    assert chain.solve().expect(lambda n: servers[nu] * n) == pytest.approx(1)
    chain = sq.Chain(lambda n: [(max(n + step, 0), rate) for rate, step in steps.items()], 0)
    assert chain.subs(values).solve().level.mean() == pytest.approx(1)


def test_a_measure_that_tests_two_symbols_at_once():
    def measure(solution):
        return 0 if lam == 3 and mu == 9 else solution.system_size.mean()

    grid = {lam: range(1, 7), mu: range(7, 13)}
    table = sq.sweep(sq.models.Queue(arrivals=lam, service=mu), grid, {"size": measure})
    wanted = [0 if (a, b) == (3, 9) else a / (b - a) for a in grid[lam] for b in grid[mu]]
    assert table["size"] == pytest.approx(wanted)


def test_values_from_further_afield_are_kept_or_refused(monkeypatch):
    settings, table = types.ModuleType("queue_settings"), {}
    view = types.MappingProxyType(table)
    monkeypatch.setitem(sys.modules, settings.__name__, settings)

    def imported():
        import queue_settings

        return queue_settings.service

    def chain(service):
        return sq.Chain(queue(lambda n: 2 if n % 9000 else service()), 0)

    def change(value):
        settings.service = table["service"] = value
        monkeypatch.setitem(globals(), "SERVICE", value)
        monkeypatch.setenv("SERVICE", str(value))

    def step_down(chain):
        return core_of(chain).transitions(9000)[1][1]

    change(3)
    kept = [chain(x) for x in (imported, lambda: view["service"], lambda: globals()["SERVICE"])]
    refused = chain(lambda: int(os.environ["SERVICE"]))
    change(5)
    assert [step_down(x) for x in kept] == [3, 3, 3]
    with pytest.raises(sq.ModelError, match="changed"):
        step_down(refused)


def test_a_first_entry_that_is_no_level_is_blamed():
    with pytest.raises(sq.SymqError, match="first entry"):
        sq.Chain(lambda n: [(n + 0.5, 1)], 0).solve()


def test_a_rule_that_doubles_the_level_is_refused():
    chain = sq.Chain(lambda n: [(n + 1, 1), (max(n - 1, 0), 2), (2 * n, 0.01)], 0)
    with pytest.raises(sq.SymqError, match="jump"):
        chain.solve().level.mean()
