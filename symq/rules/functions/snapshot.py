"""A user's function with all that it refers to, as it is now, and copies made from that.

A snapshot is a pickle that never leaves the process. The user's own functions, classes, modules
and data go into it by value; formulas, libraries' code and what can't be pickled, by reference.
"""

import builtins
import functools
import inspect
import io
import os
import pickle
import pickletools
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from enum import Enum, EnumType
from types import CellType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import sympy

from symq.inputs.symbols import TransformVariable

__all__ = ["CACHE", "Snapshot", "is_symbolic"]

CACHE = type(functools.cache(len))
_LIBRARIES = {"symq", "sympy", "numpy", "scipy", "mpmath", "flint", *sys.stdlib_module_names}
_LARGE_ARRAY = 2**20  # bytes; of a larger one only a checksum is kept
_SPECIAL_METHODS = ("__call__", "__getitem__", "__getattr__")

_Reduced = tuple[object, ...]


def is_symbolic(value: object) -> bool:
    """Whether this is a SymPy formula or matrix that holds a parameter."""
    if not isinstance(value, sympy.Basic | sympy.MatrixBase):
        return False
    return not all(isinstance(symbol, TransformVariable) for symbol in value.free_symbols)


class Snapshot:
    """``labels`` are objects whose identity counts, so that no copy may replace them."""

    def __init__(self, function: Callable[..., object], labels: Iterable[object] = ()) -> None:
        self._function, self._labels = function, list(labels)
        stream = io.BytesIO()
        writer = _Writer(stream, function, self._labels)
        self._bytes = b""  # which no copy can be made from
        with suppress(Exception):  # data that is nested too deeply, say
            writer.dump(function)
            self._bytes = stream.getvalue()
        self._references = writer.references
        self.formulas = writer.formulas
        """What it refers to that holds parameters: formulas, matrices, and symq's own objects."""
        self.names = writer.names
        """The global variables and attributes that the user's code names."""
        self.caches_generator = writer.caches_generator

    def is_current(self) -> bool:
        """Whether nothing that can be seen has changed."""
        now = Snapshot(self._function, self._labels)
        pairs = zip(self._references, now._references, strict=True)
        return self._bytes == now._bytes and all(
            old is new or (isinstance(old, sympy.Basic) and old == new) for old, new in pairs
        )

    def copy(
        self, replace: Callable[[object], object] = lambda x: x, **built_in: object
    ) -> Callable[..., Any]:
        """The function as it was, which sees ``replace(x)`` for each x of ``formulas``.

        It raises whatever the pickle does, if no copy can be made.
        """
        return _Loader(self._bytes, self._references, replace, built_in).load()

    def numbers(self) -> set[int | float]:
        """The plain numbers in its code and its data."""
        found = [x for _, x, _ in pickletools.genops(self._bytes or b".")]
        codes = [x for x in self._references if isinstance(x, CodeType)]
        found += [x for code in codes for part in _nested(code) for x in part.co_consts]
        found += [x for group in found if isinstance(group, tuple | frozenset) for x in group]
        return {x for x in found if isinstance(x, int | float) and x - x == 0}

    def __getstate__(self) -> dict[str, object]:
        import cloudpickle  # the references are code and modules

        try:
            return vars(self) | {"_references": cloudpickle.dumps(self._references)}
        except Exception:
            return vars(self) | {"_references": pickle.dumps([]), "_bytes": b""}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _references=pickle.loads(state["_references"]))


