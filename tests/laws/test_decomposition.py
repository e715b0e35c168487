"""Decomposition into independent parts, and Little's distributional law."""

from fractions import Fraction

import pytest
import sympy
import textbook_queues as queues
from textbook_queues import alpha, lam, mu, mu_b, mu_v, theta

import symq as sq

z, t = sq.z, sq.rates("t")
POINT = {lam: Fraction(3, 7), mu: 2, alpha: 3, mu_b: 2, mu_v: Fraction(2, 3), theta: 1}
POINT |= {queues.gamma: 2, queues.p: Fraction(1, 3), z: Fraction(2, 5)}


@pytest.mark.parametrize(
    "chain",
    [
        queues.mmc(3),
        queues.mmc(room=3),
        queues.with_setup(),
        queues.n_policy(4),
        queues.with_breakdowns(),
        queues.batch_arrivals(),
        queues.erlang_arrivals(2),
        queues.working_vacations(),
    ],
)
def test_the_parts_multiply_back(chain):
    level = chain.solve().level
    parts = level.decompose().parts
    assert sq.evaluate(sympy.Mul(*(part.pgf() for part in parts)) - level.pgf(), POINT) == 0
    assert sq.evaluate(sum(part.mean() for part in parts) - level.mean(), POINT) == 0
    for part in parts:
        masses = [sq.evaluate(part.pmf(k), POINT) for k in range(5)]
        assert part.signed or min(masses) >= 0


def test_the_n_policy_adds_a_uniform_part():
    geometric, extra = queues.n_policy(3).solve().level.decompose().parts
    assert sympy.cancel(geometric.mean() - lam / (mu - lam)) == 0
    assert list(extra.pmf([0, 1, 2, 3])) == [sympy.Rational(1, 3)] * 3 + [0]
    assert not extra.signed


def test_a_part_with_negative_mass_is_marked():
    last = queues.working_vacations().solve().level.decompose().parts[-1]
    assert last.signed
    assert sq.evaluate(last.pmf(1), POINT) < 0


def test_the_extra_part_over_a_base():
    base = queues.mmc().solve().level
    first, extra = queues.with_setup().solve().level.decompose(over=base).parts
    assert first is base
    assert extra.pgf() == alpha / (alpha + lam * (1 - z))
    assert not extra.signed


def test_a_base_that_is_no_summand_is_refused():
    level = queues.mmc().subs({lam: Fraction(1), mu: 2}).solve().level
    with pytest.raises(sq.ModelError, match="no measure"):
        level.decompose(over=sq.from_pgf((1 + 3 * z) / 4))
    with pytest.raises(sq.ModelError, match="on the integers"):
        level.decompose(over=sq.Exponential(1))


def test_a_law_in_floats_splits_too():
    level = queues.with_setup().subs({lam: 1.0, mu: 2.0, alpha: 4.0}).solve().level
    assert sorted(part.mean() for part in level.decompose().parts) == [0.25, 1.0]


def test_the_sojourn_time_with_setup_is_two_exponentials():
    sojourn = sq.little(queues.with_setup().solve().level, lam)
    assert {part.mean() for part in sojourn.decompose().parts} == {1 / alpha, 1 / (mu - lam)}


def test_the_wait_in_mm2_has_erlangs_atom():
    wait = sq.little(queues.mmc(2).solve()._law_of(lambda n: max(n - 2, 0)), lam)
    delayed = lam**2 / (mu * (2 * mu + lam))
    assert sympy.cancel(wait.sf(0) - delayed) == 0
    assert sympy.cancel(wait.sf(t) / sympy.exp(-t * (2 * mu - lam)) - delayed) == 0


@pytest.mark.parametrize(
    "chain", [queues.n_policy(3), queues.mmc(room=3), queues.mmc(3), queues.batch_arrivals()]
)
def test_little_rejects_what_is_no_law(chain):
    with pytest.raises(sq.ModelError, match="no law"):
        sq.little(chain.solve().level, lam)


def test_little_for_a_transform_that_is_not_rational():
    service = sympy.exp((z - 1) / 2)
    size = sq.from_pgf((1 - z) * service / (2 * (service - z)))
    assert sq.little(size, Fraction(1, 2)).mean() == sympy.Rational(3, 2)
    with pytest.raises(sq.ModelError, match="no law"):
        sq.little(sq.from_pgf(sympy.exp(z**2 - 1)), 1)
