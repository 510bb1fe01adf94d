"""Steps for a median, whose split into g and h changes during a run."""

import math
from typing import Any

import numpy as np

from .._numerics import Array, Point
from ..geometry import identical
from ..optimizers.running.iterate import Iterate
from ..optimizers.steps.movers import GeodesicMover
from ..optimizers.steps.search import Search
from ..optimizers.steps.step import Step
from ..terms import Distance
from .sample import Sample
from .sums import COINCIDENT, DistanceSum

# The share of Σ w / dist from which one data point's kink is felt.
_DOMINANT = 0.2


class Pivots:
    """The split of Σ w dist, which is smooth except at the data points.

    At first all of it is g. Once one data point is so near that it dominates
    the curvature, the distance to that point (the pivot) and its duplicates
    becomes h, whose prox can land on it exactly.

    Attributes:
        rows: The rows that are in h, once there is a pivot.
    """

    def __init__(self, sample: Sample) -> None:
        self.rows: Array | None = None
        self._sample = sample
        self._pivot: Distance | None = None

    def wants_pivot(self, point: Point, evaluation: DistanceSum) -> bool:
        """Tell whether the nearest point of g should become the pivot."""
        geometry, pivot = self._sample.geometry, self._pivot
        distance, _, weight = evaluation.nearest
        if distance <= COINCIDENT * geometry.resolution(point):
            distance = 0.0
        if not weight > _DOMINANT * evaluation.pull * distance:
            return False
        if pivot is None:
            return True
        gap = geometry.dist(point, pivot.anchor)
        return weight * gap > 2 * pivot.weight * distance

    def set_pivot(self, row: int, deadline: float) -> Distance:
        """Move a data point and its duplicates out of g, and return h."""
        geometry, sample = self._sample.geometry, self._sample
        anchor = sample.point(row)
        same = COINCIDENT * geometry.resolution(anchor)

        def duplicates(
            block: Any, weights: Array, offset: int
        ) -> tuple[Array, float]:
            distances = geometry.fan(anchor, block).distances
            found = np.flatnonzero(distances <= same)
            return offset + found, weights[found].sum()

        indices, weights = zip(*sample.map(duplicates, deadline))
        self.rows = np.concatenate(indices)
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


class PivotSearch(Search):
    """Moves the distance to a dominant data point from g into h."""

    def __init__(self, search: Search, pivots: Pivots) -> None:
        super().__init__(search.run, search.mover)
        self._search = search
        self._pivots = pivots

    def step(self, origin: Iterate) -> Step:
        step = self._search.step(self._origin(origin))
        target = step.evaluate()
        pull = target.gradient_norm + self.objective.floor(target, math.inf)
        if self._pivots.rests_on(target.point, pull):
            step.mark_exact()
        return step

    def _origin(self, iterate: Iterate) -> Iterate:
        """Return where the next step starts, after any change of pivot."""
        pivots, objective = self._pivots, self.objective
        evaluation = iterate.evaluation
        assert isinstance(evaluation, DistanceSum)
        if not pivots.wants_pivot(iterate.point, evaluation):
            return iterate
        pivot = pivots.set_pivot(evaluation.nearest.row, objective.deadline)
        objective.use_term(pivot)
        assert isinstance(self.mover, GeodesicMover)
        self.mover.parts = objective.term
        self._search.restart()
        origin = objective.evaluate(pivot.anchor)
        if origin.cost > iterate.cost + objective.rounding.noise(iterate):
            origin = objective.evaluate(iterate.point)
        objective.differentiate(origin)
        return origin
