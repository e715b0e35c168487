"""Expressions in ball arithmetic: exact where that is cheap, and else a rigorous enclosure."""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath
import sympy
from flint import acb, arb, fmpq

from symq.errors import LimitError, ModelError, SymqError
from symq.numerics.escalation import escalate
from symq.numerics.evaluation.folding import RELATIONS, BallInputs, Fold, Foldable
from symq.numerics.evaluation.roots import roots_by_modulus
from symq.numerics.scalars import Ball
from symq.runtime.working import working_bits

__all__ = [
    "UNDEFINED",
    "BallFold",
    "ball_of",
    "binary_exponent",
    "fuzzy_disc",
    "to_float",
    "to_rational",
]

_MAX_SUMMANDS = 1_000_000
UNDEFINED = acb(arb.nan(), arb.nan())

_FUNCTIONS: Mapping[type, Callable[..., acb]] = {
    sympy.exp: acb.exp,
    sympy.log: acb.log,
    sympy.sin: acb.sin,
    sympy.cos: acb.cos,
    sympy.sinh: acb.sinh,
    sympy.cosh: acb.cosh,
    sympy.tan: acb.tan,
    sympy.tanh: acb.tanh,
    sympy.coth: acb.coth,
    sympy.sech: acb.sech,
    sympy.csch: acb.csch,
    sympy.asin: acb.asin,
    sympy.acos: acb.acos,
    sympy.atan: acb.atan,
    sympy.asinh: acb.asinh,
    sympy.erf: acb.erf,
    sympy.erfi: acb.erfi,
    sympy.beta: lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
    sympy.polygamma: lambda order, x: x.polygamma(order),
    sympy.expint: lambda order, x: x.expint(order),
    sympy.polylog: lambda order, x: x.polylog(order),
    sympy.LambertW: lambda x, branch=0: x.lambertw(int(acb(branch).real.unique_fmpz())),
    sympy.erfc: acb.erfc,
    sympy.gamma: acb.gamma,
    sympy.factorial: lambda x: (x + 1).gamma(),
    sympy.RisingFactorial: acb.rising,
    sympy.FallingFactorial: lambda x, k: (x - k + 1).rising(k),
    sympy.binomial: lambda n, k: (n - k + 1).rising(k) * (k + 1).rgamma(),
    sympy.lowergamma: lambda a, x: x.gamma_lower(a),
    sympy.uppergamma: lambda a, x: x.gamma_upper(a),
    sympy.besseli: lambda order, x: x.bessel_i(order),
    sympy.besselj: lambda order, x: x.bessel_j(order),
    sympy.besselk: lambda order, x: x.bessel_k(order),
    sympy.Abs: lambda x: acb(abs(x)),
    sympy.re: lambda x: acb(x.real),
    sympy.im: lambda x: acb(x.imag),
    sympy.conjugate: acb.conjugate,
    sympy.floor: lambda x: acb(x.real.floor()),
    sympy.ceiling: lambda x: acb(x.real.ceil()),
    sympy.Max: lambda *xs: acb(functools.reduce(arb.max, (x.real for x in xs))),
    sympy.Min: lambda *xs: acb(functools.reduce(arb.min, (x.real for x in xs))),
}
# Off the real line Arb's series for these lose many bits, which inversion can't spare.
_CANCELLING = {sympy.expint, sympy.uppergamma, sympy.lowergamma, sympy.besselk}
_CONSTANTS: Mapping[sympy.Basic, Callable[[], acb | bool]] = {
    sympy.I: lambda: acb(0, 1),
    sympy.pi: acb.pi,
    sympy.E: lambda: acb(1).exp(),
    sympy.oo: lambda: acb(arb.pos_inf()),
    -sympy.oo: lambda: acb(arb.neg_inf()),
    sympy.nan: lambda: UNDEFINED,
    sympy.zoo: lambda: UNDEFINED,
    sympy.true: lambda: True,
    sympy.false: lambda: False,
}


