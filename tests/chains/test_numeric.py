"""Stationary laws in numbers: the right digits, or an error."""

import math
import pickle
from fractions import Fraction

import brute_force
import flint
import mpmath
import numpy as np
import pytest
import sympy
from small_queues import close, infinite_servers, me21, me21_rule, mm1
from sympy import Rational

import symq as sq


def pollaczek_khinchine(load):
    rho = Rational(str(load))
    return rho + rho**2 * Rational(3, 2) / (2 * (1 - rho))


@pytest.mark.parametrize("load", [0.5, 0.9999, 0.99999999, 0.999999999999])
def test_heavy_traffic_keeps_its_digits(load):
    mean = me21(load).solve().level.mean()
    assert type(mean) is float
    assert close(mean, pollaczek_khinchine(load))
    solution = me21(load).solve(digits=100)
    assert close(solution.level.mean(), pollaczek_khinchine(load), Rational(1, 10**100))
    assert close(solution.level.pmf(0), 1 - Rational(str(load)), Rational(1, 10**100))
    assert solution.level.mean()._prec == sympy.Float(1, 100)._prec


@pytest.mark.parametrize("load", [1, 1.0, 1.1, 1.0000000000000002])
@pytest.mark.parametrize("digits", [None, 30])
def test_an_unstable_queue_gives_no_number(load, digits):
    assert me21(load).stability == sympy.false
    with pytest.raises(sq.UnstableError, match=r"mean rate up < mean rate down.*left side is 1"):
        me21(load).solve(digits=digits)


def test_stability_is_exact_within_rounding():
    def batches(service):
        return sq.Chain.mg1([[[service]], [[-service - 0.1]], [[0]], [[0]], [[0.1]]])

    assert batches(0.3).stability == sympy.false  # though 3 * 0.1 > 0.3 in doubles
    assert batches(0.30000000000000004).stability == sympy.true
    assert close(batches(0.30000000000000004).solve().level.pmf(0), Rational(4, 30000000000000004))


def test_irrational_rates():
    root = sympy.sqrt(2)
    assert close(mm1(1, root).solve(digits=60).level.mean(), root + 1, 1e-59)
    assert close(mm1(1, root).solve(exact=False).level.mean(), root + 1)
    with pytest.raises(sq.UnstableError):
        mm1(sympy.sqrt(3 + 2 * root), 1 + root).solve(digits=20)


def test_the_four_state_chain_with_tiny_probabilities():
    h = 5e-15
    ups, downs = (h, 2 * (1 - h) / 3, (1 - h) / 3), ((1 - h) / 3, 2 * h / 3, h)
    matrix = np.diag(ups, 1) + np.diag(downs, -1)
    matrix += np.diag(1 - matrix.sum(axis=1))
    solution = sq.Chain.from_matrix(matrix, time="discrete").solve()
    e = Rational(5, 10**15)
    weights = [1, 3 * e / (1 - e), 3, (1 - e) / e]
    for state, weight in enumerate(weights):
        assert close(solution.pmf(state), weight / sum(weights), 2e-15)


def test_far_tails():
    law = mm1(0.1).solve().level
    assert close(law.sf(199), Rational(1, 10**200))
    assert close(law.pmf(290), Rational(9, 10**291))
    assert law.sf(10**9) == 0
    assert law.cdf(10**9) == pytest.approx(1, rel=1e-14)
    heavy = mm1(0.9999999).solve().level
    with mpmath.workdps(60):
        rho = mpmath.mpf("0.9999999")
        assert close(heavy.sf(10**9), rho ** (10**9 + 1))
        assert close(heavy.cdf(3), 1 - rho**4)
        assert heavy.ppf(0.99) == int(mpmath.ceil(mpmath.log("0.01") / mpmath.log(rho))) - 1
    tiny = mm1(0.1).solve(digits=30).level.sf(10**9 - 1)
    assert abs(tiny * sympy.Float(10, 50) ** 10**9 - 1) < 1e-29


