"""A call gives in a thread what it gives alone, whatever precision the user has set."""

import inspect
import re
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import brute_force
import flint
import hypothesis
import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import strategies as st
from node_cases import case, kinds_of_node, x
from test_public_surface import results

import symq as sq
from symq.algebra.nodes.guard import Guarded
from symq.runtime.working import Settings, cached_property, exclusive

lam, mu = sq.rates("lambda mu")
MM1 = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu)], 0)
USERS = [Settings(8, 2, 12), Settings(700, 40, 900)]


@pytest.fixture(autouse=True)
def frequent_switches():
    interval, found = sys.getswitchinterval(), Settings.current()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)
    found.apply()


def erlang_rule(load, stages):
    def rule(n, stage):
        yield (n + 1, stage), load
        if n > 0:
            yield ((n, stage + 1) if stage < stages - 1 else (n - 1, 0)), stages

    return rule


def erlang_queue(load, stages):
    return sq.Chain(erlang_rule(load, stages), (0, 0))


def pollaczek_khinchine(load, stages):
    rho = sympy.Rational(str(load))
    return rho + rho**2 * (1 + sympy.Rational(1, stages)) / (2 * (1 - rho))


def test_digits_in_threads():
    def error(job):
        load, digits = job
        mean = erlang_queue(load, 2).solve(digits=digits).level.mean()
        return abs(sympy.Rational(mean) / pollaczek_khinchine(load, 2) - 1) * 10 ** (digits - 1)

    jobs = [(round(0.3 + 0.01 * i, 2), (20, 300)[i % 2]) for i in range(60)]
    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(error, jobs)) < 1
    assert Settings.current() == Settings()


@hypothesis.given(
    st.lists(
        st.tuples(st.integers(1, 7), st.integers(1, 3), st.sampled_from([None, 20, 90])),
        min_size=3,
        max_size=6,
    )
)
@hypothesis.settings(max_examples=8)
def test_chains_built_in_threads_against_brute_force(jobs):
    def mean(job):
        tenths, stages, digits = job
        return float(erlang_queue(tenths / 10, stages).solve(digits=digits).level.mean())

    def by_brute_force(tenths, stages, _):
        law = brute_force.stationary(erlang_rule(tenths / 10, stages), (0, 0), 100)
        return brute_force.expect(law, lambda n, _: n)

    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(mean, jobs))
    assert found == pytest.approx([by_brute_force(*job) for job in jobs], 1e-9)


def test_doubles_that_need_more_bits_in_threads():
    loads = [float(f"0.99999999999{i}") for i in range(1, 7)]
    with ThreadPoolExecutor(4) as pool:
        means = list(pool.map(lambda x: erlang_queue(x, 4).solve().level.mean(), loads))
    assert means == pytest.approx([float(pollaczek_khinchine(x, 4)) for x in loads], rel=1e-10)


def varied_calls():
    """They share one law and one function, and so their caches."""
    wait = sq.models.Queue(arrivals=0.5, service=sq.Gamma(1.5, 2)).solve().waiting_time
    root = sq.kendall("D/M/1").solve().waiting_time.mean()
    cancelling = sq.lambdify([lam, mu], (mu**9 - lam**9) / (mu - lam))
    return [
        lambda: wait.cdf(1.5),
        lambda: wait.sf(20.0),
        lambda: sq.evaluate(root, {lam: 1, mu: 2}, digits=60),
        lambda: sympy.N(sq.subs(root, {lam: 1, mu: 3}), 40),
        lambda: list(cancelling(1.0, 1 + np.array([0, 1e-15, 1e-9]))),
        lambda: erlang_queue(0.7, 2).solve(digits=50).level.pmf(3),
        lambda: erlang_queue(lam, 2).solve().level.pmf(2),
        lambda: sq.Weibull(1.5, 1).lst(2.0),
        lambda: sq.evaluate(lam, {lam: mpmath.mpf(0.1)}, digits=30),
        lambda: repr(sq.check(lam / (mu - lam) ** 2, MM1, lambda sol: sol.level.var())),
    ]


def test_calls_of_many_kinds_in_threads_and_at_the_users_precisions():
    alone = [call() for call in varied_calls()]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda call: call(), varied_calls() * 2)) == alone * 2
    for settings in USERS:
        settings.apply()
        calls = varied_calls()
        del calls[8]  # the user's own mpf(0.1) is another number there
        assert [call() for call in calls] == alone[:8] + alone[9:]
        assert Settings.current() == settings


