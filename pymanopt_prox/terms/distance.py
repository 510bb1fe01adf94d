"""Terms made of the distance to one point."""

import copy

from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import EPSILON, Point
from ..geometry import Geometry
from .base import BuiltinTerm, indicator

# A projection on a ball may land this many rounding errors outside.
_BALL_ULPS = 64


class _Anchored(BuiltinTerm):
    def __init__(
        self, manifold: Manifold, anchor: Point, weight: float = 1.0
    ) -> None:
        super().__init__(manifold)
        self.anchor = self._geometry.check_point(anchor, "anchor")
        self.weight = check_number(weight, "weight")


class Distance(_Anchored):
    """h(p) = weight · dist(p, anchor).

    The prox moves ``step_size * weight`` toward the anchor, and stops on it.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        anchor: The point that the distance is measured from.
        weight: The factor.
    """

    def _value(self, point: Point) -> float:
        return self.weight * self._geometry.dist(point, self.anchor)

    def _prox(self, point: Point, step_size: float) -> Point:
        distance, at = self._geometry.segment(point, self.anchor)
        travel = step_size * self.weight
        if travel >= distance:
            return copy.deepcopy(self.anchor)
        return at(travel / distance) if travel else point


class SquaredDistance(_Anchored):
    """h(p) = weight · dist(p, anchor)² / 2.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        anchor: The point that the distance is measured from.
        weight: The factor.
    """

    def _value(self, point: Point) -> float:
        distance = self._geometry.dist(point, self.anchor)
        return self.weight * distance * distance / 2

    def _prox(self, point: Point, step_size: float) -> Point:
        factor = step_size * self.weight
        return squared_distance_prox(
            self._geometry, point, self.anchor, factor
        )


class GeodesicBall(BuiltinTerm):
    """The set of points with dist(p, center) ≤ radius.

    Args:
        manifold: Any manifold with ``exp`` and ``log``.
        center: The center of the ball.
        radius: Its radius.
    """

    _is_set = True

    def __init__(
        self, manifold: Manifold, center: Point, radius: float
    ) -> None:
        super().__init__(manifold)
        self.center = self._geometry.check_point(center, "center")
        self.radius = check_number(radius, "radius", finite=False)

    def _value(self, point: Point) -> float:
        geometry = self._geometry
        excess = geometry.dist(self.center, point) - self.radius
        if excess <= 0:
            return 0.0
        rounding = (
            geometry.resolution(point)
            + geometry.resolution(self.center)
            + EPSILON * self.radius
        )
        return indicator(excess <= _BALL_ULPS * rounding)

    def _prox(self, point: Point, step_size: float) -> Point:
        if not self.radius:
            return copy.deepcopy(self.center)
        # A very distant point has its distance only to a few digits less.
        for _ in range(2):
            distance, at = self._geometry.segment(self.center, point)
            if distance <= self.radius:
                break
            point = at(self.radius / distance)
            if distance < self.radius + 1:
                break
        return point


def squared_distance_prox(
    geometry: Geometry, point: Point, anchor: Point, factor: float
) -> Point:
    """Return the prox of factor · dist(·, anchor)² / 2."""
    if factor <= 1:
        return geometry.segment(point, anchor)[1](factor / (1 + factor))
    return geometry.segment(anchor, point)[1](1 / (1 + factor))