@pytest.mark.parametrize("servers", [3000, 20000])
def test_thousands_of_servers(servers):
    offered = servers - 50

    def rule(n):
        yield n + 1, offered
        if n > 0:
            yield n - 1, min(n, servers)

    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    waiting = blocking / (1 - offered / servers * (1 - blocking))
    law = sq.Chain(rule, start=0).solve().level
    assert law.sf(servers - 1) == pytest.approx(waiting, rel=1e-10)
    assert law.mean() == pytest.approx(offered + waiting * offered / 50, rel=1e-10)
    assert law.pmf(0) == 0
    assert law.ppf(0) == 0


def test_a_valley_below_the_range_of_floats():
    """Two phases that meet only at the ends: one is faint for long, and then as heavy again."""
    top = 300

    def rule(n, phase):
        falls = phase == 0 or n < top // 2
        if n < top:
            yield (n + 1, phase), 1 if phase == 0 else (1 if falls else 1000)
        if n > 0:
            yield (n - 1, phase), 1 if phase == 0 else (1000 if n <= top // 2 else 1)
        if n == 0:
            yield (0, 1 - phase), 1

    second = [Rational(1, 1000) ** min(n, top - n) for n in range(top + 1)]
    solution = sq.Chain(rule, start=(0, 0)).solve()
    assert close(solution.pmf((top, 1)), 1 / (top + 1 + sum(second)))


@pytest.mark.parametrize("digits", [None, 20])
def test_a_birth_death_chain_through_a_valley(digits):
    """Its middle has a probability near 1e-3600, and its two ends are equally heavy."""
    top = 2400

    def rule(n):
        if n < top:
            yield n + 1, 0.3 if n < top // 2 else 300
        if n > 0:
            yield n - 1, 300 if n <= top // 2 else 0.3

    law, tolerance = sq.Chain(rule, start=0).solve(digits=digits).level, 10.0 ** -(digits or 10)
    assert close(law.pmf(top), Rational(999, 2000), tolerance)
    assert close(law.pmf(top - 90), Rational(999, 2000) / 1000**90, tolerance)


def test_rates_over_twelve_orders_of_magnitude():
    def rule(n, phase):
        yield (n, (phase + 1) % 3), (1e-6, 1e6, 1.0)[phase]
        yield (n + 1, phase), (1e-3, 1e6, 3.0)[phase]
        if n > 0:
            yield (n - 1, phase), (2e-3, 1e-6, 1.0)[phase]

    chain = sq.Chain(rule, start=(0, 0))
    floats, digits = chain.solve(), chain.solve(digits=40)
    reference = brute_force.stationary(rule, (0, 0), top=150)
    assert digits.level.mean() == pytest.approx(brute_force.expect(reference, lambda n, _: n), 1e-6)
    for measure in (
        lambda x: x.level.var(),
        lambda x: x.pmf((0, 1)),
        lambda x: x.pmf((700, 1)),
        lambda x: x.given(lambda n, phase: phase == 1).moment(3),
        lambda x: x.R[1, 0],
        lambda x: x.G[0, 2],
    ):
        assert close(measure(floats), measure(digits))


def test_every_measure_of_a_geometric_law():
    solution = mm1(0.6).solve()
    law, k = solution.level, np.arange(6).reshape(2, 3)
    assert law.pmf(k) == pytest.approx(0.4 * 0.6**k, rel=1e-13)
    assert law.cdf(k + 0.5) == pytest.approx(1 - 0.6 ** (k + 1), rel=1e-13)
    assert law.var() == pytest.approx(0.6 / 0.16, rel=1e-13)
    assert law.factorial_moment(30) == pytest.approx(math.factorial(30) * 1.5**30, rel=1e-11)
    z = np.array([0, -1, 0.3, 1, 1.5, -7, 0.2 + 0.9j])
    assert law.pgf(z) == pytest.approx(0.4 / (1 - 0.6 * z), rel=1e-12)
    assert solution.R_power(40) == pytest.approx(np.array([[0.6**40]]), rel=1e-12)
    assert solution.G.tolist() == [[pytest.approx(1)]]
    assert solution.cutoff is None
    assert solution.given(lambda n: n >= 50).mean() == pytest.approx(51.5, rel=1e-12)
    assert solution.given(lambda n: n >= 2000).var() == pytest.approx(0.6 / 0.16, rel=1e-10)
    assert solution.given(lambda n: n < 2).ppf(1) == 1
    with pytest.raises(sq.ModelError, match="probability 0"):
        solution.given(lambda n: n < 0)
    with pytest.raises(sq.PrecisionError, match="too large for a float"):
        law.moment(200)
    assert law.pgf() == 2 / (5 - 3 * sq.z)
    precise = mm1(0.6).solve(digits=40).level
    assert close(precise.factorial_moment(200), math.factorial(200) * Rational(3, 2) ** 200, 1e-39)
    real, imaginary = precise.pgf(sympy.I).as_real_imag()
    assert close(real, Rational(5, 17), 1e-39) and close(imaginary, Rational(3, 17), 1e-39)


@pytest.mark.parametrize("digits", [None, 25])
def test_cancellation_in_expect_and_var(digits):
    solution = mm1(0.6).solve(digits=digits)
    nearly = Fraction(3, 2) - Fraction(1, 10**30)
    assert close(solution.expect(lambda n: n - nearly), Rational(1, 10**30))
    assert solution.expect(lambda n: 2 * n - 3) == 0
    assert solution.given(lambda n: n == 7).var() == 0

    def rule(n):
        yield (10**9 + 1, 1e-9) if n == 10**9 else (10**9, 1)

    p = Rational(1, 10**9 + 1)
    assert close(sq.Chain(rule, start=10**9).solve(digits=digits).level.var(), p * (1 - p))


def test_functions_with_no_polynomial_form():
    solution = mm1(0.9).solve(digits=30)
    rho = Rational(9, 10)
    expected = -(1 - rho) / rho * sympy.log(1 - rho)
    assert close(solution.expect(lambda n: 1 / (n + 1)), expected, 1e-29)
    assert close(mm1(0.9).solve().expect(lambda n: 1 / (n + 1)), expected)
    with pytest.warns(sq.SymqWarning, match="cut-off at level"):
        assert close(mm1(0.9).solve().probability(lambda n: n % 2 == 1), rho / (1 + rho))


def test_laws_of_other_sizes():
    solution = me21(0.8).solve()
    stages = solution._law_of(lambda n, stage: 2 * n - stage)
    reference = brute_force.stationary(me21_rule(0.8), (0, 0), top=200)
    for k in (0, 1, 2, 9, 10):
        chance = brute_force.expect(reference, lambda n, stage, k=k: 2 * n - stage == k)
        below = brute_force.expect(reference, lambda n, stage, k=k: 2 * n - stage <= k)
        assert (stages.pmf(k), stages.cdf(k)) == pytest.approx((chance, below), rel=1e-10)
        assert stages.sf(k) == pytest.approx(1 - below, rel=1e-10)
    assert stages.pgf(0.5) == pytest.approx(0.2 / (1 - 0.4 * 0.75), rel=1e-12)
    busy = solution._law_of(lambda n, stage: min(n, 1))
    assert (busy.pmf(1), busy.var(), busy.ppf(1)) == pytest.approx((0.8, 0.16, 1), rel=1e-12)


@pytest.mark.parametrize("digits", [None, 20])
def test_long_jumps(digits):
    size = 200 if digits is None else 30

    def arrivals(n):
        yield n + size, 0.9
        if n > 0:
            yield n - 1, size

    def services(n):
        yield n + 1, size * 0.5
        if n > 0:
            yield max(n - size, 0), 1

    assert close(
        sq.Chain(arrivals, 0).solve(digits=digits).level.mean(), Rational(9, 2) * (size + 1)
    )
    solution = sq.Chain(services, start=0).solve(digits=digits)
    with mpmath.workdps(40):
        half = mpmath.mpf(size) / 2
        root = mpmath.findroot(lambda r: r ** (size + 1) - (half + 1) * r + half, 1 - 1.6 / size)
        assert close(solution.R[0, 0], root)
        assert close(solution.level.sf(999), root**1000)


def test_catastrophes_tame_an_overloaded_queue():
    def rule(n):
        yield n + 1, 2
        if n > 0:
            yield n - 1, 1
            yield 0, 1e-9

    total = 3 + Rational(1, 10**9)
    ratio = (total - sympy.sqrt(total**2 - 8)) / 2
    assert close(sq.Chain(rule, start=0).solve().level.mean(), ratio / (1 - ratio))


def test_a_large_sparse_finite_chain():
    """Two independent queues, with the states shuffled."""
    from scipy import sparse

    side = 120
    one = sparse.diags([np.full(side - 1, 0.5), np.ones(side - 1)], [1, -1])
    rates = sparse.csr_array(sparse.kronsum(one, one))
    order = np.random.default_rng(0).permutation(side**2)
    rates = rates[order][:, order]
    solution = sq.Chain.from_matrix(rates - sparse.diags(rates.sum(axis=1))).solve()
    expected = 0.25 * 0.5 ** (order // side + order % side)
    assert solution.level.pmf(np.arange(side**2)) == pytest.approx(expected, rel=1e-11, abs=0)


def changes_at_2000(service, parity=False):
    def rule(n):
        yield n + 1, 0.999 + (0.0005 * (n % 2) if parity else 0)
        if n > 0:
            yield n - 1, 1 if n < 2000 else service

    return sq.Chain(rule, start=0)


def test_a_change_at_level_2000():
    weights = np.cumprod([1, *(0.999 / (1 if n < 2000 else 2) for n in range(1, 2200))])
    mean = weights @ np.arange(2200) / weights.sum()
    assert changes_at_2000(2).solve().level.mean() == pytest.approx(mean, rel=1e-10)
    assert close(changes_at_2000(2).solve(digits=25).level.mean(), mean)
    assert changes_at_2000(0.5).stability == sympy.false
    with pytest.raises(sq.UnstableError):
        changes_at_2000(0.5).solve()


def test_an_opaque_rule_gives_no_number_without_a_warning():
    ratios = ((0.999 + 0.0005 * ((n - 1) % 2)) / (1 if n < 2000 else 2) for n in range(1, 2200))
    weights = np.cumprod([1, *ratios])
    mean = weights @ np.arange(2200) / weights.sum()
    with pytest.warns(sq.SymqWarning, match=r"cut-off at level \d+"):
        solution = changes_at_2000(2, parity=True).solve()
    assert solution.level.mean() == pytest.approx(mean, rel=1e-10)
    assert solution.cutoff > 2000
    chosen = changes_at_2000(2, parity=True).solve(max_level=2199)
    assert (chosen.cutoff, chosen.level.mean()) == (2199, pytest.approx(mean, rel=1e-10))
    with pytest.raises(sq.LimitError, match="looks unstable"):
        changes_at_2000(0.5, parity=True).solve()


def test_an_opaque_rule_is_followed_while_its_rates_change():
    chain = sq.Chain(lambda n: [(n + 1, 17_000 + 0 * (n % 2))] + [(n - 1, n)] * (n > 0), start=0)
    with pytest.warns(sq.SymqWarning, match="cut-off"):
        assert chain.solve().level.var() == pytest.approx(17_000, rel=1e-10)


def test_the_cutoff_rises_for_each_answer():
    solution = infinite_servers(3).solve()
    assert (solution.level.mean(), solution.level.var()) == pytest.approx((3, 3), rel=1e-12)
    low = solution.cutoff
    assert close(solution.level.pmf(160), sympy.exp(-3) * 3**160 / sympy.factorial(160))
    assert solution.cutoff > max(low, 160)
    assert close(solution.level.factorial_moment(150), 3**150)
    assert close(solution.expect(lambda n: math.prod(n - j for j in range(70))), 3**70)
    assert solution.level.sf(10**9) == solution.pmf(10**9) == 0
    assert solution.given(lambda n: n >= 1000).pmf(1000) == pytest.approx(0.997003, rel=1e-6)
    precise = infinite_servers(3).solve(digits=50)
    assert close(precise.expect(lambda n: 1 / (n + 1)), (1 - sympy.exp(-3)) / 3, 1e-49)
    assert close(precise.pmf(400), sympy.exp(-3) * 3**400 / sympy.factorial(400), 1e-49)
    assert infinite_servers(5000).solve().level.var() == pytest.approx(5000, rel=1e-10)


def test_a_second_peak_far_above_the_first():
    def rule(n):
        yield n + 1, 1 + n * n / 500
        if n > 0:
            yield n - 1, n + n**3 / 4_000_000

    n = np.arange(1, 20000.0)
    logs = np.cumsum([0, *np.log((1 + (n - 1) ** 2 / 500) / (n + n**3 / 4e6))])
    weights = np.exp(logs - logs.max())
    mean = weights @ np.arange(20000) / weights.sum()
    assert mean > 5000
    assert sq.Chain(rule, start=0).solve().level.mean() == pytest.approx(mean, rel=1e-9)


def test_the_classical_retrial_queue():
    def chain(arrival):
        def rule(n, busy):
            if busy:
                return [((n + 1, 1), arrival), ((n, 0), 1)]
            return [((n, 1), arrival)] + [((n - 1, 1), 0.5 * n)] * (n > 0)

        return sq.Chain(rule, start=(0, 0))

    assert close(chain(0.9).solve().level.mean(), Rational(81, 10) * 3)
    assert close(chain(0.5).solve(digits=30).level.mean(), Rational(3, 2), 1e-29)
    with pytest.raises(sq.UnstableError):
        chain(1.1).solve()


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize("phases", [2, 80])
def test_phases_that_never_meet_are_refused(phases, digits):
    one = np.eye(phases)
    with pytest.raises(sq.ModelError, match=f"{phases} closed classes"):
        sq.Chain.qbd(down=2 * one, local=-3 * one, up=one).solve(digits=digits)


def test_laws_can_be_pickled():
    law = me21(0.5).solve(digits=20).given(lambda n, stage: n > 3 and stage == 1)
    assert pickle.loads(pickle.dumps(law)).mean() == law.mean()


def test_library_settings_are_left_as_found():
    def settings():
        return mpmath.mp.prec, flint.ctx.prec, flint.ctx.cap, np.geterr()

    before = settings()
    with mpmath.workprec(20), flint.ctx.workprec(10):  # a user's own, which must not leak in
        mean = me21(0.999999999999).solve(digits=40).level.mean()
        assert (mpmath.mp.prec, flint.ctx.prec) == (20, 10)
    assert close(mean, pollaczek_khinchine(0.999999999999), 1e-39)
    me21(0.999999999999).solve().level.var()
    me21(0.5).passage_time((1, 0), lambda n, _: n == 0, digits=30).sf(1)
    assert settings() == before
    for failing in (
        lambda: me21(1).solve(digits=80),
        lambda: me21(1).solve(),
        lambda: sq.Chain.from_matrix(np.zeros((2, 2))).solve(digits=80),
        lambda: mm1(0.5).solve(digits=80).given(lambda n: n < 0),
        lambda: mm1(0.5).solve().level.pgf(2),
    ):
        with pytest.raises(sq.SymqError):
            failing()
        assert settings() == before


def test_little_and_decomposition_take_numerical_laws():
    law = mm1(0.6).solve().level
    assert sq.little(law, 0.6).sf(2.0) == pytest.approx(math.exp(-0.8), rel=1e-10)
    extra = me21(0.6).solve().level.decompose(over=law).parts[1]
    assert close(extra.mean(), pollaczek_khinchine(0.6) - Rational(3, 2))


def test_retrials_in_heavy_traffic():
    def rule(n, busy):
        return [((n + busy, 1), 0.999), ((n, 0), 1) if busy else ((n - 1, 1), n / 2)]

    orbit = sq.Chain(rule, (0, 0)).solve().expect(lambda n, busy: n)
    assert orbit == pytest.approx(0.999**2 * (1 + 2) / 0.001, rel=1e-10)
