"""Rotations of space, in closed form."""

import functools
import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from .._numerics import EPSILON, Array, dot, expand, largest, ratio
from .base import Fan
from .hessian import Bounded, solve_definite
from .orthonormal import GroupGeometry

# The skew matrix of each axis, flattened.
_GENERATORS = (
    np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2).reshape(3, 9)
)


def _quadratic_forms() -> Array:
    """Return the map from q qᵀ to the rotation of a unit quaternion q."""
    forms, eye = np.zeros((4, 4, 3, 3)), np.eye(3)
    forms[0, 0] = eye
    forms[0, 1:] = forms[1:, 0] = _GENERATORS.reshape(3, 3, 3)
    outer = np.einsum("ai,bj->abij", eye, eye)
    forms[1:, 1:] = outer + outer.swapaxes(2, 3) - np.multiply.outer(eye, eye)
    return forms.reshape(16, 9)


_FORMS = _quadratic_forms()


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

    def centroid(self, moments: Array, fallback: Array) -> Array:
        if moments.ndim > 2:
            return super().centroid(moments, fallback)
        # The mean of q qᵀ is linear in that of the rotations. Its leading
        # eigenvector (Markley et al., 2007) comes from its 256th power.
        power = _FORMS.dot(moments.ravel() / 4)
        power[::5] += 0.25
        power = power.reshape(4, 4)
        for _ in range(8):
            power = power.dot(power)
        leading = power[power.diagonal().argmax()]
        leading /= largest(leading)
        products = leading[:, None] * (leading / leading.dot(leading))
        return products.ravel().dot(_FORMS).reshape(3, 3)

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
        stretches = (angles + 1e-100) / (sines + 1e-100)
        axes *= stretches
        # The eigenvalue of Hess(dist² / 2) across the geodesic; along it, 1.
        across = stretches * (0.5 + 0.5 * cosines)
        # Beyond this stretch, the skew part has lost four digits of the axis.
        if largest(stretches) > 1e4:
            far = np.flatnonzero(stretches > 1e4)
            axes[:, far] = _axes(self.log(point, block[far])).T
            across[far] = angles[far] / 2 / np.tan(angles[far] / 2)
            stretches[far] = 1

        def hessian(rows: slice, c: Array, r: Array | None) -> Bounded:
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
    """A 3 × 3 matrix on the axes.

    The curvature is κ = 1/8 everywhere. With x = θ / 2, Φ is 1 along the
    geodesic and x cot x across it. Its derivative has the norm
    √κ |2 cot x - x (1 + 2 cot² x)| ≤ √κ x, up to a half turn.
    """

    def __init__(
        self,
        axes: Array,
        angles: Array,
        across: Array,
        coefficients: Array,
        radial: Array | None,
    ) -> None:
        super().__init__(coefficients, radial)
        self._axes, self._angles, self._across = axes, angles, across

    @functools.cached_property
    def _matrix(self) -> Array:
        coefficients, across = self._coefficients, self._across
        along = coefficients * (1 - across) / (self._angles**2 + 1e-12)
        along = along if self._radial is None else along - 2 * self._radial
        matrix = (self._axes * along).dot(self._axes.T)
        matrix.ravel()[::4] += coefficients.dot(across)
        return matrix

    def _limits(self, length: float) -> tuple[Array, Array]:
        widest = self._angles + length
        # At a half turn the logarithm jumps.
        first = 1.0 if largest(widest) < math.pi else math.inf
        return np.full(len(widest), first), widest / math.sqrt(32)

    def __call__(self, tangent_vector: Array) -> Array:
        return _skew(self._matrix.dot(_axes(tangent_vector)))

    def solve(self, tangent_vector: Array) -> Array:
        return _skew(solve_definite(self._matrix, _axes(tangent_vector)))
