"""Positive definite matrices seen from a point that is made the identity."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..._linalg import LARGEST, adjoint, frobenius
from ..._numerics import EPSILON, Array
from . import three

# Points of more numbers than this are not worth remembering.
_CACHE_LIMIT = 2**18
# A point that rounding moves this far counts as singular.
_COARSEST = 0.01
# The ratios of extreme eigenvalues up to which an eigendecomposition serves:
# for one geodesic, and in a sum, whose certificate counts the errors.
_NARROW, WIDE = 100.0, 1e5
# From this ratio on, it must also keep the point's error below this.
_HARMLESS, _LARGEST_ERROR = 10.0, 1e-9


class Frame(NamedTuple):
    """The factors of p = L L*.

    Attributes:
        factor: L.
        inverse: The inverse of L.
        coinverse: Its adjoint, stored because products with a view are slow.
        resolution: How far rounding the entries of p moves it, which depends
            on the condition of p only after scaling it to a unit diagonal.
        trace: That of p.
    """

    factor: Array
    inverse: Array
    coinverse: Array
    resolution: Array
    trace: Array

    def whiten(self, matrices: Array) -> Array:
        """Carry matrices from the point to the identity."""
        return three.product(self.inverse, matrices, self.coinverse)

    def color(self, matrices: Array) -> Array:
        """Carry matrices from the identity to the point."""
        return three.product(self.factor, matrices, adjoint(self.factor))


class Spectrum(NamedTuple):
    """The logarithm V diag(logs) V* of a whitened matrix, with its error."""

    vectors: Array
    logs: Array
    errors: Array


def diagonal(matrices: Array) -> Array:
    """Return the real diagonal of each matrix."""
    return matrices.diagonal(0, -2, -1).real


def frame_of(points: Array) -> Frame:
    """Factorise points; the last few are remembered by their content."""
    if points.size > _CACHE_LIMIT:
        return _factorise(points)
    return _recall(points.tobytes(), points.shape, points.dtype)


@functools.lru_cache(maxsize=4)
def _recall(content: bytes, shape: tuple[int, ...], dtype: np.dtype) -> Frame:
    return _factorise(np.frombuffer(content, dtype).reshape(shape))


def _factorise(points: Array) -> Frame:
    factor = three.cholesky(points)
    variances = diagonal(points)
    scales = np.sqrt(variances)
    inverse = three.invert_lower(factor / scales[..., None])
    resolution = EPSILON / 4 * frobenius(inverse, inverse)
    valid = (resolution < _COARSEST) & in_range(variances)
    inverse /= scales[..., None, :]
    coinverse = np.ascontiguousarray(adjoint(inverse))
    resolution = np.where(valid, resolution, np.inf)
    return Frame(factor, inverse, coinverse, resolution, _trace(points))


def every(marks: Array) -> Any:
    """Return ``marks.all(-1)``, which is slow for many short rows."""
    return np.full(marks.shape[:-1], True) if marks.all() else marks.all(-1)


def in_range(variances: Array) -> Any:
    """Tell for each diagonal whether products of its entries are safe."""
    return every((variances >= 1 / LARGEST) & (variances <= LARGEST))


def spectrum(
    point: Array, frame: Frame, others: Array, max_spread: float = _NARROW
) -> Spectrum:
    """Decompose the logarithm of ``others``, whitened by ``point``.

    Args:
        point: The base point, or a stack that broadcasts with ``others``.
        frame: Its factors.
        others: The matrices to take the logarithm of.
        max_spread: An eigendecomposition loses as many ulp as the largest
            eigenvalue is times the smallest. Beyond this ratio, use the
            slower singular values of a factor, which lose only its root.
    """
    # Whitening the difference keeps close points accurate. Dividing by a
    # power of two first is exact, and takes out a change of unit.
    powers = np.rint(np.log2(_trace(others) / frame.trace))
    differences = others * np.exp2(-powers)[..., None, None]
    differences -= point
    values, vectors = three.eigh(frame.whiten(differences))
    spreads = (1 + values.max(-1)) / np.maximum(1 + values.min(-1), EPSILON)
    logs = np.log1p(np.maximum(values, EPSILON - 1))
    logs += np.log(2) * powers[..., None]
    errors = np.asarray(EPSILON / 4 * spreads)
    wide = is_wide(spreads, frame, max_spread)
    if wide.any():
        far = _factorise(np.broadcast_to(others, vectors.shape)[wide])
        inverses = np.broadcast_to(frame.inverse, vectors.shape)[wide]
        vectors[wide], roots, _ = np.linalg.svd(inverses @ far.factor)
        logs[wide] = 2 * np.log(roots)
        errors[wide] = far.resolution
    return Spectrum(vectors, logs, errors)


def is_wide(spreads: Array, frame: Frame, max_spread: float) -> Array:
    """Tell where an eigendecomposition would lose too many digits."""
    return (spreads > max_spread) | (
        (spreads > _HARMLESS) & (spreads * frame.resolution > _LARGEST_ERROR)
    )


def _trace(matrices: Array) -> Array:
    return np.einsum("...ii->...", matrices).real
