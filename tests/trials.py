"""Random rules solved in every arithmetic, against each other and against brute force.

The tests run a few seeds. To run many: ``python tests/trials.py FIRST LAST``.
"""

import random
import sys
import warnings
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial

import brute_force
import numpy as np
import sympy
from random_rules import random_rule
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

import symq as sq

DIGITS = 40
TOP = 150
a, b = sq.rates("a b")


def cost(n, phase):
    return max(n - 2, 0) ** 2 * (1 + phase) + min(n, 3)


# Each measure of a solution, and the function of the state whose mean it is.
MEASURES = {
    "mean": (lambda x: x.level.mean(), lambda n, phase: n),
    "second moment": (lambda x: x.level.moment(2), lambda n, phase: n**2),
    "pmf": (lambda x: x.level.pmf(2), lambda n, phase: n == 2),
    "sf": (lambda x: x.level.sf(9), lambda n, phase: n > 9),
    "pgf": (lambda x: x.level.pgf(-0.5), lambda n, phase: (-0.5) ** n),
    "state": (lambda x: x.pmf((3, 1)), lambda *state: state == (3, 1)),
    "expect": (lambda x: x.expect(cost), cost),
}


def trial(seed):
    """Check one rule, and say what kind of case it was."""
    draw = random.Random(f"trial {seed}")
    rule = random_rule(
        seed,
        time=draw.choice(["continuous", "discrete"]),
        phases=draw.choice([2, 3, 4]),
        span=draw.choice([1, 2, 2, 3]),
        capacity=draw.choice([None, None, None, 7]),
        tame=draw.random() < 0.4,
        growing=draw.random() < 0.12,
    )
    if draw.random() < 0.25:  # equal rates, and some that are zero
        rates = [Fraction(draw.choice([0, 1, 1, 1, 2, 2])) for _ in rule.jumps]
        rule = _with_rates(rule, rates)
    chain = sq.Chain(rule, rule.start, rule.time)
    with warnings.catch_warnings():
        warnings.simplefilter("error", sq.SymqWarning)
        try:
            kind = _check_numbers(rule, chain)
        except sq.SymqWarning:
            return "stability undecided"
    if kind == "solved" and (chance := draw.random()) < 0.6:
        return _check_formulas(rule, draw) if chance < 0.35 else _check_passage(rule, chain, draw)
    return kind


def _check_numbers(rule, chain):
    modes = {"exact": False}, {"digits": DIGITS}, {"exact": True}
    floats, digits, exact = (_outcome(chain, mode) for mode in modes)
    if floats in (sq.UnstableError, sq.ModelError):
        assert digits is floats and exact is floats, (floats, digits, exact)
        classes, high = _long_run(rule)
        assert high or (classes > 1 and floats is sq.ModelError), f"needless {floats.__name__}"
        return "unstable" if floats is sq.UnstableError else "several closed classes"
    if floats is sq.LimitError:
        return "no cut-off settles"
    _assert_close(floats, digits, 1e-10)
    if floats["mean"] < 50 and chain.solve(exact=False).level.sf(TOP - 20) < 1e-16:
        law = brute_force.stationary(partial(_restarting, rule), rule.start, TOP)
        for name, (_, function) in MEASURES.items():
            expected = brute_force.expect(law, function)
            assert abs(floats[name] - expected) < 1e-6 * (1 + abs(expected)), (name, expected)
    if exact in (sq.NoClosedForm, sq.LimitError):
        return "solved in numbers only"
    _assert_close(digits, _evaluated(exact, {}), 10.0 ** (1 - DIGITS))
    return "solved"


