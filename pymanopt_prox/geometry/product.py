"""Products of different manifolds."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymanopt.manifolds import Euclidean, Product

from .._numerics import Array, Point, Tangent
from .base import Fan, Geometry, Segment

# Pymanopt's list with vector arithmetic, which its optimizers expect.
VectorList: Any = type(Product([Euclidean(1)]).zero_vector([np.zeros(1)]))


def check_parts(value: Any, count: int, name: str) -> Sequence[Any]:
    """Return a list or tuple of ``count`` entries as it is."""
    if not isinstance(value, list | tuple):
        given = "None" if value is None else type(value).__name__
        raise TypeError(
            f"'{name}' must be a list or tuple of {count} parts, got {given}"
        )
    if len(value) != count:
        raise ValueError(f"'{name}' must have {count} parts, got {len(value)}")
    return value


def check_list(values: Any, name: str) -> list[Any]:
    """Return a collection of points as a list that is not empty."""
    if not np.iterable(values):
        raise TypeError(f"'{name}' must be a list of points, got {values!r}")
    values = list(values)
    if not values:
        raise ValueError(f"'{name}' is empty")
    return values


class ProductGeometry(Geometry):
    """Applies the geometry of each factor to its part of a point."""

    def __init__(self, manifold: Product, factors: list[Geometry]) -> None:
        self.manifold = manifold
        self.factors = factors
        self.size = sum(factor.size for factor in factors)
        self.mends_gradient = any(f.mends_gradient for f in factors)
        self.sharp = all(f.sharp for f in factors)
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
        return self._convert("check_point", value, name)

    def as_tangent(self, value: Any, name: str) -> Tangent:
        return VectorList(self._convert("as_tangent", value, name))

    def check_stack(self, values: Any, name: str) -> "_Columns":
        count = len(self.factors)
        rows = [
            check_parts(value, count, f"{name}[{index}]")
            for index, value in enumerate(check_list(values, name))
        ]
        names = [f"factor {index} of {name}" for index in range(count)]
        return _Columns(self._each("check_stack", zip(*rows), names))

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

    def max_step_size(self, point: Point, gradient: Tangent) -> float:
        return min(self._each("max_step_size", point, gradient))

    def fan(self, point: Point, block: "_Columns") -> Fan:
        fans = self._each("fan", point, block.stacks)
        errors = [fan.errors for fan in fans if fan.errors is not None]
        return Fan(
            np.sqrt(sum(fan.distances**2 for fan in fans)),
            lambda c: VectorList([fan.combine(c) for fan in fans]),
            errors=np.sum(errors, axis=0) if errors else None,
        )

    def moments(self, block: "_Columns", weights: Array) -> Any:
        same = [weights] * len(self.factors)
        return VectorList(self._each("moments", block.stacks, same))

    def centroid(self, moments: Any, fallback: Point) -> Point:
        return self._each("centroid", moments, fallback)


class _Columns:
    """Points of a product, kept as one stack for each factor."""

    def __init__(self, stacks: list[Any]) -> None:
        self.stacks = stacks

    def __len__(self) -> int:
        return len(self.stacks[0])

    def __getitem__(self, index: int | slice) -> Any:
        parts = [stack[index] for stack in self.stacks]
        return _Columns(parts) if isinstance(index, slice) else parts
