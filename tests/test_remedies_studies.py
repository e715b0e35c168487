"""What the errors and warnings of studies and reports advise does work."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import sympy
from matplotlib.figure import Figure
from remedy import Remedy, each
from small_queues import mm1

import symq as sq

lam, mu, rho = sq.rates("lambda mu rho")
QUEUE, ONE_RATE = mm1(lam, mu), mm1(1, mu)
MD1 = sq.models.Queue(arrivals=0.5, service=sq.Deterministic(1))
CLASSES = sq.models.PriorityVacation(
    arrival_rates=[0.5], services=[1], slow_services=[1], vacation_rate=1
)
MANY_SERVERS = sq.Chain(lambda n, a: [((n, 1 - a), 1), ((n + 1, a), 2), ((n - 1, a), n)], (0, 0))
COUNT = {"L": lambda n, *_: n}


def size(solution):
    return solution.level.mean()


def cost(solution):
    """Least at mu = 2, where it is 3."""
    return size(solution) + mu


def barred(solution):
    """The cost, where the mean size is above 1/2."""
    return cost(solution) if size(solution) > 0.5 else np.inf


def sizes(model, grid, **options):
    return sq.sweep(model, grid, {"L": size}, **options)["L"]


def simulated(chain, horizon=20_000, seed=1):
    return sq.simulate(chain, COUNT, horizon, seed)["L"].mean


def in_threads():
    with ThreadPoolExecutor(1) as executor:
        return sizes(ONE_RATE, {mu: [2, 3]}, executor=executor)


def forks(start):
    return sq.Chain(lambda n: [(1, 1), (2, 3)] * (n == 0), start)


def ring(count):
    return sq.Chain(lambda name: [(f"s{(int(name[1:]) + 1) % count}", 1)], "s0")


SWEEPS = [
    Remedy(
        lambda: sizes(ONE_RATE.solve(), {mu: [2]}),
        "before it is solved",
        lambda: sizes(ONE_RATE, {mu: [2]}),
        [1],
    ),
    Remedy(
        lambda: sq.sweep(ONE_RATE, {mu: [2]}, size),
        "measures must map names to functions",
        lambda: sq.sweep(ONE_RATE, {mu: [2]}, {"L": size})["L"],
        [1],
    ),
    Remedy(
        lambda: sizes(QUEUE, {mu: [2]}),
        "fix the value first with model.subs({...})",
        lambda: sizes(QUEUE.subs({lam: 1}), {mu: [2]}),
        [1],
    ),
    Remedy(
        lambda: sizes(mm1(1, 2), {}),
        "Build it with symbols from sq.rates",
        lambda: sizes(ONE_RATE, {mu: [3]}),
        [0.5],
    ),
    Remedy(
        lambda: sizes(mm1, {"service": [2]}),
        "Add an entry 'arrival'",
        lambda: sizes(mm1, {"service": [2], "arrival": 1}),
        [1],
    ),
    Remedy(
        lambda: sq.sweep(ONE_RATE, {mu: [2]}, {"mu": size}),
        "Rename it",
        lambda: sizes(ONE_RATE, {mu: [2]}),
        [1],
    ),
    Remedy(
        lambda: sizes(ONE_RATE, {mu: np.full((2, 2), 2.0)}),
        "one flat list",
        lambda: sizes(QUEUE, {lam: [1, 2], mu: [3, 4]}),
        [1 / 2, 1 / 3, 2, 1],
    ),
    Remedy(
        lambda: sizes(QUEUE, {lam: range(4000), mu: range(4000)}),
        "evaluate a formula with sq.lambdify",
        lambda: sq.lambdify([lam, mu], size(QUEUE.solve()))([1, 2], 3),
        [0.5, 2],
    ),
    Remedy(
        lambda: sizes(ONE_RATE, {mu: [2, 3]}, executor=2),
        "concurrent.futures executor",
        in_threads,
        [1, 0.5],
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, mu, {mu: (1.1, 9)}),
        "such as `lambda sol: sol.level.mean() + mu`",
        lambda: sq.optimize(ONE_RATE, cost, {mu: (1.1, 9)}).cost,
        3,
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, cost, {mu: (0.1, 0.9)}),
        "Widen them",
        lambda: sq.optimize(ONE_RATE, cost, {mu: (0.1, 9)}).cost,
        3,
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, cost, {mu: (9, 1.1)}),
        "Put the lower bound first",
        lambda: sq.optimize(ONE_RATE, cost, {mu: (1.1, 9)})[mu],
        2,
        1e-6,
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, cost, {mu: [2, 3, 4]}),
        "use sq.sweep",
        lambda: sq.sweep(ONE_RATE, {mu: [2, 3, 4]}, {"cost": cost})["cost"],
        [3, 3.5, 13 / 3],
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, lambda sol: sol.level, {mu: (2, 3)}),
        "Take the mean of a law",
        lambda: sq.optimize(ONE_RATE, size, {mu: (2, 3)}).cost,
        0.5,
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, size, {mu: (2, None)}),
        "or a finite upper bound",
        lambda: sq.optimize(ONE_RATE, size, {mu: (2, 5)}).cost,
        0.25,
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, lambda sol: mu, {mu: (0.5, 5)}),
        "Add a cost of waiting",
        lambda: sq.optimize(ONE_RATE, cost, {mu: (0.5, 5)}).cost,
        3,
    ),
    Remedy(
        lambda: sizes(ONE_RATE, {mu: range(2, 10**8)}),
        "Thin them out",
        lambda: sizes(ONE_RATE, {mu: range(2, 10**8, 10**8 // 2)}),
        [1, 1 / (10**8 // 2 + 1)],
    ),
    Remedy(
        lambda: sq.optimize(ONE_RATE, barred, {mu: (4, 5)}),
        "Widen the bounds",
        lambda: sq.optimize(ONE_RATE, barred, {mu: (1.1, 5)}).cost,
        3,
    ),
]

SIMULATIONS = [
    Remedy(
        lambda: simulated(ONE_RATE),
        "with subs({...}) first",
        lambda: simulated(ONE_RATE.subs({mu: 2})),
        1,
        0.1,
    ),
    Remedy(
        lambda: simulated(MD1),
        "phase-type law",
        lambda: simulated(sq.models.Queue(arrivals=0.5, service=sq.Erlang(10, 10))),
        0.775,
        0.1,
    ),
    Remedy(
        lambda: simulated(mm1(1, 2), 20), "Raise the horizon", lambda: simulated(mm1(1, 2)), 1, 0.1
    ),
    Remedy(
        lambda: simulated(mm1(3, 2), 2000),
        "Check chain.stability",
        lambda: bool(mm1(3, 2).stability),
        False,
    ),
    Remedy(
        lambda: simulated(mm1(1, 2), 1e12),
        "Lower the horizon",
        lambda: simulated(mm1(1, 2)),
        1,
        0.1,
    ),
    Remedy(
        lambda: simulated(mm1(1, 2), seed="a"),
        "or a NumPy generator",
        lambda: simulated(mm1(1, 2), seed=np.random.default_rng(1)),
        1,
        0.1,
    ),
    Remedy(
        lambda: simulated(forks(0)),
        "use chain.hitting_probability",
        lambda: forks(0).hitting_probability(0, lambda n: n == 2),
        0.75,
    ),
    Remedy(
        lambda: simulated(forks(0)), "Start the chain in that class", lambda: simulated(forks(2)), 2
    ),
]

PAPERS = [
    Remedy(
        lambda: sq.check(lam / (mu - lam), QUEUE),
        "such as `lambda sol: sol.level.mean()`",
        lambda: bool(sq.check(lam / (mu - lam), QUEUE, size)),
        True,
    ),
    Remedy(
        lambda: sq.check(rho / (1 - rho), QUEUE, size),
        "in terms of those, with sq.subs",
        lambda: bool(sq.check(sq.subs(rho / (1 - rho), {rho: lam / mu}), QUEUE, size)),
        True,
    ),
    Remedy(
        lambda: sq.check([lam, mu], QUEUE, size),
        "so that they can be compared",
        lambda: bool(sq.check(lam, QUEUE, size)),
        False,
    ),
    Remedy(
        lambda: sq.report(QUEUE.solve()),
        "use sq.latex",
        lambda: sq.latex(QUEUE.solve()),
        r"\frac{\lambda}{\mu - \lambda}",
    ),
    Remedy(
        lambda: sq.tikz(QUEUE.solve()),
        "Pass the chain or the model itself",
        lambda: sq.tikz(QUEUE),
        r"\begin{tikzpicture}",
    ),
    Remedy(
        lambda: sq.tikz(CLASSES), "sq.report gives its results", lambda: sq.report(CLASSES), "0.5"
    ),
    Remedy(
        lambda: sq.sweep(ONE_RATE, {mu: [2, 3]}, {"N": lambda sol: sol.level, "L": size}).plot(),
        "Choose others with y=",
        lambda: (
            sq.sweep(ONE_RATE, {mu: [2, 3]}, {"N": lambda sol: sol.level, "L": size})
            .plot(y="L", ax=Figure().subplots())
            .lines[0]
            .get_ydata()
        ),
        [1, 0.5],
    ),
    Remedy(
        lambda: sq.tikz(ring(200)),
        "with fewer phases or states",
        lambda: sq.tikz(ring(4)),
        r"\begin{tikzpicture}",
    ),
    Remedy(
        lambda: sq.check(2, MANY_SERVERS, lambda sol: sol.level.pgf().diff(sq.z).subs(sq.z, 1)),
        "Ask the law itself",
        lambda: bool(sq.check(2, MANY_SERVERS, lambda sol: sol.level.factorial_moment(1))),
        True,
    ),
    Remedy(
        lambda: sq.simulate(mm1(2, 1), {"L": lambda n: 2**n}, 5000, 1),
        "and that the chain is stable",
        lambda: sq.simulate(mm1(1, 8), {"L": lambda n: 2**n}, 5000, 1)["L"].mean,
        7 / 6,
        0.03,
    ),
    Remedy(
        lambda: sq.check(1, QUEUE, lambda sol: 1 / (sympy.sin(lam) ** 2 + sympy.cos(lam) ** 2 - 1)),
        "Check the measure",
        lambda: bool(sq.check(lam / (mu - lam), QUEUE, size)),
        True,
    ),
]


@each([*SWEEPS, *SIMULATIONS, *PAPERS])
def test_remedy(remedy):
    remedy.check()
