"""The retrial queue with a buffer: brute force, its stability, and the paper's table."""

from fractions import Fraction

import pytest
import sympy
import vacation_checks as checks
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from vacation_reference import Retrials

import symq as sq
from symq.models import BufferedRetrial, Queue, WorkingVacation

lam, mu, sigma, eta, beta = sq.rates("lambda mu sigma eta beta")
POINT = {lam: Fraction(3, 7), mu: 1, sigma: Fraction(3, 5), eta: Fraction(4, 9), beta: 2}
BASE = {
    "arrivals": 0.9,
    "service": sq.Erlang(2, 2),
    "slowdown": 0.6,
    "vacation_rate": 0.5,
    "retrial_rate": 1,
    "buffer": 3,
}
D0 = [[-2, 2, 0], [0, -2, 0], [0, 0, -450.5]]
NEGATIVE = sq.MAP(D0, [[0, 0, 0], [0.02, 0, 1.98], [445.995, 0, 4.505]])
POSITIVE = sq.MAP(D0, [[0, 0, 0], [1.98, 0, 0.02], [4.505, 0, 445.995]])
SLOWED = sq.MAP(
    [[-0.9, 0.9, 0], [0, -0.9, 0], [0, 0, -202.725]],
    [[0, 0, 0], [0.009, 0, 0.891], [200.69775, 0, 2.02725]],
)


def symbolic(buffer):
    rates = {"slowdown": sigma, "vacation_rate": eta, "retrial_rate": beta}
    return BufferedRetrial(arrivals=lam, service=mu, buffer=buffer, **rates)


@pytest.mark.parametrize("arithmetic", checks.ARITHMETICS)
@pytest.mark.parametrize(
    ("arrivals", "head", "values"),
    [
        (
            sq.Erlang(5, 4.5),
            [1.857049665, 0.55405895909, 0.10540108379, 0.081548490877],
            [4.5066041893, 0.84428312602, 0.17784735698],
        ),
        (
            0.9,
            [7.2661760056, 0.28864655408, 0.067709706068, 0.062219969876],
            [10.118716786, 0.73949590919, 0.16009433421],
        ),
        (
            SLOWED,
            [8.930946415, 0.23718142026, 0.061951313011, 0.059284143588],
            [11.794119096, 0.63113858323, 0.16273899708],
        ),
    ],
)
def test_values_from_a_truncated_chain(arrivals, head, values, arithmetic):
    queue = BufferedRetrial(**BASE | {"arrivals": arrivals}).solve(**arithmetic)
    checks.assert_head(queue.orbit_size, *head)
    found = [queue.system_size.mean(), queue.vacation_before_overflow, queue.vacation_probability]
    assert [float(x) for x in found] == pytest.approx(values, rel=2e-9)


@pytest.mark.parametrize(
    ("stream", "service", "buffer", "arithmetic"),
    [
        (checks.BURSTS, ([0.7, 0.3], [[-6, 2], [1, -4]]), 2, {}),
        (checks.BURSTS, ([1], [[-4]]), 1, {"digits": 20}),
        (checks.POISSON, ([1], [[-3]]), 0, {"exact": True}),
    ],
)
def test_every_measure_against_brute_force(stream, service, buffer, arithmetic):
    rates = {"slowdown": 0.5, "vacation_rate": 0.75, "retrial_rate": 4, "buffer": buffer}
    model = BufferedRetrial(arrivals=sq.MAP(*stream), service=sq.PhaseType(*service), **rates)
    reference = Retrials(stream, service, **rates, top=70)
    checks.assert_matches(model.solve(**arithmetic), reference, ["busy_period"] * bool(arithmetic))


def test_positively_correlated_arrivals_in_doubles_and_in_forty_digits():
    model = BufferedRetrial(**BASE | {"arrivals": POSITIVE.scaled(0.9)})

    def figures(queue):
        orbit = queue.orbit_size
        tail = [orbit.var(), orbit.pmf(0), orbit.sf(50_000), queue.size_at_arrival.mean()]
        return [*queue.summary().values(), *tail, queue.successful_retrial_probability]

    coarse, fine, finer = (model.solve(digits=n) for n in (None, 40, 60))
    assert coarse.orbit_size.ppf(0.99) == fine.orbit_size.ppf(0.99) > 7000
    assert figures(coarse) == pytest.approx([float(x) for x in figures(fine)], rel=1e-10, abs=0)
    assert all(abs(x - y) <= 1e-39 * y for x, y in zip(figures(fine), figures(finer), strict=True))


def test_stability_without_a_buffer():
    """With a large orbit, the idle time 1/(λ + β) and a service alternate. The λ·S who come in a
    service must be fewer than the chance that the orbit won the race."""
    condition = symbolic(0).stability
    assert condition == (lam * (beta + lam) * (eta + mu) < beta * mu * (eta + mu * sigma))
    service = (1 + eta / mu) / (eta + sigma * mu)
    assert checks.equal(condition.lhs / condition.rhs, lam * service * (lam + beta) / beta, POINT)


@pytest.mark.parametrize("buffer", [1, 2])
def test_stability_with_a_buffer_is_the_drift_of_a_large_orbit(buffer):
    def rule(m, slow):
        yield (min(m + 1, buffer + 1), slow), lam + beta
        if m > 0:
            yield (m - 1, slow or m == 1), sigma * mu if slow else mu
            yield (m, False), eta

    condition, others = symbolic(buffer).stability, {x: POINT[x] for x in (mu, sigma, eta, beta)}
    assert condition.free_symbols == set(POINT)
    room = sq.Chain(rule, (0, True)).subs(others).solve().probability(lambda m, _: m <= buffer)
    drift = sympy.cancel(sq.expand_names(others[beta] * room - lam * (1 - room)))
    margin = sq.expand_names(condition.rhs - condition.lhs).subs(others)
    assert sympy.cancel(margin / drift).is_positive


