"""What the solutions of catalogue models share.

A measure is a method marked ``@measure``. `MarkovMeasures` has these to build them from; the
functions are called like the rule, and those given to a law should be methods of the model or
module-level functions, so that the law pickles.

- ``_law_of(size, weight)``: a count's law, as seen by events that occur at the rate ``weight``.
- ``_combine(formula, *functions)``: a formula in their means, tidy or with every digit right.
- ``_time(enter, rule, until, present=..., flow=...)``: the law of a tagged passage's time (see
  `symq.rules.tagged`), with its mean from Little's law.
- ``_mean_only(mean, reason)``: a time whose whole law is out of reach.
- ``_period(inside)``, ``_cycle(inside)``: the laws of a busy period and its like.

`queue_measures.QueueMeasures` derives the usual measures from a few methods of the model, and
`parts` has what rules are made of. `WorkingVacation` is the pattern.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, cast

import sympy

from symq.chains.combining import Combination
from symq.chains.solution import Solution, formula_of_numbers
from symq.errors import NoClosedForm, SymqError
from symq.inputs.provisos import Proviso
from symq.inputs.spelling import escape_text
from symq.laws.basics.conditions import Arguments, Condition
from symq.laws.basics.values import present
from symq.laws.dispatch import Distribution
from symq.laws.lazy import Lazy, Mean, only_the_mean
from symq.laws.public import Law, distribution_of, law_of
from symq.models.shared.base import MarkovModel
from symq.models.shared.origin import ModelOrigin
from symq.models.shared.parts import Arrivals, total
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.printing.latex import Line, notebook_latex
from symq.rules.functions.reader import as_state
from symq.rules.tagged import TaggedPassage
from symq.runtime.working import Exclusive, cached_property, exclusive

__all__ = ["MarkovMeasures", "Measures", "Summary", "measure"]

_Function = Callable[..., Any]
_PASSAGES = ("busy_period", "regular_busy_period", "busy_cycle")  # which end only if it is stable


class measure(cached_property[Any]):
    """A measure of a solution: computed when first asked for, and then never changed."""

    @exclusive
    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None or self.attrname in vars(instance):
            return super().__get__(instance, owner)
        value = super().__get__(instance, owner)
        if isinstance(value, Law) and (model := instance._model).parameters:
            proviso = Proviso(model.stability) if self.attrname in _PASSAGES else None
            law = distribution_of(value).under(instance._conditions, proviso)
            if law.origin is None and isinstance(instance, MarkovMeasures):
                find = partial(_exact_measure, type(instance), self.attrname)
                law.origin = ModelOrigin(model, find, always=False)
            value = vars(instance)[self.attrname] = law_of(law)
        return value

    def __set__(self, instance: Any, value: Any) -> None:
        raise AttributeError(f"{self.attrname} is a result, and can't be set.")


class Summary(Exclusive, dict[str, Any]):
    """The chief measures by name: each value, and the mean of each law."""

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:<{width}}  {value}" for name, value in self.items())

    def _latex_lines(self) -> list[Line]:
        return [
            (rf"\text{{{escape_text(name.replace('_', ' '))}}}", sympy.sympify(value, strict=True))
            for name, value in self.items()
        ]

    def _repr_latex_(self) -> str:
        return notebook_latex(self)


class Measures(Exclusive):
    """The stationary measures of a model."""

    _summarised: ClassVar[tuple[str, ...]] = (
        "system_size",
        "queue_size",
        "orbit_size",
        "waiting_time",
        "sojourn_time",
        "utilization",
        "throughput",
        "loss_probability",
        "vacation_probability",
    )

    def __init__(self, model: Any, mode: Mode) -> None:
        self._model = model
        self._mode = mode

    @cached_property
    def _conditions(self) -> list[Condition]:
        weights = [self._condition] if isinstance(self, Solution) else []
        return [Arguments(self._model), *weights]

    def summary(self) -> Summary:
        """The chief measures by name. A law stands there by its mean, as ``mean_system_size``."""
        summary = Summary()
        for name in (name for name in self._summarised if hasattr(type(self), name)):
            try:
                value = getattr(self, name)
                summary.update(
                    {f"mean_{name}": value.mean()} if isinstance(value, Law) else {name: value}
                )
            except NoClosedForm:
                continue
        return summary

    def __repr__(self) -> str:
        mode = self._mode
        kind = "exact" if mode.exact else f"{mode.digits} digits" if mode.digits else "floats"
        return f"<Solution ({kind}) of {self._model!r}>"

    def _latex_lines(self) -> list[Line]:
        return self.summary()._latex_lines()

    def _repr_latex_(self) -> str | None:
        try:
            return notebook_latex(self)
        except SymqError:
            return None


class MarkovMeasures(Measures, Solution):
    """The measures of a Markovian model, beside all that its chain's solution has."""

    def __init__(self, model: MarkovModel, mode: Mode) -> None:
        vars(self).update(vars(model.chain.solve(exact=mode.exact, digits=mode.digits)))
        self._values = model._values
        Measures.__init__(self, model, mode)
        if model._deserted:  # a customer would be alone, and Little's law says nothing
            vars(self)["sojourn_time"] = cast(Any, self).busy_period

    def _combine(self, formula: _Function, *functions: _Function) -> Any:
        """``formula`` of the functions' means. It may use + - * / and exact constants."""
        return present(self._mode, self._combined(formula, *functions))

    def _time(
        self,
        enter: _Function,
        rule: _Function,
        until: _Function,
        *,
        present: _Function | None = None,
        flow: _Function | None = None,
        mean: Callable[[], Any] | None = None,
    ) -> Any:
        """The law of a tagged passage, which is derived only when more than its mean is asked for.

        ``present`` is the number of such passages under way in a state, and ``flow`` the rate at
        which they begin. Leave both out if some are `LOST`, since Little's law counts those too.
        ``mean`` may give the mean in another way.
        """
        if self._model._deserted:
            mean = None
        elif present and flow:
            mean = partial(self._combined, operator.truediv, present, flow)
        return self._deferred(mean, partial(self._tagged_time, enter, rule, until))

    def _deferred(
        self, mean: Callable[[], Any] | None, whole: Callable[[], Distribution] | str
    ) -> Any:
        """A time by its mean and its whole law; or what to say, if that is unknown."""
        discrete, valid = self._structure.discrete, partial(getattr, self._model, "stability")
        known, parameters = mean and Mean(mean), self._model.parameters
        return law_of(Lazy(self._mode, parameters, known, whole, discrete=discrete, valid=valid))

    def _mean_only(self, mean: Callable[[], Any], reason: str) -> Any:
        return self._deferred(mean, only_the_mean(reason))

    def _chance(self, enter: _Function, rule: _Function, until: _Function) -> Any:
        """The share of these tagged passages that are not `LOST`."""
        passage = TaggedPassage(self._structure, enter, rule, until)
        return present(self._mode, self._backend.tagged_chance(passage))

    def _entries(self, inside: _Function) -> _Function:
        """The jumps by which the states at which ``inside`` holds are entered."""
        return partial(_entering, self._model._rule, inside)

    def _period(self, inside: _Function) -> Any:
        """The law of an unbroken stretch of time in the states at which ``inside`` holds."""
        rule, enter, outside = self._model._dynamics, self._entries(inside), partial(_fails, inside)
        return self._time(enter, rule, outside, present=inside, flow=partial(_total_rate, enter))

    def _cycle(self, inside: _Function) -> Any:
        """The law of the time from the start of one such stretch to the start of the next."""
        enter = self._entries(inside)
        return self._time(
            partial(_cycle_begins, enter),
            partial(_cycle_goes_on, self._model._dynamics, inside),
            partial(_cycle_ends, inside),
            mean=partial(self._combined, _reciprocal, partial(_total_rate, enter)),
        )

    def _combined(self, formula: _Function, *functions: _Function) -> Any:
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

    def _tagged_time(self, enter: _Function, rule: _Function, until: _Function) -> Distribution:
        law = self._backend.tagged_time(TaggedPassage(self._structure, enter, rule, until))
        if not self._mode.exact:
            law.derive_exactly = partial(_exact_time, type(self), self._model, enter, rule, until)
        return law


