"""The set of points without a negative coordinate."""

import numpy as np
from pymanopt.manifolds import Euclidean, Oblique, Sphere

from .._numerics import Array
from ..geometry import family_of
from .base import BuiltinTerm, indicator


class NonNegative(BuiltinTerm):
    """The set of points with p ≥ 0 in every coordinate.

    Args:
        manifold: ``Euclidean``, ``Sphere`` or ``Oblique``.
    """

    _families = (Euclidean, Sphere, Oblique)
    _is_set = True

    def _value(self, point: Array) -> float:
        return indicator(point.min() >= 0)

    def _prox(self, point: Array, step_size: float) -> Array:
        family = family_of(self.manifold)
        if family is Euclidean or point.min() >= 0:
            return np.maximum(point, 0)
        columns = point if family is Oblique else point.reshape(-1, 1)
        clipped = np.maximum(columns, 0)
        # With nothing positive, the nearest point is the least negative axis.
        empty = np.flatnonzero(~clipped.any(0))
        clipped[columns[:, empty].argmax(0), empty] = 1
        clipped /= clipped.max(0)
        return (clipped / np.linalg.norm(clipped, axis=0)).reshape(point.shape)
