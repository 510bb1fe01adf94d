"""Steps for a median, whose split into g and h changes during a run.

Σ w dist is smooth except at the data points, and at first all of it is g.
Once one data point is so near that it dominates the curvature, the distance
to that point (the pivot) and its duplicates becomes h, whose prox can land on
it exactly.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics import Array, Point
from ..geometry import identical
from ..optimizers.objective import Iterate, Objective
from ..optimizers.operators import operator_for
from ..optimizers.status import Halt, Status, Stop
from ..optimizers.step import Step
from ..optimizers.steps.search import Direction
from ..structure import BareProblem, OutOfTime
from ..terms import Distance
from ..terms.base import summands_of
from . import families
from .newton import ProvedStep
from .sums import COINCIDENT, DistanceSum, SampleSum, pass_at

# The share of Σ w / dist from which one data point's kink is felt.
_DOMINANT = 0.2


class Distances(SampleSum):
    """Σ w dist over a sample."""

    squared = False


class Pivoting(Direction):
    """Moves the distance to a dominant data point from g into h.

    Args:
        objective: The whole sum, with h = 0.
        build: Returns what chooses the steps for an objective.
    """

    def __init__(
        self, objective: Objective, build: Callable[[Objective], Direction]
    ) -> None:
        assert isinstance(objective.structure, Distances)
        self._sample = objective.structure.sample
        self._objective = objective
        self._build = build
        self._direction = build(objective)
        self._pivot: Distance | None = None

    def step(self, origin: Iterate) -> Step:
        if self._wants_pivot(origin.point, pass_at(origin)):
            origin = self._change_pivot(origin)
        step, pivot = self._direction.step(origin), self._pivot
        target = step.evaluate()
        if pivot and identical(target.point, pivot.anchor):
            error = pass_at(target).gradient_error(target.resolution)
            if target.gradient_norm + error <= pivot.weight:
                # The pivot outweighs the gradient of all other points.
                return ProvedStep(step, target, 0.0, 0.0)
        return step

    def _wants_pivot(self, point: Point, evaluation: DistanceSum) -> bool:
        """Tell whether the nearest point of g should become the pivot."""
        geometry, pivot = self._sample.geometry, self._pivot
        distance, _, weight = evaluation.nearest
        if distance <= COINCIDENT * geometry.resolution(point):
            distance = 0.0
        if not weight > _DOMINANT * evaluation.weight_sum * distance:
            return False
        if pivot is None:
            return True
        gap = geometry.dist(point, pivot.anchor)
        return weight * gap > 2 * pivot.weight * distance

    def _change_pivot(self, iterate: Iterate) -> Iterate:
        """Split the sum anew, and return where the next step starts."""
        sample, old = self._sample, self._objective
        geometry = sample.geometry
        anchor = sample.point(pass_at(iterate).nearest.row)
        same = COINCIDENT * geometry.resolution(anchor)

        def duplicates(
            block: Any, weights: Array, offset: int
        ) -> tuple[Array, float]:
            distances = families.fan(geometry, anchor, block).distances
            found = np.flatnonzero(distances <= same)
            return offset + found, weights[found].sum()

        try:
            rows, weights = zip(*sample.map(duplicates, old.budget.deadline))
        except OutOfTime:
            raise Halt(Stop(Status.MAX_TIME)) from None
        self._pivot = Distance(geometry.manifold, anchor, sum(weights))
        rest = Distances(sample, np.concatenate(rows))
        operator = operator_for(geometry, summands_of(self._pivot))
        objective = Objective(
            BareProblem(rest), geometry, operator, old.budget
        )
        self._direction = self._build(objective)
        origin = objective.evaluate(self._pivot.anchor)
        if origin.cost > iterate.cost + objective.noise(iterate):
            origin = objective.evaluate(iterate.point)
        objective.differentiate(origin)
        return origin
