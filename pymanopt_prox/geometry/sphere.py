"""The unit sphere, accurate for close and for opposite points."""

import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._linalg import add_multiple, drop
from .._numerics import EPSILON, Array, dot, ratio, select
from .arrays import FOUR_DECIMALS, ArrayGeometry


class SphereGeometry(ArrayGeometry):
    """The unit vectors of length ``n``."""

    curvature_bounds = (1.0, 1.0)
    compact = True
    convex_radius = math.pi / 2
    mends_gradient = True

    def __init__(self, manifold: Manifold, n: int) -> None:
        super().__init__(manifold, (n,))
        self.tolerance = max(self.tolerance, FOUR_DECIMALS)
        # The norm that finds the defect has its own rounding error.
        self.exact = EPSILON * max(4, math.sqrt(n) / 4)

    def is_circle(self) -> bool:
        return self.size == 2

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return drop(dot(a, b))

    def inner(self, point: Array, a: Array, b: Array) -> float:
        return self._dot(a, b)

    def norm(self, point: Array, vector: Array) -> float:
        return self._dot(vector, vector) ** 0.5

    def to_tangent(self, point: Array, vector: Array) -> Array:
        if point.ndim == 1 == vector.ndim:
            return add_multiple(vector, -self._dot(point, vector), point)
        return vector - dot(point, vector) * point

    def convert_gradient(self, point: Array, gradient: Array) -> Array:
        return self.to_tangent(point, gradient)

    def exp(self, point: Array, vector: Array) -> Array:
        is_single = point.ndim == 1 == vector.ndim
        if is_single and 0 < (angle := self.norm(point, vector)) < 1:
            # Normalising supplies the factor cos(angle).
            stretch = math.tan(angle) / angle
            return self.repair(add_multiple(point, stretch, vector))
        angle = np.sqrt(dot(vector, vector))
        return self.repair(
            np.cos(angle) * point + ratio(np.sin(angle), angle) * vector
        )

    def log(self, point: Array, other: Array) -> Array:
        is_single = point.ndim == 1 == other.ndim
        cosine = self._dot(point, other) if is_single else dot(point, other)
        if is_single and cosine > 0:
            normal = self.to_tangent(point, other - point)
            sine = self._dot(normal, normal) ** 0.5
            return math.atan2(sine, cosine) / sine * normal if sine else normal
        # Subtract the nearer of ±point, which is exact when it matters.
        chord = other - np.copysign(1.0, cosine) * point
        normal = self.to_tangent(point, chord)
        sine = np.sqrt(dot(normal, normal))
        angle = np.arctan2(sine, cosine)
        opposite = (cosine < 0) & (sine < EPSILON)
        if np.any(opposite):
            normal = select(opposite, self._any_tangent(point), normal)
            sine = np.sqrt(dot(normal, normal))
        return ratio(angle, sine) * normal

    def _any_tangent(self, point: Array) -> Array:
        axis = np.abs(point).argmin(-1)[..., None] == np.arange(self.size)
        return self.to_tangent(point, axis.astype(float))

    def distances(self, points: Array, others: Array) -> Any:
        chord, cochord = points - others, points + others
        if chord.ndim == 1:
            norms = self.norm(points, chord), self.norm(points, cochord)
            return 2 * math.atan2(*norms)
        return 2 * drop(
            np.arctan2(
                np.sqrt(dot(chord, chord)), np.sqrt(dot(cochord, cochord))
            )
        )

    def resolutions(self, points: Array) -> Any:
        return EPSILON / 2 * drop(dot(points, points))

    def resolution(self, point: Array) -> float:
        return EPSILON / 2 * self._dot(point, point)

    def defects(self, points: Array) -> Any:
        squares = (points[..., None, :] @ points[..., None])[..., 0, 0]
        return abs(np.sqrt(squares) - 1)

    def repair(self, points: Array) -> Array:
        if points.ndim == 1:
            return points / self._dot(points, points) ** 0.5
        return points / np.sqrt(dot(points, points))

    def explain(self, point: Array) -> str:
        return (
            f"is not on the sphere: its norm is {np.linalg.norm(point):.9g}. "
            "To project it, divide it by its norm"
        )

    def explain_shape(self, array: Array) -> str:
        if self.size == 3 and array.shape[-1:] == (2,) and array.size:
            sizes = abs(array.reshape(-1, 2)).max(0)
            if sizes.min() <= 90 and sizes.max() <= 360:
                return (
                    " It looks like latitude and longitude. In radians, the "
                    "point is [cos(lat) * cos(lon), cos(lat) * sin(lon), "
                    "sin(lat)]."
                )
        return ""


class SubsphereGeometry(SphereGeometry):
    """The unit vectors in the range of an orthogonal projector."""

    def __init__(self, manifold: Manifold, projector: Array) -> None:
        super().__init__(manifold, len(projector))
        self.projector = projector

    def is_circle(self) -> bool:
        return self.manifold.dim == 1

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return super().to_tangent(point, vector @ self.projector)

    def _any_tangent(self, point: Array) -> Array:
        room = self.projector.diagonal() - point**2
        return self.to_tangent(point, self.projector[room.argmax(-1)])

    def defects(self, points: Array) -> Any:
        outside = np.linalg.norm(points - points @ self.projector, axis=-1)
        return super().defects(points) + outside

    def repair(self, points: Array) -> Array:
        return super().repair(points @ self.projector)

    def explain(self, point: Array) -> str:
        if super().defects(point) > self.tolerance:
            return super().explain(point)
        return "is not in the manifold's subspace"
