"""A law refuses the values that its chain or model refuses."""

import pickle
from fractions import Fraction

import brute_force
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import symq as sq

lam, mu, nu, size = sq.rates("lambda mu nu N")
p, q = sq.probabilities("p q")


def discouraged(n):
    return [(n + 1, lam - nu * n)] * (n < 4) + [(n - 1, mu)] * (n > 0)


def walk(n):
    return [(n + 1, p), (max(n - 1, 0), q), (n, 1 - p - q)]


def slow_start(n):
    return [(n + 1, lam), (n - 1, 0 if n == 0 else mu - nu if n == 1 else mu)]


DISCOURAGED = sq.Chain(discouraged, 0)
NEGATIVE = {lam: 1, nu: 2, mu: 3}
CASES = {
    "finite": (DISCOURAGED, NEGATIVE),
    "discrete": (sq.Chain(walk, 0, "discrete"), {p: 0.6, q: 0.9}),
    "repeating": (sq.Chain(slow_start, 0), {lam: 1, mu: 2, nu: 3}),
    "growing": (
        sq.Chain(lambda n: [(n + 1, lam), (n - 1, mu * n - nu if n else 0)], 0),
        {lam: 1, mu: 2, nu: 3},
    ),
    "generator": (sq.Chain.from_matrix([[nu - lam, lam - nu], [mu, -mu]]), NEGATIVE),
    "matrix": (
        sq.Chain.from_matrix([[1 - p - q, p, q], [1, 0, 0], [1, 0, 0]], "discrete"),
        {p: 0.6, q: 0.9},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_law_refuses_what_its_chain_refuses(name):
    chain, values = CASES[name]
    solution = chain.solve()
    with pytest.raises(sq.ModelError, match="negative"):
        chain.subs(values).solve()
    for law in (solution.level, solution.given(lambda n: n > 0)):
        with pytest.raises(sq.ModelError, match="negative"):
            law.subs(values)


@pytest.mark.parametrize(
    "derive",
    [
        lambda law: pickle.loads(pickle.dumps(law)),
        lambda law: law + 1,
        lambda law: law + sq.Geometric(Fraction(1, 2)),
        lambda law: sq.mixture([Fraction(1, 2)] * 2, [law, 3]),
        lambda law: law.decompose().parts[0],
        lambda law: law.subs({mu: mu + lam}),
    ],
)
def test_the_conditions_are_handed_on(derive):
    law = derive(DISCOURAGED.solve().level)
    assert law.subs({lam: 5, nu: 1, mu: 3}).cdf(100) == pytest.approx(1)
    with pytest.raises(sq.ModelError, match="negative"):
        law.subs(NEGATIVE)


def test_values_may_come_one_by_one():
    law = DISCOURAGED.solve().level.subs({lam: 1})
    with pytest.raises(sq.ModelError, match="negative"):
        law.subs({nu: 2})
    with pytest.raises(sq.ModelError, match="negative"):
        DISCOURAGED.solve().level.subs({nu: lam * 2})


def test_a_passage_has_conditions_too():
    with pytest.raises(sq.ModelError, match="negative"):
        DISCOURAGED.passage_time(0, lambda n: n == 3).subs(NEGATIVE)
    chain = sq.Chain(lambda n: [(n - 1, mu)] * (n > 0), 3)
    time = chain.passage_time({1: p, 2: q, 3: 1 - p - q}, lambda n: n == 0)
    assert time.subs({p: 0.5, q: 0.5, mu: 1}).mean() == pytest.approx(1.5)
    with pytest.raises(sq.ModelError, match="negative"):
        time.subs({p: 0.6, q: 0.9, mu: 1})


def test_a_rate_that_turns_negative_at_high_levels():
    chain = sq.Chain(lambda n: [(n + 1, lam + (nu - size) * n), (n - 1, mu * n)], 0)
    law = chain.solve().level
    for arrivals in (2.5, 10**6 + 0.5):
        with pytest.raises(sq.ModelError, match="negative"):
            law.subs({lam: arrivals, nu: 1, size: 2, mu: 1})


@given(st.integers(1, 8), st.integers(0, 4), st.integers(1, 3))
def test_a_law_and_its_chain_agree_at_any_values(arrivals, step, service):
    """A rate of 0 hides the negative ones beyond it."""
    values = {lam: arrivals, nu: step, mu: service}
    law = DISCOURAGED.solve().level
    first = next((arrivals - step * n for n in range(4) if arrivals <= step * n), 0)
    if first < 0:
        with pytest.raises(sq.ModelError, match="negative"):
            law.subs(values)
        return

    def guarded(n):
        return [(to, rate) for to, rate in discouraged(n) if sympy.S(rate).subs(values) > 0]

    wanted = brute_force.expect(brute_force.stationary(guarded, 0, 4, values), lambda n: n)
    assert law.subs(values).mean() == pytest.approx(wanted, 1e-10)


@pytest.mark.parametrize("measure", ["system_size", "waiting_time", "busy_period"])
@pytest.mark.parametrize("service", [mu, sq.Deterministic(1 / mu), sq.Erlang(2, 2 * mu)])
def test_a_models_law_refuses_what_the_model_refuses(measure, service):
    law = getattr(sq.models.Queue(arrivals=lam - nu, service=service).solve(), measure)
    wanted = getattr(sq.models.Queue(arrivals=1, service=service).subs({mu: 3}).solve(), measure)
    assert law.subs({lam: 3, nu: 2, mu: 3}).mean() == pytest.approx(float(wanted.mean()), 1e-10)
    with pytest.raises(sq.ModelError, match=r"negative|positive"):
        law.subs(NEGATIVE)


def test_littles_law_keeps_the_conditions():
    chain = sq.Chain(lambda n: [(n + 1, lam - nu)] + [(n - 1, mu)] * (n > 0), 0)
    with pytest.raises(sq.ModelError, match="negative"):
        sq.little(chain.solve().level, lam - nu).subs(NEGATIVE)


def test_a_mixture_refuses_weights_past_one():
    laws = [sq.Exponential(1), sq.Exponential(2), sq.Exponential(3)]
    for last in (laws[2], sq.Deterministic(1)):
        with pytest.raises(sq.ModelError, match="negative"):
            sq.mixture([p, q, 1 - p - q], [*laws[:2], last]).subs({p: 0.6, q: 0.9})


@pytest.mark.parametrize(
    "service",
    [sq.Hyperexponential([2 * p, 1 - 2 * p], [1, 2]), sq.Exponential(mu - nu), sq.Uniform(nu, mu)],
)
def test_a_concrete_law_brings_its_conditions(service):
    abstract = sq.General("B")
    wait = sq.models.Queue(arrivals=lam, service=abstract).solve().waiting_time
    law = sq.specialize(wait, {abstract: service})
    values = {lam: 0.1, mu: 1, nu: 2, p: 0.9}
    with pytest.raises(sq.ModelError):
        law.subs({x: values[x] for x in law.parameters})


def test_a_rate_of_zero_that_cuts_states_off_warns():
    """State 2 keeps a third of the time, however seldom it is entered and left."""
    chain = sq.Chain(lambda n: [((n + 1) % 3, mu if n == 0 else nu), (0, lam if n == 1 else 0)], 0)
    with pytest.warns(sq.SymqWarning, match="cut off"):
        limit = chain.solve().level.subs({lam: 1, mu: 1, nu: 0})
    assert limit.mean() == pytest.approx(1)
    assert chain.subs({lam: 1, mu: 1, nu: 0}).solve().level.mean() == pytest.approx(1 / 2)
