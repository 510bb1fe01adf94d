"""Checks that the first gradient of a run is usable."""

import math
import traceback
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..._numerics import EPSILON, Point, Tangent
from ...geometry import Geometry, arrays_of
from ...geometry.attributes import is_differentiated
from ...geometry.base import fixed_generator
from ..core.objective import Iterate
from ..core.status import DomainError

# A gradient with a larger normal part than this share is not tangent,
_NORMAL_SHARE = 1e-4
# unless that is within this many roundings of the cost.
_NORMAL_ULPS = 100.0
# How far away to look a second time, in extents.
_NEARBY = 0.1
_DISTANCE_ADVICE = (
    "Pymanopt's manifold.dist and manifold.log are plain NumPy, which no "
    "backend can differentiate. For distances, use FrechetProblem or the "
    "terms Distance and SquaredDistance"
)


def check_first_gradient(objective: Any, start: Iterate) -> None:
    """Evaluate the first gradient, and refuse one that is unusable."""
    try:
        if objective.geometry.mends_gradient and objective.converts_gradient:
            objective.differentiate(start)
        else:
            _check_tangency(objective, start, objective.native)
    except (DomainError, TypeError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, DomainError) else error
        if isinstance(cause, ArithmeticError | NotImplementedError):
            raise
        if not (is_differentiated(objective.smooth) and _in_manifold(cause)):
            raise
        raise ValueError(
            f"The backend cannot differentiate 'cost' ({cause}). "
            f"{_DISTANCE_ADVICE}"
        ) from cause


def _in_manifold(error: BaseException | None) -> bool:
    """Tell whether an error came from a manifold's method, or from a box."""
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    return "array element with a sequence" in str(error) or any(
        isinstance(frame.f_locals.get("self"), Manifold) for frame, _ in frames
    )


def _check_tangency(
    objective: Any, start: Iterate, geometry: Geometry
) -> None:
    def is_tangent(point: Point, gradient: Tangent) -> bool:
        tangent = geometry.to_tangent(point, gradient)
        size, normal, scale = (
            math.hypot(*map(np.linalg.norm, arrays_of(vector)))
            for vector in (gradient, gradient - tangent, point)
        )
        rounding = EPSILON * objective.precision.coarseness
        rounding *= _NORMAL_ULPS * abs(start.smooth_cost) * scale
        return not normal > _NORMAL_SHARE * size + rounding

    gradient = objective.raw_gradient(start.point)
    objective.differentiate(start, objective.tangent(start.point, gradient))
    if is_tangent(start.point, gradient):
        return
    # At a stationary point the gradient is all rounding error, in any
    # direction. Only a second look, nearby, can tell.
    direction = geometry.direction(start.point, fixed_generator())
    length = _NEARBY * (geometry.extent(start.point) or 1.0)
    nearby = geometry.retract(start.point, length * direction)
    if is_tangent(nearby, objective.raw_gradient(nearby)):
        return
    if objective.converts_gradient:
        raise ValueError(
            "The gradient that the manifold makes of the Euclidean one is not "
            "tangent. On a quotient, 'cost' must be the same for all "
            f"representatives of a point. {_DISTANCE_ADVICE}"
        )
    raise ValueError(
        "'riemannian_gradient' is not tangent to the manifold. If it is the "
        "gradient in the ambient space, give it to pymanopt.Problem as "
        "'euclidean_gradient'"
    )
