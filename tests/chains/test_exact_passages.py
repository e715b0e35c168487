"""Passage times and hitting probabilities against known formulas."""

from fractions import Fraction

import pytest
import sympy
import textbook_queues as queues
from textbook_queues import lam, mu, p, q

import symq as sq

t = sq.rates("t")


def test_the_busy_period_of_mm1():
    busy = queues.mmc().passage_time(1, lambda n: n == 0)
    total = lam + mu + sq.s
    assert sq.expand_names(busy.lst()) == (total - sympy.sqrt(total**2 - 4 * lam * mu)) / (2 * lam)
    assert busy.mean() == 1 / (mu - lam)
    assert busy.var() == (lam + mu) / (mu - lam) ** 3
    density = sympy.sqrt(2) * sympy.exp(-3) * sympy.besseli(1, 2 * sympy.sqrt(2))
    assert busy.subs({lam: 1.0, mu: 2.0}).pdf(1) == pytest.approx(float(density), rel=1e-10)


def test_the_busy_period_of_geo_geo_1():
    busy = queues.geo_geo().passage_time(1, lambda n: n == 0)
    assert busy.mean() == 1 / (q - p)
    assert sq.subs(busy.pmf(1), {p: Fraction(1, 4), q: Fraction(1, 2)}) == sympy.Rational(3, 8)


def test_a_rational_transform_has_a_symbolic_tail():
    climb = queues.mmc().subs({lam: Fraction(2), mu: 1}).passage_time(0, lambda n: n == 2)
    assert climb.sf(t) == 4 * sympy.exp(-t) / 3 - sympy.exp(-4 * t) / 3


def test_a_repeated_rate_gives_erlangs_law():
    births = sq.Chain(lambda n: [(n + 1, lam)], 0).passage_time(0, lambda n: n == 3)
    tail = sympy.exp(-lam * t) * (1 + lam * t + (lam * t) ** 2 / 2)
    assert sympy.expand(births.sf(t) - tail) == 0


def test_a_start_in_the_target_is_an_atom_at_zero():
    law = queues.mmc(room=1).passage_time({0: Fraction(1, 4), 1: Fraction(3, 4)}, lambda n: n == 0)
    assert law.cdf(0) == sympy.Rational(1, 4)
    assert law.sf(t) == 3 * sympy.exp(-mu * t) / 4


def test_the_chance_of_emptying_depends_on_the_drift():
    chance = queues.mmc().hitting_probability(3, lambda n: n == 0)
    values = [sq.subs(chance, {lam: rate, mu: 2}) for rate in (1, 2, 4)]
    assert values == [1, 1, sympy.Rational(1, 8)]


def test_gamblers_ruin():
    chance = queues.mmc().hitting_probability(2, lambda n: n == 5, lambda n: n == 0)
    assert sympy.cancel(chance - (1 - (mu / lam) ** 2) / (1 - (mu / lam) ** 5)) == 0


@pytest.mark.parametrize("rate", [1, 2])
def test_without_downward_drift_the_mean_is_infinite(rate):
    busy = queues.mmc().subs({lam: Fraction(rate), mu: 1}).passage_time(1, lambda n: n == 0)
    assert busy.mean() is sympy.oo


def test_a_trap_makes_the_law_defective():
    def rule(state):
        return {"start": [("goal", lam), ("x", mu)], "x": [("y", 1)], "y": [("x", 1)]}.get(
            state, []
        )

    chain = sq.Chain(rule, "start")
    assert chain.hitting_probability("start", lambda state: state == "goal") == lam / (lam + mu)
    time = chain.passage_time("start", lambda state: state == "goal")
    assert time.mean() is sympy.oo
    tail = (mu + lam * sympy.exp(-t * (lam + mu))) / (lam + mu)
    assert sympy.together(time.sf(t) - tail).expand() == 0


def test_a_mean_busy_period_is_written_in_the_root_of_the_size():
    chain = queues.erlang_arrivals(2)
    mean = chain.passage_time((1, 1), lambda n, _: n == 0).mean()
    (root,) = (x for x in sympy.preorder_traversal(mean) if hasattr(x, "definition"))
    assert mean == 1 / (mu * (1 - root))  # as for every GI/M/1 queue
    sigma = sq.evaluate(root, {lam: 1, mu: 1})
    assert sigma == pytest.approx(1 / (2 - sigma) ** 2)
