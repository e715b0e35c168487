"""What is found from a rule: thresholds, kinds, reachable states, and faults."""

import math
import pickle
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy

import symq as sq
from symq.chains.chain import core_of
from symq.rules.exploration.unrolling import cut_off

lam, mu, b1, b2 = sq.rates("lambda mu beta_1 beta_2")
p, q = sq.probabilities("p q")


def queue(service, arrival=lambda n: 1.0):
    def rule(n):
        yield n + 1, arrival(n)
        if n > 0:
            yield n - 1, service(n)

    return sq.Chain(rule, 0)


def unreliable(n, phase):
    yield (n + 1, phase), lam
    if n > 0 and phase == "serving":
        yield (n, "checking"), mu
    if phase == "checking":
        yield (n - 1, "serving"), b1
        yield (n, "serving"), b2


@pytest.mark.parametrize(
    ("service", "first_level"),
    [
        (lambda n: 2, 1),
        (lambda n: mu * min(n, 5), 5),
        (lambda n: min(n * mu, 5 * mu) if type(n) is not int else mu * min(n, 5), 5),
        (lambda n: 3 if n * n > 50 else 2, 8),
        (lambda n: 3 if n >= 2000 else 2, 2000),
        (lambda n: 3 if n == 2000 else 2, 2001),
        (lambda n: 3 if 2000 != n else 2, 2001),  # noqa: SIM300
        (lambda n: 3 if n in (1, 2) else 2, 3),
        (lambda n: 3 if n in range(7) else 2, 7),
        (lambda n: 3 if n - 4 else 2, 5),
        (lambda n: 2 + max(6 - n, 0), 6),
        (lambda n: 2 + (abs(n - 10) < 3), 13),
        (lambda n: 2 + (n > 3) * 0.5, 4),
        (lambda n: 3 if 1 / n < 0.11 else 2, 10),
        (lambda n: 3 if n > 4.5 else 2, 5),
        (lambda n: 3 if Fraction(9, 2) < n else 2, 5),
        (lambda n: 3 if np.float64(4.5) < n else 2, 5),
        (lambda n: 3 if Decimal("4.5") < n else 2, 5),
        (lambda n: 3 if sympy.Float(4.5) < n else 2, 5),
        (lambda n: 3 if n > sympy.sqrt(20) else 2, 5),
        (lambda n: min(n, sympy.Integer(4)), 4),
        (lambda n: min(np.int64(4), n), 4),
        (lambda n: np.minimum(n, 4), 4),
        (lambda n: [1, 2, 5][min(n, 2)], 2),
        (lambda n: 2 if n < math.inf else 3, 1),
        (lambda n: 2 if n < sympy.oo else 3, 1),
        (lambda n: 2 * n / n, 1),
    ],
)
def test_the_first_repeating_level(service, first_level):
    structure = core_of(queue(service)).structure
    assert (structure.kind, structure.blocks.first_level) == ("repeating", first_level)


@pytest.mark.parametrize(
    "service",
    [
        lambda n: n * mu,
        lambda n: mu * n,
        lambda n: 0.1 * n,
        lambda n: np.float64(0.1) * n,
        lambda n: np.int64(2) * n,
        lambda n: Fraction(1, 3) * n,
        lambda n: sympy.Float(0.1) * n,
        lambda n: 0.1 * mu * n,
        lambda n: lam / (n + 1),
        lambda n: 1 + Fraction(1, 3) ** n,
        lambda n: min(n, math.inf),
        lambda n: n**0.5,
    ],
)
def test_rates_known_as_formulas(service):
    chain = queue(service)
    assert core_of(chain).structure.kind == "level-dependent"
    rate = chain.blocks.down[0, 0].subs(chain.blocks.level, 12)
    assert float(rate.subs({mu: 2, lam: 3})) == pytest.approx(
        float(sympy.S(service(12)).subs({mu: 2, lam: 3})), rel=1e-14
    )


def swallowing(n):
    try:
        return 2 + n % 2
    except Exception:
        return 2


def counting_down(n):
    while n > 1:
        n -= 1
    return 2 * n


