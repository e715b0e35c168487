"""Poisson and Bernoulli streams whose rate follows a Markov chain."""

from typing import Any

from symq.inputs.frames import Axis
from symq.inputs.matrices import check_row_sums, check_signs, read_matrix
from symq.inputs.stochastic import unrounded
from symq.laws.basics.arguments import not_negative, probability, values_of
from symq.laws.basics.phases import exact_table, table_of
from symq.laws.calls.arrivals import DMAP, MAP
from symq.laws.calls.fitting import modulated_switching
from symq.numerics.evaluation.mode import Mode

__all__ = ["MMBP", "MMPP"]


class MMPP(MAP):
    """Poisson arrivals at ``rates[i]`` while a chain with the generator ``Q`` is in phase i.

    >>> import symq as sq
    >>> sq.MMPP([[-1, 1], [3, -3]], [1, 5]).rate
    2.0
    """

    def __init__(self, Q: Any, rates: Any) -> None:
        phases = Axis()
        switching = read_matrix(Q, "Q", axes=phases)
        check_signs(switching, diagonal=False)
        check_row_sums([switching], "Q")
        values, exact = values_of(rates, "rates", switching.shape[0], phases)
        arriving = {(i, i): not_negative(x, f"rates[{i}]") for i, x in enumerate(values)}
        silent, mode = table_of(switching, diagonal=False), Mode(exact or switching.exact)
        self._settle(len(values), silent, exact_table(arriving), mode)

    @classmethod
    def fit(cls, rate: Any, scv: Any, rates: Any) -> "MMPP":
        """The MMPP with these two rates, this mean rate, and this squared coefficient of variation.

        >>> import symq as sq
        >>> round(float(sq.MMPP.fit(0.7, 2, [1, 0.1]).D0[0, 1]), 6)
        0.12381
        """
        (a, b), values, mode = modulated_switching(rate, scv, rates, discrete=False)
        process = cls([[-a, a], [b, -b]], values)
        process._mode = mode
        return process


class MMBP(DMAP):
    """An arrival with ``probabilities[i]`` in each slot that a chain with matrix ``P`` starts in i.

    >>> import symq as sq
    >>> sq.MMBP([[0.75, 0.25], [0.25, 0.75]], [0.6, 0.1]).rate
    0.35
    """

    def __init__(self, P: Any, probabilities: Any) -> None:
        phases = Axis()
        switching = read_matrix(P, "P", axes=phases)
        check_signs(switching)
        switching = unrounded([switching])[0]
        check_row_sums([switching], "P", discrete=True)
        values, exact = values_of(probabilities, "probabilities", switching.shape[0], phases)
        chances = [probability(x, f"probabilities[{i}]") for i, x in enumerate(values)]
        moves = exact_table(table_of(switching)).items()
        silent = exact_table({key: (1 - chances[key[0]]) * x for key, x in moves})
        arriving = exact_table({key: chances[key[0]] * x for key, x in moves})
        self._settle(len(values), silent, arriving, Mode(exact or switching.exact))

    @classmethod
    def fit(cls, rate: Any, scv: Any, probabilities: Any) -> "MMBP":
        """The MMBP with two given probabilities, rate, and squared coefficient of variation.

        >>> import symq as sq
        >>> round(sq.MMBP.fit(0.4, 1, [0.7, 0.1]).interarrival.var() * 0.4**2, 12)
        1.0
        """
        (a, b), values, mode = modulated_switching(rate, scv, probabilities, discrete=True)
        process = cls([[1 - a, a], [b, 1 - b]], values)
        process._mode = mode
        return process
