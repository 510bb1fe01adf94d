"""Sums over positive definite matrices."""

from typing import Any

import numpy as np

from ..._linalg import compose, expand, hermitian
from ..._numerics import Array
from ...geometry.positive_definite import PositiveDefiniteGeometry, three
from ...geometry.positive_definite.whitening import WIDE, frame_of, spectrum
from .base import Fan, centroid, fan, moments, weighted_sum
from .hessian import Hessian, MatrixHessian
from .tensors import tensor_fan


@fan.register
def _positive_definite_fan(
    geometry: PositiveDefiniteGeometry, point: Array, block: Array
) -> Fan:
    frame = frame_of(point)
    if point.ndim == 2 and three.suits(block):
        return tensor_fan(point, frame, block, max_spread=WIDE)
    vectors, logs, errors = spectrum(point, frame, block, max_spread=WIDE)

    def combine(coefficients: Array) -> Array:
        values = expand(coefficients, logs.ndim - coefficients.ndim) * logs
        white = compose(vectors, values).sum(0)
        return hermitian(frame.color(white))

    def hessian(rows: slice, c: Array, r: Array | None) -> Hessian:
        radial = None if r is None else r[rows]
        single = np.float32 if geometry.dtype is float else np.complex64
        parts = vectors[rows].astype(single), logs[rows].copy()
        return MatrixHessian(frame, *parts, c[rows], radial)

    return Fan(
        np.sqrt(np.einsum("...i,...i->...", logs, logs)),
        combine,
        errors=errors,
        hessian=hessian,
    )


@moments.register
def _positive_definite_moments(
    geometry: PositiveDefiniteGeometry, block: Array, weights: Array
) -> Array:
    scales = expand(log_scales(block), 2)
    if block.ndim == 3:
        shapes = weighted_sum(weights * np.exp(-scales.ravel()), block)
    else:
        shapes = weighted_sum(weights, block * np.exp(-scales))
    return np.array([shapes, 0 * shapes + weighted_sum(weights, scales)])


@centroid.register
def _positive_definite_centroid(
    geometry: PositiveDefiniteGeometry, sums: Array, fallback: Array
) -> Array:
    # The mean's determinant is the geometric mean of the determinants.
    shape, log_scale = sums[0], sums[1].real
    scale = np.exp(log_scale - expand(log_scales(shape), 2))
    return geometry.repair(scale * shape)


def log_scales(points: Array) -> Any:
    """Return the mean logarithm of the eigenvalues of each point."""
    logs = np.log(three.pivots(points))
    return np.einsum("...i->...", logs) / points.shape[-1]
