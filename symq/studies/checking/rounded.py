"""A user's measure of a numerical solution, as a formula that knows how far it can be trusted.

The measure is shown a stand-in for the solution, whose numbers are atoms with an error bound. So
its own arithmetic is done later, in balls: 0.1 stays 1/10, and digits that cancel are seen to.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import mpmath
import numpy as np
import sympy
from flint import acb, arb, fmpq
from sympy.core.function import AppliedUndef

from symq.algebra.atoms import Opaque
from symq.errors import NoClosedForm
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import s, z
from symq.inputs.values import Substitution
from symq.laws.public import unwrapped
from symq.studies.checking.claims import entries_of, is_long_float
from symq.studies.points import MeasureFunction

__all__ = ["Rounded", "RoundedResult"]

_DOUBLE_DIGITS = 9  # that a measure in doubles is trusted for
_DEFAULT_VARIABLE = {"pgf": z, "lst": s}


class Rounded(Opaque):
    """``Rounded(number, digits)``: a real number of which so many digits are known."""

    is_real = True

    def _key(self) -> Hashable:
        return self.data[0]._mpf_, self.data[1]

    def _eval_evalf(self, prec: int) -> sympy.Float:
        return sympy.Float(self.data[0], precision=prec)

    def ball(self, values: Sequence[object], trusting: bool) -> acb:
        exact = sympy.Rational(self.data[0])
        error = arb(0, arb(10) ** -self.data[1])
        # Doubles that the user's own arithmetic has touched may have cancelled.
        floor = error / 10**5 if self.data[1] == _DOUBLE_DIGITS else 0
        return acb(fmpq(exact.p, exact.q) * (1 + error) + floor)


class RoundedResult:
    """The entries of a measure of a numerical solution.

    A call such as ``law.pmf(k)`` with a symbol k stays an unknown function until `at` gives k.
    """

    def __init__(self, measure: MeasureFunction, solution: object) -> None:
        self._pending: dict[type[AppliedUndef], Callable[[sympy.Expr], sympy.Expr]] = {}
        try:
            self.shape, entries = entries_of(measure(self._shown(solution)), "The measure", _rough)
        except Exception:  # it needs the real thing, say to add two laws
            self.shape, entries = entries_of(measure(solution), "The measure", _rough)
        self.entries = [x.doit() if x.has(sympy.Sum) else x for x in entries]
        if any(entry.has(sympy.Derivative, sympy.Subs, sympy.Limit) for entry in self.entries):
            raise NoClosedForm(
                "The measure differentiates a law that is known only in numbers. Ask the law "
                "itself, as in moment(k), factorial_moment(k) or pmf(k)."
            )

    def at(self, point: Substitution) -> list[sympy.Basic]:
        def called(node: AppliedUndef) -> sympy.Expr:
            return self._pending[node.func](node.args[0].xreplace(point))

        def is_pending(node: sympy.Basic) -> bool:
            return isinstance(node, AppliedUndef) and node.func in self._pending

        return [entry.replace(is_pending, called) for entry in self.entries]

    def _shown(self, value: object, name: str = "") -> object:
        if isinstance(value, float):
            return _rough(value)
        if isinstance(value, sympy.Basic | sympy.MatrixBase):
            return value.xreplace({x: _rounded(x, 1) for x in value.atoms(sympy.Float)})
        if isinstance(value, np.ndarray):
            return np.frompyfunc(self._shown, 1, 1)(value)
        if isinstance(value, dict):
            return {key: self._shown(entry) for key, entry in value.items()}
        if type(value) is list or type(value) is tuple:
            return type(value)(map(self._shown, value))
        if hasattr(value, "__self__"):
            return lambda *args, **named: self._call(value, name, [*args], named)
        is_ours = type(value).__module__.startswith("symq.")
        return _RoundedView(value, self._shown) if is_ours else value

    def _call(self, method: Any, name: str, args: list[object], named: dict[str, object]) -> object:
        given: list[Any] = [*args, *named.values()] or [_DEFAULT_VARIABLE.get(name)]
        is_state = isinstance(given[0], tuple) and given[0]
        argument = given[0][0] if is_state else given[0]
        if len(given) > 1 or not (isinstance(argument, sympy.Expr) and argument.free_symbols):
            return self._shown(method(*args, **named))
        discrete = getattr(unwrapped(method.__self__), "discrete", True)
        whole = name in ("moment", "factorial_moment") or (
            discrete and name in ("pmf", "cdf", "sf")
        )
        function = sympy.Function(f"{name}_{len(self._pending)}", takes_counts=whole)
        self._pending[function] = lambda x: sympy.S(
            self._shown(method((x, *given[0][1:]) if is_state else x))
        )
        return function(argument)


class _RoundedView:
    """An object of symq's, whose attributes and methods give `Rounded` numbers."""

    def __init__(self, target: object, shown: Callable[[object, str], object]) -> None:
        self.__target, self.__shown = target, shown

    def __getattr__(self, name: str) -> object:
        return self.__shown(getattr(self.__target, name), name)


def _rounded(number: sympy.Float, spare: int) -> sympy.Expr:
    digits = mpmath.libmp.prec_to_dps(number._prec)
    if not number or not number.is_finite:
        return number if number else sympy.S.Zero
    return Rounded(number, digits - spare if digits > 17 else _DOUBLE_DIGITS)


def _rough(value: object) -> object:
    """A result whose floats went through arithmetic that can't be followed."""
    if isinstance(value, float | np.floating | mpmath.mpf):
        number = sympy.Float(value)
        return Rounded(number, _DOUBLE_DIGITS) if number.is_finite else number
    if isinstance(value, sympy.Expr) and value.is_finite is not False:
        floats = filter(is_long_float, value.atoms(sympy.Float))
        return to_exact(value.xreplace({x: _rounded(x, 15) for x in floats}))
    return value
