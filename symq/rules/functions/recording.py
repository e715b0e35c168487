"""A user's function of the state, as it was when it was given.

What it gives is recorded at once, on a modest number of states. If it has to be asked about others
later, it must first repeat the record. Where its variables have changed by then, a copy that
keeps the old ones answers in its place.
"""

import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from types import MethodType
from typing import Any

import numpy as np
import sympy

from symq.errors import ModelError
from symq.inputs.values import Substitution
from symq.rules.functions.large import Large, Trail, Watched, on_trail
from symq.rules.functions.snapshot import CACHE, Snapshot, is_symbolic
from symq.rules.functions.witness import Witness, bare, differ, mapped, telling_test
from symq.rules.structure import State, shown
from symq.runtime.working import callers_settings, current_turn

__all__ = ["MAX_TRANSITIONS", "FunctionChanged", "RecordFull", "Recording"]

MAX_RECORDED = 5000
"""States that a function is asked about when it is given."""
MAX_TRANSITIONS = 100_000
"""Out of one state."""
_FEW = 100  # states on which other values for a symbol are tried
_STAND_INS = (Large, Watched)
_PLAIN = (int, str, bool, float, type(None), *_STAND_INS)

_Function = Callable[..., object]
_Call = tuple[State, object]
"""A state, and the result or the exception at it."""


class FunctionChanged(ModelError):
    """The function no longer gives what it gave. No handler of one state's error may hide it."""


class RecordFull(Exception):
    """The record is full."""


