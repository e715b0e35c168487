"""State diagrams, read back from their source."""

import itertools
import re
from fractions import Fraction

import pytest
import sympy
import textbook_queues as queues
from hypothesis import given, settings
from hypothesis import strategies as st
from textbook_queues import alpha, gamma, lam, mu
from typeset import article, compiled, needs_pdflatex

import symq as sq
from symq.publish.jumps import Jumps

LABELS = ["a_b", "50%", "R&D", r"\input{x}", "#1 $", "}{é~^", "日本", "λ→∞ [x]"]
CHAINS = {
    "setup": queues.with_setup(2),
    "phases": queues.working_vacations(),
    "slots": queues.geo_geo(),
    "catastrophes": queues.catastrophes(),
    "batches": queues.batch_arrivals(),
    "long jumps": queues.batch_service(40),
    "long and finite": queues.mmc(30, 70),
    "stages": queues.erlang_service(8),
    "growing": sq.Chain(
        lambda n: [(n + 1, lam), (n + 2, alpha), (max(n - 1, 0), n * mu), (0, gamma)], 0
    ),
    "opaque": sq.Chain(lambda n: [(n + 1, 1 + n % 2), (max(n - 1, 0), 3)], 0),
    "labels": sq.Chain(
        lambda x: [(LABELS[(LABELS.index(x) + k) % 8], k * sympy.Symbol("r&d_%")) for k in (1, 3)],
        LABELS[0],
    ),
    "full": sq.Chain.from_matrix([[0.25] * 4] * 4, time="discrete"),
    "one state": sq.Chain(lambda _: [], "only"),
}


def arrows(picture):
    """The label of each arrow, by the texts at its two ends."""
    texts = dict(re.findall(r"\((s\d+)\) at \S+ \{\$(.*)\$\};", picture))
    ends = re.findall(r"\\draw\[->\] \((s\d+)\).*\((s\d+)\);", picture)
    labels = re.findall(r"\\node(?:\[over\])? at \S+ \{\$(.*)\$\};", picture)
    return [(texts[a], texts[b], text) for (a, b), text in zip(ends, labels, strict=True)]


def test_the_arrows_are_those_of_the_generator():
    chain = CHAINS["setup"]
    generator = chain.generator(levels=4)
    names = [f"{n},{busy}" for n, busy in generator.states]
    entries = generator.todok().items()
    expected = {(names[i], names[j], sq.latex(rate)) for (i, j), rate in entries if i != j}
    assert {x for x in arrows(sq.tikz(chain)) if x[0] in names and x[1] in names} == expected


def test_levels_run_to_the_right_and_phases_downwards():
    found = re.findall(r"at \((\S+),(\S+)\) \{\$(\d),(\d)\$\}", sq.tikz(CHAINS["setup"]))
    places = [tuple(map(float, entry)) for entry in found]
    assert len(places) >= 9
    for (x, y, n, j), (u, v, m, k) in itertools.combinations(places, 2):
        assert (x < u, x == u, y > v, y == v) == (n < m, n == m, j < k, j == k)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("slots", [("0", "0", "1 - p"), ("2", "1", "q (1 - p)")]),
        ("catastrophes", [("1", "0", r"\gamma + \mu"), (r"\cdots", "0", r"\gamma")]),
        ("long and finite", [("30", r"\cdots", r"30 \mu"), ("70", "69", r"30 \mu")]),
        ("long jumps", [("41", "1", r"\mu"), ("40", "0", r"\mu")]),
        ("growing", [("n", r"\cdots", r"n \mu"), (r"\cdots", "n", r"(n + 1) \mu")]),
        ("growing", [("n", "0", r"\gamma"), ("n", r"\cdots", r"\alpha\ \text{(by $+2$)}")]),
        ("full", [("2", "2", "0.25"), ("3", "0", "0.25")]),
        ("labels", [(r"\text{a\_b}", r"\text{50\%}", r"\textit{r\&d\_\%}")]),
    ],
)
def test_special_arrows(name, expected):
    assert set(expected) <= set(arrows(sq.tikz(CHAINS[name])))


