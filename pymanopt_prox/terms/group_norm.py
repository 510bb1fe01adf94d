"""A sum of Euclidean norms."""

import functools
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._checks import check_number
from .._numerics import TINY, Array
from .convex import Convex, Derivative
from .coordinates import (
    CoordinateTerm,
    check_axis,
    describe_quotient,
    is_quotient,
    shape_of,
)


class Norms(Convex):
    """The weighted sum of the 2-norms along some axes."""

    def __init__(self, weight: Any, axis: int | tuple[int, ...]) -> None:
        self._weight = weight
        self._axis = axis

    def _products(self, a: Array, b: Array) -> Array:
        if self._axis == -1:
            return np.einsum("...i,...i->...", a.conj(), b).real[..., None]
        return (a.conj() * b).real.sum(self._axis, keepdims=True)

    def _norms(self, array: Array) -> Array:
        return np.sqrt(self._products(array, array))

    def _cuts(self, norms: Array, step_size: float) -> Array:
        """Return the share of each group that the prox takes away."""
        threshold = step_size * self._weight
        return threshold / np.maximum(norms, np.maximum(threshold, TINY))

    def value(self, array: Array) -> float:
        return float((self._weight * self._norms(array)).sum())

    def prox(self, array: Array, step_size: Any) -> Array:
        return array - self._cuts(self._norms(array), step_size) * array

    def pool(self, curvatures: Array) -> Array:
        return curvatures.max(self._axis, keepdims=True)

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        norms = self._norms(array)
        cuts = self._cuts(norms, step_size)
        units = (cuts < 1) / np.maximum(norms, TINY) * array
        return lambda vector: (
            (1 - cuts) * vector + cuts * self._products(units, vector) * units
        )


class GroupNorm(CoordinateTerm):
    """h(p) = weight · Σ of the 2-norms along an axis, which zeroes groups.

    Args:
        manifold: Any manifold whose point is one array.
        weight: The factor.
        axis: The axis along which a group lies. By default the groups of a
            matrix are its rows.
    """

    _is_invariant = True

    def __init__(
        self, manifold: Manifold, weight: float = 1.0, axis: int = -1
    ) -> None:
        super().__init__(manifold)
        self.weight = check_number(weight, "weight")
        self.axis = check_axis(axis, self._geometry)
        if is_quotient(manifold) and self._sees_columns():
            raise TypeError(
                "GroupNorm of anything but rows works on "
                f"{describe_quotient(manifold)}, but 'manifold' is {manifold}"
            )

    @functools.cached_property
    def _ndim(self) -> int:
        shape = shape_of(self._geometry)
        return 2 if shape is None else len(shape)

    def _sees_columns(self) -> bool:
        return self.axis % self._ndim != self._ndim - 1

    def _convex(self) -> Convex:
        return Norms(self.weight, self.axis)
