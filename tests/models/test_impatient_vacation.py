"""ImpatientVacation against published values, brute force, its limits and the thesis."""

import functools
import pickle
from fractions import Fraction

import brute_force
import mpmath
import numpy as np
import pytest
import scipy.linalg
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq

lam, mu_b, mu_v, theta, xi = RATES = sq.rates("lambda mu_b mu_v theta xi")
NAMES = ("arrival_rate", "service_rate", "slow_rate", "vacation_rate", "impatience_rate")
USUAL = (0.7, 1, 0.5, 1.7, 0.2)
POLICIES = ("multiple", "single")
k, z = sq.integers("k"), sq.z


def model(rates=RATES, policy="multiple"):
    return sq.models.ImpatientVacation(**dict(zip(NAMES, rates, strict=True)), policy=policy)


@functools.cache
def formulas(policy="multiple"):
    return model(RATES, policy).solve()


def at(expr, rates=USUAL, **others):
    return float(sq.evaluate(expr, dict(zip(RATES, rates, strict=True)) | others))


def brute(rates, policy, top=130):
    """Equations (7.1) to (7.4) and (7.45) to (7.48), with mode 0 for the vacation."""
    arrival, fast, slow, ending, leaving = rates

    def rule(n, j):
        yield (n + 1, j), arrival
        if n and j:
            yield (n - 1, int(n > 1)), fast
        if n and not j:
            yield (n - 1, 0), slow + (n - 1) * leaving
        if not j and (n or policy == "single"):
            yield (n, 1), ending

    return brute_force.stationary(rule, (0, 0), top)


def brute_stay(rates, policy, last, top=100):
    """A served customer's time until place ``last``: start, generator, and chance of service."""
    _, fast, slow, ending, leaving = rates
    states = [(m, j) for m in range(last + 1, top + 2) for j in (0, 1)]
    index, law = {state: i for i, state in enumerate(states)}, brute(rates, policy, top)
    inner, out = np.zeros((len(states), len(states))), np.zeros(len(states))
    for (m, j), i in index.items():
        down = fast if j else slow + max(m - 2, 0) * leaving
        inner[i, i] = -down - (not j) * (ending + leaving * (m > 1))
        if not j:
            inner[i, index[m, 1]] = ending
        if m - 1 > last:
            inner[i, index[m - 1, j]] = down
        else:
            out[i] = down
    start = np.array([law.get((m - 1, j), 0) for m, j in states])
    served = np.linalg.solve(-inner, out)
    return start / (start @ served + 1 - start.sum()), inner, served


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("multiple", (2.4787929846, 0.2614125484, 0.21649464362, 0.15640848022, 0.34934368025)),
        ("single", (2.3800119161, 0.28761713274, 0.21208415707, 0.15001921886, 0.11210578163)),
    ],
)
def test_reference_values_in_every_arithmetic(policy, expected):
    def row(queue):
        size = queue.system_size
        return [size.mean(), size.pmf(0), size.pmf(1), size.pmf(2), queue.vacation_probability]

    numbers = model(USUAL, policy)
    for queue in (numbers.solve(), numbers.solve(exact=True)):
        assert [float(x) for x in row(queue)] == pytest.approx(expected, rel=1e-9)
    values = dict(zip(RATES, USUAL, strict=True))
    for formula, number in zip(row(formulas(policy)), row(numbers.solve(digits=30)), strict=True):
        assert abs(sq.evaluate(formula, values, 30) / number - 1) < 1e-28
    assert model(RATES, policy).stability == (lam < mu_b)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "rates",
    [
        (0.6, 1, 0.2, 1.7, 0.2),
        (0.6, 1, 0.6, 0.4, 0.2),
        (0.6, 1, 0.5, 1.7, 0),
        (0.6, 1, 0.5, 1.7, 1e-12),
        (0.6, 1, 0, 1.7, 0.2),
        (0.6, 1, 0, 1.7, 0),
        (0.6, 1, 1, 1, 1),
        (0.6, 1, 0.6, 0.6, 0.6),
    ],
)
def test_formulas_at_special_values(rates, policy):
    queue, law = formulas(policy), brute(rates, policy)
    size = queue.system_size
    for formula, function in [
        (size.mean(), lambda n, j: n),
        (size.moment(3), lambda n, j: n**3),
        (size.pmf(2), lambda n, j: n == 2),
        (size.pmf(k).subs(k, 9), lambda n, j: n == 9),
        (size.sf(7), lambda n, j: n > 7),
        (size.pgf(-0.5), lambda n, j: (-0.5) ** n),
        (queue.queue_size.pgf(0.4), lambda n, j: 0.4 ** max(n - 1, 0)),
        (queue.vacation_probability * queue.vacation_size.pgf(0.3), lambda n, j: 0.3**n * (1 - j)),
        ((1 - queue.vacation_probability) * queue.normal_size.mean(), lambda n, j: n * j),
    ]:
        assert at(formula, rates) == pytest.approx(brute_force.expect(law, function), rel=1e-9)
    plain = size.mean().subs(dict(zip(RATES, rates, strict=True)))
    assert float(plain) == pytest.approx(at(size.mean(), rates), rel=1e-12)


