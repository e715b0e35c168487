"""What the solutions of catalogue models share."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import sympy

from symq.algebra.latex import Line, escape_text, notebook_latex
from symq.algebra.mode import Mode
from symq.chains.solution import Solution
from symq.errors import NoClosedForm, SymqError
from symq.laws.base import Law
from symq.models.base import MarkovModel

__all__ = ["MarkovMeasures", "Measures", "Summary", "measure"]


class measure(cached_property[Any]):
    """A measure of a solution: computed when first asked for, and then never changed."""

    def __set__(self, instance: Any, value: Any) -> None:
        raise AttributeError(f"{self.attrname} is a result, and can't be set.")


class Summary(dict[str, Any]):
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


class Measures:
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
        Measures.__init__(self, model, mode)

    def _passage_time(self, start: Any, until: Callable[..., Any]) -> Law:
        mode = self._mode
        return self._model.chain.passage_time(start, until, exact=mode.exact, digits=mode.digits)
