"""Refuses a first gradient that is not tangent to the manifold."""

import math

import numpy as np

from ..._numerics import EPSILON, Point, Tangent
from ...geometry import arrays_of
from ...geometry.base import preserved_random_state
from .iterate import Iterate
from .objective import Objective


def check_gradient(objective: Objective, start: Iterate) -> None:
    """Evaluate the first gradient, and refuse one that is unusable."""
    if objective.trusts_gradient:
        objective.differentiate(start)
        return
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
    with preserved_random_state():
        direction = geometry.manifold.random_tangent_vector(point)
    nearby = geometry.retract(point, 0.1 * direction)
    if not is_tangent(nearby, objective.raw_gradient(nearby)):
        raise ValueError(
            "'riemannian_gradient' is not tangent to the manifold. If it is "
            "the gradient in the ambient space, give it to pymanopt.Problem "
            "as 'euclidean_gradient'"
        )
