"""Positive definite matrices with the affine-invariant metric."""

import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..._linalg import LARGEST, adjoint, compose, expand, frobenius, hermitian
from ..._numerics import EPSILON, Array, ratio
from ..arrays import ArrayGeometry
from ..base import Segment
from . import three
from .whitening import diagonal, every, frame_of, in_range, spectrum

# An eigenvalue below this many roundings of the largest counts as zero.
_RANK_ULPS = 32
# The margin by which a bound on the eigenvalues spares that test.
_SURE = 0.1
# A Cholesky pivot below this share of its diagonal entry calls for it.
_DOUBTFUL = 1e-7


class PositiveDefiniteGeometry(ArrayGeometry):
    """Symmetric or Hermitian positive definite matrices of size ``n``."""

    curvature_bounds = (-0.5, 0.0)
    exact = 0.0

    def __init__(self, manifold: Manifold, n: int, dtype: type) -> None:
        super().__init__(manifold, (n, n), dtype)

    def inners(self, points: Array, a: Array, b: Array) -> Any:
        frame = frame_of(points)
        white = frame.whiten(a)
        return frobenius(white, white if b is a else frame.whiten(b))

    def to_tangent(self, point: Array, vector: Array) -> Array:
        return hermitian(vector)

    def to_frame(self, points: Array, vectors: Array) -> Array:
        return frame_of(points).whiten(vectors)

    def from_frame(self, points: Array, arrays: Array) -> Array:
        return frame_of(points).color(arrays)

    def exp(self, point: Array, vector: Array) -> Array:
        frame = frame_of(point)
        logs, vectors = three.eigh(frame.whiten(vector))
        return self._stretch(point, frame.factor @ vectors, logs)

    def _stretch(self, point: Array, axes: Array, logs: Array) -> Array:
        """Return A exp(logs) A*, where A A* is the point."""
        # Adding the change is exact for short steps, but cancels for steps
        # that shrink the point.
        add = logs.min(-1, keepdims=True) > -1
        change = compose(axes, np.where(add, np.expm1(logs), np.exp(logs)))
        return self.repair(change + add[..., None] * point)

    def log(self, point: Array, other: Array) -> Array:
        frame = frame_of(point)
        vectors, logs, _ = spectrum(point, frame, other)
        return hermitian(compose(frame.factor @ vectors, logs))

    def lifts(self, point: Array, other: Array) -> tuple[Array, Array]:
        frame = frame_of(point)
        vectors, logs, _ = spectrum(point, frame, other)
        axes = frame.factor @ vectors
        there, back = compose(axes, logs), compose(axes, -logs * np.exp(logs))
        return hermitian(there), hermitian(back)

    def transport(self, point: Array, other: Array, vector: Array) -> Array:
        """Carry a tangent vector in parallel along the geodesic."""
        frame = frame_of(point)
        vectors, logs, _ = spectrum(point, frame, other)
        carrier = frame.factor @ compose(vectors, np.exp(logs / 2))
        return hermitian(carrier @ frame.whiten(vector) @ adjoint(carrier))

    def distances(self, points: Array, others: Array) -> Any:
        return _norms(spectrum(points, frame_of(points), others).logs)

    def segment(self, point: Array, other: Array) -> Segment:
        frame = frame_of(point)
        vectors, logs, _ = spectrum(point, frame, other)
        axes = frame.factor @ vectors
        return (
            _norms(logs),
            lambda part: self._stretch(point, axes, expand(part) * logs),
        )

    def resolutions(self, points: Array) -> Any:
        resolutions = frame_of(points).resolution
        # Below this bound a point is sure to pass for positive definite.
        if (
            resolutions.max() * max(_RANK_ULPS, self.shape[0]) * self.shape[0]
            < _SURE
        ):
            return resolutions
        return np.where(self.defects(points) < np.inf, resolutions, np.inf)

    def max_step_size(self, point: Array, gradient: Array) -> float:
        # Scaling the point is flat, and costs no digits.
        white = frame_of(point).whiten(gradient)
        scaling = diagonal(white).sum(-1) ** 2 / self.shape[0]
        curved = math.sqrt(abs(frobenius(white, white) - scaling).max())
        return ratio(self.reach, curved, math.inf)

    def defects(self, points: Array) -> Any:
        variances = diagonal(points).copy()
        valid = in_range(variances)
        asymmetry = np.zeros(valid.shape)
        if not (points == adjoint(points)).all():
            gaps = _correlations(points - adjoint(points), variances)
            asymmetry = abs(gaps).max((-2, -1))
            valid = valid & np.isfinite(asymmetry)
        try:
            # Rounding often lets a singular matrix pass, with a tiny pivot.
            pivots = three.pivots(points) / variances
            doubtful = valid & ~every(pivots > _DOUBTFUL)
        except np.linalg.LinAlgError:
            doubtful = valid
        valid = np.array(valid)
        if doubtful.any():
            valid[doubtful] = _is_definite(points[doubtful])
        return np.where(valid, asymmetry, np.inf)

    def repair(self, points: Array) -> Array:
        return hermitian(points)

    def explain(self, point: Array) -> str:
        if not point.any():
            return (
                "is all zero, like the background of a scan: give it the "
                "weight 0 in 'weights', which for an image of k tensors has "
                "the shape (number of images, k). In a start, put any "
                "positive definite matrix in its place"
            )
        variances = diagonal(point)
        if variances.min() > 0 and not in_range(variances):
            return (
                "is beyond the range of double precision: its diagonal must "
                f"lie between {1 / LARGEST:g} and {LARGEST:g}"
            )
        gaps = _correlations(point - adjoint(point), abs(variances))
        if (abs(gaps) > self.tolerance).any():
            return (
                f"is not {'symmetric' if self.dtype is float else 'Hermitian'}"
            )
        values = np.linalg.eigvalsh(point)
        return (
            "is not positive definite: it is singular or indefinite, with "
            f"smallest eigenvalue {values[0]:.3g} and largest "
            f"{values[-1]:.3g}. For a covariance from too few samples or "
            "average-referenced channels, use shrinkage: "
            "(1 - a) * C + a * trace(C) / n * eye(n)"
        )


