"""Any other manifold, through its own methods."""

import functools
import operator
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold, RetrAsExpMixin

from .._checks import as_array
from .._numerics import EPSILON, Array, Point, Tangent
from .base import (
    Fan,
    Geometry,
    Segment,
    arrays_of,
    identical,
    preserved_random_state,
)
from .product import VectorList, check_list, check_parts


class GenericGeometry(Geometry):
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
        with preserved_random_state():
            self._example = manifold.random_point()
        self._zero = manifold.zero_vector(self._example)
        self.size = sum(map(np.size, arrays_of(self._example)))
        self._has_dist = self._provides("dist", self._example)
        missing = [
            name
            for name, argument in (("exp", self._zero), ("log", self._example))
            if not self._provides(name, argument)
        ]
        if missing:
            raise TypeError(
                f"'manifold' has no {' and no '.join(map(repr, missing))}: "
                f"{type(manifold).__name__} ({manifold}). Proximal methods "
                "need the true 'exp' and 'log'; with a retraction their "
                "fixed point is not the minimiser"
            )

    def _provides(self, name: str, argument: Any) -> bool:
        if getattr(type(self.manifold), name) is RetrAsExpMixin.exp:
            return False
        try:
            with np.errstate(all="ignore"):
                getattr(self.manifold, name)(self._example, argument)
        except NotImplementedError:
            return False
        return True

    def as_point(self, value: Any, name: str) -> Point:
        return _like(self._example, value, name)

    def check_point(self, value: Any, name: str) -> Point:
        point = self.as_point(value, name)
        if not all(np.isfinite(array).all() for array in arrays_of(point)):
            raise ValueError(f"'{name}' contains NaN or infinity")
        return point

    def check_stack(self, values: Any, name: str) -> list[Point]:
        return [
            self.check_point(value, f"{name}[{index}]")
            for index, value in enumerate(check_list(values, name))
        ]

    def as_tangent(self, value: Any, name: str) -> Tangent:
        return _with_arithmetic(_like(self._zero, value, name))

    def to_tangent(self, point: Point, vector: Tangent) -> Tangent:
        try:
            tangent = self.manifold.to_tangent_space(point, vector)
        except NotImplementedError:
            return vector
        return _with_arithmetic(tangent)

    def inner(self, point: Point, a: Tangent, b: Tangent) -> float:
        return float(np.real(self.manifold.inner_product(point, a, b)))

    def exp(self, point: Point, vector: Tangent) -> Point:
        return self.manifold.exp(point, vector)

    def log(self, point: Point, other: Point) -> Tangent:
        # Many formulas for log are 0 / 0 here.
        if identical(point, other):
            return _with_arithmetic(self.manifold.zero_vector(point))
        return _with_arithmetic(self.manifold.log(point, other))

    def dist(self, point: Point, other: Point) -> float:
        if self._has_dist and not identical(point, other):
            return float(np.real(self.manifold.dist(point, other)))
        return self.norm(point, self.log(point, other))

    def segment(self, point: Point, other: Point) -> Segment:
        log = self.log(point, other)
        return self.norm(point, log), lambda part: self.exp(point, part * log)

    def resolution(self, point: Point) -> float:
        if not isinstance(point, np.ndarray):
            norms = [np.linalg.norm(array) for array in arrays_of(point)]
            return EPSILON * float(np.linalg.norm(norms))
        # Measure an irregular change of the last digits in the metric.
        pattern = np.cos(np.arange(point.size) ** 2).reshape(point.shape)
        change = self.manifold.projection(point, pattern * point)
        return EPSILON * self.norm(point, change)

    def fan(self, point: Point, block: list[Point]) -> Fan:
        logs = [self.log(point, other) for other in block]

        def combine(coefficients: Array) -> Tangent:
            scaled = map(operator.mul, coefficients.tolist(), logs)
            return functools.reduce(operator.add, scaled)

        return Fan(np.array([self.norm(point, log) for log in logs]), combine)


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
