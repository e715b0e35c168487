"""sq.latex: long formulas keep their value, and stay on the page."""

import re
from fractions import Fraction

import pytest
import sympy
import textbook_queues as queues
from hypothesis import given
from hypothesis import strategies as st
from typeset import article, compiled, equations, needs_pdflatex, value

import symq as sq
from symq.printing.widths import printed_width

SYMBOLS = a, b, c = sq.rates("alpha beta gamma")
POINT = {a: Fraction(3, 7), b: Fraction(11, 5), c: Fraction(2, 13)}
LONG = sympy.expand((a + 2 * b - 3 * c) ** 5)
NEGATIVE = sympy.expand(-((a + b + c) ** 5))
AWKWARD = [
    -LONG / (LONG + 1) ** 2,
    a - b * LONG,
    1 / (a + 1 / (b + LONG / (c + LONG))),
    NEGATIVE * a / c - b,
    -sympy.Mul(*(a + k for k in range(1, 40))),
    b - sympy.Mul(*(a + k for k in range(1, 30))) / sympy.Mul(*(b + k for k in range(1, 30))),
    sympy.Rational(-(7**300), 3**250),
    a * 5**400 - b / 3**300,
    a - NEGATIVE / (b + c),
    b - NEGATIVE**3 * LONG / (c + 1),
]


def read(source):
    found = equations(source)
    return value(found.pop(""), found | {sq.latex(x): number for x, number in POINT.items()})


@pytest.mark.parametrize("width", [200, 450])
@pytest.mark.parametrize("at", range(len(AWKWARD)))
def test_a_broken_formula_keeps_its_value(at, width):
    source = sq.latex(AWKWARD[at], width=width)
    assert read(source) == AWKWARD[at].xreplace({x: sympy.S(y) for x, y in POINT.items()})
    assert printed_width(source.replace("&", "")) <= width + 25
    assert not re.search(r"[-+] *[-+]", source)


def test_a_subtracted_sum_keeps_its_sign_at_every_width():
    inner = 64 * a**3 * b * c + 28 * a**2 * b**3 * c**3 + 29 * a * b**3 * c**3
    for piece in (inner, -inner):
        minus = sympy.Mul(-1, piece, evaluate=False)
        expr = sympy.Add(sympy.expand((a + b) ** 6), minus, evaluate=False)
        expected = expr.xreplace({x: sympy.S(y) for x, y in POINT.items()})
        for width in range(200, 260, 3):
            assert read(sq.latex(expr, width=width)) == expected


terms = st.tuples(st.integers(-99, 99), *[st.integers(0, 3)] * 3)
sums = st.lists(terms, min_size=1, max_size=9).map(
    lambda found: sympy.Add(*(k * a**i * b**j * c**n for k, i, j, n in found)) or sympy.S.One
)


@given(st.lists(sums, min_size=5, max_size=5))
def test_random_formulas_keep_their_value(parts):
    p, q, r, s, t = parts
    expr = p * q / r - s / (1 + (t / p) ** 2)
    assert read(sq.latex(expr, width=200)) == expr.xreplace(
        {x: sympy.S(y) for x, y in POINT.items()}
    )


def test_a_large_sparse_matrix_is_listed_entry_by_entry():
    matrix = sympy.Matrix(40, 40, lambda i, j: (i + 1) * a if j == 3 * i % 40 else 0)
    listed = re.findall(r"\((\d+), (\d+)\)\\colon\\ ([^,\n]*?alpha)", sq.latex(matrix))
    assert {(int(i) - 1, int(j) - 1): text for i, j, text in listed} == {
        place: sq.latex(entry) for place, entry in matrix.todok().items()
    }


@pytest.mark.parametrize("width", [0, -3, float("nan"), "wide", None])
def test_a_bad_width_is_refused(width):
    with pytest.raises(sq.ModelError, match="width"):
        sq.latex(a, width=width)


@needs_pdflatex
def test_chains_matrices_and_long_formulas_stay_inside_the_margins(tmp_path):
    chain = queues.modulated_working_vacations()
    things = [
        chain,
        chain.blocks,
        chain.balance_equations(),
        queues.with_setup(3),
        sq.Chain(lambda n, j: [((n + 1, j), a), ((0, "_%&" * 30), b)], (0, "#$" * 50)),
        sympy.Matrix(12, 14, lambda i, j: (i + 1) * a + j),
        sympy.Matrix(45, 45, lambda i, j: LONG if i == j == 2 else int(i == j)),
        sympy.Lt(LONG, LONG + a**9),
        *AWKWARD,
    ]
    inline = [rf"\[{sq.latex(chain)}\]"]
    compiled(article(*inline, *(sq.latex(x, display=True) for x in things)), tmp_path)


@needs_pdflatex
@pytest.mark.parametrize("chain", [queues.with_setup(4), queues.modulated_working_vacations()])
def test_the_mean_of_a_large_model_takes_at_most_two_pages(chain, tmp_path):
    mean = chain.solve().level.mean()
    assert compiled(article(sq.latex(mean, display=True)), tmp_path) <= 2
