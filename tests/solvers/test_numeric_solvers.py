"""The numerical algorithms, each against exact arithmetic or against the equation it solves."""

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from hypothesis import given
from hypothesis import strategies as st

import symq as sq
from symq.numerics.floating.arithmetic import DOUBLES, Multiprecision
from symq.numerics.floating.mmatrix import occupation
from symq.solvers.numeric.cyclic_reduction import first_passage
from symq.solvers.numeric.full_blocks import full_first_passage
from symq.solvers.numeric.low_rank import low_rank_first_passage

both = pytest.mark.parametrize("ar", [DOUBLES, Multiprecision(128)], ids=["doubles", "128 bits"])


@both
@given(seed=st.integers(0, 10**6), size=st.integers(1, 14))
def test_every_entry_of_an_occupation_matrix_is_accurate(ar, seed, size):
    random = np.random.default_rng(seed)
    rates = 10 ** random.integers(0, 16, (size, size)) * (random.random((size, size)) < 0.3)
    np.fill_diagonal(rates, 0)
    rates[np.arange(1, size), np.arange(size - 1)] += 1
    slack = np.eye(size, dtype=int)[0]
    exact = fmpq_mat((np.diag(slack + rates.sum(axis=1)) - rates).tolist()).inv().entries()
    with ar.working():
        times = occupation(ar, ar.read(rates), ar.read(slack))
        for value, entry in zip(times.flat, exact, strict=True):
            value = fmpq(*value.as_integer_ratio()) if ar is DOUBLES else value
            assert abs(value - entry) * 2**ar.bits <= 256 * entry


def map_ph(order, stages, stickiness=1.0):
    random = np.random.default_rng(order)
    arrivals = np.diag(random.random(order)) + stickiness * random.random((order, order)) / order
    ends, starts = 2 + random.random(stages), random.dirichlet(np.ones(stages))
    local = np.kron(np.eye(order), random.random((stages, stages)))
    return np.kron(np.eye(order), np.outer(ends, starts)), local, np.kron(arrivals, np.eye(stages))


def full(size, load):
    down, local, up = np.random.default_rng(size).random((3, size, size))
    return down, local, up * load


@pytest.mark.parametrize(
    ("method", "blocks"),
    [(low_rank_first_passage, map_ph(8, 15)), (full_first_passage, full(90, 0.9))],
)
def test_a_quick_first_passage_solves_the_equation_for_r(method, blocks):
    down, local, up = blocks
    times, ratio = method(DOUBLES, down, local, up)
    outflow = (down + local + up).sum(axis=1)
    assert up + ratio @ local + ratio @ ratio @ down == pytest.approx(ratio * outflow, rel=1e-13)
    reduced = first_passage(DOUBLES, down, local, up, np.zeros((len(up), 0)), stable=True)
    assert times == pytest.approx(reduced.times, rel=1e-13, abs=0)


@pytest.mark.parametrize("stickiness", [1, 1e-9])
def test_map_ph_is_busy_as_long_as_its_load_says(stickiness):
    down, local, up = map_ph(6, 13, stickiness)
    local = local - np.diag((down + local + up).sum(axis=1))
    solution = sq.Chain.qbd(down=down, local=local, up=up).solve()
    rises, falls = up.sum(axis=1).tolist(), down.sum(axis=1).tolist()
    arrivals = solution.expect(lambda n, phase: rises[phase])
    assert solution.expect(lambda n, phase: falls[phase] * (n > 0)) == pytest.approx(
        arrivals, 1e-11
    )


def test_an_overloaded_chain_of_full_blocks_is_refused():
    down, local, up = full(90, 1.1)
    with pytest.raises(sq.UnstableError):
        sq.Chain.qbd(down, local - np.diag((down + local + up).sum(axis=1)), up).solve()


def test_structural_zeros_are_exact():
    def rule(n, phase):
        yield (n + 1, phase), 1
        if n > 0:
            yield (n - 1, phase if n > 1 else 0), 0.5 + 2 * phase
        if phase < 2:
            yield (n, phase + 1), 0.3

    for digits in (None, 20):
        solution = sq.Chain(rule, start=(0, 0)).solve(digits=digits)
        for matrix in (solution.R, solution.G, solution.R_power(50)):
            assert (np.array(matrix, dtype=float) > 0).tolist() == np.tri(3).T.tolist()
