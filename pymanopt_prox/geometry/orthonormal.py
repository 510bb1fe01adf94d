"""Manifolds of matrices with orthonormal columns."""

import functools
import math
from typing import Any, NoReturn

import numpy as np
import scipy.linalg
from pymanopt.manifolds.manifold import Manifold

from .._linalg import (
    LARGE_MATRIX,
    adjoint,
    compose,
    eigh,
    frobenius,
    hermitian,
    largest,
)
from .._numerics import EPSILON, Array
from .arrays import FOUR_DECIMALS, ArrayGeometry

# A Gram matrix of this condition loses no digit.
_GRAM_CONDITION = 6.0
# From the largest defect that is accepted, so many steps reach rounding.
_REPAIRS = 4
# After a step from this defect, its square is below rounding.
_NEARLY_EXACT = 1e-9
# Angles are taken from their sines below this cosine, and the planes of such
# angles are parted from the others between it and the next.
HALF_TURN, _PARTING = -0.9, -0.4
# Below this sine, a turn has no sense of rotation that could be trusted.
_LEAST_SINE = 1e-6
_identity = functools.lru_cache(maxsize=4)(np.eye)


class _Orthonormal(ArrayGeometry):
    exact = 8 * EPSILON
    compact = True

    def __init__(
        self, manifold: Manifold, shape: tuple[int, int], dtype: type
    ) -> None:
        super().__init__(manifold, shape, dtype)
        self.tolerance = max(self.tolerance, 2 * FOUR_DECIMALS)

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        return frobenius(a, b)

    def resolutions(self, points: Array) -> Any:
        return EPSILON * np.sqrt(frobenius(points, points))

    def _gram_error(self, points: Array) -> Array:
        return adjoint(points) @ points - _identity(self.shape[1])

    def defects(self, points: Array) -> Any:
        return abs(self._gram_error(points)).max((-2, -1))

    def repair(self, points: Array) -> Array:
        # Each Newton-Schulz step toward the polar factor squares the defect.
        for _ in range(_REPAIRS):
            error = self._gram_error(points)
            points = points - points @ error / 2
            if not largest(abs(error)) > _NEARLY_EXACT:
                break
        return points

    def explain(self, point: Array) -> str:
        return (
            "does not have orthonormal columns. To project it, take u @ vh "
            "from numpy.linalg.svd(point, full_matrices=False)"
        )


class StiefelGeometry(_Orthonormal):
    """Frames with the Euclidean metric, whose ``log`` has no closed form."""

    sharp = False
    mends_gradient = True
    reach = 1.0
    # A repair would fill the zeros of a sparse result.
    exact = 3e-14

    def missing_maps(self) -> list[str]:
        return ["log"]

    def to_tangent(self, point: Array, vector: Array) -> Array:
        if point.ndim > 2:
            return vector - point @ hermitian(adjoint(point) @ vector)
        part = point.T.dot(vector)
        return vector - point.dot((part + part.T.copy()) * 0.5)

    def inner(self, point: Array, a: Array, b: Array) -> float:
        return float(np.vdot(a, b))

    def norm(self, point: Array, vector: Array) -> float:
        return float(np.vdot(vector, vector)) ** 0.5

    def resolution(self, point: Array) -> float:
        return EPSILON * self.shape[1] ** 0.5

    convert_gradient = to_tangent  # type: ignore[assignment]

    def retract(self, point: Array, vector: Array) -> Array:
        return polar(point + vector)

    follow = retract

    def lift(self, point: Array, other: Array) -> Array:
        return self.to_tangent(point, other - point)

    def exp(self, point: Array, other: Array) -> NoReturn:
        raise NotImplementedError

    log = exp


class GrassmannGeometry(_Orthonormal):
    """Subspaces of dimension ``p``; ``shape`` is ``(n, p)``."""

    # Close subspaces can have bases that are far apart.
    sharp = False
    convex_radius = math.pi / 4

    def __init__(
        self, manifold: Manifold, shape: tuple[int, int], dtype: type
    ) -> None:
        super().__init__(manifold, shape, dtype)
        self.curvature_bounds = (0.0, 2.0 if dtype is float else 4.0)

    def is_circle(self) -> bool:
        return self.shape == (2, 1) and self.dtype is float

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return vector - point @ (adjoint(point) @ vector)

    def exp(self, point: Array, vector: Array) -> Array:
        left, angles, right = np.linalg.svd(vector, full_matrices=False)
        angles = angles[..., None, :]
        change = left * np.sin(angles)
        change -= point @ adjoint(right) * (2 * np.sin(angles / 2) ** 2)
        return self.repair(point + change @ right)

    def log(self, point: Array, other: Array) -> Array:
        # Principal vectors need no inverse, so they exist at the cut locus.
        left, cosines, right = np.linalg.svd(adjoint(other) @ point)
        normals = self.to_tangent(point, other - point) @ left
        return normals * _stretches(cosines)[..., None, :] @ right


