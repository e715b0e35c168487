"""Formulas at values where a root turns rational, or a factor vanishes."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
import textbook_queues as queues
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook_queues import lam, mu, mu_b, mu_v, p, theta

import symq as sq
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.plain_roots import rational_root
from symq.inputs.symbols import UNKNOWN

nu = sq.rates("nu")


def negative_customers(lam, mu, nu):
    return sq.Chain(lambda n: [(n + 1, lam)] + [(n - 1, mu), (max(n - 2, 0), nu)] * (n > 0), 0)


@pytest.mark.parametrize(
    ("chain", "capacity", "half_variance"),
    [
        (negative_customers(lam, mu, nu), mu + 2 * nu, mu + 3 * nu),
        (queues.batch_service(3), 3 * mu, 6 * mu),
    ],
)
def test_heavy_traffic_limits_are_those_of_brownian_motion(chain, capacity, half_variance):
    scaled = (capacity - lam) * chain.solve().level.mean()
    assert sq.subs(scaled, {lam: capacity}) == half_variance
    assert sympy.limit(scaled, lam, capacity, "-") == half_variance
    assert sq.subs(chain.solve().level.mean(), {lam: capacity}) is sympy.zoo


def test_a_limit_in_plain_symbols():
    a, b, c = sympy.symbols("a b c")
    assert sympy.limit(negative_customers(a, b, c).solve().level.mean(), c, 0) == a / (b - a)


def test_special_cases_of_working_vacations_are_the_textbook_queues():
    mean = queues.working_vacations().solve().level.mean()
    assert sq.subs(mean, {mu_v: 0}) == lam / (mu_b - lam) + lam / theta
    assert sq.subs(mean, {mu_v: mu_b}) == lam / (mu_b - lam)


def test_a_root_whose_rank_depends_on_the_rest_keeps_its_name():
    mean = sq.subs(queues.working_vacations(5).solve().level.mean(), {theta: 0})
    assert sq.subs(mean, {lam: 1, mu_v: 1, mu_b: 2}) == Fraction(5, 2)
    ratio = sq.subs(queues.catastrophes().solve().level.sf(0), {queues.gamma: 0})
    assert [sq.subs(ratio, {lam: x, mu: 2}) for x in (1, 3)] == [Fraction(1, 2), 1]


def test_a_limit_that_depends_on_the_direction_is_refused():
    with pytest.raises(sq.NoClosedForm, match="direction"):
        sq.subs(lam / (lam + mu), {lam: 0, mu: 0})


def test_sympy_does_not_take_a_name_for_a_constant():
    mean = sq.subs(negative_customers(lam, mu, nu).solve().level.mean(), {mu: 1, nu: 1})
    with pytest.raises(NotImplementedError):
        sympy.solve(mean - 1, lam)
    assert sympy.solve(sq.expand_names(mean) - 1, lam) == [Fraction(5, 4)]


@settings(max_examples=150)
@given(st.lists(st.integers(-6, 6), min_size=2, max_size=5), st.integers(-5, 5), st.integers(0, 4))
def test_a_rational_root_has_the_rank_that_numpy_finds(coefficients, root, index):
    polynomial = sympy.Poly([1, *coefficients], UNKNOWN) * sympy.Poly([2, -root], UNKNOWN)
    found = rational_root(RationalFunction.of(polynomial.as_expr()), index)
    roots = sorted(np.roots([float(c) for c in polynomial.all_coeffs()]), key=abs)
    assert found is None or roots[index] == pytest.approx(float(found), abs=0.02)


def test_a_probability_stays_beside_its_complement():
    feedback = sq.Chain(lambda n: [(n + 1, lam), (max(n - 1, 0), mu * (1 - p))], 0)
    assert feedback.stability.args == (lam, mu * (1 - p))
    service = sq.Hyperexponential([p, 1 - p], [mu, nu])
    condition = sq.models.Queue(arrivals=lam, service=service).chain.stability
    assert condition.args == (lam * (p * nu + mu * (1 - p)), mu * nu)
