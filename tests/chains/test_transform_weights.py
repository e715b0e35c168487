"""Means of functions that hold the transform variables."""

import pytest
from brute_force import expect, stationary
from sympy import Rational

import symq as sq

lam, mu, nu = sq.rates("lambda mu nu")
RATES = {lam: Rational(1, 3), mu: Rational(1), nu: Rational(1, 2)}
POINT = {sq.z: Rational(7, 10), sq.s: Rational(2, 5)}


def with_room(n):
    return [(n + 1, lam)] * (n < 3) + [(n - 1, mu)] * (n > 0)


def with_setup(n, on):
    yield (n + 1, on), lam
    if n > 0:
        yield ((n - 1, n > 1), mu) if on else ((n, True), nu)


def erlang_a(n):
    return [(n + 1, lam), (n - 1, mu + (n - 1) * nu if n else 0)]


def impatient(n, away):
    yield (n + 1, away), lam
    if away:
        yield (n - 1, True), n * nu
        yield (n, n == 0), mu
    else:
        yield (n - 1, n == 1), mu


FUNCTIONS = [
    lambda n, z, s: z,
    lambda n, z, s: z ** max(n - 1, 0),
    lambda n, z, s: z ** min(n, 2),
    lambda n, z, s: n * z ** (2 * n + 1),
    lambda n, z, s: n * (n - 1) * z ** (n - 2),
    lambda n, z, s: (1 - z) ** (n + 1),
    lambda n, z, s: z**-n,
    lambda n, z, s: (mu / (mu + s)) ** (n + 1),
    lambda n, z, s: z**n * (mu / (mu + s)) ** (n + 1),
]


@pytest.mark.parametrize(
    ("rule", "start"),
    [(with_room, 0), (with_setup, (0, False)), (erlang_a, 0), (impatient, (0, True))],
)
def test_against_brute_force(rule, start):
    solution, law = sq.Chain(rule, start).solve(), stationary(rule, start, 45, RATES)
    # Rounding in the dense solution would swamp a growing function at the far levels.
    law = {state: mass for state, mass in law.items() if mass > 1e-14}
    for f in FUNCTIONS:
        formula = solution.expect(lambda n, *_, f=f: f(n, sq.z, sq.s))
        expected = expect(law, lambda n, *_, f=f: f(n, *POINT.values())).xreplace(RATES)
        assert float(sq.evaluate(formula, RATES | POINT)) == pytest.approx(float(expected), 1e-8)


def test_the_sojourn_time_of_mm1():
    solution = sq.Chain(lambda n: [(n + 1, lam)] + [(n - 1, mu)] * (n > 0), 0).solve()
    transform = solution.expect(lambda n: (mu / (mu + sq.s)) ** (n + 1))
    assert transform == (mu - lam) / (mu - lam + sq.s)