def test_sympys_own_numbers_in_threads_and_at_the_users_precisions():
    names = ["cubic root", "part", "fixed point", "busy period", "ratio", "moment", "sum"]
    formulas = [case(name).formula for name in names]

    def error(job):
        formula, point = job
        number = (formula + formula.diff(x)).subs(x, point)
        many, double = sympy.N(number, 50), float(number)
        want = sympy.Rational(sq.evaluate(number, digits=70))
        return max(
            abs(sympy.Rational(many) / want - 1) * 10**49, abs(Fraction(double) / want - 1) * 2**52
        )

    for count, settings in enumerate([Settings(), *USERS]):
        settings.apply()
        # New points each time, since SymPy and the nodes remember values.
        jobs = [(f, sympy.Rational(20 + 3 * count + i, 41)) for i in range(3) for f in formulas]
        with ThreadPoolExecutor(4) as pool:
            assert max(pool.map(error, jobs)) < 1
        assert Settings.current() == settings


def test_the_hooks_that_sympy_calls_are_exclusive():
    hooks = [
        getattr(kind, name)
        for kind in kinds_of_node()
        if issubclass(kind, Guarded)
        for name in ("__new__", "_eval_evalf", "_eval_nseries", "_eval_derivative")
        if hasattr(kind, name)
    ]
    ours = [hook for hook in hooks if hook.__module__.startswith("symq")]
    assert {hook.__code__ for hook in ours} == {exclusive(len).__code__}


def test_an_mpf_means_the_same_at_every_precision():
    with mpmath.workdps(50):
        numbers = [mpmath.mpf("0.1"), 1 - mpmath.mpf(2) ** -60, mpmath.mpf(2) ** -70]
    wanted = [Fraction(1, 10), 1 - Fraction(1, 2**60), Fraction(1, 2**70)]
    for settings in (Settings(), *USERS):
        settings.apply()
        assert [sq.subs(lam, {lam: x}) for x in numbers] == wanted


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interruption_leaves_the_precisions_and_frees_the_others(error, monkeypatch):
    def interrupt(*_):
        assert Settings.current() != USERS[1]
        raise error

    USERS[1].apply()
    with monkeypatch.context() as patch, pytest.raises(error):
        patch.setattr("symq.numerics.evaluation.evaluate._is_accurate", interrupt)
        sq.evaluate(lam, {lam: 1}, digits=99)
    assert Settings.current() == USERS[1]
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(sq.evaluate, lam, {lam: 0}).result(60) == 0


def test_a_sweep_on_threads_whose_measure_has_threads_of_its_own():
    def mean(solution):
        with ThreadPoolExecutor(1) as inner:
            return inner.submit(lambda: solution.level.mean()).result(60)

    loads = np.linspace(0.1, 0.9, 9)
    with ThreadPoolExecutor(3) as pool:
        table = sq.sweep(MM1, {lam: loads, mu: 1}, {"L": mean}, pool)
    assert table["L"] == pytest.approx(loads / (1 - loads), rel=1e-12)


def test_a_warning_points_at_the_users_line():
    opaque = sq.Chain(lambda n: [(n + 1, 1), (max(n - 1, 0), 2 + n % 2)], 0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        opaque.solve()
    assert [warning.filename for warning in caught] == [__file__]


def test_first_use_from_several_threads():
    code = (
        "import symq as sq; from concurrent.futures import ThreadPoolExecutor as Pool; "
        "names = ['Chain', 'Erlang', 'check', 'kendall', 'latex', 'evaluate', 'report', 'Gamma']; "
        "print(len(list(Pool(8).map(lambda name: getattr(sq, name), names))))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=120) == "8\n"


def test_every_public_call_is_exclusive():
    def is_exclusive(member):
        function = getattr(member, "fget", getattr(member, "__func__", member))
        if not inspect.isfunction(function):
            return type(member).__name__ != "cached_property" or isinstance(member, cached_property)
        return function.__code__ is exclusive(len).__code__

    named = [getattr(module, name) for module in (sq, sq.models) for name in module.__all__]
    kinds = [x for x in named if inspect.isclass(x)] + [type(x) for _, x in results()]
    members = {
        f"{owner.__name__}.{name}": member
        for kind in kinds
        for owner in kind.__mro__
        for name, member in vars(owner).items()
        if owner.__module__.startswith("symq") and not name.startswith("_")
    }
    members |= {x.__name__: x for x in named if inspect.isfunction(x)}
    exempt = {"rates", "probabilities", "integers", "ByName.get"}  # which compute nothing
    assert {name for name, member in members.items() if not is_exclusive(member)} == exempt


@pytest.mark.parametrize(
    ("pattern", "owners"),
    [
        (r"flint\.ctx|mpmath\.(mp\b|work)", {"working.py"}),
        (r"functools\.cached_property|functools import .*cached_property", {"working.py"}),
        (r"warnings\.warn\(", {"cautions.py"}),
    ],
)
def test_what_the_process_shares_has_one_owner(pattern, owners):
    sources = Path(sq.__file__).parent.rglob("*.py")
    assert {path.name for path in sources if re.search(pattern, path.read_text())} == owners


def test_the_defaults_are_those_of_the_libraries():
    assert (flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec) == Settings()
