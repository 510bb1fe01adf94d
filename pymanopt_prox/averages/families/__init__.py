"""Batched sums of distances, for each family of manifolds."""

from . import flat, orthonormal, positive_definite, products, space_forms
from .base import Fan, centroid, fan, moments

__all__ = [
    "Fan",
    "centroid",
    "fan",
    "flat",
    "moments",
    "orthonormal",
    "positive_definite",
    "products",
    "space_forms",
]