@pytest.mark.parametrize(
    ("policy", "rates"),
    [("multiple", USUAL), ("single", (0.6, 1, 0, 0.3, 0.9)), ("single", (0.6, 1, 0.5, 1.7, 0))],
)
@pytest.mark.parametrize(("name", "last"), [("sojourn_time", 0), ("waiting_time", 1)])
def test_times_of_served_customers(policy, rates, name, last):
    start, inner, served = brute_stay(rates, policy, last)
    mean = start @ np.linalg.solve(-inner, served)
    tail = start @ scipy.linalg.expm(2 * inner) @ served
    lst = 1 - 0.5 * start @ np.linalg.solve(0.5 * np.eye(len(start)) - inner, served)
    law, formula = getattr(model(rates, policy).solve(), name), getattr(formulas(policy), name)
    assert [law.mean(), law.sf(2), law.lst(0.5)] == pytest.approx([mean, tail, lst], rel=1e-9)
    found = [at(x, rates) for x in (formula.mean(), formula.lst(0.5))]
    assert found == pytest.approx([mean, lst], rel=1e-9)


def test_a_formula_for_a_time_gives_its_whole_law():
    law, numbers = formulas().sojourn_time, model(USUAL).solve().sojourn_time
    assert at(law.var()) == pytest.approx(numbers.var(), rel=1e-10)
    assert at(law.sf(2)) == pytest.approx(numbers.sf(2), rel=1e-10)
    thawed = pickle.loads(pickle.dumps(law)).subs(dict(zip(RATES, USUAL, strict=True)))
    assert thawed.ppf(numbers.cdf(3)) == pytest.approx(3, rel=1e-9)


@pytest.mark.parametrize(
    "name", ["busy_period", "regular_busy_period", "vacation_period", "busy_cycle"]
)
def test_periods(name):
    formula, numbers = getattr(formulas(), name), getattr(model(USUAL).solve(), name)
    assert at(formula.lst(0.3)) == pytest.approx(numbers.lst(0.3), rel=1e-10)
    assert (1 - at(formula.lst(1e-8))) * 1e8 == pytest.approx(at(formula.mean()), rel=1e-6)


def thesis_quotient(arrival, _, slow, ending, leaving):
    """(μ_v - ξ) C(1) / (θ A(1)), from the integrals (7.10) and (7.11)."""
    a, b, c = arrival / leaving, slow / leaving, ending / leaving
    A = mpmath.quad(lambda x: mpmath.exp(a * (1 - x)) * x ** (b - 1) * (1 - x) ** (c - 1), [0, 1])
    C = mpmath.quad(lambda x: mpmath.exp(a * (1 - x)) * x ** (b - 2) * (1 - x) ** c, [0, 1])
    return float((slow - leaving) * C / (ending * A))


