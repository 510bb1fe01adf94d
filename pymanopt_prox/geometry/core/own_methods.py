"""Any manifold with geodesics, through its own methods."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from ..._checks import as_array
from ..._numerics import EPSILON, Point, Tangent
from .interface import Geometry, arrays_of, identical


class OwnMethods(Geometry):
    """Calls the manifold for everything, one point at a time.

    Nothing is known of membership here, so points are checked only for their
    shape and for finite entries.
    """

    sharp = False

    def __init__(
        self,
        manifold: Manifold,
        curvature_bounds: tuple[float, float] | None = None,
    ) -> None:
        self.manifold = manifold
        self.curvature_bounds = curvature_bounds
        self._missing = {
            name
            for name in ("exp", "log", "dist", "retraction")
            if getattr(getattr(manifold, name), "__func__", None)
            in (getattr(Manifold, name), RetrAsExpMixin.exp)
        }

    def missing_maps(self) -> list[str]:
        return [name for name in ("exp", "log") if name in self._missing]

    def as_point(self, value: Any, name: str) -> Point:
        if self.manifold.point_layout != 1:
            return list(map(np.array, value))
        array = as_array(value, name)
        shape = np.shape(self.manifold.zero_vector(array))
        if array.shape != shape:
            raise ValueError(
                f"'{name}' must have shape {shape}, got {array.shape}"
            )
        return array.astype(np.result_type(array, float))

    def check_point(self, value: Any, name: str) -> Point:
        return check_finite(self.as_point(value, name), name)

    def as_tangent(self, value: Any, name: str) -> Tangent:
        return 1.0 * value

    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        try:
            return self.manifold.to_tangent_space(point, vector)
        except NotImplementedError:
            return vector

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return float(np.real(self.manifold.inner_product(point, a, b)))

    def exp(self, point: Point, vector: Tangent) -> Point:
        return self.manifold.exp(point, vector)

    def log(self, point: Point, other: Point) -> Tangent:
        self.require_geodesics()
        # Many formulas for log are 0 / 0 here.
        if identical(point, other):
            return self.manifold.zero_vector(point)
        return self.manifold.log(point, other)

    def dist(self, point: Point, other: Point) -> float:
        if "dist" in self._missing or identical(point, other):
            return super().dist(point, other)
        return float(np.real(self.manifold.dist(point, other)))

    def resolution(self, point: Point) -> float:
        if not isinstance(point, np.ndarray):
            norms = [np.linalg.norm(array) for array in arrays_of(point)]
            return EPSILON * float(np.linalg.norm(norms))
        # Measure an irregular change of the last digits in the metric.
        pattern = np.cos(np.arange(point.size) ** 2).reshape(point.shape)
        change = self.manifold.projection(point, pattern * point)
        return EPSILON * self.norm(point, change)


def check_finite(point: Point, name: str) -> Point:
    """Return a point, unless it has NaN or infinity in it."""
    if not all(np.isfinite(array).all() for array in arrays_of(point)):
        raise ValueError(f"'{name}' contains NaN or infinity")
    return point
