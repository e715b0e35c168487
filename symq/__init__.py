"""Closed forms and trustworthy numbers for queues, from a transition rule."""

from symq import models
from symq.algebra.evaluate import evaluate
from symq.algebra.expansion import expand_names
from symq.algebra.lambdify import lambdify
from symq.algebra.latex import latex
from symq.algebra.symbols import integers, probabilities, rates, s, z
from symq.algebra.values import subs
from symq.chains.chain import Chain
from symq.errors import (
    LimitError,
    ModelError,
    NoClosedForm,
    PrecisionError,
    SymqError,
    SymqWarning,
    UnstableError,
)
from symq.laws.arrivals import DMAP, MAP
from symq.laws.classical import Gamma, Lognormal, Uniform, Weibull
from symq.laws.combine import minimum, mixture
from symq.laws.deterministic import Deterministic
from symq.laws.fitting import fit_phase_type
from symq.laws.general import DiscreteGeneral, General, from_lst, from_pgf, specialize
from symq.laws.little import little
from symq.laws.modulated import MMBP, MMPP
from symq.laws.phase_type import DiscretePhaseType, PhaseType
from symq.laws.stages import (
    Coxian,
    Erlang,
    Exponential,
    Geometric,
    Hyperexponential,
    Hypoexponential,
    NegativeBinomial,
)
from symq.models.classical.kendall import kendall
from symq.studies.check import check
from symq.studies.optimize import optimize
from symq.studies.simulate import simulate
from symq.studies.sweep import sweep

__all__ = [
    "DMAP",
    "MAP",
    "MMBP",
    "MMPP",
    "Chain",
    "Coxian",
    "Deterministic",
    "DiscreteGeneral",
    "DiscretePhaseType",
    "Erlang",
    "Exponential",
    "Gamma",
    "General",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "LimitError",
    "Lognormal",
    "ModelError",
    "NegativeBinomial",
    "NoClosedForm",
    "PhaseType",
    "PrecisionError",
    "SymqError",
    "SymqWarning",
    "Uniform",
    "UnstableError",
    "Weibull",
    "check",
    "evaluate",
    "expand_names",
    "fit_phase_type",
    "from_lst",
    "from_pgf",
    "integers",
    "kendall",
    "lambdify",
    "latex",
    "little",
    "minimum",
    "mixture",
    "models",
    "optimize",
    "probabilities",
    "rates",
    "s",
    "simulate",
    "specialize",
    "subs",
    "sweep",
    "z",
]
