"""Accurate, batched geometry for Pymanopt's manifold objects (private)."""

from collections.abc import Callable

from pymanopt.manifolds.manifold import Manifold

# Importing a family registers it.
from . import (  # noqa: F401
    flat,
    generic,
    hyperbolic,
    low_rank,
    orthonormal,
    positive_definite,
    product,
    rotations,
    spheres,
)
from .base import Geometry
from .core import lookup
from .core.interface import arrays_of, identical
from .core.lookup import family_of, same_manifold

geometry_of: Callable[[Manifold], Geometry] = lookup.geometry_of

__all__ = [
    "Geometry",
    "arrays_of",
    "family_of",
    "geometry_of",
    "identical",
    "same_manifold",
]
