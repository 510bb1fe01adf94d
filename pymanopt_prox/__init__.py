"""Nonsmooth optimization for Pymanopt by proximal methods."""

# Importing ``_containers`` registers it.
from . import (
    _containers,  # noqa: F401
    _pickling,
    _released,
    diagnostics,
    terms,
    theory,
)
from .averages import FrechetProblem, frechet_mean, geometric_median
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

__version__ = "0.3.0"

_pickling.register()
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
    "terms",
    "theory",
]
