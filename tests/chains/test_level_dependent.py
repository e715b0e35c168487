"""Rates that depend on the level: stability, and closed forms for birth-death chains."""

import math
import pickle
from fractions import Fraction

import brute_force
import numpy as np
import pytest
import sympy
from random_rules import random_rule

import symq as sq
from symq.chains.chain import core_of
from symq.rules.exploration.classes import check_one_class

lam, mu, theta, a = sq.rates("lambda mu theta a")
k = sympy.Symbol("k", integer=True, nonnegative=True)
VALUES = {lam: 1.3, mu: 2.1, theta: 0.7, a: 0.9}


def birth_death(birth, death):
    def rule(n):
        yield n + 1, birth(n)
        if n > 0:
            yield n - 1, death(n)

    return rule


def warm_up(n, phase):
    """Two phases at the lowest levels, and one above."""
    yield (n + 1, "on" if n >= 2 else phase), lam
    if phase == "off":
        yield (n, "on"), theta
    elif n > 0:
        yield (n - 1, "on" if n > 1 else "off"), n * mu


RULES = {
    "infinite servers": birth_death(lambda n: lam, lambda n: n * mu),
    "Erlang A": birth_death(lambda n: lam, lambda n: min(n, 3) * mu + max(n - 3, 0) * theta),
    "discouraged": birth_death(lambda n: lam / (n + 1), lambda n: mu),
    "immigration": birth_death(lambda n: lam * n + a, lambda n: n * mu),
    "Bessel": birth_death(lambda n: lam / (n + 1), lambda n: n * mu),
    "logarithmic": birth_death(lambda n: lam * (n + 1), lambda n: mu * (n + 1)),
    "complex roots": birth_death(lambda n: lam * (n + a), lambda n: mu * (n * n + 1)),
    "constant ratio": birth_death(lambda n: lam / (n + 1), lambda n: mu / n),
    "warm up": warm_up,
}


def number(formula):
    return float(sq.evaluate(formula, VALUES))


@pytest.mark.parametrize("name", RULES)
def test_closed_forms_agree_with_brute_force(name):
    rule, start = RULES[name], (0, "off") if name == "warm up" else 0
    solution = sq.Chain(rule, start).solve()
    law, level = brute_force.stationary(rule, start, 110, VALUES), solution.level

    def check(formula, function):
        expected = brute_force.expect(law, lambda n, *_: function(n))
        assert number(formula) == pytest.approx(expected, rel=1e-9)

    check(level.mean(), lambda n: n)
    check(level.var() + level.mean() ** 2, lambda n: n * n)
    check(level.factorial_moment(3), lambda n: n * (n - 1) * (n - 2))
    check(level.pgf().xreplace({sq.z: sympy.Rational(1, 3)}), lambda n: 3.0**-n)
    for j in (0, 1, 2, 5):
        for pmf in (level.pmf(j), level.pmf(k).xreplace({k: sympy.S(j)})):
            check(pmf, lambda n, j=j: n == j)
        for sf in (level.sf(j), level.sf(k).xreplace({k: sympy.S(j)})):
            check(sf, lambda n, j=j: n > j)
    for function in (
        lambda n, *_: max(n - 2, 0),
        lambda n, *_: 1 / (n + 1),
        lambda n, *_: 1 / n if n else 0,
        lambda n, *_: n * Fraction(1, 3) ** n + (n > 4),
    ):
        check(solution.expect(function), function)
    busy = solution.probability(lambda n, *_: n > 1)
    check(solution.given(lambda n, *_: n > 1).mean() * busy, lambda n: n * (n > 1))
    check(solution.given(lambda n, *_: n < 2).mean() * (1 - busy), lambda n: n == 1)
    waiting = solution._law_of(lambda n, *_: max(n - 1, 0), weight=lambda n, *_: n + 1)
    check(waiting.mean() * (level.mean() + 1), lambda n: max(n - 1, 0) * (n + 1))
    assert level.subs({x: VALUES[x] for x in level.parameters}).mean() == pytest.approx(
        number(level.mean()), rel=1e-12
    )


@pytest.mark.parametrize("name", ["infinite servers", "discouraged"])
def test_the_poisson_law_reads_as_in_a_textbook(name):
    level = sq.Chain(RULES[name], 0).solve().level
    assert level.pgf() == sympy.exp(lam * (sq.z - 1) / mu)
    assert level.mean() == level.var() == lam / mu
    assert level.pmf(k) == (lam / mu) ** k * sympy.exp(-lam / mu) / sympy.factorial(k)
    assert pickle.loads(pickle.dumps(level)).mean() == lam / mu


def test_a_far_tail_keeps_its_digits():
    level = sq.Chain(RULES["infinite servers"], 0).solve().level.subs({lam: 1.0, mu: 1.0})
    tail = sum(1 / math.factorial(n) for n in range(101, 130)) / math.e
    assert level.sf(100) == pytest.approx(tail, rel=1e-12, abs=0)


