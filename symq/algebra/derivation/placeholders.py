"""Moments in stages, as papers give them: first in the moments of a derivation's ingredients.

A derivation is written with a placeholder for each ingredient. Its moments are then short formulas
in a few symbols, whatever stands behind them, and are found once for all models of its kind.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter

import sympy
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.atoms import Abstract, Concrete, Moment
from symq.algebra.derivation.steps import solve_constants
from symq.algebra.forms.naming import deserves_name, named, sealed
from symq.algebra.nodes.ball_moments import ball_moment
from symq.algebra.nodes.names import NamedPart
from symq.algebra.nodes.transform import Transform
from symq.algebra.rational.functions import RationalFunction, field_operands
from symq.algebra.rational.shape import length, rough_length, shaped
from symq.algebra.series.rings import ExactRing
from symq.algebra.series.taylor import moments, region_where, shortened
from symq.algebra.walks import make_concrete, names_in
from symq.inputs.spelling import free_label
from symq.inputs.symbols import ProbabilitySymbol, s, z
from symq.numerics.traversal import post_order

__all__ = ["Placeholders", "Style", "generic_statistic", "transform_moment"]

_MAX_FLAT_TERMS = 150


class Style:
    """How one solution's formulas are written. ``taken`` are names that its own must avoid."""

    def __init__(self, valid: Boolean, taken: Iterable[str], exact: bool) -> None:
        self.valid, self._exact, self._count = valid, exact, 0
        self._taken = [sympy.Symbol(name) for name in taken]

    def named(self, label: str, value: sympy.Expr) -> sympy.Expr:
        """A name for the value, unless it is a number or a few plain terms."""
        if not value.free_symbols:
            return value if self._exact else sealed(value)
        body = RationalFunction.of(value)
        return self._name(label, body) if deserves_name(body, "ingredient") else value

    def series_moment(
        self, transform: sympy.Expr, variable: sympy.Symbol, order: int
    ) -> sympy.Expr:
        """One of `taylor.moments`, with long terms named. All moments must be finite."""
        if not self._exact:
            return ball_moment(transform, variable, order)
        ring = ExactRing(self.valid, self._numbered)
        return self.shortest(moments(transform, variable, order, self.valid, ring)[order])

    def _numbered(self, body: RationalFunction) -> RationalFunction:
        if not deserves_name(body, "coefficient"):
            return body.trimmed()
        self._count += 1
        return RationalFunction.of(self._name(f"K_{self._count}", body))

    def _name(self, label: str, body: RationalFunction) -> sympy.Expr:
        return named(body, region_where(self.valid), free_label(label, self._taken))

    def shortest(self, staged: sympy.Expr) -> sympy.Expr:
        """The formula as it stands, or as one fraction, with or without its names."""
        if not self._exact:
            return staged if staged.free_symbols else sealed(staged)
        if isinstance(staged, NamedPart):
            return self.shortest(staged.formula())
        if staged.is_Atom or staged.has(sympy.oo):
            return staged
        names = [name for name in names_in(staged) if isinstance(name, NamedPart)]
        # A "where" line counts for a third of its length, since other results share it.
        lines = sum(rough_length(name.definition.body) for name in names) / 3
        forms = []
        for opened in [names, []] if names else [[]]:
            function = _flat(staged, opened)
            if function is not None and rough_length(function) <= 3 * (length(staged) + lines):
                form = shortened(function, self.valid)
                form = shaped(RationalFunction.of(form)) if form.is_number else form
                forms.append((length(form) + lines * (not opened), form))
        if not forms:
            return staged
        return min(*forms, (length(staged) + lines, staged), key=itemgetter(0))[1]