class GroupGeometry(_Orthonormal):
    """Rotations or unitary matrices; tangent vectors are skew-Hermitian."""

    def __init__(self, manifold: Manifold, n: int, dtype: type) -> None:
        super().__init__(manifold, (n, n), dtype)
        self.curvature_bounds = (0.0, 0.25 if dtype is float else 0.5)
        self.mends_gradient = dtype is complex
        # Half the length of a half turn, in one plane or of one phase.
        self.convex_radius = math.pi / (math.sqrt(2) if dtype is float else 2)

    def is_circle(self) -> bool:
        return self.shape[0] == (2 if self.dtype is float else 1)

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return vector - hermitian(vector)

    def convert_gradient(self, point: Array, gradient: Array) -> Array:
        return self.to_tangent(point, adjoint(point) @ gradient)

    def exp(self, point: Array, vector: Array) -> Array:
        angles, vectors = np.linalg.eigh(-1j * vector)
        change = compose(vectors, np.expm1(1j * angles))
        if self.dtype is float:
            change = change.real
        return self.repair(point + point @ change)

    def log(self, point: Array, other: Array) -> Array:
        change = adjoint(point) @ (other - point)
        # The Hermitian part holds the cosines, the skew part the sines.
        values, vectors = np.linalg.eigh(hermitian(change))
        sines = self.to_tangent(point, change)
        logs = sines @ compose(vectors, _stretches(1 + values))
        half_turn = values[..., 0] < HALF_TURN - 1
        if half_turn.any():
            turns = change[half_turn] + np.eye(self.shape[0])
            logs[half_turn] = _wide_logs(
                turns, values[half_turn] + 1, vectors[half_turn]
            )
        return self.to_tangent(point, logs)

    def defects(self, points: Array) -> Any:
        defects = super().defects(points)
        if self.dtype is complex:
            return defects
        return np.where(np.linalg.det(points) > 0, defects, np.inf)

    def explain(self, point: Array) -> str:
        if abs(self._gram_error(point)).max() <= self.tolerance and (
            np.linalg.det(point).real < 0
        ):
            return "has determinant -1: it is a reflection, not a rotation"
        return super().explain(point)


def polar(matrices: Array) -> Array:
    """Return the nearest matrices with orthonormal real columns.

    For one well conditioned A, it is quicker to form A (AᵀA)^(-1/2). A QR
    factor would be quicker still, but it turns the normal part of a step into
    a tangent one, and quasi-Newton steps have such a part.
    """
    if matrices.ndim == 2 and matrices.shape[1] < LARGE_MATRIX:
        values, vectors = eigh(matrices.T.dot(matrices))
        if values[-1] < _GRAM_CONDITION * values[0]:
            return matrices.dot((vectors * values**-0.5).dot(vectors.T))
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def _stretches(cosines: Array) -> Array:
    """Return t / sin(t), given cos(t)."""
    return 1 / np.sinc(np.arccos(np.clip(cosines, HALF_TURN, 1)) / np.pi)


def _wide_logs(turns: Array, cosines: Array, vectors: Array) -> Array:
    """Return logarithms of turns by nearly π, given their Hermitian parts.

    In the planes of such angles the sines tell the angle, and the cosines do
    not. The planes are parted at the widest gap between the cosines.
    """
    ends = np.ones((len(turns), 1))
    stops = np.hstack(
        [HALF_TURN * ends, cosines.clip(HALF_TURN, _PARTING), _PARTING * ends]
    )
    widest = np.diff(stops).argmax(-1, keepdims=True)
    limits = sum(np.take_along_axis(stops, widest + i, -1) for i in (0, 1)) / 2
    far, sines = cosines < limits, turns - hermitian(turns)
    projectors = compose(vectors, 1.0 * far)
    outside = 3 * (np.eye(turns.shape[-1]) - projectors)
    values, axes = np.linalg.eigh(
        outside - 1j * projectors @ sines @ projectors
    )
    angles = np.copysign(np.pi, values) - np.arcsin(values.clip(-1, 1))
    logs = compose(axes, 1j * angles * (values < 2))
    logs += sines @ compose(vectors, _stretches(cosines) * ~far)
    if np.iscomplexobj(turns):
        return logs
    # An exact half turn has no sense of rotation, and needs one chosen.
    for index in np.flatnonzero(abs(values).min(-1) < _LEAST_SINE):
        logs[index] = _schur_log(turns[index])
    return logs.real


def _schur_log(turn: Array) -> Array:
    """Return a real logarithm of a rotation, also for a half turn."""
    blocks, basis = scipy.linalg.schur(turn)
    angles = np.zeros_like(blocks)
    planes = np.flatnonzero(blocks.diagonal(-1))
    sines = (blocks[planes + 1, planes] - blocks[planes, planes + 1]) / 2
    angles[planes + 1, planes] = np.arctan2(sines, blocks[planes, planes])
    flipped = np.flatnonzero(blocks.diagonal() < 0)
    flipped = np.setdiff1d(flipped, [planes, planes + 1])
    angles[flipped[1::2], flipped[::2]] = np.pi
    return basis @ (angles - angles.T) @ basis.T
