"""Sums over points of spheres and of hyperbolic space.

On the sphere log(p, q) = d / sin(d) (q - cos(d) p); on the hyperboloid, read
sinh and cosh. Either way cos(d) is linear in q, so a weighted sum of
logarithms takes two matrix-vector products.
"""

import numpy as np

from ..._numerics import Array, dot, select
from ...geometry.arrays import ArrayGeometry
from ...geometry.hyperbolic import HyperboloidGeometry, PoincareGeometry
from ...geometry.sphere import SphereGeometry
from ...manifolds import lorentz
from .base import (
    CLEAR,
    Fan,
    array_fan,
    centroid,
    fan,
    linear_moments,
    moments,
    weighted_sum,
)

# An angle from its cosine loses five digits this near to one, and a logarithm
# two digits this near to minus one.
_CLOSE, _OPPOSITE = 1e-5, -0.99
# Beyond this time, a cosine below this share of the product of the times has
# lost two digits to cancellation.
_FAR, _CANCELLED = 10.0, 1e-2


@fan.register(SphereGeometry)
@fan.register(HyperboloidGeometry)
def _space_form_fan(
    geometry: ArrayGeometry, point: Array, block: Array
) -> Fan:
    if point.ndim > 1:
        return array_fan(geometry, point, block)
    # The cosines lose digits at the delicate rows.
    if geometry.compact:
        cosines, delicate = _sphere_cosines(point, block)
        distances, sines = _sphere_angles(cosines)
    else:
        cosines, delicate = _hyperboloid_cosines(point, block)
        distances, sines = _hyperboloid_angles(cosines)
    rows = delicate.nonzero()[0]
    if len(rows):
        careful = array_fan(geometry, point, block[rows])
        distances[rows] = careful.distances
        sines[rows] = np.inf
    stretches = distances / sines
    # The eigenvalue of Hess(dist² / 2) across the geodesic; along it, 1.
    across = stretches * cosines

    def combine(coefficients: Array) -> Array:
        total = (coefficients * stretches).dot(block)
        total -= coefficients.dot(across) * point
        if len(rows):
            total += careful.combine(coefficients[rows])
        return geometry.to_tangent(point, total)

    share = 1 / max(geometry.size - 1, 1)
    curvatures = share + (1 - share) * across
    curvatures[rows] = 1
    spreads = distances / geometry.convex_radius if geometry.compact else None
    return Fan(distances, combine, curvatures, spreads=spreads)


def _sphere_cosines(point: Array, block: Array) -> tuple[Array, Array]:
    cosines = block.dot(point)
    delicate = (cosines > 1 - _CLOSE) | (cosines < _OPPOSITE)
    cosines[delicate] = 0
    return cosines, delicate


def _sphere_angles(cosines: Array) -> tuple[Array, Array]:
    return np.arccos(cosines), np.sqrt((1 - cosines) * (1 + cosines))


def _hyperboloid_cosines(point: Array, block: Array) -> tuple[Array, Array]:
    cosines = block.dot(_mirror(point))
    # The product's rounding error is that of the product of the times.
    delicate = cosines < 1 + _CLOSE * point[-1] ** 2
    if point[-1] > _FAR:
        delicate |= cosines < _CANCELLED * point[-1] * block[:, -1]
    cosines[delicate] = 2
    return cosines, delicate


def _hyperboloid_angles(cosines: Array) -> tuple[Array, Array]:
    sines = np.sqrt((cosines - 1) * (cosines + 1))
    return np.log(cosines + sines), sines


def _mirror(point: Array) -> Array:
    mirrored = -point
    mirrored[-1] = point[-1]
    return mirrored


moments.register(SphereGeometry, linear_moments)


@centroid.register
def _sphere_centroid(
    geometry: SphereGeometry, sums: Array, fallback: Array
) -> Array:
    clear = dot(sums, sums) > CLEAR**2
    return geometry.repair(select(clear, sums, fallback))


moments.register(HyperboloidGeometry, linear_moments)


@centroid.register
def _hyperboloid_centroid(
    geometry: HyperboloidGeometry, sums: Array, fallback: Array
) -> Array:
    square = -lorentz.minkowski(sums, sums)
    clear = square > CLEAR**2 * lorentz.time_of(sums) ** 2
    center = sums / np.sqrt(select(clear, square, 1.0))
    return geometry.repair(select(clear, center, fallback))


@moments.register
def _poincare_moments(
    geometry: PoincareGeometry, block: Array, weights: Array
) -> Array:
    return weighted_sum(
        weights, lorentz.lift(2 * block / (1 - dot(block, block)))
    )


@centroid.register
def _poincare_centroid(
    geometry: PoincareGeometry, sums: Array, fallback: Array
) -> Array:
    square = -lorentz.minkowski(sums, sums)
    time = lorentz.time_of(sums)
    center = sums[..., :-1] / (np.sqrt(abs(square)) + time)
    return select(square > CLEAR**2 * time**2, center, fallback)
