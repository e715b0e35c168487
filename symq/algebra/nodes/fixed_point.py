"""The solution of x = F(x) in the unit disc, as a SymPy node: a root or an implicit transform."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from flint import acb, arb, fmpq

from symq.algebra.atoms import Abstract, Concrete, Opaque
from symq.algebra.interface import Change, Memo
from symq.algebra.nodes.base import Root, Write
from symq.algebra.nodes.transform import Transform
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import shaped
from symq.algebra.series.expansion import Pole
from symq.algebra.series.taylor import shortened
from symq.algebra.walks import abstract_laws
from symq.errors import ModelError, PrecisionError
from symq.inputs.spelling import free_label, name_latex
from symq.inputs.symbols import TransformVariable, s, z
from symq.numerics.evaluation.balls import UNDEFINED, ball_of, fuzzy_disc
from symq.numerics.evaluation.doubles import Approximation, DoubleFold
from symq.numerics.evaluation.folding import BallInputs, Fold, Folded
from symq.numerics.scalars import Ball
from symq.runtime.working import cached_property, working_bits

__all__ = ["FixedPoint", "Template", "named_root"]

_UNKNOWN = sympy.Dummy("x", dummy_index=2)
_GOOD_START_BITS = 48


class Template(Opaque):
    """``Template(label, body, variables, option)``: a formula whose symbols are numbered slots.

    The first slots stand for the transform ``variables``, given by name.
    """

    @classmethod
    def around(
        cls, label: str, body: sympy.Expr, bound: sympy.Symbol, option: bool | None
    ) -> tuple["Template", list[sympy.Symbol]]:
        """The template of a formula with one bound symbol, and the symbols that fill its slots."""
        symbols = sorted(
            body.free_symbols - {bound}, key=lambda x: (type(x) is not TransformVariable, x.name)
        )
        slots = {symbol: _slot(position) for position, symbol in enumerate(symbols)}
        variables = tuple(x.name for x in symbols if isinstance(x, TransformVariable))
        return cls(label, body.xreplace({**slots, bound: _UNKNOWN}), variables, option), symbols

    label = property(lambda self: self.data[0])
    body = property(lambda self: self.data[1])
    variables = property(lambda self: self.data[2])
    option = property(lambda self: self.data[3])
    hidden = property(lambda self: [self.body])

    @cached_property
    def is_number(self) -> bool:
        return all(atom.is_number for atom in self.body.atoms(Opaque))

    def _key(self) -> Hashable:
        return self.label, sympy.srepr(self.body), self.variables, self.option

    def _hashable_content(self) -> tuple[Hashable, ...]:
        return self._text, self.body  # two named parts may print alike

    @cached_property
    def slope(self) -> sympy.Expr:
        return self.body.diff(_UNKNOWN)

    @cached_property
    def roots(self) -> dict[bool, tuple[int, acb]]:
        """The most precise value so far of a root without arguments, with its precision."""
        return {}

    def filled(self, arguments: Sequence[sympy.Expr], bound: sympy.Expr) -> sympy.Expr:
        return self.body.xreplace(self.assignment(arguments, bound))

    @staticmethod
    def assignment(arguments: Sequence[Folded], bound: Folded) -> dict[sympy.Symbol, Folded]:
        return {_UNKNOWN: bound, **{_slot(i): value for i, value in enumerate(arguments)}}


@functools.cache
def _slot(position: int) -> sympy.Dummy:
    return sympy.Dummy(f"slot{position}", dummy_index=100 + position)


class FixedPoint(Root):
    """The solution of x = F(x) of least modulus, where F maps the unit disc into itself.

    If the template's option is set, it is the transform of a law, and so is 1 at s = 0, z = 1.
    """

    is_finite = True
    is_one_if_unstable = property(lambda self: not self.template.option)
    may_meet_one = property(lambda self: not self.template.variables)

    def __new__(cls, template: Template, *arguments: sympy.Expr) -> sympy.Expr:
        arguments = tuple(sympy.sympify(x, strict=True) for x in arguments)
        if _is_neutral(template, arguments) or _is_critical(template, arguments):
            return sympy.S.One
        if sympy.S.Zero in arguments:
            if template.filled(arguments, sympy.S.Zero) == 0:
                return sympy.S.Zero
            image = template.filled(arguments, _UNKNOWN)
            if not image.has(_UNKNOWN, sympy.nan, sympy.zoo):
                return image
        return super().__new__(cls, template, *arguments)

    @classmethod
    def of(cls, image: sympy.Expr, x: sympy.Symbol, label: str, proper: bool) -> "FixedPoint":
        template, symbols = Template.around(label, image, x, proper)
        return cls(template, *symbols)

    @property
    def template(self) -> Template:
        return self.args[0]

    def image(self, x: sympy.Expr) -> sympy.Expr:
        """F(x)."""
        return self.template.filled(self.args[1:], x)

    def equation(self, x: sympy.Symbol) -> sympy.Expr:
        return self.image(x) - x

    def reduced(self, function: RationalFunction) -> RationalFunction:
        if not any(isinstance(g, Transform) and g.has(self) for g in function.degrees()):
            return function
        image = self.image(self)
        nodes = {node: node.respelled() for node in image.atoms(Transform) if node.has(self)}
        equation = RationalFunction.of(image.xreplace(nodes) - self).as_fraction()[0]
        for node in sorted(nodes.values(), key=sympy.default_sort_key):
            if equation.degrees().get(node) == 1 and node in function.degrees():
                constant, slope = equation.coefficients(node)
                try:
                    return function.substitute(node, -constant / slope)
                except ZeroDivisionError as error:
                    raise Pole(f"The formula has a pole at the root {self}.") from error
        return function

    def specialized(
        self, change: Change, laws: Mapping[Abstract, Concrete], keep_names: bool
    ) -> sympy.Expr | None:
        """The fixed point of the concrete F; in closed form, if that has one."""
        if not abstract_laws(self) & laws.keys():
            return None
        template, x = self.template, sympy.Dummy("x")
        variables = [{"s": s, "z": z}[name] for name in template.variables]
        image = change(template.filled([*variables, *self.args[1 + len(variables) :]], x))
        points = dict(zip(variables, map(change, self._shown()), strict=True))
        root = FixedPoint.of(image, x, template.label, template.option).xreplace(points)
        is_constant = isinstance(root, FixedPoint) and not root.template.variables
        return named_root(root.image(x), x, template.label) if is_constant else root

    def written_out(self, memo: Memo | None = None) -> sympy.Expr:
        """The root in radicals if its equation is a quadratic, and else the node itself."""
        x = sympy.Dummy("x")
        if len(coefficients := _polynomial(self.image(x), x, 3)) != 3 or not coefficients[1]:
            return self
        constant, middle, top = coefficients
        # The principal square root gives the least modulus, at complex points too.
        radical = sympy.sqrt(shaped(1 - 4 * top * constant / middle**2))
        return shaped(-2 * constant / middle) / (1 + radical)

    def folded(self, fold: Fold[Any], values: Sequence[Any]) -> Any:
        if not isinstance(fold, DoubleFold):
            return fold.other(self, values)
        template, arguments = self.template, values[1:]
        known = template.assignment(arguments, arguments[0] if arguments else fold.rational(0, 1))
        root = fold.least_fixed_point(template.body, template.slope, _UNKNOWN, known)
        if not (template.option and template.variables):
            return root
        # A law's transform is 1 at s = 0 or z = 1 by definition, which may not be the least root.
        neutral = arguments[0].value == int(template.variables[0] == "z")
        return Approximation(root.value, np.where(neutral, np.inf, root.error), root.sign)

    def ball(self, arguments: BallInputs, trusting: bool) -> Ball:
        template, *values = arguments
        if _is_neutral(template, values):
            return fmpq(1)
        if values:
            return self._by_newton(template, values, acb(0), trusting)
        bits, root = template.roots.get(trusting, (0, acb(0)))
        if bits < working_bits():
            # Start just below the known value, or Newton's method may reach a nearby root at 1.
            good = root.imag == 0 and root.rel_accuracy_bits() > _GOOD_START_BITS
            start = acb((root.real - 16 * root.rad()).lower() if good else 0)
            root = self._by_newton(template, values, start, trusting)
            template.roots[trusting] = working_bits(), root
        return +root

    def _by_newton(self, template: Template, values: Sequence[Ball], x: acb, trusting: bool) -> acb:
        real = all(acb(value).imag == 0 for value in values)
        for _ in range(working_bits() + 200):
            known = template.assignment(values, x)
            image, slope = ball_of([template.body, template.slope], known, trusting)
            residual, gap = image - x, 1 - slope
            if not (residual.is_finite() and gap.is_finite()) or gap.contains(0):
                return UNDEFINED
            if real and gap.real < 0 and residual.real > 0:
                raise ModelError(f"{self} has no value there: the transform diverges.")
            step = residual / gap
            if residual.contains(0) or abs(step) < abs(x) * arb(2) ** (4 - working_bits()):
                return fuzzy_disc(x + step, abs(step))
            # From 0, Newton's method rises to the least real root. Off the real line it may leave
            # the disc, and F itself never does.
            x = (x + step if real or abs(x + step) < 1 else image).mid()
        raise PrecisionError(f"The equation of {self} did not converge. Move away from load 1.")

    def _shown(self) -> Sequence[sympy.Expr]:
        return self.args[1 : 1 + len(self.template.variables)]

    def text(self, write: Write) -> str:
        shown = ", ".join(map(write, self._shown()))
        return self.template.label + (f"({shown})" if shown else "")

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        label = name_latex(self.template.label)
        shown = ", ".join(map(write, self._shown()))
        return rf"{{{label}\left({shown}\right)}}" if shown else label

    def _generic(self) -> "FixedPoint":
        variables = [{"s": s, "z": z}[name] for name in self.template.variables]
        return FixedPoint(self.template, *variables, *self.args[1 + len(variables) :])

    def where_parts(self) -> Sequence[sympy.Expr]:
        return [*self._shown(), self._generic().image(_UNKNOWN)]

    def where_line(self, write: Write) -> str:
        node = self._generic()
        equation = f"{write(node)} = {write(node.image(node))}"
        return equation + r"\quad\text{(the root of least modulus)}"


def named_root(image: sympy.Expr, x: sympy.Symbol, label: str) -> sympy.Expr:
    """The root of x = image in the unit disc that is least in modulus, as a node with this name.

    ``image`` has a power series in x with no negative coefficient. If it is rational and only
    one root other than 1 remains, that root is returned as a formula.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> named_root(sq.Exponential(lam).lst(mu - mu * sq.z), sq.z, "sigma")
    lambda/mu
    >>> named_root(sq.General("A").lst(mu - mu * sq.z), sq.z, "sigma")
    sigma
    """
    if len(coefficients := _polynomial(image, x, 2)) == 2:
        return shortened(-coefficients[0] / coefficients[1])
    return FixedPoint.of(image, x, free_label(label, image.free_symbols - {x}), proper=False)


def _polynomial(image: sympy.Expr, x: sympy.Symbol, least: int) -> list[RationalFunction]:
    """The coefficients of image − x, if rational; from degree ``least`` on, without a root at 1."""
    equation = RationalFunction.of(image - x).as_fraction()[0]
    if any(generator != x and generator.has(x) for generator in equation.degrees()):
        return []
    if equation.degrees().get(x, 0) >= least and not equation.substitute(x, 1):
        equation = equation / RationalFunction.of(x - 1)
    return equation.coefficients(x)


def _is_critical(template: Template, arguments: Sequence[sympy.Expr]) -> bool:
    """Whether 1 is a double root, as at load 1. Left a node, SymPy would take 0/(1 - x) for 0."""
    if len({x for x in arguments if x.is_Symbol}) == len(arguments):
        return False
    at_one = template.assignment(arguments, sympy.S.One)
    return all(x.xreplace(at_one) == 1 for x in (template.body, template.slope))


def _is_neutral(template: Template, arguments: Sequence[sympy.Expr | Ball]) -> bool:
    """Whether the root is a law's transform, taken at s = 0 or z = 1."""
    pairs = zip(template.variables, arguments, strict=False)
    return bool(template.option and all(value == int(name == "z") for name, value in pairs))
