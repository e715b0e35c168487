"""A node that gives only its value and its derivative gets its series and limits from those."""

import pytest
import sympy
from flint import acb

import symq as sq
from symq.algebra.atoms import Opaque
from symq.algebra.nodes.base import Node


class Damped(Node):
    """exp(−xy), under a name."""

    def text(self, write):
        return f"d({write(self.args[1])}, {write(self.args[2])})"

    def ball(self, values, trusting):
        return (-acb(values[1]) * values[2]).exp()

    def partial(self, place):
        return -self.args[3 - place] * self


def test_a_law_takes_its_moments_from_the_nodes_derivative():
    constant = sq.from_lst(Damped(Opaque("d"), sq.s, 3))
    moments = [float(sq.evaluate(constant.moment(k))) for k in (1, 2, 3)]
    assert moments == pytest.approx([3, 9, 27], rel=1e-14)


def test_a_limit_in_several_arguments_of_the_node():
    x = sq.rates("x")
    slope = (Damped(Opaque("d"), 1 + x, 2 + x) - Damped(Opaque("d"), 1, 2)) / x
    found = sq.evaluate(sq.subs(slope, {x: 0}))
    assert float(found) == pytest.approx(float(-3 * sympy.exp(-2)), rel=1e-14)
