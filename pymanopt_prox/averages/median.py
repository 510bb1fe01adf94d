"""The weighted sum of distances to data points."""

import math
from typing import Any

from .._numerics import Point
from ..optimizers import ProximalResult
from ..problem import BareProblem, Start, Structure
from ..terms import Term
from .descent import Descent, takes_newton_steps
from .pivoting import Pivots
from .sample import Sample
from .starts import Starts
from .sums import DistanceSum, sum_distances


class Distances(Structure):
    """Σ w dist over a sample, less the part that has become h.

    Args:
        sample: The data.
        pivots: Which part that is.
        with_hessian: Whether passes keep the Hessian, where it is cheap.
    """

    def __init__(
        self, sample: Sample, pivots: Pivots, *, with_hessian: bool
    ) -> None:
        self.geometry = sample.geometry
        self._sample = sample
        self._pivots = pivots
        self._with_hessian = with_hessian

    def evaluate(
        self, point: Point, deadline: float = math.inf
    ) -> DistanceSum:
        omit = self._pivots.rows
        return sum_distances(
            self._sample,
            point,
            deadline,
            squared=False,
            omit=omit,
            with_hessian=self._with_hessian and omit is None,
        )

    def start(
        self, term: Term | None, deadline: float, max_passes: float
    ) -> Start:
        return Starts(
            self._sample,
            lambda point, **limits: find_median(self._sample, point, limits),
            squared=False,
            separable=False,
            deadline=deadline,
            max_passes=max_passes,
        ).choose(self.evaluate)


def find_median(
    sample: Sample, initial_point: Point | None, options: dict[str, Any]
) -> ProximalResult:
    """Minimise the sum of distances."""
    pivots, newton = Pivots(sample), takes_newton_steps(options)
    problem = BareProblem(Distances(sample, pivots, with_hessian=newton))
    return Descent(pivots, **options).run(problem, initial_point=initial_point)
