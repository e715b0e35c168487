"""DMAP/DPH/1 with working vacations: brute force, Goswami's chapter 2 and Geo/Geo/1."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
import vacation_checks as checks
from hypothesis import given, settings
from hypothesis import strategies as st
from vacation_reference import Slots

import symq as sq
from symq.models import DiscreteWorkingVacation

p, mu, mu_v, theta = sq.probabilities("p mu mu_v theta")
z = sq.z
POINT = {p: Fraction(3, 11), mu: Fraction(5, 7), mu_v: Fraction(4, 13), theta: Fraction(6, 17)}
GEOMETRIC = {"arrivals": 0.3, "service": 0.6, "slow_service": 0.3, "vacation": 0.5}
PHASED = {
    "arrivals": sq.DMAP([[0.3, 0.1], [0.225, 0.675]], [[0.45, 0.15], [0.025, 0.075]]),
    "service": sq.NegativeBinomial(2, 0.9),
    "slow_service": sq.NegativeBinomial(2, 0.5),
    "vacation": sq.NegativeBinomial(2, 0.4),
}
STREAM = ([[0.5, 0.2], [0.1, 0.8]], [[0.2, 0.1], [0.05, 0.05]])
MATRICES = {
    "service": ([0.7, 0.3], [[0.1, 0.2], [0.1, 0.1]]),
    "slow_service": ([0.2, 0.8], [[0.3, 0.3], [0.2, 0.5]]),
    "vacation": ([0.6, 0.4], [[0.2, 0.5], [0, 0.4]]),
}


@pytest.mark.parametrize("arithmetic", checks.ARITHMETICS)
@pytest.mark.parametrize(
    ("switch", "head"),
    [
        ("restart", [2.6184129347, 0.15235416872, 0.21541437285, 0.20429522935]),
        ("resume", [2.50194529, 0.16546461094, 0.22546477643, 0.20575262991]),
        ("equilibrium", [2.531600314, 0.16268686977, 0.22293581725, 0.20494416655]),
    ],
)
def test_values_from_a_truncated_chain(switch, head, arithmetic):
    queue = DiscreteWorkingVacation(**PHASED, switch=switch).solve(**arithmetic)
    checks.assert_head(queue.system_size, *head)


def test_every_measure_against_brute_force():
    laws = {name: sq.DiscretePhaseType(*law) for name, law in MATRICES.items()}
    model = DiscreteWorkingVacation(arrivals=sq.DMAP(*STREAM), **laws, switch="equilibrium")
    checks.assert_matches(model.solve(), Slots(STREAM, **MATRICES, top=22, switch="equilibrium"))


@pytest.mark.parametrize("arithmetic", [{"exact": True}, {"digits": 20}])
def test_geometric_laws_against_brute_force(arithmetic):
    queue = DiscreteWorkingVacation(**GEOMETRIC).solve(**arithmetic)
    reference = Slots(([[0.7]], [[0.3]]), ([1], [[0.4]]), ([1], [[0.7]]), ([1], [[0.5]]), top=35)
    checks.assert_matches(queue, reference, only_mean=["busy_period", "busy_cycle"])


def test_geo_geo_1_is_the_plain_queue_plus_a_modified_geometric_part():
    model = DiscreteWorkingVacation(arrivals=p, service=mu, slow_service=mu_v, vacation=theta)
    queue, plain = model.solve(), model.subs({mu_v: mu}).solve()
    assert model.stability == (p < mu)
    up, down = p * (1 - mu_v), mu_v * (1 - p)
    middle = theta / (1 - theta) + up + down
    r = (middle - sympy.sqrt(middle**2 - 4 * up * down)) / (2 * down)
    atom, rest = (1 - r) * mu * (1 - mu_v), r * (mu - mu_v)

    base, extra = queue.system_size.decompose(over=plain.system_size).parts
    textbook = (mu - p) * (1 - p + p * z) / (mu * (1 - p) - p * (1 - mu) * z)
    assert checks.equal(base.pgf(), textbook, POINT)
    modified = (atom + rest * (1 - r) * z / (1 - r * z)) / (atom + rest)
    assert checks.equal(extra.pgf(), modified, POINT)
    # Those who are left behind are those who came during the stay.
    stay = queue.sojourn_time.pgf().subs(z, 1 - p + p * z)
    assert checks.equal(stay, textbook * modified, POINT)
    assert "K_" not in str([queue.system_size.pgf(), queue.system_size.mean(), stay])


def test_table_2_1():
    stream = sq.MMBP([[0.75641, 0.24359], [0.24359, 0.75641]], [0.7, 0.1])
    model = DiscreteWorkingVacation(arrivals=stream, service=0.48, slow_service=0.4, vacation=0.7)
    printed = [1634, 1761, 1375, 1088, 862, 683, 541, 428, 339, 268, 213]
    assert 1e4 * model.solve().system_size.pmf(np.arange(11)) == pytest.approx(printed, abs=0.5)


def test_table_2_2():
    D0, D1 = np.zeros((2, 7, 7))
    D0[[0, 1, 3, 4, 5, 5], [1, 2, 3, 5, 5, 6]] = 1, 1, 0.95, 0.05, 0.95, 0.05
    D1[[2, 3, 4, 6, 6], [3, 4, 3, 0, 1]] = 1, 0.05, 0.95, 0.8, 0.2
    rates = {"service": 0.1, "slow_service": 0.03, "vacation": 0.08}
    size = DiscreteWorkingVacation(arrivals=sq.DMAP(D0, D1), **rates).solve().system_size
    printed = [549, 347, 545, 441, 482, 433, 426, 396, 377, 354, 334, 314, 296, 278, 262, 246]
    assert 1e4 * size.pmf(np.arange(16)) == pytest.approx(printed, abs=0.5)


def test_the_printed_autocorrelation_is_half_the_true_one():
    stay = Fraction(53, 54)
    stream = sq.MMBP([[stay, 1 - stay], [1 - stay, stay]], [0.5, 0.1])
    assert float(stream.autocorrelation(1)) == pytest.approx(2 * 0.1321, abs=2e-4)


def test_limits_in_which_vacations_change_nothing():
    same = PHASED | {"slow_service": PHASED["service"], "switch": "resume"}
    first = DiscreteWorkingVacation(**same).solve()
    second = DiscreteWorkingVacation(**PHASED | {"vacation": 1}).solve()
    for name in ("system_size", "waiting_time", "sojourn_time", "busy_period"):
        checks.assert_same_law(getattr(first, name), getattr(second, name))
    assert first.utilization == pytest.approx(PHASED["arrivals"].rate * 2 / 0.9)


@settings(max_examples=8)
@given(
    rate=checks.rates(0.02, 0.4),
    slow=checks.rates(0.05, 1),
    ending=checks.rates(0.05, 1),
    switch=st.sampled_from(["restart", "resume", "equilibrium"]),
)
def test_little_and_flow_balance(rate, slow, ending, switch):
    queue = DiscreteWorkingVacation(
        arrivals=sq.MMBP([[0.9, 0.1], [0.1, 0.9]], [1.5 * rate, 0.5 * rate]),
        service=PHASED["service"],
        slow_service=sq.NegativeBinomial(2, slow),
        vacation=sq.NegativeBinomial(2, ending),
        switch=switch,
    ).solve()
    assert queue.throughput == pytest.approx(rate, rel=1e-9)
    checks.assert_little(queue, rate)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"service": sq.Erlang(2, 3)}, "service is Erlang.*runs in slots"),
        ({"arrivals": sq.MAP([[-1]], [[1]])}, "arrivals is MAP.*sq.DMAP"),
        ({"vacation": 1.2}, "vacation.*can't be above 1"),
        ({"slow_service": sq.Geometric(0.5, start=0)}, "slow_service.*on 1, 2"),
        ({"switch": "resume", "service": sq.Deterministic(2)}, "of the same order"),
    ],
)
def test_arguments_that_do_not_fit(changes, message):
    with pytest.raises(sq.ModelError, match=message):
        DiscreteWorkingVacation(**GEOMETRIC | changes)
