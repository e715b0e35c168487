"""What the tests of the working-vacation and retrial queues share."""

import pickle
from fractions import Fraction

import pytest
import sympy
import vacation_reference
from hypothesis import strategies as st

import symq as sq
from symq.laws.public import distribution_of

CHAIN_NAMES = {"level", "probability", "expect", "given", "pmf", "R", "G", "R_power", "phases"}
ARITHMETICS = [{}, {"digits": 20}]
BURSTS = ([[-1.2, 0.2], [0.4, -0.5]], [[0.8, 0.2], [0, 0.1]])
POISSON = ([[-0.5]], [[0.5]])


def rates(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda x: x / 100)


def laws(mean):
    """Continuous laws of two phases with about this mean."""
    unlike = sq.Hyperexponential([0.75, 0.25], [1.5 / mean, 0.5 / mean])
    return st.sampled_from([sq.Erlang(2, 2 / mean), unlike, sq.Coxian([1.5 / mean] * 2, [0.5])])


def streams(rate):
    return st.sampled_from([rate, sq.Erlang(2, 2 * rate), sq.MAP(*BURSTS).scaled(rate)])


def public(value):
    return {name for name in dir(value) if not name.startswith("_")}


def assert_matches(solution, reference, only_mean=(), without=()):
    """Every public measure is as brute force finds it, and nothing else is public."""
    expected = reference.measures()
    for name in sorted(expected.keys() - set(without)):
        measure = getattr(solution, name)
        found, wanted = vacation_reference.figures(measure, expected[name], name in only_mean)
        assert [float(x) for x in found] == pytest.approx(wanted, rel=1e-8, abs=1e-11), name
    assert public(solution) == {*expected, *CHAIN_NAMES, "cutoff", "summary"}


def assert_head(law, mean, *masses):
    found = [law.mean(), *(law.pmf(n) for n in range(len(masses)))]
    assert [float(x) for x in found] == pytest.approx([mean, *masses], rel=2e-9)


def assert_same_law(first, second, rel=1e-9):
    found, wanted = ([x.mean(), x.var(), x.sf(1), x.sf(3)] for x in (first, second))
    assert found == pytest.approx(wanted, rel=rel)


def assert_little(solution, rate):
    """The means of the whole laws, which Little's law has no part in, obey it."""
    for time, size in (("waiting_time", "queue_size"), ("sojourn_time", "system_size")):
        mean = distribution_of(getattr(solution, time)).whole.moment(1)
        assert rate * mean == pytest.approx(getattr(solution, size).mean(), rel=1e-9)


def assert_formulas_match(model, point, names):
    """The mean or value of each measure, as a formula and in floats; also after pickling."""
    formulas = model.solve()
    numbers = model.subs({name: float(x) for name, x in point.items()}).solve()
    for name in names:
        formula, number = (getattr(x, name) for x in (formulas, numbers))
        if not isinstance(formula, sympy.Expr):
            formula, number = formula.mean(), number.mean()
        assert formula.free_symbols <= set(model.parameters)
        assert float(sq.evaluate(formula, point)) == pytest.approx(number, rel=1e-10), name
    assert pickle.loads(pickle.dumps(numbers)).summary() == numbers.summary()


def equal(found, textbook, point):
    """Equality to 30 digits, at a point that nothing singles out."""
    values = point | {sq.z: Fraction(3, 7), sq.s: Fraction(5, 11)}
    gap = found - textbook
    return sq.evaluate(gap, {x: values[x] for x in gap.free_symbols}, digits=30) == 0


def arrival_rate(stream):
    if isinstance(stream, float):
        return stream
    return stream.rate if isinstance(stream, sq.MAP) else 1 / stream.mean()
