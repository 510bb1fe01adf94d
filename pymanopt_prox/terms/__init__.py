"""Nonsmooth terms h, each with its proximal map."""

from .base import Term
from .box import Box, NonNegative
from .cardinality import Cardinality
from .composed import Composed, Constraint
from .distance import Distance, GeodesicBall, SquaredDistance
from .folded_concave import MCP, SCAD
from .group_norm import GroupNorm
from .l1_norm import L1Norm
from .maximum import Maximum
from .nuclear_norm import MaxEigenvalue, NuclearNorm, SpectralNorm
from .separable import Separable
from .simplex import L1Ball, Simplex
from .spectral import ConditionNumberBound, EigenvalueBounds, LogEigenvalueL1
from .total_variation import TotalVariation

__all__ = [
    "Box",
    "Cardinality",
    "Composed",
    "ConditionNumberBound",
    "Constraint",
    "Distance",
    "EigenvalueBounds",
    "GeodesicBall",
    "GroupNorm",
    "L1Ball",
    "L1Norm",
    "LogEigenvalueL1",
    "MCP",
    "MaxEigenvalue",
    "Maximum",
    "NonNegative",
    "NuclearNorm",
    "SCAD",
    "Separable",
    "Simplex",
    "SpectralNorm",
    "SquaredDistance",
    "Term",
    "TotalVariation",
]
