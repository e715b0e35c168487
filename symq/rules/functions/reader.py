"""Calling a user's rule at one state, and checking what it gives."""

import inspect
import math
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from symq.errors import LimitError, ModelError
from symq.inputs.matrices import ROUNDING, sign_of, sum_miss
from symq.inputs.numbers import asks_for_exact, to_exact
from symq.inputs.values import Substitution
from symq.rules.functions.large import SYMBOLIC_THRESHOLD, Large, eventual_sign
from symq.rules.functions.recording import MAX_TRANSITIONS, FunctionChanged, RecordFull, Recording
from symq.rules.structure import Row, State, Weight, shown
from symq.runtime.effort import spend

__all__ = ["Reader", "as_state", "blame", "checked_start", "checked_state", "plain_number"]

_PAIRS = "Yield pairs (next_state, rate), such as `yield (n + 1, phase), rate`."


def as_state(value: object) -> State:
    """A state as a plain tuple, its level a plain int if it is an integer."""
    state = tuple(value) if isinstance(value, tuple) else (value,)
    if state and isinstance(state[0], np.integer | sympy.Integer):
        return (int(state[0]), *state[1:])
    return state


def checked_state(value: object) -> State:
    """A state that a user has passed in."""
    try:
        hash(value)
    except TypeError:
        raise ModelError(
            f"The state {value!r} can't be hashed. Use tuples in place of lists, sets and dicts."
        ) from None
    return as_state(value)


def checked_start(value: object) -> State:
    """A state from which a chain is explored."""
    state = checked_state(value)
    if state and isinstance(state[0], sympy.Expr) and state[0].free_symbols:
        raise ModelError(f"The start {value!r} has a symbol for its level. Give an integer.")
    if state and isinstance(state[0], float) and state[0].is_integer():
        return (int(state[0]), *state[1:])
    return state


def blame(error: Exception, who: str, state: State) -> ModelError:
    """The error to raise when a user's function has failed at a state."""
    hint = ""
    if "truth value of Relational" in str(error):
        hint = f" It compares something with a symbol. {SYMBOLIC_THRESHOLD}"
    elif "unsupported operand" in str(error) and "'bool'" in str(error):
        hint = " SymPy does no arithmetic with True and False: write `int(n > 0) * mu`."
    elif "BooleanAtom" in str(error):
        hint = f" Is a rate in the place of a state? {_PAIRS}"
    elif isinstance(error, TypeError) and "positional argument" in str(error):
        hint = f" It is called with the {len(state)} entries of the state as its arguments."
    elif isinstance(error, NameError):
        hint = " It is read when it is given, so define all that it uses before that."
    return ModelError(
        f"{who} failed at state {shown(state)!r} with {type(error).__name__}: "
        f"{str(error).rstrip('.')}.{hint}"
    )


def plain_number(value: sympy.Expr) -> Weight:
    """The int or float that means this value, if there is one: solvers read those fastest."""
    if value.is_Integer:
        return int(value)
    # A double's text has at most 17 digits, and so has a numerator of at most 57 bits.
    if value.is_Rational and value.p.bit_length() <= 57 and value.q.bit_length() < 1000:
        double = value.p / value.q
        if Fraction(repr(double)) == Fraction(value.p, value.q):
            return double
    return value


