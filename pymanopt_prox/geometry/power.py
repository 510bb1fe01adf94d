"""Manifolds that are k copies of another one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._linalg import expand
from .._numerics import Array
from .arrays import ArrayGeometry
from .base import Segment


class PowerGeometry(ArrayGeometry):
    """The product of ``count`` copies of ``factor``, along the first axis.

    Attributes:
        factor: The geometry of one component.
        count: The number of components.
    """

    def __init__(
        self,
        manifold: Manifold,
        factor: ArrayGeometry,
        count: int,
        shape: tuple[int, ...] | None = None,
    ) -> None:
        shape = shape or (count, *factor.shape)
        super().__init__(manifold, shape, factor.dtype)
        self.factor = factor
        self.count = count
        self.tolerance = factor.tolerance
        self.exact = factor.exact
        self.mends_gradient = factor.mends_gradient
        self.sharp = factor.sharp
        self.compact = factor.compact
        self.has_rim = factor.has_rim
        self.reach = factor.reach
        self.convex_radius = factor.convex_radius
        self.curvature_bounds = bounds = factor.curvature_bounds
        if bounds and count > 1:
            self.curvature_bounds = (min(bounds[0], 0), max(bounds[1], 0))

    def split(self, points: Array) -> Array:
        """View points so that components lead the factor's axes."""
        return points

    def join(self, components: Array) -> Array:
        """Undo :meth:`split`."""
        return components

    def _apply(self, method: Callable[..., Array], *arrays: Array) -> Array:
        return self.join(method(*map(self.split, arrays)))

    def exp(self, point: Array, vector: Array) -> Array:
        return self._apply(self.factor.exp, point, vector)

    def log(self, point: Array, other: Array) -> Array:
        return self._apply(self.factor.log, point, other)

    def missing_maps(self) -> list[str]:
        return self.factor.missing_maps()

    def retract(self, point: Array, vector: Array) -> Array:
        return self._apply(self.factor.retract, point, vector)

    def lift(self, point: Array, other: Array) -> Array:
        return self._apply(self.factor.lift, point, other)

    def lifts(self, point: Array, other: Array) -> tuple[Array, Array]:
        there, back = self.factor.lifts(self.split(point), self.split(other))
        return self.join(there), self.join(back)

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return self._apply(self.factor.to_tangent, point, vector)

    def to_frame(self, points: Array, vectors: Array) -> Array:
        return self._apply(self.factor.to_frame, points, vectors)

    def from_frame(self, points: Array, arrays: Array) -> Array:
        return self._apply(self.factor.from_frame, points, arrays)

    def extent(self, point: Array) -> float:
        return self.factor.extent(point)

    def convert_gradient(self, point: Array, gradient: Array) -> Array:
        if not self.mends_gradient:
            return super().convert_gradient(point, gradient)
        return self._apply(self.factor.convert_gradient, point, gradient)

    def repair(self, points: Array) -> Array:
        return self._apply(self.factor.repair, points)

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return self.factor.inners(*map(self.split, (points, a, b))).sum(-1)

    def distances(self, points: Array, others: Array) -> Any:
        pairs = map(self.split, (points, others))
        return _total(self.factor.distances(*pairs))

    def resolutions(self, points: Array) -> Any:
        return _total(self.factor.resolutions(self.split(points)))

    def defects(self, points: Array) -> Any:
        return self.factor.defects(self.split(points)).max(-1)

    def explain(self, point: Array) -> str:
        components = self.split(point)
        good = self.factor.defects(components) <= self.tolerance
        bad = np.flatnonzero(~good)
        fault = self.factor.fault(components[bad[0]])
        if self.count == 1:
            return fault
        return (
            f"has {len(bad)} of {self.count} components off the manifold; "
            f"component {bad[0]} {fault}"
        )

    def explain_shape(self, array: Array) -> str:
        if array.size == self.size and array.ndim > len(self.shape):
            return f" Flatten the grid with reshape{self.shape}."
        return self.factor.explain_shape(array)

    def max_step_size(self, point: Array, gradient: Array) -> float:
        return self.factor.max_step_size(*map(self.split, (point, gradient)))

    def segment(self, point: Array, other: Array) -> Segment:
        lengths, at = self.factor.segment(*map(self.split, (point, other)))
        return _total(lengths), lambda part: self.join(at(expand(part)))


class ColumnGeometry(PowerGeometry):
    """A product whose components are the columns of a matrix."""

    def split(self, points: Array) -> Array:
        return points.swapaxes(-1, -2)

    def join(self, components: Array) -> Array:
        return np.ascontiguousarray(components.swapaxes(-1, -2))


class FlattenedGeometry(PowerGeometry):
    """A manifold of vectors that are stored as matrices or tensors."""

    def split(self, points: Array) -> Array:
        leading = points.shape[: -len(self.shape)]
        return points.reshape(*leading, self.count, self.factor.size)

    def join(self, components: Array) -> Array:
        return components.reshape(*components.shape[:-2], *self.shape)


def _total(values: Array) -> Any:
    return np.sqrt(np.square(values).sum(-1))