class BallFold(Fold[Any]):
    """Values as fmpq or acb at FLINT's current precision; conditions as True, False or None.

    Where an expression is undefined its ball is not finite. A rational of more than
    ``exact_bits`` bits turns into a ball. With ``ties``, two sides that the precision can't
    tell apart count as equal. ``trusting`` is as in `Foldable.ball`.
    """

    def __init__(
        self,
        values: Mapping[sympy.Symbol, sympy.Expr],
        exact_bits: int = 0,
        ties: bool = False,
        trusting: bool = False,
    ) -> None:
        super().__init__()
        self.values = values
        self._exact_bits = exact_bits or 16 * working_bits()
        self.cost = 0.7 + (working_bits() / 2500) ** 1.5
        self._ties, self._trusting = ties, trusting
        self._is_real = not any(value.has(sympy.I) for value in values.values())

    def rational(self, numerator: int, denominator: int) -> fmpq:
        return fmpq(numerator, denominator)

    def sum(self, terms: Sequence[Ball]) -> Ball:
        return self._settled(functools.reduce(operator.add, terms))

    def product(self, factors: Sequence[Ball]) -> Ball:
        return self._settled(functools.reduce(operator.mul, factors))

    def whole_power(self, base: Ball, exponent: int) -> Ball:
        if exponent == 1:
            return base
        if isinstance(base, fmpq):
            if base == 0 and exponent < 0:
                return UNDEFINED
            if base.height_bits() * abs(exponent) <= self._exact_bits:
                return base**exponent
        return acb(base) ** exponent

    def root(self, coefficients: Sequence[Ball], index: int) -> Ball:
        roots = roots_by_modulus(coefficients)
        return roots[index] if index < len(roots) else UNDEFINED

    def real_part(self, value: Ball) -> Ball:
        if self._is_real and isinstance(value, acb) and value.is_finite():
            return acb(value.real) if value.imag.contains(0) else value
        return value

    def other(self, node: sympy.Basic, values: Sequence[Any]) -> Any:
        if node.is_Symbol:
            return self(self.values[node])
        if isinstance(node, Foldable) and (ball := node.ball(values, self._trusting)) is not None:
            return ball
        if node.is_Float:
            return self(sympy.Rational(node))
        if node in _CONSTANTS:
            return _CONSTANTS[node]()
        if node.is_Pow:
            return self._power(*values)
        if node.func in _CANCELLING and acb(values[-1]).imag != 0:
            return _without_loss(_FUNCTIONS[node.func], [acb(value) for value in values])
        if node.func in _FUNCTIONS:
            return _exact_if_whole(_FUNCTIONS[node.func](*map(acb, values)))
        if isinstance(node, sympy.Tuple):
            return tuple(values)
        if isinstance(node, sympy.hyper):
            return acb(values[2]).hypgeom(list(values[0]), list(values[1]))
        if isinstance(node, sympy.Piecewise):
            chosen = next(((v, c) for v, c in values if c is not False), (None, None))
            return chosen[0] if chosen[1] else UNDEFINED
        if node.is_Relational:
            sign = self._sign(*values)
            return None if sign is None else RELATIONS[node.rel_op](sign, 0)
        if isinstance(node, sympy.And | sympy.Or):
            decisive = isinstance(node, sympy.Or)
            return decisive if decisive in values else None if None in values else not decisive
        if isinstance(node, sympy.Not):
            return None if values[0] is None else not values[0]
        if isinstance(node, sympy.Sum | sympy.Product) and node.has_finite_limits is not False:
            return self._repeated(node)
        if node.is_Function and node.free_symbols - self.values.keys():
            return self._at_balls(node, values)
        return self._through_sympy(node)

    def has_value(self, part: sympy.Expr) -> bool:
        try:
            return bool(acb(self(part)).is_finite())
        except (SymqError, KeyError):  # an abstract law, or the variable of a sum
            return not part.xreplace(self.values).has(sympy.nan, sympy.zoo)

    def _settled(self, value: Ball) -> Ball:
        too_long = isinstance(value, fmpq) and value.height_bits() > self._exact_bits
        return acb(value) if too_long else value

    def _power(self, base: Ball, exponent: Ball) -> Ball:
        if isinstance(exponent, fmpq) and exponent.q == 1:
            return self.whole_power(base, int(exponent.p))
        if exponent == fmpq(1, 2):
            return acb(base).sqrt()
        return acb(base) ** acb(exponent)

    def _sign(self, left: Ball, right: Ball) -> int | None:
        gap = left - right
        if isinstance(gap, acb):
            if not gap.imag.contains(0):
                return None
            gap = gap.real
        if gap > 0 or gap < 0:
            return 1 if gap > 0 else -1
        return 0 if gap == 0 or (self._ties and gap.is_finite()) else None

    def _repeated(self, node: sympy.Sum | sympy.Product) -> Ball:
        variable, low, high = node.limits[-1]
        low, high = self(low), self(high)
        if not all(isinstance(end, fmpq) and end.q == 1 for end in (low, high)):
            return self._through_sympy(node)
        if high < low - 1:  # SymPy's convention; mostly met in a branch that isn't taken
            ends = (sympy.Integer(int(end)) for end in (high + 1, low - 1))
            value = self(node.func(node.function, *node.limits[:-1], (variable, *ends)))
            return -value if isinstance(node, sympy.Sum) else self.whole_power(value, -1)
        if high - low > _MAX_SUMMANDS:
            raise LimitError(f"A sum has over {_MAX_SUMMANDS:,} terms. Give a smaller limit.")
        inner = node.func(node.function, *node.limits[:-1]) if node.limits[:-1] else node.function
        terms = [
            BallFold({**self.values, variable: sympy.Integer(k)}, ties=self._ties)(inner)
            for k in range(int(low), int(high) + 1)
        ]
        if isinstance(node, sympy.Sum):
            return self.sum([fmpq(0), *terms])
        return self.product([fmpq(1), *terms])

    def _at_balls(self, node: sympy.Basic, values: BallInputs) -> Ball:
        """A function that Arb lacks, at arguments that are known only as balls."""
        if not all(isinstance(value, fmpq | acb) for value in values):
            return self._through_sympy(node)
        balls = [acb(value) for value in values]
        if not all(ball.is_finite() for ball in balls):
            return UNDEFINED
        digits = mpmath.libmp.prec_to_dps(working_bits()) + 20

        def value_at(points: Sequence[acb]) -> acb:
            numbers = (
                to_rational(x) if isinstance(x, fmpq) else to_float(at, digits)
                for x, at in zip(values, points, strict=True)
            )
            return acb(self._through_sympy(node.func(*numbers)))

        return _across(value_at, balls)

    def _through_sympy(self, node: sympy.Basic) -> Ball:
        """SymPy's value of what Arb lacks, with the gap between two precisions as its error."""
        number = node.subs({x: v for x, v in self.values.items() if x in node.free_symbols})
        if isinstance(number, sympy.Subs | sympy.Derivative):
            number = number.doit()
        if number.is_Rational:
            return self(number)
        if not isinstance(number, sympy.Expr):
            raise ModelError(f"The condition {node} is undecided, and has no value at any point.")
        digits = mpmath.libmp.prec_to_dps(working_bits())
        estimates = []
        for extra in (0, 15):
            parts = number.evalf(digits + extra, maxn=4 * digits).as_real_imag()
            if not all(part.is_Number or part is sympy.zoo for part in parts):
                raise ModelError(
                    f"{node} has no numerical value. Write it in functions that SymPy can "
                    "evaluate; if it stands for an abstract law, use sq.specialize."
                )
            estimates.append(acb(self(parts[0])) + acb(0, 1) * self(parts[1]))
        coarse, fine = estimates
        error = (abs(coarse - fine) + abs(fine) * arb(10) ** -digits).upper()
        return self.real_part(fine + acb(arb(0, error), arb(0, error)))


