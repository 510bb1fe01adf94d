"""Measures how large a problem is near a point, in its own units."""

import collections
import contextlib
from typing import NamedTuple

from ..._numerics import Tangent
from ...geometry.base import fixed_generator
from ...geometry.lists import VectorList
from ...geometry.product import ProductGeometry
from .failures import BREAKDOWNS
from .iterate import Iterate
from .objective import Objective

# Steps tell of a point if they stay within this share of its extent.
_NEARBY = 0.1
# A point that has shrunk this much is on its way to the origin.
_VANISHED = 1e-18


class Scale(NamedTuple):
    """The size of g around a point.

    Attributes:
        length: The distance that counts as large.
        slope: The norm of the gradient.
        flattest: The smallest second derivative that was seen.
        steepest: The largest.
    """

    length: float
    slope: float
    flattest: float
    steepest: float

    def size(self) -> float:
        """Return the size of a gradient that counts as large."""
        return max(self.slope, self.steepest * self.length)

    def per(self, unit: float) -> "Scale":
        """Return the same scale, with lengths measured in another unit."""
        length, slope, flattest, steepest = self
        square = unit * unit
        return Scale(
            length / unit, slope * unit, flattest * square, steepest * square
        )


class Gauge:
    """Remembers the second derivatives along the latest steps."""

    def __init__(self, objective: Objective, start: Iterate) -> None:
        self._objective = objective
        self._start = start
        self._steps: collections.deque[tuple[float, float]]
        self._steps = collections.deque(maxlen=20)
        self.steepest = 0.0

    def note(self, distance: float, curvature: float | None) -> None:
        """Take note of a step, and the second derivative along it."""
        curvature = abs(curvature or 0.0)
        self._steps.appendleft((distance, curvature))
        self.steepest = max(curvature, 0.8 * self.steepest)

    def length(self, iterate: Iterate, *, generous: bool = False) -> float:
        """Return the extent at an iterate; at the origin, the start's."""
        geometry = self._objective.geometry
        length = geometry.extent(iterate.point)
        first = geometry.extent(self._start.point)
        if iterate.evaluation:
            spread = iterate.evaluation.spread * geometry.unit(iterate.point)
            length = max(length, spread)
        if generous or length < _VANISHED * first:
            return max(length, first)
        return length

    def glance(self, iterate: Iterate) -> Scale | None:
        """Return the scale that the latest steps suggest, near or not."""
        if seen := [curvature for _, curvature in self._steps if curvature]:
            length = self.length(iterate)
            scale = Scale(length, iterate.gradient_norm, min(seen), max(seen))
            return scale.per(self._objective.geometry.unit(iterate.point))
        return None

    def scales(self, iterate: Iterate, length: float) -> list[Scale]:
        """Return the scale at an iterate; on a product, that of each factor.

        This evaluates a gradient where the latest steps do not tell.
        """
        geometry, slope = self._objective.geometry, iterate.gradient_norm
        unit = geometry.unit(iterate.point)
        if iterate.evaluation and iterate.evaluation.stiffness > 0:
            stiffness = iterate.evaluation.stiffness
            return [Scale(length / unit, slope * unit, stiffness, stiffness)]
        if isinstance(geometry, ProductGeometry) and slope:
            return self._factor_scales(geometry, iterate, length)
        seen, way = [], 0.0
        for distance, curvature in self._steps:
            if (way := way + distance) > _NEARBY * length:
                break
            seen += [curvature] if curvature else []
        if not seen:
            direction = geometry.direction(iterate.point, fixed_generator())
            seen = [self._probe(iterate, direction, length)]
            self.note(0.0, seen[0])
        return [Scale(length, slope, min(seen), max(seen)).per(unit)]

    def _factor_scales(
        self, geometry: ProductGeometry, iterate: Iterate, longest: float
    ) -> list[Scale]:
        scales, generator = [], fixed_generator()
        generous = longest > geometry.extent(iterate.point)
        for index, factor in enumerate(geometry.factors):
            point, gradient = iterate.point[index], iterate.gradient[index]
            length = factor.extent(point)
            first = factor.extent(self._start.point[index])
            if generous or length < _VANISHED * first:
                length = max(length, first)
            direction = VectorList(0.0 * iterate.gradient)
            direction[index] = factor.direction(point, generator)
            curvature = self._probe(iterate, direction, length)
            slope = factor.norm(point, gradient)
            scale = Scale(length, slope, curvature, curvature)
            scales.append(scale.per(factor.unit(point)))
        return scales

    def _probe(
        self, iterate: Iterate, direction: Tangent, length: float
    ) -> float:
        """Return the second derivative of g along a short step, or zero."""
        objective, geometry = self._objective, self._objective.geometry
        for step in (1e-2, -1e-2, 1e-6, -1e-6):
            step *= length or 1.0
            with contextlib.suppress(*BREAKDOWNS):
                point = geometry.retract(iterate.point, step * direction)
                back = geometry.lift(point, iterate.point)
                bend = geometry.inner(point, objective.gradient(point), back)
                bend += step * geometry.inner(
                    iterate.point, iterate.gradient, direction
                )
                return abs(bend) / step / step
        return 0.0
