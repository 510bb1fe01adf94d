"""Rotations of space, in closed form."""

from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._linalg import expand
from .._numerics import EPSILON, Array, dot, ratio
from .orthonormal import HALF_TURN, GroupGeometry

# The skew matrix of each axis, flattened.
GENERATORS = (
    np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
)


def skew(axes: Array) -> Array:
    """Return the skew matrix of each axis."""
    return axes.dot(GENERATORS).reshape(*axes.shape[:-1], 3, 3)


def axes_of(matrices: Array) -> Array:
    """Return the axis of the skew part of each matrix."""
    return matrices.reshape(*matrices.shape[:-2], 9).dot(GENERATORS.T) / 2


class RotationGeometry(GroupGeometry):
    """SO(3), where a turn by θ has the length √2 θ."""

    # Products of a few rotations are this far off.
    exact = 16 * EPSILON

    def __init__(self, manifold: Manifold) -> None:
        super().__init__(manifold, 3, float)

    def exp(self, point: Array, vector: Array) -> Array:
        axes = axes_of(vector)
        halves = expand(np.sqrt(dot(axes, axes))) / 2
        sinc = ratio(np.sin(halves), halves)
        change = sinc * np.cos(halves) * vector + sinc**2 / 2 * (
            vector @ vector
        )
        return self.repair(point + point @ change)

    def log(self, point: Array, other: Array) -> Array:
        return skew(self.turns(point, other))

    def turns(self, point: Array, other: Array) -> Array:
        """Return the rotation vector of pointᵀ other."""
        change = np.ascontiguousarray(point.swapaxes(-1, -2)) @ (other - point)
        axes = axes_of(change)
        sines = np.sqrt(np.einsum("...i,...i->...", axes, axes))
        cosines = 1 + np.einsum("...ii->...", change) / 2
        angles = np.arctan2(sines, cosines)
        logs = expand(ratio(angles, sines)) * axes
        if (far := cosines < HALF_TURN).any():
            # Near a half turn, only the symmetric part knows the axis.
            outer = change[far] + change[far].swapaxes(1, 2)
            outer += expand(2 - 2 * cosines[far], 2) * np.eye(3)
            longest = outer.diagonal(0, 1, 2).argmax(1)
            found = outer[np.arange(len(outer)), longest]
            found /= np.sqrt(dot(found, found))
            logs[far] = (
                np.copysign(expand(angles[far]), dot(found, axes[far])) * found
            )
        return logs

    def defects(self, points: Array) -> Any:
        if points.ndim == 2:
            return super().defects(points)
        x, y, z = np.ascontiguousarray(points.reshape(-1, 3, 3).T)
        # In a rotation, the third column is the cross product of the others.
        errors = np.empty((6, x.shape[-1]))
        for row, pair in enumerate([(x, x), (y, y), (x, y)]):
            np.einsum("ik,ik->k", *pair, out=errors[row])
            j, k = (row + 1) % 3, (row + 2) % 3
            errors[3 + row] = x[j] * y[k] - x[k] * y[j] - z[row]
        errors[:2] -= 1
        defects = np.abs(errors, out=errors).max(0)
        return defects.reshape(points.shape[:-2])
