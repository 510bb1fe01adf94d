"""The way from p to p⁺, before anything is evaluated at p⁺."""

from collections.abc import Callable

from ..._numerics import Point, Tangent
from ...geometry import Geometry
from ..running.iterate import Iterate
from ..running.objective import Objective


class Move:
    """A move that proves nothing about h: all that a step rule may rely on.

    A subclass may land by ``exp`` or by any retraction.

    Attributes:
        geometry: The geometry of the manifold.
        origin: p, with its gradient.
        step_size: λ.
        vector: The tangent vector V at p that leads to p⁺.
        point: p⁺.
    """

    def __init__(
        self,
        geometry: Geometry,
        origin: Iterate,
        step_size: float,
        vector: Tangent,
        point: Point,
    ) -> None:
        self.geometry = geometry
        self.origin = origin
        self.step_size = step_size
        self.vector = vector
        self.point = point

    def measure(self) -> tuple[float, float]:
        """Return ‖V‖ and ⟨grad g(p), V⟩."""
        geometry, origin = self.geometry, self.origin
        return (
            geometry.norm(origin.point, self.vector),
            geometry.inner(origin.point, origin.gradient, self.vector),
        )

    def subgradient(self) -> Tangent | None:
        """Return a subgradient of h at p⁺, if the move found one."""
        return None


Mover = Callable[[Iterate, float], Move]


class GradientMove(Move):
    """The move along V = -λ grad g(p), for h = 0."""

    def measure(self) -> tuple[float, float]:
        length = self.step_size * self.origin.gradient_norm
        return length, -length * self.origin.gradient_norm


class GeodesicMove(Move):
    """The paper's move, through z = exp(p, -λ grad g(p)) to prox(z)."""

    def __init__(
        self,
        geometry: Geometry,
        origin: Iterate,
        step_size: float,
        forward: Point,
        point: Point,
    ) -> None:
        vector = geometry.log(origin.point, point)
        super().__init__(geometry, origin, step_size, vector, point)
        self.forward = forward

    def subgradient(self) -> Tangent | None:
        if self.point is self.forward:
            return None
        return self.geometry.log(self.point, self.forward) / self.step_size


def mover_of(objective: Objective) -> Mover:
    """Return the map from a point and a step size to the move from there."""
    geometry = objective.geometry

    def move(origin: Iterate, step_size: float) -> Move:
        vector = -step_size * origin.gradient
        forward = geometry.retract(origin.point, vector)
        if objective.has_term:
            point = objective.prox(forward, step_size)
            return GeodesicMove(geometry, origin, step_size, forward, point)
        if step_size * origin.gradient_norm < geometry.reach:
            return GradientMove(geometry, origin, step_size, vector, forward)
        # Such a step may have wrapped around.
        vector = geometry.lift(origin.point, forward)
        return Move(geometry, origin, step_size, vector, forward)

    return move
