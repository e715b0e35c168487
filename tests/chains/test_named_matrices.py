"""Matrices as people hold them: with names, rounded, in float32, or as counts."""

import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy
from pytest import approx

import symq as sq

pd = pytest.importorskip("pandas")

P = np.array([[0.25, 0.75, 0], [0.125, 0.5, 0.375], [0.5, 0.25, 0.25]])
PI = np.linalg.matrix_power(P, 200)[0]
TO_LAST = np.linalg.solve(np.eye(2) - P[:2, :2], np.ones(2))[0]
NAMES = [
    ["sun", "rain", "hail"],
    [7, 2, 5],
    [3000, 0, 1000],
    [1, -1, 0],
    [0, 1000, "out"],
    [(1, "on"), (0, "off"), (1, "off")],
    [("b", 1), ("a", 2), ("a", 1)],
    [0.5, 1.5, 2.5],
    [None, (1, 2), "x"],
]


def discrete(matrix, **options):
    return sq.Chain.from_matrix(matrix, "discrete", **options)


def at(name):
    return lambda *state: state == (name if isinstance(name, tuple) else (name,))


def shuffled(matrix, names, rows=(0, 1, 2), columns=(2, 0, 1)):
    index = pd.Index(names)  # which is a MultiIndex for tuples
    return pd.DataFrame(matrix, index, index).iloc[list(rows), list(columns)]


def assert_named(chain, names):
    assert [chain.solve().pmf(name) for name in names] == approx(PI, rel=1e-10)
    assert chain.solve().probability(at(names[1])) == approx(PI[1], rel=1e-10)
    assert chain.passage_time(names[0], at(names[2])).mean() == approx(TO_LAST, rel=1e-10)
    assert chain.hitting_probability(names[1], at(names[0]), at(names[2])) == approx(0.25)
    order = [names.index(state) for state in chain.generator().states]
    assert np.array(chain.generator(), dtype=float).tolist() == P[np.ix_(order, order)].tolist()


@pytest.mark.parametrize("names", NAMES, ids=str)
def test_states_have_names(names):
    chain = discrete(P, states=names)
    assert_named(pickle.loads(pickle.dumps(chain)), names)
    assert float(chain.solve(exact=True).pmf(names[0])) == approx(PI[0])
    assert chain.passage_time(names[0], at(names[2]), exact=True).mean() == sympy.Rational(40, 9)
    assert_named(discrete(scipy.sparse.csr_array(P), states=iter(names)), names)


@pytest.mark.parametrize("names", NAMES[:-1], ids=str)
def test_columns_are_matched_to_the_index(names):
    assert_named(discrete(shuffled(P, names, rows=(1, 2, 0))), names)
    assert_named(discrete(shuffled(P, names), states=names[::-1]), names)


@pytest.mark.parametrize("names", [NAMES[0], NAMES[1], *NAMES[3:]], ids=str)
def test_named_states_are_shown_and_simulated(names):
    chain = discrete(P, states=names)
    for shown in (chain, chain.balance_equations(), chain.solve()):
        assert sq.latex(shown)
    for text in (sq.tikz(chain), sq.report(chain), sq.latex(chain)):
        assert names != NAMES[0] or all(name in str(text) for name in names)
    assert PI[0] in sq.simulate(chain, {"x": at(names[0])}, 5000, seed=1, confidence=0.999)["x"]


def test_whole_numbers_are_levels():
    assert discrete(P, states=np.array([7, 2, 5])).solve().level.mean() == approx(PI @ [7, 2, 5])


def test_the_default_labels_of_pandas_name_nothing():
    names = NAMES[0]
    assert_named(discrete(pd.DataFrame(P, columns=names)), names)
    assert_named(discrete(pd.DataFrame(P, index=names)), names)
    assert_named(discrete(pd.DataFrame(P, columns=[1, 2, 3])), [1, 2, 3])
    assert_named(discrete(pd.DataFrame(P), states=[2, 0, 1]), [2, 0, 1])
    assert_named(discrete(pd.DataFrame(P)[[2, 0, 1]]), [0, 1, 2])
    assert_named(discrete(pd.DataFrame(P).iloc[::-1]), [0, 1, 2])
    assert_named(discrete(shuffled(P, [7, 2, 5]).rename(columns=str)), [7, 2, 5])  # as in a file
    assert_named(discrete(shuffled(P, names).convert_dtypes()), names)


