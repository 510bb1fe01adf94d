"""Accurate, batched geometry for Pymanopt's manifold objects (private)."""

# Importing a family registers it.
from . import (  # noqa: F401
    flat,
    hyperbolic,
    low_rank,
    orthonormal,
    positive_definite,
    product,
    rotations,
    spheres,
)
from .base import Geometry, arrays_of, identical
from .lookup import family_of, geodesic_geometry, geometry_of, same_manifold

__all__ = [
    "Geometry",
    "arrays_of",
    "family_of",
    "geodesic_geometry",
    "geometry_of",
    "identical",
    "same_manifold",
]
