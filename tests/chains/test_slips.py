"""What newcomers get wrong, and what they are told."""

import enum
import types

import pytest
import sympy
import textbook_queues as queues
from textbook_queues import lam, mu

import symq as sq


def is_empty(n):
    return n == 0


@pytest.mark.parametrize("argument", [{"lambda": 1, "mu": 2}, 40])
def test_values_or_digits_in_the_place_of_exact(argument):
    with pytest.raises(sq.ModelError, match=r"subs.*digits"):
        queues.mmc().solve(argument)


def test_a_start_is_an_integer():
    with pytest.raises(sq.ModelError, match="symbol for its level"):
        queues.mmc().passage_time(sq.integers("k"), is_empty)
    assert queues.mmc().passage_time(2.0, is_empty).mean() == 2 / (mu - lam)


def test_a_start_at_the_target_stays_exact():
    assert queues.mmc().passage_time(0, is_empty).lst() == 1


def test_a_misspelt_phase_is_named():
    def rule(n, mode):
        yield (n + 1, mode), lam
        if mode == "busy" and n > 0:
            yield (n - 1, "bussy"), mu

    with pytest.raises(sq.UnstableError, match="'bussy'"):
        sq.Chain(rule, (0, "busy")).solve()


def test_rate_and_state_swapped():
    with pytest.raises(sq.ModelError, match="next_state, rate"):
        sq.Chain(lambda n: [(lam, n + 1)] + [(mu, n - 1)] * (n > 0), 0).solve()


def test_indexed_rates():
    with pytest.raises(sq.ModelError, match=r"sq\.rates"):
        sq.Chain(lambda n: [(1 - n, sympy.IndexedBase("a")[n])], 0).solve()


def test_a_symbol_gives_the_formula_of_a_numerical_law():
    k, t = sq.integers("k"), sq.rates("t")
    solution = sq.models.Queue(arrivals=0.5, service=2).solve()
    assert solution.system_size.pgf() == 3 / (4 - sq.z)
    assert solution.system_size.pmf(k) == 3 * sympy.Rational(1, 4) ** k / 4
    assert solution.sojourn_time.sf(t) == sympy.exp(-3 * t / 2)
    assert solution.sojourn_time.sf(0) == 1.0


def test_a_test_for_equality_with_a_symbol_is_not_taken_as_false():
    K = sq.integers("K")

    def rule(n, j):
        yield (n + 1, j), lam
        yield (n, (j + 1) % 3), 1
        yield (max(n - 1, 0), j), mu if j != K else 9 * mu

    for ask in (
        lambda: sq.Chain(rule, (0, 0)).stability,
        lambda: queues.mmc(room=5).solve().probability(lambda n: n == K),
        lambda: queues.erlang_service(3).solve().expect(lambda n, j: n * (j == K)),
    ):
        with pytest.raises(sq.ModelError, match="compared with K"):
            ask()
    assert queues.mmc().solve().expect(lambda n: K * int(n == 0)) == K * (mu - lam) / mu


def _half_loaded_with(K):
    """M/M/1 whose arrival rate K is given the value 2, so that P(N = K) = 1/8."""

    def single_server(n):
        yield n + 1, K
        if n > 0:
            yield n - 1, 4

    return sq.Chain(single_server, 0).subs({K: 2}).solve(exact=True)


def _as_module(K):
    module = types.ModuleType("parameters")
    module.K = K
    return module


def _as_package(K):
    package = types.ModuleType("study")
    package.parameters = _as_module(K)
    package.parameters.package = package
    return package


def _as_class(K):
    return type("Derived", (type("Parameters", (), {"K": K}),), {})


@pytest.mark.parametrize("holding", [_as_module, _as_package, _as_class])
def test_a_symbol_is_found_in_a_module_or_a_class(holding):
    K = sq.integers("K")
    held = holding(K)

    def is_marked(n):
        return n == getattr(held, "parameters", held).K

    def rule(n, j):
        yield (n + 1, j), lam
        yield (n, (j + 1) % 3), 1
        yield (max(n - 1, 0), j), 9 * mu if is_marked(j) else mu

    with pytest.raises(sq.ModelError, match="compared with K"):
        sq.Chain(rule, (0, 0)).solve()
    solution = _half_loaded_with(K)
    assert solution.probability(is_marked) == sympy.Rational(1, 8)
    assert getattr(held, "parameters", held).K is K


def test_a_method_that_is_given_values_can_still_call_super():
    K = sq.integers("K")

    class Marker:
        def marks(self, n):
            return n >= 0

    class AtCapacity(Marker):
        capacity = K

        def marks(self, n):
            return super().marks(n) and n == self.capacity

    solution = _half_loaded_with(K)
    assert solution.probability(AtCapacity().marks) == sympy.Rational(1, 8)


def test_an_instance_still_belongs_to_a_class_that_is_given_values():
    K = sq.integers("K")

    class Room:
        capacity = K

    room = Room()
    full = _half_loaded_with(K).probability(lambda n: isinstance(room, Room) and n == room.capacity)
    assert full == sympy.Rational(1, 8)


def test_rates_in_an_enum_are_used_and_left_unchanged():
    K = sq.integers("K")

    class Rate(enum.Enum):
        ARRIVAL = lam
        SERVICE = K * mu

    service = Rate.SERVICE

    def rule(n):
        yield n + 1, Rate.ARRIVAL.value
        if n > 0:
            yield n - 1, service.value

    assert sq.Chain(rule, 0).solve().level.mean() == lam / (K * mu - lam)
    assert service.value == K * mu
