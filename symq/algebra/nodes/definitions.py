"""Names written out."""

from typing import Any

import sympy

from symq.algebra.nodes.fixed_point import FixedPoint
from symq.algebra.nodes.kummer.node import KummerNode
from symq.algebra.nodes.names import Definition, Named, NamedPart, bind, names_in
from symq.algebra.rational.functions import RationalFunction
from symq.algebra.rational.shape import length, shaped, short_form
from symq.algebra.rational.signs import proven_sign
from symq.inputs.numbers import to_exact
from symq.inputs.symbols import UNKNOWN
from symq.runtime.working import exclusive

__all__ = ["definition_of", "expand_names", "polynomial_of"]

_MAX_NESTED_SIZE = 2_000  # past this, parts within parts are multiplied out and not nested


@exclusive
def expand_names(expr: Any) -> Any:
    """The same value with every named part written out, and radicals for roots of quadratics.

    A root of a polynomial of higher degree keeps its name. A quotient of Kummer functions comes
    out in ``sympy.hyper``.

    >>> import symq as sq
    >>> lam, mu = sq.rates("lambda mu")
    >>> def rule(n, stage):  # Erlang arrivals
    ...     yield ((n, 2) if stage == 1 else (n + 1, 1)), lam
    ...     if n > 0:
    ...         yield (n - 1, stage), mu
    >>> mean = sq.Chain(rule, start=(0, 1)).solve().level.mean()
    >>> mean
    lambda/(2*mu*(1 - r))
    >>> sq.expand_names(mean)
    lambda/(2*mu*(1 - (2*lambda - sqrt(mu)*sqrt(4*lambda + mu) + mu)/(2*mu)))
    """
    if not isinstance(expr, sympy.Basic | sympy.MatrixBase):
        return to_exact(expr, "The expression")
    names = names_in(*(expr if isinstance(expr, sympy.MatrixBase) else [expr]))
    sizes: dict[Any, int] = {}
    for name in names:
        terms = (term for polynomial in name.definition.polynomials for term in polynomial)
        inputs = name._inputs
        sizes[name] = sum(sizes.get(inputs[i], 1) for _, monomial in terms for i, _ in monomial)
    written: dict[Any, Any] = {}
    flat: dict[Any, RationalFunction] = {}

    def write(part: Any) -> Any:
        return part.xreplace({name: write_name(name) for name in part.atoms(Named)})

    def write_name(name: Named) -> Any:
        if name not in written:
            if isinstance(name, NamedPart) and sizes[name] > _MAX_NESTED_SIZE:
                written[name] = write(shaped(_flattened(name, flat), name.definition.region))
            else:
                value = definition_of(name)
                written[name] = name if value is None else write(value)
        return written[name]

    return write(expr).replace(
        lambda x: isinstance(x, KummerNode | FixedPoint), lambda x: x.written_out()
    )


def definition_of(name: Named, to_print: bool = False) -> sympy.Expr | None:
    """A part's formula, or a quadratic's root in radicals; None for other roots.

    With ``to_print``, SymPy is kept from multiplying out the fraction and splitting the radical.
    """
    definition = name.definition
    if definition.index is None:
        return bind(short_form(definition.body, definition.region), name.bindings)
    if name.plain is not None:
        return name.plain
    coefficients = definition.body.as_fraction()[0].coefficients(UNKNOWN)
    if len(coefficients) != 3:
        return None
    scale, middle, square = (bind(x, name.bindings) for x in _radical(definition, *coefficients))
    radical = sympy.Pow(square, sympy.S.Half, evaluate=not to_print or square.is_number)
    top = middle + radical if definition.index else middle - radical
    if scale.could_extract_minus_sign() and not definition.index:
        scale, top = -scale, radical - middle
    return sympy.Mul(*sympy.Mul.make_args(scale), top, evaluate=not to_print or scale == 1)


def polynomial_of(root: Named) -> sympy.Expr:
    """The polynomial that defines a root, in powers of ``UNKNOWN``."""
    definition = root.definition
    coefficients = definition.body.as_fraction()[0].coefficients(UNKNOWN)
    sign = -1 if definition.region.sign(coefficients[-1]) < 0 else 1
    terms = []
    for power, coefficient in enumerate(sign * c for c in coefficients):
        own = definition.region.sign(coefficient) or 1
        terms.append(sympy.Mul(own, shaped(own * coefficient, definition.region), UNKNOWN**power))
    return bind(sympy.Add(*terms), root.bindings)


def _radical(
    definition: Definition, c: RationalFunction, b: RationalFunction, a: RationalFunction
) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
    """Expressions x, y and d such that the first root is x (y - √d), and the second x (y + √d)."""
    region = definition.region
    if not b:
        return sympy.S.One, sympy.S.Zero, shaped(-c / a, region)
    sign = -region.sign(b)
    if not sign:  # the familiar formula would swap the roots where b changes its sign
        return shaped(-b / (2 * a), region), sympy.S.One, 1 - shaped(4 * a * c / (b * b), region)
    # A factor whose square divides the discriminant stands before the radical.
    common = b.numerator.gcd((a * c).numerator)
    scale = a.polynomial(common.gcd((a * c).numerator / common))
    scale = scale * proven_sign(scale) if proven_sign(scale) else a * 0 + 1
    middle, product = -sign * b / scale, a * c / (scale * scale)
    discriminant = min(
        shaped(middle, region) ** 2 - shaped(4 * product, region),
        shaped(middle * middle - 4 * product, region),
        key=lambda form: length(form) * (1 if form.is_Mul else 1.2),
    )
    return shaped(scale / (2 * sign * a), region), shaped(middle, region), discriminant


def _flattened(name: Named, flat: dict[Any, RationalFunction]) -> RationalFunction:
    """A part as one rational function of the symbols and roots."""
    for part in names_in(name):
        if isinstance(part, NamedPart) and part not in flat:
            inputs = [flat[x] if x in flat else RationalFunction.of(x) for x in part._inputs]
            values = []
            for polynomial in part.definition.polynomials:
                total = RationalFunction.of(0)
                for coefficient, monomial in polynomial:
                    term = RationalFunction.of(int(coefficient))
                    for position, exponent in monomial:
                        term *= inputs[position] ** exponent
                    total += term
                values.append(total)
            flat[part] = values[0] / values[1]
    return flat[name]
