"""The vacation queue of Horváth, Saffer and Telek, against chains written here and simulation."""

import math
import pickle
from fractions import Fraction
from random import Random

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import symq as sq

PAPER = {
    "vacation_local": [[-5, 1], [2, -3]],
    "vacation_arrivals": [[3, 1], [0, 1]],
    "service_departures": [[0, 0, 0], [1, 0, 1], [4, 1, 2]],
    "service_local": [[-8, 1, 0], [0, -5, 2], [1, 3, -11]],
    "service_arrivals": [[2, 1, 4], [0, 1, 0], [0, 0, 0]],
    "to_service": [[0.8, 0, 0.2], [0, 0.7, 0.3]],
    "to_vacation": [[1, 0], [1, 0], [0.1, 0.9]],
}
SIZES = ("system_size", "queue_size", "size_at_arrival", "vacation_size", "service_size")
TIMES = ("waiting_time", "sojourn_time", "busy_period")
lam, mu, nu = sq.rates("lambda mu nu")


def dependent(vacation, matrices=PAPER, **changes):
    return sq.models.DependentVacation(**(matrices | changes), vacation=vacation)


def balanced(resting, arriving, down, moving, up, to_service, to_vacation):
    """The arguments, with the two diagonals filled in."""
    resting, moving = np.array(resting, dtype=float), np.array(moving, dtype=float)
    resting -= np.diag((resting + arriving).sum(axis=1))
    moving -= np.diag((moving + down + up).sum(axis=1))
    return dict(zip(PAPER, (resting, arriving, down, moving, up, to_service, to_vacation)))  # noqa: B905


def one_phase(resting, serving, service):
    return dict(zip(PAPER, (-resting, resting, service, -serving - service, serving, 1, 1)))  # noqa: B905


def without_phases(law):
    """The same law, known only by its transform."""
    return sq.from_lst(law.lst(sq.s))


def agree(first, second, digits=30):
    return abs(first - second) <= abs(second) * sympy.Rational(1, 10**digits)


def assert_same(first, second):
    """Two solutions in doubles have the same measures."""
    assert type(first) is not type(second)
    assert first.summary() == pytest.approx(second.summary(), rel=2e-10)
    for name in (*SIZES, *TIMES):
        a, b = getattr(first, name), getattr(second, name)
        assert a.mean() == pytest.approx(b.mean(), rel=2e-10), name
        if name in SIZES:
            assert a.var() == pytest.approx(b.var(), rel=2e-10), name
            assert a.pmf([1, 2, 9]) == pytest.approx(b.pmf([1, 2, 9]), rel=2e-10, abs=0), name
        else:
            assert a.lst(0.7) == pytest.approx(b.lst(0.7), rel=2e-10), name
    assert first.queue_size.pgf(1e-60) == pytest.approx(second.queue_size.pmf(0), rel=2e-10)
    for point in (0, 0.5, -1, 1j):
        assert first.vector_pgf(point) == pytest.approx(second.vector_pgf(point), rel=1e-9)


@pytest.mark.parametrize(
    ("vacation", "mean"),
    [
        (sq.Exponential(1.0), 9.2828362281),
        (sq.Erlang(3, 3.0), 8.4548282174),
        (sq.Uniform(0, 2), 8.4577715107),  # close to the Erlang law's, but not equal
        (sq.Weibull(0.5, 0.5), 14.227890072),
    ],
)
def test_reference_values(vacation, mean):
    found = dependent(vacation).solve().system_size.mean()
    assert type(found) is float and found == pytest.approx(mean, rel=1e-9)


