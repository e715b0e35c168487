"""What the solutions of catalogue models share. A measure is a method marked ``@measure``."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, ClassVar

import sympy

from symq.errors import NoClosedForm
from symq.inputs.provisos import Proviso
from symq.inputs.spelling import escape_text
from symq.laws.basics.conditions import Arguments, Condition
from symq.laws.basics.values import present
from symq.laws.dispatch import Origin
from symq.laws.public import Law, distribution_of, law_of
from symq.models.shared.base import Model
from symq.numerics.evaluation.mode import Mode
from symq.printing.latex import Displayed, Line
from symq.runtime.working import cached_property, exclusive

__all__ = ["Measures", "Summary", "chief_measures", "measure", "measure_of", "same_as", "zero"]

_PASSAGES = ("busy_period", "regular_busy_period", "busy_cycle")  # which end only if it is stable


class measure(cached_property[Any]):
    """A measure of a solution: computed when first asked for, and then never changed."""

    @exclusive
    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None or self.attrname in vars(instance):
            return super().__get__(instance, owner)
        value = super().__get__(instance, owner)
        if isinstance(value, Law) and (model := instance._model).parameters:
            proviso = Proviso(model.stability) if self.attrname in _PASSAGES else None
            law = distribution_of(value).under(instance._conditions, proviso)
            if law.origin is None:
                law.origin = instance._origin(self.attrname)
            value = vars(instance)[self.attrname] = law_of(law)
        return value

    def __set__(self, instance: object, value: object) -> None:
        raise AttributeError(f"{self.attrname} is a result, and can't be set.")


def measure_of(find: Callable[[Any], object], meaning: str) -> measure:
    """The measure that ``find`` takes from a solution, with this docstring."""
    made = measure(find)
    made.__doc__ = meaning
    return made


def same_as(name: str, meaning: str) -> measure:
    """A measure that equals another one."""
    return measure_of(attrgetter(name), meaning)


def zero(meaning: str) -> measure:
    """A measure that is 0."""
    return measure_of(lambda solution: present(solution._mode, 0), meaning)


class Summary(Displayed, dict[str, Any]):
    """The chief measures by name: each value, and the mean of each law."""

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        return "\n".join(f"{name:<{width}}  {value}" for name, value in self.items())

    def _latex_lines(self) -> list[Line]:
        return [
            (rf"\text{{{escape_text(name.replace('_', ' '))}}}", sympy.sympify(value, strict=True))
            for name, value in self.items()
        ]


class Measures(Displayed):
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

    def __init__(self, model: Model, mode: Mode) -> None:
        self._model = model
        self._mode = mode

    @cached_property
    def _conditions(self) -> list[Condition]:
        """What values for the parameters of a law must meet."""
        return [Arguments(self._model)]

    def _origin(self, name: str) -> Origin | None:
        """How to derive this measure's law again, at values where its formula reads 0/0."""
        return None

    def summary(self) -> Summary:
        """The chief measures by name. A law stands there by its mean, as ``mean_system_size``."""
        summary = Summary()
        for name in chief_measures(self):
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


def chief_measures(solution: Measures) -> list[str]:
    """The names of those that its summary has."""
    return [name for name in solution._summarised if hasattr(type(solution), name)]
