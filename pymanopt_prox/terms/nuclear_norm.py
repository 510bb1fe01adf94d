"""The sum of singular values."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._linalg import adjoint, hermitian
from .._numerics import Array
from ..geometry import geometry_of
from .convex import Convex
from .coordinates import CoordinateTerm, shape_of


class _SingularValues(Convex):
    def __init__(self, weight: float) -> None:
        self._weight = weight

    def value(self, array: Array) -> float:
        values = np.linalg.svd(array, compute_uv=False)
        return self._weight * float(values.sum())

    def prox(self, array: Array, step_size: Any) -> Array:
        left, values, right = np.linalg.svd(array, full_matrices=False)
        values = np.maximum(values - step_size * self._weight, 0)
        result = (left * values[..., None, :]) @ right
        if np.array_equal(array, adjoint(array)):
            return hermitian(result)
        return result

    def symmetrised(self) -> Convex:
        return self


class NuclearNorm(CoordinateTerm):
    """h(p) = weight · Σ of the singular values, which lowers the rank.

    Args:
        manifold: Any manifold whose point is a matrix or a stack of them.
        weight: The factor.
    """

    _is_invariant = True

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        shape = shape_of(geometry_of(manifold))
        return super()._supports(manifold) and (not shape or len(shape) > 1)

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        if manifold.point_layout != 1:
            return super()._domain(manifold)
        return "manifolds of matrices"

    def __init__(self, manifold: Manifold, weight: float = 1.0) -> None:
        super().__init__(manifold)
        self.weight = check_number(weight, "weight")

    def _convex(self) -> Convex:
        return _SingularValues(self.weight)
