"""The largest coordinate."""

import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import Array
from .convex import Convex, Derivative
from .coordinates import CoordinateTerm
from .simplex import threshold


class Largest(Convex):
    """weight · the largest entry, or a floor if that is larger."""

    def __init__(self, weight: float, floor: float = -math.inf) -> None:
        self._weight = weight
        self._floor = floor

    def value(self, array: Array) -> float:
        return self._weight * max(float(array.max()), self._floor)

    def prox(self, array: Array, step_size: Any) -> Array:
        # By Moreau's identity, this takes away a projection on a simplex.
        level = threshold(array, step_size * self._weight, None)
        return np.minimum(array, np.maximum(level, self._floor))

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        cut = result == result.max()
        moves = result.max() > self._floor
        return lambda vector: np.where(cut, moves * vector[cut].mean(), vector)

    def symmetrised(self) -> Convex:
        return self


class Maximum(CoordinateTerm):
    """h(p) = weight · the largest coordinate.

    Inside :class:`Composed` it makes a minimax problem.

    Args:
        manifold: Any real manifold whose point is one array.
        weight: The factor.
    """

    _takes_complex = False

    def __init__(self, manifold: Manifold, weight: float = 1.0) -> None:
        super().__init__(manifold)
        self.weight = check_number(weight, "weight")

    def _convex(self) -> Convex:
        return Largest(self.weight)
