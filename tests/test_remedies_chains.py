"""What the errors and warnings of chains and formulas advise does work."""

import itertools
import math
from fractions import Fraction
from functools import partial

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.special
import sympy
from brute_force import expect, stationary
from remedy import Remedy, each
from small_queues import infinite_servers, mm1

import symq as sq
from symq import Chain, s, z

lam, mu, nu, x = sq.rates("lambda mu nu x")
k, p = sq.integers("k"), sq.probabilities("p")
HALF, RHO = Fraction(1, 2), lam / mu
MEAN = lam / (mu - lam)


def walk(up, down, time="continuous"):
    """A birth-death chain with these functions of the level for its rates."""
    return Chain(lambda n: [(n + 1, up(n))] + ([(n - 1, down(n))] if n > 0 else []), 0, time)


def room(places, arrival=1, service=2):
    return walk(lambda n: arrival if n < places else 0, lambda n: service)


def servers(count):
    return walk(lambda n: 1, lambda n: 2 * min(n, count))


def doubling(capacity):
    def rule(n):
        yield from ((min(n + 1, capacity), 1), (max(n - 1, 0), 2), (min(2 * n, capacity), 0.01))

    return rule


def dense_mean(rule, top):
    return expect(stationary(rule, 0, top), lambda n: n)


def still_climbing(top, time):
    """The chance that M/M/1 with the rates 1 and 1/2 has not yet come from 0 to a level."""
    generator = np.eye(top, k=1) + np.eye(top, k=-1) / 2 - 1.5 * np.eye(top)
    generator[0, 0] = -1
    return scipy.linalg.expm(generator * time)[0].sum()


def halves(capacity):
    return Chain(lambda n: [(min(n + 0.5, capacity), 1), (max(n - 0.5, 0), 1)], 0)


def drawing(draw):
    """M/M/1 with more places than are recorded when the rule is given."""
    return walk(lambda n: draw() if n < 5100 else 0, lambda n: 2)


def mean(chain, **options):
    return chain.solve(**options).level.mean()


def opaque(arrival=1):
    """M/M/1 with service rate 2, written so that it can't be followed."""
    return walk(lambda n: arrival + 0 * (n % 2), lambda n: 2)


def retrials(arrival):
    return Chain(
        lambda n, busy: [((n + busy, 1), arrival), ((n, 0), 2) if busy else ((n - 1, 1), n)], (0, 0)
    )


def impatient_rule(arrival):
    """Its two modes are alike but for impatience."""

    def rule(n, away):
        yield (n + 1, away), arrival
        if away:
            yield (n - 1, True), n
            yield (n, n == 0), 1
        else:
            yield (n - 1, n == 1), 4

    return rule


def impatient(arrival=1):
    return Chain(impatient_rule(arrival), (0, True))


def tandem(places):
    def rule(first, second):
        yield (first + 1, second), 1
        if first > 0:
            yield (first - 1, second + (second < places)), 2
        if second > 0:
            yield (first, second - 1), 3

    return Chain(rule, (0, 0))


def pairs_arrive(arrival):
    return Chain(lambda n: [(n + 2, arrival)] + [(n - 1, 4)] * (n > 0), 0)


def pairs_leave(arrival):
    return Chain(lambda n: [(n + 1, arrival), (max(n - 2, 0), 4 * (n > 0))], 0)


def fives_leave_rule(arrival):
    return lambda n: [(n + 1, arrival), (max(n - 5, 0), 1)]


def fives_leave(arrival):
    return Chain(fives_leave_rule(arrival), 0)


def cleared(arrival, service):
    """M/M/1 that is emptied at rate x."""
    return Chain(lambda n: [(n + 1, arrival), (max(n - 1, 0), service), (0, x)], 0)


def undecided(n, a):
    return [((n + 1, a), n * a + 1), ((n, 1 - a), n + 1), ((n - 1, a), n * (1 - a))]


def at_zero(n, *_):
    return n == 0


UNDECIDED = Chain(undecided, (0, 0))
SWITCH = Chain(lambda state: [("off", 1)] if state == "on" else [("on", 3)], "on")
APART = [[-1, 1, 0], [1, -1, 0], [0, 0, 0]]
EXACT, FLOATS = mm1(lam, mu).solve(), mm1(1, 2).solve()
POISSON = infinite_servers(HALF)
KUMMER = impatient(Fraction(1))
UNEVEN = walk(lambda n: Fraction(1, n + 2) if n < 510 else 0, lambda n: 1)
BESSEL_SLOPE = (sympy.besselj(x, 1) - sympy.besselj(0, 1)) / x

