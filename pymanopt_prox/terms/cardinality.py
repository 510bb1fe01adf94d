"""A bound on the number of entries that are not zero."""

from typing import Any

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Oblique, Sphere
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_count
from .._numerics import Array
from ..geometry import family_of, geometry_of
from .base import CompoundTerm, indicator
from .box import Bounds
from .convex import Convex, Derivative, Joint
from .coordinates import check_axis, plain_axis
from .simplex import FixedSums
from .summands import Summand, coordinate_summand


class Sparse(Convex):
    """The arrays with few entries that are not zero."""

    is_set = is_cone = True
    is_convex = False

    def __init__(self, count: int, axis: int | None) -> None:
        self.count = count
        self.axis = axis

    def value(self, array: Array) -> float:
        return indicator(
            np.max(np.count_nonzero(array, self.axis)) <= self.count
        )

    def best(self, scores: Array) -> Array:
        """Mark as many entries as may stay, by their scores."""
        order = np.argsort(-scores, self.axis, kind="stable")
        return order.argsort(self.axis).reshape(scores.shape) < self.count

    def prox(self, array: Array, step_size: Any) -> Array:
        # Under a diagonal metric, an entry counts by what dropping it costs.
        scores = (
            abs(array) / np.sqrt(step_size)
            if np.ndim(step_size)
            else abs(array)
        )
        return np.where(self.best(scores), array, 0)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Array:
        return result != 0

    def pool(self, curvatures: Array) -> Array:
        return curvatures

    def after(self, first: Convex) -> Joint | None:
        if isinstance(first, Bounds) and first.is_cone:
            return Joint(first, self)
        if isinstance(first, FixedSums) and self.count:
            return (
                _SparseSimplex(first, self)
                if first.axis == self.axis
                else None
            )
        return None


class _SparseSimplex(Joint):
    """Keeps the largest entries, and projects them on their own simplex.

    This is exact (Kyrillidis, Becker, Cevher and Koch, 2013).
    """

    first: FixedSums
    second: Sparse

    def prox(self, array: Array, step_size: Any) -> Array:
        kept = self.second.best(array)
        # An entry this low gets no share.
        low = array.min() - abs(array).max() - 2 * self.first.total
        return kept * self.first.prox(np.where(kept, array, low), 1.0)

    def middle(self, array: Array, step_size: Any) -> Array:
        result = self.prox(array, step_size)
        cuts = np.where(result > 0, array - result, -np.inf)
        level = cuts.max(self.first.axis, keepdims=True)
        return array - np.minimum(array, level)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        return self.first.derivative(array, result, step_size)

    def pool(self, curvatures: Array) -> Any:
        return curvatures.max()


class Cardinality(CompoundTerm):
    """The set of points with at most ``count`` entries that are not zero.

    Its prox keeps the largest entries, and on a sphere scales them to length
    one (Luss and Teboulle, 2013). The set is not convex, so a run finds the
    best point on some support. The default rule then tries other supports, but
    the one that it ends on may still depend on the start.

    Args:
        manifold: ``Euclidean``, ``ComplexEuclidean``, ``Sphere`` or
            ``Oblique``.
        count: The bound.
        axis: The axis along which to count: ``None`` for the whole point, and
            0 for each column of a matrix. On ``Oblique`` it must be 0.
    """

    _families = (Euclidean, ComplexEuclidean, Sphere, Oblique)

    def __init__(
        self, manifold: Manifold, count: int, axis: int | None = None
    ) -> None:
        super().__init__(manifold)
        family = family_of(manifold)
        least = 1 if family in (Sphere, Oblique) else 0
        self.count = check_count(count, "count", minimum=least)
        self.axis = (
            None if axis is None else check_axis(axis, geometry_of(manifold))
        )
        if family is Oblique and self.axis not in (0, -2):
            raise ValueError(
                "Cardinality on Oblique counts in each column: give axis=0"
            )

    def _summands(self) -> list[Summand]:
        sparse = Sparse(self.count, plain_axis(self.axis, self._geometry))
        family = family_of(self.manifold)

        def on_spheres(point: Array, step_size: float) -> Array:
            kept = sparse.prox(point, step_size)
            return kept / np.linalg.norm(
                kept, axis=0 if family is Oblique else None
            )

        prox = on_spheres if family in (Sphere, Oblique) else None
        return [coordinate_summand(self._geometry, sparse, prox)]
