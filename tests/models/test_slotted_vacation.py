"""Geo/G/1 with working vacations, against Li's paper, a chain written here, and brute force."""

import math
import pickle
from fractions import Fraction

import brute_force
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import symq as sq
from symq.algebra.nodes.transform import Transform
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import length

z = sq.z
lam, theta, mu, nu = sq.probabilities("lambda theta mu nu")
B, S = sq.DiscreteGeneral("B"), sq.DiscreteGeneral("S")


def slotted(arrival, service, slow, ending):
    return sq.models.SlottedVacation(
        arrival_probability=arrival,
        service=service,
        slow_service=slow,
        vacation_end_probability=ending,
    )


def by_masses(masses):
    return sq.from_pgf(sum(sympy.Rational(str(p)) * z**k for k, p in masses.items()))


def respelled_all(formula):
    return formula.xreplace({node: node.respelled() for node in formula.atoms(Transform)})


def agree(first, second, digits=30):
    return abs(first - second) <= abs(second) * sympy.Rational(1, 10**digits)


class Slots:
    """The system by the slots that a service has left. A state is (n, is slow, slots left)."""

    def __init__(self, arrival, normal, slow, ending):
        self.arrival, self.normal, self.slow, self.ending = arrival, normal, slow, ending

    def begin(self, n, is_slow, left):
        """The start of a slot. ``left`` is 0 if a service is to begin."""
        if n == 0:
            return [((0, True, 0), 1)]
        fresh = [((n, False, k), p) for k, p in self.normal.items()]
        if not is_slow:
            return [((n, False, left), 1)] if left else fresh
        going_on = {left: 1} if left else self.slow
        return [(state, self.ending * p) for state, p in fresh] + [
            ((n, True, k), (1 - self.ending) * p) for k, p in going_on.items()
        ]

    def step(self, n, is_slow, left, arrivals=0):
        return self.begin(n + arrivals - (left == 1), is_slow, max(left - 1, 0))

    def __call__(self, *state):
        for arrivals, p in ((0, 1 - self.arrival), (1, self.arrival)):
            for target, q in self.step(*state, arrivals):
                yield target, p * q


def first_passage(start, step, done, count):
    """P(0), ..., P(count − 1) of the number of steps until ``done``, from weighted states."""
    now, found = start, []
    whole = sum(p for _, p in start)
    for _ in range(count):
        found.append(sum(p for state, p in now if done(*state)) / whole)
        following = {}
        for state, p in now:
            for target, q in () if done(*state) else step(*state):
                following[target] = following.get(target, 0) + p * q
        now = list(following.items())
    return found


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (
            (0.3, sq.Geometric(0.6), sq.Geometric(0.3), 0.55),
            [0.81088797634, 0.45176582954, 0.36465178027, 0.12762653128],
        ),
        (
            (0.3, sq.Geometric(0.6), sq.NegativeBinomial(2, 0.3), 0.55),
            [0.9156209846, 0.40920407138, 0.36869577243, 0.1502501636],
        ),
        (
            (0.2, sq.NegativeBinomial(3, 0.9), sq.NegativeBinomial(2, 0.3), 0.1),
            [1.9997297584, 0.18636606714, 0.27739604435, 0.22575580409],
        ),
    ],
)
def test_reference_values_from_the_transforms_and_from_the_chain(arguments, expected):
    model = slotted(*arguments)
    for size in (model.solve().system_size, model.chain.solve().level):
        assert type(size.mean()) is float
        assert [size.mean(), *size.pmf([0, 1, 2])] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("slow_rate", "row"),
    [
        (0.1, [0.0072, 0.9301, 0.0081, 4.1083]),
        (0.2, [0.0248, 0.8989, 0.0261, 4.0204]),
        (0.3, [0.0490, 0.8620, 0.0492, 3.9181]),
        (0.4, [0.0776, 0.8235, 0.0750, 3.8133]),
        (0.5, [0.1087, 0.7852, 0.1024, 3.7116]),
    ],
)
def test_the_table_of_li_is_for_two_geometric_stages(slow_rate, row):
    found = slotted(0.3, 0.6, sq.NegativeBinomial(2, 2 * slow_rate), 0.55).solve()
    mean = found.system_size.mean()
    values = [found.gamma, mean, found.slow_share, found.regular_busy_period.mean()]
    assert values == pytest.approx(row, abs=1e-4)
    assert abs(slotted(0.3, 0.6, slow_rate, 0.55).solve().system_size.mean() - mean) > 0.03


@pytest.fixture(scope="module")
def abstract():
    return slotted(lam, B, S, theta).solve()


