"""The largest coordinate."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import Array
from .convex import Convex, Derivative
from .coordinates import CoordinateTerm
from .simplex import threshold


class _Largest(Convex):
    def __init__(self, weight: float) -> None:
        self._weight = weight

    def value(self, array: Array) -> float:
        return self._weight * float(array.max())

    def prox(self, array: Array, step_size: Any) -> Array:
        # By Moreau's identity, this takes away a projection on a simplex.
        level = threshold(array, step_size * self._weight, None)
        return np.minimum(array, level)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        cut = result == result.max()
        return lambda vector: np.where(cut, vector[cut].mean(), vector)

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
        return _Largest(self.weight)
