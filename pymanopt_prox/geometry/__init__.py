"""Accurate, batched geometry for Pymanopt's manifold objects (private)."""

from .base import Geometry, arrays_of, identical
from .lookup import family_of, geometry_of, same_manifold

__all__ = [
    "Geometry",
    "arrays_of",
    "family_of",
    "geometry_of",
    "identical",
    "same_manifold",
]