class Placeholders:
    """The ingredients of one derivation. Each has a role, which names its placeholder."""

    def __init__(self) -> None:
        self._constants: dict[sympy.Symbol, sympy.Expr] = {}
        self._masses: dict[sympy.Symbol, Abstract] = {}
        self._formulas: dict[Abstract, tuple[Callable[[], sympy.Expr], sympy.Symbol]] = {}
        self._moments: dict[Abstract, Callable[[int], sympy.Expr]] = {}
        self._known: dict[tuple[Abstract, int], sympy.Expr] = {}

    def constant(self, role: str, value: sympy.Expr, *, chance: bool = False) -> sympy.Symbol:
        """A placeholder for a value that isn't negative; with ``chance``, for a probability."""
        symbol = (ProbabilitySymbol if chance else sympy.Symbol)(f"#{role}", positive=True)
        self._constants[symbol] = value
        return symbol

    def function(
        self,
        role: str,
        variable: sympy.Symbol,
        formula: Callable[[], sympy.Expr],
        moment: Callable[[int], sympy.Expr],
        *,
        proper: bool = True,
    ) -> sympy.Expr:
        """A placeholder for a function of ``sq.s`` or ``sq.z``, whose mass is 1 if it is proper.

        ``moment(k)`` is its k-th moment, or in ``sq.z`` the factorial one.
        """
        family = Abstract(f"#{role}", False)
        self._formulas[family], self._moments[family] = (formula, variable), moment
        placeholder = Transform(family, 0, 1 - z if variable == z else s)
        if proper:
            return placeholder
        mass = sympy.Symbol(f"#{role}_0", positive=True)
        self._masses[mass] = family
        return placeholder + mass - 1

    def written(self, expr: sympy.Expr) -> sympy.Expr:
        """A transform with the ingredients' formulas in it."""
        laws = {}
        for family in {node.family for node in expr.atoms(Transform)}:
            formula, variable = self._formulas[family]
            in_s = formula().xreplace({z: 1 - s}) if variable == z else formula()
            laws[family] = Concrete(in_s, self._moments[family])
        # A function's formula holds its own mass.
        whole = make_concrete(expr.xreplace(dict.fromkeys(self._masses, sympy.S.One)), laws)
        return whole.xreplace(self._constants)

    def filled(self, expr: sympy.Expr) -> sympy.Expr:
        """A formula in constants and moments, with their values. Any infinite one decides."""
        values = {symbol: self._value(symbol) for symbol in expr.free_symbols}
        return sympy.oo if sympy.oo in values.values() else expr.xreplace(values)

    def _value(self, symbol: sympy.Symbol) -> sympy.Expr:
        if symbol in self._constants:
            return self._constants[symbol]
        is_moment = isinstance(symbol, Moment)
        key = (symbol.family, symbol.order) if is_moment else (self._masses[symbol], 0)
        if key not in self._known:
            self._known[key] = self._moments[key[0]](key[1])
        return self._known[key]


@functools.lru_cache(maxsize=256)
def generic_statistic(
    transform: sympy.Expr, kind: str, order: int, valid: Boolean, spare: sympy.Symbol | None = None
) -> sympy.Expr:
    """A moment, or the variance, of a transform that is written in placeholders.

    The symbol ``spare`` is eliminated, by the equation that the total mass is 1.
    """
    variable = z if transform.has(z) else s
    found = moments(transform, variable, order, valid)
    if variable == z and kind != "factorial":
        found = [
            sympy.Add(*(stirling(k, j) * found[j] for j in range(k + 1))) for k in range(order + 1)
        ]
    function = RationalFunction.of(found[2] - found[1] ** 2 if kind == "variance" else found[order])
    if spare is not None:
        traded = solve_constants([found[0] - 1], [spare])[spare]
        function = function.substitute(spare, RationalFunction.of(traded))
    in_terms = sympy.Add(*(shortened(term, valid) for term in _by_poles(function)))
    return min(in_terms, shortened(function, valid), key=lambda x: length(x) - 2 * x.is_Add)


def transform_moment(
    transform: sympy.Expr, variable: sympy.Symbol, valid: Boolean, order: int
) -> sympy.Expr:
    """One of `taylor.moments`."""
    return moments(transform, variable, order, valid)[order]


def _by_poles(function: RationalFunction) -> list[RationalFunction]:
    """Summands, one for each power of the denominator's most repeated factor, such as 1 − ρ."""
    top, bottom = function.as_fraction()
    factors = [pair for pair in bottom.factor()[1] if len(pair[0].numerator) > 1]
    if not factors:
        return [function]
    factor, power = max(factors, key=lambda pair: pair[1])
    terms, rest = [], top.numerator
    for k in range(power):
        rest, remainder = divmod(rest, factor.numerator)
        terms.append(top.polynomial(remainder) * factor**k / bottom)
    return [*terms, top.polynomial(rest) * factor**power / bottom]


def _flat(expr: sympy.Expr, opened: Iterable[NamedPart]) -> RationalFunction | None:
    """The formula as one fraction, with these names written out; None if that is long."""
    bodies = {name: name.definition.body.to_sympy() for name in opened if not name.bindings}

    def operands(node: sympy.Expr) -> Sequence[sympy.Expr]:
        return [bodies[node]] if node in bodies else field_operands(node)

    values: dict[sympy.Expr, RationalFunction] = {}
    for node in post_order([expr], operands):
        value, *others = [values[x] for x in operands(node)] or [RationalFunction.of(node)]
        if node.is_Pow and node.exp.is_Integer:
            if value.size ** min(abs(node.exp), 3) > 100 * _MAX_FLAT_TERMS:
                return None
            value = value ** int(node.exp)
        for other in others:
            if value.size > _MAX_FLAT_TERMS:
                return None
            value = value + other if node.is_Add else value * other
        if value.size > _MAX_FLAT_TERMS:
            return None
        values[node] = value
    return values[expr]
