"""The retrial queue with working vacations, against its own chain written afresh."""

import pickle
import random
from fractions import Fraction

import brute_force
import numpy as np
import pytest
import scipy.stats
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq.algebra.derivation.placeholders import Style
from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.rational.shape import length

lam, theta, mu, nu, alpha = sq.rates("lambda theta mu nu alpha")
a = sq.probabilities("a")
B, V, R = map(sq.General, "BVR")
SYMBOLS = {"arrival_rate": lam, "vacation_rate": theta, "join_probability": a}
VALUES = {lam: 1, theta: 0.5, a: 0.7}


def model(**changes):
    arguments = {
        "arrival_rate": 1,
        "service": sq.Erlang(2, 4),
        "slow_service": sq.Erlang(2, 2),
        "retrial": sq.Erlang(2, 10),
        "vacation_rate": 0.5,
        "join_probability": 0.7,
    }
    return sq.models.RetrialVacation(**arguments | changes)


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def agree(first, second):
    return abs(first - second) <= 2e-29 * abs(second)


# Two stages each: the rates, and the chance of going on to the second stage.
STAGES = {"normal": (6, 4, 0.5), "slow": (1, 3, 0.25), "retrial": (8, 5, 0.75)}
COXIAN = {
    name: sq.Coxian(STAGES[kind][:2], STAGES[kind][2:])
    for name, kind in (("service", "normal"), ("slow_service", "slow"), ("retrial", "retrial"))
}
# A slow service spends a mean of 1 in its first stage, and 1/12 in its second.
SWITCHED = {
    "restart": lambda stage: [(0, 1)],
    "resume": lambda stage: [(stage, 1)],
    "equilibrium": lambda stage: [(0, Fraction(12, 13)), (1, Fraction(1, 13))],
}


def rule_for(switch, vacation_rate, join, arrivals_count=True):
    """Arrivals at rate 1. The level counts all customers; one stage serves both clocks."""

    def rule(n, speed, busy, stage):
        if not busy:
            yield (n + 1 if arrivals_count else n, speed, 1 if arrivals_count else 2, 0), 1
        elif arrivals_count:
            yield (n + 1, speed, busy, stage), join if speed == "slow" else 1
        if n == 0:
            return
        first, second, onward = STAGES[speed if busy else "retrial"]
        if stage == 0:
            yield (n, speed, busy, 1), first * onward
        left = n - 1 if busy == 1 else n
        target = (left, speed if left > 0 else "slow", 0 if busy else 1, 0)
        yield target, first * (1 - onward) if stage == 0 else second
        if speed == "slow":
            for after, p in SWITCHED[switch](stage) if busy else [(stage, 1)]:
                yield (n, "normal", busy, after), Fraction(vacation_rate) * p

    return rule


EMPTY = (0, "slow", 0, 0)


# The mean orbit, the utilization and the share of vacations; and P(orbit = 0, 1, 2).
REFERENCE = {
    (1, "restart"): (
        (1.1903827873, 0.59409953054, 0.58874634479),
        (0.53504021456, 0.17930408684, 0.11156876317),
    ),
    (2, "restart"): (
        (1.0974744551, 0.61231754247, 0.57262063082),
        (0.52687149488, 0.19770858965, 0.11937774599),
    ),
    (2, "resume"): (
        (1.0374264354, 0.60172610073, 0.60094414354),
        (0.5445033009, 0.19543298783, 0.11482512614),
    ),
}


@pytest.mark.parametrize(("stages", "switch"), REFERENCE)
def test_reference_values(stages, switch):
    laws = {name: sq.Erlang(stages, stages * x) for name, x in zip(COXIAN, (2, 1, 5), strict=True)}
    solution = model(**laws, switch=switch).solve()
    orbit, (values, pmf) = solution.orbit_size, REFERENCE[stages, switch]
    assert (orbit.mean(), solution.utilization, solution.vacation_probability) == close(
        values, 1e-9
    )
    assert orbit.pmf(range(3)) == close(pmf, 1e-9)


