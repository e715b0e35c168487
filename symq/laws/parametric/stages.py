"""The named phase-type laws."""

from collections.abc import Callable

import numpy as np
import sympy
from numpy.typing import ArrayLike

from symq.errors import LimitError, ModelError
from symq.inputs.frames import Axis
from symq.inputs.numbers import Value
from symq.inputs.symbols import s, z
from symq.laws.basics.arguments import distribution, positive, probability, shown, values_of, whole
from symq.laws.basics.phases import Phases, check_order, exact_table, in_series, stages_in_series
from symq.laws.basics.values import Kind, Raw, combination, tidied
from symq.laws.interface import Support
from symq.laws.parametric.base import Parametric
from symq.laws.parametric.classical import GammaLaw
from symq.laws.parametric.phase_type import PhaseTypeLaw
from symq.numerics.evaluation.mode import Mode

__all__ = [
    "coxian",
    "erlang",
    "exponential",
    "geometric",
    "hyperexponential",
    "hypoexponential",
    "negative_binomial",
]

MAX_STAGES = 1_000_000


def erlang(stages: Value, rate: Value) -> Parametric:
    exact = _read_stages(stages), positive(rate, "rate")
    return GammaLaw(*exact).built_by(erlang, Mode.of([stages, rate]), *exact)


def exponential(rate: Value) -> Parametric:
    exact = positive(rate, "rate")
    return GammaLaw(sympy.S.One, exact).built_by(exponential, Mode.of([rate]), exact)


def hyperexponential(weights: ArrayLike, rates: ArrayLike) -> Parametric:
    phases = Axis()
    exits, exact = _read_rates(rates, phases)
    entries = distribution(weights, "weights", len(exits), phases)
    given = list(entries.to_sympy())
    table = Phases(len(given), dict(enumerate(given)), {}, dict(enumerate(exits)), False).exact()
    mode = Mode(exact=exact or entries.exact)
    return _HyperexponentialLaw(table).built_by(hyperexponential, mode, given, exits)


def hypoexponential(rates: ArrayLike) -> Parametric:
    values, exact = _read_rates(rates)
    law = _HypoexponentialLaw(_in_a_row(values, [sympy.S.One] * (len(values) - 1)))
    return law.built_by(hypoexponential, Mode(exact=exact), values)


def coxian(rates: ArrayLike, proceed: ArrayLike) -> Parametric:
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
    mode = Mode(exact=exact or exact_chances)
    return PhaseTypeLaw(_in_a_row(values, chances)).built_by(coxian, mode, values, chances)


def negative_binomial(stages: Value, p: Value) -> Parametric:
    count, chance = _read_stages(stages), probability(p, "p", zero=False)
    law = _NegativeBinomialLaw(count, chance, count)
    return law.built_by(negative_binomial, Mode.of([stages, p]), count, chance)


def geometric(p: Value, start: Value = 1) -> Parametric:
    exact = probability(p, "p", zero=False), whole(start, "start", least=0)
    law = _NegativeBinomialLaw(sympy.S.One, *exact)
    return law.built_by(geometric, Mode.of([p, start]), *exact)


def _read_stages(stages: Value) -> sympy.Expr:
    count = whole(stages, "stages")
    if count.is_number and count > MAX_STAGES:
        raise LimitError(f"{count} stages are past the limit of {MAX_STAGES:,}. Use fewer.")
    return count


def _read_rates(rates: ArrayLike, axis: Axis | None = None) -> tuple[list[sympy.Expr], bool]:
    values, exact = values_of(rates, "rates", axis=axis)
    check_order(len(values))
    return [positive(rate, f"rates[{i}]") for i, rate in enumerate(values)], exact