class Reader:
    """A rule with values for some of its symbols.

    At a ``Large`` level, the levels of targets may be ``Large``, and weights may hold ``LEVEL``.
    """

    any_width = False
    """Whether a target may have a number of entries that the rule could not be called with."""

    def __init__(self, rule: Recording, discrete: bool, values: Substitution) -> None:
        self.rule = rule
        self.is_users = rule.is_users
        """Whether a function that symq did not write has a say in the rows."""
        self.discrete = discrete
        self.values = values
        self.exact = False
        """Whether the type of a weight seen so far asks for exact results."""
        self._weights: dict[sympy.Expr, Weight | None] = {}
        self._good_sums: set[tuple[Weight, ...]] = set()

    def row(self, state: State) -> Row:
        """The transitions of positive weight out of a state, self loops included."""
        items = self._call(state)
        spend(10 + 5 * len(items))
        row, width = [], len(state)
        for item in items:
            if type(item) is not tuple or len(item) != 2:
                item = _pair(item, state)
            target, weight = item
            if type(weight) is not float or not 0.0 < weight < math.inf:
                weight = self._weight(weight, state, target)
                if weight is None:
                    continue
            if type(target) is not tuple:
                target = as_state(target)
            if len(target) != width or not width or type(target[0]) not in (int, Large):
                target = self._unusual_target(target, item, state)
            row.append((target, weight))
        if self.discrete and not (state and type(state[0]) is Large):
            self._check_sum(row, items, state)
        return row

    def _call(self, state: State) -> list[Any]:
        try:
            result = self.rule(state)
        except (FunctionChanged, RecordFull, LimitError, MemoryError):
            raise
        except Exception as error:
            raise blame(error, "The rule", state) from error
        if not isinstance(result, list):
            raise ModelError(
                f"The rule returned {result!r} at state {shown(state)!r}. {_PAIRS} Or return a "
                "list of them, which is empty if the state has no way out."
            )
        if len(result) > MAX_TRANSITIONS:
            raise LimitError(
                f"State {shown(state)!r} has more than {MAX_TRANSITIONS:,} transitions. Cut an "
                "unbounded batch size off, or build the batch up in a phase."
            )
        return result

    def _unusual_target(self, target: State, item: object, state: State) -> State:
        if len(target) != len(state) and not self.any_width:
            try:
                inspect.signature(self.rule.function).bind(*target)
            except TypeError:
                raise ModelError(
                    f"At state {shown(state)!r} the rule gave {item!r}, whose next state "
                    f"{shown(target)!r} is not a tuple of {len(state)} entries. {_PAIRS}"
                ) from None
        return as_state(target)

    def _weight(self, weight: Any, state: State, target: object) -> Weight | None:
        """A weight in the form that blocks hold, or None if it is zero."""
        kind = type(weight)
        if kind is int or kind is Fraction:
            self.exact = self.exact or kind is Fraction
            if weight >= 0:
                return weight or None
        elif kind is np.float64 and 0.0 <= weight < math.inf:
            return float(weight) or None
        elif kind is Large:
            return self._level_dependent_weight(weight)
        elif kind is float and weight == 0:
            return None
        elif isinstance(weight, sympy.Expr) and weight in self._weights:
            return self._weights[weight]
        noun = "probability" if self.discrete else "rate"
        what = f"The {noun} from state {shown(state)!r} to {target!r}"
        try:
            value = to_exact(weight, what)
        except ModelError as error:
            if isinstance(weight, str | tuple | None):
                raise ModelError(f"{error} Is the rate missing? {_PAIRS}") from None
            raise
        if self.values:
            what = f"{what}, {weight},"
            value = to_exact(value.xreplace(self.values), what)
        sign = sign_of(value)
        if sign == -1 or value.has(sympy.I):
            raise ModelError(
                f"{what} is {value if self.values else weight}, but must be real and not "
                "negative. Correct it, or guard the transition with a condition on the state."
            )
        self.exact = self.exact or (sign != 0 and not self.values and asks_for_exact(weight))
        read = None if sign == 0 else plain_number(value)
        if isinstance(weight, sympy.Expr):
            self._weights[weight] = read
        return read

    def _level_dependent_weight(self, weight: Large) -> Weight | None:
        value = weight.expr.xreplace(self.values)
        if value.has(sympy.nan, sympy.zoo):
            weight.trail.refuse("divides by zero")
        sign, threshold, _ = eventual_sign(value)
        weight.trail.thresholds.add(threshold)
        if sign is None:
            weight.trail.refuse(f"has the rate {weight!r}, whose sign is not evident")
        if sign < 0:
            raise ModelError(f"the rate {weight!r} is negative at high levels")
        return plain_number(value) if sign else None

    def _check_sum(self, row: Row, items: list[Any], state: State) -> None:
        weights = tuple(weight for _, weight in row)
        if weights in self._good_sums:
            return
        if all(isinstance(item[1], int | Fraction | sympy.Rational) for item in items):
            total = sum(to_exact(weight) for weight in weights)
            good = total == 1
        elif any(isinstance(weight, sympy.Basic) for weight in weights):
            terms = [to_exact(weight) for weight in weights]
            total, good = sum(terms), sum_miss(terms, True) <= ROUNDING
        else:
            total = math.fsum(weights)
            good = abs(total - 1) <= ROUNDING
        if not good:
            raise ModelError(
                f"The probabilities out of state {shown(state)!r} sum to {total}, not 1. In "
                "discrete time, yield the probability of staying put too, as 1 less the others."
            )
        self._good_sums.add(weights)


def _pair(item: object, state: State) -> tuple[object, object]:
    if isinstance(item, list | tuple) and len(item) == 2:
        return item[0], item[1]
    raise ModelError(f"At state {shown(state)!r} the rule gave {item!r}. {_PAIRS}")
