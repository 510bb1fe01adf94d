"""Refuses a first gradient that is unusable, and names the cause."""

import math
import traceback

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..._numerics import EPSILON, Point, Tangent
from ...geometry import arrays_of
from ...geometry.attributes import converts_gradient, is_differentiated
from ...geometry.base import fixed_generator
from ...problem import DISTANCE_ADVICE
from .failures import DomainError
from .iterate import Iterate
from .objective import Objective


def check_gradient(objective: Objective, start: Iterate) -> None:
    """Refuse a first gradient that is unusable."""
    try:
        if objective.trusts_gradient():
            objective.differentiate(start)
        else:
            _check_tangency(objective, start)
    except (DomainError, TypeError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error, DomainError) else error
        if isinstance(cause, ArithmeticError | NotImplementedError):
            raise
        if not (is_differentiated(objective.smooth) and _in_manifold(cause)):
            raise
        raise ValueError(
            f"The backend cannot differentiate 'cost' ({cause}). "
            f"{DISTANCE_ADVICE}"
        ) from cause


def _in_manifold(error: BaseException | None) -> bool:
    """Tell whether an error came from a manifold's method, or from a box."""
    frames = traceback.walk_tb(error.__traceback__ if error else None)
    return "array element with a sequence" in str(error) or any(
        isinstance(frame.f_locals.get("self"), Manifold) for frame, _ in frames
    )


def _check_tangency(objective: Objective, start: Iterate) -> None:
    geometry, point = objective.geometry, start.point

    def is_tangent(point: Point, gradient: Tangent) -> bool:
        tangent = geometry.to_tangent(point, gradient)
        size, normal, scale = (
            math.hypot(*map(np.linalg.norm, arrays_of(vector)))
            for vector in (gradient, gradient - tangent, point)
        )
        rounding = EPSILON * objective.rounding.coarseness
        rounding *= abs(start.smooth_cost) * scale
        return not normal > 1e-4 * size + 100 * rounding

    gradient = objective.raw_gradient(point)
    objective.attach_gradient(start, gradient)
    if is_tangent(point, gradient):
        return
    # At a stationary point the gradient is all rounding error, in any
    # direction. Only a second look, nearby, can tell.
    direction = geometry.direction(point, fixed_generator())
    length = 0.1 * (geometry.extent(point) or 1.0)
    nearby = geometry.retract(point, length * direction)
    if is_tangent(nearby, objective.raw_gradient(nearby)):
        return
    if converts_gradient(objective.smooth):
        raise ValueError(
            "The gradient that the manifold makes of the Euclidean one is not "
            "tangent. On a quotient, 'cost' must be the same for all "
            f"representatives of a point. {DISTANCE_ADVICE}"
        )
    raise ValueError(
        "'riemannian_gradient' is not tangent to the manifold. If it is the "
        "gradient in the ambient space, give it to pymanopt.Problem as "
        "'euclidean_gradient'"
    )
