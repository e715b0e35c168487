"""Users' functions that name symbols, with numbers in the place of those.

Most often it is enough to substitute into a function's result. But ``n == K``, ``c in (1, 2)`` and
``prices.get(c)`` are decided on the symbol, with no error, whatever value it has been given.
"""

import copy
import dis
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from enum import Enum, EnumType
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import sympy

__all__ = ["bound", "codes_in", "formulas_in", "tests_symbols"]

_LIBRARIES = {"symq", "sympy", "numpy", "scipy", "mpmath", "flint", *sys.stdlib_module_names}
_LARGEST_CONTAINER = 200  # a longer one holds data
_MOST_VISITS = 2000
_LOOK_UPS = ("get", "count", "index")
_COMPARISONS = ("COMPARE_OP", "CONTAINS_OP", "IS_OP")


def bound(function: Any, replace: Callable[[Any], Any]) -> Any:
    """A copy that sees ``replace(x)`` for each formula x that it names, also through helpers."""
    copies: dict[int, Any] = {}

    def visit(value: Any) -> Any:
        if isinstance(value, sympy.Basic):
            return replace(value)
        if id(value) in copies or not _holds_symbols(value):
            return copies.get(id(value), value)
        if isinstance(value, FunctionType):
            cells = tuple(CellType() for _ in value.__closure__ or ())
            # It is made before its parts, which may refer back to it.
            made = FunctionType(value.__code__, dict(value.__globals__), None, None, cells)
            copies[id(value)] = made
            made.__globals__.update({name: visit(x) for name, x in _globals(value).items()})
            names = value.__code__.co_freevars
            for name, cell, old in zip(names, cells, value.__closure__ or (), strict=True):
                with suppress(ValueError):  # an empty cell
                    held = old.cell_contents  # super() needs the class itself
                    cell.cell_contents = held if name == "__class__" else visit(held)
            made.__defaults__ = visit(value.__defaults__)
            made.__kwdefaults__ = visit(value.__kwdefaults__)
            return made
        copies[id(value)] = value
        copies[id(value)] = _rebuilt(value, visit)
        return copies[id(value)]

    return visit(function)


def tests_symbols(function: Any, order: bool = False) -> bool:
    """Whether a function may test a formula for equality, membership or truth; or for ``order``."""
    functions = [x for x in _reached(function) if isinstance(x, FunctionType)]
    passes_symbols = _holds_symbols(function)
    for at, helper in enumerate(functions):
        symbolic = {name for name, value in _named(helper).items() if _holds_symbols(value)}
        own = {*helper.__code__.co_varnames, *helper.__code__.co_cellvars}
        # An inner function's arguments are entries of a state, and so may be those of a helper.
        own = own if at == 0 or passes_symbols else set()
        for code in codes_in(helper.__code__):
            suspects = own if code is helper.__code__ else own.intersection(code.co_freevars)
            for names, has_text in _tests(code, order):
                if names & symbolic or (names & suspects and not has_text):
                    return True
    return False


def _rebuilt(value: Any, visit: Callable[[Any], Any]) -> Any:
    if isinstance(value, partial):
        return partial(visit(value.func), *visit(value.args), **visit(value.keywords))
    if isinstance(value, MethodType):
        return MethodType(visit(value.__func__), visit(value.__self__))
    if isinstance(value, dict):
        return {key: visit(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(map(visit, value))
    if isinstance(value, type):
        members = {name: visit(x) for name, x in _settings(value).items()}
        # To isinstance, the copy must be the class itself.
        as_original = {"__instancecheck__": lambda _, x: isinstance(x, value)}
        kind = type("Copy", (type(value),), as_original)
        return kind(value.__name__, (value,), members | {"__module__": value.__module__})
    if isinstance(value, ModuleType):
        module = ModuleType(value.__name__)
        vars(module).update(vars(value), **{k: visit(x) for k, x in _settings(value).items()})
        return module
    made = copy.copy(value)
    vars(made).update(visit(vars(value)))
    if methods := {name: visit(x) for name, x in _methods(value).items() if _holds_symbols(x)}:
        object.__setattr__(made, "__class__", type(type(value).__name__, (type(value),), methods))
    return made


def _members(owners: Iterable[type]) -> dict[str, Any]:
    return {name: x for owner in owners for name, x in vars(owner).items()}


def _methods(instance: Any) -> dict[str, Any]:
    members = _members(reversed(type(instance).__mro__))
    return {name: x for name, x in members.items() if isinstance(x, FunctionType | sympy.Basic)}


def _settings(namespace: type | ModuleType) -> dict[str, Any]:
    """What a class or a module of the user's holds, as in ``parameters.servers``."""
    if isinstance(namespace, type):
        members = _members(filter(_is_users, reversed(namespace.__mro__)))
        kinds: Any = sympy.Basic | list | tuple | dict
    else:
        members, kinds = vars(namespace) if _is_users(namespace) else {}, object
    return {k: x for k, x in members.items() if isinstance(x, kinds) and not k.startswith("__")}


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Enum | EnumType):  # neither can be copied
        return []
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, list | tuple) or type(value) is dict:
        entries = value.values() if isinstance(value, dict) else value
        return list(entries) if len(value) <= _LARGEST_CONTAINER else []
    if isinstance(value, type | ModuleType):
        return [*_settings(value).values()]
    if not _is_users(value):
        return []
    if isinstance(value, FunctionType):
        return [*_named(value).values()]
    return [vars(value), *_methods(value).values()] if hasattr(value, "__dict__") else []


