"""Means and medians in one call."""

import warnings
from typing import Any

from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from ._median import MedianProblem
from ._numerics import Point
from .frechet import DistanceProblem, FrechetProblem
from .optimizers import ProximalGradient, ProximalResult
from .optimizers.newton import NewtonStepSize
from .problem import ProximalProblem
from .terms.base import Term, check_term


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
    problem: Any = FrechetProblem(manifold, points, weights)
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
    problem = MedianProblem(manifold, points, weights)
    return _solve("geometric_median", problem, initial_point, options)


def _solve(
    name: str, problem: Any, initial_point: Point, options: dict[str, Any]
) -> ProximalResult:
    options.setdefault("verbosity", 0)
    if options.get("step_size") is None:
        options["step_size"] = NewtonStepSize()
        if isinstance(problem, DistanceProblem):
            problem._with_hessian = not options.get("acceleration")
    optimizer = ProximalGradient(**options)
    result = optimizer.run(problem, initial_point=initial_point)
    if not result.converged:
        warnings.warn(
            f"{name} did not converge: {result.stopping_criterion}",
            RuntimeWarning,
            stacklevel=3,
        )
    return result
