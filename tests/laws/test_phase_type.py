"""Phase-type laws, arrival processes and fits, against dense matrix formulas and textbooks."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import symq as sq
from symq.inputs.numbers import asks_for_exact, to_exact
from symq.laws.calls.arrivals import as_arrivals
from symq.laws.calls.coercion import as_law, as_phases

a, b, c, d, t = sq.rates("a b c d t")
p, q = sq.probabilities("p q")


def close(expected):
    return pytest.approx(expected, rel=1e-10, abs=0)


def same(x, y):
    return sympy.cancel(x - y) == 0


def random_matrices(order, seed):
    generator = np.random.default_rng(seed)
    matrix = generator.random((order, order)).round(3)
    matrix -= np.diag(matrix.sum(axis=1) + 0.1 + generator.random(order))
    return generator.dirichlet(np.ones(order)), matrix


@pytest.mark.parametrize("order", [1, 3, 8, 30])
def test_against_matrix_formulas(order):
    alpha, matrix = random_matrices(order, order)
    law, inverse = sq.PhaseType(alpha, matrix), np.linalg.inv(-matrix)
    assert law.moment(3) == close(6 * (alpha @ inverse @ inverse @ inverse).sum())
    state = alpha @ linalg.expm(1.3 * matrix)
    assert [law.sf(1.3), law.pdf(1.3)] == close([state.sum(), -(state @ matrix).sum()])
    shifted = np.linalg.inv(0.7 * np.eye(order) - matrix)
    assert law.lst(0.7) == close(-(alpha @ shifted @ matrix).sum())
    assert pytest.approx(matrix) == law.T
    step = np.eye(order) + matrix / (order + 2)
    slots = sq.DiscretePhaseType(alpha, step)
    tails = np.array([(alpha @ np.linalg.matrix_power(step, k)).sum() for k in range(6)])
    assert slots.sf(range(6)) == close(tails)
    assert slots.pmf(range(1, 6)) == close(-np.diff(tails))
    assert slots.mean() == close(law.mean() * (order + 2))
    assert slots.var() == close(law.var() * (order + 2) ** 2 - slots.mean())


def test_stiff_rates_and_far_tails():
    law = sq.Hypoexponential([1e6, 1e-6])
    assert law.sf(4e8) == close(math.exp(-400) / (1 - 1e-12))
    assert law.cdf(1e-20) == close(0.5e-40)
    assert sq.Erlang(5000, 5000).var() == close(1 / 5000)
    assert sq.Geometric(1e-12).sf(10**12) == close(math.exp(-1))
    assert sq.Geometric(0.9999999999).pmf(3) == close(0.9999999999e-20)


def test_closure_with_symbols():
    total = sq.Exponential(a) + sq.Erlang(2, b)
    mixed = sq.mixture([p, 1 - p], [total, sq.Exponential(c)])
    least = sq.minimum(sq.Erlang(2, a), sq.Exponential(b))
    assert all(isinstance(law, sq.PhaseType) for law in (total, mixed, least))
    assert same(total.lst(), a / (a + sq.s) * (b / (b + sq.s)) ** 2)
    assert same(mixed.mean(), p * (1 / a + 2 / b) + (1 - p) / c)
    assert same(least.mean(), 1 / (a + b) + a / (a + b) ** 2)
    assert sympy.Matrix([[-a, a, 0], [0, -b, b], [0, 0, -b]]) == total.T
    assert mixed.subs({a: 1, b: 2, c: 4, p: 0.5}).mean() == 1.125
    assert same(sq.minimum(sq.Geometric(p), sq.Geometric(q)).mean(), 1 / (p + q - p * q))
    assert same(sq.Coxian([a, b], [p]).moment(2), 2 / a**2 + 2 * p / (a * b) + 2 * p / b**2)


def test_minimum_multiplies_the_tails():
    x, y = sq.Hyperexponential([0.3, 0.7], [1, 5]), sq.Erlang(3, 2)
    assert sq.minimum(x, y).sf([0.5, 9]) == close(x.sf([0.5, 9]) * y.sf([0.5, 9]))
    m, n = sq.NegativeBinomial(2, 0.3), sq.Geometric(0.2, start=3)
    assert sq.minimum(m, n).sf(range(9)) == close(m.sf(range(9)) * n.sf(range(9)))
    timeout = sq.minimum(sq.Exponential(2), 1)
    assert timeout.sf([0.5, 1]) == close([math.exp(-1), 0])
    assert timeout.mean() == close((1 - math.exp(-2)) / 2)
    with pytest.raises(sq.NoClosedForm):
        sq.minimum(sq.Uniform(0, 1), sq.Weibull(2, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.PhaseType([0.5, 0.4], [[-1, 0], [0, -1]]), "alpha sum to 0.9"),
        (lambda: sq.PhaseType([1, 0], [[-1, 2], [0, -1]]), "Row 0 of T"),
        (lambda: sq.PhaseType([1, 0], [[-1, 1], [1, -1]]), "no way out"),
        (lambda: sq.PhaseType([1, 0], [[-1, -1], [0, -1]]), r"T\[0, 1\]"),
        (lambda: sq.PhaseType([1], [[-1, 0], [0, -1]]), "must have 2"),
        (lambda: sq.DiscretePhaseType([1], [[1.5]]), "at most 1"),
        (lambda: sq.Hyperexponential([p, q], [a, b]), "1 minus the others"),
        (lambda: sq.Coxian([1, 2], [0.5, 0.5]), "after the last stage"),
        (lambda: sq.MAP([[-1]], [[2]]), r"D0 \+ D1"),
        (lambda: sq.MMPP([[0, 0], [0, 0]], [1, 2]), "never reach each other"),
        (lambda: sq.MMPP([[-1, 1], [0, 0]], [1, 0]), "nothing arrives"),
        (lambda: sq.DMAP([[0.5]], [[0.5]]) + 0.1, "one slot"),
        (lambda: sq.DMAP([[0.5]], [[0.5]]).scaled(2), "lower rate"),
        (lambda: sq.fit_phase_type([1, 1]), "above the squared mean"),
        (lambda: sq.fit_phase_type([1, 2, 3]), "third"),
        (lambda: sq.MMPP.fit(2, 2, [1, 0.1]), "between"),
        (lambda: sq.MMPP.fit(0.7, 0.9, [1, 0.1]), "above 1"),
        (lambda: sq.MMPP.fit(0.7, 5, [1, 0.1]), "below 4.6"),
        (lambda: sq.MMBP.fit(0.4, 0.2, [0.7, 0.1]), "at least"),
        (lambda: as_law(sq.Geometric(0.5), "service"), "service is Geometric"),
        (lambda: as_law(2, "service", discrete=True), "service"),
        (lambda: as_phases(sq.Uniform(0, 1), "vacation"), "vacation .* phase-type"),
        (lambda: as_arrivals(sq.MAP([[-1]], [[1]]), "arrivals", discrete=True), "DMAP"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sq.ModelError, match=message):
        call()


def test_too_many_phases_are_refused():
    with pytest.raises(sq.LimitError):
        sq.minimum(sq.Erlang(100, 1), sq.Erlang(100, 1))


def test_models_get_exact_exit_rates_that_stay_floats():
    law = sq.PhaseType([1, 0, 0], [[-0.3, 0.1, 0.2], [0, -0.3, 0.1], [1e-20, 0, -1]])
    phases, mode = as_phases(law, "service")
    assert not mode.exact
    assert phases.exits.keys() == {1, 2}
    assert phases.exits[1] == 0.2
    assert to_exact(phases.exits[2]) == 1 - sympy.Rational(1, 10**20)
    assert not any(asks_for_exact(x) for table in phases[1:4] for x in table.values())
    assert as_phases(sq.Deterministic(3), "service", discrete=True)[0].order == 3
    assert as_arrivals(sq.Erlang(2, a), "arrivals").rate == a / 2


def test_two_phase_mmpp_has_the_textbook_formulas():
    stream = sq.MMPP([[-a, a], [b, -b]], [c, d])
    bottom = c * d + d * a + c * b
    scv = 1 + 2 * a * b * (c - d) ** 2 / ((a + b) ** 2 * bottom)
    assert same(stream.rate, (a * d + b * c) / (a + b))
    assert same(stream.interarrival.mean(), 1 / stream.rate)
    assert same(stream.interarrival.var() * stream.rate**2, scv)
    first = c * d * (c - d) ** 2 * a * b / (scv * (a + b) ** 2 * bottom**2)
    assert same(stream.autocorrelation(1), first)
    assert same(stream.autocorrelation(3), first * (c * d / bottom) ** 2)
    numbers = pickle.loads(pickle.dumps(stream)).subs({a: 1, b: 2, c: 3, d: 0.5})
    assert numbers.autocorrelation(200) == close(
        float(sq.subs(first, {a: 1, b: 2, c: 3, d: 0.5})) * (1.5 / 8) ** 199
    )
    faster = numbers.scaled(10)
    assert [faster.rate, faster.autocorrelation(2)] == close([10, numbers.autocorrelation(2)])


def test_superposition_adds_rates():
    bursty = sq.MMPP([[-1, 1], [2, -2]], [5, 0.1])
    many = bursty + bursty + bursty + bursty + sq.Erlang(2, 3) + 0.25
    assert many.D0.shape == (32, 32)
    assert many.rate == close(4 * bursty.rate + 1.75)
    assert many.interarrival.mean() == close(1 / many.rate)
    assert (sq.MAP([[-a]], [[a]]) + b).autocorrelation(1) == 0


def test_published_streams():
    stay = Fraction(53, 54)
    stream = sq.MMBP([[stay, 1 - stay], [1 - stay, stay]], [0.5, 0.1])
    assert round(float(stream.autocorrelation(1)), 4) == 0.2641
    assert stream.scaled(Fraction(1, 10)).rate == sympy.Rational(1, 10)
    fitted = sq.MMPP.fit(0.7, 2, [1, 0.1]).D0
    assert [fitted[0, 1], fitted[1, 0]] == pytest.approx([0.123810, 0.247620], abs=1e-6)
    slotted = sq.MMBP.fit(0.4, 1, [0.7, 0.1])
    assert (slotted.D0 + slotted.D1)[0, 0] == pytest.approx(0.756410, abs=1e-6)


@given(st.floats(0.01, 100), st.floats(0.02, 50), st.floats(1.05, 20))
def test_fits_have_their_moments(mean, scv, excess):
    second = mean**2 * (1 + scv)
    moments = [mean, second, excess * second**2 / mean]
    assert sq.fit_phase_type(moments[:2]).moment([1, 2]) == close(moments[:2])
    assert sq.fit_phase_type(moments).moment([1, 2, 3]) == close(moments)


def test_exact_fits_are_exact():
    for moments in ([1, Fraction(7, 5)], [1, Fraction(5)], [1, Fraction(3, 2), 4]):
        law = sq.fit_phase_type(moments)
        for k, moment in enumerate(moments):
            assert sq.evaluate(law.moment(k + 1) - moment, {}).is_zero
