"""What the pictures of laws and of sweeps show."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from small_queues import mm1

import symq as sq

lam, beta = sq.rates("lambda beta_1")
MEAN = {"E[N]": lambda sol: sol.level.mean()}


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_two_laws_on_the_integers_differ_in_colour(ax):
    sq.Geometric(0.3).plot(sq.Geometric(0.5).plot(ax))
    k, masses = ax.lines[0].get_data()
    assert k[0] == 1 and masses == pytest.approx(0.5**k) and masses.sum() > 0.997
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_every_atom_is_shown(ax):
    sq.mixture([0.2, 0.3, 0.5], [sq.Deterministic(0), sq.Deterministic(1.5), sq.Erlang(2, 1)]).plot(
        ax
    )
    assert legend(ax) == ["$P(X = 0) = 0.2$", "$P(X = 1.5) = 0.3$"]
    t, density = ax.lines[0].get_data()
    assert density == pytest.approx(t * np.exp(-t) / 2)


@pytest.mark.parametrize(
    ("law", "low", "high"),
    [
        (sq.Uniform(100, 101), (99, 100), (101, 102)),
        (sq.Lognormal(0, 2), (0, 1), (13, 100)),
        (
            sq.mixture([0.9999, 0.0001], [sq.Deterministic(0), sq.Exponential(0.01)]),
            (0, 5),
            (400, 999),
        ),
    ],
    ids=["narrow", "long tail", "nearly all at 0"],
)
def test_the_picture_is_of_where_the_mass_lies(ax, law, low, high):
    t = law.plot(ax).lines[0].get_xdata()
    assert low[0] < t[0] < low[1] and high[0] < t[-1] < high[1]


def test_a_sweep_has_a_curve_for_each_value_and_labels_in_mathematics(ax):
    table = sq.sweep(mm1(lam, beta), {lam: [1.5, 0.5, 1], beta: [2, 2e6]}, MEAN)
    assert table.plot(ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\lambda$", "$E[N]$")
    assert legend(ax) == [r"$\beta_{1} = 2$", r"$\beta_{1} = 2 \cdot 10^{6}$"]
    assert ax.lines[0].get_xydata() == pytest.approx(np.array([[0.5, 1 / 3], [1, 1], [1.5, 3]]))
    ax.figure.draw_without_rendering()  # Matplotlib can read the mathematics


def test_many_curves_get_a_colour_bar(ax):
    sq.sweep(mm1(lam, beta), {lam: [0.5, 1], beta: range(2, 16)}, MEAN).plot(x=lam, ax=ax)
    assert len(ax.lines) == 14 and ax.figure.axes[1].get_ylabel() == r"$\beta_{1}$"


def test_values_that_are_no_numbers(ax):
    grid = {"arrivals": [0.2, 0.5], "service": [sq.Deterministic(1), sq.Erlang(2, 2)]}
    table = sq.sweep(sq.models.Queue, grid, {"mean_size": lambda sol: sol.system_size.mean()})
    table.plot("arrivals", ax=ax)
    assert legend(ax) == ["service = Deterministic(1)", "service = Erlang(2, 2)"]
    assert ax.get_ylabel() == "mean size"
    assert len(table.plot("service", ax=Figure().subplots()).lines) == 2
    with pytest.raises(sq.ModelError, match="mean_size"):
        table.plot(y="L", ax=ax)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    table = sq.sweep(mm1(lam, 2), {lam: [0.5, 1]}, MEAN)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for plot in (table.plot, sq.Geometric(0.5).plot):
        with pytest.raises(sq.SymqError, match=r"symq\[plot\]"):
            plot()