def test_abstract_laws_give_formula_9_of_li(abstract):
    root, w, load, slow = abstract.gamma, 1 - lam + lam * z, lam * B.mean(), S.pgf(1 - theta)
    a, b = B.pgf(w), S.pgf((1 - theta) * w)
    c = a * theta * (1 - b) / (1 - (1 - theta) * w)
    delta = (1 - slow) / (
        1 - slow - (1 - root) * (load * slow - lam / theta * (1 - theta) * (1 - slow))
    )
    top = a * (1 - z) * (b - z) + z * (root - z) * (a - b - c)
    printed = (1 - load) * delta * top / ((z - b) * (z - a))
    found = abstract.system_size.pgf()
    assert not RationalFunction.of(respelled_all(found - printed))
    assert length(found) < length(printed)
    assert abstract._model.stability == (lam * B.mean() < 1)


def test_abstract_results_specialize_to_the_concrete_ones(abstract):
    laws = {B: sq.Deterministic(2), S: sq.NegativeBinomial(2, Fraction(2, 5))}
    values = {lam: Fraction(3, 10), theta: Fraction(1, 4)}
    concrete = slotted(values[lam], laws[B], laws[S], values[theta]).solve(digits=35)
    for measure in (
        lambda found: found.waiting_time.mean(),
        lambda found: found.busy_cycle.mean(),
        lambda found: found.vacation_probability,
        lambda found: found.system_size.pmf(1),
    ):
        value = sq.evaluate(sq.specialize(measure(abstract), laws), values, digits=35)
        assert agree(value, measure(concrete))
    law = sq.specialize(abstract.sojourn_time, laws).subs(values)
    assert agree(sq.evaluate(law.pmf(3), digits=35), concrete.sojourn_time.pmf(3))


def test_thirty_digits_against_a_chain():
    normal = {1: Fraction(1, 2), 3: Fraction(1, 2)}
    slow = {2: Fraction(1, 4), 4: Fraction(3, 4)}
    arrival, ending = Fraction(2, 5), Fraction(1, 7)
    found = slotted(arrival, by_masses(normal), by_masses(slow), ending).solve(digits=35)
    chain = sq.Chain(Slots(arrival, normal, slow, ending), (0, True, 0), time="discrete")
    due = chain.solve(digits=35)
    for law, other in [
        (found.system_size, due.level),
        (found.vacation_size, due.given(lambda n, is_slow, left: is_slow)),
        (found.normal_size, due.given(lambda n, is_slow, left: not is_slow)),
    ]:
        assert agree(law.mean(), other.mean()) and agree(law.var(), other.var())
        assert agree(law.pmf(3), other.pmf(3)) and agree(law.sf(60), other.sf(60))
    assert agree(found.queue_size.moment(2), due.expect(lambda n, *_: max(n - 1, 0) ** 2))
    assert agree(found.utilization, due.probability(lambda n, *_: n > 0))
    assert agree(found.vacation_probability, due.probability(lambda n, is_slow, left: is_slow))
    slow_ends = due.probability(lambda n, is_slow, left: is_slow and left == 1)
    assert agree(found.slow_share * found.throughput, slow_ends)


def test_the_times_against_brute_force():
    normal, slow = {1: 0.5, 3: 0.5}, {2: 0.25, 4: 0.75}
    rule = Slots(0.3, normal, slow, 0.2)
    found = slotted(0.3, by_masses(normal), by_masses(slow), 0.2).solve(exact=False)
    law = brute_force.stationary(rule, (0, True, 0), 45)
    joining = [(to, p * q) for state, p in law.items() for to, q in rule.step(*state, 1)]
    switching = [
        (to, p * q) for state, p in law.items() for to, q in rule(*state) if state[1] and not to[1]
    ]

    def cycle(n, is_slow, left, switched):
        return [((*to, switched or not to[1]), p) for to, p in rule(n, is_slow, left)]

    for time, start, step, done in [
        (found.waiting_time, joining, rule.step, lambda n, *_: n <= 1),
        (found.sojourn_time, joining, rule.step, lambda n, *_: n == 0),
        (found.busy_period, rule.begin(1, True, 0), rule, lambda n, *_: n == 0),
        (found.regular_busy_period, switching, rule, lambda n, *_: n == 0),
        (found.vacation_period, [((0, True, 0), 1)], rule, lambda n, is_slow, _: not is_slow),
        (found.busy_cycle, [((0, True, 0, False), 1)], cycle, lambda n, *x: x[-1] and n == 0),
    ]:
        assert time.pmf(range(14)) == pytest.approx(first_passage(start, step, done, 14), rel=1e-9)
    for size, weights in [
        (found.size_at_switch, [(to[0], p) for to, p in switching]),
        *(
            (law_after, [
                (to[0], p * q)
                for state, p in law.items() if state[1:] == (is_slow, 1)
                for to, q in rule(*state)
            ])
            for law_after, is_slow in [
                (found.size_after_slow_service, True), (found.size_after_normal_service, False)
            ]
        ),
    ]:  # fmt: skip
        masses = np.bincount(*zip(*weights, strict=True))
        assert size.pmf(range(6)) == pytest.approx(masses[:6] / masses.sum(), rel=1e-9)


