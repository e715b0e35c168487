"""Names written out."""

from typing import Any

import sympy

from symq.algebra.names import UNKNOWN, Definition, Named, NamedPart, bind, names_in
from symq.algebra.numbers import to_exact
from symq.algebra.rational import RationalFunction
from symq.algebra.region import proven_sign
from symq.algebra.shape import length, shaped, short_form

__all__ = ["definition_of", "expand_names", "polynomial_of"]

_MAX_NESTED_SIZE = 2_000  # past this, parts within parts are multiplied out and not nested


def expand_names(expr: Any) -> Any:
    """The same value with every named part written out, and radicals for roots of quadratics.

    A root of a polynomial of higher degree keeps its name.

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
    lambda/(2*mu*(1 - (2*lambda + mu - sqrt(mu*(4*lambda + mu)))/(2*mu)))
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

    return write(expr)


def definition_of(name: Named) -> sympy.Expr | None:
    """A part's formula, or a quadratic's root in radicals; None for other roots."""
    definition = name.definition
    if definition.index is None:
        return bind(short_form(definition.body, definition.region), name.bindings)
    coefficients = definition.body.as_fraction()[0].coefficients(UNKNOWN)
    if len(coefficients) != 3:
        return None
    return bind(_radical(definition, *coefficients), name.bindings)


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
) -> sympy.Expr:
    region = definition.region
    side = 1 if definition.index else -1
    if not b:
        return side * sympy.sqrt(shaped(-c / a, region))
    sign = -proven_sign(b)
    if not sign:  # the familiar formula would swap the roots where b changes its sign
        spread = sympy.sqrt(1 - shaped(4 * a * c / (b * b), region))
        return shaped(-b / (2 * a), region) * (1 + side * spread)
    # A factor whose square divides the discriminant stands before the radical.
    scale = a.polynomial(_square_divisor(b.numerator, (a * c).numerator))
    scale = scale * proven_sign(scale) if proven_sign(scale) else a * 0 + 1
    middle, product = -sign * b / scale, a * c / (scale * scale)
    discriminant = min(
        shaped(middle * middle - 4 * product, region),
        shaped(middle, region) ** 2 - shaped(4 * product, region),
        key=length,
    )
    top = shaped(middle, region) + side * sympy.sqrt(discriminant)
    return sympy.Mul(top, *sympy.Mul.make_args(shaped(scale / (2 * sign * a), region)))


def _square_divisor(b: Any, product: Any) -> Any:
    """The greatest d such that d divides b, and d^2 divides the product."""
    common = b.gcd(product)
    return common.gcd(product / common)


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
