"""The one base of symq's named nodes.

A node is ``Kind(definition, *arguments)``. Its definition is one opaque atom, so SymPy's tree walks
see only the arguments. A new kind says four things, and gets all else from here.

- How it is *defined*: its atom, and ``__new__`` for the arguments at which it is something simpler.
  `text`, `latex` and `where_line` show that to a reader.
- How it is *evaluated*: `Foldable.ball`; or `Foldable.folded`, which serves doubles and series too.
- How it is *differentiated*: `partial`, in one argument.
- How it is *expanded*: the methods of `Expandable`. Their defaults use its derivatives.
"""

import functools
from collections.abc import Callable, Hashable, Sequence

import mpmath
import sympy
from sympy.printing.pretty.stringpict import prettyForm
from sympy.printing.printer import Printer

from symq.algebra.atoms import Opaque
from symq.algebra.nodes.guard import Guarded
from symq.algebra.walks import expand_names, holds_rounded_law, names_in
from symq.errors import ModelError, NoClosedForm
from symq.inputs.numbers import Value, to_exact
from symq.numerics.evaluation.balls import ball_of, to_float
from symq.numerics.evaluation.evaluate import value_at
from symq.runtime.working import precision

__all__ = ["Node", "Root", "Write"]

Write = Callable[[sympy.Basic], str]
"""Prints a part of a formula."""


class Node(Guarded):
    """A function of ``args[1:]`` that the atom ``args[0]`` defines."""

    is_commutative = True

    def __new__(cls, definition: Opaque, *arguments: Value) -> sympy.Expr:
        exact = (sympy.sympify(x, strict=True) for x in arguments)
        return sympy.Expr.__new__(cls, definition, *exact)

    def partial(self, place: int) -> sympy.Expr:
        """The derivative in ``args[place]``."""
        raise NotImplementedError

    def text(self, write: Write) -> str:
        """The node in plain text."""
        raise NotImplementedError

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        """The node in LaTeX. ``name(key, label)`` adds primes if another key has that label."""
        raise NotImplementedError

    def where_line(self, write: Write) -> str | None:
        """Its definition in LaTeX, unless that is a plain equation, or it needs none."""
        return None

    def where_parts(self) -> Sequence[sympy.Basic]:
        """The formulas in its definition, whose own nodes need lines too."""
        return ()

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        moving = ((place, x) for place, x in enumerate(self.args) if symbol in x.free_symbols)
        return sympy.Add(*(self.partial(place) * x.diff(symbol) for place, x in moving))

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if not self.is_number:
            return None
        digits = mpmath.libmp.prec_to_dps(prec) + 1
        value = _value(self, -(-digits // 16) * 16)
        return None if value is None else value.evalf(digits)

    def _eval_is_extended_real(self) -> bool | None:
        return True if all(x.is_extended_real for x in self.args[1:]) else None

    def rounded_to_floats(self) -> sympy.Expr:
        """A Float, if an argument is one and there is a value; else the node."""
        bits = [x._prec for x in self.args if x.is_Float]
        value = self._eval_evalf(max(bits)) if bits else None
        return self if value is None else value

    def _sympystr(self, printer: Printer) -> str:
        return self.text(printer._print)

    def _pretty(self, printer: Printer) -> prettyForm:
        label = sympy.sstr(self)
        return printer._print(sympy.Symbol(label)) if self.is_name else prettyForm(label)

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        """SymPy leaves it to a function to print its own power."""
        write = printer._print
        text = self.latex(write, getattr(printer, "name", lambda _, x: write(sympy.Symbol(x))))
        if exp is None:
            return text
        bare = text.startswith(("{", r"\left")) or "^" not in text
        return f"{text}^{{{exp}}}" if bare else rf"\left({text}\right)^{{{exp}}}"

    def _code(self, printer: Printer) -> str:
        form = expand_names(self)
        if roots := names_in(form):
            raise NoClosedForm(
                f"SymPy would need {roots[0]} in radicals here, and it has no such form. "
                "sq.evaluate (which also takes limits) and sq.lambdify work without one."
            )
        if form.has(Node) or any(type(x) is sympy.Sum for x in form.atoms(sympy.Sum)):
            raise NoClosedForm(f"{self} has no form in SymPy's own functions. Use sq.lambdify.")
        return f"({printer._print(form)})"

    _numpycode = _mpmathcode = _pythoncode = _lambdacode = _ccode = _octave = _mcode = _code


class Root(Node):
    """A node x at which ``equation(x)`` vanishes. That gives its derivatives and its series.

    Its kinds differ only in how they tell it from the equation's other roots.
    """

    is_root = True

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x = sympy.Dummy("x")
        equation = self.equation(x)
        return (equation.diff(symbol) / -equation.diff(x)).xreplace({x: self})


@functools.lru_cache(maxsize=256)
def _value(node: Node, digits: int) -> sympy.Expr | None:
    """Remembered, as SymPy asks again for each sum or product that it builds around a node."""
    if holds_rounded_law(node):  # no precision makes up for a law that is known only in doubles
        with precision(128):
            ball = ball_of([node], {}, trusting=node.is_root)[0]
        return to_float(ball, 15)
    try:
        exact = node.xreplace({x: to_exact(x) for x in node.atoms(sympy.Float)})
        return value_at(exact, {}, digits)
    except ModelError:
        return None
