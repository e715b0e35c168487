"""A model that is a transition rule, and the tools with which its measures are written.

`MarkovMeasures` has those below. The functions are called like the rule. Those given to a law
should be methods of the model or module-level functions, so that the law pickles.

- ``_law_of(size, weight)``: a count's law, as seen by events that occur at the rate ``weight``.
- ``_combine(formula, *functions)``: a formula in their means, tidy or with every digit right.
- ``_time(enter, rule, until, mean)``: the law of a tagged passage's time (`symq.rules.tagged`).
- ``_mean_only(mean, reason)``: a time whose whole law is out of reach.
- ``_period(inside)``, ``_cycle(inside)``: the laws of a busy period and its like.

`queue_measures.QueueMeasures` derives the usual measures from a few methods of the model, and
`parts` has what rules are made of. `WorkingVacation` is the pattern.
"""

import copy
import operator
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, cast

import sympy
from sympy.logic.boolalg import Boolean

from symq.chains.chain import Chain, with_mode
from symq.chains.combining import Combination
from symq.chains.solution import Solution, formula_of_numbers
from symq.errors import NoClosedForm
from symq.inputs.keywords import given_values
from symq.laws.basics.conditions import Arguments, Condition
from symq.laws.basics.values import Raw, present
from symq.laws.dispatch import Distribution
from symq.laws.lazy import Lazy, Mean, only_the_mean
from symq.laws.public import Law, distribution_of, law_of
from symq.models.shared.base import Model, ModelOrigin
from symq.models.shared.measures import Measures
from symq.models.shared.parts import Arrivals, ModelRule, OfState, Transitions, is_zero, total
from symq.numerics.evaluation.mode import EXACT, Mode, Result
from symq.printing.latex import Line
from symq.rules.functions.reader import as_state
from symq.rules.structure import Predicate, State, Weight
from symq.rules.tagged import TaggedPassage
from symq.runtime.working import cached_property

__all__ = ["MarkovMeasures", "MarkovModel", "NoChain"]


class NoChain(NoClosedForm, AttributeError):
    """It is an AttributeError too, so that ``hasattr(model, "chain")`` tells the truth."""


class MarkovModel(Model):
    """A model that is a transition rule: a subclass gives the method ``_rule`` and ``_start``."""

    _rule: ModelRule
    _start: State
    _time = "continuous"
    _no_arrivals = False
    """Whether nobody arrives. ``_rule`` then has arrivals at rate 1, so that the measures can tell
    what a customer would meet. The chain follows ``_true_rule``, which is without them."""

    @property
    def chain(self) -> Chain:
        """The model's Markov chain."""
        return self._chain

    @property
    def stability(self) -> Boolean:
        return self.chain.stability

    def _nominal(self, arrivals: object) -> object:
        """The argument for the arrivals, with the rate 1 in the place of 0."""
        self._no_arrivals = is_zero(arrivals)
        return 1 if self._no_arrivals else arrivals

    @property
    def _true_rule(self) -> ModelRule:
        if not self._no_arrivals:
            return self._rule
        # A model keeps its arrivals as a rate, in _arrival, or as a stream, in _arrivals.
        still = copy.copy(self)
        vars(still).update(_arrival=0, _arrivals=Arrivals.none(self._time == "discrete"))
        return still._rule

    @cached_property
    def _chain(self) -> Chain:
        return with_mode(Chain(self._true_rule, self._start, self._time), self._mode)

    def _latex_lines(self) -> list[Line]:
        return self.chain._latex_lines()


