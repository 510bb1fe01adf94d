"""Sums over points of flat manifolds."""

import numpy as np

from ..._numerics import EPSILON, Array
from ...geometry.flat import (
    CircleGeometry,
    EuclideanGeometry,
    PositiveGeometry,
)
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


@fan.register
def _euclidean_fan(
    geometry: EuclideanGeometry, point: Array, block: Array
) -> Fan:
    found = array_fan(geometry, point, block)
    found.errors = EPSILON / 2 * found.distances
    return found


moments.register(EuclideanGeometry, linear_moments)


@centroid.register
def _euclidean_centroid(
    geometry: EuclideanGeometry, sums: Array, fallback: Array
) -> Array:
    return geometry.repair(sums)


@moments.register
def _positive_moments(
    geometry: PositiveGeometry, block: Array, weights: Array
) -> Array:
    return weighted_sum(weights, np.log(block))


@centroid.register
def _positive_centroid(
    geometry: PositiveGeometry, sums: Array, fallback: Array
) -> Array:
    return np.exp(sums)


moments.register(CircleGeometry, linear_moments)


@centroid.register
def _circle_centroid(
    geometry: CircleGeometry, sums: Array, fallback: Array
) -> Array:
    return geometry.repair(np.where(abs(sums) > CLEAR, sums, fallback))
