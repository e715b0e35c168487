"""The model under study: what it must offer, and how its parameters and laws are varied."""

import copy
import inspect
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any, Protocol, TypeGuard

import sympy
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Abstract
from symq.algebra.walks import abstract_laws
from symq.chains.chain import Chain, core_of
from symq.errors import ModelError, SymqError
from symq.inputs import keywords
from symq.inputs.frames import as_dict
from symq.inputs.keywords import FromArguments, arguments_of, rebuilt
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import canonical_name
from symq.inputs.values import Substitution, match_values
from symq.laws.calls.coercion import as_law
from symq.laws.calls.specialization import specialize
from symq.laws.dispatch import Distribution
from symq.laws.public import DiscreteGeneral, General, Law, distribution_of, unwrapped
from symq.laws.transforms.abstract import AbstractLaw

__all__ = [
    "ByName",
    "ModelFamily",
    "Solvable",
    "StudyPoint",
    "Subject",
    "chain_of",
    "families_of",
    "given_values",
    "label_of",
    "named_functions",
    "positive_weights",
    "require_model",
    "varied",
    "with_laws",
    "written",
]

_INTERFACE = ("parameters", "subs", "stability", "solve")

StudyPoint = Mapping[sympy.Symbol, object]
"""A point of a study. A `ModelFamily` takes more than numbers there: laws and policies too."""


class Subject(Protocol):
    """What a sweep or a search varies: a `Chain`, a catalogue model or a `ModelFamily`."""

    def subs(self, values: StudyPoint, /) -> "Solvable": ...


class Solvable(Subject, Protocol):
    """A `Chain` or a catalogue model."""

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]: ...
    @property
    def stability(self) -> Boolean: ...
    def solve(self, exact: bool | None = None, digits: int | None = None) -> object: ...


