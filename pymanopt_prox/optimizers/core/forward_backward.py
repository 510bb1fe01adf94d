"""The forward-backward operator of the paper.

    z = exp(p, -λ grad g(p)),    p⁺ = prox(z, λ)

The optimality condition of the prox makes log(p⁺, z) / λ a subgradient of h
at p⁺.
"""

import math
from collections.abc import Callable

from ..._numerics import Point, Tangent
from ...geometry.core.interface import Geometry
from ...terms.base import Prox


class ForwardBackward:
    """A gradient step and a prox; without a term, gradient descent.

    Attributes:
        geometry: The geometry in which gradients and steps are tangent.
        value: h, if there is one.
        prox: Its prox for the distance of that geometry.
    """

    def __init__(
        self,
        geometry: Geometry,
        value: Callable[[Point], float] | None = None,
        prox: Prox | None = None,
    ) -> None:
        self.geometry = geometry
        self.value = value
        self.prox = prox

    def __call__(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> tuple[Tangent, Point, Tangent | None]:
        """Return the vector from p to p⁺, p⁺, and a subgradient of h there."""
        geometry = self.geometry
        if self.prox is None:
            vector = -step_size * gradient
            end = geometry.retract(point, vector)
            if geometry.norm(point, vector) >= geometry.reach:
                # Such a step may have wrapped around.
                vector = geometry.lift(point, end)
            return vector, end, None
        forward = self.forward(point, gradient, step_size)
        end = self.prox(forward, step_size)
        subgradient = geometry.log(end, forward) / step_size
        return geometry.log(point, end), end, subgradient

    def forward(
        self, point: Point, gradient: Tangent, step_size: float
    ) -> Point:
        """Return z."""
        forward = self.geometry.retract(point, -step_size * gradient)
        if not self.geometry.resolution(forward) < math.inf:
            raise FloatingPointError("the point is out of range")
        return forward

    def enter(self, point: Point) -> Point:
        """Return a point in the domain of h."""
        if self.value and self.prox and self.value(point) == math.inf:
            return self.prox(point, 1.0)
        return point