CASES = [
    ("restart", 0.5, 0.75),
    ("resume", 0.5, 1),
    ("equilibrium", 2, 0),
    ("restart", 0, 0.25),
]


@pytest.mark.parametrize(("switch", "vacation_rate", "join"), CASES)
def test_thirty_digits_against_an_independent_chain(switch, vacation_rate, join):
    queue = model(**COXIAN, switch=switch, vacation_rate=vacation_rate, join_probability=join)
    solution = queue.solve(digits=30)
    reference = sq.Chain(rule_for(switch, vacation_rate, join), EMPTY).solve(digits=32)
    size, level = solution.system_size, reference.level
    assert all(agree(size.pmf(k), level.pmf(k)) for k in (0, 1, 2, 40))
    assert agree(size.var(), level.var())
    in_orbit = reference.expect(lambda n, speed, busy, _: n - busy)
    assert agree(solution.orbit_size.mean(), in_orbit)
    assert agree(queue.chain.solve(digits=30).level.mean(), in_orbit)
    for state, found in solution.state_probabilities.items():
        wanted = "slow" if state.startswith("vacation") else "normal", state.endswith("busy")

        def holds(n, speed, busy, _, wanted=wanted):
            return (speed, busy) == wanted

        assert agree(found, reference.probability(holds))
        if found != 0:
            pgf = reference.given(holds).pgf(0.5) * reference.probability(holds) * 2 ** wanted[1]
            assert agree(solution.partial_pgf(state, 0.5), pgf)
    states = solution.state_probabilities
    assert agree(solution.loss_probability, (1 - sympy.Rational(join)) * states["vacation_busy"])
    assert agree(solution.availability, states["vacation_idle"] + states["normal_idle"])
    assert agree(solution.blocking_probability, reference.expect(lambda n, speed, busy, _: busy))


def passage(rule, starts, is_over, top):
    """The first two moments of a time, and its transform at 0.6, from weighted first states."""
    total = sum(starts.values())

    def entered(*state):
        return starts.items() if state == (0,) else [] if is_over(*state) else rule(*state)

    states, generator = brute_force.truncated_generator(entered, (0,), top)
    inside = [i for i, state in enumerate(states) if i and not is_over(*state)]
    start, matrix = generator[0, inside] / total, generator[np.ix_(inside, inside)]
    times = np.linalg.solve(-matrix, np.ones(len(inside)))
    damped = np.linalg.solve(0.6 * np.eye(len(inside)) - matrix, np.ones(len(inside)))
    return start @ times, 2 * start @ np.linalg.solve(-matrix, times), 1 - 0.6 * start @ damped


@pytest.mark.parametrize(("switch", "vacation_rate", "join"), CASES)
def test_times_against_a_tagged_customer(switch, vacation_rate, join):
    queue = model(**COXIAN, switch=switch, vacation_rate=vacation_rate, join_probability=join)
    rule, solution = rule_for(switch, vacation_rate, join), queue.solve()
    # The tagged customer's level is their place. One who overtakes is served as busy = 2.
    tagged = rule_for(switch, vacation_rate, join, arrivals_count=False)
    starts = {}
    for (n, speed, busy, stage), p in brute_force.stationary(rule, EMPTY, 50).items():
        state = (n + 1, speed, 1, stage) if busy else (1, speed, 1, 0)
        starts[state] = starts.get(state, 0) + max(p, 0) * (join if busy and speed == "slow" else 1)
    assert solution.throughput == close(sum(starts.values()), 1e-9)
    for law, expected in (
        (solution.waiting_time, passage(tagged, starts, lambda n, _, b, j: n == b == 1, None)),
        (solution.sojourn_time, passage(tagged, starts, lambda n, *_: n == 0, None)),
        (solution.busy_period, passage(rule, {(1, "slow", 1, 0): 1}, lambda n, *_: n == 0, 50)),
    ):
        assert (law.mean(), law.moment(2), law.lst(0.6)) == close(expected, 1e-8)


