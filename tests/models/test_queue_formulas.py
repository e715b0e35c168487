"""Queues whose numbers of servers, places or sources are symbols."""

import functools
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

import symq as sq
from symq.algebra.nodes.finite_sum import finite_sum
from symq.solvers.level_dependent.stretches import Stretch
from symq.solvers.weights import LEVEL

lam, mu, theta, t = sq.rates("lambda mu theta t")
c, K, N, k = sq.integers("c K N k")

SIZES = [
    lambda x: x.utilization,
    lambda x: x.throughput,
    lambda x: x.loss_probability,
    lambda x: x.wait_probability,
    lambda x: x.abandon_probability,
    lambda x: x.system_size.mean(),
    lambda x: x.system_size.var(),
    lambda x: x.system_size.pgf(Fraction(2, 3)),
    lambda x: x.system_size.pmf(2),
    lambda x: x.system_size.sf(2),
    lambda x: x.system_size.cdf(3),
    lambda x: x.queue_size.factorial_moment(2),
    lambda x: x.queue_size.pmf(0),
    lambda x: x.size_at_arrival.mean(),
    lambda x: x.busy_period.mean(),
    lambda x: x.sojourn_time.lst(2),
    lambda x: x.waiting_time.pdf(1),
]
TIMES = [
    lambda x: x.waiting_time.mean(),
    lambda x: x.waiting_time.sf(1),
    lambda x: x.waiting_time.cdf(0),
    lambda x: x.sojourn_time.var(),
    lambda x: x.sojourn_time.sf(1),
    lambda x: x.sojourn_time.pdf(2),
]


@functools.cache
def formulas(notation):
    model = sq.kendall(notation)
    solution = model.solve()
    measures = SIZES + TIMES * (not {theta, K} <= {*model.parameters})
    return model, [(measure, measure(solution)) for measure in measures]


@pytest.mark.parametrize(
    ("notation", "values"),
    [
        ("M/M/c/K", {lam: 2.5, c: 3, K: 7}),
        ("M/M/c/K", {lam: 3.75, c: 3, K: 7}),
        ("M/M/c/K", {lam: 1.25, c: 1, K: 1}),
        ("M/M/c/K", {lam: 9, c: 1, K: 4}),
        ("M/M/c/K", {lam: 2, c: 2, K: 2}),
        ("M/M/1/K", {lam: 1.25, K: 10}),
        ("M/M/c/2", {lam: 4, c: 2}),
        ("M/M/c/c", {lam: 4, c: 3}),
        ("M/M/inf/K", {lam: 4, K: 3}),
        ("M/M/c", {lam: 1, c: 1}),
        ("M/M/c", {lam: 2.5, c: 3}),
        ("M/M/c+M", {lam: 5, c: 3, theta: 0.5}),
        ("M/M/c/K+M", {lam: 5, c: 2, K: 6, theta: 0.5}),
        ("M/M/1/inf/N", {lam: 0.5, N: 1}),
        ("M/M/1/inf/N", {lam: 0.5, N: 4}),
        ("M/M/c//N", {lam: 0.5, c: 2, N: 2}),
        ("M/M/inf//N", {lam: 0.5, N: 3}),
        ("M/M/c/K/N", {lam: 0.5, c: 2, K: 4, N: 6}),
        ("M/M/c/K/N", {lam: 0.5, c: 3, K: 3, N: 3}),
    ],
)
def test_each_formula_agrees_with_the_chain(notation, values):
    model, pairs = formulas(notation)
    values = {mu: 1.25, **values}
    solution = model.subs(values).solve()
    for measure, formula in pairs:
        expected = pytest.approx(measure(solution), rel=1e-9, abs=1e-14)
        assert float(sq.evaluate(formula, values)) == expected
        assert float(sq.subs(formula, values)) == expected


def test_textbook_forms():
    load, factorial = lam / mu, sympy.factorial
    below = finite_sum(lambda n: load**n / factorial(n), 0, c - 1)
    top = load**c / factorial(c) / (1 - load / c)
    solution = sq.kendall("M/M/c").solve()
    textbook = load + top / (below + top) * lam / (c * mu - lam)
    gap = (solution.system_size.mean() - textbook).xreplace({below: k, load**c: t})
    assert sympy.cancel(gap) == 0
    assert sympy.count_ops(solution.system_size.mean()) <= sympy.count_ops(textbook)
    assert sq.kendall("M/M/c").stability == (lam < c * mu)
    all_of_them = finite_sum(lambda n: load**n / factorial(n), 0, c)
    assert sq.kendall("M/M/c/c").solve().loss_probability == load**c / factorial(c) / all_of_them
    assert sq.kendall("M/M/inf//N").solve().system_size.pmf(0) == (1 + load) ** -N


def test_at_and_beside_load_one():
    mean = sq.kendall("M/M/1/K").solve().system_size.mean()
    assert mean.subs(lam, mu) == K / 2
    assert mean.subs({lam: 1, mu: 1, K: 10}) == 5
    loads = [1 - 1e-13, 1, 1 + 1e-9]
    assert sq.lambdify([lam, mu, K], mean)(loads, 1, 10) == pytest.approx(5, abs=2e-8)
    assert abs(sq.evaluate(mean, {lam: 1 + Fraction(1, 10**40), mu: 1, K: 10}, 30) - 5) < 1e-28


