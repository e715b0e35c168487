"""Classical queues that are Markov chains, against brute force and textbook formulas."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from queue_reference import Reference

import symq as sq
from symq.chains.chain import core_of
from symq.laws.public import distribution_of
from symq.models import Queue

lam, mu, theta, t = sq.rates("lambda mu theta t")
D0, D1 = [[-2.1, 0.1], [0.3, -0.7]], [[1.8, 0.2], [0.1, 0.3]]
ALPHA, T = [0.3, 0.7], [[-2, 1.5], [0.25, -1.25]]
S0, S1 = [[-5, 1], [0.5, -2]], [[3.5, 0.5], [0.25, 1.25]]
STREAM, LAW = sq.MAP(D0, D1), sq.PhaseType(ALPHA, T)


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-13)


def same(first, second):
    return sympy.cancel(first - second) == 0


def assert_agrees(solution, reference):
    servers, room, mean = reference.servers, reference.room, reference.mean
    rate = reference.arrival_rate
    abandoning = reference.impatience * mean(lambda n, *_: max(n - servers, 0))
    expected = {
        "utilization": mean(lambda n, *_: min(n, servers)) / servers,
        "throughput": reference.admitted - abandoning,
        "loss_probability": 1 - reference.admitted / reference.offered,
        "abandon_probability": abandoning / reference.offered,
        "wait_probability": mean(lambda n, *x: rate(n, *x) * (servers <= n < room))
        / reference.admitted,
    }
    assert {name: float(getattr(solution, name)) for name in expected} == close(expected)
    assert float(solution.system_size.moment(2)) == close(mean(lambda n, *_: n * n))
    assert float(solution.queue_size.pmf(1)) == close(mean(lambda n, *_: n == servers + 1))
    found = mean(lambda n, *x: n * rate(n, *x)) / reference.offered
    assert float(solution.size_at_arrival.mean()) == close(found)
    for law, time in (
        (solution.waiting_time, reference.customer_time(False)),
        (solution.sojourn_time, reference.customer_time(True)),
        (solution.busy_period, reference.busy_period()),
    ):
        values = [float(sq.evaluate(x)) for x in (law.mean(), law.moment(2), law.sf(0.75))]
        assert values == close([time.moment(1), time.moment(2), time.sf(0.75)])


@pytest.mark.parametrize(
    ("servers", "capacity", "impatience"),
    [(1, 6, 0), (1, 1, 0), (2, 2, 0), (2, 5, 0.4), (3, 5, 0), (1, None, 0.9), (2, None, 0.9)],
)
def test_map_ph_c(servers, capacity, impatience):
    model = Queue(
        arrivals=STREAM, service=LAW, servers=servers, capacity=capacity, impatience_rate=impatience
    )
    assert_agrees(model.solve(), Reference(D0, D1, ALPHA, T, servers, capacity or 26, impatience))


def test_unlimited_room():
    fast = 3 * np.array(T)
    solution = Queue(arrivals=STREAM, service=sq.PhaseType(ALPHA, fast), servers=2).solve()
    assert_agrees(solution, Reference(D0, D1, ALPHA, fast, 2, 42))


@pytest.mark.parametrize(("capacity", "impatience"), [(None, 0), (1, 0), (5, 0.3)])
def test_map_map_1(capacity, impatience):
    model = Queue(
        arrivals=STREAM, service=sq.MAP(S0, S1), capacity=capacity, impatience_rate=impatience
    )
    reference = Reference(D0, D1, None, S0, 1, capacity or 130, impatience, s1=S1)
    assert_agrees(model.solve(), reference)


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"digits": 25}])
def test_finite_population_in_each_arithmetic(options):
    model = Queue(
        arrivals=0.4, service=LAW, servers=2, capacity=3, population=5, impatience_rate=0.5
    )
    assert_agrees(model.solve(**options), Reference([[0]], [[0.4]], ALPHA, T, 2, 3, 0.5, 5))


@settings(max_examples=12)
@given(
    st.integers(1, 30),
    st.integers(1, 3),
    st.integers(0, 3),
    st.sampled_from([0, 0.35]),
    st.sampled_from([None, 7]),
)
def test_birth_death_queues(tenths, servers, places, impatience, population):
    rate, room = tenths / 10, servers + places
    model = Queue(
        arrivals=rate,
        service=1.3,
        servers=servers,
        capacity=room,
        impatience_rate=impatience,
        population=population,
    )
    reference = Reference([[0]], [[rate]], [1], [[-1.3]], servers, room, impatience, population)
    assert_agrees(model.solve(), reference)


@pytest.mark.parametrize("service", [sq.Coxian([9, 5, 7, 8, 6], [0.5] * 4), sq.MAP(S0, S1)])
def test_kronecker_blocks_are_those_of_the_rule(service):
    model = Queue(arrivals=STREAM.scaled(0.5) + sq.Erlang(3, 2), service=service)
    by_rule = sq.Chain(model._rule, model._start)
    assert core_of(model.chain).structure.starts == () != core_of(by_rule).structure.starts
    solution, level = model.solve(), by_rule.solve(digits=30).level
    assert abs(model.solve(digits=30).system_size.mean() - level.mean()) < 1e-28
    assert solution.sojourn_time.mean() == close(float(level.mean()) / (0.5 + 2 / 3))
    assert distribution_of(solution.sojourn_time).whole.moment(1) == close(
        solution.sojourn_time.mean()
    )


def test_servers_are_counted_by_phase():
    model = Queue(arrivals=20, service=sq.Erlang(3, 3), servers=8, capacity=8)
    assert len(model.chain.generator().states) == math.comb(8 + 3, 3)
    assert model.solve().loss_probability == close(float(erlang_b(8, 20)))


def erlang_b(servers, load):
    blocked = mpmath.mpf(1)
    for n in range(1, servers + 1):
        blocked = load * blocked / (n + load * blocked)
    return blocked


def test_published_values_of_erlang_c():
    small, large = (
        Queue(arrivals=load, service=1, servers=servers).solve().wait_probability
        for servers, load in ((50, 48), (500, 487))
    )
    assert (round(small, 6), round(large, 12)) == (0.694456, 0.446474545303)


def test_twenty_thousand_servers():
    solution = Queue(arrivals=19_900, service=1, servers=20_000).solve()
    blocked = float(erlang_b(20_000, 19_900))
    delayed = blocked / (1 - 0.995 * (1 - blocked))
    assert solution.wait_probability == close(delayed)
    assert solution.waiting_time.sf(0.02) == close(delayed * math.exp(-2))


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"digits": 20}])
@pytest.mark.parametrize("load", [15.9, 14])
def test_overload_is_an_error(load, options):
    model = Queue(arrivals=load, service=1, servers=14)
    assert not model.stability
    with pytest.raises(sq.UnstableError, match=f"{load} and the right side is 14"):
        model.solve(**options)


def test_overload_with_many_phases():
    with pytest.raises(sq.UnstableError, match="left side is 2 "):
        Queue(arrivals=sq.Erlang(4, 4), service=sq.Erlang(4, 2)).solve()


def test_closed_forms_of_textbooks():
    mm1 = Queue(arrivals=lam, service=mu).solve()
    assert same(sympy.log(mm1.sojourn_time.sf(t)).expand(force=True), (lam - mu) * t)
    assert same(mm1.busy_period.var(), (mu + lam) / (mu - lam) ** 3)
    mm2 = Queue(arrivals=lam, service=mu, servers=2)
    assert mm2.stability == (lam < 2 * mu)
    assert same(mm2.solve().wait_probability, lam**2 / (mu * (2 * mu + lam)))
    repair = Queue(arrivals=lam, service=mu, population=2).solve()
    assert same(repair.waiting_time.mean(), lam / (mu * (lam + mu)))


def test_infinitely_many_servers():
    solution = Queue(arrivals=lam, service=mu, servers=math.inf).solve()
    assert solution.system_size.pmf(2) == lam**2 * sympy.exp(-lam / mu) / (2 * mu**2)
    assert (solution.waiting_time.mean(), solution.sojourn_time.sf(t)) == (0, sympy.exp(-mu * t))
    assert same(solution.busy_period.mean(), (sympy.exp(lam / mu) - 1) / lam)
    modulated = Queue(arrivals=STREAM, service=0.5, servers=sympy.oo).solve()
    assert modulated.system_size.mean() == close(2 * STREAM.rate)
    assert (modulated.wait_probability, modulated.utilization) == (0, 0)


def test_erlang_a_in_formulas_and_numbers():
    model = Queue(arrivals=lam, service=mu, servers=2, impatience_rate=theta)
    values = {lam: 3, mu: 1.25, theta: 0.75}
    formulas, numbers = model.solve(), model.subs(values).solve()
    assert_agrees(numbers, Reference([[0]], [[3]], [1], [[-1.25]], 2, 45, 0.75))
    for measure in (
        lambda x: x.abandon_probability,
        lambda x: x.wait_probability,
        lambda x: x.sojourn_time.lst(2),
        lambda x: x.waiting_time.pdf(1),
        lambda x: x.waiting_time.mean(),
        lambda x: x.sojourn_time.sf(1),
    ):
        assert float(sq.evaluate(measure(formulas), values)) == close(measure(numbers))
    assert formulas.waiting_time.subs(values).mean() == close(numbers.waiting_time.mean())


def test_types_decide_and_everything_pickles():
    model = Queue(arrivals=Fraction(1, 2), service=sq.Erlang(2, 3), servers=2, capacity=3)
    assert model.solve().loss_probability.is_Rational
    solution = model.solve(exact=False)
    mean = solution.sojourn_time.mean()
    assert type(mean) is float
    assert pickle.loads(pickle.dumps(solution)).sojourn_time.mean() == mean
    assert pickle.loads(pickle.dumps(model)).solve().sojourn_time.mean() == close(mean)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"servers": 3, "capacity": 2}, "capacity is 2.*at least servers"),
        ({"servers": 0}, "servers"),
        ({"servers": 1.5}, "servers"),
        ({"servers": None}, "servers"),
        ({"servers": True}, "servers"),
        ({"capacity": "5"}, "capacity"),
        ({"population": -1}, "population"),
        ({"impatience_rate": -1}, "impatience_rate"),
        ({"impatience_rate": LAW}, "impatience_rate"),
        ({"arrivals": -1}, "arrivals"),
        ({"arrivals": STREAM, "population": 4}, "arrivals.*must be a rate"),
        ({"arrivals": sq.DMAP([[0.5]], [[0.5]])}, "arrivals.*sq.MAP"),
        ({"service": sq.Geometric(0.5)}, "service.*continuous time"),
        ({"service": sq.Deterministic(0)}, "service.*positive mean"),
        ({"service": sq.MAP(S0, S1), "servers": 2}, "servers.*must be 1"),
    ],
)
def test_arguments_that_do_not_fit(arguments, message):
    with pytest.raises(sq.ModelError, match=message):
        Queue(**{"arrivals": 1, "service": 2, **arguments})


def test_too_many_states_are_refused_at_once():
    with pytest.raises(sq.LimitError, match="fewer phases"):
        Queue(arrivals=45, service=sq.Erlang(20, 20), servers=50).solve()
