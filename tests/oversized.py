"""Input far past each kind of limit. As a script, it tries all of it under a cap on memory."""

import itertools
import math
import resource
from decimal import Decimal
from fractions import Fraction

import scipy.sparse
import sympy
from textbook_queues import batch_service, lam, mmc, mu

import symq as sq

GIGABYTES = 2
HUGE = 10**12


def mm1(rate=1.0):
    return mmc().subs({lam: rate, mu: 3})


def tandem(first, second):
    yield (first + 1, second), 1
    yield (first - 1, second + 1), 2 * (first > 0)
    yield (first, second - 1), 3 * (second > 0)


def alternating(n):
    return [(n + 1, 1 + n % 2), (n - 1, 5 * (n > 0))]


def far_excess(n):
    return max(n - HUGE, 0)


CASES = {
    "two unbounded counts": lambda: sq.Chain(tandem, (0, 0)).solve(),
    "room": lambda: mmc(room=HUGE).solve(),
    "servers": lambda: sq.models.Queue(arrivals=1, service=1, servers=HUGE).chain.solve(),
    "cut-off": lambda: sq.Chain(alternating, 0).solve(max_level=HUGE).level.mean(),
    "transitions": lambda: sq.Chain(lambda n: ((k, 1) for k in itertools.count()), 0).solve(),
    "jump": lambda: batch_service(HUGE).solve(),
    "jump in numbers": lambda: batch_service(9000).subs({lam: 1, mu: 1}).solve(),
    "degree": lambda: batch_service(3000).solve(),
    "generator": lambda: mm1().generator(levels=HUGE),
    "sparse matrix": lambda: sq.Chain.from_matrix(scipy.sparse.coo_array((HUGE, HUGE))),
    "threshold of a function": lambda: mm1().solve().expect(far_excess),
    "the same with symbols": lambda: mmc().solve().expect(far_excess),
    "digits": lambda: mm1().solve(digits=HUGE),
    "exponent": lambda: sq.evaluate(lam, {lam: Decimal("1e999999999")}),
    "power": lambda: sq.subs(lam**mu, {lam: 3, mu: HUGE}),
    "moment": lambda: mm1().solve().level.moment(HUGE),
    "exact pmf": lambda: mm1(Fraction(1)).solve().level.pmf(HUGE),
    "series": lambda: sq.from_pgf(sympy.exp(sq.z - 1.0) / (2 - sq.z)).pmf(HUGE),
    "stages": lambda: sq.Erlang(HUGE, 1),
    "phases": lambda: sq.Erlang(10**5, 1).T,
    "fit": lambda: sq.fit_phase_type([1, math.nextafter(1, 2)]),
    "draws": lambda: sq.Exponential(1).rvs(HUGE),
    "grid": lambda: sq.sweep(mmc(), {lam: range(10**5), mu: range(10**5)}, {"x": id}),
    "horizon": lambda: sq.simulate(mm1(), {"n": abs}, horizon=10**15),
}


def refuse(name):
    try:
        CASES[name]()
    except sq.LimitError:
        return
    raise AssertionError(f"{name}: not refused")


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (GIGABYTES * 2**30,) * 2)
    for case in CASES:
        refuse(case)
