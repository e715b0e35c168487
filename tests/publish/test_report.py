"""Reports: they compile, what they print is right, and a part that fails costs no other."""

import re
from fractions import Fraction

import brute_force
import pytest
import sympy
import textbook_queues as queues
from textbook_queues import alpha, lam, mu, mu_b, mu_v, p, q, theta
from typeset import compiled, equations, joined, needs_pdflatex, value

import symq as sq
from symq.chains.chain import core_of

BURSTS = sq.MAP([[-1.2, 0.2], [0.4, -0.5]], [[1, 0], [0, 0.1]])
UNRELIABLE = {"arrival_rate": lam, "service_rate": mu, "success_rate": alpha, "failure_rate": 2}
CATALOGUE = {
    "Queue": {"arrivals": lam, "service": sq.General("B")},
    "UnreliableService": UNRELIABLE,
    "UnreliableVacation": UNRELIABLE
    | {"arrival_rate": 1, "service_rate": 5, "success_rate": 7, "slow_rate": 1, "vacation_rate": 3},
    "WorkingVacation": {
        "arrivals": 0.7,
        "service": 1.5,
        "slow_service": 0.5,
        "vacation": 0.4,
    },
    "DiscreteWorkingVacation": {
        "arrivals": 0.3,
        "service": 0.6,
        "slow_service": 0.2,
        "vacation": 0.5,
    },
    "MultiServerVacation": {
        "arrivals": BURSTS,
        "servers": 1,
        "service_rate": 1,
        "slow_rate": 0.2,
        "vacation_rate": 0.1,
        "impatience_rate": 0.1,
    },
    "BufferedRetrial": {
        "arrivals": 0.3,
        "service": 1,
        "slowdown": 0.6,
        "vacation_rate": 0.5,
        "retrial_rate": 1,
        "buffer": 0,
    },
    "ImpatientVacation": {
        "arrival_rate": lam,
        "service_rate": mu_b,
        "slow_rate": mu_v,
        "vacation_rate": theta,
        "impatience_rate": alpha,
    },
    "SlottedVacation": {
        "arrival_probability": 0.3,
        "service": sq.Geometric(0.6),
        "slow_service": sq.Geometric(0.3),
        "vacation_end_probability": 0.55,
    },
    "PriorityVacation": {
        "arrival_rates": [0.3, 0.2],
        "services": [1.5, 1],
        "slow_services": [0.45, 0.3],
        "vacation_rate": 0.4,
    },
    "RetrialVacation": {
        "arrival_rate": 1,
        "service": 2,
        "slow_service": 1,
        "retrial": 5,
        "vacation_rate": 0.5,
    },
    "DependentVacation": {
        "vacation_local": [[-5, 1], [2, -3]],
        "vacation_arrivals": [[3, 1], [0, 1]],
        "service_departures": [[9]],
        "service_local": [[-11]],
        "service_arrivals": [[2]],
        "to_service": [[1], [1]],
        "to_vacation": [[0.1, 0.9]],
        "vacation": sq.Uniform(0, 2),
    },
}
TEXTS = ["a_b%&", "\\input{x} #$", "}{é~^ 日本", "[x]"]


def formulas(document):
    """Every displayed equation of a report, by its left side."""
    found = {}
    for rows in re.findall(r"\\begin\{align\*\}\n(.*?)\n\\end\{align\*\}", document, re.DOTALL):
        found |= equations(
            re.sub(r"(?m)^& \\fit\{(.*)\}", r"& \1", rows).replace(r" \displaybreak[0]", "")
        )
    return found


def odd_labels(n, text):
    yield (n + 1, text), sympy.Symbol("r&d_%")
    yield (n, TEXTS[1 - TEXTS.index(text)]), sympy.Symbol("naïve #")
    yield (0, text), sympy.Symbol("N")


def test_every_model_of_the_catalogue_is_tried():
    assert set(CATALOGUE) == set(sq.models.__all__)


@needs_pdflatex
def test_reports_on_the_catalogue_compile(tmp_path):
    reports = [sq.report(getattr(sq.models, name)(**given)) for name, given in CATALOGUE.items()]
    for document in reports:
        assert r"\mathrm{E}[N] = " in document
        assert "broke down" not in document
    assert sum(r"\begin{tikzpicture}" in document for document in reports) >= 8
    compiled(joined(reports), tmp_path)


