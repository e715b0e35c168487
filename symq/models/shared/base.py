"""What every catalogue model is: immutable arguments, and one verb to solve it."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Abstract, Concrete
from symq.algebra.walks import abstract_laws, check_moment_names, make_concrete
from symq.inputs.keywords import FromArguments
from symq.inputs.numbers import asks_for_exact
from symq.inputs.symbols import sorted_parameters
from symq.inputs.values import Given, Substitution, Values, checked_value, match_values
from symq.laws.basics.arguments import is_random
from symq.laws.calls.arrivals import ArrivalProcess, stream_of
from symq.laws.calls.specialization import Specializable
from symq.laws.combining.adoption import from_random_variable
from symq.laws.dispatch import Distribution, Origin
from symq.laws.public import Law, distribution_of, law_of
from symq.numerics.evaluation.mode import EXACT, Mode
from symq.printing.latex import Displayed, Line

__all__ = ["Model", "ModelOrigin", "mode_of", "own_measure"]


class Model(FromArguments, Displayed, Specializable):
    """A queueing system. A subclass passes its `keywords`, as given, to ``__init__``."""

    def __init__(self, **arguments: object) -> None:
        self._arguments = arguments = {name: _with_laws(x) for name, x in arguments.items()}
        self._values = {}
        leaves = list(_leaves(list(arguments.values())))
        symbols = (symbol for leaf in leaves for symbol in _symbols(leaf))
        self._parameters = sorted_parameters(symbols)
        self._abstract = {family for leaf in leaves for family in _abstract_laws(leaf)}
        check_moment_names(self._abstract, self._parameters)
        self._mode = Mode(exact=any(map(_asks_for_exact, leaves)))
        self._typed_exact = any(_asks_for_exact(leaf) and not _symbols(leaf) for leaf in leaves)

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols that have no value yet, in order of name."""
        return self._parameters

    @property
    @abstractmethod
    def stability(self) -> Boolean:
        """The SymPy condition under which there is a stationary law; true or false for numbers."""

    def subs(self, values: Values) -> Self:
        """The model with values for some parameters, each keyed by its symbol or its name."""
        matched = match_values(values, self.parameters)
        exact = {symbol: checked_value(symbol, value) for symbol, value in matched.items()}
        model = type(self)(
            **{k: _substituted(x, matched, exact) for k, x in self._arguments.items()}
        )
        # The types of the values that were given decide, not those that arithmetic made of them.
        model._typed_exact = self._typed_exact or any(
            asks_for_exact(matched[symbol]) and value.is_number for symbol, value in exact.items()
        )
        model._mode = Mode(exact=model._typed_exact or bool(model.parameters))
        # Users' functions of the state may hold these symbols too.
        given = {x: value.xreplace(exact) for x, value in self._values.items()} | exact
        model._values = {x: value for x, value in given.items() if x not in model.parameters}
        return model

    def solve(self, exact: bool | None = None, digits: int | None = None) -> Any:
        """The stationary measures, each computed when it is first asked for.

        They are exact if a parameter is a symbol, a ``Fraction`` or a SymPy number other than a
        Float, or with ``exact=True``. Otherwise they are floats, or have so many ``digits``.
        """
        mode = self._mode.chosen(exact, digits)
        mode.require_values(self.parameters)
        return self._solve(mode)

    @abstractmethod
    def _solve(self, mode: Mode) -> Any: ...

    def _specialized(self, laws: Mapping[Abstract, Concrete]) -> Self:
        def concrete(value: object) -> object:
            if isinstance(value, list | tuple):
                return [concrete(entry) for entry in value]
            if not _abstract_laws(value):
                return value
            if isinstance(value, Law):
                return law_of(distribution_of(value).specialized(laws))
            return make_concrete(value, laws)

        return type(self)(**{name: concrete(value) for name, value in self._arguments.items()})

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({arguments})"

    @abstractmethod
    def _latex_lines(self) -> list[Line]: ...


def mode_of(model: Model) -> Mode:
    """The kind of results that the types of its arguments ask for."""
    return model._mode


def _with_laws(value: object) -> object:
    """Laws in the place of SymPy's random variables, which would pass for parameters."""
    if isinstance(value, list | tuple) and any(map(is_random, value)):
        return [_with_laws(entry) for entry in value]
    return law_of(from_random_variable(value)) if is_random(value) else value


def _leaves(value: object) -> Iterator[object]:
    if isinstance(value, list | tuple | sympy.MatrixBase):
        for entry in value:
            yield from _leaves(entry)
    elif isinstance(value, np.ndarray):
        yield from value.flat if value.dtype == object else ()
    else:
        yield value


def _symbols(leaf: object) -> tuple[sympy.Symbol, ...]:
    if isinstance(leaf, sympy.Basic):
        return tuple(leaf.free_symbols)
    return getattr(leaf, "parameters", ())


def _abstract_laws(leaf: object) -> set[Abstract]:
    if isinstance(leaf, Law) and distribution_of(leaf).mode.exact and not _is_phase_type(leaf):
        leaf = distribution_of(leaf).transform()
    elif hasattr(leaf, "parameters"):
        leaf = sympy.Tuple(*leaf.parameters)
    return abstract_laws(leaf) if isinstance(leaf, sympy.Basic) else set()


def _is_phase_type(law: Law) -> bool:
    """Such a law holds no abstract transform, and its own may be slow to compute."""
    return hasattr(type(law), "alpha")


def _asks_for_exact(leaf: object) -> bool:
    if isinstance(leaf, Law):
        return distribution_of(leaf).mode.exact
    if isinstance(leaf, ArrivalProcess):
        return stream_of(leaf).mode.exact
    return asks_for_exact(leaf) and leaf is not sympy.oo


def _substituted(value: Any, given: Given, exact: Substitution) -> object:
    if isinstance(value, list | tuple):
        return [_substituted(entry, given, exact) for entry in value]
    holds_objects = isinstance(value, np.ndarray) and value.dtype == object
    if isinstance(value, sympy.MatrixBase) or holds_objects:
        return _substituted(value.tolist(), given, exact)
    if isinstance(value, sympy.Basic):
        return given[value] if value in given else value.xreplace(exact)
    own = {symbol: given[symbol] for symbol in _symbols(value) if symbol in given}
    return value.subs(own) if own else value


@dataclass(frozen=True)
class ModelOrigin(Origin):
    """How a model's law is derived again, when its parameters get values.

    ``find(model, mode)`` gives the law. With ``always``, values and concrete laws go to the model,
    whose method may depend on them. Otherwise that happens only where the formula reads 0/0.
    """

    model: Model
    find: Callable[[Any, Mode], Law]
    always: bool = True
    values: tuple[Given, ...] = ()

    def at(self, values: Given) -> "ModelOrigin":
        return replace(self, values=(*self.values, values))

    def is_special(self) -> bool:
        return self.always

    def law(self, mode: Mode) -> Distribution:
        return distribution_of(self.find(reduce(Model.subs, self.values, self.model), mode))

    def specialized(self, laws: Mapping[Abstract, Concrete]) -> Distribution | None:
        if not self.always:
            return None
        return distribution_of(self.find(self.model._specialized(laws), EXACT))


def own_measure(name: str, model: Model, mode: Mode) -> Law:
    """A measure in the mode that the model's own arguments ask for, or else exactly."""
    return getattr(model.solve(exact=mode.exact or None), name)
