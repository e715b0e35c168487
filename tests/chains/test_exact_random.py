"""Random small rules: each closed form, at a stable point, against brute force."""

import random
from dataclasses import replace
from fractions import Fraction

import brute_force
import numpy as np
import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_rules import random_rule

import symq as sq

a, b = sq.rates("a b")
k = sq.integers("k")
TOP = 140
seeds = st.integers(0, 10**6)
times = st.sampled_from(["continuous", "discrete"])


def symbolic_chain(seed, time, **options):
    draw = random.Random(seed)
    rule = random_rule(seed, time=time, phases=3, span=2, **options)
    jumps = tuple(replace(jump, rate=jump.rate * draw.choice([a, b, 1])) for jump in rule.jumps)
    rule = replace(rule, jumps=jumps)
    values = {symbol: Fraction(draw.randint(80, 125), 100) for symbol in (a, b)}
    return rule, sq.Chain(rule, rule.start, time), values


def close(expr, values, expected):
    assert float(sq.evaluate(expr, values)) == pytest.approx(expected, rel=1e-8, abs=1e-12)


@settings(max_examples=11)
@given(seeds, times, st.booleans())
def test_stationary_measures(seed, time, tame):
    rule, chain, values = symbolic_chain(seed, time, tame=tame)
    try:
        solution = chain.solve(exact=True)
    except (sq.UnstableError, sq.ModelError):
        assume(False)
    assume(sq.evaluate(chain.stability, values))
    law = brute_force.stationary(rule, rule.start, TOP, values)
    assume(abs(brute_force.expect(law, lambda n, _: n > TOP - 20)) < 1e-14)
    level = solution.level
    mean = brute_force.expect(law, lambda n, _: n)
    close(level.mean(), values, mean)
    close(level.var(), values, brute_force.expect(law, lambda n, _: (n - mean) ** 2))
    close(level.pgf(), {**values, sq.z: 0.3}, brute_force.expect(law, lambda n, _: 0.3**n))
    for at in (0, 2, 9):
        close(level.pmf(k), {**values, k: at}, brute_force.expect(law, lambda n, _, x=at: n == x))
    close(level.sf(3), values, brute_force.expect(law, lambda n, _: n > 3))

    def cost(n, phase):
        return max(n - 7, 0) ** 2 * (phase + 1) + min(n, 2)

    close(solution.expect(cost), values, brute_force.expect(law, cost))


@settings(max_examples=5)
@given(seeds, times)
def test_passage_times(seed, time):
    rule, chain, values = symbolic_chain(seed, time, tame=True)
    law = chain.passage_time((3, 0), lambda n, _: n == 0, exact=True)
    states, generator = brute_force.truncated_generator(rule, (3, 0), TOP, values)
    inside = [i for i, state in enumerate(states) if state[0] > 0]
    staying, ones = -generator[np.ix_(inside, inside)], np.ones(len(inside))
    first = np.linalg.solve(staying, ones)
    second = 2 * np.linalg.solve(staying, first) - first * (time == "discrete")
    close(law.mean(), values, first[0])
    close(law.moment(2), values, second[0])
    killed = np.linalg.solve(staying + np.eye(len(inside)), staying @ ones)[0]
    close(law.pgf(Fraction(1, 2)) if time == "discrete" else law.lst(1), values, killed)


@settings(max_examples=12)
@given(seeds, times)
def test_hitting_probabilities(seed, time):
    rule, chain, values = symbolic_chain(seed, time)
    chance = chain.hitting_probability((3, 0), lambda n, _: n >= 8, lambda n, _: n == 0, exact=True)
    states, generator = brute_force.truncated_generator(rule, (3, 0), 12, values)
    generator[[not 0 < state[0] < 8 for state in states]] = 0
    steps = np.eye(len(states)) + generator / (1 + abs(generator).max())
    for _ in range(24):
        steps = steps @ steps
    expected = steps[0] @ [state[0] >= 8 for state in states]
    assert float(sq.evaluate(chance, values)) == pytest.approx(expected, rel=1e-7, abs=1e-12)


@settings(max_examples=4)
@given(seeds)
def test_r_and_g_solve_their_equations(seed):
    draw = random.Random(seed)
    down, local, up = (
        sympy.Matrix(2, 2, lambda *_, x=scale: x * draw.randint(0, 3)) for scale in (b, 1, a)
    )
    down, up = down + 7 * b * sympy.eye(2), up + a * sympy.eye(2)
    local = sympy.Matrix([[0, local[0, 1] + 1], [local[1, 0] + 1, 0]])
    local -= sympy.diag(*((down + local + up) * sympy.ones(2, 1)))
    solution = sq.Chain.qbd(down, local, up).solve()
    values = {a: Fraction(4, 5), b: Fraction(6, 5)}
    A, B, C, R, G, cube = (
        np.array(sq.evaluate(matrix, {**values, k: 3}), dtype=float)
        for matrix in (up, local, down, solution.R, solution.G, solution.R_power(k))
    )
    assert pytest.approx(0, abs=1e-12) == A + R @ B + R @ R @ C
    assert pytest.approx(0, abs=1e-12) == A @ G @ G + B @ G + C
    assert max(abs(np.linalg.eigvals(R))) < 1
    assert G.sum(axis=1) == pytest.approx(1)
    assert cube == pytest.approx(R @ R @ R)
