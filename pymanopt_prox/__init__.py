"""Nonsmooth optimization for Pymanopt by proximal methods."""

from . import _released, diagnostics, terms, theory
from .averages import (
    FrechetProblem,
    frechet_mean,
    geometric_median,
    synchronize,
)
from .manifolds import Hyperboloid
from .optimizers import (
    AdaptiveStepSize,
    AugmentedLagrangian,
    BacktrackingStepSize,
    CyclicProximalPoint,
    ProjectedGradient,
    ProximalGradient,
    ProximalResult,
)
from .problem import ProximalProblem

__version__ = "0.4.0"

_released.register()

__all__ = [
    "AdaptiveStepSize",
    "AugmentedLagrangian",
    "BacktrackingStepSize",
    "CyclicProximalPoint",
    "FrechetProblem",
    "Hyperboloid",
    "ProjectedGradient",
    "ProximalGradient",
    "ProximalProblem",
    "ProximalResult",
    "diagnostics",
    "frechet_mean",
    "geometric_median",
    "synchronize",
    "terms",
    "theory",
]
