"""A rule that keeps the values that its outer variables had when the chain was built.

A chain calls its rule only when asked for something. By then, a loop or a later notebook cell may
have given ``mu`` another value.
"""

import dis
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType
from typing import Any

from symq.algebra.binding import codes_in
from symq.algebra.working import cached_property

__all__ = ["FrozenRule"]


class FrozenRule:
    """A function, and the functions of its module that it uses, with their bindings of today."""

    def __init__(self, rule: Callable[..., Any], changed: dict[str, Any] | None = None) -> None:
        self._rule = rule
        self._globals: dict[str, Any] = {}
        self._cells: dict[int, Any] = {}
        self._functions = [rule] if isinstance(rule, FunctionType) else []
        for function in self._functions:
            scope = function.__globals__
            names = [name for code in codes_in(function.__code__) for name in code.co_names]
            used = {name: scope[name] for name in names if name in scope}
            self._globals |= used
            values = list(used.values())
            for cell in function.__closure__ or ():
                with suppress(ValueError):  # not yet bound
                    values.append(self._cells.setdefault(id(cell), cell.cell_contents))
            for value in values:
                helper = isinstance(value, FunctionType) and value.__globals__ is scope
                if helper and value not in self._functions:
                    self._functions.append(value)
        self._globals |= changed or {}

    def __reduce__(self) -> tuple[Any, ...]:
        cells = (cell for function in self._functions for cell in function.__closure__ or ())
        if any(id(x) in self._cells and self._cells[id(x)] is not x.cell_contents for x in cells):
            return FrozenRule, (self.function,)  # a closure goes by value, so send the frozen one
        live = getattr(self._rule, "__globals__", {})
        changed = {name: x for name, x in self._globals.items() if live.get(name) is not x}
        return FrozenRule, (self._rule, changed)

    @cached_property
    def function(self) -> Callable[..., Any]:
        if not self._functions or any(map(_assigns_outside, self._functions)):
            return self._rule
        scope = self._functions[0].__globals__ | self._globals
        cells = {key: CellType(value) for key, value in self._cells.items()}
        copies = {}
        for function in self._functions:
            closure = tuple(cells.get(id(cell), cell) for cell in function.__closure__ or ())
            copy = FunctionType(function.__code__, scope, None, function.__defaults__, closure)
            copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
            copies[id(function)] = copy
        scope |= {name: copies[id(x)] for name, x in self._globals.items() if id(x) in copies}
        for cell in cells.values():
            cell.cell_contents = copies.get(id(cell.cell_contents), cell.cell_contents)
        return copies[id(self._rule)]


def _assigns_outside(function: FunctionType) -> bool:
    """Such a function means to share its variables."""
    return any(
        step.opname == "STORE_GLOBAL"
        or (step.opname == "STORE_DEREF" and step.argval in function.__code__.co_freevars)
        for code in codes_in(function.__code__)
        for step in dis.get_instructions(code)
    )
