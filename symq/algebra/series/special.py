"""Special functions at the points where a transform's moments are taken, which may be singular."""

from collections.abc import Callable, Mapping

import sympy

__all__ = ["power_split", "series_at_zero", "special_values"]


def power_split(node: sympy.Basic) -> sympy.Expr | None:
    """A function with a branch point at 0, as powers of its argument times entire functions.

    None for any other function, and for one that would need a logarithm.

    >>> power_split(sympy.lowergamma(sympy.Rational(1, 3), sympy.Symbol("x")))
    3*x**(1/3)*hyper((1/3,), (4/3,), -x)
    """
    if node.func not in _SPLITS or node.args[0].is_integer:
        return None
    return _SPLITS[node.func](*node.args)


def _lower_gamma(a: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    return x**a * sympy.hyper([a], [a + 1], -x) / a


def _upper_gamma(a: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    return sympy.gamma(a) - _lower_gamma(a, x)


def _bessel(order: sympy.Expr, x: sympy.Expr, sign: int = 1) -> sympy.Expr:
    return (x / 2) ** order * sympy.hyper([], [order + 1], sign * x**2 / 4) / sympy.gamma(order + 1)


def _bessel_k(order: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    reflection = sympy.gamma(order) * sympy.gamma(1 - order)
    return reflection * (_bessel(-order, x) - _bessel(order, x)) / 2


_SPLITS: Mapping[type, Callable[..., sympy.Expr]] = {
    sympy.lowergamma: _lower_gamma,
    sympy.uppergamma: _upper_gamma,
    sympy.expint: lambda order, x: sympy.expand_mul(x ** (order - 1) * _upper_gamma(1 - order, x)),
    sympy.besseli: _bessel,
    sympy.besselj: lambda order, x: _bessel(order, x, -1),
    sympy.besselk: _bessel_k,
}


def series_at_zero(node: sympy.Basic, count: int) -> list[sympy.Expr] | None:
    """The Taylor coefficients of a function whose derivatives read 0/0 at 0, or swell."""
    powers = [sympy.Integer(k) for k in range(1, count)]
    if isinstance(node, sympy.polylog):
        return [sympy.S.Zero, *(k ** -node.args[0] for k in powers)]
    if isinstance(node, sympy.LambertW) and len(node.args) == 1:
        return [sympy.S.Zero, *((-k) ** (k - 1) / sympy.factorial(k) for k in powers)]
    return None


def special_values(expr: sympy.Expr, point: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """The formula with the limit of each such function whose argument the point makes 0 or 1.

    A divergent one becomes ``zoo``. SymPy leaves some as they are, and for others it gives the
    finite value of a continuation in the order, as in polylog(1/2, 1) = ζ(1/2).
    """
    limits = {}
    for node in expr.atoms(sympy.hyper, sympy.expint, sympy.polylog) if point else ():
        if (limit := _limit(node, node.args[-1].xreplace(point))) is not None:
            limits[node] = limit
    return expr.xreplace(limits)


def _limit(node: sympy.Basic, x: sympy.Expr) -> sympy.Expr | None:
    if isinstance(node, sympy.expint):
        order = node.args[0]
        return _finite_if(order - 1, 1 / (order - 1)) if x == 0 else None
    if isinstance(node, sympy.polylog):
        order = node.args[0]
        return _finite_if(order - 1, sympy.zeta(order)) if x == 1 else None
    if x == 0:
        return sympy.S.One
    ends = any(a.is_integer and a.is_nonpositive for a in node.ap)
    if x != 1 or len(node.ap) != len(node.bq) + 1 or ends:
        return None
    excess, value = sum(node.bq) - sum(node.ap), sympy.hyper(node.ap, node.bq, 1)
    if len(node.ap) == 2:  # Gauss's sum
        (a, b), (c,), gamma = node.ap, node.bq, sympy.gamma
        value = gamma(c) * gamma(excess) / (gamma(c - a) * gamma(c - b))
    return _finite_if(excess, value)


def _finite_if(margin: sympy.Expr, value: sympy.Expr) -> sympy.Expr:
    """With symbols in it the margin may have either sign, so no formula holds for all values."""
    return value if margin.is_positive else sympy.zoo
