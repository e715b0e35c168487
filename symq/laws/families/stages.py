"""The named phase-type laws."""

from typing import Any

import numpy as np
import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.frames import Axis
from symq.inputs.symbols import s, z
from symq.laws.arguments import distribution, positive, probability, values_of, whole
from symq.laws.families.classical import GammaFormulas
from symq.laws.families.parametric import Parametric
from symq.laws.families.phase_type import DiscretePhaseType, PhaseType
from symq.laws.phases import Phases, check_order, exact_table, in_series, stages_in_series
from symq.laws.pointwise import combination, one_by_one, tidied
from symq.numerics.evaluation.mode import Mode

__all__ = [
    "Coxian",
    "Erlang",
    "Exponential",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "NegativeBinomial",
]

MAX_STAGES = 1_000_000


class Erlang(GammaFormulas, PhaseType):
    """The sum of so many exponential stages, each with this rate.

    >>> import symq as sq
    >>> sq.Erlang(2, sq.rates("mu")).lst()
    mu**2/(mu + s)**2
    """

    def __init__(self, stages: Any, rate: Any) -> None:
        self._shape, self._rate = _read_stages(stages), positive(rate, "rate")
        self._settle(Mode.of([stages, rate]), self._shape, self._rate)


class Exponential(Erlang):
    """The law with P(X > t) = exp(−rate · t).

    >>> import symq as sq
    >>> mu, t = sq.rates("mu t")
    >>> sq.Exponential(mu).sf(t)
    exp(-mu*t)
    """

    def __init__(self, rate: Any) -> None:
        self._shape, self._rate = sympy.S.One, positive(rate, "rate")
        self._settle(Mode.of([rate]), self._rate)


def _read_stages(stages: Any) -> sympy.Expr:
    count = whole(stages, "stages")
    if count.is_number and count > MAX_STAGES:
        raise LimitError(f"{count} stages are past the limit of {MAX_STAGES:,}. Use fewer.")
    return count


def _read_rates(rates: Any, axis: Axis | None = None) -> tuple[list[sympy.Expr], bool]:
    values, exact = values_of(rates, "rates", axis=axis)
    check_order(len(values))
    return [positive(rate, f"rates[{i}]") for i, rate in enumerate(values)], exact


class Hyperexponential(Parametric, PhaseType):
    """With probability ``weights[i]``, an exponential time of rate ``rates[i]``.

    >>> import symq as sq
    >>> sq.Hyperexponential([0.25, 0.75], [1, 3]).mean()
    0.5
    """

    def __init__(self, weights: Any, rates: Any) -> None:
        phases = Axis()
        self._rates, exact = _read_rates(rates, phases)
        entries = distribution(weights, "weights", len(self._rates), phases)
        given = list(entries.to_sympy())
        start, exits = exact_table(dict(enumerate(given))), dict(enumerate(self._rates))
        self._table = Phases(len(given), start, {}, exits, False).exact()
        self._settle(Mode(exact=exact or entries.exact), given, self._rates)

    def _mixed(self, term: Any) -> sympy.Expr:
        return sympy.Add(*(w * term(self._rates[i]) for i, w in self._table.start.items()))

    def _moment(self, order: int) -> sympy.Expr:
        return self._mixed(lambda rate: sympy.factorial(order) / rate**order)

    def _transform(self) -> sympy.Expr:
        return self._mixed(lambda rate: rate / (rate + s))

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        return self._mixed(lambda rate: sympy.exp(-rate * x))

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        return 1 - self._sf(x)

    def _pdf(self, x: sympy.Expr) -> sympy.Expr:
        return self._mixed(lambda rate: rate * sympy.exp(-rate * x))


class Coxian(Parametric, PhaseType):
    """Exponential stages in a row. After stage i the time goes on with probability ``proceed[i]``.

    ``proceed`` has one entry fewer than ``rates``, or ends with 0.

    >>> import symq as sq
    >>> sq.Coxian([1, 4], [0.5]).mean()
    1.125
    """

    def __init__(self, rates: Any, proceed: Any) -> None:
        values, exact = _read_rates(rates)
        none = isinstance(proceed, list | tuple | np.ndarray) and not len(proceed)
        chances, exact_chances = ([], False) if none else values_of(proceed, "proceed")
        if len(chances) == len(values) and chances[-1] == 0:
            chances.pop()
        if len(chances) != len(values) - 1:
            raise ModelError(
                f"proceed has {len(chances)} entries, but {len(values)} stages need "
                f"{len(values) - 1}: after the last stage the time ends."
            )
        chances = [probability(p, f"proceed[{i}]") for i, p in enumerate(chances)]
        self._table = _in_a_row(values, chances)
        self._settle(Mode(exact=exact or exact_chances), values, chances)


