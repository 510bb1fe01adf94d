"""A scale for each factor of a product, since their units may differ."""

import contextlib
import math

import numpy as np

from ..._numerics import Array, Tangent
from ...geometry.base import fixed_generator
from ...geometry.lists import VectorList
from ...geometry.product import ProductGeometry
from ..running.failures import BREAKDOWNS
from ..running.iterate import Iterate
from ..running.objective import Objective
from .linear import norm

# A factor this much stiffer than another, and this small, gets its Hessian.
_STIFF, _SMALL = 10, 16


class Factors:
    """Finite differences of each factor's gradient, as it alone moves.

    Attributes:
        shares: The inverse curvature of each factor, over the least; empty
            while they are all alike.
        weights: The same for each coordinate.
        steepest: The curvature of the factor whose share is one.
    """

    def __init__(
        self, objective: Objective, geometry: ProductGeometry
    ) -> None:
        self.shares: list[float] = []
        self.weights: Array | None = None
        self.steepest = 0.0
        self._objective = objective
        self._geometry = geometry
        self._extents: list[tuple[slice, float]] = []
        self._inverses: list[tuple[slice, Array]] = []
        self._moves, self._way = math.inf, 0.0

    def apply(self, coordinates: Array) -> Array:
        """Divide by each factor's curvature, and multiply by the steepest."""
        if self.weights is None:
            return coordinates
        image = self.weights * coordinates
        for part, inverse in self._inverses:
            image[part] = self.steepest * inverse.dot(coordinates[part])
        return image

    def is_stale_after(self, step: Array) -> bool:
        """Tell whether a factor has gone far since it was measured."""
        self._moves += 1
        ways = (norm(step[part]) / extent for part, extent in self._extents)
        self._way += max(ways, default=0.0)
        return self._way > 2 and self._moves >= len(self._extents) - 1

    def measure(self, iterate: Iterate) -> bool:
        """Measure the factors, and tell whether their scales have changed.

        This takes a gradient for each, so it waits for about as many moves.
        """
        slices = self._geometry.slices(iterate.point)
        if self._moves < len(slices) - 1:
            return False
        self._moves, self._way = 0, 0.0
        parts = zip(slices, self._geometry.factors, iterate.point)
        self._extents = [(s, f.extent(p) or math.inf) for s, f, p in parts]
        slopes = np.array(
            [self._slope(iterate, i) for i in range(len(slices))]
        )
        steepest = float(slopes.max())
        if not 0 < steepest < math.inf:
            return False
        shares = steepest / np.where(slopes > 0, slopes, steepest)
        changes = shares / (self.shares or 1.0)
        has_changed = bool(changes.max() > 4 * changes.min())
        if has_changed:
            self.shares, self.steepest = shares.tolist(), steepest
            self.weights = np.repeat(
                shares, [s.stop - s.start for s in slices]
            )
        # A stiff factor that lags leads the others into a narrow valley.
        self._inverses = [
            (part, self._inverse(iterate, index, part, slopes[index]))
            for index, part in enumerate(slices)
            if _STIFF * shares[index] < shares.max()
            and part.stop - part.start <= _SMALL
        ]
        return has_changed

    def _change(
        self, iterate: Iterate, index: int, direction: Tangent
    ) -> Array:
        """Return the derivative of a factor's gradient, or zero."""
        geometry, point = self._geometry, iterate.point[index]
        factor = geometry.factors[index]
        before = factor.to_coordinates(point, iterate.gradient[index])
        length = 1e-4 * (factor.extent(point) or 1.0)
        vector = VectorList(0.0 * iterate.gradient)
        vector[index] = length * direction
        with contextlib.suppress(*BREAKDOWNS):
            moved = geometry.retract(iterate.point, vector)
            gradient = self._objective.gradient(moved)[index]
            return (
                factor.to_coordinates(moved[index], gradient) - before
            ) / length
        return 0 * before

    def _slope(self, iterate: Iterate, index: int) -> float:
        factor, point = self._geometry.factors[index], iterate.point[index]
        direction = factor.direction(point, fixed_generator())
        slope = norm(self._change(iterate, index, direction))
        slope /= norm(factor.to_coordinates(point, direction)) or 1.0
        if factor.extent(point) != 1:
            return slope
        # Where g is nearly linear, a curved space limits the step.
        return max(slope, factor.norm(point, iterate.gradient[index]))

    def _inverse(
        self, iterate: Iterate, index: int, part: slice, slope: float
    ) -> Array:
        """Return the inverse of a factor's Hessian, made definite."""
        factor, point = self._geometry.factors[index], iterate.point[index]
        axes = (
            factor.to_tangent(point, factor.from_coordinates(point, axis))
            for axis in np.eye(part.stop - part.start)
        )
        hessian = np.array(
            [self._change(iterate, index, axis) for axis in axes]
        )
        values, vectors = np.linalg.eigh(hessian + hessian.T)
        values = abs(values) / 2
        # A direction that is not tangent has no curvature to speak of.
        values[values < 1e-12 * slope] = slope
        return vectors / values @ vectors.T
