"""Sums over subspaces and rotations."""

import functools
import math
from typing import Any

import numpy as np

from ..._linalg import expand, largest
from ..._numerics import EPSILON, TINY, Array
from ...geometry.orthonormal import GrassmannGeometry, GroupGeometry
from ...geometry.rotations import GENERATORS, RotationGeometry, axes_of, skew
from .base import (
    Fan,
    array_fan,
    centroid,
    fan,
    linear_moments,
    moments,
)
from .hessian import Hessian, solve_definite

# Beyond this size, projectors cost more than the passes that they save.
_MAX_PROJECTOR = 64
# After a longer step, the quadratic model may miss the cost by over 1e-13.
_LONGEST = 1.5e-4
# Beyond this stretch, the skew part has lost four digits of the axis.
_MAX_STRETCH = 1e4
# A start needs no more than the 256th power of a matrix.
_SQUARINGS = 8


def _quadratic_forms() -> Array:
    """Return the map from q qᵀ to the rotation of a unit quaternion q."""
    forms, eye = np.zeros((4, 4, 3, 3)), np.eye(3)
    forms[0, 0] = eye
    forms[0, 1:] = forms[1:, 0] = GENERATORS.reshape(3, 3, 3)
    outer = np.einsum("ai,bj->abij", eye, eye)
    forms[1:, 1:] = outer + outer.swapaxes(2, 3) - np.multiply.outer(eye, eye)
    return forms.reshape(16, 9)


_FORMS = _quadratic_forms()


@moments.register
def _grassmann_moments(
    geometry: GrassmannGeometry, block: Array, weights: Array
) -> Any:
    if geometry.shape[0] > _MAX_PROJECTOR:
        return 0.0
    return np.einsum(
        "k...ip,k...jp->...ij",
        expand(weights, block.ndim - weights.ndim) * block,
        block.conj(),
        optimize=True,
    )


@centroid.register
def _grassmann_centroid(
    geometry: GrassmannGeometry, sums: Any, fallback: Array
) -> Array:
    if geometry.shape[0] > _MAX_PROJECTOR:
        return fallback
    return geometry.repair(np.linalg.eigh(sums)[1][..., -geometry.shape[1] :])


moments.register(GroupGeometry, linear_moments)


@centroid.register
def _group_centroid(
    geometry: GroupGeometry, sums: Array, fallback: Array
) -> Array:
    left, _, right = np.linalg.svd(sums)
    if geometry.dtype is float:
        left[..., -1] *= expand(np.sign(np.linalg.det(left @ right)))
    return geometry.repair(left @ right)


@centroid.register
def _rotation_centroid(
    geometry: RotationGeometry, sums: Array, fallback: Array
) -> Array:
    if sums.ndim > 2:
        return _group_centroid(geometry, sums, fallback)
    # The mean of q qᵀ is linear in that of the rotations. Its leading
    # eigenvector (Markley et al., 2007) comes from a high power.
    power = _FORMS.dot(sums.ravel() / 4)
    power[::5] += 0.25
    power = power.reshape(4, 4)
    for _ in range(_SQUARINGS):
        power = power.dot(power)
    leading = power[power.diagonal().argmax()]
    leading /= largest(leading)
    products = leading[:, None] * (leading / leading.dot(leading))
    return products.ravel().dot(_FORMS).reshape(3, 3)


@fan.register
def _rotation_fan(
    geometry: RotationGeometry, point: Array, block: Array
) -> Fan:
    if point.ndim > 2:
        return array_fan(geometry, point, block)
    # The skew part and the trace of each turn are linear in its end.
    linear = np.empty((4, 3, 3))
    linear[:3], linear[3] = point @ GENERATORS.reshape(3, 3, 3), point
    parts = (linear.reshape(4, 9) / 2) @ block.reshape(-1, 9).T
    axes, cosines = parts[:3], parts[3] - 0.5
    sines = np.sqrt(np.einsum("ik,ik->k", axes, axes))
    angles = np.arctan2(sines, cosines)
    stretches = (angles + TINY) / (sines + TINY)
    axes *= stretches
    # The eigenvalue of Hess(dist² / 2) across the geodesic; along it, 1.
    across = stretches * (0.5 + 0.5 * cosines)
    if largest(stretches) > _MAX_STRETCH:
        far = np.flatnonzero(stretches > _MAX_STRETCH)
        axes[:, far] = axes_of(geometry.log(point, block[far])).T
        across[far] = angles[far] / 2 / np.tan(angles[far] / 2)
        stretches[far] = 1

    def hessian(rows: slice, c: Array, r: Array | None) -> Hessian:
        radial = None if r is None else r[rows]
        return _Hessian(
            axes[:, rows], angles[rows], across[rows], c[rows], radial
        )

    return Fan(
        math.sqrt(2) * angles,
        lambda coefficients: skew(axes.dot(coefficients)),
        1 / 3 + 2 / 3 * across,
        EPSILON * stretches,
        hessian,
        angles / (math.pi / 2),
    )


class _Hessian(Hessian):
    """A 3 × 3 matrix on the axes.

    With x = θ / 2, Hess(dist² / 2) is 1 along the geodesic and x cot x across.

    SO(3) is locally a sphere of radius √8, on which x is the angle. On the
    unit sphere, let a unit velocity have the parts α along the way to a point
    and β across. With u = (1 - x cot x) cot x, the second derivative of the
    logarithm has the parts uβ² and (2u - x) αβ. Up to a half turn, 0 ≤ u ≤
    x / 3, because 3 (tan x - x) ≤ x tan² x. So its square is at most
    x² (β⁴ / 9 + α²β²) ≤ 9x² / 32. On SO(3) that is (3θ / 32)².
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
        along = coefficients * (1 - across) / (self._angles**2 + EPSILON)
        along = along if self._radial is None else along - 2 * self._radial
        matrix = (self._axes * along).dot(self._axes.T)
        matrix.ravel()[::4] += coefficients.dot(across)
        return matrix

    def __call__(self, tangent_vector: Array) -> Array:
        return skew(self._matrix.dot(axes_of(tangent_vector)))

    def solve(self, tangent_vector: Array) -> Array:
        return skew(solve_definite(self._matrix, axes_of(tangent_vector)))

    def remainder(self, length: float) -> float:
        if self._radial is not None or length > _LONGEST:
            return math.inf
        if largest(self._angles) + length >= math.pi:
            # A logarithm may jump on the way.
            return math.inf
        angle = self._coefficients.dot(self._angles + length)
        return 3 / 64 * angle * length * length
