"""What an average asks of a geometry, beyond its maps."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._linalg import expand
from ..._numerics import Array, Point, Tangent
from ...geometry import Geometry
from ...geometry.arrays import ArrayGeometry

# A weighted sum of points that is shorter than this has no clear direction.
CLEAR = 1e-6


@dataclass
class Fan:
    """The geodesics from one point to each point of a block.

    Attributes:
        distances: Their lengths.
        combine: Maps coefficients c to the sum of c[i] log(point, block[i]).
        curvatures: The mean eigenvalue of each Hessian of dist² / 2, if it is
            known; else one is assumed.
        errors: The rounding error of each logarithm, where it can exceed the
            resolution of the point.
        hessian: Where it is cheap, maps (rows, c, r) to the ``Hessian``
            sum of c[i] Hess(dist² / 2) - r[i] log ⊗ log over these rows.
        spreads: Each length in units of ``Geometry.convex_radius``, in the
            component where that is largest. ``None`` for an infinite radius.
    """

    distances: Array
    combine: Callable[[Array], Tangent]
    curvatures: Array | None = None
    errors: Array | None = None
    hessian: Callable[[slice, Array, Array | None], Any] | None = None
    spreads: Array | None = None


@functools.singledispatch
def fan(geometry: Geometry, point: Point, block: Any) -> Fan:
    """Return the geodesics from a point to a block of points."""
    raise NotImplementedError


@functools.singledispatch
def moments(geometry: Geometry, block: Any, weights: Array) -> Any:
    """Return a block's share of the sums that ``centroid`` needs."""
    return 0.0


@functools.singledispatch
def centroid(geometry: Geometry, sums: Any, fallback: Point) -> Point:
    """Return a cheap approximation of the Fréchet mean."""
    return fallback


@fan.register
def array_fan(geometry: ArrayGeometry, point: Array, block: Array) -> Fan:
    """Return the geodesics from the logarithm of each point."""
    logs = geometry.log(point, block)
    distances = np.sqrt(geometry.inners(point, logs, logs))
    return Fan(
        distances,
        lambda coefficients: weighted_sum(coefficients, logs),
        spreads=distances / geometry.convex_radius
        if geometry.compact
        else None,
    )


def linear_moments(geometry: Geometry, block: Array, weights: Array) -> Array:
    """Return the weighted sum of the points themselves."""
    return weighted_sum(weights, block)


def weighted_sum(weights: Array, stack: Array) -> Array:
    """Return the sum of ``weights[i] * stack[i]``, entry by entry."""
    if weights.ndim > 1:
        return (expand(weights, stack.ndim - weights.ndim) * stack).sum(0)
    return weights.dot(stack.reshape(len(stack), -1)).reshape(stack.shape[1:])
