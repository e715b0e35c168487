"""A model at which nobody arrives gives the limits of light traffic."""

from functools import partial

import pytest

import symq as sq
from symq import models

ERLANG = sq.Erlang(2, 3)
CHECKED = {"service_rate": 1, "success_rate": 2, "failure_rate": 1}
SLOW = {"service_rate": 1, "slow_rate": 0.3, "vacation_rate": 2}
MODELS = [
    partial(models.Queue, service=sq.Deterministic(2)),
    partial(models.Queue, service=sq.MMPP([[-1, 1], [2, -2]], [1, 5])),
    partial(models.Queue, service=ERLANG, servers=2, capacity=4, population=5, impatience_rate=1),
    partial(models.WorkingVacation, service=1, slow_service=ERLANG, vacation=sq.Erlang(2, 1)),
    partial(models.WorkingVacation, service=1, slow_service=0, vacation=ERLANG, policy="single"),
    partial(models.DiscreteWorkingVacation, service=0.5, slow_service=0.2, vacation=0.3),
    partial(models.MultiServerVacation, servers=2, impatience_rate=1, **SLOW),
    partial(models.MultiServerVacation, servers=2, returns="all", **SLOW),
    partial(
        models.BufferedRetrial,
        service=ERLANG,
        slowdown=0.6,
        vacation_rate=0.1,
        retrial_rate=1,
        buffer=1,
    ),
    lambda arrivals: models.UnreliableService(arrival_rate=arrivals, **CHECKED),
    lambda arrivals: models.UnreliableVacation(arrival_rate=arrivals, **CHECKED | SLOW),
    lambda arrivals: models.ImpatientVacation(arrival_rate=arrivals, impatience_rate=1, **SLOW),
]


@pytest.mark.parametrize("build", MODELS)
def test_is_the_limit_of_light_traffic(build):
    near = build(arrivals=1e-9).solve()
    for options in ({}, {"exact": True}):
        empty = build(arrivals=0).solve(**options)
        found = {name: float(value) for name, value in empty.summary().items()}
        assert found == pytest.approx(near.summary(), abs=1e-6)
        assert float(empty.busy_period.var()) == pytest.approx(near.busy_period.var(), abs=1e-5)


def test_a_lone_customer():
    assert models.Queue(arrivals=0, service=1).solve().sojourn_time.mean() == 1
    assert models.Queue(arrivals=0, service=1).chain.solve().level.mean() == 0
    queue = MODELS[-1](arrivals=0).solve()
    assert queue.served_probability == 1
    assert queue.sojourn_time.mean() == pytest.approx((1 + 2) / (0.3 + 2))


@pytest.mark.parametrize("build", [MODELS[3], MODELS[5]])
def test_a_period_that_never_begins(build):
    with pytest.raises(sq.ModelError, match="no such time"):
        build(arrivals=0).solve().regular_busy_period.mean()