class Recording:
    """A call gives the function's result at a state; a rule's result comes as a list.

    ``values`` decide the function's tests on symbols. They are not substituted into its results.
    """

    def __init__(
        self, function: _Function, who: str, values: Substitution, states: Iterable[State] = ()
    ) -> None:
        self.function = _uncached(function)
        self.who, self._values = who, values
        self.is_users = not _is_ours(function)
        self.tested: set[sympy.Symbol] = set()
        """The symbols without a value on whose tests the results depend."""
        self.refusal = ""
        """Why no results can be given, if the function tests a symbol."""
        self._results: dict[State, object] = {}
        self._traced: dict[Hashable, tuple[State, Trail, object]] = {}
        self._room, self._is_open, self._was_sent = MAX_RECORDED, True, False
        self._tests_symbols = self._stopping = False
        self._settings = callers_settings()
        self._labels = _labels_in(states) if self.is_users else {}
        if self.is_users:
            self._snapshot = Snapshot(self.function, self._labels.values())
            self._adopt(self._copy() if self._snapshot.caches_generator else self.function)

    @property
    def labels(self) -> State:
        """The entries of its states that are objects with an identity."""
        return tuple(self._labels.values())

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        """The symbols without a value that the function can read, whether it does or not."""
        held = (
            x for formula in self._snapshot.formulas for x in getattr(formula, "free_symbols", ())
        )
        left = sympy.Tuple(*held).xreplace(self._values).free_symbols
        return tuple(filter(is_symbolic, left))

    def __call__(self, state: State) -> object:
        if not self.is_users:
            return self._listed(self.function, state)
        if state and isinstance(state[0], _STAND_INS):
            return self._at_a_stand_in(state[0], state)
        try:
            result = self._results[state]
        except KeyError:
            result = self._asked(state)
            if self._is_open and self._room > 0:
                self._results[state] = result
        except TypeError:  # the state can't be hashed, which its reader will report
            result = self._asked(state)
        return _returned(result)

    @contextmanager
    def at_once(self, *, stopping: bool = False) -> Iterator[None]:
        """Record the calls inside. If ``stopping``, they end with `RecordFull` at a full record."""
        self._stopping = stopping
        try:
            yield
        finally:
            self._stopping = self._is_open = False
        if self.is_users:
            if (labels := self._labels | _labels_in(self._states_met())) != self._labels:
                self._labels, self._snapshot = labels, Snapshot(self.function, labels.values())
            self._find_tests()

    def at(self, values: Substitution) -> "Recording":
        """The function with values for some symbols; this very recording, unless it tests them."""
        if not self._tests_symbols:
            return self
        self._verify()
        again = Recording(self._live, self.who, values, [self.labels])
        again._settings = self._settings
        return again

    def _asked(self, state: State) -> object:
        """The function's result now, or its exception."""
        if not self._is_open:
            self._verify()
        elif (room := self._room) <= 0 and self._stopping:
            raise RecordFull
        else:
            self._room = room - 1
        function = self._live
        if state and type(state[0]) is Watched and "type" in self._snapshot.names:
            function = self._copy(type=_type_of_a_plain_level)
        return self._answer(function, state)

    def _answer(self, function: _Function, state: State) -> object:
        if self._deciding is None:
            return self._outcome(function, state)
        count = self._witness.count
        decided = bare(self._outcome(self._deciding, state))
        if isinstance(decided, Exception) and self._witness.count > count:
            return decided
        # The function's own result is the better one: no value has been rounded into it.
        trail = Trail()
        own = self._outcome(function, on_trail(state, trail))
        if not isinstance(decided, Exception) and _differ(own, decided, self._values):
            return decided
        if state and isinstance(state[0], _STAND_INS):
            if isinstance(decided, Exception):
                vars(state[0].trail).update(vars(trail))
            return on_trail(own, state[0].trail)
        return own

    def _outcome(self, function: _Function, state: State) -> object:
        try:
            return self._settings.run(self._listed, function, state)
        except MemoryError:
            raise
        except Exception as error:
            return error

    def _listed(self, function: _Function, state: State) -> object:
        result = function(*state)
        if self.who == "predicate":
            return bool(result)
        if self.who != "rule":
            return result.copy() if type(result) is np.ndarray else result
        if isinstance(result, Mapping):
            result = result.items()
        if not isinstance(result, Iterable):
            return result
        return [tuple(x) if type(x) is list else x for x in islice(result, MAX_TRANSITIONS + 1)]

    def _at_a_stand_in(self, level: Large | Watched, state: State) -> object:
        """The call is recorded with a trail of its own, which is added to that of each caller."""
        key = (level.key(), *mapped(lambda x: x.key() if type(x) is Large else x, state[1:]))
        try:
            known = self._traced.get(key)
        except TypeError:
            known, key = None, ()
        if known is None:
            own = on_trail(state, trail := Trail())
            known = own, trail, self._asked(own)
            if key and self._is_open and self._room > 0:
                self._traced[key] = known
        level.trail.follow(known[1])
        return on_trail(_returned(known[2]), level.trail)

    def _adopt(self, function: _Function) -> None:
        self._live, self._turn = function, current_turn()
        self._witness, self._deciding = Witness(self._values), None
        held = (getattr(x, "free_symbols", self._values) for x in self._snapshot.formulas)
        if any(self._values.keys() & symbols for symbols in held):
            self._deciding = self._copy(self._witness.stand_in)

    def _copy(
        self, replace: Callable[[object], object] = lambda x: x, **built_in: object
    ) -> _Function:
        try:
            return self._snapshot.copy(replace, **built_in)
        except Exception:
            return self.function

    def _verify(self) -> None:
        """Go on with the function or a copy that repeats the record. Raise if neither does."""
        if self._turn is current_turn():
            return
        candidates = [self._live]
        if self._live is self.function and not self._snapshot.is_current():
            # Another process has other objects, so there the function may well be the same.
            candidates = [x for x in [self._copy()] if x is not self.function]
            candidates += [self.function] * self._was_sent
        state = None
        for function in candidates:
            if (state := self._first_change(function)) is None:
                self._live, self._turn = function, current_turn()
                return
        where = "" if state is None else f" at state {shown(state)!r}"
        raise FunctionChanged(
            f"The {self.who} has changed{where} since it was given, and must now be asked about "
            "further states. It draws random numbers, or it reads something that symq could not "
            "copy. Let it read fixed values only, or build the chain or law again and use it "
            "before that changes."
        )

    def _first_change(self, function: _Function) -> State | None:
        for state, recorded in self._results.items():
            if not _repeats(recorded, self._answer(function, state)):
                return state
        return None

    def _states_met(self) -> Iterator[State]:
        yield from self._results
        results = [*self._results.values(), *(result for _, _, result in self._traced.values())]
        for row in results if self.who == "rule" else ():
            if type(row) is list:
                yield from (x[:1] for x in row if isinstance(x, tuple))

    def _find_tests(self) -> None:
        """Call the function again with stand-ins for its formulas and its integer arguments."""
        seen, trail = Witness(self._values), Trail()
        spy = self._copy(seen.stand_in)
        states: dict[tuple[int, ...], list[_Call]] = {}
        traced = ((x, result) for x, _, result in self._traced.values() if type(x[0]) is Large)
        for state, result in (*self._results.items(), *traced):
            before = seen.count, len(seen.lost)
            watched = mapped(lambda x: Watched(x, trail) if type(x) is int else x, state)
            outcome = self._outcome(spy, on_trail(watched, Trail(), watched=False))
            if isinstance(outcome, Exception) and not isinstance(result, Exception):
                seen.lost.update(*(getattr(x, "free_symbols", ()) for x in self._snapshot.formulas))
            kind = (seen.count - before[0], len(seen.comparisons), len(seen.keys), len(seen.lost))
            states.setdefault(kind, []).append((state, result))
        self._tests_symbols = not seen.saw_nothing
        if trail.error is not None:
            self.refusal = str(trail.error)
        elif self._tests_symbols:
            share = max(2, _FEW // len(states))
            sample = [x for alike in states.values() for x in _spread(alike, share)]
            if found := telling_test(seen, self._snapshot, partial(self._changes, sample)):
                where, self.tested = found
                self.refusal = _tests_a_symbol(self.who, where, self.tested)

    def _changes(self, sample: list[_Call], witness: Witness) -> bool:
        function, values = self._copy(witness.stand_in), witness.values
        for state, recorded in sample:
            result = bare(self._outcome(function, on_trail(state, Trail())))
            answered = not (isinstance(result, Exception) or isinstance(recorded, Exception))
            if answered and _differ(recorded, result, values):
                return True
        return False

    def __getstate__(self) -> dict[str, object]:
        if not self.is_users:
            return vars(self)
        results = {x: y for x, y in self._results.items() if not isinstance(y, Exception)}
        sent = self._was_sent or (self._live is self.function and self._snapshot.is_current())
        local = dict.fromkeys(("_live", "_deciding", "_witness", "_turn"))
        return vars(self) | local | {"_results": results, "_traced": {}, "_was_sent": sent}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        if self.is_users:
            self._adopt(self.function)
            self._turn = object()


def _uncached(function: _Function) -> _Function:
    """A cache would hand out a used generator, and can't hash a large level."""
    if isinstance(function, MethodType) and isinstance(function.__func__, CACHE):
        return MethodType(function.__func__.__wrapped__, function.__self__)
    return function.__wrapped__ if isinstance(function, CACHE) else function


def _is_ours(function: object) -> bool:
    """The catalogue's rules read nothing that changes."""
    while isinstance(function, partial):
        function = function.func
    owner = type(function.__self__) if inspect.ismethod(function) else function
    return str(getattr(owner, "__module__", "")).startswith("symq.")


def _labels_in(states: Iterable[State]) -> dict[int, object]:
    labels: dict[int, object] = {}
    for state in states:
        for entry in state:
            if isinstance(entry, tuple | frozenset):
                labels |= _labels_in([tuple(entry)])
            if type(entry) not in (*_PLAIN, tuple):
                labels[id(entry)] = entry
    return labels


def _returned(outcome: object) -> object:
    if isinstance(outcome, Exception):
        raise outcome.with_traceback(outcome.__traceback__)
    return outcome


def _repeats(recorded: object, result: object) -> bool:
    if isinstance(recorded, Exception) or isinstance(result, Exception):
        return type(recorded) is type(result)
    with suppress(Exception):
        if recorded == result or _table(recorded) == _table(result):
            return True
    return repr(recorded) == repr(result)


def _differ(first: object, second: object, values: Substitution) -> bool:
    if isinstance(first, Exception):
        return True
    first, second = (mapped(_without_trail, x) for x in (first, second))
    try:
        return first != second and differ(_table(first), _table(second), values)
    except Exception:  # a malformed result, which its reader will report
        return False


def _table(result: object) -> dict[Hashable, Any]:
    """A rule's result as the total weight to each target; any other as a table of one entry."""
    if type(result) is not list:
        return {None: int(result) if isinstance(result, bool | np.bool_) else result}
    totals: dict[Hashable, Any] = {}
    for target, weight in result:
        totals[target] = totals.get(target, 0) + weight
    return totals


def _without_trail(value: object) -> object:
    return value.expr if type(value) is Large else int(value) if type(value) is Watched else value


def _type_of_a_plain_level(*arguments: Any) -> type:
    return int if type(arguments[0]) is Watched else type(*arguments)


def _spread(items: list[_Call], count: int) -> list[_Call]:
    return items if len(items) <= count else [*items[:: len(items) // (count - 1)], items[-1]]


def _tests_a_symbol(who: str, where: str, symbols: set[sympy.Symbol]) -> str:
    names = " and ".join(sorted(str(x) for x in symbols if is_symbolic(x)))
    # A rule's symbols are parameters of its chain, but those of another function need not be.
    otherwise = "" if who == "rule" else f" if the chain has that parameter, or else in the {who}"
    return (
        f"The {who} tests a symbol, and acts differently at {where}, so no one formula holds for "
        f"it. Give {names} a value first, with chain.subs({{...}}){otherwise}; or take the "
        "test out."
    )
