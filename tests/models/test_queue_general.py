"""M/G/1, G/M/c and the insensitive queues."""

import math
import pickle
from fractions import Fraction

import mpmath
import pytest
import sympy
from scipy import stats

import symq as sq
from symq.models import Queue

lam, mu, t = sq.rates("lambda mu t")
A, B = sq.General("A"), sq.General("B")
b1, b2, b3 = B.moment([1, 2, 3])
PHASES = sq.Coxian([Fraction(3), 2], [Fraction(2, 5)])
MEASURES = [
    lambda x: x.utilization,
    lambda x: x.throughput,
    lambda x: x.wait_probability,
    lambda x: x.loss_probability + x.abandon_probability,
    lambda x: x.system_size.var(),
    lambda x: x.system_size.pmf(0),
    lambda x: x.system_size.sf(7),
    lambda x: x.queue_size.pmf(1),
    lambda x: x.size_at_arrival.mean(),
    lambda x: x.waiting_time.moment(2),
    lambda x: x.waiting_time.sf(2),
    lambda x: x.sojourn_time.mean(),
    lambda x: x.sojourn_time.pdf(1),
    lambda x: x.busy_period.mean(),
]


def same(first, second):
    return sympy.cancel(first - second) == 0


def by_transform(law):
    """The same law, with its phases hidden."""
    return sq.from_lst(law.lst())


def assert_agree(first, second, measures):
    for measure in measures:
        value, expected = (sq.evaluate(measure(x), digits=35) for x in (first, second))
        assert abs(value - expected) <= 1e-30 * abs(expected)


def test_pollaczek_khinchine():
    model = Queue(arrivals=lam, service=B)
    solution, load = model.solve(), lam * b1
    assert model.stability == (load < 1)
    assert solution.system_size.mean() == load + lam**2 * b2 / (1 - load) / 2
    assert solution.sojourn_time.mean() == b1 + lam * b2 / (1 - load) / 2
    assert solution.waiting_time.lst() == (1 - load) * sq.s / (sq.s - lam + lam * B.lst())
    assert same(
        solution.waiting_time.var(), (lam * b2 / (2 - 2 * load)) ** 2 + lam * b3 / (3 - 3 * load)
    )
    assert same(solution.busy_period.moment(2), b2 / (1 - load) ** 3)
    assert same(solution.system_size.pmf(1), (1 - load) * (1 / B.lst(lam) - 1))
    concrete = sq.specialize(solution.sojourn_time, {B: sq.Exponential(mu)})
    assert same(concrete.var(), 1 / (mu - lam) ** 2)


def test_m_d_1():
    waiting = Queue(arrivals=0.9, service=sq.Deterministic(1)).solve().waiting_time
    assert waiting.cdf([30, 50]) == pytest.approx([0.99813299920147, 0.999970359000761], abs=1e-14)


@pytest.mark.parametrize("options", [{"digits": 32}, {"exact": True}])
def test_m_g_1_is_the_chain_for_phase_type_service(options):
    derived = Queue(arrivals=1.5, service=by_transform(PHASES)).solve(**options)
    chain = Queue(arrivals=1.5, service=PHASES).solve(digits=32)
    assert_agree(derived, chain, [*MEASURES, lambda x: x.busy_period.var()])


@pytest.mark.parametrize(
    ("servers", "options"),
    [
        (1, {"digits": 32}),
        (2, {"exact": True}),
        (3, {"digits": 32}),
        (7, {"exact": True}),
        (25, {"digits": 32}),
    ],
)
def test_g_m_c_is_the_chain_for_phase_type_arrivals(servers, options):
    shared = {"service": Fraction(7, 3 * servers), "servers": servers}
    derived = Queue(arrivals=by_transform(PHASES), **shared).solve(**options)
    chain = Queue(arrivals=PHASES, **shared).solve(digits=32)
    whole = [lambda x: x.busy_period.lst(1), lambda x: x.busy_period.var()] * (servers < 5)
    assert_agree(derived, chain, MEASURES + whole)


def test_a_root_that_meets_a_rate_of_service():
    derived = Queue(arrivals=by_transform(sq.Exponential(Fraction(2))), service=1, servers=3)
    chain = Queue(arrivals=2, service=1, servers=3)
    assert_agree(
        derived.solve(), chain.solve(digits=32), [*MEASURES, lambda x: x.busy_period.var()]
    )


