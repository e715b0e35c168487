"""Markovian arrival processes, in continuous and in discrete time, as users hold them."""

from typing import Any, ClassVar

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.frames import Axis
from symq.inputs.matrices import check_row_sums, check_signs, read_matrix
from symq.inputs.numbers import Value
from symq.inputs.stochastic import unrounded
from symq.inputs.values import Values, match_values
from symq.laws.basics.arguments import (
    exact_values,
    mode_after,
    not_negative,
    probability,
    shown,
    values_of,
)
from symq.laws.basics.phases import Table, as_matrix, exact_table, table_of
from symq.laws.basics.values import Argument, Results, present
from symq.laws.calls.coercion import as_phases
from symq.laws.calls.fitting import modulated_switching
from symq.laws.calls.stream import MarkovStream
from symq.laws.parametric.phase_type import from_phases
from symq.laws.public import law_of
from symq.numerics.evaluation.mode import Mode, Result
from symq.printing.latex import Displayed, Line
from symq.runtime.working import cached_property

__all__ = ["DMAP", "MAP", "MMBP", "MMPP", "ArrivalProcess", "as_arrivals", "stream_of"]

_SHOWN_ORDER = 6


class ArrivalProcess(Displayed):
    """A chain of phases whose moves in ``D1`` bring an arrival, and those in ``D0`` none."""

    _discrete: ClassVar[bool]
    __array_ufunc__ = None
    _op_priority = 100.0

    def __init__(self, D0: object, D1: object) -> None:
        phases = Axis()
        silent = read_matrix(D0, "D0", axes=phases)
        arriving = read_matrix(D1, "D1", silent.shape, phases)
        check_signs(silent, diagonal=self._discrete)
        check_signs(arriving)
        if self._discrete:
            silent, arriving = unrounded([silent, arriving])
        check_row_sums([silent, arriving], "D0 + D1", discrete=self._discrete)
        mode = Mode(exact=silent.exact or arriving.exact)
        tables = table_of(silent, diagonal=self._discrete), table_of(arriving)
        self._stream = MarkovStream(silent.shape[0], *tables, self._discrete, mode)

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that the process depends on, in order of name."""
        return self._stream.parameters

    def subs(self, values: Values) -> "ArrivalProcess":
        """The process with values for some parameters. A key is a symbol or its name."""
        if not (matched := match_values(values, self.parameters)):
            return self
        exact = exact_values(matched)
        matrices = (sympy.Matrix(x).xreplace(exact) for x in (self.D0, self.D1))
        process = (DMAP if self._discrete else MAP)(*matrices)
        process._stream.mode = mode_after(matched, self.parameters)
        return process

    @property
    def D0(self) -> sympy.MatrixBase | np.ndarray:
        """The moves without an arrival: a SymPy matrix, or in doubles a NumPy array."""
        return self._matrix(self._stream.phases({}).matrix())

    @property
    def D1(self) -> sympy.MatrixBase | np.ndarray:
        """The moves with an arrival."""
        return self._matrix(self._stream.arriving)

    @property
    def rate(self) -> Result:
        """The mean number of arrivals in a unit of time."""
        return present(self._stream.mode, self._stream.flow[0])

    @cached_property
    def interarrival(self) -> Any:
        """The phase-type law of the time between two arrivals, in the steady state."""
        stream = self._stream
        return law_of(from_phases(stream.phases(stream.flow[1]), stream.mode))

    def autocorrelation(self, lag: Argument = 1) -> Results:
        """The correlation between two times between arrivals that are ``lag`` apart."""
        return self._stream.autocorrelation(lag)

    def scaled(self, rate: Value) -> "ArrivalProcess":
        """The process on a faster or slower clock, so that it has this rate.

        In discrete time the chance of every change and arrival in a slot is scaled.
        """
        return _process_of(self._stream.scaled(rate))

    def __add__(self, other: object) -> "ArrivalProcess":
        if self._discrete:
            raise ModelError(
                "Two streams in discrete time can both bring an arrival in one slot, which no DMAP "
                "can. Write the batch in a rule of sq.Chain."
            )
        added = as_arrivals(other, "The stream that is added")
        return _process_of(self._stream.superposed(added._stream))

    __radd__ = __add__

    def _matrix(self, table: Table) -> sympy.MatrixBase | np.ndarray:
        return as_matrix(table, (self._stream.order, self._stream.order), self._stream.mode)

    def __repr__(self) -> str:
        name = "DMAP" if self._discrete else "MAP"
        if self._stream.order > _SHOWN_ORDER:
            return f"<{name} with {self._stream.order} phases>"
        matrices = (shown(np.array(x, dtype=object), self._stream.mode) for x in (self.D0, self.D1))
        return f"{name}({', '.join(matrices)})"

    def _latex_lines(self) -> list[Line]:
        if self._stream.order > 2 * _SHOWN_ORDER:
            return [rf"\text{{an arrival process with {self._stream.order} phases}}"]
        return [("D_{0}", sympy.Matrix(self.D0)), ("D_{1}", sympy.Matrix(self.D1))]


class MAP(ArrivalProcess):
    """A Markovian arrival process. ``D0 + D1`` is a generator; ``+`` superposes two streams.

    >>> import symq as sq
    >>> (sq.MAP([[-2, 2], [0, -2]], [[0, 0], [2, 0]]) + 0.5).rate
    1.5
    """

    _discrete = False


class DMAP(ArrivalProcess):
    """A Markovian arrival process in slots. ``D0 + D1`` is a stochastic matrix.

    >>> import symq as sq
    >>> sq.DMAP([[0.75]], [[0.25]]).interarrival.mean()
    4.0
    """

    _discrete = True


class MMPP(MAP):
    """Poisson arrivals at ``rates[i]`` while a chain with the generator ``Q`` is in phase i.

    >>> import symq as sq
    >>> sq.MMPP([[-1, 1], [3, -3]], [1, 5]).rate
    2.0
    """

    def __init__(self, Q: object, rates: object) -> None:
        phases = Axis()
        switching = read_matrix(Q, "Q", axes=phases)
        check_signs(switching, diagonal=False)
        check_row_sums([switching], "Q")
        values, exact = values_of(rates, "rates", switching.shape[0], phases)
        arriving = {(i, i): not_negative(x, f"rates[{i}]") for i, x in enumerate(values)}
        silent, mode = table_of(switching, diagonal=False), Mode(exact or switching.exact)
        self._stream = MarkovStream(len(values), silent, exact_table(arriving), False, mode)

    @classmethod
    def fit(cls, rate: Value, scv: Value, rates: object) -> "MMPP":
        """The MMPP with these two rates, this mean rate, and this squared coefficient of variation.

        >>> import symq as sq
        >>> round(float(sq.MMPP.fit(0.7, 2, [1, 0.1]).D0[0, 1]), 6)
        0.12381
        """
        (a, b), values, mode = modulated_switching(rate, scv, rates, discrete=False)
        process = cls([[-a, a], [b, -b]], values)
        process._stream.mode = mode
        return process


class MMBP(DMAP):
    """An arrival with ``probabilities[i]`` in each slot that a chain with matrix ``P`` starts in i.

    >>> import symq as sq
    >>> sq.MMBP([[0.75, 0.25], [0.25, 0.75]], [0.6, 0.1]).rate
    0.35
    """

    def __init__(self, P: object, probabilities: object) -> None:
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
        mode = Mode(exact or switching.exact)
        self._stream = MarkovStream(len(values), silent, arriving, True, mode)

    @classmethod
    def fit(cls, rate: Value, scv: Value, probabilities: object) -> "MMBP":
        """The MMBP with two given probabilities, rate, and squared coefficient of variation.

        >>> import symq as sq
        >>> round(sq.MMBP.fit(0.4, 1, [0.7, 0.1]).interarrival.var() * 0.4**2, 12)
        1.0
        """
        (a, b), values, mode = modulated_switching(rate, scv, probabilities, discrete=True)
        process = cls([[1 - a, a], [b, 1 - b]], values)
        process._stream.mode = mode
        return process


def stream_of(process: ArrivalProcess) -> MarkovStream:
    """What a public process covers, for the library's own use."""
    return process._stream


def _process_of(stream: MarkovStream) -> ArrivalProcess:
    """A stream in its public class."""
    process = object.__new__(DMAP if stream.discrete else MAP)
    process._stream = stream
    return process


def as_arrivals(value: object, name: str, *, discrete: bool = False) -> ArrivalProcess:
    """A MAP or DMAP. A number is a Poisson (Bernoulli) stream, and a law a renewal stream."""
    if not isinstance(value, ArrivalProcess):
        return _process_of(MarkovStream.renewal(*as_phases(value, name, discrete=discrete)))
    if value._discrete != discrete:
        time, wanted = ("slots", "sq.DMAP") if discrete else ("continuous time", "sq.MAP")
        raise ModelError(f"{name} is {value!r}, but this model runs in {time}. Give a {wanted}.")
    return value
