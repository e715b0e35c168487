"""MAP/PH/1 with working vacations: brute force, Goswami's tables, textbook formulas and limits."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
import vacation_checks as checks
from hypothesis import given, settings
from hypothesis import strategies as st
from vacation_reference import OneServer

import symq as sq
from symq.algebra.derivation.field import Field
from symq.algebra.derivation.partial_fractions import principal_parts
from symq.algebra.derivation.quotients import Factor, Quotient
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import length
from symq.inputs.symbols import UNKNOWN
from symq.models import Queue, WorkingVacation

lam, mu, mu_v, theta = sq.rates("lambda mu mu_v theta")
z, s = sq.z, sq.s
POINT = {lam: Fraction(7, 10), mu: Fraction(9, 7), mu_v: Fraction(5, 13), theta: Fraction(17, 19)}
PLAIN = {"arrivals": 0.7, "service": 1, "slow_service": 0.5, "vacation": 1.7}
PHASED = {
    "arrivals": sq.MAP([[-1.2, 0.2], [0.4, -0.5]], [[1, 0], [0, 0.1]]),
    "service": sq.Erlang(2, 3),
    "slow_service": sq.Erlang(2, 1),
    "vacation": sq.Erlang(2, 0.8),
}
UNEVEN = PHASED | {"slow_service": sq.Hypoexponential([0.5, 4]), "switch": "equilibrium"}
MATRICES = {
    "service": ([0.7, 0.3], [[-6, 2], [1, -4]]),
    "slow_service": ([0.2, 0.8], [[-2, 1], [0.5, -1]]),
    "vacation": ([0.6, 0.4], [[-2, 1.5], [0, -1]]),
}


def symbolic(**options):
    return WorkingVacation(arrivals=lam, service=mu, slow_service=mu_v, vacation=theta, **options)


@pytest.mark.parametrize("arithmetic", checks.ARITHMETICS)
@pytest.mark.parametrize(
    ("arguments", "head", "values"),
    [
        (PLAIN, [2.5264744967, 0.25667995558, 0.2120637868, 0.15661802562], [0.34332004442]),
        (
            PLAIN | {"policy": "single"},
            [2.3960845866, 0.28592538726, 0.21067052101, 0.15012488105],
            [0.11154413009],
        ),
        (
            PHASED,
            [1.7599823852, 0.33543131737, 0.22720028285, 0.1626474887],
            [0.60471482268, 2.5142605502, 0.84395552728, 0.079300377245],
        ),
        (
            PHASED | {"switch": "resume"},
            [1.6970673112, 0.3465248423, 0.22967056, 0.16129765435],
            [0.62673757885, 2.4243818732, 0.83022354561, 0.071467135585],
        ),
        (
            PHASED | {"switch": "equilibrium"},
            [1.6980860479, 0.34830236367, 0.22848912841, 0.1603480112],
            [0.63100231215, 2.4258372112, 0.82476405033, 0.072893445408],
        ),
        (
            PHASED | {"switch": "equilibrium", "capacity": 5},
            [1.4149524591, 0.36431506825, 0.2398036178, 0.16880231253],
            [0.053951990574],
        ),
        (UNEVEN, [1.762238061, 0.34107155303, 0.22438844134, 0.1597134748], [0.60978314171]),
        (
            UNEVEN | {"interruption": True},
            [1.5649868039, 0.37068280473, 0.23404021551, 0.15781456579],
            [0.59812108926],
        ),
    ],
)
def test_values_from_a_truncated_chain(arguments, head, values, arithmetic):
    queue = WorkingVacation(**arguments).solve(**arithmetic)
    checks.assert_head(queue.system_size, *head)
    found = [queue.loss_probability if "capacity" in arguments else queue.vacation_probability]
    if len(values) > 1:
        found += [queue.sojourn_time.mean(), *queue.sojourn_time.sf([1, 5])]
    assert [float(x) for x in found] == pytest.approx(values, rel=2e-9)


@pytest.mark.parametrize(
    ("options", "arithmetic"),
    [
        ({"switch": "restart", "policy": "single"}, {}),
        ({"switch": "resume", "interruption": True}, {}),
        ({"switch": "equilibrium", "policy": "single", "interruption": True, "capacity": 4}, {}),
        ({"switch": "resume", "policy": "single", "capacity": 2}, {"digits": 20}),
        ({"capacity": 1}, {"digits": 20}),
    ],
)
def test_every_measure_against_brute_force(options, arithmetic):
    laws = {name: sq.PhaseType(*law) for name, law in MATRICES.items()}
    model = WorkingVacation(arrivals=sq.MAP(*checks.BURSTS), **laws, **options)
    reference = OneServer(checks.BURSTS, **MATRICES, top=40, **options)
    checks.assert_matches(model.solve(**arithmetic), reference)
    assert checks.public(model) == {"chain", "parameters", "solve", "stability", "subs"}


def test_exact_numbers_give_the_laws_that_brute_force_does():
    """The transforms' coefficients are irrational here, and their poles must still be found."""
    half = Fraction(1, 2)
    model = WorkingVacation(arrivals=half, service=4, slow_service=half, vacation=2)
    reference = OneServer(checks.POISSON, ([1], [[-4]]), ([1], [[-0.5]]), ([1], [[-2]]), top=30)
    periods = ["busy_period", "regular_busy_period", "vacation_period", "busy_cycle"]
    checks.assert_matches(model.solve(), reference, only_mean=periods)


