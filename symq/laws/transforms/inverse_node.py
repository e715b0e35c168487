"""The cdf, tail or density of a law that has no formula for them, as a SymPy node."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import sympy
from flint import acb, arb, fmpq

from symq.algebra.atoms import Abstract, Concrete
from symq.algebra.derivation.substitution import replaced
from symq.algebra.interface import Change
from symq.algebra.nodes.base import Node, Write
from symq.algebra.nodes.fixed_point import Template
from symq.algebra.rational.shape import tidy
from symq.algebra.walks import abstract_laws, holds_rounded_law
from symq.errors import ModelError, NoClosedForm
from symq.inputs.symbols import s
from symq.laws.basics.accuracy import Accuracy, rounded_law_error
from symq.laws.transforms.inversion import Inverter
from symq.laws.transforms.singularities import limit_at_infinity
from symq.numerics.evaluation.balls import to_rational
from symq.runtime.working import working_bits

__all__ = ["InverseTransform"]

_LETTERS = {"cdf": "F", "sf": r"\bar{F}", "pdf": "f"}


class InverseTransform(Node):
    """``InverseTransform(template, t, *parameters)``. It evaluates by numerical inversion."""

    is_finite = True
    max_terms = 0  # it may jump, and inversion can't tell a jump from a steep rise

    @classmethod
    def of(cls, name: str, transform: sympy.Expr, time: sympy.Expr) -> sympy.Expr:
        """The node, or at time 0 the atom there if it has a formula."""
        if time == 0 and name != "pdf" and (atom := limit_at_infinity(transform)) is not None:
            return tidy(atom if name == "cdf" else 1 - atom)
        template, symbols = Template.around(name, transform, s, None)
        return cls(template, time, *symbols)

    @property
    def transform(self) -> sympy.Expr:
        return _filled(self.args[0], self.args[2:])

    @property
    def jumps_in(self) -> Sequence[sympy.Expr]:
        return self.args[1:2]

    def specialized(
        self, change: Change, laws: Mapping[Abstract, Concrete], keep_names: bool
    ) -> sympy.Expr | None:
        if not abstract_laws(self) & laws.keys():
            return None
        return self.of(self.args[0].label, change(self.transform), change(self.args[1]))

    def _eval_is_extended_real(self) -> bool:
        return True

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr | None:
        name, time = self.args[0].label, self.args[1]
        sign, total = (-1 if name == "sf" else 1), sympy.S.Zero
        if time.has(symbol):
            steeper = self.transform * (s if name == "pdf" else 1)
            total += self.of("pdf", steeper, time) * time.diff(symbol)
        if self.transform.has(symbol):  # inversion is linear
            total += self.of("pdf" if name == "pdf" else "cdf", self.transform.diff(symbol), time)
        return sign * total

    def ball(self, arguments: Sequence[Any], trusting: bool) -> fmpq | acb:
        template, *values = arguments
        time, *parameters = map(_fraction, values)
        if time < 0:
            return fmpq(int(template.label == "sf"))
        try:
            transform = _filled(template, [to_rational(x) for x in parameters])
        except NoClosedForm:
            return acb("nan")  # no series gives the limit, so it is taken from nearby values
        if holds_rounded_law(transform):
            raise rounded_law_error()
        bits = max(working_bits() - 40, 24)
        accuracy = Accuracy(bits, bits - 8, arb(2) ** -max(1100, 2 * bits))
        return acb(Inverter(transform).values(template.label, [time], accuracy)[0])

    def text(self, write: Write) -> str:
        return f"{self.args[0].label}({write(self.args[1])})"

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        return rf"{{{_LETTERS[self.args[0].label]}\left({write(self.args[1])}\right)}}"

    def where_parts(self) -> Sequence[sympy.Expr]:
        return [self.transform]

    def where_line(self, write: Write) -> str:
        name = self.args[0].label
        what = {"cdf": "cdf", "sf": "tail", "pdf": "density"}[name]
        opening = rf"{_LETTERS[name]} \text{{ is the {what} of the law with the transform }}"
        return f"{opening} {write(self.transform)}"


def _filled(template: Template, arguments: Sequence[sympy.Expr]) -> sympy.Expr:
    """The transform at these values of its parameters, where it may read 0/0."""
    if all(argument.is_Symbol for argument in arguments):
        return template.filled(arguments, s)
    slots = [sympy.Dummy(positive=True) for _ in arguments]
    return replaced(template.filled(slots, s), dict(zip(slots, arguments, strict=True)))


def _fraction(value: fmpq | acb) -> fmpq:
    if isinstance(value, fmpq):
        return value
    if not value.imag.contains(0):
        raise ModelError("A cdf or a density is defined for real times and parameters only.")
    mantissa, exponent = value.real.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)
