"""A sum of Euclidean norms."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from .._containers import unwrap
from .._numerics import TINY, Array
from .convex import Convex, Derivative, Joint
from .coordinates import (
    CoordinateTerm,
    check_axis,
    check_broadcast,
    check_entries,
    describe_quotient,
    is_quotient,
    shape_of,
)


class Norms(Convex):
    """The weighted sum of the 2-norms along some axes."""

    def __init__(self, weight: Any, axis: int | tuple[int, ...]) -> None:
        self.weight = weight
        self._axis = axis

    def _products(self, a: Array, b: Array) -> Array:
        if self._axis == -1:
            return np.einsum("...i,...i->...", a.conj(), b).real[..., None]
        return (a.conj() * b).real.sum(self._axis, keepdims=True)

    def _norms(self, array: Array) -> Array:
        return np.sqrt(self._products(array, array))

    def _cuts(self, norms: Array, step_size: float) -> Array:
        """Return the share of each group that the prox takes away."""
        threshold = step_size * self.weight
        return threshold / np.maximum(norms, np.maximum(threshold, TINY))

    def value(self, array: Array) -> float:
        return float((self.weight * self._norms(array)).sum())

    def prox(self, array: Array, step_size: Any) -> Array:
        return array - self._cuts(self._norms(array), step_size) * array

    def pool(self, curvatures: Array) -> Array:
        return curvatures.max(self._axis, keepdims=True)

    def after(self, first: Convex) -> Joint | None:
        # See Jenatton, Mairal, Obozinski and Bach (2011).
        return Joint(first, self) if first.is_l1 else None

    def derivative(
        self, array: Array, result: Array, step_size: float
    ) -> Derivative:
        norms = self._norms(array)
        cuts = self._cuts(norms, step_size)
        units = (cuts < 1) / np.maximum(norms, TINY) * array
        return lambda vector: (
            (1 - cuts) * vector + cuts * self._products(units, vector) * units
        )


class LabelledNorms(Norms):
    """The same for groups of any size, given the number of each entry's."""

    def __init__(self, weights: Array, groups: Array) -> None:
        super().__init__(weights[groups], ())
        self._weights = weights
        self._groups = groups

    def _totals(self, values: Array) -> Array:
        groups = np.broadcast_to(self._groups, values.shape)
        return np.bincount(groups.ravel(), values.ravel(), len(self._weights))

    def _products(self, a: Array, b: Array) -> Array:
        return self._totals((a.conj() * b).real)[self._groups]

    def value(self, array: Array) -> float:
        return float(self._weights @ np.sqrt(self._totals(abs(array) ** 2)))

    def pool(self, curvatures: Array) -> Array:
        largest = np.zeros(len(self._weights))
        np.maximum.at(
            largest,
            np.broadcast_to(self._groups, curvatures.shape),
            curvatures,
        )
        return largest[self._groups]


class GroupNorm(CoordinateTerm):
    """h(p) = Σ weight · the 2-norm of each group, which zeroes whole groups.

    Args:
        manifold: Any manifold whose point is one array.
        weight: The factor: a number, or one for each group.
        axis: The axis along which a group lies. By default the groups of a
            matrix are its rows.
        groups: In place of ``axis``, the label of each entry, in an array that
            broadcasts to a point. Groups are in the order of their sorted
            labels.
    """

    _is_invariant = True
    groups: Array | None = None

    def __init__(
        self,
        manifold: Manifold,
        weight: ArrayLike = 1.0,
        axis: int = -1,
        *,
        groups: ArrayLike | None = None,
    ) -> None:
        super().__init__(manifold)
        self.axis = check_axis(axis, self._geometry)
        self.weight = check_entries(weight, "weight", None, weight=True)
        shape, counts = shape_of(self._geometry), None
        if groups is not None:
            self.groups = _check_labels(groups, shape)
            counts = (len(np.unique(self.groups)),)
        elif shape is not None:
            counts = tuple(np.delete(shape, self.axis).tolist())
        if np.ndim(self.weight) and counts is not None:
            if self.weight.shape not in (counts, (math.prod(counts),)):
                raise ValueError(
                    "'weight' must be a number or have one entry for each "
                    f"group, in the shape {counts}, got {self.weight.shape}"
                )
            self.weight = self.weight.reshape(counts)
        if is_quotient(manifold) and self._sees_columns():
            raise TypeError(
                "GroupNorm of anything but whole rows works on "
                f"{describe_quotient(manifold)}, but 'manifold' is {manifold}"
            )

    @functools.cached_property
    def _ndim(self) -> int:
        shape = shape_of(self._geometry)
        return 2 if shape is None else len(shape)

    def _sees_columns(self) -> bool:
        if self.groups is not None:
            return bool((self.groups != self.groups[..., :1]).any())
        return self.axis % self._ndim != self._ndim - 1

    def _convex(self) -> Convex:
        if self.groups is None:
            is_many = np.ndim(self.weight)
            weight = (
                np.expand_dims(self.weight, self.axis)
                if is_many
                else self.weight
            )
            return Norms(weight, self.axis)
        labels, groups = np.unique(self.groups, return_inverse=True)
        weights = np.broadcast_to(self.weight, labels.shape)
        return LabelledNorms(weights, groups.reshape(self.groups.shape))


def _check_labels(groups: ArrayLike, shape: tuple[int, ...] | None) -> Array:
    """Return a copy of labels, which may be numbers or strings."""
    labels = np.array(unwrap(groups, "groups"), ndmin=1)
    if labels.dtype.kind not in "biufUS":
        raise TypeError(
            "'groups' must hold labels: all numbers, or all strings"
        )
    if labels.dtype.kind == "f" and np.isnan(labels).any():
        raise ValueError("'groups' contains NaN")
    if shape is not None:
        check_broadcast(labels, "groups", shape)
    return labels