def test_an_exact_value_from_complex_poles_is_a_real_number():
    model = WorkingVacation(**PLAIN | {"arrivals": sq.Erlang(3, 2), "capacity": 1})
    exact, number = (model.solve(exact=x).vacation_period.sf(1) for x in (True, False))
    assert float(exact) == pytest.approx(number, rel=1e-10)


def test_poles_that_cannot_be_told_apart_are_refused():
    field = Field(Region())
    one, root = field.of(1), field.root("r", field.of(UNKNOWN**2 - 4 * UNKNOWN + 2), 0)
    cube = Factor([one, 3 * root, 3 * root**2, root**3])
    with pytest.raises(sq.PrecisionError, match="no value"):
        principal_parts([Quotient([one], {cube: 1})], s, field)


@pytest.mark.parametrize("policy", ["multiple", "single"])
def test_the_decompositions_over_the_plain_queue(policy):
    """The extra parts are an atom at 0 mixed with a geometric and an exponential law: Liu, Xu and
    Tian for multiple vacations, and Tian, Zhao and Wang for a single one."""
    total = lam + mu_v + theta
    r = (total - sympy.sqrt(total**2 - 4 * lam * mu_v)) / (2 * mu_v)
    atom = (1 - r) * (1 if policy == "multiple" else 1 + theta / lam)
    rest = r * (1 - mu_v / mu)
    extra_size = (atom + rest * (1 - r) * z / (1 - r * z)) / (atom + rest)
    extra_time = extra_size.subs(z, 1 - s / lam)

    model, plain = symbolic(policy=policy), Queue(arrivals=lam, service=mu).solve()
    queue = model.solve()
    assert model.stability == (lam < mu)
    base, extra = queue.system_size.decompose(over=plain.system_size).parts
    assert checks.equal(base.pgf(), (mu - lam) / (mu - lam * z), POINT)
    assert checks.equal(extra.pgf(), extra_size, POINT)
    assert checks.equal(extra.mean(), rest / (1 - r) / (atom + rest), POINT)
    base, extra = queue.sojourn_time.decompose(over=plain.sojourn_time).parts
    assert checks.equal(base.lst(), (mu - lam) / (mu - lam + s), POINT)
    assert checks.equal(extra.lst(), extra_time, POINT)
    for formula in (queue.system_size.pgf(), queue.sojourn_time.lst(), queue.busy_period.lst()):
        assert length(formula) < 80 and "K_" not in str(formula)

    t, numbers = sq.rates("t"), model.subs(POINT).solve(exact=False)
    found = [queue.sojourn_time.sf(t), queue.busy_period.lst(t)]
    wanted = [numbers.sojourn_time.sf(2), numbers.busy_period.lst(2)]
    values = [sq.evaluate(x, POINT | {t: 2}) for x in found]
    assert [float(x) for x in values] == pytest.approx(wanted, rel=1e-10)


def test_a_time_in_floats_decomposes():
    sojourn = WorkingVacation(**PLAIN).solve().sojourn_time
    assert sum(part.mean() for part in sojourn.decompose().parts) == pytest.approx(sojourn.mean())


@pytest.mark.parametrize("options", [{"interruption": True, "policy": "single"}, {"capacity": 2}])
def test_formulas_agree_with_floats(options):
    names = ["queue_size", "sojourn_time", "busy_cycle", "normal_size", "loss_probability"]
    checks.assert_formulas_match(symbolic(**options), POINT, [*names, "vacation_probability"])


def test_a_staged_formula_for_a_tail_agrees_with_floats():
    model = WorkingVacation(
        arrivals=sq.Erlang(2, lam), service=mu, slow_service=mu_v, vacation=theta
    )
    formula = model.solve().sojourn_time.sf(1)
    number = model.subs(POINT).solve(exact=False).sojourn_time.sf(1)
    assert float(sq.evaluate(formula, POINT)) == pytest.approx(number, rel=1e-10)


def test_the_cut_off_that_large_models_use_gives_the_same_times(monkeypatch):
    monkeypatch.setattr("symq.chains.numeric.tagged._reverses", lambda *_: False)
    sojourn = WorkingVacation(**PHASED).solve().sojourn_time
    assert sojourn.sf([1, 5]) == pytest.approx([0.84395552728, 0.079300377245], rel=1e-9)


def test_without_slow_service_the_vacation_adds_to_the_stay():
    stay = symbolic().subs({mu_v: 0}).solve().sojourn_time
    assert stay.lst() == theta * (mu - lam) / ((theta + s) * (mu - lam + s))
    assert pickle.loads(pickle.dumps(stay)).mean() == 1 / (mu - lam) + 1 / theta


