"""The nuclear and the spectral norm, and the largest eigenvalue."""

from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from ..geometry import geometry_of
from .convex import Convex
from .coordinates import (
    CoordinateTerm,
    has_square_points,
    is_quotient,
    shape_of,
)
from .l1_norm import Moduli
from .matrix_functions import OfEigenvalues, OfSingularValues
from .maximum import Largest


class _OfMatrices(CoordinateTerm):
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


class NuclearNorm(_OfMatrices):
    """h(p) = weight · Σ of the singular values, which lowers the rank.

    Args:
        manifold: Any manifold whose point is a matrix or a stack of them.
        weight: The factor.
    """

    def _convex(self) -> Convex:
        return OfSingularValues(Moduli(self.weight))


class SpectralNorm(_OfMatrices):
    """h(p) = weight · the largest singular value.

    Args:
        manifold: Any manifold whose point is a matrix. A stack of them counts
            as one block diagonal matrix.
        weight: The factor.
    """

    def _convex(self) -> Convex:
        return OfSingularValues(Largest(self.weight, 0.0))


class MaxEigenvalue(_OfMatrices):
    """h(p) = weight · the largest eigenvalue of the Hermitian part.

    Args:
        manifold: Any manifold whose point is a square matrix. A stack of them
            counts as one block diagonal matrix.
        weight: The factor.
    """

    _is_invariant = False

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        return super()._supports(manifold) and has_square_points(manifold)

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        if manifold.point_layout != 1 or is_quotient(manifold):
            return super(_OfMatrices, cls)._domain(manifold)
        return "manifolds of square matrices"

    def _convex(self) -> Convex:
        return OfEigenvalues(Largest(self.weight))
