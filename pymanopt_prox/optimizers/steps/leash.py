"""A bound on the length of a step on a curved manifold."""

from ..._numerics import Point, Tangent
from ...geometry import Geometry

_SHORTEST = 0.2


class Leash:
    """Keeps steps within ``Geometry.reach``, or less if g is not convex.

    With negative curvature every long geodesic heads for the rim. If g levels
    off there, even exact line searches end on the rim, where all gradients
    vanish. So once g has bent downward, steps are kept short for as long as
    the gradient fades along them. Where that is to be expected, they are short
    from the start.

    Args:
        geometry: The geometry of the steps.
        is_intrinsic: Whether g is known to grow with the distance.
    """

    def __init__(self, geometry: Geometry, is_intrinsic: bool) -> None:
        self._geometry = geometry
        self._wary = geometry.has_rim and not is_intrinsic
        self._longest = 0.9 if self._wary else geometry.reach
        self._length = _SHORTEST if self._wary else geometry.reach
        self._is_hyperbolic = (geometry.curvature_bounds or (0, 0))[0] < 0

    def may_hold(self, length: float) -> bool:
        """Tell cheaply whether a step of this length may be too long."""
        return length > (self._length if self._wary else 1.0)

    def longest(self, point: Point, vector: Tangent) -> float:
        """Return the largest factor by which to follow a vector."""
        geometry = self._geometry
        longest = geometry.max_step_size(point, vector)
        return longest * (self._length / geometry.reach if self._wary else 1)

    def note(self, curvature: float | None, faded: bool) -> None:
        """Take note of g's curvature along a step, and of its gradient."""
        if self._wary:
            length = self._length * (0.25 if faded else 1.5)
            self._length = min(max(length, _SHORTEST), self._longest)
        elif self._is_hyperbolic and (curvature or 0.0) < 0:
            self._wary, self._length = True, _SHORTEST