@pytest.mark.parametrize(
    "service",
    [
        lambda n: 2 + n % 2,
        lambda n: 2 + n // 1000,
        lambda n: 3 if n in {1, 2} else 2,
        lambda n: {1: 3}.get(n, 2),
        lambda n: 2 + math.exp(-n),
        lambda n: math.exp(5 * n),  # overflows from level 142 on
        lambda n: 2 + len(range(n)),
        lambda n: ([2] * 100)[n],
        lambda n: 2 + sympy.exp(-n),
        lambda n: 2 + np.sin(n),
        lambda n: 2 + len(str(n)),
        lambda n: 3 if 0.5**n < 1e-3 else 2,
        lambda n: 3 if isinstance(n, int) and n > 2000 else 2,
        lambda n: 2 + random.Random().random(),
        swallowing,
        counting_down,
    ],
)
def test_what_cannot_be_followed_is_opaque(service):
    chain = queue(service)
    assert str(chain.stability) == "undecided"
    assert sq.latex(chain.stability) == r"\text{undecided}"
    with pytest.raises(sq.SymqError, match="undecided"):
        bool(chain.stability)
    with pytest.raises(sq.NoClosedForm, match="max_level"):
        chain.solve(exact=True)
    assert pickle.loads(pickle.dumps(chain.stability)) == chain.stability


def test_a_cut_off_asks_about_no_state_twice():
    asked = []

    def rule(n):
        yield n + 1 + n % 2, 1.0
        asked.extend([n] * (type(n) is int))
        yield max(n - 1, 0), 4.0

    structure = core_of(sq.Chain(rule, 0)).structure
    for top in (500, 20, 1000):
        cut = cut_off(structure, top)
        assert cut.structure.states == tuple(
            (n,) for n in range(top + 1) if (n,) in cut.structure.states
        )
        assert cut.overflow.weights.sum() == 1
        assert min(cut.beyond) > (top,)
    assert len(asked) == len(set(asked))


def test_a_capacity_makes_any_rule_finite():
    table = [1.0 + n % 3 for n in range(1001)]
    chain = queue(lambda n: table[n], lambda n: 1.0 if n < 1000 else 0)
    assert (core_of(chain).structure.kind, len(core_of(chain).structure.states)) == ("finite", 1001)
    assert len(core_of(queue(lambda n: mu, lambda n: (700 - n) * lam)).structure.states) == 701


def test_thresholds_behind_an_obstacle_are_found():
    def rule(n):
        yield max(n - 1, 0), 2.0 + n % 2
        yield n + 1, 1.0 if n + 1 <= 2000 else beyond

    beyond = 0.0
    finite = sq.Chain(rule, 0)
    beyond = 5.0
    assert len(core_of(finite).structure.states) == 2001
    assert core_of(sq.Chain(rule, 0)).structure.threshold >= 2000


SPEED = 2


def speed():
    return SPEED


def uses_a_global(n):
    return [(n + 1, 1), (max(n - 1, 0), speed())]


def test_a_chain_keeps_the_values_that_it_was_built_with(monkeypatch):
    chains = [queue(lambda n: rate) for rate in (2, 3, 5)]  # noqa: B023
    assert [chain.solve().level.mean() for chain in chains] == pytest.approx([1, 1 / 2, 1 / 4])
    chain = sq.Chain(uses_a_global, 0)
    monkeypatch.setitem(globals(), "SPEED", 3)
    assert pickle.loads(pickle.dumps(chain)).generator()[1, 0] == chain.generator()[1, 0] == 2
    assert sq.Chain(uses_a_global, 0).generator()[1, 0] == 3


def test_a_closed_network_is_finite():
    def rule(first, second):
        yield (first + 1, second - 1), 1.0 * (second > 0)
        yield (first - 1, second + 1), 2.0 * (first > 0)

    assert len(core_of(sq.Chain(rule, (0, 3000))).structure.states) == 3001


def test_no_blame_for_states_that_cannot_be_reached():
    assert sq.Chain(unreliable, (0, "serving")).blocks.boundary_states == ((0, "serving"),)

    def pairs(n):
        yield n + 2, 1
        if n != 0:
            yield n - 2, 3

    assert sq.Chain(pairs, 0).generator(levels=5).states == (0, 2, 4)

    def policy(n, on):
        if on:
            yield (n + 1, True), 1
            yield (n - 1, n > 1), 2
        else:
            yield (n + 1, n == 3), [1, 2, 3, 4][n]

    blocks = sq.Chain(policy, (0, False)).blocks
    assert (blocks.first_level, blocks.phases) == (4, (True,))