def finite_room(**rates):
    arrivals = sq.MMPP([[-0.12381, 0.12381], [0.24762, -0.24762]], [1, 0.1])
    return WorkingVacation(arrivals=arrivals, capacity=10, **rates).solve()


def test_table_3_1():
    size = finite_room(service=0.5, slow_service=0.4, vacation=0.1).system_size
    printed = [337, 291, 344, 423, 521, 641, 793, 993, 1281, 1749, 2627]
    assert 1e4 * size.pmf(np.arange(11)) == pytest.approx(printed, abs=1.5)


@pytest.mark.parametrize("vacation", [0.5, 0.05])
def test_table_3_2_is_for_a_tenth_of_the_vacation_rate_in_its_caption(vacation):
    queue, k = finite_room(service=1, slow_service=0.6, vacation=vacation), np.arange(11)
    found = [queue.vacation_probability * queue.vacation_size.pmf(k), queue.size_at_arrival.pmf(k)]
    printed = [
        [1709, 850, 660, 558, 482, 421, 377, 348, 341, 365, 449],
        [1075, 1043, 1023, 985, 932, 875, 820, 776, 757, 790, 924],
    ]
    assert np.allclose(1e4 * np.array(found), printed, atol=1.5) == (vacation == 0.05)


@pytest.mark.parametrize(
    ("changes", "rel"),
    [
        ({"slow_service": PHASED["service"], "switch": "resume"}, 1e-9),
        ({"vacation": 1e9}, 1e-7),
        ({"vacation": 1e9, "policy": "single", "capacity": 4}, 1e-7),
    ],
)
def test_limits_in_which_vacations_change_nothing(changes, rel):
    queue = WorkingVacation(**PHASED | changes).solve()
    room = changes.get("capacity")
    plain = Queue(arrivals=PHASED["arrivals"], service=PHASED["service"], capacity=room).solve()
    for name in ("system_size", "waiting_time", "sojourn_time", "busy_period"):
        checks.assert_same_law(getattr(queue, name), getattr(plain, name), rel)


def test_a_large_room_is_as_good_as_no_limit():
    large, unlimited = (WorkingVacation(**PHASED, capacity=x).solve() for x in (90, np.inf))
    checks.assert_same_law(large.system_size, unlimited.system_size)
    checks.assert_same_law(large.sojourn_time, unlimited.sojourn_time)
    assert 0 < large.loss_probability < 1e-12


@settings(max_examples=12)
@given(
    arrivals=checks.rates(0.1, 0.95).flatmap(checks.streams),
    service=checks.laws(1),
    slow_service=checks.rates(0.5, 5).flatmap(checks.laws),
    vacation=checks.rates(0.1, 10).flatmap(checks.laws),
    capacity=st.sampled_from([None, 2, 7]),
    switch=st.sampled_from(["restart", "resume", "equilibrium"]),
    policy=st.sampled_from(["multiple", "single"]),
    interruption=st.booleans(),
)
def test_little_and_flow_balance(**arguments):
    queue = WorkingVacation(**arguments).solve()
    admitted = checks.arrival_rate(arguments["arrivals"]) * (1 - queue.loss_probability)
    assert queue.throughput == pytest.approx(admitted, rel=1e-9)
    checks.assert_little(queue, admitted)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"switch": "resume", "service": sq.Erlang(2, 3)}, "service and slow_service of the same"),
        ({"switch": "equilibrium", "slow_service": sq.Erlang(3, 3)}, "have 1 and 3 phases"),
        ({"switch": "continue"}, 'switch must be "restart", "resume" or "equilibrium"'),
        ({"policy": "singel"}, 'policy must be "multiple" or "single"'),
        ({"interruption": "no"}, "interruption must be True or False"),
        ({"capacity": 0}, "capacity is 0, but must be a whole number, 1 or more"),
        ({"capacity": sq.integers("K")}, "capacity is K"),
        ({"service": sq.Geometric(0.5)}, "service is Geometric.*continuous time"),
        ({"arrivals": sq.DMAP([[0.5]], [[0.5]])}, "arrivals is DMAP.*sq.MAP"),
        ({"vacation": sq.Deterministic(1)}, "vacation is Deterministic.*phase-type"),
        ({"slow_service": -1}, "slow_service"),
    ],
)
def test_arguments_that_do_not_fit(changes, message):
    with pytest.raises(sq.ModelError, match=message):
        WorkingVacation(**PLAIN | changes)


def test_only_an_unlimited_room_can_be_unstable():
    with pytest.raises(sq.UnstableError):
        WorkingVacation(**PLAIN | {"arrivals": 1}).solve()
    assert WorkingVacation(**PLAIN | {"arrivals": 5, "capacity": 3}).solve().throughput < 1


def test_a_measure_cannot_be_set():
    with pytest.raises(AttributeError, match="utilization is a result"):
        WorkingVacation(**PLAIN).solve().utilization = 0
