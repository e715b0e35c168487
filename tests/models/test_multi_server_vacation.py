"""Several servers with their own vacations: brute force, Goswami's chapter 4 and limits."""

from fractions import Fraction

import pytest
import vacation_checks as checks
from hypothesis import given, settings
from hypothesis import strategies as st
from vacation_reference import ManyServers

import symq as sq
from symq.laws.public import distribution_of
from symq.models import MultiServerVacation, Queue, WorkingVacation

BASE = {
    "arrivals": sq.Erlang(2, 3),
    "servers": 3,
    "service_rate": 1,
    "slow_rate": 0.2,
    "vacation_rate": 0.1,
    "impatience_rate": 0.1,
}
LIGHT = {"service_rate": 2.5, "slow_rate": 0.5, "vacation_rate": 0.75, "impatience_rate": 0.5}


@pytest.mark.parametrize("arithmetic", checks.ARITHMETICS)
@pytest.mark.parametrize(
    ("returns", "head"),
    [
        ("serving", [5.9031179322, 0.006177123559, 0.0389425479, 0.098927729699]),
        ("all", [4.8145967256, 0.030370360272, 0.10024539377, 0.14810066288]),
    ],
)
def test_values_from_a_truncated_chain(returns, head, arithmetic):
    queue = MultiServerVacation(**BASE, returns=returns).solve(**arithmetic)
    checks.assert_head(queue.system_size, *head)


@pytest.mark.parametrize(
    ("stream", "changes", "arithmetic", "only_mean"),
    [
        (checks.BURSTS, {"servers": 3}, {}, []),
        (checks.BURSTS, {"servers": 2, "returns": "all"}, {}, ["sojourn_time"]),
        (checks.POISSON, {"servers": 3, "returns": "all", "slow_rate": 2.5}, {}, []),
        (checks.POISSON, {"servers": 2, "slow_rate": 0}, {"digits": 15}, ["busy_period"]),
        (checks.POISSON, {"servers": 2, "impatience_rate": 0}, {"exact": True}, ["busy_period"]),
    ],
)
def test_every_measure_against_brute_force(stream, changes, arithmetic, only_mean):
    queue = MultiServerVacation(arrivals=sq.MAP(*stream), **LIGHT | changes).solve(**arithmetic)
    checks.assert_matches(queue, ManyServers(stream, top=20, **LIGHT | changes), only_mean)


def test_a_service_that_may_be_taken_over_has_only_a_mean():
    sojourn = MultiServerVacation(**BASE, returns="all").solve().sojourn_time
    with pytest.raises(sq.NoClosedForm, match=r"Only the mean.*take over"):
        sojourn.sf(1)


def test_formulas_exist_without_impatience():
    names = ["arrivals", "service_rate", "slow_rate", "vacation_rate"]
    symbols = sq.rates("lambda mu mu_v theta")
    arguments = dict(zip(names, symbols, strict=True)) | {"servers": 2, "returns": "all"}
    model = MultiServerVacation(**arguments)
    assert model.stability == (symbols[0] < 2 * symbols[1])
    point = dict(zip(symbols, [1, Fraction(4, 5), Fraction(2, 7), Fraction(1, 3)], strict=True))
    measures = ["system_size", "sojourn_time", "slow_servers", "wait_probability", "utilization"]
    checks.assert_formulas_match(model, point, measures)
    with pytest.raises(sq.NoClosedForm, match="exact=False"):
        MultiServerVacation(**BASE | {"impatience_rate": sq.rates("xi")}).solve()