def test_a_state_that_only_a_high_excursion_reaches():
    def rule(n, stage):
        if stage < 300:
            yield (n + 1, stage + 1), 1
        else:
            yield ((n - 1, 300) if n > 0 else (0, 0)), 1

    structure = core_of(sq.Chain(rule, (0, 0))).structure
    assert (structure.kind, len(structure.states)) == ("finite", 601)


@pytest.mark.parametrize("start", [7, 10**4 + 1, 10**12 + 1])
def test_a_deep_start(start):
    def rule(n):
        yield n + 2, 1
        if n > 3:
            yield n - 2, 3

    assert core_of(sq.Chain(rule, start)).structure.states == ((3,),)


def test_zero_rates_are_dropped_also_after_subs():
    chain = sq.Chain(unreliable, (0, "serving"))
    assert core_of(chain.subs({"λ": 0})).structure.states == ((0, "serving"),)
    assert chain.subs({"λ": 0}).parameters == (b1, b2, mu)
    assert (
        core_of(queue(lambda n: 1, lambda n: mu * (1 - p) + mu * p - mu)).structure.kind == "finite"
    )


def test_the_types_of_the_values_decide_the_mode():
    chain = queue(lambda n: mu, lambda n: lam)
    assert chain.parameters == (lam, mu)
    assert chain.subs({lam: 1, mu: 2}).solve().level.mean() == pytest.approx(1.0)
    assert type(chain.subs({lam: 1, mu: 2}).solve().level.mean()) is float
    assert chain.subs({lam: Fraction(1)}).subs({mu: 2.5}).solve().level.mean() == sympy.S(2) / 3
    assert chain.subs({lam: 0.5}).solve().level.mean().subs(mu, 2) == sympy.S(1) / 3
    assert type(chain.subs({lam: mu / 2}).subs({mu: 2}).solve().level.mean()) is float
    in_rule = queue(lambda n: mu, lambda n: Fraction(1, 3))
    assert in_rule.subs({mu: 1.0}).solve().level.mean() is sympy.S.Half
    with pytest.raises(sq.ModelError, match="none for mu"):
        chain.subs({lam: 1}).solve(digits=20)
    with pytest.raises(sq.ModelError, match="The parameters are: lambda, mu"):
        chain.subs({"nu": 1})


def giving(*items):
    return lambda n: list(items)


def tandem(n, second):
    yield (n + 1, second), lam
    if n > 0:
        yield (n - 1, second + 1), 2.0
    if second > 0:
        yield (n, second - 1), 2.0


@pytest.mark.parametrize(
    ("rule", "start", "message"),
    [
        (giving((1, -1.0)), 0, r"from state 0 to 1 is -1.0"),
        (giving((1, -2)), 0, "not negative"),
        (giving((1, math.nan)), 0, "must be finite"),
        (giving((1, np.float64("inf"))), 0, "must be finite"),
        (giving((1, 1j)), 0, "must be real"),
        (giving((1, -mu)), 0, "not negative"),
        (giving((1, p - 1)), 0, "not negative"),
        (giving((1, -sympy.Symbol("x") * (1 - p))), 0, "not negative"),
        (giving((1, "mu")), 0, "never evaluated"),
        (giving((1, sq.z)), 0, "transform variable"),
        (giving((1, mu), (0, sympy.Symbol("mu"))), 0, "both called 'mu'"),
        (giving(1), 0, "Yield pairs"),
        (giving(([1], 1.0)), 0, "can't be hashed"),
        (lambda n: [(n + 1, (n < 3) * mu)], 0, r"write `int\(n > 0\) \* mu`"),
        (lambda n: None, 0, "returned None"),
        (lambda n, phase: [(n + 1, phase)], (0, "up"), "Is the rate missing"),
        (lambda n, phase: [(n + 1, phase)], (0, 1), "not a tuple of 2"),
        (lambda n, phase: [], 0, "called with the 1 entries"),
        (lambda n: [(n + 1, 1), (n - 1, 2)], 0, "from state 0 to -1, below level 0"),
        (lambda n: [(n + 1, 1)] + [(n - 2, 2)] * (n > 0), 0, "from state 1 to -1, below level 0"),
        (lambda n: [(n + 1, 1 / (3 - n))], 0, "state 3 with ZeroDivisionError"),
        (lambda n: [(n + 1, 1000.5 - n)], 0, "from state 1001 to 1002 is -0.5"),
        (lambda n: [(n + 1, 1)] * (n < 2 or bool(n < mu)), 0, "with a symbol"),
        (lambda n: [(n + 1, 1)] * (n != mu), 0, "with a symbol"),
        (lambda n: [(n + 1, 1)] * (mu != n), 0, "with a symbol"),
        (lambda n: [(n + 1, min(n + 1, sq.integers("c")))], 0, "with a symbol"),
    ],
)
def test_faults_are_named(rule, start, message):
    chain = sq.Chain(rule, start)
    with pytest.raises(sq.ModelError, match=message):
        chain.solve()
    assert "ModelError" in repr(chain)


