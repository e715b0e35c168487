"""One suite of random chains, solved exactly, in doubles, to many digits, and by brute force."""

import math
import random
from dataclasses import replace

import brute_force
import numpy as np
import pytest
import trials
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_rules import random_rule
from small_queues import close

import symq as sq

DIGITS = 30
TOP = 120
seeds = st.integers(0, 10**6)
times = st.sampled_from(["continuous", "discrete"])

MEASURES = {
    "mean": (lambda x: x.level.mean(), lambda n, phase: n),
    "third moment": (lambda x: x.level.moment(3), lambda n, phase: n**3),
    "pmf": (lambda x: x.level.pmf(2), lambda n, phase: n == 2),
    "cdf": (lambda x: x.level.cdf(1), lambda n, phase: n <= 1),
    "sf": (lambda x: x.level.sf(9), lambda n, phase: n > 9),
    "pgf": (lambda x: x.level.pgf(-0.5), lambda n, phase: (-0.5) ** n),
    "state": (lambda x: x.pmf((3, 1)), lambda *state: state == (3, 1)),
    "expect": (
        lambda x: x.expect(lambda n, phase: max(n - 2, 0) * (1 - phase)),
        lambda n, phase: max(n - 2, 0) * (1 - phase),
    ),
}


def agree(exact, digits, floats):
    value = sq.evaluate(exact, digits=DIGITS + 5)
    return close(digits, value, 10.0 ** (1 - DIGITS)) and close(floats, value)


def check_against_brute_force(rule, solution):
    if solution.level.sf(TOP - 20) < 1e-18:
        reference = brute_force.stationary(rule, rule.start, TOP)
        for measure, function in MEASURES.values():
            expected = brute_force.expect(reference, function)
            assert measure(solution) == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_a_share_of_the_wide_trials():
    kinds = {trials.trial(seed) for seed in range(24)}
    assert {"solved", "solved with symbols", "solved with a passage", "unstable"} <= kinds


@given(seeds, times)
@settings(max_examples=10)
def test_passages_agree(seed, time):
    rule = random_rule(seed, time=time, phases=2, span=2, tame=True)
    chain = sq.Chain(rule, rule.start, time=time)
    modes = ({}, {"digits": DIGITS}, {"exact": False})
    laws = [chain.passage_time((3, 0), lambda n, _: n == 0, **mode) for mode in modes]
    assert agree(*(law.mean() for law in laws)) and agree(*(law.var() for law in laws))
    assert agree(*(law.pgf(0.5) if time == "discrete" else law.lst(2) for law in laws))
    ends = (lambda n, _: n > 5, lambda n, _: n == 0)
    assert agree(*(chain.hitting_probability((3, 0), *ends, **mode) for mode in modes))


@given(seeds)
@settings(max_examples=10)
def test_passage_probabilities_match_a_matrix_exponential(seed):
    from scipy.linalg import expm

    rule = random_rule(seed, phases=2, span=2, number=float)
    states, generator = brute_force.truncated_generator(rule, (3, 0), top=100)
    ended = np.array([n == 0 for n, _ in states])
    generator[ended] = 0
    law = sq.Chain(rule, rule.start).passage_time((3, 0), lambda n, _: n == 0)
    assert law.cdf(0.7) == pytest.approx(expm(0.7 * generator)[0] @ ended, abs=1e-12)


@given(seeds)
@settings(max_examples=10)
def test_level_dependent_chains_match_brute_force(seed):
    rule = random_rule(seed, phases=3, tame=True, growing=True, number=float)
    check_against_brute_force(rule, sq.Chain(rule, rule.start).solve())


@given(seeds)
@settings(max_examples=25)
def test_doubles_are_right_with_rates_of_any_size(seed):
    rule, draw = random_rule(seed, number=float), random.Random(seed)
    jumps = [replace(jump, rate=jump.rate * 10.0 ** draw.randint(-6, 6)) for jump in rule.jumps]
    chain = sq.Chain(replace(rule, jumps=tuple(jumps)), rule.start)
    try:
        floats, digits = chain.solve(), chain.solve(digits=20)
    except (sq.UnstableError, sq.ModelError):
        assume(False)
    for name, (measure, _) in MEASURES.items():
        assert math.isclose(measure(floats), measure(digits), rel_tol=1e-10, abs_tol=1e-300), name
