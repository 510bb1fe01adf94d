"""Any other manifold, also one with nested points or without geodesics."""

import contextlib
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from .._checks import as_array
from .._linalg import flatten, unflatten
from .._numerics import EPSILON, Array, Point, Tangent
from .base import Geometry, arrays_of, identical
from .lists import VectorList, check_parts


class GenericGeometry(Geometry):
    """Calls the manifold for everything, one point at a time.

    Nothing is known of membership here, so points are checked only for their
    shape and for finite entries. The layout of points and vectors is that of
    the first point which the manifold accepts: asking for a random point would
    disturb NumPy's global generator.
    """

    sharp = orthonormal = False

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
        self.size = int(manifold.dim) + 1
        self._example: Point = None
        self._zero: Tangent = None

    def missing_maps(self) -> list[str]:
        return [name for name in ("exp", "log") if name in self._missing]

    def _learn(self, point: Point, name: str) -> None:
        """Try the manifold's methods on a first point."""
        manifold = self.manifold
        try:
            with np.errstate(all="ignore"):
                zero = manifold.zero_vector(point)
                for method in {"exp", "log", "dist"} - self._missing:
                    try:
                        other = zero if method == "exp" else point
                        getattr(manifold, method)(point, other)
                    except NotImplementedError:
                        self._missing.add(method)
                example = self.retract(point, zero)
        except (ValueError, IndexError) as error:
            shapes = ", ".join(str(np.shape(a)) for a in arrays_of(point))
            raise ValueError(
                f"'{name}' has the shape {shapes}, and the manifold "
                f"({manifold}) does not take it: {error}"
            ) from error
        _like(example, point, name)
        self._example, self._zero = example, zero

    def as_point(self, value: Any, name: str) -> Point:
        if self._example is None:
            point = _laid_out(self.manifold.point_layout, value, name)
            _check_finite(point, name)
            self._learn(point, name)
        return _like(self._example, value, name)

    def check_point(self, value: Any, name: str) -> Point:
        return _check_finite(self.as_point(value, name), name)

    def as_tangent(self, value: Any, name: str) -> Tangent:
        example = value if self._zero is None else self._zero
        return _with_arithmetic(_like(example, value, name))

    def _zero_like(self, point: Point) -> Tangent:
        if self._zero is None:
            self._learn(point, "point")
        return self._zero

    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        with contextlib.suppress(NotImplementedError):
            vector = self.manifold.to_tangent_space(point, vector)
        return _with_arithmetic(vector)

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return float(np.real(self.manifold.inner_product(point, a, b)))

    def convert_gradient(self, point: Point, gradient: Any) -> Tangent:
        return _with_arithmetic(super().convert_gradient(point, gradient))

    def to_coordinates(self, point: Point, vector: Tangent) -> Array:
        zeros = arrays_of(self._zero_like(point))
        kinds = map(np.result_type, zeros, arrays_of(point))
        return np.concatenate(
            [
                flatten(np.asarray(array, np.result_type(kind, float)))
                for array, kind in zip(arrays_of(vector), kinds)
            ]
        )

    def from_coordinates(self, point: Point, coordinates: Array) -> Tangent:
        arrays, start = [], 0
        for zero, part in zip(
            arrays_of(self._zero_like(point)), arrays_of(point)
        ):
            like = np.zeros(np.shape(zero), np.result_type(zero, part, float))
            stop = start + len(flatten(like))
            arrays.append(unflatten(coordinates[start:stop], like))
            start = stop
        return _with_arithmetic(_nest(self._zero, iter(arrays)))

    def direction(
        self, point: Point, generator: np.random.Generator
    ) -> Tangent:
        size = len(self.to_coordinates(point, self._zero_like(point)))
        vector = self.from_coordinates(point, generator.normal(size=size))
        vector = _with_arithmetic(self._project(point, vector))
        return vector / (self.norm(point, vector) or 1.0)

    def _project(self, point: Point, vector: Tangent) -> Tangent:
        """Make a tangent vector of any numbers in its form."""
        try:
            return self.manifold.to_tangent_space(point, vector)
        except NotImplementedError:
            return self.manifold.projection(point, vector)

    def exp(self, point: Point, vector: Tangent) -> Point:
        return self.manifold.exp(point, vector)

    def log(self, point: Point, other: Point) -> Tangent:
        self.require_geodesics()
        # Many formulas for log are 0 / 0 here.
        if identical(point, other):
            return _with_arithmetic(self.manifold.zero_vector(point))
        return _with_arithmetic(self.manifold.log(point, other))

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

    def retract(self, point: Point, vector: Tangent) -> Point:
        # Without log, the lift undoes any retraction equally well.
        if "exp" in self._missing or (
            "log" in self._missing and "retraction" not in self._missing
        ):
            return self.manifold.retraction(point, vector)
        return self.manifold.exp(point, vector)

    def lift(self, point: Point, other: Point) -> Tangent:
        if not self.missing_maps():
            return self.log(point, other)
        pairs = zip(arrays_of(point), arrays_of(other))
        chord = _nest(point, (b - a for a, b in pairs))
        return _with_arithmetic(self.manifold.projection(point, chord))

    def extent(self, point: Point) -> float:
        with contextlib.suppress(np.linalg.LinAlgError):
            return self.resolution(point) / EPSILON
        return 0.0


def _laid_out(layout: Any, value: Any, name: str) -> Point:
    """Copy a value into the structure of a manifold's ``point_layout``."""
    if layout == 1:
        array = as_array(value, name)
        return array.astype(np.result_type(array, float))
    layouts = [1] * layout if isinstance(layout, int) else layout
    parts = check_parts(value, len(layouts), name)
    return [
        _laid_out(layouts[index], part, f"{name}[{index}]")
        for index, part in enumerate(parts)
    ]


def _nest(example: Any, arrays: Any) -> Any:
    """Put arrays from an iterator into the structure of an example."""
    if not isinstance(example, list | tuple):
        return next(arrays)
    parts = [_nest(part, arrays) for part in example]
    return getattr(example, "_make", type(example))(parts)


def _like(example: Any, value: Any, name: str) -> Any:
    """Copy a value into the structure of an example."""
    if isinstance(example, list | tuple):
        parts = check_parts(value, len(example), name)
        return getattr(example, "_make", type(example))(
            _like(example[index], part, f"{name}[{index}]")
            for index, part in enumerate(parts)
        )
    array = as_array(value, name)
    if array.shape != np.shape(example):
        raise ValueError(
            f"'{name}' must have shape {np.shape(example)}, got {array.shape}"
        )
    is_complex = np.iscomplexobj(example) or np.iscomplexobj(array)
    return np.array(array, dtype=complex if is_complex else float, order="C")


def _with_arithmetic(vector: Any) -> Tangent:
    return VectorList(vector) if type(vector) in (list, tuple) else vector


def _check_finite(point: Point, name: str) -> Point:
    """Return a point, unless it has NaN or infinity in it."""
    if not all(np.isfinite(array).all() for array in arrays_of(point)):
        raise ValueError(f"'{name}' contains NaN or infinity")
    return point