def _check_formulas(rule, draw):
    """Symbols in some rates, then values at which roots may coincide and factors vanish."""
    rule = _with_rates(rule, [jump.rate * draw.choice([a, b, 1]) for jump in rule.jumps])
    chain = sq.Chain(rule, rule.start, rule.time)
    formulas = _outcome(chain, {"exact": True})
    if formulas in (sq.NoClosedForm, sq.LimitError):
        return "solved, but not with symbols"
    for x, y in ((1, 1), (2, 2), (1, 2), (0.5, 1)):
        values = {s: value for s, value in ((a, x), (b, y)) if s in chain.parameters}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sq.SymqWarning)
            digits = _outcome(chain.subs(values), {"digits": 20})
        stable = sq.evaluate(chain.stability, values)
        assert stable == (digits is not sq.UnstableError), ("stability", values)
        if stable:
            _assert_close(digits, _evaluated(formulas, values), 1e-19)
    return "solved with symbols"


def _check_passage(rule, chain, draw):
    """From level 3 down to a low level, or up to a high one."""
    low, high = draw.choice([(0, None), (1, None), (None, 6), (0, 5)])

    def ended(n, _):
        return (low is not None and n <= low) or (high is not None and n >= high)

    states, generator = brute_force.truncated_generator(rule, (3, 0), 60)
    over = np.array([ended(*state) for state in states])
    generator[over] = 0
    discrete = rule.time == "discrete"
    identity = np.eye(len(states))
    steps = np.linalg.matrix_power(identity + generator, 4) if discrete else expm(generator / 2)
    outcomes = []
    for mode in ({"exact": False}, {"digits": 20}, {"exact": True}):
        try:
            law = chain.passage_time((3, 0), ended, **mode)
            sf, transform = (law.sf(4), law.pgf(0.5)) if discrete else (law.sf(0.5), law.lst(1))
            outcomes.append({"sf": sf, "transform": transform, "mean": min(law.mean(), 10**99)})
        except (sq.NoClosedForm, sq.LimitError):
            assert mode == {"exact": True}
            return "solved, but no exact passage"
    floats, digits, exact = outcomes
    assert abs(floats["sf"] - steps[0] @ ~over) < 1e-9, ("sf", floats["sf"])
    _assert_close(floats, digits, 1e-10)
    _assert_close(digits, {name: sq.evaluate(x, digits=22) for name, x in exact.items()}, 1e-19)
    return "solved with a passage"


def _restarting(rule, *state):
    """Jumps past the cut lead to the start. Leaving them out could make a trap of the top."""
    return [(rule.start if to[0] > TOP else to, rate) for to, rate in rule(*state)]


def _with_rates(rule, rates):
    pairs = zip(rule.jumps, rates, strict=True)
    return replace(rule, jumps=tuple(replace(jump, rate=rate) for jump, rate in pairs))


def _outcome(chain, mode):
    try:
        solution = chain.solve(**mode)
        return {name: measure(solution) for name, (measure, _) in MEASURES.items()}
    except sq.SymqError as error:
        return type(error)


def _evaluated(formulas, values):
    assert isinstance(formulas, dict), formulas
    return {name: sq.evaluate(x, values, digits=DIGITS + 5) for name, x in formulas.items()}


def _assert_close(found, expected, tolerance):
    assert isinstance(found, dict) and isinstance(expected, dict), (found, expected)
    for name, value in expected.items():
        gap = abs(sympy.Float(found[name], 60) - value)
        assert gap <= tolerance * abs(value), (name, found[name], value)


def _long_run(rule):
    """The number of closed classes of the cut-off chain, and whether it lingers near the cut."""
    states, generator = brute_force.truncated_generator(rule, rule.start, TOP)
    count, labels = connected_components(generator > 0, connection="strong")
    closed = sum(not generator[np.ix_(labels == i, labels != i)].any() for i in range(count))
    identity = np.eye(len(states))
    after_a_long_time = np.linalg.solve(identity - 1e6 * generator.T, identity[0])
    return closed, after_a_long_time @ [n > TOP / 2 for n, _ in states] > 1e-5


if __name__ == "__main__":
    kinds = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            kinds[trial(seed)] += 1
        except Exception as error:
            kinds["FAILED"] += 1
            print(f"seed {seed}: {error!r:.300}", flush=True)
        if seed % 100 == 99:
            print(f"to seed {seed}: {dict(kinds)}", flush=True)
    sys.exit(kinds["FAILED"] > 0)
