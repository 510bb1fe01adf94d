"""The sum of distances, split so that a median on a data point is exact."""

import numpy as np

from ._numerics import Array, Point
from ._sums import COINCIDENT, Evaluation, sum_distances
from .frechet import DistanceProblem
from .geometry import identical
from .terms import Distance

# The share of Σ w / dist from which one data point's kink is felt.
_DOMINANT = 0.2


class MedianProblem(DistanceProblem):
    """Σ w dist, which is smooth except at the data points.

    At first all of it is g. Once one data point is so near that it dominates
    the curvature, the distance to that point (the pivot) and its duplicates
    becomes h, whose prox can land on it exactly.

    Attributes:
        nonsmooth: h, once there is a pivot; ``cost`` is then only the rest.
    """

    nonsmooth: Distance | None = None
    _pivot_rows: Array | None = None

    def _sum(self, point: Point) -> Evaluation:
        return sum_distances(
            self._sample,
            point,
            squared=False,
            omit=self._pivot_rows,
            with_hessian=self._with_hessian and self.nonsmooth is None,
        )

    def wants_pivot(self, point: Point, evaluation: Evaluation) -> bool:
        """Tell whether the nearest point of g should become the pivot."""
        geometry, pivot = self._geometry, self.nonsmooth
        distance, _, weight = evaluation.nearest
        if distance <= COINCIDENT * geometry.resolution(point):
            distance = 0.0
        if not weight > _DOMINANT * evaluation.pull * distance:
            return False
        if pivot is None:
            return True
        gap = geometry.dist(point, pivot.anchor)
        return weight * gap > 2 * pivot.weight * distance

    def set_pivot(self, row: int) -> Point:
        """Move a data point and its duplicates into h, and return it."""
        geometry, sample = self._geometry, self._sample
        anchor = geometry.as_point(sample.points[row], "points")
        same = COINCIDENT * geometry.resolution(anchor)

        def duplicates(rows: slice) -> tuple[Array, float]:
            distances = geometry.fan(anchor, sample.points[rows]).distances
            found = np.flatnonzero(distances <= same)
            return rows.start + found, sample.weights(rows)[found].sum()

        indices, weights = zip(*sample.map(duplicates))
        self._pivot_rows = np.concatenate(indices)
        self._last = None
        self.nonsmooth = Distance(self.manifold, anchor, sum(weights))
        return anchor

    def rests_on(self, point: Point, pull: float) -> bool:
        """Tell whether a point is the pivot, and withstands the rest."""
        pivot = self.nonsmooth
        return (
            pivot is not None
            and pull <= pivot.weight
            and identical(point, pivot.anchor)
        )