def test_the_parts_multiply_back_to_the_whole():
    service = sq.NegativeBinomial(2, Fraction(9, 10))
    found = slotted(Fraction(3, 10), service, sq.Deterministic(3), Fraction(1, 5)).solve(digits=35)
    plain = slotted(Fraction(3, 10), service, 0, 1).solve(digits=35)
    point = sympy.Rational(2, 3)
    for parts, whole, base in [
        (found.size_decomposition, found.size_after_normal_service, plain.system_size),
        (found.waiting_decomposition, found.normal_waiting_time, plain.waiting_time),
    ]:
        first, second = parts.parts
        assert agree(first.pgf(point) * second.pgf(point), whole.pgf(point))
        assert agree(first.pmf(2), base.pmf(2))
        assert agree(sum(first.pmf(k) * second.pmf(3 - k) for k in range(4)), whole.pmf(3))
    switch, extra = found.size_at_switch, found.size_decomposition.parts[1]
    assert agree(extra.pmf(2), switch.sf(2) / switch.mean())
    left = found.size_after_normal_service.mean() / found.throughput
    assert agree(found.normal_waiting_time.mean() + service.mean(), left)


def test_a_rational_law_splits_by_itself():
    size = slotted(0.3, 0.6, 0.3, 0.55).solve().system_size
    parts = size.decompose().parts
    assert len(parts) == 3
    assert math.prod(part.pgf(0.4) for part in parts) == pytest.approx(size.pgf(0.4), rel=1e-10)
    assert sum(part.mean() for part in parts) == pytest.approx(size.mean(), rel=1e-10)


def test_a_vacation_that_ends_at_once_leaves_geo_g_1():
    found = slotted(lam, B, sq.Geometric(nu), 1).solve()
    wait = lam * (B.moment(2) - B.mean()) / (2 * (1 - lam * B.mean()))
    assert found.gamma == 0 and found.slow_share == 0
    assert sympy.cancel(found.waiting_time.mean() - wait) == 0
    assert sympy.cancel(found.busy_period.mean() - B.mean() / (1 - lam * B.mean())) == 0
    with pytest.raises(sq.ModelError, match="ever completed"):
        _ = found.size_after_slow_service


def test_equal_geometric_laws_leave_geo_geo_1():
    size = slotted(lam, mu, mu, theta).solve().system_size
    assert sympy.cancel(size.mean() - lam * (1 - lam) / (mu - lam)) == 0
    wait = slotted(0.3, 0.6, 0.6, 0.2).solve().sojourn_time
    assert wait.pmf([1, 5]) == pytest.approx(sq.Geometric(3 / 7).pmf([1, 5]), rel=1e-10)


def test_no_slow_service_adds_the_rest_of_a_vacation():
    wait = slotted(lam, B, 0, theta).solve().normal_waiting_time.mean()
    plain = lam * (B.moment(2) - B.mean()) / (2 * (1 - lam * B.mean()))
    assert sympy.cancel(wait - plain - (1 - theta) / theta) == 0


@pytest.mark.parametrize(
    "arguments",
    [
        (0.3, 0.6, 1, 0.5),  # the root is rational
        (0.5, 1, 1, 0.5),  # one slot each, so that nobody waits
        (0.25, 0.5, 0.25, 1 / 3),
        (0.2, 0.5, Fraction(1, 6), Fraction(3, 8)),  # the two ratios of the tail coincide
        (0.3, 0.5, 1, Fraction(1, 2)),  # the first terms of the two clearing times do
        (0.599999999, 0.6, 0.3, 0.55),
        (0.3, 0.6, 0.2, 1e-9),
        (1e-9, sq.Deterministic(4), sq.Deterministic(9), 0.1),
    ],
)
def test_special_values_agree_with_the_chain(arguments):
    model = slotted(*arguments)
    found, due = model.solve(exact=False), model.chain.solve(exact=False)
    size, level = found.system_size, due.level
    assert [size.mean(), size.var()] == pytest.approx([level.mean(), level.var()], rel=2e-10)
    assert size.pmf([0, 1, 7]) == pytest.approx(level.pmf([0, 1, 7]), rel=2e-10, abs=1e-300)
    start = dict(model._next_slot(1, "vacation", None))
    busy = model.chain.passage_time({k: p for k, p in start.items() if p}, lambda n, *_: n == 0)
    assert found.busy_period.pmf(3) == pytest.approx(float(busy.pmf(3)), rel=2e-10)


