"""Optimizers for problems g + h, and their step size rules."""

from .augmented_lagrangian import AugmentedLagrangian
from .cyclic_proximal_point import CyclicProximalPoint
from .projected_gradient import ProjectedGradient
from .proximal_gradient import ProximalGradient
from .result import ProximalResult
from .steps.adaptive import AdaptiveStepSize
from .steps.backtracking import BacktrackingStepSize

__all__ = [
    "AdaptiveStepSize",
    "AugmentedLagrangian",
    "BacktrackingStepSize",
    "CyclicProximalPoint",
    "ProjectedGradient",
    "ProximalGradient",
    "ProximalResult",
]
