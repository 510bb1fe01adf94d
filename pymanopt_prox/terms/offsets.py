"""Measured differences on the edges of a graph, in a group of points."""

import math
from typing import Any

import numpy as np

from .._linalg import adjoint
from .._numerics import Array
from ..geometry import Geometry
from ..geometry.arrays import ArrayGeometry
from ..geometry.flat import CircleGeometry, EuclideanGeometry, is_flat
from ..geometry.orthonormal import GroupGeometry
from ..geometry.power import PowerGeometry


def is_group(geometry: Geometry) -> bool:
    """Tell whether pixels of this geometry can be composed."""
    return isinstance(
        geometry, EuclideanGeometry | CircleGeometry | GroupGeometry
    )


def check_offsets(offsets: Any, factor: ArrayGeometry, count: int) -> Array:
    """Return a copy of one offset for each edge, put back on the manifold."""
    if not is_group(factor):
        raise TypeError(
            "'offsets' works on flat space, ComplexCircle, "
            "SpecialOrthogonalGroup and UnitaryGroup, but 'manifold' is "
            f"{factor.manifold}"
        )
    array, shape = factor.as_array(offsets, "offsets"), (count, *factor.shape)
    if not (count or array.size):
        return np.zeros(shape, factor.dtype)
    # A flat pixel may have any shape, and a lone offset need not be stacked.
    fits = is_flat(factor) and array.shape[:1] == (count,)
    if array.size == math.prod(shape) and (
        fits or array.shape == factor.shape
    ):
        array = array.reshape(shape)
    stack = PowerGeometry(factor.manifold, factor, count)
    return stack.check_point(array, "offsets")


def identity(group: ArrayGeometry) -> Any:
    """Return the offset that changes nothing."""
    if is_flat(group):
        return 0.0
    return np.eye(group.shape[0]) if group.shape else 1.0


def composed(
    geometry: Geometry, points: Array, offsets: Array | None
) -> Array:
    """Return p ∘ z for each pair."""
    if offsets is None:
        return points
    if is_flat(geometry):
        return points + offsets
    return (
        points * offsets
        if isinstance(geometry, CircleGeometry)
        else points @ offsets
    )


def inverted(geometry: Geometry, offsets: Array) -> Array:
    """Return the inverse of each offset."""
    if is_flat(geometry):
        return -offsets
    return (
        offsets.conj()
        if isinstance(geometry, CircleGeometry)
        else adjoint(offsets)
    )
