"""Flat manifolds: linear spaces, positive arrays and the circle."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._linalg import LARGEST, drop
from .._numerics import EPSILON, Array, dot, ratio
from .arrays import FOUR_DECIMALS, ArrayGeometry
from .base import Geometry
from .power import FlattenedGeometry, PowerGeometry


class _Flat(ArrayGeometry):
    curvature_bounds = (0.0, 0.0)

    def _flatten(self, arrays: Array) -> Array:
        leading = arrays.shape[: arrays.ndim - len(self.shape)]
        return arrays.reshape(*leading, self.size)

    def _products(self, a: Array, b: Array) -> Any:
        return drop(dot(self._flatten(a).conj(), self._flatten(b))).real

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return vector


class EuclideanGeometry(_Flat):
    """All real or complex arrays of a shape."""

    mends_gradient = True

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return self._products(a, b)

    def convert_gradient(self, point: Array, gradient: Array) -> Array:
        return self.to_tangent(point, gradient)

    def exp(self, point: Array, vector: Array) -> Array:
        return point + vector

    def log(self, point: Array, other: Array) -> Array:
        return other - point

    def resolutions(self, points: Array) -> Any:
        norms = np.sqrt(self._products(points, points))
        return np.where(norms <= LARGEST, EPSILON / 2 * norms, np.inf)

    def inner(self, point: Array, a: Array, b: Array) -> float:
        return self._dot(a, b)

    def norm(self, point: Array, vector: Array) -> float:
        return self._dot(vector, vector) ** 0.5

    def resolution(self, point: Array) -> float:
        norm = self._dot(point, point) ** 0.5
        return EPSILON / 2 * norm if norm <= LARGEST else np.inf

    def rounding(self, point: Array, vector: Array) -> float:
        return EPSILON / 2 * float(np.vdot(abs(point), abs(vector)))

    def extent(self, point: Array) -> float:
        return float(np.linalg.norm(point))

    def defects(self, points: Array) -> Any:
        return 0 * self.resolutions(points)

    def explain(self, point: Array) -> str:
        return f"is beyond the range of double precision (norm {LARGEST:g})"


class SymmetricGeometry(EuclideanGeometry):
    """Matrices that equal ``sign`` times their transpose."""

    exact = 0.0

    def __init__(self, manifold: Manifold, n: int, sign: int) -> None:
        super().__init__(manifold, (n, n))
        self.sign = sign

    def repair(self, points: Array) -> Array:
        return (points + self.sign * points.swapaxes(-1, -2)) / 2

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return self.repair(vector)

    def defects(self, points: Array) -> Any:
        off = self.resolutions(points - self.repair(points))
        return ratio(off, self.resolutions(points), 0.0) + super().defects(
            points
        )

    def explain(self, point: Array) -> str:
        if np.isinf(self.resolution(point)):
            return super().explain(point)
        return f"is not {'' if self.sign > 0 else 'skew-'}symmetric"


class PositiveGeometry(_Flat):
    """Arrays of positive numbers, flat in their logarithms."""

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return self._products(a / points, b / points)

    def to_frame(self, points: Array, vectors: Array) -> Array:
        return vectors / points

    def from_frame(self, points: Array, arrays: Array) -> Array:
        return arrays * points

    def exp(self, point: Array, vector: Array) -> Array:
        return point * np.exp(vector / point)

    def log(self, point: Array, other: Array) -> Array:
        change = np.log1p(abs(other - point) / np.minimum(point, other))
        return point * np.copysign(change, other - point)

    def resolutions(self, points: Array) -> Any:
        return self.defects(points) + EPSILON / 2 * self.size**0.5

    def defects(self, points: Array) -> Any:
        inside = (points >= 1 / LARGEST) & (points <= LARGEST)
        return np.where(self._flatten(inside).all(-1), 0.0, np.inf)

    def explain(self, point: Array) -> str:
        return (
            f"must have positive entries from {1 / LARGEST:g} to "
            f"{LARGEST:g}, but has {point.min():g} to {point.max():g}"
        )


class CircleGeometry(_Flat):
    """The complex numbers of modulus one."""

    reach = convex_radius = np.pi / 2
    compact = True

    def __init__(self, manifold: Manifold) -> None:
        super().__init__(manifold, (), complex)
        self.tolerance = FOUR_DECIMALS

    def is_circle(self) -> bool:
        return True

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return (a.conj() * b).real

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return 1j * point * (point.conj() * vector).imag

    def exp(self, point: Array, vector: Array) -> Array:
        return self.repair(point * np.exp(1j * (point.conj() * vector).imag))

    def log(self, point: Array, other: Array) -> Array:
        turn = point.conj() * (other - point)
        return 1j * point * np.arctan2(turn.imag, 1 + turn.real)

    def resolutions(self, points: Array) -> Any:
        return EPSILON / 2 * abs(points)

    def defects(self, points: Array) -> Any:
        return abs(abs(points) - 1)

    def repair(self, points: Array) -> Array:
        return points / abs(points)

    def explain(self, point: Array) -> str:
        return f"has modulus {abs(point):.9g}, not 1. Divide it by its modulus"


def is_flat(geometry: Geometry) -> bool:
    """Tell whether a geometry is a linear space of arrays."""
    if isinstance(geometry, PowerGeometry):
        geometry = geometry.factor
    return isinstance(geometry, EuclideanGeometry)


def as_copies(geometry: Geometry, count: int) -> Any:
    """View a Euclidean array as copies of a vector; leave others as they are.

    The copies lie along its leading axes if ``count`` fits these, and else
    each entry is one.
    """
    if type(geometry) is not EuclideanGeometry:
        return geometry
    leading = np.cumprod(geometry.shape).tolist()
    count = count if count in leading and count > 1 else geometry.size
    shape, manifold = (geometry.size // count,), geometry.manifold
    copy = EuclideanGeometry(manifold, shape, geometry.dtype)
    return FlattenedGeometry(manifold, copy, count, geometry.shape)
