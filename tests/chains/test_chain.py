"""Chains from matrices, their displays, and what a solution gives."""

import pickle
from fractions import Fraction

import brute_force
import numpy as np
import pytest
import scipy.sparse
import sympy
from random_rules import random_rule

import symq as sq
from symq.chains.chain import core_of

lam, mu, nu = sq.rates("lambda mu nu")
p, q = sq.probabilities("p q")


def setup(n, phase):
    yield (n + 1, phase), lam
    if phase == "off" and n > 0:
        yield (n, "on"), nu
    if phase == "on":
        yield (n - 1, "on" if n > 1 else "off"), mu


def slotted(n):
    down = q * (1 - p) if n > 0 else 0
    up = p * (1 - q) if n > 0 else p
    return [(n + 1, up), (n - 1, down), (n, (1 - p) * (1 - q) + p * q if n > 0 else 1 - p)]


@pytest.mark.parametrize(
    "kind",
    [list, np.array, scipy.sparse.csr_array, scipy.sparse.lil_matrix, sympy.Matrix, np.float32],
)
def test_every_kind_of_matrix(kind):
    chain = sq.Chain.from_matrix(kind([[-0.1, 0.1, 0], [0, -2, 2], [3, 0, -3]]))
    assert chain.generator() == sympy.Matrix([[-1, 1, 0], [0, -20, 20], [30, 0, -30]]) / 10
    assert chain.generator().states == (0, 1, 2)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[-1, 1, 0], [1, -1, 0]], "2 by 3, but must be square"),
        ([[-1, 1], [1]], "rows of one length"),
        ([[]], "empty"),
        ([[1, -1], [1, -1]], r"Q\[0, 1\] is -1"),
        ([[mu, -mu], [1, -1]], r"Q\[0, 1\] is -mu"),
        (np.array([[-1, np.nan], [1, -1]]), r"Q\[0, 1\] is NaN"),
        ([[-1, "1"], [1, -1]], "never evaluated"),
        ([[-1, 1j], [1, -1]], "real"),
        ([[-1, 2], [1, -2]], "transposed"),
        ([[-1, 1], [1, -1.01]], "Row 1 of Q sums to"),
        ([[-lam, mu], [mu, -mu]], "Row 0 of Q sums to"),
    ],
)
def test_faults_in_a_generator(matrix, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.Chain.from_matrix(matrix)


def test_a_diagonal_is_rebuilt():
    sq.Chain.from_matrix([[-1 - 1e-13, 1], [1, -1]])
    with pytest.warns(sq.SymqWarning, match="rounding"):
        chain = sq.Chain.from_matrix([[-0.6666, 0.6667], [1, -1]])
    assert chain.generator()[0, 0] == sympy.Rational(-6667, 10000)
    with pytest.raises(sq.ModelError, match="not 1"):
        sq.Chain.from_matrix([[0.3333, 0.6665], [1, 0]], "discrete")


def test_faults_in_blocks():
    with pytest.raises(sq.ModelError, match="down is 2 by 2, but must be 1 by 1"):
        sq.Chain.qbd(np.eye(2), [[-3]], [[1]])
    with pytest.raises(sq.ModelError, match="give boundary_up"):
        sq.Chain.qbd([[2]], [[-3]], [[1]], boundary_local=-np.eye(2))
    with pytest.raises(sq.ModelError, match=r"boundary_local \+ up sums to"):
        sq.Chain.qbd([[2]], [[-3]], [[1]], boundary_local=[[-3]])
    with pytest.raises(sq.ModelError, match="at least 2"):
        sq.Chain.mg1([[[1]]])
    with pytest.raises(sq.ModelError, match="time must be"):
        sq.Chain.qbd([[2]], [[-3]], [[1]], time="slotted")


@pytest.mark.parametrize(
    ("rule", "start", "time"), [(setup, (0, "off"), "continuous"), (slotted, 0, "discrete")]
)
def test_blocks_go_back_into_qbd(rule, start, time):
    chain = sq.Chain(rule, start, time)
    names = ("down", "local", "up", "boundary_local", "boundary_up", "boundary_down")
    again = sq.Chain.qbd(**{name: getattr(chain.blocks, name) for name in names}, time=time)
    size = len(chain.generator(levels=5).states)
    assert (again.generator(levels=5)[:size, :size] - chain.generator(5)).expand().is_zero_matrix
    assert again.parameters == chain.parameters
    values = dict(zip(chain.parameters, (0.25, 0.5, 0.75), strict=False))
    assert type(again.subs(values).solve().level.mean()) is float


def test_skip_free_chains_are_their_rules():
    def rule(steps):
        return lambda n, j: [((max(n + d, 0), j), rate) for d, rate in steps.items()]

    blocks = [[[lam]], [[-lam - mu - nu]], [[mu]], [[nu]]]
    assert sq.Chain.mg1(blocks).generator(6) == sq.Chain(
        rule({-1: lam, 1: mu, 2: nu}), (0, 0)
    ).generator(6)
    assert sq.Chain.gm1(blocks).generator(6) == sq.Chain(
        rule({1: lam, -1: mu, -2: nu}), (0, 0)
    ).generator(6)
    assert list(sq.Chain.mg1(blocks, [[[-3]], [[1]], [[0]], [[2]]]).generator()[0, :]) == [
        -3,
        1,
        0,
        2,
    ]
    up, local, down = np.eye(2), -3 * np.eye(2), 2 * np.eye(2)
    swapped = sq.Chain.gm1([up, local, down], [local + down, down[::-1]]).generator()
    assert (swapped[2, 1], swapped[2, 0], swapped[4, 2]) == (2, 0, 2)


def test_a_discrete_chain_shows_its_own_self_loops():
    chain = sq.Chain(slotted, 0, "discrete")
    assert chain.generator()[2, 2] == chain.blocks.local[0, 0] == (1 - p) * (1 - q) + p * q
    assert set(core_of(chain).structure.positive) >= {1 - p, (1 - p) * (1 - q) + p * q}


def test_balance_equations_as_printed():
    equations = sq.Chain(lambda n: [(n + 1, lam), (n - 1, n * mu)], 0).balance_equations()
    n, pi = equations.level, sympy.IndexedBase("pi")
    assert equations == [
        sympy.Eq(lam * pi[0], mu * pi[1]),
        sympy.Eq((lam + mu * n) * pi[n], lam * pi[n - 1] + (n + 1) * mu * pi[n + 1]),
    ]
    assert equations.range == (n >= 1)


@pytest.mark.parametrize("seed", range(10))
def test_the_stationary_law_solves_the_balance_equations(seed):
    rule = random_rule(seed, tame=True, number=float, growing=seed % 2, span=2, phases=3)
    law = brute_force.stationary(rule, rule.start, 90)
    equations = sq.Chain(rule, rule.start).balance_equations()
    first = equations.range.rhs if equations.general else 100
    levels = range(first, first + 2)
    general = [eq.lhs - eq.rhs for eq in equations.general]
    gaps = [eq.lhs - eq.rhs for eq in equations.boundary]
    gaps += [gap.subs(equations.level, n) for gap in general for n in levels]
    assert len(gaps) >= sum(state[0] < levels.stop for state in law)
    for gap in gaps:
        gap = gap.xreplace({sympy.oo: 90}).doit()
        values = {x: law.get(tuple(map(int, x.indices)), 0) for x in gap.atoms(sympy.Indexed)}
        assert abs(gap.xreplace(values)) < 1e-10


def test_labels_stay_text_in_latex():
    chain = sq.Chain(lambda label: [("50%_a" if label == "b" else "b", mu)], "b")
    for shown in (chain, chain.balance_equations(), chain.solve()):
        assert r"50\%\_a" in sq.latex(shown)
        assert shown._repr_latex_().startswith("$")
    large = sq.Chain(lambda n, j: [((n + 1, (j + 1) % 400), 1.0), ((0, j), 1.0)], (0, 0))
    assert len(large._repr_latex_()) < 2000


@pytest.mark.parametrize("options", [{"exact": True}, {}, {"digits": 20}], ids=str)
def test_a_solution_agrees_with_brute_force(options):
    values = {lam: 1, mu: 3, nu: 0.5}
    solution = sq.Chain(setup, (0, "off")).subs(values).solve(**options)
    law = brute_force.stationary(setup, (0, "off"), 150, values)

    def close(value, function):
        assert float(value) == pytest.approx(brute_force.expect(law, function), rel=1e-10)

    close(solution.level.mean(), lambda n, phase: n)
    close(solution.expect(lambda n, phase: mu * max(n - 2, 0)), lambda n, _: 3 * max(n - 2, 0))
    close(solution.pmf((5, "on")), lambda *state: state == (5, "on"))
    assert float(solution.pmf((0, "on"))) == float(solution.pmf((-1, "on"))) == 0
    off = solution.probability(lambda n, phase: phase == "off")
    close(
        solution.given(lambda n, phase: phase == "off").mean() * off, lambda n, j: n * (j == "off")
    )
    waiting = solution._law_of(lambda n, phase: n - (phase == "on"))
    close(waiting.mean(), lambda n, phase: n - (phase == "on"))
    assert solution.phases == ("off", "on")
    assert float(solution.R_power(2)[1, 1]) == pytest.approx(1 / 9)
    assert solution.cutoff is None
    with pytest.raises(sq.ModelError, match="look like"):
        solution.pmf(3)
    with pytest.raises(sq.ModelError, match=r"state \(0, 'off'\) with ZeroDivisionError"):
        solution.expect(lambda n, phase: 1 / n)


def test_any_labels_will_do_in_a_finite_chain():
    def walk(x):
        return [(x + 1, Fraction(1) * (x < 2)), (x - 1, 1 * (x > -2))]

    solution = sq.Chain(walk, 0).solve()
    assert (solution.pmf(-2), solution.expect(lambda x: x * x)) == (sympy.Rational(1, 5), 2)
    with pytest.raises(sq.ModelError, match="has no level"):
        solution.level  # noqa: B018

    def line(*waiting):
        yield from (((*waiting, kind), 1) for kind in "ab" if len(waiting) < 2)
        yield waiting[1:], 2

    assert sq.Chain(line, ()).solve().pmf(("a", "b")) == pytest.approx(1 / 12)


def test_a_quotient_in_a_function_is_not_rounded():
    finite = sq.Chain(lambda n: [(n + 1, 1 * (n < 2)), (n - 1, 1 * (n > 0))], 0)
    assert finite.solve(exact=True).expect(lambda n: 1 / (n + 1)) == sympy.Rational(11, 18)
    growing = sq.Chain(lambda n: [(n + 1, 1), (n - 1, n)], 0).solve(digits=30)
    assert abs(growing.expect(lambda n: 1 / (n + 1)) - (1 - 1 / sympy.E)) < 1e-29


def test_passages():
    chain = sq.Chain(lambda n: [(n + 1, lam), (n - 1, mu * int(n > 0))], 0)
    numbers = chain.subs({lam: 1, mu: 3})
    assert chain.passage_time(1, lambda n: n == 0).mean() == 1 / (mu - lam)
    assert numbers.passage_time({0: 0.5, 4: 0.5}, lambda n: n == 0).mean() == pytest.approx(1)
    assert numbers.passage_time(0, lambda n: n == 0).mean() == 0
    ruin = numbers.hitting_probability(1, lambda n: n >= 3, lambda n: n == 0, exact=True)
    assert ruin == sympy.Rational(3 - 1, 3**3 - 1)
    with pytest.raises(sq.ModelError, match="sum to 9/10"):
        numbers.passage_time({1: 0.5, 2: 0.4}, lambda n: n == 0)
    with pytest.raises(sq.ModelError, match="called like the rule"):
        numbers.passage_time(1, 0)
    blocks = sq.Chain.qbd([[3]], [[-4]], [[1]])
    assert blocks.passage_time((2, 0), lambda n, j: n == 0).mean() == pytest.approx(1)


def test_pickling():
    chains = [sq.Chain(setup, (0, "off")), sq.Chain.qbd([[mu]], [[-lam - mu]], [[lam]])]
    for chain in chains:
        values = dict(zip(chain.parameters, (1, 3, 2), strict=False))
        solution = chain.subs(values).solve()
        assert pickle.loads(pickle.dumps(chain)).generator() == chain.generator()
        assert pickle.loads(pickle.dumps(solution)).level.mean() == solution.level.mean()
        assert pickle.loads(pickle.dumps(chain.generator())).states == chain.generator().states
