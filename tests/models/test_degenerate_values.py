"""General formulas at values where roots vanish or meet, against the model solved in numbers."""

import math
import pickle
from fractions import Fraction

import flint
import pytest
import sympy

import symq as sq
from symq.numerics.evaluation.roots import roots_by_modulus

lam, mu, mu_v, theta, t = sq.rates("lambda mu mu_v theta t")
NO_SLOW_SERVICE = {lam: Fraction(3, 2), mu: 2, mu_v: 0, theta: Fraction(3, 2)}


def near(value):
    return pytest.approx(value, rel=1e-10, abs=0)


def vacations(**options):
    return sq.models.WorkingVacation(
        arrivals=lam, service=mu, slow_service=mu_v, vacation=theta, **options
    )


def test_the_busy_period_where_a_root_of_its_transform_vanishes():
    law = vacations().solve().busy_period
    numbers = vacations().subs(NO_SLOW_SERVICE).solve(exact=False).busy_period
    special = law.subs(NO_SLOW_SERVICE)
    assert float(special.lst(1)) == near(numbers.lst(1))
    assert float(special.sf(2)) == near(numbers.sf(2))
    assert float(sq.subs(law.lst(1), NO_SLOW_SERVICE)) == near(numbers.lst(1))
    assert sq.evaluate(law.sf(2), NO_SLOW_SERVICE) == near(numbers.sf(2))
    assert law.lst().subs(mu_v, 0) is sympy.nan  # SymPy takes no limit, but must not cancel 0/0


def test_a_moment_whose_named_parts_read_zero_over_zero():
    model = sq.models.BufferedRetrial(
        arrivals=0.1, service=1, slowdown=mu_v, vacation_rate=theta, retrial_rate=1, buffer=0
    )
    values = {mu_v: 0, theta: 3}
    expected = model.subs(values).solve().busy_period.moment(3)
    assert model.solve().busy_period.subs(values).moment(3) == near(expected)


def test_a_law_goes_back_to_its_model_where_its_formula_fails():
    p, a, b, c = sq.probabilities("p a b c")
    model = sq.models.DiscreteWorkingVacation(arrivals=p, service=a, slow_service=b, vacation=c)
    solution, values = model.solve(), {a: 0.75, b: 1, c: 0.25}
    law = pickle.loads(pickle.dumps(solution.sojourn_time.subs({p: 0.375}))).subs(values)
    numbers = model.subs({p: 0.375, **values}).solve()
    assert law.pmf([1, 2, 5]) == near(numbers.sojourn_time.pmf([1, 2, 5]))
    assert solution.busy_cycle.pgf(0) == 0


def test_a_limit_at_which_two_roots_meet():
    tail = vacations(policy="single", interruption=True).solve().vacation_period.sf(t)
    assert sq.subs(tail, {mu_v: 0}) == sympy.exp(-theta * t)


def test_an_exact_busy_period_at_time_zero():
    busy = (
        sq.models.UnreliableService(
            arrival_rate=Fraction(1, 4), service_rate=1, success_rate=1, failure_rate=1 / 2
        )
        .solve()
        .busy_period
    )
    assert sq.evaluate(busy.sf(t), {t: 0}) == near(1)
    assert sq.evaluate(busy.pdf(t), {t: 0}) == 0  # a service and a check come first


def test_a_tail_of_a_period_to_many_digits():
    model = vacations(interruption=True).subs({lam: 1.125, mu: 1.5, mu_v: 0, theta: 0.375})
    tail = model.solve(digits=20).regular_busy_period.sf(2)
    assert float(tail) == near(model.solve().regular_busy_period.sf(2))


def test_a_mixture_of_whole_numbers_serves_in_slots():
    def mean_size(service):
        model = sq.models.SlottedVacation(
            arrival_probability=0.2, service=service, slow_service=0.3, vacation_end_probability=0.5
        )
        return model.solve().system_size.mean()

    same = sq.from_pgf((sq.z + sq.z**3) / 2)
    assert mean_size(sq.mixture([0.5, 0.5], [1, 3])) == near(float(mean_size(same)))


def test_roots_of_extreme_sizes_that_crowd_together():
    with flint.ctx.workprec(4000):
        large = flint.acb(2) ** 700
        roots = [3 / large**2, large + 1, large + 2]
        found = roots_by_modulus(flint.acb_poly.from_roots(roots).coeffs())
        assert all(ball.contains(root) for ball, root in zip(found, roots, strict=True))
        assert all(ball.rel_accuracy_bits() > 2000 for ball in found)


def test_a_decomposition_drops_the_pole_that_a_named_root_cancels():
    p = sq.probabilities("p")
    model = sq.models.SlottedVacation(
        arrival_probability=p, service=0.6, slow_service=0.3, vacation_end_probability=0.55
    )
    size = model.solve().system_size.subs({p: 0.3})
    parts = size.decompose().parts
    assert len(parts) == 3
    assert math.prod(part.pgf(0.5) for part in parts) == near(size.pgf(0.5))
    assert size.decompose(over=parts[0]).parts[1].mean() == near(size.mean() - parts[0].mean())


def test_a_tail_node_takes_values_at_which_its_transform_reads_zero_over_zero():
    tail = sq.subs(vacations().solve().busy_period.sf(2), NO_SLOW_SERVICE)
    numbers = vacations().subs(NO_SLOW_SERVICE).solve(exact=False).busy_period
    assert float(tail) == near(numbers.sf(2))
