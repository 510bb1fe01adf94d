"""A geometry under a diagonal metric, which is a change of units."""

import math
from typing import Any

import numpy as np

from .._numerics import EPSILON, Array, Point, Tangent
from .base import Geometry, Segment
from .flat import is_flat
from .product import ProductGeometry


class Weighted(Geometry):
    """A geometry with the inner product ⟨a, weights · b⟩.

    Its tangent vectors and geodesics are those of the base.

    Args:
        base: The geometry.
        weights: A number, or an array that broadcasts to a point and is
            constant on each of its ``Variables``.
    """

    changes_metric = True

    def __init__(self, base: Geometry, weights: Any) -> None:
        self.base = base
        self.weights = weights
        self._roots = weights**0.5
        # Only where points are vectors too does a point have a length.
        is_linear = (
            is_flat(getattr(base, "native", base)) or base.changes_metric
        )
        self.is_entrywise = is_linear and isinstance(weights, np.ndarray)
        self._unit = 1.0 if self.is_entrywise else float(np.max(self._roots))
        self.reach = float(np.min(self._roots)) * base.reach
        for name in _SHARED:
            setattr(self, name, getattr(base, name))

    def as_point(self, value: Any, name: str) -> Point:
        return self.base.as_point(value, name)

    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        return self.base.to_tangent(point, vector)

    def exp(self, point: Point, vector: Tangent) -> Point:
        return self.base.exp(point, vector)

    def log(self, point: Point, other: Point) -> Tangent:
        return self.base.log(point, other)

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return self.base.inner(point, a, self.weights * b)

    def to_coordinates(self, point: Point, vector: Tangent) -> Array:
        return self.base.to_coordinates(point, self._roots * vector)

    def from_coordinates(self, point: Point, coordinates: Array) -> Tangent:
        return self.base.from_coordinates(point, coordinates) / self._roots

    def direction(self, point: Point, generator: Any) -> Tangent:
        return self.base.direction(point, generator) / self._roots

    def convert_gradient(self, point: Point, gradient: Any) -> Tangent:
        return self.base.convert_gradient(point, gradient) / self.weights

    def gradient_from_native(self, point: Point, gradient: Tangent) -> Tangent:
        return self.base.gradient_from_native(point, gradient) / self.weights

    def gradient_to_native(self, point: Point, gradient: Tangent) -> Tangent:
        return self.base.gradient_to_native(point, self.weights * gradient)

    def native_norm(self, point: Point, gradient: Tangent) -> float:
        return self.base.native_norm(point, self.weights * gradient)

    def dist(self, point: Point, other: Point) -> float:
        return self.norm(point, self.base.log(point, other))

    def segment(self, point: Point, other: Point) -> Segment:
        return self.dist(point, other), self.base.segment(point, other)[1]

    def extent(self, point: Point) -> float:
        if self.is_entrywise:
            return self.norm(point, point)
        return self._unit * self.base.extent(point)

    def resolution(self, point: Point) -> float:
        resolution = self.base.resolution(point)
        if self.is_entrywise and resolution < math.inf:
            return EPSILON / 2 * self.norm(point, point)
        return self._unit * resolution

    def rounding(self, point: Point, vector: Tangent) -> float:
        return self.base.rounding(point, self.weights * vector)


# What no change of units alters.
_SHARED = """
    manifold size curvature_bounds compact has_rim orthonormal sharp
    mends_gradient missing_maps check_point as_tangent vector_from_native
    retract follow lift lifts max_step_size
""".split()


def native_rounding(geometry: Geometry, point: Point) -> float:
    """Return the native norm of a gradient as long as a point's rounding."""
    if not geometry.changes_metric:
        return geometry.resolution(point)
    if isinstance(geometry, ProductGeometry):
        return math.hypot(*map(native_rounding, geometry.factors, point))
    if isinstance(geometry, Weighted) and not geometry.is_entrywise:
        heaviest = float(np.max(geometry.weights))
        return heaviest * native_rounding(geometry.base, point)
    return geometry.native_norm(point, EPSILON / 2 * abs(point))
