"""Means and medians in one call."""

from typing import Any

from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._numerics import Point
from .._warnings import warn
from ..geometry import geometry_of
from ..optimizers import ProximalResult
from ..terms.base import Term, check_term
from .chunks import make_sample
from .copies import CopyDistances, weighs_copies
from .mean import find_mean, minimise
from .median import find_median
from .sets import Sets, average_sets


def frechet_mean(
    manifold: Manifold,
    points: Any,
    weights: ArrayLike | None = None,
    *,
    penalty: Term | None = None,
    initial_point: Point | None = None,
    axis: int | None = None,
    **options: Any,
) -> ProximalResult:
    r"""Minimise :math:`\frac12 \sum_i w_i \operatorname{dist}^2(p, q_i) + h`.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        points: The data, in a list or stacked along axis 0 of a NumPy or
            Dask array.
        weights: One weight for each point, normalised here to sum to one.
            Or one for each copy of each point, as in :class:`FrechetProblem`.
        penalty: The term h, if any.
        initial_point: Where to start; by default near the data.
        axis: If given, ``points`` has any leading axes, and each set along
            this one is averaged by itself. ``weights`` is then a vector along
            the axis, or has the shape of the leading axes. In the result,
            ``point`` has the other leading axes, ``cost`` is the sum,
            ``gradient_norm`` the largest, and ``converged`` holds for all.
            ``max_time`` is for the whole call.
        **options: Arguments of :class:`ProximalGradient`, or of
            :class:`AugmentedLagrangian` if the penalty needs that.
            ``verbosity`` is 0 by default.

    Returns:
        The result, whose ``point`` is the mean.

    Warns:
        RuntimeWarning: If the run did not converge.
    """
    geometry = geometry_of(manifold)
    if penalty is not None:
        penalty = check_term(penalty, manifold, "penalty")
    if axis is not None:
        if penalty is not None:
            raise TypeError("'axis' does not take a 'penalty': loop over sets")
        sets = Sets(geometry, points, weights, axis)
        result = average_sets(sets, True, initial_point, options)
    elif weighs_copies(weights):
        distances = CopyDistances(geometry, points, weights)
        result = minimise(distances, penalty, initial_point, options)
    else:
        sample = make_sample(geometry, points, weights)
        result = find_mean(sample, penalty, initial_point, options)
    return warn_of_failure("frechet_mean", result)


def geometric_median(
    manifold: Manifold,
    points: Any,
    weights: ArrayLike | None = None,
    *,
    initial_point: Point | None = None,
    axis: int | None = None,
    **options: Any,
) -> ProximalResult:
    r"""Minimise :math:`\sum_i w_i \operatorname{dist}(p, q_i)`.

    A median that is one of the data points is returned exactly. On a manifold
    with ``k > 1`` it is one joint median; ``axis`` gives separate ones.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        points: The data, in a list or stacked along axis 0 of a NumPy or
            Dask array.
        weights: One weight for each point, normalised here to sum to one.
        initial_point: Where to start; by default near the data.
        axis: As for :func:`frechet_mean`.
        **options: Arguments of :class:`ProximalGradient`. ``verbosity`` is 0
            by default.

    Returns:
        The result, whose ``point`` is the median.

    Warns:
        RuntimeWarning: If the run did not converge.
    """
    geometry = geometry_of(manifold)
    if axis is None:
        sample = make_sample(geometry, points, weights)
        result = find_median(sample, initial_point, options)
    else:
        sets = Sets(geometry, points, weights, axis)
        result = average_sets(sets, False, initial_point, options)
    return warn_of_failure("geometric_median", result)


def warn_of_failure(name: str, result: ProximalResult) -> ProximalResult:
    """Warn if a result has not converged, and return it."""
    if not result.converged:
        warn(f"{name} did not converge: {result.stopping_criterion}")
    return result