def ball_of(
    exprs: Sequence[sympy.Expr], known: Mapping[sympy.Symbol, acb], trusting: bool = True
) -> list[acb]:
    """Some expressions at the current precision, given balls for their symbols."""
    fold = BallFold({}, trusting=trusting)
    fold.known.update(known)
    return [acb(fold(expr)) for expr in exprs]


def fuzzy_disc(value: acb, radius: arb) -> acb:
    """A ball widened by a radius; a real one stays real."""
    error = arb(0, radius.abs_upper())
    return value + (acb(error) if value.imag == 0 else acb(error, error))


def binary_exponent(size: arb) -> int:
    """The least k for which the modulus of the midpoint is below 2**k; 0 if that is 0."""
    mantissa, exponent = size.mid().man_exp()
    return int(exponent + mantissa.bit_length())


def to_rational(value: fmpq) -> sympy.Rational:
    return sympy.Rational(int(value.p), int(value.q))


def to_float(ball: arb | acb, digits: int) -> sympy.Expr:
    """The midpoint of a ball, rounded to so many digits."""
    if isinstance(ball, acb):
        return to_float(ball.real, digits) + sympy.I * to_float(ball.imag, digits)
    mantissa, exponent = ball.mid().man_exp()
    bits = mpmath.libmp.dps_to_prec(digits)
    raw = mpmath.libmp.from_man_exp(int(mantissa), int(exponent), bits, "n")
    return sympy.Float._new(raw, bits, zero=False)


def _across(function: Callable[[Sequence[acb]], acb], balls: Sequence[acb]) -> acb:
    """An analytic function at the balls' centres, widened by its change across each of them."""
    centres = [ball.mid() for ball in balls]
    value, error = function(centres), arb(0)
    for place, ball in enumerate(balls):
        if not ball.is_exact():
            moved = (centres[place] + 8 * ball.rad()).mid()
            error += abs(value - function([*centres[:place], moved, *centres[place + 1 :]]))
    return value + acb(arb(0, error.upper()), arb(0, error.upper()))


def _without_loss(function: Callable[..., acb], balls: Sequence[acb]) -> acb:
    """A function's value, redone with more bits if Arb's series has lost many."""
    bits, value = working_bits(), function(*balls)
    if value.rel_accuracy_bits() > bits - 16 or not all(ball.is_finite() for ball in balls):
        return value

    def attempt(tried: int) -> acb | None:
        value = _across(lambda points: function(*points), balls)
        return value if tried == 8 * bits or value.rel_accuracy_bits() > bits - 24 else None

    return escalate(attempt, (3 * bits, 8 * bits))


def _exact_if_whole(ball: acb) -> Ball:
    if ball.is_exact() and ball.imag == 0 and abs(ball.real) < 2**64 and ball.real.is_integer():
        return fmpq(ball.real.unique_fmpz())
    return ball