def test_the_stability_condition_and_the_classical_mean_come_out_at_textbook_length():
    queue = model(**SYMBOLS, service=B, slow_service=V, retrial=R)
    assert queue.stability == (lam * B.mean() < R.lst(lam))
    plain = model(
        arrival_rate=lam, service=B, slow_service=B, retrial=R, vacation_rate=0, join_probability=1
    )
    # Gómez-Corral, Stochastic analysis of a single server retrial queue with general retrial times.
    top = lam**2 * B.moment(2) + 2 * lam * B.mean() * (1 - R.lst(lam))
    textbook = top / (2 * (R.lst(lam) - lam * B.mean()))
    assert sympy.cancel(plain.solve().orbit_size.mean() - textbook) == 0
    assert length(plain.solve().orbit_size.mean()) <= length(textbook)


def test_abstract_formulas_specialize_to_the_concrete_model():
    abstract = model(**SYMBOLS, service=B, slow_service=V, retrial=R).solve()
    laws = {B: sq.Deterministic(0.5), V: sq.Gamma(1.5, 2), R: sq.Uniform(0, 0.25)}
    concrete = model(service=laws[B], slow_service=laws[V], retrial=laws[R]).solve(digits=30)
    for measure in (
        lambda x: x.waiting_time.mean(),
        lambda x: x.orbit_size.pmf(0),
        lambda x: x.partial_pgf("normal_idle", Fraction(1, 3)),
        lambda x: x.vacation_probability,
    ):
        formula = sq.specialize(measure(abstract), laws)
        assert agree(sq.evaluate(formula, VALUES, digits=30), measure(concrete))
    law = sq.specialize(abstract.system_size, laws).subs(VALUES)
    assert law.var() == close(float(concrete.system_size.var()))
    base, extra = abstract.decomposition
    product = sq.specialize(base.pgf(0.25) * extra.pgf(0.25), laws)
    assert agree(sq.evaluate(product, VALUES, digits=30), concrete.system_size.pgf(0.25))


def test_names_within_names_specialize_without_swelling():
    style, formula, expected = Style(sympy.true, [], exact=True), B.mean(), Fraction(1, 2)
    for k in range(45):
        formula = style.named(f"K_{k}", (formula + B.lst(lam)) / (2 * formula + 1))
        expected = (expected + Fraction(2, 3)) / (2 * expected + 1)
    assert float(sq.evaluate(sq.specialize(formula, {B: 2}), {lam: 1})) == close(float(expected))


def test_symbolic_rates_give_formulas_with_one_root():
    queue = model(**SYMBOLS, service=mu, slow_service=nu, retrial=alpha)
    size, values = queue.solve().orbit_size, VALUES | {mu: 2, nu: 1, alpha: 5}
    assert float(sq.evaluate(size.mean(), values)) == close(1.1903827873, 1e-9)
    (root,) = size.pgf().atoms(FixedPoint)
    assert not root.written_out().has(FixedPoint)
    assert agree(*(sq.evaluate(x, values, digits=30) for x in (root, root.written_out())))
    variance = sq.evaluate(
        queue.subs(VALUES | {nu: 1, alpha: 5}).solve().busy_period.var(), {mu: 2}, 30
    )
    assert agree(variance, queue.subs(values).solve(digits=30).busy_period.var())
    k = sq.integers("k")
    exact = queue.subs(values | {a: Fraction(7, 10)}).solve()
    assert float(sq.evaluate(exact.orbit_size.pmf(k), {k: 2})) == close(0.11156876317, 1e-9)
    parts = exact.system_size.decompose()
    product = sympy.prod(part.pgf(Fraction(1, 3)) for part in parts)
    assert agree(
        *(sq.evaluate(x, digits=30) for x in (product, exact.system_size.pgf(1 / sympy.S(3))))
    )


@pytest.mark.parametrize(("join", "signed"), [(1, False), (0, True)])
def test_the_decomposition_convolves_back(join, signed):
    solution = model(join_probability=join).solve()
    base, extra = solution.decomposition
    counts = range(12)
    assert np.convolve(base.pmf(counts), extra.pmf(counts))[:12] == close(
        solution.system_size.pmf(counts)
    )
    assert base.pmf(0) == close(1 - 0.5 * 1.1**2)  # 1 − λ b_1/R*(λ)
    assert extra.signed is signed


