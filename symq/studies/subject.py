"""What the studies share: the model under study, and values that are looked up by name."""

import copy
import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import sympy

from symq.chains.chain import Chain
from symq.errors import ModelError, SymqError
from symq.inputs.frames import as_dict
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import canonical_name
from symq.inputs.values import Values, match_values
from symq.laws.dispatch import Distribution
from symq.laws.public import unwrapped
from symq.studies.abstract import families_of, label_of, with_laws

__all__ = [
    "ByName",
    "ModelFamily",
    "chain_of",
    "named_functions",
    "positive_weights",
    "require_model",
    "varied",
    "written",
]

_INTERFACE = ("parameters", "subs", "stability", "solve")


class ByName(dict[Any, Any]):
    """A dict in which a symbol and its name find the same entry."""

    def __missing__(self, key: Any) -> Any:
        for own, value in self.items():
            if _name(own) == _name(key):
                return value
        raise KeyError(key)

    def __contains__(self, key: Any) -> bool:
        return any(_name(own) == _name(key) for own in self)

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


def _name(key: Any) -> Any:
    return canonical_name(str(key)) if isinstance(key, str | sympy.Symbol) else key


def written(values: Values) -> str:
    return ", ".join(f"{key} = {_typed(value)}" for key, value in values.items())


def _typed(value: Any) -> str:
    """A value as a reader can type it, even a law that has no name."""
    law = unwrapped(value)
    if isinstance(law, Distribution) and str(law).startswith("<") and law.transform() is not None:
        return f"{'from_pgf' if law.discrete else 'from_lst'}({law.transform()})"
    return str(value)


class ModelFamily:
    """A function that builds a model, for arguments that can't be symbols, such as a threshold."""

    def __init__(self, build: Callable[..., Any], symbols: list[sympy.Symbol]) -> None:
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

    def subs(self, values: Mapping[Any, Any]) -> Any:
        model = self._build(**{name: values[x] for x, name in self.arguments.items()})
        require_model(model)
        model = copy.copy(model)
        # Measures may hold these symbols, as they may hold the model's own.
        numbers = [x for x in self.arguments if isinstance(values[x], int | float | sympy.Number)]
        finite = (x for x in numbers if not isinstance(values[x], bool) and abs(values[x]) < 1e308)
        model._values = {x: to_exact(values[x]) for x in finite} | dict(model._values)
        return model.subs({x: value for x, value in values.items() if x not in self.arguments})


def _symbol(key: Any) -> Any:
    return sympy.Symbol(key) if isinstance(key, str) else key


def _with_laws(model: Any, /, **laws: Any) -> Any:
    return with_laws(model, laws)


def _is_model(model: Any) -> bool:
    return not isinstance(model, type) and all(name in dir(model) for name in _INTERFACE)


def require_model(model: Any) -> None:
    if not _is_model(model):
        raise ModelError(
            f"The model must be a Chain or a model from sq.models, not {model!r}. "
            "Pass the model itself, before it is solved."
        )


def named_functions(measures: Any, example: str) -> dict[Any, Callable[..., Any]]:
    if not (isinstance(measures, Mapping) and measures and all(map(callable, measures.values()))):
        raise ModelError(
            f'measures must map names to functions, such as {{"L": {example}}}, not {measures!r}.'
        )
    return dict(measures)


def varied(model: Any, given: Any, argument: str) -> tuple[Any, dict[sympy.Symbol, Any]]:
    """The model or `ModelFamily`, and the entry that is given for each of its parameters."""
    if isinstance(given := as_dict(given), Mapping):
        given = {label_of(key): entry for key, entry in given.items()}
        if laws := [x.label for x in families_of(model) if x.label in given]:
            # The laws may bring symbols of their own, so the other keys are matched at each point.
            family = ModelFamily(partial(_with_laws, model), [*map(sympy.Symbol, laws)])
            own = ByName((x, x) for x in model.parameters)
            return family, {own.get(key, _symbol(key)): entry for key, entry in given.items()}
    if callable(model) and not _is_model(model) and isinstance(given, Mapping) and given:
        symbols = [*map(_symbol, given)]
        matched = match_values(given, [x for x in symbols if isinstance(x, sympy.Symbol)])
        return ModelFamily(model, symbols), matched
    require_model(model)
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


def chain_of(model: Any) -> Chain | None:
    try:
        return model if isinstance(model, Chain) else getattr(model, "chain", None)
    except SymqError:
        return None


def positive_weights(model: Any) -> Any:
    """The condition that every transition of the model's chain is there, with a positive weight.

    Formulas are derived under it: where a weight is 0, the chain is another one.
    """
    chain = chain_of(model)
    try:
        weights = () if chain is None else chain._structure.positive
    except SymqError:
        return sympy.true
    known = set(model.parameters)
    return sympy.And(*(weight > 0 for weight in weights if weight.free_symbols <= known))
