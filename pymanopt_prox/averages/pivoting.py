"""Steps for a median, whose split into g and h changes during a run."""

import math

from ..optimizers.running.iterate import Iterate
from ..optimizers.steps.search import Search
from ..optimizers.steps.step import Step
from .median import Distances
from .sums import DistanceSum


class PivotSearch(Search):
    """Moves the distance to a dominant data point from g into h."""

    def __init__(self, search: Search, distances: Distances) -> None:
        super().__init__(search.run, search.mover)
        self._search = search
        self._distances = distances

    def step(self, origin: Iterate) -> Step:
        step = self._search.step(self._origin(origin))
        target = step.evaluate()
        pull = target.gradient_norm + self.objective.floor(target, math.inf)
        if self._distances.rests_on(target.point, pull):
            step.mark_exact()
        return step

    def _origin(self, iterate: Iterate) -> Iterate:
        """Return where the next step starts, after any change of pivot."""
        distances, objective = self._distances, self.objective
        evaluation = iterate.evaluation
        assert isinstance(evaluation, DistanceSum)
        if not distances.wants_pivot(iterate.point, evaluation):
            return iterate
        pivot = distances.set_pivot(evaluation.nearest.row)
        objective.use_term(pivot)
        self._search.restart()
        origin = objective.evaluate(pivot.anchor)
        if origin.cost > iterate.cost + objective.rounding.noise(iterate):
            origin = objective.evaluate(iterate.point)
        objective.differentiate(origin)
        return origin