class Hypoexponential(Parametric, PhaseType):
    """The sum of exponential stages with these rates.

    >>> import symq as sq
    >>> sq.Hypoexponential(sq.rates("a b")).lst()
    a*b/((a + s)*(b + s))
    """

    def __init__(self, rates: Any) -> None:
        self._rates, exact = _read_rates(rates)
        self._table = _in_a_row(self._rates, [sympy.S.One] * (len(self._rates) - 1))
        self._settle(Mode(exact=exact), self._rates)

    def _moment(self, order: int) -> Any:
        if order == 1:
            return sympy.Add(*(1 / rate for rate in self._rates))
        return super()._moment(order)

    def _variance(self) -> sympy.Expr:
        return sympy.Add(*(rate**-2 for rate in self._rates))

    def _transform(self) -> sympy.Expr:
        return sympy.Mul(*(rate / (rate + s) for rate in self._rates))


def _in_a_row(rates: list[sympy.Expr], chances: list[sympy.Expr]) -> Phases:
    moves = {(i, i + 1): rates[i] * p for i, p in enumerate(chances)}
    exits = {i: rates[i] * (1 - p) for i, p in enumerate([*chances, 0])}
    return Phases(len(rates), {0: sympy.S.One}, exact_table(moves), exact_table(exits), False)


class NegativeBinomial(Parametric, DiscretePhaseType):
    """The trials up to and with the ``stages``-th success: a sum of geometric laws on 1, 2, ...

    >>> import symq as sq
    >>> sq.NegativeBinomial(2, 0.5).pmf([1, 2, 3])
    array([0.  , 0.25, 0.25])
    """

    def __init__(self, stages: Any, p: Any) -> None:
        self._stages = self._least = _read_stages(stages)
        self._p = probability(p, "p", zero=False)
        self._settle(Mode.of([stages, p]), self._stages, self._p)

    def _phases(self) -> Phases | None:
        phases = stages_in_series(self._stages, self._p, discrete=True)
        if phases is None or self._least == self._stages:
            return phases
        if not (self._least - self._stages).is_positive:
            return None
        wait = stages_in_series(self._least - self._stages, sympy.S.One, discrete=True)
        return wait and in_series(wait, phases)

    def _support(self) -> tuple[Any, Any]:
        return self._least, (self._least if self._p == 1 else sympy.oo)

    def _factorial_moment(self, order: int) -> sympy.Expr:
        odds = (1 - self._p) / self._p
        weights = [
            sympy.binomial(order, j) * sympy.ff(self._least, order - j) for j in range(order + 1)
        ]
        return combination(weights, [sympy.rf(self._stages, j) * odds**j for j in range(order + 1)])

    def _variance(self) -> sympy.Expr:
        return self._stages * (1 - self._p) / self._p**2

    def _transform(self) -> sympy.Expr:
        return z**self._least * (self._p / (1 - (1 - self._p) * z)) ** self._stages

    def _failing(self, times: sympy.Expr) -> sympy.Expr:
        """(1 − p)^times. Unless the result is exact, a huge power is not written out."""
        lazy = times.is_number and times > 1000 and not self._mode.exact and self._p != 1
        return (
            sympy.exp(times * sympy.log(1 - self._p), evaluate=False)
            if lazy
            else (1 - self._p) ** times
        )

    def _pmf(self, k: sympy.Expr) -> sympy.Expr:
        failures = k - self._least
        ways = sympy.binomial(failures + self._stages - 1, self._stages - 1)
        return ways * self._p**self._stages * self._failing(failures)

    def _sf(self, x: sympy.Expr) -> sympy.Expr:
        """The chance of fewer successes than stages in the trials so far."""
        trials, j = x - self._least + self._stages, sympy.Dummy("j", integer=True)
        if not self._stages.is_Integer:
            term = sympy.binomial(trials, j) * self._p**j * (1 - self._p) ** (trials - j)
            return sympy.Sum(term, (j, 0, self._stages - 1))
        odds = (
            sympy.binomial(trials, j) * self._p**j * (1 - self._p) ** (self._stages - 1 - j)
            for j in range(self._stages)
        )
        return tidied(sympy.Add(*odds)) * self._failing(trials - self._stages + 1)

    def _cdf(self, x: sympy.Expr) -> sympy.Expr:
        return 1 - self._sf(x)

    def _on_array(self, name: str, x: np.ndarray) -> np.ndarray:
        if 1 - self._p < 1e-3:  # 1 − p in doubles would be off
            return one_by_one(getattr(self, f"_{name}"), x)
        from scipy.stats import nbinom

        return getattr(nbinom, name)(x - int(self._least), int(self._stages), float(self._p))

    def _rvs(self, count: int, generator: np.random.Generator) -> np.ndarray:
        failures = generator.negative_binomial(int(self._stages), float(self._p), count)
        return int(self._least) + failures


class Geometric(NegativeBinomial):
    """The law with P(X = k) = p (1 − p)^(k − start) for k ≥ start.

    >>> import symq as sq
    >>> sq.Geometric(sq.probabilities("p")).pmf(sq.integers("k"))
    p*(1 - p)**(k - 1)
    """

    def __init__(self, p: Any, start: Any = 1) -> None:
        self._stages, self._p = sympy.S.One, probability(p, "p", zero=False)
        self._least = whole(start, "start", least=0)
        self._settle(Mode.of([p, start]), self._p, self._least)

    def __repr__(self) -> str:
        plain = super().__repr__().rpartition(", ")[0]
        return f"{plain})" if self._least == 1 else f"{plain}, start={self._least})"