@pytest.mark.parametrize("rates", [USUAL, (1.8, 2, 1.3, 0.9, 0.3)])
def test_the_chance_of_an_empty_system_is_that_of_the_thesis(rates):
    mixed = theta * (xi + mu_b - mu_v) + xi * (mu_b - lam)
    printed = (xi + theta) * (mu_b - lam) / (theta * (mu_v - xi) + thesis_quotient(*rates) * mixed)
    assert at(formulas().pmf((0, "vacation")), rates) == pytest.approx(at(printed, rates), rel=1e-9)


def test_the_partial_pgf_solves_the_differential_equation_of_the_thesis():
    queue = formulas()
    pgf = queue.vacation_probability * queue.vacation_size.pgf()
    empty, last = queue.pmf((0, "vacation")), queue.pmf((1, "normal"))
    right = ((lam * z - mu_v + xi) / (z * xi) + theta / (xi * (1 - z))) * pgf
    right -= (theta / (xi * (1 - z)) - (mu_v - xi) / (z * xi)) * empty + mu_b * last / (xi - xi * z)
    for point in (0.3, -2, 1):
        assert at(pgf.diff(z), z=point) == pytest.approx(at(right, z=point), rel=1e-12)


def test_the_printed_mean_size_is_wrong_and_can_be_mended():
    away, mean = formulas().vacation_probability, formulas().system_size.mean()
    printed = (mu_b - lam) * (1 / theta + 1 / mu_b) * (1 - away)
    assert at(printed) == pytest.approx(0.3100, abs=5e-5)
    counted = (mu_b - lam) * (1 - away) / theta
    second = (lam * away + (lam - mu_v - theta) * counted) / (theta + 2 * xi)
    mended = counted + (mu_b * (1 - away) + theta * second) / (mu_b - lam)
    for rates in (USUAL, (1.8, 2, 1.3, 0.09, 3)):
        assert at(mended, rates) == pytest.approx(at(mean, rates), rel=1e-14)


@pytest.mark.parametrize("policy", POLICIES)
def test_limiting_cases(policy):
    queue = formulas(policy)
    patient = sq.models.WorkingVacation(
        arrivals=0.7, service=1, slow_service=0.5, vacation=1.7, policy=policy
    ).solve()
    expected, rates = patient.sojourn_time.var(), (0.7, 1, 0.5, 1.7, 0)
    assert at(queue.sojourn_time.var(), rates) == pytest.approx(expected, rel=1e-10)
    assert model(rates, policy).solve().sojourn_time.var() == pytest.approx(expected, rel=1e-10)
    for rates in [(0.7, 1, 1, 1.7, 0), (0.7, 1, 0.5, sympy.oo, 0.2)]:
        assert at(queue.system_size.mean(), rates) == pytest.approx(7 / 3, rel=1e-12)
    # With no patience at all and no end to the vacation, it is M/M/1/1.
    loss = at(queue.abandon_probability, (0.7, 1, 0.5, 1e-12, sympy.oo))
    assert loss == pytest.approx(0.7 / 1.2, rel=1e-9)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(
    load=st.integers(1, 8),
    others=st.tuples(st.integers(0, 30), st.integers(1, 30), st.integers(0, 30)),
    policy=st.sampled_from(POLICIES),
)
def test_flow_balance_and_little(load, others, policy):
    rates = (load / 10, 1, *(x / 10 for x in others))
    queue, close = model(rates, policy).solve(), functools.partial(pytest.approx, rel=1e-9)
    assert queue.throughput + rates[0] * queue.abandon_probability == close(rates[0])
    assert at(formulas(policy).served_probability, rates) == close(queue.throughput / rates[0])
    # Nobody leaves the server unserved, so Little's law holds there.
    service = at(formulas(policy).sojourn_time.mean(), rates) - queue.waiting_time.mean()
    assert queue.throughput * service == close(queue.utilization)
    if not rates[4]:
        assert rates[0] * queue.sojourn_time.mean() == close(queue.system_size.mean())


