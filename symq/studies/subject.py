"""What the studies share: the model under study, and values that are looked up by name."""

from collections.abc import Callable, Mapping
from typing import Any

import sympy

from symq.algebra.symbols import canonical_name
from symq.algebra.values import match_values
from symq.chains.chain import Chain
from symq.errors import ModelError, SymqError

__all__ = [
    "ByName",
    "chain_of",
    "named_functions",
    "per_parameter",
    "positive_weights",
    "require_model",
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


def written(values: Mapping[Any, Any]) -> str:
    return ", ".join(f"{key} = {value}" for key, value in values.items())


def require_model(model: Any) -> None:
    if isinstance(model, type) or not all(name in dir(model) for name in _INTERFACE):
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


def per_parameter(model: Any, given: Any, argument: str) -> dict[sympy.Symbol, Any]:
    """An argument that has an entry for each parameter of the model, keyed by their symbols."""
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
    return matched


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