def test_sums_broadcast_over_counts():
    loss = sq.kendall("M/M/c/K").solve().loss_probability
    servers, loads = np.arange(1, 7), np.array([[0.5], [3]])
    table = sq.lambdify([lam, mu, c, K], loss)(loads, 1, servers, 5)
    for (i, j), value in np.ndenumerate(table[:, :5]):
        model = sq.models.Queue(arrivals=loads[i, 0], service=1, servers=j + 1, capacity=5)
        assert value == pytest.approx(model.solve().loss_probability, rel=1e-10)
    assert np.isnan(table[:, 5]).all()  # more servers than places


def test_many_servers_in_a_formula():
    waits = sq.kendall("M/M/c").solve().wait_probability
    assert sq.evaluate(waits, {lam: 487, mu: 1, c: 500}) == pytest.approx(0.446474545303, abs=1e-12)


def test_symbolic_arguments_and_quantiles():
    solution, values = sq.kendall("M/M/c").solve(), {lam: 2.5, mu: 1, c: 3}
    numbers = solution.system_size.subs(values)
    for name in ("pmf", "cdf", "sf"):
        formula = getattr(solution.system_size, name)(k)
        found = [float(sq.evaluate(formula, {**values, k: j})) for j in range(6)]
        assert found == pytest.approx(getattr(numbers, name)(range(6)), rel=1e-10)
    for q in (0.1, 0.9):
        expected = solution.waiting_time.subs(values).ppf(q)
        assert float(sq.evaluate(solution.waiting_time.ppf(q), values)) == pytest.approx(expected)


def test_a_formula_at_a_positive_symbol_holds_at_zero_and_between_whole_numbers():
    sizes = sq.models.Queue(arrivals=sq.Deterministic(2), service=mu).solve().system_size
    assert sq.subs(sizes.pmf(k), {k: 0, mu: 1}) == sympy.S.Half
    line, values = sq.kendall("M/M/c").solve().queue_size, {lam: 1, mu: 2, c: 1}
    assert sq.subs(line.pmf(k), {**values, k: 0}) == sympy.Rational(3, 4)
    assert sq.subs(line.sf(t), {**values, t: 1.5}) == sympy.Rational(1, 8)


@pytest.mark.parametrize("notation", ["M/M/2", "M/M/2/4", "M/M/2+M"])
def test_the_same_holds_for_the_formulas_of_a_chain(notation):
    model = sq.kendall(notation)
    line, values = model.solve().queue_size, dict.fromkeys(model.parameters, 1)
    numbers = model.subs(values).solve().queue_size
    assert sq.evaluate(line.pmf(k), {**values, k: 0}) == pytest.approx(numbers.pmf(0))
    assert sq.evaluate(line.sf(t), {**values, t: 1.5}) == pytest.approx(numbers.sf(1))


def test_values_unlock_what_has_no_formula():
    solution = pickle.loads(pickle.dumps(sq.kendall("M/M/c").solve()))
    with pytest.raises(sq.NoClosedForm, match="Only the mean"):
        solution.busy_period.var()
    assert solution.busy_period.subs({lam: 1, mu: 2, c: 1}).var() == pytest.approx(3)
    with pytest.raises(sq.UnstableError):
        solution.system_size.subs({lam: 2, mu: 1, c: 2})
    with pytest.raises(sq.ModelError, match="capacity"):
        sq.kendall("M/M/c/K").subs({c: 3, K: 2})
    with pytest.raises(sq.NoClosedForm, match="subs"):
        sq.kendall("M/E2/c").solve()
    assert not hasattr(sq.kendall("M/M/c"), "chain")
    assert r"\sum" in sq.latex(solution.summary())


@pytest.mark.parametrize(
    "ratio", [lam, lam / (LEVEL + 1), (N - LEVEL) * lam / (LEVEL + 1), lam / (mu + 2 * LEVEL)]
)
@pytest.mark.parametrize("weight", [1, LEVEL, (LEVEL - c) ** 3])
def test_sums_of_products_term_by_term(ratio, weight):
    total = Stretch(c, K + 1, sympy.S(3), ratio).total(weight)
    for rate, low, high in ((2, 2, 6), (1, 1, 5), (2, 3, 2)):
        values, term, expected = {lam: rate, mu: 3, N: 8, c: low, K: high}, 3, 0
        for n in range(low, high + 1):
            expected += term * sympy.S(weight).subs({**values, LEVEL: n})
            term *= ratio.subs({**values, LEVEL: n})
        assert total.subs(values) == expected


def test_the_index_of_a_sum_avoids_the_names_of_parameters():
    waits = sq.kendall("M/M/n").solve().wait_probability
    assert [x.variables[0].name for x in waits.atoms(sympy.Sum)] == ["j"]