RULES = [
    Remedy(
        lambda: Chain([[-1, 1], [3, -3]], 0),
        "use Chain.from_matrix",
        lambda: Chain.from_matrix([[-1, 1], [3, -3]]).solve().pmf(0),
        0.75,
    ),
    Remedy(
        lambda: Chain(lambda n: [], 0, "slots"),
        '"continuous" or "discrete"',
        lambda: mean(Chain(lambda n: [(1 - n, 1)], 0, "discrete")),
        0.5,
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(n + 1, 1), (n - 1, 2)], 0)),
        "Guard each step down",
        lambda: mean(mm1(1, 2)),
        1,
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(n + 1, lam), (n - 1, (n > 0) * mu)], 0)),
        "write `int(n > 0) * mu`",
        lambda: mean(Chain(lambda n: [(n + 1, lam), (n - 1, int(n > 0) * mu)], 0)),
        MEAN,
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [1 - n], 0)),
        "Yield pairs (next_state, rate)",
        lambda: mean(Chain(lambda n: [(1 - n, 1)], 0)),
        0.5,
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(1, 1)] if n == 0 else None, 0)),
        "empty if the state has no way out",
        lambda: mean(Chain(lambda n: [(1, 1)] if n == 0 else [], 0)),
        1,
    ),
    Remedy(
        lambda: mean(Chain(lambda n, a: [(1 - n, 1)], (0, "a"))),
        "not a tuple of 2 entries",
        lambda: mean(Chain(lambda n, a: [((1 - n, a), 1)], (0, "a"))),
        0.5,
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [((1 - n, "a"), 1)], (0, "a"))),
        "called with the 2 entries",
        lambda: mean(Chain(lambda n, a: [((1 - n, a), 1)], (0, "a"))),
        0.5,
    ),
    Remedy(
        lambda: Chain(lambda n, a: [], (0, [1])),
        "Use tuples in place of lists",
        lambda: mean(Chain(lambda n, a: [], (0, (1,)))),
        0,
    ),
    Remedy(
        lambda: mean(Chain(lambda n, a: [((1 - n, [1]), 1)], (0, (1,)))),
        "Use tuples in place of lists",
        lambda: mean(Chain(lambda n, a: [((1 - n, (1,)), 1)], (0, (1,)))),
        0.5,
    ),
    Remedy(
        lambda: Chain(lambda n: [], k), "Give an integer", lambda: mean(Chain(lambda n: [], 3)), 3
    ),
    Remedy(
        lambda: mean(walk(lambda n: 1.5 - n, lambda n: 1)),
        "guard the transition",
        lambda: mean(walk(lambda n: 1.5 - n if n < 2 else 0, lambda n: 1)),
        3 / 3.25,
    ),
    Remedy(
        lambda: mean(walk(lambda n: "lambda", lambda n: mu)),
        "declare symbols with sq.rates",
        lambda: mean(mm1(sq.rates("lambda"), mu)),
        MEAN,
    ),
    Remedy(lambda: mean(mm1(math.inf)), "Give a finite number", lambda: mean(mm1(0.5)), 1),
    Remedy(
        lambda: mean(mm1(sympy.IndexedBase("a")[0])),
        'sq.rates("a_0 a_1")',
        lambda: mean(mm1(sq.rates("a_0 a_1")[0]).subs({"a_0": 0.5})),
        1,
    ),
    Remedy(
        lambda: mean(mm1(s, mu)),
        'use sq.rates("s")',
        lambda: mean(mm1(sq.rates("s"), 2).subs({"s": 1})),
        1,
    ),
    Remedy(
        lambda: mean(mm1(sympy.Symbol("mu") / 2, mu)),
        "Declare the symbol once",
        lambda: mean(mm1(mu / 2, mu)),
        1,
    ),
    Remedy(
        lambda: mean(walk(lambda n: 0.2, lambda n: 0.4, "discrete")),
        "probability of staying put too",
        lambda: mean(
            Chain(lambda n: [(n + 1, 0.2), (max(n - 1, 0), 0.4), (n, 1 - 0.2 - 0.4)], 0, "discrete")
        ),
        1,
    ),
    Remedy(
        lambda: mean(servers(k)),
        "give sq.sweep or sq.optimize a function that builds",
        lambda: sq.sweep(lambda k: servers(k), {k: [1, 2]}, {"L": lambda sol: sol.level.mean()})[
            "L"
        ],
        [1, 8 / 15],
    ),
    Remedy(
        lambda: mean(walk(lambda n: 0 if n == k else 1, lambda n: 2)),
        "Use a number there",
        lambda: mean(walk(lambda n: 0 if n == 2 else 1, lambda n: 2)),
        4 / 7,
    ),
    Remedy(
        lambda: mean(tandem(math.inf)), "give the others a capacity", lambda: mean(tandem(5)), 1
    ),
    Remedy(
        lambda: mean(room(10**9)), "leave it out if it is never reached", lambda: mean(mm1(1, 2)), 1
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(n + 10**5, 1)] + [(n - 10**5, 2)] * (n > 0), 0)),
        "Count the level in larger units",
        lambda: mean(mm1(1, 2)),
        1,
    ),
    Remedy(
        lambda: mean(Chain.from_matrix(APART)),
        "Add the transitions that join them",
        lambda: mean(Chain.from_matrix([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])),
        1,
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(1, 1), (2, 1)] * (n == 0), 0)),
        "start a rule inside the class",
        lambda: mean(Chain(lambda n: [(1, 1), (2, 1)] * (n == 0), 2)),
        2,
    ),
    Remedy(
        lambda: Chain.from_matrix([[-1, 3], [1, -3]]),
        "looks transposed",
        lambda: Chain.from_matrix([[-1, 1], [3, -3]]).solve().pmf(0),
        0.75,
    ),
    Remedy(
        lambda: Chain.from_matrix([[0, 1], [3, 0]]),
        "diagonal is minus the rest of the row",
        lambda: Chain.from_matrix([[-1, 1], [3, -3]]).solve().pmf(1),
        0.25,
    ),
    Remedy(
        lambda: Chain.qbd([[0, 0], [4, 0]], [[-5, 4], [0, -5]], np.eye(2), [[-1]]),
        "give boundary_up (1 by 2) and boundary_down (2 by 1)",
        lambda: mean(
            Chain.qbd([[0, 0], [4, 0]], [[-5, 4], [0, -5]], np.eye(2), [[-1]], [[1, 0]], [[0], [4]])
        ),
        7 / 8,
    ),
    Remedy(
        lambda: mean(room(k)),
        "Give k a value first, with chain.subs",
        lambda: mean(room(k).subs({k: 2})),
        4 / 7,
    ),
    Remedy(
        lambda: mean(room(k, lam, mu).subs({lam: 1})),
        "Give k a value first, with chain.subs",
        lambda: mean(room(k, lam, mu).subs({lam: 1}).subs({k: 1})),
        1 / (1 + mu),
    ),
    Remedy(
        lambda: mean(walk(lambda n: 1 if x == 2 else -1, lambda n: 2)),
        "Give x a value first, with chain.subs",
        lambda: mean(walk(lambda n: 1 if x == 2 else -1, lambda n: 2).subs({x: 2})),
        1,
    ),
    Remedy(
        lambda: EXACT.expect(lambda n: n if mu == 2 else 0),
        "chain.subs({...}) if the chain has that parameter",
        lambda: mm1(lam, mu).subs({mu: 2}).solve().expect(lambda n: n if mu == 2 else 0),
        lam / (2 - lam),
    ),
    Remedy(
        lambda: EXACT.expect(lambda n, x=x: n if x == 2 else 0),
        "or else in the function",
        lambda: EXACT.expect(lambda n, x=2: n if x == 2 else 0),
        MEAN,
    ),
    Remedy(
        lambda: mean(drawing(partial(next, itertools.cycle([1, 0.5, 0.25])))),
        "Let it read fixed values only",
        lambda: mean(drawing(lambda: 1)),
        1,
    ),
    Remedy(
        lambda: halves(math.inf).solve(),
        "Count it in whole units, as an int, or give it a capacity",
        lambda: halves(1).solve().pmf(0.5),
        1 / 3,
    ),
    Remedy(
        lambda: mean(Chain(doubling(math.inf), 0)),
        "Give it a capacity, or choose a cut-off with solve(max_level=...)",
        lambda: [mean(Chain(doubling(60), 0)), mean(Chain(doubling(math.inf), 0), max_level=60)],
        [dense_mean(doubling(60), 60), dense_mean(doubling(math.inf), 60)],
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(n + 5000, 1e-5), (max(n - 1, 0), 1)], 0)),
        "Shorten the jumps",
        lambda: mean(Chain(lambda n: [(n + 50, 0.01), (max(n - 1, 0), 1)], 0)),
        51 / 2,
    ),
    Remedy(
        lambda: mean(mm1(lam + mu**2 + 1, mu)),
        "Check that there are some",
        lambda: mean(mm1(lam + mu**2, mu).subs({lam: 1 / 8, mu: 1 / 4})),
        3,
    ),
]

