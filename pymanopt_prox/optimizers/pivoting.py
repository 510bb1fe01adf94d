"""The objective of a median, whose split into g and h changes in a run."""

import math
from typing import Any

from .._median import MedianProblem
from .objective import Iterate, Objective


class MedianObjective(Objective):
    """Moves the distance to a dominant data point from g into h."""

    problem: MedianProblem

    def origin(self, iterate: Iterate) -> Iterate:
        median, evaluation = self.problem, iterate.evaluation
        if not (evaluation and median.wants_pivot(iterate.point, evaluation)):
            return iterate
        anchor = median.set_pivot(evaluation.nearest.row)
        self._read_term()
        origin = self.evaluate(anchor)
        if origin.cost > iterate.cost + self.noise(iterate):
            origin = self.evaluate(iterate.point)
        self.differentiate(origin)
        return origin

    def is_exact(self, iterate: Iterate) -> bool:
        pull = iterate.gradient_norm + self.floor(iterate, math.inf)
        return self.problem.rests_on(iterate.point, pull)


def objective_of(problem: Any) -> Objective:
    """Return the objective for one run of the proximal gradient method."""
    kind = MedianObjective if isinstance(problem, MedianProblem) else Objective
    return kind(problem)