def _is_users(value: Any) -> bool:
    if isinstance(value, ModuleType):
        if "-packages" in (vars(value).get("__file__") or ""):  # installed
            return False
        module = value.__name__
    else:
        module = (value if isinstance(value, FunctionType | type) else type(value)).__module__ or ""
    return isinstance(value, SimpleNamespace) or module.partition(".")[0] not in _LIBRARIES


def _reached(value: Any) -> Iterator[Any]:
    """A value and all that it refers to, the nearest first, short of the libraries' own code."""
    found, seen = [value], {id(value)}
    for item in found:
        if not isinstance(item, FunctionType) or _is_users(item):
            yield item
        for part in _parts(item) if len(found) < _MOST_VISITS else ():
            if id(part) not in seen:
                seen.add(id(part))
                found.append(part)


def formulas_in(value: Any) -> Iterator[Any]:
    """The formulas with symbols that a user's function or value refers to."""
    return (x for x in _reached(value) if isinstance(x, sympy.Basic) and not x.is_number)


def _holds_symbols(value: Any) -> bool:
    return next(formulas_in(value), None) is not None


def _globals(function: FunctionType) -> dict[str, Any]:
    names = {name for code in codes_in(function.__code__) for name in code.co_names}
    return {name: function.__globals__[name] for name in names if name in function.__globals__}


def _named(function: FunctionType) -> dict[str, Any]:
    """The global variables, enclosed variables and defaults that a function uses."""
    code, named = function.__code__, _globals(function)
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            named[name] = cell.cell_contents
    last = reversed(code.co_varnames[: code.co_argcount])
    defaults = dict(zip(last, reversed(function.__defaults__ or ()), strict=False))
    return named | defaults | (function.__kwdefaults__ or {})


def codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def _tests(code: CodeType, order: bool) -> Iterator[tuple[set[str], bool]]:
    """For each test, the variables in it, and whether it holds a string."""
    steps = [x for x in dis.get_instructions(code) if x.opname not in ("TO_BOOL", "COPY")]
    for before, step in itertools.pairwise(steps):
        name = step.opname
        compares = name == "COMPARE_OP" and (order or step.argval in ("==", "!="))
        if compares or name == "CONTAINS_OP":
            operands = [x for x in steps if _is_within(x, step)]
        elif name == "UNARY_NOT" or "_IF_TRUE" in name or "_IF_FALSE" in name:
            operands = [x for x in steps if _is_within(x, before)]
            operands = [] if before.opname in _COMPARISONS else operands
        elif name in ("LOAD_METHOD", "LOAD_ATTR") and step.argval in _LOOK_UPS:
            operands = steps
        else:
            continue
        loads = [x for x in operands if "LOAD_" in x.opname and "CONST" not in x.opname]
        names = {y for x in loads for y in (x.argval if type(x.argval) is tuple else [x.argval])}
        yield names, any("CONST" in x.opname and isinstance(x.argval, str) for x in operands)


def _is_within(step: Any, whole: Any) -> bool:
    """Whether a step's source lies within that of another; true if that is not recorded."""
    inner, outer = step.positions, whole.positions
    if None in inner or None in outer:
        return None in outer
    starts = (outer.lineno, outer.col_offset) <= (inner.lineno, inner.col_offset)
    ends = (inner.end_lineno, inner.end_col_offset) <= (outer.end_lineno, outer.end_col_offset)
    return bool(starts and ends)
