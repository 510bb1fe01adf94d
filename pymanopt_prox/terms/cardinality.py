"""A bound on the number of entries that are not zero."""

import numpy as np
from pymanopt.manifolds import ComplexEuclidean, Euclidean, Oblique, Sphere
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_count
from .._numerics import Array
from ..geometry import family_of, geometry_of
from .base import BuiltinTerm, indicator
from .coordinates import check_axis


class Cardinality(BuiltinTerm):
    """The set of points with at most ``count`` entries that are not zero.

    Its prox keeps the largest entries, and on a sphere scales them to length
    one (Luss and Teboulle, 2013). The set is not convex, so a run finds the
    best point on some support, and which support depends on the start.

    Args:
        manifold: ``Euclidean``, ``ComplexEuclidean``, ``Sphere`` or
            ``Oblique``.
        count: The bound.
        axis: The axis along which to count: ``None`` for the whole point, and
            0 for each column of a matrix. On ``Oblique`` it must be 0.
    """

    _is_set = True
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

    def _value(self, point: Array) -> float:
        counts = np.count_nonzero(point, self.axis)
        return indicator(np.max(counts) <= self.count)

    def _prox(self, point: Array, step_size: float) -> Array:
        order = np.argsort(-abs(point), self.axis, kind="stable")
        ranks = order.argsort(self.axis).reshape(point.shape)
        kept = np.where(ranks < self.count, point, 0)
        family = family_of(self.manifold)
        if family not in (Sphere, Oblique):
            return kept
        return kept / np.linalg.norm(
            kept, axis=0 if family is Oblique else None
        )
