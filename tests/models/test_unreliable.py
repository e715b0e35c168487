"""The two models of Patterson's dissertation, against its formulas and against brute force."""

import pickle
from fractions import Fraction

import pytest
import sympy

import symq as sq

lam, mu, mu_v, theta, b1, b2 = sq.rates("lambda mu mu_v theta beta_1 beta_2")
z, k, t = sq.z, sq.integers("k"), sq.rates("t")
SHARED = {"arrival_rate": lam, "service_rate": mu, "success_rate": b1, "failure_rate": b2}
PLAIN = sq.models.UnreliableService(**SHARED)
VACATION = sq.models.UnreliableVacation(**SHARED, slow_rate=mu_v, vacation_rate=theta)
POINT = {lam: 1, mu: 5, b1: 7, b2: 2, mu_v: Fraction(3, 2), theta: Fraction(2, 3)}

_SUM = lam + mu + b1 + b2
RHO = [lam * (_SUM + sign * sympy.sqrt(_SUM**2 - 4 * mu * b1)) / (2 * mu * b1) for sign in (1, -1)]
_SLOW = (lam + b1 + b2) * (theta + lam) + mu_v * (b1 + lam)
_RADICAL = sympy.sqrt((theta - b1 - b2 + mu_v) ** 2 + 4 * b2 * mu_v)
RHO += [lam * (theta + 2 * lam + b1 + b2 + mu_v + x * _RADICAL) / (2 * _SLOW) for x in (1, -1)]


@pytest.fixture(scope="module")
def plain():
    return PLAIN.solve()


@pytest.fixture(scope="module")
def vacation():
    return VACATION.solve()


def agree(found, printed):
    point = POINT | {k: 5, t: Fraction(3, 4), z: Fraction(1, 3)}
    gap = sq.evaluate(found - printed, point, digits=30)
    return gap.is_zero_matrix if isinstance(gap, sympy.MatrixBase) else gap == 0


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"digits": 25}])
@pytest.mark.parametrize(
    ("model", "values", "masses", "mean"),
    [
        (PLAIN, [1, 5, 7, 2], [0.6, 0.25714285714, 0.09306122449], 0.61904761905),
        (
            VACATION,
            [10, 15, 100, 5, 10, 5],
            [0.16266666667, 0.16305054081, 0.13948536798],
            3.9824408015,
        ),
    ],
)
def test_values_from_a_truncated_chain(model, values, masses, mean, options):
    solution = model.subs(dict(zip(POINT, values, strict=False))).solve(**options)
    size, sojourn = solution.system_size, solution.sojourn_time
    assert [float(size.pmf(n)) for n in range(3)] == pytest.approx(masses, rel=1e-9)
    assert float(size.mean()) == pytest.approx(mean, rel=1e-9)
    assert float(sojourn.mean()) == pytest.approx(mean / values[0], rel=1e-9)
    if model is VACATION:
        assert float(sojourn.moment(2)) == pytest.approx(0.28974818796, rel=1e-9)


def test_vacations_leave_the_stability_condition_alone():
    assert PLAIN.stability == VACATION.stability == (lam * (mu + b1 + b2) < mu * b1)


def test_the_rate_matrix_and_its_powers(plain, vacation):
    R = lam / b1 * sympy.Matrix([[(lam + b1 + b2) / mu, 1], [(lam + b2) / mu, 1]])
    assert sympy.cancel(plain.R - R).is_zero_matrix
    assert agree(plain.R_power(k), R**5)
    slow = lam / _SLOW * sympy.Matrix([[lam + b1 + b2, mu_v], [b2, theta + lam + mu_v]])
    assert agree(vacation.R[:2, :2], slow)
    assert agree(vacation.R[2:, 2:], R)
    assert agree(vacation.R_power(k), sq.subs(vacation.R, POINT) ** 5)


def test_each_state_at_a_symbolic_level(plain, vacation):
    r0, r1 = RHO[:2]
    empty = (1 - r0) * (1 - r1)
    checking = lam * empty * (r0**k - r1**k) / (b1 * (r0 - r1))
    assert agree(plain.pmf((k, "checking")), checking)
    assert agree(plain.level.pmf(k), empty * (r0 ** (k + 1) - r1 ** (k + 1)) / (r0 - r1))
    states = [
        (k, mode, phase) for mode in ("vacation", "normal") for phase in ("serving", "checking")
    ]
    assert agree(sum(map(vacation.pmf, states)), vacation.level.pmf(5))