def test_heavy_tails_have_infinite_moments():
    # P(N = n) = 1 / ((n + 1)(n + 2))
    solution = sq.Chain(birth_death(lambda n: n + 1, lambda n: n + 2), 0).solve(exact=True)
    assert solution.level.pmf(3) == sympy.Rational(1, 20)
    assert solution.level.mean() == solution.level.var() == sympy.oo
    assert (
        sq.Chain(RULES["constant ratio"], 0)
        .subs({lam: 3, mu: 4})
        .solve(exact=True)
        .expect(lambda n: 2**n)
        == sympy.oo
    )


@pytest.mark.parametrize(
    ("birth", "death", "expected"),
    [
        (lambda n: lam, lambda n: n * mu, True),
        (lambda n: lam * (n + 1), lambda n: mu, False),
        (lambda n: lam * n + a, lambda n: mu * n, lam < mu),
        (lambda n: lam * (n + 1), lambda n: mu * (n + 3), lam <= mu),
        (lambda n: n + 1, lambda n: n + 1, False),  # terms like 1/n
        (lambda n: n + 1, lambda n: n + 1.001, True),
        (lambda n: (n + 1) ** 4, lambda n: n**4 + 2 * n**3, False),  # summable, but it explodes
        (lambda n: (n + 1) ** 4, lambda n: n**4 + 3 * n**3, True),
    ],
)
def test_birth_death_stability(birth, death, expected):
    assert sq.Chain(birth_death(birth, death), 0).stability == expected


def retrial(n, server):
    if server == "idle":
        yield (n, "busy"), lam
        yield (n - 1, "busy"), n * theta
    else:
        yield (n + 1, "busy"), lam
        yield (n, "idle"), mu


def test_classical_retrials():
    chain = sq.Chain(retrial, (0, "idle"))
    assert chain.stability == (lam < mu)
    for load, stable in ((0.999, True), (1, False), (1.001, False)):
        assert chain.subs({lam: load, mu: 1, theta: 0.3}).stability == stable
    with pytest.raises(sq.UnstableError, match="drift"):
        chain.subs({lam: 2, mu: 1, theta: 1}).solve()
    with pytest.raises(sq.NoClosedForm, match="exact=False"):
        chain.solve()


def test_retrials_with_two_servers():
    def rule(n, busy):
        yield ((n, busy + 1) if busy < 2 else (n + 1, busy)), lam
        yield (n, busy - 1), busy * mu
        if busy < 2:
            yield (n - 1, busy + 1), n * theta

    assert sq.Chain(rule, (0, 0)).stability == (lam < 2 * mu)


def vacation(rise_on_vacation, returns):
    def rule(n, away):
        yield (n + 1, away), rise_on_vacation(n) if away else lam
        if away:
            yield (n - 1, True), n * a
            yield (n, False), theta
        elif n > 0:
            yield (n - 1, n == 1), mu
            yield (n, True), returns

    return sq.Chain(rule, (0, True))


def test_impatience_on_vacation():
    assert vacation(lambda n: lam, 0).stability == (lam < mu)
    assert vacation(lambda n: lam, 1).stability == sympy.true
    # A level that grows exponentially during the vacation may have no mean at its end.
    assert str(vacation(lambda n: lam * (n + 1), 0).stability) == "undecided"


def test_catastrophes_hold_a_linear_birth_process():
    def rule(n):
        yield n + 1, lam * (n + 1)
        yield 0, mu

    assert sq.Chain(rule, 0).stability == sympy.true


def test_an_undecided_chain_warns():
    chain = sq.Chain(birth_death(lambda n: 1.0, lambda n: n**0.5), 0)
    with pytest.warns(sq.SymqWarning, match="undecided"):
        mean = chain.solve().level.mean()
    assert chain.solve(max_level=60).level.mean() == pytest.approx(mean, rel=1e-10)


def test_verdicts_on_random_rules_agree_with_where_the_mass_goes():
    decided = set()
    for seed in range(60):
        rule = random_rule(seed, growing=True, number=float, span=2, phases=3)
        chain = sq.Chain(rule, rule.start)
        if (
            core_of(chain).structure.kind != "level-dependent"
            or str(chain.stability) == "undecided"
        ):
            continue
        try:
            check_one_class(core_of(chain).structure)
        except sq.ModelError:
            continue
        states, generator = brute_force.truncated_generator(rule, rule.start, 100)
        # Where the chain is after a long, exponentially distributed time.
        law = np.linalg.inv(np.eye(len(states)) - 1e3 * generator)[0]
        high = sum(p for p, state in zip(law, states, strict=True) if state[0] > 80)
        assert (high < 1e-3) == bool(chain.stability), seed
        decided.add(bool(chain.stability))
    assert decided == {True, False}
