"""The weighted sum of squared distances to data points."""

import functools
from collections.abc import Iterator
from typing import Any

from .._numerics import Point
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..optimizers import AugmentedLagrangian, ProximalResult
from ..optimizers.operators import has_operator, whole_summands
from ..problem import ProximalProblem
from ..structure import BareProblem, Start, Structure
from ..terms.base import Term, summands_of
from ..terms.distance import squared_distance_prox
from ..terms.summands import Prox
from .descent import Descent, takes_newton_steps
from .sample import Sample
from .starts import Starts
from .sums import SampleSum


class SquaredDistances(SampleSum):
    """Σ w dist² / 2 over a sample."""

    squared = True

    def start(
        self, term: Term | None, deadline: float, max_passes: float
    ) -> Start:
        if term is not None and not has_operator(whole_summands(term)[0]):
            term = None
        return Starts(
            self,
            lambda point, **limits: find_mean(
                self.sample, term, point, limits
            ),
            separable=term is None,
            deadline=deadline,
            max_passes=max_passes,
        ).choose()

    def proxes(self) -> Iterator[Prox]:
        for block, weights in self.sample.blocks():
            for index, weight in enumerate(weights.tolist()):
                yield functools.partial(self._prox, block[index], weight)

    def _prox(
        self, anchor: Point, weight: float, point: Point, step_size: float
    ) -> Point:
        return squared_distance_prox(
            self.geometry, point, anchor, step_size * weight
        )


def find_mean(
    sample: Sample,
    penalty: Term | None,
    initial_point: Point | None,
    options: dict[str, Any],
) -> ProximalResult:
    """Minimise the sum of squared distances, plus a penalty."""
    summands = [] if penalty is None else summands_of(penalty)
    newton = takes_newton_steps(options) and (
        penalty is None
        or isinstance(sample.geometry, PositiveDefiniteGeometry)
        and has_operator(summands)
        and summands[0].prox is not None
    )
    distances = SquaredDistances(sample, with_hessian=newton)
    return minimise(distances, penalty, initial_point, options)


def minimise(
    distances: Structure,
    penalty: Term | None,
    initial_point: Point | None,
    options: dict[str, Any],
) -> ProximalResult:
    """Run the optimizer that suits a penalty."""
    problem: Any = BareProblem(distances)
    if penalty is not None:
        problem = ProximalProblem(problem, penalty)
        if not has_operator(whole_summands(penalty)[0]):
            optimizer = AugmentedLagrangian(**{"verbosity": 0, **options})
            return optimizer.run(problem, initial_point=initial_point)
    return Descent(**options).run(problem, initial_point=initial_point)
