"""Claims from textbooks are accepted, and their misprints are refuted."""

import pickle

import brute_force
import flint
import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from small_queues import close, infinite_servers, mm1
from sympy import Max, Piecewise, Rational, exp, factorial, sqrt

import symq as sq
from symq.algebra.nodes.names import NamedRoot
from symq.studies.checking.proof import proves

lam, mu, theta, nu = sq.rates("lambda mu theta nu")
c, K = sq.integers("c K")
k, t = sympy.symbols("k t")
rho = lam / mu
MM1 = mm1(lam, mu)
L = rho / (1 - rho)
SLIP = 1 + Rational(1, 10**20)


def mean(sol):
    return sol.level.mean()


def size(sol):
    return sol.system_size.mean()


def erlang_arrivals(n, stage):
    yield ((n, 2) if stage == 1 else (n + 1, 1)), lam
    if n > 0:
        yield (n - 1, stage), mu


def two_speeds(n, phase):
    """Infinitely many servers, whose arrivals are switched on and off: no closed form."""
    yield (n, 1 - phase), theta
    yield (n + 1, phase), lam * phase
    yield (n - 1, phase), n


def n_policy(n, on):
    yield (n + 1, on or n == 2), lam
    if on:
        yield (n - 1, n > 1), mu


class TestProofs:
    @pytest.mark.parametrize(
        ("claim", "measure"),
        [
            (L, mean),
            (0.5 * L, lambda sol: sol.level.mean() / 2),
            (L + 0.1 * mu, lambda sol: sol.level.mean() + mu / 10),
            (lam / sqrt(lam**2 - 2 * lam * mu + mu**2), mean),
            (lam / abs(lam - mu), mean),
            (sqrt(rho) / (1 - rho), lambda sol: sol.level.std()),
            ((1 - rho) / (1 - rho * sq.z), lambda sol: sol.level.pgf()),
            ((1 - rho) / (1 - rho * sympy.Symbol("z")), lambda sol: sol.level.pgf()),
            ((mu - lam) * lam**k / mu ** (k + 1), lambda sol: sol.level.pmf(k)),
            (exp(lam * t) * exp(-mu * t), lambda sol: sq.little(sol.level, lam).sf(t)),
            (sq.Exponential(mu - lam), lambda sol: sq.little(sol.level, lam)),
            ([[rho]], lambda sol: sol.R),
            ([1 - rho, L], lambda sol: (sol.pmf(0), sol.level.mean())),
            (L.subs({lam: sympy.Symbol("λ"), mu: sympy.Symbol("mu", real=True)}), mean),
        ],
    )
    def test_single_server(self, claim, measure):
        verdict = sq.check(claim, MM1, measure)
        assert verdict and verdict.holds and verdict.proved and verdict.counterexample is None

    def test_a_radical_must_be_on_the_right_branch(self):
        queue = sq.Chain(erlang_arrivals, (0, 1))

        def claim(side):
            return rho / 2 / (1 - (rho + Rational(1, 2) + side * sqrt(rho + Rational(1, 4))))

        assert sq.check(claim(-1), queue, mean).proved
        assert not sq.check(claim(1), queue, mean)

    def test_both_roots_of_a_quadratic(self):
        queue = sq.models.Queue(arrivals=lam, service=sq.Erlang(2, mu))
        spread = sqrt(lam**2 + 4 * lam * mu)
        slow, fast = (2 * mu - lam - spread) / 2, (2 * mu - lam + spread) / 2
        claim = (fast * exp(-slow * t) - slow * exp(-fast * t)) / spread
        assert sq.check(claim, queue, lambda sol: sol.sojourn_time.sf(t)).proved

    def test_all_roots_of_a_cubic(self):
        stages = sq.Chain(
            lambda n, i: [((n + 1, i), lam), ((n - i // 2, (i + 1) % 3), mu * min(n, 1))], (0, 0)
        )
        formula = stages.solve().level.pmf(sq.integers("k"))
        first = formula.subs(sq.integers("k"), 1)
        assert first.has(NamedRoot)
        assert sq.check(first, stages, lambda sol: sol.level.pmf(1)).proved

    def test_poisson_law(self):
        claim = exp(-lam) * lam**k / factorial(k)
        assert sq.check(claim, infinite_servers(lam), lambda sol: sol.level.pmf(k)).proved

    def test_a_true_claim_that_is_no_rational_identity_is_not_called_proved(self):
        verdict = sq.check(L * (sympy.sin(mu) ** 2 + sympy.cos(mu) ** 2), MM1, mean)
        assert verdict.holds and not verdict.proved
        assert "not proved" in repr(verdict) and verdict.digits >= 40

    def test_a_model_in_floats_is_solved_exactly(self):
        assert sq.check(Rational(1, 2), mm1(0.1, 0.3), mean).proved
        assert sq.check(L, MM1.subs({mu: 2.5}), mean).proved

    def test_symbolic_capacity(self):
        queue = sq.models.Queue(arrivals=lam, service=mu, capacity=K)
        claim = L - (K + 1) * rho ** (K + 1) / (1 - rho ** (K + 1))
        assert sq.check(claim, queue, size).proved
        assert not sq.check(claim.subs(K, K + 1), queue, size)


class TestRefutations:
    def test_the_counterexample_is_simple_and_can_be_retried(self):
        queue = sq.Chain(n_policy, (0, False))
        example = sq.check(L + 2, queue, mean).counterexample
        assert example.values == {lam: 1, mu: 2} and example.values["λ"] == 1
        law = brute_force.stationary(n_policy, (0, False), 80, example.values)
        assert close(example.actual, brute_force.expect(law, lambda n, on: n))
        assert example.claimed == (L + 2).subs(example.values)

    @pytest.mark.parametrize("claim", [L * SLIP, L + 1e-20, L * (1 + Rational(1, 10**200))])
    def test_a_tiny_slip(self, claim):
        verdict = sq.check(claim, MM1, mean)
        assert not verdict and not verdict.proved and verdict.holds_at is None

    def test_a_tiny_slip_shows_in_print(self):
        text = repr(sq.check(L * SLIP, MM1, mean))
        assert "1.00000000000000000001" in text

    def test_a_slip_that_vanishes_at_simple_values(self):
        slip = sympy.prod(mu - x for x in (*range(1, 11), Rational(1, 2)))
        verdict = sq.check(L + slip, MM1, mean)
        assert not verdict and verdict.holds_at is None

    @pytest.mark.parametrize(
        "wrong", [rho > 0.999, rho < 0.005, mu > 500, sympy.Eq(mu, 7 * lam)], ids=str
    )
    def test_a_claim_that_fails_on_a_part(self, wrong):
        verdict = sq.check(Piecewise((L + 1, wrong), (L, True)), MM1, mean)
        assert wrong.subs(verdict.counterexample.values)
        assert not wrong.subs(verdict.holds_at)
        assert "only on part of the region" in repr(verdict)

    @pytest.mark.parametrize("gap", [lam - theta, theta - mu, 0.99 * mu - lam, 200 * lam - mu])
    def test_a_square_root_that_loses_its_sign(self, gap):
        queue = sq.Chain(lambda n: [(n + 1, lam if n else theta), (n - 1, mu * min(n, 1))], 0)
        claim = theta / (mu - lam) + sqrt(sympy.expand(gap**2)) - gap
        verdict = sq.check(claim, queue, lambda sol: 1 / sol.pmf(0) - 1)
        assert gap.subs(verdict.counterexample.values) < 0 < gap.subs(verdict.holds_at)

    @pytest.mark.parametrize(
        "slip",
        [
            Max(0, rho - 0.999999),
            Max(0, 0.0001 - abs(rho - 0.4321)),
            sqrt(sympy.expand((10**7 * lam - mu) ** 2)) - (10**7 * lam - mu),
        ],
        ids=str,
    )
    def test_a_claim_that_fails_on_a_sliver(self, slip):
        verdict = sq.check(L + slip, MM1, mean)
        assert slip.subs(verdict.counterexample.values) > 0 == slip.subs(verdict.holds_at)

    def test_a_claim_that_fails_from_a_large_count_on(self):
        claim = Piecewise(((1 - rho) * rho**k, k < 100), (0, True))
        assert sq.check(claim, MM1, lambda sol: sol.level.pmf(k)).counterexample.values[k] == 100

    def test_a_formula_that_is_right_from_one_on(self):
        queue = sq.Chain(lambda n: [(n + 1, lam if n else theta), (n - 1, mu * min(n, 1))], 0)
        claim = theta / mu * rho ** (k - 1) * (mu - lam) / (mu - lam + theta)
        verdict = sq.check(claim, queue, lambda sol: sol.level.pmf(k))
        assert verdict.counterexample.values[k] == 0 and verdict.holds_at[k] > 0
        j = sq.integers("j")
        assert sq.check(claim.subs(k, j), queue, lambda sol: sol.level.pmf(j)).proved

    def test_the_entry_of_a_matrix_is_named(self):
        verdict = sq.check([1 - rho, rho], MM1, lambda sol: [sol.pmf(0), sol.pmf(1)])
        assert verdict.counterexample.entry == (1,)

    def test_a_rounded_float_gets_a_hint(self):
        assert "rounding" in repr(sq.check(1 / 3 * L, MM1, lambda sol: sol.level.mean() / 3))

    def test_a_claim_with_a_pole(self):
        assert sq.check(L / (mu - 2), MM1, mean).counterexample.claimed.is_finite

    def test_probabilities_stay_in_range(self):
        p, q = sympy.symbols("p q")
        walk = sq.Chain(
            lambda n: [(n + 1, p), (max(n - 1, 0), q), (n, 1 - p - q)], 0, time="discrete"
        )
        assert sq.check(p / (q - p), walk, mean).proved
        values = sq.check(q / (q - p), walk, mean).counterexample.values
        assert values[p] < values[q] < 1 - values[p]

    @pytest.mark.parametrize("scale", [1e-9, 1e9])
    def test_a_region_far_from_one(self, scale):
        queue = mm1(lam, 1e-9) if scale < 1 else mm1(1e9, mu)
        assert sq.check(2, queue, mean).counterexample.actual > 0

    @settings(max_examples=5, deadline=None, derandomize=True)
    @given(st.integers(0, 3), st.integers(0, 3), st.integers(1, 30))
    def test_any_added_term_is_caught_at_a_stable_point(self, a, b, smallness):
        example = sq.check(L + lam**a / mu**b / 10**smallness, MM1, mean).counterexample
        x, y = example.values[lam], example.values[mu]
        assert 0 < x < y and example.actual == x / (y - x) != example.claimed


class TestNoFalseProof:
    """The prover alone, with no sample point to stop it, on what is true only in part."""

    @pytest.mark.parametrize(
        ("left", "right"),
        [
            (sqrt(lam**2 - 2 * lam * nu + nu**2), lam - nu),
            (sqrt(lam**2 - 2 * lam * mu + mu**2), lam - mu),
            (abs(mu - 2 * lam), mu - 2 * lam),
            (sqrt(lam - nu) * sqrt(lam - theta), sqrt((lam - nu) * (lam - theta))),
            (sqrt(1 / (lam - nu)), 1 / sqrt(lam - nu)),
            (sympy.cbrt(sympy.expand((lam - mu) ** 3)), lam - mu),
            (sympy.expand((lam - nu) ** 2) ** t, (lam - nu) ** (2 * t)),
            (Max(lam, nu), lam),
            (Piecewise((0, sympy.Eq(lam, nu)), (lam, True)), lam),
            (Piecewise((0, sympy.Eq(K, 17)), (lam, True)), lam),
            (Piecewise((0, K > 1000), (lam, True)), lam),
            (sympy.Min(K, c), c),
            (factorial(K + 1), K * factorial(K)),
            (exp(lam * t) * SLIP, exp(lam * t)),
            (lam <= mu, lam < mu),
            (lam * SLIP < mu, lam < mu),
        ],
        ids=str,
    )
    def test_what_is_false_somewhere(self, left, right):
        region = lam < mu if isinstance(left, sympy.Expr) else sympy.true
        assert not proves([left], [right], region, [K, c])

    def test_the_same_prover_uses_the_region(self):
        assert proves([abs(lam - mu)], [mu - lam], lam < mu, [])


class TestCatalogue:
    def test_working_vacations(self):
        model = sq.models.WorkingVacation(arrivals=lam, service=mu, slow_service=nu, vacation=theta)
        r = (lam + theta + nu - sqrt((lam + theta + nu) ** 2 - 4 * lam * nu)) / (2 * nu)
        assert sq.check(L + r / (1 - r) * (mu - nu) / (mu - r * nu), model, size).proved

    def test_a_general_law_with_a_transcendental_root(self):
        model = sq.models.Queue(arrivals=sq.Deterministic(1), service=mu)
        example = sq.check(1 / (mu - 1), model, size).counterexample
        rate = int(example.values[mu])
        root = -mpmath.lambertw(-rate * mpmath.exp(-rate)).real / rate
        assert close(example.actual, 1 / (rate * (1 - root)))


class TestConditions:
    def test_another_form_is_proved(self):
        assert sq.check(rho < 1, MM1).proved
        assert sq.check(lam**2 < mu**2, MM1, lambda sol: MM1.stability).proved

    @pytest.mark.parametrize("claim", [lam <= mu, lam < SLIP * mu, lam * SLIP < mu, True])
    def test_a_boundary_that_is_slightly_off(self, claim):
        example = sq.check(claim, MM1).counterexample
        assert example.actual == (rho < 1).subs(example.values) != example.claimed

    def test_an_inequality_between_measures(self):
        assert sq.check(True, MM1, lambda sol: sol.level.var() > sol.level.mean())
        assert not sq.check(True, MM1, lambda sol: sol.level.mean() < 100)


class TestAbstractLaws:
    B = sq.General("B")
    QUEUE = sq.models.Queue(arrivals=lam, service=B)

    def test_pollaczek_khinchine(self):
        b1, b2 = sympy.symbols("b_1 b_2")
        assert sq.check(lam * b1 + lam**2 * b2 / (2 - 2 * lam * b1), self.QUEUE, size).proved
        arrivals = self.B.lst(lam - lam * sq.z)
        claim = (1 - lam * b1) * (1 - sq.z) * arrivals / (arrivals - sq.z)
        assert sq.check(claim, self.QUEUE, lambda sol: sol.system_size.pgf()).proved

    def test_a_formula_for_exponential_service_only(self):
        load = lam * self.B.mean()
        verdict = sq.check(load / (1 - load), self.QUEUE, size)
        values = verdict.counterexample.values
        concrete = sq.models.Queue(arrivals=values[lam], service=values["B"])
        assert size(concrete.solve(exact=True)) == verdict.counterexample.actual
        assert "Exponential" in repr(verdict.holds_at)


class TestWithoutClosedForm:
    QUEUE = sq.Chain(two_speeds, (0, 0)).subs({theta: 1})

    def test_a_right_claim_holds_unproved(self):
        verdict = sq.check(lam / 20, self.QUEUE, lambda sol: 0.1 * sol.level.mean())
        assert verdict.holds and not verdict.proved and verdict.digits >= 30

    def test_a_tiny_slip(self):
        assert not sq.check(lam / 2 * SLIP, self.QUEUE, mean)

    def test_a_law_at_a_symbol(self):
        def mute(n, phase):
            return [((n, 1 - phase), 1), ((n + 1, phase), 2), ((n - 1, phase), n)]

        queue = sq.Chain(mute, (0, 0))
        assert sq.check(exp(2 * sq.z - 2), queue, lambda sol: sol.level.pgf())
        assert sq.check(exp(-2) * 2**k / factorial(k), queue, lambda sol: sol.level.pmf(k))
        wrong = sq.check(exp(-2) * 2**k / factorial(k + 1), queue, lambda sol: sol.level.pmf(k))
        assert wrong.counterexample.values == {k: 1}
        with pytest.raises(sq.NoClosedForm, match="differentiates"):
            sq.check(2, queue, lambda sol: sol.level.pgf().diff(sq.z).subs(sq.z, 1))

    def test_measures_that_are_no_formulas(self):
        verdict = sq.check(L, MM1, lambda sol: float(sol.level.mean()))
        assert verdict.holds and verdict.digits < 15
        median = sq.check(
            sympy.log(2) / (3 - lam), mm1(lam, 3), lambda sol: sq.little(sol.level, lam).ppf(0.5)
        )
        assert median.holds


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((sympy.Symbol("rho"), MM1, mean), sq.ModelError, "rho.*lambda, mu"),
        (("lam/(mu-lam)", MM1, mean), sq.ModelError, "never evaluated"),
        (([L, L], MM1, mean), sq.ModelError, "shape"),
        ((L, MM1), sq.ModelError, "measure must be"),
        ((L, "M/M/1", mean), sq.ModelError, "must be a Chain"),
        ((1, mm1(2, 1), mean), sq.UnstableError, "stationary"),
        ((L, MM1, lambda sol: sol.levle), AttributeError, "levle"),
    ],
)
def test_bad_input(arguments, error, words):
    with pytest.raises(error, match=words):
        sq.check(*arguments)


def test_a_verdict_can_be_pickled_and_precision_is_left_alone():
    before = flint.ctx.prec, mpmath.mp.prec
    verdict = sq.check(L + 1, MM1, mean)
    assert pickle.loads(pickle.dumps(verdict)) == verdict
    assert (flint.ctx.prec, mpmath.mp.prec) == before
