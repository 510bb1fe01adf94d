"""The weighted sum of distances to data points."""

from typing import Any

from .._numerics import Point
from ..optimizers import ProximalResult
from ..structure import BareProblem, Start
from ..terms import Term
from .descent import Descent, takes_newton_steps
from .pivoting import Distances
from .sample import Sample
from .starts import Starts


class _Median(Distances):
    """The whole sum, which knows where to start."""

    def start(
        self, term: Term | None, deadline: float, max_passes: float
    ) -> Start:
        return Starts(
            self,
            lambda point, **limits: find_median(self.sample, point, limits),
            separable=False,
            deadline=deadline,
            max_passes=max_passes,
        ).choose()


def find_median(
    sample: Sample, initial_point: Point | None, options: dict[str, Any]
) -> ProximalResult:
    """Minimise the sum of distances."""
    distances = _Median(sample, with_hessian=takes_newton_steps(options))
    optimizer = Descent(has_kinks=True, **options)
    return optimizer.run(BareProblem(distances), initial_point=initial_point)