SOLVING = [
    Remedy(lambda: mean(mm1(2, 2)), "give the chain a capacity", lambda: mean(room(4, 2, 2)), 2),
    Remedy(
        lambda: mean(mm1(3, 2), exact=True),
        "Lower the arrival rate, or add capacity",
        lambda: mean(room(1, 3, 2), exact=True),
        0.6,
    ),
    Remedy(lambda: mean(retrials(3)), "Lower the arrival rate", lambda: mean(retrials(1)), 1.5),
    Remedy(
        lambda: mm1(lam, mu).solve(digits=20),
        "Give them with subs({...}) first",
        lambda: mean(mm1(lam, mu).subs({lam: 1, mu: 3}), digits=20),
        0.5,
    ),
    Remedy(
        lambda: mm1(lam, 3).solve({lam: 1}),
        "Give values with .subs({...})",
        lambda: mean(mm1(lam, 3).subs({lam: 1})),
        0.5,
    ),
    Remedy(
        lambda: mm1(1, 3).solve(exact=True, digits=20),
        "Give only one",
        lambda: mean(mm1(1, 3), digits=20),
        0.5,
    ),
    Remedy(
        lambda: mm1(1, 3).solve(digits=10**6),
        "At most 100,000 digits",
        lambda: mean(room(1), digits=100_000),
        1 / 3,
    ),
    Remedy(
        lambda: mm1(lam, mu).subs({"lam": 1}),
        "The parameters are: lambda, mu",
        lambda: mean(mm1(lam, mu).subs({"lambda": 1, "mu": 3})),
        0.5,
    ),
    Remedy(
        lambda: mm1(lam, 3).subs([1]),
        "Give values as a dict",
        lambda: mean(mm1(lam, 3).subs({"lambda": 1})),
        0.5,
    ),
    Remedy(
        lambda: opaque(lam).solve(),
        "chain.subs({...}).solve(exact=False, max_level=...)",
        lambda: mean(opaque(lam).subs({lam: Fraction(1)}), exact=False, max_level=60),
        1,
    ),
    Remedy(
        lambda: walk(lambda n: Fraction(1, n + 1), lambda n: 2).solve(),
        "Fraction(1) / (n + 1) for Fraction(1, n + 1)",
        lambda: mean(walk(lambda n: Fraction(1) / (n + 1), lambda n: 2)),
        0.5,
    ),
    Remedy(
        lambda: opaque().solve(),
        "Choose the cut-off yourself with solve(max_level=...)",
        lambda: mean(opaque(), max_level=60),
        1,
    ),
    Remedy(
        lambda: bool(opaque().stability),
        "compare solve(max_level=...) at two levels",
        lambda: [mean(opaque(), max_level=top) for top in (50, 100)],
        [1, 1],
    ),
    Remedy(
        lambda: opaque().solve(max_level=10**7),
        "Lower it",
        lambda: mean(opaque(), max_level=100),
        1,
    ),
    Remedy(
        lambda: retrials(1).solve(max_level=900_000),
        "Use a lower level",
        lambda: mean(retrials(1), max_level=100),
        1.5,
    ),
    Remedy(
        lambda: retrials(lam).solve(),
        "give each parameter a value and call solve(exact=False)",
        lambda: mean(retrials(lam).subs({lam: Fraction(1)}), exact=False),
        1.5,
    ),
    Remedy(
        lambda: walk(lambda n: 1 + 0 * (n % 2), lambda n: 0.5 if n % 10**9 < 17_000 else 2).solve(),
        "choose a cut-off above that",
        lambda: mean(
            walk(lambda n: 1 + 0 * (n % 2), lambda n: 0.5 if n % 10**9 < 17_000 else 2),
            max_level=17_100,
        ),
        16_999,
    ),
    Remedy(
        lambda: infinite_servers(600_000).solve(),
        "chain.solve(max_level=...)",
        lambda: mean(infinite_servers(600_000), max_level=610_000),
        600_000,
    ),
    Remedy(
        lambda: UNDECIDED.solve(),
        "Set solve(max_level=...) to accept that",
        lambda: mean(UNDECIDED, max_level=30),
        expect(stationary(undecided, (0, 0), 30), lambda n, a: n),
    ),
    Remedy(
        lambda: Chain(
            lambda n, a: [((n + 1, a), 1), ((n, 1), 1), ((n - 1, a), n * (a == 0))], (0, 0)
        ).solve(),
        "Add the transitions that lead down",
        lambda: mean(Chain(lambda n, a: [((n + 1, a), 1), ((n, 1), 1), ((n - 1, a), n)], (0, 0))),
        1,
    ),
    Remedy(
        lambda: Chain(lambda n: ((n + j, 1 / j**2) for j in itertools.count(1)), 0).solve(),
        "Cut an unbounded batch size off",
        lambda: mean(pairs_arrive(1)),
        1.5,
    ),
    Remedy(
        lambda: opaque(lam).passage_time(1, at_zero),
        "chain.subs({...}).passage_time(start, until, exact=False)",
        lambda: (
            infinite_servers(lam).subs({lam: HALF}).passage_time(1, at_zero, exact=False).mean()
        ),
        2 * math.expm1(0.5),
    ),
    Remedy(
        lambda: POISSON.hitting_probability(1, at_zero),
        "chain.hitting_probability(start, target, before, exact=False)",
        lambda: POISSON.hitting_probability(1, at_zero, None, exact=False),
        1,
    ),
    Remedy(
        lambda: opaque().passage_time(1, at_zero).mean(),
        "with a capacity in the rule",
        lambda: (
            walk(lambda n: 1 + 0 * (n % 2) if n < 60 else 0, lambda n: 2)
            .passage_time(1, at_zero)
            .mean()
        ),
        1,
    ),
    Remedy(
        lambda: opaque().passage_time(1, at_zero).mean(),
        "with jumps of fixed lengths, and only arithmetic and comparisons",
        lambda: mm1(1, 2).passage_time(1, at_zero).mean(),
        1,
    ),
    Remedy(
        lambda: mm1(1, 2).passage_time({1: 1, 2: 1}, at_zero),
        "Divide by their sum",
        lambda: mm1(1, 2).passage_time({1: 0.5, 2: 0.5}, at_zero).mean(),
        1.5,
    ),
    Remedy(
        lambda: mm1(1, 2).passage_time(1, 0),
        "Give a function that is called like the rule",
        lambda: mm1(1, 2).passage_time(1, at_zero).mean(),
        1,
    ),
    Remedy(
        lambda: opaque().blocks.up,
        "Use generator(levels=...)",
        lambda: opaque().generator(levels=2).tolist(),
        [[-1, 1], [2, -3]],
    ),
    Remedy(
        lambda: room(6000).generator(),
        "Ask for fewer with generator(levels=...)",
        lambda: room(6000).generator(levels=2).tolist(),
        [[-1, 1], [2, -3]],
    ),
    Remedy(
        lambda: pairs_arrive(1).blocks.up,
        "entries, moves, exits and resets",
        lambda: pairs_arrive(1).blocks.moves[2].tolist(),
        [[1]],
    ),
    Remedy(
        lambda: Chain(lambda n, a: [((n + 1, a), 1)] * (a == 0) + [((n, 1), 1)], (0, 0)).solve(),
        "start a rule inside the class",
        lambda: mean(Chain(lambda n, a: [((n + 1, a), 1)] * (a == 0) + [((n, 1), 1)], (3, 1))),
        3,
    ),
    Remedy(
        lambda: room(6000).balance_equations(),
        "those of a smaller chain",
        lambda: len(room(3).balance_equations().boundary),
        4,
    ),
    Remedy(
        lambda: mm1(lam - 2 * mu, mu - lam).solve(),
        "Check their signs",
        lambda: mean(mm1(lam - mu, lam)),
        (lam - mu) / mu,
    ),
]