class _Itself:
    """Stands in the pickle for an object that is meant by reference."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Checked(_Itself):
    """A reference to an object that may change. No copy can be made once it has."""


class _Writer(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, root: object, labels: list[object]) -> None:
        super().__init__(stream, protocol=4)
        self.references: list[object] = []
        self.formulas: list[object] = []
        self.names: set[str] = set()
        self.caches_generator = False
        self._labels = {id(x) for label in labels for x in (label, type(label))}
        self._symbols = [label for label in labels if isinstance(label, sympy.Basic)]
        while isinstance(root, functools.partial):
            root = root.func
        self._home = _package(getattr(root, "__module__", None))

    def reducer_override(self, value: object) -> Any:
        if value is _referred:
            return NotImplemented
        if isinstance(value, _Checked):
            return self._reference(value.value, checksum=_checksum(value.value))
        if isinstance(value, _Itself):
            return self._reference(value.value)
        if id(value) in self._labels:
            return self._reference(value)
        if isinstance(value, sympy.Basic | sympy.MatrixBase):
            return self._formula(value)
        if isinstance(value, FunctionType | type | ModuleType | Enum):
            return self._definition(value) or self._reference(value)
        if _package(type(value).__module__) == "symq":  # which never changes
            return self._reference(value, formula=True)
        return self._object(value) or self._reference(value)

    def _reference(self, value: object, formula: bool = False, checksum: int = 0) -> _Reduced:
        self.references.append(value)
        self.formulas += [value] * formula
        return _referred, (len(self.references) - 1, formula, checksum)

    def _formula(self, value: sympy.Basic | sympy.MatrixBase) -> _Reduced:
        if not isinstance(value, sympy.Basic):
            return _mutable, (value.as_immutable(),)
        return self._reference(value, is_symbolic(value) and value not in self._symbols)

    def _definition(self, value: FunctionType | type | ModuleType | Enum) -> _Reduced | None:
        if isinstance(value, Enum | EnumType):
            return _enumeration(value)
        if isinstance(value, ModuleType):
            own = self._is_users(value.__name__)
            held = {k: x for k, x in vars(value).items() if own or isinstance(x, sympy.Symbol)}
            held = {k: x for k, x in held.items() if k[:2] != "__" and (own or is_symbolic(x))}
            return (_module, (_Itself(value),), held) if held else None
        if not self._is_users(value.__module__):
            return None
        if isinstance(value, type):
            owners = [x for x in reversed(value.__mro__) if self._is_users(x.__module__)]
            held = {k: x for owner in owners for k, x in vars(owner).items() if _is_setting(k)}
            return _subclass, (_Itself(value),), held, None, None, _set_members
        code, scope = value.__code__, value.__globals__
        names = dict.fromkeys(name for part in _nested(code) for name in part.co_names)
        self.names.update(names)
        cells = {}
        for at, cell in enumerate(value.__closure__ or ()):
            with suppress(ValueError):  # an empty cell
                is_class = code.co_freevars[at] == "__class__"  # super() needs the class itself
                cells[at] = _Itself(cell.cell_contents) if is_class else cell.cell_contents
        data = (name for name, x in scope.items() if name[0] != "_" and not callable(x))
        reached = [*names, *data] if "globals" in names else names
        named = {name: scope[name] for name in reached if name in scope}
        modules = (name for name in names if name in sys.modules)
        imported: dict[str, object] = {x: sys.modules[x] for x in modules if self._is_users(x)}
        if "environ" in names or "getenv" in names:
            imported[""] = _Checked(os.environ)
        state = named, cells, imported, value.__defaults__, value.__kwdefaults__, vars(value)
        return _function, (code, _Itself(value)), state, None, None, _set_variables

    def _object(self, value: Any) -> _Reduced | None:
        if isinstance(value, CACHE):
            if inspect.isgeneratorfunction(value.__wrapped__):  # a generator runs only once
                self.caches_generator = True
                return _uncached, (value.__wrapped__,)
            return functools.cache, (value.__wrapped__,)
        if isinstance(value, MethodType):
            return MethodType, (value.__func__, value.__self__)
        if isinstance(value, MappingProxyType):
            return MappingProxyType, (dict(value),)
        if isinstance(value, property):
            return property, (value.fget, value.fset)
        if isinstance(value, staticmethod | classmethod):
            return type(value), (value.__func__,)
        if type(value) is np.ndarray and value.nbytes > _LARGE_ARRAY and not value.dtype.hasobject:
            return self._reference(value, checksum=_checksum(value))
        if type(value) is object or isinstance(value, Iterator | CodeType):
            return None
        with suppress(Exception):  # a lock, or an open file
            return parts if isinstance(parts := value.__reduce_ex__(4), tuple) else None
        return None

    def _is_users(self, module: str | None) -> bool:
        if (package := _package(module)) in _LIBRARIES:
            return False
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        return package == self._home or "-packages" not in file


class _Loader(pickle.Unpickler):
    def __init__(
        self,
        data: bytes,
        references: list[Any],
        replace: Callable[[object], object],
        built_in: dict[str, object],
    ) -> None:
        super().__init__(io.BytesIO(data))
        self._references, self._replace, self._built_in = references, replace, built_in

    def find_class(self, module: str, name: str) -> object:
        return self._referred if name == _referred.__name__ else super().find_class(module, name)

    def _referred(self, at: int, formula: bool, checksum: int) -> object:
        value = self._references[at]
        if checksum and _checksum(value) != checksum:
            raise ValueError("a large array or the environment has changed")
        if value is _function:
            return functools.partial(_function, built_in=self._built_in)
        return self._replace(value) if formula else value


def _referred() -> None:
    """The one name in the pickle, which `_Loader` answers with its table of references."""


def _package(module: object) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _checksum(data: np.ndarray | Mapping[str, str]) -> int:
    if isinstance(data, np.ndarray):
        return 1 + zlib.crc32(data.ravel("K").view(np.uint8).data)
    return 1 + zlib.crc32(ascii(sorted(data.items())).encode())


def _function(code: CodeType, original: FunctionType, built_in: dict[str, object]) -> FunctionType:
    scope = original.__globals__ | {"__builtins__": {**vars(builtins), **built_in}}
    return FunctionType(code, scope, None, None, tuple(CellType() for _ in code.co_freevars))


def _set_variables(function: Any, state: tuple[Any, ...]) -> None:
    named, cells, imported, *rest = state
    function.__defaults__, function.__kwdefaults__, function.__dict__ = rest
    function.__globals__.update(named)
    function.__builtins__["__import__"] = functools.partial(_import, imported)
    for at, value in cells.items():
        function.__closure__[at].cell_contents = value


def _import(copies: Mapping[str, ModuleType], *arguments: Any, **keywords: Any) -> ModuleType:
    module = __import__(*arguments, **keywords)
    return copies.get(module.__name__, module)


def _is_setting(name: str) -> bool:
    return name in _SPECIAL_METHODS or not name.startswith(("__", "_abc_"))


def _subclass(original: type) -> type:
    """A copy of a class. To isinstance, it is the class itself."""
    as_original = {"__instancecheck__": lambda _, x: isinstance(x, original)}
    kind = type("Copy", (type(original),), as_original)
    return kind(original.__name__, (original,), {"__module__": original.__module__})


def _set_members(kind: type, members: dict[str, object]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)


def _module(original: ModuleType) -> ModuleType:
    module = ModuleType(original.__name__)
    vars(module).update(vars(original))
    return module


def _uncached(function: FunctionType) -> FunctionType:
    return function


def _mutable(matrix: sympy.ImmutableMatrix) -> sympy.Matrix:
    return matrix.as_mutable()


class _Members(dict[str, object]):
    """In the place of an Enum class, which can't be copied."""

    __getattr__ = dict.__getitem__

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values())


def _enumeration(value: Any) -> _Reduced | None:
    """An Enum or its member is a constant. It is copied only to replace the formulas in it."""
    members = (type(value) if isinstance(value, Enum) else value).__members__
    held = (x.value if isinstance(x.value, tuple) else (x.value,) for x in members.values())
    if not any(is_symbolic(x) for values in held for x in values):
        return None
    if isinstance(value, EnumType):
        return _Members, (dict(members),)
    state = {name: x for name, x in vars(value).items() if not name.startswith("__")}
    return object.__new__, (_Itself(type(value)),), state
