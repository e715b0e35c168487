"""Named roots and named parts: SymPy nodes that print as a name and evaluate as their definition.

A node is a function applied to the model's parameters. Its definition is one opaque atom, so
SymPy's tree walks see only those parameters, however many other names stand behind it.
"""

import hashlib
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import flint
import mpmath
import sympy

from symq.algebra.atoms import Abstract, Concrete, Opaque
from symq.algebra.interface import Change, Memo
from symq.algebra.nodes.base import Node, Root, Write
from symq.algebra.rational.functions import RationalFunction, sparse_terms
from symq.algebra.rational.plain_roots import radicals, rational_root
from symq.algebra.rational.region import Region
from symq.algebra.rational.shape import shaped, short_form
from symq.algebra.walks import abstract_laws, bind, names_in
from symq.inputs.numbers import Value, to_exact
from symq.inputs.symbols import UNKNOWN, TransformVariable, z
from symq.numerics.evaluation.balls import BallFold, to_float, to_rational
from symq.numerics.evaluation.evaluate import PoleError, value_at
from symq.numerics.evaluation.folding import Fold, Folded, SparseTerm
from symq.runtime.effort import spend
from symq.runtime.working import cached_property, precision

__all__ = ["Definition", "Named", "NamedPart", "NamedRoot"]

_EXACT_BITS = 10**8
_QUICK_BITS = 192
_PICKLE_DEPTH = 16
_MAX_PLAIN_DEPTH = 3
_MAX_NESTED_SIZE = 2_000  # past this, parts within parts are multiplied out and not nested


class Definition(Opaque):
    """What a name stands for: ``body``, or with an ``index`` that root of the polynomial ``body``.

    Roots are counted from the least in modulus, starting at 0. ``region`` tells a printer which
    factors are positive; it has no bearing on the value.
    """

    label: str
    body: RationalFunction
    index: int | None
    real: bool
    region: Region
    formals: tuple[sympy.Symbol, ...]
    depth: int
    _digest: str
    _slopes: dict[sympy.Symbol, sympy.Expr]

    def __new__(
        cls, label: str, body: RationalFunction, index: int | None, real: bool, region: Region
    ) -> "Definition":
        self = super().__new__(cls)
        self.label, self.index, self.real, self.region = label, index, real, region
        self.body = body = body.trimmed(_identity)
        symbols = set().union(*(generator.free_symbols for generator in body.generators))
        spend(50 + 3 * sum(len(generator.args) for generator in body.generators))
        self.formals = tuple(sorted(symbols - {UNKNOWN}, key=_identity))
        named = [g for g in body.generators if isinstance(g, Named)]
        self.depth = 1 + max((g.definition.depth for g in named), default=0)
        content = (label, index, body.numerator, body.denominator, *map(_identity, body.generators))
        self._digest = hashlib.blake2b(repr(content).encode(), digest_size=16).hexdigest()
        self._slopes = {}
        return self

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        # Pickling the deepest names first keeps the recursion shallow.
        first = names_in(*self.body.generators) if self.depth % _PICKLE_DEPTH == 0 else []
        return _unpickled, (first, self.label, self.body, self.index, self.real, self.region)

    def __deepcopy__(self, memo: object) -> "Definition":
        return self

    def sort_key(self, order: str | None = None) -> tuple[object, ...]:
        return self.class_key(), (1, (self.label, self._digest)), sympy.S.One.sort_key(), 1

    def _sympystr(self, printer: object) -> str:
        return f"<definition of {self.label}>"

    _sympyrepr = _sympystr

    @cached_property
    def generic(self) -> "Named":
        """The name applied to the symbols in which it was defined."""
        kind = NamedPart if self.index is None else NamedRoot
        return kind(self, *self.formals, evaluate=False)

    @cached_property
    def polynomials(self) -> list[list[SparseTerm]]:
        """A part's numerator and denominator, or the coefficients of a root's polynomial."""
        if self.index is None:
            return [sparse_terms(self.body.numerator), sparse_terms(self.body.denominator)]
        top = self.body.as_fraction()[0]
        return [sparse_terms(c.numerator) for c in top.coefficients(UNKNOWN)]

    def slope(self, formal: sympy.Symbol) -> sympy.Expr:
        """The derivative in one of the formal symbols, itself a named part unless it is short."""
        if formal not in self._slopes:
            for name in names_in(self.generic):
                pending = name.definition
                if formal in pending.formals and formal not in pending._slopes:
                    pending._slopes[formal] = pending._differentiate(formal)
        return self._slopes[formal]

    def _differentiate(self, formal: sympy.Symbol) -> sympy.Expr:
        slope = self.body * 0
        for generator in self.body.generators:
            if formal in generator.free_symbols:
                inner = RationalFunction.of(generator.diff(formal))
                slope += self.body.derivative(generator) * inner
        if self.index is not None:
            slope = -slope / self.body.derivative(UNKNOWN)
            slope = slope.substitute(UNKNOWN, RationalFunction.of(self.generic))
        if slope.size <= 2:
            return slope.to_sympy()
        label = f"{self.label}_{formal.name}"
        return Definition(label, slope, None, self.real, self.region).generic