@pytest.mark.parametrize(
    ("weights", "total"),
    [
        ((Fraction(1, 3), Fraction(1, 3)), "2/3"),
        ((0.5, 0.5 + 1e-11), "1.00000000001"),
        ((Fraction(1, 2), Fraction(1, 2) + Fraction(1, 10**20)), "1000"),
        ((p, q), r"p \+ q"),
        ((0, 0), "0"),
    ],
)
def test_probabilities_must_sum_to_one(weights, total):
    with pytest.raises(sq.ModelError, match=f"state 0 sum to {total}"):
        sq.Chain(giving(*enumerate(weights)), 0, "discrete").solve()


def test_a_wrong_sum_at_high_levels_only():
    def rule(n):
        return [(n + 1, 0.25), (max(n - 1, 0), 0.75 if n < 900 else 0.5)]

    with pytest.raises(sq.ModelError, match=r"state 900 sum to 0.75"):
        sq.Chain(rule, 0, "discrete").solve()


@pytest.mark.parametrize(
    ("rule", "start"),
    [
        (tandem, (0, 0)),
        (lambda n, j: [((n + 1, j + 1), 1.0)], (0, 0)),
        (lambda n, history: [((n, (*history, 1)), 1.0)], (0, ())),
        (lambda label, j: [((label, j + 1), 1.0)], ("a", 0)),
    ],
)
def test_a_second_unbounded_component(rule, start):
    chain = sq.Chain(rule, start)
    with pytest.raises(sq.LimitError, match="second component"):
        chain.solve()


def test_a_chain_too_large_to_solve_still_has_transitions():
    chain = sq.Chain(tandem, (0, 0)).subs({lam: 0.5})
    assert core_of(chain).transitions((0, 7)) == [((1, 7), 0.5), ((0, 6), 2.0)]


def test_limits_of_size():
    with pytest.raises(sq.LimitError, match="1,000,000,00"):
        queue(lambda n: 2.0 if n < 10**9 else 3.0).solve()
    with pytest.raises(sq.LimitError, match="jump spans"):
        sq.Chain(lambda n: [(n + 10**9, 1.0), (0, 1.0)], 0).solve()
    with pytest.raises(sq.LimitError, match="transitions"):
        sq.Chain(lambda n: ((k, 1.0) for k in range(10**12)), 0).solve()


def test_several_closed_classes_are_named():
    matrix = [[0.5, 0.5, 0, 0], [0.5, 0.5, 0, 0], [0, 0, 0.25, 0.75], [0, 0, 0.2, 0.8]]
    with pytest.raises(sq.ModelError, match=r"2 closed classes: \{0, 1\} and \{2, 3\}"):
        sq.Chain.from_matrix(matrix, "discrete").solve()

    def fork(n, side):
        if side is None:
            return [((0, "left"), 1), ((0, "right"), 1)]
        return [((n + 1, side), 1), ((max(n - 1, 0), side), 2)]

    with pytest.raises(sq.ModelError, match=r"\(0, 'left'\).*\} and \{\(0, 'right'\)"):
        sq.Chain(fork, (0, None)).solve()

    def frozen(n, alive):
        return [((n + 1, True), 1), ((n, False), 1)] * alive

    with pytest.raises(sq.ModelError, match=r"infinitely many closed classes: \{\(n, False\)\}"):
        sq.Chain(frozen, (0, True)).solve()