def test_the_size_is_a_sum_of_geometrics(plain, vacation):
    for solution, count in ((plain, 2), (vacation, 4)):
        parts = solution.system_size.decompose().parts[:count]
        means = sorted(sq.evaluate(part.mean(), POINT, 30) for part in parts)
        assert means == sorted(sq.evaluate(r / (1 - r), POINT, 30) for r in RHO[:count])
    assert len(plain.system_size.decompose().parts) == 2
    (last,) = vacation.system_size.decompose().parts[4:]
    assert last.signed
    assert agree(last.pmf(2) / last.pmf(0), lam**2 * mu_v / (mu * _SLOW))
    assert last.pmf(3) == 0


def test_the_sojourn_time(plain, vacation):
    a, b = (lam * (1 - r) / r for r in RHO[:2])
    tail = (b * sympy.exp(-a * t) - a * sympy.exp(-b * t)) / (b - a)
    assert agree(plain.sojourn_time.sf(t), tail)
    assert agree(plain.sojourn_time.var(), 1 / a**2 + 1 / b**2)
    density = vacation.sojourn_time.pdf(t)
    assert len(density.atoms(sympy.exp)) == 4
    assert agree(density, -vacation.sojourn_time.sf(t).diff(t))


def test_the_printed_denominator_of_the_mean_sojourn_time(vacation):
    mean = sq.subs(vacation.sojourn_time.mean(), {lam: 10, theta: 5, mu: 15, mu_v: 10})
    printed = 5 * (b1 - 2 * b2 - 30) * (3 * b1 + b2) * (11 * b1 + 5 * b2)
    assert sympy.cancel(sympy.denom(sympy.cancel(mean)) / printed) in (1, -1)


def test_limiting_cases(plain, vacation):
    pgf = plain.system_size.pgf()
    assert sympy.cancel(sympy.limit(pgf, b1, sympy.oo) - (mu - lam) / (mu - lam * z)) == 0
    stages = mu * b1 / ((mu + lam * (1 - z)) * (b1 + lam * (1 - z)))
    hypoexponential = (1 - lam / mu - lam / b1) * (1 - z) * stages / (stages - z)
    assert sympy.cancel(PLAIN.subs({b2: 0}).solve().system_size.pgf() - hypoexponential) == 0
    erlang = PLAIN.subs({b2: 0, b1: mu}).solve().system_size.pgf()
    assert sympy.cancel(erlang - hypoexponential.subs(b1, mu)) == 0
    instant = sympy.limit(pgf.subs(b1, 3 * b2), b2, sympy.oo)
    assert sympy.cancel(instant - (3 * mu - 4 * lam) / (3 * mu - 4 * lam * z)) == 0
    short_vacations = sympy.limit(vacation.system_size.mean(), theta, sympy.oo)
    assert sympy.cancel(short_vacations - plain.system_size.mean()) == 0


def test_the_other_measures_balance(vacation):
    assert vacation.throughput == lam
    assert agree(vacation.waiting_time.mean() * lam, vacation.queue_size.mean())
    assert agree(vacation.waiting_time.sf(0), vacation.utilization)
    busy = vacation.busy_period.mean()
    assert agree(busy / (busy + 1 / lam), vacation.utilization)
    assert vacation.summary()["mean_system_size"] == vacation.system_size.mean()


def test_a_solution_passes_between_processes(vacation):
    copy = pickle.loads(pickle.dumps(vacation))
    assert agree(copy.sojourn_time.sf(t), vacation.sojourn_time.sf(t))


def test_bad_arguments_are_named():
    with pytest.raises(sq.ModelError, match="failure_rate"):
        sq.models.UnreliableService(**{**SHARED, "failure_rate": -1})
    with pytest.raises(sq.UnstableError):
        PLAIN.subs({lam: 3, mu: 5, b1: 7, b2: 2}).solve(exact=True)
