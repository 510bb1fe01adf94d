"""What all convex functions of a point's coordinates share."""

import abc
from typing import Any

import numpy as np
from pymanopt import manifolds
from pymanopt.manifolds.manifold import Manifold

from .._checks import as_array, check_count, check_number
from .._numerics import Array
from ..geometry import Geometry, family_of, geometry_of
from ..geometry.arrays import ArrayGeometry
from .base import CompoundTerm
from .convex import Convex
from .summands import Prox, Summand, coordinate_summand

# Each quotient, with the manifold of its representatives.
_QUOTIENTS = {
    manifolds.Grassmann: "Stiefel",
    manifolds.ComplexGrassmann: "ComplexEuclidean with a Constraint",
    manifolds.PSDFixedRank: "Euclidean",
    manifolds.PSDFixedRankComplex: "ComplexEuclidean",
    manifolds.Elliptope: "Oblique, with the point transposed",
}


class CoordinateTerm(CompoundTerm):
    """A convex function of the array that holds a point.

    A subclass defines ``_convex``, and may know a prox for some distances.
    """

    # Whether turning the columns of a matrix leaves the value as it is.
    _is_invariant = False
    _takes_complex = True

    @classmethod
    def _supports(cls, manifold: Manifold) -> bool:
        if family_of(manifold) in _QUOTIENTS and not cls._is_invariant:
            return False
        return manifold.point_layout == 1 and (
            cls._takes_complex or not _is_complex(manifold)
        )

    @classmethod
    def _domain(cls, manifold: Manifold) -> str:
        if manifold.point_layout != 1:
            return (
                "manifolds whose point is one array (else use Separable, or "
                "Composed with a function)"
            )
        if family_of(manifold) in _QUOTIENTS and not cls._is_invariant:
            return describe_quotient(manifold)
        return "real manifolds"

    def _sees_columns(self) -> bool:
        """Tell whether turning the columns of a matrix changes the value."""
        return not self._is_invariant

    @abc.abstractmethod
    def _convex(self) -> Convex:
        """Return the function of the coordinates."""

    def _geodesic_prox(self) -> Prox | None:
        """Return the prox for the distance of a curved manifold, if known."""
        return None

    def _summands(self) -> list[Summand]:
        convex, prox = self._convex(), self._geodesic_prox()
        return [coordinate_summand(self._geometry, convex, prox)]


def sees_columns(term: object) -> bool:
    """Tell whether a term is known to depend on a point's representative."""
    return isinstance(term, CoordinateTerm) and term._sees_columns()


def is_quotient(manifold: Manifold) -> bool:
    """Tell whether one point has many arrays that stand for it."""
    return family_of(manifold) in _QUOTIENTS


def describe_quotient(manifold: Manifold) -> str:
    """Say where a function of the representative can go instead."""
    return (
        "manifolds where a point has only one representative (use "
        f"{_QUOTIENTS[family_of(manifold)]})"
    )


def _is_complex(manifold: Manifold) -> bool:
    return getattr(geometry_of(manifold), "dtype", float) is complex or (
        family_of(manifold) is manifolds.PSDFixedRankComplex
    )


def shape_of(geometry: Geometry) -> tuple[int, ...] | None:
    """Return the shape of a point, where it is known."""
    return geometry.shape if isinstance(geometry, ArrayGeometry) else None


def has_square_points(manifold: Manifold) -> bool:
    """Tell whether a point is known to be one or more square matrices."""
    shape = shape_of(geometry_of(manifold)) or ()
    return len(shape) > 1 and shape[-1] == shape[-2]


def check_axis(axis: Any, geometry: Geometry) -> int:
    """Return an axis that a point has."""
    index = check_count(axis, "axis", minimum=-np.inf)
    shape = shape_of(geometry)
    if shape is not None and not -len(shape) <= index < len(shape):
        raise ValueError(
            f"'axis' is {axis}, but a point has the shape {shape}"
        )
    return index


def plain_axis(axis: int | None, geometry: Geometry) -> int | None:
    """Return the one way to write an axis; that of a vector is ``None``."""
    if axis is None or (shape := shape_of(geometry)) is None:
        return axis
    return axis % len(shape) if len(shape) > 1 else None


def check_entries(
    value: Any, name: str, shape: tuple[int, ...] | None, *, weight: bool
) -> Any:
    """Return a number, or a copy of an array that broadcasts to a shape.

    A weight is finite and not negative; a bound is anything but NaN.
    """
    array = as_array(value, name)
    if not array.ndim:
        minimum = 0.0 if weight else -np.inf
        return check_number(value, name, minimum=minimum, finite=weight)
    if array.dtype.kind == "c":
        raise TypeError(f"'{name}' must be real")
    array = array.astype(float)
    if np.isnan(array).any() or (weight and np.isinf(array).any()):
        raise ValueError(f"'{name}' contains NaN or infinity")
    if weight and (array < 0).any():
        raise ValueError(f"'{name}' must not be negative, got {array.min()}")
    if shape is not None:
        check_broadcast(array, name, shape)
    return array


def check_broadcast(array: Array, name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array that does not broadcast to a shape."""
    try:
        np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"'{name}' has shape {np.shape(array)}, which does not broadcast "
            f"to {shape}"
        ) from None
