"""Nonsmooth terms h, each with its proximal map."""

from .base import Term
from .distance import Distance, GeodesicBall, SquaredDistance
from .l1_norm import L1Norm
from .nonnegative import NonNegative
from .separable import Separable
from .spectral import ConditionNumberBound, EigenvalueBounds, LogEigenvalueL1
from .total_variation import TotalVariation

__all__ = [
    "ConditionNumberBound",
    "Distance",
    "EigenvalueBounds",
    "GeodesicBall",
    "L1Norm",
    "LogEigenvalueL1",
    "NonNegative",
    "Separable",
    "SquaredDistance",
    "Term",
    "TotalVariation",
]