def test_counts_along_a_path():
    path = pd.Series([3, 1, 2, 2, 1, 2, 2, 2, 1, 1])  # nothing leads to 3
    chain = discrete(pd.crosstab(path.shift(), path), normalize=True)
    assert chain.generator().states == (1, 2, 3)
    assert chain.solve(exact=True).pmf(1) == sympy.Rational(3, 8)
    assert isinstance(chain.solve().pmf(1), float)
    with pytest.raises(sq.ModelError, match="totals"):
        discrete(pd.crosstab(path.shift(), path, margins=True), normalize=True)
    walk = pd.Series(np.random.default_rng(0).choice(3, 500))
    shares = pd.crosstab(walk, walk.shift(-1), margins=True, normalize=True)
    with pytest.raises(sq.ModelError, match="totals"):
        discrete(shares.round(4), normalize=True)
    with pytest.raises(sq.ModelError, match="no row for 2"):
        discrete(pd.crosstab([0, 1], [1, 2]), normalize=True)


def test_many_counts():
    counts = np.random.default_rng(1).integers(1, 9, (150, 150))
    counts += counts.T  # so that the chain is reversible
    mean = discrete(counts, normalize=True).solve().level.mean()
    assert mean == approx(np.arange(150) @ counts.sum(axis=1) / counts.sum(), rel=1e-10)


def test_symbols_in_a_table():
    a, b = sq.rates("a b")
    frame = pd.DataFrame([[a, -a], [-b, b]], ["up", "down"], ["down", "up"])
    chain = sq.Chain.from_matrix(frame)
    assert chain.solve().pmf("up") == b / (a + b)
    assert chain.subs(pd.Series({"a": 0.1, "b": 0.3}, dtype="float32")).solve().pmf("up") == approx(
        0.75, rel=1e-12
    )
    weighted = discrete([[a, b], [1, 0]], states=["x", "y"], normalize=True)
    assert weighted.subs({a: Fraction(1), b: 2}).solve().pmf("y") == sympy.Rational(2, 5)


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame, scipy.sparse.csr_array])
def test_a_later_change_to_the_matrix_is_not_seen(kind):
    values, names = P.copy(), list(NAMES[0])
    matrix = kind(values, copy=False)
    chain = discrete(matrix, states=names)
    values[:] = 0
    if scipy.sparse.issparse(matrix):
        matrix.data[:] = 0
    names.reverse()
    assert_named(chain, NAMES[0])


@pytest.mark.parametrize(
    "row", [[0.333] * 3, [0.33] * 3, [0.167, 0.167, 0.667], [0.0123, 0.988, 0], [0.333333] * 3]
)
def test_printed_probabilities_are_rescaled_with_a_warning(row):
    with pytest.warns(sq.SymqWarning, match="rounding") as caught:
        chain = discrete([row] * 3)
    assert [warning.filename for warning in caught] == [__file__]
    exact = [sympy.Rational(str(x)) for x in row]
    assert chain.solve(exact=True).pmf(0) == exact[0] / sum(exact)
    assert chain.passage_time(1, at(0)).mean() == approx(sum(row) / row[0], rel=1e-10)


def test_floats_beside_fractions():
    chain = discrete([[0, 1 / 3, 2 / 3], [Fraction(1, 2), 0, Fraction(1, 2)], [1, 0, 0]])
    assert float(chain.passage_time(0, at(1)).mean()) == approx(5)


def test_a_printed_row_beside_symbols():
    p = sq.probabilities("p")
    with pytest.warns(sq.SymqWarning, match="Row 1"):
        chain = discrete([[1 - p, p, 0], [0.333] * 3, [1, 0, 0]])
    assert chain.generator()[1, 0] == sympy.Rational(1, 3)