@needs_pdflatex
def test_reports_on_awkward_chains_compile(tmp_path):
    models = [
        sq.Chain(odd_labels, (0, TEXTS[0])),
        sq.Chain(lambda x: [(y, 0.25) for y in TEXTS], TEXTS[0], time="discrete"),
        sq.Chain(lambda x: [("b" * 300 if x == "a" else "a", lam)], "a"),
        sq.Chain.qbd(down=[[2]], local=[[-5]], up=[[3]]),
        queues.mmc(4, 14).subs({lam: Fraction(10**9 + 7, 10**9), mu: 1}),
        queues.geo_geo(),
        sq.kendall("M/M/2+M"),
    ]
    compiled(joined([sq.report(model, title="R&D_1 at 50%") for model in models]), tmp_path)


@pytest.mark.parametrize("exact", [True, False])
def test_the_printed_formulas_agree_with_brute_force(exact):
    chain, point = queues.working_vacations(), {lam: 0.7, mu_b: 1.5, mu_v: 0.5, theta: 1.7}
    law = brute_force.stationary(core_of(chain).rule.function, core_of(chain).start, 80, point)
    found = formulas(sq.report(chain if exact else chain.subs(point)))
    known = found | {sq.latex(x): number for x, number in point.items()} | {"z": 0.4}
    mean = brute_force.expect(law, lambda n, _: n)
    pgf = brute_force.expect(law, lambda n, _: 0.4**n)
    parts = [value(found[rf"\mathrm{{E}}[z^{{N_{{{k}}}}}]"], known) for k in (1, 2, 3)]
    assert parts[0] * parts[1] * parts[2] == pytest.approx(pgf)
    for name, expected in {
        r"\mathrm{E}[z^{N}]": pgf,
        r"\mathrm{E}[N]": mean,
        r"\mathrm{Var}[N]": brute_force.expect(law, lambda n, _: (n - mean) ** 2),
    }.items():
        assert value(found[name], known) == pytest.approx(expected)
    # The balance equations, with the phases by their numbers, at the lowest levels and at n = 5.
    for (n, mode), share in law.items():
        known[rf"\pi_{{{n},{1 + (mode == 'fast')}}}"] = share
    balances = [pair for pair in found.items() if r"\pi" in pair[0]]
    assert len(balances) >= 4
    for sides in balances:
        left, right = (re.sub(r"\{n( [+-] 1)?,", _at_level_five, side) for side in sides)
        assert value(left, known) == pytest.approx(value(right, known))


def _at_level_five(match):
    return f"{{{5 + int((match[1] or '0').replace(' ', ''))},"


def test_the_parts_of_a_small_report():
    document = sq.report(queues.mmc(6))
    assert r"$n$ & $n - 1$ & $n \mu$ & $1 \leq n \leq 5$" in document
    assert r"$n$ & $n - 1$ & $6 \mu$ & $n \geq 6$" in document
    assert r"\mathbf{A}_{-1} = \left[\begin{matrix}6 \mu\end{matrix}\right]" in document
    assert r"\lambda < 6 \mu" in document


def test_a_parameter_keeps_its_letter():
    rate = sympy.Symbol("N")
    document = sq.report(queues.mmc().subs({lam: rate}))
    assert r"\mathrm{E}[N'] = \frac{N}{\mu - N}" in document


@pytest.mark.parametrize(
    ("model", "options", "said", "kept"),
    [
        (queues.mmc().subs({lam: 3, mu: 2}), {}, "is unstable", r"\mathbf{A}_{1}"),
        (sq.kendall("M/D/1"), {}, "no Markov chain", r"\mathrm{Var}[N]"),
        (queues.erlang_service(70).subs({lam: 1, mu: 99}), {}, "70 phases", r"\mathrm{E}[N]"),
        (queues.mmc(), {"seconds": 1e-9}, "seconds", r"\lambda < \mu"),
        (sq.Chain(lambda n: [(n + 1, p + n % 2), (0, q)], 0), {}, "no closed form", r"\draw"),
        (sq.Chain(lambda n: [(n + 1, 1 + n % 2), (0, 1)], 0), {}, "Caution", r"\mathrm{E}[N]"),
        (sq.Chain(lambda x: [("b", 1), ("c", 1)] * (x == "a"), "a"), {}, "closed", r"\draw"),
    ],
)
def test_a_part_out_of_reach_is_said_and_the_rest_is_kept(model, options, said, kept):
    document = sq.report(model, **options)
    assert said in document
    assert kept in document
    assert document.endswith("\\end{document}\n")


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("M/M/1", {}, "not str"),
        (queues.mmc(), {"seconds": 0}, "seconds"),
        (queues.mmc(), {"title": 3}, "title"),
        (sq.Chain(lambda n: [(n + 1, -1)], 0), {}, "negative"),
    ],
)
def test_bad_input_is_refused(model, options, cause):
    with pytest.raises(sq.ModelError, match=cause):
        sq.report(model, **options)