def two_stages(n, stage, i):
    """The paper's example with an Erlang vacation of rate 2. Stage 2 is service."""
    rows = {name: [[Fraction(str(x)) for x in row] for row in m] for name, m in PAPER.items()}
    side = "service" if stage == 2 else "vacation"
    for j, rate in enumerate(rows[f"{side}_local"][i]):
        yield (n, stage, j), max(rate, 0)
    for j, rate in enumerate(rows[f"{side}_arrivals"][i]):
        yield (n + 1, stage, j), rate
    if stage == 0:
        yield (n, 1, i), 2
        return
    ending = [2 * p for p in rows["to_service"][i]] if stage == 1 else rows["service_departures"][i]
    for j, rate in enumerate(ending):
        if n > stage - 1:
            yield (n - (stage - 1), 2, j), rate
        else:
            yield from (((0, 0, k), rate * p) for k, p in enumerate(rows["to_vacation"][j]))


@pytest.mark.parametrize("vacation", [sq.Erlang(2, 2), without_phases(sq.Erlang(2, 2))])
def test_thirty_digits_against_a_chain(vacation):
    found = dependent(vacation).solve(digits=32)
    due = sq.Chain(two_stages, (0, 0, 0)).solve(digits=35)
    size, level, point = found.system_size, due.level, sympy.Rational(1, 3)
    assert agree(size.mean(), level.mean()) and agree(size.var(), level.var())
    assert agree(size.factorial_moment(5), level.factorial_moment(5))
    assert agree(size.pmf(0), level.pmf(0)) and agree(size.sf(80), level.sf(80))
    assert agree(size.pgf(point), level.pgf(point))
    assert agree(found.utilization, due.probability(lambda n, stage, i: stage == 2))
    assert agree(found.queue_size.moment(2), due.expect(lambda n, stage, i: (n - stage // 2) ** 2))
    assert agree(found.service_size.pmf(3), due.given(lambda n, stage, i: stage == 2).pmf(3))

    def in_last_phase(n, stage, i):
        return stage == 2 and i == 2

    entry = due.probability(in_last_phase) * due.given(in_last_phase).pgf(point)
    assert agree(found.vector_pgf(point)[4], entry)


def test_times_from_the_transform_agree_with_the_tagged_customer():
    vacation = sq.Hyperexponential([0.25, 0.75], [0.5, 3])
    found, due = (dependent(x).solve(digits=31) for x in (without_phases(vacation), vacation))
    for name in TIMES:
        assert agree(getattr(found, name).lst(2), getattr(due, name).lst(2))
        assert agree(getattr(found, name).mean(), getattr(due, name).mean())
    found, due = (dependent(x).solve(exact=False) for x in (without_phases(vacation), vacation))
    assert found.waiting_time.var() == pytest.approx(due.waiting_time.var(), rel=1e-10)
    assert found.busy_period.moment(3) == pytest.approx(due.busy_period.moment(3), rel=1e-10)
    assert found.sojourn_time.cdf(3) == pytest.approx(due.sojourn_time.cdf(3), rel=1e-10)


def test_a_deterministic_vacation_against_simulation():
    blocks = {name: np.maximum(matrix, 0).tolist() for name, matrix in PAPER.items()}
    random = Random(1)

    def choose(weights):
        return random.choices(range(len(weights)), weights)[0]

    now, back, phase, line, stays, waits, busy, since = 0.0, 2.0, 0, [], [], [], [], 0.0
    while len(stays) < 40_000:
        side = "service" if back is None else "vacation"
        kinds = [f"{side}_local", f"{side}_arrivals"] + ["service_departures"] * (back is None)
        rates = [x for kind in kinds for x in blocks[kind][phase]]
        now += random.expovariate(sum(rates))
        if back is not None and now > back:
            now, back, phase, kind = back, None, choose(blocks["to_service"][phase]), 2
        else:
            kind, phase = divmod(choose(rates), len(rates) // len(kinds))
            if kind == 1:
                since = since if line else now
                line.append(now)
            elif kind == 2:
                stays.append(now - line.pop(0))
                busy += [] if line else [now - since]
        if kind == 2 and line:
            waits.append(now - line[0])
        elif kind == 2:
            back, phase = now + 2, choose(blocks["to_vacation"][phase])
    found = dependent(sq.Deterministic(2)).solve()
    for name, times in zip(TIMES, (waits, stays, busy), strict=True):
        for values, due in [
            (np.array(times), getattr(found, name).mean()),
            (np.exp(-np.array(times) / 3), getattr(found, name).lst(1 / 3)),
        ]:
            batches = [part.mean() for part in np.array_split(values, 20)]
            assert abs(values.mean() - due) < 4 * stats.sem(batches) < 0.25 * due, name


AWKWARD = {
    "a defective vacation and a service in stages": balanced(
        [[0, 2], [0, 0]], [[0, 0], [2, 0]],
        [[0, 0, 0], [0, 0, 0], [9, 0, 0]], [[0, 9, 0], [0, 0, 9], [0, 0, 0]], np.eye(3),
        [[1, 0, 0], [1, 0, 0]], [[1, 0]] * 3,
    ),
    "a speed that is kept for a whole service period": balanced(
        [[0]], [[1]], [[2, 0], [0, 5]], np.zeros((2, 2)), np.eye(2), [[0.5, 0.5]], [[1], [1]]
    ),
    "a periodic G": balanced(
        [[0, 1], [1, 0]], [[1, 0], [0, 2]], [[0, 2], [5, 0]], np.zeros((2, 2)), [[0, 1], [1, 0]],
        [[1, 0], [0.5, 0.5]], np.eye(2),
    ),
    "arrivals that die out in a vacation": balanced(
        [[0, 1], [0, 0]], [[3, 0], [0, 0]], [[2]], [[0]], [[1]], [[1], [1]], [[1, 0]]
    ),
    "phases that are left for good": balanced(
        [[0, 1], [0, 0]], [[3, 0], [0, 1]], [[1, 0], [0, 3]], np.zeros((2, 2)), [[9, 0], [0, 1]],
        [[0, 1], [0, 1]], [[1, 0], [0, 1]],
    ),
    "heavy load": balanced(
        [[0]], [[1]], [[1, 0], [0, 3]], [[0, 1], [1, 0]], np.eye(2) * 1.999999999,
        [[1, 0]], [[1], [1]],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_structure(name):
    vacation = sq.Erlang(2, 2)  # its pole meets the eigenvalues of the first case
    laws = without_phases(vacation), vacation
    assert_same(*(dependent(law, AWKWARD[name]).solve(exact=False) for law in laws))


@settings(max_examples=3)
@given(st.integers(1, 3), st.integers(2, 3), st.integers(0, 10**6), st.sampled_from([1e-6, 1, 50]))
def test_random_environments(resting, serving, seed, rate):
    draw = np.random.default_rng(seed).integers

    def stochastic(rows, columns):
        return np.eye(columns)[draw(0, columns, rows)] / 2 + np.eye(columns)[0] / 2

    matrices = balanced(
        draw(0, 3, (resting, resting)), draw(0, 2, (resting, resting)) + np.eye(resting),
        draw(0, 3, (serving, serving)) + 4 * np.eye(serving), draw(0, 3, (serving, serving)),
        draw(0, 2, (serving, serving)), stochastic(resting, serving), stochastic(serving, resting),
    )  # fmt: skip
    laws = without_phases(sq.Exponential(1 / rate)), 1 / rate
    assert_same(*(dependent(law, matrices).solve(exact=False) for law in laws))


def test_time_at_a_level_against_a_truncated_inverse():
    down, local, up = (PAPER[f"service_{x}"] for x in ("departures", "local", "arrivals"))
    levels = np.eye(250)
    rates = sum(np.kron(np.eye(250, k=k), x) for k, x in ((-1, down), (0, local), (1, up)))
    times = linalg.solve(-rates.T, np.kron(levels[:, [3]], np.eye(3))).T
    found = dependent(sq.Uniform(0, 2)).solve()
    for level in (1, 4, 9):
        due = times[:, 3 * level - 3 : 3 * level]
        assert found.time_at_level(4, level) == pytest.approx(due, rel=1e-9)
    exact = dependent(nu, one_phase(lam, lam, mu)).solve().time_at_level(2, 3)
    assert sympy.cancel(exact[0, 0] - lam * (lam + mu) / mu**3) == 0


def test_one_phase_gives_the_decomposition_of_fuhrmann_and_cooper():
    vacation, z, s = sq.General("V"), sq.z, sq.s
    model = dependent(vacation, one_phase(lam, lam, mu))
    found, (v1, v2) = model.solve(), vacation.moment([1, 2])
    assert model.stability == (lam < mu)
    plain, extra = found.system_size.decompose().parts
    assert sympy.cancel(plain.pgf() - (mu - lam) / (mu - lam * z)) == 0
    assert sympy.cancel(plain.pgf() * extra.pgf() - found.system_size.pgf()) == 0
    assert sympy.cancel(extra.mean() - lam * v2 / (2 * v1)) == 0
    rest = (1 - vacation.lst()) / (v1 * s)
    assert sympy.cancel(found.sojourn_time.lst() - rest * (mu - lam) / (mu - lam + s)) == 0
    assert sympy.cancel(found.waiting_time.mean() - lam / (mu * (mu - lam)) - v2 / (2 * v1)) == 0
    assert sympy.cancel(found.utilization - lam / mu) == 0


def test_one_phase_with_two_arrival_rates():
    laws, matrices = (without_phases(sq.Erlang(2, 3)), sq.Erlang(2, 3)), one_phase(4, 1, 2)
    assert_same(*(dependent(law, matrices).solve(exact=False) for law in laws))


def test_idle_copies_of_a_phase_change_nothing():
    copies = balanced(
        [[0, 1], [2, 0]], np.eye(2) * 4, np.eye(2) * 2, [[0, 1], [3, 0]], np.eye(2),
        np.eye(2), np.eye(2),
    )  # fmt: skip
    for vacation in (sq.Deterministic(1.5), sq.Gamma(0.5, 1)):
        found, due = (dependent(vacation, x).solve() for x in (copies, one_phase(4, 1, 2)))
        assert found.summary() == pytest.approx(due.summary(), rel=1e-10)
        assert found.system_size.pmf([0, 7]) == pytest.approx(
            due.system_size.pmf([0, 7]), rel=1e-10
        )
        assert found.busy_period.lst(1) == pytest.approx(due.busy_period.lst(1), rel=1e-10)


def test_the_kinked_wait_after_a_constant_vacation():
    """With equal arrival rates, the stay is a uniform time plus that of M/M/1."""
    copies = balanced(
        [[0]], [[1]], np.eye(2) * 3, [[0, 1], [3, 0]], np.eye(2), [[1, 0]], [[1], [1]]
    )
    for matrices in (copies, one_phase(1, 1, 3)):
        stay = dependent(sq.Deterministic(1), matrices).solve().sojourn_time
        assert stay.sf(2) == pytest.approx((math.exp(-2) - math.exp(-4)) / 2, rel=1e-10)


def test_a_lognormal_vacation_adds_its_residual_to_the_wait():
    copies = balanced(
        [[0]], [[1]], np.eye(2) * 3, np.zeros((2, 2)), np.eye(2), [[0.5, 0.5]], [[1], [1]]
    )
    wait = dependent(sq.Lognormal(0, 1), copies).solve().waiting_time
    assert wait.mean() == pytest.approx(1 / 6 + math.exp(1.5) / 2, rel=1e-10)


def test_infinite_moments():
    found = dependent(stats.lomax(2.5)).solve()
    assert math.isfinite(found.system_size.mean()) and math.isfinite(found.waiting_time.mean())
    assert found.system_size.var() == found.waiting_time.var() == math.inf
    found = dependent(stats.lomax(1.5)).solve()
    assert found.system_size.mean() == found.sojourn_time.mean() == math.inf
    assert found.vector_pgf(1).sum() == pytest.approx(1) and found.busy_period.var() == math.inf
    dying = dependent(stats.lomax(1.5), AWKWARD["arrivals that die out in a vacation"])
    assert math.isfinite(dying.solve().system_size.moment(3))
    endless = dependent(stats.lomax(0.9))
    assert endless.stability is sympy.false
    with pytest.raises(sq.UnstableError, match="finite mean"):
        endless.solve()


def test_a_law_that_scipy_knows_only_in_doubles():
    found, due = (dependent(x).solve() for x in (stats.beta(1, 1, scale=2), sq.Uniform(0, 2)))
    assert found.summary() == pytest.approx(due.summary(), rel=1e-10)
    assert found.system_size.pmf(3) == pytest.approx(due.system_size.pmf(3), rel=1e-10)
    with pytest.raises(sq.PrecisionError):
        dependent(stats.halfnorm()).solve(digits=20)


def test_the_interface_of_a_model():
    matrices = balanced(
        [[0]], [[1]], [[0, 0], [6, 0]], [[0, 6], [0, 0]], np.eye(2), [[1, 0]], [[1], [1]]
    )
    model = pickle.loads(pickle.dumps(dependent(nu, matrices)))
    assert model.parameters == (nu,) and r"\Pi_{vs}" in model._repr_latex_()
    assert sympy.cancel(model.solve().waiting_time.mean() - 1 / nu - Fraction(1, 8)) == 0
    assert sympy.cancel(sum(model.solve().vector_pgf()) - model.chain.solve().level.pgf()) == 0
    model = dependent(sq.Deterministic(nu), matrices)
    assert not hasattr(model, "chain")
    with pytest.raises(sq.NoClosedForm, match=r"solve\(exact=False\)"):
        model.solve()
    found = model.subs({nu: 3}).solve()
    assert found.waiting_time.mean() == pytest.approx(3 / 2 + 1 / 8, rel=1e-12)
    transform = found.waiting_time.lst(1)
    again = pickle.loads(pickle.dumps(found))
    assert again.summary() == found.summary() and again.waiting_time.lst(1.0) == transform
    assert "utilization" in found._repr_latex_() and found.system_size._repr_latex_()
    for ask in (found.system_size.pgf, found.waiting_time.lst, lambda: found.system_size.pgf(2)):
        with pytest.raises(sq.NoClosedForm, match="fit_phase_type"):
            ask()
    with pytest.raises(sq.LimitError):
        found.system_size.pmf(10**6)
    wide = balanced([[0]], [[1]], *(np.eye(51) * x for x in (2, 0, 1)), [[1 / 51] * 51], [[1]] * 51)
    with pytest.raises(sq.LimitError, match="51 of service"):
        dependent(sq.Deterministic(1), wide).solve()
    with pytest.raises(sq.UnstableError):
        dependent(sq.Deterministic(1), one_phase(1, 2, 2)).solve()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vacation_local": [[-5, 1], [2, -4]]}, "Row 1 of vacation_local"),
        ({"service_arrivals": [[2, 1], [0, 1]]}, "must be 3 by 3"),
        ({"to_service": [[0.8, 0, 0.1], [0, 0.7, 0.3]]}, "Row 0 of to_service"),
        ({"to_vacation": [[2, -1], [1, 0], [0, 1]]}, "negative"),
        ({"vacation": sq.Geometric(0.5)}, "continuous time"),
        ({"vacation": sq.Deterministic(0)}, "positive mean"),
        ({"vacation_local": [[-1, 1], [2, -2]], "vacation_arrivals": [[0, 0], [0, 0]]}, "nothing"),
        (
            balanced(*(np.eye(2) * x for x in (0, 1, 2, 0, 1, 1, 1))),
            "not unique",
        ),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.models.DependentVacation(**(PAPER | {"vacation": 1} | changes))
