"""Kendall's notation, however it is typed."""

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import symq as sq

lam, mu, theta = sq.rates("lambda mu theta")
c, K, N, k, m = sq.integers("c K N k m")
oo = sympy.oo


@pytest.mark.parametrize(
    ("notations", "expected"),
    [
        (["M/M/1", "m/m/1", " M / M / 1 ", "M|M|1", r"M\M\1", "$M/M/1$"], (1, oo, oo, 0)),
        (["M/M/1/∞/∞/FCFS", "M/M/1 FIFO", "M/M/1-FCFS", "M/M/1 (FCFS)"], (1, oo, oo, 0)),
        (["m|m|2|5", "M/M/2/5/inf", "M/M/2/5/FCFS", "M/M/2/2+3", "M/M/2/5 - FIFO"], (2, 5, oo, 0)),
        (["M/M/∞", "M/M/inf", "M/M/Infinity", r"M/M/\infty", "M/M/oo"], (oo, oo, oo, 0)),
        (["M/M/c/K", "m/m/c/k", "M/M/C/K", "(M/M/c):(FCFS/K/∞)"], (c, K, oo, 0)),
        (["M/M/c/c", "M/M/C/C", "M/M/c/C"], (c, c, oo, 0)),
        (["M/M/k/k"], (k, k, oo, 0)),
        (["M/M/k/K"], (k, K, oo, 0)),
        (["M/M/c/c+m"], (c, c + m, oo, 0)),
        (["M/M/c+M", "m/m/c+m", "M/M/c + M"], (c, oo, oo, theta)),
        (["M/M/c/K+M", "M/M/c+M/K"], (c, K, oo, theta)),
        (["M/M/c/K/N", "m/m/c/k/n"], (c, K, N, 0)),
        (["M/M/1//N", "M/M/1/∞/N"], (1, oo, N, 0)),
    ],
)
def test_spellings(notations, expected):
    for notation in notations:
        system = sq.kendall(notation)._system
        assert (system.servers, system.capacity, system.population, system.impatience) == expected
        assert (system.arrival_rate, system.service_rate) == (lam, mu)


@pytest.mark.parametrize(
    ("law", "scv"),
    [("E2", "1/2"), ("E_2", "1/2"), ("e₃", "1/3"), ("E_{10}", "1/10"), ("D", "0"), ("H2", "25/16")],
)
def test_lambda_and_mu_are_one_over_a_mean(law, scv):
    system = sq.kendall(f"{law}/{law}/1")._system
    weights = dict.fromkeys(sq.probabilities("p q"), sympy.Rational(1, 5))
    for time, rate in ((system.arrivals, lam), (system.service, mu)):
        assert sympy.cancel(time.mean()) == 1 / rate
        second = sympy.cancel(time.var() * rate**2).subs(weights)
        assert second == (2 * sympy.Rational(scv) - 1 if law == "H2" else sympy.Rational(scv))


def test_general_laws_and_symbolic_stages():
    assert sq.kendall("GI/M/1")._system.arrivals == sq.General("A")
    assert sq.kendall("m/g/1")._system.service == sq.General("B")
    waiting = sq.kendall("M/Ek/1").solve().waiting_time.mean()
    assert sympy.cancel(waiting - (k + 1) * lam / (2 * k * mu * (mu - lam))) == 0
    assert sq.kendall("M/H3/1").stability == (lam < mu)
    assert len(sq.kendall("M/H20/1").parameters) == 21


@pytest.mark.parametrize(
    ("notation", "message"),
    [
        ("", "Kendall"),
        ("M/M", "Kendall"),
        ("M/M/1/2/3/4", "Kendall"),
        ("M/M/1/2/3/4/5", "Kendall"),
        ("X/M/1", "arrivals"),
        ("M/PH/1", "sq.models.Queue"),
        ("M/E0/1", "service"),
        ("M/M/0", "servers"),
        ("M/M/-1", "servers"),
        ("M/M/1.5", "servers"),
        ("M/M/2**3", "servers"),
        ("M/M/2 5", "no number"),
        ("M/M/10²", "no number"),
        ("M/M/3/2", "capacity"),
        ("M/M/1/LIFO", "first come"),
        ("M/G/1-PS", "first come"),
        ("M/M/c+G", "exponential"),
        ("M/M/1+D", "exponential"),
        (3, "text"),
    ],
)
def test_bad_notation(notation, message):
    with pytest.raises(sq.ModelError, match=message):
        sq.kendall(notation)


@pytest.mark.parametrize("notation", ["M/" * 10**6, "M/H999999999/1"], ids=["long", "wide"])
def test_oversized_notation(notation):
    with pytest.raises(sq.LimitError):
        sq.kendall(notation)


LAWS = st.sampled_from(["M", "D", "G", "GI", "E2", "E_3", "Ek", "H2"])
PIECES = [*"MDGEHckKN0129/|+-_(){}:$\\ ∞²٣ßİ.*\n", "inf", "FCFS", "LIFO", "+M", "//", "9" * 30]


@settings(max_examples=80)
@given(st.lists(st.sampled_from(PIECES), max_size=7), st.sampled_from(["", "M/", "M/M/", "M/M/2/"]))
def test_any_text_gives_a_queue_or_a_clear_error(pieces, head):
    try:
        model = sq.kendall(head + "".join(pieces))
    except (sq.ModelError, sq.LimitError) as error:
        assert len(str(error)) > 20
    else:
        assert isinstance(model, sq.models.Queue)


@settings(max_examples=15)
@given(LAWS, LAWS, st.integers(1, 99), st.integers(0, 99), st.booleans(), st.data())
def test_case_spaces_and_separators_do_not_matter(first, second, servers, places, leaves, data):
    fields = [first, second, str(servers), str(servers + places) + "+M" * leaves]
    case = data.draw(st.sampled_from([str.lower, str.upper]))
    between = data.draw(st.sampled_from(["/", " / ", "|", "\\", "／"]))
    system = sq.kendall(case(between.join(fields)))._system
    assert (system.servers, system.capacity) == (servers, servers + places)
    assert system.impatience == theta * int(leaves)
    plain = sq.kendall(f"{first}/{second}/1")._system
    assert (repr(system.arrivals), repr(system.service)) == (
        repr(plain.arrivals),
        repr(plain.service),
    )