def _entering(rule: _Function, inside: _Function, *state: Any) -> list[Any]:
    return [] if inside(*state) else [(to, x) for to, x in rule(*state) if inside(*as_state(to))]


def _fails(predicate: _Function, *state: Any) -> bool:
    return not predicate(*state)


def _total_rate(jumps: _Function, *state: Any) -> Any:
    return total(rate for _, rate in jumps(*state))


def _reciprocal(value: Any) -> Any:
    return 1 / value


def _cycle_begins(enter: _Function, *state: Any) -> list[Any]:
    """The last entry of a state in a cycle says whether the first stretch is over."""
    return [((*as_state(to), False), rate) for to, rate in enter(*state)]


def _cycle_goes_on(rule: _Function, inside: _Function, *state: Any) -> list[Any]:
    jumps = ((as_state(to), rate) for to, rate in rule(*state[:-1]))
    return [((*to, state[-1] or not inside(*to)), rate) for to, rate in jumps]


def _cycle_ends(inside: _Function, *state: Any) -> bool:
    return state[-1] and inside(*state[:-1])


def _exact_time(kind: Any, model: MarkovModel, *functions: Any) -> Distribution:
    with formula_of_numbers():
        return kind(model, EXACT)._tagged_time(*functions)


def _exact_measure(kind: type[MarkovMeasures], name: Any, model: MarkovModel, mode: Mode) -> Law:
    return law_of(distribution_of(getattr(kind(model, EXACT), name)).whole.in_mode(mode))
