"""Queues whose answers are in every textbook, and a way to compare with those answers."""

import sympy
from sympy import Rational

import symq as sq


def close(value, expected, tolerance=1e-10):
    """Relative closeness, judged exactly."""
    expected = sympy.sympify(expected)
    expected = Rational(expected if expected.is_Number else expected.evalf(150))
    return abs(Rational(value) - expected) <= Rational(tolerance) * abs(expected)


def mm1(arrival, service=1):
    def rule(n):
        yield n + 1, arrival
        if n > 0:
            yield n - 1, service

    return sq.Chain(rule, start=0)


def me21_rule(load):
    def rule(n, stage):
        yield (n + 1, stage), load
        if n > 0:
            yield ((n, 1) if stage == 0 else (n - 1, 0)), 2

    return rule


def me21(load):
    return sq.Chain(me21_rule(load), start=(0, 0))


def infinite_servers(offered):
    return sq.Chain(lambda n: [(n + 1, offered)] + [(n - 1, n)] * (n > 0), start=0)