def test_a_change_far_out_is_not_hidden_by_the_dots():
    chain = sq.Chain(lambda n: [(n + 1, lam if n < 500 else alpha), (max(n - 1, 0), mu)], 0)
    assert {("499", "500", r"\lambda"), ("500", "501", r"\alpha")} <= set(arrows(sq.tikz(chain)))


jumps = st.tuples(
    *[st.integers(0, 1)] * 2,
    st.integers(-2, 2),
    st.booleans(),
    st.integers(0, 6),
    st.integers(0, 2),
)


@settings(max_examples=12)
@given(st.lists(jumps, max_size=5), st.sampled_from([None, 12]))
def test_families_of_transitions_add_up_to_the_rule(extra, room):
    def rule(n, j):
        moves = [((n + 1, j), 1), ((n, 1 - j), Fraction(1, 2))]
        for source, target, step, fixed, lowest, slope in extra:
            if j == source and n >= lowest:
                moves.append(((abs(step) if fixed else max(n + step, 0), target), 3 + slope * n))
        return [(to, rate) for to, rate in moves if room is None or to[0] <= room]

    found = Jumps(sq.Chain(rule, (0, 0)))
    for state in itertools.product(range(13), range(2)):
        gap = {}
        for target, rate in rule(*state):
            gap[target] = gap.get(target, 0) + rate
        for family in found.families:
            high = state[0] if family.high is None else family.high
            if family.move.phase == state[1:] and family.low <= state[0] <= high:
                target = family.move.target(state[0])
                gap[target] = gap.get(target, 0) - family.rate.subs(found.level, state[0])
        assert not any(rest for target, rest in gap.items() if target != state)


@pytest.mark.parametrize(
    ("chain", "cause"),
    [
        (queues.erlang_service(40), "40 phases"),
        (sq.Chain(lambda x: [(str((int(x) + 1) % 30), 1)], "0"), "30 states"),
        (sq.Chain(lambda n: [(min(n + 1, 20_000), 1), (0, 1)], 0), "20,001 states"),
        (sq.Chain.from_matrix([[1 / 16] * 16] * 16, time="discrete"), "256 different arrows"),
    ],
)
def test_a_chain_that_is_too_large_is_refused(chain, cause):
    with pytest.raises(sq.LimitError, match=cause):
        sq.tikz(chain)


def test_what_has_no_chain_is_refused():
    with pytest.raises(sq.NoClosedForm, match="no Markov chain"):
        sq.tikz(sq.kendall("M/G/1"))
    with pytest.raises(sq.ModelError, match="not of str"):
        sq.tikz("M/M/1")


def _measured(number, picture):
    """The picture, which writes to the log where TeX has put each state and each label."""
    names = itertools.count()
    picture = re.sub(
        r"\\node(\[over\])? at", lambda x: rf"\node{x[1] or ''} (t{next(names)}) at", picture
    )
    probes = "".join(rf"\probe{{{number}}}{{{x}}}" for x in re.findall(r"\((t\d+)\) at", picture))
    return picture.replace(r"\end{tikzpicture}", probes + r"\end{tikzpicture}")


@needs_pdflatex
def test_diagrams_fit_the_page_and_no_label_covers_another(tmp_path):
    probe = r"""\makeatletter\newcommand{\probe}[2]{%
        \pgfpointanchor{#2}{south west}\edef\low{\the\pgf@x\space\the\pgf@y}%
        \pgfpointanchor{#2}{north east}\typeout{BOX #1 \low\space\the\pgf@x\space\the\pgf@y}}"""
    pictures = [_measured(at, sq.tikz(chain)) for at, chain in enumerate(CHAINS.values())]
    compiled(article(probe, *pictures), tmp_path)
    log = (tmp_path / "paper.log").read_text(encoding="latin-1").replace("pt", "")
    boxes = [tuple(map(float, line.split())) for line in re.findall(r"^BOX (.*)", log, re.M)]
    assert len(boxes) == sum(picture.count(r"\draw") for picture in pictures)
    for one, other in itertools.combinations(boxes, 2):
        overlap = [min(one[k + 2], other[k + 2]) - max(one[k], other[k]) for k in (1, 2)]
        assert one[0] != other[0] or min(overlap) < 0.5
