"""Hooks that make SymPy's solvers, limits, series and integrals treat a node rightly, or refuse."""

import inspect
import traceback
from types import FrameType, FunctionType

import sympy

from symq.algebra.interface import Expandable
from symq.algebra.series.local_series import NoSeries, OutOfReach, check_sums, local_series
from symq.runtime.working import exclusive

__all__ = ["Guarded"]

_LEADING_TERMS = (1, 2, 4, 8)
_INTEGRATORS = {"sympy.integrals.heurisch", "sympy.integrals.manualintegrate"}
_LEADING_OF_SUM = sympy.Add._eval_as_leading_term.__code__
_EXPANSIONS = {sympy.Limit.doit.__code__, sympy.Expr.series.__code__}
_PERIODS = "sympy.calculus.util"


class Guarded(Expandable):
    """A function of its arguments that SymPy must not take for constant, or for continuous.

    SymPy calls a node from the user's own code, so its constructor and hooks are `exclusive`.
    """

    __slots__ = ()

    is_Function = True  # or sympy.solve takes it for a constant

    def __init_subclass__(cls, **keywords: object) -> None:
        for name, member in list(vars(cls).items()):
            if name == "__new__":
                setattr(cls, name, staticmethod(exclusive(member.__func__)))
            elif name.startswith("_eval_") and isinstance(member, FunctionType):
                setattr(cls, name, exclusive(member))
        super().__init_subclass__(**keywords)

    @exclusive
    def _eval_nseries(self, x: sympy.Symbol, n: int, logx: object, cdir: int = 0) -> sympy.Expr:
        frames = _callers()
        try:
            if not any(frame.f_code is check_sums.__code__ for frame in frames):
                calls = [frame.f_locals for frame in frames if frame.f_code is _LEADING_OF_SUM]
                check_sums(self, x, [c["self"] for c in calls if c["x"] == x], cdir)
            if x not in self.free_symbols:
                return self
            return local_series(self, x, max(int(n), 1), cdir == -1)
        except (ValueError, sympy.PoleError) as error:
            raise NoSeries(self) from error

    def _eval_as_leading_term(self, x: sympy.Symbol, logx: object, cdir: int) -> sympy.Expr:
        if x not in self.free_symbols:
            return self._eval_nseries(x, 1, logx, cdir)
        for count in _LEADING_TERMS:
            if (terms := self._eval_nseries(x, count, logx, cdir).removeO()) != 0:
                return terms.as_leading_term(x, logx=logx, cdir=cdir)
        raise NoSeries(self)

    def _eval_is_meromorphic(self, x: sympy.Symbol, point: sympy.Expr) -> bool | None:
        return None if x in self.free_symbols else True

    def _eval_rewrite_as_tractable(self, *arguments: sympy.Basic, **hints: object) -> None:
        """SymPy's general limit algorithm takes functions of one argument, or else substitutes."""
        if (x := hints.get("limitvar")) is not None and sum(y.has(x) for y in arguments) > 1:
            raise NoSeries(self)

    def _subs(self, old: sympy.Basic, new: sympy.Basic, **hints: object) -> sympy.Basic:
        # To expand a function of the node, such as atan, SymPy just substitutes in the node.
        if new is sympy.S.Zero and old in self.free_symbols:
            codes = {frame.f_code for frame in _callers()}
            if codes & _EXPANSIONS and not any(code.co_name == "local_series" for code in codes):
                self._eval_nseries(old, 1, None)  # which raises if the node may jump
        # SymPy's searches for an antiderivative or a period may not end, and the first passes over
        # jumps. They have no hook, but both begin by putting in a dummy.
        if getattr(new, "is_Dummy", False) and (old == self or old in self.free_symbols):
            callers = {frame.f_globals.get("__name__") for frame in _callers()}
            if callers & _INTEGRATORS:
                raise sympy.PolynomialError(self)  # on which the integral stays unevaluated
            if _PERIODS in callers:
                raise OutOfReach(
                    f"SymPy can't solve an inequality that holds {self}. Find where its sides are "
                    "equal with sq.lambdify and scipy.optimize.brentq."
                )
        return super()._subs(old, new, **hints)


def _callers() -> list[FrameType]:
    """The call stack: the only sign of which of SymPy's algorithms is at work, and on what."""
    return [frame for frame, _ in traceback.walk_stack(inspect.currentframe())]
