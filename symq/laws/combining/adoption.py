"""The distributions of SciPy and the random variables of ``sympy.stats`` as laws."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import sympy

from symq.errors import ModelError
from symq.inputs.numbers import to_exact
from symq.laws.basics.arguments import is_random
from symq.laws.combining.composite import Mixture
from symq.laws.dispatch import Distribution
from symq.laws.parametric.classical import lognormal, uniform
from symq.laws.parametric.deterministic import deterministic
from symq.laws.parametric.scipy_laws import EXACTLY_KNOWN, from_scipy, is_scipy
from symq.numerics.evaluation.mode import DOUBLE, EXACT

__all__ = ["adopted", "from_random_variable"]

_Given = TypeVar("_Given")
# Each takes SymPy's arguments, in SymPy's order.
_FAMILIES: Mapping[str, Callable[..., Distribution]] = {
    "Exponential": lambda rate: EXACTLY_KNOWN["expon"](1 / rate),
    "Gamma": EXACTLY_KNOWN["gamma"],
    "ChiSquared": lambda k: EXACTLY_KNOWN["chi2"](k, sympy.S.One),
    "Uniform": uniform,
    "Weibull": lambda scale, shape: EXACTLY_KNOWN["weibull_min"](shape, scale),
    "Rayleigh": EXACTLY_KNOWN["rayleigh"],
    "LogNormal": lognormal,
    "Lomax": EXACTLY_KNOWN["lomax"],
    "Pareto": lambda least, shape: EXACTLY_KNOWN["pareto"](shape, least),
    "GaussianInverse": lambda mean, shape: EXACTLY_KNOWN["invgauss"](mean / shape, shape),
    "Geometric": EXACTLY_KNOWN["geom"],
    "NegativeBinomial": EXACTLY_KNOWN["nbinom"],
    "Poisson": EXACTLY_KNOWN["poisson"],
}


def adopted(value: _Given) -> Distribution | _Given:
    """A SciPy distribution or a SymPy random variable as a law; anything else as it is."""
    if is_scipy(value):
        return from_scipy(value)
    return from_random_variable(value) if is_random(value) else value


def from_random_variable(variable: sympy.Expr) -> Distribution:
    """Its law. Results are exact, unless its parameters are numbers with a float among them."""
    distribution = getattr(getattr(variable, "pspace", None), "distribution", None)
    if distribution is None:
        raise ModelError(
            f"{variable} is a function of random variables, and only a single one serves as a law. "
            "Put a scale into its parameters, and add laws such as sq.Gamma to each other."
        )
    rounded = distribution.has(sympy.Float) and not distribution.free_symbols
    name = type(distribution).__name__.removesuffix("Distribution")
    if name in _FAMILIES:
        law = _FAMILIES[name](*map(to_exact, distribution.args))
    elif variable.pspace.is_Finite and not distribution.is_symbolic:
        law = _listed(distribution.func(*_without_floats(distribution)).dict)
    else:
        raise ModelError(
            f"{variable} has SymPy's {name} distribution, which is not known here. Give it as a "
            "frozen scipy.stats distribution, or by sq.from_lst or sq.from_pgf."
        )
    return law.in_mode(DOUBLE if rounded else EXACT)


def _without_floats(distribution: sympy.Basic) -> list[sympy.Basic]:
    exact = {x: to_exact(x) for x in distribution.atoms(sympy.Float)}
    return [argument.xreplace(exact) for argument in distribution.args]


def _listed(masses: Mapping[sympy.Expr, sympy.Expr]) -> Distribution:
    kept = {value: to_exact(mass) for value, mass in masses.items() if mass != 0}
    total = sympy.cancel(sympy.Add(*kept.values()))
    return Mixture([*map(deterministic, kept)], [x / total for x in kept.values()], EXACT)