def test_limiting_cases():
    law = sq.Deterministic(1)
    at_once = {"retrial": sq.Deterministic(0), "join_probability": 1, "vacation_rate": 0}
    md1 = model(arrival_rate=0.9, service=law, slow_service=law, **at_once).solve()
    assert md1.waiting_time.cdf(30) == close(0.99813299920147, 1e-13)
    loss = model(slow_service=sq.Deterministic(3), vacation_rate=0, join_probability=0).solve()
    assert (loss.loss_probability, loss.orbit_size.pmf(0)) == (0.75, 1)  # Erlang's formula
    lined = model(retrial=sq.Deterministic(0), join_probability=1, switch="resume").solve()
    vacation = sq.models.WorkingVacation(
        arrivals=1,
        service=sq.Erlang(2, 4),
        slow_service=sq.Erlang(2, 2),
        vacation=0.5,
        switch="resume",
    ).solve()
    assert lined.sojourn_time.sf([0.5, 9]) == close(vacation.sojourn_time.sf([0.5, 9]))
    quick = model(vacation_rate=1e13).solve()
    assert quick.system_size.pmf(3) == close(quick.decomposition.parts[0].pmf(3))
    halted = model(slow_service=0)
    assert halted.solve().orbit_size.var() == close(halted.chain.solve().level.var())


def test_heavy_load_keeps_its_digits():
    # With equal exponential rates and no balking, vacations change nothing.
    rate = 1 - Fraction(1, 10**12)
    queue = model(
        arrival_rate=float(rate), service=2, slow_service=2, retrial=1, join_probability=1
    )
    retried = 1 / (1 + rate)
    mean = (rate**2 / 2 + rate * (1 - retried)) / (2 * retried - rate)
    assert queue.solve().orbit_size.mean() == close(float(mean))


def test_heavy_tails_and_scipy_laws():
    heavy = model(service=scipy.stats.lomax(2.5, scale=0.5)).solve()
    assert heavy.waiting_time.mean() < np.inf == heavy.orbit_size.var()
    rounded = model(slow_service=scipy.stats.triang(0.5, scale=2)).solve()
    exact = model(slow_service=sq.Uniform(0, 1) + sq.Uniform(0, 1)).solve()
    assert rounded.orbit_size.mean() == close(exact.orbit_size.mean())


def simulated(generator, services):
    """The mean orbit and the utilization, for the model of the test below."""
    orbit, slow, clock, area, work = 0, True, 0.0, 0.0, 0.0

    def run(span, join):
        nonlocal orbit, area
        area += orbit * span
        while (span := span - generator.expovariate(1)) > 0:
            if generator.random() < join:
                orbit, area = orbit + 1, area + span

    for _ in range(services):
        arrival, retrial = generator.expovariate(1), 0.1 if orbit else np.inf
        idle, slow = min(arrival, retrial), slow or not orbit
        area += orbit * idle
        slow = slow and (not orbit or generator.expovariate(2) > idle)
        orbit -= retrial < arrival
        age, length_ = 0.0, generator.uniform(0.4, 0.9) if slow else 0
        if slow:
            age = min(length_, generator.expovariate(2))
            run(age, 0.7)
            slow = age == length_
        if not slow:
            length_ = generator.uniform(age, 1)  # a normal service that has lasted so long
            run(length_ - age, 1)
        clock, work = clock + idle + length_, work + length_
    return area / clock, work / clock


def test_age_against_a_simulation():
    laws = {"service": sq.Uniform(0, 1), "slow_service": sq.Uniform(0.4, 0.9)}
    laws |= {"retrial": sq.Deterministic(0.1), "vacation_rate": 2}
    generator = random.Random(1)
    runs = np.array([simulated(generator, 10_000) for _ in range(16)])
    mean, margin = runs.mean(axis=0), runs.std(axis=0, ddof=1)  # four standard errors
    for switch, fits in ("age", True), ("restart", False):
        solution = model(**laws, switch=switch).solve()
        found = solution.orbit_size.mean(), solution.utilization
        assert (abs(found - mean) < margin).tolist() == [fits, fits]


