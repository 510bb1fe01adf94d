"""The maximum length of a step."""

import math
from dataclasses import dataclass

from ..._numerics import Point, Tangent
from ...geometry import Geometry


@dataclass(frozen=True)
class _Parameters:
    """The constants of the bound.

    Attributes:
        growth: A step is ≤ this × the longest so far, which keeps it from
            leaping over many valleys.
        quadratic_growth: The same after two steps of one curvature.
        curvature_tolerance: Two curvatures count as one if they differ by ≤
            this × the first.
        min_reach: In hyperbolic space, a step of this length is always
            allowed.
        max_reach_at_rim: In a model with a rim, where a cost of the
            coordinates levels off, a step is ≤ this.
        reach_contraction: The factor on the bound between those two after a
            step along which the gradient shrank.
        reach_growth: The factor after any other step.
    """

    growth: float = 3.0
    quadratic_growth: float = 1e3
    curvature_tolerance: float = 0.01
    min_reach: float = 0.2
    max_reach_at_rim: float = 0.9
    reach_contraction: float = 0.25
    reach_growth: float = 1.5


_PARAMETERS = _Parameters()


class MaxStepLength:
    """Keeps a step within ``Geometry.reach``, and near the earlier lengths.

    With negative curvature every long geodesic heads for the rim. If g levels
    off there, even exact line searches end on the rim, where all gradients
    vanish. So once g has bent downward, steps are kept short for as long as
    the gradient fades along them.

    Args:
        geometry: The geometry of the steps.
        is_coercive: Whether g is known to grow with the distance.
        longest: The longest step of an earlier run in a similar geometry.
    """

    def __init__(
        self, geometry: Geometry, is_coercive: bool, longest: float = 0.0
    ) -> None:
        self._geometry = geometry
        self.longest, self._bound = longest, math.inf
        self._curvature: float | None = None
        self._is_hyperbolic = (geometry.curvature_bounds or (0, 0))[0] < 0
        self._is_wary = geometry.has_rim and not is_coercive
        self._ceiling = (
            _PARAMETERS.max_reach_at_rim if self._is_wary else geometry.reach
        )
        self._reach = (
            _PARAMETERS.min_reach if self._is_wary else geometry.reach
        )

    def limit(
        self,
        factor: float,
        point: Point,
        vector: Tangent,
        norm: float,
        length: float,
    ) -> float:
        """Cut the factor on a vector down to what may be taken.

        Args:
            factor: The factor that is wanted.
            point: Where the vector starts.
            vector: The vector to follow.
            norm: Its norm.
            length: The length of the step after the prox, or a bound on it.
        """
        if factor * length > self._bound:
            factor = self._bound / length
        if factor * norm > self._reach:
            most = self._geometry.max_step_size(point, vector)
            factor = min(factor, most * self._reach / self._geometry.reach)
        return factor

    def note(
        self, length: float, curvature: float | None, fades: bool
    ) -> None:
        """Take note of an accepted step, and whether the gradient shrank."""
        parameters, last = _PARAMETERS, self._curvature
        self._curvature = curvature
        if curvature is None:
            return
        is_quadratic = last is not None and (
            abs(curvature - last) <= parameters.curvature_tolerance * abs(last)
        )
        if length > self.longest:
            self.longest = length
        self._bound = self.longest * (
            parameters.quadratic_growth if is_quadratic else parameters.growth
        )
        if self._is_wary:
            reach = self._reach * (
                parameters.reach_contraction
                if fades
                else parameters.reach_growth
            )
            self._reach = min(max(reach, parameters.min_reach), self._ceiling)
        elif self._is_hyperbolic and curvature < 0:
            self._is_wary, self._reach = True, parameters.min_reach
