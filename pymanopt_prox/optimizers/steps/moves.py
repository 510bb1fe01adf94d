"""The way from p to p⁺, before anything is evaluated at p⁺."""

import abc
from collections.abc import Callable

from ..._numerics import Array, Point, Tangent
from ...geometry import Geometry
from ...geometry.flat import EuclideanGeometry
from ...terms.convex import Convex
from ..running.iterate import Iterate


class Aim(abc.ABC):
    """The tangent vector of a step, whose end may still be costly to find.

    Attributes:
        vector: The tangent vector V at p. It vanishes where p is stationary.
    """

    vector: Tangent

    @abc.abstractmethod
    def term_value(self) -> float:
        """Return h at the end of V."""

    def free(self) -> Array | None:
        """Mark the coordinates that h does not hold at the end, if known."""
        return None

    def confine(self, step: Array) -> Array:
        """Cut the coordinates of another step off at the kinks of h."""
        return step

    def fold(self) -> float:
        """Return the curvature that h gains from that of the manifold."""
        return 0.0

    @abc.abstractmethod
    def land(self) -> "Move":
        """Find p⁺."""


class Move(Aim):
    """A move to a known point: all that a step rule may rely on.

    It may have got there by ``exp`` or by any retraction.

    Args:
        geometry: The geometry in which V is tangent.
        origin: p, with its gradient.
        step_size: λ.
        vector: V.
        point: p⁺.
        pull: A subgradient of h at p⁺, if the move found one.

    Attributes:
        folds: Whether the manifold's curvature bends h along the move, as
            the curvature of g does not tell.
    """

    folds = False

    def __init__(
        self,
        geometry: Geometry,
        origin: Iterate,
        step_size: float,
        vector: Tangent,
        point: Point,
        pull: Tangent | None = None,
    ) -> None:
        self.geometry = geometry
        self.origin = origin
        self.step_size = step_size
        self.vector = vector
        self.point = point
        self._pull = pull

    def measure(self) -> tuple[float, float]:
        """Return ‖V‖ and ⟨grad g(p), V⟩."""
        geometry, origin = self.geometry, self.origin
        return (
            geometry.norm(origin.point, self.vector),
            geometry.inner(origin.point, origin.gradient, self.vector),
        )

    def subgradient(self) -> Tangent | None:
        """Return a subgradient of h at p⁺, if the move found one."""
        return self._pull

    def rounding(self, resolution: float) -> float:
        """Return the rounding error of that subgradient."""
        return resolution / self.step_size

    def term_value(self) -> float:
        return 0.0

    def land(self) -> "Move":
        return self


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
        value: Callable[[Point], float],
        convex: Convex | None = None,
    ) -> None:
        vector = geometry.log(origin.point, point)
        super().__init__(geometry, origin, step_size, vector, point)
        self.forward = forward
        self._value = value
        self._convex = convex

    def subgradient(self) -> Tangent | None:
        if self.point is self.forward:
            return None
        return self.geometry.log(self.point, self.forward) / self.step_size

    def term_value(self) -> float:
        return self._value(self.point)

    def free(self) -> Array | None:
        return free_coordinates(self._convex, self.point)

    def confine(self, step: Array) -> Array:
        if not isinstance(self.geometry, EuclideanGeometry):
            return step
        return confined(self._convex, self.origin.point, self.point, step)


def confined(
    convex: Convex | None, point: Array, result: Array, step: Array
) -> Array:
    """Return ``Convex.confine`` for the coordinates of a step."""
    if convex is None or not convex.is_entrywise or point.dtype.kind == "c":
        return step
    end = convex.confine(result, point + step.reshape(point.shape))
    return (end - point).ravel()


def free_coordinates(convex: Convex | None, result: Array) -> Array | None:
    """Return ``Convex.free`` for each real coordinate."""
    free = convex.free(result) if convex else None
    if free is None:
        return None
    return free.repeat(2) if result.dtype.kind == "c" else free.ravel()