class ByName(dict[Any, Any]):
    """A dict in which a symbol and its name find the same entry."""

    def __missing__(self, key: object) -> Any:
        for own, value in self.items():
            if _name(own) == _name(key):
                return value
        raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        return any(_name(own) == _name(key) for own in self)

    def get(self, key: object, default: object = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def _name(key: object) -> object:
    return canonical_name(str(key)) if isinstance(key, str | sympy.Symbol) else key


def written(values: StudyPoint) -> str:
    return ", ".join(f"{key} = {_as_code(value)}" for key, value in values.items())


def _as_code(value: object) -> str:
    """A value as a reader can type it, even a law that has no name."""
    law = unwrapped(value)
    if isinstance(law, Distribution) and str(law).startswith("<") and law.transform() is not None:
        return f"{'from_pgf' if law.discrete else 'from_lst'}({law.transform()})"
    return str(value)


class ModelFamily:
    """A function that builds a model, for arguments that can't be symbols, such as a threshold."""

    def __init__(self, build: Callable[..., object], symbols: list[sympy.Symbol]) -> None:
        self._build = build
        known = ByName(zip(symbols, symbols, strict=True))
        slots = inspect.signature(build).parameters
        self.arguments = {known[name]: name for name in slots if name in known}
        if any(slot.kind is slot.VAR_KEYWORD for slot in slots.values()):
            self.arguments = {x: x.name for x in symbols} | self.arguments
        for name, slot in slots.items():
            starred = slot.kind in (slot.VAR_POSITIONAL, slot.VAR_KEYWORD)
            if name not in known and slot.default is slot.empty and not starred:
                raise ModelError(
                    f"The function that builds the model takes {name}, for which there are no "
                    f"values. Add an entry {name!r}."
                )

    def subs(self, values: StudyPoint) -> Solvable:
        own = {x: values[x] for x in self.arguments}
        model = require_model(self._build(**{self.arguments[x]: own[x] for x in own}))
        # Measures may hold these symbols, as they may hold the model's own.
        numbers = {x: to_exact(value) for x, value in own.items() if _is_finite_number(value)}
        rest = {x: value for x, value in values.items() if x not in own}
        return _with_given_values(model, numbers).subs(rest)


def _is_finite_number(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float | sympy.Number):
        return False
    return bool(abs(value) < 1e308)


def _symbol(key: object) -> object:
    return sympy.Symbol(key) if isinstance(key, str) else key


def _is_model(model: object) -> TypeGuard[Solvable]:
    return not isinstance(model, type) and all(name in dir(model) for name in _INTERFACE)


def require_model(model: object) -> Solvable:
    if not _is_model(model):
        raise ModelError(
            f"The model must be a Chain or a model from sq.models, not {model!r}. "
            "Pass the model itself, before it is solved."
        )
    return model


def given_values(model: object) -> Substitution:
    """What ``subs`` has put in for the model's symbols, which users' functions may still hold."""
    if isinstance(model, Chain):
        return core_of(model).values
    return keywords.given_values(model) if isinstance(model, FromArguments) else {}


def _with_given_values(model: Solvable, values: dict[sympy.Symbol, sympy.Expr]) -> Solvable:
    """A copy of the model that has these among its `given_values`."""
    model, values = copy.copy(model), values | dict(given_values(model))
    if isinstance(model, Chain):
        core_of(model).values = values
    elif isinstance(model, FromArguments):
        keywords.set_given_values(model, values)
    return model


def named_functions(measures: object, example: str) -> dict[Hashable, Callable[..., object]]:
    if not (isinstance(measures, Mapping) and measures and all(map(callable, measures.values()))):
        raise ModelError(
            f'measures must map names to functions, such as {{"L": {example}}}, not {measures!r}.'
        )
    return dict(measures)


def varied(
    model: object, given: object, argument: str
) -> tuple[Subject, dict[sympy.Symbol, object]]:
    """The model or `ModelFamily`, and the entry that is given for each of its parameters."""
    if isinstance(given := as_dict(given), Mapping):
        given = {label_of(key): entry for key, entry in given.items()}
        if laws := [x.label for x in families_of(model) if x.label in given]:
            # The laws may bring symbols of their own, so the other keys are matched at each point.
            model = require_model(model)
            family = ModelFamily(partial(with_laws, model), [*map(sympy.Symbol, laws)])
            own = ByName((x, x) for x in model.parameters)
            return family, {own.get(key, _symbol(key)): entry for key, entry in given.items()}
    if callable(model) and not _is_model(model) and isinstance(given, Mapping) and given:
        symbols = [*map(_symbol, given)]
        matched = match_values(given, [x for x in symbols if isinstance(x, sympy.Symbol)])
        return ModelFamily(model, symbols), matched
    model = require_model(model)
    matched = match_values(given, model.parameters)
    if missing := [symbol.name for symbol in model.parameters if symbol not in matched]:
        raise ModelError(
            f"{argument} has no entry for {', '.join(missing)}. Add one, or fix the value first "
            "with model.subs({...})."
        )
    if not matched:
        raise ModelError(
            "The model has no parameter to vary. Build it with symbols from sq.rates, and name "
            f"them in {argument}."
        )
    return model, matched


def chain_of(model: object) -> Chain | None:
    try:
        return model if isinstance(model, Chain) else getattr(model, "chain", None)
    except SymqError:
        return None


def positive_weights(model: Solvable) -> Boolean:
    """The condition that every transition of the model's chain is there, with a positive weight.

    Formulas are derived under it: where a weight is 0, the chain is another one.
    """
    chain = chain_of(model)
    try:
        weights = () if chain is None else core_of(chain).structure.positive
    except SymqError:
        return sympy.true
    known = set(model.parameters)
    return sympy.And(*(weight > 0 for weight in weights if weight.free_symbols <= known))


def label_of(key: object) -> object:
    """An abstract law's name; any other key as it is."""
    return law.atom.label if isinstance(law := unwrapped(key), AbstractLaw) else key


def families_of(model: object) -> set[Abstract]:
    """The abstract laws in the arguments of a catalogue model."""
    arguments = arguments_of(model) if isinstance(model, FromArguments) else {}
    return set(_families(list(arguments.values())))


def with_laws(model: Solvable, /, **laws: object) -> Solvable:
    """A catalogue model with concrete laws in the place of the abstract ones of these names."""

    def concrete(value: object) -> object:
        if isinstance(value, list | tuple):
            return [*map(concrete, value)]
        own = {x: laws[x.label] for x in _families(value) if x.label in laws}
        if own and isinstance(value, General | DiscreteGeneral):
            name = str(label_of(value))
            return as_law(
                laws[name], f"The law for {name}", discrete=distribution_of(value).discrete
            )
        return specialize(value, {x.label: law for x, law in own.items()}) if own else value

    assert isinstance(model, FromArguments)  # no other has abstract laws among its arguments
    made = rebuilt(model, **{name: concrete(value) for name, value in arguments_of(model).items()})
    keywords.set_given_values(made, given_values(model))
    return made


def _families(value: object) -> Iterator[Abstract]:
    if isinstance(value, list | tuple):
        for entry in value:
            yield from _families(entry)
    elif isinstance(value, Law):
        yield from _families(distribution_of(value).transform())
    elif isinstance(value, sympy.Basic):
        yield from abstract_laws(value)
