"""Rotations of space, in closed form."""

import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._numerics import EPSILON, Array, dot, expand, ratio
from .base import Fan, Operator
from .hessian import Bounded
from .orthonormal import GroupGeometry

# The skew matrix of each axis, flattened.
_GENERATORS = (
    np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
)


def _skew(axes: Array) -> Array:
    return axes.dot(_GENERATORS).reshape(*axes.shape[:-1], 3, 3)


def _axes(matrices: Array) -> Array:
    """Return the axis of the skew part of each matrix."""
    return matrices.reshape(*matrices.shape[:-2], 9).dot(_GENERATORS.T) / 2


class RotationGeometry(GroupGeometry):
    """SO(3), where a turn by θ has the length √2 θ."""

    # Products of a few rotations are this far off.
    exact = 16 * EPSILON

    def __init__(self, manifold: Manifold) -> None:
        super().__init__(manifold, 3, float)

    def exp(self, point: Array, vector: Array) -> Array:
        axes = _axes(vector)
        halves = expand(np.sqrt(dot(axes, axes))) / 2
        sinc = ratio(np.sin(halves), halves)
        change = sinc * np.cos(halves) * vector + sinc**2 / 2 * (
            vector @ vector
        )
        return self.repair(point + point @ change)

    def log(self, point: Array, other: Array) -> Array:
        change = np.ascontiguousarray(point.swapaxes(-1, -2)) @ (other - point)
        axes = _axes(change)
        sines = np.sqrt(np.einsum("...i,...i->...", axes, axes))
        cosines = 1 + np.einsum("...ii->...", change) / 2
        angles = np.arctan2(sines, cosines)
        logs = expand(ratio(angles, sines)) * axes
        if (far := cosines < -0.9).any():
            # Near a half turn, only the symmetric part knows the axis.
            outer = change[far] + change[far].swapaxes(1, 2)
            outer += expand(2 - 2 * cosines[far], 2) * np.eye(3)
            longest = outer.diagonal(0, 1, 2).argmax(1)
            found = outer[np.arange(len(outer)), longest]
            found /= np.sqrt(dot(found, found))
            logs[far] = (
                np.copysign(expand(angles[far]), dot(found, axes[far])) * found
            )
        return _skew(logs)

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

    def fan(self, point: Array, block: Array) -> Fan:
        if point.ndim > 2:
            return super().fan(point, block)
        # The skew part and the trace of each turn are linear in its end.
        linear = np.empty((4, 3, 3))
        linear[:3], linear[3] = point @ _GENERATORS.reshape(3, 3, 3), point
        parts = (linear.reshape(4, 9) / 2) @ block.reshape(-1, 9).T
        axes, cosines = parts[:3], parts[3] - 0.5
        sines = np.sqrt(np.einsum("ik,ik->k", axes, axes))
        angles = np.arctan2(sines, cosines)
        stretches = angles / np.maximum(sines, 1e-100)
        axes *= stretches
        # Beyond this stretch, the skew part has lost four digits of the axis.
        if len(far := np.flatnonzero(stretches > 1e4)):
            axes[:, far] = _axes(self.log(point, block[far])).T
            stretches[far] = 1
        # The eigenvalue of Hess(dist² / 2) across the geodesic; along it, 1.
        across = np.where(
            sines > 1e-100, stretches * (1 + cosines) / 2, cosines > 0
        )

        def hessian(rows: slice, c: Array, r: Array | None) -> Operator:
            radial = None if r is None else r[rows]
            return _Hessian(
                axes[:, rows], angles[rows], across[rows], c[rows], radial
            )

        return Fan(
            math.sqrt(2) * angles,
            lambda coefficients: _skew(axes.dot(coefficients)),
            1 / 3 + 2 / 3 * across,
            EPSILON * stretches,
            hessian,
            angles / (math.pi / 2),
        )


class _Hessian(Bounded):
    """A 3 × 3 matrix on the axes. Here Φ ≤ 1, and ‖X''‖ < ‖V‖²."""

    def __init__(
        self,
        axes: Array,
        angles: Array,
        across: Array,
        coefficients: Array,
        radial: Array | None,
    ) -> None:
        super().__init__(coefficients, radial)
        self._angles = angles
        along = coefficients * (1 - across) / (angles * angles + 1e-12)
        along = along if radial is None else along - 2 * radial
        self._matrix = (axes * along) @ axes.T
        self._matrix += coefficients.dot(across) * np.eye(3)

    def _largest_gains(self, length: float) -> Array:
        return np.where(self._angles < math.pi - length, 1.0, math.inf)

    def __call__(self, tangent_vector: Array) -> Array:
        return _skew(self._matrix.dot(_axes(tangent_vector)))