RESULTS = [
    Remedy(
        lambda: SWITCH.solve().level,
        "use pmf, probability or expect",
        lambda: SWITCH.solve().pmf("on"),
        0.75,
    ),
    Remedy(lambda: FLOATS.pmf((0, "on")), "whose states look like 0", lambda: FLOATS.pmf(0), 0.5),
    Remedy(lambda: room(1).solve().R, "Use pmf", lambda: room(1).solve().pmf(1), 1 / 3),
    Remedy(
        lambda: pairs_arrive(1).solve().R,
        "Use .level or .pmf",
        lambda: pairs_arrive(1).solve().pmf(0),
        0.5,
    ),
    Remedy(
        lambda: pairs_arrive(1).solve(exact=True).R,
        "Use .G or .level",
        lambda: pairs_arrive(1).solve(exact=True).G.tolist(),
        [[1]],
    ),
    Remedy(
        lambda: pairs_leave(3).solve(exact=True).G,
        "Use .R or .level",
        lambda: pairs_leave(3).solve(exact=True).R.tolist(),
        [[0.5]],
    ),
    Remedy(
        lambda: FLOATS.pmf(k),
        "solve with exact=True",
        lambda: mm1(1, 2).solve(exact=True).pmf(k),
        2 ** (-k - 1),
    ),
    Remedy(
        lambda: FLOATS.R_power(-1),
        "an integer from 0 up, or a symbol",
        lambda: FLOATS.R_power(2),
        [[0.25]],
    ),
    Remedy(
        lambda: FLOATS.expect(lambda n: z**n),
        "Or use exact=True",
        lambda: mm1(1, 2).solve(exact=True).expect(lambda n: z**n),
        1 / (2 - z),
    ),
    Remedy(
        lambda: FLOATS.expect(lambda n: min(n % 10**9, 1)),
        "Write it with only arithmetic and comparisons",
        lambda: FLOATS.expect(lambda n: min(n, 1)),
        0.5,
    ),
    Remedy(
        lambda: FLOATS.probability(lambda n: n > 10**6),
        "as in .level.sf(k)",
        lambda: mm1(0.999999).solve().level.sf(10**6),
        0.999999 ** (10**6 + 1),
    ),
    Remedy(
        lambda: EXACT.probability(lambda n: n > 10**6),
        ".level.sf(k) at a symbol k",
        lambda: sq.evaluate(EXACT.level.sf(k), {lam: 0.999999, mu: 1, k: 10**6}),
        0.999999 ** (10**6 + 1),
    ),
    Remedy(
        lambda: EXACT.expect(lambda n: 1 / (n + 1)),
        "call solve(exact=False)",
        lambda: (
            mm1(lam, mu).subs({lam: HALF, mu: 1}).solve(exact=False).expect(lambda n: 1 / (n + 1))
        ),
        math.log(2),
    ),
    Remedy(
        lambda: EXACT.expect(lambda n: x**n),
        "use sq.z**n",
        lambda: EXACT.expect(lambda n: z**n),
        (1 - RHO) / (1 - RHO * z),
    ),
    Remedy(
        lambda: EXACT.probability(lambda n: n > k),
        "Use a number there",
        lambda: EXACT.probability(lambda n: n > 2),
        RHO**3,
    ),
    Remedy(
        lambda: EXACT.given(lambda n: n < 0),
        "Check the predicate",
        lambda: EXACT.given(lambda n: n > 0).mean(),
        1 + MEAN,
    ),
    Remedy(
        lambda: POISSON.solve().given(lambda n: n < 0),
        "Widen it",
        lambda: POISSON.solve().given(lambda n: n < 2).mean(),
        1 / 3,
    ),
    Remedy(
        lambda: POISSON.solve().expect(lambda n: sympy.exp(-n)),
        "call solve(exact=False)",
        lambda: POISSON.solve(exact=False, max_level=40).expect(lambda n: sympy.exp(-n)),
        math.exp((1 / math.e - 1) / 2),
    ),
    Remedy(
        lambda: POISSON.solve().expect(lambda n: (n + 1) ** HALF),
        "call solve(exact=False)",
        lambda: POISSON.solve(exact=False).expect(lambda n: (n + 1) ** HALF),
        sum(math.exp(-0.5) * math.sqrt(n + 1) / 2**n / math.factorial(n) for n in range(30)),
    ),
    Remedy(
        lambda: POISSON.solve().probability(lambda n: n < 2500),
        "call solve(exact=False)",
        lambda: POISSON.solve(exact=False).probability(lambda n: n < 2500),
        1,
    ),
    Remedy(
        lambda: walk(lambda n: lam, lambda n: n * mu).solve().level.subs({mu: 0}),
        "Substitute them in the chain",
        lambda: mean(walk(lambda n: lam, lambda n: n * mu).subs({lam: 0, mu: 0})),
        0,
    ),
    Remedy(
        lambda: KUMMER.solve().probability(lambda n, _: n > 45),
        "use sf of the level's law",
        lambda: KUMMER.solve().level.sf(45),
        impatient().solve().level.sf(45),
    ),
    Remedy(
        lambda: retrials(1).solve().level.pgf(),
        "its transform at numbers",
        lambda: retrials(1).solve().level.pgf(0),
        3 / 8,
    ),
    Remedy(
        lambda: KUMMER.solve().expect(lambda n, _: 2**n),
        "call solve(exact=False)",
        lambda: KUMMER.solve(exact=False).expect(lambda n, _: 2**n),
        sum(impatient().solve().level.pmf(range(60)) * 2.0 ** np.arange(60)),
    ),
    Remedy(
        lambda: KUMMER.solve().expect(lambda n, _: 1 / (n + 1)),
        "call solve(exact=False)",
        lambda: KUMMER.solve(exact=False).expect(lambda n, _: 1 / (n + 1)),
        sum(impatient().solve().level.pmf(range(60)) / np.arange(1, 61)),
    ),
    Remedy(
        lambda: FLOATS.level.moment(200),
        "Solve with digits=15",
        lambda: sympy.log(mm1(1, 2).solve(digits=15).level.moment(200)),
        math.lgamma(201) - math.log(2) - 201 * math.log(math.log(2)),
    ),
    Remedy(
        lambda: mm1(0.99999, 1).solve().expect(lambda n: math.fabs(n)),
        "the function is a polynomial in it",
        lambda: mm1(0.99999, 1).solve().expect(lambda n: n),
        99_999,
    ),
    Remedy(
        lambda: mm1(1, HALF).passage_time(0, lambda n: n == 210).sf(400),
        "Solve in numbers",
        lambda: mm1(1, HALF).passage_time(0, lambda n: n == 210, exact=False).sf(400),
        still_climbing(210, 400),
    ),
    Remedy(
        lambda: KUMMER.solve().given(lambda n, _: n < 0).mean(),
        "Widen it",
        lambda: KUMMER.solve().given(lambda n, _: n < 1).pmf(0),
        1,
    ),
    Remedy(
        lambda: EXACT.level.pmf(sq.integers("mu")),
        "Give the argument another name",
        lambda: EXACT.level.pmf(k),
        (1 - RHO) * RHO**k,
    ),
    Remedy(
        lambda: UNEVEN.solve().level.pmf(k),
        "Give whole numbers as the argument",
        lambda: UNEVEN.solve().level.pmf(2) / UNEVEN.solve().level.pmf(0),
        1 / 6,
    ),
    Remedy(
        lambda: KUMMER.solve().level.pmf(k).diff(k),
        "Take a difference",
        lambda: sq.evaluate(KUMMER.solve().level.pmf(k + 1) - KUMMER.solve().level.pmf(k), {k: 0}),
        expect(stationary(impatient_rule(1), (0, True), 40), lambda n, _: (n == 1) - (n == 0)),
    ),
    Remedy(
        lambda: sq.evaluate(sympy.Sum(x * k, (k, 1, 10**7)), {x: 1}),
        "Give a smaller limit",
        lambda: sq.evaluate(sympy.Sum(x * k, (k, 1, 10)), {x: 1}),
        55,
    ),
    Remedy(
        lambda: sq.evaluate(sympy.Function("f")(x), {x: 1}),
        "Write it in functions that SymPy can evaluate",
        lambda: sq.evaluate(sympy.erf(x), {x: 1}),
        math.erf(1),
    ),
    Remedy(lambda: sq.lambdify([x, x], x), "List each once", lambda: sq.lambdify([x], x)(2), 2),
    Remedy(lambda: sq.rates(""), 'such as "lambda mu"', lambda: sq.rates("lambda mu")[1], mu),
    Remedy(lambda: sq.evaluate(x, {x: -1}), "Check its value", lambda: sq.evaluate(x, {x: 1}), 1),
    Remedy(lambda: sq.evaluate(p, {p: 2}), "Keep it within 1", lambda: sq.evaluate(p, {p: 1}), 1),
    Remedy(
        lambda: sq.evaluate(k, {k: 0.5}), "Give a whole number", lambda: sq.evaluate(k, {k: 2.0}), 2
    ),
]

