"""Products of different manifolds."""

import functools
import itertools
import math
from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean, Product, SpecialOrthogonalGroup

from .._checks import as_array
from .._numerics import Array, Point, Tangent
from .arrays import ArrayGeometry
from .base import Geometry, Segment
from .lists import VectorList, check_parts


class ProductGeometry(Geometry):
    """Applies the geometry of each factor to its part of a point."""

    def __init__(self, manifold: Product, factors: list[Geometry]) -> None:
        self.manifold = manifold
        self.factors = factors
        self._slices: list[slice] = []
        self.size = sum(factor.size for factor in factors)
        self.mends_gradient = any(f.mends_gradient for f in factors)
        self.changes_metric = any(f.changes_metric for f in factors)
        self.sharp = all(f.sharp for f in factors)
        self.compact = all(f.compact for f in factors)
        self.has_rim = any(f.has_rim for f in factors)
        self.orthonormal = all(f.orthonormal for f in factors)
        bounds = [f.curvature_bounds for f in factors if f.curvature_bounds]
        if len(bounds) == len(factors):
            lower, upper = zip(*bounds)
            self.curvature_bounds = (min(0.0, *lower), max(0.0, *upper))

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        return [
            getattr(factor, method)(*parts)
            for factor, *parts in zip(self.factors, *arguments)
        ]

    def _convert(self, method: str, value: Any, name: str) -> list[Any]:
        parts = check_parts(value, len(self.factors), name)
        names = [f"{name}[{index}]" for index in range(len(parts))]
        return self._each(method, parts, names)

    def as_point(self, value: Any, name: str) -> Point:
        return self._convert("as_point", value, name)

    def check_point(self, value: Any, name: str) -> Point:
        return self._convert("check_point", as_pose(self, value, name), name)

    def as_tangent(self, value: Any, name: str) -> Tangent:
        return VectorList(self._convert("as_tangent", value, name))

    def missing_maps(self) -> list[str]:
        return sorted({n for f in self.factors for n in f.missing_maps()})

    def gradient_from_native(self, point: Point, gradient: Tangent) -> Tangent:
        return VectorList(self._each("gradient_from_native", point, gradient))

    def native_norm(self, point: Point, gradient: Tangent) -> float:
        return math.hypot(*self._each("native_norm", point, gradient))

    def gradient_to_native(self, point: Point, gradient: Tangent) -> Tangent:
        return VectorList(self._each("gradient_to_native", point, gradient))

    def vector_from_native(self, point: Point, vector: Tangent) -> Tangent:
        return VectorList(self._each("vector_from_native", point, vector))

    def to_coordinates(self, point: Point, vector: Tangent) -> Array:
        parts = self._each("to_coordinates", point, vector)
        return np.concatenate(parts)

    def from_coordinates(self, point: Point, coordinates: Array) -> Tangent:
        parts = [coordinates[part] for part in self.slices(point)]
        return VectorList(self._each("from_coordinates", point, parts))

    def slices(self, point: Point) -> list[slice]:
        """Return where each factor's coordinates lie among all."""
        if not self._slices:
            zero = self.manifold.zero_vector(point)
            zero = self.as_tangent(zero, "the zero vector")
            sizes = map(len, self._each("to_coordinates", point, zero))
            ends = itertools.accumulate(sizes, initial=0)
            self._slices = [slice(*two) for two in itertools.pairwise(ends)]
        return self._slices

    def direction(
        self, point: Point, generator: np.random.Generator
    ) -> Tangent:
        same = [generator] * len(self.factors)
        vector = VectorList(self._each("direction", point, same))
        return vector / (self.norm(point, vector) or 1.0)

    def extent(self, point: Point) -> float:
        return max(self._each("extent", point))

    def retract(self, point: Point, vector: Tangent) -> Point:
        return self._each("retract", point, vector)

    def lift(self, point: Point, other: Point) -> Tangent:
        return VectorList(self._each("lift", point, other))

    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        return VectorList(self._each("to_tangent", point, vector))

    def convert_gradient(self, point: Point, gradient: Any) -> Tangent:
        return VectorList(self._each("convert_gradient", point, gradient))

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return sum(self._each("inner", point, a, b))

    def exp(self, point: Point, vector: Tangent) -> Point:
        return self._each("exp", point, vector)

    def log(self, point: Point, other: Point) -> Tangent:
        return VectorList(self._each("log", point, other))

    def dist(self, point: Point, other: Point) -> float:
        return math.hypot(*self._each("dist", point, other))

    def segment(self, point: Point, other: Point) -> Segment:
        lengths, maps = zip(*self._each("segment", point, other))
        return math.hypot(*lengths), lambda part: [at(part) for at in maps]

    def resolution(self, point: Point) -> float:
        return math.hypot(*self._each("resolution", point))

    def rounding(self, point: Point, vector: Tangent) -> float:
        return sum(self._each("rounding", point, vector))

    @functools.cached_property
    def reach(self) -> float:
        return min(factor.reach for factor in self.factors)

    def max_step_size(self, point: Point, gradient: Tangent) -> float:
        return min(self._each("max_step_size", point, gradient))


def factors_of(geometry: Geometry) -> list[Geometry]:
    """Return the factors of a product; any other geometry is its only one."""
    if isinstance(geometry, ProductGeometry):
        return geometry.factors
    return [geometry]


def parts_of(geometry: Geometry, value: Any) -> list[Any]:
    """Return the part of a point or a vector that each factor has."""
    return list(value) if isinstance(geometry, ProductGeometry) else [value]


def joined(geometry: Geometry, parts: list[Any]) -> Any:
    """Undo :func:`parts_of`."""
    return parts if isinstance(geometry, ProductGeometry) else parts[0]


def as_pose(geometry: Geometry, value: Any, name: str) -> Any:
    """Split a homogeneous matrix on SO(n) × Rⁿ; leave all else as it is."""
    factors: Any = factors_of(geometry)
    is_pose = len(factors) == 2 and all(
        isinstance(factor.manifold, kind) and isinstance(factor, ArrayGeometry)
        for factor, kind in zip(factors, (SpecialOrthogonalGroup, Euclidean))
    )
    if not is_pose:
        return value
    n = factors[0].shape[-1]
    if not hasattr(value, "as_matrix"):
        if not (hasattr(value, "__len__") and len(value) == n + 1):
            return value
    matrix = as_array(value, name)
    if matrix.shape != (n + 1, n + 1):
        return value
    if not abs(matrix[n] - np.eye(n + 1)[n]).max() <= factors[0].tolerance:
        raise ValueError(
            f"'{name}' is no homogeneous matrix: its last row is {matrix[n]}, "
            "not zeros and a one. It may be transposed"
        )
    return matrix[:n, :n], matrix[:n, n]
