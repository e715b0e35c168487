"""What models ask of the laws and the MAPs that they are given for their times."""

import math

import sympy

from symq.errors import LimitError
from symq.inputs.numbers import to_exact
from symq.laws.calls.arrivals import ArrivalProcess, stream_of
from symq.laws.public import Law, distribution_of
from symq.numerics.evaluation.mode import EXACT

__all__ = ["is_markovian", "lower_end", "mean_time", "transform_of", "upper_end"]


def is_markovian(times: Law | ArrivalProcess) -> bool:
    """Whether it is a MAP, or a law with a number of phases that a chain can hold."""
    try:
        return isinstance(times, ArrivalProcess) or distribution_of(times).phases() is not None
    except LimitError:
        return False


def mean_time(times: Law | ArrivalProcess) -> sympy.Expr:
    """The exact mean of a law, or the mean time between the events of a MAP."""
    if isinstance(times, ArrivalProcess):
        return 1 / to_exact(stream_of(times).flow[0])
    mean = distribution_of(times).in_mode(EXACT).raw_moment(1)
    return sympy.oo if mean in (math.inf, sympy.oo) else to_exact(mean)


def transform_of(law: Law) -> sympy.Expr:
    """The exact transform, in ``sq.s``."""
    transform = ((own := distribution_of(law)).exact_twin() or own).in_mode(EXACT).transform()
    if transform is None:
        raise distribution_of(law).no_formula("transform")
    return transform


def lower_end(law: Law) -> sympy.Expr:
    """The least value of a law."""
    return sympy.S(distribution_of(law).support()[0])


def upper_end(law: Law) -> sympy.Expr:
    """The greatest value of a law, which may be infinite."""
    return sympy.S(distribution_of(law).support()[1])