def test_formulas_agree_with_floats():
    names = ["system_size", "orbit_size", "waiting_time", "vacation_before_overflow"]
    checks.assert_formulas_match(symbolic(1), POINT, [*names, "successful_retrial_probability"])
    queue = symbolic(0).solve()
    assert queue.slow_completion_probability == sigma * mu / (eta + sigma * mu)
    # Without a slowdown it is the M/M/1 queue with a constant retrial rate.
    textbook = lam**2 * (lam + beta + mu) / (mu * (beta * mu - lam * (lam + beta)))
    assert sympy.cancel(queue.orbit_size.mean().subs(sigma, 1) - textbook) == 0


class AsPrinted(BufferedRetrial):
    """In the paper's generator, the end of a service empties the whole buffer."""

    def _rule(self, orbit, m, *phases):
        for (n, k, *rest), rate in super()._rule(orbit, m, *phases):
            yield (n, 1 if 0 < k < m else k, *rest), rate


@pytest.mark.parametrize(
    ("arrivals", "printed"),
    [
        (sq.Erlang(5, 4.5), [0.892, 0.962, 0.861, 0.928]),
        (0.9, [0.798, 0.873, 0.795, 0.858]),
        (sq.MAP([[-10, 0], [0, -1]], [[9, 1], [0.9, 0.1]]).scaled(0.9), [0.605, 0.69, 0.65, 0.714]),
        (NEGATIVE.scaled(0.9), [0.730, 0.820, 0.719, 0.798]),
        (POSITIVE.scaled(0.9), [0.974, 0.981, 0.964, 0.976]),
    ],
)
def test_table_1_follows_the_printed_generator_and_not_the_model(arrivals, printed):
    cases = [
        BASE | {"arrivals": arrivals, "service": service, "vacation_rate": rate}
        for service in (sq.Erlang(2, 2), 1)
        for rate in (0.1, 0.5)
    ]
    found = [AsPrinted(**case).solve().vacation_before_overflow for case in cases]
    assert found == pytest.approx(printed, abs=5.5e-4)
    assert BufferedRetrial(**cases[1]).solve().vacation_before_overflow < printed[1] - 0.003


def test_a_large_buffer_is_the_working_vacation_queue():
    arrivals = sq.MAP(*checks.BURSTS).scaled(0.4)
    queue = BufferedRetrial(**BASE | {"arrivals": arrivals, "buffer": 60}).solve()
    laws = {"service": sq.Erlang(2, 2), "slow_service": sq.Erlang(2, 1.2), "vacation": 0.5}
    plain = WorkingVacation(arrivals=arrivals, **laws, switch="resume").solve()
    checks.assert_same_law(queue.system_size, plain.system_size)


@pytest.mark.parametrize("changes", [{"slowdown": 1}, {"vacation_rate": 1e10}])
def test_instant_retrials_and_no_slow_work_give_the_plain_queue(changes):
    queue = BufferedRetrial(**BASE | {"retrial_rate": 1e10} | changes).solve()
    plain = Queue(arrivals=0.9, service=BASE["service"]).solve()
    checks.assert_same_law(queue.system_size, plain.system_size, rel=1e-7)


@settings(max_examples=12)
@given(
    arrivals=checks.rates(0.1, 0.8).flatmap(checks.streams),
    service=checks.laws(1),
    slowdown=checks.rates(0.1, 1),
    vacation_rate=checks.rates(0.1, 3),
    retrial_rate=checks.rates(0.5, 5),
    buffer=st.integers(0, 4),
)
def test_little_and_flow_balance(**arguments):
    model = BufferedRetrial(**arguments)
    assume(model.stability)
    queue, rate = model.solve(), checks.arrival_rate(arguments["arrivals"])
    work = queue.normal_busy_probability + arguments["slowdown"] * queue.slow_busy_probability
    assert [queue.throughput, work] == pytest.approx([rate, rate], rel=1e-9)
    present = queue.orbit_size.mean() + queue.buffer_size.mean() + queue.utilization
    assert rate * queue.sojourn_time.mean() == pytest.approx(present, rel=1e-9)


def test_times_have_only_their_means():
    queue = BufferedRetrial(**BASE).solve()
    for time in (queue.waiting_time, queue.sojourn_time):
        with pytest.raises(sq.NoClosedForm, match=r"Only the mean.*overtake"):
            time.ppf(0.5)


def test_the_server_can_be_fast_enough_and_the_orbit_still_grow():
    with pytest.raises(sq.UnstableError):
        BufferedRetrial(**BASE | {"buffer": 1}).solve()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"buffer": -1}, "buffer is -1, but must be a whole number, 0 or more"),
        ({"retrial_rate": 0}, "retrial_rate is 0, but must be positive"),
        ({"slowdown": -0.5}, "slowdown is -0.5"),
        ({"service": sq.Geometric(0.5)}, "service is Geometric"),
    ],
)
def test_arguments_that_do_not_fit(changes, message):
    with pytest.raises(sq.ModelError, match=message):
        BufferedRetrial(**BASE | changes)