class MarkovMeasures(Measures, Solution):
    """The measures of a Markovian model, beside all that its chain's solution has."""

    _model: MarkovModel

    def __init__(self, model: MarkovModel, mode: Mode) -> None:
        vars(self).update(vars(model.chain.solve(exact=mode.exact, digits=mode.digits)))
        self._values = given_values(model)
        Measures.__init__(self, model, mode)
        if model._no_arrivals:  # a customer would be alone, and Little's law says nothing
            vars(self)["sojourn_time"] = cast(Any, self).busy_period

    @property
    def _no_arrivals(self) -> bool:
        return self._model._no_arrivals

    @property
    def _rule(self) -> ModelRule:
        """The one that was solved."""
        return self._model._true_rule

    @cached_property
    def _conditions(self) -> list[Condition]:
        return [Arguments(self._model), self._condition]

    def _origin(self, name: str) -> ModelOrigin:
        return ModelOrigin(self._model, partial(_exact_measure, type(self), name), always=False)

    def _combine(self, formula: Callable[..., object], *functions: OfState) -> Result:
        """``formula`` of the functions' means. It may use + - * / and exact constants."""
        return present(self._mode, self._combined(formula, *functions))

    def _time(
        self, enter: ModelRule, rule: ModelRule, until: Predicate, mean: Callable[[], Raw] | None
    ) -> Law:
        """The law of a tagged passage, which is derived only when more than its mean is asked for.

        Give no ``mean`` from Little's law if some passages are `LOST`, since it counts those too.
        """
        whole = partial(self._tagged_time, enter, rule, until)
        return self._deferred(None if self._no_arrivals else mean, whole)

    def _deferred(
        self, mean: Callable[[], Raw] | None, whole: Callable[[], Distribution] | str
    ) -> Law:
        """A time by its mean and its whole law; or what to say, if that is unknown."""
        discrete, valid = self._structure.discrete, partial(getattr, self._model, "stability")
        known, parameters = mean and Mean(mean), self._model.parameters
        return law_of(Lazy(self._mode, parameters, known, whole, discrete=discrete, valid=valid))

    def _mean_only(self, mean: Callable[[], Raw], reason: str) -> Law:
        return self._deferred(mean, only_the_mean(reason))

    def _chance(self, enter: ModelRule, rule: ModelRule, until: Predicate) -> Result:
        """The share of these tagged passages that are not `LOST`."""
        passage = TaggedPassage(self._structure, enter, rule, until)
        return present(self._mode, self._backend.tagged_chance(passage))

    def _entries(self, inside: Predicate) -> ModelRule:
        """The jumps by which the states at which ``inside`` holds are entered."""
        return partial(_entering, self._model._rule, inside)

    def _period(self, inside: Predicate) -> Law:
        """The law of an unbroken stretch of time in the states at which ``inside`` holds."""
        enter = self._entries(inside)
        mean = partial(self._combined, operator.truediv, inside, partial(_total_rate, enter))
        return self._time(enter, self._rule, partial(_fails, inside), mean)

    def _cycle(self, inside: Predicate) -> Law:
        """The law of the time from the start of one such stretch to the start of the next."""
        enter = self._entries(inside)
        return self._time(
            partial(_cycle_begins, enter),
            partial(_cycle_goes_on, self._rule, inside),
            partial(_cycle_ends, inside),
            mean=partial(self._combined, partial(operator.truediv, 1), partial(_total_rate, enter)),
        )

    def _combined(self, formula: Callable[..., object], *functions: OfState) -> Raw:
        weights = [self._weights(function) for function in functions]
        short = self._short_values if self._mode.exact else ()
        return self._backend.combined(Combination(formula, weights, short))

    @cached_property
    def _short_values(self) -> Sequence[sympy.Expr]:
        """Formulas that some means are equal to, as a flow is to the rate of arrivals."""
        arrivals = getattr(self._model, "_arrivals", None)
        if isinstance(arrivals, Arrivals) and self._structure.kind != "finite":
            return [arrivals.stream.exact_flow()[0]]
        return []

    def _tagged_time(self, enter: ModelRule, rule: ModelRule, until: Predicate) -> Distribution:
        law = self._backend.tagged_time(TaggedPassage(self._structure, enter, rule, until))
        if not self._mode.exact:
            law.derive_exactly = partial(_exact_time, type(self), self._model, enter, rule, until)
        return law


def _entering(rule: ModelRule, inside: Predicate, *state: Hashable) -> Transitions:
    return [] if inside(*state) else [(to, x) for to, x in rule(*state) if inside(*as_state(to))]


def _fails(predicate: Predicate, *state: Hashable) -> bool:
    return not predicate(*state)


def _total_rate(jumps: ModelRule, *state: Hashable) -> Weight:
    return total(rate for _, rate in jumps(*state))


def _cycle_begins(enter: ModelRule, *state: Hashable) -> Transitions:
    """The last entry of a state in a cycle says whether the first stretch is over."""
    return [((*as_state(to), False), rate) for to, rate in enter(*state)]


def _cycle_goes_on(rule: ModelRule, inside: Predicate, *state: Hashable) -> Transitions:
    jumps = ((as_state(to), rate) for to, rate in rule(*state[:-1]))
    return [((*to, state[-1] or not inside(*to)), rate) for to, rate in jumps]


def _cycle_ends(inside: Predicate, *state: Hashable) -> bool:
    return bool(state[-1] and inside(*state[:-1]))


def _exact_time(
    kind: type[MarkovMeasures], model: MarkovModel, *passage: Callable[..., Any]
) -> Distribution:
    with formula_of_numbers():
        return kind(model, EXACT)._tagged_time(*passage)


def _exact_measure(kind: type[MarkovMeasures], name: str, model: MarkovModel, mode: Mode) -> Law:
    return law_of(distribution_of(getattr(kind(model, EXACT), name)).whole.in_mode(mode))