def test_g_m_1_in_textbook_form():
    solution = Queue(arrivals=A, service=mu).solve()
    sigma = solution.wait_probability
    assert str(sigma) == "sigma"
    assert solution.waiting_time.mean() == sigma / (mu * (1 - sigma))
    assert solution.busy_period.mean() == solution.sojourn_time.mean() == 1 / (mu * (1 - sigma))
    assert solution.sojourn_time.sf(t).expand() == sympy.exp(-mu * (1 - sigma) * t).expand()
    assert sq.specialize(sigma, {A: sq.Exponential(lam)}) == lam / mu
    assert same(sq.specialize(solution.system_size, {A: lam}).mean(), lam / (mu - lam))


@pytest.mark.parametrize("rate", ["2", "1.000000001", "300"])
def test_d_m_1_by_lamberts_function(rate):
    with mpmath.workdps(60):
        x = mpmath.mpf(rate)
        sigma = -mpmath.lambertw(-x * mpmath.exp(-x)).real / x
        expected = float(sigma / (x * (1 - sigma)))
    solution = Queue(arrivals=sq.Deterministic(1), service=float(rate)).solve()
    assert solution.waiting_time.mean() == pytest.approx(expected, rel=1e-12, abs=0)
    assert pickle.loads(pickle.dumps(solution)).utilization == pytest.approx(1 / float(rate))


def test_laws_from_scipy():
    heavy = Queue(arrivals=0.3, service=stats.pareto(1.8)).solve()
    assert (heavy.utilization, heavy.waiting_time.mean()) == (pytest.approx(0.675), math.inf)
    with pytest.raises(sq.UnstableError):
        Queue(arrivals=0.3, service=stats.pareto(0.8)).solve()
    first, second = (
        Queue(arrivals=law, service=0.7, servers=2).solve().waiting_time.mean()
        for law in (stats.uniform(0, 2), sq.Uniform(0, 2))
    )
    assert first == pytest.approx(second, rel=1e-10)


def test_queues_without_a_line_are_insensitive():
    unlimited = Queue(arrivals=lam, service=B, servers=math.inf).solve()
    assert unlimited.system_size.pmf(0) == sympy.exp(-lam * b1)
    assert unlimited.sojourn_time == B
    assert sq.specialize(unlimited.system_size, {B: sq.Erlang(2, mu)}).var() == 2 * lam / mu
    shared = {"arrivals": 0.5, "servers": 3, "capacity": 3, "population": 6}
    derived, chain = (
        Queue(service=x, **shared).solve(digits=32) for x in (by_transform(PHASES), PHASES)
    )
    assert_agree(derived, chain, MEASURES)
    assert (
        Queue(arrivals=2, service=PHASES, servers=math.inf).solve().system_size.var()
        == 2 * PHASES.mean()
    )


@pytest.mark.parametrize(
    "arguments",
    [
        {"arrivals": A, "service": B},
        {"arrivals": 1, "service": sq.Deterministic(1), "servers": 2},
        {"arrivals": 1, "service": sq.Uniform(0, 1), "impatience_rate": 1},
        {"arrivals": sq.MMPP([[-1, 1], [1, -1]], [1, 0]), "service": sq.Deterministic(1)},
    ],
)
def test_queues_out_of_reach_name_a_remedy(arguments):
    with pytest.raises(sq.NoClosedForm, match=r"sq\.fit_phase_type"):
        Queue(**arguments).solve()


def test_overload_and_limits():
    for model in (
        Queue(arrivals=1, service=sq.Deterministic(1)),
        Queue(arrivals=sq.Uniform(0, 1), service=1, servers=2),
    ):
        with pytest.raises(sq.UnstableError):
            model.solve()
    with pytest.raises(sq.LimitError, match="servers"):
        Queue(arrivals=sq.Deterministic(1), service=1, servers=10**6).solve().summary()
    with pytest.raises(sq.ModelError, match="infinite mean"):
        Queue(arrivals=stats.pareto(0.8), service=1).solve()


def test_formulas_for_many_servers_are_staged():
    formula = Queue(arrivals=A, service=mu, servers=10).solve().waiting_time.mean()
    numbers = Queue(arrivals=sq.Erlang(2, 2), service=0.125, servers=10).solve(digits=30)
    value = sq.evaluate(sq.specialize(formula, {A: sq.Erlang(2, 2)}), {mu: 0.125}, digits=30)
    assert abs(value - numbers.waiting_time.mean()) < 1e-29
    assert sympy.count_ops(formula) < 60
