"""A formula in one symbol for each kind of SymPy node that symq defines."""

import functools
import importlib
import pkgutil
from typing import NamedTuple

import sympy
import textbook_queues as queues
from textbook_queues import lam, mu

import symq as sq
from symq.algebra.forms.naming import sealed
from symq.algebra.nodes.finite_sum import finite_sum
from symq.algebra.nodes.index import Index
from symq.algebra.nodes.kummer.functions import DiscountedTimes, Generating, Ratio, Term
from symq.algebra.nodes.transform import Transform
from symq.laws.transforms.quadrature import LomaxFamily

x = sq.rates("x")
HALF = sympy.S.Half


class Case(NamedTuple):
    """A formula, a point where it is smooth, and points where it may not be."""

    formula: sympy.Expr
    smooth: sympy.Expr
    rough: tuple[int, ...] = ()


def _md1(measure, values):
    return measure(sq.kendall("M/D/1").solve()).subs(values, simultaneous=True)


def _ratio(law):
    return law.sf(0).xreplace({lam: x, mu: 1})


def _finite_mean():
    rates = {lam: x, queues.mu_b: 2, queues.mu_v: 1, queues.theta: x}
    return queues.working_vacations(5).solve().level.mean().xreplace(rates)


_CASES = {
    "quadratic root": lambda: (_ratio(queues.batch_service(2).solve().level), 1, (0, 2)),
    "cubic root": lambda: (_ratio(queues.batch_service(3).solve().level), 1, (0, 3)),
    "roots that cross": lambda: (
        _ratio(queues.catastrophes().solve().level).subs(queues.gamma, 0),
        HALF,
        (1,),
    ),
    "part": lambda: (_finite_mean(), 1, (0,)),
    "fixed point": lambda: (_ratio(sq.kendall("D/M/1").solve().waiting_time), HALF, (0, 1, 2)),
    "busy period": lambda: (
        _md1(lambda q: q.busy_period.lst(), {lam: HALF, mu: 1, sq.s: x}),
        1,
        (0,),
    ),
    "busy period at load 1": lambda: (
        _md1(lambda q: q.busy_period.lst(), {lam: 1, mu: 1, sq.s: x}),
        1,
        (0,),
    ),
    "heavy tail": lambda: (Transform(LomaxFamily(), 0, x, 3 * HALF), 1, (0,)),
    "cdf": lambda: (_md1(lambda q: q.sojourn_time.cdf(x), {lam: HALF, mu: 1}), 3 * HALF, (1,)),
    "cdf in a rate": lambda: (
        _md1(lambda q: q.sojourn_time.cdf(x), {x: 1, lam: HALF, mu: x}),
        3 * HALF,
        (1,),
    ),
    "ratio": lambda: (Ratio.of("", 2, 1, 1, x), 1, (0,)),
    "term": lambda: (Term.of("", 2, x, 1, 1, 1), 1, (0,)),
    "generating": lambda: (Generating.of("", x, 1, 2, 1, 1), HALF, (0, 1)),
    "moment": lambda: (Generating.of("", 1, x, 2, 1, 1, order=1), 1, (0,)),
    "descent": lambda: (DiscountedTimes.of("", HALF, x, 2, 2, 1, 1, 2, 1, 1), 1, (0,)),
    "sum": lambda: (finite_sum(lambda n: x**n / (n + 1), 0, 51), HALF, (0,)),
    "index": lambda: (x * Index(x), 1, (0,)),
    "sealed": lambda: (sealed(case("fixed point").formula.subs(x, HALF)) * sympy.exp(x), 1),
}
NAMES = list(_CASES)


@functools.cache
def case(name):
    return Case(*_CASES[name]())


def kinds_of_node():
    for module in pkgutil.walk_packages(sq.__path__, "symq."):
        for kind in vars(importlib.import_module(module.name)).values():
            is_node = isinstance(kind, type) and issubclass(kind, sympy.Basic)
            if is_node and kind.__module__ == module.name:
                yield kind