@pytest.mark.parametrize("policy", POLICIES)
def test_decompositions(policy):
    extra = formulas(policy).system_size.decompose(over=sq.Geometric(1 - lam / mu_b, start=0))
    queue, law = model(USUAL, policy).solve(), brute(USUAL, policy)
    numbers = queue.system_size.decompose(over=sq.Geometric(0.3, start=0)).parts[1]
    for n in (1, 6):
        expected = brute_force.expect(law, lambda m, j, n=n: (m == n) - 0.7 * (m == n - 1)) / 0.3
        assert [at(extra.parts[1].pmf(n)), numbers.pmf(n)] == pytest.approx(
            [expected] * 2, rel=1e-8
        )
    assert expected < 0 and extra.parts[1].signed and numbers.signed
    delay = queue.sojourn_time.decompose(over=sq.Exponential(0.3)).parts[1]
    assert delay.mean() == pytest.approx(queue.sojourn_time.mean() - 1 / 0.3, rel=1e-8)


def test_the_extra_part_is_signed_however_small_the_impatience():
    size = model((0.7, 1, 0.5, 1.7, 1e-4)).solve().system_size
    assert size.decompose(over=sq.Geometric(0.3, start=0)).parts[1].signed


def test_what_users_do_with_a_formula():
    size = formulas().system_size
    mean, values = size.mean(), dict(zip(RATES, USUAL, strict=True))
    kummer = sq.expand_names(mean)
    assert kummer.has(sympy.hyper) and kummer.free_symbols == set(RATES)
    assert float(kummer.subs(values)) == pytest.approx(2.4787929846, rel=1e-9)
    assert sq.latex(size).count("{}_{1}F_{1}") == 4
    assert pickle.loads(pickle.dumps(mean)) == mean
    assert sympy.limit(size.pgf(), z, 1).subs(values) == pytest.approx(1)
    assert at(size.pgf().diff(z), z=1) == pytest.approx(at(mean), rel=1e-12)
    grid = np.array([0, 1e-9, 0.25, 0.5, 40])
    found = sq.lambdify(RATES, mean)(*USUAL[:4], grid)
    assert found == pytest.approx([at(mean, (*USUAL[:4], x)) for x in grid], rel=1e-11)
    for point in (values, values | {xi: 0}):
        for rate in (theta, xi):
            step = Fraction(1, 10**20)
            moved = point | {rate: Fraction(str(point[rate])) + step}
            slope = (sq.evaluate(mean, moved, 40) - sq.evaluate(mean, point, 40)) / step
            assert abs(sq.evaluate(mean.diff(rate), point, 20) / slope - 1) < 1e-17
    far = size.subs(values).pmf([3, 300])
    assert far == pytest.approx(model(USUAL).solve().system_size.pmf([3, 300]), rel=1e-10, abs=0)


def test_a_load_that_no_cut_off_could_hold():
    rates = (0.999999, 1, 0.5, 1.7, 0.2)
    queue = model(rates).solve()
    # In heavy traffic, size and sojourn time are exponential, with the mean of M/M/1.
    assert queue.system_size.mean() == pytest.approx(1e6, rel=1e-5)
    assert queue.sojourn_time.sf(1e6) == pytest.approx(np.exp(-1), rel=1e-5)
    near = model((0.92, *rates[1:]))
    formula, chain = near.solve(), near.chain.solve()
    assert formula.cutoff is None and chain.cutoff
    assert formula.system_size.pmf([0, 50]) == pytest.approx(chain.level.pmf([0, 50]), rel=1e-9)
    assert formula.pmf((3, "normal")) == pytest.approx(chain.pmf((3, "normal")), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("arrival_rate", -1),
        ("service_rate", -1),
        ("slow_rate", -0.1),
        ("vacation_rate", 0),
        ("impatience_rate", float("nan")),
        ("impatience_rate", "xi"),
        ("slow_rate", sq.Erlang(2, 1)),
        ("policy", "Single"),
    ],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(sq.ModelError, match=name):
        sq.models.ImpatientVacation(**dict(zip(NAMES, USUAL, strict=True)) | {name: value})


@pytest.mark.parametrize("arrival", [1, 1.2, Fraction(3, 2)])
def test_impatience_does_not_mend_an_overload(arrival):
    with pytest.raises(sq.UnstableError):
        model((arrival, 1, 0.5, 1.7, 50)).solve()