FORMULAS = [
    Remedy(
        lambda: sq.rates(["lambda", "mu"]),
        'one string, such as "lambda mu"',
        lambda: sq.rates("lambda mu")[1],
        mu,
    ),
    Remedy(
        lambda: sq.rates("1mu"), 'such as "mu_1"', lambda: sq.latex(sq.rates("mu_1")), r"\mu_{1}"
    ),
    Remedy(
        lambda: sq.rates("mu μ"), "Give each symbol its own name", lambda: sq.rates("mu ν")[1], nu
    ),
    Remedy(
        lambda: sq.evaluate(MEAN, {lam: 1}),
        "keep some of them as symbols with sq.subs",
        lambda: sq.subs(MEAN, {lam: 1}),
        1 / (mu - 1),
    ),
    Remedy(
        lambda: sq.evaluate(MEAN, {lam: mu / 2, mu: 1}),
        "Try sq.subs",
        lambda: sq.subs(MEAN, {lam: mu / 2}),
        1,
    ),
    Remedy(
        lambda: sq.evaluate(MEAN, {lam: 2, mu: 1}, valid=lam < mu),
        "Choose values at which it holds",
        lambda: sq.evaluate(MEAN, {lam: 1, mu: 3}, valid=lam < mu),
        0.5,
    ),
    Remedy(
        lambda: sq.evaluate(MEAN, {lam: 1, mu: 3}, valid="stable"),
        "such as chain.stability",
        lambda: sq.evaluate(MEAN, {lam: 1, mu: 3}, valid=mm1(lam, mu).stability),
        0.5,
    ),
    Remedy(
        lambda: sq.evaluate(MEAN, {lam: 1, mu: 1}),
        "Check that the model is stable",
        lambda: sq.evaluate(MEAN, {lam: 1, mu: 2}),
        1,
    ),
    Remedy(
        lambda: sq.evaluate(MEAN, {lam: 1, "lambda": 2, mu: 3}),
        "Keep one of them",
        lambda: sq.evaluate(MEAN, {"lambda": 2, mu: 3}),
        2,
    ),
    Remedy(
        lambda: sq.subs(p**k, {p: 0.999999999, k: 10**9}),
        "Use sq.evaluate for its digits",
        lambda: sq.evaluate(p**k, {p: 0.999999999, k: 10**9}),
        math.exp(10**9 * math.log1p(-1e-9)),
    ),
    Remedy(
        lambda: sq.lambdify({lam, mu}, MEAN),
        "Give a list",
        lambda: sq.lambdify([lam, mu], MEAN)(1, 3),
        0.5,
    ),
    Remedy(
        lambda: sq.lambdify(MEAN, [lam, mu]),
        "They come first",
        lambda: sq.lambdify([lam, mu], MEAN)(2, 3),
        2,
    ),
    Remedy(
        lambda: sq.lambdify([lam], MEAN),
        "give it a value first with sq.subs",
        lambda: sq.lambdify([lam], sq.subs(MEAN, {mu: 3}))(1),
        0.5,
    ),
    Remedy(
        lambda: sq.lambdify([lam, mu], MEAN)(np.array([1, 2]), [3, 4, 6]),
        "as in x[:, None]",
        lambda: sq.lambdify([lam, mu], MEAN)(np.array([1, 2])[:, None], [3, 4, 6]),
        [[1 / 2, 1 / 3, 1 / 5], [2, 1, 1 / 2]],
    ),
    Remedy(
        lambda: sq.subs(mean(room(1, lam, mu)), {lam: 0, mu: 0}),
        "substitute one value at a time",
        lambda: [
            sq.subs(sq.subs(mean(room(1, lam, mu)), {first: 0}), {last: 0})
            for first, last in ((lam, mu), (mu, lam))
        ],
        [0, 1],
    ),
    Remedy(
        lambda: sq.subs(BESSEL_SLOPE, {x: 0}),
        "give all values to sq.evaluate",
        lambda: sq.evaluate(BESSEL_SLOPE, {x: 0}),
        math.pi / 2 * scipy.special.y0(1),
    ),
    Remedy(
        lambda: sympy.lambdify(lam, mean(fives_leave(lam))),
        "sq.lambdify work without one",
        lambda: sq.lambdify(lam, mean(fives_leave(lam)))(1),
        dense_mean(fives_leave_rule(1), 80),
    ),
    Remedy(
        lambda: sympy.solve_univariate_inequality(mean(fives_leave(lam)) < 1, lam),
        "sq.lambdify and scipy.optimize.brentq",
        lambda: scipy.optimize.brentq(sq.lambdify(lam, mean(fives_leave(lam)) - 1), 0.1, 4),
        1 - 2**-5,
    ),
    Remedy(
        lambda: sympy.limit(x * mean(cleared(lam, mu)), x, 0),
        "Give numbers for the other symbols",
        lambda: sympy.limit(x * mean(cleared(2, 1)), x, 0),
        1,
    ),
    Remedy(
        lambda: sympy.limit(x * mean(cleared(lam, mu)), x, 0),
        "take values beside the point with sq.evaluate",
        lambda: sq.evaluate(x * mean(cleared(lam, mu)), {lam: 2, mu: 1, x: 1e-12}),
        1,
    ),
    Remedy(
        lambda: walk(lambda n: 1 - lam, lambda n: mu).solve().level.subs({lam: 2, mu: 1}).mean(),
        "Choose values at which it is",
        lambda: walk(lambda n: 1 - lam, lambda n: mu).solve().level.subs({lam: HALF, mu: 1}).mean(),
        1,
    ),
    Remedy(
        lambda: FLOATS.expect(lambda n: 1 / (sympy.sin(1) ** 2 + sympy.cos(1) ** 2 - 1)),
        "Give one that has",
        lambda: FLOATS.expect(lambda n: 1 / (sympy.sin(1) ** 2 + sympy.cos(1) ** 2)),
        1,
    ),
    Remedy(
        lambda: FLOATS.level.pgf(2.0),
        "Check that the result exists at this argument",
        lambda: FLOATS.level.pgf(1.5),
        2,
    ),
    Remedy(
        lambda: mm1(2, 1).passage_time(1, at_zero).rvs(),
        "Draw with ppf(u) at uniform u",
        lambda: np.isinf(mm1(2, 1).passage_time(1, at_zero).ppf([0.1, 0.4, 0.6, 0.9])),
        [0, 0, 1, 1],
    ),
    Remedy(
        lambda: mean(Chain(lambda n: [(n + 1, 1), (n - 1, 2 * (n > 2**62))], 2**62)),
        "beyond 2^62. Count the level in larger units",
        lambda: mean(Chain(lambda n: [(n + 1, 1), (n - 1, 2 * (n > 4))], 4)),
        5,
    ),
    Remedy(
        lambda: sq.subs(2 * mm1(lam, mu).passage_time(1, at_zero).mean(), {lam: 2 * mu}),
        "Choose values at which it can hold",
        lambda: sq.subs(2 * mm1(lam, mu).passage_time(1, at_zero).mean(), {lam: mu / 2}),
        4 / mu,
    ),
]


@each([*RULES, *SOLVING, *RESULTS, *FORMULAS])
def test_remedy(remedy):
    remedy.check()