class Named(Node):
    """A definition applied to values of its formal symbols."""

    is_name = True
    max_terms = 12

    def __new__(
        cls, definition: Definition, *arguments: Value, evaluate: bool = True
    ) -> sympy.Expr:
        values = [sympy.sympify(argument, strict=True) for argument in arguments]
        if evaluate and any(value in (sympy.nan, sympy.zoo) for value in values):
            return sympy.nan
        node = super().__new__(cls, definition, *values)
        if evaluate and values and all(x.is_Rational or x.is_Float for x in values):
            return node._at_numbers()
        return node if not evaluate or (plain := node.plain) is None else plain

    @property
    def definition(self) -> Definition:
        return self.args[0]

    @property
    def bindings(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The arguments that differ from the symbols in which the name was defined."""
        pairs = zip(self.definition.formals, self.args[1:], strict=True)
        return {formal: value for formal, value in pairs if formal != value}

    @property
    def region(self) -> Region:
        return self.definition.region

    def formula(self, to_print: bool = False) -> sympy.Expr | None:
        """What the name stands for, if it can be written. With ``to_print``, SymPy is kept from
        multiplying out a fraction and splitting a radical."""
        return bind(short_form(self.definition.body, self.region), self.bindings)

    def written_out(self, memo: Memo | None = None) -> sympy.Expr:
        return self if (formula := self.formula()) is None else formula

    def partial(self, place: int) -> sympy.Expr:
        return bind(self.definition.slope(self.definition.formals[place - 1]), self.bindings)

    def text(self, write: Write) -> str:
        return self.definition.label

    def latex(self, write: Write, name: Callable[[Hashable, str], str]) -> str:
        return name(self, self.definition.label)

    @cached_property
    def plain(self) -> sympy.Expr | None:
        """The value with no name in it, where the arguments make its roots rational."""
        definition, arguments = self.definition, self.bindings.values()
        if not arguments or definition.depth > _MAX_PLAIN_DEPTH:
            return None
        if any(x.has(sympy.Float, sympy.oo) or not x.is_rational_function() for x in arguments):
            return None
        if definition.index is None and definition.depth == 1:
            return None
        pairs = zip(definition.body.generators, self.inputs, strict=True)
        values = {g: x.plain if isinstance(g, Named) else x for g, x in pairs if g != UNKNOWN}
        if None in values.values():
            return None
        top, bottom = (
            RationalFunction.of(x.to_sympy().xreplace(values))
            for x in definition.body.as_fraction()
        )
        if not bottom:
            return None
        if definition.index is None:
            return (top / bottom).to_sympy()
        return rational_root(top, definition.index)

    @cached_property
    def inputs(self) -> Sequence[sympy.Expr]:
        bindings, generators = self.bindings, self.definition.body.generators
        return [sympy.S.One if g == UNKNOWN else bind(g, bindings) for g in generators]

    def folded(self, fold: Fold[Folded], values: Sequence[Folded]) -> Folded:
        definition = self.definition
        parts = [fold.polynomial(terms, values) for terms in definition.polynomials]
        index = definition.index
        value = fold.quotient(*parts) if index is None else fold.root(parts, index)
        return fold.real_part(value) if definition.real else value

    def _at_numbers(self) -> sympy.Expr:
        """A Float from Floats, and a rational where the definition gives one."""
        if any(argument.is_Float for argument in self.args):
            return self.rounded_to_floats()
        with precision(64):
            value = BallFold({}, exact_bits=_EXACT_BITS)(self)
        return to_rational(value) if isinstance(value, flint.fmpq) else self

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None
        digits = mpmath.libmp.prec_to_dps(prec) + 1
        if not self.definition.formals and prec < _QUICK_BITS // 2:
            # SymPy asks this of every part to learn its sign. The sample point caches the values.
            with precision(_QUICK_BITS):
                ball = self.definition.region.points[0].ball(RationalFunction.of(self))
            if ball.imag == 0 and ball.rel_accuracy_bits() > prec + 8:
                return to_float(ball.real, digits)
        pairs = zip(self.definition.formals, self.args[1:], strict=True)
        point = {formal: x if x is sympy.oo else to_exact(x) for formal, x in pairs}
        try:
            return value_at(self.definition.generic, point, digits)
        except PoleError:
            return sympy.nan

    def _eval_is_extended_real(self) -> bool | None:
        known = self.definition.real and all(x.is_extended_real for x in self.args[1:])
        return True if known else None

    def _eval_subs(self, old: sympy.Basic, new: sympy.Basic) -> sympy.Expr | None:
        # sympy.limit puts x + a for x, and may then negate x. Simplifying for x > 0 would be wrong.
        if old.is_Symbol and new.is_Add and old in new.args:
            arguments = (x._subs(old, new) for x in self.args[1:])
            return type(self)(self.definition, *arguments, evaluate=False)
        return None

    def _eval_expand_mul(self, **hints: object) -> sympy.Expr:
        """A root that is a transform is 1 at s = 0 or z = 1. SymPy expands before it cancels."""
        pairs = self.bindings.items()
        at = {x: y for x, y in pairs if isinstance(x, TransformVariable) and y == int(x == z)}
        if self.definition.index is None or not at:
            return self
        gap = RationalFunction.of(bind(self.definition.generic, at) - 1)
        is_one = all(point.vanishes(gap) for point in self.definition.region.points)
        return sympy.S.One if is_one else self

    def sort_key(self, order: str | None = None) -> tuple[object, ...]:
        # Like a symbol, so that sums and products print in the order of their names.
        symbol = sympy.Symbol(self.definition.label)
        rest = tuple(x.sort_key(order) for x in self.args)
        return symbol.class_key(), (1, (symbol.name, rest)), sympy.S.One.sort_key(), sympy.S.One


class NamedPart(Named):
    """A large or repeated part of a formula."""

    def expanded_in(self, varies: Callable[[sympy.Basic], bool]) -> Sequence[sympy.Basic]:
        return self.inputs

    def written_out(self, memo: Memo | None = None) -> sympy.Expr:
        sizes, flat = memo or Memo({}, {})
        for name in () if self in sizes else names_in(self):
            terms = (term for polynomial in name.definition.polynomials for term in polynomial)
            used = (name.inputs[i] for _, powers in terms for i, _ in powers)
            sizes[name] = sum(sizes.get(x, 1) for x in used)
        if sizes[self] <= _MAX_NESTED_SIZE:
            return self.formula()
        for part in names_in(self):  # each as one rational function of the symbols and roots
            if isinstance(part, NamedPart) and part not in flat:
                inputs = [flat[x] if x in flat else RationalFunction.of(x) for x in part.inputs]
                top, bottom = (_polynomial_at(x, inputs) for x in part.definition.polynomials)
                flat[part] = top / bottom
        return shaped(flat[self], self.region)

    def specialized(
        self, change: Change, laws: Mapping[Abstract, Concrete], keep_names: bool
    ) -> sympy.Expr | None:
        if not abstract_laws(self) & laws.keys():
            return None
        old = self.definition
        value = change(bind(old.body.to_sympy(), self.bindings))
        if not keep_names or value.is_Atom or value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            return value
        return Definition(old.label, RationalFunction.of(value), None, old.real, old.region).generic


class NamedRoot(Named, Root):
    """A root of a polynomial, told from the others by its rank in modulus."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return Node._eval_derivative(self, symbol)  # its slope has a name, as those of parts have

    def equation(self, x: sympy.Symbol) -> sympy.Expr:
        return bind(self.definition.body.to_sympy().xreplace({UNKNOWN: x}), self.bindings)

    def formula(self, to_print: bool = False) -> sympy.Expr | None:
        if self.plain is not None:
            return self.plain
        coefficients = self.definition.body.as_fraction()[0].coefficients(UNKNOWN)
        if len(coefficients) != 3:
            return None
        is_second = self.definition.index
        pieces = radicals(self.region, *coefficients)
        scale, middle, square = (bind(x, self.bindings) for x in pieces)
        radical = sympy.Pow(square, sympy.S.Half, evaluate=not to_print or square.is_number)
        top = middle + radical if is_second else middle - radical
        if scale.could_extract_minus_sign() and not is_second:
            scale, top = -scale, radical - middle
        return sympy.Mul(*sympy.Mul.make_args(scale), top, evaluate=not to_print or scale == 1)

    def polynomial(self) -> sympy.Expr:
        """The polynomial that defines the root, in powers of ``UNKNOWN``."""
        coefficients = self.definition.body.as_fraction()[0].coefficients(UNKNOWN)
        sign, terms = -1 if self.region.sign(coefficients[-1]) < 0 else 1, []
        for power, coefficient in enumerate(sign * c for c in coefficients):
            own = self.region.sign(coefficient) or 1
            terms.append(sympy.Mul(own, shaped(own * coefficient, self.region), UNKNOWN**power))
        return bind(sympy.Add(*terms), self.bindings)


def _polynomial_at(
    terms: Sequence[SparseTerm], values: Sequence[RationalFunction]
) -> RationalFunction:
    total = RationalFunction.of(0)
    for coefficient, monomial in terms:
        powers = (values[position] ** exponent for position, exponent in monomial)
        total += math.prod(powers, start=RationalFunction.of(int(coefficient)))
    return total


def _identity(expr: sympy.Basic) -> str:
    """A text that is the same for equal expressions in every process."""
    if isinstance(expr, Definition):
        return expr._digest
    if expr.is_Symbol:
        return f"{expr.name} {type(expr).__name__} {expr.is_positive} {expr.is_integer}"
    if not expr.args:
        return f"~{expr}"
    return f"~{type(expr).__name__}({', '.join(map(_identity, expr.args))})"


def _unpickled(first: object, *arguments: Any) -> Definition:
    return Definition(*arguments)