class UnitDeterminantGeometry(PositiveDefiniteGeometry):
    """Hermitian positive definite matrices of determinant one."""

    exact = 16 * EPSILON

    def to_tangent(self, point: Array, vector: Array) -> Array:
        scaling = diagonal(frame_of(point).whiten(vector)).mean(-1)
        return hermitian(vector) - expand(scaling, 2) * point

    def _log_sizes(self, points: Array) -> Array:
        # Unlike a Cholesky factor, this does not raise for a bad point.
        return np.linalg.slogdet(points)[1] / self.shape[0]

    def defects(self, points: Array) -> Any:
        return super().defects(points) + abs(self._log_sizes(points))

    def repair(self, points: Array) -> Array:
        return hermitian(points) / expand(np.exp(self._log_sizes(points)), 2)

    def explain(self, point: Array) -> str:
        if super().defects(point) <= self.tolerance:
            return f"has determinant {np.linalg.det(point).real:.9g}, not 1"
        return super().explain(point)


def _norms(logs: Array) -> Any:
    return np.sqrt(np.einsum("...i,...i->...", logs, logs))


def _correlations(matrices: Array, variances: Array) -> Array:
    scales = np.sqrt(variances)
    return matrices / (scales[..., None] * scales[..., None, :])


def _is_definite(matrices: Array) -> Array:
    """Test for full rank, whatever the unit of each row and column."""
    scaled = _correlations(hermitian(matrices), diagonal(matrices))
    values = np.linalg.eigvalsh(np.nan_to_num(scaled))
    return (
        values[:, 0]
        > max(_RANK_ULPS, values.shape[1]) * EPSILON * values[:, -1]
    )