@pytest.mark.parametrize(
    ("arrivals", "servers", "load", "rates", "printed"),
    [
        (sq.Erlang(2, 2), 1, 0.1, (0.1, 3), (1.3951, 0.3211)),
        (sq.Hyperexponential([0.9, 0.1], [1.9, 0.19]), 3, 0.1, (1, 1), (1.4875, 0.0343)),
        (1, 3, 0.1, (0.1, 0), (4.1552, 0.4909)),
    ],
)
def test_the_tables_hold_the_mean_plus_one_when_all_return(arrivals, servers, load, rates, printed):
    arguments = BASE | {"arrivals": arrivals, "servers": servers}
    arguments.update(service_rate=1 / (servers * load), vacation_rate=rates[0], slow_rate=rates[1])
    for returns in ("all", "serving"):
        queue = MultiServerVacation(**arguments, returns=returns).solve()
        found = (queue.system_size.mean() + 1, queue.all_busy_probability)
        assert (found == pytest.approx(printed, abs=2.5e-4)) == (returns == "all" or servers == 1)


@pytest.mark.parametrize(
    ("changes", "rel"),
    [({"slow_rate": 1, "impatience_rate": 0}, 1e-9), ({"vacation_rate": 1e9}, 1e-7)],
)
def test_limits_in_which_vacations_change_nothing(changes, rel):
    queue = MultiServerVacation(**BASE | changes).solve()
    plain = Queue(arrivals=BASE["arrivals"], service=1, servers=3).solve()
    for name in ("system_size", "waiting_time", "sojourn_time"):
        checks.assert_same_law(getattr(queue, name), getattr(plain, name), rel)


def test_servers_that_never_return_are_an_erlang_a_queue():
    queue = MultiServerVacation(**BASE | {"arrivals": 0.8, "vacation_rate": 0}).solve()
    plain = Queue(arrivals=0.8, service=0.2, servers=3, impatience_rate=0.1).solve()
    checks.assert_same_law(queue.waiting_time, plain.waiting_time)
    assert queue.abandon_probability == pytest.approx(plain.abandon_probability, rel=1e-9)


def test_one_patient_server_is_the_working_vacation_queue():
    queue = MultiServerVacation(**BASE | {"servers": 1, "service_rate": 2, "impatience_rate": 0})
    one = WorkingVacation(arrivals=BASE["arrivals"], service=2, slow_service=0.2, vacation=0.1)
    checks.assert_same_law(queue.solve().sojourn_time, one.solve().sojourn_time)


@settings(max_examples=10)
@given(
    arrivals=checks.rates(0.2, 1.5).flatmap(checks.streams),
    servers=st.integers(2, 4),
    slow_rate=checks.rates(0, 1.5),
    vacation_rate=checks.rates(0.1, 3),
    impatience_rate=st.just(0) | checks.rates(0.05, 2),
)
def test_little_and_flow_balance(**arguments):
    queue = MultiServerVacation(**arguments, service_rate=1).solve()
    served = checks.arrival_rate(arguments["arrivals"]) * (1 - queue.abandon_probability)
    work = queue.normal_servers.mean() + arguments["slow_rate"] * queue.slow_servers.mean()
    assert [queue.throughput, work] == pytest.approx([served, served], rel=1e-9)
    in_service = distribution_of(queue.sojourn_time).whole.moment(1) - queue.waiting_time.mean()
    assert served * in_service == pytest.approx(arguments["servers"] * queue.utilization, rel=1e-8)


@pytest.mark.parametrize("impatience_rate", [0, 5])
def test_impatience_does_not_make_an_overload_stable(impatience_rate):
    changes = {"arrivals": 15.9, "servers": 14, "impatience_rate": impatience_rate}
    with pytest.raises(sq.UnstableError):
        MultiServerVacation(**BASE | changes).solve()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"returns": "al"}, 'returns must be "serving" or "all"'),
        ({"servers": 0}, "servers is 0, but must be a whole number, 1 or more"),
        ({"servers": sq.integers("c")}, "servers is c"),
        ({"service_rate": sq.Erlang(2, 2)}, "service_rate must be a number"),
        ({"impatience_rate": -1}, "impatience_rate is -1"),
        ({"arrivals": sq.Geometric(0.5)}, "arrivals is Geometric"),
    ],
)
def test_arguments_that_do_not_fit(changes, message):
    with pytest.raises(sq.ModelError, match=message):
        MultiServerVacation(**BASE | changes)
