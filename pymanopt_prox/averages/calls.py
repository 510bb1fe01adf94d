"""Means and medians in one call."""

import warnings
from typing import Any

from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Point
from ..geometry import geometry_of
from ..optimizers import ProximalGradient, ProximalResult
from ..optimizers.running.run import Run
from ..optimizers.steps.moves import mover_of
from ..optimizers.steps.search import Search
from ..problem import ProximalProblem, StructuredProblem
from ..terms.base import Term, check_term
from .frechet import SquaredDistances
from .median import Distances
from .newton import NewtonSearch
from .pivoting import PivotSearch
from .sample import Sample


def frechet_mean(
    manifold: Manifold,
    points: Any,
    weights: ArrayLike | None = None,
    *,
    penalty: Term | None = None,
    initial_point: Point | None = None,
    **options: Any,
) -> ProximalResult:
    r"""Minimise :math:`\frac12 \sum_i w_i \operatorname{dist}^2(p, q_i) + h`.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        points: The data, stacked along axis 0 or in a list.
        weights: One weight for each point, normalised here to sum to one.
        penalty: The term h, if any.
        initial_point: Where to start; by default near the data.
        **options: Arguments of :class:`ProximalGradient`. ``verbosity`` is 0
            by default.

    Returns:
        The result, whose ``point`` is the mean.

    Warns:
        RuntimeWarning: If the run did not converge.
    """
    sample = Sample(geometry_of(manifold), points, weights)
    newton = penalty is None and _takes_newton_steps(options)
    problem: Any = StructuredProblem(
        SquaredDistances(sample, with_hessian=newton)
    )
    if penalty is not None:
        penalty = check_term(penalty, manifold, "penalty")
        problem = ProximalProblem(problem, penalty)
    return _solve("frechet_mean", problem, initial_point, options)


def geometric_median(
    manifold: Manifold,
    points: Any,
    weights: ArrayLike | None = None,
    *,
    initial_point: Point | None = None,
    **options: Any,
) -> ProximalResult:
    r"""Minimise :math:`\sum_i w_i \operatorname{dist}(p, q_i)`.

    A median that is one of the data points is returned exactly.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        points: The data, stacked along axis 0 or in a list.
        weights: One weight for each point, normalised here to sum to one.
        initial_point: Where to start; by default near the data.
        **options: Arguments of :class:`ProximalGradient`. ``verbosity`` is 0
            by default.

    Returns:
        The result, whose ``point`` is the median.

    Warns:
        RuntimeWarning: If the run did not converge.
    """
    sample = Sample(geometry_of(manifold), points, weights)
    newton = _takes_newton_steps(options)
    problem = StructuredProblem(Distances(sample, with_hessian=newton))
    return _solve("geometric_median", problem, initial_point, options)


def _takes_newton_steps(options: dict[str, Any]) -> bool:
    return options.get("step_size") is None and not options.get("acceleration")


class _AverageOptimizer(ProximalGradient):
    """The proximal gradient method, with Newton steps and pivots."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**{"verbosity": 0, **options})
        self._newton = _takes_newton_steps(options)

    def __str__(self) -> str:
        return "ProximalGradient"

    def _search(self, run: Run) -> Search:
        if self._newton:
            search: Search = NewtonSearch(run, mover_of(run.objective))
        else:
            search = super()._search(run)
        if isinstance(run.objective.structure, Distances):
            return PivotSearch(search, run.objective.structure)
        return search


def _solve(
    name: str, problem: Any, initial_point: Point, options: dict[str, Any]
) -> ProximalResult:
    optimizer = _AverageOptimizer(**options)
    result = optimizer.run(problem, initial_point=initial_point)
    if not result.converged:
        warnings.warn(
            f"{name} did not converge: {result.stopping_criterion}",
            RuntimeWarning,
            stacklevel=3,
        )
    return result
