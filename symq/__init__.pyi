from . import models
from .algebra.derivation.substitution import subs
from .algebra.walks import expand_names
from .chains.chain import Chain
from .errors import (
    LimitError,
    ModelError,
    NoClosedForm,
    PrecisionError,
    SymqError,
    SymqWarning,
    UnstableError,
)
from .inputs.symbols import integers, probabilities, rates, s, z
from .laws.calls.arrivals import DMAP, MAP, MMBP, MMPP
from .laws.calls.combine import minimum, mixture
from .laws.calls.fitting import fit_phase_type
from .laws.calls.little import little
from .laws.calls.specialization import specialize
from .laws.calls.transforms import from_lst, from_pgf
from .laws.public import (
    Coxian,
    Deterministic,
    DiscreteGeneral,
    DiscretePhaseType,
    Erlang,
    Exponential,
    Gamma,
    General,
    Geometric,
    Hyperexponential,
    Hypoexponential,
    Lognormal,
    NegativeBinomial,
    PhaseType,
    Uniform,
    Weibull,
)
from .models.classical.kendall import kendall
from .numerics.evaluation.evaluate import evaluate
from .numerics.evaluation.lambdify import lambdify
from .printing.latex import latex
from .publish.report import report
from .publish.tikz import tikz
from .studies.check import check
from .studies.optimize import optimize
from .studies.simulate import simulate
from .studies.sweep import sweep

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
    "report",
    "s",
    "simulate",
    "specialize",
    "subs",
    "sweep",
    "tikz",
    "z",
]