def test_laws_that_have_no_phases():
    model = slotted(0.2, stats.poisson(1.5, loc=1), stats.zipf(1.5), 0.3)
    assert not hasattr(model, "chain")
    slow = dict(enumerate(stats.zipf(1.5).pmf(range(1, 70)), 1))
    slow[70] = 1 - sum(slow.values())  # hardly any vacation lasts so long
    listed = stats.rv_discrete(values=(list(slow), list(slow.values())))
    due = slotted(0.2, stats.poisson(1.5, loc=1), listed, 0.3).solve().system_size
    assert model.solve().system_size.mean() == pytest.approx(due.mean(), rel=1e-9)


def test_infinite_moments():
    no_variance = sq.from_pgf(z + (1 - z) ** sympy.Rational(3, 2) * 2 / 3)
    found = slotted(0.3, no_variance + 1, 0.3, 0.5).solve(exact=False)
    assert found.system_size.mean() == found.waiting_time.mean() == math.inf
    assert math.isfinite(found.busy_period.mean())
    assert 0 < found.system_size.pmf(0) == pytest.approx(1 - found.utilization)
    with pytest.raises(sq.UnstableError):
        slotted(0.01, sq.from_pgf(1 - sympy.sqrt(1 - z)), 0.3, 0.5).solve()


@settings(max_examples=3)
@given(st.integers(1, 9), st.integers(1, 3), st.integers(1, 5), st.integers(1, 10))
def test_flows_balance(tenths, stages, slow_slots, ending):
    service = sq.NegativeBinomial(stages, 0.75)
    arrival = tenths / 10 * 0.75 / stages
    found = slotted(arrival, service, sq.Deterministic(slow_slots), ending / 10).solve()
    size, cycle = found.system_size, found.busy_cycle.mean()
    assert size.mean() == pytest.approx(arrival * found.sojourn_time.mean())
    assert size.mean() - found.utilization == pytest.approx(arrival * found.waiting_time.mean())
    normal_share = (1 - found.slow_share) * arrival * service.mean()
    assert found.regular_busy_period.mean() == pytest.approx(normal_share * cycle)


def test_the_mean_periods_are_those_of_their_transforms():
    found, k = slotted(0.2, 0.9, sq.Deterministic(2), 0.6).solve(), np.arange(200)
    for name in ("busy_period", "regular_busy_period", "vacation_period", "busy_cycle"):
        law = getattr(found, name)
        assert law.moment([1, 2]) == pytest.approx([k, k**2] @ law.pmf(k), rel=1e-10)


def test_the_interface_of_a_model():
    model = slotted(lam, mu, nu, theta)
    assert model.parameters == (lam, mu, nu, theta)
    values = {"lambda": 0.3, "mu": 0.6, "nu": 0.3, "theta": 0.5}
    solution = pickle.loads(pickle.dumps(model)).solve()
    wait = pickle.loads(pickle.dumps(solution.waiting_time))
    numeric = model.subs(values).solve()
    assert wait.subs(values).mean() == pytest.approx(numeric.waiting_time.mean(), rel=1e-12)
    assert pickle.loads(pickle.dumps(numeric)).summary() == numeric.summary()
    assert r"\gamma" in wait._repr_latex_() and "utilization" in numeric._repr_latex_()
    assert r"\theta" in model._repr_latex_()
    with pytest.raises(sq.UnstableError, match=r"left side is 1\.2"):
        model.subs(values | {"mu": 0.25}).solve()
    with pytest.raises(sq.UnstableError):
        wait.subs(values | {"mu": 0.25})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 0.6, 0.3, 0.5), "arrival_probability"),
        ((1.2, 0.6, 0.3, 0.5), "arrival_probability"),
        ((0.3, 0.6, 0.3, 0), "vacation_end_probability"),
        ((0.3, 0.6, 0.3, math.nan), "vacation_end_probability"),
        ((0.3, sq.Exponential(1), 0.3, 0.5), "runs in slots"),
        ((0.3, 0.6, sq.Deterministic(1.5), 0.5), "slow_service"),
        ((0.3, 0.6, sq.Deterministic(0), 0.5), "positive mean"),
        ((0.3, 2, 0.3, 0.5), "above 1"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(sq.ModelError, match=message):
        slotted(*arguments)