@pytest.mark.parametrize("size", [3, 200])
@pytest.mark.parametrize(
    "kind", [np.array, pd.DataFrame, np.ndarray.tolist, scipy.sparse.coo_array]
)
def test_float32_is_rescaled_silently(size, kind):
    matrix = np.random.default_rng(size).random((size, size), dtype=np.float32)
    matrix /= matrix.sum(axis=1, keepdims=True)
    wide = matrix / matrix.astype(float).sum(axis=1, keepdims=True)
    expected = np.linalg.matrix_power(wide, 256)[0, 0]
    assert discrete(kind(matrix)).solve().pmf(0) == approx(expected, rel=2e-7)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[0.3] * 3] * 3, {}, r"sums to 0.9, not 1. Correct.*normalize=True"),
        ([[0.332] * 3] * 3, {}, "Correct"),
        ([[0.3332] * 3] * 3, {}, "Correct"),  # and not "transposed"
        ([[0.5, 0.497], [1, 0]], {}, "Correct"),
        ([[0.5, 0.500000003], [1, 0]], {}, "Correct"),
        ([[0.333] * 3, [0.333] * 3, [0.5, 0.4, 0]], {}, "Row 2"),
        ([[Fraction(333, 1000)] * 3] * 3, {}, "999/1000"),
        (P.T, {}, "transposed"),
        ([[1, 2], [0, 0]], {"normalize": True, "states": ["a", "b"]}, "Row 'b' of P is all 0"),
        ([[-1, -2], [1, 1]], {"normalize": True}, "negative"),
        (P, {"states": ["a", "b"]}, "2 names"),
        (P, {"states": ["a", "b", "a"]}, "'a' twice"),
        (P, {"states": ["a", ("a",), "b"]}, "one state"),
        (P, {"states": "abc"}, "a list"),
        (P, {"states": {"a", "b", "c"}}, "a list"),
        (P, {"states": [[0], [1], [2]]}, "hashed"),
        (P, {"states": [0, 1, np.nan]}, "NaN"),
        (shuffled(P, [*"abc"]), {"states": [*"xyz"]}, "to_numpy"),
        (shuffled(P, [*"aba"]), {}, "'a' twice"),
        (shuffled(P, [*"abc"]).replace(0, np.nan), {}, r"P\['a', 'c'\] is missing"),
        (shuffled(-P, [*"abc"]), {}, r"P\['a', 'a'\] is -0.25"),
        (pd.DataFrame(P, [*"abc"], [*"abd"]), {}, "no row for 'd'"),
        (pd.DataFrame(P, [*"abc"], [*"xyz"]), {}, "no row for 'x'"),
    ],
)
def test_faults(matrix, options, message):
    with pytest.raises(sq.ModelError, match=message):
        discrete(matrix, **options)


def test_slips_of_time_and_name():
    with pytest.raises(sq.ModelError, match='time="discrete"'):
        sq.Chain.from_matrix(P)
    with pytest.raises(sq.ModelError, match='time="discrete"'):
        sq.Chain.from_matrix(P, normalize=True)
    with pytest.raises(sq.ModelError, match="0 is no state"):
        discrete(P, states=NAMES[0]).solve().pmf(0)


def table(matrix, rows="ab", columns="ab", turn=(1, -1)):
    return pd.DataFrame(matrix, [*rows], [*columns]).iloc[:: turn[0], :: turn[1]]


def test_blocks_are_matched_by_name():
    down, local, up = [[0, 0], [4, 0]], [[-5, 4], [0, -5]], [[1, 0], [0, 1]]
    blocks = [table(down, turn=(-1, 1)), table(local), table(up, turn=(-1, -1))]
    edge = [table([[-1]], "e", "e"), table([[1, 0]], "e"), table([[0], [4]], "ab", "e", (-1, 1))]
    assert sq.Chain.qbd(*blocks, *edge).solve().level.mean() == approx(7 / 8)  # M/E2/1
    expected = sq.Chain.qbd(down, local, up).solve().level.mean()
    for chain in (sq.Chain.qbd(*blocks), sq.Chain.mg1(blocks), sq.Chain.gm1(blocks[::-1])):
        assert chain.solve().level.mean() == approx(expected)
    with pytest.warns(sq.SymqWarning, match="by position"):
        chain = sq.Chain.qbd(table(down, "ab", "xy", (1, 1)), table(local), up)
    assert chain.solve().level.mean() == approx(expected)
    with pytest.raises(sq.ModelError, match="unclear"):
        sq.Chain.qbd(pd.DataFrame(down, columns=[*"ba"]), table(local), up)


def test_laws_and_streams_are_matched_by_name():
    backwards = pd.Series({"b": 0.25, "a": 0.75})
    assert sq.PhaseType(backwards, table([[-1, 1], [0, -2]])).mean() == approx(1.25)
    assert sq.Hyperexponential(backwards, pd.Series({"a": 1, "b": 2})).mean() == approx(0.875)
    assert sq.MMPP(table([[-1, 1], [3, -3]]), backwards).rate == approx(0.625)
    assert sq.MMBP(table([[0.9, 0.1], [0.3, 0.7]]), backwards.to_frame()).rate == approx(0.625)
    stream = sq.MAP(table([[-2, 1], [3, -8]]), table([[1, 0], [0, 5]], turn=(-1, 1)))
    assert stream.rate == approx(2)
    with pytest.raises(sq.ModelError, match="'c'"):
        sq.PhaseType(pd.Series({"a": 1, "c": 0}), table([[-1, 1], [0, -2]]))