class _HyperexponentialLaw(PhaseTypeLaw):
    def _mixed(self, term: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
        return sympy.Add(*(w * term(self._table.exits[i]) for i, w in self._table.start.items()))

    def _moment(self, order: int) -> sympy.Expr:
        return self._mixed(lambda rate: sympy.factorial(order) / rate**order)

    def transform(self) -> sympy.Expr:
        return self._mixed(lambda rate: rate / (rate + s))

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr:
        value = self._mixed(lambda rate: (rate if kind == "pdf" else 1) * sympy.exp(-rate * x))
        return 1 - value if kind == "cdf" else value


class _HypoexponentialLaw(PhaseTypeLaw):
    def _moment(self, order: int) -> Raw | None:
        if order == 1:
            return sympy.Add(*(1 / rate for rate in self.arguments[0]))
        return super()._moment(order)

    def _variance(self) -> sympy.Expr:
        return sympy.Add(*(rate**-2 for rate in self.arguments[0]))

    def transform(self) -> sympy.Expr:
        return sympy.Mul(*(rate / (rate + s) for rate in self.arguments[0]))


def _in_a_row(rates: list[sympy.Expr], chances: list[sympy.Expr]) -> Phases:
    moves = {(i, i + 1): rates[i] * p for i, p in enumerate(chances)}
    exits = {i: rates[i] * (1 - p) for i, p in enumerate([*chances, 0])}
    return Phases(len(rates), {0: sympy.S.One}, exact_table(moves), exact_table(exits), False)


class _NegativeBinomialLaw(Parametric):
    discrete = True

    def __init__(self, stages: sympy.Expr, p: sympy.Expr, least: sympy.Expr) -> None:
        self._stages, self._p, self._least = stages, p, least

    def __repr__(self) -> str:
        if self.family != "Geometric":
            return super().__repr__()
        start = f", start={self._least}" * (self._least != 1)
        return f"{self.class_name}({shown(self._p, self.mode)}{start})"

    def phases(self) -> Phases | None:
        phases = stages_in_series(self._stages, self._p, discrete=True)
        if phases is None or self._least == self._stages:
            return phases
        if not (self._least - self._stages).is_positive:
            return None
        wait = stages_in_series(self._least - self._stages, sympy.S.One, discrete=True)
        return wait and in_series(wait, phases)

    def support(self) -> Support:
        return self._least, (self._least if self._p == 1 else sympy.oo)

    def _factorial_moment(self, order: int) -> sympy.Expr:
        odds = (1 - self._p) / self._p
        weights = [
            sympy.binomial(order, j) * sympy.ff(self._least, order - j) for j in range(order + 1)
        ]
        return combination(weights, [sympy.rf(self._stages, j) * odds**j for j in range(order + 1)])

    def _variance(self) -> sympy.Expr:
        return self._stages * (1 - self._p) / self._p**2

    def transform(self) -> sympy.Expr:
        return z**self._least * (self._p / (1 - (1 - self._p) * z)) ** self._stages

    def _failing(self, times: sympy.Expr) -> sympy.Expr:
        """(1 − p)^times. Unless the result is exact, a huge power is not written out."""
        if times.is_number and times > 1000 and not self.mode.exact and self._p != 1:
            return sympy.exp(times * sympy.log(1 - self._p), evaluate=False)
        return (1 - self._p) ** times

    def _at(self, kind: Kind, x: sympy.Expr) -> sympy.Expr | None:
        if kind != "pmf":
            return self._tail(x) if kind == "sf" else None
        failures = x - self._least
        ways = sympy.binomial(failures + self._stages - 1, self._stages - 1)
        return ways * self._p**self._stages * self._failing(failures)

    def _tail(self, x: sympy.Expr) -> sympy.Expr:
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

    def _on_array(self, kind: Kind, x: np.ndarray) -> np.ndarray | None:
        if 1 - self._p < 1e-3:  # 1 − p in doubles would be off
            return None
        from scipy.stats import nbinom

        return getattr(nbinom, kind)(x - int(self._least), int(self._stages), float(self._p))

    def _draws(self, count: int, generator: np.random.Generator) -> np.ndarray:
        failures = generator.negative_binomial(int(self._stages), float(self._p), count)
        return int(self._least) + failures
