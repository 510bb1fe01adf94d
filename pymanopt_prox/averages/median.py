"""The sum of distances, split so that a median on a data point is exact."""

import numpy as np

from .._numerics import Array, Point
from ..geometry import identical
from ..problem import Structure
from ..terms import Distance
from .sample import Sample
from .sums import COINCIDENT, DistanceSum, sum_distances

# The share of Σ w / dist from which one data point's kink is felt.
_DOMINANT = 0.2


class Distances(Structure):
    """Σ w dist, which is smooth except at the data points.

    At first all of it is g. Once one data point is so near that it dominates
    the curvature, the distance to that point (the pivot) and its duplicates
    becomes h, whose prox can land on it exactly.

    Args:
        sample: The data.
        with_hessian: Whether passes keep the Hessian, where it is cheap.
    """

    def __init__(self, sample: Sample, *, with_hessian: bool) -> None:
        self.sample = sample
        self.geometry = sample.geometry
        self._with_hessian = with_hessian
        self._pivot: Distance | None = None
        self._pivot_rows: Array | None = None

    def evaluate(self, point: Point) -> DistanceSum:
        return sum_distances(
            self.sample,
            point,
            squared=False,
            omit=self._pivot_rows,
            with_hessian=self._with_hessian and self._pivot is None,
        )

    def start(self) -> Point:
        return self.sample.centroid()

    def wants_pivot(self, point: Point, evaluation: DistanceSum) -> bool:
        """Tell whether the nearest point of g should become the pivot."""
        geometry, pivot = self.geometry, self._pivot
        distance, _, weight = evaluation.nearest
        if distance <= COINCIDENT * geometry.resolution(point):
            distance = 0.0
        if not weight > _DOMINANT * evaluation.pull * distance:
            return False
        if pivot is None:
            return True
        gap = geometry.dist(point, pivot.anchor)
        return weight * gap > 2 * pivot.weight * distance

    def set_pivot(self, row: int) -> Distance:
        """Move a data point and its duplicates out of g, and return h."""
        geometry, sample = self.geometry, self.sample
        anchor = geometry.as_point(sample.points[row], "points")
        same = COINCIDENT * geometry.resolution(anchor)

        def duplicates(rows: slice) -> tuple[Array, float]:
            distances = geometry.fan(anchor, sample.points[rows]).distances
            found = np.flatnonzero(distances <= same)
            return rows.start + found, sample.weights(rows)[found].sum()

        indices, weights = zip(*sample.map(duplicates))
        self._pivot_rows = np.concatenate(indices)
        self._pivot = Distance(geometry.manifold, anchor, sum(weights))
        return self._pivot

    def rests_on(self, point: Point, pull: float) -> bool:
        """Tell whether a point is the pivot, and withstands the rest."""
        pivot = self._pivot
        return (
            pivot is not None
            and pull <= pivot.weight
            and identical(point, pivot.anchor)
        )