def test_a_model_matches_its_matrices_by_name():
    mu = sq.rates("mu")
    plain = {
        "vacation_local": [[-2, 1], [3, -3.5]],
        "vacation_arrivals": [[1, 0], [0, 0.5]],
        "service_departures": [[mu, 0], [0, 5]],
        "service_local": [[-2 - mu, 1], [2, -7.5]],
        "service_arrivals": [[1, 0], [0, 0.5]],
        "to_service": [[0.25, 0.75], [1, 0]],
        "to_vacation": [[1, 0], [0.5, 0.5]],
    }
    tables = {k: table(x, turn=(1, -1) if "local" in k else (-1, 1)) for k, x in plain.items()}
    first, second = (
        sq.models.DependentVacation(**x, vacation=2).subs({mu: 4}).solve().system_size.mean()
        for x in (plain, tables)
    )
    assert first == approx(second, rel=1e-12)


def test_float32_in_blocks_and_laws():
    third, sixth = np.full((2, 2), 1 / 3, np.float32), np.full((2, 2), 1 / 12, np.float32)
    for edge in (None, np.full((2, 2), 5 / 12, np.float32)):
        chain = sq.Chain.qbd(third, sixth, sixth, edge, time="discrete")
        assert chain.solve().level.mean() == approx(1 / 3, rel=1e-6)
        assert chain.passage_time((1, 0), lambda n, _: n == 0).mean() == approx(2, rel=1e-6)
    weights = np.full(3, 1 / 3, np.float32)
    assert sq.mixture(pd.Series(weights), [1, 2, 6]).mean() == approx(3, rel=1e-12)
    assert sq.PhaseType(weights, -np.eye(3)).mean() == approx(1, rel=1e-12)
    assert sq.DMAP(third, 2 * sixth).rate == approx(1 / 3, rel=1e-6)
    assert sq.MMBP([weights] * 3, [0.1, 0.2, 0.6]).rate == approx(0.3, rel=1e-12)
    assert sq.DiscretePhaseType([1, 0, 0], [weights, weights, [0, 0, 0]]).mean() == approx(
        4, rel=1e-6
    )


def test_pandas_is_not_loaded():
    code = "import symq, sys; symq.Chain.from_matrix([[0]]); assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_series_serves_as_a_dict_of_values():
    lam, mu = sq.rates("lambda mu")
    row = pd.DataFrame({"mu": [4.0], "lambda": [1]}).iloc[0]
    chain = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu)], start=0)
    mean = {"L": lambda solution: solution.level.mean()}
    assert sq.evaluate(lam / mu, row) == 0.25
    assert float(sq.evaluate(3, pd.Series(dtype=float))) == 3
    assert sq.subs(lam / mu, pd.Series({lam: Fraction(1, 3)})) == 1 / (3 * mu)
    assert sq.Gamma(lam, mu).subs(row).mean() == 0.25
    assert sq.models.Queue(arrivals=lam, service=mu).subs(
        row
    ).solve().sojourn_time.mean() == approx(1 / 3)
    assert list(sq.sweep(chain, row, mean)["L"]) == approx([1 / 3])
    table = sq.sweep(chain, pd.Series({"lambda": [1, 2], "mu": 4}), mean)
    assert list(table["L"]) == approx([1 / 3, 1])
    over = pd.Series({"mu": (0, 50)})
    best = sq.optimize(chain.subs({lam: 4}), lambda x: 9 * x.level.mean() + mu, over)
    assert best.fun == approx(16)
    assert sq.specialize(sq.General("B").mean(), pd.Series({"B": sq.Exponential(mu)})) == 1 / mu
    with pytest.raises(sq.ModelError, match="'mu' twice"):
        sq.evaluate(mu, pd.Series([1, 2], ["mu", "mu"]))


def test_a_series_serves_as_the_start_of_a_passage():
    chain = sq.Chain.from_matrix(P, "discrete", states=["sun", "rain", "hail"])
    start = pd.Series(["rain", "sun", "rain", "rain"]).value_counts(normalize=True)
    means = np.linalg.solve(np.eye(2) - P[:2, :2], np.ones(2))
    found = chain.passage_time(start, lambda sky: sky == "hail").mean()
    assert found == approx(means @ [0.25, 0.75], rel=1e-12)


def test_a_subclass_sets_itself_up_when_it_is_built_from_matrices():
    class Titled(sq.Chain):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.title = "mine"

    chain = Titled.qbd(down=[[2]], local=[[-3]], up=[[1]])
    assert chain.title == "mine"
    assert chain.solve().level.mean() == pytest.approx(1)