def test_age_is_like_any_switch_for_exponential_laws():
    laws = {"service": 2, "slow_service": 1}
    expected = model(**laws).solve(digits=20).orbit_size
    for switch in "resume", "equilibrium", "age":
        assert model(**laws, switch=switch).solve(digits=20).orbit_size.mean() == expected.mean()
    disguised = sq.Weibull(1, 0.5)  # this one goes through the integrals
    found = model(service=disguised, slow_service=1, switch="age").solve(digits=20).orbit_size
    assert abs(found.mean() / expected.mean() - 1) < 2e-19
    assert abs(found.pmf(3) / expected.pmf(3) - 1) < 2e-19


def test_age_with_equal_laws_is_no_switch_at_all():
    law = sq.mixture([0.5, 0.5], [0.25, sq.Uniform(0, 1)])
    laws = {"service": law, "slow_service": law, "join_probability": 1}
    aged, plain = model(**laws, switch="age").solve(), model(**laws, vacation_rate=0).solve()
    assert aged.waiting_time.mean() == close(plain.waiting_time.mean())
    with pytest.raises(sq.NoClosedForm, match="only the mean"):
        aged.waiting_time.cdf(1)


def test_it_behaves_like_any_model():
    queue = model(**SYMBOLS)
    assert queue.parameters == (a, lam, theta)
    solution = queue.subs(VALUES).solve()
    assert solution.summary()["mean_orbit_size"] == close(1.0974744551, 1e-9)
    for thing in queue, queue.solve(), solution, solution.orbit_size, solution.decomposition:
        assert thing._repr_latex_() == pickle.loads(pickle.dumps(thing))._repr_latex_() is not None
    assert not hasattr(model(service=sq.Deterministic(0.5)), "chain")
    assert not hasattr(model(switch="age"), "chain")
    with pytest.raises(sq.ModelError, match="normal_busy"):
        solution.partial_pgf("busy")


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"arrival_rate": 0}, sq.ModelError, "arrival_rate"),
        ({"join_probability": 1.5}, sq.ModelError, "join_probability"),
        ({"retrial": sq.Geometric(0.5)}, sq.ModelError, "continuous time"),
        ({"vacation_rate": -1}, sq.ModelError, "vacation_rate"),
        ({"switch": "keep"}, sq.ModelError, "switch must be"),
        ({"switch": "equilibrium", "service": 2}, sq.ModelError, "same order"),
        ({"switch": "age", "service": sq.Uniform(0, 1)}, sq.ModelError, "outlast"),
        ({"switch": "age", "arrival_rate": lam}, sq.NoClosedForm, "in numbers"),
        ({"switch": "age", "service": scipy.stats.lomax(9)}, sq.NoClosedForm, "formula for the"),
        ({"service": 2, "retrial": 1}, sq.UnstableError, "0.5 and the right side is 0.5"),
        ({"vacation_rate": 0, "join_probability": 1}, sq.UnstableError, "slow service"),
    ],
)
def test_bad_input(changes, error, words):
    with pytest.raises(error, match=words):
        model(**changes).solve()


tenths = st.integers(1, 30).map(lambda k: k / 10)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(tenths, tenths, tenths, st.sampled_from([0, 0.3, 1]))
def test_stability_and_sizes_are_those_of_the_chain(service, slow, vacation_rate, join):
    queue = model(
        service=1 + service,
        slow_service=sq.Erlang(2, slow),
        retrial=2,
        vacation_rate=vacation_rate,
        join_probability=join,
    )
    assert queue.stability == queue.chain.stability
    if queue.stability:
        counts = [0, 1, 7]
        assert queue.solve().orbit_size.pmf(counts) == close(queue.chain.solve().level.pmf(counts))
