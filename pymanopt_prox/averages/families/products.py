"""Sums over points of products, and of manifolds that are not known."""

import functools
import operator
from typing import Any

import numpy as np

from ..._numerics import (
    TINY,
    Array,
    Point,
    Tangent,
)
from ...geometry.generic import GenericGeometry
from ...geometry.lists import VectorList
from ...geometry.power import PowerGeometry
from ...geometry.product import ProductGeometry
from .base import Fan, centroid, fan, moments
from .stacks import Columns


@fan.register
def _power_fan(geometry: PowerGeometry, point: Array, block: Array) -> Fan:
    found = fan(geometry.factor, geometry.split(point), geometry.split(block))
    return Fan(
        _norms(found.distances),
        lambda coefficients: geometry.join(found.combine(coefficients)),
        errors=None if found.errors is None else _norms(found.errors),
        spreads=None if found.spreads is None else found.spreads.max(-1),
    )


@moments.register
def _power_moments(
    geometry: PowerGeometry, block: Array, weights: Array
) -> Any:
    return moments(geometry.factor, geometry.split(block), weights)


@centroid.register
def _power_centroid(
    geometry: PowerGeometry, sums: Any, fallback: Array
) -> Array:
    return geometry.join(
        centroid(geometry.factor, sums, geometry.split(fallback))
    )


@fan.register
def _product_fan(
    geometry: ProductGeometry, point: Point, block: Columns
) -> Fan:
    fans = list(map(fan, geometry.factors, point, block.stacks))
    errors = [found.errors for found in fans if found.errors is not None]
    spreads = [found.spreads for found in fans if found.spreads is not None]
    return Fan(
        np.sqrt(sum(found.distances**2 for found in fans)),
        lambda c: VectorList([found.combine(c) for found in fans]),
        errors=np.sum(errors, axis=0) if errors else None,
        spreads=np.max(spreads, axis=0) if spreads else None,
    )


@moments.register
def _product_moments(
    geometry: ProductGeometry, block: Columns, weights: Array
) -> Any:
    same = [weights] * len(geometry.factors)
    return VectorList(map(moments, geometry.factors, block.stacks, same))


@centroid.register
def _product_centroid(
    geometry: ProductGeometry, sums: Any, fallback: Point
) -> Point:
    return list(map(centroid, geometry.factors, sums, fallback))


@fan.register
def _generic_fan(
    geometry: GenericGeometry, point: Point, block: list[Point]
) -> Fan:
    logs = [geometry.log(point, other) for other in block]

    def combine(coefficients: Array) -> Tangent:
        scaled = map(operator.mul, coefficients.tolist(), logs)
        return functools.reduce(operator.add, scaled)

    distances = np.array([geometry.norm(point, log) for log in logs])
    # The curvature is not known; the size of the point is a guess at it.
    spreads = distances / max(geometry.extent(point) / 2, TINY)
    return Fan(distances, combine, spreads=spreads)


def _norms(values: Array) -> Any:
    return np.sqrt(np.square(values).sum(-1))
