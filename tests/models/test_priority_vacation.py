"""The priority queue with working vacations, against brute force and textbook formulas."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import scipy.stats
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq
from symq.algebra.rational.shape import length

lam1, lam2, lam3, theta = sq.rates("lambda_1 lambda_2 lambda_3 theta")
A, B, C, U, V = map(sq.General, "ABCUV")


def model(**changes):
    arguments = {
        "arrival_rates": [0.3, 0.2],
        "services": [sq.Erlang(2, 3.0), sq.Erlang(2, 2.0)],
        "slow_services": [sq.Erlang(2, 0.9), sq.Erlang(2, 0.6)],
        "vacation_rate": 0.4,
    }
    return sq.models.PriorityVacation(**arguments | changes)


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def brute_force(rates, services, slow_services, vacation_rate, switch, top):
    """The states (numbers who wait, class in service, slow or not, phase), with the generator."""
    laws = [[(np.ravel(x.alpha), x.T) for x in kind] for kind in (services, slow_services)]
    nobody = (0,) * len(rates)

    def begun(waiting, i, slow, rate, start=None):
        start = laws[slow][i][0] if start is None else start
        return [((waiting, i, slow, j), rate * p) for j, p in enumerate(start)]

    def plus(waiting, i, step):
        return tuple(n + step * (i == k) for k, n in enumerate(waiting))

    def jumps(state):
        if state is None:
            return [jump for i, rate in enumerate(rates) for jump in begun(nobody, i, 1, rate)]
        waiting, own, slow, j = state
        alpha, matrix = laws[slow][own]
        found = [((waiting, own, slow, k), x) for k, x in enumerate(matrix[j]) if k != j]
        if sum(waiting) < top:
            found += [((plus(waiting, i, 1), own, slow, j), x) for i, x in enumerate(rates)]
        first, end = next((i for i, n in enumerate(waiting) if n), None), -matrix[j].sum()
        found += [(None, end)] if first is None else begun(plus(waiting, first, -1), first, 0, end)
        if slow:
            stay = alpha @ np.linalg.inv(-matrix)
            start = {"resume": np.eye(len(alpha))[j], "equilibrium": stay / stay.sum()}.get(switch)
            found += begun(waiting, own, 0, vacation_rate, start)
        return found

    states, index, entries = [None], {None: 0}, []
    for source, state in enumerate(states):
        for target, rate in jumps(state):
            if rate > 1e-14:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                entries += [(rate, source, index[target]), (-rate, source, source)]
    values, rows, columns = zip(*entries, strict=True)
    return states[1:], scipy.sparse.csc_matrix((values, (rows, columns)))


TWO = {
    "arrival_rates": [0.12, 0.1],
    "services": [sq.Coxian([3, 1.5], [0.4]), sq.Erlang(2, 2.5)],
    "slow_services": [sq.Hyperexponential([0.3, 0.7], [0.5, 2]), sq.Coxian([1, 2], [0.8])],
    "vacation_rate": 0.6,
}
THREE = {
    "arrival_rates": [0.05, 0.03, 0.04],
    "services": [sq.Exponential(2), sq.Exponential(1.5), sq.Exponential(3)],
    "slow_services": [sq.Exponential(1), sq.Exponential(0.7), sq.Exponential(1.2)],
    "vacation_rate": 0.8,
}


@pytest.mark.parametrize(
    ("stages", "switch", "expected"),
    [
        (1, "resume", (0.41463414634, 0.90442030471, 1.5073671745)),
        (2, "resume", (0.40070182094, 0.77895877714, 1.2982646286)),
        (2, "restart", (0.38893491669, 0.82310188431, 1.3718364738)),
    ],
)
def test_reference_values(stages, switch, expected):
    normal, slow = ([sq.Erlang(stages, stages * x) for x in xs] for xs in ([1.5, 1], [0.45, 0.3]))
    solution = model(services=normal, slow_services=slow, switch=switch).solve()
    waits = [own.waiting_time.mean() for own in solution.classes]
    assert (solution.system_size.pmf(0), *waits) == close(expected, 1e-9)


@pytest.mark.parametrize(
    ("arguments", "switch", "top"),
    [
        (TWO, "restart", 22),
        (TWO, "resume", 22),
        (TWO, "equilibrium", 22),
        (TWO | {"vacation_rate": 0}, "restart", 22),
        (THREE, "restart", 13),
    ],
)
def test_every_measure_against_brute_force(arguments, switch, top):
    states, generator = brute_force(*arguments.values(), switch, top)
    inner, entry = generator[1:, 1:], generator[0, 1:].toarray().ravel()
    busy = scipy.sparse.linalg.spsolve(-inner.T, entry)
    empty = 1 / (1 + busy.sum())
    busy *= empty
    solution, rate = model(**arguments, switch=switch).solve(), sum(arguments["arrival_rates"])

    def compare(law, counts):
        pmf = np.bincount([0, *counts], [empty, *busy])
        mean, square = (pmf @ np.arange(len(pmf)) ** k for k in (1, 2))
        assert law.pmf(range(4)) == close(pmf[:4], 1e-9)
        assert (law.mean(), law.var()) == close((mean, square - mean**2), 1e-8)
        return mean

    size = compare(solution.system_size, [sum(state[0]) + 1 for state in states])
    line = compare(solution.queue_size, [sum(state[0]) for state in states])
    assert solution.sojourn_time.mean() == close(size / rate, 1e-9)
    assert solution.waiting_time.mean() == close(line / rate, 1e-9)
    for i, own in enumerate(solution.classes):
        compare(own.system_size, [state[0][i] + (state[1] == i) for state in states])
        line = compare(own.queue_size, [state[0][i] for state in states])
        assert own.waiting_time.mean() * own.throughput == close(line, 1e-9)
        assert own.utilization == close(busy @ [state[1] == i for state in states], 1e-9)
    assert solution.vacation_probability == close(empty + busy @ [x[2] for x in states], 1e-9)
    assert (solution.empty_probability, solution.utilization) == close((empty, 1 - empty), 1e-9)
    ending = generator[1:, 0].toarray().ravel()
    shifted = 0.7 * scipy.sparse.identity(len(states), format="csc") - inner
    period = entry @ scipy.sparse.linalg.spsolve(shifted, ending) / rate
    assert solution.busy_period.lst(0.7) == close(period, 1e-9)
    assert solution.busy_cycle.lst(0.7) == close(period * rate / (rate + 0.7), 1e-9)
    assert solution.busy_cycle.mean() == close(1 / (rate * empty), 1e-9)


def test_cobhams_formula_comes_out_at_textbook_length():
    rates, laws = [lam1, lam2, lam3], [A, B, C]
    queue = model(arrival_rates=rates, services=laws, slow_services=laws, vacation_rate=0)
    loads = np.cumsum([0, *(rate * law.mean() for rate, law in zip(rates, laws, strict=True))])
    residual = sum(rate * law.moment(2) for rate, law in zip(rates, laws, strict=True))
    assert queue.stability == (loads[-1] < 1)
    for k, own in enumerate(queue.solve().classes):
        cobham = residual / (2 * (1 - loads[k]) * (1 - loads[k + 1]))
        assert sympy.cancel(own.waiting_time.mean() - cobham) == 0
        assert length(own.waiting_time.mean()) <= 1.05 * length(cobham)


def test_abstract_formulas_specialize_to_the_concrete_model():
    queue = model(
        arrival_rates=[lam1, lam2], services=[A, B], slow_services=[U, V], vacation_rate=theta
    )
    laws = {A: sq.Deterministic(1), B: sq.Gamma(1.5, 2), U: sq.Uniform(1, 2), V: sq.Erlang(2, 1)}
    values = {lam1: 0.3, lam2: 0.2, theta: 0.4}
    abstract = queue.solve()
    concrete = model(services=[laws[A], laws[B]], slow_services=[laws[U], laws[V]]).solve(digits=30)
    for measure in (
        lambda x: x.classes[1].sojourn_time.var(),
        lambda x: x.classes[1].waiting_time.lst(2),
        lambda x: x.system_size.pgf(Fraction(1, 3)),
        lambda x: x.busy_period.mean(),
        lambda x: x.vacation_probability,
    ):
        found = sq.evaluate(sq.specialize(measure(abstract), laws), values, digits=30)
        assert abs(found / measure(concrete) - 1) < 1e-29
    law = sq.specialize(abstract.classes[0].system_size, laws).subs(values)
    assert law.pmf(2) == close(float(concrete.classes[0].system_size.pmf(2)))
    assert length(abstract.classes[1].waiting_time.mean()) < 35
    with pytest.raises(sq.UnstableError):
        sq.specialize(abstract.waiting_time, laws).subs(values | {lam1: 2})


def test_one_class_with_equal_speeds_is_the_md1_queue():
    law = sq.Deterministic(1)
    queue = model(arrival_rates=[0.9], services=[law], slow_services=[law], vacation_rate=0)
    assert queue.solve().waiting_time.cdf(30) == close(0.99813299920147, 1e-13)


def test_equal_exponential_rates_give_the_mm1_queue_in_total():
    rates = [Fraction(1, 10), Fraction(1, 5), Fraction(3, 10)]
    solution = model(arrival_rates=rates, services=[1] * 3, slow_services=[1] * 3).solve()
    assert sympy.cancel(solution.system_size.pgf() - 2 / (5 - 3 * sq.z)) == 0
    assert solution.waiting_time.mean() == sympy.Rational(3, 2)
    assert solution.classes[0].waiting_time.sf(2) == 3 * sympy.exp(sympy.Rational(-9, 5)) / 5


def test_short_vacations_vanish():
    quick = model(vacation_rate=1e13).solve()
    plain = model(slow_services=[sq.Erlang(2, 3), sq.Erlang(2, 2)], vacation_rate=0).solve()
    assert quick.classes[1].sojourn_time.cdf(2) == close(plain.classes[1].sojourn_time.cdf(2))


def test_a_class_without_arrivals_changes_nothing_and_has_a_virtual_wait():
    laws = {"services": [1.5, 4, 1], "slow_services": [0.5, 1, 0]}
    three = model(arrival_rates=[0.3, 0, 0.2], **laws).solve()
    nearly = model(arrival_rates=[0.3, 1e-14, 0.2], **laws).solve()
    two = model(services=[1.5, 1], slow_services=[0.5, 0]).solve()
    assert three.system_size.pmf([0, 3]) == close(two.system_size.pmf([0, 3]))
    assert three.classes[1].waiting_time.var() == close(nearly.classes[1].waiting_time.var())
    assert three.classes[1].system_size.pmf([0, 1]).tolist() == [1, 0]


def test_heavy_load_keeps_its_digits():
    gap = Fraction(1, 10**12)
    rates = [0.75, float(Fraction(1, 2) - gap)]
    same = [sq.Exponential(1.5), sq.Exponential(1)]
    queue = model(arrival_rates=rates, services=same, slow_services=same)
    cobham = (Fraction(1, 3) + Fraction(1, 2) - gap) / (gap / 2)
    assert queue.solve().classes[1].waiting_time.mean() == close(float(cobham))


def test_an_infinite_moment_is_infinite():
    solution = model(services=[1.5, scipy.stats.lomax(2.5)]).solve()
    assert solution.classes[0].waiting_time.mean() < np.inf
    assert solution.classes[0].waiting_time.var() == solution.system_size.var() == np.inf


def test_many_classes_have_means_and_a_stated_limit():
    laws = [1 + i / 10 for i in range(12)]
    solution = model(arrival_rates=[0.05] * 12, services=laws, slow_services=laws).solve()
    work = sum(own.waiting_time.mean() * own.utilization for own in solution.classes)
    load, residual = (sum(0.05 / rate**k for rate in laws) for k in (1, 2))
    assert work == close(load * residual / (1 - load))  # Kleinrock's conservation law
    assert solution.system_size.mean() == close(0.6 * solution.sojourn_time.mean())
    with pytest.raises(sq.LimitError, match=r"classes\[i\]"):
        solution.system_size.pmf(1)


def test_a_decomposition_multiplies_back():
    size = model(arrival_rates=[Fraction(1, 2)], services=[1], slow_services=[0.3]).solve()
    for parts in size.system_size.decompose(), size.system_size.decompose(sq.Geometric(0.5, 0)):
        assert sympy.cancel(sympy.prod(x.pgf() for x in parts) - size.system_size.pgf()) == 0


def test_it_behaves_like_any_model():
    queue = model(arrival_rates=(lam1, lam2), vacation_rate=theta)
    assert queue.parameters == (lam1, lam2, theta)
    numbers = queue.subs({"lambda_1": 0.3, lam2: 0.2, theta: 0.4})
    solution = numbers.solve()
    assert numbers.stability is sympy.true
    assert solution.summary()["mean_waiting_time_1"] == close(1.3718364738, 1e-9)
    assert solution.classes[1].summary()["throughput"] == 0.2
    for thing in queue, queue.solve(), solution.classes[0], solution.busy_period:
        assert thing._repr_latex_() == pickle.loads(pickle.dumps(thing))._repr_latex_() is not None
    endless = queue.solve().classes[1].waiting_time.subs({lam1: 0.3, lam2: 0.2, theta: 0})
    assert endless.mean() == model(vacation_rate=0).solve().classes[1].waiting_time.mean()


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"arrival_rates": 0.3}, sq.ModelError, "must be a list"),
        ({"arrival_rates": [0, 0]}, sq.ModelError, "Nobody arrives"),
        ({"arrival_rates": [0.3, -1]}, sq.ModelError, r"arrival_rates\[1\]"),
        ({"services": [1]}, sq.ModelError, "has 1 entries"),
        ({"slow_services": [1, float("nan")]}, sq.ModelError, r"slow_services\[1\]"),
        ({"switch": "age"}, sq.ModelError, "switch must be"),
        ({"switch": "resume", "services": [1, 2]}, sq.ModelError, "same order"),
        ({"switch": "resume", "services": [A, B]}, sq.ModelError, "phase type"),
        ({"services": [A, B]}, sq.ModelError, "abstract"),
        ({"arrival_rates": [0.75, 0.5]}, sq.UnstableError, "left side is 1 "),
        ({"vacation_rate": 0, "slow_services": [1, 0]}, sq.UnstableError, "slow service"),
    ],
)
def test_bad_input(changes, error, words):
    with pytest.raises(error, match=words):
        model(**changes).solve(digits=10)


small = st.integers(1, 9).map(lambda k: Fraction(k, 10))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.tuples(small, small, small), min_size=2, max_size=3), small)
def test_the_order_of_classes_moves_waits_but_conserves_work(classes, vacation_rate):
    def solved(rows):
        return model(
            arrival_rates=[rate / 3 for rate, _, _ in rows],
            services=[sq.Uniform(0, 2 * mean) for _, mean, _ in rows],
            slow_services=[rate for _, _, rate in rows],
            vacation_rate=vacation_rate,
        ).solve()

    def waiting_work(rows, solution):
        pairs = zip(rows, solution.classes, strict=True)
        return sum(mean * own.queue_size.mean() for (_, mean, _), own in pairs)

    forward, backward = solved(classes), solved(classes[::-1])
    assert waiting_work(classes, forward) == waiting_work(classes[::-1], backward)
    assert forward.classes[0].waiting_time.mean() < backward.classes[-1].waiting_time.mean()
    assert sum(own.utilization for own in forward.classes) == backward.utilization
