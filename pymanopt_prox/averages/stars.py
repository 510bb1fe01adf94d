"""The geodesics from the centres of many sets to their points, at once.

Arrays here have the set on axis 0 and its points on axis 1. A tangent vector
is a row of real coordinates in an orthonormal frame at its centre.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._linalg import adjoint, compose
from .._numerics import Array, ratio
from ..geometry import Geometry
from ..geometry.arrays import ArrayGeometry
from ..geometry.positive_definite import PositiveDefiniteGeometry
from ..geometry.positive_definite.whitening import WIDE, frame_of, spectrum
from ..geometry.rotations import RotationGeometry
from .families.hessian import gains

Product = Callable[[Array], Array]


class Stars(NamedTuple):
    """The logarithms of each set's points, seen from its centre.

    Attributes:
        logs: Their coordinates.
        distances: Their lengths.
        gains: An upper bound on each Hessian of dist² / 2, at least one.
        hessian: Maps coefficients c to the product with Σ c Hess(dist² / 2).
    """

    logs: Array
    distances: Array
    gains: Array
    hessian: Callable[[Array], Product]


def has_stars(geometry: Geometry) -> bool:
    """Tell whether the Hessian of dist² has a closed form here."""
    return isinstance(geometry, ArrayGeometry) and (
        isinstance(geometry, PositiveDefiniteGeometry)
        or (_curvature(geometry) is not None and not geometry.is_circle())
    )


def stars_of(geometry: ArrayGeometry, centres: Array, points: Array) -> Stars:
    """Return the geodesics from each centre to the points of its set."""
    centres = centres[:, None]
    if isinstance(geometry, PositiveDefiniteGeometry):
        return _matrix_stars(centres, points)
    logs = _rows(geometry.to_frame(centres, geometry.log(centres, points)), 2)
    distances, curvature = lengths(logs), _curvature(geometry) or 0.0
    # Hess(dist² / 2) is 1 along the geodesic, and x cot x or x coth x across.
    # It is cut off at zero, which keeps every Newton step a descent.
    angles = math.sqrt(abs(curvature)) * distances
    slopes = np.tan(angles) if curvature > 0 else np.tanh(angles)
    across = np.maximum(ratio(angles, slopes), 0.0)

    def hessian(coefficients: Array) -> Product:
        total = (coefficients * across).sum(1, keepdims=True)
        along = coefficients * ratio(1 - across, distances**2, 0.0)
        return lambda v: total * v + combine(along * project(logs, v), logs)

    return Stars(logs, distances, np.maximum(across, 1.0), hessian)


def _matrix_stars(centres: Array, points: Array) -> Stars:
    vectors, logs, _ = spectrum(centres, frame_of(centres), points, WIDE)
    # As in ``MatrixHessian``, single precision will do for the Hessian.
    single = np.complex64 if points.dtype.kind == "c" else np.float32
    halves = (logs / 2).astype(np.float32)

    def hessian(coefficients: Array) -> Product:
        factors = gains(halves[..., :, None] - halves[..., None, :])
        factors *= coefficients[..., None, None].astype(np.float32)
        axes = vectors.astype(single)
        duals = np.ascontiguousarray(adjoint(axes))

        def product(rows: Array) -> Array:
            matrices = rows.view(points.dtype).reshape(centres.shape)
            local = duals @ matrices.astype(single) @ axes * factors
            return _rows((axes @ local @ duals).sum(1, points.dtype), 1)

        return product

    white = _rows(compose(vectors, logs), 2)
    return Stars(white, lengths(logs), gains(np.ptp(halves, axis=-1)), hessian)


def move(geometry: ArrayGeometry, centres: Array, steps: Array) -> Array:
    """Follow a geodesic from each centre."""
    arrays: Array = steps.view(geometry.dtype).reshape(centres.shape)
    vectors = geometry.to_tangent(
        centres, geometry.from_frame(centres, arrays)
    )
    return geometry.exp(centres, vectors)


def lengths(rows: Array) -> Array:
    """Return the norm of each row."""
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def combine(coefficients: Array, logs: Array) -> Array:
    """Return Σ c log for each set."""
    return (coefficients[:, None] @ logs)[:, 0]


def project(logs: Array, vectors: Array) -> Array:
    """Return the product of each logarithm with its set's vector."""
    return (logs @ vectors[..., None])[..., 0]


def _rows(arrays: Array, ndim: int) -> Array:
    flat = np.ascontiguousarray(arrays).reshape(*arrays.shape[:ndim], -1)
    return flat.view(float)


def _curvature(geometry: Any) -> float | None:
    """Return the sectional curvature, where it is constant."""
    if isinstance(geometry, RotationGeometry):
        return 1 / 8
    lower, upper = geometry.curvature_bounds or (-math.inf, math.inf)
    return (
        lower if lower == upper and not hasattr(geometry, "factor") else None
    )
